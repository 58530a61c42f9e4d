//! Runs `bcube`, and talks to the devnets that it starts.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};
use std::{env, thread};

use alloy_primitives::{Address, U256};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::Deserialize;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::net::TcpSocket;

use crate::wallet::Wallet;

const DEADLINE: Duration = Duration::from_secs(240);
/// A devnet of an unoptimised build takes about a fifth of a core, and a busy machine may have one to spare.
const MOST_DEVNETS: usize = 8;
const LONGEST_POLL: Duration = Duration::from_millis(400);

/// Half the default pace. Many such devnets share a core, and their nodes are still seldom late.
pub(crate) const CALM: &str = "--round 1s --slot 2s";

pub(crate) fn bcube(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bcube"));
    // A simulation takes all the CPU that it can get, and has no deadline to keep.
    if arguments.first() == Some(&"sim") {
        command = Command::new("nice");
        command.arg(env!("CARGO_BIN_EXE_bcube"));
    }
    command.args(arguments).stdin(Stdio::null()).env_remove("RUST_LOG");
    command
}

pub(crate) fn shared(file: &str) -> String {
    format!("{}/{file}", env::var("BCUBE_SHARED").expect("BCUBE_SHARED names the shared vectors"))
}

pub(crate) fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

#[track_caller]
pub(crate) fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    wait_at_most(DEADLINE, what, probe)
}

#[track_caller]
pub(crate) fn wait_at_most<T>(deadline: Duration, what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(started.elapsed() < deadline, "gave up waiting for {what}");
        thread::sleep((started.elapsed() / 4).clamp(Duration::from_millis(20), LONGEST_POLL));
    }
}

/// Bound but not listening, the port is kept for a node that the test starts, and nobody else is given it.
pub(crate) fn reserved_port() -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).and_then(|()| socket.bind(([127, 0, 0, 1], 0).into())).unwrap();
    socket
}

pub(crate) fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid.try_into().unwrap()), signal).unwrap();
}

/// A run of `bcube` whose output is kept. Dropping it stops it.
pub(crate) struct Run {
    pub child: Child,
    output: TempDir,
}

impl Run {
    pub(crate) fn start(command: &mut Command) -> Self {
        let output = TempDir::new().unwrap();
        let file = |name| File::create(output.path().join(name)).unwrap();
        Self { child: command.stdout(file("stdout")).stderr(file("stderr")).spawn().unwrap(), output }
    }

    /// Runs it to its end, which must be with `code`.
    #[track_caller]
    pub(crate) fn expect(code: i32, arguments: &[&str]) -> Self {
        let mut run = Self::start(&mut bcube(arguments));
        assert_eq!(run.wait().code(), Some(code), "{arguments:?}");
        run
    }

    pub(crate) fn wait(&mut self) -> ExitStatus {
        wait_for("bcube to end", || self.child.try_wait().unwrap())
    }

    pub(crate) fn stdout(&self) -> String {
        read_log(&self.output.path().join("stdout"))
    }

    pub(crate) fn stderr(&self) -> String {
        read_log(&self.output.path().join("stderr"))
    }

    /// The first line of standard output that starts with `start`.
    #[track_caller]
    pub(crate) fn wait_for_line(&self, start: &str) -> String {
        wait_for(start, || {
            let stdout = self.stdout();
            let mut lines = stdout.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n'));
            lines.find(|line| line.starts_with(start)).map(String::from)
        })
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if self.child.try_wait().unwrap().is_none() {
            signal(self.child.id(), Signal::SIGTERM);
            signal(self.child.id(), Signal::SIGCONT);
            self.child.wait().unwrap();
        }
        if thread::panicking() {
            eprintln!("--- stdout\n{}--- stderr\n{}", self.stdout(), self.stderr());
        }
    }
}

fn read_log(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into()
}

/// Checks that the command is refused as bad input, with all of `words` in the message.
#[track_caller]
pub(crate) fn assert_refused(arguments: &[&str], words: &[&str]) {
    let run = Run::expect(2, arguments);
    assert!(words.iter().all(|word| run.stderr().contains(word)), "{arguments:?} did not say {words:?}");
    assert_eq!(run.stdout(), "");
}

