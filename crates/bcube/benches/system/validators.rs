//! Reads a snapshot of many `open` validators from the database, as a node does once in each epoch.

use std::sync::Arc;
use std::time::Instant;

use alloy_primitives::{Address, B256, FixedBytes, U256, keccak256};
use bcube_ledger::{
    ChainConfig, ConsensusRules, GenesisAccount, Ledger, Membership, RegistryConfig, ValidatorEntry,
};
use tempfile::TempDir;

const VALIDATORS: u32 = 100_000;

/// The keys are made up, so nothing is checked.
#[derive(Debug)]
struct AcceptAll;

impl ConsensusRules for AcceptAll {
    fn proves_possession(&self, _: &[u8; 48], _: Address, _: &[u8; 96]) -> bool {
        true
    }

    fn is_peer_id(&self, _: &str) -> bool {
        true
    }

    fn check_size(&self, _: u32, _: u32) -> Result<(), String> {
        Ok(())
    }

    fn first_epoch_after(&self, slot: u64) -> u64 {
        slot + 2
    }
}

pub(crate) fn measure() {
    let validators: Vec<_> = (0..VALIDATORS).map(entry).collect();
    let funded = GenesisAccount { balance: U256::ONE, ..GenesisAccount::default() };
    let config = ChainConfig {
        chain_id: 1337,
        gas_limit: 30_000_000,
        base_fee: 0,
        min_gas_charge_percent: 0,
        allow_unprotected: false,
        timestamp: 0,
        network: B256::ZERO,
        max_payload_bytes: 500_000,
        alloc: validators.iter().map(|entry| (entry.owner, funded.clone())).collect(),
        registry: Some(RegistryConfig {
            membership: Membership::Open { minimum_stake: U256::ONE },
            validators,
            rules: Arc::new(AcceptAll),
        }),
    };
    let home = TempDir::new().unwrap();
    let ledger = Ledger::open(&home.path().join("ledger"), config).unwrap();
    let started = Instant::now();
    let set = ledger.snapshot().unwrap().validators(ledger.next_slot()).unwrap().unwrap();
    println!("a snapshot of {VALIDATORS} validators: {:.2} s", started.elapsed().as_secs_f64());
    assert!(set.validators.into_iter().map(|validator| validator.entry).eq((0..VALIDATORS).map(entry)));
}

fn entry(number: u32) -> ValidatorEntry {
    let hash = keccak256(number.to_be_bytes());
    ValidatorEntry {
        name: format!("validator-{number}"),
        owner: Address::from_word(hash),
        bls_key: FixedBytes::right_padding_from(&hash[..]).0,
        endpoint: None,
    }
}
