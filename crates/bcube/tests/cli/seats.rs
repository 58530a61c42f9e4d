//! Committees that seat every member, and chains that have no room for that.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{CALM, Node, Run, Site, text, wait_for};
use crate::upkeep::faults;
use crate::validators::json_of;

const FLAGS: &str = "--nodes 3 --faulty 1 --require-online 2";

#[test]
fn the_banner_and_the_nodes_count_a_seat_for_every_member() {
    let site = Site::new();
    let devnet = site.start(&format!("{FLAGS} {CALM}"));
    assert!(devnet.run.wait_for_line("A block confirms").contains("within 17 rounds"));
    assert_eq!(devnet.nodes[0].status()["worst_case_rounds"], 17);
    assert_eq!(devnet.nodes[0].get("bcube_getEpoch", json!([0]))["committee"], 3);
}

#[test]
fn all_members_sit_once_faulty_has_been_set_anew() {
    let site = Site::new();
    let devnet = site.start("--nodes 3 --faulty 0 --round 1s --slot 1s");
    let node = &devnet.nodes[0];
    let seats = |epoch: u64| node.call("bcube_getEpoch", json!([epoch])).ok()?["committee"].as_u64();
    node.wait_until("live");
    let place = ["--home", text(&node.home), "--rpc", &node.rpc, "--json"];
    let epoch =
        json_of(&[&["validators", "approve", "faulty", "1"], &place[..]].concat())["epoch"].as_u64().unwrap();
    assert_eq!((wait_for("the change's epoch", || seats(epoch)), seats(epoch - 1)), (3, Some(1)));
}

#[test]
fn doctor_warns_of_a_chain_without_room_until_the_command_that_it_names_has_passed() {
    let site = Site::new();
    let mut first = site.start(&format!("{FLAGS} {CALM}"));
    first.stop(Signal::SIGTERM);
    for node in &first.nodes {
        let file = node.home.join("genesis.json");
        let mut genesis: Value = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
        // The least for two seats.
        genesis["epoch_slots"] = json!(15);
        fs::write(file, genesis.to_string()).unwrap();
        fs::remove_dir_all(node.home.join("data")).unwrap();
    }
    let is_warning =
        |fault: &String| fault.contains("all 3 validators") && fault.contains("`bcube validators");
    let is_warned = |node: &Node| faults(node).iter().any(is_warning);
    assert!(is_warned(&first.nodes[0]));

    let mut devnet = site.start("");
    assert!(devnet.run.wait_for_line("A block confirms").contains("within 15 rounds"));
    assert_eq!(devnet.nodes[0].status()["worst_case_rounds"], 15);
    wait_for("the running node's warning", || is_warned(&devnet.nodes[0]).then_some(()));
    for node in &devnet.nodes[..2] {
        node.wait_until("live");
        Run::expect(
            0,
            &["validators", "approve", "faulty", "0", "--home", text(&node.home), "--rpc", &node.rpc],
        );
    }
    wait_for("the change to count", || faults(&devnet.nodes[0]).is_empty().then_some(()));
    devnet.stop(Signal::SIGTERM);
    assert!(!is_warned(&first.nodes[0]), "a stopped node's database knows better than its genesis file");
}
