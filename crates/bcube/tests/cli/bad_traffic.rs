//! Bad transactions and junk bytes, sent to a devnet of the test's own.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use alloy_consensus::TxEip1559;
use alloy_primitives::{Signature, U256, keccak256, uint};
use serde_json::json;

use crate::harness::{Node, Site};
use crate::wallet::{PAYEE, encode, ether, payment};

const CURVE_ORDER: U256 = uint!(0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141_U256);

#[test]
fn a_bad_transaction_gets_a_clear_error_and_changes_nothing() {
    let site = Site::new();
    let devnet = site.start("--nodes 2 --protocol classic");
    let (node, sender) = (&devnet.nodes[0], &devnet.accounts[0]);
    let (good, signature) = (sender.sign(payment(0)), sender.signature(&payment(0)));
    let mirrored = Signature::new(signature.r(), CURVE_ORDER - signature.s(), !signature.v());
    for (raw, expected) in [
        (Vec::new(), "malformed"),
        (vec![0xFF; 200], "malformed"),
        (good[..good.len() - 1].to_vec(), "malformed"),
        ([&good[..], &[0]].concat(), "malformed"),
        ([&[3], &good[1..]].concat(), "transaction type not supported"),
        (encode(payment(0), Signature::new(U256::ZERO, signature.s(), false)), "invalid sender"),
        (encode(payment(0), mirrored), "invalid sender"),
        // A signature on other contents recovers to some stranger, who has nothing.
        (encode(TxEip1559 { value: ether(2), ..payment(0) }, signature), "insufficient funds"),
        (sender.sign(TxEip1559 { value: ether(10_000), ..payment(0) }), "insufficient funds"),
        (sender.sign(TxEip1559 { chain_id: 1, ..payment(0) }), "invalid chain id"),
        (sender.sign(TxEip1559 { gas_limit: 20_999, ..payment(0) }), "intrinsic gas too low"),
    ] {
        let error = node.send(&raw).unwrap_err();
        assert!(error.contains(expected), "expected {expected}, got {error}");
        assert!(node.get("eth_getTransactionByHash", json!([keccak256(&raw)])).is_null());
    }

    // Any of them would have executed by the time that this later one has.
    devnet.confirm(&node.send(&devnet.accounts[1].sign(payment(0))).unwrap());
    for node in &devnet.nodes {
        assert_eq!((node.balance(sender.address), node.balance(PAYEE)), (ether(10_000), ether(1)));
        assert_eq!(node.get("eth_getTransactionCount", json!([sender.address, "pending"])), "0x0");
    }
}

fn config_address(node: &Node, key: &str) -> String {
    let config: toml::Table = fs::read_to_string(node.home.join("config.toml")).unwrap().parse().unwrap();
    config[key].as_str().unwrap().into()
}

#[test]
fn junk_at_the_peer_and_rpc_ports_does_no_harm() {
    let site = Site::new();
    let devnet = site.start("--nodes 2 --protocol classic");
    let noise: Vec<u8> = (0..4096_u32).flat_map(|index| keccak256(index.to_be_bytes())).collect();
    let post = |length: usize| {
        format!(
            "POST / HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\nContent-Length: {length}\r\n\r\n"
        )
    };
    let junk = [
        noise.clone(),
        vec![0; 1000],
        vec![0xFF; 1000],
        [b"\x13/multistream/1.0.0\n\x07/noise\n", &noise[..]].concat(),
        [post(noise.len()).as_bytes(), &noise].concat(),
        (post(100_000) + &"[".repeat(100_000)).into_bytes(),
        post(usize::MAX).into_bytes(),
    ];
    devnet.nodes[0].wait_for_start_of(0);
    let mut idle = Vec::new();
    for address in devnet.nodes.iter().flat_map(|node| ["listen", "rpc"].map(|key| config_address(node, key)))
    {
        for bytes in &junk {
            let mut stream = TcpStream::connect(&address).unwrap();
            stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
            // The node may hang up at any point.
            let _ = stream.write_all(bytes).and_then(|()| stream.shutdown(Shutdown::Write));
            let _ = stream.read_to_end(&mut Vec::new());
        }
        idle.push(TcpStream::connect(&address).unwrap());
    }

    devnet.confirm(&devnet.nodes[0].send(&devnet.accounts[0].sign(payment(0))).unwrap());
    for node in &devnet.nodes {
        assert_eq!(node.status()["peers"], 1);
        let log = fs::read_to_string(node.home.with_extension("log")).unwrap();
        assert!(!log.contains("panicked"), "{log}");
    }
}
