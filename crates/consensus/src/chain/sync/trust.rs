//! What the operator vouches for.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::{Choice, Hash, Slot, ValidatorId};

/// It settles only slots that have no final result yet.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trust {
    /// Each of these validators' final results count, for the slots before the one given.
    pub peers: BTreeMap<ValidatorId, Slot>,
    /// Where spans overlap, the later one counts.
    pub spans: Vec<TrustedSpan>,
    /// The hash that the chain must have once the slots before this one have executed.
    pub chain_hash: Option<(Slot, Hash)>,
}

/// These slots have these roots, and the rest of them are skipped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TrustedSpan {
    /// The slots that the operator settles.
    pub slots: Range<Slot>,
    /// The root of each of them that has a block.
    pub roots: BTreeMap<Slot, Hash>,
    /// The operators restarted the network across these slots. With `open` validators it is set only for a
    /// record that voids the beacons of their epochs, which every node then needs to execute the chain.
    pub is_restart: bool,
    /// The validators that the restart removes. The first block after these slots does that.
    pub removed: Vec<ValidatorId>,
}

impl Trust {
    /// The result that the operator gave for `slot`, and a later slot up to which nothing here changes.
    pub(super) fn at(&self, slot: Slot) -> (Option<Choice>, Slot) {
        let limits = self.spans.iter().flat_map(|span| [span.slots.start, span.slots.end]);
        let end = limits
            .chain(self.peers.values().copied())
            .filter(|&limit| limit > slot)
            .min()
            .unwrap_or(Slot::NEVER);
        let Some(span) = self.spans.iter().rfind(|span| span.slots.contains(&slot)) else {
            return (None, end);
        };
        match span.roots.range(slot..).next() {
            Some((&next, &root)) if next == slot => (Some(Choice::Block(root)), slot.next()),
            Some((&next, _)) => (Some(Choice::Skip), next.min(end)),
            None => (Some(Choice::Skip), end),
        }
    }

    /// The first slot from this one on whose result the operator has not given.
    pub(super) fn first_unnamed(&self, mut slot: Slot) -> Slot {
        while let Some(span) = self.spans.iter().find(|span| span.slots.contains(&slot)) {
            slot = span.slots.end;
        }
        slot
    }

    pub(super) fn trusts(&self, peer: ValidatorId, slot: Slot) -> bool {
        self.peers.get(&peer).is_some_and(|&end| slot < end)
    }
}
