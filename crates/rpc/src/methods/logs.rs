//! Searching the logs.

use std::sync::Arc;

use alloy_primitives::{Address, B256};
use alloy_rpc_types_eth::Log;
use bcube_ledger::{Ledger, LogFilter, LogPage, LogPlace, MAX_PAGE_BYTES, MAX_PAGE_LOGS, Snapshot};

use super::result::Result;
use crate::block_ref::BlockRef;
use crate::convert;
use crate::error::RpcError;
use crate::limits::MAX_FILTER_TERMS;
use crate::params::{FromParam, Param};
use crate::view::NodeView;
use crate::watch::{Filter, Watch};

/// A longer search counts as bulky, whatever its blocks hold.
const MOST_WEIGHED_BLOCKS: u64 = 64;

/// A filter, and the blocks to look in.
#[derive(Clone, Default)]
pub(super) struct Query {
    filter: Arc<Filter>,
    from: BlockRef,
    to: BlockRef,
}

impl Query {
    /// A node that lags must not pass a part of the range off as the whole.
    pub(super) fn run(&self, ledger: &Ledger, node: &dyn NodeView) -> Result<Vec<Log>> {
        self.run_on(&self.chain_that_has_it(ledger)?, node)
    }

    /// From `start` on, and where the next page starts.
    pub(super) fn page(&self, ledger: &Ledger, node: &dyn NodeView, start: LogPlace) -> Result<LogPage> {
        let chain = self.chain_that_has_it(ledger)?;
        let (from, to) = self.blocks(&chain, node)?;
        self.filter.search(&chain, start.max(LogPlace::start_of(from)), to)
    }

    /// At most.
    pub(super) fn stored_bytes(&self, chain: &Snapshot, node: &dyn NodeView) -> Result<u64> {
        match self.blocks(chain, node)? {
            (from, to) if to.saturating_sub(from) >= MOST_WEIGHED_BLOCKS => Ok(u64::MAX),
            (from, to) => (from..=to).map(|number| Ok(chain.block_bytes(number)?)).sum(),
        }
    }

    fn blocks(&self, chain: &Snapshot, node: &dyn NodeView) -> Result<(u64, u64)> {
        let (head, (from, to)) = (chain.head()?.number, self.range(chain, node)?);
        Ok((from.unwrap_or(head), to.unwrap_or(head).min(head)))
    }

    fn chain_that_has_it(&self, ledger: &Ledger) -> Result<Snapshot> {
        let chain = ledger.snapshot()?;
        let head = chain.head()?.number;
        // A client that polls from the block after the head has asked for nothing wrong.
        for (name, block, most) in [("toBlock", self.to, head), ("fromBlock", self.from, head + 1)] {
            if let BlockRef::Number(number) = block
                && number > most
            {
                return Err(RpcError::InvalidParams(format!(
                    "block range extends beyond current head block: `{name}` is {number}, and the newest block is {head}"
                )));
            }
        }
        Ok(chain)
    }

    /// As far as the chain has come, for a filter that may end in the future.
    pub(super) fn run_on(&self, chain: &Snapshot, node: &dyn NodeView) -> Result<Vec<Log>> {
        let (from, to) = self.blocks(chain, node)?;
        match self.filter.search(chain, LogPlace::start_of(from), to)? {
            LogPage { logs, rest: None } => Ok(logs.into_iter().map(convert::log).collect()),
            LogPage { logs, rest: Some(rest) } => Err(too_many(logs.len(), from, rest.block_number)),
        }
    }

    pub(super) fn watch(&self, ledger: &Ledger, node: &dyn NodeView) -> Result<Watch> {
        let (from, to) = self.range(&ledger.snapshot()?, node)?;
        Watch::logs(ledger, self.filter.clone(), from.unwrap_or(0), to.unwrap_or(u64::MAX))
    }

    /// `None` follows the head.
    fn range(&self, chain: &Snapshot, node: &dyn NodeView) -> Result<(Option<u64>, Option<u64>)> {
        let number = |block: BlockRef| match block.on(node) {
            BlockRef::Latest | BlockRef::Pending | BlockRef::Finalized => Ok(None),
            BlockRef::Number(number) => Ok(Some(number)),
            BlockRef::Hash(_) => block.require(chain, node).map(Some),
        };
        match (number(self.from)?, number(self.to)?) {
            (Some(from), Some(to)) if from > to && self.to != BlockRef::Finalized => {
                Err(RpcError::InvalidParams(format!(
                    "invalid block range params: `fromBlock` {from} is after `toBlock` {to}"
                )))
            }
            range => Ok(range),
        }
    }
}

/// Indexers read a range to try again with from these words, which other nodes use too.
fn too_many(found: usize, from: u64, stopped_in: u64) -> RpcError {
    let limit = match found {
        MAX_PAGE_LOGS => format!("query returned more than {MAX_PAGE_LOGS} results"),
        _ => format!("query is past the limit of {MAX_PAGE_BYTES} bytes of data, or of reads for one search"),
    };
    RpcError::Limit(match stopped_in.checked_sub(1).filter(|to| *to >= from) {
        Some(to) => format!("{limit}. Try with this block range [{from:#x}, {to:#x}]."),
        None => {
            format!("{limit} in block {from:#x} alone; narrow the filter, or give it to bcube_getLogsPage")
        }
    })
}

impl FromParam for Query {
    fn from_param(param: &Param<'_>) -> Result<Self> {
        let fields = param.fields()?;
        let (from, to, hash) = (fields.get("fromBlock"), fields.get("toBlock"), fields.get("blockHash"));
        let (from, to) = match hash.optional()? {
            Some(_) if from.is_given() || to.is_given() => {
                return Err(hash.invalid("it can't go with `fromBlock` or `toBlock`; drop one kind"));
            }
            Some(hash) => (BlockRef::Hash(hash), BlockRef::Hash(hash)),
            None => (from.or_default()?, to.or_default()?),
        };
        let addresses = fields.get("address");
        let addresses = match addresses.is_array() {
            true => within_limit(&addresses)?.iter().map(Address::from_param).collect::<Result<_>>()?,
            false => Vec::from_iter(addresses.optional()?),
        };
        let (mut terms, topics) = (LogFilter { addresses, ..LogFilter::default() }, fields.get("topics"));
        let positions = topics.items_or_none()?;
        if positions.len() > terms.topics.len() {
            return Err(topics.invalid("a log has at most 4 topics"));
        }
        for (wanted, position) in terms.topics.iter_mut().zip(&positions) {
            *wanted = any_topic_of(position)?;
        }
        Ok(Self { filter: Arc::new(Filter { terms, least_topics: positions.len() }), from, to })
    }
}

/// One topic or a list. As in geth, a `null` in the list makes all of it a wildcard.
fn any_topic_of(param: &Param<'_>) -> Result<Vec<B256>> {
    if !param.is_array() {
        return Ok(Vec::from_iter(param.optional()?));
    }
    let topics: Vec<Option<B256>> =
        within_limit(param)?.iter().map(Param::optional).collect::<Result<_>>()?;
    Ok(topics.into_iter().collect::<Option<_>>().unwrap_or_default())
}

fn within_limit<'a>(list: &Param<'a>) -> Result<Vec<Param<'a>>> {
    Some(list.items()?)
        .filter(|items| items.len() <= MAX_FILTER_TERMS)
        .ok_or_else(|| list.invalid(format_args!("the limit is {MAX_FILTER_TERMS} in each position")))
}
