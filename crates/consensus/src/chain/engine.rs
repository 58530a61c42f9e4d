//! A node's whole consensus: its slots in flight, and the results that it may act on.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::presence::Presence;
use super::{Absence, Network, Pipeline, Schedule, Ticker};
use crate::wire::Packet;
use crate::{Block, Decision, Event, Identity, Link, Output, Slot, Time};

/// What a node's disk says at its start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Resume {
    /// The first slot that it has not executed.
    pub next_slot: Slot,
    /// The latest slot of any [`crate::Record`] that it stored.
    pub signed_through: Option<Slot>,
}

enum Progress {
    /// Results wait here until all earlier ones have been reported.
    Following {
        next: Slot,
        waiting: BTreeMap<Slot, Result<Decision, Absence>>,
    },
    Stuck,
}

/// Drives one validator of a full mesh, in which link `i` leads to validator `i`.
///
/// The caller hands over all input that has arrived, then calls [`Engine::poll`], drains the
/// [`Output`], and sleeps until [`Engine::next_wakeup`] or more input.
pub struct Engine {
    schedule: Schedule,
    connect_bound_ms: u64,
    pipeline: Pipeline,
    presence: Presence,
    ticker: Ticker,
    progress: Progress,
    started: Time,
    clock: Time,
    last_absence: Absence,
    /// The pipeline's events, before they are put in order.
    events: Vec<Event>,
}

impl Engine {
    pub fn new(network: &Network, identity: Option<Identity>, resume: Resume, now: Time) -> Engine {
        let (schedule, round_ms) = (network.schedule, network.schedule.round_ms());
        let others = (network.keys.len() as u32).saturating_sub(identity.is_some().into());
        let mut engine = Engine {
            schedule,
            connect_bound_ms: u64::from(network.connect_bound_rounds) * round_ms,
            pipeline: Pipeline::new(network.params, schedule, Arc::new(network.roster()), identity),
            presence: Presence::new(round_ms, network.require_online.min(others), now),
            ticker: Ticker::new(round_ms, now),
            progress: Progress::Following { next: resume.next_slot, waiting: BTreeMap::new() },
            started: now,
            clock: now,
            last_absence: Absence::Started,
            events: Vec::new(),
        };
        engine.lose_touch(now, Absence::Started);
        // The clock may have been set back since then.
        if let Some(slot) = resume.signed_through.max(resume.next_slot.0.checked_sub(1).map(Slot)) {
            engine.pipeline.abstain_until(schedule.start(slot).plus_ms(1));
        }
        engine
    }

    /// A new connection. The next `poll` sends it a tick, and the state of every slot in flight.
    pub fn link_up(&mut self, link: Link) {
        self.ticker.link_up(link);
        self.pipeline.link_up(link);
    }

    pub fn link_down(&mut self, link: Link) {
        self.pipeline.link_down(link);
    }

    pub fn receive(&mut self, now: Time, from: Link, packet: &Packet, out: &mut Output) {
        let now = self.read_clock(now);
        match packet {
            Packet::Tick(sent) if self.pipeline.links().contains(from) => {
                self.presence.receive_tick(from, *sent)
            }
            Packet::Slot(slot, message) => {
                self.with_ordered_events(out, |pipeline, out| {
                    pipeline.receive(now, from, *slot, message, out)
                });
            }
            Packet::Tick(_) | Packet::Transactions(_) => {}
        }
    }

    /// Answers [`Event::ProposalDue`].
    pub fn propose(&mut self, slot: Slot, block: &Block, out: &mut Output) {
        self.pipeline.propose(slot, block, out);
    }

    /// Does all that is due by `now`.
    pub fn poll(&mut self, now: Time, out: &mut Output) {
        let now = self.read_clock(now);
        self.ticker.poll(now, self.pipeline.links(), out);
        self.with_ordered_events(out, |pipeline, out| pipeline.poll(now, out));
    }

    pub fn next_wakeup(&self) -> Time {
        self.ticker.next_wakeup().min(self.pipeline.next_wakeup())
    }

    /// How late the node may act. The other half of the round is left for the network.
    pub fn tolerance_ms(&self) -> u64 {
        self.schedule.round_ms() / 2
    }

    /// The node gives up every slot in flight, and those that start within `connect_bound`. The
    /// caller uses this for what only it can see, such as output that left late.
    pub fn lose_touch(&mut self, now: Time, absence: Absence) {
        self.pipeline.abstain_until(now.max(self.clock).plus_ms(self.connect_bound_ms));
        self.last_absence = absence;
    }

    /// Checks that the node is still in touch. Returns `now`, with small steps back smoothed away.
    fn read_clock(&mut self, now: Time) -> Time {
        let back_ms = self.clock.ms_since(now);
        let now = if back_ms <= self.tolerance_ms() { now.max(self.clock) } else { now };
        let late_ms =
            now.ms_since(self.ticker.next_wakeup().min(self.pipeline.next_step()).max(self.started));
        let ticks = self.presence.advance(now);
        if back_ms > self.tolerance_ms() {
            self.lose_touch(now, Absence::ClockWentBack { ms: back_ms });
        } else if late_ms > self.tolerance_ms() {
            self.lose_touch(now, Absence::Late { ms: late_ms });
        } else if let Err(absence) = ticks {
            self.lose_touch(now, absence);
        }
        self.clock = now;
        now
    }

    /// Runs `work`, and holds back each result until all earlier ones are known.
    fn with_ordered_events(&mut self, out: &mut Output, work: impl FnOnce(&mut Pipeline, &mut Output)) {
        std::mem::swap(&mut self.events, &mut out.events);
        work(&mut self.pipeline, out);
        std::mem::swap(&mut self.events, &mut out.events);
        for event in self.events.drain(..) {
            match (event, &mut self.progress) {
                (Event::Decided(decision), Progress::Following { waiting, .. }) => {
                    waiting.insert(decision.slot, Ok(decision));
                }
                (Event::Stuck { slot, absence }, Progress::Following { waiting, .. }) => {
                    waiting.insert(slot, Err(absence));
                }
                (Event::Decided(_) | Event::Stuck { .. }, Progress::Stuck) => {}
                (other, _) => out.events.push(other),
            }
        }
        let Progress::Following { next, waiting } = &mut self.progress else { return };
        let absence = loop {
            match waiting.remove(next) {
                Some(Ok(decision)) => out.events.push(Event::Decided(decision)),
                Some(Err(absence)) => break absence,
                None if self.pipeline.witnesses(*next) => return,
                None => break self.last_absence,
            }
            *next = next.next();
        };
        out.events.push(Event::Stuck { slot: *next, absence });
        self.progress = Progress::Stuck;
    }
}
