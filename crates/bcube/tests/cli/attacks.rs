//! Malicious nodes neither mislead a node that catches up, nor keep transactions out, nor use up memory.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use nix::sys::signal::Signal;

use crate::faults::Trial;
use crate::harness::{CALM, Run, Site, wait_for};
use crate::wallet::payment;

const MOST_MEMORY_KB: u64 = 512_000;

#[test]
fn a_node_that_is_lied_to_freezes_and_is_freed_by_the_command_that_it_prints() {
    // The honest witness must never be late, or it too would need the command. So rounds are long.
    let flags = "--nodes 3 --malicious 1 --attack lie --protocol classic --round 1500ms --slot 3s";
    let mut trial = Trial::start(Site::named("it's a $home "), flags);
    let [head] = trial.kill([1]);
    trial.restart(1, head);

    let frozen = trial.node(1).wait_until("frozen");
    let said = Run::expect(0, &["status", "--rpc", &trial.node(1).rpc]).stdout();
    assert!(said.contains("frozen: the node missed slot "), "{said}");
    let command_for = |name: &str| {
        let side = said.split_once(&format!("according to {name}; to take that side, run `")).unwrap().1;
        side.split_once('`').unwrap().0.to_owned()
    };
    assert!(command_for("node-2").ends_with(" --trust-peer node-2"));
    wait_for("the log to say so", || trial.runs[&1].stderr().find(&command_for("node-0")));
    wait_for("the fork alarm", || {
        trial.node(0).status()["alarms"].to_string().find("node-2 has signed a chain")
    });

    // A restart settles nothing.
    let [head] = trial.kill([1]);
    trial.restart(1, head);
    assert_eq!(trial.node(1).wait_until("frozen")["reason"], frozen["reason"]);

    let programs = Path::new(env!("CARGO_BIN_EXE_bcube")).parent().unwrap();
    let path = format!("{}:{}", programs.display(), env::var("PATH").unwrap());
    let mut recovery = Run::start(Command::new("sh").args(["-c", &command_for("node-0")]).env("PATH", path));
    assert_eq!(recovery.wait().code(), Some(0));
    wait_for("the node to thaw", || (trial.node(1).status()["state"] != "frozen").then_some(()));
    trial.assert_goes_on(1);
}

#[test]
fn a_checkpoint_frees_a_node_that_is_lied_to() {
    let flags = "--nodes 4 --faulty 1 --malicious 1 --attack lie --protocol classic --round 1500ms --slot 3s";
    let mut trial = Trial::start(Site::new(), flags);
    let [head] = trial.kill([2]);
    let missed = trial.confirm_on(0);
    trial.restart(2, head);
    // It may show as frozen until the second honest answer comes.
    let live = trial.node(2).wait_until("live");
    assert!(live["slot"].as_u64() > Some(missed));
    assert_eq!(trial.node(2).wait_for_slot(missed)["path"], "synced");
    trial.note_blocks(2);
}

fn peak_memory_kb(pid: u32) -> u64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

fn four_of_six(attack: &str) {
    let site = Site::new();
    let mut devnet = site.start(&format!("--nodes 6 --malicious 4 --attack {attack} {CALM}"));
    // The attackers' slots come next, so they get these transactions first.
    devnet.nodes[0].wait_for_start_of(1);
    let send = |user: usize| devnet.nodes[user % 2].send(&devnet.accounts[user].sign(payment(0))).unwrap();
    let hashes: Vec<_> = (0..10).map(send).collect();
    hashes.iter().for_each(|hash| _ = devnet.confirm(hash));
    for node in devnet.honest().filter(|_| cfg!(target_os = "linux")) {
        let peak_kb = peak_memory_kb(node.pid);
        println!("under {attack}, an honest node's memory peaked at {peak_kb} kB");
        assert!(peak_kb < MOST_MEMORY_KB);
    }
    devnet.stop(Signal::SIGTERM);
}

#[test]
fn transactions_confirm_while_four_of_six_flood() {
    four_of_six("flood");
}

#[test]
fn transactions_confirm_while_four_of_six_send_garbage() {
    four_of_six("garbage");
}

#[test]
fn transactions_confirm_while_four_of_six_are_late() {
    four_of_six("late");
}

#[test]
fn transactions_confirm_while_four_of_six_censor() {
    four_of_six("censor");
}
