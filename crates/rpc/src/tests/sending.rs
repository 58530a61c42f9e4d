use alloy_consensus::TxLegacy;
use alloy_sol_types::{Revert, SolError};

use super::*;
use crate::validate::Content;

#[test]
fn payment_is_visible_in_the_pool_and_then_in_a_block() {
    let chain = TestChain::start();
    let raw = signed(payment(0));
    let hash = chain.send(raw.clone());
    assert_eq!(hash, json!(alloy_primitives::keccak256(raw)));
    let pooled = chain.result("eth_getTransactionByHash", json!([hash]));
    assert_fields(
        &pooled,
        json!({"hash": hash, "from": ALICE, "to": BOB, "value": "0x5", "gasPrice": "0x64"}),
    );
    assert_fields(&pooled, json!({"blockHash": null, "blockNumber": null, "transactionIndex": null}));
    assert_eq!(chain.result("eth_getTransactionReceipt", json!([hash])), Value::Null);

    chain.make_block();
    assert_eq!(chain.result("eth_getTransactionByHash", json!([hash]))["blockNumber"], "0x1");
    assert_eq!(chain.result("eth_getTransactionReceipt", json!([hash]))["gasUsed"], "0x5208");
    for (account, wei) in [(BOB, 5), (PROPOSER, 2 * 21_000), (ALICE, ALICE_WEI - 5 - 9 * 21_000)] {
        assert_eq!(chain.result("eth_getBalance", json!([account])), json!(U256::from(wei)));
    }
}

#[test]
fn batch_of_transactions_is_admitted_in_order_and_each_refusal_is_its_own() {
    let chain = TestChain::start();
    let raws = [signed(payment(0)), signed(payment(0)), Default::default(), signed(payment(1))];
    let call =
        |(id, raw)| json!({"jsonrpc": "2.0", "id": id, "method": "eth_sendRawTransaction", "params": [raw]});
    let mut batch: Vec<Value> = (0..).zip(&raws).map(call).collect();
    let content = |batch: &[Value]| crate::validate::check(json!(batch).to_string().as_bytes()).ok();
    assert_eq!(content(&batch), Some(Content::Submissions));

    let (_, replies) = chain.post(json!(batch).to_string());
    for index in [0, 3] {
        assert_eq!(replies[index]["result"], json!(alloy_primitives::keccak256(&raws[index])));
    }
    assert_error(&replies[1], -32000, "already known");
    assert!(replies[2]["error"]["message"].as_str().unwrap().contains("it is empty"));
    // Any other method must wait for a worker of its own kind.
    batch[1]["method"] = json!("eth_call");
    assert_eq!(content(&batch), Some(Content::Other));
}

#[test]
fn pending_nonce_counts_the_pool_and_blocks_in_flight_up_to_the_first_gap() {
    let chain = TestChain::start();
    let nonces =
        || ["latest", "pending"].map(|tag| chain.result("eth_getTransactionCount", json!([ALICE, tag])));
    chain.send(signed(payment(0)));
    let in_flight = chain.propose();
    chain.send(signed(payment(1)));
    chain.send(signed(payment(3)));
    assert_eq!(nonces(), ["0x0", "0x2"]);

    chain.confirm(Some(in_flight));
    assert_eq!(nonces(), ["0x1", "0x2"]);
    chain.send(signed(payment(2)));
    assert_eq!(nonces(), ["0x1", "0x4"]);
    chain.make_block();
    assert_eq!(nonces(), ["0x4", "0x4"]);
}

#[test]
fn dearer_transaction_replaces_a_pooled_one_and_an_equally_priced_one_does_not() {
    let chain = TestChain::start();
    let first = chain.send(signed(payment(0)));
    let equal = signed(TxEip1559 { value: U256::from(6), ..payment(0) });
    chain.refuses("eth_sendRawTransaction", json!([equal]), -32000, "replacement transaction underpriced");
    let dearer =
        chain.send(signed(TxEip1559 { max_fee_per_gas: 200, max_priority_fee_per_gas: 4, ..payment(0) }));
    assert_eq!(chain.result("eth_getTransactionByHash", json!([first])), Value::Null);
    chain.make_block();
    assert_eq!(chain.result("eth_getBlockByNumber", "[]")["transactions"], json!([dearer]));
}

#[test]
fn refused_transaction_gets_geths_words_and_changes_nothing() {
    let chain = TestChain::start();
    chain.send(signed(payment(0)));
    chain.make_block();
    chain.send(signed(payment(1)));
    let unsigned = payment(2).into_signed(Signature::new(U256::ZERO, U256::ZERO, false));
    let unprotected =
        TxLegacy { nonce: 2, gas_limit: 21_000, gas_price: 10, to: BOB.into(), ..Default::default() };
    for (raw, words) in [
        (signed(payment(0)), "nonce too low"),
        (signed(payment(1)), "already known"),
        (signed(TxEip1559 { value: U256::from(ALICE_WEI), ..payment(2) }), "insufficient funds"),
        (signed(TxEip1559 { chain_id: 1, ..payment(2) }), "invalid chain id"),
        (signed(TxEip1559 { gas_limit: 20_999, ..payment(2) }), "intrinsic gas too low"),
        (signed(TxEip1559 { gas_limit: GAS_LIMIT + 1, ..payment(2) }), "exceeds block gas limit"),
        (signed(TxEip1559 { max_fee_per_gas: 6, ..payment(2) }), "max fee per gas less than block base fee"),
        (signed(message(2, BOB, vec![0; 200_000])), "oversized data"),
        (signed(unprotected), "only replay-protected"),
        (TxEnvelope::from(unsigned).encoded_2718().into(), "invalid sender"),
        (signed(payment(2)).slice(..40), "rlp"),
        (bytes!("03c0"), "transaction type not supported"),
        (Bytes::new(), "rlp"),
    ] {
        chain.refuses("eth_sendRawTransaction", json!([raw]), -32000, words);
    }
    assert_eq!(chain.ledger.pooled_transactions(), [signed(payment(1))]);
}

