//! Watching a network, and keeping it: peers, `doctor`, backups, and nodes without a key.

use std::fs;
use std::net::TcpListener;

use serde_json::{Value, json};

use crate::faults::Trial;
use crate::harness::{CALM, Node, Run, Site, assert_refused, bcube, text, wait_for};
use crate::validators::json_of;

/// The subjects and details of the faults that `doctor` finds.
pub(crate) fn faults(node: &Node) -> Vec<String> {
    let mut run = Run::start(&mut bcube(&["doctor", "--home", text(&node.home), "--json"]));
    let (code, report) = (run.wait().code(), serde_json::from_str::<Value>(&run.stdout()).unwrap());
    let faults = report["findings"].as_array().unwrap().iter().filter(|finding| finding["ok"] == false);
    let faults: Vec<_> = faults.map(|fault| format!("{}: {}", fault["subject"], fault["detail"])).collect();
    assert_eq!(code, Some(i32::from(!faults.is_empty())));
    faults
}

#[track_caller]
fn wait_for_fault(node: &Node, subject: &str, words: &str) {
    let is_it = |fault: &String| fault.starts_with(&format!("\"{subject}\"")) && fault.contains(words);
    wait_for(words, || faults(node).into_iter().find(is_it));
}

#[test]
fn a_peer_that_is_down_or_has_a_wrong_clock_is_named_by_doctor_and_in_the_peer_list() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 3 {CALM}"));
    wait_for("a clean bill of health", || faults(trial.node(0)).is_empty().then_some(()));
    let peer = |trial: &Trial, at: usize| trial.node(0).get("bcube_getPeers", json!([]))[at].take();
    assert_eq!(
        (&peer(&trial, 0)["name"], &peer(&trial, 0)["version"]),
        (&json!("node-1"), &json!(env!("CARGO_PKG_VERSION")))
    );
    wait_for("a checkpoint", || {
        trial.node(0).get("bcube_getOverview", json!([]))["checkpoint_slot"].as_u64()
    });

    trial.kill([2]);
    wait_for_fault(trial.node(0), "node-2", "no link");
    wait_for("a missed vote", || peer(&trial, 1)["missed_votes"].as_u64().filter(|missed| *missed > 0));
    wait_for("the stopped node to reach both others", || faults(trial.node(2)).is_empty().then_some(()));

    let home = trial.node(2).home.clone();
    trial.run_node(
        2,
        bcube(&["node", "--home", text(&home), "--clock-offset-ms", "-5000", "--log-format", "json"]),
    );
    wait_for_fault(trial.node(0), "node-2", "behind; delay and clock error must fit");
    wait_for_fault(trial.node(2), "clock", "set this one");
    let first: Value = serde_json::from_str(trial.runs[&2].stderr().lines().next().unwrap()).unwrap();
    assert!(first["message"].is_string() && first["level"].is_string(), "{first}");
}

#[test]
fn a_running_nodes_backup_brings_a_wiped_node_back_with_every_block() {
    // Too long a path for a socket's address.
    let mut trial =
        Trial::start(Site::named(&"long".repeat(25)), &format!("--nodes 2 --protocol classic {CALM}"));
    trial.confirm_on(1);
    let (home, file) = (trial.node(1).home.clone(), trial.site.path().join("chain.backup"));
    let (restore, verify) = (
        ["restore", text(&file), "--home", text(&home), "--json"],
        ["db", "verify", "--home", text(&home), "--json"],
    );
    let saved = json_of(&["backup", "--home", text(&home), "--out", text(&file), "--json"]);
    let head = saved["block"].as_u64().unwrap();
    assert_eq!(trial.node(1).block(head)["hash"], saved["hash"]);
    assert!(Run::expect(1, &restore).stderr().contains("in use"));
    assert_refused(
        &["backup", "--home", text(&home), "--out", text(&home.join("keys/owner.key"))],
        &["is no backup"],
    );

    trial.kill([1]);
    assert_refused(&restore, &["--replace"]);
    json_of(&[&restore[..], &["--replace"]].concat());
    let names =
        fs::read_dir(home.join("data")).unwrap().map(|file| file.unwrap().file_name().into_string().unwrap());
    assert_eq!(names.filter(|name| name.contains(".redb.replaced-")).count(), 3);
    fs::remove_dir_all(home.join("data")).unwrap();
    let sound = fs::read(&file).unwrap();
    let mut flipped = sound.clone();
    flipped[sound.len() - 50] ^= 1;
    for damaged in [&flipped, &sound[..sound.len() - 1], &sound[..20]] {
        fs::write(&file, damaged).unwrap();
        assert_refused(&restore, &["chain.backup", "damaged or cut short"]);
    }
    fs::write(&file, sound).unwrap();
    assert_eq!((json_of(&restore), json_of(&verify)), (saved.clone(), saved));
    trial.restart(1, head);
    trial.assert_goes_on(1);
}

#[test]
fn a_node_without_a_key_is_admitted_once_pinned_and_follows_one_validator() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 2 {CALM}"));
    let (home, validator) = (trial.site.path().join("reader"), trial.node(0).home.clone());
    let [listen, rpc] = [(); 2]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|it| it.local_addr().unwrap().to_string());
    let genesis = validator.join("genesis.json");
    let entry = json_of(&[
        "init",
        "--follower",
        "--home",
        text(&home),
        "--genesis",
        text(&genesis),
        "--listen",
        &listen,
        "--rpc",
        &rpc,
    ]);
    assert_eq!(fs::read_dir(home.join("keys")).unwrap().count(), 1);
    let run = Run::start(&mut bcube(&["node", "--home", text(&home)]));
    let reader = Node {
        rpc: format!("http://{rpc}"),
        home,
        pid: run.child.id(),
        honest: true,
        owner: Default::default(),
    };
    wait_for("a refusal", || {
        let peers = reader.try_call("bcube_getPeers", json!([]))?.unwrap();
        peers.as_array().unwrap().iter().filter(|peer| peer["problem"].is_string()).nth(1).map(drop)
    });
    wait_for_fault(&reader, "pinned", entry["peer_id"].as_str().unwrap());

    let [head] = trial.kill([0]);
    let config = fs::read_to_string(validator.join("config.toml")).unwrap();
    fs::write(validator.join("config.toml"), format!("pinned = [{}]\n{config}", entry["pinned"])).unwrap();
    trial.restart(0, head);
    wait_for("a link", || (reader.status()["peers"] == 1).then_some(()));
    let hash = reader.send(&trial.devnet.accounts[0].sign(crate::wallet::payment(0))).unwrap();
    assert_eq!(reader.wait_for_receipt(&hash), trial.devnet.confirm(&hash));
    reader.wait_until("live");
    assert_eq!(reader.get("bcube_getOverview", json!([]))["totals"]["early"], 0);

    wait_for("no fault at the running follower", || faults(&reader).is_empty().then_some(()));
    drop(run);
    wait_for("no fault at the stopped follower", || faults(&reader).is_empty().then_some(()));
    trial.kill([0]);
    wait_for_fault(&reader, "node-0", "no link");
}
