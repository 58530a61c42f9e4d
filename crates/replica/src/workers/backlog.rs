//! How much a proposer may put in a block, so that execution keeps up.
//!
//! Gas is a poor measure of time: some precompiles take a hundred times as long for it as a payment does. So the limit
//! follows from the time that blocks have really taken here.

use std::time::Duration;

/// Short slots come and go within one commit, so time is counted in no shorter ones.
const SHORTEST_SLOT: Duration = Duration::from_millis(250);
/// Early in a block, little says how long the rest will take.
const MOST_UNBEGUN: f64 = 7.0 / 8.0;
/// A block is cut to a fifth for each slot that the running one has still to go.
const CUTS_PER_SLOT: f64 = 4.0;

/// The executor writes it, and the builder reads it.
#[derive(Clone, Copy)]
pub(crate) struct Backlog {
    /// When the running batch began.
    began: Option<Duration>,
    /// What this machine has lately executed in a slot.
    gas_per_slot: u64,
}

impl Default for Backlog {
    fn default() -> Self {
        Self { began: None, gas_per_slot: u64::MAX }
    }
}

impl Backlog {
    pub(super) fn begin(&mut self, now: Duration) {
        self.began = Some(now);
    }

    /// The batch had so many `blocks`, which used `gas` in all.
    pub(super) fn end(&mut self, now: Duration, slot: Duration, blocks: u32, gas: u64, gas_limit: u64) {
        let (took, allowed) =
            (now.saturating_sub(self.began.take().unwrap_or(now)), self.gas_per_slot.min(gas_limit));
        // A block that is nearly empty and slow all the same has met a slow disk.
        let is_slow =
            took > slot.max(SHORTEST_SLOT) * blocks && gas / u64::from(blocks.max(1)) >= allowed / 8;
        self.gas_per_slot = match is_slow {
            true => (gas as f64 * slot.div_duration_f64(took)) as u64,
            false if blocks == 0 => self.gas_per_slot,
            false => allowed.saturating_add(allowed / 4 + 1),
        };
    }

    /// The most gas, and the part of that and of the bytes to fill. `waiting` counts the running blocks too.
    pub(super) fn room(&self, now: Duration, slot: Duration, waiting: usize, unbegun: f64) -> (u64, usize) {
        let (ran, unbegun) = (now.saturating_sub(self.began.unwrap_or(now)), unbegun.min(MOST_UNBEGUN));
        let slots_left = ran.div_duration_f64(slot.max(SHORTEST_SLOT)) * unbegun / (1.0 - unbegun);
        (self.gas_per_slot, waiting.max(1) + (CUTS_PER_SLOT * slots_left) as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SLOT: Duration = Duration::from_secs(1);
    const GAS: u64 = 100_000_000;

    #[test]
    fn a_slow_block_shrinks_the_next_while_it_still_runs_and_fast_ones_undo_that() {
        let mut backlog = Backlog::default();
        backlog.begin(Duration::ZERO);
        assert_eq!(backlog.room(SLOT, SLOT, 1, 0.0), (u64::MAX, 1), "it is about to end");
        assert_eq!(backlog.room(SLOT, SLOT, 1, 0.75), (u64::MAX, 13));
        backlog.end(4 * SLOT, SLOT, 1, GAS, GAS);
        assert_eq!(backlog.room(5 * SLOT, SLOT, 0, 0.0), (GAS / 4, 1));
        (0..7).for_each(|_| backlog.end(5 * SLOT, SLOT, 1, 0, GAS));
        assert!(backlog.gas_per_slot >= GAS);
    }

    #[test]
    fn a_slow_disk_does_not_shrink_blocks() {
        let mut backlog = Backlog::default();
        backlog.begin(Duration::ZERO);
        backlog.end(4 * SLOT, SLOT, 1, 21_000, GAS);
        assert!(backlog.gas_per_slot >= GAS);
    }
}
