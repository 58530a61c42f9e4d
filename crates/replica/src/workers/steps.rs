//! The steps: input in, the rules' work out, on time. Best-effort input gets the time between steps.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bcube_consensus::chain::{Absence, Stepper};
use bcube_consensus::wire::{Class, Message, Packet, Route};
use bcube_consensus::{Event, Link, Output, Record, Time};
use bytes::Bytes;

use super::builder::BuilderOutbox;
use super::gossip::GossipOutbox;
use super::log_ahead::LogAhead;
use super::miner::MinerOutbox;
use super::prover::ProverOutbox;
use super::sync::SyncOutbox;
use super::sync_queue::{Input, QueueFull};
use super::worker::Worker;
use crate::error::NodeError;
use crate::handle::Handle;
use crate::host::Observation;
use crate::inbox::{Arrival, Connection, LinkEvent};
use crate::link_budget::LinkBudget;
use crate::storage::{Mark, SigningLog};

/// How the steps reach the other tasks. None of these ever waits.
pub(crate) struct Outboxes {
    pub sync: SyncOutbox,
    /// `None` with `fixed` validators.
    pub miner: Option<MinerOutbox>,
    pub builder: BuilderOutbox,
    pub gossip: GossipOutbox,
    pub log_ahead: LogAhead,
    pub prover: ProverOutbox,
}

pub(crate) struct Steps {
    node: Handle,
    stepper: Box<dyn Stepper>,
    signing_log: Arc<SigningLog>,
    to: Outboxes,
    output: Output,
    /// When the stepper next has work.
    wakeup: Time,
    /// As the syncer was last told.
    is_dialling: bool,
    longest_round_ms: u64,
    /// As the transport was last told.
    budget: Option<LinkBudget>,
}

impl Worker for Steps {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        // The clock is read first, so that a step at `now` sees all that had come by `now`.
        let now = self.node.host.now();
        let (due, round_ms) = (self.wakeup.min(now), self.node.round_ms(now));

        // Read first, so that the syncer hears of it after the links that those dials made.
        let has_dialled = self.is_dialling && !self.node.links.transport.is_dialling();
        self.take_lossless_input(now, due)?;
        if has_dialled {
            self.is_dialling = false;
            self.tell_syncer(Input::Dialled);
        }
        self.take_best_effort_input(now, due, now.plus_ms(round_ms / 8))?;
        for (slot, block) in self.to.builder.take_due(&self.node.timeline(), now) {
            self.stepper.propose(slot, &block, &mut self.output);
        }
        // A step may confirm a slot on the strength of what the step before it sent.
        if let Some(lateness) = self.node.links.transport.take_lateness() {
            self.node.host.observe(Observation::StepLateness(lateness));
            self.stepper.note_lateness(now, u64::try_from(lateness.as_millis()).unwrap_or(u64::MAX));
        }
        self.stepper.hold_ticks(self.to.sync.unstored_links());
        self.stepper.poll(now, &mut self.output);
        for (to, bytes) in self.stepper.take_raw_packets() {
            self.node.links.send(&to, Class::Rule, &bytes, Duration::ZERO);
        }
        self.flush(due)?;
        let sent = self.node.host.now();
        self.stepper.note_lateness(sent, sent.ms_since(due));
        if self.wakeup <= now {
            self.node.host.observe(Observation::StepLateness(Duration::from_millis(sent.ms_since(due))));
            self.node.count_missed_votes(sent);
        }
        self.to.log_ahead.keep_ahead_of(now);

        self.wakeup = self.stepper.next_wakeup().max(now);
        let has_input = self.node.links.transport.inbox().lock().has_best_effort();
        // The host waits by a clock that never jumps. The cap is how soon a jump of the time of day shows.
        Ok(Some(Duration::from_millis(if has_input { 0 } else { self.wakeup.ms_since(sent).min(round_ms) })))
    }
}

impl Steps {
    pub(crate) fn new(
        node: &Handle,
        stepper: Box<dyn Stepper>,
        signing_log: Arc<SigningLog>,
        to: Outboxes,
    ) -> Self {
        let (output, wakeup) = (Output::default(), node.host.now());
        Self {
            node: node.clone(),
            stepper,
            signing_log,
            to,
            output,
            wakeup,
            is_dialling: true,
            longest_round_ms: 0,
            budget: None,
        }
    }

