//! All that fixes one run.

use super::layout::Layout;
use super::plan::Plan;

/// What goes wrong in a case. `k` is `require_online`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Trouble {
    /// Up to `faulty` validators attack, or are down or late. The network keeps the round.
    Attackers,
    /// The network does anything to `k` nodes, and to no more than `faulty`.
    FewNodes,
    /// `k` is at least half the validators, and the network does anything at all.
    Anything,
    /// With `faulty` at all but one, any nodes are down or late, even all. The network keeps the round.
    Outages,
    /// Nothing does, since the chain promises to survive no fault.
    Nothing,
    /// The caller has chosen the faults, which may be outside every promise.
    Given,
}

/// A network, its load and its faults. The same case always has the same outcome.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Case {
    /// The promise that its faults keep to.
    pub trouble: Trouble,
    /// The validators, the timing and the faults.
    pub plan: Plan,
    /// The other nodes, the links, and what changes.
    pub layout: Layout,
}

impl Case {
    /// A case that is written by hand.
    pub fn new(plan: Plan, layout: Layout) -> Self {
        Self { trouble: Trouble::Given, plan, layout }
    }
}
