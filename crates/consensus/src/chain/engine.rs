//! A node's part in the slots in flight, and the results that it may act on.

use std::collections::BTreeMap;

use super::presence::Presence;
use super::{Absence, Pipeline, Setup, Ticker};
use crate::wire::Packet;
use crate::{Block, Decision, Event, Identity, Link, LinkSet, Output, Record, Slot, Time, ValidatorId};

/// A wrong clock shows only when a round ends without ticks, and a proposal is signed before its slot.
const MIN_ROUNDS_OUT: u32 = 2;

/// What a node's disk says at its start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Resume {
    /// The first slot that it has not executed.
    pub next_slot: Slot,
    /// The latest slot of any [`Record`] that it stored.
    pub signed_through: Option<Slot>,
}

/// Runs one node's slots, and reports only the results of those that it witnessed.
///
/// The caller hands over all input that has arrived, then calls [`Engine::poll`], drains the
/// [`Output`], and sleeps until [`Engine::next_wakeup`] or more input. Its events go on to a
/// [`super::Historian`].
pub struct Engine {
    setup: Setup,
    pipeline: Pipeline,
    own_validator: Option<ValidatorId>,
    /// The validator that each neighbour has shown itself to be.
    neighbours: BTreeMap<Link, ValidatorId>,
    /// Those whose ticks count.
    validator_links: LinkSet,
    presence: Presence,
    /// Whether a node that is no validator hears enough of them to witness.
    mesh: Presence,
    needs_full_mesh: bool,
    ticker: Ticker,
    tickless: LinkSet,
    /// Lateness counts from here.
    started: Time,
    clock: Time,
    /// The latest slot that this node has signed or decided in. It never does so again up to there.
    used_through: Option<Slot>,
    /// The latest time at which this node was in touch. If the clock is set back, the slots up to there
    /// may have results already. So the node neither witnesses them nor, by ticking, helps others to.
    lived_through: Time,
    in_touch_from: Time,
    /// Results wait here until this round's ticks show that the node was still in touch.
    unreported: Vec<Decision>,
    unreported_absence: Option<Absence>,
    reported_round: u64,
}

impl Engine {
    pub fn new(setup: &Setup, identity: Option<Identity>, resume: Resume, now: Time) -> Engine {
        let round_ms = setup.schedule.round_ms();
        let last_executed = resume.next_slot.0.checked_sub(1).map(Slot);
        let mut engine = Engine {
            setup: setup.clone(),
            own_validator: identity.as_ref().map(|identity| identity.validator),
            neighbours: BTreeMap::new(),
            validator_links: LinkSet::default(),
            pipeline: Pipeline::new(setup.params, setup.schedule, setup.roster.clone(), identity),
            presence: Presence::new(round_ms, setup.require_online, now),
            mesh: Presence::new(round_ms, 0, now),
            needs_full_mesh: false,
            ticker: Ticker::new(round_ms, now),
            tickless: LinkSet::default(),
            started: now,
            clock: now,
            used_through: resume.signed_through.max(last_executed),
            lived_through: last_executed.map_or(Time(0), |slot| setup.schedule.start(slot)),
            in_touch_from: Time(0),
            unreported: Vec::new(),
            unreported_absence: None,
            reported_round: now.0 / round_ms,
        };
        engine.review_validators();
        engine.start_afresh(now, Absence::Started);
        engine
    }

    /// For validators that form a full mesh. The rules then count on one hop between any two honest nodes,
    /// so a node that is no validator witnesses only while it hears every one of them.
    pub fn in_full_mesh(mut self) -> Engine {
        self.needs_full_mesh = true;
        self.review_validators();
        self
    }

    /// A new connection. The next `poll` sends it a tick, and the state of every slot in flight.
    /// `validator` is who the transport has shown the neighbour to be, if it is one.
    pub fn link_up(&mut self, link: Link, validator: Option<ValidatorId>) {
        self.neighbours.remove(&link);
        self.neighbours.extend(validator.map(|validator| (link, validator)));
        self.ticker.link_up(link);
        self.pipeline.link_up(link);
        self.review_validators();
    }

    pub fn link_down(&mut self, link: Link) {
        self.pipeline.link_down(link);
    }

