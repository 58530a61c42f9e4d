//! The server as clients meet it: over HTTP on loopback, in front of a real ledger.

mod access;
mod accounts;
mod calls;
mod chain;
mod explorers;
mod limits;
mod logs;
mod pages;
mod params;
mod proofs;
mod sending;
mod simulation;
mod traces;
mod transport;
mod websocket;

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_consensus::{SignableTransaction, Signed, TxEip1559, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Address, B256, Bytes, Signature, TxKind, U256, address, b256, bytes};
use bcube_ledger::{ChainConfig, ConfirmedSlot, GenesisAccount, Ledger};
use parking_lot::{Mutex, RwLock};
use serde_json::{Value, json};

use super::http::Router;
use super::limits::{LIMITS, Limits};
use super::{Access, NodeState, NodeView, RpcServer, SlotOutcome, SlotPath, SlotReport, Status};

const DEADLINE: Duration = Duration::from_secs(60);
const CHAIN_ID: u64 = 1337;
const BASE_FEE: u64 = 7;
const GAS_LIMIT: u64 = 1_000_000;
const ALICE_WEI: u128 = 10_u128.pow(22);

/// The first account of the usual test mnemonic.
const ALICE: Address = address!("f39Fd6e51aad88F6F4ce6aB8827279cffFb92266");
const ALICE_KEY: B256 = b256!("ac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80");
const BOB: Address = Address::repeat_byte(0xb0);
const PROPOSER: Address = Address::repeat_byte(0x99);

/// Contracts of block 0. These return their input, revert with it, loop for ever, and return `GASPRICE`.
const ECHO: Address = Address::repeat_byte(0xe1);
const REVERTER: Address = Address::repeat_byte(0xe2);
const SPINNER: Address = Address::repeat_byte(0xe3);
const PRICE_READER: Address = Address::repeat_byte(0xe4);

/// With no input it returns slot 0. Otherwise it stores its input there, and logs twice, first with that topic.
const STORE: Address = Address::repeat_byte(0xe5);
const STORE_CODE: Bytes = bytes!("36600c57 5f545f5260205ff3 5b 5f355f55 5f355f5fa1 5f5fa0");

struct TestChain {
    server: RpcServer,
    ledger: Arc<Ledger>,
    node: Arc<TestNode>,
    agent: ureq::Agent,
    _home: tempfile::TempDir,
}

impl TestChain {
    fn start() -> Self {
        Self::with_limits(LIMITS)
    }

    fn with_limits(limits: Limits) -> Self {
        Self::with(limits, Access::default())
    }

    fn with_access(access: Access) -> Self {
        Self::with(LIMITS, access)
    }

    fn with(limits: Limits, access: Access) -> Self {
        Self::with_gas_limit(GAS_LIMIT, limits, access)
    }

    fn with_gas_limit(gas_limit: u64, limits: Limits, access: Access) -> Self {
        let contracts = [
            (ECHO, bytes!("365f5f37365ff3")),
            (REVERTER, bytes!("365f5f37365ffd")),
            (SPINNER, bytes!("5b5f56")),
            (PRICE_READER, bytes!("3a5f5260205ff3")),
            (STORE, STORE_CODE),
        ];
        let alloc = contracts
            .map(|(address, code)| (address, GenesisAccount { code, ..Default::default() }))
            .into_iter()
            .chain([(ALICE, GenesisAccount { balance: U256::from(ALICE_WEI), ..Default::default() })]);
        let config = ChainConfig {
            chain_id: CHAIN_ID,
            gas_limit,
            base_fee: BASE_FEE,
            min_gas_charge_percent: 0,
            allow_unprotected: false,
            timestamp: 1000,
            network: B256::repeat_byte(1),
            max_payload_bytes: 500_000,
            alloc: alloc.collect(),
            registry: None,
        };
        let home = tempfile::tempdir().unwrap();
        let ledger = Arc::new(Ledger::open(&home.path().join("chain"), config).unwrap());
        let node = Arc::new(TestNode::default());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let router = Router::new(ledger.clone(), node.clone(), access, &limits).unwrap();
        let server = futures::executor::block_on(RpcServer::start(listener, None, router, limits)).unwrap();
        let agent = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        Self { server, ledger, node, agent: agent.timeout_global(Some(DEADLINE)).build().into(), _home: home }
    }

    fn url(&self) -> String {
        format!("http://{}", self.server.address())
    }

    fn post(&self, body: impl ureq::AsSendBody) -> (u16, Value) {
        let mut response = self.agent.post(self.url()).content_type("application/json").send(body).unwrap();
        let reply = serde_json::from_reader(response.body_mut().as_reader()).unwrap();
        (response.status().as_u16(), reply)
    }

