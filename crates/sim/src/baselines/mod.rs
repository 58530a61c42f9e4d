//! The two broadcasts that the paper compares BCube with, on the same overlay.
//!
//! A [`Setting`] calculates what the bandwidth allows them, and [`run`] runs them message by message.
//!
//! The paper grants that no proposer keeps signing conflicting blocks. Here that means two blocks for a
//! slot at most, and every attack but `flood` keeps to it:
//!
//! | attack | the malicious nodes |
//! |---|---|
//! | `silent` | send nothing; so does `grind`, since there is no beacon |
//! | `equivocate` | propose one block to some neighbours, another to others, and both to a third of them |
//! | `late` | hand one node a block, or a second one, at the last step where it counts or one step after |
//! | `withhold` | show the block to one node only, since there is no fragment to hold back |
//! | `garbage` | send blocks with forged signatures, or without the proposer's, in every slot |
//! | `censor` | show everyone a block, and a second one a step later |
//! | `mixed` | pick among these six, slot by slot |
//! | `flood` | sign more blocks than a node can pass on; under Chan et al., hide one that counts behind them |

mod attacks;
mod broadcast;
mod network;
mod plan;
mod rules;
mod uplink;

use std::fmt;

use bcube_attacks::AttackKind;

pub use self::network::{memory_bytes, run};
pub use self::plan::{Plan, Provision, Setting};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Baseline {
    /// A committee of `m` signs and every node relays, for `2dm` rounds.
    Chan,
    /// Every node signs, for `fn + d` rounds.
    DolevStrong,
}

impl Baseline {
    pub const ALL: [Baseline; 2] = [Baseline::Chan, Baseline::DolevStrong];
}

impl fmt::Display for Baseline {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Baseline::Chan => "chan",
            Baseline::DolevStrong => "dolev-strong",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BaselineError {
    #[error(
        "a node can't send a whole block to every neighbour in one round; the most is {most_bytes} bytes"
    )]
    BlockTooLarge { most_bytes: u32 },
    #[error("at this slot interval the signatures alone fill the bandwidth; the least is {least_ms} ms")]
    IntervalTooShort { least_ms: u64 },
    #[error("the signatures of one slot fill the bandwidth; the least is {least_bps} bps")]
    BandwidthTooLow { least_bps: u64 },
    #[error("dolev-strong gives every node a seat, and runs with {most} nodes at most")]
    TooManyNodes { most: u32 },
    #[error("the attack {0} has no meaning for a baseline; use silent, equivocate, late or flood")]
    NoSuchAttack(AttackKind),
}
