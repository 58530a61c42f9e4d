//! What nodes say to each other about past slots.

use std::ops::Range;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};

use crate::crypto::{Notice, Signature};
use crate::{Choice, Hash, Identity, SEAL_BYTES, Slot, ValidatorId};

/// An account of more runs than this is cut short.
pub const MAX_RUNS: usize = 256;
/// The most validators that an [`Account`] lists as unlinked, or a [`RestartNotice`] as removed.
pub const MAX_UNLINKED: usize = 512;
/// The most validators whose testimony one query may ask a neighbour to pass on.
pub const MAX_HEARSAY: usize = 8;
/// Of two different claims, one contradicts whatever the listener has chosen.
pub(crate) const MAX_SUMMED_CLAIMS: usize = 2;
/// The most hops for which a summary gives an age.
pub(crate) const MAX_RELAY_HOPS: usize = 256;
/// The most restarts that a node tells of.
pub const MAX_RESTARTS: usize = 64;
/// The most blocks that one message may ask for, or carry.
pub const MAX_FETCHED_BLOCKS: usize = 128;
/// A reply with more than one block has at most this much payload.
pub const FETCH_BYTES: usize = 1 << 20;

/// What the syncers of two neighbours say to each other.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum SyncMessage {
    /// Asks about these slots, and for what the neighbour has heard from these validators.
    Query {
        /// The slots that the sender lacks.
        slots: Range<Slot>,
        /// At most [`MAX_HEARSAY`] validators, whose signed answers the neighbour should pass on.
        hearsay_of: Vec<ValidatorId>,
    },
    /// What the sender itself knows of the slots of a query.
    Answer(Arc<Testimony>),
    /// Others' signed answers.
    Hearsay(Vec<Arc<Testimony>>),
    /// Asks for the blocks of these slots.
    Fetch(Vec<Slot>),
    /// The first few of the blocks asked for, leaving out those that the sender lacks.
    Blocks(Vec<BlockData>),
    /// The sender's signed hash of its chain. One that differs raises the fork alarm.
    Head(Head),
    /// The restarts that the sender's chain depends on. It comes before any answer on a connection.
    Restarts(Vec<RestartNotice>),
    /// Asks for the number back. Every answer that follows the reply was made after this arrived.
    RollCall(u64),
    /// The echo of the `RollCall` with this number.
    Present(u64),
    /// Follows an answer in an overlay.
    Summary(Summary),
}

/// The claims that a node has heard from others, and how old its knowledge is. Only the link vouches for it.
#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Summary {
    /// Those of the answer that it follows, short of any that the sender still expects to witness.
    pub slots: Range<Slot>,
    /// The results that others have claimed, in at most two accounts.
    pub claims: Vec<Account>,
    /// The age of the oldest word that it has from within one hop, from within two, and so on.
    /// It is empty if the sender lacks no slot, and so needs nobody's word.
    pub ages_ms: Vec<u32>,
}

impl Summary {
    /// That of a node that has nothing to pass on, and waits for nobody.
    pub fn empty(slots: Range<Slot>) -> Summary {
        Summary { slots, ..Summary::default() }
    }

    pub(crate) fn age_ms(&self, hops: usize) -> u32 {
        self.ages_ms.iter().take(hops).copied().max().unwrap_or(0)
    }
}

/// A restart of the network whose record a node needs in order to execute the blocks after it.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct RestartNotice {
    /// The slots that it skipped.
    pub slots: Range<Slot>,
    /// The first [`MAX_UNLINKED`] of the validators that it removed.
    pub removed: Vec<ValidatorId>,
}

impl RestartNotice {
    /// Keeps the first [`MAX_UNLINKED`] of `removed`.
    pub fn new(slots: Range<Slot>, removed: &[ValidatorId]) -> RestartNotice {
        RestartNotice { slots, removed: removed.iter().copied().take(MAX_UNLINKED).collect() }
    }
}

