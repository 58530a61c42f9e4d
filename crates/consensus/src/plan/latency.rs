//! How long a block takes from the start of its slot until it executes, and how long an epoch is.

use super::{Plan, Validators};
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

    /// About how many rounds a block takes while everybody votes and nobody cheats.
    pub fn early_rounds(&self) -> Option<u32> {
        // The root spreads, voters wait 4d steps for a second one, the votes spread, and a step ends it.
        let rounds = self.hops() + 4 * self.params.diameter() + self.hops() + 1;
        self.vote_threshold.map(|_| rounds)
    }

    /// About how many rounds it takes to skip the slot of a silent proposer, while enough vote.
    pub fn early_skip_rounds(&self) -> Option<u32> {
        self.vote_threshold.map(|_| 3 * self.params.diameter() + self.hops() + 1)
    }

    /// `None` unless validators are fixed, and more than `down`.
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

    /// The steps that a message takes to reach everyone.
    fn hops(&self) -> u32 {
        if self.setting.is_mesh() { 1 } else { self.params.diameter() }
    }
}
