//! The database's format. Any change here needs a new [`VERSION`].

use std::borrow::Cow;

use alloy_consensus::{Receipt, ReceiptEnvelope, TxType};
use alloy_primitives::{Address, B256, Bytes, Log, hex};
use alloy_rlp::{Decodable, RlpDecodable, RlpEncodable};
use redb::{TableDefinition as Table, WriteTransaction};

use crate::LedgerError;

pub(crate) const VERSION: u32 = 2;

pub(crate) type Blob = &'static [u8];
pub(crate) type Hash = &'static [u8; 32];
/// A block's hash, and its [`Place`](super::block_files::Place).
pub(crate) type BlockRow = ([u8; 32], u32, u64, u32, u32);
/// Its keys end with a block's number, and it has no values.
pub(crate) type Index<const KEY_BYTES: usize> = Table<'static, &'static [u8; KEY_BYTES], ()>;

/// The [`Extent`](super::Extent).
pub(crate) const EXTENT: Table<(), Blob> = Table::new("extent");
/// Block 0's header, which outlasts pruning.
pub(crate) const GENESIS: Table<(), Blob> = Table::new("genesis");
/// The first of consecutive skipped slots → their end, and consensus's record of each.
pub(crate) const SKIPS: Table<u64, (u64, Blob)> = Table::new("skips");
/// Slot → its block's number and its root. It outlasts pruning, so that the node can always contradict a false past.
pub(crate) const BLOCK_SLOTS: Table<u64, (u64, Hash)> = Table::new("block_slots");
/// By number.
pub(crate) const BLOCKS: Table<u64, BlockRow> = Table::new("blocks");
/// The start of a block's hash ‖ its number.
pub(crate) const BLOCK_NUMBERS: Index<16> = Table::new("block_numbers");
/// The start of a transaction's hash ‖ its index ‖ its block's number.
pub(crate) const TRANSACTION_PLACES: Index<20> = Table::new("transaction_places");
/// The start of the hash of a log's address or topic ‖ the number of a block that has such a log.
pub(crate) const LOG_TERMS: Index<16> = Table::new("log_terms");
/// An account ‖ a block that has a transaction to it and did not change it.
pub(crate) const QUIET_RECIPIENTS: Index<28> = Table::new("quiet_recipients");
/// The start of the address's hash ‖ address ‖ block number → the account from that block on, or nothing if it was
/// deleted. The hash gives the rows the trie's order, in which a snapshot is written and read.
pub(crate) const ACCOUNTS: Table<Blob, Blob> = Table::new("accounts");
/// Address ‖ the start of the key's hash ‖ key ‖ block number → the value from that block on.
pub(crate) const STORAGE: Table<Blob, Blob> = Table::new("storage");
pub(crate) const CODE: Table<Hash, Blob> = Table::new("code");
/// Trie ‖ path → the node there, for the head's state only.
pub(crate) const TRIE_NODES: Table<Blob, Blob> = Table::new("trie_nodes");
/// Block number → the accounts and storage keys that it changed, for the newest blocks.
pub(crate) const CHANGED_KEYS: Table<u64, Blob> = Table::new("changed_keys");
/// Hash → a transaction whose block was discarded, and that is yet to execute again.
pub(crate) const RETURNED: Table<Hash, Blob> = Table::new("returned");

/// How the RLP of an account without storage or code ends.
const PLAIN_ENDING: [u8; 66] = hex!(
    "a056e81f171bcc55a6ff8345e692c0f86e5b48e01b996cadc001622fb5e363b421"
    "a0c5d2460186f7233c927e7db2dcc703c0e500b653ca82273b7bfad8045d85a470"
);

/// Readers cannot open a table that was never opened for writing.
pub(crate) fn create(write: &WriteTransaction) -> Result<(), LedgerError> {
    macro_rules! open_each {
        ($($table:ident),*) => { $(write.open_table($table)?;)* };
    }
    open_each!(SKIPS, BLOCK_SLOTS, BLOCKS, BLOCK_NUMBERS, TRANSACTION_PLACES, LOG_TERMS, QUIET_RECIPIENTS);
    open_each!(ACCOUNTS, STORAGE, CODE, TRIE_NODES, CHANGED_KEYS, RETURNED);
    Ok(())
}

/// The key of an [`Index`]: as much of `subject` as fits, and `number`.
pub(crate) fn index_key<const KEY_BYTES: usize>(subject: &[u8], number: u64) -> [u8; KEY_BYTES] {
    let mut key = [0; KEY_BYTES];
    key[..KEY_BYTES - 8].copy_from_slice(&subject[..KEY_BYTES - 8]);
    key[KEY_BYTES - 8..].copy_from_slice(&number.to_be_bytes());
    key
}

pub(crate) fn transaction_key(hash: B256, index: u32, number: u64) -> [u8; 20] {
    let mut key = index_key(hash.as_slice(), number);
    key[8..12].copy_from_slice(&index.to_be_bytes());
    key
}

/// What a key of an index or of the state's history is about, and its block's number.
pub(crate) fn split_key(key: &[u8]) -> (&[u8], u64) {
    key.split_last_chunk().map_or((key, 0), |(subject, number)| (subject, u64::from_be_bytes(*number)))
}

/// Leaves out the two hashes with which most accounts, and so most leaves, end. The RLP's own length shows that.
pub(crate) fn shorten(mut rlp: Vec<u8>) -> Vec<u8> {
    rlp.truncate(rlp.strip_suffix(&PLAIN_ENDING).unwrap_or(&rlp).len());
    rlp
}

/// Undoes [`shorten`].
pub(crate) fn lengthen(row: &[u8]) -> Cow<'_, [u8]> {
    match alloy_rlp::Header::decode(&mut &*row) {
        Err(alloy_rlp::Error::InputTooShort) if !row.is_empty() => [row, &PLAIN_ENDING].concat().into(),
        _ => row.into(),
    }
}

/// A transaction and its receipt.
#[derive(Clone, PartialEq, RlpEncodable, RlpDecodable)]
pub(crate) struct TransactionRow {
    pub raw: Bytes,
    pub sender: Address,
    pub success: bool,
    pub gas_used: u64,
    pub cumulative_gas_used: u64,
    pub first_log_index: u64,
    pub logs: Vec<Log>,
}

impl TransactionRow {
    pub(crate) fn receipt(&self, kind: TxType) -> ReceiptEnvelope {
        let receipt = Receipt {
            status: self.success.into(),
            cumulative_gas_used: self.cumulative_gas_used,
            logs: self.logs.clone(),
        };
        ReceiptEnvelope::from_typed(kind, receipt.with_bloom())
    }
}

pub(crate) fn decode<T: Decodable>(what: &str, bytes: &[u8]) -> Result<T, LedgerError> {
    alloy_rlp::decode_exact(bytes)
        .map_err(|error| LedgerError::Damaged(format!("{what} does not decode ({error})")))
}
