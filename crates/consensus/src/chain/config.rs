//! Who the validators are, as the state machines see it.

use std::sync::Arc;

use super::epochs::{EpochConfig, Membership};
use super::{Era, Schedule, Timeline, ValidatorSet};
use crate::{Committee, Hash, Identity, Params, Slot};

/// Says who sits in each slot.
pub trait CommitteeProvider: Send + Sync {
    /// `None` if it is not known, or not yet.
    fn committee(&self, slot: Slot) -> Option<Arc<Committee>>;

    /// All the validators at that slot, if they are known.
    fn electorate(&self, _slot: Slot) -> Option<Arc<ValidatorSet>> {
        None
    }

    /// The latest validators that are known.
    fn latest_electorate(&self) -> Option<Arc<ValidatorSet>> {
        self.electorate(Slot(0))
    }

    /// Where keys can change: who this node is at that slot, or at the nearest that is known.
    fn identity(&self, _slot: Slot) -> Option<Identity> {
        None
    }

    /// Whether committees are drawn from a beacon.
    fn has_beacon(&self) -> bool {
        false
    }

    /// Where settings can change: the chain's eras, as far as they are known. It overrides the [`EngineConfig`], and
    /// must have a slot's era no later than [`Self::committee`] has its committee.
    fn timeline(&self) -> Option<Timeline> {
        None
    }

    /// How long that slot's validators stay as they are. By default, for ever.
    fn term(&self, _slot: Slot) -> Term {
        Term { end: Slot::NEVER, outlasts_skips: false, seats: None }
    }
}

/// How long the validators at some slot stay as they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Term {
    /// The first slot that may have other validators.
    pub end: Slot,
    /// They stay past `end` for as long as every slot from that one on is skipped.
    pub outlasts_skips: bool,
    /// The size of their committees, where it may differ from that in [`EngineConfig::params`].
    pub seats: Option<u16>,
}

/// All that a node's state machines know of its network.
#[derive(Clone)]
pub struct EngineConfig {
    /// The hash of the genesis file. Every signature covers it, so none counts on another network.
    pub genesis_hash: Hash,
    /// The rules within a slot. [`Term::seats`] overrides the committee's size.
    pub params: Params,
    /// When each slot starts, and how long a round is.
    pub schedule: Schedule,
    /// How many other validators a node must hear from in each round, and that must reach each of its results.
    pub require_online: u32,
    /// How long a node stays out after it was out of touch.
    pub connect_bound_rounds: u32,
    /// On older slots a checkpoint does not outweigh dissent: its signers' keys may since have leaked.
    pub trust_period_ms: Option<u64>,
    /// Gives each slot's committee and validators.
    pub roster: Arc<dyn CommitteeProvider>,
}

impl EngineConfig {
    /// The provider's, or else one era with these values.
    pub fn timeline(&self) -> Timeline {
        self.roster.timeline().unwrap_or_else(|| {
            let &EngineConfig { genesis_hash, params, schedule, .. } = self;
            let config = EpochConfig {
                genesis_hash,
                params,
                schedule,
                epoch_slots: u64::MAX,
                membership: Membership::Fixed,
            };
            Timeline::new(Era::new(config, self.require_online, self.connect_bound_rounds))
        })
    }

    /// With the values of that era.
    pub(super) fn during(&self, era: &Era) -> EngineConfig {
        let &Era { config: EpochConfig { params, schedule, .. }, require_online, connect_bound_rounds } = era;
        EngineConfig { params, schedule, require_online, connect_bound_rounds, ..self.clone() }
    }

    /// Whether attackers may be able to leave every honest validator without a result. In an overlay, an honest
    /// one is sure of only one honest neighbour.
    pub(super) fn can_starve(&self, validators: &ValidatorSet) -> bool {
        validators.are_all_seated()
            || validators.can_be_starved(self.require_online)
            || (self.params.diameter() > 1 && self.require_online > 1)
    }

    /// `R`, for that slot's committee.
    pub(super) fn steps(&self, slot: Slot) -> u32 {
        self.params.with_seats(self.roster.term(slot).seats.unwrap_or(self.params.seats()).into()).steps()
    }
}