/// What a node knows of a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Finding {
    /// It may yet confirm a result of its own.
    Pending,
    /// It has no result, and will never confirm one of its own.
    Unknown,
    /// It will adopt this, unless someone objects.
    Chosen(Choice),
    /// It has this on disk for good.
    Final(Choice),
}

impl Finding {
    /// The result that it claims, chosen or final. `None` if it claims none.
    pub fn choice(self) -> Option<Choice> {
        match self {
            Finding::Pending | Finding::Unknown => None,
            Finding::Chosen(choice) | Finding::Final(choice) => Some(choice),
        }
    }
}

/// A finding for each of some consecutive slots.
#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Account {
    /// The first slot that it covers.
    pub start: Slot,
    /// Each run ends before its slot, and starts where the last one ended.
    pub runs: Vec<(Slot, Finding)>,
    /// Validators that the speaker has had no link to since before this slot began.
    pub unlinked: Vec<(ValidatorId, Slot)>,
}

impl Account {
    /// The first slot after its last run, or `start` if it has none.
    pub fn end(&self) -> Slot {
        self.runs.last().map_or(self.start, |&(end, _)| end)
    }

    /// Whether the speaker may have had more to say.
    pub fn is_cut_short(&self) -> bool {
        self.runs.len() >= MAX_RUNS
    }

    /// The finding for `slot`, and the slot at which that changes.
    pub fn at(&self, slot: Slot) -> (Option<Finding>, Slot) {
        if slot < self.start {
            return (None, self.start);
        }
        let run = self.runs.get(self.runs.partition_point(|&(end, _)| end <= slot));
        run.map_or((None, Slot::NEVER), |&(end, finding)| (Some(finding), end))
    }

    /// Extends the account to `end`, unless it is there already or has no room.
    pub fn push(&mut self, end: Slot, finding: Finding) {
        if end <= self.end() || self.is_cut_short() {
            return;
        }
        match self.runs.last_mut() {
            Some(last) if last.1 == finding && !matches!(finding.choice(), Some(Choice::Block(_))) => {
                last.0 = end
            }
            _ => self.runs.push((end, finding)),
        }
    }

    /// Each run, with its slots.
    pub(crate) fn findings(&self) -> impl Iterator<Item = (Range<Slot>, Finding)> {
        let starts = [self.start].into_iter().chain(self.runs.iter().map(|&(end, _)| end));
        starts.zip(&self.runs).map(|(start, &(end, finding))| (start..end, finding))
    }

    /// Whether it gives a result for any slot.
    pub(crate) fn has_claim(&self) -> bool {
        self.runs.iter().any(|(_, finding)| finding.choice().is_some())
    }

    fn is_well_formed(&self) -> bool {
        self.runs.len() <= MAX_RUNS
            && self.unlinked.len() <= MAX_UNLINKED
            && self.findings().all(|(Range { start, end }, finding)| match finding.choice() {
                Some(Choice::Block(_)) => start < end && end == start.next(),
                _ => start < end,
            })
    }
}

/// An account, signed if the speaker is a validator.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Testimony {
    /// What the speaker knows of each slot.
    pub account: Account,
    /// The speaker, and its signature on [`Testimony::digest`].
    pub signed: Option<(ValidatorId, Signature)>,
}

impl Testimony {
    /// Signs `account` if there is an identity, and its signer is not away.
    pub fn new(account: Account, genesis_hash: &Hash, identity: Option<&Identity>) -> Testimony {
        let mut testimony = Testimony { account, signed: None };
        testimony.signed = identity.and_then(|identity| {
            Some((
                identity.validator,
                identity.sign_notice(Notice::Testimony, testimony.bytes(genesis_hash))?,
            ))
        });
        testimony
    }

    /// What is signed: the account, bound to the network.
    pub fn digest(&self, genesis_hash: &Hash) -> Hash {
        Notice::Testimony.digest(&self.bytes(genesis_hash))
    }

    fn bytes(&self, genesis_hash: &Hash) -> Vec<u8> {
        [&genesis_hash.0[..], &borsh::to_vec(&self.account).unwrap_or_default()].concat()
    }
}

