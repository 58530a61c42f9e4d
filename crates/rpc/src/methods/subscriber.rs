//! One WebSocket's subscriptions.

use std::collections::BTreeMap;
use std::sync::Arc;

use alloy_primitives::U128;
use alloy_rpc_types_eth::Header;
use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::OwnedSemaphorePermit;

use super::context::Context;
use super::result::{Result, internal};
use super::workers::Speed;
use crate::budget::MemoryPermit;
use crate::watch::{News, Watch};

pub(crate) struct Subscriptions {
    context: Arc<Context>,
    pub(super) watches: Mutex<BTreeMap<U128, (Watch, OwnedSemaphorePermit)>>,
}

impl Subscriptions {
    pub(crate) fn new(context: Arc<Context>) -> Arc<Self> {
        Arc::new(Self { context, watches: Mutex::default() })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.watches.lock().is_empty()
    }

    /// Those that may have news.
    pub(crate) fn behind(&self) -> Vec<U128> {
        let (activity, watches) = (self.context.ledger.activity(), self.watches.lock());
        watches.iter().filter(|(_, (watch, _))| watch.is_behind(activity)).map(|(id, _)| *id).collect()
    }

    /// Completes once some may have news.
    pub(crate) async fn wait_for_news(&self) {
        let (mut commits, mut admissions) = (self.context.commits.clone(), self.context.admissions.clone());
        commits.mark_unchanged();
        admissions.mark_unchanged();
        while self.behind().is_empty() {
            let reads_pool =
                self.watches.lock().values().any(|(watch, _)| matches!(watch, Watch::Pending { .. }));
            // The ledger holds the senders, and the context holds the ledger, so neither fails.
            tokio::select! {
                _ = commits.changed() => {}
                _ = admissions.changed(), if reads_pool => {}
            }
        }
    }

    /// The next page of notifications. While the budget has no room for it, it waits for a later turn.
    pub(crate) async fn take_news(
        self: &Arc<Self>,
        id: U128,
        permit: Arc<MemoryPermit>,
    ) -> Result<Vec<String>> {
        let Some(mut watch) = self.watches.lock().get(&id).map(|(watch, _)| watch.clone()) else {
            return Ok(Vec::new());
        };
        let speed = if matches!(watch, Watch::Logs { .. }) { Speed::Slow } else { Speed::Quick };
        let this = self.clone();
        let work = move || {
            let messages = match watch.advance(&this.context.ledger)? {
                News::Heads(heads) => notifications(id, heads.into_iter().map(Header::from_sealed)),
                News::Logs(logs) => notifications(id, logs),
                News::Hashes(hashes) => notifications(id, hashes),
                News::Transactions(transactions) => notifications(id, transactions),
            }?;
            if permit.add_request(messages.iter().map(String::len).sum()).is_err() {
                return Ok(Vec::new());
            }
            this.watches.lock().entry(id).and_modify(|(old, _)| *old = watch);
            Ok(messages)
        };
        self.context.workers.lane(speed).run(work).await?
    }
}

fn notifications(id: U128, results: impl IntoIterator<Item = impl Serialize>) -> Result<Vec<String>> {
    let notification = |result| {
        let result = serde_json::to_string(&result).map_err(internal)?;
        let params = format!(r#"{{"subscription":"{id:#x}","result":{result}}}"#);
        Ok(format!(r#"{{"jsonrpc":"2.0","method":"eth_subscription","params":{params}}}"#))
    };
    results.into_iter().map(notification).collect()
}
