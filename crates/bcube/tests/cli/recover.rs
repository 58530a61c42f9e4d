//! `bcube recover` restarts a network that has lost a validator, and frees a frozen node by a block's hash.

use serde_json::{Value, json};

use crate::faults::Trial;
use crate::harness::{CALM, Node, Run, Site, assert_refused, text, wait_for};

#[track_caller]
fn recover(code: i32, node: &Node, flags: &[&str]) -> Run {
    Run::expect(code, &[&["recover", "--home", text(&node.home)], flags].concat())
}

/// The slots of the blocks that the node has confirmed but cannot execute.
fn waiting_blocks(node: &Node) -> Vec<u64> {
    let runs = node.get("bcube_getResults", json!([0, u64::MAX]));
    let blocks = runs.as_array().unwrap().iter().filter(|run| !run["root"].is_null());
    let executed = node.status()["block"].as_u64().unwrap() as usize;
    blocks.skip(executed).map(|run| run["from"].as_u64().unwrap()).collect()
}

/// All three nodes are killed, and the last never returns. The others wait for it at the same point.
fn lose_one_of_three() -> Trial {
    let mut trial = Trial::start(Site::new(), "--nodes 3 --protocol classic");
    let heads = trial.kill([0, 1, 2]);
    (0..2).for_each(|index| trial.restart(index, heads[index]));
    wait_for("both to wait for node-2", || {
        let [first, second] = [0, 1].map(|index| {
            let status = trial.node(index).status();
            status["reason"].as_str()?.find("so it waits for node-2.")?;
            Some((status["block"].clone(), *waiting_blocks(trial.node(index)).first()?))
        });
        first.filter(|first| Some(first) == second.as_ref())
    });
    trial
}

fn assert_both_go_on(trial: &mut Trial, payment: &Value) {
    assert_eq!(trial.node(0).wait_for_receipt(payment), trial.node(1).wait_for_receipt(payment));
    for index in 0..2 {
        trial.node(index).wait_until("live");
        trial.note_blocks(index);
    }
}

#[test]
fn running_nodes_go_on_after_a_restart_that_discards_nothing() {
    let mut trial = lose_one_of_three();
    let (payment, waiting) = (trial.pay_through(0), waiting_blocks(trial.node(0)));

    let too_far =
        recover(1, trial.node(0), &["--restart", "--yes", "--resume-slot", &(waiting[0] + 1).to_string()]);
    assert!(too_far.stderr().contains("stop it") && !trial.node(0).home.join("recovery.json").exists());

    let said = recover(0, trial.node(0), &["--restart"]).stdout();
    let command = said.split_once("bcube recover --home DIR ").unwrap().1.lines().next().unwrap();
    assert!(command.ends_with(&format!("--resume-slot {}", waiting[0])), "{said}");
    recover(0, trial.node(1), &command.split(' ').collect::<Vec<_>>());
    assert_both_go_on(&mut trial, &payment);
    assert_eq!(trial.node(1).wait_for_slot(waiting[0] - 1)["outcome"], "skipped");
}

#[test]
fn stopped_nodes_resume_at_a_later_slot_and_execute_what_they_discarded() {
    let mut trial = lose_one_of_three();
    let (payment, sent_slot) = (trial.pay_through(0), trial.node(0).status()["slot"].as_u64().unwrap());
    wait_for("blocks that hold the payment", || {
        waiting_blocks(trial.node(0)).into_iter().filter(|slot| *slot > sent_slot).nth(2)
    });
    let heads = trial.kill([0, 1]);

    let flags = ["--restart", "--resume-in", "12s"];
    let asked = recover(1, trial.node(0), &flags);
    assert!(asked.stdout().contains(payment.as_str().unwrap()) && asked.stderr().contains("add --yes"));
    let done = recover(0, trial.node(0), &[&flags[..], &["--yes", "--json"]].concat());
    let done: Value = serde_json::from_str(&done.stdout()).unwrap();
    assert_eq!(done["discarded"]["transactions"][0]["hash"], payment);

    let [record, copy] = [0, 1].map(|index| trial.node(index).home.join("recovery.json"));
    let start = ["node", "--home", text(&trial.node(1).home)];
    std::fs::write(&copy, "{}").unwrap();
    assert_refused(&start, &["recovery.json: version: missing"]);
    std::fs::copy(record, copy).unwrap();
    assert!(Run::expect(1, &start).stderr().contains("`bcube recover --home "));
    recover(0, trial.node(1), &["--yes"]);

    (0..2).for_each(|index| trial.restart(index, heads[index]));
    assert_both_go_on(&mut trial, &payment);
    let (from, to) = (&done["records"][0]["from_slot"], &done["records"][0]["resume_slot"]);
    let skipped = json!([{"from": from, "to": to, "root": null}]);
    (0..2)
        .for_each(|index| assert_eq!(trial.node(index).get("bcube_getResults", json!([from, to])), skipped));
}

#[test]
fn a_restart_removes_a_lost_member_and_the_rest_confirm_early_again() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 3 {CALM}"));
    let refused = recover(1, trial.node(0), &["--restart", "--remove", "node-2"]);
    assert!(refused.stderr().contains("stop it"));
    trial.kill([0, 1, 2]);

    let flags = ["--restart", "--after", "0", "--resume-in", "15s", "--remove", "node-2", "--yes"];
    recover(0, trial.node(0), &flags);
    let record = trial.node(0).home.join("recovery.json");
    let said = recover(0, trial.node(1), &["--record", text(&record), "--yes"]).stdout();
    assert!(said.contains("Remove node-2 from the validators."), "{said}");
    trial.forget_blocks();
    (0..2).for_each(|index| trial.restart(index, 0));
    // With all but one faulty, a certificate needs every member's vote.
    trial.devnet.find_slot(&trial.devnet.nodes[..2], "an early block", |_, reports| {
        reports.iter().all(|report| report["path"] == "early")
    });
    assert_eq!(trial.node(0).get("bcube_getEpoch", json!([]))["validators"].as_array().unwrap().len(), 2);

    // A start checks the record against the block that carried it out.
    let [head] = trial.kill([1]);
    trial.restart(1, head);
    let payment = trial.pay_through(0);
    assert_both_go_on(&mut trial, &payment);
}

#[test]
fn a_block_hash_frees_a_running_node_that_is_lied_to() {
    // The honest witness must never be late, or it would freeze too. So rounds are long.
    let flags = "--nodes 3 --malicious 1 --attack lie --protocol classic --round 1500ms";
    let mut trial = Trial::start(Site::new(), flags);
    let [head] = trial.kill([1]);
    trial.restart(1, head);
    let (witness, frozen) = (trial.node(0), trial.node(1));
    frozen.wait_until("frozen");

    // The hash must be of a block after the last slot that the node missed.
    let witnessed = wait_for("a block after the gap", || waiting_blocks(frozen).pop());
    let number = witness.wait_for_slot(witnessed)["block"].as_u64().unwrap();
    recover(
        0,
        frozen,
        &["--block-hash", witness.block(number)["hash"].as_str().unwrap(), "--rpc", &witness.rpc],
    );
    wait_for("the node to thaw", || (frozen.status()["state"] != "frozen").then_some(()));
    trial.assert_goes_on(1);
}
