//! The slots that a running node may yet confirm.

use bcube_consensus::{Slot, Step, Time};
use bcube_node::EpochReport;
use serde_json::json;

use super::invocation::Invocation;
use crate::client::Client;

/// A follower may confirm three steps after a slot's last, and then needs some rounds to store the result.
const SPARE_ROUNDS: u32 = 3 + 2;

/// The steps after its start within which the node has stored a slot's result, if it ever confirms one.
pub(super) struct FlightTime(Step);

impl FlightTime {
    /// A `fixed` committee may seat every member, and the members may be more than at genesis.
    pub(super) fn of(client: &Client, invocation: &Invocation) -> Self {
        let (genesis, timeline) = (&invocation.genesis, &invocation.timeline);
        let era = timeline.era_at(invocation.now);
        if genesis.open.is_some() {
            return Self::with_steps(era.params().steps());
        }
        let members_in = |epoch: u64| {
            let report = client.call::<Option<EpochReport>>("bcube_getEpoch", json!([epoch])).ok()?;
            // The node witnesses no slot of an epoch that it does not know.
            Some(report.map_or(0, |report| report.validators.len()))
        };
        let epoch = timeline.epoch_of(timeline.latest_slot(invocation.now).unwrap_or_default());
        let counts: Option<Vec<_>> = (epoch.saturating_sub(2)..=epoch).map(members_in).collect();
        let seats =
            counts.map_or(usize::MAX, |counts| counts.into_iter().fold(genesis.validators.len(), usize::max));
        // No committee is seated whose slots would outlast an epoch.
        let epoch_rounds = era.config.epoch_slots.saturating_mul(era.schedule().slot_ms()) / era.round_ms();
        Self::with_steps(
            era.params().with_seats(seats).steps().min(epoch_rounds.try_into().unwrap_or(u32::MAX)),
        )
    }

    fn with_steps(steps: u32) -> Self {
        Self(Step(steps.saturating_add(SPARE_ROUNDS)))
    }

    /// Every earlier slot is over.
    pub(super) fn oldest_slot(&self, invocation: &Invocation) -> u64 {
        let schedule = invocation.timeline.era_at(invocation.now).schedule();
        schedule.first_slot_after(invocation.now.minus_ms(u64::from(self.0.0) * schedule.round_ms())).0
    }

    pub(super) fn end_of(&self, slot: u64, invocation: &Invocation) -> Time {
        invocation.timeline.time_of(Slot(slot), self.0)
    }
}
