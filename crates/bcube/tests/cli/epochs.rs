//! Validators that change from epoch to epoch, in real time.

use std::fs;
use std::time::{Duration, SystemTime};

use alloy_consensus::TxEip1559;
use alloy_primitives::{Address, U256};
use nix::sys::signal::Signal;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::harness::{Devnet, Node, Site, assert_refused, text, wait_at_most, wait_for};
use crate::operator::Operator;
use crate::validators::json_of;
use crate::wallet::{Wallet, ether, payment};

/// An epoch takes about 25 s.
pub(crate) const OPEN: &str =
    "--validators open --nodes 3 --faulty 0.05 --error-bits 4 --round 300ms --slot 500ms";
/// Leaves time for several epochs in a row that find no beacon, as one in seven does.
const EPOCHS_DEADLINE: Duration = Duration::from_secs(240);

pub(crate) fn genesis_of(node: &Node) -> Value {
    serde_json::from_slice(&fs::read(node.home.join("genesis.json")).unwrap()).unwrap()
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

pub(crate) fn pay(devnet: &Devnet, nonce: u64, to: Address, value: U256) -> Value {
    let raw = devnet.accounts[0].sign(TxEip1559 { to: to.into(), value, ..payment(nonce) });
    devnet.confirm(&devnet.nodes[0].send(&raw).unwrap())
}

/// Runs `bcube validators` for the owner of `node`, and through it.
pub(crate) fn change(node: &Node, words: &[&str]) -> Value {
    json_of(&[&["validators"], words, &["--rpc", &node.rpc, "--home", text(&node.home), "--json"]].concat())
}

/// The first epoch that `is_wanted`. The nodes must agree on each one up to it.
#[track_caller]
pub(crate) fn find_epoch(nodes: &[&Node], what: &str, is_wanted: impl Fn(&Value) -> bool) -> Value {
    let mut next = 0;
    wait_at_most(EPOCHS_DEADLINE, what, || {
        let report = |node: &&Node| Some(node.get("bcube_getEpoch", json!([next]))).filter(Value::is_object);
        let reports: Vec<Value> = nodes.iter().map(report).collect::<Option<_>>()?;
        assert!(reports.iter().all(|report| *report == reports[0]), "{reports:#?}");
        next += 1;
        reports.into_iter().next().filter(&is_wanted)
    })
}

pub(crate) fn listed(epoch: &Value, owner: Address) -> Option<&Value> {
    epoch["validators"].as_array()?.iter().find(|validator| validator["address"] == json!(owner))
}

/// Waits for a block of `proposer`, from `epoch` on, that `witness` confirmed by the rules.
#[track_caller]
pub(crate) fn find_block(witness: &Node, proposer: &Node, epoch: &Value) -> u64 {
    let mut slots = number(&epoch["first_slot"])..;
    wait_for("a validator's block", || {
        let slot = slots.next()?;
        let report = witness.wait_for_slot(slot);
        assert_eq!(proposer.wait_for_slot(slot)["block"], report["block"], "slot {slot}");
        let is_wanted = report["proposer"] == json!(proposer.owner) && report["path"] != "synced";
        let block = report["block"].as_u64().filter(|_| is_wanted)?;
        assert_eq!(witness.block(block), proposer.block(block));
        Some(block)
    })
}

#[test]
fn an_open_devnet_confirms_and_resumes_and_refuses_what_does_not_fit() {
    let site = Site::new();
    let mut devnet = site.start(OPEN);
    pay(&devnet, 0, devnet.nodes[1].owner, ether(1));
    devnet.stop(Signal::SIGTERM);

    for (flag, value) in [("--validators", "fixed"), ("--faulty", "0.5"), ("--error-bits", "5")] {
        assert_refused(&site.arguments(&format!("{flag} {value}")), &[flag, "was made with"]);
    }
    let home = &devnet.nodes[0].home;
    let config = fs::read_to_string(home.join("config.toml")).unwrap();
    for (line, words) in [
        ("bootstrap = ['0.0.0.0:9']", ["bootstrap[0]", "nobody can dial"]),
        ("[addresses]\nnode-1 = '127.0.0.1:9'", ["addresses", "no effect with open validators"]),
    ] {
        fs::write(home.join("config.toml"), format!("{config}{line}")).unwrap();
        assert_refused(&["node", "--home", text(home)], &words);
    }

    let resumed = site.start(OPEN);
    pay(&resumed, 1, resumed.nodes[1].owner, ether(1));
}

#[test]
#[ignore = "takes minutes"]
fn slow_a_payment_to_a_validator_becomes_stake_under_a_fresh_beacon() {
    let site = Site::new();
    let devnet = site.start(OPEN);
    let (nodes, owner): (Vec<&Node>, _) = (devnet.nodes.iter().collect(), devnet.nodes[1].owner);
    let stake = |epoch: &Value| U256::deserialize(&listed(epoch, owner).unwrap()["stake"]).unwrap();
    let first = find_epoch(&nodes, "epoch 0", |_| true);
    assert_eq!(stake(&first), ether(1000));

    pay(&devnet, 0, owner, ether(500));
    let richer = find_epoch(&nodes, "the new stake", |epoch| stake(epoch) >= ether(1500));
    assert!(number(&richer["epoch"]) >= 2 && richer["reused"] == false, "{richer}");
    let before = nodes[0].get("bcube_getEpoch", json!([number(&richer["epoch"]) - 1]));
    assert!(richer["beacon"].is_string() && richer["beacon"] != before["beacon"], "{before} {richer}");

    find_block(nodes[0], nodes[1], &richer);
    for node in nodes {
        assert_eq!(node.get("bcube_getEpoch", json!([0])), first);
    }
}

#[test]
#[ignore = "takes minutes"]
fn slow_a_newcomer_catches_up_registers_is_found_and_proposes() {
    let site = Site::new();
    let devnet = site.start(OPEN);
    let first = &devnet.nodes[0];
    let (genesis, file) = (genesis_of(first), first.home.join("genesis.json"));
    let bootstrap = genesis["validators"][0]["address"].as_str().unwrap();
    let newcomer =
        Operator::init(&site.path().join("carol"), &["--genesis", text(&file), "--bootstrap", bootstrap]);
    let carol = &newcomer.node;
    let funding = pay(&devnet, 0, carol.owner, ether(1000));

    let missed = 2 * number(&genesis["epoch_slots"]);
    first.wait_for_start_of(missed);
    let _run = newcomer.start();
    carol.wait_for_slot(missed);
    assert_eq!(carol.wait_for_receipt(&funding["transactionHash"]), funding);

    let registered = change(carol, &["register"]);
    let nodes: Vec<&Node> = devnet.nodes.iter().chain([carol]).collect();
    let joined = find_epoch(&nodes, "the newcomer's epoch", |epoch| listed(epoch, carol.owner).is_some());
    assert!(number(&joined["epoch"]) >= number(&registered["epoch"]), "{registered} {joined}");
    // It was told of one node, and none was told of it.
    wait_for("a full mesh", || nodes.iter().all(|node| node.status()["peers"] == 3).then_some(()));
    find_block(&devnet.nodes[2], carol, &joined);
}

#[test]
#[ignore = "takes minutes"]
fn slow_a_fixed_network_gains_a_member_and_rotates_a_key_while_it_confirms() {
    let site = Site::new();
    let devnet = site.start("--nodes 2 --round 400ms --slot 500ms");
    let (first, second) = (&devnet.nodes[0], &devnet.nodes[1]);
    let newcomer =
        Operator::init(&site.path().join("carol"), &["--genesis", text(&first.home.join("genesis.json"))]);
    let (carol, entry_file) = (&newcomer.node, site.path().join("carol.json"));
    fs::write(&entry_file, newcomer.entry.to_string()).unwrap();
    let _run = newcomer.start();

    let add = ["approve", "add", text(&entry_file)];
    assert_eq!(change(first, &add)["applied"], false);
    let added = change(second, &add);
    let rotated = change(first, &["rotate"]);
    let mut nonces = 0..;
    let receipt = wait_for("both changes to count", || {
        let is_last = number(&first.status()["epoch"]) >= number(&rotated["epoch"]);
        Some(pay(&devnet, nonces.next()?, carol.owner, ether(1))).filter(|_| is_last)
    });
    assert_eq!(carol.wait_for_receipt(&receipt["transactionHash"]), receipt);

    let nodes = [first, second, carol];
    let larger = find_epoch(&nodes, "the new member", |epoch| listed(epoch, carol.owner).is_some());
    assert_eq!((&larger["epoch"], number(&larger["committee"])), (&added["epoch"], 3));
    let old_key = genesis_of(first)["validators"][0]["bls_key"].clone();
    let rekeyed =
        find_epoch(&nodes, "the new key", |epoch| listed(epoch, first.owner).unwrap()["bls_key"] != old_key);
    assert_eq!(rekeyed["epoch"], rotated["epoch"]);
    find_block(second, carol, &larger);
    find_block(carol, first, &rekeyed);
}

#[test]
#[ignore = "takes minutes"]
fn slow_blocks_and_beacons_cross_a_line_of_two_hops() {
    let site = Site::new();
    let line = ["left", "middle", "right"].map(|name| Operator::init(&site.path().join(name), &[]));
    let [left, middle, right] = line.each_ref().map(|operator| &operator.node);
    let funds = |node: &Node| (node.owner.to_string(), json!({"balance": ether(100).to_string()}));
    let start = SystemTime::now() + Duration::from_secs(6);
    let genesis = json!({
        "version": 1, "chain_id": 1337, "start_time": humantime::format_rfc3339_millis(start).to_string(),
        "protocol": "express", "round": "300ms", "slot_interval": "500ms", "fragments": 5, "block_size": "50KB",
        "diameter": 2, "degree": 4, "bandwidth": "1Gbps", "membership": "open", "faulty": 0.05, "error_bits": 4,
        "committee": 4, "tau": 5, "epoch_slots": 73, "minimum_stake": ether(1).to_string(), "difficulty": 5000,
        "hash_rate": 1000, "trust_period": "1d", "fork": "osaka", "gas_limit": 30_000_000, "base_fee": 7,
        "allow_unprotected_transactions": false,
        "validators": line.iter().map(|operator| operator.entry.clone()).collect::<Value>(),
        "alloc": ([left, middle, right].map(funds).into_iter().collect::<Value>()),
    });
    for (index, Operator { node, .. }) in line.iter().enumerate() {
        let contact =
            |entry: &Value| ["peer_id", "address"].map(|key| entry[key].as_str().unwrap()).join("@");
        let neighbours = line.iter().enumerate().filter(|(other, _)| other.abs_diff(index) == 1);
        let pinned: Value = neighbours.map(|(_, other)| contact(&other.entry)).collect();
        let config = fs::read_to_string(node.home.join("config.toml")).unwrap();
        fs::write(node.home.join("config.toml"), format!("{config}dial_by_dht = false\npinned = {pinned}\n"))
            .unwrap();
        fs::write(node.home.join("genesis.json"), genesis.to_string()).unwrap();
    }
    let _runs = line.each_ref().map(Operator::start);

    let key: Value = serde_json::from_slice(&fs::read(left.home.join("keys/owner.key")).unwrap()).unwrap();
    let wallet =
        Wallet::deserialize(json!({"address": left.owner, "private_key": key["secret_key"]})).unwrap();
    let hash = left.send(&wallet.sign(payment(0))).unwrap();
    assert_eq!(right.wait_for_receipt(&hash), left.wait_for_receipt(&hash));

    let nodes = [left, middle, right];
    let beacon = left.get("bcube_getEpoch", json!([0]))["beacon"].clone();
    let fresh = find_epoch(&nodes, "a fresh beacon", |epoch| epoch["beacon"] != beacon);
    find_block(right, left, &fresh);
    find_block(left, right, &fresh);
    wait_for("a line", || (nodes.map(|node| number(&node.status()["peers"])) == [1, 2, 1]).then_some(()));
}
