use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use alloy_primitives::B256;
use bcube_consensus::crypto::{Notice, Signable, Signer, bls};
use bcube_consensus::{Choice, Hash, Slot, Statement};
use bcube_net::NetworkSecret;
use bcube_proof::Claim;
use tempfile::TempDir;

use super::lease::{HOLDERS_TERM, Lease};
use super::record::{REMEMBERED, Record};
use super::wire::Session;
use super::*;

const GENESIS: Hash = Hash([1; 32]);
const A: Hash = Hash([0xa; 32]);
const B: Hash = Hash([0xb; 32]);
/// So long that no test's signature is too slow.
const ROUND: Duration = Duration::from_secs(400);

fn session(run: u8, machine: u8) -> Session {
    Session { run: [run; 16], machine: Hash([machine; 32]) }
}

fn open(home: &TempDir) -> Record {
    Record::open(home.path(), GENESIS).unwrap()
}

fn foreign(record: &Record, machine: u8) -> Vec<(u64, u64)> {
    record.foreign_to(Hash([machine; 32])).into_iter().map(|run| (run.start.0, run.end.0)).collect()
}

fn claim(block: u64, hash: u8) -> Claim {
    Claim::new(B256::ZERO, block, B256::repeat_byte(hash), 0)
}

fn allows(record: &mut Record, claim: Claim) -> bool {
    record.allow_claim(&claim, claim.digest(B256::ZERO)).is_ok()
}

#[test]
fn no_two_statements_that_conflict_are_allowed_even_across_a_restart() {
    let votes = |root| {
        [Statement::InstantVote(root), Statement::UnopposedVote(root), Statement::Vote(Choice::Block(root))]
    };
    let mut pairs = vec![
        (Statement::Root(A), Statement::Root(B)),
        (Statement::Endorsement(Choice::Block(A)), Statement::Endorsement(Choice::Skip)),
    ];
    for first in votes(A) {
        pairs.extend(
            votes(B).into_iter().chain([Statement::Vote(Choice::Skip)]).map(|second| (first, second)),
        );
    }
    let (home, own) = (TempDir::new().unwrap(), session(1, 1));
    for (slot, (first, second)) in (0..).map(Slot).zip(pairs) {
        open(&home).allow_statement(own, slot, first, true).unwrap();
        let mut record = open(&home);
        assert!(record.allow_statement(own, slot, second, true).is_err(), "{first:?}, {second:?}");
        record.allow_statement(own, slot, first, true).unwrap();
    }
}

#[test]
fn a_slot_belongs_to_the_run_that_signed_first_which_may_do_all_that_the_rules_ask() {
    let home = TempDir::new().unwrap();
    let mut record = open(&home);
    let block = Choice::Block(A);
    for statement in [
        Statement::Root(A),
        Statement::Root(B),
        Statement::InstantVote(A),
        Statement::Vote(block),
        Statement::Seal(A),
        Statement::Endorsement(block),
    ] {
        record.allow_statement(session(1, 1), Slot(5), statement, false).unwrap();
        assert!(record.allow_statement(session(2, 1), Slot(5), statement, false).is_err());
        record.allow_statement(session(2, 1), Slot(4), statement, false).unwrap();
    }
}

#[test]
fn no_block_gets_two_hashes_and_no_tenure_two_ends() {
    let home = TempDir::new().unwrap();
    let handover = |block, next| claim(block, 1).handing_over_to(B256::repeat_byte(next));
    assert!(allows(&mut open(&home), claim(7, 1)) && allows(&mut open(&home), handover(8, 1)));
    let mut record = open(&home);
    assert!([claim(7, 1), claim(6, 2), handover(8, 1)].into_iter().all(|it| allows(&mut record, it)));
    for other in [claim(7, 2), claim(8, 2), claim(9, 1), handover(8, 2), handover(7, 1)] {
        assert!(!allows(&mut record, other), "{other:?}");
    }
}