    /// These links get no ticks, until a later call leaves them out.
    ///
    /// The caller names those whose `link_up` the historian has not yet polled after. Until then the
    /// disk may say that there is no link, and a tick could keep the neighbour in touch. After a crash,
    /// the node would deny that it did, and slots that the neighbour confirmed could be skipped.
    pub fn hold_ticks(&mut self, links: LinkSet) {
        self.tickless = links;
    }

    /// Must come before a link that is down goes to another peer.
    pub fn forget_link(&mut self, link: Link) {
        self.pipeline.forget_link(link);
    }

    pub fn receive(&mut self, now: Time, from: Link, packet: &Packet, out: &mut Output) {
        let now = self.read_clock(now);
        match packet {
            Packet::Tick(sent)
                if self.pipeline.links().contains(from) && self.validator_links.contains(from) =>
            {
                self.presence.receive_tick(from, *sent);
                self.mesh.receive_tick(from, *sent);
            }
            Packet::Slot(slot, message) => self.pipeline.receive(now, from, *slot, message, out),
            Packet::Tick(_) | Packet::Transactions(_) | Packet::Sync(_) | Packet::Solution(..) => {}
        }
    }

    /// Answers [`Event::ProposalDue`].
    pub fn propose(&mut self, slot: Slot, block: &Block, out: &mut Output) {
        self.pipeline.propose(slot, block, out);
        self.note_records(out);
    }

    /// Does all that is due by `now`.
    pub fn poll(&mut self, now: Time, out: &mut Output) {
        let (now, earlier_events) = (self.read_clock(now), out.events.len());
        let to_tick = if now < self.lived_through {
            LinkSet::default()
        } else {
            self.pipeline.links().without(&self.tickless)
        };
        self.ticker.poll(now, &to_tick, out);
        self.pipeline.poll(now, out);
        self.note_records(out);
        for event in out.events.split_off(earlier_events) {
            match event {
                Event::Decided(decision) => self.unreported.push(decision),
                // The node must stay in touch through these, or it could never catch up.
                Event::Missed { absence: absence @ Absence::NoCommittee, .. } => {
                    self.pipeline.abstain_until(now.plus_ms(1));
                    self.unreported_absence.get_or_insert(absence);
                }
                Event::Missed { absence, .. } => self.lose_touch(now, absence),
                other => out.events.push(other),
            }
        }
        self.report(now, out);
    }

    pub fn next_wakeup(&self) -> Time {
        self.ticker.next_wakeup().min(self.pipeline.next_wakeup())
    }

    /// How late the node may act. The other half of the round is left for the network.
    pub fn tolerance_ms(&self) -> u64 {
        self.setup.schedule.round_ms() / 2
    }

    /// The node gives up every slot in flight, and those that start within `connect_bound`. The
    /// caller uses this for what only it can see, such as output that left late.
    pub fn lose_touch(&mut self, now: Time, absence: Absence) {
        self.in_touch_from = self.in_touch_from.max(self.after_connect_bound(now));
        self.pipeline.abstain_until(self.in_touch_from);
        self.unreported.clear();
        self.unreported_absence.take_if(|earlier| earlier.keeps_touch());
        self.unreported_absence.get_or_insert(absence);
    }

    fn after_connect_bound(&self, now: Time) -> Time {
        let least_rounds = if self.setup.require_online > 0 { MIN_ROUNDS_OUT } else { 0 };
        let rounds = self.setup.connect_bound_rounds.max(least_rounds);
        now.max(self.clock).plus_ms(u64::from(rounds) * self.setup.schedule.round_ms()).plus_ms(1)
    }

    /// As after a start. Slots that a wrong clock made the node pass by can then still be witnessed.
    fn start_afresh(&mut self, now: Time, absence: Absence) {
        (self.started, self.clock, self.in_touch_from) = (now, now, Time(0));
        self.pipeline.clear();
        self.pipeline.abstain_until(self.lived_through.plus_ms(1));
        if let Some(slot) = self.used_through {
            self.pipeline.abstain_until(self.setup.schedule.start(slot).plus_ms(1));
        }
        self.lose_touch(now, absence);
    }

