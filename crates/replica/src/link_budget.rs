//! What a node's links must carry under the settings in force.

use bcube_consensus::Time;
use bcube_consensus::chain::Timeline;
use bcube_consensus::chain::epochs::Membership;
use bcube_consensus::wire::{self, Sizes};
use bcube_ledger::MAX_TRANSACTION_BYTES;

use crate::inbox::queued_bytes;

/// No packet of transactions that a replica sends is longer.
pub const GOSSIP_PACKET_BYTES: usize = 2 * MAX_TRANSACTION_BYTES;
/// Two roots, the seal and a certificate, each of the last two with its aggregate.
const MESSAGES_PER_STEP: usize = 6;

/// What a transport sizes its queues and its pace by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkBudget {
    /// The length of a round.
    pub round_ms: u64,
    /// The most rounds that a slot takes.
    pub slot_rounds: u32,
    /// In bits a second. `None` unless an upgrade has changed it.
    pub bandwidth: Option<u64>,
    /// The largest packet. It covers every era, since nodes fetch old blocks.
    pub packet_bytes: usize,
    /// The most that the rules send on one link in a round.
    pub rule_bytes: usize,
    /// The node has not executed enough to know today's settings, so honest neighbours may send larger packets.
    pub may_be_outdated: bool,
}

impl LinkBudget {
    /// For the era in force at `now`.
    pub fn new(timeline: &Timeline, now: Time) -> Self {
        let era = timeline.era_at(now);
        let in_flight = (u64::from(era.params().steps()) * era.round_ms()).div_ceil(era.schedule().slot_ms());
        // `fixed` validators may enlarge the committee, so their queues get room to spare.
        let in_flight = match era.config.membership {
            Membership::Open(_) => in_flight,
            Membership::Fixed => in_flight.max((era.config.epoch_slots / 2).min(4 * in_flight)),
        };
        let step_bytes =
            (Sizes::Wire.link_step_bits(&era.params()) / 8) as usize + MESSAGES_PER_STEP * queued_bytes(&[]);
        let packets = timeline.eras().map(|era| wire::max_consensus_packet_bytes(&era.params()));
        Self {
            round_ms: era.round_ms(),
            slot_rounds: era.params().steps(),
            bandwidth: None,
            packet_bytes: packets.fold(GOSSIP_PACKET_BYTES, usize::max),
            rule_bytes: step_bytes.saturating_mul(in_flight as usize),
            may_be_outdated: true,
        }
    }
}
