//! How much of the chain a ledger holds.

use alloy_primitives::Bytes;
use alloy_rlp::{RlpDecodable, RlpEncodable};
use redb::{ReadTransaction, ReadableTable, WriteTransaction};

use super::tables;
use crate::LedgerError;

/// `BLOCKHASH` reaches so far back, and a snapshot proves those hashes by their headers.
pub(crate) const RECENT_HEADERS: u64 = 256;

#[derive(Clone, Debug, Default, RlpEncodable, RlpDecodable)]
pub(crate) struct Extent {
    pub next_slot: u64,
    pub head: u64,
    /// The state after this block is the oldest that is whole, and only later blocks have their transactions.
    pub oldest: u64,
    /// Block 0 has its header too.
    pub first_header: u64,
    /// The results of earlier slots are unknown. Only a ledger from a snapshot has any.
    pub first_slot: u64,
    /// Blocks before `oldest` of which a snapshot has brought the accounts, and the validator contract's storage.
    pub anchors: Vec<u64>,
    pub tail: Tail,
    pub sweep: Sweep,
}

/// Where the next block goes.
#[derive(Clone, Copy, Debug, Default, RlpEncodable, RlpDecodable)]
pub(crate) struct Tail {
    pub file: u32,
    pub offset: u64,
    /// The file has no earlier block.
    pub first_block: u64,
}

/// How far the removal of pruned rows has got.
#[derive(Clone, Debug, Default, RlpEncodable, RlpDecodable)]
pub(crate) struct Sweep {
    /// `oldest`, as the latest pass began.
    pub horizon: u64,
    pub tables_left: u8,
    /// Where to go on in the current table. Empty at its start.
    pub key: Bytes,
}

impl Extent {
    pub(crate) fn read(read: &ReadTransaction) -> Result<Self, LedgerError> {
        let table = read.open_table(tables::EXTENT)?;
        let row = table.get(())?.ok_or_else(|| LedgerError::Damaged("it has no block".into()))?;
        tables::decode("its extent", row.value())
    }

    pub(crate) fn write(&self, write: &WriteTransaction) -> Result<(), LedgerError> {
        write.open_table(tables::EXTENT)?.insert((), alloy_rlp::encode(self).as_slice())?;
        Ok(())
    }

    /// The error for a block that is beyond the head, or pruned.
    pub(crate) fn lacks(&self, number: u64) -> LedgerError {
        LedgerError::UnknownBlock { number, head: self.head }
    }

    pub(crate) fn has_transactions_of(&self, number: u64) -> bool {
        number > self.oldest || number == 0
    }
}

impl Tail {
    pub(crate) fn begin_file(&mut self, first_block: u64) {
        *self = Self { file: self.file + 1, offset: 0, first_block };
    }
}
