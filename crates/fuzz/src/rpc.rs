//! Requests to a real server on loopback, in front of a ledger with one block.

use std::net::TcpListener;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use alloy_primitives::{Address, B256, Bytes, keccak256};
use bcube_ledger::{ConfirmedSlot, Ledger};
use bcube_node::rpc::{Access, NodeView, Overview, PeerReport, ResultRun, RpcServer, serve};
use bcube_node::{EpochReport, NodeError, NodeState, SlotReport, Status};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::chain::{self, ALICE, CONTRACT};

/// All of the documented ones but -32603, which is the node's own failure.
const CODES: [i64; 7] = [3, -32000, -32005, -32600, -32601, -32602, -32700];

struct Idle;

impl NodeView for Idle {
    fn status(&self) -> Status {
        Status {
            state: NodeState::Syncing,
            reason: None,
            alarms: Vec::new(),
            name: "node-0".into(),
            attack: None,
            slot: 0,
            block: 1,
            epoch: 0,
            peers: 0,
            round_ms: 500,
            worst_case_rounds: 19,
            bytes_sent: 0,
        }
    }

    fn peers(&self) -> Vec<PeerReport> {
        Vec::new()
    }

    fn overview(&self) -> Result<Overview, NodeError> {
        Ok(Overview::default())
    }

    fn slot(&self, _: u64) -> Option<SlotReport> {
        None
    }

    fn epoch(&self, _: u64) -> Result<Option<EpochReport>, NodeError> {
        Ok(None)
    }

    fn results(&self, _: Range<u64>, _: usize) -> Result<Vec<ResultRun>, NodeError> {
        Ok(Vec::new())
    }
}

fn start() -> (RpcServer, ureq::Agent) {
    let ledger = Ledger::in_memory(chain::config()).unwrap();
    for transaction in chain::transactions() {
        ledger.submit(&transaction).unwrap();
    }
    let (proposer, root, payload) = (Address::ZERO, B256::ZERO, Some(ledger.build_payload(0).into()));
    ledger
        .apply(ConfirmedSlot {
            slot: 0,
            timestamp: 1001,
            proposer,
            root,
            payload,
            record: Vec::new(),
            struck: Default::default(),
        })
        .unwrap();
    let access = Access { accounts: vec![B256::with_last_byte(1)], ..Access::default() };
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let server =
        futures::executor::block_on(serve(listener, Arc::new(ledger), Arc::new(Idle), access)).unwrap();
    (server, ureq::Agent::config_builder().proxy(None).build().into())
}

/// Any body gets well-formed replies, at most one for each call.
pub(crate) fn request(input: &[u8]) -> bool {
    static SERVER: LazyLock<(RpcServer, ureq::Agent)> = LazyLock::new(start);
    let (server, agent) = &*SERVER;
    let request = agent.post(format!("http://{}", server.address())).config().http_status_as_error(false);
    let mut response = request.build().content_type("application/json").send(input).unwrap();
    let replies =
        match serde_json::from_reader(std::io::BufReader::new(response.body_mut().as_reader())).unwrap() {
            Value::Null => return false,
            Value::Array(replies) => replies,
            reply => vec![reply],
        };
    if let Ok(calls) = serde_json::from_slice::<Vec<&RawValue>>(input) {
        assert!(replies.len() <= calls.len().max(1));
    }
    for reply in &replies {
        let is_refusal = reply["error"]["code"].as_i64().is_some_and(|code| CODES.contains(&code));
        assert!(reply["jsonrpc"] == "2.0" && reply.get("id").is_some(), "{reply}");
        assert!(reply.get("result").is_some() != is_refusal, "{reply}");
    }
    replies.iter().any(|reply| reply.get("result").is_some())
}

pub(crate) fn samples() -> Vec<Vec<u8>> {
    let raw = Bytes::from(chain::transactions().remove(1));
    let (hash, list) = (keccak256(&raw), json!([{"address": CONTRACT, "storageKeys": [B256::ZERO]}]));
    let message = json!({"from": ALICE, "to": CONTRACT, "gas": "0x30000", "value": 1, "data": "0x01",
        "maxFeePerGas": "0x9", "chainId": "0x539", "accessList": list});
    let call = |method, params| json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
    let requests = [
        call("eth_call", json!([message, {"blockNumber": "0x1"}, {}])),
        call("eth_estimateGas", json!([{"input": "0x60205ff3", "gasPrice": "0x7"}, "pending"])),
        call("eth_feeHistory", json!(["2", "latest", [10, 50.5]])),
        call("eth_getBalance", json!([ALICE, "earliest"])),
        call("eth_getBlockByHash", json!([hash, false])),
        call("eth_getBlockByNumber", json!(["0x1", true])),
        call("eth_getStorageAt", json!([CONTRACT, "0x0", 1])),
        call("eth_getTransactionByBlockNumberAndIndex", json!(["finalized", "0x2"])),
        call("eth_getTransactionCount", json!([ALICE, "pending"])),
        call("eth_getTransactionReceipt", json!([hash])),
        call("eth_getLogs", json!([{"fromBlock": "0x0", "address": [CONTRACT], "topics": [null, [hash]]}])),
        call("eth_getProof", json!([CONTRACT, ["0x0"], "latest"])),
        call("eth_getBlockReceipts", json!(["0x1"])),
        call(
            "debug_traceTransaction",
            json!([hash, {"tracer": "callTracer", "tracerConfig": {"withLog": true}}]),
        ),
        call("bcube_getTransactionStatus", json!([hash])),
        json!([call("eth_sendTransaction", json!([message])), call("eth_uninstallFilter", json!(["0x1"]))]),
        call("web3_sha3", json!([raw])),
        call("bcube_getResults", json!([0, 9])),
        call("bcube_getSlot", json!([3])),
        json!([
            call("eth_sendRawTransaction", json!([raw])),
            call("eth_getTransactionByHash", json!([hash]))
        ]),
        json!([call("eth_getCode", json!([CONTRACT, {"blockHash": hash}])), call("eth_gasPrice", json!([]))]),
        json!([{"jsonrpc": "2.0", "id": "a", "method": "eth_syncing"}, {"jsonrpc": "2.0", "method": "net_version"}]),
    ];
    requests.map(|request| request.to_string().into_bytes()).into()
}
