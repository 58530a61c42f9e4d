//! The system contract that lists the validators. Its code is native, and its state is ordinary storage.

mod contract;
mod entry;
mod host_port;
mod members;
mod proposals;
mod storage;

use std::fmt::Debug;
use std::sync::Arc;

use alloy_primitives::map::B256Map;
use alloy_primitives::{Address, Bytes, U256, address};

pub use abi::IValidators;
pub(crate) use contract::Contract;
pub use host_port::{HostPort, InvalidHostPort};
use storage::Unmetered;
pub(crate) use storage::{Host, Stop, StoredState};

use crate::{GenesisAccount, LedgerError};

#[allow(missing_docs, reason = "generated from the Solidity interface")]
mod abi {
    alloy_sol_types::sol!(
        #![sol(all_derives)]
        "../../contracts/IValidators.sol"
    );
}

/// The address of the validator contract.
pub const REGISTRY_ADDRESS: Address = address!("0x0000000000000000000000000000000000003333");
/// Solidity refuses to call an account without code. This never runs.
const STUB_CODE: &[u8] = &[0xfe];

/// What the genesis file fixes for the contract.
#[derive(Clone, Debug)]
pub struct RegistryConfig {
    /// How validators join and leave.
    pub membership: Membership,
    /// They get the ids from 0 on. Their proofs and peer ids are taken as checked.
    pub validators: Vec<ValidatorEntry>,
    /// The checks that need consensus's cryptography or timetable.
    pub rules: Arc<dyn ConsensusRules>,
}

/// Who may be a validator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Membership {
    /// Members change by approval. `faulty` is the first value, and changes too.
    Fixed {
        /// How many members may fail, at genesis.
        faulty: u32,
    },
    /// Any account that holds `minimum_stake` wei may register.
    Open {
        /// In wei, and at least 1. A validator whose balance falls below it is left out.
        minimum_stake: U256,
    },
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

/// What the contract lists for one validator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValidatorEntry {
    /// 1 to 64 printable characters. No two validators have the same, in any ASCII letter case.
    pub name: String,
    /// The account that acts for it in the contract. Its balance is the stake.
    pub owner: Address,
    /// The compressed public key that checks its consensus signatures.
    pub bls_key: [u8; 48],
    /// `None` with open membership.
    pub endpoint: Option<Endpoint>,
}

/// How to reach a `fixed` validator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    /// The libp2p id that its connections must prove.
    pub peer_id: String,
    /// Where the others dial it.
    pub address: HostPort,
}

/// A validator, as the state after some block has it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Validator {
    /// Never given to another.
    pub id: u32,
    /// Its name, owner, key and endpoint.
    pub entry: ValidatorEntry,
    /// The owner's balance in wei.
    pub stake: U256,
}

/// The contract's list after some block.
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

    pub(crate) fn minimum_stake(&self) -> Option<U256> {
        match self.membership {
            Membership::Fixed { .. } => None,
            Membership::Open { minimum_stake } => Some(minimum_stake),
        }
    }

    fn is_open(&self) -> bool {
        self.minimum_stake().is_some()
    }
}

/// The words of storage that change when these validators are removed. The last one always stays.
pub(crate) fn removal_words(state: &dyn StoredState, ids: &[u32]) -> Result<B256Map<U256>, LedgerError> {
    let mut host = Unmetered::over(Some(state));
    for &id in ids {
        match members::remove(&mut host, id, true) {
            Ok(()) | Err(Stop::Refused(_)) => {}
            Err(stop) => return Err(stop.into()),
        }
    }
    Ok(host.written)
}

/// The validators in `state` whose owners hold at least `minimum_stake` wei.
pub(crate) fn validators(
    state: &dyn StoredState,
    minimum_stake: U256,
) -> Result<RegisteredValidators, LedgerError> {
    let host = &mut Unmetered::over(Some(state));
    let head = members::head(host)?;
    let mut validators = Vec::new();
    for position in 0..head.validators {
        let (id, entry) = members::at(host, position)?;
        let stake = host.balance(entry.owner)?;
        if stake >= minimum_stake {
            validators.push(Validator { id, entry: entry::parse_stored(entry)?, stake });
        }
    }
    validators.sort_unstable_by_key(|validator| validator.id);
    Ok(RegisteredValidators { faulty: head.faulty, validators })
}

/// A count that rises whenever a validator is added or removed, or `faulty` is set.
pub(crate) fn generation(state: &dyn StoredState) -> Result<u64, LedgerError> {
    Ok(members::head(&mut Unmetered::over(Some(state)))?.generation)
}