/// Enough to rebuild a block, and so to check it against a root.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct BlockData {
    /// The slot whose block this is said to be.
    pub slot: Slot,
    /// The block's last leaf, which the root covers too.
    pub seal: [u8; SEAL_BYTES],
    /// The data fragments, joined.
    pub payload: Vec<u8>,
}

/// A validator's word that it has executed the slots before `end`, and what chain they made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Head {
    /// The first slot that the hash leaves out.
    pub end: Slot,
    /// As [`Store::chain_hash`](crate::chain::Store::chain_hash) gives it for `end`.
    pub chain_hash: Hash,
    /// It must be the neighbour itself, since heads are never relayed.
    pub signer: ValidatorId,
    /// On [`Head::digest`].
    pub signature: Signature,
}

impl Head {
    /// Signs `end` and `chain_hash` with this identity.
    pub fn new(end: Slot, chain_hash: Hash, genesis_hash: &Hash, identity: &Identity) -> Head {
        let unsigned = Head { end, chain_hash, signer: identity.validator, signature: Signature::NONE };
        Head { signature: identity.signer.sign(&unsigned.digest(genesis_hash)), ..unsigned }
    }

    /// The same, or `None` if its signer is away.
    pub(crate) fn try_new(
        end: Slot,
        chain_hash: Hash,
        genesis_hash: &Hash,
        identity: &Identity,
    ) -> Option<Head> {
        let unsigned = Head { end, chain_hash, signer: identity.validator, signature: Signature::NONE };
        Some(Head {
            signature: identity.sign_notice(Notice::Head, unsigned.bytes(genesis_hash))?,
            ..unsigned
        })
    }

    /// What is signed: `end` and `chain_hash`, bound to the network.
    pub fn digest(&self, genesis_hash: &Hash) -> Hash {
        Notice::Head.digest(&self.bytes(genesis_hash))
    }

    fn bytes(&self, genesis_hash: &Hash) -> Vec<u8> {
        [&genesis_hash.0[..], &self.end.0.to_le_bytes(), &self.chain_hash.0].concat()
    }
}

impl SyncMessage {
    /// Whether it is within the limits that every honest node keeps.
    pub fn is_well_formed(&self) -> bool {
        match self {
            SyncMessage::Query { hearsay_of, .. } => hearsay_of.len() <= MAX_HEARSAY,
            SyncMessage::Answer(testimony) => testimony.account.is_well_formed(),
            SyncMessage::Hearsay(all) => {
                all.len() <= MAX_HEARSAY && all.iter().all(|one| one.account.is_well_formed())
            }
            SyncMessage::Summary(Summary { claims, ages_ms, .. }) => {
                claims.len() <= MAX_SUMMED_CLAIMS
                    && claims.iter().all(Account::is_well_formed)
                    && ages_ms.len() <= MAX_RELAY_HOPS
            }
            SyncMessage::Fetch(slots) => slots.len() <= MAX_FETCHED_BLOCKS,
            SyncMessage::Blocks(blocks) => blocks.len() <= MAX_FETCHED_BLOCKS,
            SyncMessage::Head(_) | SyncMessage::RollCall(_) | SyncMessage::Present(_) => true,
            SyncMessage::Restarts(all) => {
                all.len() <= MAX_RESTARTS && all.iter().all(|one| one.removed.len() <= MAX_UNLINKED)
            }
        }
    }

    /// Nothing that could bring dissent may be dropped.
    pub fn class(&self) -> super::Class {
        match self {
            SyncMessage::Query { .. }
            | SyncMessage::Answer(_)
            | SyncMessage::Hearsay(_)
            | SyncMessage::Summary(_)
            | SyncMessage::Restarts(_)
            | SyncMessage::RollCall(_)
            | SyncMessage::Present(_) => super::Class::Resend,
            SyncMessage::Fetch(_) | SyncMessage::Head(_) => super::Class::Pull,
            SyncMessage::Blocks(_) => super::Class::Bulk,
        }
    }
}
