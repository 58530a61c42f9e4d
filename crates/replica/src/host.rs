//! What a replica asks of the machine that it runs on.

use std::ops::Range;
use std::time::Duration;

use bcube_consensus::chain::Write;
use bcube_consensus::chain::epochs::{Puzzle, Solution};
use bcube_consensus::{Hash, Record, Time};

use crate::error::NodeError;

/// One of a replica's jobs. They may run at the same time, and [`Task::Steps`] never waits for another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Task {
    /// Takes the neighbours' packets, and does what the rules ask on time.
    Steps,
    /// Stores results, answers the neighbours, and catches up.
    Sync,
    /// Executes the stored results in slot order, and derives the epochs from them.
    Executor,
    /// Makes this node's blocks.
    Builder,
    /// Admits and spreads transactions.
    Gossip,
    /// Writes the signing log before a step needs it.
    SigningLog,
    /// With `open` validators, searches for the next beacon.
    Miner,
    /// Signs executed blocks, gathers proofs, and files evidence.
    Prover,
}

impl Task {
    /// Every task.
    pub const ALL: &[Task] = &[
        Task::Steps,
        Task::Sync,
        Task::Executor,
        Task::Builder,
        Task::Gossip,
        Task::SigningLog,
        Task::Miner,
        Task::Prover,
    ];

    /// Its name in logs, and that of its thread.
    pub fn name(self) -> &'static str {
        match self {
            Task::Steps => "steps",
            Task::Sync => "syncer",
            Task::Executor => "executor",
            Task::Builder => "builder",
            Task::Gossip => "gossip",
            Task::SigningLog => "signing log",
            Task::Miner => "miner",
            Task::Prover => "prover",
        }
    }
}

/// The clock, the randomness and the scheduler. No method but `search` may wait.
pub trait Host: Send + Sync {
    /// The time of day, which may jump.
    fn now(&self) -> Time;

    /// The time since some moment before the replica's start. It never jumps.
    fn uptime(&self) -> Duration;

    /// Bytes that nobody else can foresee.
    fn random(&self) -> Result<[u8; 32], NodeError>;

    /// The task has work. It must begin a new pass soon, even if it is in one now.
    fn wake(&self, task: Task);

    /// Makes these guesses at the beacon, on any number of cores. It should give up after `limit`.
    fn search(&self, puzzle: &Puzzle, seed: &Hash, attempts: Range<u64>, _limit: Duration) -> Search {
        puzzle.search(seed, attempts).map_or(Search::Exhausted, Search::Found)
    }

    /// For metrics and checks. Nothing in the replica depends on it.
    fn observe(&self, _observation: Observation<'_>) {}
}

/// How [`Host::search`] ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Search {
    /// One of the guesses solves the puzzle.
    Found(Solution),
    /// None does.
    Exhausted,
    /// The time ran out first.
    CutShort,
}

/// Something that a replica has just done.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Observation<'a> {
    /// A step's packets left this long after it was due.
    StepLateness(Duration),
    /// The signing log covers these, and the packets that they stand for leave next.
    Signed(&'a [Record]),
    /// The journal has these on disk.
    Stored(&'a [Write]),
}
