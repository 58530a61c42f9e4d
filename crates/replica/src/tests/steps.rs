//! The steps in virtual time, on a network whose two ends the test plays.
//!
//! Slot 0's proposer is silent, so at step 2 this node votes to skip it. One more vote makes a certificate.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bcube_consensus::chain::{CommitteeProvider, Schedule};
use bcube_consensus::crypto::Signer;
use bcube_consensus::wire::{Class, Head, Message, Packet, SyncMessage};
use bcube_consensus::{Choice, Hash, Identity, Link, Slot, Statement, Step, Time, ValidatorId, Vote};
use bytes::Bytes;
use parking_lot::Mutex;

use super::{Fixture, key};
use crate::error::NodeError;
use crate::handle::Handle;
use crate::host::{Host, Task};
use crate::inbox::{Arrival, Connection, LinkEvent};
use crate::manual::ManualTransport;
use crate::replica::Replica;
use crate::report::NodeState;
use crate::transport::Transport;

const ROUND_MS: u64 = 1_000_000;
/// Work takes time: the clock moves by this much whenever a step reads it, as it is for each best-effort packet.
const READING_MS: u64 = ROUND_MS / 1000;
const GENESIS: Time = Time(10 * ROUND_MS + ROUND_MS / 2);
const EARLY: Time = Time(GENESIS.0 - 5 * ROUND_MS);
const FLOODER: u16 = 0;
const OWN: usize = 1;
const HONEST: u16 = 2;

#[derive(Default)]
struct SlowHost {
    now_ms: AtomicU64,
    reading_ms: AtomicU64,
    woken: Mutex<BTreeSet<Task>>,
}

impl Host for SlowHost {
    fn now(&self) -> Time {
        Time(self.now_ms.fetch_add(self.reading_ms.load(Ordering::Relaxed), Ordering::Relaxed))
    }

    fn uptime(&self) -> Duration {
        Duration::from_millis(self.now_ms.load(Ordering::Relaxed))
    }

    fn random(&self) -> Result<[u8; 32], NodeError> {
        Ok([4; 32])
    }

    fn wake(&self, task: Task) {
        self.woken.lock().insert(task);
    }
}

struct Rig {
    replica: Replica,
    node: Handle,
    host: Arc<SlowHost>,
    transport: Arc<ManualTransport>,
    /// The tasks that get no pass.
    stalled: Vec<Task>,
    /// What has left for the honest neighbour in any slot, and when.
    sent: Vec<(Time, Message)>,
    banned: Vec<Link>,
}

fn fixture(require_online: u32) -> Fixture {
    let mut fixture = Fixture::new(3, require_online);
    fixture.genesis.schedule = Schedule::new(GENESIS, ROUND_MS, 100 * ROUND_MS).unwrap();
    fixture
}

impl Rig {
    /// Starts five rounds before slot 0.
    fn start(fixture: &Fixture) -> Rig {
        Rig::start_at(EARLY, fixture)
    }

    fn start_at(now: Time, fixture: &Fixture) -> Rig {
        let host = Arc::new(SlowHost { now_ms: now.0.into(), ..SlowHost::default() });
        let (replica, transport) = fixture.start_on(OWN, host.clone());
        for neighbour in [FLOODER, HONEST] {
            let arrival = Arrival { validator: Some(ValidatorId(neighbour.into())), ..Arrival::default() };
            transport.inbox().lock().push(LinkEvent::Up(connection(neighbour), arrival)).unwrap();
        }
        let (stalled, sent, banned) = Default::default();
        Rig { node: replica.handle().clone(), replica, host, transport, stalled, sent, banned }
    }

    /// As on a disk too slow for the log to be written in advance.
    fn without_log_ahead(self) -> Rig {
        Rig { stalled: vec![Task::SigningLog], ..self }
    }

    fn now(&self) -> Time {
        self.host.now()
    }

