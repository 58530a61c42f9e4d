//! Joining from a snapshot, pruning, and taking the state to another chain.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Devnet, Node, Run, Site, assert_refused, text, wait_for};
use crate::validators::json_of;
use crate::wallet::{PAYEE, ether, payment};

/// Pays through `node`, and waits for a later block of its own that the others have signed with it.
fn assert_takes_part(devnet: &Devnet, node: &Node, nonce: u64) {
    node.wait_until("live");
    devnet.confirm(&node.send(&devnet.accounts[0].sign(payment(nonce))).unwrap());
    let first = node.status()["block"].as_u64().unwrap();
    wait_for("its own block, proven", || {
        (first..=node.status()["proven_block"].as_u64()?)
            .find(|block| node.block(*block)["miner"] == json!(node.owner))
    });
}

fn kill(node: &Node) {
    crate::harness::signal(node.pid, nix::sys::signal::Signal::SIGKILL);
    wait_for("the node to end", || (!node.is_running()).then_some(()));
}

fn join_from_a_snapshot(flags: &str, epoch: u64) {
    let site = Site::new();
    let devnet = site.start(flags);
    let (source, node, file) = (&devnet.nodes[0], &devnet.nodes[1], site.path().join("chain.snapshot"));
    devnet.confirm(&source.send(&devnet.accounts[0].sign(payment(0))).unwrap());
    wait_for("a later epoch", || (source.status()["epoch"].as_u64() >= Some(epoch)).then_some(()));
    let saved = json_of(&["snapshot", "--home", text(&source.home), "--out", text(&file), "--json"]);
    let (hash, proof) = (saved["hash"].as_str().unwrap(), site.path().join("proof.json"));
    let (later_proof, next) = (site.path().join("later.json"), saved["block"].as_u64().unwrap() + 1);
    for (file, block) in [(&proof, hash.into()), (&later_proof, format!("{next:#x}"))] {
        let proven = wait_for("a proof", || {
            Some(source.get("bcube_getFinalityProof", json!([block]))).filter(|it| !it.is_null())
        });
        fs::write(file, proven.to_string()).unwrap();
    }
    kill(node);
    fs::remove_dir_all(node.home.join("data")).unwrap();

    let (restore, sound) =
        (["restore", text(&file), "--home", text(&node.home), "--json"], fs::read(&file).unwrap());
    let with = |flag, value| [&restore[..], &[flag, value]].concat();
    let zeros = "0".repeat(64);
    assert_refused(&restore, &["--block-hash"]);
    assert_refused(&with("--block-hash", &zeros), &["chain.snapshot", hash]);
    assert_refused(
        &[&with("--proof", text(&later_proof))[..], &["--two-thirds"]].concat(),
        &[&format!("later.json: it proves block {next}"), &format!("the proof of {:#x}", next - 1)],
    );
    fs::write(&file, &sound[..sound.len() - 1]).unwrap();
    assert_refused(&with("--block-hash", hash), &["chain.snapshot", "cut short"]);
    // With the checksum made to fit: the last account, a tenure's member, and the beacon, which follows the genesis file and the block.
    let beacon = 21 + u32::from_le_bytes(sound[17..21].try_into().unwrap()) as usize + 112 + 17;
    let member = sound[beacon..].windows(6).position(|name| name == b"node-1").map(|at| beacon + at + 9);
    for at in [Some(sound.len() - 38), Some(member.unwrap()), flags.contains("open").then_some(beacon)]
        .into_iter()
        .flatten()
    {
        let mut forged = sound[..sound.len() - 32].to_vec();
        forged[at] ^= 1;
        fs::write(&file, [&forged[..], blake3::hash(&forged).as_bytes()].concat()).unwrap();
        assert_refused(&with("--block-hash", hash), &["chain.snapshot", "use another snapshot"]);
    }
    assert!(!node.home.join("data").exists());

    fs::write(&file, sound).unwrap();
    assert_eq!(json_of(&[&with("--proof", text(&proof))[..], &["--two-thirds"]].concat()), saved);
    let _run = node.start();
    // The overview, and with it the metrics, reach back to blocks that the node lacks.
    let slots = node.get("bcube_getOverview", json!([]))["slots"].take();
    let is_lacked = |slot: &&Value| slot["block"].as_u64().is_some_and(|block| block < next);
    assert!(slots.as_array().unwrap().iter().filter(is_lacked).all(|slot| slot["transactions"].is_null()));
    assert_takes_part(&devnet, node, 1);
    assert_eq!(node.balance(PAYEE), ether(2));
    assert!(node.call("eth_getBalance", json!([PAYEE, "0x1"])).unwrap_err().starts_with("pruned history"));
}

