//! The methods, and how one is run.

mod accounts;
mod blocks;
mod call;
mod capabilities;
mod context;
mod debug;
mod fees;
mod fill;
mod filters;
mod history;
mod installed;
mod invocation;
mod keyring;
mod logs;
mod message;
mod node;
mod otterscan;
mod overrides;
mod proofs;
mod raw;
mod result;
mod sandboxes;
mod sending;
mod simulate;
mod state;
mod subscriber;
mod subscriptions;
mod table;
mod trace;
mod transactions;
mod txpool;
mod typed_data;
mod weight;
mod workers;

use std::io;
use std::sync::Arc;
use std::time::Instant;

use jsonrpsee::types::ErrorObjectOwned;
use jsonrpsee::{Extensions, Methods, RpcModule};
use serde_json::value::RawValue;
use tokio::time::timeout_at;

pub(super) use self::context::Context;
use self::invocation::{Call, Reply};
use self::result::{Params, Result, internal};
pub(super) use self::subscriber::Subscriptions;
pub use self::table::method_names;
use self::table::{METHODS, Method, Reads};
pub(super) use self::workers::OnWorker;
use self::workers::Speed;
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
    let (mut commits, workers) = (context.commits.clone(), context.workers.clone());
    // The result is counted before its worker is free, so uncounted ones can't pile up.
    let work = Arc::new(move |speed, waits_since| {
        let (params, subscriptions) = (params.as_str(), subscriptions.as_deref());
        if speed == Speed::Quick
            && method.reads != Reads::Little
            && weight::is_bulky(&context, method.reads, params)
        {
            return Ok(Reply::NeedsWorker(Speed::Bulk));
        }
        (method.run)(&context, &Call { params, permit: &permit, subscriptions, speed, waits_since }).or_else(
            |error| {
                permit.check()?;
                let error = report(error);
                // A revert's reason may be all control characters, which take six bytes each in JSON.
                permit.add_result(serde_json::to_vec(&error).map_or(0, |json| json.len()))?;
                Err(error)
            },
        )
    });
    let (began, mut speed, mut waits_since) = (Instant::now(), method.speed, None);
    loop {
        commits.mark_unchanged();
        let work = work.clone();
        let reply = match extensions.get() {
            Some(OnWorker) => work(speed, waits_since),
            None => workers.lane(speed).run(move || work(speed, waits_since)).await.map_err(report)?,
        };
        match reply? {
            Reply::Ready(json) => return Ok(json),
            Reply::NeedsWorker(other) => speed = other,
            Reply::WaitsUntil(time) => {
                waits_since = Some(began);
                let _ = timeout_at(time.into(), commits.changed()).await;
            }
        }
    }
}

fn report(method: &str, error: RpcError) -> ErrorObjectOwned {
    if let RpcError::Internal(cause) = &error {
        tracing::error!(method, ?cause, "an RPC method failed");
    }
    error.into()
}
