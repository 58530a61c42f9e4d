//! The paper's weak proof of work, as a fold over the executed slots.
//!
//! A block's seal serves as both of the paper's fields. In the challenge slots it is the random nonce,
//! which the root commits to. In the candidate slots it is the solution, if the proposer has one.

use std::ops::Range;

use borsh::{BorshDeserialize, BorshSerialize};

use super::{EpochConfig, Membership};
use crate::{Hash, SEAL_BYTES, Slot, ValidatorId};

const VERSION: u8 = 1;
/// The same, after the id of the validator whose turn before the block was skipped.
const VERSION_AFTER_SKIP: u8 = 2;

/// A guess at a [`Puzzle`]. It travels as the seal of a block.
pub type Solution = [u8; SEAL_BYTES];

/// What is solved in one epoch, for the next one's beacon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Puzzle {
    /// The epoch in which it is solved. The beacon is the next one's.
    pub epoch: u64,
    challenge: Hash,
    difficulty: u64,
}

impl Puzzle {
    /// Costs one hash. About one guess in [`OpenRules::difficulty`](super::OpenRules::difficulty) passes.
    pub fn is_solved_by(&self, solution: &Solution) -> bool {
        let hash = blake3::keyed_hash(&self.challenge.0, solution);
        hash.as_bytes()
            .first_chunk()
            .is_some_and(|top| u128::from_be_bytes(*top) <= u128::MAX / u128::from(self.difficulty.max(1)))
    }

    /// The beacon that `solution` would give.
    pub fn beacon(&self, solution: &Solution) -> Hash {
        Hash::of(&[b"bcube/beacon", &self.challenge.0, solution])
    }

    /// The first of these guesses of a miner with this seed that solves it.
    pub fn search(&self, seed: &Hash, attempts: Range<u64>) -> Option<Solution> {
        attempts.map(|attempt| Puzzle::guess(seed, attempt)).find(|guess| self.is_solved_by(guess))
    }

    /// The `attempt`-th guess of a miner with this seed.
    pub fn guess(seed: &Hash, attempt: u64) -> Solution {
        let mut guess = seed.0;
        guess[..8].copy_from_slice(&attempt.to_le_bytes());
        guess
    }
}

/// A beacon, and the stake that it draws from. They only ever change together: stake that moved after
/// a beacon was known could be placed to win seats.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Lot {
    /// The seed from which seats and voters are drawn.
    pub beacon: Hash,
    /// The epoch that first used it.
    pub fresh_in: u64,
    /// The stake is that of the state which the slots before this one made.
    pub snapshot_end: Slot,
}

/// All that the executed slots have decided about epochs. It is stored with each block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Progress {
    /// The first slot that has not been executed. The rest is about its epoch.
    pub(super) next: Slot,
    pub(super) last_block: Option<Slot>,
    pub(super) lot: Lot,
    /// A hash of the challenge slots' roots so far. `None` while all were skipped.
    nonces: Option<Hash>,
    fresh: Option<Lot>,
    /// A restart whose record voids beacons touched this epoch.
    is_void: bool,
}

/// Why stored bytes are no [`Progress`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProgressError {
    /// Their first byte is a version that this release does not read.
    #[error("the epoch record has version {0}, and this release reads none above {VERSION_AFTER_SKIP}")]
    UnknownVersion(u8),
    /// They are empty, cut short or malformed.
    #[error("the epoch record is damaged")]
    Damaged,
}

impl Progress {
    /// Before slot 0. The genesis hash gives the first beacon.
    pub fn start(config: &EpochConfig) -> Progress {
        let lot = Lot {
            beacon: Hash::of(&[b"bcube/beacon", &config.genesis_hash.0]),
            fresh_in: 0,
            snapshot_end: Slot(0),
        };
        Progress { next: Slot(0), last_block: None, lot, nonces: None, fresh: None, is_void: false }
    }

    /// A version byte, and then the fields in Borsh.
    pub fn encode(&self) -> Vec<u8> {
        borsh::to_vec(&(VERSION, self)).unwrap_or_default()
    }

    /// The same for a block that follows a skipped turn of `proposer`.
    pub fn encode_after_skip(&self, proposer: ValidatorId) -> Vec<u8> {
        borsh::to_vec(&(VERSION_AFTER_SKIP, proposer.0, self)).unwrap_or_default()
    }

    /// The validator that [`Progress::encode_after_skip`] was given.
    pub fn skipped_proposer(bytes: &[u8]) -> Option<ValidatorId> {
        Some(ValidatorId(u32::from_le_bytes(*bytes.strip_prefix(&[VERSION_AFTER_SKIP])?.first_chunk()?)))
    }

