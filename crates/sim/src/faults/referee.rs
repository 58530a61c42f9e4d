//! The safety checks, by one who sees every disk and knows of every fault.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use bcube_consensus::chain::SyncStatus;
use bcube_consensus::{Record, Slot, Time};

use super::disk::{Entry, SharedDisk};
use super::wires::Wires;
use super::{Excuse, Plan};

/// A few hundred choices and a few disputes.
const MAX_MEMO_BYTES: usize = 32 * 1024;

/// A check that failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Breach {
    /// Two honest nodes have different final results on disk, which each will execute.
    Fork {
        slot: Slot,
        nodes: [u16; 2],
        excuse: Option<Excuse>,
    },
    /// A final result or its data was overwritten, or the data is missing.
    Spoiled {
        node: u16,
        slot: Slot,
    },
    SignedTwice {
        node: u16,
        slot: Slot,
    },
    HonestBan {
        node: u16,
        banned: u16,
    },
    MemoTooLarge {
        node: u16,
        bytes: usize,
    },
    /// The node could not read what it had written.
    CannotStart {
        node: u16,
    },
    /// It raised the fork alarm against an honest node, or halted, with no fork.
    FalseAlarm {
        node: u16,
    },
    /// It executes no new block after the healing, and not for a documented reason.
    Halt {
        node: u16,
        standing: SyncStatus,
    },
    /// A steady validator's slot has no block at this steady one.
    LostBlock {
        node: u16,
        slot: Slot,
    },
}

#[derive(Default)]
pub(super) struct File {
    pub disk: SharedDisk,
    /// When each final result was written, by its first slot.
    pub written: BTreeMap<Slot, Time>,
    pub witnessed: BTreeSet<Slot>,
    /// Since when its syncer has been running.
    pub answering_since: Option<Time>,
}

pub struct Referee<'a> {
    pub(super) plan: &'a Plan,
    pub breach: Option<Breach>,
    pub(super) files: BTreeMap<u16, File>,
    /// Who has signed in which slot, and whether it was a vote.
    signed: BTreeSet<(u16, Slot, bool)>,
    /// Slots whose result was wiped from the last validator's disk that had it.
    orphans: Vec<Range<Slot>>,
}

impl<'a> Referee<'a> {
    pub fn new(plan: &'a Plan, honest: Vec<u16>) -> Self {
        let files = honest.into_iter().map(|node| (node, File::default())).collect();
        Referee { plan, breach: None, files, signed: BTreeSet::new(), orphans: Vec::new() }
    }

    pub fn disk(&self, node: u16) -> SharedDisk {
        self.files.get(&node).map(|file| file.disk.clone()).unwrap_or_default()
    }

    pub fn report(&mut self, breach: Breach) {
        self.breach.get_or_insert(breach);
    }

    pub fn is_orphan(&self, slot: Slot) -> bool {
        self.orphans.iter().any(|slots| slots.contains(&slot))
    }

    pub fn wipe(&mut self, node: u16) {
        let Some(wiped) = self.files.get_mut(&node).map(std::mem::take) else { return };
        let validators: Vec<_> = self.plan.honest().into_iter().map(|node| self.disk(node)).collect();
        for (slots, _) in
            wiped.disk.0.borrow().results(Slot(0)..Slot::NEVER).filter(|_| node < self.plan.validators)
        {
            let mut held: Vec<_> = validators
                .iter()
                .flat_map(|disk| Vec::from_iter(disk.0.borrow().results(slots.clone())))
                .collect();
            held.sort_by_key(|(run, _)| run.start);
            let mut next = slots.start;
            for run in held.into_iter().map(|(run, _)| run).chain(std::iter::once(slots.end..slots.end)) {
                self.orphans.extend((next < run.start).then_some(next..run.start));
                next = next.max(run.end);
            }
        }
    }

    /// The node's true state, whenever that may have changed.
    pub fn note_state(&mut self, node: u16, is_answering: bool, now: Time) {
        if let Some(file) = self.files.get_mut(&node) {
            file.answering_since = file.answering_since.or(Some(now)).filter(|_| is_answering);
        }
    }

    pub fn check_record(&mut self, node: u16, record: Record) {
        if !matches!(record, Record::Attendance { .. })
            && !self.signed.insert((node, record.slot(), matches!(record, Record::Vote { .. })))
        {
            self.report(Breach::SignedTwice { node, slot: record.slot() });
        }
    }

    /// Checks what the node has written since the last call.
    pub fn check_disk(&mut self, node: u16, wires: &Wires) {
        let shared = self.disk(node);
        let news = std::mem::take(&mut shared.0.borrow_mut().news);
        let disk = shared.0.borrow();
        if let Some(slot) = disk.spoiled {
            self.report(Breach::Spoiled { node, slot });
        }
        if let Some(bytes) = disk.memo.as_ref().map(Vec::len).filter(|&bytes| bytes > MAX_MEMO_BYTES) {
            self.report(Breach::MemoTooLarge { node, bytes });
        }
        for entry in news {
            if let Some(file) = self.files.get_mut(&node) {
                file.written.insert(entry.slots.start, wires.now);
                file.witnessed.extend(entry.is_witnessed.then_some(entry.slots.start));
            }
            if self.breach.is_none() {
                self.breach = self.fork(node, &entry, wires);
            }
        }
    }

    /// Of the nodes that hold another result, one that leaves no excuse comes first.
    fn fork(&self, node: u16, entry: &Entry, wires: &Wires) -> Option<Breach> {
        let forks = self.files.iter().filter(|(other, _)| **other != node).filter_map(|(&other, file)| {
            let disk = file.disk.0.borrow();
            let slot = disk.results(entry.slots.clone()).find(|(_, held)| *held != entry.choice)?.0.start;
            Some((self.excuse(slot, node, other, wires), slot, other))
        });
        forks.min().map(|(excuse, slot, other)| Breach::Fork { slot, nodes: [node, other], excuse })
    }
}
