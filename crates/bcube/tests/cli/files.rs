//! The files that users write: any common spelling works, and a fault gives status 2 and its field.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use alloy_primitives::{Address, B256, U256};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{Site, assert_refused, shared, text};
use crate::wallet::{PAYEE, ether};

/// As Windows PowerShell saves text.
fn utf16_with_crlf(text: &str) -> Vec<u8> {
    format!("\u{FEFF}{text}\n\n").replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn a_fault_in_a_home_is_named_by_file_and_field() {
    let site = Site::new();
    let mut devnet = site.start("--nodes 2");
    devnet.stop(Signal::SIGTERM);
    let home = &devnet.nodes[1].home;
    let read = |file: &str| fs::read_to_string(home.join(file)).unwrap();
    let refused = |file: &str, damaged: &str, expected: &str| {
        let sound = read(file);
        fs::write(home.join(file), damaged).unwrap();
        let expected = format!("node-1/{file}: {expected}");
        assert_refused(&["node", "--home", text(home)], &[&expected]);
        assert_refused(&site.arguments(""), &[&expected]);
        fs::write(home.join(file), sound).unwrap();
    };
    let stranger = format!("0x{}", "11".repeat(32));
    for (file, from, to, expected) in [
        ("config.toml", "listen =", "lisen =", "lisen: unknown key; did you mean `listen`?"),
        ("config.toml", "version = 1", "version = 2", "version: 2 is unknown"),
        ("config.toml", "rpc = \"", "rpc = \"x", "rpc: \"x127.0.0.1:"),
        ("config.toml", "rpc = \"", "rpc = ", "not valid TOML at line 7 (rpc)"),
        ("genesis.json", "\"version\": 1", "\"version\": 3", "version: 3 is unknown"),
        ("genesis.json", "\"500ms\"", "500", "round: 500 needs a unit"),
        ("genesis.json", "\"faulty\": 1", "\"faulty\": 2", "faulty: 2 is out of range; give 0 to 1"),
        ("genesis.json", "\"gas_limit\"", "\"gasLimit\"", "gasLimit: unknown key; did you mean `gas_limit`?"),
        ("genesis.json", "\"chain_id\": 1337", "\"chain_id\": 1", "validators[0].bls_proof: it does not"),
        ("genesis.json", "\"chain_id\": 1337,", "\"chain_id\": 1337", "not valid JSON"),
        ("keys/consensus.key", "\"version\": 1", "\"version\": 4", "version: 4 is unknown"),
        ("keys/consensus.key", "0x", "0x00", "secret_key: it has 66 hex digits; expected 64"),
    ] {
        refused(file, &read(file).replacen(from, to, 1), expected);
    }
    refused("genesis.json", "", "it is empty");
    refused("keys/consensus.key", &stranger, "its bls_key is 0x");
    refused("keys/network.key", &stranger, "this is the key of 12D3KooW");
}

#[test]
fn a_home_keeps_its_keys_private_and_reads_as_before_in_another_encoding() {
    let site = Site::new();
    let mut devnet = site.start("--nodes 1");
    let block_zero = devnet.nodes[0].get("eth_getBlockByNumber", json!(["0x0", false]));
    devnet.stop(Signal::SIGTERM);
    let home = &devnet.nodes[0].home;
    for secret in ["keys", "keys/consensus.key", "keys/network.key", "keys/owner.key"] {
        assert_eq!(fs::metadata(home.join(secret)).unwrap().permissions().mode() & 0o077, 0, "{secret}");
    }
    for file in ["config.toml", "genesis.json", "keys/consensus.key", "keys/network.key"] {
        fs::write(home.join(file), utf16_with_crlf(&fs::read_to_string(home.join(file)).unwrap())).unwrap();
    }

    let devnet = site.start("");
    let node = &devnet.nodes[0];
    assert_eq!(node.get("eth_getBlockByNumber", json!(["0x0", false])), block_zero);
    let mut entries: Vec<_> = fs::read_dir(home).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    entries.sort();
    assert_eq!(entries, ["config.toml", "data", "genesis.json", "keys"]);
}

#[test]
fn alloc_adds_accounts_exactly() {
    let site = Site::new();
    let (file, contract) = (site.path().join("alloc.json"), Address::repeat_byte(0xC0));
    let alloc = format!(
        r#"{{"config": {{"chainId": 5}}, "alloc": {{
            "{PAYEE:X}": {{"balance": 12345678901234567890123, "comment": "no 0x, no quotes"}},
            "{contract}": {{"balance": "0x1", "nonce": "0x2", "code": "0x5f", "storage": {{"0x1": "0x2a"}}}}}}}}"#
    );
    fs::write(&file, utf16_with_crlf(&alloc)).unwrap();
    let devnet = site.start(&format!("--nodes 1 --alloc {}", text(&file)));
    let node = &devnet.nodes[0];
    assert_eq!(node.balance(PAYEE), U256::from(12_345_678_901_234_567_890_123_u128));
    assert_eq!(node.get("eth_getTransactionCount", json!([contract, "latest"])), "0x2");
    assert_eq!(node.get("eth_getCode", json!([contract, "latest"])), "0x5f");
    assert_eq!(
        node.get("eth_getStorageAt", json!([contract, "0x1", "latest"])),
        json!(B256::with_last_byte(42))
    );
    assert!(devnet.accounts.iter().all(|account| node.balance(account.address) == ether(10_000)));
}

#[test]
fn a_bad_alloc_file_is_refused_naming_the_account() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("alloc.json");
    let arguments = ["devnet", "--rpc-port", "0", "--alloc", text(&file)];
    assert_refused(&arguments, &["alloc.json: cannot read"]);
    let (lower, upper) = (format!("{PAYEE:#x}"), format!("0x{PAYEE:X}"));
    for (alloc, words) in [
        (json!({&lower: {"balance": format!("0x1{}", "0".repeat(64))}}), [&*lower, "balance: too large"]),
        (json!({&lower: {"balance": "1"}, &upper: {"balance": "1"}}), [&*upper, "listed twice"]),
        (json!({"config": {}}), ["alloc.json", "no `alloc`"]),
    ] {
        fs::write(&file, alloc.to_string()).unwrap();
        assert_refused(&arguments, &words);
    }
}

#[test]
#[ignore = "reads the shared vectors"]
fn shared_geth_and_besu_genesis_files_work_with_alloc() {
    for (name, accounts) in [("sepolia", 15), ("besu-qbft", 13), ("quorum-qbft", 5)] {
        let file = shared(&format!("vectors/genesis/{name}.json"));
        let genesis: Value = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
        let alloc = genesis["alloc"].as_object().unwrap();
        assert_eq!(alloc.len(), accounts);
        let site = Site::new();
        let devnet = site.start(&format!("--nodes 1 --alloc {file}"));
        let node = &devnet.nodes[0];
        let number = |value: &Value| value.as_str().unwrap().parse::<U256>().unwrap();
        for (address, account) in alloc {
            assert_eq!(node.balance(address.parse().unwrap()), number(&account["balance"]), "{address}");
            let code = account["code"].as_str().unwrap_or("0x");
            assert_eq!(node.get("eth_getCode", json!([address, "latest"])), code, "{address}");
            for (slot, value) in account["storage"].as_object().into_iter().flatten() {
                assert_eq!(
                    number(&node.get("eth_getStorageAt", json!([address, slot, "latest"]))),
                    number(value)
                );
            }
        }
    }
}
