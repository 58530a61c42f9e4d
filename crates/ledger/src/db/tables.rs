//! The database's format. Any change here needs a new [`VERSION`].

use alloy_consensus::{Header, Receipt, ReceiptEnvelope, Sealed, TxType};
use alloy_primitives::{Address, Bytes, Log};
use alloy_rlp::{Decodable, RlpDecodable, RlpEncodable};
use redb::{TableDefinition as Table, WriteTransaction};

use crate::LedgerError;

pub(crate) const VERSION: u32 = 1;

pub(crate) type Blob = &'static [u8];
pub(crate) type Hash = &'static [u8; 32];
pub(crate) type HeaderRow = (Hash, Blob);

/// This table's type never changes, so that any release can read the version.
pub(crate) const FORMAT: Table<(), u32> = Table::new("ledger_version");
pub(crate) const NETWORK: Table<(), Hash> = Table::new("network");
/// The first of consecutive slots → their end, and consensus's record of each. The last row ends the chain.
pub(crate) const RECORDS: Table<u64, (u64, Blob)> = Table::new("records");
/// Slot → its block's number and its root. A skipped slot has no row.
pub(crate) const BLOCK_SLOTS: Table<u64, (u64, Hash)> = Table::new("block_slots");
/// Slot → its payload as confirmed.
pub(crate) const PAYLOADS: Table<u64, Blob> = Table::new("payloads");
/// Slot → the ids that it was told to remove, if any. Released files fix the name on disk.
pub(crate) const REMOVED: Table<u64, Vec<u32>> = Table::new("struck");
/// Block number → hash and header. The last row is the head.
pub(crate) const HEADERS: Table<u64, HeaderRow> = Table::new("headers");
pub(crate) const BLOCK_NUMBERS: Table<Hash, u64> = Table::new("block_numbers");
/// Block number and index → [`TransactionRow`].
pub(crate) const TRANSACTIONS: Table<(u64, u64), Blob> = Table::new("transactions");
pub(crate) const TRANSACTION_PLACES: Table<Hash, (u64, u64)> = Table::new("transaction_places");
/// The hash of a log's address or topic, and the number of a block that has such a log.
pub(crate) const LOG_TERMS: Table<(u64, u64), ()> = Table::new("log_terms");
/// Address ‖ block number → the account from that block on, or nothing if it was deleted.
pub(crate) const ACCOUNTS: Table<Blob, Blob> = Table::new("accounts");
/// Address ‖ key ‖ block number → the value from that block on.
pub(crate) const STORAGE: Table<Blob, Blob> = Table::new("storage");
pub(crate) const CODE: Table<Hash, Blob> = Table::new("code");
/// Trie ‖ path → the node there, for the head's state only.
pub(crate) const TRIE_NODES: Table<Blob, Blob> = Table::new("trie_nodes");
/// Block number → the accounts and storage keys that it changed, for the newest blocks. Rows or the whole table may be
/// missing, as release 0.1.0 writes none.
pub(crate) const CHANGED_KEYS: Table<u64, Blob> = Table::new("changed_keys");
/// An account, and a block that has a transaction to it and did not change it. Like [`CHANGED_KEYS`], it may be missing.
pub(crate) const QUIET_RECIPIENTS: Table<Blob, Blob> = Table::new("quiet_recipients");

/// Hash → a transaction whose block was discarded, and that is yet to execute again.
pub(crate) const RETURNED: Table<Hash, Blob> = Table::new("returned");

/// Readers cannot open a table that was never opened for writing. Block 0 opens the others.
pub(crate) fn create_slot_tables(write: &WriteTransaction) -> Result<(), LedgerError> {
    write.open_table(RECORDS)?;
    write.open_table(BLOCK_SLOTS)?;
    write.open_table(PAYLOADS)?;
    write.open_table(REMOVED)?;
    write.open_table(RETURNED)?;
    Ok(())
}

/// A transaction and its receipt.
#[derive(RlpEncodable, RlpDecodable)]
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

pub(crate) fn decode_header((hash, header): (&[u8; 32], &[u8])) -> Result<Sealed<Header>, LedgerError> {
    Ok(Sealed::new_unchecked(decode("a header", header)?, hash.into()))
}
