//! A reader's place in the chain's news. Filters and subscriptions are both one of these.
//!
//! Nothing is queued for a reader: it takes a page from the ledger when it is ready for one. So a slow one
//! costs no memory, and misses no block or log.

use std::sync::Arc;

use alloy_consensus::{Header, Sealed, Transaction as _};
use alloy_primitives::B256;
use alloy_rpc_types_eth::{Log, Transaction};
use bcube_ledger::{Activity, Ledger, LogFilter, LogPage, LogPlace, Snapshot};

use super::convert;
use super::error::RpcError;

const PAGE_HEADS: u64 = 1024;
const PAGE_HASHES: usize = 1 << 14;
const PAGE_TRANSACTIONS: usize = 1 << 12;
/// A page of whole transactions ends with the one that takes it past this.
const PAGE_TRANSACTION_BYTES: usize = 4 << 20;

/// Which logs a client asks for.
#[derive(Default)]
pub(super) struct Filter {
    pub terms: LogFilter,
    /// As in geth, a wildcard needs some topic in its position.
    pub least_topics: usize,
}

impl Filter {
    pub(crate) fn search(&self, chain: &Snapshot, from: LogPlace, last: u64) -> Result<LogPage, RpcError> {
        Ok(chain.logs_with_topics(&self.terms, self.least_topics, from, last)?)
    }
}

#[derive(Clone)]
pub(super) enum Watch {
    Heads { next: u64 },
    Logs { filter: Arc<Filter>, next: LogPlace, last: u64 },
    Pending { seen: u64, is_whole: bool },
}

pub(super) enum News {
    Heads(Vec<Sealed<Header>>),
    Logs(Vec<Log>),
    Hashes(Vec<B256>),
    Transactions(Vec<Transaction>),
}

impl Watch {
    pub(crate) fn heads(ledger: &Ledger) -> Result<Self, RpcError> {
        Ok(Self::Heads { next: next_block(ledger)? })
    }

    /// Only blocks that are yet to come count, of those from `first` to `last`.
    pub(crate) fn logs(
        ledger: &Ledger,
        filter: Arc<Filter>,
        first: u64,
        last: u64,
    ) -> Result<Self, RpcError> {
        Ok(Self::Logs { filter, next: LogPlace::start_of(first.max(next_block(ledger)?)), last })
    }

    pub(crate) fn pending(ledger: &Ledger, is_whole: bool) -> Self {
        Self::Pending { seen: ledger.activity().arrivals, is_whole }
    }

    pub(crate) fn is_behind(&self, activity: Activity) -> bool {
        match self {
            Self::Heads { next } => *next <= activity.head,
            Self::Logs { next, last, .. } => next.block_number <= activity.head.min(*last),
            Self::Pending { seen, .. } => *seen < activity.arrivals,
        }
    }

    /// Takes the next page. Call it on a copy, and keep that only once the page is sure to be sent.
    pub(crate) fn advance(&mut self, ledger: &Ledger) -> Result<News, RpcError> {
        match self {
            Self::Heads { next } => {
                let (chain, mut heads) = (ledger.snapshot()?, Vec::new());
                for number in *next..*next + PAGE_HEADS {
                    let Some(header) = chain.header(number)? else { break };
                    heads.push(header);
                }
                *next += heads.len() as u64;
                Ok(News::Heads(heads))
            }
            Self::Logs { filter, next, last } => {
                let chain = ledger.snapshot()?;
                let end = chain.head()?.number.min(*last);
                let page = filter.search(&chain, *next, end)?;
                *next = page.rest.unwrap_or(LogPlace::start_of(end + 1)).max(*next);
                Ok(News::Logs(page.logs.into_iter().map(convert::log).collect()))
            }
            Self::Pending { seen, is_whole: false } => {
                let arrivals = ledger.arrivals_after(*seen, PAGE_HASHES);
                *seen = arrivals.last().map_or(*seen, |(arrival, _)| *arrival);
                Ok(News::Hashes(arrivals.into_iter().map(|(_, hash)| hash).collect()))
            }
            Self::Pending { seen, is_whole: true } => {
                let (mut transactions, mut bytes) = (Vec::new(), 0);
                for (arrival, hash) in ledger.arrivals_after(*seen, PAGE_TRANSACTIONS) {
                    *seen = arrival;
                    let Some(found) = convert::transaction_by_hash(ledger, hash)? else { continue };
                    bytes += found.input().len() + found.access_list().map_or(0, |list| list.size());
                    transactions.push(found);
                    if bytes > PAGE_TRANSACTION_BYTES {
                        break;
                    }
                }
                Ok(News::Transactions(transactions))
            }
        }
    }
}

fn next_block(ledger: &Ledger) -> Result<u64, RpcError> {
    Ok(ledger.snapshot()?.head()?.number + 1)
}
