use std::io::{Read, Write};
use std::net::TcpStream;

use super::transport::{connect, finish, request, send_part};
use super::*;
use crate::limits::{MAX_HEAD_BYTES, MAX_NESTING};

const MIB: usize = 1 << 20;
const BRIEF: Duration = Duration::from_millis(200);

/// Deployments that each revert with 1 MiB of zeros, which is 2 MiB in JSON.
fn large_answers(calls: usize) -> Vec<Value> {
    let params = json!([{"input": "0x621000005ffd"}]);
    vec![json!({"jsonrpc": "2.0", "id": 1, "method": "eth_call", "params": params}); calls]
}

fn padded(bytes: usize) -> String {
    request(1, "eth_chainId").to_string() + &" ".repeat(bytes)
}

/// Asks for 24 MiB, which is more than sockets buffer, and reads only the first byte.
fn stalled_reader(chain: &TestChain) -> TcpStream {
    let body = json!(large_answers(12)).to_string();
    let mut socket = send_part(chain, &body, body.len());
    socket.read_exact(&mut [0]).unwrap();
    socket
}

#[test]
fn response_over_the_limit_names_it_keeps_the_earlier_results_and_runs_no_more() {
    let chain = TestChain::start();
    let batch = [large_answers(13), vec![request(2, "bcube_status")]].concat();
    let (_, replies) = chain.post(json!(batch).to_string());
    assert_error(&replies[11], 3, "execution reverted");
    assert_error(&replies[12], -32005, "limit of 26214400 bytes");
    assert_error(&replies[13], -32005, "limit of 26214400 bytes");
    assert_eq!(chain.node.status_calls.load(Ordering::SeqCst), 0);
}

#[test]
fn nesting_over_the_limit_names_it_and_brackets_in_strings_do_not_count() {
    let chain = TestChain::start();
    let with_extra = |extra: String| {
        chain.post(format!(r#"{{"jsonrpc":"2.0","id":1,"method":"eth_chainId","extra":{extra}}}"#)).1
    };
    let nested = |levels| "[".repeat(levels) + &"]".repeat(levels);
    assert_eq!(with_extra(nested(MAX_NESTING - 1))["result"], "0x539");
    assert_eq!(with_extra(format!(r#""\"{}""#, nested(1000)))["result"], "0x539");
    for extra in [nested(MAX_NESTING), format!(r#"["\\",{}]"#, nested(100_000))] {
        assert_error(&with_extra(extra), -32005, "limit of 64 levels");
    }
}

#[test]
fn headers_over_the_limit_are_refused() {
    let chain = TestChain::start();
    let mut head = b"POST / HTTP/1.1\r\nCookie: ".to_vec();
    head.resize(MAX_HEAD_BYTES, b'a');
    let mut socket = connect(&chain);
    socket.write_all(&head).unwrap();
    assert!(finish(socket).starts_with("HTTP/1.1 431"));
}

#[test]
fn request_past_the_shared_budget_names_it_and_gives_its_room_back() {
    let chain = TestChain::with_limits(Limits { budget_bytes: MIB, ..LIMITS });
    let (status, reply) = chain.post(padded(2 * MIB));
    assert_eq!(status, 429);
    assert_error(&reply, -32005, "in progress are at the limit of 1048576 bytes");
    for _ in 0..3 {
        assert_eq!(chain.post(padded(MIB)).1["result"], "0x539");
    }
}

#[test]
fn unread_response_holds_the_budget_against_large_requests_but_not_small_ones() {
    let chain = TestChain::with_limits(Limits { budget_bytes: 25 * MIB, ..LIMITS });
    let stalled = stalled_reader(&chain);
    assert_eq!(chain.post(padded(2 * MIB)).0, 429);
    assert_error(&chain.post(large_answers(1)[0].to_string()).1, -32005, "in progress are at the limit");
    drop(stalled);
    wait_until(|| chain.post(padded(2 * MIB)).0 == 200);

    let chain = TestChain::with_limits(Limits { budget_bytes: 0, ..LIMITS });
    assert_eq!(chain.result("eth_chainId", "[]"), "0x539");
}

#[test]
fn client_that_does_not_read_is_cut_off_and_its_room_is_freed() {
    let chain = TestChain::with_limits(Limits { budget_bytes: 25 * MIB, write_timeout: BRIEF, ..LIMITS });
    let stalled = stalled_reader(&chain);
    wait_until(|| chain.post(padded(2 * MIB)).0 == 200);
    assert!(finish(stalled).len() < 24 * MIB);
}

#[test]
fn body_that_does_not_come_in_time_is_refused_by_name() {
    let chain = TestChain::with_limits(Limits { body_timeout: BRIEF, ..LIMITS });
    let response = finish(send_part(&chain, "{", 100));
    assert!(response.starts_with("HTTP/1.1 408") && response.contains("limit of 200ms"), "{response}");
}

#[test]
fn connection_is_closed_if_it_idles_or_never_ends_its_headers() {
    let chain = TestChain::with_limits(Limits { idle_timeout: BRIEF, ..LIMITS });
    let (silent, mut halting) = (connect(&chain), connect(&chain));
    // The server may have closed it already.
    let _ = halting.write_all(b"POST / HTTP/1.1\r\n");
    assert_eq!(finish(silent), "");
    let end = halting.read(&mut [0]).map_err(|error| error.kind());
    assert!(matches!(end, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{end:?}");
}

#[test]
#[cfg(target_os = "linux")]
fn methods_run_at_a_lower_priority_than_the_rest_of_the_node() {
    let before = niceness();
    let chain = TestChain::start();
    chain.result("bcube_status", "[]");
    assert_eq!((*chain.node.niceness.lock(), niceness()), (Some((before + 10).min(19)), before));
}
