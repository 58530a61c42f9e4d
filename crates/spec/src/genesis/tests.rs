use alloy_primitives::Address;
use bcube_consensus::chain::Schedule;
use bcube_consensus::crypto::bls;
use bcube_consensus::{Params, Protocol, Time};
use serde_json::{Value, json};

use super::{Genesis, Validator};
use crate::PeerId;
use crate::input::Document;

const ACCOUNT: &str = "0x00000000000000000000000000000000000000aa";

pub(super) fn entry(index: u8, chain_id: u64) -> Validator {
    let secret = bls::SecretKey::from_seed(&[index; 32]).unwrap();
    let (peer_id, address) = (PeerId::from_secret_key([index; 32]), ([127, 0, 0, index], 30303).into());
    Validator::new(format!("v{index}"), Address::repeat_byte(index), &secret, chain_id, peer_id, address)
}

pub(super) fn validator(index: u8, chain_id: u64) -> Value {
    entry(index, chain_id).to_json()
}

pub(super) fn sample() -> Value {
    json!({
        "version": 1, "chain_id": 7, "start_time": "2030-01-31T12:00:00.250Z", "protocol": "express",
        "round": "500ms", "slot_interval": "1s", "fragments": 5, "block_size": "500KB", "diameter": 1,
        "bandwidth": "1Gbps", "membership": "fixed", "validators": [validator(1, 7), validator(2, 7)],
        "faulty": 1, "require_online": 1, "connect_bound": 4, "epoch_slots": 100, "fork": "osaka",
        "gas_limit": 30_000_000, "base_fee": 7, "min_gas_charge_percent": 0,
        "allow_unprotected_transactions": true,
        "alloc": {ACCOUNT: {"balance": "255", "nonce": 1, "code": "0x00", "storage": {"0x1": "0x2"}}},
    })
}

pub(super) fn parse(json: &Value) -> Result<Genesis, String> {
    Genesis::from_document(&Document::from_json("genesis.json", &json.to_string()).unwrap())
        .map_err(|error| error.to_string())
}

/// The sample, with the value at a JSON pointer replaced.
fn changed(pointer: &str, value: Value) -> Value {
    let mut json = sample();
    *json.pointer_mut(pointer).unwrap() = value;
    json
}

/// If this fails, every existing chain has lost its name.
#[test]
fn the_genesis_hash_never_changes() {
    assert_eq!(
        parse(&sample()).unwrap().hash().to_string(),
        "0xc393d87755d9fc45e127a65f47869942150512eba3bca2dd65a8714f547d75ef"
    );
}

#[test]
fn a_genesis_reads_back_from_what_it_writes() {
    let genesis = parse(&sample()).unwrap();
    assert_eq!(parse(&genesis.to_json()).unwrap(), genesis);
}

#[test]
fn a_genesis_built_in_code_meets_the_checks_of_a_file() {
    let schedule = Schedule::new(Time(0), 500, 1000).unwrap();
    let params = Params::new(Protocol::Express, 1, 2, 5, 500_000).unwrap();
    let mut genesis = Genesis::new(7, schedule, params, vec![entry(1, 7), entry(2, 7)], None);
    assert_eq!(parse(&genesis.to_json()).unwrap(), genesis);
    genesis.epoch_slots -= 1;
    assert!(genesis.check().unwrap_err().to_string().starts_with("genesis: epoch_slots: 14 is too few"));
}

#[test]
fn spelling_order_and_defaults_leave_the_hash_alone() {
    let mut respelt: Value = sample().as_object().unwrap().clone().into_iter().rev().collect();
    for (key, value) in [
        ("chain_id", json!("0x7")),
        ("protocol", json!("Express")),
        ("round", json!("0.5 S")),
        ("block_size", json!(500_000)),
        ("bandwidth", json!("1000 mbps")),
        ("faulty", Value::Null),
        ("require_online", Value::Null),
        ("connect_bound", Value::Null),
    ] {
        respelt[key] = value;
    }
    let account = json!({"balance": "0xff", "nonce": "1", "code": "00", "storage": {"01": "02", "9": "0"}});
    respelt["alloc"] = json!({ACCOUNT[2..].to_uppercase(): account});
    assert_eq!(parse(&respelt).unwrap().hash(), parse(&sample()).unwrap().hash());
}

