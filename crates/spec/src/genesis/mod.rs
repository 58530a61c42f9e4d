//! The genesis file: all that the nodes of one chain must agree on.

pub mod alloc;
pub mod bandwidth;
pub mod bonds;
mod dump;
mod file;
mod hash;
pub mod open;
pub mod ranges;
mod rules;
mod seats;
mod tenure;
mod upgrade_rules;
mod validator;

use std::sync::Arc;

use bcube_consensus::chain::epochs::{self, EpochConfig, least_epoch_slots};
use bcube_consensus::chain::{ConsensusGenesis, Schedule};
use bcube_consensus::{Hash, Params, ParamsError, ValidatorId};
use bcube_ledger::{ChainConfig, LATEST_REVISION, Membership, RegistryConfig, Setting, Settings};

use crate::chain_spec::{ChainSpec, OpenSpec, params_with, schedule_with};
use crate::input::quantity::Bandwidth;
use crate::input::{Faulty, quoted};
pub use alloc::Alloc;
use bandwidth::Upload;
pub use open::{Open, Share};
pub use seats::Headcount;
pub use upgrade_rules::BLOCK_RECORD_BYTES;
pub use validator::{Validator, parse_name};

const DEFAULT_CONNECT_BOUND_ROUNDS: u32 = 4;
const DEFAULT_BASE_FEE_WEI: u64 = 1_000_000_000;
const DEFAULT_GAS_LIMIT: u64 = 30_000_000;
/// Each kind of validators, and whether it is the open one.
pub const MEMBERSHIPS: [(&str, bool); 2] = [("fixed", false), ("open", true)];
const FORK: &str = "osaka";
/// The settings that a file of revision 1 does not have.
const ADDED_SETTINGS: [Setting; 12] = [
    Setting::Revision,
    Setting::BaseFeeRule,
    Setting::MaxCodeSize,
    Setting::EmptyBlocks,
    Setting::Permissions,
    Setting::AbsencePeriod,
    Setting::EjectOnEvidence,
    Setting::Stake,
    Setting::RewardRate,
    Setting::SlashPercent,
    Setting::ChurnPercent,
    Setting::SkippedTurns,
];

/// The values of a genesis file. Those that were read from a file are within [`ranges`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Genesis {
    /// The id that transactions are signed for.
    pub chain_id: u64,
    /// When the chain starts, and how long rounds and slots are.
    pub schedule: Schedule,
    /// With `fixed` validators, it has `faulty + 1` seats. A committee may have more: see `first_params`.
    pub params: Params,
    /// The upload that each node must have.
    pub bandwidth: Bandwidth,
    /// The first validators, in the order of their ids.
    pub validators: Vec<Validator>,
    /// `None` with `fixed` validators.
    pub open: Option<Open>,
    /// How many other validators must reach a result before a node confirms it.
    pub require_online: u32,
    /// The rounds for which a node still counts as out of touch after it was.
    pub connect_bound_rounds: u32,
    /// The slots in an epoch, during which the validators stay the same.
    pub epoch_slots: u64,
    /// The most that the gas limits of a block's transactions may sum to.
    pub gas_limit: u64,
    /// In wei for each gas.
    pub base_fee: u64,
    /// The least share of its gas limit that a transaction pays for.
    pub min_gas_charge_percent: u8,
    /// Whether legacy transactions without a chain id are valid.
    pub allow_unprotected_transactions: bool,
    /// The accounts of block 0.
    pub alloc: Alloc,
    /// Empty unless the chain starts with bonded stake.
    pub bonds: bonds::Bonds,
    /// From revision 2 on: `faulty` keeps its number as members join, though it is all but one of the first.
    pub pins_faulty: bool,
    /// The revision, and the settings that came with revision 2. The fields above stand for the rest, so read it
    /// through [`Genesis::settings`].
    pub added: Settings,
}

impl Genesis {
    /// A chain with these validators, which are `fixed` if `open` is `None`. Set the other fields as needed,
    /// and then call [`Genesis::check`].
    ///
    /// It starts with ample bandwidth, the shortest epochs that `params` allow, a gas limit of 30,000,000, a base
    /// fee of 1 gwei, `require_online` at 1, the latest revision, and no accounts.
    /// With `open` validators, give an owner stake with
    /// [`alloc::fund`], and call [`Genesis::set_difficulty`] once `epoch_slots` is settled.
    pub fn new(
        chain_id: u64,
        schedule: Schedule,
        params: Params,
        validators: Vec<Validator>,
        open: Option<Open>,
    ) -> Self {
        let others = validators.len().saturating_sub(1);
        let upload = Upload::new(&params, &schedule, open.map_or(others, |open| open.degree.into()));
        let (tau, mut added) = (open.map(|open| open.rules.tau), Settings::default());
        added[Setting::Revision] = LATEST_REVISION;
        Self {
            chain_id,
            schedule,
            params,
            bandwidth: upload.ample().unwrap_or(*ranges::BANDWIDTH.end()),
            validators,
            open,
            require_online: others.min(1) as u32,
            connect_bound_rounds: DEFAULT_CONNECT_BOUND_ROUNDS,
            epoch_slots: least_epoch_slots(&params, schedule.round_ms(), schedule.slot_ms(), tau),
            gas_limit: DEFAULT_GAS_LIMIT,
            base_fee: DEFAULT_BASE_FEE_WEI,
            min_gas_charge_percent: if open.is_some() { open::DEFAULT_GAS_CHARGE_PERCENT } else { 0 },
            allow_unprotected_transactions: false,
            alloc: Alloc::new(),
            bonds: bonds::Bonds::new(),
            pins_faulty: false,
            added,
        }
    }

