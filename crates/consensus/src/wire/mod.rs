//! What neighbours send each other, in Borsh's canonical encoding.
//!
//! Nothing here is verified: a decoded packet is only a neighbour's claim.

mod route;
mod sizes;
mod sync;

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use bytes::Bytes;
pub use route::{Route, SyncKind};
pub use sizes::Sizes;
pub use sync::{
    Account, BlockData, FETCH_BYTES, Finding, Head, MAX_FETCHED_BLOCKS, MAX_HEARSAY, MAX_RESTARTS, MAX_RUNS,
    MAX_UNLINKED, RestartNotice, Summary, SyncMessage, Testimony,
};
pub(crate) use sync::{MAX_RELAY_HOPS, MAX_SUMMED_CLAIMS};

use crate::{Aggregate, Ballot, Bitmap, Choice, Hash, Leaf, Params, SEAL_BYTES, Slot, Time, Vote};

/// The highest version that this release speaks. Two neighbours use the highest that both do.
pub const VERSION: u16 = 4;
/// The lowest. Earlier ones could not agree on a version.
pub const OLDEST_VERSION: u16 = 4;

/// A packet travels in frames of at most this much, so that an urgent one can overtake it.
pub const FRAME_BYTES: usize = 8192;
/// What each frame adds on a link.
pub const FRAME_HEADER_BYTES: usize = 3;

/// How urgent a packet is, the most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Class {
    /// What the guarantee rests on. It must arrive within a round, and is never dropped.
    Rule,
    /// A slot's state, sent again on a new connection, and talk about past slots. It is never dropped.
    Resend,
    /// Votes, and what a node passes on between steps. They only bring confirmation forward.
    Vote,
    /// Fragments out of turn, and talk about them.
    Pull,
    /// Transactions, and past blocks.
    Bulk,
}

impl Class {
    /// Nobody asks for these again, so a connection is closed before one is dropped.
    pub fn is_lossless(self) -> bool {
        self <= Class::Resend
    }
}

/// All that one neighbour can send another.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Packet {
    /// Sent at the start of every round, with the sender's clock.
    Tick(Time),
    /// A part of this slot's broadcast.
    Slot(Slot, Message),
    /// Signed transactions, which consensus doesn't read.
    Transactions(Vec<Vec<u8>>),
    /// A question or an answer about past slots, for the syncer.
    Sync(Arc<SyncMessage>),
    /// Solves this epoch's puzzle.
    Solution(u64, [u8; SEAL_BYTES]),
    /// S1: the sender's result for the slot, told to the other validators. The link shows who says so.
    Stated(Slot, Choice),
    /// The same once it is final on the sender's disk, for the neighbours that are no validators.
    Confirmed(Slot, Choice),
    /// In a full mesh, the sender has this result and its data. It takes the place of a statement to or from a node
    /// that is no validator, and seconds nothing.
    Reached(Slot, Choice),
    /// A tick with its round's length in ms, once that is no longer the genesis file's.
    TimedTick(Time, u32),
    /// A message about finality proofs, which consensus doesn't read.
    Finality(Vec<u8>),
}

/// A message within one slot.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Message {
    /// R2: a block's root, and the seats that signed it.
    Root(Hash, Arc<Aggregate>),
    /// A data fragment, or the seal.
    Leaf(Arc<Leaf>),
    /// The aggregate on the seal of the block with this root.
    Seal(Hash, Arc<Aggregate>),
    /// Single settled votes for one choice, not yet aggregated.
    Votes(Choice, Arc<[Vote]>),
    /// Enough settled votes, aggregated. Its bitmap is of voters, not seats.
    Certificate(Choice, Arc<Aggregate>),
    /// C2: the seats that accepted a certificate for this choice in time.
    Endorsement(Choice, Arc<Aggregate>),
    /// The indexes of the leaves that the sender holds of this root.
    Have(Hash, Arc<Bitmap>),
    /// Asks for some of those.
    Want(Hash, Arc<Bitmap>),
    /// As `Votes`, of the grade [`Ballot::Instant`].
    InstantVotes(Hash, Arc<[Vote]>),
    /// As `Votes`, of the grade [`Ballot::Unopposed`].
    UnopposedVotes(Hash, Arc<[Vote]>),
    /// As `Certificate`, of the grade [`Ballot::Instant`].
    InstantCertificate(Hash, Arc<Aggregate>),
    /// As `Certificate`, of the grade [`Ballot::Unopposed`].
    UnopposedCertificate(Hash, Arc<Aggregate>),
}

