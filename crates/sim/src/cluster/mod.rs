//! Whole nodes under random faults: the [`Replica`](bcube_replica::Replica) that ships, with its ledger, EVM and
//! databases, on simulated clocks, links and disks.
//!
//! [`run`] plays a [`Case`]. Clients send payments, call a contract, and change keys and members, while nodes pause,
//! crash, lose power, get the time wrong, are cut off and are attacked. Safety is checked at every write. Then all
//! faults end, and the chain must move again. Only after a lie may a node need its operator for that.
//!
//! # The assumptions
//!
//! [`Case::random`] keeps to one kind of [`Trouble`], which are those of the table in `docs/security.md`.
//! Where the network keeps the round, delay and clock error fit in one, or in half of one if nodes pause.
//! Two conditions of that table show only during a run, and a fork for want of one has an [`Excuse`].

mod attackers;
mod case;
mod chain_checks;
mod clients;
mod custom;
mod disk;
mod excuses;
mod faults;
mod genesis;
mod healing;
pub(crate) mod history;
pub(crate) mod keys;
mod layout;
mod linking;
mod modelled_rules;
mod network;
mod operators;
mod outcome;
mod plan;
mod process;
mod proofs;
mod random;
mod referee;
mod script;
mod seeds;
mod stake_checks;
mod staking;
mod story;
mod upgrades;
mod waits;
mod wires;

pub use case::{Case, Trouble};
pub use custom::{Conditions, MOST_NODES, Partition};
pub use genesis::validator;
pub use layout::{Layout, MemberChange};
pub use outcome::{Breach, Ending, Excuse, Milestone, Outcome, ProofAudit};
pub use plan::{Fault, Plan, Upgrade};
pub use seeds::{Summary, run, run_seeds, run_traced};
pub use stake_checks::{EpochAudit, StakeAudit};
pub use staking::{Act, StakeTrial, Staking};
