//! Routes an HTTP request, and refuses one that is past a limit before any method runs.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bcube_ledger::Ledger;
use futures::TryFutureExt;
use futures::executor::block_on;
use futures::future::BoxFuture;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use hyper::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS, ALLOW, CONNECTION, CONTENT_TYPE, HeaderValue,
    ORIGIN, VARY, WWW_AUTHENTICATE,
};
use hyper::http::request::Parts;
use hyper::service::Service;
use hyper::{HeaderMap, Method, Request, StatusCode};
use hyper_util::service::TowerToHyperService;
use jsonrpsee::server::{
    BatchRequestConfig, HttpBody, HttpRequest, HttpResponse, Server, ServerConfig, stop_channel,
};
use soketto::handshake::http::is_upgrade_request;
use tokio::time::timeout;

use super::access::Access;
use super::budget::MemoryPermit;
use super::error::RpcError;
use super::guard::{Credential, Guard};
use super::ids::Ids;
use super::limits::{Limits, MAX_BATCH_CALLS, MAX_CONNECTIONS, MAX_REQUEST_BYTES};
use super::methods::{Context, OnWorker, Subscriptions};
use super::validate::Content;
use super::view::NodeView;
use super::{pages, validate};

const LONGEST_STATUS_CALL: u64 = 1024;
const MONITORING_PATHS: [&str; 2] = ["/health", "/metrics"];

/// An error closes the connection.
type Reply = io::Result<HttpResponse>;

/// Everything that the port serves.
#[derive(Clone)]
pub(super) struct Router {
    json_rpc: Arc<dyn Fn(HttpRequest) -> BoxFuture<'static, Reply> + Send + Sync>,
    context: Arc<Context>,
    access: Arc<Access>,
    body_timeout: Duration,
    pub guard: Guard,
}

/// Why a request's body was not read to its end.
enum Unread {
    Broken(hyper::Error),
    Refused(StatusCode, RpcError),
}

impl Router {
    pub(crate) fn new(
        ledger: Arc<Ledger>,
        node: Arc<dyn NodeView>,
        access: Access,
        limits: &Limits,
    ) -> io::Result<Self> {
        let context = Context::new(ledger, node, &access, limits)?;
        let methods = context.methods(&access)?;
        let config = ServerConfig::builder()
            .http_only()
            .max_connections(MAX_CONNECTIONS as u32)
            .max_request_body_size(MAX_REQUEST_BYTES)
            // The permit limits a response. jsonrpsee would drop a whole batch, and not name the limit.
            .max_response_body_size(u32::MAX)
            .set_batch_request_config(BatchRequestConfig::Limit(MAX_BATCH_CALLS))
            .build();
        // Dropping the handle would tell jsonrpsee to stop, so it lives as long as the service.
        let (stop, running) = stop_channel();
        let service = Server::builder().set_config(config).to_service_builder().build(methods, stop);
        let service = TowerToHyperService::new(service);
        Ok(Self {
            json_rpc: Arc::new(move |request| {
                let _ = &running;
                Box::pin(service.call(request).map_err(io::Error::other))
            }),
            context,
            access: Arc::new(access),
            body_timeout: limits.body_timeout,
            guard: Guard::default(),
        })
    }

