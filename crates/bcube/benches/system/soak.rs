//! Five nodes, of which two attack. Node 0 takes the load, and the other two honest ones are killed in turn.

use std::thread;
use std::time::{Duration, Instant};

use crate::faults::Trial;
use crate::gauges::{head, memory_mb, total};
use crate::harness::{Site, wait_for};
use crate::load::Load;

const MINUTES: u64 = 30;
const PAYMENTS_PER_SECOND: u64 = 300;
const KILL_INTERVAL: Duration = Duration::from_secs(150);
const DOWNTIME: Duration = Duration::from_secs(20);
const SAMPLE_INTERVAL: Duration = Duration::from_secs(2);
const PEAK_MINUTES: u64 = 3;

pub(crate) fn measure() {
    let mut trial = Trial::start(Site::new(), "--nodes 5 --malicious 2 --attack mixed");
    let mut load = Load::start(trial.node(0), &format!("--rate {PAYMENTS_PER_SECOND} --duration {MINUTES}m"));
    wait_for("the load", || load.has_begun().then_some(()));
    let (started, mut kills) = (Instant::now(), 0);
    let mut peaks = [0.0_f64; (MINUTES / PEAK_MINUTES) as usize];
    while !load.has_ended() {
        if let Some(peak) = peaks.get_mut((started.elapsed().as_secs() / 60 / PEAK_MINUTES) as usize) {
            *peak = peak.max(memory_mb(trial.node(0).pid));
        }
        if started.elapsed() > KILL_INTERVAL * (kills + 1) {
            kills += 1;
            let victim = 1 + kills as usize % 2;
            // Both compare the victim's whole chain with all that any node has reported.
            let [stored] = trial.kill([victim]);
            thread::sleep(DOWNTIME);
            trial.restart(victim, stored);
            eprintln!("kill {kills}; node 0's peaks so far: {peaks:.0?} MB");
        }
        thread::sleep(SAMPLE_INTERVAL);
    }
    let confirmed = load.finish().confirmed;
    trial.note_blocks(0);
    trial.assert_goes_on(0);

    let node = trial.node(0);
    println!(
        "all {confirmed} payments confirmed, through {kills} kills; the honest nodes have the same {} blocks",
        head(node)
    );
    let totals = ["early", "full", "synced", "skipped", "late_steps"]
        .map(|name| format!("{name} {}", total(node, name)));
    println!("node 0's totals: {}", totals.join(", "));
    println!("its peak in each {PEAK_MINUTES} minutes: {peaks:.0?} MB");
}
