//! Each mode on the files of stopped nodes, at a fixed time.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::ops::Range;

use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_consensus::{Header, SignableTransaction, TxEip1559, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{B256, keccak256};
use bcube_consensus::chain::{Trust, TrustedSpan};
use bcube_consensus::crypto::bls;
use bcube_consensus::{Hash, Slot, ValidatorId};
use bcube_ledger::{Confirmed, ConfirmedSlot};
use clap::Parser;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::*;
use crate::home::{Key, KeyKind};

const NOW_SLOT: u64 = 1_000;
const PAYER_KEY: B256 = B256::with_last_byte(1);
const CONFIG: &str = "version = 1\nlisten = '127.0.0.1:1'\nrpc = '127.0.0.1:2'\n";

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    arguments: Arguments,
}

fn payment(nonce: u64) -> Vec<u8> {
    let to = alloy_primitives::Address::ZERO.into();
    let payment =
        TxEip1559 { chain_id: 7, nonce, to, gas_limit: 21_000, max_fee_per_gas: 7, ..Default::default() };
    let signature = sign_message(PAYER_KEY, payment.signature_hash()).unwrap();
    TxEnvelope::from(payment.into_signed(signature)).encoded_2718()
}

fn root(slot: u64) -> B256 {
    keccak256(slot.to_be_bytes())
}

fn span(slots: Range<u64>, blocks: &[u64]) -> TrustedSpan {
    let roots = blocks.iter().map(|&slot| (Slot(slot), Hash(root(slot).0))).collect();
    TrustedSpan {
        slots: Slot(slots.start)..Slot(slots.end),
        roots,
        is_restart: blocks.is_empty(),
        removed: Vec::new(),
    }
}

/// The home of v1, one of two validators.
struct Node {
    home: Home,
    genesis: Genesis,
    _directory: TempDir,
}

impl Node {
    /// It has executed a block with one payment in each of `slots`, and skipped those between.
    fn with_blocks(slots: &[u64]) -> Self {
        Self::requiring(1, slots)
    }

    fn requiring(online: u32, slots: &[u64]) -> Self {
        let directory = TempDir::new().unwrap();
        let (home, mut genesis) = (Home::new(directory.path()), crate::genesis::tests::sample());
        let payer = "0x7e5f4552091a69125d5dfcb7b8c2659029395bdf";
        genesis["alloc"] = json!({payer: {"balance": "1000000000"}});
        genesis["require_online"] = json!(online);
        fs::write(home.genesis_file(), genesis.to_string()).unwrap();
        fs::write(home.config_file(), CONFIG).unwrap();
        for (kind, secret) in [
            (KeyKind::Bls, bls::SecretKey::from_seed(&[1; 32]).unwrap().to_bytes()),
            (KeyKind::Network, [1; 32]),
        ] {
            home.keys().add(&Key::new(kind, secret).unwrap()).unwrap();
        }
        let node =
            Self { genesis: Genesis::read(&home.genesis_file()).unwrap(), home, _directory: directory };
        let stopped = node.open();
        for (nonce, &slot) in (0..).zip(slots) {
            let raw = payment(nonce);
            let payload = Some([&[1][..], &(raw.len() as u32).to_be_bytes(), &raw].concat().into());
            let (proposer, root, record) = (Default::default(), root(slot), Vec::new());
            let skipped = Some(stopped.ledger.next_slot()..slot).filter(|slots| !slots.is_empty());
            let mut batch =
                Vec::from_iter(skipped.map(|slots| Confirmed::Skipped { slots, record: Vec::new() }));
            batch.push(Confirmed::Slot(ConfirmedSlot {
                struck: Default::default(),
                slot,
                timestamp: slot,
                proposer,
                root,
                payload,
                record,
            }));
            stopped.ledger.apply_all(&batch).unwrap();
        }
        node
    }

    fn open(&self) -> Stopped {
        Stopped::open(&self.home, &self.genesis).unwrap().unwrap()
    }

