//! How large messages are, for the planner and the simulator.

use std::sync::Arc;

use super::{Message, Packet, framed_bytes};
use crate::crypto::{Signature, merkle};
use crate::{Aggregate, Choice, Hash, Leaf, MAX_VOTERS, Params, SEAL_BYTES, Slot};

const PAPER_HASH_BITS: u64 = 160;
const PAPER_SIGNATURE_BITS: u64 = 768;

/// A way to count the bits on a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sizes {
    /// What the node sends, frame headers included.
    #[default]
    Wire,
    /// The paper's count, for comparison only: 160-bit hashes and seals, and no headers.
    Paper,
}

impl Sizes {
    /// What `packet` takes on one link. The paper has no count for some packets, and those count as on the wire.
    pub fn packet_bits(self, params: &Params, packet: &Packet) -> u64 {
        match (self, packet) {
            (Sizes::Paper, Packet::Slot(_, Message::Root(..) | Message::Endorsement(..))) => {
                PAPER_HASH_BITS + paper_aggregate_bits(params)
            }
            (Sizes::Paper, Packet::Slot(_, Message::Seal(..))) => paper_aggregate_bits(params),
            (Sizes::Paper, Packet::Slot(_, Message::Leaf(leaf))) => {
                let data_bits = if leaf.is_seal() { PAPER_HASH_BITS } else { 8 * leaf.data().len() as u64 };
                data_bits + paper_proof_bits(leaf.proof().len())
            }
            (Sizes::Paper, Packet::Slot(_, message)) if message.as_certificate().is_some() => {
                PAPER_SIGNATURE_BITS + u64::from(MAX_VOTERS)
            }
            _ => 8 * packet.framed_bytes() as u64,
        }
    }

    /// `Y/w`: the most that the rules send on one link in one step of one slot, whatever the
    /// adversary does. That is two roots, either a fragment or the seal with its aggregate, and under
    /// `express` a certificate with its endorsement.
    pub fn link_step_bits(self, params: &Params) -> u64 {
        let bits = |message| self.packet_bits(params, &Packet::Slot(Slot(0), message));
        let all = |count| Arc::new(Aggregate { signers: (0..count).collect(), signature: Signature::NONE });
        let (full, choice) = (all(params.seats()), Choice::Block(Hash::default()));
        let certificate = bits(Message::Certificate(choice, all(MAX_VOTERS)))
            + bits(Message::Endorsement(choice, full.clone()));
        let seal = bits(widest_leaf(params, params.leaves() - 1, SEAL_BYTES));
        2 * bits(Message::Root(Hash::default(), full.clone()))
            + self.fragment_bits(params).max(seal + bits(Message::Seal(Hash::default(), full)))
            + if params.has_shortcuts() { certificate } else { 0 }
    }

    /// A data fragment of a full block, with its proof.
    pub fn fragment_bits(self, params: &Params) -> u64 {
        // The data is left out and added back, since a fragment may be very large.
        let (empty, data_bytes) = (Packet::Slot(Slot(0), widest_leaf(params, 0, 0)), params.fragment_bytes());
        match self {
            Sizes::Wire => 8 * framed_bytes(empty.encode().len() + data_bytes as usize) as u64,
            Sizes::Paper => self.packet_bits(params, &empty) + 8 * u64::from(data_bytes),
        }
    }
}

/// A leaf with the proof of a block that has all `s` of them.
fn widest_leaf(params: &Params, index: u16, data_bytes: usize) -> Message {
    let proof = vec![Hash::default(); merkle::proof_len(params.leaves().into())];
    Message::Leaf(Arc::new(Leaf::new(
        Hash::default(),
        0,
        params.leaves() - 1,
        index,
        vec![0; data_bytes],
        proof,
    )))
}

fn paper_aggregate_bits(params: &Params) -> u64 {
    PAPER_SIGNATURE_BITS + u64::from(params.seats())
}

/// Each hash comes with one bit of the leaf's index.
fn paper_proof_bits(hashes: usize) -> u64 {
    (PAPER_HASH_BITS + 1) * hashes as u64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Block, Protocol};

    #[test]
    fn the_papers_sizes_give_its_formula() {
        let params = Params::new(Protocol::Classic, 6, 80, 800, 2_000_000).unwrap();
        assert_eq!(Sizes::Paper.link_step_bits(&params), 2 * (160 + 768 + 80) + 8 * 2504 + 161 * 10);
    }

    #[test]
    fn a_fragments_size_is_that_of_a_real_one() {
        for (leaves, block_bytes) in [(800, 2_000_000), (5, 500_000), (2, 1)] {
            let params = Params::new(Protocol::Classic, 6, 80, leaves, block_bytes).unwrap();
            let block = Block::new(&params, &vec![0; block_bytes as usize], [0; 32]).unwrap();
            let packet = Packet::Slot(Slot(9), Message::Leaf(block.fragments()[0].clone()));
            for sizes in [Sizes::Wire, Sizes::Paper] {
                assert_eq!(sizes.fragment_bits(&params), sizes.packet_bits(&params, &packet));
            }
        }
    }
}
