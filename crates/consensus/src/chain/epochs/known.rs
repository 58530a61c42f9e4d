//! The epochs that a node has derived so far, as its state machines see them.

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use super::{EpochConfig, Membership, Puzzle, Solution};
use crate::chain::{CommitteeProvider, Term, Timeline, ValidatorSet};
use crate::{Committee, Hash, Identity, MAX_VOTERS, Params, Slot, ValidatorId, Voters};

/// The validators in one snapshot of the state.
#[derive(Clone)]
pub struct EpochValidators {
    /// Their weights and public keys.
    pub electorate: Arc<ValidatorSet>,
    /// This node's place among them, if it holds the key that is listed.
    pub identity: Option<Identity>,
}

/// A run of slots that have the same validators and the same beacon.
#[derive(Clone)]
pub struct Epoch {
    /// From 0. [`EpochConfig::slots_of`] gives its slots.
    pub number: u64,
    /// `None` with `fixed` validators.
    pub beacon: Option<Hash>,
    /// The previous epoch made no beacon, so this one keeps the old beacon and the old stake.
    pub is_reused: bool,
    /// Its validators are those of the state which the slots before this one made.
    pub snapshot_end: Slot,
    /// Its validators, and this node's place among them.
    pub roll: EpochValidators,
}

#[derive(Default)]
pub(super) struct Known {
    /// Those of the next slot to execute, the one before and, once it is settled, the one after.
    pub epochs: BTreeMap<u64, Epoch>,
    pub puzzle: Option<Puzzle>,
    /// The stake that a solution would bring in, and the end of its snapshot.
    pub next_stake: Option<(Slot, EpochValidators)>,
    /// The next slot to execute, if skipping from there on would never change the validators.
    pub steady_from: Option<Slot>,
    /// `None` for a chain whose settings can't change.
    pub timeline: Option<Timeline>,
}

/// Shared between [`super::Epochs`], which fills it as slots execute, and the state machines.
pub struct EpochCommittees {
    config: EpochConfig,
    known: RwLock<Known>,
}

impl EpochCommittees {
    /// Knows no epoch until [`Epochs::open`](super::Epochs::open) has filled it.
    pub fn new(config: EpochConfig) -> Arc<EpochCommittees> {
        Arc::new(EpochCommittees { config, known: RwLock::default() })
    }

    /// The rules that it was made with. An upgrade may since have changed them: see [`Self::config_of`].
    pub fn charter(&self) -> &EpochConfig {
        &self.config
    }

    /// The rules in that epoch, as far as they are known.
    pub fn config_of(&self, epoch: u64) -> EpochConfig {
        self.read().timeline.as_ref().map_or(self.config, |timeline| timeline.era_of_epoch(epoch).config)
    }

    pub(super) fn config_at(&self, slot: Slot) -> EpochConfig {
        self.read().config_at(slot).unwrap_or(self.config)
    }

    /// The slot's epoch and its rules, as of one moment.
    fn epoch_at(&self, slot: Slot) -> (Option<Epoch>, EpochConfig) {
        let known = self.read();
        let config = known.config_at(slot).unwrap_or(self.config);
        (known.epochs.get(&config.epoch_of(slot)).cloned(), config)
    }

    /// `None` for an epoch that is not settled yet, or has been forgotten.
    pub fn epoch(&self, number: u64) -> Option<Epoch> {
        self.read().epochs.get(&number).cloned()
    }

    /// Three at most, the oldest first.
    pub fn epochs(&self) -> Vec<Epoch> {
        self.read().epochs.values().cloned().collect()
    }

    /// What miners search for now. `None` until the challenge slots have executed, or if the epoch can make no beacon.
    pub fn puzzle(&self) -> Option<Puzzle> {
        self.read().puzzle
    }

    /// The epoch that `solution` would give, were it the first candidate. `None` if it solves nothing.
    pub fn epoch_given_by(&self, solution: &Solution) -> Option<Epoch> {
        let known = self.read();
        let puzzle = known.puzzle.filter(|puzzle| puzzle.is_solved_by(solution))?;
        let (snapshot_end, validators) = known.next_stake.clone()?;
        let beacon = Some(puzzle.beacon(solution));
        Some(Epoch { number: puzzle.epoch + 1, beacon, is_reused: false, snapshot_end, roll: validators })
    }

