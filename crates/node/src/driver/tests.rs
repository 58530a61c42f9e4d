//! The step thread's work in virtual time, on a network whose two ends the test plays.
//!
//! Slot 0's proposer is silent, so at step 3 this node votes to skip it. One more vote makes a certificate.

use std::sync::atomic::AtomicU64;

use bcube_consensus::chain::{CommitteeProvider, Schedule};
use bcube_consensus::crypto::Signer;
use bcube_consensus::wire::{Class, Head, Message, Packet, SyncMessage};
use bcube_consensus::{Choice, Hash, Identity, Statement, Step, Vote};
use tempfile::{TempDir, tempdir};

use super::*;
use crate::NodeState;
use crate::net::{Arrival, Event, Service};
use crate::run::net_config;
use crate::run::tests::{key, settings_among, wait_for};

/// So long that real time plays no part.
const ROUND_MS: u64 = 1_000_000;
/// Work takes time: the clock moves by this much whenever it is read, as it is for each best-effort packet.
const READING_MS: u64 = ROUND_MS / 1000;
const GENESIS: Time = Time(10 * ROUND_MS + ROUND_MS / 2);
const EARLY: Time = Time(GENESIS.0 - 5 * ROUND_MS);
const FLOODER: u16 = 0;
const OWN: usize = 1;
const HONEST: u16 = 2;

struct Rig {
    steps: Steps,
    clock: Arc<AtomicU64>,
    /// What has left for the honest neighbour in any slot, and when.
    sent: Vec<(Time, Message)>,
    threads: Threads,
    _network: Service,
}

impl Rig {
    /// Starts five rounds before slot 0, with whatever `home` holds.
    fn start(home: &TempDir) -> Rig {
        Rig::start_at(EARLY, home, 0)
    }

    fn start_at(now: Time, home: &TempDir, require_online: u32) -> Rig {
        let mut settings = settings_among(3, OWN, home, require_online);
        settings.network.schedule = Schedule::new(GENESIS, ROUND_MS, 100 * ROUND_MS).unwrap();
        settings.upload_bits_per_second = 8000;
        let ledger = Arc::new(Ledger::open(&home.path().join("ledger"), settings.chain.clone()).unwrap());
        let (members, epochs) = Members::open(&settings, ledger.clone()).unwrap();
        let (net, _network) =
            Net::bind(net_config(&settings, members.for_network(), members.own_id()), Arc::default())
                .unwrap();
        [FLOODER, HONEST].into_iter().for_each(|neighbour| {
            net.play(Event::Up(
                connection(neighbour),
                Arrival { validator: Some(ValidatorId(neighbour.into())), ..Arrival::default() },
            ))
        });
        let journal = Journal::open(&home.path().join("journal"), Hash([1; 32])).unwrap();
        let node = Arc::new(Node::new(&settings, members, ledger, journal, net, Arc::default()));

        let (clock, mut threads) = (Arc::new(AtomicU64::new(now.0)), Threads::default());
        let shared = clock.clone();
        // The syncer's readings take no time, or the steps would depend on how threads are scheduled.
        let stepper = std::thread::current().id();
        let read = Arc::new(move || {
            let ms = if std::thread::current().id() == stepper { READING_MS } else { 0 };
            Time(shared.fetch_add(ms, Ordering::Relaxed))
        });
        let steps = prepare(&node, &settings, open_log(home), epochs, read, &mut threads).unwrap();
        Rig { steps, clock, sent: Vec::new(), threads, _network }
    }

    /// As on a disk too slow for the log to be written in advance.
    fn without_log_ahead(mut self, elsewhere: &TempDir) -> Rig {
        let (log, network) = (open_log(elsewhere).into(), &self.steps.node.network);
        self.steps.log_ahead = log_ahead::spawn(log, network, &mut self.threads).unwrap();
        self
    }

    fn now(&self) -> Time {
        Time(self.clock.load(Ordering::Relaxed))
    }

