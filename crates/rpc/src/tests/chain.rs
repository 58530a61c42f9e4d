use alloy_consensus::proofs::calculate_transaction_root;
use alloy_consensus::{TxEip2930, TxLegacy};

use super::*;

#[test]
fn node_describes_itself() {
    let chain = TestChain::start();
    let empty_hash = "0xc5d2460186f7233c927e7db2dcc703c0e500b653ca82273b7bfad8045d85a470";
    assert_eq!(chain.result("eth_chainId", "[]"), "0x539");
    assert_eq!(chain.result("net_version", "[]"), "1337");
    assert_eq!(chain.result("net_listening", "[]"), true);
    assert_eq!(chain.result("net_peerCount", "[]"), "0x11");
    assert_eq!(chain.result("web3_sha3", json!(["0x"])), empty_hash);
    assert!(chain.result("web3_clientVersion", "[]").as_str().unwrap().starts_with("bcube/v"));
    let status = json!({
        "state": "live", "reason": null, "name": "node-0", "attack": null, "slot": 26, "block": 20, "epoch": 0,
        "alarms": [], "peers": 17, "round_ms": 500, "worst_case_rounds": 18, "bytes_sent": 4096,
        "upgrades": [], "proven_block": null, "proofs_stopped": false,
    });
    assert_eq!(chain.result("bcube_status", "[]"), status);
}

#[test]
fn frozen_node_says_why_and_never_claims_to_be_up_to_date() {
    let chain = TestChain::start();
    assert_eq!(chain.result("eth_syncing", "[]"), false);
    *chain.node.frozen_by.lock() = Some("missed slot 21".into());
    assert_fields(
        &chain.result("bcube_status", "[]"),
        json!({"state": "frozen", "reason": "missed slot 21"}),
    );
    let progress = json!({"startingBlock": "0x0", "currentBlock": "0x14", "highestBlock": "0x14"});
    assert_eq!(chain.result("eth_syncing", "[]"), progress);
}

#[test]
fn slot_is_found_by_number_or_quantity_and_is_null_before_it_starts() {
    let chain = TestChain::start();
    let report = json!({
        "slot": 26, "outcome": "block", "path": "early", "rounds": 8, "proposer": PROPOSER,
        "proposer_name": "node-2", "block": 20, "reason": null,
    });
    for slot in [json!(26), json!("0x1a"), json!("26")] {
        assert_eq!(chain.result("bcube_getSlot", json!([slot])), report);
    }
    assert_eq!(chain.result("bcube_getSlot", json!([u64::MAX])), Value::Null);
    chain.refuses("bcube_getSlot", "[-1]", -32602, "`slot`");
}

#[test]
fn client_can_recompute_a_block_of_every_transaction_type_from_its_json() {
    let chain = TestChain::start();
    let (gas_limit, gas_price, to) = (21_000, 10, BOB.into());
    let legacy = TxLegacy { chain_id: Some(CHAIN_ID), gas_limit, gas_price, to, ..Default::default() };
    let listed = TxEip2930 { chain_id: CHAIN_ID, nonce: 1, gas_limit, gas_price, to, ..Default::default() };
    let hashes = [signed(legacy), signed(listed), signed(payment(2))].map(|raw| chain.send(raw));
    chain.confirm(None);
    chain.make_block();

    let full = chain.result("eth_getBlockByNumber", json!(["0x1", true]));
    let parsed: alloy_rpc_types_eth::Block = serde_json::from_value(full.clone()).unwrap();
    let block = parsed.into_consensus().map_transactions(|transaction| transaction.into_inner());
    assert_eq!(full["hash"], json!(block.header.hash_slow()));
    assert_eq!(full["transactionsRoot"], json!(calculate_transaction_root(&block.body.transactions)));
    assert_eq!(full["size"], json!(U256::from(alloy_rlp::encode(&block).len())));
    assert_fields(&full, json!({"miner": PROPOSER, "timestamp": "0x3ea", "uncles": [], "withdrawals": []}));

    assert_eq!(chain.result("eth_blockNumber", "[]"), "0x1");
    assert_eq!(chain.result("eth_getBlockByHash", json!([full["hash"], true])), full);
    assert_eq!(chain.result("eth_getBlockByNumber", "[]")["transactions"], json!(hashes));
    assert_eq!(chain.result("eth_getBlockTransactionCountByNumber", json!(["0x1"])), "0x3");
    assert_eq!(chain.result("eth_getBlockTransactionCountByHash", json!([full["parentHash"]])), "0x0");
    for (index, price) in ["0xa", "0xa", "0x9"].into_iter().enumerate() {
        let (transaction, hash) = (&full["transactions"][index], &hashes[index]);
        let index = json!(U256::from(index));
        assert_fields(transaction, json!({"type": index, "transactionIndex": index, "gasPrice": price}));
        assert_fields(transaction, json!({"from": ALICE, "blockHash": full["hash"], "blockNumber": "0x1"}));
        for (method, params) in [
            ("eth_getTransactionByHash", json!([hash])),
            ("eth_getTransactionByBlockNumberAndIndex", json!(["latest", index])),
            ("eth_getTransactionByBlockHashAndIndex", json!([full["hash"], index])),
        ] {
            assert_eq!(&chain.result(method, params), transaction, "{method}");
        }
    }
}

