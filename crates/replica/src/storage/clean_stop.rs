//! What a node that stops in good order leaves for its next start.

use bcube_consensus::chain::Timeline;
use bcube_consensus::{Slot, Time};

/// The signing log runs ahead of what the node has signed, so after a crash the node must sit some slots out. This says
/// exactly how far it got, which lets it cast late votes there. It must be given to one start only.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CleanStop {
    /// The node has neither proposed nor voted in this slot or a later one.
    pub first_unsigned: Slot,
    /// When it stopped.
    pub time: Time,
}

impl CleanStop {
    /// Takes each field.
    pub fn new(first_unsigned: Slot, time: Time) -> Self {
        Self { first_unsigned, time }
    }

    /// After a slot's full path it would gain little, and the key may have run on another machine meanwhile.
    pub(crate) fn is_recent(&self, timeline: &Timeline, now: Time) -> bool {
        let era = timeline.era_at(now);
        (self.time..self.time.plus_ms(u64::from(era.params().steps()) * era.round_ms())).contains(&now)
    }
}
