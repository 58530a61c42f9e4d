//! The listening socket and its connections, on a thread of their own.
//!
//! Clients get their own runtime, at a low priority, so that their requests don't delay a consensus step.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{Semaphore, oneshot};

use super::budget::Budget;
use super::connection;
use super::http::Router;
use super::limits::{
    Limits, MAX_CONNECTIONS, MAX_MONITORING_CONNECTIONS, MAX_REFUSED_CONNECTIONS, WORKER_STACK_BYTES,
};
use crate::priority::lower_priority;

/// A failed `accept` usually means that files ran out, and would fail again at once.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// A running server. Dropping it closes the port and every connection, and waits for the methods that
/// are running, so that the server holds the ledger no longer.
#[derive(Debug)]
pub struct RpcServer {
    address: SocketAddr,
    stop: Option<oneshot::Sender<()>>,
    thread: Option<thread::JoinHandle<()>>,
}

impl RpcServer {
    pub(super) async fn start(
        listener: std::net::TcpListener,
        monitoring: Option<std::net::TcpListener>,
        router: Router,
        limits: Limits,
    ) -> io::Result<Self> {
        let address = listener.local_addr()?;
        let (stop, stopped) = oneshot::channel();
        let (report_start, started) = oneshot::channel();
        let thread =
            thread::Builder::new().name("rpc".into()).spawn(move || match attach(listener, monitoring) {
                Ok((runtime, listener, monitoring)) => {
                    let _ = report_start.send(Ok(()));
                    monitoring.map(|listener| runtime.spawn(accept_probes(listener, router.clone())));
                    runtime.spawn(accept(listener, router, limits));
                    let _ = runtime.block_on(stopped);
                }
                Err(error) => {
                    let _ = report_start.send(Err(error));
                }
            })?;
        let server = Self { address, stop: Some(stop), thread: Some(thread) };
        started.await.map_err(io::Error::other)??;
        Ok(server)
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for RpcServer {
    fn drop(&mut self) {
        drop(self.stop.take());
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn attach(
    listener: std::net::TcpListener,
    monitoring: Option<std::net::TcpListener>,
) -> io::Result<(Runtime, TcpListener, Option<TcpListener>)> {
    lower_priority();
    let runtime = Builder::new_current_thread()
        .enable_all()
        .thread_name("rpc-worker")
        .thread_stack_size(WORKER_STACK_BYTES)
        .build()?;
    let register = |listener: std::net::TcpListener| {
        let _context = runtime.enter();
        listener.set_nonblocking(true).and_then(|()| TcpListener::from_std(listener))
    };
    let (listener, monitoring) = (register(listener)?, monitoring.map(register).transpose()?);
    Ok((runtime, listener, monitoring))
}

/// jsonrpsee's own loop counts requests in progress, not sockets, so it would let idle ones pile up.
async fn accept(listener: TcpListener, router: Router, limits: Limits) {
    let budget = Budget::new(limits.budget_bytes);
    let served = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let refused = Arc::new(Semaphore::new(MAX_REFUSED_CONNECTIONS));
    loop {
        let socket = next_socket(&listener).await;
        if let Ok(place) = served.clone().try_acquire_owned() {
            tokio::spawn(connection::serve(socket, router.clone(), budget.clone(), limits, place));
        } else if let Ok(place) = refused.clone().try_acquire_owned() {
            tokio::spawn(connection::serve_monitor(socket, router.clone(), budget.clone(), place));
        }
    }
}

async fn accept_probes(listener: TcpListener, router: Router) {
    let places = Arc::new(Semaphore::new(MAX_MONITORING_CONNECTIONS));
    loop {
        let socket = next_socket(&listener).await;
        if let Ok(place) = places.clone().try_acquire_owned() {
            tokio::spawn(connection::serve_probe(socket, router.clone(), place));
        }
    }
}

async fn next_socket(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((socket, _)) => return socket,
            Err(error) => {
                tracing::warn!(%error, "can't accept an RPC connection");
                tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            }
        }
    }
}