    fn headers(&self) -> Vec<Header> {
        let stopped = self.open();
        let snapshot = stopped.ledger.snapshot().unwrap();
        (0..).map_while(|number| Some(snapshot.header(number).unwrap()?.unseal())).collect()
    }

    fn head(&self) -> B256 {
        self.headers().last().unwrap().hash_slow()
    }

    fn recover(&self, flags: &str) -> anyhow::Result<Value> {
        let words = ["recover", "--home", self.home.path().to_str().unwrap()].into_iter();
        let arguments = Flags::try_parse_from(words.chain(flags.split_whitespace()))?.arguments;
        let case = Case::new(&arguments, self.genesis.schedule.start(Slot(NOW_SLOT)))?;
        Ok(case.settle()?.to_json(&case))
    }

    /// Checks that nothing is recorded, and returns whether the fault was one of input.
    #[track_caller]
    fn refuses(&self, flags: &str, words: &str) -> bool {
        let (before, error) = (fs::read(self.home.recovery_file()).ok(), self.recover(flags).unwrap_err());
        assert!(format!("{error:#}").contains(words), "{error:#}");
        assert_eq!(fs::read(self.home.recovery_file()).ok(), before);
        error.is::<BadInput>() || error.is::<clap::Error>()
    }

    fn trust(&self) -> Trust {
        (self.home.settings().unwrap().trust)().unwrap()
    }
}

/// Serves these headers by their hashes, after `tamper`, and returns the URL.
fn serve(headers: Vec<Header>, tamper: fn(&mut Header)) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            let mut stream = BufReader::new(stream.unwrap());
            let head = stream
                .by_ref()
                .lines()
                .map(|line| line.unwrap().to_lowercase())
                .take_while(|line| !line.is_empty());
            let lengths: Vec<usize> =
                head.filter_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).collect();
            let mut body = vec![0; lengths[0]];
            stream.read_exact(&mut body).unwrap();
            let request: Value = serde_json::from_slice(&body).unwrap();
            let mut header =
                headers.iter().find(|header| json!(header.hash_slow()) == request["params"][0]).cloned();
            header.iter_mut().for_each(tamper);
            let reply = json!({"result": header}).to_string();
            let head = format!("HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {}", reply.len());
            write!(stream.get_mut(), "{head}\r\n\r\n{reply}").unwrap();
        }
    });
    url
}

#[test]
fn a_running_node_learns_of_a_trusted_peer_and_of_a_damaged_file() {
    let node = Node::with_blocks(&[]);
    let (trust, _running) = (node.home.settings().unwrap().trust, node.open());
    assert_eq!(trust(), Ok(Trust::default()));
    node.recover("--trust-peer v2").unwrap();
    // A node that started just now would miss seven rounds at most, which are 3.5 slots.
    assert_eq!(trust().unwrap().peers, [(ValidatorId(1), Slot(NOW_SLOT + 4))].into());

    fs::write(node.home.recovery_file(), "{").unwrap();
    assert!(trust().unwrap_err().contains("recovery.json: not valid JSON"));
    fs::remove_file(node.home.recovery_file()).unwrap();
    assert_eq!(trust(), Ok(Trust::default()));
}

#[test]
fn a_peer_in_the_config_is_trusted_for_good() {
    let node = Node::with_blocks(&[]);
    fs::write(node.home.config_file(), format!("{CONFIG}trusted_peers = ['v2']")).unwrap();
    node.recover("--trust-peer v2").unwrap();
    assert_eq!(node.trust().peers, [(ValidatorId(1), Slot::NEVER)].into());
    fs::write(node.home.config_file(), format!("{CONFIG}trusted_peers = ['v3']")).unwrap();
    let error = node.home.settings().err().unwrap().to_string();
    assert!(
        error.ends_with("config.toml: trusted_peers: \"v3\" is no validator; they are v1, v2"),
        "{error}"
    );
}