#[test]
fn what_is_too_old_to_remember_is_refused() {
    // In memory where there is such a place, since each entry is flushed.
    let home = TempDir::new_in("/dev/shm").or_else(|_| TempDir::new()).unwrap();
    let (mut record, vote) = (open(&home), Statement::InstantVote(A));
    for number in 0..=REMEMBERED as u64 {
        record.allow_statement(session(1, 1), Slot(number), vote, false).unwrap();
        assert!(allows(&mut record, claim(number, 1)));
    }
    drop((record, open(&home)));
    let mut record = open(&home);
    assert_eq!(
        [0, 1].map(|slot| record.allow_statement(session(1, 1), Slot(slot), vote, false).is_ok()),
        [false, true]
    );
    assert_eq!([0, 1].map(|block| allows(&mut record, claim(block, 1))), [false, true]);
    assert_eq!([1, 2].map(|machine| foreign(&record, machine)), [vec![], vec![(0, 1)]]);
}

#[test]
fn a_record_that_is_damaged_or_another_chains_is_refused_by_name() {
    let home = TempDir::new().unwrap();
    open(&home).allow_statement(session(1, 1), Slot(1), Statement::InstantVote(A), false).unwrap();
    drop(open(&home));
    let complaint = |genesis| Record::open(home.path(), genesis).err().unwrap().to_string();
    assert!(complaint(A).contains("signer.log: it belongs to another genesis"));
    let path = home.path().join("signer.log");
    let mut bytes = std::fs::read(&path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    std::fs::write(path, bytes).unwrap();
    assert!(complaint(GENESIS).contains("signer.log: entry 1 of its log fails its checksum"));
}

#[test]
fn a_machine_learns_exactly_where_another_had_a_part_and_each_holder_has_a_term_of_its_own() {
    let home = TempDir::new().unwrap();
    let parts = [(session(1, 1), 3), (session(1, 1), 4), (session(2, 2), 7), (session(3, 1), 9)];
    let terms = parts.map(|(holder, slot)| {
        let mut record = open(&home);
        record.allow_attendance(holder, Slot(slot)).unwrap();
        record.note_holder(holder).unwrap()
    });
    assert_eq!(terms, [0, 0, 1, 2]);
    // A signature alone confirms nothing.
    open(&home).allow_statement(session(3, 1), Slot(10), Statement::InstantVote(A), false).unwrap();
    assert_eq!([1, 2].map(|machine| foreign(&open(&home), machine)), [vec![(7, 8)], vec![(0, 5), (9, 10)]]);
}

#[test]
fn what_came_before_the_record_belongs_to_the_first_holder_even_if_it_never_signs() {
    let (home, standby) = (TempDir::new().unwrap(), session(2, 2));
    for holder in [session(1, 1), standby] {
        open(&home).note_holder(holder).unwrap();
    }
    let of_both = || [1, 2].map(|machine| foreign(&open(&home), machine));
    assert_eq!(of_both(), [vec![], vec![(0, Slot::NEVER.0)]]);
    open(&home).allow_attendance(standby, Slot(1000)).unwrap();
    assert_eq!(of_both(), [vec![(1000, 1001)], vec![(0, 1000)]]);
}

#[test]
fn the_lease_passes_on_only_once_it_is_given_back_or_its_holder_has_stepped_down() {
    let (first, second, start) = (session(1, 1), session(2, 2), Instant::now());
    let mut lease = Lease::resume(Some(first), start);
    assert!(!lease.claim(second, start + HOLDERS_TERM) && lease.claim(first, start + HOLDERS_TERM));
    assert!(!lease.claim(second, start + 2 * HOLDERS_TERM) && lease.claim(second, start + 3 * HOLDERS_TERM));
    lease.release(first);
    assert!(!lease.claim(first, start + 3 * HOLDERS_TERM));
    lease.release(second);
    assert!(lease.claim(first, start + 3 * HOLDERS_TERM));
}

fn key() -> bls::SecretKey {
    bls::SecretKey::from_seed(&[3; 32]).unwrap()
}

/// It stops with the runtime.
fn serve(home: &Path) -> (tokio::runtime::Runtime, std::net::SocketAddr) {
    let (keys, secret) = (Arc::new(|| vec![key()]), NetworkSecret::from_bytes([1; 32]));
    let settings = SignerSettings::new(GENESIS, keys, secret, ([127, 0, 0, 1], 0).into(), home.into());
    let (server, runtime) = (SignerServer::open(settings).unwrap(), tokio::runtime::Runtime::new().unwrap());
    let address = server.address();
    runtime.spawn(server.serve());
    (runtime, address)
}

fn connect(
    address: std::net::SocketAddr,
    network_key: u8,
    genesis_hash: Hash,
    standby_key: u8,
) -> RemoteSigner {
    let [secret, standby] = [network_key, standby_key].map(|byte| NetworkSecret::from_bytes([byte; 32]));
    RemoteSigner::connect(SignerContact::new(address.into(), Some(standby)), &[], secret, genesis_hash, ROUND)
        .unwrap()
}

#[track_caller]
fn wait_for<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let attempts = (0..6000).map(|_| {
        thread::sleep(Duration::from_millis(20));
        probe()
    });
    attempts.flatten().next().expect("it happens in time")
}

