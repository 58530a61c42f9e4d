//! The step thread: input in, the rules' work out, on time.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bcube_consensus::wire::{Class, Packet};
use bcube_consensus::{Event, Link, LinkSet, Output, Time};
use bytes::Bytes;

use super::builder::Builder;
use super::executor::Executor;
use super::gossip::Gossip;
use super::machine::Machine;
use super::{Node, SigningLog, wall_clock};
use crate::NodeError;
use crate::net::{self, Connection};

pub struct Steps {
    pub node: Arc<Node>,
    pub machine: Machine,
    pub signing_log: SigningLog,
    pub executor: Executor,
    pub builder: Builder,
    pub gossip: Gossip,
    pub output: Output,
}

impl Steps {
    pub fn run(mut self) -> Result<(), NodeError> {
        let mut wakeup = wall_clock();
        while !self.node.stopping.load(Ordering::Relaxed) {
            // The clock is read first, so that a step at `now` sees all that had come by `now`.
            let now = wall_clock();
            self.take_input(now, wakeup.max(now))?;
            for (to, bytes) in self.machine.poll(now, &mut self.output) {
                self.send(&to, Class::Rule, &bytes);
            }
            self.flush()?;
            let sent = wall_clock();
            self.machine.check_lateness(wakeup.min(now), sent);

            wakeup = self.machine.next_wakeup().max(now);
            // The wait follows a monotonic clock. Its cap is how soon a jump of the wall clock shows.
            self.node.doorbell.wait(Duration::from_millis(wakeup.ms_since(sent)).min(self.node.round()));
        }
        Ok(())
    }

    /// Takes only what has come so far, which the network bounds for each neighbour.
    fn take_input(&mut self, now: Time, due: Time) -> Result<(), NodeError> {
        let best_effort_until = due.plus_ms(self.node.network.schedule.round_ms() / 8);
        for event in self.node.net.take_events() {
            match event {
                net::Event::Up(connection) => {
                    self.node.connections.lock().insert(connection.neighbour, connection);
                    self.machine.link_up(connection.neighbour);
                }
                net::Event::Down(connection) if self.is_current(connection) => {
                    self.disconnect(connection.neighbour)
                }
                net::Event::Packet(connection, class, bytes)
                    if self.is_current(connection)
                        && (class.is_lossless() || wall_clock() < best_effort_until) =>
                {
                    self.receive(now, connection.neighbour, &bytes);
                }
                net::Event::Down(_) | net::Event::Packet(..) => {}
            }
            // Output names neighbours, not connections, so it must leave before the next event replaces one.
            self.flush()?;
        }
        while let Some((slot, block)) = self.builder.take_block() {
            self.machine.propose(slot, &block, &mut self.output);
        }
        Ok(())
    }

    /// False for a connection that was banned, and whose last events are still coming.
    fn is_current(&self, connection: Connection) -> bool {
        self.node.connections.lock().get(&connection.neighbour) == Some(&connection)
    }

    fn receive(&mut self, now: Time, from: Link, bytes: &[u8]) {
        match Packet::decode(bytes) {
            Ok(Packet::Transactions(transactions)) => self.gossip.offer(from, transactions),
            Ok(packet) => self.machine.receive(now, from, &packet, &mut self.output),
            Err(error) => {
                self.disconnect(from);
                self.node.net.ban(from, format!("it sent a {error}"));
            }
        }
    }

    fn disconnect(&mut self, neighbour: Link) {
        self.node.connections.lock().remove(&neighbour);
        self.machine.link_down(neighbour);
    }

    fn send(&self, to: &LinkSet, class: Class, bytes: &Bytes) {
        let connections = self.node.connections.lock();
        for connection in to.iter().filter_map(|neighbour| connections.get(&neighbour)) {
            self.node.net.send(*connection, class, bytes.clone());
        }
    }

    /// Nothing leaves unless the records are on disk.
    fn flush(&mut self) -> Result<(), NodeError> {
        let Output { records, sends, bans, events, .. } = mem::take(&mut self.output);
        self.signing_log.store(&records)?;
        for outgoing in sends {
            self.send(&outgoing.to, outgoing.class, &outgoing.packet.encode());
        }
        for ban in bans {
            self.node.connections.lock().remove(&ban.link);
            self.node.net.ban(ban.link, format!("in slot {}, {}", ban.slot, ban.offence));
        }
        for event in events {
            match event {
                Event::ProposalDue(slot) => self.builder.request(slot),
                Event::Seen { slot, block } => self.builder.note_in_flight(slot, block),
                Event::Decided(decision) => self.executor.execute(decision),
                Event::Stuck { slot, absence } => {
                    self.node.freeze(slot, &format!("it was not witnessed, because {absence}"));
                }
            }
        }
        Ok(())
    }
}
