//! The slots in flight, each stepping on time.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::sync::Arc;

use super::{Absence, CommitteeProvider, Schedule, Timeline};
use crate::broadcast::Broadcast;
use crate::wire::Message;
use crate::{Block, Event, Identity, Link, LinkSet, Output, Params, Slot, Step, Time};

/// A neighbour's clock may be a round ahead. Messages that come this early wait for their slot.
const EARLY_ROUNDS: u64 = 2;

/// What a neighbour's first two steps can bring, with the copies that it sends ahead. Pull has as much room of its own.
const EARLY_MESSAGES_PER_LINK: usize = 12;

/// Runs every slot of one node. It reports results as they come, not in slot order.
pub struct Pipeline {
    params: Params,
    schedule: Schedule,
    committees: Arc<dyn CommitteeProvider>,
    identity: Option<Identity>,
    links: LinkSet,
    /// The slots from `oldest` on that have been opened. `None` has ended, or is in `waiting`.
    slots: VecDeque<Option<Box<Broadcast>>>,
    oldest: Slot,
    /// Slots that have yet to start and whose committee is not known, with what has come for them.
    waiting: BTreeMap<Slot, Vec<(Link, Message)>>,
    /// The first slot whose proposer has not been asked for its block, and when it starts.
    upcoming: (Slot, Time),
    new_links: LinkSet,
    /// Slots with input that need not wait for a step.
    with_news: Vec<Slot>,
    /// Each running slot's next step.
    agenda: BinaryHeap<Reverse<(Time, Slot, Step)>>,
    /// Slots that start before this are only relayed.
    witness_from: Time,
    /// In slots that start before this, the node casts no vote for a skip.
    in_touch_from: Time,
    reports_at_once: bool,
    /// The node has signed nothing in this slot or any later one, but for those that it has opened since.
    first_unsigned: Slot,
    /// The latest slot in which the signer has failed, until the engine has asked.
    without_signature: Option<Slot>,
}

impl Pipeline {
    /// Starts with no links, and witnesses every slot. Without an identity, here or from the provider, it signs
    /// nothing.
    pub fn new(
        params: Params,
        schedule: Schedule,
        committees: Arc<dyn CommitteeProvider>,
        identity: Option<Identity>,
    ) -> Pipeline {
        let (links, slots, agenda) = Default::default();
        let oldest = schedule.slots().start;
        let (upcoming, witness_from) = ((oldest, schedule.start(oldest)), Time(0));
        Pipeline {
            params,
            schedule,
            committees,
            identity,
            links,
            slots,
            oldest,
            waiting: BTreeMap::new(),
            upcoming,
            new_links: LinkSet::default(),
            with_news: Vec::new(),
            agenda,
            witness_from,
            in_touch_from: Time(0),
            reports_at_once: false,
            first_unsigned: Slot::NEVER,
            without_signature: None,
        }
    }

    /// Reports a certificate as soon as it is accepted. The result is then safe to act on only once an honest node has
    /// it too, or a step later, when its endorsement has left.
    pub fn reporting_at_once(self) -> Pipeline {
        Pipeline { reports_at_once: true, ..self }
    }

    /// Allows late votes in the slots from `first` on, until the pipeline forgets its slots.
    pub(super) fn vote_late_from(&mut self, first: Slot) {
        self.first_unsigned = first;
    }

    /// The latest slot that the node has given up since the last call, because its signer failed.
    pub(super) fn take_slot_without_signature(&mut self) -> Option<Slot> {
        self.without_signature.take()
    }

    /// The links that are up. A banned one is not.
    pub fn links(&self) -> &LinkSet {
        &self.links
    }

    /// No earlier slot is in flight.
    pub fn oldest(&self) -> Slot {
        self.oldest
    }

    /// A new connection. The next `poll` sends it the state of every slot in flight.
    pub fn link_up(&mut self, link: Link) {
        self.new_links.insert(link);
        self.links.insert(link);
        self.running().for_each(|broadcast| broadcast.link_up(link));
    }

    /// Nothing more is sent on the link, but what came on it still counts. See [`Self::forget_link`].
    pub fn link_down(&mut self, link: Link) {
        self.links.remove(link);
        self.running().for_each(|broadcast| broadcast.link_down(link));
    }

