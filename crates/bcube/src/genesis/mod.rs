//! The genesis file: all that the nodes of one chain must agree on.

pub mod alloc;
pub mod bandwidth;
mod file;
mod hash;
pub mod open;
pub mod ranges;
mod rules;
mod seats;
mod validator;

use std::sync::Arc;

use bcube_consensus::chain::epochs::{self, EpochConfig};
use bcube_consensus::chain::{ConsensusGenesis, Schedule};
use bcube_consensus::{Hash, Params, ValidatorId};
use bcube_ledger::{ChainConfig, Membership, RegistryConfig};

use crate::input::quantity::Bandwidth;
use crate::input::{BadInput, Faulty, quoted};
pub use alloc::Alloc;
pub use open::{Open, Share};
pub use seats::Headcount;
pub use validator::{Validator, parse_name};

pub const DEFAULT_CONNECT_BOUND_ROUNDS: u32 = 4;
pub const DEFAULT_BASE_FEE_WEI: u64 = 1_000_000_000;
/// Each kind of validators, and whether it is the open one.
pub const MEMBERSHIPS: [(&str, bool); 2] = [("fixed", false), ("open", true)];
const FORK: &str = "osaka";

/// One node's work. It checks an aggregate for each seat on two roots and a seal, or on a root, a seal and a
/// certificate. Only an attack that makes it do both costs more.
pub fn signature_micros_per_slot(seats: u64) -> u64 {
    const CHECK_MICROS: u64 = 2600;
    3 * seats * CHECK_MICROS
}

/// The value of `--require-online` for a new chain.
pub fn require_online_from_flag(given: Option<u32>, members: usize) -> Result<u32, BadInput> {
    let others = members.saturating_sub(1) as u32;
    match given.unwrap_or(others.min(1)) {
        count if count <= others => Ok(count),
        _ => Err(BadInput::new(
            "--require-online",
            format!("each member has {others} others; give at most that"),
        )),
    }
}

/// Its values are within `ranges`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Genesis {
    pub chain_id: u64,
    pub schedule: Schedule,
    /// With `fixed` validators, it has `faulty + 1` seats. A committee may have more: see `first_params`.
    pub params: Params,
    pub bandwidth: Bandwidth,
    pub validators: Vec<Validator>,
    /// `None` with `fixed` validators.
    pub open: Option<Open>,
    pub require_online: u32,
    pub connect_bound_rounds: u32,
    pub epoch_slots: u64,
    pub gas_limit: u64,
    pub base_fee: u64,
    pub min_gas_charge_percent: u8,
    pub allow_unprotected_transactions: bool,
    pub alloc: Alloc,
}

impl Genesis {
    /// How many of the first validators may fail; if they are `open`, given equal stakes.
    pub fn faulty(&self) -> u32 {
        match self.open {
            None => u32::from(self.params.seats()) - 1,
            Some(open) => Faulty::Share(open.faulty.to_f64()).of(self.validators.len()) as u32,
        }
    }

    pub fn membership(&self) -> &'static str {
        MEMBERSHIPS[usize::from(self.open.is_some())].0
    }

    pub fn charter(&self) -> EpochConfig {
        let &Self { params, schedule, epoch_slots, open, .. } = self;
        let membership = open.map_or(epochs::Membership::Fixed, |open| epochs::Membership::Open(open.rules));
        EpochConfig { genesis_hash: Hash(self.hash().0), params, schedule, epoch_slots, membership }
    }

    pub fn validator_named(&self, name: &str) -> Result<ValidatorId, String> {
        let names: Vec<&str> = self.validators.iter().map(|validator| validator.name.as_str()).collect();
        let found = (0..).zip(&names).find_map(|(id, known)| (*known == name).then_some(ValidatorId(id)));
        found.ok_or_else(|| format!("{} is no validator; they are {}", quoted(name), names.join(", ")))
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
            rules: Arc::new(rules::Rules::of(&self)),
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
pub mod tests;
