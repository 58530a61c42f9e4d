//! A node's part in the slots in flight, and the results that it may act on.

mod eras;
mod ticks;

use std::collections::BTreeMap;
use std::sync::Arc;

use super::confirmer::Confirmer;
use super::presence::Presence;
use super::{Absence, EngineConfig, Pipeline, Ticker, Timeline, ValidatorSet};
use crate::crypto::bls;
use crate::wire::Packet;
use crate::{
    Block, Decision, Event, Identity, Link, LinkSet, Outcome, Output, Record, Slot, Time, ValidatorId,
};

/// A wrong clock shows only when a round ends without ticks, and a proposal is signed before its slot.
const MIN_ROUNDS_OUT: u32 = 2;
/// For so long after its last tick here, a neighbour that comes back may never have been out of touch. It covers
/// that tick's round, the next, the clocks' error, and how old the engine's reading of the clock may be.
const RETURN_ROUNDS: u64 = 4;

/// What a node's disk says at its start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Resume {
    /// The first slot that it has not executed.
    pub next_slot: Slot,
    /// The latest slot of any [`Record`] that it stored.
    pub signed_through: Option<Slot>,
}

/// Runs one node's slots. It signs whatever it hears, and reports only the results that it reached while in
/// touch and that enough validators have reached too.
///
/// The caller hands over all input that has arrived, then calls [`Engine::poll`], drains the
/// [`Output`], and sleeps until [`Engine::next_wakeup`] or more input. Its events go on to a
/// [`super::Syncer`].
pub struct Engine {
    /// With the values of the era in force.
    config: EngineConfig,
    timeline: Timeline,
    pipeline: Pipeline,
    own_validator: Option<ValidatorId>,
    /// The validator that each neighbour has shown itself to be.
    neighbours: BTreeMap<Link, ValidatorId>,
    /// Those whose ticks count, and those of them that are validators now.
    validator_links: LinkSet,
    mesh_links: LinkSet,
    presence: Presence,
    /// Whether a node that is no validator hears enough of them to witness.
    mesh: Presence,
    needs_full_mesh: bool,
    /// In slots that start before this, it may have been a member, and so not have needed to hear them all.
    mesh_checked_from: Time,
    ticker: Ticker,
    tickless: LinkSet,
    /// Lateness counts from here.
    started: Time,
    clock: Time,
    /// The latest slot that was signed in or executed. The node never runs one up to there again.
    used_through: Option<Slot>,
    /// The same for the slots that it was in touch for. It is a time, as a node that lags only guesses their numbers.
    attended_until: Time,
    /// The rounds that end before this are not checked: the others may have ticked by the last era.
    ticks_checked_from: Time,
    /// The latest time at which this node was in touch. If the clock is set back, the slots up to there
    /// may have results already. So the node neither witnesses them nor, by ticking, helps others to.
    lived_through: Time,
    in_touch_from: Time,
    /// Until the node has been in touch, it signs nothing: a wrong clock would make it sign in slots to come.
    doubts_clock: bool,
    confirmer: Confirmer,
    /// A neighbour whose link has closed may return, and depend on the slots that start before this.
    drops_from: Time,
    /// The slot before this one will have no result. That is reported once no earlier one can have either.
    lapse: Option<(Slot, Absence)>,
    unreported_absence: Option<Absence>,
    reported_round: u64,
}