    /// Drops all that came on a link and is not yet verified, so that the link can go to another peer.
    pub fn forget_link(&mut self, link: Link) {
        self.links.remove(link);
        self.running().for_each(|broadcast| broadcast.banish(link));
        self.waiting.values_mut().for_each(|early| early.retain(|(from, _)| *from != link));
    }

    /// Gives the block for a slot that this node proposes in. Once the slot has started, it is ignored.
    pub fn propose(&mut self, slot: Slot, block: &Block, out: &mut Output) {
        if let Some(broadcast) = self.broadcast(slot) {
            broadcast.propose(block, out);
        }
    }

    /// Messages for slots that have ended, or are far from starting, are dropped.
    #[inline]
    pub fn receive(&mut self, now: Time, from: Link, slot: Slot, message: &Message, out: &mut Output) {
        if slot >= self.next_unopened() && !self.open_early(now, slot) {
            return;
        }
        let earlier_bans = out.bans.len();
        if let Some(broadcast) = self.broadcast(slot) {
            broadcast.receive(from, message, out);
            if broadcast.has_news() && !self.with_news.contains(&slot) {
                self.with_news.push(slot);
            }
        } else {
            self.keep_early(from, slot, message);
        }
        self.apply_bans(earlier_bans, out);
    }

    /// Opens the slots that are about to start, and asks for this node's blocks. `poll` does it too.
    #[inline]
    pub fn prepare(&mut self, now: Time, out: &mut Output) {
        let horizon = now.plus_ms(self.lead_ms());
        if self.upcoming.1 > horizon {
            return;
        }
        self.open_through(now, horizon);
        let (first, end) = (self.upcoming.0.max(self.oldest), self.schedule.first_slot_after(horizon));
        for slot in (first.0..end.0).map(Slot) {
            self.open_waiting(slot, out);
            if self.broadcast(slot).is_some_and(|broadcast| broadcast.awaits_proposal()) {
                out.events.push(Event::ProposalDue(slot));
            }
        }
        self.upcoming = (end, self.schedule.start(end));
    }

    /// Takes every step that is due, and then does the best-effort work. A slot that is several steps
    /// behind takes only the latest, so a caller that is late must first call [`Pipeline::abstain_until`].
    pub fn poll(&mut self, now: Time, out: &mut Output) {
        if !self.new_links.is_empty() {
            let new_links = std::mem::take(&mut self.new_links);
            self.running().for_each(|broadcast| broadcast.greet(&new_links, out));
        }
        self.prepare(now, out);
        let round_ms = self.schedule.round_ms();
        while let Some(&Reverse((due, slot, step))) = self.agenda.peek()
            && due <= now
        {
            self.agenda.pop();
            if step == Step(0) {
                self.open_waiting(slot, out);
            }
            let Some(last) = self.broadcast(slot).map(|broadcast| broadcast.steps()) else {
                out.events.push(Event::Missed { before: slot.next(), absence: Absence::NoCommittee });
                self.close(slot);
                continue;
            };
            let missed = (now.ms_since(due) / round_ms).min(u64::from(last - step.0));
            let step = Step(step.0 + missed as u32);
            self.take_step(slot, step, out);
            if step.0 < last {
                self.agenda.push(Reverse((due.plus_ms((missed + 1) * round_ms), slot, Step(step.0 + 1))));
            } else {
                self.close(slot);
            }
        }
        while let Some(slot) = self.with_news.pop() {
            let earlier_bans = out.bans.len();
            self.broadcast(slot).into_iter().for_each(|broadcast| broadcast.flush(out));
            self.check_signer(slot);
            self.apply_bans(earlier_bans, out);
        }
    }

    /// When the next step is due.
    pub fn next_step(&self) -> Time {
        self.agenda.peek().map_or(Time::NEVER, |Reverse((due, ..))| *due).min(self.upcoming.1)
    }

    /// When `poll` next has work.
    pub fn next_wakeup(&self) -> Time {
        self.next_step().min(self.upcoming.1.minus_ms(self.lead_ms()))
    }

    /// The node does not witness any slot that starts before `time`.
    pub fn abstain_until(&mut self, time: Time) {
        self.witness_from = self.witness_from.max(time);
        self.starting_before(time).for_each(Broadcast::abstain);
    }

