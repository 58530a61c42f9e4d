//! Builds a database again from its own slots, and compares every row that follows from them.

use std::io::{self, BufReader, BufWriter, Write};
use std::path::Path;

use alloy_primitives::hex;
use redb::{Key, ReadableTable, TableDefinition, TableHandle, Value};

use super::{ImportError, LedgerFiles, Store};
use crate::db::{Snapshot, tables};
use crate::{Confirmed, LedgerError};

/// These bound the memory of one commit.
const BATCH_ITEMS: usize = 1 << 10;
const BATCH_BYTES: usize = 8 << 20;

impl Store {
    /// `file` is the one that this store has open. The copy is built beside it, and removed.
    pub(crate) fn verify(&self, file: &Path, progress: impl FnMut(u64)) -> Result<(), LedgerError> {
        let (stored, draft) = (self.snapshot()?, LedgerFiles::at(file).draft());
        let compared = match stored.oldest_block() {
            0 => Self::create(&draft, self.config.clone()).and_then(|copy| {
                let end = stored.next_slot()?;
                copy.replay_until(end, |slot| stored.confirmed(slot, end), progress)?;
                compare(&stored, &copy.snapshot()?)
            }),
            _ => self.verify_pruned(&stored, &draft),
        };
        compared.and(draft.remove())
    }

    /// Executes what `read` gives for each next slot. `progress` is told how many are done.
    pub(super) fn replay_until(
        &self,
        end: u64,
        read: impl Fn(u64) -> Result<Confirmed, LedgerError>,
        mut progress: impl FnMut(u64),
    ) -> Result<(), LedgerError> {
        let mut next = self.snapshot()?.next_slot()?;
        while next < end {
            let (mut slots, mut bytes) = (Vec::new(), 0);
            while next < end && slots.len() < BATCH_ITEMS && bytes < BATCH_BYTES {
                let confirmed = read(next)?;
                bytes += confirmed.payload().map_or(0, |payload| payload.len());
                next = confirmed.slots().end;
                slots.push(confirmed);
            }
            self.replay(&slots)?;
            progress(next);
        }
        Ok(())
    }

    /// Nothing can execute again. So it reads every block and row, which checks their checksums, and builds the tries anew.
    fn verify_pruned(&self, stored: &Snapshot, draft: &LedgerFiles) -> Result<(), LedgerError> {
        for number in stored.oldest_block() + 1..=stored.extent.head {
            stored.stored(number).and_then(|block| block.payload().and(block.rows()))?;
        }
        compare_tables(stored, stored)?;
        let ((reader, writer), hash) = (io::pipe().map_err(LedgerError::from_io)?, stored.head()?.hash());
        let (imported, exported) = std::thread::scope(|scope| {
            let export = scope.spawn(|| {
                let mut output = BufWriter::new(writer);
                stored.export(&[], &mut output).and_then(|()| output.flush())
            });
            (Self::import(draft, self.config.clone(), hash, &[], &mut BufReader::new(reader)), export.join())
        });
        match (imported, exported) {
            (Ok(copy), _) => compare_table(tables::TRIE_NODES, stored, &copy.snapshot()?),
            (Err(ImportError::Ledger(error)), _) => Err(error),
            (_, Ok(Err(error))) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(LedgerError::from_io(error))
            }
            (Err(ImportError::False(problem)), _) => Err(LedgerError::Damaged(problem)),
        }
    }
}

fn compare(stored: &Snapshot, fresh: &Snapshot) -> Result<(), LedgerError> {
    for number in 0..=fresh.extent.head.max(stored.extent.head) {
        let rows = |chain: &Snapshot| chain.body(number)?.map(|block| block.rows()).transpose();
        if stored.header(number)? != fresh.header(number)? || rows(stored)? != rows(fresh)? {
            return Err(LedgerError::Damaged(format!(
                "block {number} comes out otherwise when it is executed again"
            )));
        }
    }
    compare_tables(stored, fresh)
}

fn compare_tables(stored: &Snapshot, fresh: &Snapshot) -> Result<(), LedgerError> {
    macro_rules! compare_each {
        ($($table:ident),*) => { $(compare_table(tables::$table, stored, fresh)?;)* };
    }
    compare_each!(SKIPS, BLOCK_SLOTS, BLOCK_NUMBERS, TRANSACTION_PLACES, LOG_TERMS, QUIET_RECIPIENTS);
    // A rewind leaves the code of discarded blocks.
    let (kept, needed) = (stored.read.open_table(tables::CODE)?, fresh.read.open_table(tables::CODE)?);
    for row in needed.iter()? {
        let (hash, code) = row?;
        if kept.get(hash.value())?.is_none_or(|kept| kept.value() != code.value()) {
            return Err(LedgerError::Damaged(format!("the code {} is wrong", hex::encode(hash.value()))));
        }
    }
    compare_each!(ACCOUNTS, STORAGE, TRIE_NODES);
    Ok(())
}

fn compare_table<K: Key + 'static, V: Value + 'static>(
    table: TableDefinition<K, V>,
    stored: &Snapshot,
    fresh: &Snapshot,
) -> Result<(), LedgerError> {
    let (stored, fresh) = (stored.read.open_table(table)?, fresh.read.open_table(table)?);
    let mut sides = [stored.iter()?, fresh.iter()?];
    loop {
        let [left, right] = sides.each_mut().map(|rows| {
            let row = rows.next().transpose()?;
            Ok::<_, LedgerError>(row.map(|(key, value)| {
                (K::as_bytes(&key.value()).as_ref().to_vec(), V::as_bytes(&value.value()).as_ref().to_vec())
            }))
        });
        match (left?, right?) {
            (None, None) => return Ok(()),
            (left, right) if left == right => {}
            (left, right) => {
                let key = hex::encode(left.or(right).unwrap_or_default().0);
                return Err(LedgerError::Damaged(format!(
                    "its table `{}` is wrong at the key {key}",
                    table.name()
                )));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use alloy_primitives::{Address, Bytes, U256};

    use super::*;
    use crate::{ChainConfig, ConfirmedSlot, GenesisAccount};

    #[test]
    fn a_changed_row_is_found_even_where_no_block_would_show_it() {
        let (home, owner) = (tempfile::tempdir().unwrap(), Address::repeat_byte(1));
        let config = ChainConfig {
            chain_id: 1,
            gas_limit: 21_000,
            base_fee: 0,
            min_gas_charge_percent: 0,
            allow_unprotected: false,
            timestamp: 0,
            network: Default::default(),
            max_payload_bytes: 1000,
            alloc: [(owner, GenesisAccount { balance: U256::from(1), ..Default::default() })].into(),
            registry: None,
        };
        let file = home.path().join("ledger");
        let store = Store::open(&file, config).unwrap();
        let (root, struck, record) = Default::default();
        let slot = ConfirmedSlot {
            slot: 5,
            timestamp: 1,
            proposer: owner,
            root,
            payload: Some(Bytes::new()),
            struck,
            record,
        };
        store.replay(&[Confirmed::Skipped { slots: 0..5, record: vec![1] }, Confirmed::Slot(slot)]).unwrap();
        store.verify(&file, |_| {}).unwrap();

        let write = store.begin_write().unwrap();
        write.open_table(tables::ACCOUNTS).unwrap().pop_last().unwrap().unwrap();
        write.commit().unwrap();
        let error = store.verify(&file, |_| {}).unwrap_err().to_string();
        assert!(error.contains("`accounts` is wrong at the key") && error.contains("010101"), "{error}");
        assert_eq!(std::fs::read_dir(home.path()).unwrap().count(), 2);
    }
}
