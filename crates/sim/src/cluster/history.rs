//! What the referee has seen one node store.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use bcube_consensus::{Choice, Slot, Time};

#[derive(Default)]
pub(crate) struct History {
    /// By first slot: the end of the run, and its result.
    results: BTreeMap<Slot, (Slot, Choice)>,
    /// When each final result was written, by its first slot.
    pub(super) written: BTreeMap<Slot, Time>,
    pub(super) witnessed: BTreeSet<Slot>,
    /// The number of each block that it has executed.
    pub(super) executed: BTreeMap<Slot, u64>,
    pub(super) next_to_execute: Slot,
    /// Since when its syncer has been running.
    pub(super) answering_since: Option<Time>,
}

impl History {
    pub(crate) fn results(&self, slots: Range<Slot>) -> impl Iterator<Item = (Range<Slot>, Choice)> {
        let from = self.results.range(..=slots.start).next_back().map_or(slots.start, |(&start, _)| start);
        (self.results.range(from..).take_while(move |(start, _)| **start < slots.end))
            .map(move |(&start, &(end, choice))| (start.max(slots.start)..end.min(slots.end), choice))
            .filter(|(run, _)| !run.is_empty())
    }

    pub(crate) fn result(&self, slot: Slot) -> Option<Choice> {
        self.results(slot..slot.next()).next().map(|(_, choice)| choice)
    }

    /// The runs among `slots` that have no result.
    pub(super) fn gaps(&self, slots: Range<Slot>) -> Vec<Range<Slot>> {
        gaps(self.results(slots.clone()).map(|(run, _)| run), slots)
    }

    pub(crate) fn insert(&mut self, slots: Range<Slot>, choice: Choice) {
        self.results.insert(slots.start, (slots.end, choice));
    }
}

/// What `runs`, which are in the order of their starts, leave of `slots`.
pub(super) fn gaps(runs: impl Iterator<Item = Range<Slot>>, slots: Range<Slot>) -> Vec<Range<Slot>> {
    let (mut next, mut gaps) = (slots.start, Vec::new());
    for run in runs.chain([slots.end..slots.end]) {
        gaps.extend((next < run.start).then_some(next..run.start));
        next = next.max(run.end);
    }
    gaps
}
