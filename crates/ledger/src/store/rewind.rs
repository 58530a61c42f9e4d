//! Undoing slots, in one commit. The state's history has the old values, so nothing executes.

use alloy_primitives::{Address, B256, keccak256};
use redb::{ReadableTable, WriteTransaction};

use super::Store;
use crate::LedgerError;
use crate::db::block_files::Place;
use crate::db::extent::{RECENT_HEADERS, Tail};
use crate::db::state::{self, ORDER_BYTES};
use crate::db::sweep::{self, Doomed};
use crate::db::trie::{self, TrieId};
use crate::db::{Extent, Rows, Snapshot, tables};

/// This bounds the memory that it takes.
const STRETCH_ROWS: usize = 1 << 16;

impl Snapshot {
    /// Refuses if the ledger has pruned too much for block `number` to become its head again.
    pub fn check_rewind(&self, number: u64) -> Result<(), LedgerError> {
        self.state(number)?;
        self.existing_header(number.saturating_sub(RECENT_HEADERS).max(1).min(number)).map(drop)
    }
}

impl Store {
    pub(crate) fn rewind(&self, end: u64, mut progress: impl FnMut(u64)) -> Result<(), LedgerError> {
        // The log must hold none of these slots, or the next start would apply them again.
        self.checkpoint(self.begin_write()?)?;
        let (write, old) = (self.begin_write()?, self.snapshot()?);
        let (end, last) = (end.min(old.extent.next_slot), old.number_before(end)?);
        old.check_rewind(last)?;
        for table in 0..sweep::TABLES {
            let mut start = Some(Vec::new());
            while let Some(key) = start {
                let stretch = sweep::stretch(&write, table, &key, STRETCH_ROWS, Doomed::After(last))?;
                restore_leaves(&write, &old, table, &stretch.removed, last)?;
                start = Some(stretch.rest).filter(|rest| !rest.is_empty());
            }
            progress(end / u64::from(sweep::TABLES) * u64::from(table));
        }
        let root = trie::update(
            &write.open_table(tables::TRIE_NODES)?,
            &mut Rows::default(),
            TrieId::Accounts,
            Vec::new(),
        )?;
        if root != old.existing_header(last)?.state_root {
            return Err(LedgerError::Damaged(format!(
                "its history does not lead to the state of block {last}"
            )));
        }
        let tail = cut_blocks(&write, end, last)?.unwrap_or(old.extent.tail);
        Extent { next_slot: end, head: last, tail, ..old.extent.clone() }.write(&write)?;
        drop(old);
        self.checkpoint(write)?;
        progress(end);
        self.blocks.remove_after(tail.file).map_err(LedgerError::from_io)
    }
}

/// Gives the tries the values after block `last` of whatever the `removed` rows were about.
fn restore_leaves(
    write: &WriteTransaction,
    old: &Snapshot,
    table: u8,
    removed: &[Vec<u8>],
    last: u64,
) -> Result<(), LedgerError> {
    let (history, owner_bytes) = match table {
        sweep::ACCOUNTS => (old.read.open_table(tables::ACCOUNTS)?, 0),
        sweep::STORAGE => (old.read.open_table(tables::STORAGE)?, Address::len_bytes()),
        _ => return Ok(()),
    };
    let mut subjects = Vec::from_iter(removed.iter().map(|key| tables::split_key(key).0));
    subjects.dedup();
    let (mut nodes, mut changes) = (write.open_table(tables::TRIE_NODES)?, Rows::default());
    for of_one_trie in subjects.chunk_by(|first, second| first[..owner_bytes] == second[..owner_bytes]) {
        let leaf = |subject: &&[u8]| -> Result<(B256, Vec<u8>), LedgerError> {
            let rlp = state::last_row(&history, subject, last)?.unwrap_or_default().1;
            Ok((keccak256(&subject[owner_bytes + ORDER_BYTES..]), rlp))
        };
        let id = Address::try_from(&of_one_trie[0][..owner_bytes]).map_or(TrieId::Accounts, TrieId::Storage);
        trie::update(&nodes, &mut changes, id, of_one_trie.iter().map(leaf).collect::<Result<_, _>>()?)?;
    }
    changes.write(&mut nodes)
}

/// Returns where the first block that goes had its place.
fn cut_blocks(write: &WriteTransaction, end: u64, last: u64) -> Result<Option<Tail>, LedgerError> {
    let mut skips = write.open_table(tables::SKIPS)?;
    skips.retain_in(end.., |_, _| false)?;
    let run = skips.last()?.map(|(start, row)| (start.value(), row.value().0, row.value().1.to_vec()));
    if let Some((start, run_end, record)) = run {
        skips.insert(start, (run_end.min(end), record.as_slice()))?;
    }
    write.open_table(tables::BLOCK_SLOTS)?.retain_in(end.., |_, _| false)?;
    write.open_table(tables::CHANGED_KEYS)?.retain_in(last + 1.., |_, _| false)?;
    let mut blocks = write.open_table(tables::BLOCKS)?;
    let first = blocks.get(last + 1)?.map(|row| Place::of(row.value()));
    blocks.retain_in(last + 1.., |_, _| false)?;
    Ok(first.map(|place| Tail { file: place.file, offset: place.offset, first_block: last }))
}