    /// All that an upgrade could change.
    pub fn settings(&self) -> Settings {
        let mut settings = self.added;
        for (setting, value) in [
            (Setting::Round, self.schedule.round_ms()),
            (Setting::SlotInterval, self.schedule.slot_ms()),
            (Setting::BlockSize, self.params.max_block_bytes().into()),
            (Setting::Fragments, self.params.leaves().into()),
            (Setting::Bandwidth, self.bandwidth.0),
            (Setting::EpochSlots, self.epoch_slots),
            (Setting::RequireOnline, self.require_online.into()),
            (Setting::ConnectBound, self.connect_bound_rounds.into()),
            (Setting::GasLimit, self.gas_limit),
            (Setting::BaseFee, self.base_fee),
            (Setting::MinGasChargePercent, self.min_gas_charge_percent.into()),
        ] {
            settings[setting] = value;
        }
        settings
    }

    /// Takes on these settings, each of which is within its range. [`Genesis::check`] says if they fit together.
    pub fn set_settings(&mut self, settings: &Settings) -> Result<(), ParamsError> {
        (self.params, self.schedule) =
            (params_with(&self.params, settings)?, schedule_with(self.schedule.genesis(), settings)?);
        (self.bandwidth, self.epoch_slots) =
            (Bandwidth(settings[Setting::Bandwidth]), settings[Setting::EpochSlots]);
        [self.require_online, self.connect_bound_rounds] = [Setting::RequireOnline, Setting::ConnectBound]
            .map(|it| settings[it].try_into().unwrap_or(u32::MAX));
        (self.gas_limit, self.base_fee) = (settings[Setting::GasLimit], settings[Setting::BaseFee]);
        self.min_gas_charge_percent = settings[Setting::MinGasChargePercent].try_into().unwrap_or(u8::MAX);
        ADDED_SETTINGS.into_iter().for_each(|setting| self.added[setting] = settings[setting]);
        Ok(())
    }

    /// Whether `faulty` grows with the `fixed` members.
    pub fn is_all_but_one(&self) -> bool {
        self.open.is_none()
            && self.faulty() as usize + 1 == self.validators.len()
            && !(self.pins_faulty && self.has_revision_2())
    }

    fn has_revision_2(&self) -> bool {
        self.added[Setting::Revision] >= 2
    }

    /// How many of the first validators may fail; if they are `open`, given equal stakes.
    pub fn faulty(&self) -> u32 {
        match self.open {
            None => u32::from(self.params.seats()) - 1,
            Some(open) => Faulty::Share(open.faulty.to_f64()).of(self.validators.len()) as u32,
        }
    }

    /// `fixed` or `open`.
    pub fn membership(&self) -> &'static str {
        MEMBERSHIPS[usize::from(self.open.is_some())].0
    }

    /// What consensus needs in order to work out each epoch's committees.
    pub fn charter(&self) -> EpochConfig {
        let &Self { params, schedule, epoch_slots, open, .. } = self;
        let membership = open.map_or(epochs::Membership::Fixed, |open| epochs::Membership::Open(open.rules));
        EpochConfig { genesis_hash: Hash(self.hash().0), params, schedule, epoch_slots, membership }
    }

    /// The id of the first validator with this name. The error lists the names.
    pub fn validator_named(&self, name: &str) -> Result<ValidatorId, String> {
        let names: Vec<&str> = self.validators.iter().map(|validator| validator.name.as_str()).collect();
        let found = (0..).zip(&names).find_map(|(id, known)| (*known == name).then_some(ValidatorId(id)));
        found.ok_or_else(|| format!("{} is no validator; they are {}", quoted(name), names.join(", ")))
    }

    /// What a running node reads, and what its ledger opens with.
    pub fn into_spec(self) -> (ChainSpec, ChainConfig) {
        let open = self.open.map(|it| OpenSpec::new(it.rules, it.faulty.millionths, it.trust_period.0));
        let (epoch_slots, (consensus, chain)) = (self.epoch_slots, self.into_parts());
        (ChainSpec::new(&consensus, epoch_slots, open), chain)
    }

    /// Splits it into what consensus needs and what the ledger needs.
    pub fn into_parts(self) -> (ConsensusGenesis, ChainConfig) {
        let hash = self.hash();
        let network = ConsensusGenesis {
            genesis_hash: Hash(hash.0),
            params: self.params,
            schedule: self.schedule,
            faulty: self.faulty(),
            require_online: self.require_online,
            connect_bound_rounds: self.connect_bound_rounds,
            keys: self.validators.iter().map(|validator| validator.bls_key).collect(),
        };
        let entry = |validator: &Validator| {
            let mut entry = validator.to_entry();
            entry.endpoint.take_if(|_| self.open.is_some());
            entry
        };
        let registry = RegistryConfig {
            membership: match self.open {
                None => Membership::Fixed { faulty: self.faulty() },
                Some(Open { minimum_stake, .. }) => Membership::Open { minimum_stake },
            },
            validators: self.validators.iter().map(entry).collect(),
            rules: Arc::new(rules::Rules::of(&self, hash)),
        };
        let chain = ChainConfig {
            chain_id: self.chain_id,
            gas_limit: self.gas_limit,
            base_fee: self.base_fee,
            min_gas_charge_percent: self.min_gas_charge_percent,
            allow_unprotected: self.allow_unprotected_transactions,
            timestamp: self.schedule.genesis().0 / 1000,
            network: hash,
            max_payload_bytes: self.params.max_block_bytes() as usize,
            alloc: self.alloc,
            registry: Some(registry),
        };
        (network, chain)
    }
}

#[cfg(test)]
mod open_tests;
#[cfg(test)]
mod tests;
