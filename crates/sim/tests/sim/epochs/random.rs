//! Nodes that lag and crash at random while the validators change.

use bcube_sim::epochs::Change;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::fixed::fixed_plan;
use super::*;
use crate::attacked::seeds;

const TROUBLED_EPOCHS: u64 = 5;

/// Only the honest nodes from `first_troubled` on have faults. All must witness again once those end.
fn assert_heals(plan: &Plan, first_troubled: u16, change: fn(&mut ChaCha8Rng) -> [Change; 2]) {
    let (mut network, mut rng) = (Network::new(plan).unwrap(), ChaCha8Rng::seed_from_u64(plan.seed));
    let mut slot = Slot(0);
    while slot < slot_in(plan, TROUBLED_EPOCHS, 0) {
        slot.0 += rng.random_range(1..plan.charter.epoch_slots / 3);
        assert_eq!(network.run_until(slot), Ok(()), "seed {}", plan.seed);
        network.submit(&change(&mut rng));
        let node = rng.random_range(first_troubled..HONEST);
        match rng.random_range(0..6) {
            0 => network.kill(node),
            1 | 2 => network.start(node).unwrap(),
            3 => network.set_executing(node, false),
            _ => network.set_executing(node, true),
        }
    }
    for node in first_troubled..HONEST {
        network.set_executing(node, true);
        network.start(node).unwrap();
    }
    assert_all_witness(&mut network, plan, TROUBLED_EPOCHS + 4);
}

#[test]
fn an_open_network_heals_whichever_nodes_lag_or_crash() {
    let change = |rng: &mut ChaCha8Rng| {
        let stake = rng.random_range(100..150);
        [Change::Stake(rng.random_range(0..3), stake), Change::Rotate(rng.random_range(0..3))]
    };
    seeds(8).into_par_iter().for_each(|seed| assert_heals(&open_plan(AttackKind::Silent, seed), 0, change));
}

#[test]
fn a_consortium_heals_whichever_members_lag_or_crash() {
    let change = |rng: &mut ChaCha8Rng| {
        [Change::Stake(3, rng.random_range(0..2)), Change::Rotate(rng.random_range(0..3))]
    };
    seeds(40).into_par_iter().for_each(|seed| {
        let plan = Plan { stakes: vec![1; 5], faulty: 5, ..fixed_plan(AttackKind::Silent, seed) };
        assert_heals(&plan, 0, change);
    });
}

#[test]
fn a_member_that_lags_or_crashes_under_attack_catches_up_while_faulty_changes() {
    let change = |rng: &mut ChaCha8Rng| {
        [Change::Faulty(rng.random_range(4..6)), Change::Rotate(rng.random_range(0..3))]
    };
    seeds(20).into_par_iter().for_each(|seed| {
        assert_heals(
            &Plan { stakes: vec![1; 6], faulty: 5, ..fixed_plan(AttackKind::Mixed, seed) },
            2,
            change,
        );
    });
}