    fn run_until(&mut self, end: Time) -> Result<(), NodeError> {
        while self.now() < end {
            let idle = self.steps.pass();
            for (to, _, bytes) in self.steps.node.net.take_sent() {
                if let (Link(HONEST), Ok(Packet::Slot(_, message))) = (to.neighbour, Packet::decode(&bytes)) {
                    self.sent.push((self.now(), message));
                }
            }
            let idle_ms = (idle?.as_millis() as u64).min(end.ms_since(self.now()));
            self.clock.fetch_add(idle_ms, Ordering::Relaxed);
        }
        Ok(())
    }

    fn receive(&self, from: u16, class: Class, packet: &Packet) {
        self.steps.node.net.play(Event::Packet(connection(from), class, packet.encode()));
    }

    fn receive_honest_vote(&self) {
        let committee = self.steps.node.network.roster().committee(Slot(0)).unwrap();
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

    fn stop(self) {
        drop(self.steps);
        self.threads.join().unwrap();
    }
}

fn connection(neighbour: u16) -> Connection {
    Connection::for_test(neighbour, neighbour.into())
}

fn open_log(home: &TempDir) -> SigningLog {
    SigningLog::open(&home.path().join("log"), Hash([1; 32])).unwrap()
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
    let home = tempdir().unwrap();
    let mut rig = Rig::start(&home);
    rig.run_until(time_of(4).minus_ms(20 * READING_MS)).unwrap();
    // Taking all of this takes over three rounds.
    for (class, packet) in junk() {
        (0..1000).for_each(|_| rig.receive(FLOODER, class, &packet));
    }
    rig.receive_honest_vote();
    rig.run_until(time_of(6)).unwrap();

    let (sent_at, _) = rig.sent.iter().find(|(_, sent)| matches!(sent, Message::Certificate(..))).unwrap();
    assert!((time_of(4)..time_of(4).plus_ms(8 * READING_MS)).contains(sent_at), "{sent_at:?}");
    let node = rig.steps.node.clone();
    assert!(node.net.has_best_effort(), "the rest is carried over the steps");
    rig.run_until(time_of(12)).unwrap();
    assert!(!node.net.has_best_effort());
    rig.stop();
    assert_eq!(node.state(time_of(12)), (NodeState::Live, None));
    assert_eq!(node.ledger.next_slot(), 1);
}

#[test]
fn best_effort_packet_that_claims_to_be_a_rules_still_waits_for_the_step() {
    let home = tempdir().unwrap();
    let mut rig = Rig::start(&home);
    rig.run_until(time_of(3)).unwrap();
    junk().iter().for_each(|(_, packet)| rig.receive(FLOODER, Class::Rule, packet));
    rig.run_until(time_of(3).plus_ms(1)).unwrap();
    assert!(rig.has_voted());
    let waiting = std::iter::from_fn(|| rig.steps.node.net.take_best_effort());
    assert_eq!(waiting.map(|(_, class, _)| class).collect::<Vec<_>>(), junk().map(|(class, _)| class));
    rig.stop();
}

#[test]
fn node_whose_rules_cannot_leave_within_a_round_confirms_nothing() {
    let home = tempdir().unwrap();
    let mut rig = Rig::start(&home);
    rig.run_until(time_of(4).minus_ms(ROUND_MS / 4)).unwrap();
    rig.receive_honest_vote();
    rig.run_until(time_of(5)).unwrap();
    assert!(rig.sent.iter().any(|(_, sent)| matches!(sent, Message::Endorsement(..))));
    // This clock can outrun the syncer, which would then give the start as the first cause.
    let node = rig.steps.node.clone();
    wait_for(|| (node.state(time_of(5)).0 == NodeState::Live).then_some(()));
    // The upload carries 900,000 bytes in a round.
    node.net.send(connection(HONEST), Class::Rule, vec![0; 1_000_000].into());
    rig.run_until(time_of(6)).unwrap();
    rig.stop();
    let reason = node.state(time_of(6)).1.unwrap();
    assert!(reason.contains("ms late"), "{reason}");
    assert_eq!(node.ledger.next_slot(), 0);
}

#[test]
fn node_that_too_many_validators_contradict_freezes_and_executes_nothing_more() {
    let home = tempdir().unwrap();
    let mut rig = Rig::start(&home);
    [FLOODER, HONEST].into_iter().for_each(|from| rig.receive_false_head(from, from));
    rig.run_until(time_of(2)).unwrap();
    let node = rig.steps.node.clone();
    let (_, reason) =
        wait_for(|| Some(node.state(time_of(2))).filter(|(state, _)| *state == NodeState::Frozen));
    assert!(reason.unwrap().contains("differs before slot 0: node-0, node-2."));
    rig.receive_honest_vote();
    rig.run_until(time_of(12)).unwrap();
    rig.stop();
    assert_eq!(node.journal.results(Slot(0)..Slot(1), 1).unwrap(), [(Slot(0)..Slot(1), Choice::Skip)]);
    assert_eq!((node.ledger.next_slot(), node.health.lock().alarms.len()), (0, 2));
}

#[test]
fn head_that_another_than_its_signer_brings_is_a_replay_and_counts_for_nothing() {
    let home = tempdir().unwrap();
    let mut rig = Rig::start(&home);
    rig.receive_false_head(FLOODER, HONEST);
    rig.receive_false_head(HONEST, FLOODER);
    rig.run_until(time_of(4)).unwrap();
    let node = rig.steps.node.clone();
    rig.stop();
    assert!(node.health.lock().alarms.is_empty());
    assert_ne!(node.state(time_of(4)).0, NodeState::Frozen);
}

#[test]
fn proposal_that_cannot_be_stored_is_not_sent_and_stops_the_node() {
    for can_store in [true, false] {
        let (home, elsewhere) = (tempdir().unwrap(), tempdir().unwrap());
        let mut rig = Rig::start(&home).without_log_ahead(&elsewhere);
        // This node proposes in slot 1.
        rig.run_until(time_of(98)).unwrap();
        if !can_store {
            rig.steps.signing_log.make_read_only();
        }
        assert_eq!(matches!(rig.run_until(time_of(102)), Err(NodeError::Disk { .. })), !can_store);
        assert_eq!(rig.sent.iter().any(|(_, sent)| matches!(sent, Message::Root(..))), can_store);
        rig.stop();
    }
}

#[test]
fn node_restarted_with_its_clock_set_back_does_not_vote_again() {
    let (home, elsewhere) = (tempdir().unwrap(), tempdir().unwrap());
    for is_first_run in [true, false] {
        let mut rig = Rig::start(&home).without_log_ahead(&elsewhere);
        rig.run_until(time_of(4)).unwrap();
        assert_eq!(rig.has_voted(), is_first_run);
        assert_eq!(open_log(&home).signed_through(), Some(Slot(0)));
        rig.stop();
    }
}

#[test]
fn clock_that_runs_ahead_of_the_neighbours_leaves_no_mark_in_the_signing_log() {
    let home = tempdir().unwrap();
    let mut rig = Rig::start_at(EARLY, &home, 1);
    rig.run_until(time_of(4)).unwrap();
    rig.stop();
    assert_eq!(open_log(&home).signed_through(), None);
}

#[test]
fn node_that_lost_its_data_signs_nothing_in_a_slot_that_had_begun() {
    let home = tempdir().unwrap();
    let mut rig = Rig::start_at(time_of(0).plus_ms(1), &home, 0);
    rig.run_until(time_of(12)).unwrap();
    assert_eq!(rig.sent, []);
    rig.stop();
}

#[test]
fn step_that_votes_does_not_touch_the_disk() {
    let home = tempdir().unwrap();
    let mut rig = Rig::start(&home);
    rig.run_until(time_of(0)).unwrap();
    wait_for(|| rig.steps.signing_log.signed_through());
    rig.steps.signing_log.make_read_only();
    rig.run_until(time_of(4)).unwrap();
    assert!(rig.has_voted());
    rig.stop();
}
