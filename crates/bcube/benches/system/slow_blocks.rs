//! One account sends six transactions a second that loop on `P256VERIFY`. Another pays a higher tip, now and then.

use std::thread;
use std::time::{Duration, Instant};

use alloy_consensus::TxEip1559;
use alloy_primitives::{TxKind, U256, hex};
use serde_json::json;

use crate::gauges::head;
use crate::harness::Site;
use crate::wallet::payment;

const LOAD: Duration = Duration::from_secs(35);
const WATCH: Duration = Duration::from_secs(60);
const PER_SECOND: f64 = 6.0;
/// Copies what follows it to memory, and passes that to the precompile until its gas is gone.
const CODE: [u8; 22] = hex!("60a060165f39" "5b" "5f5f60a05f610100" "5afa50" "600656" "00");
const POINT: [u8; 64] = hex!(
    "6b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296"
    "4fe342e2fe1a7f9b8ee7eb4a7c0f9e162bce33576b315ececbb6406837bf51f5"
);

pub(crate) fn measure() {
    let site = Site::new();
    let devnet = site.start("");
    let (node, input) = (&devnet.nodes[0], [&CODE[..], &[0x2f; 96], &POINT].concat());
    let slow = TxEip1559 {
        to: TxKind::Create,
        value: U256::ZERO,
        input: input.into(),
        gas_limit: 16_666_666,
        max_priority_fee_per_gas: 1,
        ..payment(0)
    };
    node.wait_for_slot(1);
    let (began, mut sent, mut paid, mut not_live) = (Instant::now(), 0, 0, 0);
    let (mut heads, mut waiting) =
        (Vec::from_iter(devnet.nodes.iter().map(|node| (head(node), began))), Vec::new());
    let (mut longest_stand, mut longest_wait) = (Duration::ZERO, Duration::ZERO);
    while began.elapsed() < WATCH || !waiting.is_empty() {
        while sent as f64 <= began.elapsed().min(LOAD).as_secs_f64() * PER_SECOND {
            node.send(&devnet.accounts[0].sign(TxEip1559 { nonce: sent, ..slow.clone() })).unwrap();
            sent += 1;
        }
        if began.elapsed() < WATCH && paid < began.elapsed().as_secs() {
            waiting.push((node.send(&devnet.accounts[1].sign(payment(paid))).unwrap(), Instant::now()));
            paid += 1;
        }
        waiting.retain(|(hash, since)| {
            longest_wait = longest_wait.max(since.elapsed());
            node.get("eth_getTransactionReceipt", json!([hash])).is_null()
        });
        for (node, (block, since)) in devnet.nodes.iter().zip(&mut heads) {
            let status = node.status();
            (longest_stand, not_live) =
                (longest_stand.max(since.elapsed()), not_live + u32::from(status["state"] != "live"));
            if std::mem::replace(block, status["block"].as_u64().unwrap()) != *block {
                *since = Instant::now();
            }
        }
        thread::sleep(Duration::from_millis(100));
    }
    let executed = node.get("eth_getTransactionCount", json!([devnet.accounts[0].address]));
    println!(
        "{sent} slow transactions, of which {executed} executed; a node was found not live {not_live} times"
    );
    println!(
        "a head stood for at most {longest_stand:.1?}; the slowest of {paid} payments took {longest_wait:.1?}"
    );
}
