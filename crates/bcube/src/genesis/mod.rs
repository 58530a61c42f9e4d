//! The genesis file: all that the nodes of one chain must agree on.

pub mod alloc;
pub mod bandwidth;
mod file;
mod hash;
pub mod ranges;
mod rules;
mod validator;

use std::sync::Arc;

use bcube_consensus::chain::{Network, Schedule};
use bcube_consensus::{Hash, Params, ValidatorId};
use bcube_ledger::{ChainConfig, Membership, RegistryConfig};

use crate::input::quantity::Bandwidth;
use crate::input::quoted;
pub use alloc::Alloc;
pub use validator::{Validator, parse_name};

pub const DEFAULT_CONNECT_BOUND_ROUNDS: u32 = 4;
const MEMBERSHIP: &str = "fixed";
const FORK: &str = "osaka";

/// Its values are within `ranges`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Genesis {
    pub chain_id: u64,
    pub schedule: Schedule,
    /// Its committee has `faulty + 1` seats.
    pub params: Params,
    pub bandwidth: Bandwidth,
    pub validators: Vec<Validator>,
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
    pub fn faulty(&self) -> u32 {
        u32::from(self.params.seats()) - 1
    }

    pub fn validator_named(&self, name: &str) -> Result<ValidatorId, String> {
        let names: Vec<&str> = self.validators.iter().map(|validator| validator.name.as_str()).collect();
        let found = (0..).zip(&names).find_map(|(id, known)| (*known == name).then_some(ValidatorId(id)));
        found.ok_or_else(|| format!("{} is no validator; they are {}", quoted(name), names.join(", ")))
    }

    /// Splits it into what consensus needs and what the ledger needs.
    pub fn into_parts(self) -> (Network, ChainConfig) {
        let hash = self.hash();
        let network = Network {
            genesis_hash: Hash(hash.0),
            params: self.params,
            schedule: self.schedule,
            faulty: self.faulty(),
            require_online: self.require_online,
            connect_bound_rounds: self.connect_bound_rounds,
            keys: self.validators.iter().map(|validator| validator.bls_key).collect(),
        };
        let registry = RegistryConfig {
            membership: Membership::Fixed { faulty: self.faulty() },
            validators: self.validators.iter().map(Validator::to_entry).collect(),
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
pub mod tests;