    /// The node is out of touch in every slot that starts before `time`.
    pub(super) fn lose_touch_until(&mut self, time: Time) {
        self.in_touch_from = self.in_touch_from.max(time);
        self.starting_before(time).for_each(Broadcast::lose_touch);
    }

    /// Ends a slot before its last step. No neighbour may still depend on this node's part in it.
    pub(super) fn drop_slot(&mut self, slot: Slot) {
        self.agenda.retain(|Reverse((_, running, _))| *running != slot);
        self.close(slot);
    }

    /// Whether the slot is in flight, or so near that a neighbour may be in it.
    pub(super) fn is_current(&self, slot: Slot, now: Time) -> bool {
        slot >= self.oldest && self.is_near(slot, now)
    }

    /// The first slot after all that [`Pipeline::abstain_until`] has given up.
    pub fn first_witnessed(&self) -> Slot {
        self.schedule.first_slot_from(self.witness_from)
    }

    /// Forgets every slot, and keeps the links.
    pub fn clear(&mut self) {
        self.restart(self.params, self.schedule);
    }

    /// The era's end has moved. Slots past it that have been opened have no committee yet, and are forgotten.
    pub(super) fn move_end(&mut self, schedule: Schedule) {
        let end = schedule.slots().end;
        self.slots.truncate(end.0.saturating_sub(self.oldest.0).try_into().unwrap_or(usize::MAX));
        self.waiting.split_off(&end);
        self.agenda.retain(|Reverse((_, slot, _))| *slot < end);
        let upcoming = self.upcoming.0.min(end);
        (self.schedule, self.upcoming) = (schedule, (upcoming, schedule.start(upcoming)));
    }

    /// As [`Pipeline::clear`], for another era.
    pub(super) fn restart(&mut self, params: Params, schedule: Schedule) {
        let fresh = Pipeline::new(params, schedule, self.committees.clone(), self.identity.take());
        *self = Pipeline {
            links: std::mem::take(&mut self.links),
            reports_at_once: self.reports_at_once,
            ..fresh
        };
    }

    fn witnesses(&self, slot: Slot) -> bool {
        self.schedule.start(slot) >= self.witness_from
    }

    /// The proposer is asked for its block this long before the slot starts.
    fn lead_ms(&self) -> u64 {
        self.schedule.round_ms() / 2
    }

    fn take_step(&mut self, slot: Slot, step: Step, out: &mut Output) {
        let earlier_bans = out.bans.len();
        let Some(broadcast) = self.broadcast(slot) else { return };
        if step == Step(0) {
            broadcast.propose_empty(out);
        }
        broadcast.step(step, out);
        self.check_signer(slot);
        self.apply_bans(earlier_bans, out);
    }

    #[inline]
    fn check_signer(&mut self, slot: Slot) {
        if self.broadcast(slot).is_some_and(Broadcast::take_lack_of_signature) {
            self.without_signature = self.without_signature.max(Some(slot));
        }
    }

    /// A cheat in one slot is out of all.
    #[inline]
    fn apply_bans(&mut self, earlier_bans: usize, out: &Output) {
        for ban in &out.bans[earlier_bans..] {
            self.forget_link(ban.link);
        }
    }

    fn is_near(&self, slot: Slot, now: Time) -> bool {
        self.schedule.start(slot) <= now.plus_ms(EARLY_ROUNDS * self.schedule.round_ms())
    }

    fn open_early(&mut self, now: Time, slot: Slot) -> bool {
        let is_near = self.is_near(slot, now);
        if is_near {
            self.open_through(now, self.schedule.start(slot));
        }
        is_near
    }

    /// Opens the slots that start by `horizon`, but for those that are over already.
    fn open_through(&mut self, now: Time, horizon: Time) {
        let seats = self.committees.term(self.oldest).seats.unwrap_or(self.params.seats());
        let slot_length_ms =
            u64::from(self.params.with_seats(seats.into()).steps()) * self.schedule.round_ms();
        if let Some(ended_by) = now.0.checked_sub(slot_length_ms + 1) {
            let first_running = self.schedule.first_slot_after(Time(ended_by));
            if first_running > self.next_unopened() {
                self.slots.clear();
                self.agenda.clear();
                self.waiting.clear();
                self.oldest = first_running;
            }
        }
        loop {
            let slot = self.next_unopened();
            let start = self.schedule.start(slot);
            if start > horizon || start == Time::NEVER {
                return self.drop_ended();
            }
            let broadcast = self.open(slot);
            if broadcast.is_none() {
                self.waiting.insert(slot, Vec::new());
            }
            self.agenda.push(Reverse((start, slot, Step(0))));
            self.slots.push_back(broadcast.map(Box::new));
        }
    }

