//! Flags and variables in place of `config.toml`, `--home`, and what a node reads again while it runs.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{CALM, Run, Site, assert_refused, bcube, reserved_port, signal, text, wait_for};
use crate::operator::{Operator, get};
use crate::validators::json_of;

#[test]
fn a_flag_wins_over_a_variable_and_that_over_the_file_and_home_finds_the_node_wherever_it_is() {
    let site = Site::new();
    let [alone] = Operator::found(site.path(), [("alone", &[])], &format!("{CALM} --start-in 1s"));
    let status = || json_of(&["status", "--home", alone.home(), "--json"]);
    assert_eq!((&status()["state"], &status()["hash"]), (&json!("stopped"), &Value::Null));

    let ports = [(); 3].map(|()| reserved_port());
    let [by_flag, by_variable, monitoring] =
        ports.each_ref().map(|port| port.local_addr().unwrap().to_string());
    let mut command =
        bcube(&["node", "--home", alone.home(), "--rpc", &by_flag, "--rpc-methods", "bcube_*,eth_b*"]);
    command.env("BCUBE_RPC", &by_variable).env("BCUBE_MONITORING", &monitoring).env("BCUBE_HISTORY", "");
    let node = Run::start(&mut command);
    wait_for("the node to answer", || get(&format!("http://{monitoring}/health")));
    wait_for("its address", || alone.node.home.join("data/overrides.json").exists().then_some(()));
    let block = wait_for("a block", || status()["block"].as_u64().filter(|block| *block > 0));
    assert!(
        get(&format!("http://{by_variable}/health")).or(get(&format!("{}/health", alone.node.rpc))).is_none()
    );
    assert!(Run::expect(1, &["validators", "list", "--home", alone.home()]).stderr().contains("eth_getCode"));
    drop(node);
    assert!(status()["state"] == "stopped" && status()["block"].as_u64() >= Some(block), "{}", status());
    assert!(!alone.node.home.join("data/overrides.json").exists());

    let refused = |flags: &[&str], words: &[&str]| {
        assert_refused(&[&["node", "--home", alone.home()], flags].concat(), words)
    };
    refused(&["--rpc-token-file", ""], &["--rpc-token-file: it is empty"]);
    refused(&["--history", "12"], &["--history: "]);
    refused(&["--pinned", "x"], &["--pinned: [0]: "]);
    refused(&["--addresses", "alone"], &["--addresses: ", "KEY=VALUE"]);
    refused(&["--rpc-certificate", "x"], &["rpc_private_key: missing"]);
    let mut run = Run::start(bcube(&["node", "--home", alone.home()]).env("BCUBE_LISTEN", "nowhere"));
    assert!(run.wait().code() == Some(2) && run.stderr().contains("BCUBE_LISTEN: "));
}

#[test]
fn every_key_of_the_config_has_a_flag() {
    let home = tempfile::tempdir().unwrap();
    fs::write(home.path().join("config.toml"), "version = 1\nzzzzzz = 1").unwrap();
    let (refusal, help) = (
        Run::expect(2, &["node", "--home", text(home.path())]).stderr(),
        Run::expect(0, &["node", "--help"]).stdout(),
    );
    let keys = Vec::from_iter(refusal.trim().split_once("of: version, ").unwrap().1.split(", "));
    assert!(
        keys.len() > 20 && keys.iter().all(|key| help.contains(&format!("--{} <", key.replace('_', "-")))),
        "{keys:?}"
    );
}

#[test]
fn a_pin_counts_without_a_restart_and_a_node_without_peers_is_not_healthy_before_the_start() {
    let site = Site::new();
    let [first, _] =
        Operator::found(site.path(), [("first", &[]), ("second", &[])], &format!("{CALM} --start-in 1h"));
    let genesis = site.path().join("genesis.json");
    let follower =
        Operator::init(&site.path().join("follower"), &["--follower", "--genesis", text(&genesis)]);
    let (node, _follower) = (first.start(), follower.start());
    let health = || get(&format!("{}/health", first.node.rpc)).unwrap();
    let is_alone =
        || Some(health()).filter(|(status, body)| *status == 503 && body.contains("has no peers yet"));
    wait_for("the lack of peers", is_alone);

    let pin = format!("pinned = [{}]", follower.entry["pinned"]);
    first.configure(&pin);
    wait_for("the follower's link", || (health().0 == 200).then_some(()));

    let alarms = || first.node.status()["alarms"].to_string();
    first.configure("pined = []");
    signal(node.child.id(), Signal::SIGHUP);
    wait_for("an alarm", || alarms().contains("did you mean `pinned`").then_some(()));
    assert_eq!(first.node.status()["peers"], 1);
    first.edit_config(|config| config.replace("pined = []", "").replace(&pin, ""));
    wait_for("the link's end", is_alone);
    assert_eq!(alarms(), "[]");
}
