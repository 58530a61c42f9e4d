use super::*;

fn simulate(chain: &TestChain, payload: Value) -> Value {
    chain.result("eth_simulateV1", json!([payload]))
}

#[test]
fn blocks_build_on_each_other_with_gaps_filled_and_leave_the_chain_alone() {
    let chain = TestChain::start();
    let parent_hash = json!({BOB.to_string(): {"code": "0x60014303405f5260205ff3"}});
    let blocks = simulate(
        &chain,
        json!({"returnFullTransactions": true, "blockStateCalls": [
            {"calls": [{"from": ALICE, "to": STORE, "input": word(7)}, {"from": ALICE, "to": REVERTER}]},
            {"blockOverrides": {"number": "0x3", "time": "0x7d0"}, "stateOverrides": parent_hash,
             "calls": [{"from": ALICE, "to": STORE}, {"to": BOB}, {"to": SPINNER, "gas": "0x6000"}]},
        ]}),
    );
    let [first, gap, last] = blocks.as_array().unwrap().as_slice() else { panic!("{blocks}") };
    assert_eq!(first["parentHash"], chain.result("eth_getBlockByNumber", "[]")["hash"]);
    assert_fields(
        gap,
        json!({"number": "0x2", "timestamp": "0x3ea", "parentHash": first["hash"], "calls": []}),
    );
    assert_fields(&first["calls"][0]["logs"][1], json!({"logIndex": "0x1", "blockHash": first["hash"]}));
    assert_eq!(first["calls"][1]["error"]["code"], 3);
    assert_fields(&last["transactions"][0], json!({"from": ALICE, "nonce": "0x2"}));
    assert_eq!(
        [&last["calls"][0]["returnData"], &last["calls"][1]["returnData"]],
        [&json!(word(7)), &gap["hash"]]
    );
    assert_eq!(
        last["calls"][2]["error"],
        json!({"code": -32015, "message": "vm execution error: out of gas"})
    );
    assert_eq!(chain.result("eth_call", json!([{"to": STORE}])), json!(word(0)));
}

#[test]
fn transfers_are_logged_in_order_unless_they_were_undone() {
    let chain = TestChain::start();
    // It pays 1 wei each to the reverter and the store, and logs.
    let pay = |to: Address| format!("5f5f5f5f600173{to:x}5af150");
    let payer = json!({BOB.to_string(): {"code": format!("{}{}5f5fa0", pay(REVERTER), pay(STORE))}});
    let call = json!({"from": ALICE, "to": BOB, "value": "0x5"});
    let blocks = simulate(
        &chain,
        json!({"traceTransfers": true, "blockStateCalls": [{"stateOverrides": payer, "calls": [call]}]}),
    );
    let logs = blocks[0]["calls"][0]["logs"].as_array().unwrap();
    let (ether, seen) = (
        Address::repeat_byte(0xee),
        logs.iter().map(|log| json!([log["address"], log["topics"][2], log["data"]])),
    );
    let expected =
        json!([[ether, BOB.into_word(), word(5)], [ether, STORE.into_word(), word(1)], [BOB, null, "0x"]]);
    assert_eq!(Value::from_iter(seen), expected);
}

#[test]
fn invalid_simulation_gets_the_code_of_the_specification() {
    let chain = TestChain::start();
    let priced = |more: Value| {
        let mut call = json!({"from": ALICE, "to": BOB, "maxFeePerGas": "0x7"});
        call.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        call
    };
    let calls = |calls: Value| json!([{"calls": calls}]);
    let spinning = json!({"calls": [{"to": BOB}], "stateOverrides": {BOB.to_string(): {"code": "0xfe"}}});
    for (validation, blocks, code, words) in [
        (true, calls(json!([priced(json!({})), priced(json!({"nonce": "0x0"}))])), -38010, "nonce too low"),
        (true, calls(json!([priced(json!({"nonce": "0x1"}))])), -38011, "nonce too high"),
        (true, calls(json!([priced(json!({"maxFeePerGas": "0x6"}))])), -38012, "base fee"),
        (false, calls(json!([priced(json!({"gas": "0x1"}))])), -38013, "intrinsic gas"),
        (false, calls(json!([{"from": BOB, "to": ALICE, "value": "0x1"}])), -38014, "insufficient funds"),
        (false, calls(json!([priced(json!({"gas": GAS_LIMIT + 1}))])), -38015, "block gas limit"),
        (false, json!([{}, {"blockOverrides": {"number": "0x1"}}]), -38020, "in order"),
        (false, json!([{"blockOverrides": {"time": "0x1"}}]), -38021, "in order"),
        (false, json!([{"blockOverrides": {"number": u64::MAX}}]), -38026, "limit is 256"),
        (false, json!(vec![spinning; 51]), -38026, "limit of 50000000 gas"),
    ] {
        chain.refuses(
            "eth_simulateV1",
            json!([{"validation": validation, "blockStateCalls": blocks}]),
            code,
            words,
        );
    }
    let lenient = simulate(&chain, json!({"blockStateCalls": calls(json!([{"to": BOB, "nonce": "0x9"}]))}));
    assert_eq!(lenient[0]["calls"][0]["status"], "0x1");
}