    /// Nobody is banned over these: without the committee, nothing can be checked.
    fn keep_early(&mut self, from: Link, slot: Slot, message: &Message) {
        let is_pull = |message: &Message| matches!(message, Message::Have(..) | Message::Want(..));
        let shares_room =
            |(link, kept): &&(Link, Message)| *link == from && is_pull(kept) == is_pull(message);
        if let Some(early) = self.waiting.get_mut(&slot)
            && self.links.contains(from)
            && early.iter().filter(shares_room).count() < EARLY_MESSAGES_PER_LINK
            && message.as_votes().is_none()
            && !matches!(message, Message::Leaf(leaf) if !leaf.fits(&self.params))
        {
            early.push((from, message.clone()));
        }
    }

    /// Opens a slot whose committee has become known since it was first tried.
    fn open_waiting(&mut self, slot: Slot, out: &mut Output) {
        let Some(mut broadcast) = self.waiting.contains_key(&slot).then(|| self.open(slot)).flatten() else {
            return;
        };
        let earlier_bans = out.bans.len();
        for (from, message) in self.waiting.remove(&slot).unwrap_or_default() {
            broadcast.receive(from, &message, out);
        }
        if let Some(entry) = self.entry(slot) {
            *entry = Some(Box::new(broadcast));
        }
        self.apply_bans(earlier_bans, out);
    }

    fn open(&self, slot: Slot) -> Option<Broadcast> {
        let committee = self.committees.committee(slot)?;
        // Execution may have settled the slot and a new era for it at once, since the engine last looked.
        let is_on_time = |timeline: Timeline| timeline.start(slot) == self.schedule.start(slot);
        if !self.committees.timeline().is_none_or(is_on_time) {
            return None;
        }
        let identity = self.committees.identity(slot).or_else(|| self.identity.clone());
        let mut broadcast = Broadcast::new(self.params, committee, identity.as_ref(), self.links.clone());
        match (self.witnesses(slot), slot >= self.first_unsigned) {
            (true, _) => {}
            (false, true) => broadcast.abstain_but_for_late_votes(),
            (false, false) => broadcast.abstain(),
        }
        if self.schedule.start(slot) < self.in_touch_from {
            broadcast.lose_touch();
        }
        if self.reports_at_once {
            broadcast.report_at_once();
        }
        Some(broadcast)
    }

    fn close(&mut self, slot: Slot) {
        self.waiting.remove(&slot);
        if let Some(entry) = self.entry(slot) {
            *entry = None;
        }
        self.drop_ended();
    }

    fn drop_ended(&mut self) {
        while !self.waiting.contains_key(&self.oldest)
            && self.slots.pop_front_if(|entry| entry.is_none()).is_some()
        {
            self.oldest = self.oldest.next();
        }
    }

    #[inline]
    fn next_unopened(&self) -> Slot {
        Slot(self.oldest.0.saturating_add(self.slots.len() as u64))
    }

    #[inline]
    fn entry(&mut self, slot: Slot) -> Option<&mut Option<Box<Broadcast>>> {
        self.slots.get_mut(usize::try_from(slot.0.checked_sub(self.oldest.0)?).ok()?)
    }

    #[inline]
    fn broadcast(&mut self, slot: Slot) -> Option<&mut Broadcast> {
        self.entry(slot)?.as_deref_mut()
    }

    fn starting_before(&mut self, time: Time) -> impl Iterator<Item = &mut Broadcast> {
        let count = self.schedule.first_slot_from(time).0.saturating_sub(self.oldest.0);
        self.slots.iter_mut().take(count.try_into().unwrap_or(usize::MAX)).filter_map(Option::as_deref_mut)
    }

    fn running(&mut self) -> impl Iterator<Item = &mut Broadcast> {
        self.slots.iter_mut().filter_map(Option::as_deref_mut)
    }
}
