//! The methods, and what they can reach.

mod accounts;
mod blocks;
mod call;
mod fees;
mod filters;
mod logs;
mod node;
mod raw;
mod state;
mod subscriptions;
mod table;
mod trace;
mod transactions;
mod workers;

use std::io;
use std::sync::Arc;

use bcube_ledger::Ledger;
use jsonrpsee::types::ErrorObjectOwned;
use jsonrpsee::{Extensions, Methods, RpcModule};
use serde::Serialize;
use serde_json::value::RawValue;
use tokio::sync::Semaphore;

use self::accounts::Accounts;
use self::filters::Filters;
pub(super) use self::subscriptions::Subscriptions;
pub use self::table::method_names;
use self::table::{METHODS, Method};
pub(super) use self::workers::OnWorker;
use self::workers::{Speed, Workers};
use super::access::Access;
use super::budget::MemoryPermit;
use super::error::RpcError;
use super::limits::MAX_WATCHES;
use super::view::NodeView;

type Result<T> = std::result::Result<T, RpcError>;

/// The JSON text of a request's `params`.
type Params<'a> = Option<&'a str>;

/// What a method can reach.
pub(super) struct Context {
    ledger: Arc<Ledger>,
    node: Arc<dyn NodeView>,
    /// The head when the server started.
    starting_block: u64,
    accounts: Accounts,
    filters: Filters,
    /// Room for filters and subscriptions, of all clients together.
    watches: Arc<Semaphore>,
    pub workers: Workers,
}

/// One call, for the few methods that need more than its parameters.
struct Call<'a> {
    params: Params<'a>,
    permit: &'a MemoryPermit,
    /// `None` over HTTP.
    subscriptions: Option<&'a Subscriptions>,
}

/// A result that has its room in the response.
struct Reply(Box<RawValue>);

impl Call<'_> {
    fn reply(&self, result: impl Serialize) -> Result<Reply> {
        let json = serde_json::value::to_raw_value(&result).map_err(internal)?;
        self.permit.add_result(json.get().len())?;
        Ok(Reply(json))
    }
}

impl Context {
    pub(crate) fn new(
        ledger: Arc<Ledger>,
        node: Arc<dyn NodeView>,
        access: &Access,
    ) -> io::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            starting_block: ledger.activity().head,
            ledger,
            node,
            accounts: Accounts::new(&access.accounts)?,
            filters: Filters::default(),
            watches: Arc::new(Semaphore::new(MAX_WATCHES)),
            workers: Workers::default(),
        }))
    }

    pub(crate) fn node(&self) -> &dyn NodeView {
        &*self.node
    }

    /// Runs `read` as a quick method would be.
    pub(crate) async fn read<T: Send + 'static>(self: &Arc<Self>, read: fn(&Self) -> Result<T>) -> Result<T> {
        let context = self.clone();
        self.workers.lane(Speed::Quick).run(move || read(&context)).await?
    }

    /// Those that `access` allows.
    pub(crate) fn methods(self: &Arc<Self>, access: &Access) -> io::Result<Methods> {
        let mut module = RpcModule::from_arc(self.clone());
        for method in METHODS.iter().filter(|method| access.serves(method.name)) {
            let registered = module.register_async_method(method.name, |params, context, extensions| {
                run(method, context, params, extensions)
            });
            registered.map_err(io::Error::other)?;
        }
        Ok(module.into())
    }
}

async fn run(
    method: &'static Method,
    context: Arc<Context>,
    params: jsonrpsee::types::Params<'static>,
    mut extensions: Extensions,
) -> std::result::Result<Box<RawValue>, ErrorObjectOwned> {
    let report = |error| report(method.name, error);
    let subscriptions = extensions.remove::<Arc<Subscriptions>>();
    let permit = extensions
        .remove::<Arc<MemoryPermit>>()
        .ok_or_else(|| report(internal("the request has no lease")))?;
    permit.check()?;
    let lane = context.workers.lane(method.speed);
    // The result is counted before its worker is free, so uncounted ones can't pile up.
    let work = move || {
        let call = Call { params: params.as_str(), permit: &permit, subscriptions: subscriptions.as_deref() };
        (method.run)(&context, &call).map(|Reply(json)| json).or_else(|error| {
            permit.check()?;
            let error = report(error);
            // A revert's reason may be all control characters, which take six bytes each in JSON.
            permit.add_result(serde_json::to_vec(&error).map_or(0, |json| json.len()))?;
            Err(error)
        })
    };
    match extensions.get() {
        Some(OnWorker) => work(),
        None => lane.run(work).await.map_err(report)?,
    }
}

fn report(method: &str, error: RpcError) -> ErrorObjectOwned {
    if let RpcError::Internal(cause) = &error {
        tracing::error!(method, ?cause, "an RPC method failed");
    }
    error.into()
}

fn internal(error: impl std::fmt::Display) -> RpcError {
    RpcError::Internal(format!("internal error: {error}; please report this"))
}