fn key_of(node: &RemoteSigner) -> Arc<dyn Signer> {
    wait_for(|| node.keys_for(node.role()).signers().pop()).1
}

fn vote(key: &dyn Signer, slot: u64, root: Hash) -> bool {
    let (slot, statement) = (Slot(slot), Statement::InstantVote(root));
    let digest = statement.digest(GENESIS, slot, None);
    let signature =
        key.try_sign(&digest, &Signable::Statement { domain: GENESIS, slot, statement, proposer: None });
    signature.inspect(|signature| assert_eq!(*signature, self::key().sign(&digest))).is_some()
}

#[test]
fn two_nodes_on_one_signer_never_get_two_different_signatures() {
    let home = TempDir::new().unwrap();
    let (_server, address) = serve(home.path());
    let first = connect(address, 1, GENESIS, 7);
    let (first_key, second) = (key_of(&first), connect(address, 1, GENESIS, 8));
    assert_eq!((first.role(), second.role()), (Role::Validator { term: 0 }, Role::Standby));
    assert!(first_key.try_attend(Slot(4)) && vote(&*first_key, 5, A) && !vote(&*first_key, 5, B));
    assert!(
        first
            .keys_for(first.role())
            .trouble()
            .unwrap()
            .contains("in slot 5, the key has signed another vote")
    );
    // The digest that a node names is not what gets signed.
    let notice = first_key.try_sign(&B, &Signable::Notice(Notice::Head, vec![1]));
    assert_eq!(notice, Some(key().sign(&Notice::Head.digest(&[1]))));

    let first_keys = first.keys_for(first.role());
    assert_eq!(first_keys.foreign_slots(), []);
    drop(first);
    let second_key = key_of(&second);
    assert_eq!(second.keys_for(second.role()).foreign_slots(), Vec::from_iter([Slot(0)..Slot(5)]));
    assert_eq!(
        [(5, B), (5, A), (6, B)].map(|(slot, root)| vote(&*second_key, slot, root)),
        [false, false, true]
    );
    assert!(!vote(&*first_key, 7, A) && !second_key.try_attend(Slot(4)));
    // A node that no longer renews its lease speaks for no slot.
    wait_for(|| first_keys.foreign_slots().pop().filter(|run| *run == (Slot(0)..Slot::NEVER)));
}

#[test]
fn a_wrong_key_or_genesis_file_is_named() {
    let home = TempDir::new().unwrap();
    let (_server, address) = serve(home.path());
    let signers_id = NetworkSecret::from_bytes([1; 32]).peer_id();
    for (node, words) in [
        (connect(address, 2, GENESIS, 7), format!("it has the network key {signers_id}")),
        (connect(address, 1, A, 7), format!("its genesis hash is {GENESIS}")),
    ] {
        wait_for(|| node.keys_for(node.role()).trouble().filter(|trouble| trouble.contains(&words)));
        assert_eq!(node.role(), Role::Standby);
    }
}
