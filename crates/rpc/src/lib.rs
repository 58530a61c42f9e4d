//! The JSON-RPC server.
//!
//! A request goes from `server` (the port) and its `connection` through `http` (routes, `access`) or `websocket`, and `validate` to one of
//! `methods`, which reads its parameters with `params` and gives its result Ethereum's shape with `convert`.

mod access;
mod block_ref;
mod budget;
mod connection;
mod convert;
mod error;
mod guard;
mod http;
mod ids;
mod limits;
mod methods;
mod metrics;
mod overview;
mod pages;
mod params;
mod priority;
mod server;
#[cfg(test)]
mod tests;
mod validate;
mod view;
mod watch;
mod websocket;

use std::io;
use std::net::TcpListener;
use std::sync::Arc;

use bcube_ledger::Ledger;

pub use access::Access;
pub use bcube_replica::{
    EpochReport, EpochValidator, NodeState, ResultRun, SlotOutcome, SlotPath, SlotReport, SlotView, Status,
    Totals,
};
pub use guard::{Guard, crypto_provider};
pub use methods::method_names;
pub use overview::{Overview, PeerReport};
pub use priority::lower_priority;
pub use server::RpcServer;
pub use view::NodeView;

/// Serves `ledger` and `node` on `listener` until the result is dropped.
pub async fn serve(
    listener: TcpListener,
    ledger: Arc<Ledger>,
    node: Arc<dyn NodeView>,
    access: Access,
) -> io::Result<RpcServer> {
    serve_guarded(listener, None, ledger, node, access, Guard::default()).await
}

/// As [`serve`], behind `guard`. `monitoring` serves `/health` and `/metrics` to anyone who reaches it.
pub async fn serve_guarded(
    listener: TcpListener,
    monitoring: Option<TcpListener>,
    ledger: Arc<Ledger>,
    node: Arc<dyn NodeView>,
    access: Access,
    guard: Guard,
) -> io::Result<RpcServer> {
    let mut router = http::Router::new(ledger, node, access, &limits::LIMITS)?;
    router.guard = guard;
    RpcServer::start(listener, monitoring, router, limits::LIMITS).await
}
