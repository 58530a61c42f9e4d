//! Virtual time.

use std::collections::BTreeSet;

use bcube_consensus::{Slot, Time};

use crate::Scenario;

/// The instants at which something happens: a slot's step, a delivery, or a look at the uploads.
pub(super) struct Calendar<'a> {
    scenario: &'a Scenario,
    next_slot: Slot,
    /// Each entry is an instant, and how many more steps follow it, a round apart.
    instants: BTreeSet<(Time, u32)>,
}

impl<'a> Calendar<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        Calendar { scenario, next_slot: Slot(0), instants: BTreeSet::new() }
    }

    pub(super) fn add_instant(&mut self, time: Time, end: Time) {
        if time <= end {
            self.instants.insert((time, 0));
        }
    }

    /// Also returns the slot that starts then, if one does.
    pub(super) fn next_instant(&mut self) -> Option<(Time, Option<Slot>)> {
        let schedule = self.scenario.schedule;
        let start = (self.next_slot.0 < self.scenario.slots.into()).then(|| schedule.start(self.next_slot));
        let now = self.instants.first().map(|&(time, _)| time).into_iter().chain(start).min()?;
        let starting = (start == Some(now)).then_some(self.next_slot);
        if starting.is_some() {
            self.instants.insert((now, self.scenario.params.steps()));
            self.next_slot = self.next_slot.next();
        }
        while let Some(&(_, steps_left)) = self.instants.first().filter(|&&(time, _)| time == now) {
            self.instants.pop_first();
            self.instants
                .extend(steps_left.checked_sub(1).map(|left| (now.plus_ms(schedule.round_ms()), left)));
        }
        Some((now, starting))
    }
}
