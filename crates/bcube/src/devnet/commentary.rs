//! Compares the honest nodes' results, and tells the story of each slot in one line.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use alloy_primitives::B256;
use bcube_node::SlotPath;

use super::follow::{Decision, Health, News};
use crate::output::counted;

/// How long a slot's line waits for an honest node that answers but lags.
const PATIENCE: Duration = Duration::from_secs(5);
/// How far back a lagging node's results are still compared.
const REMEMBERED_SLOTS: usize = 4096;

pub struct Commentary {
    /// Each honest node's name and health.
    honest: Vec<(String, Health)>,
    malicious: Vec<String>,
    slots: BTreeMap<u64, Tally>,
    next_to_tell: u64,
    first_fork: Option<u64>,
}

struct Tally {
    first: Decision,
    first_heard: Instant,
    /// Each node that has decided, with its block's hash.
    results: Vec<(usize, Option<B256>)>,
}

impl Commentary {
    pub fn new(honest: Vec<String>, malicious: Vec<String>, first_slot: u64) -> Self {
        let honest = honest.into_iter().map(|name| (name, Health::Following)).collect();
        Self { honest, malicious, slots: BTreeMap::new(), next_to_tell: first_slot, first_fork: None }
    }

    /// The first slot in which two honest nodes differed.
    pub fn first_fork(&self) -> Option<u64> {
        self.first_fork
    }

    /// The lines that are due after this news from the honest node `node`.
    pub fn hear(&mut self, node: usize, news: News, now: Instant) -> Vec<String> {
        let mut lines = Vec::from_iter(match news {
            News::Health(health) => self.note_health(node, health),
            News::Decided(decision) => self.note_decision(node, decision, now),
        });
        while let Some(tally) = self.slots.get(&self.next_to_tell).filter(|tally| self.is_due(tally, now)) {
            lines.push(self.tell(tally));
            self.next_to_tell += 1;
        }
        while self.slots.range(..self.next_to_tell).nth(REMEMBERED_SLOTS).is_some() {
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
        let new_tally = Tally { first: decision, first_heard: now, results: Vec::new() };
        let results = &mut self.slots.entry(slot).or_insert(new_tally).results;
        results.push((node, hash));
        let &(other, other_hash) = results.iter().find(|(_, other_hash)| *other_hash != hash)?;
        self.first_fork.get_or_insert(slot);
        let claim = |node: usize, hash: Option<B256>| {
            let result = hash.map_or("skipped it".into(), |hash| format!("has block {hash}"));
            format!("{} {result}", self.honest.get(node).map_or("", |(name, _)| name))
        };
        Some(format!("FORK in slot {slot}: {}, but {}", claim(other, other_hash), claim(node, hash)))
    }

    fn is_due(&self, tally: &Tally, now: Instant) -> bool {
        let is_awaited = |(node, (_, health)): (usize, &(String, Health))| {
            matches!(health, Health::Following | Health::Syncing(_))
                && tally.results.iter().all(|(decided, _)| *decided != node)
        };
        now >= tally.first_heard + PATIENCE || !self.honest.iter().enumerate().any(is_awaited)
    }

    fn tell(&self, tally: &Tally) -> String {
        let Decision { report, block } = &tally.first;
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
        let rounds = report.rounds.map_or(String::new(), |rounds| format!(", {rounds} rounds"));
        let hash = block.as_ref().map(|block| block.hash);
        let agreement = if tally.results.iter().all(|(_, other)| *other == hash) {
            format!("{}/{} honest nodes agree", tally.results.len(), self.honest.len())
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

    fn two_honest_nodes() -> Commentary {
        Commentary::new(vec!["a".into(), "b".into()], vec!["m".into()], 0)
    }

    /// Slot 0, with a block whose hash repeats `hash_byte`, or skipped.
    fn decided(hash_byte: Option<u8>) -> News {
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
        News::Decided(Decision { report, block })
    }

    #[test]
    fn a_slot_is_told_once_every_honest_node_has_decided() {
        let (mut commentary, now) = (two_honest_nodes(), Instant::now());
        assert!(commentary.hear(0, decided(Some(0xAA)), now).is_empty());
        let expected = "slot 0   m (malicious)  block 1   0xaaaa…aaaa  0 transactions    \
                        full path, 19 rounds  2/2 honest nodes agree";
        assert_eq!(commentary.hear(1, decided(Some(0xAA)), now), [expected]);
        assert_eq!(commentary.first_fork(), None);
    }

    #[test]
    fn honest_nodes_that_differ_are_never_said_to_agree() {
        for other in [Some(0xBB), None] {
            let (mut commentary, now) = (two_honest_nodes(), Instant::now());
            commentary.hear(0, decided(Some(0xAA)), now);
            let lines = commentary.hear(1, decided(other), now);
            assert!(lines[0].starts_with("FORK in slot 0: a has block 0xaaaa"), "{lines:?}");
            assert!(lines[1].ends_with("HONEST NODES DISAGREE"), "{lines:?}");
            assert_eq!(commentary.first_fork(), Some(0));
        }
    }

    #[test]
    fn a_frozen_node_is_named_once_and_not_counted_as_agreeing() {
        let (mut commentary, now) = (two_honest_nodes(), Instant::now());
        let frozen = || News::Health(Health::Frozen("it slept".into()));
        assert_eq!(commentary.hear(1, frozen(), now), ["b is frozen: it slept"]);
        assert!(commentary.hear(1, frozen(), now).is_empty());
        assert!(commentary.hear(0, decided(None), now)[0].ends_with("1/2 honest nodes agree"));
    }

    #[test]
    fn a_lagging_node_holds_nothing_up_and_is_still_compared() {
        let (mut commentary, now) = (two_honest_nodes(), Instant::now());
        commentary.hear(0, decided(None), now);
        let lines = commentary.hear(0, News::Health(Health::Following), now + PATIENCE);
        assert!(lines[0].ends_with("1/2 honest nodes agree"), "{lines:?}");
        let lines = commentary.hear(1, decided(Some(0xBB)), now + PATIENCE);
        assert!(lines[0].starts_with("FORK in slot 0: a skipped it, but b has block 0xbbbb"), "{lines:?}");
    }
}
