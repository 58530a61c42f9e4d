//! The safety checks on results and signatures, by one who sees every disk and knows of every fault.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::chain::epochs::Epoch;
use bcube_consensus::chain::{Era, Timeline, Write};
use bcube_consensus::{Choice, Hash, Outcome, Path, Record, Slot, Time};
use bcube_ledger::B256;
use bcube_replica::Handle;
use parking_lot::Mutex;

use super::history::{History, gaps};
use super::outcome::{Breach, Excuse, Milestone};
use super::plan::Plan;
use super::wires::Wires;

/// A few hundred choices and a few disputes.
const MAX_SYNC_STATE_BYTES: usize = 32 * 1024;

pub(super) struct Referee<'a> {
    pub plan: &'a Plan,
    pub breach: Option<Breach>,
    pub histories: BTreeMap<u16, History>,
    pub ledgers: Ledgers,
    pub milestones: BTreeSet<Milestone>,
    /// As the node that has executed most knows it. The attackers read it too.
    pub timeline: Arc<Mutex<Timeline>>,
    /// The slots whose proposers asked for no block.
    pub void_slots: BTreeSet<Slot>,
    /// For each slot that some node witnessed, whether all that did had a certificate.
    pub were_early: BTreeMap<Slot, bool>,
    /// What nodes had, and may have reported, before their disks were wiped.
    wiped: Vec<(u16, History)>,
    /// Who has signed in which slot, and whether it was a vote.
    signed: BTreeSet<(u16, Slot, bool)>,
    /// Slots whose result was wiped from the last validator's disk that had it.
    orphans: Vec<Range<Slot>>,
}

/// What any node has executed, as the first to do so had it.
#[derive(Default)]
pub(super) struct Ledgers {
    /// By number: the hash, and that node.
    pub blocks: BTreeMap<u64, (B256, u16)>,
    pub epochs: BTreeMap<u64, (Epoch, Era)>,
    /// The first slot that no node has executed.
    pub next_slot: Slot,
    /// Each transaction's block.
    pub receipts: BTreeMap<B256, u64>,
    pub latencies_ms: Vec<u64>,
}

impl<'a> Referee<'a> {
    pub(super) fn new(plan: &'a Plan, honest: Vec<u16>, first: Era) -> Self {
        let histories = honest.into_iter().map(|node| (node, History::default())).collect();
        let (breach, ledgers, milestones, wiped, signed, orphans, void_slots) = Default::default();
        let timeline = Arc::new(Mutex::new(Timeline::new(first)));
        Referee {
            plan,
            breach,
            histories,
            ledgers,
            milestones,
            timeline,
            void_slots,
            were_early: BTreeMap::new(),
            wiped,
            signed,
            orphans,
        }
    }

    pub(super) fn timeline(&self) -> Timeline {
        self.timeline.lock().clone()
    }

    pub(super) fn history(&self, node: u16) -> Option<&History> {
        self.histories.get(&node)
    }

    /// The first breach counts. A fork that has an excuse gives way to one that no fork explains.
    pub(super) fn report(&mut self, breach: Breach) {
        use Breach::*;
        let is_excused = matches!(self.breach, Some(Fork { excuse: Some(_), .. }));
        let is_unrelated =
            matches!(breach, SignedTwice { .. } | Spoiled { .. } | ForgottenBlock { .. } | Stopped { .. });
        if self.breach.is_none() || (is_excused && is_unrelated) {
            self.breach = Some(breach);
        }
    }

    pub(super) fn is_orphan(&self, slot: Slot) -> bool {
        // Another validator may have been about to store it.
        let is_witness = |(&node, history): (_, &History)| {
            history.witnessed.contains(&slot) && self.is_validator(node, slot)
        };
        self.orphans.iter().any(|slots| slots.contains(&slot)) && !self.histories.iter().any(is_witness)
    }

    pub(super) fn wipe(&mut self, node: u16) {
        let Some(wiped) = self.histories.get_mut(&node).map(std::mem::take) else { return };
        for (slots, _) in wiped.results(Slot(0)..Slot::NEVER).filter(|_| node < self.plan.validators) {
            let validators = self.histories.iter().filter(|(node, _)| self.is_validator(**node, slots.start));
            let mut held: Vec<_> =
                validators.flat_map(|(_, it)| it.results(slots.clone())).map(|(run, _)| run).collect();
            held.sort_by_key(|run| run.start);
            self.orphans.extend(gaps(held.into_iter(), slots));
        }
        self.wiped.push((node, wiped));
    }

