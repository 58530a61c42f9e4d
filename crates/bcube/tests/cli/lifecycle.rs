//! Starting, pausing, killing, stopping and resuming.

use std::fs;
use std::io::pipe;
use std::net::TcpListener;
use std::process::Stdio;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{Devnet, Node, Run, Site, assert_refused, bcube, signal, text, wait_for};
use crate::wallet::{PAYEE, ether, payment};

fn wait_until_frozen(node: &Node) -> Value {
    wait_for("the node to freeze", || Some(node.status()).filter(|status| status["state"] == "frozen"))
}

#[test]
fn a_paused_node_freezes_and_says_why_while_the_others_go_on() {
    let site = Site::new();
    let mut devnet = site.start("--nodes 3 --protocol classic");
    let (awake, sleeper) = (&devnet.nodes[0], &devnet.nodes[2]);
    sleeper.wait_for_slot(0);
    signal(sleeper.pid, Signal::SIGSTOP);
    let missed = awake.status()["slot"].as_u64().unwrap() + 1;
    awake.wait_for_start_of(missed + 2);
    signal(sleeper.pid, Signal::SIGCONT);

    let frozen = wait_until_frozen(sleeper);
    let reason = frozen["reason"].as_str().unwrap();
    assert!(reason.contains("paused"), "{reason}");
    assert!(
        Run::expect(0, &["status", "--rpc", &sleeper.rpc]).stdout().contains(&format!("frozen: {reason}"))
    );
    assert_eq!(devnet.run.wait_for_line("node-2 is frozen"), format!("node-2 is frozen: {reason}"));

    assert!(devnet.run.wait_for_line(&format!("slot {missed} ")).ends_with("2/3 honest nodes agree"));
    assert_eq!(sleeper.get("bcube_getSlot", json!([missed]))["outcome"], "pending");
    let head = sleeper.get("eth_getBlockByNumber", json!(["latest", false]));
    assert_eq!(head, awake.get("eth_getBlockByNumber", json!([head["number"], false])));
    devnet.stop(Signal::SIGTERM);
}

#[test]
fn a_dead_node_stays_dead_and_an_interrupt_stops_the_rest() {
    let site = Site::new();
    let mut devnet = site.start("--nodes 3 --protocol classic");
    signal(devnet.nodes[2].pid, Signal::SIGKILL);
    wait_for("word of the death", || devnet.run.stderr().find("node-2 died"));
    assert_eq!(devnet.nodes[0].wait_for_slot(3)["outcome"], "block");
    assert_eq!(devnet.nodes.iter().map(Node::is_running).collect::<Vec<_>>(), [true, true, false]);

    signal(devnet.nodes[1].pid, Signal::SIGSTOP);
    devnet.stop(Signal::SIGINT);
    assert!(!devnet.nodes.iter().any(Node::is_running));
    assert!(!site.path().join("devnet.json").exists());
}

#[test]
fn a_node_that_died_can_be_run_by_hand_from_its_home() {
    let site = Site::new();
    let devnet = site.start("--nodes 2");
    let node = &devnet.nodes[1];
    signal(node.pid, Signal::SIGKILL);
    wait_for("word of the death", || devnet.run.stderr().find("node-1 died"));
    let mut run = Run::start(&mut bcube(&["node", "--home", text(&node.home)]));
    wait_for("the node to come up", || run.stderr().find("node-1 is up"));
    wait_for("the node to connect", || (node.status()["peers"] == 1).then_some(()));
    signal(run.child.id(), Signal::SIGTERM);
    assert_eq!((run.wait().code(), run.stdout().as_str()), (Some(0), ""));
}

#[test]
fn a_killed_devnet_leaves_no_node_behind_and_starts_again() {
    let site = Site::new();
    let killed = site.start("--nodes 2");
    signal(killed.run.child.id(), Signal::SIGKILL);
    wait_for("the nodes to end", || (!killed.nodes.iter().any(Node::is_running)).then_some(()));
    let devnet = site.start("");
    assert_eq!(devnet.nodes[1].status()["name"], "node-1");
}

