//! The one home of a running chain's settings.

use std::sync::Arc;

use bcube_consensus::chain::epochs::{EpochConfig, Membership, OpenRules};
use bcube_consensus::chain::{CommitteeProvider, ConsensusGenesis, EngineConfig, Schedule};
use bcube_consensus::{Hash, Params, Slot, Time};

/// A genesis file with `fixed` validators names none, so they get the default of `open` ones.
const FIXED_TRUST_PERIOD_MS: u64 = 14 * 86_400_000;

/// What the nodes of one chain agree on, in the form that a running node reads it.
///
/// Whatever an upgrade could change is in [`ChainSettings`], which is looked up by slot. No chain changes its
/// settings yet, so every slot has those of the genesis file.
#[derive(Clone, Debug)]
pub struct ChainSpec {
    epochs: EpochConfig,
    open: Option<OpenSpec>,
    settings: ChainSettings,
}

/// The settings that are in force in a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChainSettings {
    /// The protocol, and the size of a block and its fragments. An epoch's committees may have more seats.
    pub params: Params,
    /// The time within which a message between honest neighbours arrives.
    pub round_ms: u64,
    /// The time from one slot's start to the next one's.
    pub slot_ms: u64,
    /// What each node may upload.
    pub bandwidth_bits_per_second: u64,
    /// How many other validators a node must hear from in each round, and that must reach each of its results.
    pub require_online: u32,
    /// How long a node stays out after it was out of touch.
    pub connect_bound_rounds: u32,
}

/// What a chain with `open` validators adds.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct OpenSpec {
    /// Those of the beacon and of drawn votes.
    pub rules: OpenRules,
    /// The share of the stake that may fail.
    pub faulty_millionths: u32,
    /// Checkpoints on older slots count for nothing.
    pub trust_period_ms: u64,
}

impl OpenSpec {
    /// Takes each field.
    pub fn new(rules: OpenRules, faulty_millionths: u32, trust_period_ms: u64) -> Self {
        Self { rules, faulty_millionths, trust_period_ms }
    }
}

impl ChainSpec {
    /// `open` is `None` with `fixed` validators.
    pub fn new(
        genesis: &ConsensusGenesis,
        epoch_slots: u64,
        bandwidth_bits_per_second: u64,
        open: Option<OpenSpec>,
    ) -> Self {
        let &ConsensusGenesis {
            genesis_hash, params, schedule, require_online, connect_bound_rounds, ..
        } = genesis;
        let membership = open.map_or(Membership::Fixed, |open| Membership::Open(open.rules));
        let settings = ChainSettings {
            params,
            round_ms: schedule.round_ms(),
            slot_ms: schedule.slot_ms(),
            bandwidth_bits_per_second,
            require_online,
            connect_bound_rounds,
        };
        Self {
            epochs: EpochConfig { genesis_hash, params, schedule, epoch_slots, membership },
            open,
            settings,
        }
    }

    /// The settings of that slot.
    pub fn settings_at(&self, _slot: Slot) -> &ChainSettings {
        &self.settings
    }

    /// The settings of the last slot that has started by `time`, or of slot 0.
    pub fn settings_at_time(&self, time: Time) -> &ChainSettings {
        self.settings_at(self.schedule().latest_slot(time).unwrap_or_default())
    }

    /// Every signature covers it, so none counts on another chain.
    pub fn genesis_hash(&self) -> Hash {
        self.epochs.genesis_hash
    }

    /// When each slot starts, and takes its steps.
    pub fn schedule(&self) -> &Schedule {
        &self.epochs.schedule
    }

    /// Which slots make each epoch, and which of those make its beacon.
    pub fn epochs(&self) -> &EpochConfig {
        &self.epochs
    }

    /// `None` with `fixed` validators.
    pub fn open(&self) -> Option<&OpenSpec> {
        self.open.as_ref()
    }

    /// On slots older than this, old keys may have leaked, so a checkpoint does not outweigh dissent.
    pub fn trust_period_ms(&self) -> u64 {
        self.open.map_or(FIXED_TRUST_PERIOD_MS, |open| open.trust_period_ms)
    }

    /// Whether every validator is a neighbour of every other.
    pub fn is_full_mesh(&self) -> bool {
        self.open.is_none() && self.settings.params.diameter() == 1
    }

    /// What a node's engine and syncer run with.
    pub fn engine_config(&self, committees: Arc<dyn CommitteeProvider>) -> EngineConfig {
        let ChainSettings { params, require_online, connect_bound_rounds, .. } = self.settings;
        EngineConfig {
            genesis_hash: self.genesis_hash(),
            params,
            schedule: *self.schedule(),
            require_online,
            connect_bound_rounds,
            trust_period_ms: Some(self.trust_period_ms()),
            roster: committees,
        }
    }
}