impl Message {
    /// Single votes of any grade.
    pub fn votes(ballot: Ballot, votes: Arc<[Vote]>) -> Message {
        match ballot {
            Ballot::Instant(root) => Message::InstantVotes(root, votes),
            Ballot::Unopposed(root) => Message::UnopposedVotes(root, votes),
            Ballot::Settled(choice) => Message::Votes(choice, votes),
        }
    }

    /// A certificate of any grade.
    pub fn certificate(ballot: Ballot, votes: Arc<Aggregate>) -> Message {
        match ballot {
            Ballot::Instant(root) => Message::InstantCertificate(root, votes),
            Ballot::Unopposed(root) => Message::UnopposedCertificate(root, votes),
            Ballot::Settled(choice) => Message::Certificate(choice, votes),
        }
    }

    /// The reverse of [`Message::votes`].
    pub fn as_votes(&self) -> Option<(Ballot, &Arc<[Vote]>)> {
        match self {
            Message::InstantVotes(root, votes) => Some((Ballot::Instant(*root), votes)),
            Message::UnopposedVotes(root, votes) => Some((Ballot::Unopposed(*root), votes)),
            Message::Votes(choice, votes) => Some((Ballot::Settled(*choice), votes)),
            _ => None,
        }
    }

    /// The reverse of [`Message::certificate`].
    pub fn as_certificate(&self) -> Option<(Ballot, &Arc<Aggregate>)> {
        match self {
            Message::InstantCertificate(root, votes) => Some((Ballot::Instant(*root), votes)),
            Message::UnopposedCertificate(root, votes) => Some((Ballot::Unopposed(*root), votes)),
            Message::Certificate(choice, votes) => Some((Ballot::Settled(*choice), votes)),
            _ => None,
        }
    }
}

