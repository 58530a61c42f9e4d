//! What the bandwidth allows a baseline, by the same reckoning as for BCube.
//!
//! The adversary picks the round in which a node sends its slot's block. So every slot in flight
//! needs room for it in every round, though it is sent once.

use bcube_consensus::crypto::Signature;
use bcube_consensus::plan::USABLE_UPLOAD_PERCENT;
use bcube_consensus::wire::{self, Message, Packet, Sizes};
use bcube_consensus::{Aggregate, Hash, Params, Slot};
use serde::Serialize;

use super::{Baseline, BaselineError};
use crate::Scenario;

/// On the wire, a block follows its length.
const LENGTH_BYTES: usize = 4;

/// The room that a plan keeps on each link, in each round, for each slot in flight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Provision {
    /// The paper's count. It is the worst case only if no proposer signs a second block.
    #[default]
    OneBlock,
    /// The worst case for Dolev-Strong, and for Chan et al. if no proposer signs a third.
    TwoBlocks,
}

/// All that a baseline's speed depends on.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    /// The broadcast to plan for.
    pub baseline: Baseline,
    /// Gives `d`, the block size and, for Chan et al., `m`.
    pub params: Params,
    /// Whether messages are counted as on the wire, or as in the paper.
    pub sizes: Sizes,
    /// `n`: Dolev-Strong gives each a seat.
    pub nodes: u32,
    /// `f`: the share of malicious nodes to tolerate. It sets the rounds of Dolev-Strong.
    pub faulty: f64,
    /// `w`: the most neighbours that a node has.
    pub degree: u16,
    /// Each node's upload, in bits a second.
    pub bandwidth_bps: u64,
    /// δ: the time from one step to the next.
    pub round_ms: u64,
    /// How many blocks of one slot a link must have room for.
    pub provision: Provision,
}

/// A block size and a slot interval that fit the bandwidth together.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct BaselinePlan {
    /// How many rounds a slot lasts.
    pub rounds: u32,
    /// The same in seconds.
    pub latency_s: f64,
    /// The size of each block.
    pub block_bytes: u32,
    /// The time from one slot's start to the next.
    pub slot_ms: u64,
    /// In bits a second, with a full block in every slot.
    pub throughput_bps: f64,
}

impl Setting {
    /// The scenario's network, with room for one block as in the paper.
    pub fn of(baseline: Baseline, scenario: &Scenario, faulty: f64) -> Setting {
        Setting {
            baseline,
            params: scenario.params,
            sizes: scenario.sizes,
            nodes: scenario.nodes,
            faulty,
            degree: scenario.degree,
            bandwidth_bps: scenario.bandwidth_bps,
            round_ms: scenario.schedule.round_ms(),
            provision: Provision::default(),
        }
    }

    /// How many rounds a slot lasts: `2dm` for Chan et al., and `fn + d` for Dolev-Strong.
    pub fn rounds(&self) -> u32 {
        let diameter = self.params.diameter();
        match self.baseline {
            Baseline::Chan => 2 * diameter * self.seats(),
            Baseline::DolevStrong => {
                // The allowance keeps a product that should be whole from being rounded up.
                let tolerated = (self.faulty * f64::from(self.nodes) - 1e-6).ceil() as u32;
                tolerated.min(self.nodes.saturating_sub(1)).saturating_add(diameter)
            }
        }
    }

    /// The shortest slot interval for the block size in `params`.
    pub fn plan_for_block(&self) -> Result<BaselinePlan, BaselineError> {
        let (most_bytes, block_bytes) = (self.fastest_plan()?.block_bytes, self.params.max_block_bytes());
        match block_bytes <= most_bytes {
            true => Ok(self.plan(block_bytes, self.least_slot_ms(block_bytes))),
            false => Err(BaselineError::BlockTooLarge { most_bytes }),
        }
    }

