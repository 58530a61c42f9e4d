//! Transactions confirm, and honest nodes agree, under both rule sets and each attack.

use std::ops::RangeInclusive;

use alloy_consensus::TxEip1559;
use alloy_primitives::{B256, TxKind, U256, bytes};
use nix::sys::signal::Signal;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::harness::{Devnet, Node, Site, signal};
use crate::wallet::{PAYEE, ether, payment};

const NO_PROPOSAL: &str = "no proposal came in time";
const TWO_BLOCKS: &str = "the proposer signed two blocks";

/// How a slot is confirmed, and after how many rounds.
type Path = (&'static str, RangeInclusive<u64>);
const EARLY: Path = ("early", 1..=8);

fn full(rounds: u64) -> Path {
    ("full", rounds..=rounds)
}

/// Pays, deploys and calls, each from its own account or node, and checks the state on every honest node.
fn pay_deploy_and_call(devnet: &Devnet) {
    let (payer, developer) = (&devnet.accounts[0], &devnet.accounts[9]);
    // Its code stores the first word of the input, if there is one, and returns what it holds.
    let input = bytes!("6017600a5f3960175ff3" "3615600a575f355f55005b5f545f5260205ff300000000");
    let (contract, word) = (developer.address.create(0), B256::with_last_byte(42));
    let deployment = TxEip1559 { to: TxKind::Create, value: U256::ZERO, input, ..payment(0) };
    let call = TxEip1559 { to: contract.into(), value: U256::ZERO, input: word.into(), ..payment(1) };

    let paid = devnet.nodes[0].send(&payer.sign(payment(0))).unwrap();
    let deployed = devnet.nodes[1].send(&developer.sign(deployment)).unwrap();
    let called = devnet.nodes[1].send(&developer.sign(call)).unwrap();

    let receipt = devnet.confirm(&paid);
    let fee = U256::from(21_000) * U256::deserialize(&receipt["effectiveGasPrice"]).unwrap();
    assert_eq!(devnet.confirm(&deployed)["contractAddress"], json!(contract));
    devnet.confirm(&called);
    for node in devnet.honest() {
        assert_eq!(node.balance(PAYEE), ether(1));
        assert_eq!(node.balance(payer.address), ether(9_999) - fee);
        assert_eq!(node.get("eth_call", json!([{"to": contract}, "latest"])), json!(word));
    }
}

/// The slot as every honest node reports it, and the devnet's line about it.
fn agreed_slot(devnet: &Devnet, slot: u64) -> (Value, String) {
    let reports: Vec<Value> = devnet.honest().map(|node| node.wait_for_slot(slot)).collect();
    let result = |report: &Value| (report["outcome"].clone(), report["block"].clone());
    assert!(reports.iter().all(|report| result(report) == result(&reports[0])), "{reports:#?}");
    let line = devnet.run.wait_for_line(&format!("slot {slot} "));
    assert!(line.ends_with(&format!("{0}/{0} honest nodes agree", reports.len())), "{line}");
    (reports[0].clone(), line)
}

/// Every one of `nodes` confirmed the slot by `path`, and `rounds` after its start.
#[track_caller]
fn assert_confirmed(nodes: &[Node], slot: u64, outcome: &str, (path, rounds): &Path) {
    for report in nodes.iter().map(|node| node.wait_for_slot(slot)) {
        assert!(report["outcome"] == outcome && report["path"] == *path, "{report}");
        assert!(rounds.contains(&report["rounds"].as_u64().unwrap()), "{report}");
    }
}

fn all_honest(flags: &str, rounds: u64, path: Path, promise: &str) {
    let site = Site::new();
    let mut devnet = site.start(flags);
    assert_eq!((devnet.chain_id, devnet.honest().count(), devnet.accounts.len()), (1337, 4, 10));
    assert_eq!(devnet.nodes[0].status()["worst_case_rounds"], rounds);
    assert_eq!(devnet.run.wait_for_line("A block confirms"), promise);
    pay_deploy_and_call(&devnet);
    for slot in 0..4 {
        let (report, line) = agreed_slot(&devnet, slot);
        assert_eq!(report["block"], slot + 1);
        assert_confirmed(&devnet.nodes, slot, "block", &path);
        assert!(line.contains(&format!("{} path, ", path.0)), "{line}");
        let block = devnet.nodes[3].get("eth_getBlockByNumber", json!([format!("{:#x}", slot + 1), false]));
        let hash = B256::deserialize(&block["hash"]).unwrap();
        assert!(line.contains(&format!("node-{slot} ")) && line.contains(&format!("{hash:#}")), "{line}");
    }
    devnet.stop(Signal::SIGTERM);
}

/// The last of four nodes dies before its first slot, and before anyone votes.
fn one_of_four_dead(flags: &str, path: Path) {
    let site = Site::new();
    let devnet = site.start(flags);
    signal(devnet.nodes[3].pid, Signal::SIGKILL);
    for (slot, outcome) in (0..).zip(["block", "block", "block", "skipped", "block"]) {
        assert_confirmed(&devnet.nodes[..3], slot, outcome, &path);
    }
}

/// With a `reason`, the honest nodes must skip every malicious slot, and give it as the cause.
fn five_of_seven(protocol: &str, attack: &str, reason: Option<&str>) {
    let site = Site::new();
    let mut devnet = site.start(&format!("--nodes 7 --malicious 5 --protocol {protocol} --attack {attack}"));
    let honest: Vec<bool> = devnet.nodes.iter().map(|node| node.honest).collect();
    assert_eq!(honest, [true, true, false, false, false, false, false]);
    pay_deploy_and_call(&devnet);
    // Slot 7 is the first honest one after all five have had their turn.
    for slot in 0..=7 {
        let (report, line) = agreed_slot(&devnet, slot);
        if honest[slot as usize % 7] {
            assert!(report["outcome"] == "block" && line.contains("(honest)"), "{line}");
        } else if let Some(reason) = reason {
            assert!(report["outcome"] == "skipped" && line.contains("(malicious)"), "{line}");
            assert!(line.contains(reason), "{line}");
        }
    }
    devnet.stop(Signal::SIGTERM);
}

#[test]
fn four_honest_nodes_confirm_early_under_express() {
    let promise = "A block confirms in 7 rounds (3.5 s) while 4 of the 4 vote, and within 19 rounds (9.5 s) under attack.";
    all_honest("", 19, EARLY, promise);
}

#[test]
fn four_honest_nodes_confirm_under_classic() {
    let promise = "A block confirms in 13 rounds (6.5 s), with or without an attack.";
    all_honest("--protocol classic", 13, full(13), promise);
}

#[test]
fn with_one_of_four_dead_slots_take_the_full_path() {
    one_of_four_dead("", full(19));
}

#[test]
fn with_one_of_four_dead_and_two_tolerated_slots_confirm_and_are_skipped_early() {
    one_of_four_dead("--faulty 2", EARLY);
}

#[test]
fn slot_that_waits_for_an_earlier_one_to_execute_reports_its_own_rounds() {
    let site = Site::new();
    let devnet = site.start("--faulty 2 --malicious 1 --attack equivocate");
    assert_confirmed(&devnet.nodes[..3], 3, "skipped", &full(17));
    assert_confirmed(&devnet.nodes[..3], 4, "block", &EARLY);
}

#[test]
fn large_block_crosses_the_links_once_for_each_receiver() {
    let site = Site::new();
    // Each slot is over before the next begins, so no second block repeats the transactions.
    let devnet = site.start("--slot 10s");
    let large = TxEip1559 { input: vec![0; 100_000].into(), gas_limit: 2_000_000, ..payment(0) };
    let raw: Vec<_> = devnet.accounts[..4].iter().map(|account| account.sign(large.clone())).collect();
    let hashes: Vec<_> = raw.iter().map(|raw| devnet.nodes[0].send(raw).unwrap()).collect();
    hashes.iter().for_each(|hash| _ = devnet.confirm(hash));
    devnet.nodes[0].wait_for_start_of(devnet.nodes[0].status()["slot"].as_u64().unwrap() + 1);

    let sent_bytes: u64 = devnet.nodes.iter().map(|node| node.status()["bytes_sent"].as_u64().unwrap()).sum();
    let copies = sent_bytes as f64 / raw.concat().len() as f64;
    // Three receivers get the transactions by gossip, and again in the block. Pushing would take 12 or more.
    assert!((6.0..7.5).contains(&copies), "{copies}");
}

#[test]
fn two_honest_nodes_confirm_beside_five_silent_under_express() {
    five_of_seven("express", "silent", Some(NO_PROPOSAL));
}

#[test]
fn two_honest_nodes_confirm_beside_five_silent_under_classic() {
    five_of_seven("classic", "silent", Some(NO_PROPOSAL));
}

#[test]
fn two_honest_nodes_confirm_beside_five_that_equivocate_under_express() {
    five_of_seven("express", "equivocate", Some(TWO_BLOCKS));
}

#[test]
fn two_honest_nodes_confirm_beside_five_that_equivocate_under_classic() {
    five_of_seven("classic", "equivocate", Some(TWO_BLOCKS));
}

#[test]
fn two_honest_nodes_confirm_beside_five_that_mix_all_attacks_under_express() {
    five_of_seven("express", "mixed", None);
}

#[test]
fn two_honest_nodes_confirm_beside_five_that_mix_all_attacks_under_classic() {
    five_of_seven("classic", "mixed", None);
}
