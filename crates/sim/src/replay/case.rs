//! The form of a replay case, and what makes one impossible.

use bcube_consensus::{Params, Protocol};
use serde::{Deserialize, Serialize};

use crate::Graph;

const FRAGMENT_BYTES: u64 = 8;
const MAX_NODES: u32 = 1_000;
const MAX_STEPS: u32 = 100_000;
const MAX_SCRIPTED_MESSAGES: usize = 60_000;

/// One slot: a graph of honest nodes, a committee, and all that the adversary sends.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Case {
    /// The rule set. `express` runs without pull and early confirmation.
    pub protocol: Protocol,
    /// The diameter that the rules assume. The graph need not keep to it.
    pub d: u64,
    /// The leaves of a block, the seal included.
    pub s: u64,
    /// How many honest nodes there are, from 1 to 1,000.
    pub nodes: u32,
    /// Pairs of neighbours. Nodes are numbered from 0.
    pub links: Vec<[u32; 2]>,
    /// Each seat's honest node, or `None` for the adversary. An honest proposer proposes block A.
    pub seats: Vec<Option<u32>>,
    /// All that the adversary sends.
    pub script: Vec<Delivery>,
    /// The verdict that the file predicts. [`run`](super::run) leaves the comparison to its caller.
    pub expect: Option<Verdict>,
}

/// What the adversary hands node `to`, in time for step `round`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Delivery {
    /// The step, from 0 at the slot's start.
    pub round: u32,
    /// An honest node's number.
    pub to: u32,
    /// Which part of the block it gets.
    pub send: Part,
    /// The block that the part belongs to.
    pub block: BlockName,
    /// For a root or a seal: the seats that signed it.
    pub signers: Option<Vec<u16>>,
    /// For fragments.
    pub indexes: Option<Vec<u16>>,
}

/// A part of a block that the adversary can send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Part {
    /// The root, with an aggregate of `signers`.
    Root,
    /// The seal, with an aggregate of `signers`.
    Seal,
    /// The data fragments that `indexes` lists.
    Fragments,
}

/// One of the three different blocks that a case can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum BlockName {
    /// The block that an honest proposer proposes.
    A,
    /// A second block, which only the adversary sends.
    B,
    /// A third block, which only the adversary sends.
    C,
}

/// For each node, the block that it confirmed and the step at which it first accepted a root.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verdict {
    /// `None` for a node that skipped the slot.
    pub output: Vec<Option<BlockName>>,
    /// `None` for a node that accepted no root.
    pub root_round: Vec<Option<u32>>,
}

/// Why a case can't be run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {problem}")]
pub struct CaseError {
    /// The path to the value at fault, such as `script[2].to`.
    pub field: String,
    /// What is wrong with it, as the rest of a sentence.
    pub problem: String,
}

fn refuse<T>(field: impl Into<String>, problem: impl Into<String>) -> Result<T, CaseError> {
    Err(CaseError { field: field.into(), problem: problem.into() })
}

impl Case {
    /// A case that breaks the protocol's assumptions is allowed, so that one can watch it fail.
    pub(super) fn check(&self) -> Result<(Params, Graph), CaseError> {
        let params = self.params()?;
        if !(1..=MAX_NODES).contains(&self.nodes) {
            return refuse("nodes", format!("is {}; it must be from 1 to {MAX_NODES}", self.nodes));
        }
        let mut graph = Graph::unconnected(self.nodes);
        for (index, &[left, right]) in self.links.iter().enumerate() {
            self.check_node(left.max(right), || format!("links[{index}]"))?;
            graph.connect(left, right);
        }
        for (index, holder) in self.seats.iter().enumerate() {
            self.check_node(holder.unwrap_or(0), || format!("seats[{index}]"))?;
        }
        let mut messages = 0;
        for (index, delivery) in self.script.iter().enumerate() {
            self.check_delivery(delivery, |field| format!("script[{index}].{field}"))?;
            messages += 2 + delivery.indexes.as_ref().map_or(0, Vec::len);
        }
        if messages > MAX_SCRIPTED_MESSAGES {
            return refuse(
                "script",
                format!("has {messages} messages; the limit is {MAX_SCRIPTED_MESSAGES}"),
            );
        }
        Ok((params, graph))
    }

    fn params(&self) -> Result<Params, CaseError> {
        let block_bytes = self.s.saturating_sub(1).saturating_mul(FRAGMENT_BYTES);
        match Params::new(self.protocol, self.d, self.seats.len() as u64, self.s, block_bytes) {
            Ok(params) if params.steps() <= MAX_STEPS => Ok(params.without_shortcuts()),
            Ok(params) => refuse("d", format!("gives {} steps; the limit is {MAX_STEPS}", params.steps())),
            Err(error) => {
                let (field, verb) = match error.field {
                    "diameter" => ("d", "is"),
                    "committee" => ("seats", "has a length of"),
                    _ => ("s", "is"),
                };
                refuse(
                    field,
                    format!("{verb} {}; it must be from {} to {}", error.value, error.min, error.max),
                )
            }
        }
    }

    fn check_node(&self, node: u32, field: impl Fn() -> String) -> Result<(), CaseError> {
        match node < self.nodes {
            true => Ok(()),
            false => refuse(field(), format!("names node {node}, but the nodes are 0 to {}", self.nodes - 1)),
        }
    }

    fn check_delivery(&self, delivery: &Delivery, field: impl Fn(&str) -> String) -> Result<(), CaseError> {
        self.check_node(delivery.to, || field("to"))?;
        match (delivery.send, &delivery.signers, &delivery.indexes) {
            (Part::Fragments, _, None) => refuse(field("indexes"), "is missing; list the fragments to send"),
            (Part::Fragments, _, Some(indexes)) => {
                match indexes.iter().find(|&&index| u64::from(index) + 1 >= self.s) {
                    Some(index) => refuse(
                        field("indexes"),
                        format!("has {index}, but the data fragments are 0 to {}", self.s - 2),
                    ),
                    None => Ok(()),
                }
            }
            (_, None, _) => refuse(field("signers"), "is missing; list the seats that sign, or give []"),
            (_, Some(signers), _) => {
                match signers.iter().find(|&&seat| self.seats.get(usize::from(seat)) != Some(&None)) {
                    Some(seat) => refuse(
                        field("signers"),
                        format!("has {seat}, but the adversary signs only for seats that are null"),
                    ),
                    None => Ok(()),
                }
            }
        }
    }
}
