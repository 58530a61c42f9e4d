//! Whose ticks keep this node in touch.

use std::sync::Arc;

use super::Engine;
use crate::chain::{Absence, Schedule, ValidatorSet};
use crate::{Link, Slot, Time};

impl Engine {
    /// The longest round that this node or a neighbouring validator keeps. They differ only while this node lags
    /// behind a change.
    pub fn longest_round_ms(&self) -> u64 {
        let longer = self.presence.longest_round_ms(|link| self.neighbours.contains_key(&link));
        longer.unwrap_or(self.config.schedule.round_ms())
    }

    /// `round_ms` is `None` for the genesis file's round.
    pub(super) fn receive_tick(&mut self, from: Link, sent: Time, round_ms: Option<u32>, now: Time) {
        if !self.pipeline.links().contains(from) || !self.validator_links.contains(from) {
            return;
        }
        self.presence.receive_tick(from, sent);
        if self.mesh_links.contains(from) {
            self.mesh.receive_tick(from, sent);
        }
        let round_ms = round_ms.map_or(self.timeline.era_of(Slot(0)).round_ms(), u64::from);
        if round_ms > self.config.schedule.round_ms() && self.lags() {
            self.presence.receive_slow_tick(from, sent, round_ms.min(Schedule::MAX_ROUND_MS), now);
        }
    }

    /// Whether it has not executed enough to know the settings of today.
    fn lags(&self) -> bool {
        self.config.roster.electorate(self.current_slot()).is_none()
    }

    /// The latest slot that has started. Where the timeline ends and that one is past, it is the next: the revision
    /// that ends it may have been called off in a block that this node lacks.
    fn current_slot(&self) -> Slot {
        let schedule = self.config.schedule;
        let latest = schedule.latest_slot(self.clock).unwrap_or_default();
        let is_past = schedule.start(latest).plus_ms(schedule.slot_ms()) <= self.clock;
        if is_past && self.timeline.start(latest.next()) == Time::NEVER { latest.next() } else { latest }
    }

    /// Gives up what the node can't witness, if a round has ended with too few ticks.
    pub(super) fn check_ticks(&mut self, now: Time) {
        let (ticks, mesh) = (self.presence.check_round(), self.mesh.check_round());
        if now < self.ticks_checked_from {
            return;
        }
        if let Err(absence) = ticks {
            self.lose_touch(now, absence);
        } else if mesh.is_err() {
            let before = self.config.schedule.first_slot_from(self.after_connect_bound(now));
            self.give_up_before(before, Absence::Following);
        }
    }

    /// Works out whose ticks count, and how many are needed. A round out of touch costs the node every nearby slot,
    /// so the validators of each of those can keep it in touch.
    pub(super) fn review_validators(&mut self) {
        let (committees, slot) = (&self.config.roster, self.current_slot());
        let (current, own) = (committees.electorate(slot), self.own_at(slot));
        let is_in = |members: &ValidatorSet| own.is_some_and(|own| members.weight(own) > 0);
        let known = current.clone().or_else(|| committees.latest_electorate());
        let is_validator = known.as_deref().is_some_and(is_in);
        let nearby = self.nearby_slots().into_iter().filter_map(|slot| committees.electorate(slot));
        let nearby: Vec<_> = nearby.chain(known.clone()).collect();
        // A node that lags can't tell who is a validator now. Unless its clock matters to others, any tick will do.
        let counts = |link: &Link| match self.neighbours.get(link) {
            Some(&id) => current.is_none() || nearby.iter().any(|members| members.weight(id) > 0),
            None => current.is_none() && !is_validator,
        };
        self.validator_links = self.pipeline.links().iter().filter(counts).collect();
        self.presence.forget_slow_ticks(|link| current.is_some() || !self.validator_links.contains(link));
        let is_cheap = |id| {
            let mut listing = nearby.iter().filter(|members| members.weight(id) > 0).peekable();
            listing.peek().is_some() && listing.all(|members| members.is_too_cheap_for(own, id))
        };
        self.presence.cheap =
            self.neighbours.iter().filter(|(_, id)| is_cheap(**id)).map(|(&link, _)| link).collect();
        let others_in = |members: &Arc<ValidatorSet>| members.len() - usize::from(is_in(members));
        self.presence.required =
            nearby.iter().map(others_in).fold(self.config.require_online as usize, usize::min) as u32;
        let others = known.as_ref().map_or(usize::MAX, others_in);
        self.mesh_links = self
            .validator_links
            .iter()
            .filter(|link| {
                current
                    .as_ref()
                    .zip(self.neighbours.get(link))
                    .is_none_or(|(current, &id)| current.weight(id) > 0)
            })
            .collect();
        self.mesh.required =
            if self.needs_full_mesh && !is_validator && !self.sits_nearby() { others as u32 } else { 0 };
        if self.needs_full_mesh && self.mesh.required == 0 {
            self.mesh_checked_from = self.after_return();
        }
    }

    /// Whether a member that is leaving or joining is a validator in a slot that it would give up now. Any one
    /// validator could otherwise keep it from seconding there, by withholding a tick.
    fn sits_nearby(&self) -> bool {
        self.nearby_slots().into_iter().any(|slot| {
            let members = self.config.roster.electorate(slot);
            self.own_at(slot).zip(members).is_some_and(|(own, members)| members.weight(own) > 0)
        })
    }

    /// The first and the last slot that the node would give up, were it out of touch in this round.
    fn nearby_slots(&self) -> [Slot; 2] {
        let (schedule, oldest) = (self.config.schedule, self.pipeline.oldest());
        let ahead = self.after_connect_bound(self.clock).plus_ms(2 * schedule.round_ms());
        [
            self.confirmer.first_awaited().map_or(oldest, |slot| slot.min(oldest)),
            schedule.first_slot_after(ahead),
        ]
    }
}
