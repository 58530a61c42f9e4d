//! Checks of this crate's private decoders, for `bcube-fuzz`. Each returns whether its input was accepted.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a panic reports a finding")]

use std::path::Path;
use std::sync::{Arc, LazyLock};

use alloy_consensus::Header;
use alloy_primitives::{Address, B256, Bytes, Log, keccak256};
use alloy_rlp::{Decodable, Encodable};
use bcube_disk::MemoryFolder;
use redb::backends::InMemoryBackend;
use redb::{Database, ReadableDatabase, ReadableTable};

use super::Store;
use crate::db::trie::{self, TrieId};
use crate::db::{TransactionRow, tables};
use crate::rules::Rules;
use crate::{Account, ChainConfig, Confirmed, ConfirmedSlot, LedgerError, payload, transaction};

/// A transaction has one encoding, and so one hash.
pub fn transaction(input: &[u8], config: &ChainConfig) -> bool {
    let Ok(decoded) = transaction::decode(input) else { return false };
    assert_eq!(*decoded.tx_hash(), keccak256(input));
    transaction::check(&decoded, &Rules::first(config)).is_ok()
        && transaction::recover_sender(&decoded).is_ok()
}

/// Executes payloads on block 0, and commits none.
pub struct Executor(Store);

impl Executor {
    /// Opens the database in `file`, or creates it.
    pub fn new(file: &Path, config: ChainConfig) -> Self {
        Self(Store::open(file, config).unwrap())
    }

    /// Starts from genesis, and touches no file.
    pub fn in_memory(config: ChainConfig) -> Self {
        let (file, folder) = (Arc::new(InMemoryBackend::new()), Arc::new(MemoryFolder::default()));
        Self(Store::open_on(file, folder, "ledger".as_ref(), config).unwrap())
    }

    /// Any payload makes a block. Every transaction counts as signed by `sender`, so that mutants run too.
    pub fn payload(&self, input: &[u8], sender: Address) -> bool {
        let (payload, record) = (Some(Bytes::copy_from_slice(input)), Vec::new());
        let slot = ConfirmedSlot {
            slot: 0,
            timestamp: 1,
            proposer: sender,
            root: B256::ZERO,
            payload,
            record,
            struck: Default::default(),
        };
        let applied =
            self.0.batch().unwrap().apply(&Confirmed::Slot(slot), &|_| Some(sender), &Default::default());
        let block = applied.unwrap().block.unwrap();
        assert!(block.gas_used <= self.0.config().gas_limit);
        if block.fault.is_some() {
            assert_eq!((block.transactions, block.gas_used), (0, 0));
            return false;
        }
        let entries = payload::split(input, &Rules::first(self.0.config())).unwrap();
        assert_eq!(block.transactions + block.left_out, entries.len());
        assert!(entries.is_empty() || encode(&entries) == input);
        block.left_out == 0
    }
}

fn encode(entries: &[impl AsRef<[u8]>]) -> Vec<u8> {
    payload::encode(&entries.iter().map(|entry| Bytes::copy_from_slice(entry.as_ref())).collect::<Vec<_>>())
}

/// Valid payloads to mutate: one for each prefix of `transactions`.
pub fn payload_samples(transactions: &[Vec<u8>]) -> Vec<Vec<u8>> {
    (0..=transactions.len()).map(|count| encode(&transactions[..count])).collect()
}

/// What decodes as a header, an account or a transaction's row is stored again as the same bytes.
pub fn row(input: &[u8]) -> bool {
    fn survives<T: Decodable + Encodable>(input: &[u8]) -> bool {
        tables::decode::<T>("a row", input).map(|row| assert_eq!(alloy_rlp::encode(row), input)).is_ok()
    }
    survives::<Header>(input) | survives::<Account>(input) | survives::<TransactionRow>(input)
}

/// Valid input for [`row`]: a row for each transaction, a header and an account.
pub fn row_samples(transactions: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let row = |raw: &Vec<u8>| TransactionRow {
        raw: raw.clone().into(),
        sender: Address::ZERO,
        success: true,
        gas_used: 21_000,
        cumulative_gas_used: 42_000,
        first_log_index: 1,
        logs: vec![Log::new_unchecked(Address::ZERO, vec![B256::ZERO], [1].into())],
    };
    let header = Header { base_fee_per_gas: Some(7), ..Header::default() };
    let others = [alloy_rlp::encode(header), alloy_rlp::encode(Account::default())];
    transactions.iter().map(row).map(alloy_rlp::encode).chain(others).collect()
}

/// Their long shared prefixes make every kind of node.
fn keys() -> [B256; 4] {
    [B256::ZERO, B256::with_last_byte(1), B256::right_padding_from(&[0, 1]), B256::repeat_byte(0xf0)]
}

static TRIE: LazyLock<Database> = LazyLock::new(|| {
    let database = Database::builder().create_with_backend(InMemoryBackend::new()).unwrap();
    let (write, leaves) = (database.begin_write().unwrap(), keys().map(|key| (key, vec![1])));
    trie::update_at_once(&mut write.open_table(tables::TRIE_NODES).unwrap(), TrieId::Accounts, leaves.into())
        .unwrap();
    write.commit().unwrap();
    database
});

fn trie_rows() -> Vec<(Vec<u8>, Vec<u8>)> {
    let table = TRIE.begin_read().unwrap().open_table(tables::TRIE_NODES).unwrap();
    table
        .iter()
        .unwrap()
        .map(Result::unwrap)
        .map(|(key, row)| (key.value().into(), row.value().into()))
        .collect()
}

/// The first byte picks a stored node, and the rest replaces it. Updates then work, or report damage.
pub fn trie_node(input: &[u8]) -> bool {
    let Some((choice, node)) = input.split_first() else { return false };
    let (rows, write) = (trie_rows(), TRIE.begin_write().unwrap());
    let mut table = write.open_table(tables::TRIE_NODES).unwrap();
    table.insert(rows[usize::from(*choice) % rows.len()].0.as_slice(), node).unwrap();
    let insertion = vec![(B256::right_padding_from(&[0, 0, 1]), vec![2; 40])];
    let removals = keys().map(|key| vec![(key, Vec::new())]);
    let mut updates = [insertion].into_iter().chain(removals);
    match updates.try_for_each(|leaves| trie::update_at_once(&mut table, TrieId::Accounts, leaves).map(drop))
    {
        Ok(()) => true,
        Err(LedgerError::Damaged(_)) => false,
        Err(other) => panic!("{other}"),
    }
}

/// Valid input for [`trie_node`]: each stored node, in its own place.
pub fn trie_node_samples() -> Vec<Vec<u8>> {
    (0..).zip(trie_rows()).map(|(choice, (_, node))| [vec![choice], node].concat()).collect()
}