impl Engine {
    /// Starts out of touch, and never signs in a slot that `resume` covers. `identity` is `None` for a follower.
    pub fn new(config: &EngineConfig, identity: Option<Identity>, resume: Resume, now: Time) -> Engine {
        let timeline = config.timeline();
        let config = &config.during(timeline.era_at(now));
        let round_ms = config.schedule.round_ms();
        let last_executed = resume.next_slot.0.checked_sub(1).map(Slot);
        let mut engine = Engine {
            config: config.clone(),
            own_validator: identity.as_ref().map(|identity| identity.validator),
            neighbours: BTreeMap::new(),
            validator_links: LinkSet::default(),
            mesh_links: LinkSet::default(),
            pipeline: Pipeline::new(config.params, config.schedule, config.roster.clone(), identity)
                .reporting_at_once(),
            presence: Presence::new(round_ms, config.require_online, now),
            mesh: Presence::new(round_ms, 0, now),
            needs_full_mesh: false,
            mesh_checked_from: Time(0),
            ticker: Ticker::following(&timeline, now),
            tickless: LinkSet::default(),
            started: now,
            clock: now,
            used_through: resume.signed_through.max(last_executed),
            attended_until: Time(0),
            ticks_checked_from: Time(0),
            lived_through: last_executed.map_or(Time(0), |slot| timeline.start(slot)),
            in_touch_from: Time(0),
            doubts_clock: true,
            confirmer: Confirmer::new(config.clone()),
            // A restart has closed every link.
            drops_from: now.plus_ms(RETURN_ROUNDS * round_ms),
            lapse: None,
            unreported_absence: None,
            reported_round: now.0 / round_ms,
            timeline,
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
        // A start lasts at least a round here.
        self.lose_touch(self.clock, Absence::Started);
        self
    }

    /// The node also sits out the slots that start before `time`, whatever their numbers turn out to be. A caller
    /// stores a time in place of a [`Record::Attendance`] whose slot has no known committee.
    pub fn having_attended_until(mut self, time: Time) -> Engine {
        self.attended_until = time;
        self.start_afresh(self.clock, Absence::Started);
        self
    }

    /// After a clean stop, the node knows that it has signed nothing from slot `first` on. In a full mesh it then casts
    /// late votes (V3) in those of them that it sits out. Call this last.
    pub fn having_signed_nothing_from(mut self, first: Slot) -> Engine {
        if self.needs_full_mesh {
            self.pipeline.vote_late_from(first);
        }
        self
    }

    /// A new connection. The next `poll` sends it a tick, and the state of every slot in flight.
    /// `validator` is who the transport has shown the neighbour to be, if it is one.
    pub fn link_up(&mut self, link: Link, validator: Option<ValidatorId>) {
        self.neighbours.remove(&link);
        self.neighbours.extend(validator.map(|validator| (link, validator)));
        self.ticker.link_up(link);
        self.pipeline.link_up(link);
        self.confirmer.link_up(link);
        self.review_validators();
    }

    /// Nothing more is sent on the link, but what came on it still counts. See [`Self::forget_link`].
    pub fn link_down(&mut self, link: Link) {
        self.pipeline.link_down(link);
        self.drops_from = self.after_return();
    }

    /// These links get no ticks and no statements, until a later call leaves them out.
    ///
    /// The caller names those whose `link_up` the syncer has not yet polled after. Until then the
    /// disk may say that there is no link, and the neighbour could confirm on this node's word. After a crash,
    /// the node would deny that it could, and those slots could be skipped.
    pub fn hold_ticks(&mut self, links: LinkSet) {
        if std::mem::replace(&mut self.tickless, links) != self.tickless {
            self.confirmer.review();
        }
    }

    /// Must come before a link that is down goes to another peer.
    pub fn forget_link(&mut self, link: Link) {
        self.pipeline.forget_link(link);
        self.drops_from = self.after_return();
    }

    /// Takes a tick, a slot's message or a statement. Other packets are not the engine's, and are ignored.
    pub fn receive(&mut self, now: Time, from: Link, packet: &Packet, out: &mut Output) {
        let now = self.read_clock(now);
        if let &Packet::Stated(slot, choice) | &Packet::Reached(slot, choice) = packet
            && self.needs_full_mesh
            && self.pipeline.links().contains(from)
        {
            self.confirmer.note_reached(from, slot, choice, self.pipeline.is_current(slot, now));
        }
        match packet {
            &Packet::Tick(sent) => self.receive_tick(from, sent, None, now),
            &Packet::TimedTick(sent, round_ms) => self.receive_tick(from, sent, Some(round_ms), now),
            Packet::Slot(slot, message) => self.pipeline.receive(now, from, *slot, message, out),
            Packet::Stated(..) | Packet::Confirmed(..) => {
                if let Some(&sender) =
                    self.neighbours.get(&from).filter(|_| self.pipeline.links().contains(from))
                {
                    self.confirmer.receive(sender, packet, |slot| self.pipeline.is_current(slot, now));
                }
            }
            Packet::Reached(..)
            | Packet::Transactions(_)
            | Packet::Sync(_)
            | Packet::Solution(..)
            | Packet::Finality(_) => {}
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
        self.follow_timeline(now);
        self.check_ticks(now);
        let to_tick = if now < self.lived_through {
            LinkSet::default()
        } else {
            self.pipeline.links().without(&self.tickless)
        };
        self.ticker.poll(now, &to_tick, out);
        self.pipeline.poll(now, out);
        self.note_records(out);
        // An earlier result may be waiting for an endorsement that never left.
        if let Some(slot) =
            self.pipeline.take_slot_without_signature().filter(|&it| it >= self.confirmer.first_open())
        {
            self.give_up_before(slot.next(), Absence::NoCommittee);
        }
        for event in out.events.split_off(earlier_events) {
            match event {
                Event::Decided(decision) => self.await_statements(decision),
                Event::Missed { before, absence } => self.note_lapse(before, absence),
                other => out.events.push(other),
            }
        }
        self.report(now, out);
    }

    /// When `poll` must next run, unless input comes first.
    pub fn next_wakeup(&self) -> Time {
        self.ticker
            .next_wakeup()
            .min(self.pipeline.next_wakeup())
            .min(self.confirmer.next_wakeup().max(self.clock))
    }

    /// Whether the node signs nothing until it has been in touch, as after a start, a pause or a clock jump.
    pub fn doubts_clock(&self) -> bool {
        self.doubts_clock
    }

    /// How late the node may act. The other half of the round is left for the network.
    pub fn tolerance_ms(&self) -> u64 {
        self.config.schedule.round_ms() / 2
    }

    /// The node gives up its results for every slot in flight, and for those that start within `connect_bound`.
    /// The caller uses this for what only it can see, such as output that left late.
    pub fn lose_touch(&mut self, now: Time, absence: Absence) {
        self.in_touch_from = self.in_touch_from.max(self.after_connect_bound(now));
        self.doubts_clock |= absence.casts_doubt_on_clock();
        if self.doubts_clock {
            self.pipeline.abstain_until(self.in_touch_from);
        }
        self.stay_out(absence);
    }

    fn stay_out(&mut self, absence: Absence) {
        self.pipeline.lose_touch_until(self.in_touch_from);
        let before = self.config.schedule.first_slot_from(self.in_touch_from);
        self.give_up_before(before.max(self.pipeline.first_witnessed()), absence);
    }

    fn give_up_before(&mut self, slot: Slot, absence: Absence) {
        self.confirmer.give_up_before(slot);
        // The first cause is reported, unless it would hide a loss of touch.
        self.unreported_absence.take_if(|earlier| earlier.keeps_touch() && !absence.keeps_touch());
        self.unreported_absence.get_or_insert(absence);
    }

    fn note_lapse(&mut self, before: Slot, absence: Absence) {
        self.lapse = self.lapse.filter(|(later, _)| *later > before).or(Some((before, absence)));
    }

    fn await_statements(&mut self, mut decision: Decision) {
        let slot = decision.slot;
        if let Outcome::Block(block) = &mut decision.outcome
            && self.config.roster.timeline().is_some_and(|timeline| timeline.has_void_blocks_at(slot))
        {
            block.void_if_marked();
        }
        // A `CommitteeProvider` need not list the validators. The seats' holders then stand for them.
        let holders = || {
            let seats = self.config.roster.committee(slot)?.seats().to_vec();
            Some(Arc::new(ValidatorSet::of_members(seats, u32::MAX, Arc::new(bls::Keys(Vec::new())))))
        };
        match self.config.roster.electorate(slot).or_else(holders) {
            Some(validator_set) => {
                let heard_mesh = self.config.schedule.start(slot) >= self.mesh_checked_from;
                self.confirmer.add_result(decision, self.own_at(slot), validator_set, heard_mesh)
            }
            None => self.note_lapse(slot.next(), Absence::NoCommittee),
        }
    }

    fn own_at(&self, slot: Slot) -> Option<ValidatorId> {
        self.config.roster.identity(slot).map(|identity| identity.validator).or(self.own_validator)
    }

    fn after_connect_bound(&self, now: Time) -> Time {
        // In a full mesh, a node that has only just linked must not witness a slot that the others have dropped.
        let least_rounds =
            if self.config.require_online > 0 { MIN_ROUNDS_OUT } else { self.needs_full_mesh.into() };
        let rounds = self.config.connect_bound_rounds.max(least_rounds);
        now.max(self.clock).plus_ms(u64::from(rounds) * self.config.schedule.round_ms()).plus_ms(1)
    }

    /// As after a start. Slots that a wrong clock made the node pass by can then still be witnessed.
    fn start_afresh(&mut self, now: Time, absence: Absence) {
        (self.started, self.clock, self.in_touch_from, self.ticks_checked_from) =
            (now, now, Time(0), Time(0));
        self.forget_slots();
        self.lose_touch(now, absence);
    }

    /// Drops all slots in flight, and sits out those that it may have had a part in.
    fn forget_slots(&mut self) {
        self.pipeline.restart(self.config.params, self.config.schedule);
        self.confirmer = Confirmer::new(self.config.clone());
        self.drops_from = self.drops_from.min(self.after_return());
        self.lapse = None;
        self.pipeline.abstain_until(self.lived_through.plus_ms(1).max(self.attended_until));
        if let Some(slot) = self.used_through {
            self.pipeline.abstain_until(self.config.schedule.start(slot).plus_ms(1));
        }
    }

    fn note_records(&mut self, out: &Output) {
        let signed = out.records.iter().filter(|record| !matches!(record, Record::Attendance { .. }));
        self.used_through = self.used_through.max(signed.map(Record::slot).max());
    }

    fn report(&mut self, now: Time, out: &mut Output) {
        if now >= self.in_touch_from {
            self.attend(now, out);
        }
        if now >= self.confirmer.next_wakeup() {
            let listeners = self.pipeline.links().without(&self.tickless);
            let lapsed = self.confirmer.poll(now, &listeners, &self.neighbours, self.needs_full_mesh, out);
            if let Some((slot, absence)) = lapsed {
                self.note_lapse(slot.next(), absence);
            }
            self.drop_finished_slots();
        }
        let first_open = || self.pipeline.oldest().min(self.confirmer.first_awaited().unwrap_or(Slot::NEVER));
        if let Some((before, absence)) = self.lapse.take_if(|(before, _)| *before <= first_open()) {
            self.give_up_before(before, absence);
        }
        if let Some(absence) = self.unreported_absence.take() {
            out.events.push(Event::Missed { before: self.confirmer.first_open(), absence });
        }
        let round_ms = self.config.schedule.round_ms();
        if std::mem::replace(&mut self.reported_round, now.0 / round_ms) != now.0 / round_ms {
            self.review_validators();
            self.confirmer.forget_before(self.pipeline.oldest());
            let start = Time(self.reported_round * round_ms);
            out.events.push(Event::Round { start, is_in_touch: now >= self.in_touch_from });
        }
    }

    /// In a full mesh, nobody depends on a slot whose result everyone has.
    fn drop_finished_slots(&mut self) {
        if self.needs_full_mesh {
            let first = self.config.schedule.first_slot_from(self.drops_from).max(self.pipeline.oldest());
            for slot in self.confirmer.take_finished(first, self.pipeline.links(), &self.neighbours) {
                self.pipeline.drop_slot(slot);
            }
        }
    }

    fn after_return(&self) -> Time {
        self.clock.plus_ms(RETURN_ROUNDS * self.config.schedule.round_ms())
    }

    /// The others' ticks have shown that the slots up to now have begun, whatever the clock reads later.
    fn attend(&mut self, now: Time, out: &mut Output) {
        self.doubts_clock = false;
        if self.presence.has_enough_ticks() {
            self.lived_through = self.lived_through.max(now);
        }
        let Some(slot) = self.config.schedule.latest_slot(now) else { return };
        let start = self.timeline.start(slot);
        if Some(slot) > self.used_through && start >= self.attended_until {
            out.records.push(Record::Attendance { slot });
            self.attended_until = start.plus_ms(1);
        }
    }

    /// Checks that the node is still on time. Returns `now`, with small steps back smoothed away.
    fn read_clock(&mut self, now: Time) -> Time {
        let back_ms = self.clock.ms_since(now);
        let now = if back_ms <= self.tolerance_ms() { now.max(self.clock) } else { now };
        let late_ms =
            now.ms_since(self.ticker.next_wakeup().min(self.pipeline.next_step()).max(self.started));
        self.presence.advance(now);
        self.mesh.advance(now);
        if back_ms > self.tolerance_ms() {
            self.start_afresh(now, Absence::ClockWentBack { ms: back_ms });
        } else if late_ms > self.tolerance_ms() {
            self.lose_touch(now, Absence::Late { ms: late_ms });
        }
        self.clock = now;
        now
    }
}
