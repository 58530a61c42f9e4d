//! Recovers the senders of a block while the one before it executes.

use alloy_primitives::map::B256Map;
use alloy_primitives::{Address, B256, keccak256};
use rayon::prelude::*;

use crate::{Confirmed, ConfirmedSlot, Snapshot, payload, transaction};

/// Those of the slot's transactions that are neither known nor stored. Execution checks any that this leaves out.
pub(crate) fn recover(
    slot: Option<&Confirmed>,
    stored: &Snapshot,
    is_known: impl Fn(&B256) -> bool + Sync,
) -> B256Map<Address> {
    let Some(Confirmed::Slot(ConfirmedSlot { payload: Some(payload), .. })) = slot else {
        return B256Map::default();
    };
    let recover_one = |raw: &[u8]| {
        let hash = Some(keccak256(raw))
            .filter(|hash| !is_known(hash) && matches!(stored.locate(*hash), Ok(None)))?;
        Some((hash, transaction::recover_sender(&transaction::decode(raw).ok()?).ok()?))
    };
    let entries = payload::split(payload, stored.config()).unwrap_or_default();
    entries.into_par_iter().with_min_len(16).filter_map(recover_one).collect()
}
