//! The slots for which another machine of this validator's has had a result.

use std::ops::Range;

use crate::Slot;

/// That machine may have confirmed a result there, so this one never says that the validator has none.
#[derive(Default)]
pub(super) struct ForeignSlots(Vec<Range<Slot>>);

impl ForeignSlots {
    pub(super) const NONE: &Self = &Self(Vec::new());

    /// They are in order, and don't overlap.
    pub(super) fn new(runs: Vec<Range<Slot>>) -> Self {
        Self(runs)
    }

    /// Whether `slot` is one, and the later slot at which that may change.
    pub(super) fn at(&self, slot: Slot) -> (bool, Slot) {
        match self.0.iter().find(|run| run.end > slot) {
            Some(run) if run.start <= slot => (true, run.end),
            next => (false, next.map_or(Slot::NEVER, |run| run.start)),
        }
    }
}
