//! Virtual time, and the connections between the nodes.

use std::collections::BTreeMap;

use bcube_consensus::Time;
use bcube_consensus::wire::Class;
use bytes::Bytes;
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::layout::pair;
use super::plan::Plan;

/// How long TCP on Linux waits, at the least, before it first sends a packet again.
const RESEND_MS: u64 = 200;
/// After so many losses of one packet, the waits have passed three minutes.
const MOST_RESENDS: u32 = 10;

/// What reaches a node over one connection.
pub(super) struct Input {
    pub from: u16,
    pub connection: u64,
    pub content: Content,
}

pub(super) enum Content {
    Up,
    Down,
    Packet(Class, Bytes),
    /// Each dial of the start has succeeded or failed. It comes on no connection.
    Dialled,
}

pub(super) enum Due {
    Input(u16, Input),
    Dial(u16, u16),
    /// Of true time, counted from the first start.
    Round(u64),
}

struct Connection {
    id: u64,
    /// Replacing a connection at once doesn't change this.
    since: Time,
    /// For each direction, so that packets keep their order.
    last_arrivals: [Time; 2],
}

pub(super) struct Wires {
    /// Never jumps, unlike the nodes' clocks.
    pub now: Time,
    pub rng: ChaCha8Rng,
    loss_percent: u32,
    resend_millionths: u32,
    jitter_ms: u64,
    pub cut_off: Vec<u16>,
    /// No cut touches these.
    bridges: Vec<u16>,
    /// By sender and receiver: what is added to the delay, and until when nothing arrives.
    pub delays_ms: BTreeMap<(u16, u16), u64>,
    pub holds: BTreeMap<(u16, u16), Time>,
    pub trace_hash: u64,
    max_delay_ms: u64,
    connections: BTreeMap<(u16, u16), Connection>,
    agenda: BTreeMap<(Time, u64), Due>,
    next_id: u64,
}

impl Wires {
    pub(super) fn new(plan: &Plan, now: Time, rng: ChaCha8Rng) -> Wires {
        let (cut_off, delays_ms, holds, trace_hash, connections, agenda, next_id) = Default::default();
        let &Plan { loss_percent, resend_millionths, jitter_ms, max_delay_ms, .. } = plan;
        Wires {
            now,
            rng,
            loss_percent,
            resend_millionths,
            jitter_ms,
            cut_off,
            bridges: plan.attackers.keys().copied().filter(|_| plan.attackers_cross_cuts).collect(),
            delays_ms,
            holds,
            trace_hash,
            max_delay_ms,
            connections,
            agenda,
            next_id,
        }
    }

    /// A time up to `most_ms` from now. The extremes are where faults hide, so they come often.
    pub(super) fn within(&mut self, most_ms: u64) -> Time {
        let any_ms = self.rng.random_range(0..=most_ms);
        self.now.plus_ms([0, most_ms, any_ms, any_ms][self.rng.random_range(0..4)])
    }

    pub(super) fn schedule(&mut self, at: Time, due: Due) {
        self.next_id += 1;
        self.agenda.insert((at, self.next_id), due);
    }

    pub(super) fn next_time(&self) -> Time {
        self.agenda.first_key_value().map_or(Time::NEVER, |(&(at, _), _)| at)
    }

    pub(super) fn take_due(&mut self) -> Option<Due> {
        Some(self.agenda.first_entry().filter(|entry| entry.key().0 <= self.now)?.remove())
    }

    /// Ends all delays and losses. Returns when the last packet that they have touched arrives.
    pub(super) fn end_delays(&mut self) -> Time {
        (self.loss_percent, self.resend_millionths, self.jitter_ms) = (0, 0, 0);
        self.delays_ms.clear();
        let last_arrivals = self.connections.values().flat_map(|connection| connection.last_arrivals);
        last_arrivals.chain(self.holds.values().copied()).fold(self.now, Time::max)
    }

    pub(super) fn are_apart(&self, left: u16, right: u16) -> bool {
        self.cut_off.contains(&left) != self.cut_off.contains(&right)
            && !self.bridges.iter().any(|it| [left, right].contains(it))
    }

    pub(super) fn linked_since(&self, left: u16, right: u16) -> Option<Time> {
        self.connections.get(&pair(left, right)).map(|connection| connection.since)
    }

    /// Replaces any connection that the two have.
    pub(super) fn connect(&mut self, left: u16, right: u16) {
        let (id, since) = (self.next_id, self.linked_since(left, right).unwrap_or(self.now));
        self.connections.insert(pair(left, right), Connection { id, since, last_arrivals: [self.now; 2] });
        for (from, to) in [(left, right), (right, left)] {
            self.schedule(self.now, Due::Input(to, Input { from, connection: id, content: Content::Up }));
        }
    }

    /// Each end learns of it after what was under way, or up to `unnoticed_ms` from now.
    pub(super) fn close(&mut self, left: u16, right: u16, unnoticed_ms: u64) {
        let Some(Connection { id, last_arrivals, .. }) = self.connections.remove(&pair(left, right)) else {
            return;
        };
        for (from, to) in [(left, right), (right, left)] {
            let at = self.within(unnoticed_ms).max(last_arrivals[usize::from(from < to)]);
            self.schedule(at, Due::Input(to, Input { from, connection: id, content: Content::Down }));
        }
    }

    pub(super) fn send(&mut self, from: u16, to: u16, id: u64, class: Class, bytes: Bytes) {
        let is_resent = |_: &u32| {
            self.resend_millionths > 0 && self.rng.random_range(0..1_000_000) < self.resend_millionths
        };
        let resend_ms: u64 =
            (0..MOST_RESENDS).take_while(is_resent).map(|earlier| RESEND_MS << earlier).sum();
        let earliest = self.within(self.max_delay_ms).plus_ms(*self.delays_ms.get(&(from, to)).unwrap_or(&0));
        let jitter_ms = if self.jitter_ms > 0 { self.rng.random_range(0..=self.jitter_ms) } else { 0 };
        let earliest =
            earliest.plus_ms(resend_ms + jitter_ms).max(*self.holds.get(&(from, to)).unwrap_or(&Time(0)));
        let is_lost = !class.is_lossless() && self.rng.random_range(0..100) < self.loss_percent;
        let connection = self.connections.get_mut(&pair(from, to)).filter(|open| open.id == id && !is_lost);
        let Some(last_arrival) = connection.map(|open| &mut open.last_arrivals[usize::from(from < to)])
        else {
            return;
        };
        let at = earliest.max(*last_arrival);
        *last_arrival = at;
        for part in [at.0, from.into(), to.into(), bytes.len() as u64] {
            self.trace_hash = (self.trace_hash ^ part).wrapping_mul(0x100_0000_01b3);
        }
        self.schedule(
            at,
            Due::Input(to, Input { from, connection: id, content: Content::Packet(class, bytes) }),
        );
    }
}
