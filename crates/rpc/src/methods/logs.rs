//! Searching the logs.

use std::sync::Arc;

use alloy_primitives::B256;
use alloy_rpc_types_eth::Log;
use bcube_ledger::{Ledger, LogFilter, LogPage, LogPlace, MAX_PAGE_BYTES, MAX_PAGE_LOGS, Snapshot};

use super::result::Result;
use crate::block_ref::BlockRef;
use crate::convert;
use crate::error::RpcError;
use crate::limits::MAX_FILTER_TERMS;
use crate::params::{FromParam, Param};
use crate::view::NodeView;
use crate::watch::Watch;

/// A filter, and the blocks to look in.
#[derive(Clone, Default)]
pub(super) struct Query {
    filter: Arc<LogFilter>,
    from: BlockRef,
    to: BlockRef,
}

impl Query {
    pub(super) fn run(&self, ledger: &Ledger, node: &dyn NodeView) -> Result<Vec<Log>> {
        let chain = ledger.snapshot()?;
        let head = chain.head()?.number;
        let (from, to) = self.range(&chain, node)?;
        // A client that polls from the block after the head has asked for nothing wrong.
        let (from, to) = (from.unwrap_or(head), to.unwrap_or(head).min(head));
        match chain.logs(&self.filter, LogPlace::start_of(from), to)? {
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
        None => format!("{limit} in block {from:#x} alone; narrow the filter, or read the block's receipts"),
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
        let mut filter = LogFilter { addresses: any_of(&fields.get("address"))?, ..LogFilter::default() };
        let topics = fields.get("topics");
        let positions = if topics.is_given() { topics.items()? } else { Vec::new() };
        if positions.len() > filter.topics.len() {
            return Err(topics.invalid("a log has at most 4 topics"));
        }
        for (wanted, position) in filter.topics.iter_mut().zip(&positions) {
            *wanted = any_of::<B256>(position)?;
        }
        if filter.addresses.len() + filter.topics.iter().map(Vec::len).sum::<usize>() > MAX_FILTER_TERMS {
            return Err(param.invalid(format_args!("the limit is {MAX_FILTER_TERMS} addresses and topics")));
        }
        Ok(Self { filter: Arc::new(filter), from, to })
    }
}

/// One value or a list. As in geth, a `null` in the list makes all of it a wildcard.
fn any_of<T: FromParam>(param: &Param<'_>) -> Result<Vec<T>> {
    if !param.is_array() {
        return Ok(Vec::from_iter(param.optional()?));
    }
    let values: Vec<Option<T>> = param.items()?.iter().map(Param::optional).collect::<Result<_>>()?;
    Ok(values.into_iter().collect::<Option<_>>().unwrap_or_default())
}
