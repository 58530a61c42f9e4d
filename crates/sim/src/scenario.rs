//! What to simulate.

use bcube_consensus::Params;
use bcube_consensus::chain::Schedule;
use bcube_consensus::wire::Sizes;

use crate::Signatures;
use crate::world::World;

/// A network of equal stakes, in which seats are drawn at random with replacement.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    pub params: Params,
    pub schedule: Schedule,
    pub sizes: Sizes,
    pub nodes: u32,
    /// `w`: the most neighbours that a node has.
    pub degree: u16,
    pub bandwidth_bps: u64,
    /// How many nodes attack.
    pub malicious: u32,
    /// How many others are switched off. At least one node is left honest.
    pub offline: u32,
    /// The votes that a certificate needs, of all nodes or, if they are more than 512, of 512 drawn.
    pub vote_threshold: u32,
    pub slots: u32,
    pub seed: u64,
    pub signatures: Signatures,
}

impl Scenario {
    pub fn honest(&self) -> u32 {
        self.nodes.saturating_sub(self.malicious).saturating_sub(self.offline).max(1)
    }

    /// The most hops between two honest nodes of this seed's overlay. `None` if they are not connected.
    pub fn honest_diameter(&self) -> Option<u32> {
        World::new(self).honest_diameter()
    }

    /// The most slots of this run that take a step in one round, if each takes `steps` in all.
    pub fn slots_in_flight(&self, steps: u32) -> u64 {
        (u64::from(steps) * self.schedule.round_ms()).div_ceil(self.schedule.slot_ms()).min(self.slots.into())
    }
}