    /// Works out whose ticks count, and how many are needed.
    fn review_validators(&mut self) {
        let (roster, slot) =
            (&self.setup.roster, self.setup.schedule.latest_slot(self.clock).unwrap_or_default());
        let current = roster.electorate(slot);
        // A node that lags can't tell who is a validator now. It witnesses nothing, so any tick will do.
        let counts = |link: &Link| {
            current
                .as_ref()
                .is_none_or(|current| self.neighbours.get(link).is_some_and(|&id| current.weight(id) > 0))
        };
        self.validator_links = self.pipeline.links().iter().filter(counts).collect();
        let own = roster.identity(slot).map(|identity| identity.validator).or(self.own_validator);
        let known = current.or_else(|| roster.latest_electorate());
        let is_validator = own.zip(known.as_ref()).is_some_and(|(own, known)| known.weight(own) > 0);
        let others = known.map_or(usize::MAX, |known| known.len() - usize::from(is_validator));
        self.presence.required = others.min(self.setup.require_online as usize) as u32;
        self.mesh.required =
            if self.needs_full_mesh && !is_validator && !self.sits_nearby() { others as u32 } else { 0 };
    }

    /// Whether a member that is leaving or joining has a seat in a slot that it would give up now. Any one
    /// validator could otherwise take that seat from it, by withholding a tick.
    fn sits_nearby(&self) -> bool {
        let (roster, schedule) = (&self.setup.roster, self.setup.schedule);
        let ahead =
            schedule.first_slot_after(self.after_connect_bound(self.clock).plus_ms(2 * schedule.round_ms()));
        [self.pipeline.oldest(), ahead].into_iter().any(|slot| {
            let own = roster.identity(slot).map(|identity| identity.validator).or(self.own_validator);
            own.zip(roster.electorate(slot)).is_some_and(|(own, electorate)| electorate.weight(own) > 0)
        })
    }

    fn note_records(&mut self, out: &Output) {
        self.used_through = self.used_through.max(out.records.iter().map(Record::slot).max());
    }

    fn report(&mut self, now: Time, out: &mut Output) {
        if let Some(absence) = self.unreported_absence.take() {
            let before = self.pipeline.first_witnessed();
            self.unreported.retain(|decision| decision.slot >= before);
            out.events.push(Event::Missed { before, absence });
        }
        if self.presence.has_enough_ticks() && now >= self.in_touch_from {
            self.lived_through = self.lived_through.max(now);
        }
        if self.presence.has_enough_ticks() && self.mesh.has_enough_ticks() {
            self.used_through =
                self.used_through.max(self.unreported.iter().map(|decision| decision.slot).max());
            out.events.extend(self.unreported.drain(..).map(Event::Decided));
        }
        let round_ms = self.setup.schedule.round_ms();
        if std::mem::replace(&mut self.reported_round, now.0 / round_ms) != now.0 / round_ms {
            self.review_validators();
            let start = Time(self.reported_round * round_ms);
            out.events.push(Event::Round { start, is_in_touch: now >= self.in_touch_from });
        }
    }

    /// Checks that the node is still in touch. Returns `now`, with small steps back smoothed away.
    fn read_clock(&mut self, now: Time) -> Time {
        let back_ms = self.clock.ms_since(now);
        let now = if back_ms <= self.tolerance_ms() { now.max(self.clock) } else { now };
        let late_ms =
            now.ms_since(self.ticker.next_wakeup().min(self.pipeline.next_step()).max(self.started));
        let (ticks, mesh) = (self.presence.advance(now), self.mesh.advance(now));
        if back_ms > self.tolerance_ms() {
            self.start_afresh(now, Absence::ClockWentBack { ms: back_ms });
        } else if late_ms > self.tolerance_ms() {
            self.lose_touch(now, Absence::Late { ms: late_ms });
        } else if let Err(absence) = ticks {
            self.lose_touch(now, absence);
        } else if mesh.is_err() {
            self.pipeline.abstain_until(self.after_connect_bound(now));
            self.unreported.clear();
            self.unreported_absence.get_or_insert(Absence::Following);
        }
        self.clock = now;
        now
    }
}
