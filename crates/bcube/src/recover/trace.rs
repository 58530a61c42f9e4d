//! From a trusted block's hash back to this node's chain.

use std::collections::BTreeMap;

use alloy_consensus::{Header, Sealed};
use alloy_primitives::B256;
use anyhow::{Context, bail, ensure};
use bcube_spec::recovery::{RecoveryRecord, Span};

use super::arguments::BlockName;
use super::headers::{client, fetch, fetch_many, id_of, slot_after};
use super::local_chain::LocalChain;
use crate::client::Endpoint;
use crate::output::note;

/// Each takes 80 bytes of the record, and a file may have 256 MiB.
pub(super) const MOST_BLOCKS: usize = 2_000_000;
const BLOCKS_PER_BATCH: u64 = 100;
const BLOCKS_PER_NOTE: usize = 5_000;

/// The header of `hash`, and the record that leads to it from the last block that `own` shares with it.
/// There is no record if `own` has the block.
pub(super) fn trace(
    hash: B256,
    url: &Endpoint,
    own: &LocalChain,
    next_slot: u64,
) -> anyhow::Result<(Sealed<Header>, Option<RecoveryRecord>)> {
    if let Some(header) = own.header(BlockName::Hash(hash))? {
        return Ok((header, None));
    }
    let (source, own_head) = (client(url), own.head()?.number);
    let get = |hash| {
        let header = fetch(&source, BlockName::Hash(hash)).and_then(|found| {
            found.with_context(|| format!("it has no block {hash}; check the hash, or ask another node"))
        });
        header.with_context(|| format!("--rpc {url}"))
    };
    let tip = get(hash)?;
    let (mut header, mut roots, mut end) = (tip.clone(), BTreeMap::new(), next_slot);
    let mut earlier = Vec::<Sealed<Header>>::new();
    loop {
        let slot = bcube_ledger::slot_of(&header).filter(|slot| *slot < end && header.number > 0);
        let (Some(slot), Some(root)) = (slot, header.parent_beacon_block_root) else {
            bail!(
                "block {hash} is not of this home's chain, or its slot has not begun by this machine's clock"
            );
        };
        roots.insert(slot, root);
        end = slot;
        if header.number - 1 <= own_head
            && let Some(shared) = own.header(BlockName::Hash(header.parent_hash))?
        {
            ensure!(
                slot_after(&shared) <= slot,
                "block {hash} is of no valid chain: its slots are out of order"
            );
            let span = Span::new(slot_after(&shared)..slot_after(&tip), roots);
            let record = RecoveryRecord::BlockHash { block: id_of(&tip), span };
            return Ok((tip, Some(record)));
        }
        ensure!(
            roots.len() < MOST_BLOCKS && header.number.saturating_sub(own_head) <= MOST_BLOCKS as u64,
            "block {hash} is over {MOST_BLOCKS} blocks from this node's chain, which ends at block \
             {own_head}; join from a snapshot, or use --trust-peer"
        );
        if roots.len().is_multiple_of(BLOCKS_PER_NOTE) {
            note(format!("checked the headers back to block {}", header.number));
        }
        if earlier.is_empty() && header.number > own_head + BLOCKS_PER_BATCH {
            earlier = fetch_many(&source, header.number - BLOCKS_PER_BATCH..header.number);
        }
        let parent = header.parent_hash;
        header = earlier.pop().filter(|it| it.hash() == parent).map_or_else(|| get(parent), Ok)?;
    }
}
