use alloy_sol_types::{Panic, PanicKind, Revert, SolError};

use super::*;

const BOTH: [&str; 2] = ["eth_call", "eth_estimateGas"];

#[test]
fn input_and_data_mean_the_same_unless_they_differ() {
    let chain = TestChain::start();
    for (method, expected) in [("eth_call", "0xabcd"), ("eth_estimateGas", "0x5258")] {
        for call in [
            json!({"to": ECHO, "input": "0xabcd"}),
            json!({"to": ECHO, "data": "0xabcd"}),
            json!({"to": ECHO, "data": "0xabcd", "input": "0xABCD"}),
            json!({"to": ECHO, "data": "0xabcd", "input": null}),
        ] {
            assert_eq!(chain.result(method, json!([call])), expected, "{method} {call}");
        }
        let different = json!([{"to": ECHO, "data": "0xabcd", "input": "0x"}]);
        chain.refuses(method, different, -32602, "both `data` and `input`");
    }
}

#[test]
fn call_runs_from_an_empty_account_with_any_fee_fields_or_none() {
    let chain = TestChain::start();
    for (mut call, price) in [
        (json!({}), 0),
        (json!({"gasPrice": "0x20", "value": "0xffff", "nonce": "0x9", "type": "0x0"}), 0x20),
        (json!({"maxFeePerGas": "0x64", "maxPriorityFeePerGas": "0x2", "chainId": "0x539"}), 9),
        (json!({"maxFeePerGas": "0x1", "accessList": [{"address": BOB, "storageKeys": [word(1)]}]}), 1),
        (json!({"gas": null, "gasPrice": null, "value": null, "accessList": null, "chainId": null}), 0),
    ] {
        call["from"] = json!(BOB);
        call["to"] = json!(PRICE_READER);
        assert_eq!(chain.result("eth_call", json!([call])), json!(word(price)), "{call}");
        chain.result("eth_estimateGas", json!([call]));
    }
    assert_eq!(chain.result("eth_estimateGas", json!([{"to": BOB, "value": "0x1"}])), "0x5208");
}

#[test]
fn revert_gives_code_3_with_the_reason_and_the_raw_bytes() {
    let chain = TestChain::start();
    let lying_length = [&Revert::SELECTOR[..], &word(32)[..], &[0xff; 32]].concat();
    for (output, message) in [
        (Revert::from("not the owner").abi_encode(), "execution reverted: not the owner"),
        (
            Panic::from(PanicKind::DivisionByZero).abi_encode(),
            "execution reverted: division or modulo by zero",
        ),
        (vec![0xde, 0xad, 0xbe, 0xef], "execution reverted"),
        (lying_length, "execution reverted"),
        (Vec::new(), "execution reverted"),
    ] {
        let output = Bytes::from(output);
        for method in BOTH {
            let reply = chain.reply(method, json!([{"to": REVERTER, "input": output}]));
            assert_eq!(reply["error"], json!({"code": 3, "message": message, "data": output}));
        }
    }
}

#[test]
fn endless_call_stops_at_the_gas_cap_and_names_it() {
    let chain = TestChain::start();
    let call = json!([{"to": SPINNER, "gas": "0xffffffffffffffff"}]);
    chain.refuses("eth_call", &call, -32000, &bcube_ledger::CALL_GAS_CAP.to_string());
    chain.refuses("eth_estimateGas", &call, -32000, &format!("gas required exceeds allowance ({GAS_LIMIT})"));
}

#[test]
fn call_that_asks_for_what_the_node_lacks_is_refused_by_name() {
    let chain = TestChain::start();
    for method in BOTH {
        for (params, name) in [
            (json!([{"to": ECHO}, "latest", {BOB.to_string(): {"balance": "0x1"}}]), "`stateOverrides`"),
            (json!([{"to": ECHO}, "latest", null, {"number": "0x1"}]), "`blockOverrides`"),
            (json!([{"to": ECHO, "authorizationList": [{}]}]), "`transaction.authorizationList[0]"),
            (json!([{"to": ECHO, "blobVersionedHashes": [word(1)]}]), "`transaction.blobVersionedHashes`"),
            (json!([{"to": ECHO, "chainId": "0x1"}]), "`transaction.chainId`"),
            (json!([{"to": ECHO, "gasPrice": "0x1", "maxFeePerGas": "0x1"}]), "`transaction.gasPrice`"),
        ] {
            chain.refuses(method, params, -32602, name);
        }
        chain.result(method, json!([{"to": ECHO, "authorizationList": []}, "latest", {}, null]));
    }
}

#[test]
fn contract_deploys_with_its_estimate_and_then_answers() {
    let chain = TestChain::start();
    let init =
        Bytes::from([&[0x60, STORE_CODE.len() as u8], &bytes!("8060095f395ff3")[..], &STORE_CODE].concat());
    let deployment = json!([{"from": ALICE, "to": null, "input": init}]);
    assert_eq!(chain.result("eth_call", &deployment), json!(STORE_CODE));
    let estimate: U256 = serde_json::from_value(chain.result("eth_estimateGas", &deployment)).unwrap();
    let hash = chain.send(signed(TxEip1559 { gas_limit: estimate.to(), ..message(0, TxKind::Create, init) }));
    let contract = ALICE.create(0);
    chain.send(signed(message(1, contract, word(42))));
    chain.make_block();

    let receipt = chain.result("eth_getTransactionReceipt", json!([hash]));
    assert_fields(&receipt, json!({"status": "0x1", "to": null, "contractAddress": contract}));
    assert_eq!(chain.result("eth_getCode", json!([contract])), json!(STORE_CODE));
    assert_eq!(chain.result("eth_getCode", json!([contract, "earliest"])), "0x");
    assert_eq!(chain.result("eth_call", json!([{"to": contract}])), json!(word(42)));
}