    pub(crate) async fn route(&self, request: Request<Incoming>, permit: Arc<MemoryPermit>) -> Reply {
        if let Err(error) = self.access.check(request.headers()) {
            return Ok(self.refuse_unread(request.into_body(), StatusCode::FORBIDDEN, error));
        }
        let origin = request.headers().get(ORIGIN).cloned();
        let mut response = match *request.method() {
            _ if let Err(error) = self.check_token(&request) => {
                let mut response = self.refuse_unread(request.into_body(), StatusCode::UNAUTHORIZED, error);
                // With this a browser asks for the token, and then sends it with each call of the status page.
                response
                    .headers_mut()
                    .insert(WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"bcube\""));
                response
            }
            Method::POST => self.post(request, permit).await?,
            Method::OPTIONS => preflight(request.headers()),
            Method::GET if is_upgrade_request(&request) => handshake(&request),
            Method::GET | Method::HEAD => {
                let is_stranger = self.guard.check(Credential::of(request.headers())).is_err();
                pages::get(request.uri(), &self.context, is_stranger).await
            }
            _ => {
                let error = RpcError::InvalidRequest("send JSON-RPC requests with POST".into());
                let mut response = refusal(StatusCode::METHOD_NOT_ALLOWED, error);
                response.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, POST"));
                response
            }
        };
        response.headers_mut().insert(VARY, HeaderValue::from_static("Origin"));
        response.headers_mut().extend(origin.map(|origin| (ACCESS_CONTROL_ALLOW_ORIGIN, origin)));
        Ok(response)
    }

    /// A load balancer's probe and a browser's preflight can't carry one.
    fn check_token(&self, request: &Request<Incoming>) -> Result<(), RpcError> {
        let is_free = match *request.method() {
            Method::OPTIONS => true,
            Method::GET | Method::HEAD => request.uri().path() == "/health" && !is_upgrade_request(request),
            _ => false,
        };
        if is_free { Ok(()) } else { self.guard.check(Credential::of(request.headers())) }
    }

    /// For the port that serves nothing but `/health` and `/metrics`.
    pub(crate) async fn route_probe(&self, request: Request<Incoming>) -> Reply {
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        Ok(if is_read && MONITORING_PATHS.contains(&request.uri().path()) {
            pages::get(request.uri(), &self.context, false).await
        } else {
            let error = RpcError::InvalidRequest("this port serves only GET /health and GET /metrics".into());
            self.refuse_unread(request.into_body(), StatusCode::NOT_FOUND, error)
        })
    }

    /// Serves `/health`, `/metrics` and `bcube_status`, and refuses the rest for want of room.
    pub(crate) async fn route_monitoring(
        &self,
        request: Request<Incoming>,
        permit: Arc<MemoryPermit>,
    ) -> Reply {
        let is_page = request.method() != Method::POST && MONITORING_PATHS.contains(&request.uri().path());
        let is_refused = self.access.check(request.headers()).and(self.check_token(&request)).is_err();
        if (is_page && !is_upgrade_request(&request)) || is_refused {
            return self.route(request, permit).await;
        }
        let (head, mut body) = request.into_parts();
        let is_short = body.size_hint().upper().is_some_and(|bytes| bytes <= LONGEST_STATUS_CALL);
        if is_short
            && head.method == Method::POST
            && let Ok(json) = read(&mut body, &permit).await
            && serde_json::from_slice::<serde_json::Value>(&json)
                .is_ok_and(|call| call["method"] == "bcube_status")
        {
            return self.call(head, json, permit).await;
        }
        discard(body).await;
        let limit =
            format!("the node is at its limit of {MAX_CONNECTIONS} connections; close some or try later");
        Ok(refusal(StatusCode::TOO_MANY_REQUESTS, RpcError::Limit(limit)))
    }

    pub(crate) fn subscriptions(&self) -> Arc<Subscriptions> {
        Subscriptions::new(self.context.clone())
    }

    /// The reply to a WebSocket's message.
    pub(crate) async fn answer(
        &self,
        json: Vec<u8>,
        permit: Arc<MemoryPermit>,
        subscriptions: Arc<Subscriptions>,
    ) -> io::Result<String> {
        let request = Request::post("/").header(CONTENT_TYPE, "application/json").extension(subscriptions);
        let (head, ()) = request.body(()).map_err(io::Error::other)?.into_parts();
        let reply =
            self.call(head, json, permit).await?.into_body().collect().await.map_err(io::Error::other)?;
        String::from_utf8(reply.to_bytes().into()).map_err(io::Error::other)
    }

    async fn post(&self, request: Request<Incoming>, permit: Arc<MemoryPermit>) -> Reply {
        let ((head, mut body), patience) = (request.into_parts(), self.body_timeout);
        let json = match timeout(patience, read(&mut body, &permit)).await {
            Ok(Ok(json)) => json,
            Ok(Err(Unread::Broken(error))) => return Err(io::Error::other(error)),
            Ok(Err(Unread::Refused(status, error))) => return Ok(self.refuse_unread(body, status, error)),
            Err(_) => {
                let limit = format!("the request's body took longer than the limit of {patience:?}");
                return Ok(closing(refusal(StatusCode::REQUEST_TIMEOUT, RpcError::Limit(limit))));
            }
        };
        self.call(head, json, permit).await
    }

    fn refuse_unread(&self, body: Incoming, status: StatusCode, error: RpcError) -> HttpResponse {
        tokio::spawn(timeout(self.body_timeout, discard(body)));
        closing(refusal(status, error))
    }

    async fn call(&self, mut head: Parts, json: Vec<u8>, permit: Arc<MemoryPermit>) -> Reply {
        let content = match validate::check(&json) {
            Ok(content) => content,
            Err(error) => return Ok(refusal(StatusCode::OK, error)),
        };
        head.extensions.insert(permit);
        drop_media_parameters(&mut head.headers);
        if content == Content::OddIds {
            let mut ids = Ids::default();
            let request = Request::from_parts(head, HttpBody::from(ids.take_from(&json)?));
            let (head, reply) = (self.json_rpc)(request).await?.into_parts();
            let reply = reply.collect().await.map_err(io::Error::other)?.to_bytes();
            // A refusal by HTTP is no JSON.
            return Ok(HttpResponse::from_parts(
                head,
                ids.put_into(&reply).unwrap_or_else(|_| reply.into()).into(),
            ));
        }
        let mut request = Request::from_parts(head, HttpBody::from(json));
        if content == Content::Other {
            return (self.json_rpc)(request).await;
        }
        // A trip to a worker and back costs about as much as a submission, so these take one between them.
        let (json_rpc, lane) = (self.json_rpc.clone(), self.context.workers.for_submissions());
        request.extensions_mut().insert(OnWorker);
        let reply = lane.run(move || block_on(json_rpc(request))).await;
        reply.unwrap_or_else(|error| Ok(refusal(StatusCode::OK, error)))
    }
}

