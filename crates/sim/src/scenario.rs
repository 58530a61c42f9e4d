//! What to simulate.

use bcube_consensus::Params;
use bcube_consensus::chain::Schedule;
use bcube_consensus::wire::Sizes;

use crate::Signatures;

/// A network of equal stakes, in which seats are drawn at random with replacement.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    /// The rules within a slot, the committee's size included.
    pub params: Params,
    /// When each slot starts, and how long a round is.
    pub schedule: Schedule,
    /// Whether messages are counted as on the wire, or as in the paper.
    pub sizes: Sizes,
    /// All of them: honest, malicious and offline.
    pub nodes: u32,
    /// `w`: the most neighbours that a node has.
    pub degree: u16,
    /// Each node's upload, in bits a second.
    pub bandwidth_bps: u64,
    /// How many nodes attack.
    pub malicious: u32,
    /// How many others are switched off. At least one node is left honest.
    pub offline: u32,
    /// The votes that a certificate needs, of all nodes or, if they are more than 512, of 512 drawn.
    pub vote_threshold: u32,
    /// How many slots to run, from slot 0.
    pub slots: u32,
    /// Fixes the overlay, the keys, the committees, the blocks and the attack's choices.
    pub seed: u64,
    /// Real BLS, or a model that is fast enough for large networks.
    pub signatures: Signatures,
}

impl Scenario {
    /// How many nodes are neither malicious nor offline. At least 1.
    pub fn honest(&self) -> u32 {
        self.nodes.saturating_sub(self.malicious).saturating_sub(self.offline).max(1)
    }

    /// The most slots of this run that take a step in one round, if each takes `steps` in all.
    pub fn slots_in_flight(&self, steps: u32) -> u64 {
        (u64::from(steps) * self.schedule.round_ms()).div_ceil(self.schedule.slot_ms()).min(self.slots.into())
    }
}
