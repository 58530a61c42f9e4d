use super::*;

/// Code that calls `to` with one word of input, by the opcode given, and drops the result.
fn calling(opcode: u8, to: Address) -> Vec<u8> {
    let value: &[u8] = if opcode == 0xf1 { &[0x5f] } else { &[] };
    [&bytes!("5f5f 6020 5f")[..], value, &[0x73], to.as_slice(), &[0x5a, opcode, 0x50]].concat()
}

fn deploy(chain: &TestChain, code: impl Into<Bytes>) -> Value {
    let nonce = chain.ledger.pending_nonce(ALICE).unwrap();
    let hash = chain.send(signed(TxEip1559 { gas_limit: 800_000, ..message(nonce, TxKind::Create, code) }));
    chain.make_block();
    hash
}

fn options(config: Value) -> Value {
    json!({"tracer": "callTracer", "tracerConfig": config})
}

#[test]
fn trace_shows_each_call_on_the_state_that_the_transaction_met() {
    let chain = TestChain::start();
    chain.send(signed(message(0, STORE, word(7))));
    let reader = chain.send(signed(message(1, STORE, Bytes::new())));
    let code = [calling(0xf1, STORE), calling(0xfa, REVERTER), calling(0xf4, ECHO), vec![0x5f, 0xff]];
    let hash = deploy(&chain, code.concat());
    let trace = |hash: &Value, config| chain.result("debug_traceTransaction", json!([hash, options(config)]));
    assert_eq!(trace(&reader, Value::Null)["output"], json!(word(7)));

    let (top, contract) = (trace(&hash, json!({"withLog": true})), ALICE.create(2));
    let used = &chain.result("eth_getTransactionReceipt", json!([hash]))["gasUsed"];
    assert_fields(
        &top,
        json!({"type": "CREATE", "from": ALICE, "to": contract, "gas": "0xc3500", "gasUsed": used}),
    );
    let expected = [
        json!({"type": "CALL", "from": contract, "to": STORE, "value": "0x0", "input": word(0)}),
        json!({"type": "STATICCALL", "to": REVERTER, "error": "execution reverted", "output": word(0)}),
        json!({"type": "DELEGATECALL", "from": contract, "to": ECHO, "output": word(0)}),
        json!({"type": "SELFDESTRUCT", "from": contract, "to": Address::ZERO}),
    ];
    expected.into_iter().enumerate().for_each(|(index, call)| assert_fields(&top["calls"][index], call));
    assert_eq!(top["calls"][0]["logs"][0]["topics"], json!([word(0)]));
    assert_eq!(trace(&hash, json!({"onlyTopCall": true})).get("calls"), None);

    let undone = deploy(&chain, [calling(0xf1, STORE), vec![0xfe]].concat());
    let top = trace(&undone, json!({"withLog": true}));
    assert_fields(&top, json!({"error": "invalid opcode: INVALID", "gasUsed": "0xc3500"}));
    assert_eq!((top.get("to"), top["calls"][0].get("logs")), (None, None));
    chain.refuses("debug_traceTransaction", json!([hash]), -32602, "\"callTracer\"");
    chain.refuses("debug_traceTransaction", json!([word(1), options(Value::Null)]), -32000, "not found");
}

#[test]
fn huge_trace_names_the_limit_and_a_deep_one_is_served() {
    let chain = TestChain::start();
    // It passes 128 KiB to an empty account until the gas runs out.
    let huge = deploy(&chain, bytes!("5b 5f5f 62020000 5f 60ff 5a fa 50 5f56"));
    chain.refuses("debug_traceTransaction", json!([huge, options(Value::Null)]), -32005, "limit of 8388608");
    let top = chain.result("debug_traceTransaction", json!([huge, options(json!({"onlyTopCall": true}))]));
    assert_eq!(top["error"], "out of gas");

    // It deploys a contract that calls itself with all its gas.
    deploy(&chain, bytes!("66 5f5f5f5f305afa 5f52 6007 6019 f3"));
    let deep =
        chain.send(signed(TxEip1559 { gas_limit: GAS_LIMIT, ..message(2, ALICE.create(1), Bytes::new()) }));
    chain.make_block();
    let params = json!([deep, options(Value::Null)]);
    let body =
        json!({"jsonrpc": "2.0", "id": 1, "method": "debug_traceTransaction", "params": params}).to_string();
    let response = transport::finish(transport::send_part(&chain, &body, body.len()));
    assert!(response.matches("STATICCALL").count() > 256);
}
