//! `recovery.json`: all that the operator has vouched for with `bcube recover`, oldest first.

mod file;

use std::collections::BTreeMap;
use std::ops::Range;

use alloy_primitives::B256;
use bcube_consensus::chain::{Trust, TrustedSpan};
use bcube_consensus::{Hash, Slot, ValidatorId};
use bcube_ledger::Run;

/// The contents of `recovery.json`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovery {
    /// Oldest first. A later one may overrule an earlier one.
    pub records: Vec<RecoveryRecord>,
}

/// One thing that the operator has vouched for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RecoveryRecord {
    /// That validator's final results count for the slots before `before_slot`.
    TrustPeer {
        /// The validator's name.
        peer: String,
        /// The first slot for which its word is not enough.
        before_slot: u64,
    },
    /// The span ends with the slot of `block`.
    BlockHash {
        /// The block whose hash the operator gave.
        block: BlockId,
        /// The results that lead to it.
        span: Span,
    },
    /// The network starts again after a block.
    Restart(Restart),
}

/// These slots follow the block `after`, and are skipped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restart {
    /// The last block that stays.
    pub after: BlockId,
    /// The network resumes at their end.
    pub slots: Range<u64>,
    /// The ids of the validators that the next block removes, in rising order.
    pub removed: Vec<u32>,
    /// With `open` validators, a record without this voids the beacons of the epochs that it touches.
    pub keeps_beacon: bool,
}

/// Names one block of one chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockId {
    /// Its height.
    pub number: u64,
    /// The hash of its header.
    pub hash: B256,
}

/// These slots have these roots, and the rest of them are skipped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span {
    /// The slots that it gives results for.
    pub slots: Range<u64>,
    /// By slot.
    pub roots: BTreeMap<u64, B256>,
    /// The block that they follow, if a restart skipped them.
    pub restart_after: Option<BlockId>,
    /// As in [`Restart`].
    pub removed: Vec<u32>,
    /// As in [`Restart`].
    pub keeps_beacon: bool,
}

impl Restart {
    /// One that removes no validator, and keeps no beacon.
    pub fn new(after: BlockId, slots: Range<u64>) -> Self {
        Self { after, slots, removed: Vec::new(), keeps_beacon: false }
    }
}

impl Span {
    /// One that no restart made.
    pub fn new(slots: Range<u64>, roots: BTreeMap<u64, B256>) -> Self {
        Self { slots, roots, restart_after: None, removed: Vec::new(), keeps_beacon: false }
    }

    /// The first slot, if any, for which the run and this span give different results.
    pub fn first_difference(&self, (slots, root): &Run) -> Option<u64> {
        let shared = slots.start.max(self.slots.start)..slots.end.min(self.slots.end);
        match root {
            _ if shared.is_empty() => None,
            Some(_) => (self.roots.get(&shared.start) != root.as_ref()).then_some(shared.start),
            None => self.roots.range(shared).next().map(|(slot, _)| *slot),
        }
    }

    /// Each stretch of skipped slots, and then each slot with a block.
    pub fn runs(&self) -> impl Iterator<Item = Run> {
        let gap_starts = [self.slots.start].into_iter().chain(self.roots.keys().map(|slot| slot + 1));
        let gaps = gap_starts.zip(self.roots.keys().copied().chain([self.slots.end]));
        let blocks = self.roots.iter().map(|(&slot, &root)| (slot..slot + 1, Some(root)));
        gaps.map(|(start, end)| (start..end, None)).chain(blocks)
    }

    fn cut_at(&mut self, end: u64) {
        if end < self.slots.end {
            // A restart that the chain contradicts was never made.
            *self = Self::new(self.slots.start..end, std::mem::take(&mut self.roots));
        }
        self.roots.split_off(&end);
    }
}

impl RecoveryRecord {
    /// `None` for the other kinds.
    pub fn as_restart(&self) -> Option<&Restart> {
        match self {
            Self::Restart(restart) => Some(restart),
            Self::TrustPeer { .. } | Self::BlockHash { .. } => None,
        }
    }

