//! Mines many solutions, and offers in its candidate slots the one whose beacon lets it propose most.
//!
//! It is silent in all other slots, and where there is no beacon.

use std::sync::Arc;

use bcube_consensus::chain::epochs::{Epoch, EpochCommittees, Membership, Puzzle, Solution};
use bcube_consensus::{Hash, Slot, Time};

use crate::{Audience, Coalition, Scene, Timetable};

/// The coalition hashes this many times as fast as all honest nodes together, as the paper allows.
const HASH_RATE_MULTIPLE: u64 = 100;
/// The difficulty is set so that the honest nodes expect this many solutions in an epoch.
const HONEST_SOLUTIONS: u64 = 2;
/// These two keep a devnet's load bounded. The first is for each epoch, the second for each solution.
const MOST_ATTEMPTS: u64 = 1 << 20;
const MOST_SCORED_SLOTS: usize = 256;

pub(crate) fn plan(scene: &mut Scene) -> Option<Timetable> {
    scene.solution?;
    let (block, mut timetable) = (scene.propose()?, Timetable::default());
    timetable.broadcast(Audience::Everyone, &block, scene);
    Some(timetable)
}

/// Every member of the coalition tries the same guesses, so all offer the same solution.
pub(crate) struct Grinder {
    committees: Arc<EpochCommittees>,
    seed: Hash,
    puzzle: Option<Puzzle>,
    attempts: u64,
    /// With the number of slots in which the coalition would propose.
    best: Option<(usize, Solution)>,
}

impl Grinder {
    pub(crate) fn new(committees: Arc<EpochCommittees>, seed: u64) -> Grinder {
        let seed = Hash::of(&[b"bcube/grind", &seed.to_le_bytes()]);
        Grinder { committees, seed, puzzle: None, attempts: 0, best: None }
    }

    /// Makes the attempts that are due by `now`. They are spread over the honest nodes' search.
    pub(crate) fn mine(&mut self, now: Time, coalition: &Coalition) {
        let puzzle = self.committees.puzzle();
        let config = &self.committees.config_of(puzzle.map_or(0, |puzzle| puzzle.epoch));
        if std::mem::replace(&mut self.puzzle, puzzle) != puzzle {
            (self.attempts, self.best) = (0, None);
        }
        let (Some(puzzle), Membership::Open(rules)) = (puzzle, config.membership) else { return };
        let time = config.search_time(puzzle.epoch);
        let budget =
            rules.difficulty.saturating_mul(HASH_RATE_MULTIPLE * HONEST_SOLUTIONS).min(MOST_ATTEMPTS);
        let elapsed_ms = now.min(time.end).ms_since(time.start);
        let due = budget.saturating_mul(elapsed_ms) / time.end.ms_since(time.start).max(1);
        let guesses = (self.attempts..due).map(|attempt| Puzzle::guess(&self.seed, attempt));
        let scored = guesses.filter_map(|guess| {
            Some((self.score(&self.committees.epoch_given_by(&guess)?, coalition), guess))
        });
        self.best = self.best.max(scored.max());
        self.attempts = self.attempts.max(due);
    }

    /// The seal for the coalition's blocks in `slot`, if that may hold a candidate.
    pub(crate) fn candidate(&self, slot: Slot) -> Option<Solution> {
        let (_, solution) = self.best?;
        let epoch = self.puzzle?.epoch;
        self.committees.config_of(epoch).candidate_slots(epoch).contains(&slot).then_some(solution)
    }

    fn score(&self, epoch: &Epoch, coalition: &Coalition) -> usize {
        let slots = self.committees.config_of(epoch.number).slots_of(epoch.number);
        (slots.start.0..slots.end.0)
            .take(MOST_SCORED_SLOTS)
            .flat_map(|slot| epoch.seats(Slot(slot), 1))
            .filter(|proposer| coalition.keys.contains_key(proposer))
            .count()
    }
}
