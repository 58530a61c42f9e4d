//! The system contract that lists the validators. Its code is native, and its state is ordinary storage.

mod admissions;
mod contract;
mod entry;
mod frame;
mod host_port;
mod members;
mod proposals;
mod storage;

use std::fmt::Debug;
use std::sync::Arc;

use alloy_primitives::map::B256Map;
use alloy_primitives::{Address, Bytes, U256, address};

pub use abi::IValidators;
pub(crate) use frame::Precompiles;
use storage::{Host, Stop, Unmetered};

use crate::store::State;
use crate::{GenesisAccount, LedgerError, Snapshot};
pub use host_port::{HostPort, InvalidHostPort};

mod abi {
    alloy_sol_types::sol!(
        #![sol(all_derives)]
        "../../contracts/IValidators.sol"
    );
}

pub const REGISTRY_ADDRESS: Address = address!("0x0000000000000000000000000000000000003333");
/// Solidity refuses to call an account without code. This never runs.
const STUB_CODE: &[u8] = &[0xfe];

/// What the genesis file fixes for the contract.
#[derive(Clone, Debug)]
pub struct RegistryConfig {
    pub membership: Membership,
    /// They get the ids from 0 on. Their proofs and peer ids are taken as checked.
    pub validators: Vec<ValidatorEntry>,
    pub rules: Arc<dyn ConsensusRules>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Membership {
    /// Members change by approval. `faulty` is the first value, and changes too.
    Fixed { faulty: u32 },
    /// Any account that holds `minimum_stake` wei may register.
    Open { minimum_stake: U256 },
}

/// What the contract must ask of consensus. Blocks depend on the answers, so every node must give the same.
pub trait ConsensusRules: Debug + Send + Sync {
    /// Whether `key` is valid, and `proof` shows that `owner` holds it on this chain.
    fn proves_possession(&self, key: &[u8; 48], owner: Address, proof: &[u8; 96]) -> bool;

    /// Whether this is a peer id, in the one spelling that it has.
    fn is_peer_id(&self, text: &str) -> bool;

    /// Why the chain cannot run with so many fixed members, if it cannot.
    fn check_size(&self, members: u32, faulty: u32) -> Result<(), String>;

    /// The first epoch that can take its validators from a state that includes `slot`.
    fn first_epoch_after(&self, slot: u64) -> u64;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValidatorEntry {
    pub name: String,
    pub owner: Address,
    pub bls_key: [u8; 48],
    /// `None` with open membership.
    pub endpoint: Option<Endpoint>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub peer_id: String,
    pub address: HostPort,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Validator {
    /// Never given to another.
    pub id: u32,
    pub entry: ValidatorEntry,
    /// The owner's balance in wei.
    pub stake: U256,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegisteredValidators {
    /// 0 with open membership.
    pub faulty: u32,
    /// In the order of their ids.
    pub validators: Vec<Validator>,
}

impl RegistryConfig {
    /// The contract's account in block 0.
    pub(crate) fn genesis_account(&self) -> Result<GenesisAccount, LedgerError> {
        let mut host = Unmetered::over(None);
        self.seed(&mut host).map_err(|stop| LedgerError::Config(format!("validators: {stop}")))?;
        let storage = host.written.into_iter().collect();
        Ok(GenesisAccount { nonce: 1, code: Bytes::from_static(STUB_CODE), storage, balance: U256::ZERO })
    }

    fn seed(&self, host: &mut Unmetered<'_>) -> Result<(), Stop> {
        if self.minimum_stake().is_some_and(|minimum| minimum.is_zero()) {
            return Err(Stop::refused("the minimum stake is 0; give at least 1 wei"));
        }
        for entry in &self.validators {
            if entry.endpoint.is_some() == self.is_open() {
                return Err(Stop::refused(
                    "fixed validators need a peer id and an address, and open ones have none",
                ));
            }
            let entry = entry.into();
            entry::check_name(&entry)?;
            members::check_vacant(host, &entry)?;
            members::add(host, &entry)?;
        }
        if let Membership::Fixed { faulty } = self.membership {
            proposals::check_faulty(members::head(host)?.validators, faulty)?;
            members::set_faulty(host, faulty)?;
        }
        Ok(())
    }

    /// The words of storage that change when these validators are removed. The last one always stays.
    pub(crate) fn strike(state: &State, ids: &[u32]) -> Result<B256Map<U256>, LedgerError> {
        let mut host = Unmetered::over(Some(state));
        for &id in ids {
            match members::remove(&mut host, id, true) {
                Ok(()) | Err(Stop::Refused(_)) => {}
                Err(stop) => return Err(stop.into()),
            }
        }
        Ok(host.written)
    }

    fn minimum_stake(&self) -> Option<U256> {
        match self.membership {
            Membership::Fixed { .. } => None,
            Membership::Open { minimum_stake } => Some(minimum_stake),
        }
    }

    fn is_open(&self) -> bool {
        self.minimum_stake().is_some()
    }
}

impl Snapshot {
    /// The validators as the slots before `before_slot` left them, without those under the minimum stake.
    /// `None` until those slots have been applied.
    pub fn validators(&self, before_slot: u64) -> Result<Option<RegisteredValidators>, LedgerError> {
        let Some(header) = self.last_block_before(before_slot)? else { return Ok(None) };
        let minimum = self.config().registry.as_ref().and_then(RegistryConfig::minimum_stake);
        let state = self.state(header.number)?;
        let host = &mut Unmetered::over(Some(&state));
        let head = members::head(host)?;
        let mut validators = Vec::new();
        for position in 0..head.validators {
            let (id, entry) = members::at(host, position)?;
            let stake = host.balance(entry.owner)?;
            if stake >= minimum.unwrap_or_default() {
                validators.push(Validator { id, entry: entry::parse_stored(entry)?, stake });
            }
        }
        validators.sort_unstable_by_key(|validator| validator.id);
        Ok(Some(RegisteredValidators { faulty: head.faulty, validators }))
    }

    /// How often the slots before `before_slot` added a validator, removed one or set `faulty`. `None` until those
    /// slots have been applied.
    pub fn validator_changes(&self, before_slot: u64) -> Result<Option<u64>, LedgerError> {
        let Some(header) = self.last_block_before(before_slot)? else { return Ok(None) };
        let generation = |block| -> Result<u64, LedgerError> {
            Ok(members::head(&mut Unmetered::over(Some(&self.state(block)?)))?.generation)
        };
        Ok(Some(generation(header.number)?.saturating_sub(generation(0)?)))
    }
}
