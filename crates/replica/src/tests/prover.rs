//! The prover of a lone validator, whose slots the tests confirm.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use alloy_consensus::crypto::secp256k1::{recover_signer, sign_message};
use alloy_consensus::{SignableTransaction, TxEip1559, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Address, B256};
use alloy_sol_types::SolCall;
use bcube_consensus::chain::CommitteeProvider;
use bcube_consensus::chain::{Schedule, Write};
use bcube_consensus::crypto::Signer;
use bcube_consensus::wire::{self, Packet};
use bcube_consensus::{Ballot, Block, Choice, Hash, Link, Params, Protocol, Slot, Time, Vote};
use bcube_ledger::{IGovernance, IValidators, Ledger, REGISTRY_ADDRESS, Setting};
use bcube_proof::wire::{HANDOVER, Message, Signatures, Want};
use bcube_proof::{Attestation, Claim, Tenure, Verifier};
use bcube_spec::genesis::alloc;
use bcube_spec::{Genesis, PeerId, Validator};

use super::{Fixture, journal, key};
use crate::chain::ExecutedChain;
use crate::config::Config;
use crate::handle::Handle;
use crate::host::Task;
use crate::inbox::{Connection, Inbox};
use crate::manual::{ManualHost, ManualTransport};
use crate::replica::{Replica, Storage};
use crate::storage::{Archive, Executed, Kept};
use crate::workers::Worker;
use crate::workers::prover::{self, ProverOutbox, ProverTask};

const CHAIN_ID: u64 = 7;
const SECRET: B256 = B256::with_last_byte(1);
const EPOCH_SLOTS: u64 = 60;

fn owner() -> Address {
    recover_signer(&sign_message(SECRET, B256::ZERO).unwrap(), B256::ZERO).unwrap()
}

struct Rig {
    genesis: Genesis,
    replica: Replica,
    node: Handle,
    host: Arc<ManualHost>,
    transport: Arc<ManualTransport>,
    outbox: ProverOutbox,
    prover: ProverTask,
}

impl Rig {
    /// It has the keys 0 and 1, and slots of 100 ms.
    fn new() -> Self {
        let validator = Validator {
            name: "node-0".into(),
            owner: owner(),
            bls_key: key(0).public_key(),
            bls_proof: key(0).prove_possession(CHAIN_ID, &owner().into_array()),
            peer_id: PeerId::from_secret_key([0; 32]),
            address: SocketAddr::from(([127, 0, 0, 1], 1024)).into(),
        };
        let (schedule, params) = (
            Schedule::new(Time(1_000_000), 100, 100).unwrap(),
            Params::new(Protocol::Express, 1, 1, 2, 2000).unwrap(),
        );
        let mut genesis = Genesis::new(CHAIN_ID, schedule, params, vec![validator], None);
        genesis.epoch_slots = EPOCH_SLOTS;
        alloc::fund(&mut genesis.alloc, [owner()], 1000);
        let (spec, config) = genesis.clone().into_spec();
        let ledger = Ledger::in_memory(config).unwrap();
        let config = Config::new(spec.into(), Arc::new(|| vec![key(0), key(1)]));
        let storage = Storage::new(
            ExecutedChain::open(config, ledger.into()).unwrap(),
            journal(),
            Fixture::new(2, 0).signing_log(),
            Archive::in_memory(Hash::default()).unwrap(),
        );
        let (host, transport) =
            (ManualHost::new(Time(0), Hash::default()), ManualTransport::new(Inbox::new(4 << 20, 4 << 20)));
        let replica = Replica::new(storage, host.clone(), transport.clone()).unwrap();
        let node = replica.handle().clone();
        let (outbox, prover) = prover::new(&node);
        Self { genesis, replica, node, host, transport, outbox, prover }
    }

    fn send(&self, call: impl SolCall) {
        let transaction = TxEip1559 {
            chain_id: CHAIN_ID,
            nonce: self.node.ledger().pending_nonce(owner()).unwrap(),
            gas_limit: 2_000_000,
            max_fee_per_gas: self.node.ledger().next_base_fee().into(),
            to: REGISTRY_ADDRESS.into(),
            input: call.abi_encode().into(),
            ..TxEip1559::default()
        };
        let signature = sign_message(SECRET, transaction.signature_hash()).unwrap();
        let raw = TxEnvelope::from(transaction.into_signed(signature)).encoded_2718();
        self.node.ledger().submit(&raw).unwrap();
    }

    fn rotate_key(&self) {
        let proof = key(1).prove_possession(CHAIN_ID, &owner().into_array()).0.into();
        self.send(IValidators::rotateKeyCall { blsKey: key(1).public_key().to_bytes().into(), proof });
    }

