use alloy_primitives::{Address, U256};
use bcube_consensus::chain::Schedule;
use bcube_consensus::{Params, Protocol, Slot, Time};
use bcube_ledger::Membership;
use serde_json::{Value, json};

use super::tests::{entry, parse, sample};
use super::{Genesis, Open, Share, alloc};

fn with(mut file: Value, changes: Value) -> Value {
    file.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    file
}

fn open_sample() -> Value {
    let changes = json!({
        "membership": "open", "faulty": 0.5, "committee": 41, "tau": 47, "vote_threshold": 340,
        "minimum_stake": "1000000000", "difficulty": 5000, "hash_rate": 100, "trust_period": "14d",
        "epoch_slots": 1000, "bandwidth": "10Gbps", "min_gas_charge_percent": null,
        "alloc": {Address::repeat_byte(1).to_string(): {"balance": "2000000000"}},
    });
    with(sample(), changes)
}

/// If this fails, every existing open chain has lost its name.
#[test]
fn the_open_genesis_hash_never_changes() {
    assert_eq!(
        parse(&open_sample()).unwrap().hash().to_string(),
        "0x52d2abb90344245cbffe7750963bc11a2bca769a01a20fe1d29049340235fb4e"
    );
}

#[test]
fn an_open_genesis_built_in_code_needs_only_stake() {
    let (open, seats) = Open::least(Protocol::Express, Share::at_least(0.5), 10, 12).unwrap();
    let schedule = Schedule::new(Time(0), 500, 1000).unwrap();
    let params = Params::new(Protocol::Express, 1, seats, 5, 500_000).unwrap();
    let mut genesis = Genesis::new(7, schedule, params, vec![entry(1, 7)], Some(open));
    genesis.set_difficulty(1);
    assert!(genesis.check().unwrap_err().to_string().contains("none has stake"));
    alloc::fund(&mut genesis.alloc, [Address::repeat_byte(1)], 1);
    assert_eq!(parse(&genesis.to_json()).unwrap(), genesis);
}

#[test]
fn an_open_genesis_reads_back_and_makes_an_open_ledger() {
    let genesis = parse(&open_sample()).unwrap();
    assert_eq!(parse(&genesis.to_json()).unwrap(), genesis);
    let chain = genesis.into_parts().1;
    chain.validate().unwrap();
    assert_eq!(chain.min_gas_charge_percent, 50);
    let minimum_stake = U256::from(1_000_000_000);
    assert_eq!(chain.registry.unwrap().membership, Membership::Open { minimum_stake });
}

#[test]
fn every_open_value_counts_in_the_hash() {
    let changes = json!({
        "faulty": "49.9999%", "error_bits": 29, "committee": 42, "tau": 48, "vote_threshold": null, "degree": 41,
        "minimum_stake": 1_000_000_001, "difficulty": 5001, "hash_rate": 101, "trust_period": "13d",
    });
    let hash = parse(&open_sample()).unwrap().hash();
    for (key, value) in changes.as_object().unwrap() {
        assert_ne!(parse(&with(open_sample(), json!({key: value}))).unwrap().hash(), hash, "{key}");
    }
}

#[test]
fn too_small_a_value_is_refused_with_the_least_that_would_do() {
    for key in ["committee", "tau", "vote_threshold", "epoch_slots", "minimum_stake", "base_fee"] {
        let at = |value: u64| parse(&with(open_sample(), json!({key: value})));
        let error = at(0).unwrap_err();
        assert!(error.starts_with(&format!("genesis.json: {key}: 0 ")), "{error}");
        let least: u64 = error.split_once("; give at least ").unwrap().1.parse().unwrap();
        assert!(at(least).is_ok() && at(least - 1).is_err(), "{error}");
    }
}

#[test]
fn a_bad_open_genesis_is_refused_by_name() {
    for (changes, expected) in [
        (json!({"faulty": 0.7}), "committee: 41 misses an error of 2^-30 with 0.7 faulty; give at least 79"),
        (json!({"faulty": 1}), "faulty: \"1\" is no share of the stake"),
        (json!({"faulty": 0.995}), "faulty: 0.995 is not a share from 0 to 0.99"),
        (json!({"protocol": "classic"}), "vote_threshold: classic has no votes"),
        (json!({"degree": 420}), "bandwidth: 10Gbps is too little"),
        (json!({"alloc": {}}), "validators: none has stake; give an owner at least 1000000000 wei"),
        (json!({"minimum_stake": 2_000_000_001}), "validators: none has stake"),
        (json!({"difficulty": 0}), "difficulty: 0 is out of range"),
        (json!({"membership": "fixed"}), "committee: only open membership has this"),
    ] {
        let error = parse(&with(open_sample(), changes)).unwrap_err();
        assert!(error.starts_with(&format!("genesis.json: {expected}")), "{error}");
    }
}

#[test]
fn a_change_counts_from_the_first_epoch_whose_snapshot_holds_it() {
    let genesis = parse(&open_sample()).unwrap();
    let (charter, rules) = (genesis.charter(), genesis.into_parts().1.registry.unwrap().rules);
    for slot in 0..3000 {
        let first = (0..).find(|&epoch| charter.snapshot_end(epoch) > Slot(slot));
        assert_eq!(Some(rules.first_epoch_after(slot)), first, "slot {slot}");
    }
}