    /// The largest block at this slot interval.
    pub fn plan_for_interval(&self, slot_ms: u64) -> Result<BaselinePlan, BaselineError> {
        self.check_nodes()?;
        if self.most_in_flight(1) == 0 {
            let least_bps =
                (self.slot_round_bits(1) * 100_000).div_ceil(USABLE_UPLOAD_PERCENT * self.round_ms.max(1));
            return Err(BaselineError::BandwidthTooLow { least_bps });
        }
        let in_flight = self.latency_ms().div_ceil(slot_ms.max(1));
        let (mut fitting, mut too_large) = (0, Params::MAX_BLOCK_BYTES as u32 + 1);
        while too_large - fitting > 1 {
            let middle = fitting.midpoint(too_large);
            *(if self.most_in_flight(middle) >= in_flight { &mut fitting } else { &mut too_large }) = middle;
        }
        match fitting {
            0 => Err(BaselineError::IntervalTooShort { least_ms: self.least_slot_ms(1) }),
            block_bytes => Ok(self.plan(block_bytes, slot_ms.max(1))),
        }
    }

    /// One slot at a time, with the largest block: the least goes to signatures.
    pub fn fastest_plan(&self) -> Result<BaselinePlan, BaselineError> {
        self.plan_for_interval(self.latency_ms())
    }

    pub(super) fn check_nodes(&self) -> Result<(), BaselineError> {
        let most = u32::from(u16::MAX);
        if self.seats() > most { Err(BaselineError::TooManyNodes { most }) } else { Ok(()) }
    }

    pub(super) fn seats(&self) -> u32 {
        match self.baseline {
            Baseline::Chan => self.params.seats().into(),
            Baseline::DolevStrong => self.nodes.max(1),
        }
    }

    /// `B·δ`: all that a node can send in a round.
    pub(super) fn round_bits(&self) -> u64 {
        self.bandwidth_bps.saturating_mul(self.round_ms) / 1_000
    }

    /// The part of that which a plan may use.
    pub(super) fn usable_round_bits(&self) -> u64 {
        self.round_bits() * USABLE_UPLOAD_PERCENT / 100
    }

    /// `Y`: the room that one slot in flight needs in each round.
    pub(super) fn slot_round_bits(&self, block_bytes: u32) -> u64 {
        let blocks = match self.provision {
            Provision::OneBlock => 1,
            Provision::TwoBlocks => 2,
        };
        let signers = (0..=u16::MAX).take(self.seats() as usize).collect();
        let by_all = Aggregate { signers, signature: Signature::NONE };
        blocks * u64::from(self.degree.max(1)) * self.message_bits(&by_all, Some(block_bytes))
    }

    /// A block's hash and an aggregate, as in BCube's message for a root, and perhaps the block.
    pub(super) fn message_bits(&self, aggregate: &Aggregate, block_bytes: Option<u32>) -> u64 {
        let root = Packet::Slot(Slot(0), Message::Root(Hash::default(), aggregate.clone().into()));
        match self.sizes {
            Sizes::Wire => {
                let block_bytes = block_bytes.map_or(0, |bytes| LENGTH_BYTES + bytes as usize);
                8 * wire::framed_bytes(root.encode().len() + block_bytes) as u64
            }
            Sizes::Paper => {
                let but_bitmap = self.sizes.packet_bits(&self.params, &root) - u64::from(self.params.seats());
                but_bitmap + u64::from(self.seats()) + 8 * u64::from(block_bytes.unwrap_or(0))
            }
        }
    }

    /// `γ`
    fn most_in_flight(&self, block_bytes: u32) -> u64 {
        self.usable_round_bits() / self.slot_round_bits(block_bytes)
    }

    fn least_slot_ms(&self, block_bytes: u32) -> u64 {
        self.latency_ms().div_ceil(self.most_in_flight(block_bytes).max(1))
    }

    fn latency_ms(&self) -> u64 {
        u64::from(self.rounds()).saturating_mul(self.round_ms)
    }

    fn plan(&self, block_bytes: u32, slot_ms: u64) -> BaselinePlan {
        BaselinePlan {
            rounds: self.rounds(),
            latency_s: self.latency_ms() as f64 / 1e3,
            block_bytes,
            slot_ms,
            throughput_bps: 8e3 * f64::from(block_bytes) / slot_ms as f64,
        }
    }
}
