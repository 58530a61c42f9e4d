//! A block, cut into the leaves that travel one at a time.

use std::sync::{Arc, OnceLock};

use borsh::{BorshDeserialize, BorshSerialize};
use bytes::Bytes;

use crate::crypto::merkle;
use crate::{Hash, Params};

/// The size of a seal, the leaf that follows a block's data.
pub const SEAL_BYTES: usize = 32;

/// A data fragment or the seal, with the proof that ties it to a root. It may be false.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Leaf {
    root: Hash,
    block_bytes: u32,
    count: u16,
    index: u16,
    data: Vec<u8>,
    proof: Vec<Hash>,
    /// A leaf never changes, so simulated nodes that share one hash it once between them.
    #[borsh(skip)]
    is_proven: OnceLock<bool>,
}

impl Leaf {
    /// Any leaf at all, true or not. `count` is the block's number of data fragments.
    pub fn new(
        root: Hash,
        block_bytes: u32,
        count: u16,
        index: u16,
        data: Vec<u8>,
        proof: Vec<Hash>,
    ) -> Leaf {
        Leaf { root, block_bytes, count, index, data, proof, is_proven: OnceLock::new() }
    }

    /// The root that it claims to belong to. [`Leaf::is_proven`] checks that.
    #[inline]
    pub fn root(&self) -> &Hash {
        &self.root
    }

    /// The length of the whole block's payload, not of this leaf.
    pub fn block_bytes(&self) -> u32 {
        self.block_bytes
    }

    /// The block's number of data fragments, which is also its seal's index.
    #[inline]
    pub fn count(&self) -> u16 {
        self.count
    }

    /// Its place in the block, from 0. The seal comes last.
    #[inline]
    pub fn index(&self) -> u16 {
        self.index
    }

    /// Its part of the payload, or the seal's bytes.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// The sibling hashes on its path up the Merkle tree.
    pub fn proof(&self) -> &[Hash] {
        &self.proof
    }

    /// Whether it claims the last index, which is the seal's.
    #[inline]
    pub fn is_seal(&self) -> bool {
        self.index == self.count
    }

    /// Whether every size is the one that `params` imply. This costs no hashing.
    #[inline]
    pub fn fits(&self, params: &Params) -> bool {
        let fragment_bytes = params.fragment_bytes();
        if self.block_bytes > params.max_block_bytes()
            || u32::from(self.count) != self.block_bytes.div_ceil(fragment_bytes)
            || self.index > self.count
        {
            return false;
        }
        let data_bytes = match self.is_seal() {
            true => SEAL_BYTES,
            false => (self.block_bytes - u32::from(self.index) * fragment_bytes).min(fragment_bytes) as usize,
        };
        self.data.len() == data_bytes && self.proof.len() == merkle::proof_len(usize::from(self.count) + 1)
    }

    /// Whether the proof leads to the root. The seal's must also show the usual padding, or a node that
    /// catches up could not rebuild the root from the block's data.
    pub fn is_proven(&self) -> bool {
        *self.is_proven.get_or_init(|| {
            let top = merkle::top_from_proof(&self.data, self.index.into(), &self.proof);
            merkle::root(&top, self.block_bytes, self.count) == self.root
                && (!self.is_seal() || merkle::ends_at(self.index.into(), &self.proof))
        })
    }
}

impl PartialEq for Leaf {
    fn eq(&self, other: &Leaf) -> bool {
        (self.root, self.block_bytes, self.count, self.index, &self.data, &self.proof)
            == (other.root, other.block_bytes, other.count, other.index, &other.data, &other.proof)
    }
}

impl Eq for Leaf {}

/// With an empty payload, the seal by which a proposer asks for no block. See [`Block::is_void`].
pub const VOID_SEAL: [u8; SEAL_BYTES] = [0; SEAL_BYTES];

/// A payload is longer than [`Params::max_block_bytes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a payload of {bytes} bytes is over the block limit of {limit}")]
pub struct BlockTooLarge {
    /// The payload's length.
    pub bytes: usize,
    /// The most bytes that a payload may have.
    pub limit: u32,
}

/// A whole block, with every leaf proven. Cloning copies no data.
#[derive(Clone, Debug)]
pub struct Block {
    fragments: Arc<[Arc<Leaf>]>,
    seal: Arc<Leaf>,
    is_void: bool,
}

impl Block {
    /// Cuts `payload` into fragments, adds `seal` as the last leaf, and builds every proof.
    pub fn new(params: &Params, payload: &[u8], seal: [u8; SEAL_BYTES]) -> Result<Block, BlockTooLarge> {
        let limit = params.max_block_bytes();
        if payload.len() > limit as usize {
            return Err(BlockTooLarge { bytes: payload.len(), limit });
        }
        let mut parts: Vec<&[u8]> = payload.chunks(params.fragment_bytes() as usize).collect();
        let (block_bytes, count) = (payload.len() as u32, parts.len() as u16);
        parts.push(&seal);
        let tree = merkle::Tree::new(&parts);
        let root = merkle::root(&tree.top(), block_bytes, count);
        let leaf = |index: u16| {
            let (data, proof) = (parts[usize::from(index)].to_vec(), tree.proof(index.into()));
            Arc::new(Leaf { root, block_bytes, count, index, data, proof, is_proven: true.into() })
        };
        Ok(Block { fragments: (0..count).map(leaf).collect(), seal: leaf(count), is_void: false })
    }

