//! What a method can reach.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bcube_ledger::{Ledger, LedgerEvent};
use tokio::sync::{Semaphore, watch};

use super::installed::Filters;
use super::keyring::Accounts;
use super::result::Result;
use super::workers::{Speed, Workers};
use crate::access::Access;
use crate::limits::{Limits, MAX_WATCHES};
use crate::view::NodeView;

pub(crate) struct Context {
    pub(super) ledger: Arc<Ledger>,
    pub(super) node: Arc<dyn NodeView>,
    /// The head when the server started.
    pub(super) starting_block: u64,
    pub(super) accounts: Accounts,
    pub(super) filters: Filters,
    /// The block that the last suggested tip went by, and the least tip that got into it if it was full.
    pub(super) least_tip: parking_lot::Mutex<(u64, u128)>,
    /// Room for filters and subscriptions, of all clients together.
    pub(super) watches: Arc<Semaphore>,
    pub workers: Workers,
    pub(super) execution_timeout: Duration,
    /// These change with each commit, and with each transaction that the pool admits.
    pub(super) commits: watch::Receiver<()>,
    pub(super) admissions: watch::Receiver<()>,
}

impl Context {
    pub(crate) fn new(
        ledger: Arc<Ledger>,
        node: Arc<dyn NodeView>,
        access: &Access,
        limits: &Limits,
    ) -> io::Result<Arc<Self>> {
        let ((committed, commits), (admitted, admissions)) = (watch::channel(()), watch::channel(()));
        ledger.listen(move |change| {
            if change == LedgerEvent::Admitted { &admitted } else { &committed }.send_replace(())
        });
        Ok(Arc::new(Self {
            commits,
            admissions,
            starting_block: ledger.activity().head,
            ledger,
            node,
            accounts: Accounts::new(&access.accounts)?,
            filters: Filters::default(),
            least_tip: Default::default(),
            watches: Arc::new(Semaphore::new(MAX_WATCHES)),
            workers: Workers::default(),
            execution_timeout: limits.execution_timeout,
        }))
    }

    pub(crate) fn node(&self) -> &dyn NodeView {
        &*self.node
    }

    /// Runs `read` as a quick method would be.
    pub(crate) async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let context = self.clone();
        self.workers.lane(Speed::Quick).run(move || read(&context)).await?
    }
}