static SITES: Mutex<usize> = Mutex::new(0);
static SITE_FREED: Condvar = Condvar::new();

/// A directory for a devnet, and the right to run one. Too many at once would make their nodes late.
pub(crate) struct Site(TempDir);

impl Site {
    pub(crate) fn new() -> Self {
        Self::named("bcube-")
    }

    pub(crate) fn named(prefix: &str) -> Self {
        let directory = TempDir::with_prefix(prefix).unwrap();
        *SITE_FREED.wait_while(SITES.lock().unwrap(), |sites| *sites == MOST_DEVNETS).unwrap() += 1;
        Self(directory)
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }

    pub(crate) fn arguments<'a>(&'a self, flags: &'a str) -> Vec<&'a str> {
        ["devnet", "--rpc-port", "0", "--dir", text(self.path())]
            .into_iter()
            .chain(flags.split_whitespace())
            .collect()
    }

    pub(crate) fn start(&self, flags: &str) -> Devnet {
        Devnet::ready(Run::start(&mut bcube(&self.arguments(flags))))
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        *SITES.lock().unwrap() -= 1;
        SITE_FREED.notify_one();
        let logs = (0..).map(|node| self.path().join(format!("node-{node}.log")));
        for log in logs.take_while(|log| thread::panicking() && log.exists()) {
            eprintln!("--- {}\n{}", log.display(), read_log(&log));
        }
    }
}

pub(crate) struct Devnet {
    pub run: Run,
    pub chain_id: u64,
    pub nodes: Vec<Node>,
    pub accounts: Vec<Wallet>,
}

impl Devnet {
    pub(crate) fn ready(mut run: Run) -> Self {
        let directory = wait_for("the devnet to start", || {
            assert_eq!(run.child.try_wait().unwrap(), None, "the devnet ended");
            let stdout = run.stdout();
            Some(PathBuf::from(stdout.split_once("devnet.json are in ")?.1.split_once('\n')?.0))
        });
        let manifest: Value = serde_json::from_str(&read_log(&directory.join("devnet.json"))).unwrap();
        Self {
            run,
            chain_id: manifest["chain_id"].as_u64().unwrap(),
            nodes: Vec::deserialize(&manifest["nodes"]).unwrap(),
            accounts: Vec::deserialize(&manifest["accounts"]).unwrap(),
        }
    }

    pub(crate) fn honest(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.honest)
    }

    /// Waits until every honest node has the transaction in the same block, and returns its receipt.
    #[track_caller]
    pub(crate) fn confirm(&self, hash: &Value) -> Value {
        let receipts: Vec<Value> = self.honest().map(|node| node.wait_for_receipt(hash)).collect();
        assert!(receipts.iter().all(|receipt| *receipt == receipts[0]), "{receipts:#?}");
        assert_eq!(receipts[0]["status"], "0x1");
        for node in self.honest() {
            let block = node.get("eth_getBlockByNumber", json!([receipts[0]["blockNumber"], false]));
            assert_eq!(block["hash"], receipts[0]["blockHash"]);
            assert!(block["transactions"].as_array().unwrap().contains(hash));
        }
        receipts[0].clone()
    }

    /// Goes through the slots in order, until `nodes` report one that `is_wanted`. They must agree on each.
    ///
    /// On a busy machine a node is late now and then, and any one slot may then be slow, synced or skipped.
    #[track_caller]
    pub(crate) fn find_slot(
        &self,
        nodes: &[Node],
        what: &str,
        is_wanted: impl Fn(u64, &[Value]) -> bool,
    ) -> u64 {
        let started = Instant::now();
        let found = (0..).take_while(|_| started.elapsed() < DEADLINE).find(|&slot| {
            let reports: Vec<Value> = nodes.iter().map(|node| node.wait_for_slot(slot)).collect();
            let result = |report: &Value| (report["outcome"].clone(), report["block"].clone());
            assert!(reports.iter().all(|report| result(report) == result(&reports[0])), "{reports:#?}");
            is_wanted(slot, &reports)
        });
        found.unwrap_or_else(|| panic!("gave up waiting for {what}"))
    }

    #[track_caller]
    pub(crate) fn stop(&mut self, with: Signal) {
        signal(self.run.child.id(), with);
        assert_eq!(self.run.wait().code(), Some(0));
    }
}

