//! Who is whose neighbour.

use std::collections::VecDeque;

use bcube_consensus::Link;

/// One end's view of a link.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub neighbour: u32,
    /// What the neighbour calls this link.
    pub back: Link,
}

/// An undirected graph. A node's link `i` is its `i`-th edge.
#[derive(Clone, Debug)]
pub struct Graph {
    edges: Vec<Vec<Edge>>,
}

impl Graph {
    pub fn unconnected(nodes: u32) -> Graph {
        Graph { edges: vec![Vec::new(); nodes as usize] }
    }

    pub fn nodes(&self) -> u32 {
        self.edges.len() as u32
    }

    #[inline]
    pub fn edges(&self, node: u32) -> &[Edge] {
        &self.edges[node as usize]
    }

    /// Returns `false`, and does nothing, for a loop or a link that exists.
    pub fn connect(&mut self, left: u32, right: u32) -> bool {
        if left == right || self.edges(left).iter().any(|edge| edge.neighbour == right) {
            return false;
        }
        let [from_left, from_right] = [left, right].map(|node| Link(self.edges(node).len() as u16));
        self.edges[left as usize].push(Edge { neighbour: right, back: from_right });
        self.edges[right as usize].push(Edge { neighbour: left, back: from_left });
        true
    }

    /// The most hops between two nodes, or `None` if some can't reach each other.
    pub fn diameter(&self) -> Option<u32> {
        (0..self.nodes()).try_fold(0, |most, node| Some(self.farthest_from(node)?.max(most)))
    }

    fn farthest_from(&self, start: u32) -> Option<u32> {
        let mut hops = vec![None; self.edges.len()];
        hops[start as usize] = Some(0);
        let mut queue = VecDeque::from([(start, 0)]);
        while let Some((node, so_far)) = queue.pop_front() {
            for edge in self.edges(node) {
                if hops[edge.neighbour as usize].is_none() {
                    hops[edge.neighbour as usize] = Some(so_far + 1);
                    queue.push_back((edge.neighbour, so_far + 1));
                }
            }
        }
        hops.into_iter().try_fold(0, |most, hops| Some(hops?.max(most)))
    }
}