#[test]
fn receipts_number_logs_across_the_block_and_report_failure() {
    let chain = TestChain::start();
    let hashes = [message(0, STORE, word(1)), message(1, REVERTER, word(2)), message(2, STORE, word(3))]
        .map(|transaction| chain.send(signed(transaction)));
    chain.make_block();
    let block = chain.result("eth_getBlockByNumber", "[]");
    let [_, failed, last] =
        hashes.each_ref().map(|hash| chain.result("eth_getTransactionReceipt", json!([hash])));

    assert_fields(&failed, json!({"status": "0x0", "logs": []}));
    let place = json!({
        "blockHash": block["hash"], "blockNumber": "0x1", "transactionHash": hashes[2], "transactionIndex": "0x2",
    });
    assert_fields(&last, place.clone());
    assert_fields(&last, json!({"status": "0x1", "type": "0x2", "from": ALICE, "to": STORE}));
    assert_fields(&last, json!({"cumulativeGasUsed": block["gasUsed"], "effectiveGasPrice": "0x9"}));
    assert_fields(&last["logs"][0], place);
    assert_fields(&last["logs"][0], json!({"logIndex": "0x2", "address": STORE, "topics": [word(3)]}));
    assert_fields(&last["logs"][1], json!({"logIndex": "0x3", "topics": [], "data": "0x", "removed": false}));
}

#[test]
fn what_the_chain_lacks_is_null() {
    let chain = TestChain::start();
    for (method, params) in [
        ("eth_getBlockByNumber", json!(["0x1", false])),
        ("eth_getBlockByNumber", json!(["0xffffffffffffffff", true])),
        ("eth_getBlockByHash", json!([word(1), false])),
        ("eth_getBlockTransactionCountByNumber", json!(["0x1"])),
        ("eth_getBlockTransactionCountByHash", json!([word(1)])),
        ("eth_getTransactionByBlockNumberAndIndex", json!(["0x0", "0x0"])),
        ("eth_getTransactionByBlockHashAndIndex", json!([word(1), "0x0"])),
        ("eth_getTransactionByHash", json!([word(1)])),
        ("eth_getTransactionReceipt", json!([word(1)])),
    ] {
        assert_eq!(chain.result(method, params), Value::Null, "{method}");
    }
}

#[test]
fn fee_history_weighs_tips_by_gas_and_stops_at_the_first_block() {
    let chain = TestChain::start();
    for (nonce, tip) in [30, 10, 20, 40].into_iter().enumerate() {
        chain.send(signed(TxEip1559 { max_priority_fee_per_gas: tip, ..payment(nonce as u64) }));
    }
    chain.make_block();
    chain.make_block();
    let expected = json!({
        "oldestBlock": "0x0",
        "baseFeePerGas": ["0x7", "0x7", "0x7"],
        "gasUsedRatio": [0.0, 0.084],
        "reward": [["0x0", "0x0", "0x0", "0x0"], ["0xa", "0x14", "0x1e", "0x28"]],
    });
    for count in [json!("0x2"), json!(2), json!("2"), json!(u64::MAX)] {
        assert_eq!(chain.result("eth_feeHistory", json!([count, "0x1", [0, 50, 50.5, 100]])), expected);
    }
    let newest = json!({"oldestBlock": "0x2", "baseFeePerGas": ["0x7", "0x7"], "gasUsedRatio": [0.0]});
    assert_eq!(chain.result("eth_feeHistory", "[1]"), newest);
    assert_eq!(chain.result("eth_feeHistory", "[0]")["gasUsedRatio"], json!([]));
    for percentiles in [json!([50, 10]), json!([101]), json!([-1])] {
        chain.refuses("eth_feeHistory", json!([1, "latest", percentiles]), -32602, "`rewardPercentiles`");
    }
    chain.refuses("eth_feeHistory", json!([1, "latest", vec![1; 101]]), -32602, "limit is 100");
}

#[test]
fn suggested_tip_is_zero_until_blocks_fill() {
    let chain = TestChain::start();
    let prices = || ["eth_maxPriorityFeePerGas", "eth_gasPrice"].map(|method| chain.result(method, "[]"));
    chain.send(signed(payment(0)));
    chain.make_block();
    assert_eq!(prices(), ["0x0", "0x7"]);

    chain.send(signed(payment(1)));
    let spinner = message(2, SPINNER, Bytes::new());
    chain.send(signed(TxEip1559 { gas_limit: GAS_LIMIT / 2, max_priority_fee_per_gas: 50, ..spinner }));
    chain.make_block();
    assert_eq!(prices(), ["0x2", "0x9"]);
}