    /// The holder of seat 0. `None` if the slot's epoch is not known.
    pub fn proposer(&self, slot: Slot) -> Option<ValidatorId> {
        self.epoch_at(slot).0?.seats(slot, 1).pop()
    }

    pub(super) fn replace(&self, known: Known) {
        // The old epochs may be large, so they are freed after the lock is.
        let _old = std::mem::replace(&mut *self.known.write().unwrap_or_else(PoisonError::into_inner), known);
    }

    fn read(&self) -> RwLockReadGuard<'_, Known> {
        self.known.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn nearest(&self, slot: Slot) -> Option<Epoch> {
        let known = self.read();
        let number = known.config_at(slot).unwrap_or(self.config).epoch_of(slot);
        known.epochs.values().min_by_key(|epoch| epoch.number.abs_diff(number)).cloned()
    }
}

impl Known {
    fn config_at(&self, slot: Slot) -> Option<EpochConfig> {
        Some(self.timeline.as_ref()?.era_of(slot).config)
    }
}

impl Epoch {
    /// The committee of one of its slots.
    pub fn committee(&self, slot: Slot, config: &EpochConfig) -> Committee {
        let validator_set = &self.roll.electorate;
        let voters = match (config.membership, self.seed(b"voters", slot)) {
            (Membership::Open(rules), Some(seed)) if validator_set.len() > MAX_VOTERS.into() => {
                let drawn = |threshold: u32| {
                    Voters::equal(
                        validator_set.draw(&seed).take(MAX_VOTERS.into()),
                        threshold.saturating_sub(1),
                    )
                };
                rules.drawn_vote_threshold.map(drawn).unwrap_or_default()
            }
            _ => Voters::new(
                validator_set.validators().map(|id| (id, validator_set.weight(id))),
                validator_set.tolerated(),
            ),
        };
        let seats = self.seats(slot, self.params(config).seats());
        Committee::new(config.genesis_hash, slot, seats, validator_set.keys().clone()).with_voters(voters)
    }

    /// With `fixed` validators, the number of seats follows the members and `faulty`.
    pub fn params(&self, config: &EpochConfig) -> Params {
        match config.membership {
            Membership::Fixed => config.params.with_seats(self.roll.electorate.seats()),
            Membership::Open(_) => config.params,
        }
    }

    /// The holders of a slot's first `count` seats.
    pub fn seats(&self, slot: Slot, count: u16) -> Vec<ValidatorId> {
        match self.seed(b"seats", slot) {
            Some(seed) => self.roll.electorate.draw(&seed).take(count.into()).collect(),
            None => self.roll.electorate.in_turn(slot.0).take(count.into()).collect(),
        }
    }

    fn seed(&self, purpose: &[u8], slot: Slot) -> Option<Hash> {
        Some(Hash::of(&[b"bcube/draw", &self.beacon?.0, &slot.0.to_le_bytes(), purpose]))
    }
}

impl CommitteeProvider for EpochCommittees {
    fn committee(&self, slot: Slot) -> Option<Arc<Committee>> {
        let (epoch, config) = self.epoch_at(slot);
        Some(Arc::new(epoch?.committee(slot, &config)))
    }

    fn electorate(&self, slot: Slot) -> Option<Arc<ValidatorSet>> {
        Some(self.epoch_at(slot).0?.roll.electorate)
    }

    fn latest_electorate(&self) -> Option<Arc<ValidatorSet>> {
        Some(self.nearest(Slot::NEVER)?.roll.electorate)
    }

    fn identity(&self, slot: Slot) -> Option<Identity> {
        self.nearest(slot)?.roll.identity
    }

    fn has_beacon(&self) -> bool {
        self.config.membership != Membership::Fixed
    }

    fn timeline(&self) -> Option<Timeline> {
        self.read().timeline.clone()
    }

    fn term(&self, slot: Slot) -> Term {
        let (epoch, config) = self.epoch_at(slot);
        Term {
            end: config.slots_of(config.epoch_of(slot)).end,
            outlasts_skips: self.read().steady_from == Some(slot),
            seats: epoch.map(|epoch| epoch.params(&config).seats()),
        }
    }
}
