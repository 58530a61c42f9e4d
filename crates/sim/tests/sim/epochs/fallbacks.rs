//! What makes a beacon and what doesn't, on chains that are written by hand.

use bcube_consensus::chain::CommitteeProvider;
use bcube_consensus::chain::epochs::{Puzzle, Solution};
use bcube_consensus::{Block, MAX_VOTERS};
use bcube_sim::epochs::{Change, Entry, Follower};

use super::*;

const MOVED: u128 = 777;

struct Script {
    plan: Plan,
    follower: Follower,
}

impl Script {
    /// At the start of epoch 1, which has a fresh beacon. The changes are in slot 0.
    fn new(changes: &[Change]) -> Script {
        let plan = open_plan(AttackKind::Silent, 0);
        let mut script = Script { follower: Follower::new(&plan, None).unwrap(), plan };
        script.block(changes, [0; 32]);
        script.offer(0, true);
        script.skip(slot_in(&script.plan, 1, 0), false);
        script
    }

    fn with_moved_stake() -> Script {
        Script::new(&[Change::Stake(0, MOVED as u64)])
    }

    fn block(&mut self, changes: &[Change], seal: Solution) {
        let block = Block::new(&self.plan.charter.params, &serde_json::to_vec(changes).unwrap(), seal);
        self.follower.execute(&[Entry::Block(self.follower.next_slot(), block.unwrap())]).unwrap();
    }

    fn skip(&mut self, end: Slot, by_recovery: bool) {
        let slots = self.follower.next_slot()..end;
        self.follower.execute(&[Entry::Skipped { slots, by_recovery }]).unwrap();
    }

    fn seals(&self, is_valid: bool) -> impl Iterator<Item = Solution> + use<> {
        let puzzle = self.follower.roster().puzzle().unwrap();
        let guesses = (0..).map(|attempt| Puzzle::guess(&Hash::default(), attempt));
        guesses.filter(move |guess| puzzle.is_solved_by(guess) == is_valid)
    }

    /// Skips to the epoch's first candidate slot, and puts a block there.
    fn offer(&mut self, epoch: u64, is_valid: bool) {
        self.skip(self.plan.charter.candidate_slots(epoch).start, false);
        self.block(&[], self.seals(is_valid).next().unwrap());
    }

    /// Whether epoch 2 has a new beacon, and whether it has the stake that moved in slot 0.
    fn finish(mut self) -> (bool, bool) {
        self.skip(slot_in(&self.plan, 2, 0).max(self.follower.next_slot()), false);
        self.follower.restart().unwrap();
        let (old, new) = (&self.follower.epochs()[&1], &self.follower.epochs()[&2]);
        assert_eq!(new.is_reused, new.beacon == old.beacon);
        let has_moved = stakes(&self.plan, new) != stakes(&self.plan, old);
        assert_eq!(has_moved, stakes(&self.plan, new)[0] == MOVED);
        (!new.is_reused, has_moved)
    }
}

#[test]
fn the_first_valid_candidate_gives_the_beacon_and_the_stake_moves_with_it() {
    let mut script = Script::with_moved_stake();
    script.block(&[], [1; 32]);
    script.offer(1, false);
    let (puzzle, seals) = (script.follower.roster().puzzle().unwrap(), script.seals(true).take(2));
    let seals: Vec<_> = seals.collect();
    let foreseen = script.follower.roster().epoch_given_by(&seals[0]).unwrap();
    seals.iter().for_each(|&seal| script.block(&[], seal));
    let epoch = script.follower.roster().epoch(2).unwrap();
    assert_eq!(epoch.beacon, Some(puzzle.beacon(&seals[0])));
    assert_eq!(summary(&script.plan, &epoch), summary(&script.plan, &foreseen));
    assert_eq!(script.finish(), (true, true));
}

#[test]
fn an_invalid_candidate_or_a_solution_in_another_slot_counts_as_none() {
    let mut script = Script::with_moved_stake();
    let candidates = script.plan.charter.candidate_slots(1);
    script.block(&[], [1; 32]);
    script.skip(Slot(candidates.start.0 - 1), false);
    let solution = script.seals(true).next().unwrap();
    script.block(&[], solution);
    script.offer(1, false);
    assert!(script.follower.roster().committee(slot_in(&script.plan, 2, 0)).is_none());
    script.skip(candidates.end, false);
    assert!(script.follower.roster().committee(slot_in(&script.plan, 2, 0)).is_some());
    script.block(&[], solution);
    assert_eq!(script.finish(), (false, false));
}

#[test]
fn an_epoch_whose_challenge_slots_were_all_skipped_has_no_puzzle() {
    let mut script = Script::with_moved_stake();
    script.skip(script.plan.charter.challenge_slots(1).end, false);
    script.block(&[], [1; 32]);
    assert_eq!(script.follower.roster().puzzle(), None);
    assert_eq!(script.finish(), (false, false));
}

#[test]
fn an_epoch_that_a_voiding_restart_touched_makes_no_beacon_before_or_after_it() {
    let mut before = Script::with_moved_stake();
    before.block(&[], [1; 32]);
    before.skip(before.plan.charter.challenge_slots(1).end, false);
    let solution = before.seals(true).next().unwrap();
    before.skip(before.plan.charter.candidate_slots(1).start, true);
    before.block(&[], solution);
    assert_eq!(before.finish(), (false, false));

    let mut after = Script::with_moved_stake();
    after.block(&[], [1; 32]);
    after.offer(1, true);
    after.skip(after.follower.next_slot().next(), true);
    assert_eq!(after.finish(), (false, false));
}

#[test]
fn a_beacon_that_a_voiding_restart_undid_is_no_longer_shown() {
    let mut script = Script::with_moved_stake();
    script.block(&[], [1; 32]);
    script.offer(1, true);
    let undone = script.follower.roster().epoch(2).unwrap().beacon;
    script.skip(slot_in(&script.plan, 3, 1), true);
    assert!(script.follower.roster().epochs().iter().all(|epoch| epoch.beacon != undone));
}

#[test]
fn a_snapshot_with_no_stake_leaves_the_previous_one() {
    let mut script = Script::new(&[0, 1, 2, 3, 4].map(|validator| Change::Stake(validator, 0)));
    script.block(&[], [1; 32]);
    script.offer(1, true);
    assert_eq!(script.finish(), (true, false));
}

#[test]
fn voters_are_drawn_by_stake_only_above_512_validators() {
    let voters = |validators: usize, slot| {
        let mut plan = Plan { stakes: vec![1; validators], ..open_plan(AttackKind::Silent, 0) };
        plan.stakes[0] = 100;
        Follower::new(&plan, None).unwrap().roster().committee(Slot(slot)).unwrap().voters().clone()
    };
    assert_eq!(voters(512, 0).count(), MAX_VOTERS);
    let drawn = [voters(513, 0), voters(513, 1)];
    for voters in &drawn {
        // Of 512 coins some 84 are the first validator's, and the rest fall to some 290 others.
        assert!((260..320).contains(&voters.count()) && voters.validator(0) == Some(ValidatorId(0)));
        assert!(voters.are_enough(&(0..voters.count()).collect()));
        assert!(!voters.are_enough(&(20..voters.count()).collect()));
    }
    assert!((0..MAX_VOTERS).any(|voter| drawn[0].validator(voter) != drawn[1].validator(voter)));
}