#[test]
fn every_value_counts_in_the_hash() {
    let in_account = |field: &str| format!("/alloc/{ACCOUNT}/{field}");
    let mut other_chain = changed("/validators", json!([validator(1, 8), validator(2, 8)]));
    other_chain["chain_id"] = json!(8);
    let files = [
        sample(),
        other_chain,
        changed("/start_time", json!("2030-01-31T12:00:00.251Z")),
        changed("/protocol", json!("classic")),
        changed("/round", json!("501ms")),
        changed("/slot_interval", json!("2s")),
        changed("/fragments", json!(6)),
        changed("/block_size", json!("501KB")),
        changed("/diameter", json!(2)),
        changed("/bandwidth", json!("2Gbps")),
        changed("/validators", json!([validator(2, 7), validator(1, 7)])),
        changed("/validators/1", validator(3, 7)),
        changed("/validators/1/name", json!("other")),
        changed("/validators/1/peer_id", validator(3, 7)["peer_id"].clone()),
        changed("/validators/1/address", json!("127.0.0.9:1")),
        changed("/faulty", json!(0)),
        changed("/require_online", json!(0)),
        changed("/connect_bound", json!(5)),
        changed("/epoch_slots", json!(101)),
        changed("/gas_limit", json!(30_000_001)),
        changed("/base_fee", json!(8)),
        changed("/min_gas_charge_percent", json!(50)),
        changed("/allow_unprotected_transactions", json!(false)),
        changed(&in_account("balance"), json!(256)),
        changed(&in_account("nonce"), json!(2)),
        changed(&in_account("code"), json!("0x01")),
        changed(&in_account("storage"), json!({"0x2": "0x1"})),
    ];
    let hashes: std::collections::HashSet<_> = files.iter().map(|json| parse(json).unwrap().hash()).collect();
    assert_eq!(hashes.len(), files.len());
}

#[test]
fn a_bad_value_is_refused_by_name_with_one_that_would_do() {
    let first = validator(1, 7);
    let mut same_key = first.clone();
    let secret = bls::SecretKey::from_seed(&[1; 32]).unwrap();
    same_key["name"] = json!("v2");
    same_key["owner"] = json!(Address::repeat_byte(2));
    same_key["bls_proof"] = json!(hex::encode(secret.prove_possession(7, &[2; 20]).0));
    for (pointer, value, expected) in [
        ("/version", json!(2), "version: 2 is unknown"),
        ("/round", json!(12), "round: 12 needs a unit; write 12s or 12ms"),
        ("/round", json!("0s"), "round: 0s is out of range; give 10ms to 3600s"),
        (
            "/slot_interval",
            json!("1ms"),
            "slot_interval: 1ms puts over 1000 slots in flight at once; give at least 8ms",
        ),
        ("/fragments", json!(1), "fragments: 1 is out of range; give 2 to"),
        ("/membership", json!("any"), "membership: \"any\" is not supported; use fixed or open"),
        ("/fork", json!("london"), "fork: \"london\" is not supported; use osaka"),
        ("/faulty", json!(2), "faulty: 2 is out of range; give 0 to 1"),
        ("/require_online", json!(2), "require_online: 2 is out of range; give 0 to 1"),
        (
            "/epoch_slots",
            json!(14),
            "epoch_slots: 14 is too few, as an epoch must last twice a slot's 15 rounds; give at least 15",
        ),
        ("/gas_limit", Value::Null, "gas_limit: missing"),
        ("/chain_id", json!(8), "validators[0].bls_proof: it does not prove"),
        ("/validators", json!([]), "validators: it lists 0; give 1 to 512"),
        ("/validators/1/bls_proof", first["bls_proof"].clone(), "validators[1].bls_proof: it does not prove"),
        ("/validators/1/bls_key", json!("00".repeat(48)), "validators[1].bls_key: a BLS public key is"),
        ("/validators/1/name", json!("a\u{1b}[2J"), "validators[1].name: \"a\\u{1b}[2J\" will not do"),
        ("/validators/1/name", json!("V1"), "validators[1].name: v1 has V1 already"),
        ("/validators/1", same_key, "validators[1].bls_key: v1 has"),
        ("/validators/1/peer_id", first["peer_id"].clone(), "validators[1].peer_id: v1 has"),
        ("/validators/1/address", first["address"].clone(), "validators[1].address: v1 has"),
        (
            "/alloc",
            json!({ACCOUNT: {"balanse": 1}}),
            &format!("alloc.{ACCOUNT}.balanse: unknown key; did you mean `balance`?"),
        ),
    ] {
        let error = parse(&changed(pointer, value)).unwrap_err();
        assert!(error.starts_with(&format!("genesis.json: {expected}")), "{error}");
    }
}

