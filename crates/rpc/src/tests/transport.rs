use std::io::{Read, Write};
use std::net::TcpStream;

use super::*;
use crate::limits::{MAX_BATCH_CALLS, MAX_CONNECTIONS, MAX_REQUEST_BYTES, QUICK_WORKERS};

pub(super) fn request(id: u32, method: &str) -> Value {
    json!({"jsonrpc": "2.0", "id": id, "method": method})
}

pub(super) fn connect(chain: &TestChain) -> TcpStream {
    let socket = TcpStream::connect(chain.server.address()).unwrap();
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    socket
}

/// Sends a request on a connection of its own, and doesn't wait for the answer.
fn begin(chain: &TestChain, method: &str) -> TcpStream {
    let body = request(1, method).to_string();
    send_part(chain, &body, body.len())
}

/// Likewise, but it sends only `part` of a body of `length` bytes.
pub(super) fn send_part(chain: &TestChain, part: &str, length: usize) -> TcpStream {
    let head = "POST / HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\nConnection: close";
    let mut socket = connect(chain);
    socket.write_all(format!("{head}\r\nContent-Length: {length}\r\n\r\n{part}").as_bytes()).unwrap();
    socket
}

pub(super) fn finish(mut socket: TcpStream) -> String {
    let mut response = String::new();
    socket.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn batch_is_answered_by_an_array_and_one_bad_call_spoils_no_other() {
    let chain = TestChain::start();
    let answer = |id| json!({"jsonrpc": "2.0", "id": id, "result": "0x539"});
    assert_eq!(chain.post(json!([request(1, "eth_chainId")]).to_string()).1, json!([answer(1)]));

    let batch = json!([request(1, "eth_mine"), 5, request(3, "eth_getBalance"), request(4, "eth_chainId")]);
    let (_, replies) = chain.post(batch.to_string());
    assert_error(&replies[0], -32601, "Method not found");
    assert_error(&replies[1], -32600, "Invalid request");
    assert_error(&replies[2], -32602, "`address`");
    assert_eq!(replies[3], answer(4));
    assert_error(&chain.post("[]").1, -32600, "Invalid request");
}

#[test]
fn batch_over_the_limit_names_it_and_runs_nothing() {
    let chain = TestChain::start();
    let batch = |calls| Value::from_iter((0..calls).map(|id| request(id, "bcube_status"))).to_string();
    assert_error(&chain.post(batch(MAX_BATCH_CALLS + 1)).1, -32005, "limit of 1000");
    assert_eq!(chain.node.status_calls.load(Ordering::SeqCst), 0);
    assert_eq!(chain.post(batch(MAX_BATCH_CALLS)).1.as_array().unwrap().len(), 1000);
}

#[test]
fn request_over_the_limit_names_it_whether_or_not_its_length_is_declared() {
    let chain = TestChain::start();
    let mut body = request(1, "eth_chainId").to_string().into_bytes();
    body.resize(MAX_REQUEST_BYTES as usize, b' ');
    assert_eq!(chain.post(&body).1["result"], "0x539");

    body.push(b' ');
    let chunked = chain.post(ureq::SendBody::from_reader(&mut body.as_slice()));
    for (status, reply) in [chain.post(&body), chunked] {
        assert_eq!(status, 413);
        assert_error(&reply, -32005, "limit of 5242880 bytes");
    }
}

#[test]
fn connection_over_the_limit_is_told_so_until_another_closes() {
    let chain = TestChain::start();
    let mut idle: Vec<_> = (0..MAX_CONNECTIONS).map(|_| connect(&chain)).collect();
    let (status, reply) = chain.post(request(1, "eth_chainId").to_string());
    assert_eq!(status, 429);
    assert_error(&reply, -32005, "limit of 256 connections");
    assert_eq!(chain.result("bcube_status", "[]")["state"], "live", "monitoring has room of its own");
    for page in ["/health", "/metrics"] {
        assert!(ureq::get(format!("{}{page}", chain.url().trim_end_matches('/'))).call().is_ok(), "{page}");
    }
    idle.pop();
    wait_until(|| finish(begin(&chain, "eth_chainId")).contains("0x539"));
}

#[test]
fn what_is_not_json_rpc_gets_an_error_and_the_server_goes_on() {
    let chain = TestChain::start();
    for body in [&b""[..], b"hello", br#"{"jsonrpc":"2.0","#, b"[{", b"{\"\xff\"", &[b'['; 64]] {
        assert_error(&chain.post(body).1, -32700, "Parse error");
    }
    assert_error(&chain.post(r#"{"jsonrpc":"2.0","id":1}"#).1, -32600, "Invalid request");
    assert_eq!(chain.agent.delete(chain.url()).call().unwrap().status(), 405);
    // A web page can send this type to any site without asking first.
    let plain = chain.agent.post(chain.url()).content_type("text/plain");
    assert_eq!(plain.send(request(1, "eth_chainId").to_string()).unwrap().status(), 415);
    assert_eq!(chain.result("eth_chainId", "[]"), "0x539");
}

#[test]
fn any_number_is_an_id_and_comes_back_as_it_was_written() {
    let chain = TestChain::start();
    let call = |id: &str| format!(r#"{{"jsonrpc":"2.0","id":{id},"method":"eth_chainId"}}"#);
    for id in ["-1", "1.5", "18446744073709551616", "null"] {
        let reply = finish(send_part(&chain, &call(id), call(id).len()));
        assert!(reply.contains(&format!(r#""id":{id},"#)) && reply.contains("0x539"), "{reply}");
    }
    let (_, replies) = chain.post(format!("[{},5,{},{}]", call("-1"), call("\"a\""), call("0")));
    let ids: Vec<_> = replies.as_array().unwrap().iter().map(|reply| &reply["id"]).collect();
    assert_eq!(json!(ids), json!([-1, null, "a", 0]));
    assert_error(&chain.post(call("{}")).1, -32600, "`id`");
}

#[test]
fn json_is_served_however_its_media_type_is_spelt() {
    let chain = TestChain::start();
    for kind in [r#"application/json; charset="UTF-8""#, "Application/JSON ;charset=utf8; q=1"] {
        let response =
            chain.agent.post(chain.url()).content_type(kind).send(request(1, "eth_chainId").to_string());
        assert_eq!(response.unwrap().status(), 200, "{kind}");
    }
}

#[test]
fn method_that_panics_costs_only_its_own_request() {
    let chain = TestChain::start();
    for _ in 0..=QUICK_WORKERS {
        chain.refuses("bcube_getSlot", json!([BUGGY_SLOT]), -32603, "internal error");
    }
    assert_eq!(chain.result("bcube_getSlot", "[1]")["slot"], 1);
}

#[test]
fn stalled_methods_take_a_bounded_number_of_workers_and_hold_up_no_other_lane() {
    let chain = TestChain::start();
    let started = || chain.node.status_calls.load(Ordering::SeqCst);
    let gate = chain.node.gate.write();
    let waiting: Vec<_> = (0..3 * QUICK_WORKERS).map(|_| begin(&chain, "bcube_status")).collect();
    wait_until(|| started() >= QUICK_WORKERS);
    assert_eq!(chain.result("eth_call", json!([{"to": ECHO, "input": "0x01"}])), "0x01");
    assert_eq!(started(), QUICK_WORKERS);

    drop(gate);
    assert!(waiting.into_iter().all(|socket| finish(socket).contains("node-0")));
}

#[test]
fn dropping_the_server_closes_its_connections_and_releases_the_ledger() {
    let chain = TestChain::start();
    let idle = connect(&chain);
    // Connections are accepted in order, so the idle one has been by now.
    chain.result("eth_chainId", "[]");
    drop(chain.server);
    assert_eq!(finish(idle), "");
    assert_eq!(Arc::strong_count(&chain.ledger), 1);
}
