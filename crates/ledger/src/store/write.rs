//! Writes one block, and the rows that find it.

use alloy_consensus::{Header, Sealed};
use redb::WriteTransaction;

use super::Store;
use crate::LedgerError;
use crate::db::block_files::Body;
use crate::db::extent::Tail;
use crate::db::tables;

impl Store {
    pub(super) fn write_block(
        &self,
        write: &WriteTransaction,
        tail: &mut Tail,
        slot: u64,
        header: &Sealed<Header>,
        body: &Body<'_>,
    ) -> Result<(), LedgerError> {
        let (number, root) = (header.number, header.parent_beacon_block_root.unwrap_or_default());
        write.open_table(tables::BLOCKS)?.insert(number, self.blocks.append(tail, header, body)?)?;
        write
            .open_table(tables::BLOCK_NUMBERS)?
            .insert(&tables::index_key(header.hash().as_slice(), number), ())?;
        write.open_table(tables::BLOCK_SLOTS)?.insert(slot, (number, &root.0))?;
        Ok(())
    }
}
