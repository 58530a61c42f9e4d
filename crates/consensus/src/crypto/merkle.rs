//! A binary Merkle tree, padded with zero hashes to a power of two.

use super::Hash;

// The first byte of what is hashed, so that no leaf can pass for an inner node or a root.
const LEAF: &[u8] = &[0];
const INNER: &[u8] = &[1];
const ROOT: &[u8] = &[2];

pub(crate) struct Tree {
    /// From the leaves up; the last level is one hash.
    levels: Vec<Vec<Hash>>,
}

impl Tree {
    pub(crate) fn new(leaves: &[&[u8]]) -> Tree {
        let mut level: Vec<Hash> = leaves.iter().map(|leaf| Hash::of(&[LEAF, leaf])).collect();
        level.resize(leaves.len().next_power_of_two(), Hash::default());
        let mut levels = Vec::new();
        while level.len() > 1 {
            let parents = level.chunks_exact(2).map(|pair| parent(&pair[0], &pair[1])).collect();
            levels.push(std::mem::replace(&mut level, parents));
        }
        levels.push(level);
        Tree { levels }
    }

    pub(crate) fn top(&self) -> Hash {
        self.levels[self.levels.len() - 1][0]
    }

    pub(crate) fn proof(&self, index: usize) -> Vec<Hash> {
        let below_top = &self.levels[..self.levels.len() - 1];
        below_top.iter().enumerate().map(|(height, level)| level[index >> height ^ 1]).collect()
    }
}

/// The hashes in each proof of a tree with this many leaves.
pub(crate) fn proof_len(leaves: usize) -> usize {
    leaves.next_power_of_two().trailing_zeros() as usize
}

/// The top of the tree that has `leaf` at `index`, according to `proof`.
pub(crate) fn top_from_proof(leaf: &[u8], mut index: usize, proof: &[Hash]) -> Hash {
    proof.iter().fold(Hash::of(&[LEAF, leaf]), |node, sibling| {
        let is_left = index.is_multiple_of(2);
        index /= 2;
        if is_left { parent(&node, sibling) } else { parent(sibling, &node) }
    })
}

/// Whether all that follows the leaf at `index` is padding, according to its `proof`.
pub(crate) fn ends_at(index: usize, proof: &[Hash]) -> bool {
    let padding = std::iter::successors(Some(Hash::default()), |below| Some(parent(below, below)));
    let indexes = std::iter::successors(Some(index), |index| Some(index / 2));
    (proof.iter().zip(padding).zip(indexes))
        .all(|((sibling, padding), index)| index % 2 == 1 || *sibling == padding)
}

/// Binds a tree to its block's length and count of data fragments.
pub(crate) fn root(top: &Hash, block_bytes: u32, count: u16) -> Hash {
    Hash::of(&[ROOT, &top.0, &block_bytes.to_le_bytes(), &count.to_le_bytes()])
}

fn parent(left: &Hash, right: &Hash) -> Hash {
    Hash::of(&[INNER, &left.0, &right.0])
}