    /// The inverse of [`Progress::encode`], and of [`Progress::encode_after_skip`].
    pub fn decode(bytes: &[u8]) -> Result<Progress, ProgressError> {
        match bytes {
            [VERSION, rest @ ..] | [VERSION_AFTER_SKIP, _, _, _, _, rest @ ..] => {
                borsh::from_slice(rest).map_err(|_| ProgressError::Damaged)
            }
            [VERSION_AFTER_SKIP, ..] => Err(ProgressError::Damaged),
            [version, ..] => Err(ProgressError::UnknownVersion(*version)),
            [] => Err(ProgressError::Damaged),
        }
    }

    /// A hash of all that a block's header does not show.
    pub fn digest(&self) -> Hash {
        Hash::of(&[b"bcube/progress", &Self { next: Slot(0), last_block: None, ..*self }.encode()])
    }

    /// With the same [digest](Self::digest), as of a block in `slot`.
    pub fn at_block_of(self, slot: Slot) -> Progress {
        Self { next: slot.next(), last_block: Some(slot), ..self }
    }

    /// The first slot that it doesn't cover.
    pub fn next_slot(&self) -> Slot {
        self.next
    }

    /// That of the next slot's epoch.
    pub fn lot(&self) -> Lot {
        self.lot
    }

    /// As [`Progress::skip_to`]. The chain doesn't show why a slot was skipped, so `_by_recovery` has no effect.
    pub fn skip(&mut self, end: Slot, _by_recovery: bool, config: &EpochConfig) {
        self.skip_to(end, config);
    }

    /// The slots up to `end` were skipped. This takes no longer for many epochs than for one.
    pub fn skip_to(&mut self, end: Slot, config: &EpochConfig) {
        if config.epoch_of(end) > config.epoch_of(self.next) {
            let lot = self.fresh.unwrap_or(self.lot);
            *self = Progress { lot, nonces: None, fresh: None, is_void: false, ..*self };
        }
        self.next = self.next.max(end);
    }

    /// The same, for the slots of a restart that release 0.1.0 recorded: no epoch that they touch makes a
    /// beacon. Chains with such a record have drawn their committees by this rule, so it stays for them.
    pub fn skip_by_recovery(&mut self, end: Slot, config: &EpochConfig) {
        if end > self.next {
            self.fresh = None;
            self.skip_to(end, config);
            self.is_void = end != config.slots_of(config.epoch_of(end)).start;
        }
    }

    /// The next slot has this block. `has_stake` says whether the next epoch's own snapshot has any.
    pub(super) fn add_block(&mut self, root: &Hash, seal: &Solution, has_stake: bool, config: &EpochConfig) {
        let (slot, epoch) = (self.next, config.epoch_of(self.next));
        if config.challenge_slots(epoch).contains(&slot) {
            self.nonces =
                Some(Hash::of(&[&self.nonces.unwrap_or_default().0, &slot.0.to_le_bytes(), &root.0]));
        } else if self.fresh.is_none()
            && config.candidate_slots(epoch).contains(&slot)
            && let Some(puzzle) = self.puzzle(config).filter(|puzzle| puzzle.is_solved_by(seal))
        {
            let snapshot_end = if has_stake { config.snapshot_end(epoch + 1) } else { self.lot.snapshot_end };
            self.fresh = Some(Lot { beacon: puzzle.beacon(seal), fresh_in: epoch + 1, snapshot_end });
        }
        self.last_block = Some(slot);
        self.skip_to(slot.next(), config);
    }

    /// `None` until the challenge slots have been executed, and in an epoch that can make no beacon.
    pub(super) fn puzzle(&self, config: &EpochConfig) -> Option<Puzzle> {
        let (Membership::Open(rules), epoch) = (config.membership, config.epoch_of(self.next)) else {
            return None;
        };
        let nonces =
            self.nonces.filter(|_| !self.is_void && self.next >= config.challenge_slots(epoch).end)?;
        let parts: [&[u8]; 5] =
            [b"bcube/challenge", &config.genesis_hash.0, &epoch.to_le_bytes(), &self.lot.beacon.0, &nonces.0];
        Some(Puzzle { epoch, challenge: Hash::of(&parts), difficulty: rules.difficulty })
    }

    /// The following epoch's lot, once no further slot can change it.
    pub(super) fn following_lot(&self, config: &EpochConfig) -> Option<Lot> {
        let is_over = self.is_void || self.next >= config.candidate_slots(config.epoch_of(self.next)).end;
        self.fresh.or(is_over.then_some(self.lot))
    }
}
