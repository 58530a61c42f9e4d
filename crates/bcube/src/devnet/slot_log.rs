//! Compares the honest nodes' results, and tells the story of each slot in one line.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use alloy_primitives::B256;
use bcube_node::SlotPath;

use super::follow::{Decision, Health, NodeEvent};
use crate::output::counted;

/// How long a slot's line waits for an honest node that answers but lags.
const PATIENCE: Duration = Duration::from_secs(5);
/// How far back a lagging node's results are still compared.
const REMEMBERED_SLOTS: usize = 4096;

pub(super) struct SlotLog {
    /// Each honest node's name and health.
    honest: Vec<(String, Health)>,
    malicious: Vec<String>,
    slots: BTreeMap<u64, SlotResults>,
    next_to_print: u64,
    first_fork: Option<u64>,
    pub lists_only_blocks: bool,
}

struct SlotResults {
    first: Decision,
    first_heard: Instant,
    /// Each node that has decided, with its block's hash.
    results: Vec<(usize, Option<B256>)>,
}

impl SlotLog {
    pub(super) fn new(honest: Vec<String>, malicious: Vec<String>, first_slot: u64) -> Self {
        let honest = honest.into_iter().map(|name| (name, Health::Following)).collect();
        Self {
            honest,
            malicious,
            slots: BTreeMap::new(),
            next_to_print: first_slot,
            first_fork: None,
            lists_only_blocks: false,
        }
    }

    /// The first slot in which two honest nodes differed.
    pub(super) fn first_fork(&self) -> Option<u64> {
        self.first_fork
    }

    /// The lines that are due after this event from the honest node `node`.
    pub(super) fn handle(&mut self, node: usize, event: NodeEvent, now: Instant) -> Vec<String> {
        let mut lines = Vec::from_iter(match event {
            NodeEvent::Health(health) => self.note_health(node, health),
            NodeEvent::Decided(decision) => self.note_decision(node, decision, now),
        });
        while let Some(slot_results) =
            self.slots.get(&self.next_to_print).filter(|slot_results| self.is_due(slot_results, now))
        {
            if slot_results.first.block.is_some() || !self.lists_only_blocks {
                lines.push(self.describe_slot(slot_results));
            }
            self.next_to_print += 1;
        }
        while self.slots.range(..self.next_to_print).nth(REMEMBERED_SLOTS).is_some() {
            self.slots.pop_first();
        }
        lines
    }

    fn note_health(&mut self, node: usize, health: Health) -> Option<String> {
        let (name, known) = self.honest.get_mut(node).filter(|(_, known)| *known != health)?;
        // Its progress is in its own log.
        if matches!((&*known, &health), (Health::Syncing(_), Health::Syncing(_))) {
            return None;
        }
        *known = health;
        Some(match known {
            Health::Following => format!("{name} is following the chain again"),
            Health::Syncing(reason) => format!("{name} is syncing: {reason}"),
            Health::Frozen(reason) => format!("{name} is frozen: {reason}"),
            Health::Unreachable => format!("{name} does not answer"),
        })
    }

    /// A difference is told at once, even if the slot's own line is long past.
    fn note_decision(&mut self, node: usize, decision: Decision, now: Instant) -> Option<String> {
        let (slot, hash) = (decision.report.slot, decision.block.as_ref().map(|block| block.hash));
        let new_results = SlotResults { first: decision, first_heard: now, results: Vec::new() };
        let results = &mut self.slots.entry(slot).or_insert(new_results).results;
        results.push((node, hash));
        let &(other, other_hash) = results.iter().find(|(_, other_hash)| *other_hash != hash)?;
        self.first_fork.get_or_insert(slot);
        let claim = |node: usize, hash: Option<B256>| {
            let result = hash.map_or("skipped it".into(), |hash| format!("has block {hash}"));
            format!("{} {result}", self.honest.get(node).map_or("", |(name, _)| name))
        };
        Some(format!("FORK in slot {slot}: {}, but {}", claim(other, other_hash), claim(node, hash)))
    }

    fn is_due(&self, slot_results: &SlotResults, now: Instant) -> bool {
        let is_awaited = |(node, (_, health)): (usize, &(String, Health))| {
            matches!(health, Health::Following | Health::Syncing(_))
                && slot_results.results.iter().all(|(decided, _)| *decided != node)
        };
        now >= slot_results.first_heard + PATIENCE || !self.honest.iter().enumerate().any(is_awaited)
    }