#[test]
fn the_same_directory_resumes_the_same_chain() {
    let site = Site::new();
    let flags = "--nodes 2 --protocol classic --block-size 100KB";
    let mut first = site.start(flags);
    let hash = first.nodes[0].send(&first.accounts[0].sign(payment(0))).unwrap();
    let receipt = first.confirm(&hash);
    assert!(Run::expect(1, &site.arguments(flags)).stderr().contains("in use by another devnet"));
    assert!(Run::expect(1, &["node", "--home", text(&first.nodes[0].home)]).stderr().contains("in use"));
    first.stop(Signal::SIGTERM);

    let alloc = site.path().join("alloc.json");
    fs::write(&alloc, json!({PAYEE.to_string(): {"balance": 1}}).to_string()).unwrap();
    let other_accounts = format!("--alloc {}", text(&alloc));
    let conflicts = ["--nodes 3", "--malicious 1", "--protocol express", "--faulty 0", "--round 1s"];
    for conflict in
        conflicts.into_iter().chain(["--slot 2s", "--block-size 1MB", "--chain-id 5", &other_accounts])
    {
        assert_refused(&site.arguments(conflict), &[conflict.split(' ').next().unwrap(), "another --dir"]);
    }

    for flags in [flags, ""] {
        let mut resumed = site.start(flags);
        assert_eq!(resumed.nodes.len(), 2);
        for node in &resumed.nodes {
            assert_eq!(node.get("eth_getTransactionReceipt", json!([hash])), receipt);
            assert_eq!(node.balance(PAYEE), ether(1));
            wait_for("the nodes to meet on their new ports", || (node.status()["peers"] == 1).then_some(()));
        }
        // The slots that were in flight at the stop were missed, and a node never guesses.
        assert!(resumed.run.wait_for_line("node-0 is frozen").contains("not running"));
        resumed.stop(Signal::SIGTERM);
    }
}

#[test]
fn a_start_that_is_held_up_still_gives_a_live_chain() {
    let site = Site::new();
    let run = Run::start(&mut bcube(&site.arguments("--nodes 2 --protocol classic")));
    let genesis = site.path().join("node-0/genesis.json");
    let start_time = wait_for("a genesis file", || {
        let genesis: Value = serde_json::from_slice(&fs::read(&genesis).ok()?).unwrap();
        Some(humantime::parse_rfc3339(genesis["start_time"].as_str().unwrap()).unwrap())
    });
    signal(run.child.id(), Signal::SIGSTOP);
    wait_for("the start time to pass", || start_time.elapsed().ok());
    signal(run.child.id(), Signal::SIGCONT);
    let devnet = Devnet::ready(run);
    assert!(devnet.nodes.iter().all(|node| node.wait_for_slot(0)["block"] == 1));
}

#[test]
fn a_single_node_runs_in_a_temporary_directory_and_shows_its_status() {
    let site = Site::new();
    let mut command = bcube(&["devnet", "--nodes", "1", "--rpc-port", "0", "--chain-id", "0x7a69"]);
    let mut devnet = Devnet::ready(Run::start(command.env("TMPDIR", site.path())));
    let node = &devnet.nodes[0];
    assert!(node.home.starts_with(site.path()));
    assert_eq!((devnet.chain_id, node.get("eth_chainId", json!([]))), (31337, json!("0x7a69")));
    node.wait_for_slot(0);

    let status: Value =
        serde_json::from_str(&Run::expect(0, &["status", "--rpc", &node.rpc, "--json"]).stdout()).unwrap();
    assert_eq!(
        (&status["state"], &status["round_ms"], &status["peers"]),
        (&json!("live"), &json!(500), &json!(0))
    );
    assert!(status["block"].as_u64() >= Some(1));
    let without_scheme = node.rpc.trim_start_matches("http://");
    assert!(Run::expect(0, &["status", "--rpc", without_scheme]).stdout().contains("state       live\n"));

    devnet.stop(Signal::SIGTERM);
    assert_eq!(fs::read_dir(site.path()).unwrap().count(), 0);
}

#[test]
fn a_closed_pipe_stops_the_devnet_quietly() {
    let site = Site::new();
    let (reader, writer) = pipe().unwrap();
    drop(reader);
    let mut child = bcube(&site.arguments("--nodes 1")).stdout(writer).stderr(Stdio::null()).spawn().unwrap();
    let status = wait_for("the devnet to end", || child.try_wait().unwrap());
    assert_eq!(status.code(), Some(0));
}

#[test]
fn a_port_in_use_is_named() {
    let directory = tempfile::tempdir().unwrap();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let run =
        Run::expect(1, &["devnet", "--nodes", "1", "--rpc-port", &port, "--dir", text(directory.path())]);
    assert!(run.stderr().contains(&format!("port {port}")) && run.stderr().contains("--rpc-port 0"));
}

#[test]
fn status_fails_with_the_address_if_no_node_answers() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let mut run = Run::start(&mut bcube(&["status", "--json", "--rpc", &url]));
    listener.set_nonblocking(true).unwrap();
    drop(wait_for("the request", || listener.accept().ok()));
    assert_eq!((run.wait().code(), run.stdout().as_str()), (Some(1), ""));
    assert!(run.stderr().contains(&format!("no answer from {url}")));
}
