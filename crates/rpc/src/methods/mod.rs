//! The methods, and how one is run.

mod accounts;
mod blocks;
mod call;
mod context;
mod fees;
mod filters;
mod installed;
mod invocation;
mod keyring;
mod logs;
mod node;
mod proofs;
mod raw;
mod result;
mod state;
mod subscriber;
mod subscriptions;
mod table;
mod trace;
mod transactions;
mod workers;

use std::io;
use std::sync::Arc;

use jsonrpsee::types::ErrorObjectOwned;
use jsonrpsee::{Extensions, Methods, RpcModule};
use serde_json::value::RawValue;

pub(super) use self::context::Context;
use self::invocation::{Call, Reply};
use self::result::{Params, Result, internal};
pub(super) use self::subscriber::Subscriptions;
pub use self::table::method_names;
use self::table::{METHODS, Method};
pub(super) use self::workers::OnWorker;
use super::access::Access;
use super::budget::MemoryPermit;
use super::error::RpcError;

impl Context {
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
