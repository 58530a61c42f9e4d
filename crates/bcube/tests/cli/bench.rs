//! `bcube bench`

use std::fs;

use serde_json::json;

use crate::harness::{Site, assert_refused, text};
use crate::validators::json_of;

#[test]
fn bench_counts_what_the_chain_confirmed_for_each_load() {
    let site = Site::new();
    let devnet = site.start("--nodes 1");
    let node = &devnet.nodes[0];
    let bench =
        ["bench", "--rpc", &node.rpc, "--transactions", "30", "--senders", "4", "--batch", "7", "--json"];
    for load in ["transfer", "erc20", "swap"] {
        let report = json_of(&[&bench[..], &["--load", load]].concat());
        assert_eq!((&report["sent"], &report["confirmed"]), (&json!(30), &json!(30)));
        let figure = |pointer| report.pointer(pointer).unwrap().as_f64().unwrap();
        assert!((figure("/confirmed_per_s") * figure("/elapsed_s") - 30.0).abs() < 1e-6);
        assert!(
            figure("/latency_s/median") <= figure("/latency_s/p99")
                && figure("/latency_s/p99") <= figure("/elapsed_s")
        );
    }
    // The supplies and reserves, each sender's share and approval, and the load.
    let (erc20, swap) = (1 + 4 + 30, 4 + 2 * 4 + 4 * 30);
    assert_eq!(
        node.get("eth_getLogs", json!([{"fromBlock": "0x0"}])).as_array().unwrap().len(),
        erc20 + swap
    );

    let key = site.path().join("poor.key");
    fs::write(&key, "11".repeat(32)).unwrap();
    assert_refused(&[&bench[..], &["--key", text(&key)]].concat(), &["--key", "holds 0 wei"]);
}
