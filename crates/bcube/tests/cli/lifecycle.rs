//! Starting, pausing, killing, stopping and resuming.

use std::fs;
use std::io::pipe;
use std::net::TcpListener;
use std::process::Stdio;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{Devnet, Node, Run, Site, assert_refused, bcube, signal, text, wait_for};
use crate::wallet::{PAYEE, ether, payment};

#[test]
fn a_dead_node_stays_dead_and_an_interrupt_stops_the_rest() {
    let site = Site::new();
    let mut devnet = site.start("--nodes 3 --protocol classic");
    signal(devnet.nodes[2].pid, Signal::SIGKILL);
    wait_for("word of the death", || devnet.run.stderr().find("node-2 died"));
    devnet.find_slot(&devnet.nodes[..2], "a block", |_, reports| reports[0]["outcome"] == "block");
    assert_eq!(devnet.nodes.iter().map(Node::is_running).collect::<Vec<_>>(), [true, true, false]);

    signal(devnet.nodes[1].pid, Signal::SIGSTOP);
    devnet.stop(Signal::SIGINT);
    assert!(!devnet.nodes.iter().any(Node::is_running));
    assert!(!site.path().join("devnet.json").exists());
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
    for conflict in conflicts.into_iter().chain([
        "--require-online 0",
        "--slot 2s",
        "--block-size 1MB",
        "--chain-id 5",
        &other_accounts,
    ]) {
        assert_refused(&site.arguments(conflict), &[conflict.split(' ').next().unwrap(), "another --dir"]);
    }

    for (flags, is_last) in [(flags, false), ("", true)] {
        let mut resumed = site.start(flags);
        assert_eq!(resumed.nodes.len(), 2);
        for node in &resumed.nodes {
            assert_eq!(node.get("eth_getTransactionReceipt", json!([hash])), receipt);
            assert_eq!(node.balance(PAYEE), ether(1));
            wait_for("the nodes to meet on their new ports", || (node.status()["peers"] == 1).then_some(()));
        }
        if is_last {
            resumed.confirm(&resumed.nodes[1].send(&resumed.accounts[0].sign(payment(1))).unwrap());
            resumed.run.wait_for_line("node-0 is following the chain again");
            resumed.run.wait_for_line("slot ");
        }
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
    devnet.find_slot(&devnet.nodes, "a block", |_, reports| reports[0]["block"] == 1);
}

#[test]
fn a_single_node_runs_in_a_temporary_directory_and_shows_its_status() {
    let site = Site::new();
    let mut command = bcube(&["devnet", "--nodes", "1", "--rpc-port", "0", "--chain-id", "0x7a69"]);
    let mut devnet = Devnet::ready(Run::start(command.env("TMPDIR", site.path())));
    let node = &devnet.nodes[0];
    assert!(node.home.starts_with(site.path()));
    assert_eq!((devnet.chain_id, node.get("eth_chainId", json!([]))), (31337, json!("0x7a69")));
    let status = wait_for("a live node with a block", || {
        let stdout = Run::expect(0, &["status", "--rpc", &node.rpc, "--json"]).stdout();
        let status: Value = serde_json::from_str(&stdout).unwrap();
        (status["state"] == "live" && status["block"] != 0).then_some(status)
    });
    assert_eq!(
        (&status["round_ms"], &status["peers"], &status["alarms"]),
        (&json!(500), &json!(0), &json!([]))
    );
    let without_scheme = node.rpc.trim_start_matches("http://");
    wait_for("the same in words", || {
        Run::expect(0, &["status", "--rpc", without_scheme]).stdout().find("state       live\n")
    });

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
