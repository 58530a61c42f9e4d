//! How long a block takes from the start of its slot until it executes, and how long an epoch is.

use super::{Plan, Speeds, Validators};
use crate::chain::epochs::least_epoch_slots;

/// How a network of fixed validators fares while some are down and nobody cheats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outage {
    /// Blocks execute after this many rounds.
    Rounds(u32),
    /// One validator is left. It hears from no other, so by default it waits.
    Alone,
    /// More are down than may fail, so nothing is promised.
    Untolerated,
}

impl Plan {
    /// `R·δ`. Earlier slots end earlier, so by then the block executes, whatever the adversary does.
    pub fn worst_latency_ms(&self) -> u64 {
        u64::from(self.params.steps()) * self.setting.round_ms
    }

    /// The times of early confirmation, on links with this delay. `None` if no slot is confirmed early.
    pub fn speeds(&self, delay_ms: Option<u64>) -> Option<Speeds> {
        self.vote_threshold
            .map(|_| Speeds::new(&self.params, self.setting.is_mesh(), self.setting.round_ms, delay_ms))
    }

    /// About how many rounds a block takes while everybody votes and nobody cheats, if each message takes a whole one.
    pub fn early_rounds(&self) -> Option<u32> {
        self.speeds(None).map(|speeds| self.in_rounds(speeds.instant_ms()))
    }

    /// The same for skipping the slot of a silent proposer, while enough vote.
    pub fn early_skip_rounds(&self) -> Option<u32> {
        self.speeds(None).map(|speeds| self.in_rounds(speeds.skip_ms()))
    }

    /// If each message takes a whole round. `None` unless validators are fixed, and more than `down`.
    pub fn with_members_down(&self, down: u32) -> Option<Outage> {
        let up = self.setting.nodes.checked_sub(down).filter(|&up| up > 0)?;
        (self.setting.validators == Validators::Fixed).then(|| {
            if down > self.setting.faulty_nodes() {
                Outage::Untolerated
            } else if down > 0 && up == 1 {
                Outage::Alone
            } else {
                // An absent proposer's slot is skipped sooner than a block is confirmed, so it delays none.
                let has_votes = self.vote_threshold.is_some_and(|threshold| up >= threshold);
                Outage::Rounds(self.early_rounds().filter(|_| has_votes).unwrap_or(self.params.steps()))
            }
        })
    }

    /// The fewest slots that an epoch may have.
    pub fn least_epoch_slots(&self) -> u64 {
        least_epoch_slots(&self.params, self.setting.round_ms, self.slot_interval_ms, self.tau.map(u64::from))
    }

    fn in_rounds(&self, ms: u64) -> u32 {
        (ms / self.setting.round_ms) as u32
    }
}
