//! Bonded stake, with real processes.

use std::fs;

use alloy_primitives::U256;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::epochs::{OPEN, change, find_block, find_epoch, genesis_of, listed, pay};
use crate::harness::{Node, Site, assert_refused, text, wait_for};
use crate::operator::Operator;
use crate::wallet::ether;

fn wei(value: &Value) -> U256 {
    U256::deserialize(value).unwrap()
}

#[track_caller]
fn refused(node: &Node, words: &[&str], reason: &str) {
    assert_refused(&[&["validators"], words, &["--home", text(&node.home)]].concat(), &[reason]);
}

#[test]
#[ignore = "takes minutes"]
fn slow_a_newcomer_bonds_proposes_earns_unbonds_and_withdraws() {
    let site = Site::new();
    let devnet = site.start(&format!("{OPEN} --stake bonded --trust-period 60s --churn-percent 50"));
    let first = &devnet.nodes[0];
    let (genesis, file) = (genesis_of(first), first.home.join("genesis.json"));
    let bootstrap = genesis["validators"][0]["address"].as_str().unwrap();
    let newcomer =
        Operator::init(&site.path().join("carol"), &["--genesis", text(&file), "--bootstrap", bootstrap]);
    let (carol, _run) = (&newcomer.node, newcomer.start());
    carol.wait_for_receipt(&pay(&devnet, 0, carol.owner, ether(1000))["transactionHash"]);

    refused(carol, &["bond", "1001ether"], "send it funds");
    refused(carol, &["bond", "900"], "write it like 1ether");
    assert_eq!(wei(&change(carol, &["bond", "900ether"])["bond"]["active"]), ether(900));
    let (unearned, nodes) = (carol.balance(carol.owner), Vec::from_iter(devnet.nodes.iter().chain([carol])));
    let joined = find_epoch(&nodes, "the newcomer's epoch", |epoch| listed(epoch, carol.owner).is_some());
    assert_eq!(wei(&listed(&joined, carol.owner).unwrap()["stake"]), ether(900));
    find_block(first, carol, &joined);
    assert!(first.balance(carol.owner) > unearned);

    refused(carol, &["unbond", "901ether"], "can't unbond");
    assert_eq!(wei(&change(carol, &["unbond", "all"])["bond"]["unbonding"]), ether(900));
    refused(carol, &["withdraw"], "nothing to withdraw yet");
    let has_left = |epoch: &Value| {
        epoch["epoch"].as_u64() > joined["epoch"].as_u64() && listed(epoch, carol.owner).is_none()
    };
    find_epoch(&nodes, "an epoch without it", has_left);
    refused(carol, &["withdraw"], "nothing to withdraw yet");
    wait_for("the unbonding period", || {
        (wei(&change(carol, &["stake"])["withdrawable"]) == ether(900)).then_some(())
    });
    assert_eq!(wei(&change(carol, &["withdraw"])["withdrawn"]), ether(900));
    assert!(carol.balance(carol.owner) > ether(999));
}

#[test]
#[ignore = "takes minutes"]
fn slow_a_validator_that_signs_two_blocks_is_slashed_and_ejected() {
    let site = Site::new();
    let devnet = site.start(
        "--validators open --stake bonded --malicious 1 --attack equivocate --faulty 0.25 --error-bits 4 --round 300ms --slot 500ms",
    );
    let (node, cheat) = (&devnet.nodes[0], &devnet.nodes[3]);
    let (evidence, file) = (
        wait_for("evidence", || node.get("bcube_getEvidence", json!([])).get(0).cloned()),
        site.path().join("evidence.json"),
    );
    fs::write(&file, evidence.to_string()).unwrap();
    let report = change(node, &["report", text(&file)]);
    assert_eq!([wei(&report["fine"]), wei(&report["reward"])], [ether(90), ether(9)]);
    assert!(node.balance(node.owner) > ether(108));
    refused(node, &["report", text(&file)], "slashed already");
    let bond = change(node, &["stake", &cheat.owner.to_string()]);
    assert_eq!((wei(&bond["unbonding"]), &bond["slashed"]), (ether(810), &json!(true)));
    find_epoch(&Vec::from_iter(devnet.honest()), "an epoch without it", |epoch| {
        listed(epoch, cheat.owner).is_none()
    });
}
