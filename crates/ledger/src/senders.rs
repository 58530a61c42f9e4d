//! Recovers the senders of blocks while earlier ones execute or are stored.

use alloy_primitives::map::B256Map;
use alloy_primitives::{Address, B256, Bytes, keccak256};
use rayon::prelude::*;

use crate::{Snapshot, payload, transaction};

/// By the transaction's hash.
pub(crate) type Senders = B256Map<Address>;

/// Those of the transactions that are neither known nor stored. Execution checks any that this leaves out.
pub(crate) fn recover<'a>(
    payloads: impl IntoIterator<Item = &'a Bytes>,
    stored: &Snapshot,
    is_known: impl Fn(&B256) -> bool + Sync,
) -> Senders {
    let Ok(rules) = stored.next_rules() else { return Senders::default() };
    let entries =
        payloads.into_iter().flat_map(|payload| payload::split(payload, &rules).unwrap_or_default());
    let distinct: B256Map<&[u8]> = entries.map(|raw| (keccak256(raw), raw)).collect();
    let recover_one = |(hash, raw): (B256, &[u8])| {
        if is_known(&hash) || !matches!(stored.locate(hash), Ok(None)) {
            return None;
        }
        Some((hash, transaction::recover_sender(&transaction::decode(raw).ok()?).ok()?))
    };
    Vec::from_iter(distinct).into_par_iter().with_min_len(16).filter_map(recover_one).collect()
}
