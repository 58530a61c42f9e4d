//! Which keys each recent block changed. With their old values, the head's tries can be turned back in memory.

use std::collections::BTreeSet;

use alloy_primitives::map::B256Map;
use alloy_primitives::{Address, B256, U256};
use alloy_rlp::{RlpDecodable, RlpEncodable};
use redb::{ReadTransaction, ReadableTable, WriteTransaction};

use super::tables;
use crate::LedgerError;

/// How far behind the head a block may be for [`Snapshot::proof`](crate::Snapshot::proof).
pub const MAX_PROOF_AGE_BLOCKS: u64 = 10_000;
/// How many different accounts, and words of the proven one, may have changed since that block.
pub const MAX_PROOF_CHANGES: usize = 50_000;
/// Bounds the time that reading the lists takes where the same few keys change again and again.
const MOST_READ_BYTES: usize = 64 << 20;

#[derive(RlpEncodable, RlpDecodable)]
struct Changed {
    address: Address,
    keys: Vec<B256>,
}

/// The accounts that have changed, and the storage keys of one.
#[derive(Default)]
pub(super) struct ChangedKeys {
    pub accounts: BTreeSet<Address>,
    pub storage: BTreeSet<B256>,
}

pub(super) fn write<'a>(
    write: &WriteTransaction,
    number: u64,
    accounts: impl Iterator<Item = (Address, Option<&'a B256Map<U256>>)>,
) -> Result<(), LedgerError> {
    let changed = |(address, storage): (_, Option<&B256Map<U256>>)| Changed {
        address,
        keys: storage.into_iter().flat_map(B256Map::keys).copied().collect(),
    };
    // Nothing comes before block 0.
    let Some(parent) = number.checked_sub(1) else { return Ok(()) };
    let mut table = write.open_table(tables::CHANGED_KEYS)?;
    table.insert(number, alloy_rlp::encode(Vec::from_iter(accounts.map(changed))).as_slice())?;
    if let Some(expired) = parent.checked_sub(MAX_PROOF_AGE_BLOCKS) {
        table.retain_in(..=expired + 1, |_, _| false)?;
    }
    Ok(())
}

/// By the blocks after `number`, up to `head`. `None` if a list is missing, or they are past a limit.
pub(super) fn since(
    read: &ReadTransaction,
    number: u64,
    head: u64,
    of_storage: Address,
) -> Result<Option<ChangedKeys>, LedgerError> {
    let table = read.open_table(tables::CHANGED_KEYS)?;
    let (mut all, mut bytes) = (ChangedKeys::default(), 0);
    for block in number + 1..=head {
        let Some(row) = table.get(block)? else { return Ok(None) };
        for Changed { address, keys } in tables::decode::<Vec<_>>("a list of changes", row.value())? {
            all.accounts.insert(address);
            all.storage.extend(keys.into_iter().filter(|_| address == of_storage));
        }
        bytes += row.value().len();
        if bytes > MOST_READ_BYTES || all.accounts.len() + all.storage.len() > MAX_PROOF_CHANGES {
            return Ok(None);
        }
    }
    Ok(Some(all))
}