    fn span(&self) -> Option<Span> {
        match self {
            Self::TrustPeer { .. } => None,
            Self::BlockHash { span, .. } => Some(span.clone()),
            Self::Restart(Restart { after, slots, removed, keeps_beacon }) => Some(Span {
                keeps_beacon: *keeps_beacon,
                restart_after: Some(*after),
                removed: removed.clone(),
                ..Span::new(slots.clone(), BTreeMap::new())
            }),
        }
    }
}

impl Recovery {
    /// A restart that is in force is not made again, which would overrule the later ones.
    pub fn add(&mut self, records: &[RecoveryRecord]) {
        if self.records.ends_with(records) {
            return;
        }
        for record in records {
            if record.as_restart().is_none_or(|restart| !self.restarts().contains(restart)) {
                self.records.push(record.clone());
            }
        }
    }

    /// The results in force. From the slot where a later record differs, the earlier ones are about
    /// a chain that was given up. A restart also replaces every earlier one that reaches past its first slot.
    pub fn spans(&self) -> Vec<Span> {
        let mut spans = Vec::<Span>::new();
        for span in self.records.iter().filter_map(RecoveryRecord::span) {
            let differences = spans.iter().flat_map(Span::runs).filter_map(|run| span.first_difference(&run));
            if let Some(fork) = differences.min() {
                spans.iter_mut().for_each(|earlier| earlier.cut_at(fork));
                spans.retain(|earlier| !earlier.slots.is_empty());
            }
            if span.restart_after.is_some() {
                spans.retain(|earlier| {
                    earlier.restart_after.is_none() || earlier.slots.end <= span.slots.start
                });
            }
            spans.push(span);
        }
        spans
    }

    /// The restarts in force, oldest first.
    pub fn restarts(&self) -> Vec<Restart> {
        let restart = |Span { restart_after, slots, removed, keeps_beacon, .. }| {
            Some(Restart { after: restart_after?, slots, removed, keeps_beacon })
        };
        self.spans().into_iter().filter_map(restart).collect()
    }

    /// Those of them that remove a validator.
    pub fn removals(&self) -> Vec<Restart> {
        self.restarts().into_iter().filter(|restart| !restart.removed.is_empty()).collect()
    }

    /// The block that the newest record names, and the first slot after its own.
    pub fn named_block(&self) -> Option<(BlockId, u64)> {
        self.records.iter().rev().find_map(|record| match record {
            RecoveryRecord::TrustPeer { .. } => None,
            RecoveryRecord::BlockHash { block, span } => Some((*block, span.slots.end)),
            RecoveryRecord::Restart(restart) => Some((restart.after, restart.slots.start)),
        })
    }

    /// Each trusted validator's name, and the slot before which its results count.
    pub fn trusted_peers(&self) -> BTreeMap<String, Slot> {
        let mut names = BTreeMap::<String, Slot>::new();
        for record in &self.records {
            if let RecoveryRecord::TrustPeer { peer, before_slot } = record {
                let end = names.entry(peer.clone()).or_default();
                *end = Slot(*before_slot).max(*end);
            }
        }
        names
    }

