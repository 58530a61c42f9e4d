//! One client's connection, and how long it may hold the node's memory.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use jsonrpsee::server::HttpResponse;
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::sync::{Notify, OwnedSemaphorePermit, oneshot};
use tokio::time::timeout;

use super::budget::{Budget, MemoryPermit};
use super::guard::Credential;
use super::http::Router;
use super::limits::{Limits, MAX_HEAD_BYTES, REFUSAL_TIMEOUT};
use super::websocket;

pub(super) async fn serve(
    socket: TcpStream,
    router: Router,
    budget: Arc<Budget>,
    limits: Limits,
    _place: OwnedSemaphorePermit,
) {
    // Without this the connection still works, only slower.
    let _ = socket.set_nodelay(true);
    let socket = match router.guard.accept(socket).await {
        Ok(socket) => socket,
        Err(error) => return tracing::debug!(%error, "a TLS handshake failed"),
    };
    let (stalled, admitted) = (Arc::new(Notify::new()), Notify::new());
    let upgrade = Mutex::new(None);
    let service = service_fn(|request| async {
        let mut request = request;
        let (permit, on_upgrade) = (budget.permit(), hyper::upgrade::on(&mut request));
        let credential = Credential::of(request.headers());
        if router.guard.check(credential).is_ok() {
            admitted.notify_one();
        }
        let response = router.route(request, permit.clone()).await?;
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            *upgrade.lock() = Some((on_upgrade, credential));
        }
        watched(response, permit, limits.write_timeout, stalled.clone()).await
    });
    let connection =
        builder().header_read_timeout(limits.idle_timeout).serve_connection(TokioIo::new(socket), service);
    // Strangers must not hold the places of those with a token for long.
    let is_stranger =
        async { router.guard.has_tokens() && timeout(REFUSAL_TIMEOUT, admitted.notified()).await.is_err() };
    tokio::select! {
        true = is_stranger => tracing::debug!("an RPC client showed no token within {REFUSAL_TIMEOUT:?}"),
        ended = connection.with_upgrades() => if let Err(error) = ended {
            tracing::debug!(%error, "an RPC connection ended");
        },
        () = stalled.notified() => {
            tracing::debug!("an RPC client took longer than the limit of {:?} to read", limits.write_timeout);
        }
    }
    if let Some((upgrade, credential)) = upgrade.into_inner()
        && let Ok(socket) = upgrade.await
    {
        tokio::select! {
            () = websocket::serve(socket, &router, &budget, limits) => {}
            () = router.guard.revoked(credential) => {}
        }
    }
}

/// One past the limit.
pub(super) async fn serve_monitor(
    socket: TcpStream,
    router: Router,
    budget: Arc<Budget>,
    _place: OwnedSemaphorePermit,
) {
    let Ok(socket) = router.guard.accept(socket).await else { return };
    let service = service_fn(|request| router.route_monitoring(request, budget.permit()));
    let connection = builder().keep_alive(false).serve_connection(TokioIo::new(socket), service);
    let _ = timeout(REFUSAL_TIMEOUT, connection).await;
}

/// One on the port that has only `/health` and `/metrics`, with neither TLS nor tokens.
pub(super) async fn serve_probe(socket: TcpStream, router: Router, _place: OwnedSemaphorePermit) {
    let service = service_fn(|request| router.route_probe(request));
    let connection = builder().keep_alive(false).serve_connection(TokioIo::new(socket), service);
    let _ = timeout(REFUSAL_TIMEOUT, connection).await;
}

fn builder() -> http1::Builder {
    let mut builder = http1::Builder::new();
    // Without `writev`, hyper would write from a copy, and drop an `Unwritten` early.
    builder.timer(TokioTimer::new()).max_buf_size(MAX_HEAD_BYTES).writev(true);
    builder
}

/// A response's body, which hyper drops once the socket has taken all of it.
struct Unwritten {
    bytes: Bytes,
    _permit: Arc<MemoryPermit>,
    _written: oneshot::Sender<()>,
}

impl AsRef<[u8]> for Unwritten {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Keeps `permit` until `response` is written, and tells `stalled` if that takes longer than `patience`.
async fn watched(
    response: HttpResponse,
    permit: Arc<MemoryPermit>,
    patience: Duration,
    stalled: Arc<Notify>,
) -> io::Result<Response<Full<Bytes>>> {
    let (head, body) = response.into_parts();
    let bytes = body.collect().await.map_err(io::Error::other)?.to_bytes();
    let (sender, written) = oneshot::channel();
    tokio::spawn(async move {
        if timeout(patience, written).await.is_err() {
            stalled.notify_one();
        }
    });
    let body = Bytes::from_owner(Unwritten { bytes, _permit: permit, _written: sender });
    Ok(Response::from_parts(head, Full::new(body)))
}
