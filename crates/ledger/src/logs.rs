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
    pub addresses: Vec<Address>,
    pub topics: [Vec<B256>; 4],
}

impl LogFilter {
    pub fn matches(&self, log: &Log) -> bool {
        let has_topic = |(position, wanted): (usize, &Vec<B256>)| {
            wanted.is_empty() || log.topics().get(position).is_some_and(|topic| wanted.contains(topic))
        };
        (self.addresses.is_empty() || self.addresses.contains(&log.address))
            && self.topics.iter().enumerate().all(has_topic)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LogPlace {
    pub block_number: u64,
    /// Among all the logs of its block.
    pub index: u64,
}

impl LogPlace {
    pub fn start_of(block_number: u64) -> Self {
        Self { block_number, index: 0 }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FoundLog {
    pub log: Log,
    pub place: LogPlace,
    pub block_hash: B256,
    pub block_timestamp: u64,
    pub transaction_hash: B256,
    pub transaction_index: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LogPage {
    pub logs: Vec<FoundLog>,
    /// Where to go on, if a limit ended the search before its last block did.
    pub rest: Option<LogPlace>,
}
