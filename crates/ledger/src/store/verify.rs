//! Executes a database's slots again, and compares every row that follows from them.

use std::fs;
use std::path::Path;

use alloy_primitives::hex;
use redb::{Key, ReadableTable, TableDefinition, TableHandle, Value};

use super::{Store, draft_of};
use crate::LedgerError;
use crate::db::{Snapshot, tables};

impl Store {
    /// `file` is the one that this store has open. The copy is built beside it, and removed.
    pub(crate) fn verify(&self, file: &Path, progress: impl FnMut(u64)) -> Result<(), LedgerError> {
        let (stored, draft) = (self.snapshot()?, draft_of(file)?);
        let compared = self
            .replay(&stored, &draft, stored.next_slot()?, progress)
            .and_then(|copy| compare(&stored, &copy.snapshot()?));
        // One that is left is removed when its name is next needed.
        let _ = fs::remove_file(draft);
        compared
    }
}

fn compare(stored: &Snapshot, fresh: &Snapshot) -> Result<(), LedgerError> {
    for number in 0..=fresh.head()?.number.max(stored.head()?.number) {
        if stored.header(number)? != fresh.header(number)? {
            return Err(LedgerError::Damaged(format!(
                "block {number} comes out otherwise when it is executed again"
            )));
        }
    }
    macro_rules! compare_each {
        ($($table:ident),*) => { $(compare_table(tables::$table, stored, fresh)?;)* };
    }
    compare_each!(
        RECORDS,
        BLOCK_SLOTS,
        PAYLOADS,
        REMOVED,
        HEADERS,
        BLOCK_NUMBERS,
        TRANSACTIONS,
        TRANSACTION_PLACES
    );
    compare_each!(LOG_TERMS, ACCOUNTS, STORAGE, CODE, TRIE_NODES);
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
    use crate::{ChainConfig, Confirmed, ConfirmedSlot, GenesisAccount};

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
        let mut batch = store.batch().unwrap();
        for confirmed in [Confirmed::Skipped { slots: 0..5, record: vec![1] }, Confirmed::Slot(slot)] {
            batch.apply(&confirmed, &|_| None).unwrap();
        }
        batch.commit().unwrap();
        store.verify(&file, |_| {}).unwrap();

        let write = store.begin_write().unwrap();
        write.open_table(tables::ACCOUNTS).unwrap().pop_last().unwrap().unwrap();
        write.commit().unwrap();
        let error = store.verify(&file, |_| {}).unwrap_err().to_string();
        assert!(error.contains("`accounts` is wrong at the key 0101"), "{error}");
        assert_eq!(fs::read_dir(home.path()).unwrap().count(), 1);
    }
}
