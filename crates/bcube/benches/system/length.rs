//! A one-node chain grows under load, and is copied at a tenth of its length. The two take turns to start after a kill.

use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use serde_json::json;

use crate::gauges::{head, median, memory_mb};
use crate::harness::{Node, Run, Site, bcube, signal, text, wait_for};
use crate::load::Load;

const SHORT_SECONDS: u64 = 12;
const STARTS: usize = 7;

struct Start {
    /// Until it answers.
    milliseconds: f64,
    /// Once it has made a new block.
    memory_mb: f64,
}

pub(crate) fn measure() {
    let site = Site::new();
    let devnet = site.start("--nodes 1 --round 100ms --slot 10ms");
    let (node, copy) = (&devnet.nodes[0], site.path().join("short"));
    let load_for =
        |seconds: u64| Load::start(node, &format!("--rate 1000 --duration {seconds}s")).finish().confirmed;

    let (few, short) = (load_for(SHORT_SECONDS), head(node));
    kill(node, node.pid);
    assert!(Command::new("cp").arg("-a").args([&node.home, &copy]).status().unwrap().success());
    let (run, _) = start(node, &node.home);
    let many = few + load_for(9 * SHORT_SECONDS);
    wait_for("ten times the blocks", || (head(node) >= 10 * short).then_some(()));
    println!("{short} blocks with {few} payments, and {} with {many}", head(node));
    kill(node, run.child.id());

    let start_and_kill = |home: &Path| {
        let (mut run, start) = start(node, home);
        run.child.kill().unwrap();
        run.wait();
        start
    };
    let pairs: Vec<[Start; 2]> = (0..STARTS).map(|_| [&*copy, &node.home].map(start_and_kill)).collect();
    let report = |name: &str, unit: &str, figure: fn(&Start) -> f64| {
        let [short, long] = [0, 1].map(|side| median(pairs.iter().map(|pair| figure(&pair[side])).collect()));
        println!("{name}: {short:.0} {unit} and {long:.0} {unit}; ratio {:.2}", long / short);
    };
    report("start-up", "ms", |start| start.milliseconds);
    report("memory", "MB", |start| start.memory_mb);
}

fn kill(node: &Node, pid: u32) {
    signal(pid, Signal::SIGKILL);
    wait_for("the node to end", || (!node.is_running()).then_some(()));
}

/// Both homes serve on the address of `node`.
fn start(node: &Node, home: &Path) -> (Run, Start) {
    let (started, run) = (Instant::now(), Run::start(&mut bcube(&["node", "--home", text(home)])));
    while node.try_call("eth_blockNumber", json!([])).is_none() {
        assert!(started.elapsed() < Duration::from_secs(60), "the node does not come up");
        thread::sleep(Duration::from_millis(1));
    }
    let (milliseconds, stored) = (started.elapsed().as_secs_f64() * 1000.0, head(node));
    wait_for("a new block", || (head(node) > stored && node.status()["state"] == "live").then_some(()));
    let start = Start { milliseconds, memory_mb: memory_mb(run.child.id()) };
    (run, start)
}
