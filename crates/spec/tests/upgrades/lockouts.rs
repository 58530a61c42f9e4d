//! No approved value may leave the validators unable to take it back.

use alloy_consensus::TxEip1559;
use alloy_primitives::Address;
use alloy_sol_types::SolCall;
use bcube_ledger::{REGISTRY_ADDRESS, Setting, ValidatorEntry};

use crate::chain::*;

impl Chain {
    /// Whether the call of owner 0 was admitted and succeeded.
    fn approves_with_gas(&self, changes: &str, gas_limit: u64) -> bool {
        let message = self.message(0, REGISTRY_ADDRESS, &approval(changes, 0).abi_encode());
        let Ok(hash) = self.ledger.submit(&sign(0, TxEip1559 { gas_limit, ..message })) else { return false };
        self.block(0);
        self.read().transaction(hash).unwrap().unwrap().receipt.status()
    }

    /// `change` is refused, or `undoing` passes once it counts.
    #[track_caller]
    fn assert_refuses_or_undoes(&self, change: &str, undoing: &str) {
        if self.approves_with_gas(change, 10_000_000) {
            self.reach_upgrade();
            let limits = [200_000, 500_000, 2_000_000];
            assert!(limits.iter().any(|&gas| self.approves_with_gas(undoing, gas)), "{change} is for good");
        }
    }
}

#[test]
fn a_chain_without_ether_takes_no_base_fee() {
    let mut genesis = genesis(1, 0, "base_fee=0");
    genesis.alloc.clear();
    Chain::new(genesis).assert_refuses_or_undoes("base_fee=1", "base_fee=0");
}

#[test]
fn the_base_fee_stays_within_the_owners_means() {
    for change in ["base_fee=2000000000", "base_fee=1000000000000000000"] {
        Chain::new(genesis(1, 0, "")).assert_refuses_or_undoes(change, "base_fee=1");
    }
}

#[test]
fn the_gas_limit_leaves_room_to_weigh_all_open_validators() {
    let (spec, mut config) = open_genesis(1).into_spec();
    config.registry.as_mut().unwrap().validators.extend((1..7000u64).map(|number| {
        let (owner, mut bls_key) = (Address::left_padding_from(&number.to_be_bytes()), [0; 48]);
        bls_key[..20].copy_from_slice(&owner[..]);
        ValidatorEntry { name: format!("other-{number}"), owner, bls_key, endpoint: None }
    }));
    Chain::of((spec, config)).assert_refuses_or_undoes("gas_limit=2000000", "gas_limit=30000000");
}

/// A node has at most 8 neighbours here, so it would never be in touch again.
#[test]
fn require_online_stays_within_the_degree() {
    let chain = Chain::new(open_genesis(12));
    let results = Vec::from_iter((0..7).map(|owner| chain.send(owner, approval("require_online=9", 0))));
    assert_eq!(chain.schedule_of(Setting::RequireOnline), []);
    assert_has(results[0].clone().unwrap_err(), "give at most 8");
}

/// A change of settings or of members counts two epochs after its approval.
#[test]
fn an_epoch_does_not_put_the_next_change_off_for_years() {
    let chain = Chain::new(genesis(1, 0, ""));
    if chain.send(0, approval("epoch_slots=4000000000", 0)).is_ok() {
        chain.reach_upgrade();
        chain.send(0, approval("epoch_slots=30", 0)).unwrap();
        let slots = chain.schedule_of(Setting::EpochSlots)[1].1 - chain.ledger.next_slot();
        assert!(slots < 365 * 86_400, "the way back takes {} years", slots / (365 * 86_400));
    }
}