#[test]
fn a_genesis_that_overruns_its_bandwidth_is_refused_with_values_that_would_do() {
    let slow = changed("/bandwidth", json!("5Mbps"));
    let error = parse(&slow).unwrap_err();
    assert!(
        error.starts_with("genesis.json: bandwidth: 5Mbps is too little for 8 slots in flight"),
        "{error}"
    );
    let advice = error.split_once("; give at least ").unwrap().1;
    let (bandwidth, interval) = advice.split_once(", or a slot_interval of at least ").unwrap();
    assert!(parse(&changed("/bandwidth", json!(bandwidth))).is_ok());
    let at_interval = |interval: &str| {
        let mut json = slow.clone();
        json["slot_interval"] = json!(interval);
        parse(&json)
    };
    assert_eq!(interval, "3750ms");
    assert!(at_interval(interval).is_ok() && at_interval("3749ms").is_err());

    let error = parse(&changed("/bandwidth", json!("1Mbps"))).unwrap_err();
    assert!(error.ends_with(&format!("give at least {bandwidth}")), "{error}");
}

#[test]
fn the_contract_takes_a_proof_only_for_its_own_key_owner_and_chain() {
    let rules = parse(&sample()).unwrap().into_parts().1.registry.unwrap().rules;
    let [secret, other] = [3, 4].map(|seed| bls::SecretKey::from_seed(&[seed; 32]).unwrap());
    let (key, owner) = (secret.public_key().to_bytes(), Address::repeat_byte(3));
    assert!(rules.proves_possession(&key, owner, &secret.prove_possession(7, &[3; 20]).0));
    for (signer, chain_id, account) in [(&other, 7, 3), (&secret, 8, 3), (&secret, 7, 4)] {
        assert!(!rules.proves_possession(&key, owner, &signer.prove_possession(chain_id, &[account; 20]).0));
    }
    let (mut no_key, mut no_proof) = ([0; 48], [0; 96]);
    (no_key[0], no_proof[0]) = (0xc0, 0xc0);
    assert!(!rules.proves_possession(&no_key, owner, &no_proof), "the point at infinity is no key");
    assert!(rules.is_peer_id(&PeerId::from_secret_key([3; 32]).to_string()));
    assert!(!rules.is_peer_id("12D3KooW"));
}

#[test]
fn the_contract_allows_just_the_sizes_that_a_genesis_file_may_have() {
    let mut reasons = String::new();
    for (epoch_slots, bandwidth) in [(20, "1000Gbps"), (100, "100Mbps")] {
        let mut json = changed("/epoch_slots", json!(epoch_slots));
        json["bandwidth"] = json!(bandwidth);
        let rules = parse(&json).unwrap().into_parts().1.registry.unwrap().rules;
        assert_eq!([epoch_slots - 1, epoch_slots].map(|slot| rules.first_epoch_after(slot)), [2, 3]);
        for members in [2, 3, 5, 12] {
            json["validators"] = (1..=members).map(|index| validator(index, 7)).collect();
            json["faulty"] = json!(members - 1);
            let verdict = rules.check_size(members.into(), (members - 1).into());
            assert_eq!(verdict.is_ok(), parse(&json).is_ok(), "{members} members: {verdict:?}");
            reasons.extend(verdict.err());
        }
    }
    assert!(reasons.contains("they need epochs of") && reasons.contains("budget is 100Mbps"), "{reasons}");
}
