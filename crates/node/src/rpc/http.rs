//! Routes an HTTP request, and refuses one that is past a limit before any method runs.

use std::io;
use std::sync::Arc;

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
use jsonrpsee::types::{ErrorObjectOwned, Id};
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use tokio::time::timeout;

use super::error::RpcError;
use super::limits::{BODY_TIMEOUT, MAX_BATCH_CALLS, MAX_CONNECTIONS, MAX_REQUEST_BYTES, MAX_RESPONSE_BYTES};

/// An error closes the connection.
type Reply = io::Result<HttpResponse>;

/// Everything that the port serves.
#[derive(Clone)]
pub(super) struct Router {
    json_rpc: Arc<dyn Fn(HttpRequest) -> BoxFuture<'static, Reply> + Send + Sync>,
}

impl Router {
    pub fn new(methods: Methods) -> Self {
        let config = ServerConfig::builder()
            .http_only()
            .max_connections(MAX_CONNECTIONS as u32)
            .max_request_body_size(MAX_REQUEST_BYTES)
            .max_response_body_size(MAX_RESPONSE_BYTES)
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
        }
    }

    pub async fn route(&self, request: Request<Incoming>) -> Reply {
        match *request.method() {
            Method::POST => self.post(request).await,
            _ => {
                let error = RpcError::InvalidRequest("send JSON-RPC requests with POST".into());
                let mut response = refusal(StatusCode::METHOD_NOT_ALLOWED, error);
                response.headers_mut().insert(ALLOW, HeaderValue::from_static("POST"));
                Ok(response)
            }
        }
    }

    async fn post(&self, request: Request<Incoming>) -> Reply {
        let (head, mut body) = request.into_parts();
        let json = match timeout(BODY_TIMEOUT, read_within_limit(&mut body)).await {
            Ok(read) => read.map_err(io::Error::other)?,
            Err(_) => {
                let limit = format!("the request's body took longer than the limit of {BODY_TIMEOUT:?}");
                return Ok(closing(refusal(StatusCode::REQUEST_TIMEOUT, RpcError::Limit(limit))));
            }
        };
        let Some(json) = json else {
            tokio::spawn(discard(body));
            let limit = format!("the request is larger than the limit of {MAX_REQUEST_BYTES} bytes");
            return Ok(closing(refusal(StatusCode::PAYLOAD_TOO_LARGE, RpcError::Limit(limit))));
        };
        if let Err(error) = check_calls(&json) {
            return Ok(refusal(StatusCode::OK, error));
        }
        (self.json_rpc)(Request::from_parts(head, HttpBody::from(json))).await
    }
}

pub(super) async fn too_many_connections(request: Request<Incoming>) -> HttpResponse {
    discard(request.into_body()).await;
    let limit = format!("the node is at its limit of {MAX_CONNECTIONS} connections; close some or try later");
    refusal(StatusCode::TOO_MANY_REQUESTS, RpcError::Limit(limit))
}

/// What jsonrpsee would report badly: it names the batch limit only in `data`, which most clients don't show,
/// and it takes a call with an `id` that it can't hold for a notification, and drops it in silence.
fn check_calls(json: &[u8]) -> Result<(), RpcError> {
    #[derive(Deserialize)]
    struct Call<'a> {
        #[serde(borrow)]
        id: &'a RawValue,
    }

    let calls: Vec<_> = match serde_json::from_slice::<Vec<&RawValue>>(json) {
        Ok(batch) if batch.len() > MAX_BATCH_CALLS as usize => {
            let limit =
                format!("a batch of {} calls is over the limit of {MAX_BATCH_CALLS}; split it", batch.len());
            return Err(RpcError::Limit(limit));
        }
        Ok(batch) => batch.into_iter().map(|call| call.get().as_bytes()).collect(),
        Err(_) => vec![json],
    };
    let mut calls = calls.into_iter().filter_map(|call| serde_json::from_slice::<Call<'_>>(call).ok());
    if calls.any(|call| serde_json::from_str::<Id<'_>>(call.id.get()).is_err()) {
        return Err(RpcError::InvalidRequest(
            "`id` must be a string, or a whole number from 0 to 2^64 - 1".into(),
        ));
    }
    Ok(())
}

/// The whole body, or `None` as soon as it is known to be too large.
async fn read_within_limit(body: &mut Incoming) -> Result<Option<Vec<u8>>, hyper::Error> {
    let mut bytes = Vec::new();
    loop {
        if body.size_hint().lower().saturating_add(bytes.len() as u64) > u64::from(MAX_REQUEST_BYTES) {
            return Ok(None);
        }
        let Some(frame) = body.frame().await else { return Ok(Some(bytes)) };
        if let Some(data) = frame?.data_ref() {
            bytes.extend_from_slice(data);
        }
    }
}

/// Closing a socket with unread input resets it, and the client would never see why it was refused.
async fn discard(mut body: Incoming) {
    let _ = timeout(BODY_TIMEOUT, async { while let Some(Ok(_)) = body.frame().await {} }).await;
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
