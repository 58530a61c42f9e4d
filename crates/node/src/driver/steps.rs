//! The step thread: input in, the rules' work out, on time. Best-effort input gets the time between steps.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bcube_consensus::chain::Absence;
use bcube_consensus::wire::{Class, Message, Packet, SyncMessage};
use bcube_consensus::{Event, Link, LinkSet, Output, Record, Time};
use bytes::Bytes;

use super::builder::Builder;
use super::gossip::Gossip;
use super::history::History;
use super::log_ahead::LogAhead;
use super::machine::Machine;
use super::mailbox::{Input, MailboxFull};
use super::miner::Miner;
use super::{Clock, Node, SigningLog};
use crate::NodeError;
use crate::net::{self, Arrival, Connection};

pub struct Steps {
    pub node: Arc<Node>,
    pub clock: Clock,
    pub machine: Machine,
    pub signing_log: Arc<SigningLog>,
    pub log_ahead: LogAhead,
    /// An attacker among `fixed` validators keeps no record.
    pub history: Option<History>,
    pub miner: Option<Miner>,
    pub builder: Builder,
    pub gossip: Gossip,
    pub output: Output,
    /// When the machine next has work.
    pub wakeup: Time,
    /// As the syncer was last told.
    pub is_dialling: bool,
}

impl Steps {
    pub fn run(mut self) -> Result<(), NodeError> {
        while !self.node.is_stopping() {
            let idle = self.pass()?;
            // The wait follows a monotonic clock. Its cap is how soon a jump of the wall clock shows.
            self.node.doorbell.wait(idle.min(self.node.round()));
        }
        Ok(())
    }

    /// Does what is due. Returns how long there is nothing more to do, unless input comes.
    pub fn pass(&mut self) -> Result<Duration, NodeError> {
        // The clock is read first, so that a step at `now` sees all that had come by `now`.
        let now = (self.clock)();
        let due = self.wakeup.min(now);
        let due_at = Instant::now().checked_sub(Duration::from_millis(now.ms_since(due)));
        let due_at = due_at.unwrap_or_else(Instant::now);

        // Read first, so that the syncer hears of it after the links that those dials made.
        let has_dialled = self.is_dialling && !self.node.net.is_dialling();
        self.take_lossless_input(now, due_at)?;
        if has_dialled {
            self.is_dialling = false;
            self.tell_syncer(Input::Dialled);
        }
        self.take_best_effort_input(now, due_at)?;
        while let Some((slot, block)) = self.builder.take_block() {
            self.machine.propose(slot, &block, &mut self.output);
        }
        // A step may confirm a slot on the strength of what the step before it sent.
        if let Some(lateness) = self.node.net.take_lateness() {
            self.node.step_lateness.observe(lateness.as_secs_f64());
            self.machine.note_lateness(now, u64::try_from(lateness.as_millis()).unwrap_or(u64::MAX));
        }
        self.machine.hold_ticks(self.history.as_ref().map(History::unstored_links).unwrap_or_default());
        for (to, bytes) in self.machine.poll(now, &mut self.output) {
            self.send(&to, Class::Rule, &bytes, due_at);
        }
        self.flush(due_at)?;
        let sent = (self.clock)();
        self.machine.note_lateness(sent, sent.ms_since(due));
        if self.wakeup <= now {
            self.node.step_lateness.observe(sent.ms_since(due) as f64 / 1000.0);
            self.node.close_ballots(sent);
        }
        self.log_ahead.keep_ahead_of(now);

        self.wakeup = self.machine.next_wakeup().max(now);
        let idle_ms = if self.node.net.has_best_effort() { 0 } else { self.wakeup.ms_since(sent) };
        Ok(Duration::from_millis(idle_ms))
    }

    /// Takes only what has come so far, which the network bounds for each neighbour.
    fn take_lossless_input(&mut self, now: Time, due_at: Instant) -> Result<(), NodeError> {
        for event in self.node.net.take_lossless() {
            match event {
                net::Event::Up(connection, arrival) => {
                    if arrival.link_was_anothers {
                        self.machine.forget_link(connection.neighbour);
                    }
                    self.connect(connection, arrival);
                }
                net::Event::Shown(connection, arrival) if self.is_current(connection) => {
                    self.connect(connection, arrival)
                }
                net::Event::Down(connection) if self.is_current(connection) => {
                    self.disconnect(connection.neighbour)
                }
                net::Event::Down(_) | net::Event::Shown(..) => {}
                net::Event::Packet(connection, class, bytes) => self.receive(now, connection, class, bytes),
            }
            // Output names neighbours, not connections, so it must leave before the next event replaces one.
            self.flush(due_at)?;
        }
        Ok(())
    }

    /// About one packet of each neighbour, and none once a step is due. The poll that follows does the work
    /// that they cause, so that it doesn't pile up for the step.
    fn take_best_effort_input(&mut self, now: Time, due_at: Instant) -> Result<(), NodeError> {
        let until = self.wakeup.min(now.plus_ms(self.node.network.schedule.round_ms() / 8));
        let neighbours = self.node.connections.lock().len();
        for _ in 0..neighbours.max(1) {
            if (self.clock)() >= until {
                break;
            }
            let Some((connection, class, bytes)) = self.node.net.take_best_effort() else { break };
            self.receive(now, connection, class, bytes);
            self.flush(due_at)?;
        }
        Ok(())
    }

