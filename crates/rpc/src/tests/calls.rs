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
            (json!([{"to": ECHO}, "latest", {BOB.to_string(): {"balance": "1"}}]), ".balance`"),
            (json!([{"to": ECHO}, "latest", {"0xb0": {}}]), "`stateOverrides`: expected an address"),
            (json!([{"to": ECHO}, "latest", {BOB.to_string(): {"state": {}, "stateDiff": {}}}]), "has both"),
            (
                json!([{"to": ECHO}, "latest", {BOB.to_string(): {"movePrecompileToAddress": ECHO}}]),
                "not a precompile",
            ),
            (json!([{"to": ECHO}, "latest", null, {"withdrawals": [{}]}]), "`blockOverrides.withdrawals`"),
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
    let init = deploying(&STORE_CODE);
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

#[test]
fn estimate_holds_in_later_blocks_for_a_contract_that_reads_the_time_or_the_number() {
    // They write the slot that the timestamp or the block's number names, which is cheap a second time.
    for code in [bytes!("6001425500"), bytes!("6001435500")] {
        let (chain, contract) = (TestChain::start(), ALICE.create(0));
        chain.deploy(deploying(&code));
        for (nonce, block) in (1..).zip(["latest", "latest", "pending", "0x4"]) {
            let estimate = chain.result("eth_estimateGas", json!([{"from": ALICE, "to": contract}, block]));
            let gas_limit = serde_json::from_value::<U256>(estimate).unwrap().to();
            let hash = chain.send(signed(TxEip1559 { gas_limit, ..message(nonce, contract, Bytes::new()) }));
            chain.make_block();
            assert_eq!(
                chain.result("eth_getTransactionReceipt", json!([hash]))["status"],
                "0x1",
                "{code} {block}"
            );
        }
    }
}

#[test]
fn estimate_is_given_for_a_call_whose_deadline_is_about_to_pass() {
    // It halts once the time is past the head's.
    let overrides = json!({BOB.to_string(): {"code": "0x426103e911600957fe5b"}});
    let (chain, call) = (TestChain::start(), json!({"to": BOB}));
    chain.result("eth_estimateGas", json!([call, "latest", overrides]));
    chain.refuses("eth_estimateGas", json!([call, "latest", overrides, {"time": "0x3e9"}]), -32000, "halted");
}

#[test]
fn pending_sees_the_senders_waiting_transactions_up_to_a_gap_or_its_own_nonce() {
    let chain = TestChain::start();
    for (nonce, value) in [(0, 1), (1, 2), (3, 4)] {
        chain.send(signed(message(nonce, STORE, word(value))));
    }
    for (call, block, stored) in [
        (json!({"from": ALICE, "to": STORE}), "pending", 2),
        (json!({"from": ALICE, "to": STORE, "nonce": "0x1"}), "pending", 1),
        (json!({"from": BOB, "to": STORE}), "pending", 0),
        (json!({"from": ALICE, "to": STORE}), "latest", 0),
    ] {
        assert_eq!(chain.result("eth_call", json!([call, block])), json!(word(stored)), "{call}");
    }
    let rewrite = |block| {
        chain.result("eth_estimateGas", json!([{"from": ALICE, "to": STORE, "input": word(9)}, block]))
    };
    let [dear, cheap] =
        ["latest", "pending"].map(|block| serde_json::from_value::<U256>(rewrite(block)).unwrap());
    assert!(cheap + U256::from(15_000) < dear);
}

#[test]
fn overrides_replace_parts_of_accounts_and_of_the_block_for_one_call() {
    let chain = TestChain::start();
    chain.send(signed(message(0, STORE, word(7))));
    chain.make_block();
    let returning =
        |code: &str| json!({BOB.to_string(): {"code": format!("{code}5f5260205ff3"), "balance": 5}});
    let (identity, store) = (Address::with_last_byte(4), STORE.to_string());
    for (to, state, block, expected) in [
        (STORE, json!({&store: {"stateDiff": {"0x0": "0x8"}}}), json!({}), 8),
        (STORE, json!({&store: {"stateDiff": {"0x1": word(8)}}}), json!({}), 7),
        (STORE, json!({&store: {"state": {"0x1": word(8)}}}), json!({}), 0),
        (STORE, json!({}), json!({}), 7),
        (BOB, returning("47"), json!({}), 5),
        (BOB, returning("43"), json!({"number": "0x63"}), 99),
        (BOB, returning("42"), json!({"time": "0x9"}), 9),
        (BOB, returning("48"), json!({"baseFeePerGas": "0x3"}), 3),
        (BOB, returning("44"), json!({"prevRandao": word(6)}), 6),
        (BOB, returning("41"), json!({"feeRecipient": identity}), 4),
        (BOB, returning("606240"), json!({"number": "0x63"}), 0),
        (BOB, returning("606240"), json!({"number": "0x63", "blockHash": {"98": word(2)}}), 2),
        (identity, json!({identity.to_string(): {"code": "0x60015f5260205ff3"}}), json!({}), 1),
    ] {
        let params = json!([{"to": to}, "latest", state, block]);
        assert_eq!(chain.result("eth_call", &params), json!(word(expected)), "{params}");
        let options = json!({"tracer": "callTracer", "stateOverrides": state, "blockOverrides": block});
        assert_eq!(
            chain.result("debug_traceCall", json!([{"to": to}, "latest", options]))["output"],
            json!(word(expected))
        );
    }
    let moved = json!({identity.to_string(): {"movePrecompileToAddress": BOB}});
    let echo = |to| chain.result("eth_call", json!([{"to": to, "input": "0xab"}, "latest", moved]));
    assert_eq!([BOB, identity].map(echo), ["0xab", "0x"]);
}

#[test]
fn access_list_names_what_a_call_touches_and_why_it_fails() {
    let chain = TestChain::start();
    let reader = json!({BOB.to_string(): {"code": format!("5f5f5f5f73{STORE:x}5afa")}});
    let found = chain.result("eth_createAccessList", json!([{"to": BOB}, "latest", reader]));
    assert_eq!(found["accessList"], json!([{"address": STORE, "storageKeys": [word(0)]}]));
    assert_eq!(
        chain.result("eth_createAccessList", json!([{"to": REVERTER}]))["error"],
        "execution reverted"
    );
}
