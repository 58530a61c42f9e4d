//! Each node of a devnet gets a client that sends as fast as it can, and never waits for a confirmation.

use std::time::Duration;
use std::{fs, thread};

use crate::gauges::{memory_mb, total};
use crate::harness::{Site, text, wait_for};
use crate::load::Load;

const SECONDS: usize = 90;
/// More than a chain confirms in that time, and its pools hold.
const SUPPLY: usize = 500_000;

pub(crate) fn measure() {
    // Where four nodes share few cores, those run out before a default block is full.
    for flags in ["--nodes 1", "--nodes 4", "--nodes 4 --block-size 100KB"] {
        let site = Site::new();
        let devnet = site.start(flags);
        let nodes = devnet.nodes.len();
        let start_client = |index: usize| {
            let key = site.path().join(format!("client-{index}.key"));
            fs::write(&key, devnet.accounts[index].private_key.to_string()).unwrap();
            let amounts =
                format!("--transactions {} --window {SUPPLY} --duration {SECONDS}s", SUPPLY / nodes);
            Load::start(&devnet.nodes[index], &format!("{amounts} --key {}", text(&key)))
        };
        let clients: Vec<Load> = (0..nodes).map(start_client).collect();
        wait_for("the load", || clients.iter().all(Load::has_begun).then_some(()));

        let largest_node_mb = |_| {
            thread::sleep(Duration::from_secs(1));
            devnet.nodes.iter().map(|node| memory_mb(node.pid)).fold(0.0, f64::max)
        };
        let samples: Vec<f64> = (0..SECONDS).map(largest_node_mb).collect();
        let peaks: Vec<f64> =
            samples.chunks(SECONDS / 6).map(|part| part.iter().copied().fold(0.0, f64::max)).collect();
        let reports: Vec<_> = clients.into_iter().map(Load::finish).collect();
        let confirmed: u64 = reports.iter().map(|report| report.confirmed).sum();
        let seconds = reports.iter().map(|report| report.elapsed_s).fold(0.0, f64::max);
        let sum = |name| devnet.nodes.iter().map(|node| total(node, name)).sum::<u64>();
        println!(
            "{flags}: all {confirmed} that were sent confirmed, {:.0} a second",
            confirmed as f64 / seconds
        );
        println!("  refusals by a full pool: {}", reports.iter().map(|report| report.refusals).sum::<u64>());
        println!("  skipped slots: {}; late steps: {}", sum("skipped"), sum("late_steps"));
        println!("  the largest node's peak in each {} s: {peaks:.0?} MB", SECONDS / 6);
    }
}
