//! Transactions confirm, and honest nodes agree, under both rule sets and each attack.

use alloy_consensus::TxEip1559;
use alloy_primitives::{B256, TxKind, U256, bytes};
use nix::sys::signal::Signal;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::harness::{Devnet, Site};
use crate::wallet::{PAYEE, ether, payment};

const NO_PROPOSAL: &str = "no proposal came in time";
const TWO_BLOCKS: &str = "the proposer signed two blocks";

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

fn all_honest(flags: &str, rounds: u64) {
    let site = Site::new();
    let mut devnet = site.start(flags);
    assert_eq!((devnet.chain_id, devnet.honest().count(), devnet.accounts.len()), (1337, 4, 10));
    assert_eq!(devnet.nodes[0].status()["worst_case_rounds"], rounds);
    pay_deploy_and_call(&devnet);
    for slot in 0..4 {
        let (report, line) = agreed_slot(&devnet, slot);
        assert_eq!(report["block"], slot + 1);
        let block = devnet.nodes[3].get("eth_getBlockByNumber", json!([format!("{:#x}", slot + 1), false]));
        let hash = B256::deserialize(&block["hash"]).unwrap();
        assert!(line.contains(&format!("node-{slot} ")) && line.contains(&format!("{hash:#}")), "{line}");
    }
    devnet.stop(Signal::SIGTERM);
}

/// `reason` is a part of what the honest nodes must give as the cause of each skipped slot.
fn five_of_seven(protocol: &str, attack: &str, reason: &str) {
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
        } else {
            assert!(report["outcome"] == "skipped" && line.contains("(malicious)"), "{line}");
            assert!(line.contains(reason), "{line}");
        }
    }
    devnet.stop(Signal::SIGTERM);
}

#[test]
fn four_honest_nodes_confirm_under_express() {
    all_honest("", 19);
}

#[test]
fn four_honest_nodes_confirm_under_classic() {
    all_honest("--protocol classic", 13);
}

#[test]
fn two_honest_nodes_confirm_beside_five_silent_under_express() {
    five_of_seven("express", "silent", NO_PROPOSAL);
}

#[test]
fn two_honest_nodes_confirm_beside_five_silent_under_classic() {
    five_of_seven("classic", "silent", NO_PROPOSAL);
}

#[test]
fn two_honest_nodes_confirm_beside_five_that_equivocate_under_express() {
    five_of_seven("express", "equivocate", TWO_BLOCKS);
}

#[test]
fn two_honest_nodes_confirm_beside_five_that_equivocate_under_classic() {
    five_of_seven("classic", "equivocate", TWO_BLOCKS);
}
