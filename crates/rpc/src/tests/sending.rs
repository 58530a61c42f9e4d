use alloy_consensus::TxLegacy;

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
