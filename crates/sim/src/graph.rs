//! Who is whose neighbour.

use bcube_consensus::Link;
use rand::Rng;
use rayon::prelude::*;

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
    /// Nodes 0 to `nodes − 1`, with no links.
    pub fn unconnected(nodes: u32) -> Graph {
        Graph { edges: vec![Vec::new(); nodes as usize] }
    }

    /// The paper's overlay: each node dials random others until 20 have accepted, and accepts up to
    /// 22. Other values of `degree` are split in that ratio. Few enough nodes form a full mesh.
    pub fn overlay(nodes: u32, degree: u16, rng: &mut impl Rng) -> Graph {
        let mut graph = Graph::unconnected(nodes);
        if nodes <= u32::from(degree) + 1 {
            for (left, right) in (0..nodes).flat_map(|left| (0..left).map(move |right| (left, right))) {
                graph.connect(left, right);
            }
            return graph;
        }
        let (dials, accepts) = bcube_consensus::plan::dials_and_accepts(degree);
        let mut accepted = vec![0; nodes as usize];
        let mut accepting: Vec<u32> = (0..nodes).collect();
        for node in 0..nodes {
            let mut dialled = 0;
            // In a small network the last to dial may find that all with room are neighbours already.
            for _ in 0..50 * u32::from(dials) {
                if dialled == dials || accepting.is_empty() {
                    break;
                }
                let place = rng.random_range(0..accepting.len());
                let other = accepting[place];
                if graph.connect(node, other) {
                    dialled += 1;
                    accepted[other as usize] += 1;
                    if accepted[other as usize] == accepts {
                        accepting.swap_remove(place);
                    }
                }
            }
        }
        graph
    }

    /// The graph among `kept` alone, in which node `i` is `kept[i]`.
    pub fn among(&self, kept: &[u32]) -> Graph {
        let mut place_of = vec![None; self.edges.len()];
        (0..).zip(kept).for_each(|(place, &node)| place_of[node as usize] = Some(place));
        let mut graph = Graph::unconnected(kept.len() as u32);
        for (place, &node) in (0..).zip(kept) {
            for other in self.edges(node).iter().filter_map(|edge| place_of[edge.neighbour as usize]) {
                graph.connect(place, other);
            }
        }
        graph
    }

    /// How many there are. They are numbered from 0.
    pub fn nodes(&self) -> u32 {
        self.edges.len() as u32
    }

    /// A node's links, in the order of their numbers. Panics if there is no such node.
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
        let groups = (0..self.nodes()).into_par_iter().step_by(u128::BITS as usize);
        groups
            .map(|first| self.farthest_from_group(first))
            .try_reduce(|| 0, |left, right| Some(left.max(right)))
    }

    /// A breadth-first search from 128 nodes at once, with a bit for each.
    fn farthest_from_group(&self, first: u32) -> Option<u32> {
        let mut reached = vec![0u128; self.edges.len()];
        let mut all = 0;
        for (bit, source) in reached[first as usize..].iter_mut().take(u128::BITS as usize).enumerate() {
            *source = 1 << bit;
            all |= *source;
        }
        let mut hops = 0;
        while reached.iter().any(|&sources| sources != all) {
            let spread = |(edges, &own): (&Vec<Edge>, &u128)| {
                edges.iter().fold(own, |sources, edge| sources | reached[edge.neighbour as usize])
            };
            let next: Vec<u128> = self.edges.iter().zip(&reached).map(spread).collect();
            if next == reached {
                return None;
            }
            (reached, hops) = (next, hops + 1);
        }
        Some(hops)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn the_overlay_has_the_papers_degrees() {
        let graph = Graph::overlay(2_000, 42, &mut ChaCha8Rng::seed_from_u64(0));
        let degrees: Vec<usize> = graph.edges.iter().map(Vec::len).collect();
        assert!(degrees.iter().all(|degree| (20..=42).contains(degree)));
        assert_eq!(degrees.iter().sum::<usize>(), 40 * 2_000);
        for (link, edge) in graph.edges(7).iter().enumerate() {
            let back = graph.edges(edge.neighbour)[usize::from(edge.back.0)];
            assert_eq!((back.neighbour, usize::from(back.back.0)), (7, link));
        }
    }

    #[test]
    fn the_diameter_is_exact() {
        let mut line = Graph::unconnected(300);
        assert!((1..300).all(|node| line.connect(node - 1, node)));
        assert_eq!(line.diameter(), Some(299));
        assert_eq!(line.among(&[4, 5, 6]).diameter(), Some(2));
        assert_eq!(line.among(&[4, 6]).diameter(), None);
        line.connect(0, 299);
        assert_eq!(line.diameter(), Some(150));
    }
}
