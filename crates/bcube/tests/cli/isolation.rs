//! Attackers on whose ticks and statements honest nodes depend.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{CALM, Devnet, Node, Site, wait_for};
use crate::wallet::payment;

/// Each validator proposes several times, and an epoch ends.
const SLOTS: u64 = 45;
/// A victim has asked about what it missed, and has been lied to.
const SLOTS_TO_SETTLE: u64 = 20;

/// Each slot's result, as the first honest node to execute it reported it.
struct Witness<'a> {
    devnet: &'a Devnet,
    results: Vec<Value>,
    /// By honest node.
    next_slots: Vec<usize>,
}

impl<'a> Witness<'a> {
    fn new(devnet: &'a Devnet) -> Self {
        Self { devnet, results: Vec::new(), next_slots: vec![0; devnet.honest().count()] }
    }

    /// Compares all that the honest nodes have executed since the last call.
    fn compare(&mut self) {
        for (index, (node, next)) in self.devnet.honest().zip(&mut self.next_slots).enumerate() {
            while let Some(result) = result_of(node, *next) {
                match self.results.get(*next) {
                    Some(first) => assert_eq!(&result, first, "FORK: node-{index} differs in slot {next}"),
                    None => self.results.push(result),
                }
                *next += 1;
            }
        }
    }
}

/// A block's hash, or `"skipped"`.
fn result_of(node: &Node, slot: usize) -> Option<Value> {
    let mut report = node.get("bcube_getSlot", json!([slot]));
    match report["outcome"].as_str()? {
        "pending" => None,
        "block" => Some(node.block(report["block"].as_u64().unwrap())["hash"].take()),
        _ => Some(report["outcome"].take()),
    }
}

fn start(site: &Site, nodes: usize, malicious: usize, require_online: usize) -> Devnet {
    let counts = format!("--nodes {nodes} --malicious {malicious} --faulty {malicious}");
    let devnet = site.start(&format!("{counts} --require-online {require_online} --attack isolate {CALM}"));
    let attacker = devnet.nodes.last().unwrap();
    assert_eq!(attacker.status()["attack"], "isolate");
    // It holds the seed, which a failure needs.
    println!("{}", fs::read_to_string(attacker.home.join("config.toml")).unwrap());
    devnet
}

/// It lacked ticks or statements, or was frozen by lies. Being late on a busy machine does not count.
fn is_cut_off(node: &Node) -> bool {
    let status = node.status();
    let reason = status["reason"].as_str().unwrap_or_default();
    status["state"] == "frozen"
        || ["because the node heard", "because too few validators"].iter().any(|cause| reason.contains(cause))
}

fn honest_nodes_never_differ(nodes: usize, malicious: usize, require_online: usize) {
    let site = Site::new();
    let mut devnet = start(&site, nodes, malicious, require_online);
    let (mut witness, mut first_bite) = (Witness::new(&devnet), None);
    wait_for("the attackers to cut an honest node off, and many slots to pass", || {
        witness.compare();
        let slot = devnet.nodes[0].status()["slot"].as_u64().unwrap();
        if devnet.honest().any(is_cut_off) {
            first_bite.get_or_insert(slot);
        }
        first_bite.filter(|first| slot > SLOTS.max(first + SLOTS_TO_SETTLE))
    });
    let states: Vec<_> = devnet.honest().map(|node| node.status()["state"].take()).collect();
    println!("cut off in slot {first_bite:?}; now {states:?}, after {:?} slots", witness.next_slots);
    devnet.stop(Signal::SIGTERM);
}

#[test]
#[ignore = "takes minutes"]
fn slow_three_of_five_that_isolate_never_make_honest_nodes_differ() {
    honest_nodes_never_differ(5, 3, 2);
}

#[test]
#[ignore = "takes minutes"]
fn slow_four_of_seven_that_isolate_never_make_honest_nodes_differ() {
    honest_nodes_never_differ(7, 4, 3);
}

#[test]
#[ignore = "takes minutes"]
fn slow_two_honest_nodes_that_need_only_each_other_keep_confirming_under_isolate() {
    let site = Site::new();
    let mut devnet = start(&site, 5, 3, 1);
    let mut witness = Witness::new(&devnet);
    wait_for("both to execute many slots", || {
        witness.compare();
        witness.next_slots.iter().all(|next| *next as u64 > SLOTS).then_some(())
    });
    for (node, account) in devnet.honest().zip(&devnet.accounts) {
        devnet.confirm(&node.send(&account.sign(payment(0))).unwrap());
    }
    devnet.stop(Signal::SIGTERM);
}

/// It can confirm only what an attacker has stated too.
fn one_honest_node_keeps_confirming(attack: &str) {
    let site = Site::new();
    let mut devnet = site.start(&format!("--nodes 3 --malicious 2 --attack {attack} {CALM}"));
    // The second lies behind slots of both attackers.
    for nonce in 0..2 {
        devnet.confirm(&devnet.nodes[0].send(&devnet.accounts[0].sign(payment(nonce))).unwrap());
    }
    devnet.stop(Signal::SIGTERM);
}

#[test]
fn one_honest_node_keeps_confirming_beside_two_silent() {
    one_honest_node_keeps_confirming("silent");
}

#[test]
fn one_honest_node_keeps_confirming_beside_two_that_equivocate() {
    one_honest_node_keeps_confirming("equivocate");
}

#[test]
fn one_honest_node_keeps_confirming_beside_two_that_lie() {
    one_honest_node_keeps_confirming("lie");
}
