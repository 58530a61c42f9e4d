//! The time from `eth_sendRawTransaction` to the receipt on several devnets, and what an idle node costs.

use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use serde_json::json;

use crate::gauges::{cpu_time, median, memory_mb};
use crate::harness::{Devnet, Site, signal};
use crate::wallet::payment;

const PAYMENTS: u64 = 41;
const POLL: Duration = Duration::from_millis(2);
const IDLE: Duration = Duration::from_secs(20);
/// Each devnet's flags, its slot in milliseconds, and whether its last node is killed.
const NETWORKS: [(&str, u64, bool); 5] = [
    ("", 1000, false),
    ("--slot 200ms", 200, false),
    ("--round 2s --slot 500ms", 500, false),
    ("--faulty 2", 1000, true),
    ("", 1000, true),
];

pub(crate) fn measure() {
    for (flags, slot_ms, has_dead_node) in NETWORKS {
        let site = Site::new();
        let devnet = site.start(flags);
        devnet.nodes.iter().for_each(|node| drop(node.wait_for_slot(4)));
        if has_dead_node {
            signal(devnet.nodes[3].pid, Signal::SIGKILL);
        }
        let seconds = pay(&devnet, slot_ms);
        let (longest, median) = (seconds.iter().copied().fold(0.0, f64::max), median(seconds));
        println!(
            "devnet {flags}{}: median {median:.3} s, which is {:.2} slots; longest {longest:.3} s",
            if has_dead_node { ", one node dead" } else { "" },
            median * 1e3 / slot_ms as f64
        );
        if !has_dead_node {
            idle(&devnet);
        }
    }
}

/// One client would always send just after a slot's start. So payments are spread evenly over the slot instead.
fn pay(devnet: &Devnet, slot_ms: u64) -> Vec<f64> {
    let (started, gap) = (Instant::now(), Duration::from_millis(slot_ms).mul_f64(std::f64::consts::SQRT_2));
    let time_one = |number: u64| {
        let (node, wallets) = (&devnet.nodes[0], devnet.accounts.len() as u64);
        let raw = devnet.accounts[(number % wallets) as usize].sign(payment(number / wallets));
        thread::sleep((gap * number as u32).saturating_sub(started.elapsed()));
        let (sent, hash) = (Instant::now(), node.send(&raw).unwrap());
        while node.get("eth_getTransactionReceipt", json!([hash])).is_null() {
            assert!(sent.elapsed() < Duration::from_secs(60), "no receipt");
            thread::sleep(POLL.max(sent.elapsed() / 200));
        }
        sent.elapsed().as_secs_f64()
    };
    thread::scope(|scope| {
        let clients: Vec<_> = (0..PAYMENTS).map(|number| scope.spawn(move || time_one(number))).collect();
        clients.into_iter().map(|client| client.join().unwrap()).collect()
    })
}

fn idle(devnet: &Devnet) {
    let before: Vec<_> = devnet.nodes.iter().map(|node| cpu_time(node.pid)).collect();
    thread::sleep(IDLE);
    let used =
        devnet.nodes.iter().zip(before).map(|(node, before)| cpu_time(node.pid) - before).max().unwrap();
    let megabytes = devnet.nodes.iter().map(|node| memory_mb(node.pid)).fold(0.0, f64::max);
    println!(
        "  idle, the busiest node takes {:.1}% of a core and {megabytes:.0} MB",
        100.0 * used.div_duration_f64(IDLE)
    );
}