#[test]
fn a_fixed_validator_joins_from_a_snapshot_and_proposes_and_signs() {
    join_from_a_snapshot("--nodes 2", 2);
}

#[test]
#[ignore = "waits for an epoch with a beacon"]
fn slow_an_open_validator_joins_from_a_snapshot_and_a_false_beacon_is_refused() {
    join_from_a_snapshot("--nodes 2 --validators open --error-bits 8", 1);
}

#[test]
#[ignore = "waits for blocks to be pruned"]
fn slow_a_wiped_node_gets_from_others_what_one_has_pruned() {
    let site = Site::new();
    let devnet = site.start("--nodes 3");
    let [_, pruning, wiped] = &devnet.nodes[..] else { panic!() };
    devnet.confirm(&pruning.send(&devnet.accounts[0].sign(payment(0))).unwrap());
    let config = pruning.home.join("config.toml");
    fs::write(&config, format!("history = \"1s\"\n{}", fs::read_to_string(&config).unwrap())).unwrap();
    kill(pruning);
    let _pruning = pruning.start();
    let error = wait_for("pruning", || pruning.call("eth_getBlockByNumber", json!(["0x5", false])).err());
    assert!(error.starts_with("pruned history"), "{error}");
    kill(wiped);
    fs::remove_dir_all(wiped.home.join("data")).unwrap();
    let _wiped = wiped.start();
    assert_takes_part(&devnet, wiped, 1);
    assert_takes_part(&devnet, pruning, 2);
}

#[test]
fn an_exported_state_founds_another_chain_unless_it_was_changed() {
    let site = Site::new();
    let (devnet, file) = (site.start("--dev"), site.path().join("state.json"));
    let node = &devnet.nodes[0];
    devnet.confirm(&node.send(&devnet.accounts[0].sign(payment(0))).unwrap());
    let export = ["export-state", "--home", text(&node.home), "--out", text(&file), "--json"];
    assert!(Run::expect(1, &[&export[..], &["--block", "99"]].concat()).stderr().contains("no block 99"));
    assert_eq!(json_of(&export)["hash"], node.block(node.status()["block"].as_u64().unwrap())["hash"]);
    drop(devnet);

    let (dump, changed) = (fs::read_to_string(&file).unwrap(), site.path().join("changed.json"));
    for (bad, words) in [
        (dump.replace("\"nonce\": 1", "\"nonce\": 2"), "changed"),
        (dump[..dump.len() - 9].into(), "cut short"),
    ] {
        fs::write(&changed, bad).unwrap();
        assert_refused(&["devnet", "--rpc-port", "0", "--alloc", text(&changed)], &["changed.json", words]);
    }
    let next = site.path().join("next");
    let flags = ["devnet", "--dev", "--rpc-port", "0", "--dir", text(&next), "--alloc", text(&file)];
    let devnet = Devnet::ready(Run::start(&mut crate::harness::bcube(&flags)));
    devnet.confirm(&devnet.nodes[0].send(&devnet.accounts[0].sign(payment(1))).unwrap());
    assert_eq!(devnet.nodes[0].balance(PAYEE), ether(2));
}
