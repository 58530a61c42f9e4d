//! A validator whose consensus key is with `bcube signer`, and restarts in good order.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{CALM, Node, Run, Site, assert_refused, bcube, reserved_port, signal, text, wait_for};
use crate::operator::Operator;

/// Waits for a block by `name` after the slots that have begun.
fn wait_for_block_of(name: &str, witness: &Node) {
    let first = witness.status()["slot"].as_u64().unwrap() + 1;
    let is_its = |report: Value| report["proposer_name"] == name && report["outcome"] == "block";
    assert!((first..first + 60).any(|slot| is_its(witness.wait_for_slot(slot))), "{name} makes no block");
}

fn wait_for_status(node: &Node, field: &str, words: &str) {
    wait_for(words, || {
        node.try_call("bcube_status", json!([]))?.ok().filter(|it| it[field].to_string().contains(words))
    });
}

#[test]
fn slow_a_node_abstains_without_its_signer_and_a_standby_takes_over_from_one_that_hangs() {
    let site = Site::new();
    let members = [("vault", &[][..]), ("second", &[]), ("third", &[])];
    let [vault, second, third] =
        Operator::found(site.path(), members, &format!("{CALM} --faulty 1 --start-in 8s"));
    let (port, genesis) = (reserved_port(), site.path().join("genesis.json"));
    let (address, network_key) =
        (port.local_addr().unwrap().to_string(), vault.node.home.join("keys/network.key"));
    let flags = ["--genesis", text(&genesis), "--signer", &address, "--standby"];
    assert_refused(
        &[&["init", "--home", text(&site.path().join("bare"))], &flags[..]].concat(),
        &["keys import"],
    );
    assert_refused(
        &["node", "--home", vault.home(), "--signer", &address],
        &["consensus.key", "must not have"],
    );
    let nodes = ["one", "other"].map(|name| {
        let home = site.path().join(name);
        Run::expect(0, &["keys", "import", text(&network_key), "--home", text(&home)]);
        Operator::init(&home, &flags)
    });
    let [one, other] = &nodes;
    for (node, peer) in [(one, other), (other, one)] {
        node.configure(&format!("pinned = [{}]", peer.entry["pinned"]));
        node.edit_config(|config| config.replace("trusted_peers = []", "trusted_peers = ['vault']"));
    }

    let (_others, first_run) = ([&second, &third].map(Operator::start), one.start());
    wait_for_status(&one.node, "reason", "check that `bcube signer` runs there");
    let start_signer = || Run::start(&mut bcube(&["signer", "--home", vault.home(), "--listen", &address]));
    let signer = start_signer();
    wait_for_status(&one.node, "name", "vault");
    let _second_run = other.start();
    wait_for_block_of("vault", &second.node);
    assert_eq!(other.node.status()["name"], "a standby");

    // The signer is told nothing, and the node wakes up believing that it is the validator.
    signal(first_run.child.id(), Signal::SIGSTOP);
    wait_for_status(&other.node, "name", "vault");
    signal(first_run.child.id(), Signal::SIGCONT);
    wait_for_status(&one.node, "name", "a standby");
    wait_for_block_of("vault", &second.node);

    signal(signer.child.id(), Signal::SIGSTOP);
    wait_for_status(&other.node, "alarms", "this node abstains");
    wait_for_block_of("third", &second.node);
    signal(signer.child.id(), Signal::SIGKILL);
    drop(signer);
    let _signer = start_signer();
    wait_for_block_of("vault", &second.node);

    let head = second.node.status()["block"].as_u64().unwrap();
    for node in [&one.node, &other.node] {
        let block = || node.try_call("eth_getBlockByNumber", json!([format!("{head:#x}"), false]))?.ok();
        assert_eq!(wait_for("the head", || block().filter(|it| !it.is_null())), second.node.block(head));
    }
    for witness in [&second.node, &third.node] {
        assert_eq!(witness.get("bcube_getEvidence", json!([])), json!([]));
    }
}

#[test]
fn slow_a_node_that_was_stopped_in_good_order_costs_no_slot_the_full_path() {
    let site = Site::new();
    let members = [("first", &[][..]), ("second", &[]), ("third", &[])];
    let [first, second, third] = Operator::found(site.path(), members, "--round 2s --slot 2s --start-in 12s");
    let (_others, mut run) = ([&first, &second].map(Operator::start), third.start());
    wait_for_block_of("third", &first.node);
    signal(run.child.id(), Signal::SIGTERM);
    assert!(run.wait().success());
    let stopped = first.node.status()["slot"].as_u64().unwrap();
    let _run = third.start();
    // It sits four rounds out.
    for slot in stopped + 1..=stopped + 3 {
        let paths = [&first, &third].map(|it| it.node.wait_for_slot(slot)["path"].clone());
        assert_eq!(paths, ["early", "synced"], "slot {slot}");
    }
}
