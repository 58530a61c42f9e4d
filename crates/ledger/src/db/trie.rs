//! Ethereum's Merkle-Patricia trie, updated in place.
//!
//! Each node is stored in Ethereum's encoding under its path from the root. So a new node overwrites the
//! one it replaces, and the proof of a key is the stored nodes along it. An update loads the paths to its
//! keys, edits them in memory, and then hashes and writes each loaded node once.

use std::collections::BTreeSet;

use alloy_primitives::{Address, B256, Bytes, keccak256};
use alloy_trie::nodes::{BranchNodeRef, ExtensionNodeRef, LeafNodeRef, RlpNode, TrieNode};
use alloy_trie::{EMPTY_ROOT_HASH, Nibbles, TrieMask};
use redb::ReadableTable;

use super::deferred::Rows;
use super::tables::{self, Blob};
use crate::LedgerError;

#[derive(Clone, Copy)]
pub(crate) enum TrieId {
    Accounts,
    Storage(Address),
}

impl TrieId {
    fn key(self, path: Nibbles) -> Vec<u8> {
        match self {
            Self::Accounts => [0].into_iter().chain(path.iter()).collect(),
            Self::Storage(address) => [1].into_iter().chain(address.0).chain(path.iter()).collect(),
        }
    }
}

/// Sets each key to its value, or removes it if the value is empty, and returns the new root. The nodes are
/// those of `table` with `changes`, to which the new ones are added.
pub(crate) fn update(
    table: &impl ReadableTable<Blob, Blob>,
    changes: &mut Rows,
    id: TrieId,
    mut leaves: Vec<(B256, Vec<u8>)>,
) -> Result<B256, LedgerError> {
    let top = Nibbles::new();
    let stored_root = changes.read(table, &id.key(top), |node| keccak256(node))?;
    if leaves.is_empty() {
        return Ok(stored_root.unwrap_or(EMPTY_ROOT_HASH));
    }
    let mut root = stored_root.map_or(Node::Empty, |hash| Node::Stored(RlpNode::word_rlp(&hash)));
    let mut trie = Trie { table, changes, id, vacated: BTreeSet::new() };
    leaves.sort_by_key(|(key, _)| *key);
    for (key, value) in leaves {
        root = trie.set(root, &Nibbles::unpack(key), 0, value)?;
    }
    let root = trie.save(root, top);
    for path in trie.vacated {
        changes.set(id.key(path), None);
    }
    // Unlike other nodes, a root is hashed even if it is short.
    Ok(root.map_or(EMPTY_ROOT_HASH, |root| root.as_hash().unwrap_or_else(|| keccak256(root.as_slice()))))
}

#[cfg(any(test, feature = "fuzz"))]
pub(crate) fn update_at_once(
    table: &mut redb::Table<Blob, Blob>,
    id: TrieId,
    leaves: Vec<(B256, Vec<u8>)>,
) -> Result<B256, LedgerError> {
    let mut changes = Rows::default();
    let root = update(table, &mut changes, id, leaves)?;
    changes.write(table).map(|()| root)
}

/// The nodes along `key`, which show its value or its absence. One that its parent holds whole is left out.
pub(crate) fn prove(
    table: &impl ReadableTable<Blob, Blob>,
    changes: &Rows,
    id: TrieId,
    key: B256,
) -> Result<Vec<Bytes>, LedgerError> {
    let (key, mut nodes) = (Nibbles::unpack(key), Vec::new());
    for depth in 0..=key.len() {
        let node = changes.read(table, &id.key(key.slice(..depth)), Bytes::copy_from_slice)?;
        nodes.extend(node.filter(|node| depth == 0 || node.len() >= B256::len_bytes()));
    }
    Ok(nodes)
}

/// All keys are 64 nibbles long, so no branch holds a value.
#[derive(Default)]
enum Node {
    #[default]
    Empty,
    /// Untouched, and known only by the reference that its parent holds.
    Stored(RlpNode),
    Leaf(Nibbles, Vec<u8>),
    Extension(Nibbles, Box<Node>),
    Branch(Box<[Node; 16]>),
}

impl Node {
    fn is_empty(&self) -> bool {
        matches!(self, Self::Empty)
    }

    /// This node, reached through `prefix`. A stored node must be a branch.
    fn behind(self, prefix: Nibbles) -> Self {
        match self {
            Self::Empty => Self::Empty,
            node if prefix.is_empty() => node,
            Self::Leaf(rest, value) => Self::Leaf(prefix.join(&rest), value),
            Self::Extension(rest, child) => Self::Extension(prefix.join(&rest), child),
            branch => Self::Extension(prefix, Box::new(branch)),
        }
    }
}

