//! Each mode on the files of stopped nodes, at a fixed time.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::ops::Range;

use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_consensus::{Header, SignableTransaction, TxEip1559, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Address, B256, keccak256};
use bcube_consensus::chain::{Trust, TrustedSpan};
use bcube_consensus::crypto::bls;
use bcube_consensus::{Hash, Slot, Step, ValidatorId};
use bcube_ledger::{Confirmed, ConfirmedSlot};
use bcube_spec::{PeerId, Validator};
use clap::Parser;
use serde_json::{Value, json};
use tempfile::TempDir;

use bcube_spec::input::BadInput;

use super::*;
use crate::home::{Key, KeyKind};

const NOW_SLOT: u64 = 1_000;
const PAYER_KEY: B256 = B256::with_last_byte(1);
const CONFIG: &str = "version = 1\nlisten = '127.0.0.1:1'\nrpc = '127.0.0.1:2'\n";

/// Two fixed validators, `v1` and `v2`, each of whose keys repeats its number.
fn sample_genesis() -> Value {
    let validators = [1, 2].map(|index| {
        let secret = bls::SecretKey::from_seed(&[index; 32]).unwrap();
        let (peer_id, address) = (PeerId::from_secret_key([index; 32]), ([127, 0, 0, index], 30303).into());
        Validator::new(format!("v{index}"), Address::repeat_byte(index), &secret, 7, peer_id, address)
            .to_json()
    });
    json!({
        "version": 1, "chain_id": 7, "start_time": "2030-01-31T12:00:00.250Z", "protocol": "express",
        "round": "500ms", "slot_interval": "1s", "fragments": 5, "block_size": "500KB", "diameter": 1,
        "bandwidth": "1Gbps", "membership": "fixed", "validators": validators, "faulty": 1, "epoch_slots": 100,
        "fork": "osaka", "gas_limit": 30_000_000, "base_fee": 7, "min_gas_charge_percent": 0,
        "allow_unprotected_transactions": true,
    })
}

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    arguments: Arguments,
}

fn payment(nonce: u64) -> Vec<u8> {
    let to = Address::ZERO.into();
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
        Self::of(json!({"require_online": online}), slots)
    }

    fn open_with_blocks(slots: &[u64]) -> Self {
        let open = json!({
            "membership": "open", "faulty": 0.5, "committee": 41, "tau": 47, "minimum_stake": "1000000000",
            "difficulty": 5000, "hash_rate": 100, "trust_period": "14d", "epoch_slots": 1000, "bandwidth": "10Gbps",
        });
        Self::of(open, slots)
    }

    fn of(changes: Value, slots: &[u64]) -> Self {
        let directory = TempDir::new().unwrap();
        let (home, mut genesis) = (Home::new(directory.path()), sample_genesis());
        genesis.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let payer = "0x7e5f4552091a69125d5dfcb7b8c2659029395bdf";
        let owner = Address::repeat_byte(1).to_string();
        genesis["alloc"] = json!({payer: {"balance": "1000000000"}, owner: {"balance": "2000000000"}});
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
        let invocation = Invocation::new(&arguments, self.genesis.schedule.start(Slot(NOW_SLOT)))?;
        Ok(invocation.execute()?.to_json(&invocation))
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

    fn trusted_names(&self) -> Vec<(String, Slot)> {
        self.home.settings_and_options().unwrap().1.trusted_names.unwrap()().into_iter().collect()
    }
}

/// Serves these headers by their hashes, after `tamper`, and returns the URL.
fn serve(headers: Vec<Header>, tamper: fn(&mut Header)) -> String {
    answer(move |request| {
        let mut header =
            headers.iter().find(|header| json!(header.hash_slow()) == request["params"][0]).cloned();
        header.iter_mut().for_each(tamper);
        json!(header)
    })
}

/// Serves the result for each request, and returns the URL.
fn answer(result: impl Fn(&Value) -> Value + Send + 'static) -> String {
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
            let reply = json!({"result": result(&request)}).to_string();
            let head = format!("HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {}", reply.len());
            write!(stream.get_mut(), "{head}\r\n\r\n{reply}").unwrap();
        }
    });
    url
}

#[test]
fn a_running_node_learns_of_a_trusted_peer_and_of_a_damaged_file() {
    let node = Node::with_blocks(&[]);
    let ((settings, options), _running) = (node.home.settings_and_options().unwrap(), node.open());
    let (trust, names) = (settings.trust, options.trusted_names.unwrap());
    assert_eq!(trust(), Ok(Trust::default()));
    node.recover("--trust-peer v2").unwrap();
    // A node that started just now would miss seven rounds at most, which are 3.5 slots.
    assert_eq!(names(), [("v2".into(), Slot(NOW_SLOT + 4))].into());
    node.refuses("--trust-peer v3", "later validators can't be looked up");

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
    assert_eq!(node.trusted_names(), [("v2".into(), Slot::NEVER)]);
}

#[test]
fn a_name_that_the_node_does_not_know_yet_is_recorded_only_with_yes() {
    let node = Node::with_blocks(&[0]);
    assert!(node.refuses("--trust-peer v3", "up to this node's block 1. If it joined later, add --yes"));
    node.recover("--trust-peer v3 --yes").unwrap();
    assert_eq!(node.trusted_names(), [("v3".into(), Slot(NOW_SLOT + 4))]);
    check_before_start(&node.home).unwrap();
}