    /// Takes only what has come so far, which the inbox bounds for each neighbour.
    fn take_lossless_input(&mut self, now: Time, due: Time) -> Result<(), NodeError> {
        let events = self.node.links.transport.inbox().lock().take_lossless();
        for event in events {
            match event {
                LinkEvent::Up(connection, arrival) => {
                    if arrival.link_was_anothers {
                        self.stepper.forget_link(connection.neighbour);
                        self.to.gossip.forget_link(connection.neighbour);
                        self.to.prover.forget_link(connection.neighbour);
                    }
                    self.connect(connection, arrival);
                }
                LinkEvent::Shown(connection, arrival) if self.is_current(connection) => {
                    self.connect(connection, arrival)
                }
                LinkEvent::Down(connection) if self.is_current(connection) => {
                    self.disconnect(connection.neighbour)
                }
                LinkEvent::Down(_) | LinkEvent::Shown(..) => {}
                LinkEvent::Packet(connection, class, bytes) => self.receive(now, connection, class, bytes),
            }
            // Output names neighbours, not connections, so it must leave before the next event replaces one.
            self.flush(due)?;
        }
        Ok(())
    }

    /// About one packet of each neighbour, and none once a step is due. The poll that follows does the work
    /// that they cause, so that it doesn't pile up for the step.
    fn take_best_effort_input(&mut self, now: Time, due: Time, until: Time) -> Result<(), NodeError> {
        let until = self.wakeup.min(until);
        for _ in 0..self.node.links.count().max(1) {
            if self.node.host.now() >= until {
                break;
            }
            let packet = self.node.links.transport.inbox().lock().take_best_effort();
            let Some((connection, class, bytes)) = packet else { break };
            self.receive(now, connection, class, bytes);
            self.flush(due)?;
        }
        Ok(())
    }

    /// False for a connection that was banned, and whose last events are still coming.
    fn is_current(&self, connection: Connection) -> bool {
        self.node.links.connection(connection.neighbour) == Some(connection)
    }

    fn receive(&mut self, now: Time, connection: Connection, class: Class, bytes: Bytes) {
        if !self.is_current(connection) {
            return;
        }
        // The class is only the neighbour's word, and must not put best-effort work ahead of a step.
        let put_off = |true_class: Class| {
            let must_wait = class.is_lossless() && !true_class.is_lossless();
            if must_wait {
                self.node.links.transport.inbox().lock().push_best_effort(
                    connection,
                    true_class,
                    bytes.clone(),
                );
            }
            must_wait
        };
        let from = connection.neighbour;
        match Route::of(&bytes) {
            Route::Pool if put_off(Class::Bulk) => {}
            Route::Pool => self.to.gossip.offer(from, bytes),
            Route::Prover if put_off(Class::Pull) => {}
            Route::Prover => self.to.prover.offer(from, bytes),
            Route::Syncer(kind) if put_off(kind.class()) => {}
            Route::Syncer(kind) if kind.is_reply() || !self.stepper.answers_queries() => {
                self.tell_syncer(Input::Packet(from, kind, bytes))
            }
            _ => match Packet::decode(&bytes) {
                Ok(packet) if put_off(class_of(&packet)) => {}
                Ok(packet) => self.step_on(now, from, &packet),
                Err(error) => {
                    self.disconnect(from);
                    self.node.links.ban_for_malformed(from, error);
                }
            },
        }
    }

    fn step_on(&mut self, now: Time, from: Link, packet: &Packet) {
        match *packet {
            Packet::Solution(epoch, solution) => {
                return self.to.miner.iter().for_each(|miner| miner.offer(from, epoch, solution));
            }
            Packet::Tick(sent) | Packet::TimedTick(sent, _) => {
                self.node.board.clocks.lock().note_tick(from, sent, now)
            }
            Packet::Slot(slot, ref message) if shows_a_vote(message) => {
                // The voter's clock may be ahead.
                let timeline = self.node.timeline();
                let is_near = timeline.start(slot) <= now.plus_ms(timeline.era_at(now).round_ms());
                if let Some(voter) = self.node.links.validator_on(from).filter(|_| is_near) {
                    self.node.board.stats.lock().note_vote(slot, Some(voter));
                }
            }
            _ => {}
        }
        if let Packet::Slot(slot, message) = packet {
            self.to.prover.note_message(from, *slot, message);
        }
        self.stepper.receive(now, from, packet, &mut self.output);
    }

