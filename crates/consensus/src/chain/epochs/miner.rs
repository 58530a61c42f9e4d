//! Searching for a solution at a capped rate, and flooding the first one found or heard of.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::{EpochCommittees, Membership, Puzzle, Solution};
use crate::wire::{Class, Packet};
use crate::{Hash, Link, LinkSet, Outgoing, Output, Slot, Time};

struct Find {
    solution: Solution,
    /// A node's own solution waits for T3, so the adversary can't tell whether it will need its own.
    release: Time,
    known_by: LinkSet,
}

/// The caller polls it at least once a round, and after input. It hashes, so it runs apart from the steps.
pub struct BeaconMiner {
    committees: Arc<EpochCommittees>,
    /// `None` for a node that only relays.
    seed: Option<Hash>,
    links: LinkSet,
    puzzle: Option<Puzzle>,
    attempts: u64,
    find: Option<Find>,
    /// Each neighbour's latest offer. It waits here while this node has yet to execute the challenge.
    offers: BTreeMap<Link, (u64, Solution)>,
}

impl BeaconMiner {
    /// `seed` is random, so that no two nodes try the same guesses.
    pub fn new(committees: Arc<EpochCommittees>, seed: Option<Hash>) -> BeaconMiner {
        let (links, offers) = Default::default();
        BeaconMiner { committees, seed, links, puzzle: None, attempts: 0, find: None, offers }
    }

    /// A new connection, which gets the solution even if an earlier one on this link did.
    pub fn link_up(&mut self, link: Link) {
        self.links.insert(link);
        self.find.iter_mut().for_each(|find| find.known_by.remove(link));
    }

    /// Stops sending on the link. A solution that came on it still counts.
    pub fn link_down(&mut self, link: Link) {
        self.links.remove(link);
    }

    /// A false solution is dropped and bans nobody: the sender's chain, or this node's, may lag.
    pub fn receive(&mut self, from: Link, epoch: u64, solution: Solution) {
        self.offers.insert(from, (epoch, solution));
    }

    /// The seal for this node's block in `slot`, if that should carry a solution.
    pub fn candidate(&self, slot: Slot) -> Option<Solution> {
        let epoch = self.puzzle?.epoch;
        let is_candidate_slot = self.committees.config_of(epoch).candidate_slots(epoch).contains(&slot);
        self.find.as_ref().filter(|_| is_candidate_slot).map(|find| find.solution)
    }

    /// Checks the neighbours' offers, makes the guesses that are due, and passes a solution on.
    pub fn poll(&mut self, now: Time, out: &mut Output) {
        self.poll_with(now, |puzzle, seed, attempts| puzzle.search(seed, attempts), out)
    }

    /// The same, where `search` does what [`Puzzle::search`] would, or a part of it.
    pub fn poll_with(
        &mut self,
        now: Time,
        search: impl FnOnce(&Puzzle, &Hash, Range<u64>) -> Option<Solution>,
        out: &mut Output,
    ) {
        let puzzle = self.committees.puzzle();
        if std::mem::replace(&mut self.puzzle, puzzle) != puzzle {
            (self.attempts, self.find) = (0, None);
        }
        let Some(puzzle) = puzzle else { return };
        for (from, (epoch, solution)) in self.offers.extract_if(.., |_, (epoch, _)| *epoch <= puzzle.epoch) {
            if self.find.is_none() && epoch == puzzle.epoch && puzzle.is_solved_by(&solution) {
                self.find = Some(Find { solution, release: now, known_by: LinkSet::only(from) });
            }
        }
        if self.find.is_none() {
            self.find = self.search(&puzzle, now, search);
        }
        if let Some(find) = self.find.as_mut().filter(|find| find.release <= now)
            && let Some(to) = find.known_by.catch_up_with(&self.links)
        {
            out.sends.push(Outgoing {
                to,
                class: Class::Resend,
                packet: Packet::Solution(puzzle.epoch, find.solution),
            });
        }
    }

    /// Makes the attempts that are due. Those of rounds that the node missed are lost, not made up for.
    fn search(
        &mut self,
        puzzle: &Puzzle,
        now: Time,
        search: impl FnOnce(&Puzzle, &Hash, Range<u64>) -> Option<Solution>,
    ) -> Option<Find> {
        let config = self.committees.config_of(puzzle.epoch);
        let (Membership::Open(rules), Some(seed)) = (config.membership, self.seed) else { return None };
        let time = config.search_time(puzzle.epoch);
        let due_by = |when: Time| {
            (u128::from(when.min(time.end).ms_since(time.start)) * u128::from(rules.hash_rate) / 1000) as u64
        };
        let attempts = self.attempts.max(due_by(now.minus_ms(2 * config.schedule.round_ms())))..due_by(now);
        self.attempts = self.attempts.max(attempts.end);
        let solution = search(puzzle, &seed, attempts)?;
        Some(Find { solution, release: time.end, known_by: LinkSet::default() })
    }
}
