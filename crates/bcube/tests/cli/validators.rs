//! `bcube init` and `bcube validators`.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use alloy_consensus::TxEip1559;
use alloy_primitives::Address;
use bcube_consensus::crypto::bls;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Run, Site, assert_refused, text};
use crate::wallet::payment;

#[track_caller]
pub(crate) fn json_of(arguments: &[&str]) -> Value {
    serde_json::from_str(&Run::expect(0, arguments).stdout()).unwrap()
}

fn keys_in(home: &Path) -> BTreeMap<String, Value> {
    let read = |file: fs::DirEntry| {
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        (
            file.file_name().into_string().unwrap(),
            serde_json::from_slice(&fs::read(file.path()).unwrap()).unwrap(),
        )
    };
    fs::read_dir(home.join("keys"))
        .unwrap()
        .flatten()
        .filter(|file| file.path().is_file())
        .map(read)
        .collect()
}

#[test]
fn init_prints_an_entry_and_never_replaces_a_key() {
    let directory = TempDir::new().unwrap();
    let home = directory.path().join("alice");
    let init = |flags: &[&'static str]| [&["init", "--home", text(&home)], flags].concat();
    assert_refused(&init(&["--listen", "0.0.0.0:9"]), &["--address", "nobody can dial"]);
    assert!(!home.exists());

    let entry = json_of(&init(&["--listen", "127.0.0.1:9"]));
    assert_eq!([&entry["name"], &entry["address"]], ["alice", "127.0.0.1:9"]);
    let keys = keys_in(&home);
    assert_eq!(keys.len(), 3);
    assert_eq!(json_of(&init(&[])), entry);
    let elsewhere = json_of(&init(&["--chain-id", "7"]));
    assert!(elsewhere["bls_key"] == entry["bls_key"] && elsewhere["bls_proof"] != entry["bls_proof"]);
    assert_refused(&init(&["--listen", "127.0.0.1:10"]), &["--listen", "config.toml has 127.0.0.1:9"]);
    assert_eq!(keys_in(&home), keys);
}

#[test]
fn members_approve_a_newcomer_and_rotate_a_key_and_a_refusal_costs_nothing() {
    let (site, directory) = (Site::new(), TempDir::new().unwrap());
    let devnet = site.start("--nodes 3 --faulty 1");
    let (node, carol, entry_file) =
        (&devnet.nodes[0], directory.path().join("carol"), directory.path().join("carol.json"));
    let [first, second] = [0, 1].map(|index| devnet.nodes[index].home.as_path());
    fn command<'a>(rpc: &'a str, home: &'a Path, words: &[&'a str]) -> Vec<&'a str> {
        [&["validators"], words, &["--rpc", rpc, "--home", text(home)]].concat()
    }
    let run =
        |home: &Path, words: &[&str]| json_of(&[command(&node.rpc, home, words), vec!["--json"]].concat());
    let refuse = |home: &Path, words: &[&str], reason: &str| {
        assert_refused(&command(&node.rpc, home, words), &[reason])
    };

    let genesis_file = first.join("genesis.json");
    let genesis: Value = serde_json::from_slice(&fs::read(&genesis_file).unwrap()).unwrap();
    let listed = run(first, &["list"]);
    assert_eq!((&listed["faulty"], listed["validators"].as_array().unwrap().len()), (&json!(1), 3));
    let assert_lists = |listed: &Value, entry: &Value| {
        for field in ["name", "owner", "bls_key", "peer_id", "address"] {
            assert_eq!(listed[field], entry[field]);
        }
    };
    assert_lists(&listed["validators"][2], &genesis["validators"][2]);

    // The nodes will dial the newcomer, so its port is one that this test holds.
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = port.local_addr().unwrap().to_string();
    let entry =
        json_of(&["init", "--home", text(&carol), "--genesis", text(&genesis_file), "--listen", &listen]);
    assert_eq!(fs::read(carol.join("genesis.json")).unwrap(), fs::read(&genesis_file).unwrap());
    fs::write(&entry_file, entry.to_string()).unwrap();
    let add = ["approve", "add", text(&entry_file)];

    let owners = [&entry, &genesis["validators"][0], &genesis["validators"][1]];
    let owners = owners.map(|entry| entry["owner"].as_str().unwrap().parse::<Address>().unwrap());
    let fund = |(nonce, owner): (u64, Address)| {
        node.send(&devnet.accounts[0].sign(TxEip1559 { to: owner.into(), ..payment(nonce) })).unwrap()
    };
    devnet.confirm(&(0..).zip(owners).map(fund).collect::<Vec<_>>()[2]);

    refuse(&carol, &add, "owns no validator");
    refuse(&carol, &["register"], "membership is fixed");
    refuse(&carol, &["rotate"], "owns no validator");
    refuse(first, &["approve", "remove", "nobody"], "no validator has this name");
    assert_eq!(node.get("eth_getTransactionCount", json!([owners[0], "pending"])), "0x0");
    assert_eq!(keys_in(&carol).len(), 3);

    let waiting = run(first, &add);
    assert_eq!((&waiting["applied"], &waiting["proposal"]["needed"]), (&json!(false), &json!(2)));
    let proposals = run(first, &["proposals"]);
    assert_eq!(
        [&proposals[0]["id"], &proposals[0]["approvers"]],
        [&waiting["proposal"]["id"], &json!(["node-0"])]
    );
    let applied = run(second, &add);
    let block = node
        .get("eth_getBlockByNumber", json!([format!("{:#x}", applied["block"].as_u64().unwrap()), false]));
    let slot = u64::from_str_radix(&block["extraData"].as_str().unwrap()[2..], 16).unwrap();
    assert_eq!(applied["epoch"], slot / genesis["epoch_slots"].as_u64().unwrap() + 2);
    assert_lists(&run(first, &["list"])["validators"][3], &entry);

    let old_keys = keys_in(first);
    let said = Run::expect(0, &command(&node.rpc, first, &["rotate"])).stdout();
    assert!(said.contains("This counts from epoch"), "{said}");
    let mut keys = keys_in(first);
    let secret =
        hex::decode(&keys.remove("bls-2.key").unwrap()["secret_key"].as_str().unwrap()[2..]).unwrap();
    assert_eq!(keys, old_keys);
    let new_key = bls::SecretKey::from_bytes(&secret).unwrap().public_key().to_string();
    assert_eq!(run(first, &["list"])["validators"][0]["bls_key"], new_key);
}