#[test]
fn a_block_hash_gives_every_result_up_to_it_and_earlier_records_stay() {
    let (node, other) = (Node::with_blocks(&[0, 2]), Node::with_blocks(&[0, 2, 5, 6, 9]));
    node.recover("--trust-peer v2").unwrap();
    let flags = format!("--block-hash {} --rpc {}", other.head(), serve(other.headers(), |_| {}));
    for _ in 0..2 {
        assert_eq!(node.recover(&flags).unwrap()["discarded"], Value::Null);
        assert_eq!((node.trust().peers.len(), node.trust().spans), (1, vec![span(3..10, &[5, 6, 9])]));
    }
    check_before_start(&node.home).unwrap();
    assert_eq!(other.recover(&flags).unwrap()["records"], json!([]));
}

#[test]
fn a_source_of_headers_cannot_slip_in_a_false_result() {
    let (node, other) = (Node::with_blocks(&[0]), Node::with_blocks(&[0, 2, 5]));
    let flags = |hash, headers, tamper| format!("--block-hash {hash} --rpc {}", serve(headers, tamper));
    let change_root: fn(&mut Header) =
        |header| _ = header.parent_beacon_block_root.take_if(|_| header.number == 2);
    node.refuses(&flags(other.head(), other.headers(), change_root), "false header");
    node.refuses(&flags(other.head(), other.headers().split_off(3), |_| {}), "it has no block");

    let foreign = Header { timestamp: 1, ..other.headers().remove(0) };
    let far = Header { number: u64::MAX, ..other.headers().remove(2) };
    let future = Node::with_blocks(&[0, NOW_SLOT + 1]).headers().remove(2);
    for (header, words) in
        [(foreign, "not of this home's chain"), (far, "name an earlier block"), (future, "has not begun")]
    {
        node.refuses(&flags(header.hash_slow(), vec![header], |_| {}), words);
    }
}

#[test]
fn a_fork_is_discarded_only_with_yes_and_its_transactions_return_to_the_pool() {
    let (node, other) = (Node::with_blocks(&[0, 3, 4]), Node::with_blocks(&[0, 4, 7]));
    let (flags, head) =
        (format!("--block-hash {} --rpc {}", other.head(), serve(other.headers(), |_| {})), node.head());
    let asked = node.recover(&flags).unwrap();
    assert!(asked["applied"] == false && node.head() == head && !node.home.recovery_file().exists());
    let discarded = &asked["discarded"];
    assert_eq!(
        [&discarded["from_slot"], &discarded["last_kept_block"], &discarded["executed_blocks"]],
        [3, 1, 2]
    );
    let listed = discarded["transactions"].as_array().unwrap().iter().map(|listed| listed["hash"].clone());
    assert!(listed.eq([1, 2].map(|nonce| json!(keccak256(payment(nonce))))));

    assert_eq!(node.recover(&format!("{flags} --yes")).unwrap()["discarded"], *discarded);
    assert_eq!(node.headers(), other.headers()[..2]);
    assert_eq!(node.open().ledger.pooled_transactions(), [payment(1), payment(2)]);
    assert_eq!(node.trust().spans, [span(1..8, &[4, 7])]);
    check_before_start(&node.home).unwrap();
}

#[test]
fn one_restart_brings_nodes_that_are_level_ahead_or_behind_to_the_same_point() {
    let first = Node::with_blocks(&[0, 2]);
    let made = first.recover("--restart").unwrap();
    let resume = made["records"][0]["resume_slot"].as_u64().unwrap();
    assert!((NOW_SLOT + 300..=NOW_SLOT + 301).contains(&resume), "{resume}");
    assert_eq!(first.trust().spans, [span(3..resume, &[])]);

    let record = format!("--record {}", first.home.recovery_file().display());
    let [level, ahead, behind] = [&[0, 2][..], &[0, 2, 3], &[0]].map(Node::with_blocks);
    level.recover(&format!("--restart --after {} --resume-slot {resume}", first.head())).unwrap();
    assert_eq!(ahead.recover(&record).unwrap()["applied"], false);
    ahead.recover(&format!("{record} --yes")).unwrap();
    for node in [level, ahead] {
        assert_eq!((node.head(), node.trust()), (first.head(), first.trust()));
    }
    assert!(behind.refuses(&record, "add --rpc"));
    behind.recover(&format!("{record} --rpc {}", serve(first.headers(), |_| {}))).unwrap();
    assert_eq!(behind.trust().spans, [span(1..3, &[2]), span(3..resume, &[])]);
}

