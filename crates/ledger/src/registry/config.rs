//! What the genesis file fixes for the contract, and what the contract asks of consensus.

use std::fmt::Debug;
use std::sync::Arc;

use alloy_primitives::{Address, B256, U256};

use super::host_port::HostPort;
use crate::settings::{Settings, Upgrades};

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

    /// `None` for a chain that stays at revision 1, with the settings that it started with.
    fn upgrades(&self) -> Option<&dyn UpgradeRules> {
        None
    }
}

/// What the contract must ask of consensus where settings can change. Blocks depend on the answers, and on the
/// text of a refusal too, since a contract can read it.
pub trait UpgradeRules: Debug + Send + Sync {
    /// Those of the genesis file.
    fn first_settings(&self) -> Settings;

    /// Whether the genesis file's `faulty` follows the number of members. It is read from revision 2 on.
    fn is_all_but_one(&self) -> bool;

    /// The share of an `open` chain's stake that may fail.
    fn faulty_millionths(&self) -> u32;

    /// Why a chain with so many validators cannot go from `old` to `new`, if it cannot.
    fn check_change(&self, old: &Settings, new: &Settings, members: u32, faulty: u32) -> Result<(), String>;

    /// As [`ConsensusRules::check_size`], under these settings.
    fn check_size(&self, settings: &Settings, members: u32, faulty: u32) -> Result<(), String>;

    /// As [`ConsensusRules::first_epoch_after`]. `upgrades` begin with the one in force in `slot`, or earlier.
    fn first_epoch_after(&self, upgrades: &Upgrades, slot: u64) -> u64;

    /// The slot of an encoded equivocation and all its keys, the accused's first. No signature is checked.
    fn read_evidence(&self, evidence: &[u8]) -> Option<(u64, Vec<[u8; 48]>)>;

    /// Whether it shows an offence, given that all its keys have proofs of possession.
    fn is_true_evidence(&self, evidence: &[u8]) -> bool;

    /// A hash of what a block's record says about an `open` chain's beacon, which must be the same on every node.
    fn epoch_digest(&self, _record: &[u8]) -> Option<B256> {
        None
    }

    /// From a block's record: the slots before this one made the stake that committees are now drawn from.
    fn snapshot_end(&self, _record: &[u8]) -> Option<u64> {
        None
    }

    /// From a block's record: the validator whose turn came just before, if that was skipped.
    fn skipped_proposer(&self, _record: &[u8]) -> Option<u32> {
        None
    }

    /// For how long nodes trust old signatures. Bonds must outlast that.
    fn trust_period_ms(&self) -> u64 {
        0
    }

    /// The founders' owners and their bonds in wei, on a chain that starts with bonded stake.
    fn first_bonds(&self) -> &[(Address, U256)] {
        &[]
    }
}

/// What the contract lists for one validator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValidatorEntry {
    /// 1 to 64 printable characters. No two validators have the same, in any ASCII letter case.
    pub name: String,
    /// The account that acts for it in the contract. Its balance or its bond is the stake.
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

impl RegistryConfig {
    pub(crate) fn minimum_stake(&self) -> Option<U256> {
        match self.membership {
            Membership::Fixed { .. } => None,
            Membership::Open { minimum_stake } => Some(minimum_stake),
        }
    }

    /// The owners of the ids below this are admins at first. Anyone can register as an `open` validator.
    pub(crate) fn owner_admins(&self) -> u32 {
        if self.is_open() { self.validators.len() as u32 } else { u32::MAX }
    }

    /// That of the members in block 0.
    pub(crate) fn first_generation(&self) -> u64 {
        self.validators.len() as u64 + u64::from(!self.is_open())
    }

    pub(crate) fn is_open(&self) -> bool {
        self.minimum_stake().is_some()
    }
}
