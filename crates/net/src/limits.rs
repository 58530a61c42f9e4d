//! Every bound on a connection, derived from the bandwidth, the round and the size of the rules' traffic.

use std::time::Duration;

use bcube_consensus::wire::Class;
use bcube_replica::LinkBudget;

/// How many rounds of a connection's rule traffic may wait. A message that waits that long is far too late.
const QUEUED_ROUNDS: usize = 4;
const LEAST_QUEUE_BYTES: usize = 4 << 20;
/// A neighbour may send this many times its even share of the bandwidth.
const READ_SHARES: u64 = 4;
pub(crate) const BAN_ROUNDS: u32 = 100;

/// The sizes, paces and timeouts of a node's connections.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The length of a consensus round.
    pub round: Duration,
    /// The most rounds that a slot takes.
    pub slot_rounds: u32,
    /// The largest packet of any class.
    pub packet_bytes: usize,
    /// A larger one is passed over, and is no offence: blocks may have grown in an upgrade that this node has yet to
    /// execute.
    pub forgives_large_packets: bool,
    /// The most that may wait in a neighbour's queue of a lossless class.
    pub rule_queue_bytes: usize,
    /// The most that may wait in a neighbour's queue of any other class.
    pub lower_queue_bytes: usize,
    /// The upload bandwidth that the operator gave, before any margin.
    pub bandwidth_bytes_per_second: u64,
    /// The pace of the whole upload.
    pub upload_bytes_per_second: u64,
    /// The pace at which one connection is read.
    pub read_bytes_per_second: u64,
    /// How far ahead of that pace it may get.
    pub read_burst: Duration,
    /// How much of the classes below the rules a connection may hold unacknowledged.
    pub window_bytes: usize,
    /// How long a handshake, a blocked write or a silence may last.
    pub patience: Duration,
    /// How long a banned peer is refused.
    pub ban: Duration,
}

impl Limits {
    /// `neighbours` is how many share the bandwidth. No queue gets less than 4 MiB.
    pub fn new(
        upload_bits_per_second: u64,
        round: Duration,
        neighbours: usize,
        packet_bytes: usize,
        rule_bytes_per_link_and_round: usize,
    ) -> Self {
        let bandwidth = upload_bits_per_second / 8;
        let lower_queue_bytes = packet_bytes.saturating_mul(4).max(LEAST_QUEUE_BYTES);
        Self {
            round,
            slot_rounds: 0,
            packet_bytes,
            forgives_large_packets: false,
            rule_queue_bytes: rule_bytes_per_link_and_round
                .saturating_mul(QUEUED_ROUNDS)
                .max(lower_queue_bytes),
            lower_queue_bytes,
            bandwidth_bytes_per_second: bandwidth,
            upload_bytes_per_second: bandwidth / 10 * 9,
            read_bytes_per_second: 0,
            read_burst: round / 4,
            window_bytes: 0,
            patience: round.saturating_mul(4).max(Duration::from_secs(10)),
            ban: round.saturating_mul(BAN_ROUNDS),
        }
        .shared_among(neighbours)
    }

    /// `upload_bits_per_second` counts unless the budget has a bandwidth.
    pub fn for_budget(budget: LinkBudget, upload_bits_per_second: u64, neighbours: usize) -> Self {
        let (upload, round) =
            (budget.bandwidth.unwrap_or(upload_bits_per_second), Duration::from_millis(budget.round_ms));
        let limits = Self::new(upload, round, neighbours, budget.packet_bytes, budget.rule_bytes);
        Self { forgives_large_packets: budget.may_be_outdated, slot_rounds: budget.slot_rounds, ..limits }
    }

    /// With `places` neighbours in place of `degree`, each gets the same upload.
    pub(crate) fn widened(self, (degree, places): (u16, u16)) -> Self {
        let widen = |bytes: u64| (bytes.saturating_mul(places.into())) / u64::from(degree.max(1));
        Self {
            bandwidth_bytes_per_second: widen(self.bandwidth_bytes_per_second),
            upload_bytes_per_second: widen(self.upload_bytes_per_second),
            ..self
        }
    }

    /// Works out the read pace and the window anew, for this many neighbours. 0 counts as 1.
    pub fn shared_among(self, neighbours: usize) -> Self {
        let (bandwidth, neighbours) = (self.bandwidth_bytes_per_second, neighbours.max(1) as u64);
        let share = self.upload_bytes_per_second / neighbours;
        Self {
            read_bytes_per_second: bandwidth.min((bandwidth / neighbours).saturating_mul(READ_SHARES)),
            window_bytes: (share as f64 * self.round.as_secs_f64() / 4.0) as usize,
            ..self
        }
    }

    /// A neighbour has one queue for each class and direction.
    pub fn queue_bytes(&self, class: Class) -> usize {
        if class.is_lossless() { self.rule_queue_bytes } else { self.lower_queue_bytes }
    }
}