/// jsonrpsee knows only some spellings of a charset, and JSON is UTF-8 whatever that says.
fn drop_media_parameters(headers: &mut HeaderMap) {
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| {
        HeaderValue::from_bytes(value.as_bytes().split(|byte| *byte == b';').next()?.trim_ascii()).ok()
    });
    if let Some(media_type) = media_type {
        headers.insert(CONTENT_TYPE, media_type);
    }
}

/// The answer to a browser that asks what an allowed page may send.
fn preflight(asked: &HeaderMap) -> HttpResponse {
    let mut response = HttpResponse::new(HttpBody::empty());
    *response.status_mut() = StatusCode::NO_CONTENT;
    let headers = response.headers_mut();
    headers.insert(ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("GET, POST"));
    headers.insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600"));
    headers.insert("access-control-allow-private-network", HeaderValue::from_static("true"));
    let names = asked.get(ACCESS_CONTROL_REQUEST_HEADERS).cloned();
    headers.extend(names.map(|names| (ACCESS_CONTROL_ALLOW_HEADERS, names)));
    response
}

fn handshake(request: &Request<Incoming>) -> HttpResponse {
    match soketto::handshake::http::Server::new().receive_request(request) {
        Ok(response) => response.map(|()| HttpBody::empty()),
        Err(error) => refusal(
            StatusCode::BAD_REQUEST,
            RpcError::InvalidRequest(format!("not a WebSocket handshake: {error}")),
        ),
    }
}

/// Room is taken as bytes arrive, so a length that is only declared costs the other clients nothing.
async fn read(body: &mut Incoming, permit: &MemoryPermit) -> Result<Vec<u8>, Unread> {
    let mut bytes = Vec::new();
    loop {
        if body.size_hint().lower().saturating_add(bytes.len() as u64) > u64::from(MAX_REQUEST_BYTES) {
            let limit = format!("the request is larger than the limit of {MAX_REQUEST_BYTES} bytes");
            return Err(Unread::Refused(StatusCode::PAYLOAD_TOO_LARGE, RpcError::Limit(limit)));
        }
        let Some(frame) = body.frame().await else { return Ok(bytes) };
        if let Some(data) = frame.map_err(Unread::Broken)?.data_ref() {
            let busy = |error| Unread::Refused(StatusCode::TOO_MANY_REQUESTS, error);
            permit.add_request(data.len()).map_err(busy)?;
            bytes.extend_from_slice(data);
        }
    }
}

/// Closing a socket with unread input resets it, and the client would never see why it was refused.
async fn discard(mut body: Incoming) {
    while let Some(Ok(_)) = body.frame().await {}
}

fn refusal(status: StatusCode, error: RpcError) -> HttpResponse {
    let mut response = HttpResponse::new(HttpBody::from(error.into_reply()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}

fn closing(mut response: HttpResponse) -> HttpResponse {
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    response
}
