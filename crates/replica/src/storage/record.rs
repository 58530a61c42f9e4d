//! What the journal, and then the ledger, store with each slot on behalf of consensus.
//!
//! These types repeat consensus's own, so that a change there can't change what is on disk unnoticed.

use bcube_consensus::chain::epochs::Progress;
use bcube_consensus::{Block, Choice, Decision, Hash, Outcome, Path, SEAL_BYTES, SkipReason};
use borsh::{BorshDeserialize, BorshSerialize};

use crate::report::SlotPath;

const VERSION: u8 = 1;

/// A slot's result, and how this node came by it.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct SlotRecord {
    path: StoredPath,
    rounds: u32,
    outcome: StoredOutcome,
    /// In the ledger, a block's record ends with what the slots up to it decided about epochs.
    #[borsh(skip)]
    pub(crate) epochs: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
enum StoredPath {
    Full,
    Early,
    Synced,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
enum StoredOutcome {
    /// With the payload, the seal rebuilds every fragment.
    Block {
        root: [u8; 32],
        seal: [u8; SEAL_BYTES],
    },
    NoRoot,
    TwoRoots,
    NoSeal,
    /// The node was not there to see why.
    Skipped,
    /// A void block. Only a chain of revision 2 has these.
    Void,
}

/// Why stored bytes are no [`SlotRecord`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RecordError {
    /// A later release wrote it.
    #[error("the slot's record has version {0}, and this release reads only {VERSION}")]
    UnknownVersion(u8),
    /// It is cut short, or holds a value that no release writes.
    #[error("the slot's record is damaged")]
    Damaged,
}

impl SlotRecord {
    /// The record of a slot that this node witnessed.
    pub fn of(decision: &Decision) -> Self {
        let path = match decision.path {
            Path::Full => StoredPath::Full,
            Path::Early => StoredPath::Early,
        };
        let outcome = match &decision.outcome {
            // All such records are equal, so that an idle chain's slots share one row.
            Outcome::Block(block) if block.is_void() => {
                return Self { path, rounds: 0, outcome: StoredOutcome::Void, epochs: Vec::new() };
            }
            Outcome::Block(block) => StoredOutcome::Block { root: block.root().0, seal: seal_of(block) },
            Outcome::Skipped(SkipReason::NoRoot) => StoredOutcome::NoRoot,
            Outcome::Skipped(SkipReason::TwoRoots) => StoredOutcome::TwoRoots,
            Outcome::Skipped(SkipReason::NoSeal) => StoredOutcome::NoSeal,
        };
        Self { path, rounds: decision.rounds, outcome, epochs: Vec::new() }
    }

    pub(crate) fn adopted_block(root: Hash, seal: [u8; SEAL_BYTES]) -> Self {
        Self {
            path: StoredPath::Synced,
            rounds: 0,
            outcome: StoredOutcome::Block { root: root.0, seal },
            epochs: Vec::new(),
        }
    }

    /// That of a snapshot's block, whose seal and payload the node never gets.
    pub fn of_snapshot(root: Hash, progress: &Progress) -> Self {
        Self { epochs: progress.encode(), ..Self::adopted_block(root, [0; SEAL_BYTES]) }
    }

    pub(crate) fn adopted_skip() -> Self {
        Self { path: StoredPath::Synced, rounds: 0, outcome: StoredOutcome::Skipped, epochs: Vec::new() }
    }

    /// Its one encoding, which begins with the version.
    pub fn encode(&self) -> Vec<u8> {
        // Writing to memory can't fail.
        [&borsh::to_vec(&(VERSION, self)).unwrap_or_default()[..], &self.epochs].concat()
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, RecordError> {
        match bytes {
            [VERSION, rest @ ..] => {
                let mut rest = rest;
                let record = Self::deserialize(&mut rest).map_err(|_| RecordError::Damaged)?;
                Ok(Self { epochs: rest.to_vec(), ..record })
            }
            [version, ..] => Err(RecordError::UnknownVersion(*version)),
            [] => Err(RecordError::Damaged),
        }
    }

    pub(crate) fn path(&self) -> SlotPath {
        match self.path {
            StoredPath::Full => SlotPath::Full,
            StoredPath::Early => SlotPath::Early,
            StoredPath::Synced => SlotPath::Synced,
        }
    }

    /// `None` if the node did not witness the slot, or its block was void.
    pub(crate) fn rounds(&self) -> Option<u32> {
        (self.path != StoredPath::Synced && !self.is_void()).then_some(self.rounds)
    }

    pub(crate) fn is_void(&self) -> bool {
        self.outcome == StoredOutcome::Void
    }

    pub(crate) fn choice(&self) -> Choice {
        if let StoredOutcome::Block { root, .. } = self.outcome {
            Choice::Block(Hash(root))
        } else {
            Choice::Skip
        }
    }

    pub(crate) fn seal(&self) -> Option<[u8; SEAL_BYTES]> {
        if let StoredOutcome::Block { seal, .. } = self.outcome { Some(seal) } else { None }
    }

    pub(crate) fn skip_reason(&self) -> Option<SkipReason> {
        match self.outcome {
            StoredOutcome::Block { .. } | StoredOutcome::Skipped | StoredOutcome::Void => None,
            StoredOutcome::NoRoot => Some(SkipReason::NoRoot),
            StoredOutcome::TwoRoots => Some(SkipReason::TwoRoots),
            StoredOutcome::NoSeal => Some(SkipReason::NoSeal),
        }
    }
}

pub(crate) fn seal_of(block: &Block) -> [u8; SEAL_BYTES] {
    // A block's leaves have been checked for size.
    block.seal().data().try_into().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use bcube_consensus::{Params, Protocol, Slot};

    use super::*;

    fn encoded(outcome: Outcome) -> Vec<u8> {
        SlotRecord::of(&Decision { slot: Slot(0), outcome, path: Path::Full, rounds: 19 }).encode()
    }

    #[test]
    fn stored_bytes_change_only_with_the_version() {
        let block =
            Block::new(&Params::new(Protocol::Express, 1, 4, 5, 100).unwrap(), b"payload", [9; 32]).unwrap();
        let expected = [&[1, 0, 19, 0, 0, 0, 0][..], &block.root().0, &[9; 32]].concat();
        assert_eq!(encoded(Outcome::Block(block)), expected);
        assert_eq!(SlotRecord::decode(&expected).unwrap().skip_reason(), None);
        assert_eq!(expected.len(), bcube_spec::genesis::BLOCK_RECORD_BYTES);
        assert_eq!(SlotRecord::adopted_skip().encode(), [1, 2, 0, 0, 0, 0, 4]);

        for (tag, reason) in (1..).zip([SkipReason::NoRoot, SkipReason::TwoRoots, SkipReason::NoSeal]) {
            let expected = [1, 0, 19, 0, 0, 0, tag];
            assert_eq!(encoded(Outcome::Skipped(reason)), expected);
            assert_eq!(SlotRecord::decode(&expected).unwrap().skip_reason(), Some(reason));
        }
    }

    #[test]
    fn unknown_version_and_damage_are_refused_by_name() {
        assert_eq!(SlotRecord::decode(&[2, 0]), Err(RecordError::UnknownVersion(2)));
        assert_eq!(SlotRecord::decode(&[1, 0]), Err(RecordError::Damaged));
        assert_eq!(SlotRecord::decode(&[]), Err(RecordError::Damaged));
    }
}
