use super::*;
use crate::limits::{MAX_FILTER_TERMS, MAX_WATCHES};

/// A deployment that logs nothing but `count` times.
pub(super) fn logging(nonce: u64, count: u16) -> Bytes {
    let code = [&[0x61][..], &count.to_be_bytes(), &bytes!("5b 5f5fa0 6001 90 03 80 6003 57")].concat();
    signed(TxEip1559 { gas_limit: GAS_LIMIT, ..message(nonce, TxKind::Create, code) })
}

/// Block `n` has a log with the topic `n`, and then one with none.
fn chain_of(blocks: u8) -> TestChain {
    let chain = TestChain::start();
    (1..=blocks).for_each(|number| store(&chain, number));
    chain
}

pub(super) fn store(chain: &TestChain, number: u8) {
    chain.send(signed(message(u64::from(number) - 1, STORE, word(number))));
    chain.make_block();
}

fn places(logs: Value) -> String {
    let place = |log: &Value| {
        format!("{}.{}", log["blockNumber"], log["logIndex"]).replace("\"0x", "").replace('"', "")
    };
    logs.as_array().unwrap().iter().map(place).collect::<Vec<_>>().join(" ")
}

#[test]
fn null_and_empty_lists_are_wildcards_for_a_topic_that_is_there_and_lists_mean_any_of() {
    let (chain, all) = (chain_of(3), "1.0 1.1 2.0 2.1 3.0 3.1");
    for (mut filter, expected) in [
        (json!({}), all),
        (json!({"address": null, "topics": null}), all),
        (json!({"address": [], "topics": [[]]}), "1.0 2.0 3.0"),
        (json!({"topics": [word(1), null]}), ""),
        (json!({"address": [BOB, STORE], "topics": [[word(1), null]]}), "1.0 2.0 3.0"),
        (
            json!({"address": vec![STORE; MAX_FILTER_TERMS], "topics": [vec![word(2); MAX_FILTER_TERMS]]}),
            "2.0",
        ),
        (json!({"address": STORE, "topics": [word(2)]}), "2.0"),
        (json!({"topics": [[word(3), word(9), word(1)]]}), "1.0 3.0"),
        (json!({"topics": [null, word(1)]}), ""),
        (json!({"address": BOB, "topics": [word(1)]}), ""),
    ] {
        filter["fromBlock"] = json!("earliest");
        assert_eq!(places(chain.result("eth_getLogs", json!([filter]))), expected, "{filter}");
    }
}