    /// False for a connection that was banned, and whose last events are still coming.
    fn is_current(&self, connection: Connection) -> bool {
        self.node.connections.lock().get(&connection.neighbour) == Some(&connection)
    }

    fn receive(&mut self, now: Time, connection: Connection, class: Class, bytes: Bytes) {
        if !self.is_current(connection) {
            return;
        }
        let from = connection.neighbour;
        let packet = match Packet::decode(&bytes) {
            Ok(packet) => packet,
            Err(error) => {
                self.disconnect(from);
                return self.node.net.ban(from, format!("it sent a {error}"));
            }
        };
        // The class is only the neighbour's word, and must not put best-effort work ahead of a step.
        if let Some(true_class) = best_effort_class(&packet).filter(|_| class.is_lossless()) {
            return self.node.net.put_off(connection, true_class, bytes);
        }
        if let Packet::Slot(slot, Message::Votes(..) | Message::Certificate(..) | Message::Endorsement(..)) =
            packet
            && self.node.network.schedule.start(slot) <= now
            && let Some(voter) = self.node.neighbours.lock().get(&from).copied()
        {
            self.node.tally.lock().note_vote(slot, Some(voter));
        }
        match packet {
            Packet::Transactions(transactions) => self.gossip.offer(from, transactions),
            Packet::Sync(message) if self.is_for_syncer(&message) => {
                self.tell_syncer(Input::Message(from, message))
            }
            Packet::Solution(epoch, solution) => {
                self.miner.iter().for_each(|miner| miner.offer(from, epoch, solution))
            }
            Packet::Tick(sent) => {
                self.node.clocks.lock().note_tick(from, sent, now);
                self.machine.receive(now, from, &packet, &mut self.output)
            }
            packet => self.machine.receive(now, from, &packet, &mut self.output),
        }
    }

    /// An attacker gives its own answers.
    fn is_for_syncer(&self, message: &SyncMessage) -> bool {
        self.machine.is_honest() || matches!(message, SyncMessage::Answer(_) | SyncMessage::Blocks(_))
    }

    fn connect(&mut self, connection: Connection, arrival: Arrival) {
        let (link, validator) = (connection.neighbour, arrival.validator);
        self.node.connections.lock().insert(link, connection);
        match validator {
            Some(validator) => self.node.neighbours.lock().insert(link, validator),
            None => self.node.neighbours.lock().remove(&link),
        };
        self.machine.link_up(link, validator);
        self.tell_syncer(Input::Up(connection, arrival));
    }

    fn disconnect(&mut self, neighbour: Link) {
        self.node.connections.lock().remove(&neighbour);
        self.machine.link_down(neighbour);
        self.tell_syncer(Input::Down(neighbour));
    }

    /// A result that can't be kept counts as missed, and is asked for like any other.
    fn tell_syncer(&mut self, input: Input) {
        if let Some(Err(MailboxFull)) = self.history.as_ref().map(|history| history.tell(input)) {
            self.machine.lose_touch((self.clock)(), Absence::DiskTooSlow);
        }
    }

    fn send(&self, to: &LinkSet, class: Class, bytes: &Bytes, due_at: Instant) {
        let connections = self.node.connections.lock();
        for connection in to.iter().filter_map(|neighbour| connections.get(&neighbour)) {
            self.node.net.send_due(*connection, class, bytes.clone(), due_at);
        }
    }

    /// Nothing leaves unless the records are on disk: a certificate, too, may hold this node's vote.
    fn flush(&mut self, due_at: Instant) -> Result<(), NodeError> {
        let Output { records, sends, bans, events, .. } = mem::take(&mut self.output);
        self.signing_log.store(&records)?;
        for record in records {
            if let Record::Vote { slot, .. } = record {
                self.node.tally.lock().note_vote(slot, None);
            }
        }
        for outgoing in sends {
            self.send(&outgoing.to, outgoing.class, &outgoing.packet.encode(), due_at);
        }
        for ban in bans {
            self.disconnect(ban.link);
            self.node.net.ban(ban.link, format!("in slot {}, {}", ban.slot, ban.offence));
        }
        for event in events {
            match event {
                Event::ProposalDue(slot) => self.builder.request(slot),
                Event::Seen { slot, block } => self.builder.note_in_flight(slot, block),
                Event::Missed { absence, .. } => {
                    self.node.tally.lock().totals.late_steps +=
                        u64::from(matches!(absence, Absence::Late { .. }));
                    if self.machine.doubts_clock() {
                        self.log_ahead.hold((self.clock)());
                    }
                    self.tell_syncer(Input::Event(event));
                }
                Event::Decided(_) | Event::Round { .. } => self.tell_syncer(Input::Event(event)),
            }
        }
        Ok(())
    }
}

/// `None` for a packet that a rule may rest on.
fn best_effort_class(packet: &Packet) -> Option<Class> {
    match packet {
        Packet::Slot(_, Message::Votes(..)) => Some(Class::Vote),
        Packet::Slot(_, Message::Have(..) | Message::Want(..)) => Some(Class::Pull),
        Packet::Transactions(_) => Some(Class::Bulk),
        Packet::Sync(message) => Some(message.class()).filter(|class| !class.is_lossless()),
        Packet::Tick(_)
        | Packet::Slot(..)
        | Packet::Solution(..)
        | Packet::Stated(..)
        | Packet::Confirmed(..) => None,
    }
}
