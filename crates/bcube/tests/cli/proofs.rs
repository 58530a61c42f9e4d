//! Finality proofs and evidence of a running devnet, checked offline.

use std::fs;
use std::path::PathBuf;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::faults::Trial;
use crate::harness::{CALM, Node, Run, Site, assert_refused, signal, text, wait_for};
use crate::upgrades::as_owner;
use crate::validators::json_of;
use crate::wallet::{PAYEE, ether, payment};

fn save(node: &Node, name: &str, value: &Value) -> PathBuf {
    let path = node.home.join(name);
    fs::write(&path, format!("{value:#}")).unwrap();
    path
}

#[track_caller]
fn verify(code: i32, node: &Node, claimed: &Value, flags: &[&str]) -> Run {
    let (file, genesis) = (save(node, "claimed.json", claimed), node.home.join("genesis.json"));
    Run::expect(code, &[&["verify", text(&file), "--genesis", text(&genesis), "--json"], flags].concat())
}

fn verified(node: &Node, claimed: &Value, flags: &[&str]) -> Value {
    serde_json::from_str(&verify(0, node, claimed, flags).stdout()).unwrap()
}

/// `signers` is the bitmap that it waits for.
fn proof_of(node: &Node, block: &Value, signers: &str) -> Value {
    let proof = || node.get("bcube_getFinalityProof", json!([block]));
    wait_for("a proof", || Some(proof()).filter(|proof| proof["attestation"]["signers"] == signers))
}

fn has_finality(node: &Node) -> bool {
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    agent.get(format!("{}/health?finality", node.rpc)).call().is_ok()
}

#[test]
fn a_block_with_an_account_and_a_receipt_is_proven_offline_and_a_changed_one_is_not() {
    let site = Site::new();
    let devnet = site.start(&format!("--nodes 2 {CALM}"));
    let (node, hash) =
        (&devnet.nodes[0], devnet.nodes[0].send(&devnet.accounts[0].sign(payment(0))).unwrap());
    let receipt = devnet.confirm(&hash);
    devnet.confirm(&node.send(&devnet.accounts[0].sign(payment(1))).unwrap());

    let proof = proof_of(node, &receipt["blockNumber"], "0x03");
    let mut account = node.get("eth_getProof", json!([PAYEE, ["0x0"], receipt["blockNumber"]]));
    let files = [
        save(node, "account.json", &account),
        save(node, "receipt.json", &node.get("bcube_getReceiptProof", json!([hash]))),
    ];
    let point = node.home.join("point.json");
    let flags = ["--account", text(&files[0]), "--receipt", text(&files[1]), "--save", text(&point)];
    let report = verified(node, &json!({"jsonrpc": "2.0", "id": 1, "result": proof}), &flags);
    assert_eq!((&report["hash"], &report["account"]["balance"]), (&receipt["blockHash"], &json!(ether(1))));
    assert_eq!((&report["receipt"]["transaction"], &report["past_trust_period"]), (&hash, &json!(false)));
    assert_eq!(verified(node, &proof, &["--trust", text(&point)])["block"], proof["block"]);

    account["balance"] = json!(ether(2));
    save(node, "account.json", &account);
    assert!(verify(1, node, &proof, &flags).stderr().contains("was not so after block"));
    let mut changed = proof.clone();
    changed["attestation"]["claim"]["time"] = 1.into();
    assert!(verify(1, node, &changed, &[]).stderr().contains("is false"));
    assert!(verify(2, node, &Value::Null, &[]).stderr().contains("the node had none yet"));
    assert_refused(
        &["recover", "--home", text(&node.home), "--trust", "node-1"],
        &["did you mean --trust-peer?"],
    );
    fs::write(&point, &proof.to_string()[..300]).unwrap();
    assert_refused(
        &["verify", text(&point), "--genesis", text(&node.home.join("genesis.json"))],
        &["cut short"],
    );
}

#[test]
fn without_a_third_of_the_validators_the_chain_goes_on_but_finalized_and_the_health_check_do_not() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 3 --faulty 1 {CALM}"));
    let [head] = trial.kill([0]);
    let config = trial.node(0).home.join("config.toml");
    fs::write(&config, format!("finalized = \"proof\"\n{}", fs::read_to_string(&config).unwrap())).unwrap();
    trial.restart(0, head);
    let number = |node: &Node, tag| node.get("eth_getBlockByNumber", json!([tag, false]))["number"].clone();
    wait_for("proofs", || {
        (has_finality(trial.node(0)) && number(trial.node(0), "finalized") != "0x0").then_some(())
    });

    let [head] = trial.kill([2]);
    let (node, other) = (trial.node(0), trial.node(1));
    wait_for("proofs to stop", || {
        Some(node.status()).filter(|it| it["proofs_stopped"] == true && it["state"] == "live")
    });
    let finalized = number(node, "finalized");
    assert!(!has_finality(node) && finalized != number(node, "latest"));
    assert_ne!(number(other, "finalized"), finalized, "there the tag keeps its released meaning");
    trial.restart(2, head);
    wait_for("proofs again", || {
        (has_finality(trial.node(0)) && number(trial.node(0), "finalized") != finalized).then_some(())
    });
}

