//! Filters, which a client runs once, or installs and then polls.

use std::sync::Arc;
use std::time::Instant;

use alloy_primitives::U128;
use alloy_rpc_types_eth::Log;
use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;

use super::installed::{Installed, read_id};
use super::logs::Query;
use super::{Call, Context, Params, Reply, Result, internal};
use crate::error::RpcError;
use crate::limits::MAX_WATCHES;
use crate::params::positional;
use crate::watch::{News, Watch};

impl Context {
    /// An id for a new filter or subscription, and its room. The id can't be guessed, so it is its client's own.
    pub(super) fn admit_watch(&self) -> Result<(U128, OwnedSemaphorePermit)> {
        self.filters.expire(Instant::now());
        let place = self.watches.clone().try_acquire_owned().map_err(|_| {
            RpcError::Limit(format!("the node is at its limit of {MAX_WATCHES} filters and subscriptions"))
        })?;
        let mut id = [0; 16];
        getrandom::fill(&mut id).map_err(internal)?;
        // Some clients drop an id's leading zeros, and some need an even number of digits.
        id[0] |= 0x80;
        Ok((U128::from_be_bytes(id), place))
    }

    fn install(&self, watch: Watch, query: Option<Query>) -> Result<U128> {
        let (id, _place) = self.admit_watch()?;
        let filter =
            Installed { watch: Arc::new(Mutex::new(watch)), query, last_used: Instant::now(), _place };
        self.filters.0.lock().insert(id, filter);
        Ok(id)
    }
}

pub(super) fn search(context: &Context, params: Params<'_>) -> Result<Vec<Log>> {
    let [filter] = positional(params, ["filter"])?;
    filter.or_default::<Query>()?.run(&context.ledger, context.node())
}

pub(super) fn page(context: &Context, params: Params<'_>) -> Result<serde_json::Value> {
    let [filter, from] = positional(params, ["filter", "from"])?;
    let (block_number, index) = super::history::place(&from)?.unwrap_or_default();
    let start = bcube_ledger::LogPlace { block_number, index };
    let page = filter.or_default::<Query>()?.page(&context.ledger, context.node(), start)?;
    let logs = Vec::from_iter(page.logs.into_iter().map(crate::convert::log));
    Ok(serde_json::json!({"logs": logs, "next": page.rest.map(|rest| [rest.block_number, rest.index])}))
}

pub(super) fn new_for_logs(context: &Context, params: Params<'_>) -> Result<U128> {
    let [filter] = positional(params, ["filter"])?;
    let query: Query = filter.or_default()?;
    context.install(query.watch(&context.ledger, context.node())?, Some(query))
}

pub(super) fn new_for_blocks(context: &Context, params: Params<'_>) -> Result<U128> {
    let [] = positional(params, [])?;
    context.install(Watch::heads(&context.ledger)?, None)
}

pub(super) fn new_for_pending(context: &Context, params: Params<'_>) -> Result<U128> {
    let [is_whole] = positional(params, ["fullTransactions"])?;
    context.install(Watch::pending(&context.ledger, is_whole.or_default()?), None)
}

pub(super) fn uninstall(context: &Context, params: Params<'_>) -> Result<bool> {
    Ok(context.filters.0.lock().remove(&read_id(params)?).is_some())
}

pub(super) fn all_logs(context: &Context, params: Params<'_>) -> Result<Vec<Log>> {
    context
        .filters
        .find(params, |filter| filter.query.clone())?
        .run_on(&context.ledger.snapshot()?, context.node())
}

pub(super) fn changes(context: &Context, call: &Call<'_>) -> Result<Reply> {
    let watch = context.filters.find(call.params, |filter| Some(filter.watch.clone()))?;
    let mut watch = watch.lock();
    let mut advanced = watch.clone();
    let reply = match advanced.advance(&context.ledger)? {
        News::Heads(heads) => call.reply(heads.iter().map(|header| header.hash()).collect::<Vec<_>>()),
        News::Logs(logs) => call.reply(logs),
        News::Hashes(hashes) => call.reply(hashes),
        News::Transactions(transactions) => call.reply(transactions),
    }?;
    *watch = advanced;
    Ok(reply)
}