    /// `params` is JSON, or its text.
    fn reply(&self, method: &str, params: impl std::fmt::Display) -> Value {
        let (status, reply) =
            self.post(format!(r#"{{"jsonrpc":"2.0","id":1,"method":"{method}","params":{params}}}"#));
        assert_eq!((status, &reply["id"]), (200, &json!(1)), "{method}: {reply}");
        reply
    }

    #[track_caller]
    fn result(&self, method: &str, params: impl std::fmt::Display) -> Value {
        let reply = self.reply(method, &params);
        assert!(reply.get("result").is_some(), "{method} {params}: {reply}");
        reply["result"].clone()
    }

    #[track_caller]
    fn refuses(&self, method: &str, params: impl std::fmt::Display, code: i64, words: &str) {
        assert_error(&self.reply(method, params), code, words);
    }

    /// Returns the hash.
    #[track_caller]
    fn send(&self, raw: Bytes) -> Value {
        self.result("eth_sendRawTransaction", json!([raw]))
    }

    fn confirm(&self, payload: Option<Vec<u8>>) {
        let slot = self.ledger.next_slot();
        let payload = payload.map(Bytes::from);
        let timestamp = 1001 + slot;
        let confirmed = ConfirmedSlot {
            slot,
            timestamp,
            proposer: PROPOSER,
            root: Default::default(),
            payload,
            struck: Vec::new(),
            record: Vec::new(),
        };
        self.ledger.apply(confirmed).unwrap();
    }

    fn propose(&self) -> Vec<u8> {
        self.ledger.build_payload(self.ledger.next_slot())
    }

    /// Sends a deployment from Alice, and makes a block of it.
    fn deploy(&self, init_code: impl Into<Bytes>) -> Value {
        let nonce = self.ledger.pending_nonce(ALICE).unwrap();
        let hash =
            self.send(signed(TxEip1559 { gas_limit: 800_000, ..message(nonce, TxKind::Create, init_code) }));
        self.make_block();
        hash
    }

    fn make_block(&self) {
        self.confirm(Some(self.propose()));
    }
}

/// Stands in for the node. It has started slots 0 to 26.
#[derive(Default)]
struct TestNode {
    frozen_by: Mutex<Option<String>>,
    /// `status` waits while a test holds this for writing.
    gate: RwLock<()>,
    status_calls: AtomicUsize,
    /// That of the thread that last asked for the status.
    niceness: Mutex<Option<i32>>,
    fee_cap: Mutex<Option<U256>>,
    kept: Mutex<Vec<Vec<u8>>>,
}

/// The slot that [`TestNode`] panics on.
const BUGGY_SLOT: u64 = 666;

impl NodeView for TestNode {
    fn status(&self) -> Status {
        self.status_calls.fetch_add(1, Ordering::SeqCst);
        *self.niceness.lock() = Some(niceness());
        drop(self.gate.read());
        let reason = self.frozen_by.lock().clone();
        Status {
            state: if reason.is_some() { NodeState::Frozen } else { NodeState::Live },
            reason,
            alarms: Vec::new(),
            name: "node-0".into(),
            attack: None,
            slot: 26,
            block: 20,
            epoch: 0,
            peers: 17,
            round_ms: 500,
            worst_case_rounds: 18,
            bytes_sent: 4096,
        }
    }

    fn fee_cap(&self) -> Option<U256> {
        *self.fee_cap.lock()
    }

    fn keep_transaction(&self, raw: &[u8]) {
        self.kept.lock().push(raw.into());
    }

    fn peers(&self) -> Vec<crate::PeerReport> {
        vec![crate::PeerReport { name: "a\"} 1\n\\".into(), missed_votes: 3, ..Default::default() }]
    }

    fn overview(&self) -> Result<super::Overview, bcube_replica::NodeError> {
        Ok(super::Overview::default())
    }

    fn epoch(&self, _: u64) -> Result<Option<crate::EpochReport>, bcube_replica::NodeError> {
        Ok(None)
    }

    fn results(
        &self,
        _: std::ops::Range<u64>,
        _: usize,
    ) -> Result<Vec<crate::ResultRun>, bcube_replica::NodeError> {
        Ok(Vec::new())
    }

    fn slot(&self, slot: u64) -> Option<SlotReport> {
        assert_ne!(slot, BUGGY_SLOT);
        (slot <= 26).then(|| SlotReport {
            slot,
            outcome: SlotOutcome::Block,
            path: Some(SlotPath::Early),
            rounds: Some(8),
            proposer: PROPOSER,
            proposer_name: "node-2".into(),
            block: Some(20),
            reason: None,
        })
    }
}

/// Pays Bob 5 wei, with a tip of 2.
fn payment(nonce: u64) -> TxEip1559 {
    TxEip1559 {
        chain_id: CHAIN_ID,
        nonce,
        gas_limit: 21_000,
        max_fee_per_gas: 100,
        max_priority_fee_per_gas: 2,
        to: BOB.into(),
        value: U256::from(5),
        ..Default::default()
    }
}

fn message(nonce: u64, to: impl Into<TxKind>, input: impl Into<Bytes>) -> TxEip1559 {
    TxEip1559 { to: to.into(), input: input.into(), gas_limit: 100_000, value: U256::ZERO, ..payment(nonce) }
}

/// The init code of a contract with this code.
fn deploying(code: &[u8]) -> Bytes {
    [&[0x60, code.len() as u8], &bytes!("8060095f395ff3")[..], code].concat().into()
}

/// Signs as Alice.
fn signed<T: SignableTransaction<Signature>>(transaction: T) -> Bytes
where
    TxEnvelope: From<Signed<T>>,
{
    let signature = sign_message(ALICE_KEY, transaction.signature_hash()).unwrap();
    TxEnvelope::from(transaction.into_signed(signature)).encoded_2718().into()
}

fn niceness() -> i32 {
    rustix::process::getpriority_process(None).unwrap()
}

fn word(value: u8) -> B256 {
    B256::with_last_byte(value)
}

#[track_caller]
fn assert_error(reply: &Value, code: i64, words: &str) {
    let message = reply["error"]["message"].as_str().unwrap_or_default();
    assert!(reply["error"]["code"] == code && message.contains(words), "not {code} with {words:?}: {reply}");
}

/// Every field of `expected` is in `actual`, with the same value.
#[track_caller]
fn assert_fields(actual: &Value, expected: Value) {
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(actual.get(field), Some(value), "`{field}` of {actual}");
    }
}

#[track_caller]
fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < DEADLINE, "the condition never came true");
        std::thread::sleep(Duration::from_millis(10));
    }
}
