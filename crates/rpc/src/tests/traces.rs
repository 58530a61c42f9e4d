use super::*;

/// Code that calls `to` with one word of input, by the opcode given, and drops the result.
fn calling(opcode: u8, to: Address) -> Vec<u8> {
    let value: &[u8] = if opcode == 0xf1 { &[0x5f] } else { &[] };
    [&bytes!("5f5f 6020 5f")[..], value, &[0x73], to.as_slice(), &[0x5a, opcode, 0x50]].concat()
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
    let hash = chain.deploy(code.concat());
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

    let undone = chain.deploy([calling(0xf1, STORE), vec![0xfe]].concat());
    let top = trace(&undone, json!({"withLog": true}));
    assert_fields(&top, json!({"error": "invalid opcode: INVALID", "gasUsed": "0xc3500"}));
    assert_eq!((top.get("to"), top["calls"][0].get("logs")), (None, None));
    let script = json!([hash, {"tracer": "{step() {}, result() {}}"}]);
    chain.refuses("debug_traceTransaction", script, -32602, "JavaScript is not supported");
    chain.refuses("debug_traceTransaction", json!([word(1), options(Value::Null)]), -32000, "not found");
}

#[test]
fn huge_trace_names_the_limit_and_a_deep_one_is_served() {
    let chain = TestChain::start();
    // It passes 128 KiB to an empty account until the gas runs out.
    let huge = chain.deploy(bytes!("5b 5f5f 62020000 5f 60ff 5a fa 50 5f56"));
    chain.refuses("debug_traceTransaction", json!([huge, options(Value::Null)]), -32005, "limit of 25165824");
    let top = chain.result("debug_traceTransaction", json!([huge, options(json!({"onlyTopCall": true}))]));
    assert_eq!(top["error"], "out of gas");

    // It deploys a contract that calls itself with all its gas.
    chain.deploy(bytes!("66 5f5f5f5f305afa 5f52 6007 6019 f3"));
    let deep =
        chain.send(signed(TxEip1559 { gas_limit: GAS_LIMIT, ..message(2, ALICE.create(1), Bytes::new()) }));
    chain.make_block();
    let params = json!([deep, options(Value::Null)]);
    let body =
        json!({"jsonrpc": "2.0", "id": 1, "method": "debug_traceTransaction", "params": params}).to_string();
    let response = transport::finish(transport::send_part(&chain, &body, body.len()));
    assert!(response.matches("STATICCALL").count() > 256);
}

#[test]
fn every_tracer_stops_at_the_limit_whatever_makes_its_result_large() {
    let chain = TestChain::start();
    // Each loops for ever: alone, on a deep stack, on much memory, over storage, logging, returning, and copying.
    let memory = "5f 62040000 52";
    let cases = [
        ("5b5f56".into(), json!({})),
        (format!("{} 5b 6103e8 56", "5f".repeat(1000)), json!({"disableStorage": true})),
        (format!("{memory} 5b 6006 56"), json!({"enableMemory": true})),
        ("5b 5a 54 50 5f56".into(), json!({"disableStack": true, "limit": 30_000})),
        ("5b 5f5fa0 5f56".into(), json!({"tracer": "callTracer", "tracerConfig": {"withLog": true}})),
        (format!("5b 5f5f 62020000 5f 73{ECHO:x} 5a fa 50 5f56"), json!({"tracer": "flatCallTracer"})),
        (format!("{memory} 5b 5f5f52 6006 56"), json!({"tracer": "erc7562Tracer"})),
        ("65ffffffffffff 5f 20".into(), json!({"tracer": "erc7562Tracer"})),
        (
            "5b 5f5f 62020000 5f 60ff 5a fa 50 5f56".into(),
            json!({"tracer": "muxTracer", "tracerConfig": {"callTracer": {}}}),
        ),
    ];
    for (code, mut options) in cases {
        options["stateOverrides"] = json!({BOB.to_string(): {"code": code.replace(' ', "")}});
        chain.refuses(
            "debug_traceCall",
            json!([{"to": BOB}, "latest", options]),
            -32005,
            "limit of 25165824",
        );
    }
    let copying = json!({BOB.to_string(): {"code": "5b620200005f5f375f56"}});
    chain.refuses(
        "trace_call",
        json!([{"to": BOB}, ["vmTrace"], "latest", copying]),
        -32005,
        "limit of 25165824",
    );

    let few =
        chain.result("debug_traceCall", json!([{"to": SPINNER, "gas": "0x10000"}, "latest", {"limit": 2}]));
    assert_eq!(few["structLogs"].as_array().unwrap().len(), 2);
}

#[test]
fn request_past_its_time_is_refused_by_name() {
    let chain = TestChain::with_limits(Limits { execution_timeout: Duration::ZERO, ..LIMITS });
    for method in ["eth_call", "eth_estimateGas", "eth_createAccessList", "debug_traceCall", "trace_call"] {
        chain.refuses(method, json!([{"to": SPINNER}]), -32005, "execution timeout");
    }
    let params = json!([{"to": SPINNER}, "latest", {"tracer": "noopTracer", "timeout": "1ms"}]);
    TestChain::start().refuses("debug_traceCall", params, -32005, "execution timeout");
}

#[test]
fn block_is_traced_with_each_transaction_on_what_the_earlier_ones_left() {
    let chain = TestChain::start();
    let hashes = [word(7).into(), Bytes::new()]
        .into_iter()
        .zip(0..)
        .map(|(input, nonce)| chain.send(signed(message(nonce, STORE, input))));
    let hashes: Vec<_> = hashes.collect();
    chain.make_block();
    let traces = chain.result("debug_traceBlockByNumber", json!(["0x1", options(Value::Null)]));
    assert_eq!((&traces[1]["txHash"], &traces[1]["result"]["output"]), (&hashes[1], &json!(word(7))));
    assert_eq!(chain.result("debug_traceBlockByNumber", r#"["0x0"]"#), json!([]));
    for (index, stored) in [(0, 0), (1, 7)] {
        let options = json!({"tracer": "callTracer", "txIndex": index});
        assert_eq!(
            chain.result("debug_traceCall", json!([{"to": STORE}, "0x1", options]))["output"],
            json!(word(stored))
        );
    }

    let flat = chain.result("trace_block", r#"["0x1"]"#);
    assert_eq!(chain.result("trace_get", json!([hashes[1], []])), flat[1]);
    let filter = json!([{"fromBlock": "earliest", "toAddress": [STORE], "after": 1, "count": 5}]);
    assert_eq!(chain.result("trace_filter", filter), json!([flat[1]]));
    assert_eq!(chain.result("trace_filter", json!([{"fromAddress": [BOB]}])), json!([]));
    chain.refuses("trace_filter", r#"[{"fromBlock": "0x1", "toBlock": "0x0"}]"#, -32602, "range");
    let calls = json!([[[{"to": STORE, "input": word(9)}, ["stateDiff"]], [{"to": STORE}, ["trace"]]]]);
    assert_eq!(chain.result("trace_callMany", calls)[1]["output"], json!(word(9)));
    let raw = json!([signed(message(2, STORE, Bytes::new())), ["trace"]]);
    assert_eq!(chain.result("trace_rawTransaction", raw)["output"], json!(word(7)));
}
