//! A blocking JSON-RPC client for the commands that talk to a node.

mod endpoint;
mod http;
mod tls;
mod websocket;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

pub(crate) use self::endpoint::{Credentials, DEFAULT_URL, Endpoint, NodeFlags, parse_url};
use self::http::Http;
use self::websocket::WebSockets;

#[derive(Clone)]
pub(crate) struct Client {
    /// Without any password that it had.
    url: String,
    transport: Arc<dyn Transport>,
}

trait Transport: Send + Sync {
    fn exchange(&self, request: String) -> anyhow::Result<Vec<u8>>;
}

#[derive(Deserialize)]
struct Reply {
    id: Option<usize>,
    #[serde(default)]
    result: Value,
    error: Option<RpcError>,
}

#[derive(Deserialize)]
struct RpcError {
    message: String,
}

impl Client {
    pub(crate) fn new(endpoint: &Endpoint, timeout: Duration) -> Self {
        let transport: Arc<dyn Transport> = match endpoint.is_websocket() {
            true => Arc::new(WebSockets::new(endpoint.clone(), timeout)),
            false => Arc::new(Http::new(endpoint.clone(), timeout)),
        };
        Self { url: endpoint.to_string(), transport }
    }

    pub(crate) fn url(&self) -> &str {
        &self.url
    }

    pub(crate) fn call<T: DeserializeOwned>(&self, method: &str, params: Value) -> anyhow::Result<T> {
        self.ask(method, params)?.map_err(|refusal| anyhow!("{} refused {method}: {refusal}", self.url))
    }

    /// As `call`, but keeps the node's refusal apart from a failure to get an answer.
    pub(crate) fn ask<T: DeserializeOwned>(
        &self,
        method: &str,
        params: Value,
    ) -> anyhow::Result<Result<T, String>> {
        let url = &self.url;
        let reply: Reply = self.post(&request(1, method, params))?;
        if let Some(refusal) = reply.error {
            return Ok(Err(refusal.message));
        }
        serde_json::from_value(reply.result)
            .map(Ok)
            .with_context(|| format!("{url} gave an odd answer to {method}"))
    }

    /// Calls `method` with each of `params` in one batch, and gives each call's refusal, if any.
    pub(crate) fn refusals(
        &self,
        method: &str,
        params: impl Iterator<Item = Value>,
    ) -> anyhow::Result<Vec<Option<String>>> {
        Ok(self.batch(method, params)?.into_iter().map(Result::err).collect())
    }

    /// The same, with each call's result.
    pub(crate) fn batch(
        &self,
        method: &str,
        params: impl Iterator<Item = Value>,
    ) -> anyhow::Result<Vec<Result<Value, String>>> {
        let calls: Vec<Value> = params.enumerate().map(|(id, params)| request(id, method, params)).collect();
        let count = calls.len();
        let mut replies: Vec<Reply> = self.post(&calls.into())?;
        replies.sort_by_key(|reply| reply.id);
        ensure!(
            replies.iter().map(|reply| reply.id).eq((0..count).map(Some)),
            "{} answered only part of a batch",
            self.url
        );
        Ok(replies
            .into_iter()
            .map(|reply| reply.error.map_or(Ok(reply.result), |refusal| Err(refusal.message)))
            .collect())
    }

    fn post<T: DeserializeOwned>(&self, request: &Value) -> anyhow::Result<T> {
        let url = &self.url;
        let body =
            self.transport.exchange(request.to_string()).with_context(|| format!("no answer from {url}"))?;
        serde_json::from_slice(&body).with_context(|| format!("{url} does not answer in JSON-RPC"))
    }
}

fn request(id: usize, method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": id, "method": method, "params": params})
}