#[derive(Deserialize)]
pub(crate) struct Node {
    pub rpc: String,
    pub home: PathBuf,
    pub pid: u32,
    pub honest: bool,
    pub owner: Address,
}

impl Node {
    /// Runs it by itself, and waits until it answers.
    pub(crate) fn start(&self) -> Run {
        let mut run = Run::start(&mut bcube(&["node", "--home", text(&self.home)]));
        wait_for("the node to answer", || {
            assert_eq!(run.child.try_wait().unwrap(), None, "the node ended");
            self.try_call("bcube_status", json!([]))
        })
        .unwrap();
        run
    }

    /// The result, or the message of a JSON-RPC error.
    pub(crate) fn call(&self, method: &str, params: Value) -> Result<Value, String> {
        self.try_call(method, params).expect("the node answers")
    }

    /// `None` if the node gives no answer.
    pub(crate) fn try_call(&self, method: &str, params: Value) -> Option<Result<Value, String>> {
        let agent: ureq::Agent =
            ureq::Agent::config_builder().proxy(None).timeout_global(Some(DEADLINE)).build().into();
        let request = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let mut response =
            agent.post(&self.rpc).content_type("application/json").send(request.to_string()).ok()?;
        let mut reply: Value = serde_json::from_slice(&response.body_mut().read_to_vec().ok()?).unwrap();
        Some(match reply.get("error") {
            Some(error) => Err(error["message"].as_str().unwrap().into()),
            None => Ok(reply["result"].take()),
        })
    }

    #[track_caller]
    pub(crate) fn get(&self, method: &str, params: Value) -> Value {
        self.call(method, params).unwrap()
    }

    pub(crate) fn send(&self, raw: &[u8]) -> Result<Value, String> {
        self.try_send(raw).expect("the node answers")
    }

    pub(crate) fn try_send(&self, raw: &[u8]) -> Option<Result<Value, String>> {
        self.try_call("eth_sendRawTransaction", json!([format!("0x{}", hex::encode(raw))]))
    }

    pub(crate) fn status(&self) -> Value {
        self.get("bcube_status", json!([]))
    }

    pub(crate) fn balance(&self, address: Address) -> U256 {
        U256::deserialize(self.get("eth_getBalance", json!([address, "latest"]))).unwrap()
    }

    #[track_caller]
    pub(crate) fn wait_for_start_of(&self, slot: u64) {
        wait_for("a slot to start", || self.get("bcube_getSlot", json!([slot])).as_object().map(drop));
    }

    #[track_caller]
    pub(crate) fn wait_for_slot(&self, slot: u64) -> Value {
        self.wait_unless_frozen(&format!("slot {slot}"), || {
            let report = self.get("bcube_getSlot", json!([slot]));
            (!report.is_null() && report["outcome"] != "pending").then_some(report)
        })
    }

    #[track_caller]
    pub(crate) fn wait_until(&self, state: &str) -> Value {
        wait_for(state, || Some(self.status()).filter(|status| status["state"] == state))
    }

    pub(crate) fn block(&self, number: u64) -> Value {
        self.get("eth_getBlockByNumber", json!([format!("{number:#x}"), false]))
    }

    #[track_caller]
    pub(crate) fn wait_for_receipt(&self, hash: &Value) -> Value {
        self.wait_unless_frozen("a receipt", || {
            Some(self.get("eth_getTransactionReceipt", json!([hash]))).filter(|receipt| !receipt.is_null())
        })
    }

    #[track_caller]
    fn wait_unless_frozen(&self, what: &str, mut probe: impl FnMut() -> Option<Value>) -> Value {
        wait_for(what, || {
            let status = self.status();
            assert_ne!(status["state"], "frozen", "while waiting for {what}: {status}");
            probe()
        })
    }

    /// A dead process that nobody has reaped yet still has its id, but holds no lock.
    pub(crate) fn is_running(&self) -> bool {
        let lock = File::open(self.home.join("data/lock")).unwrap();
        lock.try_lock().map(|()| lock.unlock().unwrap()).is_err()
    }
}
