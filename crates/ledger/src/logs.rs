//! Which logs a client asks for, and what a search gives back.

use alloy_primitives::{Address, B256, Log};

/// The most logs in one page.
pub const MAX_PAGE_LOGS: usize = 10_000;
/// The most log data in one page.
pub const MAX_PAGE_BYTES: usize = 8 << 20;

/// A log matches if it has any of `addresses`, and any of the topics at each position. An empty list
/// matches all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LogFilter {
    /// The contracts that may have emitted it.
    pub addresses: Vec<Address>,
    /// For each position, the topics that may stand there.
    pub topics: [Vec<B256>; 4],
}

impl LogFilter {
    /// A log fails if it has no topic at a position whose list is not empty.
    pub fn matches(&self, log: &Log) -> bool {
        let has_topic = |(position, wanted): (usize, &Vec<B256>)| {
            wanted.is_empty() || log.topics().get(position).is_some_and(|topic| wanted.contains(topic))
        };
        (self.addresses.is_empty() || self.addresses.contains(&log.address))
            && self.topics.iter().enumerate().all(has_topic)
    }
}

/// Where a log lies in the chain. Places sort in the order in which logs were emitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LogPlace {
    /// The block that holds the log.
    pub block_number: u64,
    /// Among all the logs of its block.
    pub index: u64,
}

impl LogPlace {
    /// The place of the block's first log, whether it has one or not.
    pub fn start_of(block_number: u64) -> Self {
        Self { block_number, index: 0 }
    }
}

/// A log that matched, with what JSON-RPC reports of its origin.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FoundLog {
    /// Its address, topics and data.
    pub log: Log,
    /// Its block's number, and its index in that block.
    pub place: LogPlace,
    /// The hash of its block's header.
    pub block_hash: B256,
    /// The start of its block's slot, in seconds since 1970.
    pub block_timestamp: u64,
    /// The hash of the transaction that emitted it.
    pub transaction_hash: B256,
    /// That transaction's place in the block, from 0.
    pub transaction_index: u64,
}

/// The part of a search that one call returns.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LogPage {
    /// In chain order, at most [`MAX_PAGE_LOGS`]. It may be empty while `rest` is set.
    pub logs: Vec<FoundLog>,
    /// Where to go on, if a limit ended the search before its last block did.
    pub rest: Option<LogPlace>,
}
