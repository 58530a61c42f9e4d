//! From version 1, which was one `redb` file, by executing its slots into a new ledger.
//!
//! The old file stays as it is until the new ledger has reached the same head. A migration that is cut short goes on
//! from its last checkpoint.

use std::fs;
use std::io::Read;
use std::sync::Arc;

use alloy_consensus::Header;
use alloy_primitives::{B256, Bytes};
use redb::{
    Database, DatabaseError, ReadTransaction, ReadableDatabase, ReadableTable, StorageError,
    TableDefinition as Table,
};
use tracing::info;

use super::files::{self, LedgerFiles};
use super::{CACHE_BYTES, Store};
use crate::db::tables::{self, Blob, Hash};
use crate::{ChainConfig, Confirmed, ConfirmedSlot, LedgerError};

const FORMAT: Table<(), u32> = Table::new("ledger_version");
const NETWORK: Table<(), Hash> = Table::new("network");
/// The first of consecutive slots → their end, and the record of each.
const RECORDS: Table<u64, (u64, Blob)> = Table::new("records");
const BLOCK_SLOTS: Table<u64, (u64, Hash)> = Table::new("block_slots");
const PAYLOADS: Table<u64, Blob> = Table::new("payloads");
const STRUCK: Table<u64, Vec<u32>> = Table::new("struck");
const HEADERS: Table<u64, (Hash, Blob)> = Table::new("headers");
const RETURNED: Table<Hash, Blob> = Table::new("returned");

pub(super) fn is_needed(files: &LedgerFiles) -> Result<bool, LedgerError> {
    let mut start = Vec::new();
    let read = fs::File::open(files.path()).and_then(|file| file.take(4).read_to_end(&mut start));
    read.map(|_| start == b"redb").map_err(files::cannot_open(files.path()))
}

pub(super) fn run(files: &LedgerFiles, config: &Arc<ChainConfig>) -> Result<(), LedgerError> {
    let (name, draft) = (files.path(), files.draft());
    // Its lock keeps other processes from the draft too.
    let opened = Database::builder().set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true).open(name);
    let database = opened.map_err(|error| match error {
        DatabaseError::DatabaseAlreadyOpen => LedgerError::InUse { file: name.into() },
        DatabaseError::Storage(StorageError::Corrupted(what)) => LedgerError::Damaged(what),
        error => LedgerError::Open { file: name.into(), cause: error.to_string() },
    })?;
    let old = database.begin_read()?;
    let version = old.open_table(FORMAT).ok().and_then(|table| Some(table.get(()).ok()??.value()));
    let network =
        old.open_table(NETWORK).ok().and_then(|table| Some(B256::from(table.get(()).ok()??.value())));
    let (version, network) = version.zip(network).ok_or_else(|| files::foreign(name))?;
    files::check_identity(name, (version, 1), (network, config.network))?;

    // The last try may have ended between its two renames.
    if draft.exist()? && !draft.has_folder() {
        files.move_folder_to(&draft)?;
    }
    files.set_stray_folder_aside()?;
    // Release 0.1.0 may have discarded blocks since that try.
    let resumed = Store::open_files(&draft, config.clone()).and_then(|new| copy(&old, &new));
    match resumed {
        Ok(()) => {}
        Err(error @ LedgerError::Storage(_)) if draft.has_folder() && has_begun(&draft, config) => {
            return Err(error);
        }
        Err(_) => copy(&old, &Store::create(&draft, config.clone())?)?,
    }
    draft.move_to(files)?;
    info!("{} now has version {}", name.display(), tables::VERSION);
    Ok(())
}

/// A draft that is only short of room is worth keeping.
fn has_begun(draft: &LedgerFiles, config: &Arc<ChainConfig>) -> bool {
    Store::open_files(draft, config.clone()).is_ok()
}

fn copy(old: &ReadTransaction, new: &Store) -> Result<(), LedgerError> {
    let end = old.open_table(RECORDS)?.last()?.map_or(0, |(_, row)| row.value().0);
    let report = |done| info!("migrating the ledger to version {}: {done} of {end} slots", tables::VERSION);
    report(new.snapshot()?.next_slot()?);
    new.replay_until(end, |slot| confirmed(old, slot), report)?;
    let head = old.open_table(HEADERS)?.last()?.map(|(_, row)| B256::from(row.value().0));
    let chain = new.snapshot()?;
    if (Some(chain.head()?.hash()), chain.next_slot()?) != (head, end) {
        return Err(LedgerError::Damaged("executing its slots again makes other blocks".into()));
    }
    let returned = old.open_table(RETURNED)?;
    let returned = returned.iter()?.map(|row| Ok(Bytes::copy_from_slice(row?.1.value())));
    new.add_returned(&returned.collect::<Result<Vec<_>, LedgerError>>()?)
}

fn confirmed(old: &ReadTransaction, slot: u64) -> Result<Confirmed, LedgerError> {
    let missing = || LedgerError::Damaged(format!("slot {slot} is missing"));
    let (records, blocks) = (old.open_table(RECORDS)?, old.open_table(BLOCK_SLOTS)?);
    let (_, row) = records.range(..=slot)?.next_back().transpose()?.ok_or_else(missing)?;
    let (end, record) = (row.value().0, row.value().1.to_vec());
    let next = blocks.range(slot..)?.next().transpose()?;
    let Some((_, block)) = next.as_ref().filter(|(next, _)| next.value() == slot) else {
        return Ok(Confirmed::Skipped {
            slots: slot..next.map_or(end, |(next, _)| end.min(next.value())),
            record,
        });
    };
    let (number, root) = block.value();
    let header: Header =
        tables::decode("a header", old.open_table(HEADERS)?.get(number)?.ok_or_else(missing)?.value().1)?;
    let payload = Bytes::copy_from_slice(old.open_table(PAYLOADS)?.get(slot)?.ok_or_else(missing)?.value());
    let struck = old.open_table(STRUCK)?.get(slot)?.map(|row| row.value()).unwrap_or_default();
    let (timestamp, proposer, root, payload) =
        (header.timestamp, header.beneficiary, root.into(), Some(payload));
    Ok(Confirmed::Slot(ConfirmedSlot { slot, timestamp, proposer, root, payload, struck, record }))
}