#[test]
fn a_node_that_executed_past_a_restart_without_its_removal_must_execute_again() {
    let (first, ahead) = (Node::requiring(0, &[0, 2]), Node::requiring(0, &[0, 2, 11, 12]));
    let made = first.recover("--restart --resume-slot 9 --remove v2").unwrap();
    assert_eq!(made["records"][0]["remove"], json!([1]));
    assert_eq!(first.trust().spans, [TrustedSpan { removed: vec![ValidatorId(1)], ..span(3..9, &[]) }]);

    fs::copy(first.home.recovery_file(), ahead.home.recovery_file()).unwrap();
    assert!(check_before_start(&ahead.home).unwrap_err().to_string().contains("for slot 11"));
    assert_eq!(ahead.recover("--yes").unwrap()["discarded"]["executed_blocks"], 2);
    assert_eq!((ahead.head(), ahead.trust()), (first.head(), first.trust()));
    check_before_start(&ahead.home).unwrap();
}

#[test]
fn a_removal_outlasts_a_stale_record_and_is_undone_only_with_yes() {
    let node = Node::requiring(0, &[1, 6]);
    let stale = "--restart --after 1 --resume-slot 6";
    node.recover(stale).unwrap();
    node.recover("--restart --resume-slot 20 --remove v2").unwrap();
    let with_removal = node.trust();
    assert_eq!(with_removal.chain_hash, Some((Slot(7), Hash(node.head().0))));
    node.recover(stale).unwrap();
    assert_eq!(node.trust(), with_removal);

    node.recover("--restart --resume-slot 30 --remove v2").unwrap();
    node.refuses("--restart --resume-slot 40", "undo the removal of v2");
    node.recover("--restart --resume-slot 40 --yes").unwrap();
    assert!(node.trust().spans.iter().all(|span| span.removed.is_empty()));
}

#[test]
fn a_node_that_joins_after_two_restarts_learns_of_both() {
    let (member, newcomer) = (Node::with_blocks(&[1, 6]), Node::with_blocks(&[]));
    member.recover("--restart --after 1 --resume-slot 6").unwrap();
    member.recover("--restart --resume-slot 20").unwrap();
    let (file, url) = (member.home.recovery_file(), serve(member.headers(), |_| {}));
    newcomer.recover(&format!("--record {} --rpc {url}", file.display())).unwrap();
    assert_eq!(newcomer.trust().spans, [span(0..7, &[1, 6]), span(2..6, &[]), span(7..20, &[])]);
    newcomer.refuses("--restart --after 0 --resume-slot 9", "undo the restart after block 1");

    // No approach could be so long, and none is needed.
    let (far, newcomer) = (
        fs::read_to_string(&file).unwrap().replace("\"block\": 2,", "\"block\": 200000,"),
        Node::with_blocks(&[]),
    );
    fs::write(&file, far).unwrap();
    newcomer.recover(&format!("--record {}", file.display())).unwrap();
    assert_eq!(newcomer.trust().spans, [span(2..6, &[]), span(7..20, &[])]);
}

