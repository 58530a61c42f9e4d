//! Removes rows by their block's number, a stretch of a table at a time.
//!
//! Going through a table in order visits each page once. Looking each block's rows up would visit a page for each.

use std::ops::Bound;

use redb::{Key, ReadableTable, TableDefinition, Value, WriteTransaction};

use super::tables;
use crate::LedgerError;

/// How many tables [`stretch`] takes.
pub(crate) const TABLES: u8 = 6;
pub(crate) const ACCOUNTS: u8 = 0;
pub(crate) const STORAGE: u8 = 1;

#[derive(Clone, Copy)]
pub(crate) enum Doomed {
    /// What no read of this block or a later one needs.
    Before(u64),
    /// What later blocks wrote.
    After(u64),
}

#[derive(Default)]
pub(crate) struct Stretch {
    pub removed: Vec<Vec<u8>>,
    /// Where to go on. Empty at the table's end.
    pub rest: Vec<u8>,
    pub rows: usize,
}

/// Reads up to `most` rows of a table from the key `start` on, and removes the doomed ones.
pub(crate) fn stretch(
    write: &WriteTransaction,
    table: u8,
    start: &[u8],
    most: usize,
    doomed: Doomed,
) -> Result<Stretch, LedgerError> {
    match table {
        ACCOUNTS => stretch_of(write, tables::ACCOUNTS, start, most, doomed),
        STORAGE => stretch_of(write, tables::STORAGE, start, most, doomed),
        2 => stretch_of(write, tables::BLOCK_NUMBERS, start, most, doomed),
        3 => stretch_of(write, tables::TRANSACTION_PLACES, start, most, doomed),
        4 => stretch_of(write, tables::LOG_TERMS, start, most, doomed),
        _ => stretch_of(write, tables::QUIET_RECIPIENTS, start, most, doomed),
    }
}

fn stretch_of<K: Key + 'static, V: Value + 'static>(
    write: &WriteTransaction,
    table: TableDefinition<K, V>,
    start: &[u8],
    most: usize,
    doomed: Doomed,
) -> Result<Stretch, LedgerError> {
    let (mut table, mut stretch, mut previous) = (write.open_table(table)?, Stretch::default(), Vec::new());
    let is_index = V::fixed_width() == Some(0);
    let start = if start.is_empty() { Bound::Unbounded } else { Bound::Included(K::from_bytes(start)) };
    for row in table.range((start, Bound::Unbounded))? {
        let (key, value) = row?;
        let key = K::as_bytes(&key.value()).as_ref().to_vec();
        let (subject, number) = tables::split_key(&key);
        let is_doomed = match doomed {
            Doomed::After(last) => number > last,
            Doomed::Before(oldest) if is_index => (1..oldest).contains(&number),
            Doomed::Before(oldest) => {
                if number <= oldest && tables::split_key(&previous).0 == subject {
                    stretch.removed.push(previous);
                }
                // All that a deletion hides has gone by now.
                number <= oldest && V::as_bytes(&value.value()).as_ref().is_empty()
            }
        };
        stretch.removed.extend(is_doomed.then(|| key.clone()));
        (previous, stretch.rows) = (key, stretch.rows + 1);
        // The next stretch starts with this row again, as it may be superseded.
        if stretch.rows >= most.max(2) {
            stretch.rest = previous;
            break;
        }
    }
    for key in &stretch.removed {
        table.remove(K::from_bytes(key))?;
    }
    Ok(stretch)
}
