//! Writes one block's rows.

use alloy_consensus::{Header, Sealable, Sealed};
use alloy_primitives::B256;
use redb::WriteTransaction;

use crate::LedgerError;
use crate::db::{Changes, Deferred, TransactionRow, log_index, tables};

pub(super) fn write_block(
    write: &WriteTransaction,
    deferred: &mut Deferred,
    mut header: Header,
    transactions: &[(B256, TransactionRow)],
    changes: &mut Changes,
) -> Result<Sealed<Header>, LedgerError> {
    let number = header.number;
    header.state_root = changes.write(write, deferred, number)?;
    let header = header.seal_slow();
    let encoded = alloy_rlp::encode(header.inner());
    write.open_table(tables::HEADERS)?.insert(number, (&header.hash().0, encoded.as_slice()))?;
    write.open_table(tables::BLOCK_NUMBERS)?.insert(&header.hash().0, number)?;

    let mut rows = write.open_table(tables::TRANSACTIONS)?;
    for (index, (hash, row)) in (0..).zip(transactions) {
        rows.insert((number, index), alloy_rlp::encode(row).as_slice())?;
        deferred.transaction_places.push((*hash, (number, index)));
    }
    log_index::write(write, number, transactions.iter().flat_map(|(_, row)| &row.logs))?;
    Ok(header)
}