#[test]
fn status_says_why_a_transaction_waits_and_what_became_of_it() {
    let chain = TestChain::start();
    let expect = |hash: &Value, state: &str, slot: Option<u64>, words: &str| {
        let status = chain.result("bcube_getTransactionStatus", json!([hash]));
        assert_fields(&status, json!({"state": state, "slot": slot}));
        assert!(status["reason"].as_str().unwrap_or_default().contains(words), "{status}");
    };
    expect(&json!(word(1)), "unknown", None, "has not admitted it");
    let second = chain.send(signed(payment(1)));
    expect(&second, "pooled", None, "nonce 0");
    let cheap = chain.send(signed(payment(0)));
    *chain.node.frozen_by.lock() = Some("answers conflict".into());
    expect(&second, "pooled", None, "not live: answers conflict");
    let payload = chain.propose();
    expect(&second, "in_flight", Some(0), "slot 0");

    let dear =
        chain.send(signed(TxEip1559 { max_fee_per_gas: 200, max_priority_fee_per_gas: 4, ..payment(0) }));
    expect(&cheap, "dropped", None, "replaced it");
    chain.confirm(Some(payload));
    expect(&cheap, "executed", Some(0), "");
    expect(&dear, "dropped", None, "same nonce executed");
}

#[test]
fn status_of_a_failed_transaction_gives_the_reason() {
    let chain = TestChain::start();
    let cases = [
        (REVERTER, Revert::from("not the owner").abi_encode(), "execution reverted: not the owner"),
        (REVERTER, vec![0xde, 0xad, 0xbe, 0xef, 0], "execution reverted with the custom error 0xdeadbeef"),
        (REVERTER, Vec::new(), "execution reverted"),
        (SPINNER, Vec::new(), "out of gas"),
    ];
    let sent: Vec<_> = (0..)
        .zip(cases)
        .map(|(nonce, (to, input, why))| (chain.send(signed(message(nonce, to, input))), why))
        .collect();
    chain.make_block();
    for (hash, why) in sent {
        assert_eq!(chain.result("bcube_getTransactionStatus", json!([hash]))["reason"], why);
    }
}

#[test]
fn fee_above_the_cap_is_refused_and_only_what_is_admitted_is_kept() {
    let chain = TestChain::start();
    *chain.node.fee_cap.lock() = Some(U256::from(21_000 * 100));
    let lavish = json!([signed(TxEip1559 { max_fee_per_gas: 101, ..payment(0) })]);
    for method in ["eth_sendRawTransaction", "eth_sendRawTransactionSync"] {
        chain.refuses(method, &lavish, -32000, "tx fee (0.000000000002121 ether) exceeds the configured cap");
    }
    chain.send(signed(payment(0)));
    assert_eq!(*chain.node.kept.lock(), [signed(payment(0)).to_vec()]);
}

#[test]
fn sending_and_waiting_gives_the_receipt_or_says_why_not_and_holds_no_worker() {
    let (chain, method) = (TestChain::start(), "eth_sendRawTransactionSync");
    let gap = chain.reply(method, json!([signed(payment(1))]));
    assert_fields(&gap["error"], json!({"code": 6, "data": "0x0"}));
    let late = chain.reply(method, json!([signed(payment(0)), 1]));
    assert_fields(
        &late["error"],
        json!({"code": 4, "data": alloy_primitives::keccak256(signed(payment(0)))}),
    );

    let count = 2 * crate::limits::QUICK_WORKERS as u64;
    std::thread::scope(|scope| {
        let start = |nonce| {
            let chain = &chain;
            let waiter = scope.spawn(move || chain.reply(method, json!([signed(payment(nonce))])));
            wait_until(|| chain.ledger.pending_nonce(ALICE).unwrap() > nonce);
            waiter
        };
        let mut waiters: Vec<_> = (0..=count).map(start).collect();
        chain.send(signed(TxEip1559 { max_fee_per_gas: 200, max_priority_fee_per_gas: 4, ..payment(count) }));
        chain.make_block();
        assert_error(&waiters.pop().unwrap().join().unwrap(), 5, "replaced it");
        assert!(waiters.into_iter().all(|waiter| waiter.join().unwrap()["result"]["blockNumber"] == "0x1"));
    });
    assert_eq!(chain.result(method, json!([signed(payment(0))]))["status"], "0x1");
}

#[test]
fn pool_is_listed_by_sender_and_nonce() {
    let chain = TestChain::start();
    let [first, third] = [0, 2].map(|nonce| chain.send(signed(payment(nonce))));
    assert_eq!(chain.result("txpool_status", "[]"), json!({"pending": "0x1", "queued": "0x1"}));
    let (all, alice) = (chain.result("txpool_content", "[]"), ALICE.to_string());
    assert_eq!([&all["pending"][&alice]["0"]["hash"], &all["queued"][&alice]["2"]["hash"]], [&first, &third]);
    assert_eq!(chain.result("txpool_contentFrom", json!([ALICE]))["queued"], all["queued"][&alice]);
    assert_eq!(chain.result("txpool_contentFrom", json!([BOB])), json!({"pending": {}, "queued": {}}));
    let line = format!("{BOB}: 5 wei + 21000 gas × 100 wei");
    assert_eq!(chain.result("txpool_inspect", "[]")["pending"][&alice]["0"], line);
}
