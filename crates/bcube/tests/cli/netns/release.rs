//! A network that release 0.1.0 stored opens, answers as it did, and goes on. Its ports are fixed.

use std::fs;

use serde_json::{Value, json};

use super::Namespace;
use crate::harness::{Node, Run, Site, bcube, shared, text, wait_for};
use crate::upgrades::approve;
use crate::validators::json_of;
use crate::wallet::PAYEE;

/// Every value of `old` is in `new`, which may have gained fields.
#[track_caller]
fn assert_stays(old: &Value, new: &Value, path: &str) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            for (key, old) in old {
                assert_stays(
                    old,
                    new.get(key).unwrap_or_else(|| panic!("{path}.{key} is gone")),
                    &format!("{path}.{key}"),
                );
            }
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            old.iter().zip(new).for_each(|(old, new)| assert_stays(old, new, &format!("{path}[]")));
        }
        _ => assert_eq!(old, new, "{path}"),
    }
}

/// Every field of `old` is in `new`, with the same type unless either is `null`.
#[track_caller]
fn assert_same_shape(old: &Value, new: &Value, path: &str) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            for (key, old) in old {
                let path = format!("{path}.{key}");
                assert_same_shape(old, new.get(key).unwrap_or_else(|| panic!("{path} is gone")), &path);
            }
        }
        (Value::Array(old), Value::Array(new)) => {
            // A list of names may well be empty now; one of records would hide its fields.
            assert!(!new.is_empty() || !old.iter().any(Value::is_object), "{path} is empty");
            old.iter().zip(new).for_each(|(old, new)| assert_same_shape(old, new, &format!("{path}[]")));
        }
        (Value::Null, _) => {}
        (Value::Bool(_) | Value::Number(_) | Value::String(_), Value::Null) => {}
        _ => assert_eq!(std::mem::discriminant(old), std::mem::discriminant(new), "{path}: {old}, now {new}"),
    }
}

fn assert_answers_stay(node: &Node, expected: &Value) {
    let answers = expected["answers"].as_array().unwrap();
    assert!(!answers.is_empty());
    for answer in answers {
        let (method, params) = (answer["method"].as_str().unwrap(), &answer["params"]);
        assert_stays(&answer["result"], &node.get(method, params.clone()), &format!("{method}{params}"));
    }
}

/// The nodes sign for the test accounts.
fn assert_a_payment_confirms(through: &Node, nodes: &[Node]) {
    nodes.iter().for_each(|node| _ = node.wait_until("live"));
    let payer = through.get("eth_accounts", json!([]))[0].take();
    let hash = through.get("eth_sendTransaction", json!([{"from": payer, "to": PAYEE, "value": "0x1"}]));
    let receipts: Vec<_> = nodes.iter().map(|node| node.wait_for_receipt(&hash)).collect();
    assert!(receipts.iter().all(|it| *it == receipts[0] && it["status"] == "0x1"), "{receipts:#?}");
}

fn unpack(namespace: &Namespace, site: &Site) -> ([Node; 3], Value) {
    namespace.run("tar", &["-xf", &shared("releases/0.1.0/network.tar.xz"), "-C", text(site.path())]);
    let expected: Value =
        serde_json::from_slice(&fs::read(site.path().join("expected.json")).unwrap()).unwrap();
    let node = |index: usize| Node {
        rpc: expected["rpc"][index].as_str().unwrap().into(),
        home: site.path().join(format!("net/node-{index}")),
        pid: 0,
        honest: true,
        owner: Default::default(),
    };
    ([0, 1, 2].map(node), expected)
}

fn verify(node: &Node) -> Value {
    json_of(&["db", "verify", "--home", text(&node.home), "--json"])
}

#[test]
#[ignore = "needs root, and reads the shared vectors"]
fn netns_the_network_of_the_first_release_opens_goes_on_and_restores() {
    let (namespace, site) = (Namespace::enter(), Site::new());
    let (nodes, expected) = unpack(&namespace, &site);

    let [first, others @ ..] = nodes.each_ref().map(Node::start);
    nodes.iter().for_each(|node| assert_answers_stay(node, &expected));
    assert_a_payment_confirms(&nodes[1], &nodes);
    for node in &nodes {
        assert_answers_stay(node, &expected);
        for (method, shape) in expected["shapes"].as_object().unwrap() {
            assert_same_shape(shape, &node.get(method, json!([])), method);
        }
    }

    let head = nodes[0].status()["block"].as_u64();
    drop(first);
    assert!(verify(&nodes[0])["block"].as_u64() >= head);
    fs::remove_dir_all(nodes[0].home.join("data")).unwrap();
    fs::remove_file(nodes[0].home.join("recovery.json")).unwrap();
    let backup = site.path().join("chain.backup");
    let restored = json_of(&["restore", text(&backup), "--home", text(&nodes[0].home), "--json"]);
    assert_eq!(nodes[1].block(restored["block"].as_u64().unwrap())["hash"], restored["hash"]);
    let first = nodes[0].start();
    assert_a_payment_confirms(&nodes[0], &nodes);
    assert_answers_stay(&nodes[0], &expected);

    drop((first, others));
    nodes.iter().for_each(|node| assert!(verify(node)["block"].as_u64() > head));
}

