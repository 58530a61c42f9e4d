use super::*;

#[test]
fn every_way_to_name_a_block_reads_the_state_at_that_block() {
    let chain = TestChain::start();
    for round in 0..2 {
        chain.send(signed(payment(2 * round)));
        chain.send(signed(message(2 * round + 1, STORE, word(round as u8 + 1))));
        chain.make_block();
    }
    let hash = chain.result("eth_getBlockByNumber", json!(["0x1"]))["hash"].clone();
    let first = json!([
        "0x1", "0x01", 1, hash, {"blockNumber": "0x1"}, {"blockHash": hash},
        {"blockHash": hash, "requireCanonical": true}, {"blockNumber": 1, "blockHash": null},
    ]);
    let newest = json!([null, "latest", "safe", "finalized", "pending", {"blockNumber": "latest"}]);
    for (number, names) in [(0, json!(["earliest", "0x0"])), (1, first), (2, newest)] {
        for block in names.as_array().unwrap() {
            for (method, params, expected) in [
                ("eth_getBalance", json!([BOB, block]), json!(U256::from(5 * number))),
                ("eth_getTransactionCount", json!([ALICE, block]), json!(U256::from(2 * number))),
                ("eth_getStorageAt", json!([STORE, "0x0", block]), json!(word(number))),
                ("eth_call", json!([{"to": STORE}, block]), json!(word(number))),
            ] {
                assert_eq!(chain.result(method, params), expected, "{method} at {block}");
            }
            assert_eq!(
                chain.result("eth_getBlockByNumber", json!([block]))["number"],
                json!(U256::from(number))
            );
        }
    }
}

#[test]
fn state_at_an_unknown_or_ill_named_block_is_an_error() {
    let chain = TestChain::start();
    for (method, first) in [
        ("eth_getBalance", json!(BOB)),
        ("eth_getTransactionCount", json!(BOB)),
        ("eth_getCode", json!(BOB)),
        ("eth_call", json!({})),
        ("eth_estimateGas", json!({})),
        ("eth_feeHistory", json!(1)),
    ] {
        chain.refuses(method, json!([first, "0x1"]), -32000, "header not found: the newest block is 0");
        // As a number this would be block 0.
        chain.refuses(method, json!([first, word(0)]), -32000, "header not found: no block has the hash");
        for block in
            [json!("newest"), json!("10"), json!({}), json!({"blockNumber": 0, "blockHash": word(1)})]
        {
            chain.refuses(method, json!([first, block]), -32602, "lock`");
        }
    }
}

#[test]
fn params_may_be_left_out_null_or_empty() {
    let chain = TestChain::start();
    let genesis = chain.result("eth_getBlockByNumber", json!(["latest", false]));
    for params in ["null", "[]", "[ ]", "{}", "[null]", "[null, null, null]"] {
        assert_eq!(chain.result("eth_getBlockByNumber", params), genesis, "{params}");
        assert_eq!(chain.result("eth_chainId", params), "0x539", "{params}");
    }
    let (_, reply) = chain.post(r#"{"jsonrpc":"2.0","id":"a","method":"eth_getBlockByNumber"}"#);
    assert_eq!(reply, json!({"jsonrpc": "2.0", "id": "a", "result": genesis}));
}

#[test]
fn addresses_and_numbers_are_read_in_any_usual_spelling() {
    let chain = TestChain::start();
    let lower = format!("{ALICE:x}");
    for address in [ALICE.to_string(), format!("0X{}", lower.to_uppercase()), lower] {
        assert_eq!(chain.result("eth_getBalance", json!([address])), json!(U256::from(ALICE_WEI)));
    }
    chain.send(signed(message(0, STORE, word(9))));
    chain.make_block();
    for slot in [json!("0x0"), json!("0x00"), json!("0"), json!(0), json!(word(0))] {
        assert_eq!(chain.result("eth_getStorageAt", json!([STORE, slot])), json!(word(9)), "{slot}");
    }
    let price = 12_345_678_901_234_567_890_123_u128;
    let answer = chain.result("eth_call", format!(r#"[{{"to":"{PRICE_READER}","gasPrice":{price}}}]"#));
    assert_eq!(answer, json!(B256::from(U256::from(price))), "a bare number was rounded");
}

#[test]
fn bad_parameter_is_named() {
    let chain = TestChain::start();
    let listed = json!([{"accessList": [{"address": BOB, "storageKeys": [word(0), "0x1"]}]}]);
    for (method, params, words) in [
        ("eth_getBalance", json!([]), "missing parameter `address`"),
        ("eth_getBalance", json!(["0x12"]), "`address`: expected an address of 40 hex digits, got \"0x12\""),
        ("eth_getBalance", json!([format!("0x{BOB}")]), "`address`"),
        ("eth_getBalance", json!([BOB, "latest", 1]), "too many parameters"),
        ("eth_getBalance", json!({"address": BOB}), "the array [address, block]"),
        ("eth_getStorageAt", json!([BOB, format!("0x1{:x}", word(0))]), "`storageSlot`"),
        ("eth_getBlockByHash", json!(["latest"]), "`blockHash`"),
        ("eth_getBlockByNumber", json!(["0x10000000000000000"]), "`block`"),
        ("eth_getBlockByNumber", json!(["latest", "yes"]), "`fullTransactions`"),
        ("eth_getTransactionReceipt", json!([BOB]), "`transactionHash`"),
        ("eth_sendRawTransaction", json!(["0xabc"]), "`transaction`"),
        ("eth_call", json!([]), "`transaction`"),
        ("eth_call", json!([{"value": "0x"}]), "`transaction.value`"),
        ("eth_call", json!([{"value": "0x1_0"}]), "`transaction.value`"),
        ("eth_call", json!([{"value": 1.5}]), "`transaction.value`"),
        (
            "eth_call",
            json!([{"gas": "0x10000000000000000"}]),
            "`transaction.gas`: expected a hex quantity below 2^64",
        ),
        ("eth_call", listed, "`transaction.accessList[0].storageKeys[1]`"),
    ] {
        chain.refuses(method, params, -32602, words);
    }
}

#[test]
fn odd_value_in_any_position_gets_a_short_answer_and_never_an_internal_error() {
    let chain = TestChain::start();
    // Just within the limit on nesting, so that it reaches the method.
    let deep = format!("{}{}", "[".repeat(60), "]".repeat(60));
    let (long, widest) = (json!("é".repeat(5000)).to_string(), json!(U256::MAX).to_string());
    let most = u64::MAX.to_string();
    let odd =
        ["-1", "1e999", "0", "true", r#""""#, r#""0x""#, r#""\ud800""#, "{}", &most, &widest, &long, &deep];
    let check = |method: &str, params: String| {
        let reply = chain.reply(method, params);
        assert!(
            reply["error"]["code"] != -32603 && reply["error"].to_string().len() < 500,
            "{method}: {reply}"
        );
    };

    let address = format!("\"{STORE}\",");
    for value in odd {
        for method in crate::method_names() {
            for before in ["", "1,", "1,0,", "{},", &address] {
                check(method, format!("[{before}{value}]"));
            }
        }
        for field in ["from", "to", "gas", "gasPrice", "maxPriorityFeePerGas", "value", "input", "accessList"]
        {
            for method in ["eth_call", "eth_estimateGas"] {
                check(method, format!(r#"[{{"{field}":{value}}}]"#));
            }
        }
    }
}