/// A copied file, and a crash just after the file was written, leave a home in the same state.
#[test]
fn a_node_whose_record_contradicts_its_chain_does_not_start_until_the_named_command_has_run() {
    let first = Node::with_blocks(&[0, 2]);
    first.recover("--restart --after 2").unwrap();
    let [ahead, forked] = [&[0, 2, 3][..], &[1, 2]].map(Node::with_blocks);
    let refusal = |node: &Node| {
        fs::copy(first.home.recovery_file(), node.home.recovery_file()).unwrap();
        check_before_start(&node.home).unwrap_err().to_string()
    };
    assert!(refusal(&ahead).ends_with(&format!("`bcube recover --home {}`", ahead.home.path().display())));
    ahead.recover("--yes").unwrap();
    assert_eq!(ahead.head(), first.head());

    let flags = format!("--block-hash {} --rpc ", first.head());
    assert!(refusal(&forked).contains(&flags));
    forked.recover(&format!("{flags}{} --yes", serve(first.headers(), |_| {}))).unwrap();
    assert_eq!(forked.headers().len(), 1);
    assert_eq!(forked.trust().spans, [first.trust().spans.remove(0), span(0..3, &[0, 2])]);
    [ahead, forked].iter().for_each(|node| check_before_start(&node.home).unwrap());
}

#[test]
fn bad_flags_are_bad_input_and_change_nothing() {
    let node = Node::with_blocks(&[0, 2]);
    for (flags, words) in [
        ("--trust-peer v3", "--trust-peer: \"v3\" is no validator; they are v1, v2"),
        ("--trust-peer v1", "--trust-peer: v1 is this node itself"),
        ("--trust-peer v2 --restart", "cannot be used with"),
        ("--block-hash 0x12 --rpc 127.0.0.1:2", "it has 2 hex digits; expected 64"),
        ("--rpc 127.0.0.1:2", "required"),
        ("--after 1", "--after: it goes only with --restart"),
        ("--remove v2", "--remove: it goes only with --restart"),
        ("--restart --remove v3", "--remove: \"v3\" is no validator; they are \"v1\", \"v2\""),
        ("--restart --remove v1 --remove V2", "--remove: that would leave no validator"),
        ("--restart --remove v2", "--remove: with this chain's require_online, no block is made unless 2"),
        ("--restart --after head", "neither a block number nor a hash"),
        ("--restart --after 3", "--after: this node's chain ends at block 2"),
        ("--restart --resume-slot 3", "--resume-slot: nothing is left to skip"),
        ("--restart --resume-in 8d", "--resume-in: slot"),
        ("--record missing.json", "missing.json: cannot read"),
    ] {
        assert!(node.refuses(flags, words), "{flags}");
    }
}

#[test]
fn a_fault_in_a_record_is_named_by_its_field() {
    let (node, other) = (Node::with_blocks(&[0]), Node::with_blocks(&[0, 2, 5]));
    node.recover("--trust-peer v2").unwrap();
    let url = serve(other.headers(), |_| {});
    node.recover(&format!("--restart --after {} --rpc {url} --resume-slot 9", other.head())).unwrap();
    let sound: Value = serde_json::from_slice(&fs::read(node.home.recovery_file()).unwrap()).unwrap();
    for (pointer, value, words) in [
        ("/version", json!(2), "version: 2 is unknown"),
        ("/genesis_hash", json!(B256::ZERO), "genesis_hash: it is for another chain"),
        ("/records/0/kind", json!("trust"), "records[0].kind: "),
        ("/records/0/peer", json!("v9"), "records[0].peer: \"v9\" is no validator"),
        ("/records/1/roots", json!([]), "records[1].roots: it is empty"),
        ("/records/1/roots/1/slot", json!(2), "records[1].roots[1].slot: 2 is out of range"),
        ("/records/2/remove", json!([-1]), "records[2].remove[0]: "),
        ("/records/2/hash", json!(null), "records[2].hash: missing"),
        ("/records/2/resume_slot", json!(6), "records[2].resume_slot: 6 is out of range"),
    ] {
        let mut damaged = sound.clone();
        *damaged.pointer_mut(pointer).unwrap() = value;
        fs::write(node.home.recovery_file(), damaged.to_string()).unwrap();
        assert!(node.refuses("--trust-peer v2", &format!("recovery.json: {words}")));
        assert!(check_before_start(&node.home).unwrap_err().is::<BadInput>());
    }
}
