use std::io::Write;

use super::transport::{connect, finish, request};
use super::*;

/// The response to a request with these lines, in lower case.
fn ask(chain: &TestChain, method: &str, headers: &str) -> String {
    let body = request(1, "eth_accounts").to_string();
    let rest =
        format!("Content-Type: application/json\r\nConnection: close\r\nContent-Length: {}", body.len());
    let mut socket = connect(chain);
    socket.write_all(format!("{method} / HTTP/1.1\r\n{headers}\r\n{rest}\r\n\r\n{body}").as_bytes()).unwrap();
    finish(socket).to_lowercase()
}

fn devnet_like(hosts: &[&str], origins: &[&str]) -> TestChain {
    let list = |items: &[&str]| items.iter().map(ToString::to_string).collect();
    TestChain::with_access(Access {
        hosts: list(hosts),
        origins: list(origins),
        methods: None,
        accounts: vec![ALICE_KEY],
    })
}

#[test]
fn page_from_elsewhere_is_refused_by_name_on_every_route() {
    let chain = devnet_like(&[], &[]);
    let upgrade = "Connection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
                   Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==";
    let origins =
        ["https://evil.example", "null", "http://localhost.evil.example", "http://127.0.0.1.evil.example:80"];
    for (method, extra) in [("POST", "Accept: */*"), ("OPTIONS", "Accept: */*"), ("GET", upgrade)] {
        for origin in origins {
            let response = ask(&chain, method, &format!("Host: 127.0.0.1\r\nOrigin: {origin}\r\n{extra}"));
            assert!(response.starts_with("http/1.1 403") && response.contains("`rpc_origins`"), "{response}");
            assert!(!response.contains("access-control-allow"));
        }
    }
}

#[test]
fn page_that_points_its_own_name_at_the_node_is_refused_even_where_any_host_will_do() {
    let rebound = "Host: evil.example:8545\r\nOrigin: http://evil.example:8545";
    assert!(ask(&devnet_like(&[], &[]), "POST", rebound).contains("`rpc_hosts`"));
    let any_host = devnet_like(&["*"], &[]);
    assert!(ask(&any_host, "POST", rebound).contains("`rpc_origins`"));
    assert!(ask(&any_host, "POST", "Host: any.example").starts_with("http/1.1 200"));
}

#[test]
fn local_pages_wallets_the_nodes_own_page_and_listed_origins_get_cors_headers() {
    let chain = devnet_like(&["node.example"], &["https://app.example"]);
    for (host, origin) in [
        ("localhost:8545", "http://localhost:3000"),
        ("[::1]:8545", "http://[::1]:5173"),
        ("127.0.0.1", "chrome-extension://wallet"),
        ("Node.example:8545", "http://node.example:8545"),
        ("127.0.0.1", "https://app.example"),
    ] {
        let headers =
            format!("Host: {host}\r\nOrigin: {origin}\r\nAccess-Control-Request-Headers: content-type");
        let allowed = format!("access-control-allow-origin: {origin}\r\n");
        let (preflight, response) = (ask(&chain, "OPTIONS", &headers), ask(&chain, "POST", &headers));
        assert!(
            preflight.contains(&allowed) && preflight.contains("allow-headers: content-type"),
            "{preflight}"
        );
        assert!(response.contains(&allowed) && response.contains(&format!("{ALICE:#x}")), "{response}");
    }
}

#[test]
fn method_that_is_not_listed_does_not_exist() {
    let methods = Some(vec!["net_*".into(), "eth_chainId".into()]);
    let chain = TestChain::with_access(Access { methods, ..Access::default() });
    assert_eq!(chain.result("net_version", "[]"), "1337");
    assert_eq!(chain.result("eth_chainId", "[]"), "0x539");
    chain.refuses("eth_blockNumber", "[]", -32601, "Method not found");
}

#[test]
fn the_manual_lists_every_method() {
    let manual = include_str!("../../../../docs/rpc.md");
    let missing: Vec<_> =
        crate::method_names().filter(|name| !manual.contains(&format!("`{name}"))).collect();
    assert_eq!(missing, [""; 0]);
}