struct Trie<'a, T> {
    table: &'a T,
    changes: &'a mut Rows,
    id: TrieId,
    /// Paths whose node was loaded, and where none has been saved since.
    vacated: BTreeSet<Nibbles>,
}

impl<T: ReadableTable<Blob, Blob>> Trie<'_, T> {
    /// `node`, which lies `depth` nibbles along `key`, with `key` set or removed.
    fn set(&mut self, node: Node, key: &Nibbles, depth: usize, value: Vec<u8>) -> Result<Node, LedgerError> {
        let rest = key.slice(depth..);
        let leaf =
            |rest, value: Vec<u8>| if value.is_empty() { Node::Empty } else { Node::Leaf(rest, value) };
        // The node in hand, where `key` parts from it: its own nibbles, and what follows them.
        let (nibbles, below) = match node {
            Node::Empty => return Ok(leaf(rest, value)),
            Node::Stored(_) => {
                let node = self.load(key.slice(..depth))?;
                return self.set(node, key, depth, value);
            }
            Node::Leaf(nibbles, _) if nibbles == rest => return Ok(leaf(rest, value)),
            Node::Extension(nibbles, child) if rest.starts_with(&nibbles) => {
                return Ok(self.set(*child, key, depth + nibbles.len(), value)?.behind(nibbles));
            }
            Node::Branch(mut children) => {
                let child = &mut children[usize::from(rest.get_unchecked(0))];
                *child = self.set(std::mem::take(child), key, depth + 1, value)?;
                return if child.is_empty() {
                    self.collapse(children, key.slice(..depth))
                } else {
                    Ok(Node::Branch(children))
                };
            }
            absent if value.is_empty() => return Ok(absent),
            Node::Leaf(nibbles, other) => (nibbles, Node::Leaf(Nibbles::new(), other)),
            Node::Extension(nibbles, child) => (nibbles, *child),
        };
        let shared = nibbles.common_prefix_length(&rest);
        let mut children = Box::<[Node; 16]>::default();
        children[usize::from(nibbles.get_unchecked(shared))] = below.behind(nibbles.slice(shared + 1..));
        children[usize::from(rest.get_unchecked(shared))] = leaf(rest.slice(shared + 1..), value);
        Ok(Node::Branch(children).behind(rest.slice(..shared)))
    }

    /// A branch that is left with one child gives way to it.
    fn collapse(&mut self, mut children: Box<[Node; 16]>, path: Nibbles) -> Result<Node, LedgerError> {
        let mut present = (0..16).zip(children.iter_mut()).filter(|(_, child)| !child.is_empty());
        let (Some((nibble, only)), None) = (present.next(), present.next()) else {
            return Ok(Node::Branch(children));
        };
        let step = Nibbles::from_nibbles([nibble]);
        let only = match std::mem::take(only) {
            Node::Stored(_) => self.load(path.join(&step))?,
            loaded => loaded,
        };
        Ok(only.behind(step))
    }

    fn load(&mut self, path: Nibbles) -> Result<Node, LedgerError> {
        let damaged = || LedgerError::Damaged(format!("the trie node at {path:?} is missing or misplaced"));
        let node =
            self.changes.read(self.table, &self.id.key(path), |row| tables::decode("a trie node", row))?;
        self.vacated.insert(path);
        // These checks keep every index in `set` within the key, whatever the file holds.
        let nibbles_left = 64 - path.len();
        match node.ok_or_else(damaged)?? {
            TrieNode::Leaf(leaf) if leaf.key.len() == nibbles_left => Ok(Node::Leaf(leaf.key, leaf.value)),
            TrieNode::Extension(extension) if (1..nibbles_left).contains(&extension.key.len()) => {
                Ok(Node::Extension(extension.key, Box::new(Node::Stored(extension.child))))
            }
            TrieNode::Branch(branch) if nibbles_left > 0 => {
                let mut children = Box::<[Node; 16]>::default();
                for (nibble, child) in branch.state_mask.iter().zip(branch.stack) {
                    children[usize::from(nibble)] = Node::Stored(child);
                }
                Ok(Node::Branch(children))
            }
            _ => Err(damaged()),
        }
    }

    /// Writes `node` and what changed below it, and returns the reference for its parent.
    fn save(&mut self, node: Node, path: Nibbles) -> Option<RlpNode> {
        let mut encoded = Vec::new();
        let reference = match node {
            Node::Empty => return None,
            Node::Stored(reference) => return Some(reference),
            Node::Leaf(nibbles, value) => LeafNodeRef::new(&nibbles, &value).rlp(&mut encoded),
            Node::Extension(nibbles, child) => {
                let child = self.save(*child, path.join(&nibbles))?;
                ExtensionNodeRef::new(&nibbles, &child).rlp(&mut encoded)
            }
            Node::Branch(children) => {
                let mut references = Vec::with_capacity(16);
                let mut mask = TrieMask::default();
                for (nibble, child) in (0..16).zip(*children) {
                    let mut child_path = path;
                    child_path.push(nibble);
                    if let Some(reference) = self.save(child, child_path) {
                        references.push(reference);
                        mask.set_bit(nibble);
                    }
                }
                BranchNodeRef::new(&references, mask).rlp(&mut encoded)
            }
        };
        self.changes.set(self.id.key(path), Some(encoded));
        self.vacated.remove(&path);
        Some(reference)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use alloy_trie::HashBuilder;
    use proptest::prelude::*;
    use redb::backends::InMemoryBackend;
    use redb::{Database, ReadableTableMetadata, Table};

    use super::*;

    fn with_table(test: impl FnOnce(&mut Table<Blob, Blob>)) {
        let database = Database::builder().create_with_backend(InMemoryBackend::new()).unwrap();
        test(&mut database.begin_write().unwrap().open_table(tables::TRIE_NODES).unwrap());
    }

    fn root_from_scratch(leaves: &BTreeMap<B256, Vec<u8>>) -> B256 {
        let mut builder = HashBuilder::default();
        for (key, value) in leaves {
            builder.add_leaf(Nibbles::unpack(key), value);
        }
        builder.root()
    }

    /// Few keys with long shared prefixes, which hashes would never give: they make extensions, nodes too
    /// short to hash, and deletions that hit.
    fn change() -> impl Strategy<Value = (B256, Vec<u8>)> {
        let byte = || prop::sample::select(vec![0x00, 0x01, 0xf0]);
        let key = (byte(), byte(), byte()).prop_map(|(first, middle, last)| {
            let mut key = B256::ZERO;
            (key[0], key[15], key[31]) = (first, middle, last);
            key
        });
        let value = |lengths| prop::collection::vec(any::<u8>(), lengths);
        (key, prop_oneof![3 => value(0..1), 2 => value(1..3), 1 => value(20..110)])
    }

    proptest! {
        #[test]
        fn updates_give_ethereums_root_and_leave_no_stale_node(
            batches in prop::collection::vec((prop::collection::vec(change(), 0..16), any::<bool>()), 1..12),
        ) {
            with_table(|table| {
                let (mut leaves, mut changes) = (BTreeMap::new(), Rows::default());
                for (batch, is_written) in batches {
                    leaves.extend(batch.clone());
                    leaves.retain(|_, value| !value.is_empty());
                    let root = update(&*table, &mut changes, TrieId::Accounts, batch).unwrap();
                    assert_eq!(root, root_from_scratch(&leaves));
                    if is_written {
                        std::mem::take(&mut changes).write(table).unwrap();
                    }
                }
                changes.write(table).unwrap();
                let updated_nodes = table.len().unwrap();
                update_at_once(table, TrieId::Storage(Address::ZERO), leaves.into_iter().collect()).unwrap();
                assert_eq!(table.len().unwrap(), 2 * updated_nodes);
            });
        }
    }

    #[test]
    fn an_update_needs_only_the_nodes_along_its_key_which_are_its_proof() {
        with_table(|table| {
            let mut leaves: BTreeMap<_, _> =
                (0..2_000u32).map(|n| (keccak256(n.to_be_bytes()), vec![1; 40])).collect();
            update_at_once(table, TrieId::Accounts, leaves.clone().into_iter().collect()).unwrap();
            let key = keccak256(7u32.to_be_bytes());
            let path = TrieId::Accounts.key(Nibbles::unpack(key));
            table.retain(|place, _| path.starts_with(place)).unwrap();

            leaves.insert(key, vec![2; 40]);
            let root = update_at_once(table, TrieId::Accounts, vec![(key, vec![2; 40])]).unwrap();
            assert_eq!(root, root_from_scratch(&leaves));
            let proof: Vec<_> = table
                .iter()
                .unwrap()
                .map(|row| tables::lengthen(row.unwrap().1.value()).to_vec().into())
                .collect();
            alloy_trie::proof::verify_proof(root, Nibbles::unpack(key), Some(vec![2; 40]), &proof).unwrap();
        });
    }
}
