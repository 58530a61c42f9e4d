//! The listening socket and its connections, on a thread of their own.
//!
//! Clients get their own runtime, so that parsing a large request never delays a consensus step.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use jsonrpsee::Methods;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::http::{self, Router};
use super::limits::{IDLE_TIMEOUT, MAX_CONNECTIONS, MAX_REFUSED_CONNECTIONS, REFUSAL_TIMEOUT};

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
    pub(super) async fn start(listener: std::net::TcpListener, methods: Methods) -> io::Result<Self> {
        let address = listener.local_addr()?;
        let (stop, stopped) = oneshot::channel();
        let (report_start, started) = oneshot::channel();
        let thread = thread::Builder::new().name("rpc".into()).spawn(move || match attach(listener) {
            Ok((runtime, listener)) => {
                let _ = report_start.send(Ok(()));
                runtime.spawn(accept(listener, Router::new(methods)));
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

fn attach(listener: std::net::TcpListener) -> io::Result<(Runtime, TcpListener)> {
    let runtime = Builder::new_current_thread().enable_all().thread_name("rpc-worker").build()?;
    listener.set_nonblocking(true)?;
    let listener = {
        let _context = runtime.enter();
        TcpListener::from_std(listener)?
    };
    Ok((runtime, listener))
}

/// jsonrpsee's own loop counts requests in progress, not sockets, so it would let idle ones pile up.
async fn accept(listener: TcpListener, router: Router) {
    let served = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let refused = Arc::new(Semaphore::new(MAX_REFUSED_CONNECTIONS));
    loop {
        match listener.accept().await {
            Ok((socket, _)) => {
                if let Ok(place) = served.clone().try_acquire_owned() {
                    tokio::spawn(serve_connection(socket, router.clone(), place));
                } else if let Ok(place) = refused.clone().try_acquire_owned() {
                    tokio::spawn(refuse_connection(socket, place));
                }
            }
            Err(error) => {
                tracing::warn!(%error, "can't accept an RPC connection");
                tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            }
        }
    }
}

async fn serve_connection(socket: TcpStream, router: Router, _place: OwnedSemaphorePermit) {
    // Without this the connection still works, only slower.
    let _ = socket.set_nodelay(true);
    let service = service_fn(|request| {
        let router = router.clone();
        async move { router.route(request).await }
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIMEOUT)
        .serve_connection(TokioIo::new(socket), service);
    if let Err(error) = connection.await {
        tracing::debug!(%error, "an RPC connection ended");
    }
}

async fn refuse_connection(socket: TcpStream, _place: OwnedSemaphorePermit) {
    let service =
        service_fn(|request| async { Ok::<_, Infallible>(http::too_many_connections(request).await) });
    let connection = http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(socket), service);
    let _ = tokio::time::timeout(REFUSAL_TIMEOUT, connection).await;
}
