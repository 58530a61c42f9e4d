//! What the port serves by `GET`: the status page, the metrics and the health check.

use std::sync::Arc;

use hyper::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, HeaderValue, X_CONTENT_TYPE_OPTIONS,
};
use hyper::{StatusCode, Uri};
use jsonrpsee::server::{HttpBody, HttpResponse};
use serde_json::json;

use super::methods::Context;
use super::metrics;
use bcube_replica::NodeState;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const TEXT: &str = "text/plain; charset=utf-8";

macro_rules! asset {
    ($name:literal, $kind:expr) => {
        (concat!("/page/", $name), $kind, include_str!(concat!("../page/", $name)))
    };
}

const ASSETS: [(&str, &str, &str); 13] = [
    ("/", "text/html; charset=utf-8", include_str!("../page/index.html")),
    asset!("page.css", "text/css; charset=utf-8"),
    asset!("icon.svg", "image/svg+xml"),
    asset!("dom.js", SCRIPT),
    asset!("main.js", SCRIPT),
    asset!("peers.js", SCRIPT),
    asset!("rpc.js", SCRIPT),
    asset!("search.js", SCRIPT),
    asset!("slots.js", SCRIPT),
    asset!("summary.js", SCRIPT),
    asset!("transaction.js", SCRIPT),
    asset!("upload.js", SCRIPT),
    asset!("views.js", SCRIPT),
];

/// A reason may name hosts and files, so a stranger gets none.
pub(super) async fn get(uri: &Uri, context: &Arc<Context>, is_stranger: bool) -> HttpResponse {
    let path = uri.path();
    let asks_for_finality =
        uri.query().is_some_and(|query| query.split(['&', '=']).any(|it| it == "finality"));
    let page = match path {
        "/health" => context.read(move |context| Ok(health(context, asks_for_finality, is_stranger))).await,
        "/metrics" => {
            context
                .read(|context| {
                    Ok((StatusCode::OK, metrics::CONTENT_TYPE, metrics::encode(&context.overview()?)))
                })
                .await
        }
        _ => Ok(match ASSETS.iter().find(|(name, ..)| *name == path) {
            Some(&(_, kind, text)) => (StatusCode::OK, kind, text.into()),
            None => (
                StatusCode::NOT_FOUND,
                TEXT,
                "There are /, /health and /metrics, and JSON-RPC by POST.\n".into(),
            ),
        }),
    };
    let (code, kind, body) =
        page.unwrap_or_else(|error| (StatusCode::INTERNAL_SERVER_ERROR, TEXT, error.to_string()));
    let mut response = HttpResponse::new(HttpBody::from(body));
    *response.status_mut() = code;
    let headers = [
        (CONTENT_TYPE, kind),
        (CONTENT_SECURITY_POLICY, "default-src 'self'"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-cache"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn health(context: &Context, needs_proofs: bool, is_stranger: bool) -> (StatusCode, &'static str, String) {
    let (status, finality) = (context.node().status(), context.node().finality());
    let has_stopped = needs_proofs && finality.proofs_stopped;
    let reason = status.reason.or(has_stopped.then(|| "too few validators sign the newest blocks".into()));
    let is_well = status.state == NodeState::Live && !has_stopped;
    let mut body = json!({"state": status.state, "reason": reason.filter(|_| !is_stranger)});
    if needs_proofs {
        body["proven_block"] = finality.proven_block.into();
    }
    (
        if is_well { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE },
        "application/json",
        body.to_string(),
    )
}
