//! Times each slot of a run, from its trace.

use std::collections::BTreeMap;

use bcube_consensus::Slot;
use bcube_sim::{TraceEvent, Trial};

/// When the last honest node confirmed each slot.
#[derive(Default)]
pub(super) struct Stopwatch(BTreeMap<u64, u64>);

impl Stopwatch {
    pub(super) fn note(&mut self, event: &TraceEvent) {
        if let TraceEvent::Confirmed { time_ms, slot, .. } = *event {
            self.0.insert(slot, time_ms);
        }
    }

    /// The median and the longest, from the slot's start.
    pub(super) fn latency_ms(&self, trial: &Trial) -> Option<(u64, u64)> {
        let schedule = trial.scenario.schedule;
        let taken =
            |(&slot, &ms): (&u64, &u64)| schedule.genesis().plus_ms(ms).ms_since(schedule.start(Slot(slot)));
        let mut all: Vec<u64> = self.0.iter().map(taken).collect();
        all.sort_unstable();
        all.get(all.len() / 2).copied().zip(all.last().copied())
    }
}