    fn execute_to(&mut self, end: u64) {
        for slot in (self.node.ledger().next_slot()..end).map(Slot) {
            let payload = self.node.ledger().build_payload(slot.0);
            let block = Block::new(&self.genesis.params, &payload, [1; 32]).unwrap();
            let adopted = Write::Adopted(slot..slot.next(), Choice::Block(block.root()));
            self.node.chain.journal.write(&[Write::Block(slot, block), adopted], Slot(0)).unwrap();
            self.replica.run(Task::Executor).unwrap();
        }
        assert_eq!(self.node.ledger().next_slot(), end);
        self.outbox.note_executed();
    }

    fn prove_at(&mut self, uptime_s: u64) {
        self.host.set_clock(Time(0), Duration::from_secs(uptime_s));
        let comes_to_rest = (0..1000).any(|_| self.prover.pass().unwrap() != Some(Duration::ZERO));
        assert!(comes_to_rest, "the prover stays busy");
    }

    fn receive(&self, from: Link, message: &Message) {
        if self.node.links.connection(from).is_none() {
            self.node.links.connect(Connection::new(from, 0), None);
        }
        self.outbox.offer(from, Packet::Finality(message.encode()).encode());
    }
}

/// The next release may give that slot any time, and the time is part of the tenure's id.
#[test]
fn no_tenure_is_derived_under_a_revision_that_this_release_lacks() {
    let mut rig = Rig::new();
    rig.rotate_key();
    let changes = vec![IGovernance::Setting { name: Setting::Revision.name().into(), value: 3 }];
    rig.send(IGovernance::approveSettingsCall { changes, epoch: 0 });
    rig.prove_at(0);
    rig.execute_to(2 * EPOCH_SLOTS);
    assert_eq!(rig.node.ledger().upgrades().first_unknown().unwrap().first_slot, 2 * EPOCH_SLOTS);
    rig.prove_at(0);
    let newest = rig.node.chain.archive.tenure_at(u64::MAX).unwrap().unwrap();
    assert_eq!((newest.first_slot, newest.time), (0, 1000));
}

/// As after a crash, or on a chain that release 0.1.0 began.
#[test]
fn a_validator_signs_a_missed_handover_though_nobody_asks_for_it() {
    let mut rig = Rig::new();
    rig.rotate_key();
    rig.execute_to(3 * EPOCH_SLOTS);
    (0..100).for_each(|uptime_s| rig.prove_at(uptime_s));
    let proof = rig.node.finality_proof(None, None).unwrap().unwrap();
    Verifier::new(rig.genesis.trusted_point()).check_proof(&proof).unwrap();
}

/// The true first tenure, a stranger's, and one with the true members again.
fn forged_lineage(rig: &Rig, handover: Option<Kept>) -> Vec<u8> {
    let (forger, first) = (Archive::in_memory(Hash::default()).unwrap(), rig.genesis.first_tenure());
    let mut strangers = first.members.clone();
    strangers[0].key = key(2).public_key().to_bytes().into();
    let later = |slot, members| Tenure::new(slot, 1001, (slot, B256::ZERO), 0, members);
    let tenures = [first.clone(), later(5, strangers), later(10, first.members)];
    if let Some(mut kept) = handover {
        kept.attestation.claim = kept.attestation.claim.handing_over_to(tenures[1].id());
        forger.keep(0, kept);
    }
    forger.save(Executed { end: 20, hash: B256::ZERO }, &tenures).unwrap();
    forger.export(rig.node.spec(), rig.node.ledger(), &rig.node.ledger().snapshot().unwrap()).unwrap()
}

#[test]
fn a_validator_signs_no_handover_that_only_a_snapshot_vouches_for() {
    let mut rig = Rig::new();
    rig.execute_to(20);
    rig.node.chain.archive.import(&forged_lineage(&rig, None), rig.node.spec(), rig.node.ledger()).unwrap();
    rig.execute_to(40);
    let want = Want { tenure: rig.genesis.first_tenure().id(), block: HANDOVER };
    rig.receive(Link(1), &Message::Ask(vec![want]));
    (0..100).for_each(|uptime_s| rig.prove_at(uptime_s));
    let signed = rig.node.chain.archive.newest(100).unwrap();
    assert!(!signed.is_empty() && signed.iter().all(|kept| kept.block() > 10));
}

#[test]
fn a_snapshot_carries_a_true_handover() {
    let mut rig = Rig::new();
    rig.rotate_key();
    rig.execute_to(3 * EPOCH_SLOTS);
    (0..100).for_each(|uptime_s| rig.prove_at(uptime_s));
    let (spec, ledger, copy) =
        (rig.node.spec(), rig.node.ledger(), Archive::in_memory(Hash::default()).unwrap());
    let lineage = rig.node.chain.archive.export(spec, ledger, &ledger.snapshot().unwrap()).unwrap();
    copy.import(&lineage, spec, ledger).unwrap();
    assert!(copy.attestation(0, HANDOVER).unwrap().is_some());
}

