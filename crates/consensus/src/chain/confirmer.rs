//! S1 to S3: a result counts only once enough validators have reached it too.
//!
//! A node can't see that its own messages were late. So it states its result, and waits to hear the same.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Absence, EngineConfig, ValidatorSet};
use crate::wire::{Class, Packet};
use crate::{Choice, Decision, Event, Link, LinkSet, Outgoing, Output, Path, Slot, Step, Time, ValidatorId};

/// S3: statements count through step `R + 1`.
const STATEMENT_STEPS: u32 = 1;
/// A node without a key also waits for the validators' disks, and for their word to cross a link.
const CONFIRMATION_STEPS: u32 = 3;

/// The results in flight, and what the neighbours have said of theirs.
pub(super) struct Confirmer {
    config: EngineConfig,
    slots: BTreeMap<Slot, SlotStatements>,
    /// No result will be confirmed for a slot before this.
    first_open: Slot,
    next_wakeup: Time,
}

/// Each validator's first word counts.
#[derive(Default)]
struct SlotStatements {
    stated: BTreeMap<ValidatorId, Choice>,
    confirmed: BTreeMap<ValidatorId, Choice>,
    /// What each neighbour, validator or not, says that it holds with its data.
    reached: BTreeMap<Link, Choice>,
    own: Option<OwnResult>,
}

struct OwnResult {
    choice: Choice,
    /// Until it is confirmed.
    decision: Option<Decision>,
    /// `None` for a node that is no validator in the slot.
    validator: Option<ValidatorId>,
    validator_set: Arc<ValidatorSet>,
    /// False if, as no validator in a full mesh, the node may have linked only after the others dropped the slot.
    heard_mesh: bool,
    told: LinkSet,
    is_dropped: bool,
    /// By then, all that the node sent to win the others over has left.
    sent_by: Time,
    deadline: Time,
}

impl Confirmer {
    pub(super) fn new(config: EngineConfig) -> Confirmer {
        let (slots, first_open) = Default::default();
        Confirmer { config, slots, first_open, next_wakeup: Time::NEVER }
    }

    /// For the same era, with another end.
    pub(super) fn set_config(&mut self, config: EngineConfig) {
        self.config = config;
    }

    pub(super) fn first_open(&self) -> Slot {
        self.first_open
    }

    pub(super) fn next_wakeup(&self) -> Time {
        self.next_wakeup
    }

    /// Makes the next `poll` look at every result.
    pub(super) fn review(&mut self) {
        self.next_wakeup = Time(0);
    }

    /// The old connection may have lost a statement.
    pub(super) fn link_up(&mut self, link: Link) {
        self.slots
            .values_mut()
            .filter_map(|statements| statements.own.as_mut())
            .for_each(|own| own.told.remove(link));
        self.review();
    }

    /// Takes this node's result. `own` is this node, if it holds a key.
    pub(super) fn add_result(
        &mut self,
        decision: Decision,
        own: Option<ValidatorId>,
        validator_set: Arc<ValidatorSet>,
        heard_mesh: bool,
    ) {
        let (slot, validator) = (decision.slot, own.filter(|&own| validator_set.weight(own) > 0));
        if slot < self.first_open {
            return;
        }
        let steps = self.config.steps(slot);
        let grace = if validator.is_some() { STATEMENT_STEPS } else { CONFIRMATION_STEPS };
        let sent_by = (decision.rounds + u32::from(decision.path == Path::Early)).min(steps);
        self.slots.entry(slot).or_default().own = Some(OwnResult {
            choice: decision.outcome.choice(),
            decision: Some(decision),
            validator,
            validator_set,
            heard_mesh,
            told: LinkSet::default(),
            is_dropped: false,
            sent_by: self.config.schedule.time_of(slot, Step(sent_by)),
            deadline: self.config.schedule.time_of(slot, Step(steps + grace)),
        });
        self.review();
    }

    /// Takes a [`Packet::Stated`] or [`Packet::Confirmed`]. `running` tells the slots that may yet get a result.
    pub(super) fn receive(&mut self, from: ValidatorId, packet: &Packet, running: impl Fn(Slot) -> bool) {
        let (&Packet::Stated(slot, choice) | &Packet::Confirmed(slot, choice)) = packet else { return };
        if slot >= self.first_open && (self.slots.contains_key(&slot) || running(slot)) {
            let SlotStatements { stated, confirmed, own, .. } = self.slots.entry(slot).or_default();
            let words = if matches!(packet, Packet::Stated(..)) { stated } else { confirmed };
            let is_awaited =
                !words.contains_key(&from) && own.as_ref().is_some_and(OwnResult::is_unconfirmed);
            words.entry(from).or_insert(choice);
            if is_awaited {
                self.review();
            }
        }
    }

    /// Takes a neighbour's word that it needs nothing more of the slot.
    pub(super) fn note_reached(&mut self, from: Link, slot: Slot, choice: Choice, is_running: bool) {
        if is_running && slot >= self.first_open {
            let SlotStatements { reached, own, .. } = self.slots.entry(slot).or_default();
            if reached.insert(from, choice).is_none() && own.is_some() {
                self.review();
            }
        }
    }