    /// The results in force, as consensus takes them.
    pub fn trust(&self) -> Trust {
        let trusted = |Span { slots, roots, restart_after, removed, keeps_beacon }| TrustedSpan {
            removed: removed.into_iter().map(ValidatorId).collect(),
            is_restart: restart_after.is_some() && !keeps_beacon,
            slots: Slot(slots.start)..Slot(slots.end),
            roots: roots.into_iter().map(|(slot, root)| (Slot(slot), Hash(root.0))).collect(),
        };
        let chain_hash = self.named_block().map(|(block, end)| (Slot(end), Hash(block.hash.0)));
        Trust { spans: self.spans().into_iter().map(trusted).collect(), chain_hash, ..Trust::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BLOCK: BlockId = BlockId { number: 1, hash: B256::ZERO };

    fn span(slots: Range<u64>, blocks: &[u64]) -> Span {
        Span::new(slots, blocks.iter().map(|&slot| (slot, B256::with_last_byte(slot as u8))).collect())
    }

    fn restart(slots: Range<u64>, removed: &[u32]) -> Restart {
        Restart { after: BLOCK, slots, removed: removed.into(), keeps_beacon: false }
    }

    fn in_force(spans: &[Span]) -> Vec<Span> {
        let records = spans.iter().map(|span| RecoveryRecord::BlockHash { block: BLOCK, span: span.clone() });
        Recovery { records: records.collect() }.spans()
    }

    #[test]
    fn a_later_record_voids_the_earlier_ones_from_where_it_differs() {
        let earlier = [span(0..10, &[2, 5, 9]), span(20..30, &[])];
        let agreeing = [&earlier[..], &[span(4..8, &[5])]].concat();
        assert_eq!(in_force(&agreeing), agreeing);
        for (later, fork) in [(span(4..8, &[]), 5), (span(3..6, &[4, 5]), 4)] {
            let spans = [&earlier[..], std::slice::from_ref(&later)].concat();
            assert_eq!(in_force(&spans), [span(0..fork, &[2]), later]);
        }
    }

    #[test]
    fn a_record_of_more_than_100_000_blocks_reads_back_at_80_bytes_for_each() {
        let span = span(5..300_000, &Vec::from_iter((5..300_000).step_by(2)));
        let record = RecoveryRecord::BlockHash { block: BLOCK, span };
        let text =
            serde_json::json!({"version": 1, "genesis_hash": B256::ZERO, "records": [record.to_json()]})
                .to_string();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, &text).unwrap();
        assert!(text.len() < 81 * 150_000);
        assert!(Recovery::read_for(file.path(), B256::ZERO, false).unwrap().records == [record]);
    }

    #[test]
    fn a_record_that_is_cut_down_to_its_skips_is_no_restart() {
        let wrong = RecoveryRecord::BlockHash { block: BLOCK, span: span(10..14, &[13]) };
        let right = RecoveryRecord::BlockHash { block: BLOCK, span: span(10..13, &[12]) };
        let recovery = Recovery { records: vec![RecoveryRecord::Restart(restart(2..5, &[])), wrong, right] };
        assert_eq!(recovery.spans()[1], span(10..12, &[]));
        assert_eq!(recovery.restarts(), [restart(2..5, &[])]);
    }

    #[test]
    fn the_restarts_in_force_follow_from_the_last_word_on_each_whatever_came_before() {
        let (long, short, removal, next) =
            (restart(10..99, &[]), restart(10..20, &[]), restart(10..20, &[3]), restart(50..60, &[]));
        let in_force = |added: &[&Restart]| {
            let mut recovery = Recovery::default();
            added.iter().for_each(|restart| recovery.add(&[RecoveryRecord::Restart((*restart).clone())]));
            recovery.restarts()
        };
        assert_eq!(in_force(&[&long, &short]), in_force(&[&short]));
        assert_eq!(in_force(&[&short, &removal, &short]), in_force(&[&short]));
        assert_eq!(in_force(&[&next, &short, &next, &short]), [short, next]);
    }

    #[test]
    fn a_removal_stands_until_its_restart_is_made_again_or_contradicted() {
        let removal = restart(10..20, &[3]);
        let block_at =
            |slot: u64| RecoveryRecord::BlockHash { block: BLOCK, span: span(10..slot + 1, &[slot]) };
        for (later, stands) in [
            (RecoveryRecord::Restart(restart(25..30, &[])), true),
            (block_at(20), true),
            (RecoveryRecord::Restart(restart(10..30, &[])), false),
            (RecoveryRecord::Restart(restart(5..8, &[])), false),
            (block_at(19), false),
        ] {
            let recovery = Recovery { records: vec![RecoveryRecord::Restart(removal.clone()), later] };
            assert_eq!(recovery.removals(), Vec::from_iter(stands.then(|| removal.clone())), "{recovery:?}");
        }
    }
}
