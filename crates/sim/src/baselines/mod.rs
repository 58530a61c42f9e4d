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
mod plan;
mod rules;
mod runner;
mod uplink;

use std::fmt;

use bcube_attacks::AttackKind;

pub use self::plan::{BaselinePlan, Provision, Setting};
pub use self::runner::{memory_bytes, run};
pub use crate::compat::names::*;

/// An earlier broadcast that withstands a malicious majority, and sends each block whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Baseline {
    /// A committee of `m` signs and every node relays, for `2dm` rounds.
    Chan,
    /// Every node signs, for `fn + d` rounds.
    DolevStrong,
}

impl Baseline {
    /// Both, Chan et al. first.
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

/// Why a baseline can't be planned or run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BaselineError {
    /// The block does not fit the upload, even with one slot in flight.
    #[error(
        "a node can't send a whole block to every neighbour in one round; the most is {most_bytes} bytes"
    )]
    BlockTooLarge {
        /// The largest block that does.
        most_bytes: u32,
    },
    /// Not even a block of one byte fits at this slot interval.
    #[error("at this slot interval the signatures alone fill the bandwidth; the least is {least_ms} ms")]
    IntervalTooShort {
        /// The shortest interval at which one does.
        least_ms: u64,
    },
    /// Not even one slot with a block of one byte fits the upload.
    #[error("the signatures of one slot fill the bandwidth; the least is {least_bps} bps")]
    BandwidthTooLow {
        /// The upload, in bits a second, at which it does.
        least_bps: u64,
    },
    /// A bitmap of signers has no room for a seat for each node.
    #[error("dolev-strong gives every node a seat, and runs with {most} nodes at most")]
    TooManyNodes {
        /// The most nodes that it has room for.
        most: u32,
    },
    /// This attack has no counterpart against a baseline.
    #[error("the attack {0} has no meaning for a baseline; use silent, equivocate, late or flood")]
    NoSuchAttack(AttackKind),
}