    fn describe_slot(&self, slot_results: &SlotResults) -> String {
        let Decision { report, block } = &slot_results.first;
        let mut proposer = report.proposer_name.clone();
        if !self.malicious.is_empty() {
            proposer += if self.malicious.contains(&proposer) { " (malicious)" } else { " (honest)   " };
        }
        let outcome = match (block, report.block) {
            (Some(block), Some(number)) => {
                let transactions = counted(block.transactions.len(), "transaction");
                format!("block {number:<3} {:#}  {transactions}", block.hash)
            }
            _ => format!("skipped: {}", report.reason.as_deref().unwrap_or("no block was confirmed")),
        };
        let path = match report.path {
            Some(SlotPath::Early) => "early path",
            Some(SlotPath::Full) => "full path",
            Some(SlotPath::Synced) | None => "synced",
        };
        let rounds =
            report.rounds.map_or(String::new(), |rounds| format!(", {}", counted(rounds as usize, "round")));
        let hash = block.as_ref().map(|block| block.hash);
        let agreement = if slot_results.results.iter().all(|(_, other)| *other == hash) {
            format!("{}/{} honest nodes agree", slot_results.results.len(), self.honest.len())
        } else {
            "HONEST NODES DISAGREE".into()
        };
        format!("slot {:<3} {proposer}  {outcome:<39}  {path}{rounds}  {agreement}", report.slot)
    }
}

#[cfg(test)]
mod tests {
    use alloy_primitives::Address;
    use bcube_node::{SlotOutcome, SlotReport};

    use super::super::follow::Block;
    use super::*;

    fn two_honest_nodes() -> SlotLog {
        SlotLog::new(vec!["a".into(), "b".into()], vec!["m".into()], 0)
    }

    /// Slot 0, with a block whose hash repeats `hash_byte`, or skipped.
    fn decided(hash_byte: Option<u8>) -> NodeEvent {
        let report = SlotReport {
            slot: 0,
            outcome: hash_byte.map_or(SlotOutcome::Skipped, |_| SlotOutcome::Block),
            path: Some(SlotPath::Full),
            rounds: Some(19),
            proposer: Address::ZERO,
            proposer_name: "m".into(),
            block: hash_byte.map(|_| 1),
            reason: None,
        };
        let block = hash_byte.map(|byte| Block { hash: B256::repeat_byte(byte), transactions: Vec::new() });
        NodeEvent::Decided(Decision { report, block })
    }

    #[test]
    fn a_slot_is_told_once_every_honest_node_has_decided() {
        let (mut slot_log, now) = (two_honest_nodes(), Instant::now());
        assert!(slot_log.handle(0, decided(Some(0xAA)), now).is_empty());
        let expected = "slot 0   m (malicious)  block 1   0xaaaa…aaaa  0 transactions    \
                        full path, 19 rounds  2/2 honest nodes agree";
        assert_eq!(slot_log.handle(1, decided(Some(0xAA)), now), [expected]);
        assert_eq!(slot_log.first_fork(), None);
    }

    #[test]
    fn honest_nodes_that_differ_are_never_said_to_agree() {
        for other in [Some(0xBB), None] {
            let (mut slot_log, now) = (two_honest_nodes(), Instant::now());
            slot_log.handle(0, decided(Some(0xAA)), now);
            let lines = slot_log.handle(1, decided(other), now);
            assert!(lines[0].starts_with("FORK in slot 0: a has block 0xaaaa"), "{lines:?}");
            assert!(lines[1].ends_with("HONEST NODES DISAGREE"), "{lines:?}");
            assert_eq!(slot_log.first_fork(), Some(0));
        }
    }

    #[test]
    fn a_frozen_node_is_named_once_and_not_counted_as_agreeing() {
        let (mut slot_log, now) = (two_honest_nodes(), Instant::now());
        let frozen = || NodeEvent::Health(Health::Frozen("it slept".into()));
        assert_eq!(slot_log.handle(1, frozen(), now), ["b is frozen: it slept"]);
        assert!(slot_log.handle(1, frozen(), now).is_empty());
        assert!(slot_log.handle(0, decided(None), now)[0].ends_with("1/2 honest nodes agree"));
    }

    #[test]
    fn a_lagging_node_holds_nothing_up_and_is_still_compared() {
        let (mut slot_log, now) = (two_honest_nodes(), Instant::now());
        slot_log.handle(0, decided(None), now);
        let lines = slot_log.handle(0, NodeEvent::Health(Health::Following), now + PATIENCE);
        assert!(lines[0].ends_with("1/2 honest nodes agree"), "{lines:?}");
        let lines = slot_log.handle(1, decided(Some(0xBB)), now + PATIENCE);
        assert!(lines[0].starts_with("FORK in slot 0: a skipped it, but b has block 0xbbbb"), "{lines:?}");
    }
}
