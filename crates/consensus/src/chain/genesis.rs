//! What all nodes of one chain agree on, and the committees that follow from it.

use std::sync::Arc;

use super::{CommitteeProvider, EngineConfig, Schedule, ValidatorSet};
use crate::crypto::{Verifier, bls};
use crate::{Committee, Hash, Params, Slot, ValidatorId, Voters};

/// The consensus part of a genesis file with `fixed` validators.
#[derive(Clone, Debug)]
pub struct ConsensusGenesis {
    /// The hash of the genesis file. Every signature covers it, so none counts on another network.
    pub genesis_hash: Hash,
    /// Its committee has `faulty + 1` seats, so that one is honest.
    pub params: Params,
    /// When each slot starts, and how long a round is.
    pub schedule: Schedule,
    /// How many validators may fail.
    pub faulty: u32,
    /// How many other validators a node must hear from in each round, and that must reach each of its results.
    pub require_online: u32,
    /// How long a node stays out after it was out of touch.
    pub connect_bound_rounds: u32,
    /// In the order of the validators; each came with a proof of possession.
    pub keys: Vec<bls::PublicKey>,
}

impl ConsensusGenesis {
    /// `None` if the key is no validator's.
    pub fn validator_with(&self, key: &bls::PublicKey) -> Option<ValidatorId> {
        self.keys.iter().position(|known| known == key).map(|index| ValidatorId(index as u32))
    }

    /// Validators propose in the order of `keys`, from the first in slot 0.
    pub fn proposer(&self, slot: Slot) -> ValidatorId {
        in_turn(slot, 0, self.keys.len() as u32)
    }

    /// The state machines' view of this chain, with `require_online` capped at the other validators, and no trust
    /// period.
    pub fn setup(&self) -> EngineConfig {
        EngineConfig {
            genesis_hash: self.genesis_hash,
            params: self.params,
            schedule: self.schedule,
            require_online: self.require_online.min((self.keys.len() as u32).saturating_sub(1)),
            connect_bound_rounds: self.connect_bound_rounds,
            trust_period_ms: None,
            roster: Arc::new(self.roster()),
        }
    }

    /// Committees that rotate through `keys`, for ever.
    pub fn roster(&self) -> Rotation {
        Rotation {
            genesis_hash: self.genesis_hash,
            validators: self.keys.len() as u32,
            seats: self.params.seats(),
            keys: Arc::new(bls::Keys(self.keys.clone())),
        }
    }
}

/// Fixed validators, who propose in turn. The next in line fill the other seats. All vote,
/// and a certificate needs as many votes as there are seats: one more than may fail.
#[derive(Clone)]
pub struct Rotation {
    /// The hash of the genesis file. Every signature covers it, so none counts on another network.
    pub genesis_hash: Hash,
    /// How many there are. Their ids run from 0.
    pub validators: u32,
    /// The size of each committee: `faulty + 1`.
    pub seats: u16,
    /// The validators' public keys, by id.
    pub keys: Arc<dyn Verifier>,
}

impl CommitteeProvider for Rotation {
    fn committee(&self, slot: Slot) -> Option<Arc<Committee>> {
        let seats = (0..self.seats).map(|seat| in_turn(slot, seat, self.validators)).collect();
        let voters =
            Voters::equal((0..self.validators).map(ValidatorId), u32::from(self.seats.saturating_sub(1)));
        Some(Arc::new(Committee::new(self.genesis_hash, slot, seats, self.keys.clone()).with_voters(voters)))
    }

    fn electorate(&self, _: Slot) -> Option<Arc<ValidatorSet>> {
        Some(Arc::new(ValidatorSet::equal(
            self.validators,
            self.seats.saturating_sub(1).into(),
            self.keys.clone(),
        )))
    }
}

fn in_turn(slot: Slot, seat: u16, validators: u32) -> ValidatorId {
    let validators = u64::from(validators.max(1));
    ValidatorId(((slot.0 % validators + u64::from(seat)) % validators) as u32)
}