#[test]
fn a_snapshot_with_a_false_handover_is_refused() {
    let mut rig = Rig::new();
    rig.execute_to(20);
    let claim = Claim::new(rig.genesis.first_tenure().id(), 5, B256::ZERO, 0);
    let attestation = Attestation::new(claim, [true], key(0).sign(&Hash::default()));
    let lineage =
        forged_lineage(&rig, Some(Kept { attestation, weight: 1, is_strong: true, replaces_from: 1 }));
    let error = rig.node.chain.archive.import(&lineage, rig.node.spec(), rig.node.ledger()).unwrap_err();
    assert!(format!("{error:?}").contains("a handover is false"));
}

#[test]
fn early_messages_wait_while_no_block_is_due_yet() {
    let mut rig = Rig::new();
    rig.execute_to(1);
    for block in [2, 3] {
        let claim = Claim::new(rig.genesis.first_tenure().id(), block, B256::ZERO, 0);
        rig.receive(Link(1), &Message::Signatures(Signatures { claim, singles: Vec::new() }));
    }
    rig.prove_at(0);
}

#[test]
fn neighbours_that_use_up_the_favours_leave_another_its_answer() {
    let mut rig = Rig::new();
    rig.execute_to(20);
    rig.prove_at(0);
    let ask = Message::Ask(vec![Want { tenure: rig.genesis.first_tenure().id(), block: 1 }]);
    (1..=5).cycle().take(200).for_each(|link| rig.receive(Link(link), &ask));
    rig.prove_at(0);
    rig.receive(Link(6), &ask);
    rig.prove_at(0);
    assert!(rig.transport.take_traffic().packets.iter().any(|(to, ..)| to.neighbour == Link(6)));
}

/// `bcube recover` has discarded some slots, and `bcube restore` has then brought an older ledger.
#[test]
fn the_prover_waits_for_a_ledger_that_lacks_the_newest_tenure() {
    let mut rig = Rig::new();
    let (archive, first) = (&rig.node.chain.archive, rig.genesis.first_tenure());
    let second = Tenure::new(120, 1012, (120, B256::ZERO), 0, first.members.clone());
    archive.save(Executed { end: 150, hash: B256::ZERO }, &[first, second]).unwrap();
    archive.forget_from(140, 140).unwrap();
    rig.prove_at(0);
}

#[test]
fn only_two_true_votes_of_one_grade_become_evidence() {
    let (one, other) = (Hash([1; 32]), Hash([2; 32]));
    for (second, signer, is_offence) in [
        (Ballot::Instant(other), 0, true),
        (Ballot::Instant(other), 1, false),
        (Ballot::Unopposed(other), 0, false),
        (Ballot::Instant(one), 0, false),
    ] {
        let mut rig = Rig::new();
        rig.outbox.note_round(rig.genesis.schedule.start(Slot(1)));
        let committee = rig.node.committees().committee(Slot(1)).unwrap();
        for (link, ballot, signer) in [(Link(0), Ballot::Instant(one), 0), (Link(1), second, signer)] {
            let vote = Vote { voter: 0, signature: key(signer).sign(&committee.digest(ballot.into())) };
            rig.outbox.note_message(link, Slot(1), &wire::Message::votes(ballot, [vote].into()));
        }
        rig.prover.pass().unwrap();
        let (evidence, verifier) = (rig.node.evidence().unwrap(), Verifier::new(rig.genesis.trusted_point()));
        let guilty = evidence.iter().map(|it| verifier.check_evidence(it).unwrap()[0].name.as_str());
        assert_eq!(
            Vec::from_iter(guilty),
            Vec::from_iter(is_offence.then_some("node-0")),
            "{second:?} by {signer}"
        );
    }
}

#[test]
fn evidence_against_a_new_key_is_served_once_a_tenure_lists_that_key() {
    let (mut rig, slot) = (Rig::new(), Slot(2 * EPOCH_SLOTS));
    rig.rotate_key();
    rig.execute_to(slot.0 - 1);
    rig.outbox.note_round(rig.genesis.schedule.start(slot));
    let committee = rig.node.committees().committee(slot).unwrap();
    for ballot in [1, 2].map(|byte| Ballot::Instant(Hash([byte; 32]))) {
        let vote = Vote { voter: 0, signature: key(1).sign(&committee.digest(ballot.into())) };
        rig.outbox.note_message(Link(0), slot, &wire::Message::votes(ballot, [vote].into()));
    }
    rig.prove_at(0);
    assert_eq!(rig.node.evidence().unwrap(), []);
    rig.execute_to(slot.0);
    rig.prove_at(0);
    let (evidence, verifier) = (rig.node.evidence().unwrap(), Verifier::new(rig.genesis.trusted_point()));
    assert_eq!(verifier.check_evidence(&evidence[0]).unwrap()[0].key, key(1).public_key().to_bytes());
}