    fn run_until(&mut self, end: Time) -> Result<(), NodeError> {
        while self.now() < end {
            self.host.reading_ms.store(READING_MS, Ordering::Relaxed);
            let idle = self.replica.run(Task::Steps);
            self.host.reading_ms.store(0, Ordering::Relaxed);
            let is_woken = self.run_other_tasks();
            let traffic = self.transport.take_traffic();
            self.banned.extend(traffic.bans.into_iter().map(|(link, _)| link));
            for (to, _, bytes) in traffic.packets {
                if let (Link(HONEST), Ok(Packet::Slot(_, message))) = (to.neighbour, Packet::decode(&bytes)) {
                    self.sent.push((self.now(), message));
                }
            }
            let idle_ms = (idle?.unwrap().as_millis() as u64).min(end.ms_since(self.now()));
            self.host.now_ms.fetch_add(if is_woken { 0 } else { idle_ms }, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Returns whether they woke the steps.
    fn run_other_tasks(&mut self) -> bool {
        let mut is_woken = false;
        while let Some(task) = { self.host.woken.lock().pop_first() } {
            is_woken |= task == Task::Steps;
            let runs = task != Task::Steps && !self.stalled.contains(&task);
            while runs && self.replica.run(task).unwrap() == Some(Duration::ZERO) {}
        }
        is_woken
    }

    fn receive(&self, from: u16, class: Class, packet: &Packet) {
        self.receive_bytes(from, class, packet.encode());
    }

    fn receive_bytes(&self, from: u16, class: Class, bytes: Bytes) {
        self.transport.inbox().lock().push(LinkEvent::Packet(connection(from), class, bytes)).unwrap();
    }

    fn receive_honest_vote(&self) {
        let committee = self.node.committees().committee(Slot(0)).unwrap();
        let signature = key(HONEST.into()).sign(&committee.digest(Statement::Vote(Choice::Skip)));
        let votes = Message::Votes(Choice::Skip, [Vote { voter: HONEST, signature }].into());
        self.receive(HONEST, Class::Vote, &Packet::Slot(Slot(0), votes));
    }

    fn receive_false_head(&self, from: u16, signer: u16) {
        let identity =
            Identity { validator: ValidatorId(signer.into()), signer: Arc::new(key(signer.into())) };
        let head = Head::new(Slot(0), Hash([7; 32]), &Hash([1; 32]), &identity);
        self.receive(from, Class::Pull, &Packet::Sync(SyncMessage::Head(head).into()));
    }

    fn has_voted(&self) -> bool {
        self.sent.iter().any(|(_, message)| matches!(message, Message::Votes(..)))
    }
}

fn connection(neighbour: u16) -> Connection {
    Connection::new(Link(neighbour), 0)
}

fn time_of(step: u32) -> Time {
    Schedule::new(GENESIS, ROUND_MS, 100 * ROUND_MS).unwrap().time_of(Slot(0), Step(step))
}

fn junk() -> [(Class, Packet); 3] {
    [
        (Class::Vote, Packet::Slot(Slot(0), Message::Votes(Choice::Skip, [].into()))),
        (Class::Pull, Packet::Slot(Slot(0), Message::Want(Hash::default(), Arc::default()))),
        (Class::Bulk, Packet::Transactions(Vec::new())),
    ]
}

#[test]
fn flood_neither_delays_a_step_nor_crowds_out_an_honest_vote() {
    let fixture = fixture(0);
    let mut rig = Rig::start(&fixture);
    rig.run_until(time_of(4).minus_ms(20 * READING_MS)).unwrap();
    // Taking all of this takes over three rounds.
    for (class, packet) in junk() {
        (0..1000).for_each(|_| rig.receive(FLOODER, class, &packet));
    }
    rig.receive_honest_vote();
    rig.run_until(time_of(6)).unwrap();

    let (sent_at, _) = rig.sent.iter().find(|(_, sent)| matches!(sent, Message::Certificate(..))).unwrap();
    assert!(*sent_at < time_of(4), "{sent_at:?}");
    let (sent_at, _) = rig.sent.iter().find(|(_, sent)| matches!(sent, Message::Endorsement(..))).unwrap();
    assert!((time_of(4)..time_of(4).plus_ms(8 * READING_MS)).contains(sent_at), "{sent_at:?}");
    let node = rig.node.clone();
    assert!(rig.transport.inbox().lock().has_best_effort(), "the rest is carried over the steps");
    rig.run_until(time_of(12)).unwrap();
    assert!(!rig.transport.inbox().lock().has_best_effort());
    assert_eq!(node.state(time_of(12)), (NodeState::Live, None));
    assert_eq!(node.ledger().next_slot(), 1);
}

#[test]
fn best_effort_packet_that_claims_to_be_a_rules_still_waits_for_the_step() {
    let fixture = fixture(0);
    let mut rig = Rig::start(&fixture);
    rig.run_until(time_of(3)).unwrap();
    junk().iter().for_each(|(_, packet)| rig.receive(FLOODER, Class::Rule, packet));
    rig.run_until(time_of(3).plus_ms(1)).unwrap();
    assert!(rig.has_voted());
    let waiting = std::iter::from_fn(|| rig.transport.inbox().lock().take_best_effort());
    assert_eq!(waiting.map(|(_, class, _)| class).collect::<Vec<_>>(), junk().map(|(class, _)| class));
}

#[test]
fn node_whose_rules_cannot_leave_within_a_round_confirms_nothing() {
    let fixture = fixture(0);
    let mut rig = Rig::start(&fixture);
    rig.run_until(time_of(4).minus_ms(ROUND_MS / 4)).unwrap();
    rig.receive_honest_vote();
    rig.run_until(time_of(5)).unwrap();
    assert!(rig.sent.iter().any(|(_, sent)| matches!(sent, Message::Endorsement(..))));
    let node = rig.node.clone();
    assert_eq!(node.state(time_of(5)).0, NodeState::Live);
    rig.transport.report_lateness(Duration::from_millis(ROUND_MS));
    rig.run_until(time_of(6)).unwrap();
    let reason = node.state(time_of(6)).1.unwrap();
    assert!(reason.contains("ms late"), "{reason}");
    assert_eq!(node.ledger().next_slot(), 0);
}

#[test]
fn node_that_too_many_validators_contradict_freezes_and_executes_nothing_more() {
    let fixture = fixture(0);
    let mut rig = Rig::start(&fixture);
    [FLOODER, HONEST].into_iter().for_each(|from| rig.receive_false_head(from, from));
    rig.run_until(time_of(2)).unwrap();
    let node = rig.node.clone();
    let (state, reason) = node.state(time_of(2));
    assert_eq!(state, NodeState::Frozen);
    assert!(reason.unwrap().contains("differs before slot 0: node-0, node-2."));
    rig.receive_honest_vote();
    rig.run_until(time_of(12)).unwrap();
    assert_eq!(node.chain.journal.results(Slot(0)..Slot(1), 1).unwrap(), [(Slot(0)..Slot(1), Choice::Skip)]);
    assert_eq!((node.ledger().next_slot(), node.board.health.lock().alarms.len()), (0, 2));
}

#[test]
fn head_that_another_than_its_signer_brings_is_a_replay_and_counts_for_nothing() {
    let fixture = fixture(0);
    let mut rig = Rig::start(&fixture);
    rig.receive_false_head(FLOODER, HONEST);
    rig.receive_false_head(HONEST, FLOODER);
    rig.run_until(time_of(4)).unwrap();
    let node = rig.node.clone();
    assert!(node.board.health.lock().alarms.is_empty());
    assert_ne!(node.state(time_of(4)).0, NodeState::Frozen);
}

#[test]
fn proposal_that_cannot_be_stored_is_not_sent_and_stops_the_node() {
    for can_store in [true, false] {
        let fixture = fixture(0);
        let mut rig = Rig::start(&fixture).without_log_ahead();
        // This node proposes in slot 1.
        rig.run_until(time_of(98)).unwrap();
        if !can_store {
            fixture.log.make_read_only();
        }
        assert_eq!(matches!(rig.run_until(time_of(102)), Err(NodeError::Disk { .. })), !can_store);
        assert_eq!(rig.sent.iter().any(|(_, sent)| matches!(sent, Message::Root(..))), can_store);
    }
}

#[test]
fn node_restarted_with_its_clock_set_back_does_not_vote_again() {
    let fixture = fixture(0);
    for is_first_run in [true, false] {
        let mut rig = Rig::start(&fixture).without_log_ahead();
        rig.run_until(time_of(4)).unwrap();
        assert_eq!(rig.has_voted(), is_first_run);
        assert_eq!(fixture.signing_log().signed_through(), Some(Slot(0)));
    }
}

#[test]
fn clock_that_runs_ahead_of_the_neighbours_leaves_no_mark_in_the_signing_log() {
    let fixture = fixture(1);
    let mut rig = Rig::start(&fixture);
    rig.run_until(time_of(4)).unwrap();
    assert_eq!(fixture.signing_log().signed_through(), None);
}

#[test]
fn node_that_lost_its_data_signs_nothing_in_a_slot_that_had_begun() {
    let fixture = fixture(0);
    let mut rig = Rig::start_at(time_of(0).plus_ms(1), &fixture);
    rig.run_until(time_of(12)).unwrap();
    assert_eq!(rig.sent, []);
}

#[test]
fn step_that_votes_does_not_touch_the_disk() {
    let fixture = fixture(0);
    let mut rig = Rig::start(&fixture);
    rig.run_until(time_of(0)).unwrap();
    assert!(fixture.signing_log().signed_through().is_some());
    fixture.log.make_read_only();
    rig.run_until(time_of(4)).unwrap();
    assert!(rig.has_voted());
}

/// The steps read two bytes of these. So only the task that decodes one can find it malformed.
#[test]
fn transactions_and_sync_packets_are_decoded_off_the_steps_and_a_malformed_one_bans_its_sender() {
    let fetch = Packet::Sync(SyncMessage::Fetch(vec![Slot(0)]).into());
    for (packet, task) in [(Packet::Transactions(vec![vec![1]]), Task::Gossip), (fetch, Task::Sync)] {
        let mut rig = Rig::start(&fixture(0));
        rig.run_until(time_of(0)).unwrap();
        rig.stalled = vec![task];
        rig.receive_bytes(FLOODER, Class::Bulk, packet.encode().slice(..5));
        rig.run_until(time_of(1)).unwrap();
        assert_eq!(rig.banned, []);
        rig.stalled.clear();
        rig.host.wake(task);
        rig.run_until(time_of(2)).unwrap();
        assert_eq!(rig.banned, [Link(FLOODER)]);
    }
}

#[test]
fn steps_go_on_while_every_other_task_stands_still() {
    let mut rig = Rig::start(&fixture(0));
    rig.run_until(time_of(0)).unwrap();
    rig.stalled = Task::ALL.into();
    rig.run_until(time_of(3)).unwrap();
    rig.receive_honest_vote();
    rig.run_until(time_of(6)).unwrap();
    assert!(rig.sent.iter().any(|(_, sent)| matches!(sent, Message::Certificate(..))));
    assert_eq!(rig.node.ledger().next_slot(), 0);
}