#[test]
fn evidence_outlives_a_restart_and_ejects_the_cheat() {
    let site = Site::new();
    let devnet = site.start("--nodes 3 --malicious 1 --attack equivocate --eject-on-evidence --round 750ms");
    let node = &devnet.nodes[0];
    let evidence = wait_for("evidence", || node.get("bcube_getEvidence", json!([])).get(0).cloned());
    assert_eq!(verified(node, &evidence, &[])["validator"], "node-2");
    let mut framed = evidence.clone();
    framed["validator"] = "node-1".into();
    verify(1, node, &framed, &[]);

    let file = save(node, "evidence.json", &evidence);
    assert_eq!(as_owner(node, &format!("validators report {}", text(&file)))["applied"], true);
    assert_eq!(as_owner(node, "validators list")["validators"].as_array().unwrap().len(), 2);

    // With the cheat gone too, it can't have come anew.
    for gone in [&devnet.nodes[2], node] {
        signal(gone.pid, Signal::SIGKILL);
        wait_for("the node to end", || (!gone.is_running()).then_some(()));
    }
    let _running = node.start();
    assert_eq!(node.get("bcube_getEvidence", json!([]))[0], evidence);
}

#[test]
fn a_validator_that_is_restored_from_an_old_backup_signs_again_and_is_not_accused() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 2 --eject-on-evidence {CALM}"));
    let (home, backup) = (trial.node(1).home.clone(), trial.node(0).home.join("old.backup"));
    let saved = json_of(&["backup", "--home", text(&home), "--out", text(&backup), "--json"]);
    proof_of(trial.node(0), &json!(saved["block"].as_u64().unwrap() + 2), "0x03");
    let [head] = trial.kill([1]);
    Run::expect(0, &["restore", text(&backup), "--home", text(&home), "--replace"]);
    let _restored = trial.node(1).start();
    for node in [trial.node(0), trial.node(1)] {
        proof_of(node, &json!(head + 3), "0x03");
        assert_eq!(node.get("bcube_getEvidence", json!([])), json!([]));
    }
}

/// One operator restarts the network alone, and the other three restart it without that one.
#[test]
#[ignore = "takes minutes"]
fn slow_a_proof_heals_a_fork_and_the_healed_node_signs_again_and_is_not_ejected() {
    let mut trial = Trial::start(Site::new(), &format!("--require-online 0 --eject-on-evidence {CALM}"));
    let grow = |node: &Node| {
        let head = node.wait_until("live")["block"].as_u64().unwrap();
        wait_for("two blocks", || node.status()["block"].as_u64().filter(|block| *block > head + 1))
    };
    let restart = |node: &Node| {
        _ = Run::expect(
            0,
            &[
                "recover",
                "--home",
                text(&node.home),
                "--restart",
                "--after",
                "1",
                "--resume-in",
                "10s",
                "--yes",
            ],
        )
    };
    proof_of(trial.node(3), &json!(2), "0x0f");
    trial.kill([0, 1, 2, 3]);
    restart(trial.node(3));
    let alone = trial.node(3).start();
    grow(trial.node(3));
    drop(alone);
    fs::remove_file(trial.node(3).home.join("recovery.json")).unwrap();

    let record = trial.node(0).home.join("recovery.json");
    restart(trial.node(0));
    for node in [trial.node(1), trial.node(2)] {
        Run::expect(0, &["recover", "--home", text(&node.home), "--record", text(&record), "--yes"]);
    }
    let _running = [0, 1, 2].map(|index| trial.node(index).start());
    let (witness, forked, block) = (trial.node(0), trial.node(3), grow(trial.node(0)));
    let file = save(forked, "proof.json", &proof_of(witness, &json!(block), "0x07"));
    let heal = [
        "recover",
        "--home",
        text(&forked.home),
        "--proof",
        text(&file),
        "--rpc",
        &witness.rpc,
        "--yes",
        "--json",
    ];
    assert!(Run::expect(1, &heal).stderr().contains("--two-thirds"));
    assert!(
        json_of(&[&heal[..], &["--two-thirds"]].concat())["discarded"]["executed_blocks"].as_u64() > Some(1)
    );

    let _healed = forked.start();
    let proof = proof_of(forked, &json!(grow(witness)), "0x0f");
    assert_eq!(
        verified(forked, &proof, &[])["hash"],
        witness.block(proof["block"].as_u64().unwrap())["hash"]
    );
    assert_eq!(witness.get("bcube_getEvidence", json!([])), json!([]));
}
