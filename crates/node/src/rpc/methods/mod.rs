//! The table of methods, and the workers that run them.

mod blocks;
mod call;
mod fees;
mod node;
mod state;
mod transactions;

use std::io;
use std::sync::Arc;

use bcube_ledger::Ledger;
use jsonrpsee::types::ErrorObjectOwned;
use jsonrpsee::{Methods, RpcModule};
use serde::Serialize;
use tokio::sync::Semaphore;

use super::budget::Lease;
use super::error::RpcError;
use super::limits::{QUICK_WORKERS, SLOW_WORKERS};
use super::view::NodeView;

type Result<T> = std::result::Result<T, RpcError>;

/// The JSON text of a request's `params`.
type Params<'a> = Option<&'a str>;

/// What a method can reach.
struct Context {
    ledger: Arc<Ledger>,
    node: Arc<dyn NodeView>,
    /// The head when the server started.
    starting_block: u64,
}

pub(super) fn all(ledger: Arc<Ledger>, node: Arc<dyn NodeView>) -> io::Result<Methods> {
    let starting_block = ledger.snapshot().and_then(|chain| chain.head()).map_err(io::Error::other)?.number;
    let context = Arc::new(Context { ledger, node, starting_block });

    let mut quick = Lane::new(&context, QUICK_WORKERS);
    quick.add("bcube_getEpoch", node::epoch)?;
    quick.add("bcube_getSlot", node::slot)?;
    quick.add("bcube_getResults", node::results)?;
    quick.add("bcube_status", node::status)?;
    quick.add("eth_blockNumber", blocks::head_number)?;
    quick.add("eth_chainId", node::chain_id)?;
    quick.add("eth_gasPrice", fees::gas_price)?;
    quick.add("eth_getBalance", state::balance)?;
    quick.add("eth_getBlockByHash", blocks::block::<blocks::ByHash>)?;
    quick.add("eth_getBlockByNumber", blocks::block::<blocks::ByNumber>)?;
    quick.add("eth_getBlockTransactionCountByHash", blocks::transaction_count::<blocks::ByHash>)?;
    quick.add("eth_getBlockTransactionCountByNumber", blocks::transaction_count::<blocks::ByNumber>)?;
    quick.add("eth_getCode", state::code)?;
    quick.add("eth_getStorageAt", state::storage)?;
    quick.add("eth_getTransactionByBlockHashAndIndex", blocks::transaction_at::<blocks::ByHash>)?;
    quick.add("eth_getTransactionByBlockNumberAndIndex", blocks::transaction_at::<blocks::ByNumber>)?;
    quick.add("eth_getTransactionByHash", transactions::by_hash)?;
    quick.add("eth_getTransactionCount", state::nonce)?;
    quick.add("eth_getTransactionReceipt", transactions::receipt)?;
    quick.add("eth_maxPriorityFeePerGas", fees::priority_fee)?;
    quick.add("eth_sendRawTransaction", transactions::send_raw)?;
    quick.add("eth_syncing", node::syncing)?;
    quick.add("net_listening", node::listening)?;
    quick.add("net_peerCount", node::peer_count)?;
    quick.add("net_version", node::network_id)?;
    quick.add("web3_clientVersion", node::client_version)?;
    quick.add("web3_sha3", node::sha3)?;

    let mut slow = Lane::new(&context, SLOW_WORKERS);
    slow.add("eth_call", call::call)?;
    slow.add("eth_estimateGas", call::estimate_gas)?;
    slow.add("eth_feeHistory", fees::history)?;

    let mut methods = Methods::from(quick.module);
    methods.merge(slow.module).map_err(io::Error::other)?;
    Ok(methods)
}

/// Methods that share some workers. Those that can run long have their own, so they hold up no others.
struct Lane {
    module: RpcModule<Context>,
    workers: Arc<Semaphore>,
}

impl Lane {
    fn new(context: &Arc<Context>, workers: usize) -> Self {
        Self { module: RpcModule::from_arc(context.clone()), workers: Arc::new(Semaphore::new(workers)) }
    }

    fn add<T: Serialize + 'static>(
        &mut self,
        name: &'static str,
        method: fn(&Context, Params<'_>) -> Result<T>,
    ) -> io::Result<()> {
        let workers = self.workers.clone();
        let registered = self.module.register_async_method(name, move |params, context, extensions| {
            let (workers, lease) = (workers.clone(), extensions.get::<Arc<Lease>>().cloned());
            async move {
                let report = move |error| report(name, error);
                let lease = lease.ok_or_else(|| report(internal("the request has no lease")))?;
                lease.check()?;
                // The result is counted before its worker is free, so uncounted ones can't pile up.
                let work = move || {
                    let result = method(&context, params.as_str())
                        .and_then(|result| serde_json::value::to_raw_value(&result).map_err(internal))
                        .map_err(report);
                    lease.add_result(result.as_ref().map_or_else(error_bytes, |json| json.get().len()))?;
                    result
                };
                on_worker(workers, work).await.map_err(report)?
            }
        });
        registered.map(drop).map_err(io::Error::other)
    }
}

async fn on_worker<T: Send + 'static>(
    workers: Arc<Semaphore>,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    let worker = workers.acquire_owned().await.map_err(internal)?;
    let task = tokio::task::spawn_blocking(move || {
        // Held by the work itself, which goes on even if the client hangs up.
        let _worker = worker;
        work()
    });
    task.await.map_err(internal)
}

fn report(method: &str, error: RpcError) -> ErrorObjectOwned {
    if let RpcError::Internal(cause) = &error {
        tracing::error!(method, ?cause, "an RPC method failed");
    }
    error.into()
}

fn error_bytes(error: &ErrorObjectOwned) -> usize {
    // A revert's reason may be all control characters, which take six bytes each in JSON.
    serde_json::to_vec(error).map_or(0, |json| json.len())
}

fn internal(error: impl std::fmt::Display) -> RpcError {
    RpcError::Internal(format!("internal error: {error}; please report this"))
}
