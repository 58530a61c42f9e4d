//! The safety checks, by one who sees every disk and knows of every fault.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use bcube_consensus::chain::{Absence, Standing};
use bcube_consensus::{Record, Slot, Time};

use super::Plan;
use super::disk::{Entry, SharedDisk};
use super::wires::Wires;

/// A few hundred choices and a few disputes.
const MAX_MEMO_BYTES: usize = 32 * 1024;
/// From the query of a hearing to the adoption, with the historian's lag.
const HEARING_ROUNDS: u64 = 6;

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
        standing: Standing,
    },
}

/// The assumption that the faults broke.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Excuse {
    NoSteadySeat,
    WitnessesWiped,
    TooManyLiars,
    DissenterOutOfReach,
}

#[derive(Default)]
struct File {
    disk: SharedDisk,
    /// When each final result was written, by its first slot.
    written: BTreeMap<Slot, Time>,
    witnessed: BTreeSet<Slot>,
    /// When it was not there, by the good clocks.
    absences: Vec<Range<Time>>,
    /// Since when its historian has been running.
    answering_since: Option<Time>,
}

pub struct Referee<'a> {
    plan: &'a Plan,
    /// What a good clock reads.
    pub clock: Time,
    pub breach: Option<Breach>,
    files: BTreeMap<u16, File>,
    /// Who has signed in which slot, and whether it was a vote.
    signed: BTreeSet<(u16, Slot, bool)>,
    /// Slots whose witnesses have all been wiped.
    orphans: BTreeSet<Slot>,
}

impl<'a> Referee<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let files = plan.honest().into_iter().map(|node| (node, File::default())).collect();
        Referee {
            plan,
            clock: Time(0),
            breach: None,
            files,
            signed: BTreeSet::new(),
            orphans: BTreeSet::new(),
        }
    }

    pub fn disk(&self, node: u16) -> SharedDisk {
        self.files.get(&node).map(|file| file.disk.clone()).unwrap_or_default()
    }

    pub fn report(&mut self, breach: Breach) {
        self.breach.get_or_insert(breach);
    }

    pub fn is_orphan(&self, slot: Slot) -> bool {
        self.orphans.contains(&slot)
    }

    pub fn wipe(&mut self, node: u16) {
        let Some(file) = self.files.get_mut(&node) else { return };
        (file.disk, file.written) = Default::default();
        for slot in std::mem::take(&mut file.witnessed) {
            if !self.files.values().any(|file| file.witnessed.contains(&slot)) {
                self.orphans.insert(slot);
            }
        }
    }

    /// The node's true state, whenever that may have changed.
    pub fn note_state(&mut self, node: u16, is_there: bool, is_answering: bool, now: Time) {
        let Some(file) = self.files.get_mut(&node) else { return };
        file.answering_since = file.answering_since.or(Some(now)).filter(|_| is_answering);
        match file.absences.iter_mut().find(|absence| absence.end == Time::NEVER) {
            Some(open) if is_there => open.end = self.clock,
            None if !is_there => file.absences.push(self.clock..Time::NEVER),
            _ => {}
        }
    }

    pub fn note_absence(&mut self, node: u16, absence: Absence) {
        // Running a slot a second time is never excused.
        if let Some(file) = self.files.get_mut(&node)
            && !matches!(absence, Absence::ClockWentBack { .. })
        {
            let out_ms = self.plan.rounds_ms(u64::from(self.plan.connect_bound_rounds) + 1);
            file.absences.push(self.clock..self.clock.plus_ms(out_ms));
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
        let mut disk = shared.0.borrow_mut();
        if let Some(slot) = disk.spoiled {
            self.report(Breach::Spoiled { node, slot });
        }
        if let Some(bytes) = disk.memo.as_ref().map(Vec::len).filter(|&bytes| bytes > MAX_MEMO_BYTES) {
            self.report(Breach::MemoTooLarge { node, bytes });
        }
        for entry in std::mem::take(&mut disk.news) {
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

    fn excuse(&self, slot: Slot, node: u16, other: u16, wires: &Wires) -> Option<Excuse> {
        let (ours, theirs) = (self.files.get(&node)?, self.files.get(&other)?);
        if ours.witnessed.contains(&slot) && theirs.witnessed.contains(&slot) {
            let validators = u64::from(self.plan.validators);
            let seats: Vec<u16> = (0..self.plan.params.seats())
                .map(|seat| ((slot.0 + u64::from(seat)) % validators) as u16)
                .collect();
            let has_observer = !seats.contains(&node) || !seats.contains(&other);
            let has_steady_seat = seats.iter().any(|&seat| self.was_there(seat, slot));
            return (has_observer && !has_steady_seat).then_some(Excuse::NoSteadySeat);
        }
        match self.plan.liars() {
            _ if self.is_orphan(slot) => return Some(Excuse::WitnessesWiped),
            0 => return None,
            liars if liars >= self.plan.faulty() => return Some(Excuse::TooManyLiars),
            _ => {}
        }
        // If the other's result is new, it may be the other that should have heard an objection.
        let hearing_ms = self.plan.rounds_ms(HEARING_ROUNDS);
        let (written, hearing) =
            (*theirs.written.range(..=slot).next_back()?.1, wires.now.minus_ms(hearing_ms));
        let is_ours_adopted = !ours.witnessed.contains(&slot);
        let needed_from =
            if written <= hearing && is_ours_adopted { hearing } else { written.minus_ms(hearing_ms) };
        let reachable_since = [ours.answering_since, theirs.answering_since, wires.linked_since(node, other)];
        let was_reachable =
            reachable_since.iter().all(|since| since.is_some_and(|since| since <= needed_from));
        (!was_reachable).then_some(Excuse::DissenterOutOfReach)
    }

    fn was_there(&self, node: u16, slot: Slot) -> bool {
        let start = self.plan.schedule.start(slot);
        let end = start.plus_ms(self.plan.rounds_ms(self.plan.params.steps().into()));
        (self.files.get(&node)).is_some_and(|file| {
            file.absences.iter().all(|absence| absence.end < start || absence.start > end)
        })
    }
}
