//! Transactions confirm, and honest nodes agree, under both rule sets and each attack.

use std::ops::RangeInclusive;

use alloy_consensus::TxEip1559;
use alloy_primitives::{B256, TxKind, U256, bytes};
use nix::sys::signal::Signal;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::harness::{CALM, Devnet, Site, signal, wait_for};
use crate::wallet::{PAYEE, ether, payment};

const NO_PROPOSAL: &str = "no proposal came in time";
const TWO_BLOCKS: &str = "the proposer signed two blocks";

/// How a slot is confirmed, and after how many rounds.
type Path = (&'static str, RangeInclusive<u64>);
const EARLY: Path = ("early", 0..=4);
const INSTANT: Path = ("early", 0..=1);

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

/// Whether all these reports give the outcome, and the path with its rounds.
fn is_confirmed(reports: &[Value], outcome: &str, (path, rounds): &Path) -> bool {
    reports.iter().all(|report| {
        report["outcome"] == outcome
            && report["path"] == *path
            && rounds.contains(&report["rounds"].as_u64().unwrap())
    })
}

fn line_about(devnet: &Devnet, slot: u64) -> String {
    devnet.run.wait_for_line(&format!("slot {slot} "))
}

fn all_honest(flags: &str, rounds: u64, path: Path, promise: &str) {
    let site = Site::new();
    let mut devnet = site.start(flags);
    assert_eq!((devnet.chain_id, devnet.honest().count(), devnet.accounts.len()), (1337, 4, 10));
    assert_eq!(devnet.nodes[0].status()["worst_case_rounds"], rounds);
    assert_eq!(devnet.run.wait_for_line("A block confirms"), promise);
    pay_deploy_and_call(&devnet);
    for proposer in 0..4 {
        let slot = devnet.find_slot(&devnet.nodes, "a block of each node", |slot, reports| {
            slot % 4 == proposer
                && is_confirmed(reports, "block", &path)
                && line_about(&devnet, slot).ends_with("4/4 honest nodes agree")
        });
        let (line, node) = (line_about(&devnet, slot), &devnet.nodes[3]);
        let hash =
            B256::deserialize(&node.block(node.wait_for_slot(slot)["block"].as_u64().unwrap())["hash"])
                .unwrap();
        for part in [format!("{} path, ", path.0), format!("node-{proposer} "), format!("{hash:#}")] {
            assert!(line.contains(&part), "{line}");
        }
    }
    devnet.stop(Signal::SIGTERM);
}

/// The last of four nodes dies.
fn one_of_four_dead(flags: &str, path: Path) {
    let site = Site::new();
    let devnet = site.start(&format!("{flags} {CALM}"));
    signal(devnet.nodes[3].pid, Signal::SIGKILL);
    for (proposer, outcome) in (0..).zip(["block", "block", "block", "skipped"]) {
        devnet.find_slot(&devnet.nodes[..3], outcome, |slot, reports| {
            slot % 4 == proposer && is_confirmed(reports, outcome, &path)
        });
    }
}

/// With a `reason`, the honest nodes must skip each malicious proposer, and give it as the cause.
fn five_of_seven(protocol: &str, attack: &str, reason: Option<&str>) {
    let site = Site::new();
    let mut devnet =
        site.start(&format!("--nodes 7 --malicious 5 --protocol {protocol} --attack {attack} {CALM}"));
    let honest: Vec<bool> = devnet.nodes.iter().map(|node| node.honest).collect();
    assert_eq!(honest, [true, true, false, false, false, false, false]);
    pay_deploy_and_call(&devnet);
    for proposer in 0..7 {
        let words = match (honest[proposer as usize], reason) {
            (true, _) => ["(honest)", " block "],
            (false, Some(reason)) => ["(malicious)", reason],
            (false, None) => ["(malicious)", "2/2 honest nodes agree"],
        };
        devnet.find_slot(&devnet.nodes[..2], &format!("{words:?}"), |slot, _| {
            slot % 7 == proposer && words.iter().all(|word| line_about(&devnet, slot).contains(word))
        });
    }
    devnet.stop(Signal::SIGTERM);
}

#[test]
fn four_honest_nodes_confirm_early_under_express() {
    let promise = "A block confirms at once while all vote, and within 19 rounds (9.5 s) under attack.";
    all_honest("", 19, INSTANT, promise);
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
    let devnet = site.start(&format!("--faulty 2 --malicious 1 --attack equivocate {CALM}"));
    let honest = &devnet.nodes[..3];
    devnet.find_slot(honest, "an early block behind a slow skip", |slot, reports| {
        let before = || honest.iter().map(|node| node.wait_for_slot(slot - 1)).collect::<Vec<_>>();
        slot > 0 && is_confirmed(reports, "block", &EARLY) && is_confirmed(&before(), "skipped", &full(17))
    });
}

#[test]
fn large_block_crosses_the_links_once_for_each_receiver() {
    let site = Site::new();
    // Each slot is over before the next begins, so no second block repeats the transactions.
    let devnet = site.start("--slot 10s");
    let sent_bytes =
        || devnet.nodes.iter().map(|node| node.status()["bytes_sent"].as_u64().unwrap()).sum::<u64>();
    let copies_with = |nonce| {
        let large = TxEip1559 { input: vec![0; 100_000].into(), gas_limit: 2_000_000, ..payment(nonce) };
        let raw: Vec<_> = devnet.accounts[..4].iter().map(|account| account.sign(large.clone())).collect();
        let earlier_bytes = sent_bytes();
        let hashes: Vec<_> = raw.iter().map(|raw| devnet.nodes[0].send(raw).unwrap()).collect();
        hashes.iter().for_each(|hash| _ = devnet.confirm(hash));
        devnet.nodes[0].wait_for_start_of(devnet.nodes[0].status()["slot"].as_u64().unwrap() + 1);
        (sent_bytes() - earlier_bytes) as f64 / raw.concat().len() as f64
    };
    // Three receivers get the transactions by gossip, and again in the block. Pushing would take 12 or more,
    // and a late node rightly makes the others push.
    let mut nonces = 0..;
    let copies = wait_for("a block without pushing", || {
        Some(copies_with(nonces.next()?)).filter(|copies| *copies < 7.5)
    });
    assert!(copies >= 6.0, "{copies}");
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
