//! One of the default devnet's nodes is away while the others carry half of what all four can.

use std::thread;
use std::time::{Duration, Instant};

use crate::faults::Trial;
use crate::gauges::head;
use crate::harness::{Site, bcube, text};
use crate::load::Load;

const ABSENT: usize = 3;
const ABSENCE_SECONDS: u64 = 150;

pub(crate) fn measure() {
    let mut trial = Trial::start(Site::new(), "");
    let half_load = Load::start(trial.node(0), "--transactions 40000").finish().confirmed_per_s / 2.0;
    trial.kill([ABSENT]);
    let flags = format!("--rate {half_load:.0} --duration {ABSENCE_SECONDS}s");
    let missed = Load::start(trial.node(0), &flags).finish().confirmed;

    let (goal, started) = (head(trial.node(0)), Instant::now());
    trial.run_node(ABSENT, bcube(&["node", "--home", text(&trial.node(ABSENT).home)]));
    while head(trial.node(ABSENT)) < goal {
        assert!(started.elapsed() < Duration::from_secs(10 * ABSENCE_SECONDS), "it does not catch up");
        thread::sleep(Duration::from_millis(50));
    }
    let seconds = started.elapsed().as_secs_f64();
    assert_eq!(trial.node(ABSENT).block(goal), trial.node(0).block(goal));
    println!(
        "{missed} payments, {half_load:.0} a second for {ABSENCE_SECONDS} s, made up in {seconds:.1} s from the start; ratio {:.1}",
        ABSENCE_SECONDS as f64 / seconds
    );
}