    /// The node's true state, whenever that may have changed.
    pub(super) fn note_state(&mut self, node: u16, is_answering: bool, now: Time) {
        if let Some(history) = self.histories.get_mut(&node) {
            history.answering_since = history.answering_since.or(Some(now)).filter(|_| is_answering);
        }
    }

    pub(super) fn check_record(&mut self, node: u16, record: Record) {
        if !matches!(record, Record::Attendance { .. })
            && !self.signed.insert((node, record.slot(), matches!(record, Record::Vote { .. })))
        {
            self.report(Breach::SignedTwice { node, slot: record.slot() });
        }
    }

    /// Checks what the node's journal has just taken.
    pub(super) fn check_writes(&mut self, node: u16, writes: Vec<Write>, wires: &Wires) {
        for write in writes {
            let Some(history) = self.histories.get_mut(&node) else { return };
            match write {
                Write::Memo(state) if state.len() > MAX_SYNC_STATE_BYTES => {
                    self.report(Breach::SyncStateTooLarge { node, bytes: state.len() })
                }
                Write::Block(slot, _) if history.result(slot).is_some() => {
                    self.report(Breach::Spoiled { node, slot })
                }
                Write::Memo(_) | Write::Block(..) => {}
                Write::Decided(decision) => {
                    history.witnessed.insert(decision.slot);
                    *self.were_early.entry(decision.slot).or_insert(true) &= decision.path == Path::Early;
                    if matches!(&decision.outcome, Outcome::Block(block) if block.is_void()) {
                        self.void_slots.insert(decision.slot);
                        self.milestones.insert(Milestone::VoidBlock);
                    }
                    let choice = decision.outcome.root().map_or(Choice::Skip, Choice::Block);
                    self.check_result(node, decision.slot..decision.slot.next(), choice, wires);
                }
                Write::Adopted(slots, Choice::Block(_)) if slots.end != slots.start.next() => {
                    self.report(Breach::Spoiled { node, slot: slots.start })
                }
                Write::Adopted(slots, choice) => self.check_result(node, slots, choice, wires),
            }
        }
    }

    /// A node that starts must have every result that it had. It may have more, whose write it did not outlive.
    pub(super) fn check_stored_results(&mut self, node: u16, handle: &Handle, wires: &Wires) {
        let mut stored = History::default();
        match handle.results(0..u64::MAX, usize::MAX) {
            Ok(runs) => runs.into_iter().for_each(|run| {
                let choice = run.root.map_or(Choice::Skip, |root| Choice::Block(Hash(root.0)));
                stored.insert(Slot(run.from)..Slot(run.to), choice)
            }),
            Err(error) => return self.report(Breach::Stopped { node, error: error.to_string() }),
        }
        let Some(known) = self.histories.get(&node) else { return };
        let is_lost = |(slots, choice): &(Range<Slot>, Choice)| {
            !stored.gaps(slots.clone()).is_empty()
                || stored.results(slots.clone()).any(|(_, held)| held != *choice)
        };
        let lost = known.results(Slot(0)..Slot::NEVER).find(is_lost);
        let unseen: Vec<_> =
            known.gaps(Slot(0)..Slot::NEVER).into_iter().flat_map(|gap| stored.results(gap)).collect();
        if let Some((slots, _)) = lost {
            self.report(Breach::Spoiled { node, slot: slots.start });
        }
        unseen.into_iter().for_each(|(slots, choice)| self.check_result(node, slots, choice, wires));
    }

    fn check_result(&mut self, node: u16, slots: Range<Slot>, choice: Choice, wires: &Wires) {
        let Some(history) = self.histories.get_mut(&node) else { return };
        if history.results(slots.clone()).next().is_some() {
            return self.report(Breach::Spoiled { node, slot: slots.start });
        }
        history.insert(slots.clone(), choice);
        history.written.insert(slots.start, wires.now);
        // Of the nodes that hold another result, one that leaves no excuse comes first.
        let rival_slot = |history: &History| {
            Some(history.results(slots.clone()).find(|(_, held)| *held != choice)?.0.start)
        };
        let forks = self.histories.iter().filter_map(|(&other, history)| {
            rival_slot(history).map(|slot| (self.excuse(slot, node, other, wires), slot, other))
        });
        let with_wiped = self.wiped.iter().filter_map(|(other, history)| {
            rival_slot(history)
                .map(|slot| (self.is_orphan(slot).then_some(Excuse::WitnessesWiped), slot, *other))
        });
        if let Some((excuse, slot, other)) = forks.min().or_else(|| with_wiped.min()) {
            self.report(Breach::Fork { slot, nodes: [node, other], excuse });
        }
    }
}