    /// The confirmed slots from `first` on whose result every validator has, and every one of `links`. Each is
    /// given once.
    pub(super) fn take_finished(
        &mut self,
        first: Slot,
        links: &LinkSet,
        validators: &BTreeMap<Link, ValidatorId>,
    ) -> Vec<Slot> {
        let is_finished = |(&slot, SlotStatements { reached, own, .. }): (&Slot, &mut SlotStatements)| {
            let own = own.as_mut().filter(|own| !own.is_dropped && !own.is_unconfirmed())?;
            let is_linked = |id| validators.iter().any(|(&link, &shown)| shown == id && links.contains(link));
            own.is_dropped = links.iter().all(|link| reached.get(&link) == Some(&own.choice))
                && own.validator_set.validators().all(|id| Some(id) == own.validator || is_linked(id));
            own.is_dropped.then_some(slot)
        };
        self.slots.range_mut(first..).filter_map(is_finished).collect()
    }

    /// The results before `slot` that are not confirmed yet never will be.
    pub(super) fn give_up_before(&mut self, slot: Slot) {
        self.first_open = self.first_open.max(slot);
        // One that is confirmed is still stated to a neighbour that reconnects.
        self.slots.retain(|slot, statements| {
            *slot >= self.first_open || statements.own.as_ref().is_some_and(|own| !own.is_unconfirmed())
        });
    }

    /// Drops what was said of slots that ended with no result of this node's.
    pub(super) fn forget_before(&mut self, slot: Slot) {
        self.slots.extract_if(..slot, |_, statements| statements.own.is_none()).for_each(drop);
    }

    /// The first slot whose result is not confirmed yet.
    pub(super) fn first_awaited(&self) -> Option<Slot> {
        let is_awaited =
            |statements: &SlotStatements| statements.own.as_ref().is_some_and(OwnResult::is_unconfirmed);
        self.slots.iter().find(|(_, statements)| is_awaited(statements)).map(|(&slot, _)| slot)
    }

    /// States and confirms. `listeners` are the links that may be told. Returns the last slot that it gave up.
    /// In a full mesh it `tells_everyone`, validator or not, so that a slot can end early.
    pub(super) fn poll(
        &mut self,
        now: Time,
        listeners: &LinkSet,
        validators: &BTreeMap<Link, ValidatorId>,
        tells_everyone: bool,
        out: &mut Output,
    ) -> Option<(Slot, Absence)> {
        let (mut lapsed, mut next_wakeup) = (None, Time::NEVER);
        self.slots.retain(|&slot, SlotStatements { stated, confirmed, own, .. }| {
            let Some(own) = own else { return true };
            own.state(slot, listeners, validators, tells_everyone, out);
            let seconders = own.seconders(if own.validator.is_some() { stated } else { confirmed });
            if own.is_seconded(&seconders, &self.config, now)
                && let Some(decision) = own.decision.take()
            {
                let waited = now.ms_since(self.config.schedule.start(slot)) / self.config.schedule.round_ms();
                let rounds = decision.rounds.max(waited.try_into().unwrap_or(u32::MAX));
                out.events.push(Event::Decided(Decision { rounds, ..decision }));
            }
            // S3
            if now >= own.deadline {
                let stated = seconders.len() as u32;
                let required = own.validator_set.others_required(self.config.require_online).max(stated) + 1;
                let absence = Absence::Unseconded { stated, required };
                lapsed = own.is_unconfirmed().then_some((slot, absence)).or(lapsed);
                return false;
            }
            let is_sending = own.is_unconfirmed() && now < own.sent_by;
            next_wakeup = next_wakeup.min(if is_sending { own.sent_by } else { own.deadline });
            true
        });
        self.next_wakeup = next_wakeup;
        lapsed
    }
}

impl OwnResult {
    fn is_unconfirmed(&self) -> bool {
        self.decision.is_some()
    }

    /// S1
    fn state(
        &mut self,
        slot: Slot,
        listeners: &LinkSet,
        validators: &BTreeMap<Link, ValidatorId>,
        tells_everyone: bool,
        out: &mut Output,
    ) {
        // Each neighbour's word makes a pass over all results in flight, and most have nothing left to tell.
        let untold = listeners.without(&self.told);
        let is_member =
            |link: &Link| validators.get(link).is_some_and(|&id| self.validator_set.weight(id) > 0);
        let members: LinkSet =
            untold.iter().filter(|link| self.validator.is_some() && is_member(link)).collect();
        if let Some(to) = self.told.catch_up_with(&members) {
            out.sends.push(Outgoing { to, class: Class::Rule, packet: Packet::Stated(slot, self.choice) });
        }
        if let Some(to) = tells_everyone.then(|| self.told.catch_up_with(listeners)).flatten() {
            out.sends.push(Outgoing { to, class: Class::Vote, packet: Packet::Reached(slot, self.choice) });
        }
    }

    /// The slot's validators that have this result, this node included.
    fn seconders(&self, words: &BTreeMap<ValidatorId, Choice>) -> Vec<ValidatorId> {
        let agreeing = words.iter().filter(|(_, choice)| **choice == self.choice).map(|(&id, _)| id);
        let others = agreeing.filter(|&id| Some(id) != self.validator && self.validator_set.weight(id) > 0);
        others.chain(self.validator).collect()
    }

    /// S2
    fn is_seconded(&self, seconders: &[ValidatorId], config: &EngineConfig, now: Time) -> bool {
        let validator_set = &self.validator_set;
        let has_honest = validator_set.has_honest(seconders.iter().copied());
        validator_set.is_seconded(self.validator, seconders, config.require_online)
            && match self.validator {
                // Until its endorsement has left, only an honest seconder shows that the others will follow.
                Some(_) => {
                    now >= self.sent_by || (has_honest && seconders.len() >= validator_set.len().min(2))
                }
                // Its answers have no say, so an honest validator must have the result, or be sure to get it.
                None => {
                    has_honest
                        || (self.heard_mesh && now >= self.sent_by && !config.can_starve(validator_set))
                }
            }
    }
}