    fn connect(&mut self, connection: Connection, arrival: Arrival) {
        self.node.links.connect(connection, arrival.validator);
        self.stepper.link_up(connection.neighbour, arrival.validator);
        self.to.gossip.note_connection();
        self.to.prover.wake();
        self.tell_syncer(Input::Up(connection, arrival));
    }

    fn disconnect(&mut self, neighbour: Link) {
        self.node.links.disconnect(neighbour);
        self.stepper.link_down(neighbour);
        self.tell_syncer(Input::Down(neighbour));
    }

    /// A result that can't be kept counts as missed, and is asked for like any other.
    fn tell_syncer(&mut self, input: Input) {
        if let Err(QueueFull) = self.to.sync.tell(input) {
            self.stepper.lose_touch(self.node.host.now(), Absence::DiskTooSlow);
        }
    }

    /// Nothing leaves unless the records are on disk: a certificate, too, may hold this node's vote.
    fn flush(&mut self, due: Time) -> Result<(), NodeError> {
        let Output { records, sends, bans, events, .. } = mem::take(&mut self.output);
        self.store(&records)?;
        for outgoing in sends {
            let bytes = outgoing.packet.encode();
            let late = Duration::from_millis(self.node.host.now().ms_since(due));
            self.node.links.send(&outgoing.to, outgoing.class, &bytes, late);
        }
        for ban in bans {
            self.disconnect(ban.link);
            self.node.links.transport.ban(ban.link, format!("in slot {}, {}", ban.slot, ban.offence));
        }
        for event in events {
            match event {
                Event::ProposalDue(slot) => self.to.builder.request(slot),
                Event::Seen { slot, block } => self.to.builder.note_in_flight(slot, block),
                Event::Missed { absence, .. } => {
                    self.node.board.stats.lock().totals.late_steps +=
                        u64::from(matches!(absence, Absence::Late { .. }));
                    if self.stepper.doubts_clock() {
                        self.to.log_ahead.hold(self.node.host.now());
                    }
                    self.tell_syncer(Input::Event(event));
                }
                Event::Decided(_) => self.tell_syncer(Input::Event(event)),
                Event::Round { start, .. } => {
                    self.pass_on_timing(start);
                    self.to.prover.note_round(start);
                    self.tell_syncer(Input::Event(event));
                }
            }
        }
        Ok(())
    }

    /// Tells the transport and the syncer of a change of the round, or of the sizes.
    fn pass_on_timing(&mut self, now: Time) {
        let (budget, longest_ms) = (self.node.link_budget(now), self.stepper.longest_round_ms());
        if self.budget.replace(budget) != Some(budget) {
            self.node.links.transport.set_budget(budget);
        }
        if mem::replace(&mut self.longest_round_ms, longest_ms) != longest_ms {
            self.tell_syncer(Input::LongestRound(longest_ms));
        }
    }

    fn store(&self, records: &[Record]) -> Result<(), NodeError> {
        if records.is_empty() {
            return Ok(());
        }
        let mark = |record: &Record| match *record {
            Record::Attendance { slot } => self.to.log_ahead.mark_for(slot, self.node.host.now()),
            _ => Mark::through_slot(record.slot()),
        };
        for record in records.iter().filter(|record| !matches!(record, Record::Attendance { .. })) {
            self.node.board.first_unsigned.fetch_max(record.slot().next().0, Ordering::AcqRel);
        }
        self.signing_log.cover_mark(records.iter().map(mark).fold(Mark::default(), Mark::and))?;
        self.node.host.observe(Observation::Signed(records));
        for record in records {
            if let Record::Vote { slot, .. } = record {
                self.node.board.stats.lock().note_vote(*slot, None);
            }
        }
        Ok(())
    }
}

/// A node that gets a certificate before it has voted casts no vote, and passes that on instead.
fn shows_a_vote(message: &Message) -> bool {
    message.as_votes().is_some()
        || message.as_certificate().is_some()
        || matches!(message, Message::Endorsement(..))
}

/// The most urgent class that a packet for the steps may claim.
fn class_of(packet: &Packet) -> Class {
    match packet {
        Packet::Slot(_, message) if message.as_votes().is_some() => Class::Vote,
        Packet::Reached(..) => Class::Vote,
        Packet::Slot(_, Message::Have(..) | Message::Want(..)) => Class::Pull,
        _ => Class::Rule,
    }
}
