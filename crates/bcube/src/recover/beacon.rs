//! Restart records that void beacons. They decide who proposes, so every node must execute by the same ones.

use std::ops::Range;

use bcube_spec::genesis::Genesis;
use bcube_spec::recovery::Recovery;

use super::headers::slot_after;
use super::local_chain::LocalChain;

/// The slot of the first executed block whose epoch may have another beacon by `later` than by `earlier`.
pub(super) fn first_redrawn_block(
    earlier: &Recovery,
    later: &Recovery,
    genesis: &Genesis,
    own: &LocalChain,
) -> anyhow::Result<Option<u64>> {
    let (earlier, later) = (voiding_slots(earlier), voiding_slots(later));
    let changed = earlier.iter().chain(&later).filter(|it| !earlier.contains(it) || !later.contains(it));
    let Some(start) = changed.map(|slots| slots.start).min().filter(|_| genesis.open.is_some()) else {
        return Ok(None);
    };
    own.find(start..slot_after(&*own.head()?), |(slots, root)| root.map(|_| slots.start))
}

fn voiding_slots(recovery: &Recovery) -> Vec<Range<u64>> {
    let voiding = recovery.restarts().into_iter().filter(|restart| !restart.keeps_beacon);
    voiding.map(|restart| restart.slots).collect()
}
