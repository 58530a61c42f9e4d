//! What a run found.

use serde::Serialize;

/// The checks and measurements of one run, over its honest nodes.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    /// Every honest node reached the same result in every slot.
    pub agreement: bool,
    /// Every honest proposer's block was confirmed.
    pub validity: bool,
    /// No honest node sent more under the rules than the plan and its bandwidth allow.
    pub within_budget: bool,
    /// Slots that confirmed a block.
    pub blocks: u32,
    /// Slots that confirmed none.
    pub skipped: u32,
    /// Slots that every honest node confirmed by a certificate. An attack can make that come late.
    pub early: u32,
    /// Until the last honest node has confirmed a slot and holds its data.
    pub latency_rounds: Latency,
    /// Until it has done so for that slot and all earlier ones, and so can execute it.
    pub execution_rounds: Latency,
    /// The most that any honest node sent under the rules in one round.
    pub peak_round_bytes: u64,
    /// The most that the plan allows for that.
    pub budget_round_bytes: u64,
    /// Bytes that the average honest node receives for each byte of a confirmed block.
    pub traffic_ratio: Option<f64>,
    /// Confirmed bits for each slot interval.
    pub throughput_bps: f64,
    /// A hash of the run's traffic and results. Equal runs have equal hashes.
    pub trace_hash: String,
    /// With the same scenario and attack, it repeats the run.
    pub seed: u64,
    /// The most hops between two honest nodes. `None` if they are not connected.
    pub honest_diameter: Option<u32>,
    /// Links that honest nodes closed because the neighbour lied.
    pub bans: u64,
    /// The peak rates of signatures and hashes.
    pub load: Load,
    /// The first of each kind in each slot.
    pub violations: Vec<Violation>,
    /// One for each slot, in order.
    pub slots: Vec<SlotReport>,
}

/// Over the slots of a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Latency {
    /// In rounds. Of an even count, the upper of the middle two.
    pub median: u32,
    /// In rounds, for the slowest slot.
    pub max: u32,
}

impl Latency {
    /// Takes each slot's rounds. Both figures are 0 if there are none.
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

/// What one slot of a run came to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct SlotReport {
    /// From 0.
    pub slot: u64,
    /// Whether seat 0's holder is neither malicious nor offline.
    pub honest_proposer: bool,
    /// The seats that honest nodes hold. The guarantee needs one.
    pub honest_seats: u32,
    /// By the first honest node to decide. `None` if it skipped the slot.
    pub block_bytes: Option<u32>,
    /// Whether every honest node confirmed it by a certificate.
    pub early: bool,
    /// From its start until the last honest node had its result. All its steps, if one never had.
    pub rounds: u32,
}

/// A guarantee that a run broke. Nodes are named by their numbers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Violation {
    /// A fork: two honest nodes have different results.
    #[error("agreement broke in slot {slot}: honest nodes {first} and {second} confirmed different results")]
    Agreement {
        /// The slot in which it broke.
        slot: u64,
        /// The first honest node to reach a result.
        first: u32,
        /// The first to reach another.
        second: u32,
    },
    /// The run ended while some honest nodes had no result.
    #[error("agreement broke in slot {slot}: {nodes} honest nodes reached no result")]
    Undecided {
        /// The slot in which it broke.
        slot: u64,
        /// How many had none.
        nodes: u32,
    },
    /// An honest proposer's block was not confirmed.
    #[error("validity broke in slot {slot}: honest node {node} did not confirm the honest proposer's block")]
    Validity {
        /// The slot in which it broke.
        slot: u64,
        /// An honest node that has another result, or none.
        node: u32,
    },
    /// One honest node banned another.
    #[error("validity broke in slot {slot}: honest node {node} banned an honest neighbour")]
    HonestBan {
        /// The slot in which it broke.
        slot: u64,
        /// The node that gave the ban.
        node: u32,
    },
    /// An honest node sent more under the rules than the plan or its upload allows.
    #[error(
        "the budget broke in slot {slot}: honest node {node} sent {bytes} bytes where {allowed} are allowed"
    )]
    Budget {
        /// The slot in which it broke.
        slot: u64,
        /// The node that sent too much.
        node: u32,
        /// What it sent, on one link in a step or on all in a round.
        bytes: u64,
        /// The limit on that, in bytes.
        allowed: u64,
    },
}

impl Violation {
    /// The slot in which the guarantee broke.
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
        /// Virtual time since the start of slot 0.
        time_ms: u64,
        /// The time of the run's last step.
        end_ms: u64,
        /// Sent by all honest nodes at this time, counted once for each recipient.
        messages: u64,
        /// The size of those messages together.
        bytes: u64,
        /// Sent by the honest node with the most neighbours.
        watched_node_bytes: u64,
    },
    /// This many honest nodes confirmed a slot with this root, or skipped it.
    Confirmed {
        /// Virtual time since the start of slot 0.
        time_ms: u64,
        /// The slot that they decided.
        slot: u64,
        /// In hex. `None` for a skip.
        root: Option<String>,
        /// Those that decided at this time, not all so far.
        nodes: u32,
    },
    /// A guarantee broke. Only the first of each kind in a slot is traced.
    Violated {
        /// Virtual time since the start of slot 0.
        time_ms: u64,
        /// Which guarantee, and where.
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
