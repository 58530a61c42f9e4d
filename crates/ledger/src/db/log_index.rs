//! Finds logs by address and topic, at a cost that follows the matches and not the range of blocks.
//!
//! The index lists the blocks in which each term occurs. A search leaps to the next block that has a term of
//! every constraint, and then checks that block's logs. So two terms that share a hash cost only time.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use alloy_primitives::{Address, B256, Log, keccak256};
use redb::{ReadOnlyTable, ReadableTable, WriteTransaction};

use super::Snapshot;
use super::tables;
use crate::{FoundLog, LedgerError, LogFilter, LogPage, LogPlace, MAX_PAGE_BYTES, MAX_PAGE_LOGS};

/// The most index entries, receipts and logs that one page reads, give or take a block.
const MAX_PAGE_READS: usize = 1 << 21;

type Term = u64;

/// Every log has it.
const ANY_LOG: Term = 0;

fn term(kind: u8, value: B256) -> Term {
    let [a, b, c, d, e, f, g, h, ..] = keccak256([&[kind], value.as_slice()].concat()).0;
    Term::from_be_bytes([a, b, c, d, e, f, g, h])
}

fn key(term: Term, number: u64) -> [u8; 16] {
    tables::index_key(&term.to_be_bytes(), number)
}

fn address_term(address: &Address) -> Term {
    term(u8::MAX, address.into_word())
}

/// Returns how many rows that took.
pub(crate) fn write<'a>(
    write: &WriteTransaction,
    number: u64,
    logs: impl Iterator<Item = &'a Log>,
) -> Result<usize, LedgerError> {
    let mut terms = BTreeSet::new();
    for log in logs {
        terms.extend([ANY_LOG, address_term(&log.address)]);
        terms.extend((0..).zip(log.topics()).map(|(position, topic)| term(position, *topic)));
    }
    let mut index = write.open_table(tables::LOG_TERMS)?;
    for &term in &terms {
        index.insert(&key(term, number), ())?;
    }
    Ok(terms.len())
}

impl Snapshot {
    /// The logs that match, in order, from `from` to the end of block `last`.
    pub fn logs(&self, filter: &LogFilter, from: LogPlace, last: u64) -> Result<LogPage, LedgerError> {
        self.logs_with_topics(filter, 0, from, last)
    }

    /// As [`logs`](Self::logs), of those that have at least so many topics.
    pub fn logs_with_topics(
        &self,
        filter: &LogFilter,
        least_topics: usize,
        from: LogPlace,
        last: u64,
    ) -> Result<LogPage, LedgerError> {
        let first = from.block_number.max(1);
        if first <= last && !self.extent.has_transactions_of(first) {
            return Err(self.extent.lacks(first));
        }
        let mut index = Index { table: self.read.open_table(tables::LOG_TERMS)?, last, reads: 0 };
        let mut constraints = Vec::new();
        for terms in terms_of(filter) {
            constraints.push(index.any_of(terms, from.block_number)?);
        }
        let (mut logs, mut bytes, mut number) = (Vec::new(), 0, from.block_number);
        while let Some(earliest) = index.earliest_possible(&mut constraints, number)? {
            if earliest > from.block_number && index.reads > MAX_PAGE_READS {
                return Ok(LogPage { logs, rest: Some(LogPlace::start_of(earliest)) });
            }
            if std::mem::replace(&mut number, earliest) < earliest {
                continue;
            }
            let stored = self.stored(number)?;
            let header = &stored.header;
            for (transaction_index, row) in (0..).zip(stored.rows()?) {
                index.reads += 1 + row.logs.len();
                let mut transaction_hash = None;
                for (log_index, log) in (row.first_log_index..).zip(row.logs) {
                    let place = LogPlace { block_number: number, index: log_index };
                    if place < from || log.topics().len() < least_topics || !filter.matches(&log) {
                        continue;
                    }
                    bytes += log.data.data.len();
                    if logs.len() == MAX_PAGE_LOGS || (bytes > MAX_PAGE_BYTES && !logs.is_empty()) {
                        return Ok(LogPage { logs, rest: Some(place) });
                    }
                    logs.push(FoundLog {
                        log,
                        place,
                        block_hash: header.hash(),
                        block_timestamp: header.timestamp,
                        transaction_hash: *transaction_hash.get_or_insert_with(|| keccak256(&row.raw)),
                        transaction_index,
                    });
                }
            }
            number += 1;
        }
        Ok(LogPage { logs, rest: None })
    }
}

/// A block must have one term of each list.
fn terms_of(filter: &LogFilter) -> Vec<Vec<Term>> {
    let mut lists = vec![filter.addresses.iter().map(address_term).collect::<Vec<_>>()];
    for (position, topics) in (0..).zip(&filter.topics) {
        lists.push(topics.iter().map(|topic| term(position, *topic)).collect());
    }
    lists.retain(|terms| !terms.is_empty());
    if lists.is_empty() { vec![vec![ANY_LOG]] } else { lists }
}

/// Each term that is yet to occur, by the next block that has it.
type AnyOf = BinaryHeap<Reverse<(u64, Term)>>;

struct Index {
    table: ReadOnlyTable<&'static [u8; 16], ()>,
    last: u64,
    reads: usize,
}

impl Index {
    fn any_of(&mut self, terms: Vec<Term>, from: u64) -> Result<AnyOf, LedgerError> {
        terms.into_iter().filter_map(|term| self.seek(term, from).transpose()).collect()
    }

    fn seek(&mut self, term: Term, from: u64) -> Result<Option<Reverse<(u64, Term)>>, LedgerError> {
        self.reads += 1;
        if from > self.last {
            return Ok(None);
        }
        let [low, high] = [from, self.last].map(|number| key(term, number));
        let entry = self.table.range(&low..=&high)?.next().transpose()?;
        Ok(entry.map(|(key, _)| Reverse((tables::split_key(key.value()).1, term))))
    }

    /// `from` itself if it meets every constraint. Otherwise a block before which none does.
    fn earliest_possible(
        &mut self,
        constraints: &mut [AnyOf],
        from: u64,
    ) -> Result<Option<u64>, LedgerError> {
        let mut earliest = from;
        for terms in constraints {
            while let Some(&Reverse((number, term))) = terms.peek()
                && number < from
            {
                terms.pop();
                terms.extend(self.seek(term, from)?);
            }
            let Some(Reverse((number, _))) = terms.peek() else { return Ok(None) };
            earliest = earliest.max(*number);
        }
        Ok(Some(earliest))
    }
}