#[test]
fn blocks_are_named_by_range_or_hash_and_a_log_is_as_in_its_receipt() {
    let chain = chain_of(3);
    let find = |filter: Value| chain.result("eth_getLogs", json!([filter]));
    let receipt = chain.result("eth_getBlockReceipts", r#"["0x2"]"#)[0].take();
    assert_eq!(receipt, chain.result("eth_getTransactionReceipt", json!([receipt["transactionHash"]])));
    assert_eq!(find(json!({"blockHash": receipt["blockHash"]})), receipt["logs"]);
    assert_eq!(places(find(json!({}))), "3.0 3.1");
    assert_eq!(places(find(json!({"fromBlock": "0x3", "toBlock": "0x3"}))), "3.0 3.1");
    assert_eq!(places(find(json!({"fromBlock": "0x4"}))), "");
    for (filter, code, words) in [
        (json!({"fromBlock": "0x2", "toBlock": "0x1"}), -32602, "invalid block range"),
        (json!({"fromBlock": "0x2", "blockHash": word(1)}), -32602, "`filter.blockHash`"),
        (json!({"fromBlock": "0x1", "toBlock": "0x4"}), -32602, "`toBlock` is 4, and the newest block is 3"),
        (json!({"fromBlock": "0x5"}), -32602, "beyond current head"),
        (json!({"address": [STORE, null]}), -32602, "`filter.address[1]`"),
        (json!({"topics": [vec![word(1); MAX_FILTER_TERMS + 1]]}), -32602, "limit is 1000"),
        (json!({"blockHash": word(1)}), -32000, "header not found"),
        (json!({"topics": [null, null, null, null, null]}), -32602, "at most 4"),
        (json!({"topics": [["0x01"]]}), -32602, "`filter.topics[0][0]`"),
        (json!({"address": vec![BOB; MAX_FILTER_TERMS + 1]}), -32602, "limit is 1000"),
    ] {
        chain.refuses("eth_getLogs", json!([filter]), code, words);
    }
}

#[test]
fn too_many_results_name_a_range_that_works_and_a_filter_pages_through_them() {
    let chain = TestChain::start();
    let filter = chain.result("eth_newFilter", "[{}]");
    for nonce in 0..5 {
        chain.send(logging(nonce, 2_100));
        chain.make_block();
    }
    let advice = "more than 10000 results. Try with this block range [0x0, 0x4].";
    chain.refuses("eth_getLogs", r#"[{"fromBlock": "0x0"}]"#, -32005, advice);
    let poll = || chain.result("eth_getFilterChanges", json!([filter]));
    assert_eq!(poll()[9_999]["logIndex"], json!(U256::from(1_599)));
    let rest = poll();
    assert_eq!((rest.as_array().unwrap().len(), &rest[0]["logIndex"]), (500, &json!(U256::from(1_600))));
    assert_eq!(poll(), json!([]));
}

#[test]
fn each_filter_gives_its_news_once_until_it_is_uninstalled() {
    let chain = chain_of(1);
    let logs =
        chain.result("eth_newFilter", json!([{"fromBlock": "0x0", "toBlock": "0x2", "address": STORE}]));
    let blocks = chain.result("eth_newBlockFilter", "[]");
    let hashes = chain.result("eth_newPendingTransactionFilter", "[]");
    let whole = chain.result("eth_newPendingTransactionFilter", "[true]");
    store(&chain, 2);
    store(&chain, 3);
    let poll = |filter: &Value| chain.result("eth_getFilterChanges", json!([filter]));
    let [second, third] = [2, 3].map(|number| chain.result("eth_getBlockByNumber", json!([number])));
    assert_eq!(places(poll(&logs)), "2.0 2.1");
    assert_eq!(places(chain.result("eth_getFilterLogs", json!([logs]))), "1.0 1.1 2.0 2.1");
    assert_eq!(poll(&blocks), json!([second["hash"], third["hash"]]));
    assert_eq!(poll(&hashes), json!([second["transactions"][0], third["transactions"][0]]));
    assert_eq!(poll(&whole)[1]["input"], json!(word(3)));
    for filter in [logs, blocks, hashes, whole] {
        assert_eq!(poll(&filter), json!([]));
        assert_eq!([(); 2].map(|()| chain.result("eth_uninstallFilter", json!([filter]))), [true, false]);
        chain.refuses("eth_getFilterChanges", json!([filter]), -32000, "filter not found");
    }
}

#[test]
fn filter_loses_nothing_when_its_reply_is_refused() {
    let chain = TestChain::with_limits(Limits { budget_bytes: 2 << 20, ..LIMITS });
    let filter = chain.result("eth_newFilter", "[]");
    chain.send(logging(0, 2_000));
    chain.make_block();
    let poll = json!({"jsonrpc": "2.0", "id": 1, "method": "eth_getFilterChanges", "params": [filter]});
    assert_error(
        &chain.post(poll.to_string() + &" ".repeat(2_000_000)).1,
        -32005,
        "in progress are at the limit",
    );
    assert_eq!(chain.post(poll.to_string()).1["result"].as_array().unwrap().len(), 2_000);
}

#[test]
fn filter_over_the_limit_names_it() {
    let chain = TestChain::start();
    let batch = json!(vec![transport::request(1, "eth_newBlockFilter"); 512]).to_string();
    let last = (0..MAX_WATCHES / 512).map(|_| chain.post(&batch).1[511]["result"].take()).collect::<Vec<_>>();
    chain.refuses("eth_newBlockFilter", "[]", -32005, "limit of 4096 filters");
    chain.result("eth_uninstallFilter", json!([last[0]]));
    chain.result("eth_newBlockFilter", "[]");
}

#[test]
fn a_block_with_too_many_logs_for_one_reply_is_read_as_its_error_advises() {
    let chain = TestChain::with_gas_limit(6 * GAS_LIMIT, LIMITS, Access::default());
    (0..6).for_each(|nonce| _ = chain.send(logging(nonce, 2_000)));
    chain.make_block();
    chain.refuses("eth_getLogs", "[{}]", -32005, "bcube_getLogsPage");
    let first = chain.result("bcube_getLogsPage", "[{}]");
    let second = chain.result("bcube_getLogsPage", serde_json::json!([{}, first["next"]]));
    assert_eq!([&first, &second].map(|page| page["logs"].as_array().unwrap().len()), [10_000, 2_000]);
    assert!(second["next"].is_null() && second["logs"][0]["logIndex"] == "0x2710");
}
