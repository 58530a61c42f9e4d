//! What the planner is asked.

use crate::Protocol;
use crate::wire::Sizes;

/// The committees of the paper's experiments, by faulty share.
const PAPER_COMMITTEES: [(f64, u64); 4] = [(0.4, 35), (0.5, 45), (0.6, 55), (0.7, 80)];

/// Who validates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Validators {
    /// Anyone with stake. Committees are drawn at random, and nodes form a random overlay.
    #[default]
    Open,
    /// Listed members in a full mesh. Committees rotate.
    Fixed,
}

/// A network of equal stakes. Any values may be given: [`super::Plan::new`] checks them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Setting {
    /// The rule set, which decides a slot's steps and messages.
    pub protocol: Protocol,
    /// Whether committees are drawn or rotate.
    pub validators: Validators,
    /// `n`: the number of validators, each of which is one node.
    pub nodes: u32,
    /// `f`: the share that may fail. For a count of fixed validators, divide it by `nodes`.
    pub faulty: f64,
    /// Each node's upload.
    pub bandwidth_bps: u64,
    /// `w`: the most neighbours that a node has.
    pub degree: u16,
    /// `d`: the most hops between two honest nodes.
    pub diameter: u64,
    /// δ
    pub round_ms: u64,
    /// `s`, which counts the seal.
    pub fragments: u64,
    /// The longest payload that a block may have.
    pub block_bytes: u64,
    /// `m`. Left out, it is the least that is safe.
    pub committee: Option<u64>,
    /// A slot may go wrong by chance once in 2 to this power.
    pub error_bits: u16,
    /// Whether messages are counted as on the wire, or as in the paper.
    pub sizes: Sizes,
}

/// The paper's network, with our rule set and our messages.
impl Default for Setting {
    fn default() -> Self {
        Setting {
            protocol: Protocol::Express,
            validators: Validators::Open,
            nodes: 10_000,
            faulty: 0.7,
            bandwidth_bps: 20_000_000,
            degree: 42,
            diameter: 6,
            round_ms: 12_000,
            fragments: 800,
            block_bytes: 2_000_000,
            committee: None,
            error_bits: 30,
            sizes: Sizes::Wire,
        }
    }
}

impl Setting {
    /// The paper's experiment, with its own committee where it ran at this `faulty`.
    pub fn paper(faulty: f64) -> Setting {
        let committee = PAPER_COMMITTEES.iter().find(|(share, _)| (share - faulty).abs() < 1e-9);
        Setting {
            protocol: Protocol::Classic,
            faulty,
            committee: committee.map(|(_, seats)| *seats),
            sizes: Sizes::Paper,
            ..Setting::default()
        }
    }

    /// Fixed validators that meet over the internet, of which all but one may fail. Few fragments
    /// keep a slot short, since one absent member makes every slot take all its steps.
    pub fn consortium(nodes: u32) -> Setting {
        let others = nodes.saturating_sub(1);
        Setting {
            validators: Validators::Fixed,
            nodes,
            faulty: f64::from(others) / f64::from(nodes.max(1)),
            bandwidth_bps: 100_000_000,
            degree: mesh_degree(nodes),
            diameter: 1,
            round_ms: 1000,
            fragments: 5,
            block_bytes: 500_000,
            ..Setting::default()
        }
    }

    /// How many nodes may fail: the share, rounded down.
    pub fn faulty_nodes(&self) -> u32 {
        // Without the nudge, 0.58 of 50 would come to 28.999…
        ((self.faulty * f64::from(self.nodes) + 1e-9) as u32).min(self.nodes.saturating_sub(1))
    }

    /// Whether every node is every other's neighbour.
    pub fn is_mesh(&self) -> bool {
        self.nodes <= u32::from(self.degree) + 1
    }

    /// This setting, with one value changed. A full mesh of fixed validators stays one.
    pub fn with(mut self, remedy: Remedy) -> Setting {
        match remedy {
            Remedy::Nodes(nodes) => {
                if self.validators == Validators::Fixed && self.degree == mesh_degree(self.nodes) {
                    self.degree = mesh_degree(nodes);
                }
                self.nodes = nodes;
            }
            Remedy::Faulty(share) => self.faulty = share,
            Remedy::Bandwidth(bps) => self.bandwidth_bps = bps,
            Remedy::Degree(degree) => self.degree = degree,
            Remedy::Diameter(hops) => self.diameter = hops,
            Remedy::Round(ms) => self.round_ms = ms,
            Remedy::Fragments(fragments) => self.fragments = fragments,
            Remedy::BlockSize(bytes) => self.block_bytes = bytes,
            Remedy::Committee(seats) => self.committee = Some(seats),
            Remedy::ErrorBits(bits) => self.error_bits = bits,
        }
        self
    }
}

/// The degree of a full mesh. A node alone counts as having one neighbour.
pub(super) fn mesh_degree(nodes: u32) -> u16 {
    nodes.saturating_sub(1).max(1).try_into().unwrap_or(u16::MAX)
}

/// A field of a [`Setting`], and a new value for it in that field's unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Remedy {
    /// Sets [`Setting::nodes`], and the degree of a full mesh of fixed validators with it.
    Nodes(u32),
    /// Sets [`Setting::faulty`], a share from 0 to 1.
    Faulty(f64),
    /// Sets [`Setting::bandwidth_bps`].
    Bandwidth(u64),
    /// Sets [`Setting::degree`], in neighbours.
    Degree(u16),
    /// Sets [`Setting::diameter`], in hops.
    Diameter(u64),
    /// Sets [`Setting::round_ms`].
    Round(u64),
    /// Sets [`Setting::fragments`], the seal included.
    Fragments(u64),
    /// Sets [`Setting::block_bytes`].
    BlockSize(u64),
    /// Sets [`Setting::committee`], in seats.
    Committee(u64),
    /// Sets [`Setting::error_bits`].
    ErrorBits(u16),
}