#[test]
#[ignore = "needs root, and reads the shared vectors"]
fn netns_the_network_of_the_first_release_changes_its_revision_and_its_timing_while_payments_flow() {
    let (namespace, site) = (Namespace::enter(), Site::new());
    let (nodes, expected) = unpack(&namespace, &site);
    let [first, others @ ..] = nodes.each_ref().map(Node::start);
    assert_a_payment_confirms(&nodes[0], &nodes);
    let (payer, mut sent) = (nodes[1].get("eth_accounts", json!([]))[1].take(), Vec::<(Value, Value)>::new());
    let mut pay_until = |key: &str, value: Value| {
        wait_for(key, || {
            let hash =
                nodes[1].get("eth_sendTransaction", json!([{"from": payer, "to": PAYEE, "value": "0x1"}]));
            sent.push((hash, Value::Null));
            for (hash, receipt) in sent.iter_mut().filter(|(_, receipt)| receipt.is_null()) {
                *receipt = nodes[2].get("eth_getTransactionReceipt", json!([hash]));
            }
            nodes.iter().all(|node| node.get("bcube_getSettings", json!([]))[key] == value).then_some(())
        })
    };
    approve(&nodes, "revision=2");
    pay_until("revision", json!(2));
    let last =
        approve(&nodes, "round=1s slot_interval=1500ms block_size=200KB gas_limit=20000000 epoch_slots=24");
    pay_until("round", json!("1s"));
    assert_a_payment_confirms(&nodes[0], &nodes);
    let head = nodes[0].block(nodes[0].status()["block"].as_u64().unwrap());
    assert_eq!((&head["gasLimit"], &nodes[0].status()["round_ms"]), (&json!("0x1312d00"), &json!(1000)));
    assert_eq!(nodes[0].get("bcube_getEpoch", json!([last["epoch"]]))["slots"], 24);

    drop(first);
    fs::remove_dir_all(nodes[0].home.join("data")).unwrap();
    let first = nodes[0].start();
    assert_a_payment_confirms(&nodes[0], &nodes);
    assert!(sent.iter().filter(|(_, given)| !given.is_null()).count() > 20);
    for node in &nodes {
        assert_answers_stay(node, &expected);
        for (hash, given) in &sent {
            let receipt = node.wait_for_receipt(hash);
            assert!(
                receipt["status"] == "0x1" && (given.is_null() || *given == receipt),
                "{given} {receipt}"
            );
        }
    }
    let rejoined = nodes[0].status()["block"].as_u64().unwrap();
    let own = |block: u64| {
        nodes[1].block(block)["miner"]
            == nodes[1].get("bcube_getEpoch", json!([]))["validators"][0]["address"]
    };
    wait_for("a block of the wiped node", || {
        (rejoined..=nodes[1].status()["block"].as_u64()?).find(|block| own(*block))
    });
    drop((first, others));
    nodes.iter().for_each(|node| assert!(verify(node)["block"].as_u64() >= Some(rejoined)));
}

#[test]
#[ignore = "needs root, and reads the shared vectors"]
fn netns_a_migration_that_is_killed_at_any_point_ends_with_the_same_answers() {
    let (namespace, site) = (Namespace::enter(), Site::new());
    let (nodes, expected) = unpack(&namespace, &site);
    let (node, ledger) = (&nodes[0], nodes[0].home.join("data/ledger.redb"));
    let (old, mut kills) = (fs::read(&ledger).unwrap(), 0);
    // Each try lives a little longer than the last, until one gets through.
    while fs::read(&ledger).unwrap().starts_with(b"redb") {
        let mut run = Run::start(&mut bcube(&["db", "verify", "--home", text(&node.home)]));
        std::thread::sleep(std::time::Duration::from_millis(5 * kills));
        run.child.kill().unwrap();
        run.wait();
        kills += 1;
    }
    let head = verify(node);

    // The kills may have missed the moment between the two renames.
    fs::rename(&ledger, ledger.with_added_extension("new")).and_then(|()| fs::write(&ledger, old)).unwrap();
    let progress = Run::expect(0, &["db", "verify", "--home", text(&node.home)]).stderr();
    assert!(kills > 1 && progress.contains("migrating the ledger"), "{kills}: {progress}");
    assert_eq!(verify(node), head);
    let _run = node.start();
    assert_answers_stay(node, &expected);
}