/// The bytes are not the one encoding of any [`Packet`].
#[derive(Debug, thiserror::Error)]
#[error("malformed packet: {0}")]
pub struct DecodeError(#[from] std::io::Error);

impl Packet {
    /// Without frame headers, which the transport adds.
    pub fn encode(&self) -> Bytes {
        // Writing to memory fails only for a list of more than 2³² items, which no packet has.
        borsh::to_vec(self).unwrap_or_default().into()
    }

    /// Refuses trailing bytes. It checks no signature, proof or limit.
    pub fn decode(bytes: &[u8]) -> Result<Packet, DecodeError> {
        Ok(borsh::from_slice(bytes)?)
    }

    /// The bytes that this takes on a link, frame headers included.
    pub fn framed_bytes(&self) -> usize {
        framed_bytes(borsh::object_length(self).unwrap_or_default())
    }
}

/// What a packet of `encoded_bytes` takes on a link.
pub fn framed_bytes(encoded_bytes: usize) -> usize {
    encoded_bytes + encoded_bytes.div_ceil(FRAME_BYTES) * FRAME_HEADER_BYTES
}

/// No honest node's tick, slot message or sync message is longer than this, encoded.
pub fn max_consensus_packet_bytes(params: &Params) -> usize {
    // Ample for a proof, the largest bitmap, or the fields around a batch of blocks.
    const ALL_BUT_DATA_BYTES: usize = 16 * 1024;
    (params.max_block_bytes() as usize).max(FETCH_BYTES) + ALL_BUT_DATA_BYTES
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::crypto::Signature;
    use crate::{Block, Protocol, ValidatorId};

    fn samples() -> Vec<Packet> {
        let params = Params::new(Protocol::Express, 1, 4, 3, 8).unwrap();
        let block = Block::new(&params, b"payload", [9; 32]).unwrap();
        let aggregate =
            Arc::new(Aggregate { signers: Bitmap::from_iter([0, 3]), signature: Signature([5; 96]) });
        let messages = [
            Message::Root(block.root(), aggregate.clone()),
            Message::Leaf(block.fragments()[1].clone()),
            Message::Seal(block.root(), aggregate.clone()),
            Message::Votes(Choice::Skip, [Vote { voter: 2, signature: aggregate.signature }].into()),
            Message::Certificate(Choice::Block(block.root()), aggregate.clone()),
            Message::Endorsement(Choice::Skip, aggregate.clone()),
            Message::Have(block.root(), Arc::new(aggregate.signers.clone())),
            Message::Want(block.root(), Arc::default()),
            Message::InstantVotes(block.root(), [].into()),
            Message::UnopposedVotes(block.root(), [].into()),
            Message::InstantCertificate(block.root(), aggregate.clone()),
            Message::UnopposedCertificate(block.root(), aggregate.clone()),
        ];
        let others = [
            Packet::Tick(Time(1_000)),
            Packet::Transactions(vec![vec![1, 2], vec![]]),
            Packet::Stated(Slot(7), Choice::Block(block.root())),
            Packet::Confirmed(Slot(7), Choice::Skip),
            Packet::Reached(Slot(7), Choice::Skip),
            Packet::TimedTick(Time(1_000), 500),
        ];
        let account = Account {
            start: Slot(1),
            runs: vec![(Slot(3), Finding::Final(Choice::Skip))],
            unlinked: vec![Default::default()],
        };
        let testimony = Arc::new(Testimony { account, signed: Some((ValidatorId(2), Signature([5; 96]))) });
        let syncs = [
            SyncMessage::Query { slots: Slot(1)..Slot(4), hearsay_of: vec![ValidatorId(2)] },
            SyncMessage::Answer(testimony.clone()),
            SyncMessage::Hearsay(vec![testimony]),
            SyncMessage::Fetch(vec![Slot(1)]),
            SyncMessage::RollCall(3),
            SyncMessage::Present(3),
            SyncMessage::Summary(Summary::empty(Slot(1)..Slot(4))),
            SyncMessage::Restarts(vec![RestartNotice {
                slots: Slot(1)..Slot(4),
                removed: vec![ValidatorId(2)],
            }]),
            SyncMessage::Blocks(vec![BlockData { slot: Slot(1), seal: [9; 32], payload: vec![1] }]),
            SyncMessage::Head(Head {
                end: Slot(3),
                chain_hash: block.root(),
                signer: ValidatorId(2),
                signature: Signature([5; 96]),
            }),
        ];
        let others = others.into_iter().chain(syncs.map(|message| Packet::Sync(message.into())));
        messages.into_iter().map(|message| Packet::Slot(Slot(7), message)).chain(others).collect()
    }

    #[test]
    fn packets_survive_the_wire_and_know_their_size() {
        for packet in samples() {
            let bytes = packet.encode();
            assert_eq!(Packet::decode(&bytes).unwrap(), packet);
            assert_eq!(packet.framed_bytes(), bytes.len() + FRAME_HEADER_BYTES);
        }
    }

    #[test]
    fn the_encoding_changes_only_with_the_version() {
        let encoded: Vec<_> = samples().iter().map(Packet::encode).collect();
        assert_eq!(
            (VERSION, Hash::of(&[&encoded.concat()]).to_string().as_str()),
            (4, "0xb6e2b4459e19b00331bcf79d8b8e56f68c8e92556731eb4178a3da0aa7ac6bcc")
        );
    }

    proptest! {
        #[test]
        fn damaged_bytes_are_refused_or_are_the_one_encoding_of_a_packet(
            packet in proptest::sample::select(samples()),
            changes in proptest::collection::vec(any::<(proptest::sample::Index, u8)>(), 0..4),
            length in proptest::option::of(0..300usize),
        ) {
            let mut bytes = packet.encode().to_vec();
            for (index, value) in changes {
                *index.get_mut(&mut bytes) = value;
            }
            bytes.resize(length.unwrap_or(bytes.len()), 0);
            if let Ok(packet) = Packet::decode(&bytes) {
                prop_assert_eq!(&packet.encode()[..], &bytes[..]);
            }
        }
    }
}
