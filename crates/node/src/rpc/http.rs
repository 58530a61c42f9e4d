//! Routes an HTTP request, and refuses one that is past a limit before any method runs.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::TryFutureExt;
use futures::future::BoxFuture;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use hyper::header::{ALLOW, CONNECTION, CONTENT_TYPE, HeaderValue};
use hyper::service::Service;
use hyper::{Method, Request, StatusCode};
use hyper_util::service::TowerToHyperService;
use jsonrpsee::Methods;
use jsonrpsee::server::{
    BatchRequestConfig, HttpBody, HttpRequest, HttpResponse, Server, ServerConfig, stop_channel,
};
use jsonrpsee::types::ErrorObjectOwned;
use serde_json::json;
use tokio::time::timeout;

use super::budget::Lease;
use super::error::RpcError;
use super::limits::{Limits, MAX_BATCH_CALLS, MAX_CONNECTIONS, MAX_REQUEST_BYTES};
use super::screen;

/// An error closes the connection.
type Reply = io::Result<HttpResponse>;

/// Everything that the port serves.
#[derive(Clone)]
pub(super) struct Router {
    json_rpc: Arc<dyn Fn(HttpRequest) -> BoxFuture<'static, Reply> + Send + Sync>,
    body_timeout: Duration,
}

/// Why a request's body was not read to its end.
enum Unread {
    Broken(hyper::Error),
    Refused(StatusCode, RpcError),
}

impl Router {
    pub fn new(methods: Methods, limits: &Limits) -> Self {
        let config = ServerConfig::builder()
            .http_only()
            .max_connections(MAX_CONNECTIONS as u32)
            .max_request_body_size(MAX_REQUEST_BYTES)
            // The lease limits a response. jsonrpsee would drop a whole batch, and not name the limit.
            .max_response_body_size(u32::MAX)
            .set_batch_request_config(BatchRequestConfig::Limit(MAX_BATCH_CALLS))
            .build();
        // Dropping the handle would tell jsonrpsee to stop, so it lives as long as the service.
        let (stop, running) = stop_channel();
        let service = Server::builder().set_config(config).to_service_builder().build(methods, stop);
        let service = TowerToHyperService::new(service);
        Self {
            json_rpc: Arc::new(move |request| {
                let _ = &running;
                Box::pin(service.call(request).map_err(io::Error::other))
            }),
            body_timeout: limits.body_timeout,
        }
    }

    pub async fn route(&self, request: Request<Incoming>, lease: Arc<Lease>) -> Reply {
        match *request.method() {
            Method::POST => self.post(request, lease).await,
            _ => {
                let error = RpcError::InvalidRequest("send JSON-RPC requests with POST".into());
                let mut response = refusal(StatusCode::METHOD_NOT_ALLOWED, error);
                response.headers_mut().insert(ALLOW, HeaderValue::from_static("POST"));
                Ok(response)
            }
        }
    }

    async fn post(&self, request: Request<Incoming>, lease: Arc<Lease>) -> Reply {
        let ((mut head, mut body), patience) = (request.into_parts(), self.body_timeout);
        let json = match timeout(patience, read(&mut body, &lease)).await {
            Ok(Ok(json)) => json,
            Ok(Err(Unread::Broken(error))) => return Err(io::Error::other(error)),
            Ok(Err(Unread::Refused(status, error))) => {
                tokio::spawn(timeout(patience, discard(body)));
                return Ok(closing(refusal(status, error)));
            }
            Err(_) => {
                let limit = format!("the request's body took longer than the limit of {patience:?}");
                return Ok(closing(refusal(StatusCode::REQUEST_TIMEOUT, RpcError::Limit(limit))));
            }
        };
        if let Err(error) = screen::check(&json) {
            return Ok(refusal(StatusCode::OK, error));
        }
        head.extensions.insert(lease);
        (self.json_rpc)(Request::from_parts(head, HttpBody::from(json))).await
    }
}

pub(super) async fn too_many_connections(request: Request<Incoming>) -> HttpResponse {
    discard(request.into_body()).await;
    let limit = format!("the node is at its limit of {MAX_CONNECTIONS} connections; close some or try later");
    refusal(StatusCode::TOO_MANY_REQUESTS, RpcError::Limit(limit))
}

/// Room is taken as bytes arrive, so a length that is only declared costs the other clients nothing.
async fn read(body: &mut Incoming, lease: &Lease) -> Result<Vec<u8>, Unread> {
    let mut bytes = Vec::new();
    loop {
        if body.size_hint().lower().saturating_add(bytes.len() as u64) > u64::from(MAX_REQUEST_BYTES) {
            let limit = format!("the request is larger than the limit of {MAX_REQUEST_BYTES} bytes");
            return Err(Unread::Refused(StatusCode::PAYLOAD_TOO_LARGE, RpcError::Limit(limit)));
        }
        let Some(frame) = body.frame().await else { return Ok(bytes) };
        if let Some(data) = frame.map_err(Unread::Broken)?.data_ref() {
            let busy = |error| Unread::Refused(StatusCode::TOO_MANY_REQUESTS, error);
            lease.add_request(data.len()).map_err(busy)?;
            bytes.extend_from_slice(data);
        }
    }
}

/// Closing a socket with unread input resets it, and the client would never see why it was refused.
async fn discard(mut body: Incoming) {
    while let Some(Ok(_)) = body.frame().await {}
}

fn refusal(status: StatusCode, error: RpcError) -> HttpResponse {
    let body = json!({"jsonrpc": "2.0", "id": null, "error": ErrorObjectOwned::from(error)});
    let mut response = HttpResponse::new(HttpBody::from(body.to_string()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}

fn closing(mut response: HttpResponse) -> HttpResponse {
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    response
}
