//! What the state machines ask of whoever drives them.

use std::fmt;

use crate::absence::Absence;
use crate::wire::{Class, Packet, SyncMessage};
use crate::{Block, Choice, Hash, Link, LinkSet, Slot, Time};

/// A batch of work, which the caller drains: first `records` go to disk, and only then the rest.
#[derive(Debug, Default)]
pub struct Output {
    /// What must be on disk before any of `sends` leaves.
    pub records: Vec<Record>,
    /// Packets for the neighbours, in the order in which they were made.
    pub sends: Vec<Outgoing>,
    /// These links already count as down. The caller closes them.
    pub bans: Vec<Ban>,
    /// What happened, in order. The caller passes the engine's on to the syncer.
    pub events: Vec<Event>,
    /// Counts that only grow, until the caller resets them.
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
    /// On roots, seals, votes and endorsements.
    pub signatures_made: u64,
    /// An aggregate counts as one, and so does a batch of votes.
    pub signatures_checked: u64,
    /// Merkle proofs of leaves.
    pub proofs_checked: u64,
}

/// Something that a node may do only once in a slot. After a start, it sits out every slot up to the latest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Record {
    /// The node signed a block as the slot's proposer.
    Proposal {
        /// The slot in which it proposed.
        slot: Slot,
        /// The root that it signed.
        root: Hash,
    },
    /// The node cast its first vote of the slot. Those of later grades are for the same choice.
    Vote {
        /// The slot in which it voted.
        slot: Slot,
        /// A block's root, or a skip.
        choice: Choice,
    },
    /// The slot began while the node was in touch. So it may state a result there, or say that it has none.
    Attendance {
        /// The latest slot that had begun.
        slot: Slot,
    },
}

impl Record {
    /// After a start, the node signs nothing up to the latest of these.
    pub fn slot(&self) -> Slot {
        match self {
            Record::Proposal { slot, .. } | Record::Vote { slot, .. } | Record::Attendance { slot } => *slot,
        }
    }
}

/// One packet, for any number of neighbours.
#[derive(Clone, Debug)]
pub struct Outgoing {
    /// Each of these links gets a copy.
    pub to: LinkSet,
    /// How urgent it is, and whether it may be dropped.
    pub class: Class,
    /// Not yet encoded.
    pub packet: Packet,
}

/// A neighbour has sent what no honest node would.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ban {
    /// The link that it came on.
    pub link: Link,
    /// The slot of the message. For a sync message, this node's first slot without a final result.
    pub slot: Slot,
    /// What was wrong with it.
    pub offence: Offence,
}

/// Something that no honest neighbour sends, since it passes on only what it has verified.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Offence {
    /// A signature or an aggregate does not verify.
    #[error("it sent a false signature")]
    FalseSignature,
    /// A leaf's Merkle proof does not lead to its root.
    #[error("it sent a fragment with a false proof")]
    FalseProof,
    /// A length or a count is outside what the parameters or the wire's limits allow.
    #[error("it sent a message whose sizes don't fit this network's parameters")]
    WrongSize,
}

/// What the state machines tell the rest of the node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// This node proposes in the slot. Unless it is given a block by the start, it proposes an empty one.
    ProposalDue(Slot),
    /// A whole block has arrived, from this node or another. It may yet be skipped.
    Seen {
        /// The slot that it was proposed in.
        slot: Slot,
        /// Every leaf of it is proven.
        block: Block,
    },
    /// A slot's result is final. An early one may overtake earlier slots.
    Decided(Decision),
    /// No more results will come for the slots before this one: the node did not witness them, or gave them up.
    Missed {
        /// The first slot that may still get a result.
        before: Slot,
        /// Why the earlier ones won't.
        absence: Absence,
    },
    /// A round has begun, and all input from before it has been taken.
    Round {
        /// A multiple of the round's length.
        start: Time,
        /// Whether the node is on time, and has lately heard enough validators on time.
        is_in_touch: bool,
    },
}

/// A result that the node reached itself, and how it got there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decision {
    /// The slot that it settles.
    pub slot: Slot,
    /// The block with its data, or why there is none.
    pub outcome: Outcome,
    /// This may differ between honest nodes.
    pub path: Path,
    /// From the slot's start until it was confirmed and its data was held.
    pub rounds: u32,
}

/// A slot's result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// This block stands, unless it [is void](Block::is_void).
    Block(Block),
    /// The slot makes no block.
    Skipped(SkipReason),
}

impl Outcome {
    pub(crate) fn choice(&self) -> Choice {
        self.root().map_or(Choice::Skip, Choice::Block)
    }

    /// What honest nodes agree on. Their reasons for a skip may differ.
    pub fn root(&self) -> Option<Hash> {
        match self {
            Outcome::Block(block) => (!block.is_void()).then(|| block.root()),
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

/// Why this node skipped a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SkipReason {
    /// It accepted no root in time, or a certificate chose the skip.
    NoRoot,
    /// It accepted two roots, so the proposer signed both.
    TwoRoots,
    /// It accepted one root, but not that root's seal in time.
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
