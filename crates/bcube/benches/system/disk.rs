//! What one-node chains write and keep. Each pair runs side by side.

use std::fs::{self, File};
use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::gauges::{disk_bytes, figure, head};
use crate::harness::{Node, Run, Site, signal, wait_for};
use crate::load::Load;

/// More than the large file waits between two checkpoints.
const IDLE_BLOCKS: u64 = 7500;
/// With the pages of checksums, and the label.
const LARGE_BYTES: u64 = (100 << 30) / 1024 * 1025 + 4096;
const LOAD_SAMPLES: u64 = 8;
const SAMPLE_SECONDS: u64 = 15;

fn restarted(node: &Node, meanwhile: impl FnOnce()) -> Run {
    signal(node.pid, Signal::SIGKILL);
    wait_for("the node to end", || (!node.is_running()).then_some(()));
    meanwhile();
    let run = node.start();
    node.wait_until("live");
    run
}

pub(crate) fn measure_writes() {
    let sites = [(); 3].map(|()| Site::new());
    let flags = ["--nodes 1 --round 100ms --slot 10ms", "--nodes 1 --round 100ms --slot 10ms", ""];
    let devnets = [0, 1, 2].map(|side| sites[side].start(flags[side]));
    let nodes = devnets.each_ref().map(|devnet| &devnet.nodes[0]);
    let grow = || {
        File::options()
            .write(true)
            .open(nodes[1].home.join("data/ledger.redb"))
            .unwrap()
            .set_len(LARGE_BYTES)
            .unwrap()
    };
    let runs = [restarted(nodes[0], || {}), restarted(nodes[1], grow)];
    let pids = [runs[0].child.id(), runs[1].child.id(), nodes[2].pid];
    let sample =
        || [0, 1, 2].map(|side| (head(nodes[side]), figure(pids[side], "io", "write_bytes:").unwrap()));
    let before = sample();
    let size = || fs::metadata(nodes[1].home.join("data/ledger.redb")).unwrap().len() >> 30;
    let first_size = size();
    wait_for("enough blocks", || (head(nodes[1]) > before[1].0 + IDLE_BLOCKS).then_some(()));
    let after = sample();
    let [small, large, usual] =
        [0, 1, 2].map(|it| (after[it].1 - before[it].1) / (after[it].0 - before[it].0) as f64 / 1e3);
    println!(
        "an empty block: {small:.1} KB with a small ledger, {large:.1} KB with {first_size} GiB (then {}); ratio {:.2}",
        size(),
        large / small
    );
    println!("an idle node of the default devnet: {usual:.1} KB a block");
}

pub(crate) fn measure_pruning() {
    let sites = [(); 2].map(|()| Site::new());
    let devnets = sites.each_ref().map(|site| site.start("--nodes 1 --round 100ms --slot 50ms"));
    let nodes = devnets.each_ref().map(|devnet| &devnet.nodes[0]);
    let config = nodes[1].home.join("config.toml");
    let prune = || {
        fs::write(&config, format!("history = \"10s\"\n{}", fs::read_to_string(&config).unwrap())).unwrap()
    };
    let _run = restarted(nodes[1], prune);
    let flags = format!("--rate 500 --duration {}s --payees 1000", LOAD_SAMPLES * SAMPLE_SECONDS);
    let loads = nodes.map(|node| Load::start(node, &flags));
    loads.iter().for_each(|load| wait_for("the load", || load.has_begun().then_some(())));
    let sample = |_| {
        thread::sleep(Duration::from_secs(SAMPLE_SECONDS));
        nodes.map(|node| disk_bytes(&node.home.join("data")) / 1_000_000)
    };
    let (all, pruned): (Vec<_>, Vec<_>) =
        (0..LOAD_SAMPLES).map(sample).map(|[all, pruned]| (all, pruned)).unzip();
    let confirmed = loads.map(|load| load.finish().confirmed);
    println!(
        "MB after each {SAMPLE_SECONDS} s: {all:?} with all history, {pruned:?} with 10 s; payments: {confirmed:?}"
    );
}
