use super::*;

fn get(chain: &TestChain, path: &str) -> (u16, String) {
    let mut response = chain.agent.get(chain.url() + path).call().unwrap();
    assert_eq!(response.headers()["content-security-policy"], "default-src 'self'");
    (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
}

#[test]
fn health_is_503_unless_the_node_is_live() {
    let chain = TestChain::start();
    assert_eq!(get(&chain, "/health"), (200, r#"{"state":"live","reason":null}"#.into()));
    *chain.node.frozen_by.lock() = Some("answers conflict".into());
    assert_eq!(get(&chain, "/health"), (503, r#"{"state":"frozen","reason":"answers conflict"}"#.into()));
}

#[test]
fn metrics_give_the_nodes_figures_and_a_peers_name_stays_a_label() {
    let chain = TestChain::start();
    chain.send(signed(payment(1)));
    let (_, text) = get(&chain, "/metrics");
    assert!(!text.contains("early_ratio"), "where no slot can be early, an alert on it would always fire");
    for line in [
        r#"bcube_state{state="live"} 1.0"#,
        r#"bcube_pool_transactions{state="queued"} 1.0"#,
        r#"bcube_peer_missed_votes_total{peer="a\"} 1\n\\"} 3"#,
        "bcube_upload_bytes_total 4096",
    ] {
        assert!(text.lines().any(|found| found == line), "{line} is not in {text}");
    }
    assert!(text.lines().all(|line| line.starts_with("bcube_") || line.starts_with("# ")));
}

#[test]
fn every_file_of_the_page_is_served_and_no_other() {
    let chain = TestChain::start();
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/page")).unwrap().map(Result::unwrap) {
        let name = file.file_name().into_string().unwrap();
        let path = if name == "index.html" { "/".into() } else { format!("/page/{name}") };
        assert_eq!(get(&chain, &path), (200, std::fs::read_to_string(file.path()).unwrap()));
    }
    assert_eq!(get(&chain, "/page/../Cargo.toml").0, 404);
}
