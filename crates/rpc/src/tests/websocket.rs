use soketto::handshake::{Client, ServerResponse};
use tokio::net::TcpStream;
use tokio_util::compat::{Compat, TokioAsyncReadCompatExt};

use super::logs::{logging, store};
use super::*;
use crate::limits::{MAX_MESSAGE_BYTES, MAX_SUBSCRIPTIONS};

struct Socket(soketto::Sender<Compat<TcpStream>>, soketto::Receiver<Compat<TcpStream>>);

impl Socket {
    async fn to(chain: &TestChain) -> Self {
        let stream = TcpStream::connect(chain.server.address()).await.unwrap();
        let mut client = Client::new(stream.compat(), "127.0.0.1", "/");
        assert!(matches!(client.handshake().await.unwrap(), ServerResponse::Accepted { .. }));
        let (sender, receiver) = client.into_builder().finish();
        Self(sender, receiver)
    }

    /// `None` once the server has closed it.
    async fn next(&mut self) -> Option<Value> {
        let mut message = Vec::new();
        tokio::time::timeout(DEADLINE, self.1.receive_data(&mut message)).await.unwrap().ok()?;
        Some(serde_json::from_slice(&message).unwrap())
    }

    async fn exchange(&mut self, text: &str) -> Value {
        self.0.send_text(text).await.unwrap();
        self.0.flush().await.unwrap();
        self.next().await.unwrap()
    }

    async fn call(&mut self, method: &str, params: Value) -> Value {
        self.exchange(&json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).to_string())
            .await
    }

    async fn subscribed(chain: &TestChain, params: Value) -> (Self, Value) {
        let mut socket = Self::to(chain).await;
        let id = socket.call("eth_subscribe", params).await["result"].take();
        assert!(id.as_str().unwrap().starts_with("0x"));
        (socket, id)
    }

    async fn news_of(&mut self, id: &Value) -> Value {
        let mut message = self.next().await.unwrap();
        assert_eq!(
            (&message["method"], &message["params"]["subscription"]),
            (&json!("eth_subscription"), id)
        );
        message["params"]["result"].take()
    }
}

#[tokio::test]
async fn each_kind_of_subscription_brings_its_news_in_order_until_it_ends() {
    let chain = TestChain::start();
    let (mut heads, heads_id) = Socket::subscribed(&chain, json!(["newHeads"])).await;
    let (mut logs, logs_id) = Socket::subscribed(&chain, json!(["logs", {"topics": [word(2)]}])).await;
    let (mut pending, pending_id) = Socket::subscribed(&chain, json!(["newPendingTransactions"])).await;
    store(&chain, 1);
    store(&chain, 2);
    for number in [1, 2] {
        let block = chain.result("eth_getBlockByNumber", json!([number]));
        assert_fields(&block, heads.news_of(&heads_id).await);
        assert_eq!(pending.news_of(&pending_id).await, block["transactions"][0]);
    }
    assert_eq!(logs.news_of(&logs_id).await, chain.result("eth_getLogs", "[]")[0]);

    assert_eq!(logs.call("eth_unsubscribe", json!([heads_id])).await["result"], false);
    assert_eq!(heads.call("eth_unsubscribe", json!([heads_id])).await["result"], true);
    let id = heads.call("eth_subscribe", json!(["newHeads"])).await["result"].take();
    for number in ["0x3", "0x4"] {
        chain.make_block();
        assert_eq!(heads.news_of(&id).await["number"], number);
    }
    chain.refuses("eth_subscribe", r#"["newHeads"]"#, -32601, "ws://");
}

#[tokio::test]
async fn subscriber_that_reads_late_misses_no_log() {
    let chain = TestChain::start();
    let (mut socket, id) = Socket::subscribed(&chain, json!(["logs"])).await;
    for nonce in 0..6 {
        chain.send(logging(nonce, 2_000));
        chain.make_block();
    }
    for index in 0..12_000 {
        assert_eq!(socket.news_of(&id).await["logIndex"], json!(U256::from(index % 2_000)));
    }
}

#[tokio::test]
async fn bad_messages_and_limits_get_the_errors_of_http() {
    let chain = TestChain::start();
    let mut socket = Socket::to(&chain).await;
    assert_error(&socket.exchange("hello").await, -32700, "Parse error");
    assert_error(&socket.exchange("[]").await, -32600, "Invalid request");
    assert_error(&socket.exchange(&"[".repeat(99)).await, -32005, "limit of 64 levels");
    assert_error(&socket.call("eth_subscribe", json!(["syncing"])).await, -32602, "`kind`");
    let subscribe = json!({"jsonrpc": "2.0", "id": 1, "method": "eth_subscribe", "params": ["newHeads"]});
    let replies = socket.exchange(&json!(vec![subscribe; MAX_SUBSCRIPTIONS + 1]).to_string()).await;
    assert!(replies[MAX_SUBSCRIPTIONS - 1]["result"].is_string());
    assert_error(&replies[MAX_SUBSCRIPTIONS], -32005, "limit of 256 subscriptions");
    assert_error(
        &socket.exchange(&" ".repeat(MAX_MESSAGE_BYTES + 1)).await,
        -32005,
        "limit of 1048576 bytes",
    );
    assert_eq!(socket.next().await, None);
}

#[test]
fn client_that_answers_no_ping_is_cut_off() {
    let chain = TestChain::with_limits(Limits { idle_timeout: Duration::from_secs(4), ..LIMITS });
    let handshake = "GET / HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
                     Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";
    let (mut socket, mut received) = (transport::connect(&chain), Vec::new());
    std::io::Write::write_all(&mut socket, handshake.as_bytes()).unwrap();
    std::io::Read::read_to_end(&mut socket, &mut received).unwrap();
    assert!(received.starts_with(b"HTTP/1.1 101") && received.ends_with(&[0x89, 0]));
}
