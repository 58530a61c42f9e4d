//! What a run found.

use serde::Serialize;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    /// Every honest node reached the same result in every slot.
    pub agreement: bool,
    /// Every honest proposer's block was confirmed.
    pub validity: bool,
    /// No honest node sent more under the rules than the plan and its bandwidth allow.
    pub within_budget: bool,
    pub blocks: u32,
    pub skipped: u32,
    /// Slots that every honest node confirmed by a certificate. An attack can make that come late.
    pub early: u32,
    /// Until the last honest node has confirmed a slot and holds its data.
    pub latency_rounds: Latency,
    /// Until it has done so for that slot and all earlier ones, and so can execute it.
    pub execution_rounds: Latency,
    pub peak_round_bytes: u64,
    pub budget_round_bytes: u64,
    /// Bytes that the average honest node receives for each byte of a confirmed block.
    pub traffic_ratio: Option<f64>,
    /// Confirmed bits for each slot interval.
    pub throughput_bps: f64,
    pub trace_hash: String,
    pub seed: u64,
    /// The most hops between two honest nodes. `None` if they are not connected.
    pub honest_diameter: Option<u32>,
    /// Links that honest nodes closed because the neighbour lied.
    pub bans: u64,
    pub load: Load,
    /// The first of each kind in each slot.
    pub violations: Vec<Violation>,
    pub slots: Vec<SlotReport>,
}

/// Over the slots of a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Latency {
    pub median: u32,
    pub max: u32,
}

impl Latency {
    pub fn of(rounds: impl IntoIterator<Item = u32>) -> Latency {
        let mut rounds: Vec<u32> = rounds.into_iter().collect();
        rounds.sort_unstable();
        let (median, max) = (rounds.get(rounds.len() / 2), rounds.last());
        Latency { median: median.copied().unwrap_or(0), max: max.copied().unwrap_or(0) }
    }
}

/// The cryptography of the busiest honest node in its busiest round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Load {
    /// Signatures made or checked. A batch of votes takes one pairing, and counts as one.
    pub signatures_per_s: f64,
    /// Hashes along Merkle proofs.
    pub hashes_per_s: f64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct SlotReport {
    pub slot: u64,
    pub honest_proposer: bool,
    pub honest_seats: u32,
    /// By the first honest node to decide. `None` if it skipped the slot.
    pub block_bytes: Option<u32>,
    pub early: bool,
    pub rounds: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Violation {
    #[error("agreement broke in slot {slot}: honest nodes {first} and {second} confirmed different results")]
    Agreement { slot: u64, first: u32, second: u32 },
    #[error("agreement broke in slot {slot}: {nodes} honest nodes reached no result")]
    Undecided { slot: u64, nodes: u32 },
    #[error("validity broke in slot {slot}: honest node {node} did not confirm the honest proposer's block")]
    Validity { slot: u64, node: u32 },
    #[error("validity broke in slot {slot}: honest node {node} banned an honest neighbour")]
    HonestBan { slot: u64, node: u32 },
    #[error(
        "the budget broke in slot {slot}: honest node {node} sent {bytes} bytes where {allowed} are allowed"
    )]
    Budget { slot: u64, node: u32, bytes: u64, allowed: u64 },
}

impl Violation {
    pub fn slot(&self) -> u64 {
        match *self {
            Violation::Agreement { slot, .. }
            | Violation::Undecided { slot, .. }
            | Violation::Validity { slot, .. }
            | Violation::HonestBan { slot, .. }
            | Violation::Budget { slot, .. } => slot,
        }
    }
}

/// What happens during a run, in order. Times count from the start of slot 0.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum TraceEvent {
    /// The honest nodes took the steps due at this time. The run ends at `end_ms`.
    Step {
        time_ms: u64,
        end_ms: u64,
        messages: u64,
        bytes: u64,
        /// Sent by the honest node with the most neighbours.
        watched_node_bytes: u64,
    },
    /// This many honest nodes confirmed a slot with this root, or skipped it.
    Confirmed {
        time_ms: u64,
        slot: u64,
        root: Option<String>,
        nodes: u32,
    },
    Violated {
        time_ms: u64,
        violation: Violation,
    },
}

impl TraceEvent {
    /// How much of the run's virtual time has passed, if this event tells.
    pub fn share_done(&self) -> Option<f64> {
        match *self {
            TraceEvent::Step { time_ms, end_ms, .. } => Some(time_ms as f64 / end_ms.max(1) as f64),
            _ => None,
        }
    }
}
