use super::*;

fn with_alices_key() -> TestChain {
    TestChain::with_access(Access { accounts: vec![ALICE_KEY], ..Access::default() })
}

#[test]
fn node_without_accounts_lists_none_and_signs_nothing() {
    let chain = TestChain::start();
    assert_eq!(chain.result("eth_accounts", "[]"), json!([]));
    chain.refuses("eth_sendTransaction", json!([{"from": ALICE, "to": BOB}]), -32000, "unknown account");
}

#[test]
fn what_is_left_out_is_filled_in_and_the_fee_fields_choose_the_type() {
    let chain = with_alices_key();
    assert_eq!(chain.result("eth_accounts", "[]"), json!([ALICE]));
    let cases = [
        (json!({"to": BOB}), json!({"type": "0x2", "nonce": "0x0", "gas": "0x5208", "maxFeePerGas": "0x7"})),
        (json!({"to": BOB, "gasPrice": "0x9"}), json!({"type": "0x0", "nonce": "0x1", "gasPrice": "0x9"})),
        (json!({"to": BOB, "gasPrice": "0x9", "accessList": []}), json!({"type": "0x1", "chainId": "0x539"})),
        (json!({"to": BOB, "maxPriorityFeePerGas": "0x2"}), json!({"maxFeePerGas": "0x9"})),
        (json!({"data": "0x00", "gas": "0x10000", "type": "0x0"}), json!({"to": null, "gas": "0x10000"})),
    ];
    for (mut request, expected) in cases {
        request["from"] = json!(ALICE);
        let hash = chain.result("eth_sendTransaction", json!([request]));
        chain.make_block();
        assert_eq!(chain.result("eth_getTransactionReceipt", json!([hash]))["status"], "0x1");
        assert_fields(&chain.result("eth_getTransactionByHash", json!([hash])), expected);
    }
    chain.refuses("eth_sendTransaction", json!([{"from": ALICE, "to": REVERTER}]), 3, "execution reverted");
    chain.refuses("eth_sendTransaction", json!([{"to": BOB}]), -32602, "`transaction.from`");
}

#[test]
fn transactions_sent_at_once_get_a_nonce_each() {
    let chain = with_alices_key();
    let send =
        || (0..10).for_each(|_| _ = chain.result("eth_sendTransaction", json!([{"from": ALICE, "to": BOB}])));
    std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(send)));
    assert_eq!(chain.result("eth_getTransactionCount", json!([ALICE, "pending"])), "0x28");
}

#[test]
fn transaction_is_filled_and_signed_to_follow_those_that_wait() {
    let chain = with_alices_key();
    chain.result("eth_sendTransaction", json!([{"from": ALICE, "input": deploying(&STORE_CODE)}]));
    let request = json!([{"from": ALICE, "to": ALICE.create(0), "input": word(7)}]);
    let (filled, signed) =
        (chain.result("eth_fillTransaction", &request), chain.result("eth_signTransaction", &request));
    assert_fields(
        &filled["tx"],
        json!({"type": "0x2", "nonce": "0x1", "chainId": "0x539", "gas": signed["tx"]["gas"]}),
    );
    let hash = chain.result("eth_sendRawTransaction", json!([signed["raw"]]));
    chain.make_block();
    assert_eq!(chain.result("eth_getTransactionReceipt", json!([hash]))["status"], "0x1");
    assert_eq!(chain.result("eth_call", json!([{"to": ALICE.create(0)}])), json!(word(7)));
}

#[test]
fn typed_data_that_would_unfold_without_bound_is_refused() {
    let mut types = json!({"EIP712Domain": [], "T40": []});
    for level in 0..40 {
        let field = |name| json!({"name": name, "type": format!("T{}[]", level + 1)});
        types[format!("T{level}")] = json!([field("a"), field("b")]);
    }
    let data =
        |primary| json!([ALICE, {"types": types, "primaryType": primary, "domain": {}, "message": {}}]);
    with_alices_key().refuses("eth_signTypedData_v4", data("T0"), -32602, "16384 nested fields");
    TestChain::start().refuses("eth_signTypedData_v4", data("T40"), -32000, "unknown account");
}
