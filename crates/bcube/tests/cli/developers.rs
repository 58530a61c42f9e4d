//! What a contract's developer counts on in a running node.

use std::fs;

use alloy_consensus::TxEip1559;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{Run, Site, assert_refused, signal, text, wait_for};
use crate::wallet::payment;

#[test]
fn what_clients_sent_outlives_a_kill_and_a_stop() {
    let site = Site::new();
    let mut devnet = site.start("--dev --base-fee 0");
    let (node, alice) = (&devnet.nodes[0], &devnet.accounts[0]);
    let free =
        |gas_limit| TxEip1559 { gas_limit, max_fee_per_gas: 0, max_priority_fee_per_gas: 0, ..payment(1) };
    node.send(&alice.sign(free(21_000))).unwrap();
    let waiting = [free(22_000), payment(2)].map(|transaction| node.send(&alice.sign(transaction)).unwrap());
    signal(node.pid, Signal::SIGKILL);
    devnet.run.wait();
    // As a write that the kill cut short.
    let log = node.home.join("data/pool.log");
    fs::write(&log, [fs::read(&log).unwrap(), vec![0, 0, 0, 99, 2]].concat()).unwrap();

    site.start("--dev").stop(Signal::SIGTERM);
    let mut devnet = site.start("--dev");
    devnet.nodes[0].send(&devnet.accounts[0].sign(payment(0))).unwrap();
    waiting.iter().for_each(|hash| drop(devnet.confirm(hash)));
    devnet.stop(Signal::SIGTERM);
    assert_eq!(fs::read(&log).unwrap(), b"bcube pool\n\x01");
    assert!(!devnet.run.stdout().contains("skipped"));

    fs::write(&log, b"bcube pool\n\x02").unwrap();
    let refused = Run::expect(1, &["node", "--home", text(&devnet.nodes[0].home)]);
    assert!(refused.stderr().contains("pool.log") && refused.stderr().contains("its version is 2"));
}

#[test]
fn timestamps_step_with_the_slots() {
    let site = Site::new();
    // With equal rounds and slots, a slot is staggered by up to a whole second.
    let devnet = site.start("--nodes 1 --round 1s --slot 1s");
    let node = &devnet.nodes[0];
    wait_for("12 blocks", || node.block(12).as_object().map(drop));
    let number = |value: &Value| u64::from_str_radix(&value.as_str().unwrap()[2..], 16).unwrap();
    let offset = |block: Value| number(&block["timestamp"]) - number(&block["extraData"]);
    assert!((2..=12).all(|block| offset(node.block(block)) == offset(node.block(1))));
}

#[test]
fn init_caps_fees_and_the_devnet_does_not() {
    let site = Site::new();
    let mut devnet = site.start("--dev");
    let lavish =
        |nonce| devnet.accounts[0].sign(TxEip1559 { max_fee_per_gas: 10_u128.pow(13), ..payment(nonce) });
    let (first, second) = (lavish(0), lavish(1));
    devnet.confirm(&devnet.nodes[0].send(&first).unwrap());
    devnet.stop(Signal::SIGTERM);

    let (node, fresh) = (&devnet.nodes[0], site.path().join("fresh"));
    Run::expect(0, &["init", "--home", text(&fresh)]);
    let written = fs::read_to_string(fresh.join("config.toml")).unwrap();
    let cap = written.lines().find(|line| line.starts_with("rpc_fee_cap")).unwrap();
    let (file, config) =
        (node.home.join("config.toml"), fs::read_to_string(node.home.join("config.toml")).unwrap());
    fs::write(&file, format!("rpc_fee_cap = 1\n{config}")).unwrap();
    assert_refused(&["node", "--home", text(&node.home)], &["rpc_fee_cap", "1ether"]);
    fs::write(&file, format!("{cap}\n{config}")).unwrap();
    let _running = node.start();
    assert!(
        node.send(&second).unwrap_err().starts_with("tx fee (2 ether) exceeds the configured cap (1 ether)")
    );
    assert_eq!(node.get("txpool_status", json!([]))["pending"], "0x0");
}