#[test]
fn a_block_hash_gives_every_result_up_to_it_and_earlier_records_stay() {
    let (node, other) = (Node::with_blocks(&[0, 2]), Node::with_blocks(&[0, 2, 5, 6, 9]));
    node.recover("--trust-peer v2").unwrap();
    let flags = format!("--block-hash {} --rpc {}", other.head(), serve(other.headers(), |_| {}));
    for _ in 0..2 {
        assert_eq!(node.recover(&flags).unwrap()["discarded"], Value::Null);
        assert_eq!((node.trusted_names().len(), node.trust().spans), (1, vec![span(3..10, &[5, 6, 9])]));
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
        [(foreign, "not of this home's chain"), (far, "join from a snapshot"), (future, "has not begun")]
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
    assert!(behind.refuses(&format!("--restart --after {}", first.head()), "give --record"));
    behind.recover(&format!("{record} --rpc {}", serve(first.headers(), |_| {}))).unwrap();
    assert_eq!(behind.trust().spans, [span(1..3, &[2]), span(3..resume, &[])]);
}

#[test]
fn a_stopped_node_that_is_only_behind_needs_no_running_one() {
    let first = Node::requiring(0, &[0, 2, 3, 5]);
    first.recover("--restart --resume-slot 9 --remove v2").unwrap();
    let record = format!("--record {}", first.home.recovery_file().display());
    for slots in [&[0, 2, 3][..], &[0], &[]] {
        let behind = Node::requiring(0, slots);
        assert_eq!(behind.recover(&record).unwrap()["discarded"], Value::Null);
        assert_eq!(behind.trust(), first.trust());
        check_before_start(&behind.home).unwrap();
    }

    // No catching up leads these to the block.
    let skipped_it = Node::requiring(0, &[0, 2, 3]);
    skipped_it.open().ledger.apply_all(&[Confirmed::Skipped { slots: 4..6, record: Vec::new() }]).unwrap();
    let forks = [&[0, 4][..], &[0, 5], &[0, 1, 2, 3]].map(|slots| Node::requiring(0, slots));
    for forked in forks.iter().chain([&skipped_it]) {
        assert!(forked.refuses(&record, "has another chain"));
    }
}

#[test]
fn a_block_that_is_confirmed_later_than_the_genesis_committee_could_is_in_flight() {
    let node = Node::with_blocks(&[]);
    let arguments = Flags::parse_from(["recover", "--home", node.home.path().to_str().unwrap()]).arguments;
    let (schedule, params) = (node.genesis.schedule, node.genesis.params);
    let invocation = Invocation::new(&arguments, schedule.start(Slot(NOW_SLOT))).unwrap();
    for members in [2, 3] {
        let member = json!({"id": 0, "name": "", "address": Address::ZERO, "stake": "0x0", "bls_key": "0x"});
        let epoch = json!({"epoch": 0, "first_slot": 0, "slots": 1, "reused": false, "committee": 2,
                           "validators": vec![member; members]});
        let flight = in_flight::FlightTime::of(
            &headers::client(&crate::client::Endpoint::plain(&answer(move |_| epoch.clone()))),
            &invocation,
        );
        let last_chance = Step(params.with_seats(members).steps() + 3);
        assert!(schedule.time_of(Slot(flight.oldest_slot(&invocation) - 1), last_chance) < invocation.now);
        assert!(schedule.time_of(Slot(flight.oldest_slot(&invocation) + 2), last_chance) > invocation.now);
    }
}

/// As release 0.1.0 wrote it.
fn strip_marker(node: &Node) {
    let mut file: Value = serde_json::from_slice(&fs::read(node.home.recovery_file()).unwrap()).unwrap();
    assert_eq!(file["records"][0].as_object_mut().unwrap().remove("keeps_beacon"), Some(json!(true)));
    fs::write(node.home.recovery_file(), file.to_string()).unwrap();
}

#[test]
fn only_a_released_record_of_an_open_chain_voids_beacons_and_a_copy_keeps_its_meaning() {
    let (first, flags) = (Node::open_with_blocks(&[0, 2]), "--restart --resume-slot 9");
    let copy_voids = || {
        let joiner = Node::open_with_blocks(&[]);
        joiner.recover(&format!("--record {}", first.home.recovery_file().display())).unwrap();
        assert_eq!(joiner.trust(), first.trust());
        joiner.trust().spans[0].is_restart
    };
    first.recover(flags).unwrap();
    assert!(!copy_voids());
    strip_marker(&first);
    assert!(copy_voids());
    first.recover(flags).unwrap();
    assert!(copy_voids());
}

#[test]
fn blocks_that_were_executed_by_another_beacon_rule_are_discarded() {
    let (first, joiner) = (Node::open_with_blocks(&[0, 2]), Node::open_with_blocks(&[0, 2, 11, 12]));
    let record = format!("--record {}", first.home.recovery_file().display());
    first.recover("--restart --resume-slot 9").unwrap();
    assert_eq!(joiner.recover(&record).unwrap()["discarded"], Value::Null);
    strip_marker(&first);
    assert_eq!(joiner.recover(&record).unwrap()["applied"], false);
    assert_eq!(joiner.recover(&format!("{record} --yes")).unwrap()["discarded"]["from_slot"], 11);
    assert_eq!((joiner.head(), joiner.trust()), (first.head(), first.trust()));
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
        fs::read_to_string(&file).unwrap().replace("\"block\": 2,", "\"block\": 3000000,"),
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
        ("--trust-peer #0", "--trust-peer: #0 is this node itself"),
        ("--trust-peer #2", "--trust-peer: \"#2\" is no validator"),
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
        ("/records/0/peer", json!([]), "records[0].peer: "),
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