    /// The caller has proven every leaf against one root.
    pub(crate) fn from_leaves(fragments: Arc<[Arc<Leaf>]>, seal: Arc<Leaf>) -> Block {
        Block { fragments, seal, is_void: false }
    }

    /// Marks it, if it has no payload and [`VOID_SEAL`].
    pub(crate) fn void_if_marked(&mut self) {
        self.is_void = self.payload_bytes() == 0 && self.seal.data == VOID_SEAL;
    }

    /// Whether it is a result that counts as a skip: its proposer had nothing to say, on a chain that allows that.
    /// Such a block was broadcast and confirmed like any other, but is neither stored nor executed.
    pub fn is_void(&self) -> bool {
        self.is_void
    }

    /// The Merkle root that identifies it. It covers the payload and the seal.
    pub fn root(&self) -> Hash {
        self.seal.root
    }

    /// The data fragments in order, without the seal. An empty payload has none.
    pub fn fragments(&self) -> &[Arc<Leaf>] {
        &self.fragments
    }

    /// The last leaf: 32 bytes that the proposer chose, which the beacon reads.
    pub fn seal(&self) -> &Arc<Leaf> {
        &self.seal
    }

    /// The payload's length, without the seal and the proofs.
    pub fn payload_bytes(&self) -> u32 {
        self.seal.block_bytes
    }

    /// Joins the fragments into one buffer.
    pub fn payload(&self) -> Bytes {
        self.fragments.iter().map(|fragment| fragment.data()).collect::<Vec<_>>().concat().into()
    }
}

impl PartialEq for Block {
    fn eq(&self, other: &Block) -> bool {
        self.root() == other.root()
    }
}

impl Eq for Block {}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Protocol;

    fn params(leaves: u64, limit: u64) -> Params {
        Params::new(Protocol::Express, 1, 1, leaves, limit).unwrap()
    }

    /// A copy that has forgotten whether it was proven, as one off the wire has.
    fn received(leaf: &Leaf) -> Leaf {
        borsh::from_slice(&borsh::to_vec(leaf).unwrap()).unwrap()
    }

    proptest! {
        #[test]
        fn every_leaf_of_a_block_fits_and_is_proven(
            leaves in 2..20u64,
            spare in 1..100u64,
            payload in proptest::collection::vec(any::<u8>(), 0..200),
        ) {
            let params = params(leaves, payload.len() as u64 + spare);
            let block = Block::new(&params, &payload, [9; 32])?;
            prop_assert_eq!(&block.payload()[..], &payload[..]);
            prop_assert!((block.fragments().len() as u64) < leaves);
            for leaf in block.fragments().iter().chain([block.seal()]).map(|leaf| received(leaf)) {
                prop_assert!(leaf.fits(&params) && leaf.is_proven());
            }
        }
    }

    #[test]
    fn any_change_to_a_leaf_is_caught() {
        let params = params(5, 40);
        let block = Block::new(&params, &(0..35).collect::<Vec<u8>>(), [9; 32]).unwrap();
        let changes: [fn(&mut Leaf); 9] = [
            |leaf| leaf.root.0[0] ^= 1,
            |leaf| leaf.block_bytes += 1,
            |leaf| leaf.count -= 1,
            |leaf| leaf.index ^= 1,
            |leaf| leaf.index += 8,
            |leaf| leaf.data[0] ^= 1,
            |leaf| leaf.data.push(0),
            |leaf| leaf.proof[1].0[0] ^= 1,
            |leaf| leaf.proof.truncate(2),
        ];
        for original in block.fragments().iter().chain([block.seal()]) {
            for (number, change) in changes.iter().enumerate() {
                let mut leaf = received(original);
                change(&mut leaf);
                assert!(!(leaf.fits(&params) && leaf.is_proven()), "change {number} to {}", original.index);
            }
        }
    }

    #[test]
    fn a_block_whose_root_cannot_be_rebuilt_from_its_data_never_gets_a_seal() {
        for count in [2, 4, 5, 6] {
            let mut parts = vec![&[1][..]; count.into()];
            parts.push(&[9; SEAL_BYTES]);
            for is_padded_falsely in [false, true] {
                parts.extend(is_padded_falsely.then_some(&b"not zeros"[..]));
                let tree = merkle::Tree::new(&parts);
                let root = merkle::root(&tree.top(), count.into(), count);
                let seal = Leaf::new(root, count.into(), count, count, vec![9; 32], tree.proof(count.into()));
                assert!(seal.fits(&params(9, 8)));
                assert_eq!(seal.is_proven(), !is_padded_falsely, "{count} fragments");
            }
        }
    }

    #[test]
    fn a_proposer_cannot_choose_its_own_sizes() {
        let ours = params(5, 40);
        for (leaves, limit, length) in [(3, 40, 40), (9, 40, 40), (6, 50, 50)] {
            let block = Block::new(&params(leaves, limit), &vec![1; length], [9; 32]).unwrap();
            assert!(!block.fragments()[0].fits(&ours) && !block.seal().fits(&ours));
        }
        assert_eq!(Block::new(&ours, &[1; 41], [9; 32]), Err(BlockTooLarge { bytes: 41, limit: 40 }));
    }
}
