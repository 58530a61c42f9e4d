//! What the state machines ask of whoever drives them.

use std::fmt;

use crate::chain::Absence;
use crate::wire::{Class, Packet, SyncMessage};
use crate::{Block, Choice, Hash, Link, LinkSet, Slot, Time};

/// A batch of work, which the caller drains: first `records` go to disk, and only then the rest.
#[derive(Debug, Default)]
pub struct Output {
    pub records: Vec<Record>,
    pub sends: Vec<Outgoing>,
    /// These links already count as down. The caller closes them.
    pub bans: Vec<Ban>,
    pub events: Vec<Event>,
    pub work: Work,
}

impl Output {
    pub(crate) fn send_sync(&mut self, to: LinkSet, message: SyncMessage) {
        if !to.is_empty() {
            self.sends.push(Outgoing { to, class: message.class(), packet: Packet::Sync(message.into()) });
        }
    }
}

/// The cryptography done so far, for measurements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Work {
    pub signatures_made: u64,
    pub signatures_checked: u64,
    pub proofs_checked: u64,
}

/// Something that a node may do only once in a slot. After a start, it sits out every slot up to the latest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Record {
    Proposal {
        slot: Slot,
        root: Hash,
    },
    Vote {
        slot: Slot,
        choice: Choice,
    },
    /// The slot began while the node was in touch. So it may state a result there, or say that it has none.
    Attendance {
        slot: Slot,
    },
}

impl Record {
    pub fn slot(&self) -> Slot {
        match self {
            Record::Proposal { slot, .. } | Record::Vote { slot, .. } | Record::Attendance { slot } => *slot,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Outgoing {
    pub to: LinkSet,
    pub class: Class,
    pub packet: Packet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ban {
    pub link: Link,
    pub slot: Slot,
    pub offence: Offence,
}

/// Something that no honest neighbour sends, since it passes on only what it has verified.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Offence {
    #[error("it sent a false signature")]
    FalseSignature,
    #[error("it sent a fragment with a false proof")]
    FalseProof,
    #[error("it sent a message whose sizes don't fit this network's parameters")]
    WrongSize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// This node proposes in the slot. Unless it is given a block by the start, it proposes an empty one.
    ProposalDue(Slot),
    /// A whole block has arrived, from this node or another. It may yet be skipped.
    Seen { slot: Slot, block: Block },
    /// A slot's result is final. An early one may overtake earlier slots.
    Decided(Decision),
    /// No more results will come for the slots before this one: the node did not witness them, or gave them up.
    Missed { before: Slot, absence: Absence },
    /// A round has begun, and all input from before it has been taken.
    Round { start: Time, is_in_touch: bool },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decision {
    pub slot: Slot,
    pub outcome: Outcome,
    pub path: Path,
    /// From the slot's start until it was confirmed and its data was held.
    pub rounds: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    Block(Block),
    Skipped(SkipReason),
}

impl Outcome {
    pub(crate) fn choice(&self) -> Choice {
        self.root().map_or(Choice::Skip, Choice::Block)
    }

    /// What honest nodes agree on. Their reasons for a skip may differ.
    pub fn root(&self) -> Option<Hash> {
        match self {
            Outcome::Block(block) => Some(block.root()),
            Outcome::Skipped(_) => None,
        }
    }
}

/// How a slot was confirmed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
    /// By a certificate.
    Early,
    /// After all its steps.
    Full,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SkipReason {
    NoRoot,
    TwoRoots,
    NoSeal,
}

impl fmt::Display for SkipReason {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            SkipReason::NoRoot => "no proposal came in time",
            SkipReason::TwoRoots => "the proposer signed two blocks",
            SkipReason::NoSeal => "the block's data did not come in time",
        })
    }
}
