//! The chain goes on unaided, and keeps every reported block, after nodes were paused, killed or wiped.

use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use alloy_consensus::TxEip1559;
use nix::sys::signal::Signal;
use serde_json::json;

use crate::faults::Trial;
use crate::harness::{CALM, Run, Site, text, wait_for};
use crate::wallet::payment;

#[test]
fn one_node_catches_up_after_a_pause_and_after_a_kill() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 3 {CALM}"));
    trial.node(2).wait_until("live");
    trial.signal(2, Signal::SIGSTOP);
    let missed = trial.node(0).status()["slot"].as_u64().unwrap() + 1;
    trial.node(0).wait_for_start_of(missed + 1);
    trial.signal(2, Signal::SIGCONT);

    let sleeper = trial.node(2);
    wait_for("the cause", || {
        let said = Run::expect(0, &["status", "--rpc", &sleeper.rpc]).stdout();
        (said.contains("syncing: at slot ") && said.contains("paused")).then_some(())
    });
    trial.devnet.run.wait_for_line("node-2 is syncing: at slot ");
    assert_ne!(sleeper.get("bcube_getOverview", json!([]))["totals"]["late_steps"], 0);
    trial.assert_goes_on(2);
    let report = trial.node(2).wait_for_slot(missed);
    assert_eq!((&report["path"], &report["rounds"]), (&json!("synced"), &json!(null)));
    trial.devnet.run.wait_for_line("node-2 is following the chain again");

    let [head] = trial.kill([1]);
    trial.restart(1, head);
    trial.assert_goes_on(1);
    assert!(trial.runs[&1].stderr().contains("because the node was not running"));
    trial.signal(1, Signal::SIGTERM);
    let run = trial.runs.get_mut(&1).unwrap();
    assert_eq!((run.wait().code(), run.stdout().as_str()), (Some(0), ""));
}

#[test]
fn one_node_catches_up_after_a_long_absence_and_after_losing_its_data() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 3 --protocol classic {CALM}"));
    let [head] = trial.kill([2]);
    let missed = trial.confirm_on(0);
    trial.restart(2, head);
    assert_ne!(trial.node(2).get("eth_syncing", json!([])), false);
    trial.assert_goes_on(2);
    assert_eq!(trial.node(2).wait_for_slot(missed)["path"], "synced");

    trial.kill([1]);
    fs::remove_dir_all(trial.node(1).home.join("data")).unwrap();
    trial.restart(1, 0);
    trial.assert_goes_on(1);
    assert_eq!(trial.node(1).wait_for_slot(0)["path"], "synced");
}

#[test]
fn the_chain_goes_on_after_all_nodes_were_paused_and_after_all_were_killed() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 3 {CALM}"));
    (0..3).for_each(|index| trial.signal(index, Signal::SIGSTOP));
    // The length of the fault, not a wait for anything.
    thread::sleep(Duration::from_secs(3));
    (0..3).for_each(|index| trial.signal(index, Signal::SIGCONT));
    trial.assert_goes_on(0);

    let heads = trial.kill([0, 1, 2]);
    assert_eq!(trial.devnet.run.wait().code(), Some(1));
    assert!(trial.devnet.run.stderr().contains("every node has died"));
    trial.devnet = trial.site.start("");
    (0..3).for_each(|index| assert!(trial.note_blocks(index) >= heads[index]));
    trial.assert_goes_on(1);
    trial.devnet.stop(Signal::SIGTERM);
}

#[test]
fn a_single_node_goes_on_after_a_kill_and_after_a_full_disk() {
    let mut trial = Trial::start(Site::new(), "--nodes 1 --protocol classic");
    let [head] = trial.kill([0]);
    trial.restart(0, head);
    trial.assert_goes_on(0);

    // No file may grow by much, and then come blocks that need more.
    let ([head], home) = (trial.kill([0]), trial.node(0).home.clone());
    let sizes = fs::read_dir(home.join("data")).unwrap().map(|file| file.unwrap().metadata().unwrap().len());
    let limit_sectors = 2 * sizes.max().unwrap() / 512;
    let mut command = Command::new("sh");
    let script = format!("ulimit -f {limit_sectors}; exec \"$0\" node --home \"$1\"");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_bcube"), text(&home)]);
    trial.run_node(0, command);
    for nonce in 0..limit_sectors * 512 / 100_000 + 1 {
        let large = TxEip1559 { input: vec![0; 100_000].into(), gas_limit: 2_000_000, ..payment(nonce) };
        if trial.node(0).try_send(&trial.devnet.accounts[0].sign(large)).is_none() {
            break;
        }
    }
    let run = trial.runs.get_mut(&0).unwrap();
    assert_eq!(run.wait().code(), Some(1));
    let stderr = run.stderr();
    let last_words = stderr.lines().next_back().unwrap();
    assert!(last_words.contains("File too large") && last_words.contains("free space"), "{last_words}");

    trial.restart(0, head);
    trial.assert_goes_on(0);
}
