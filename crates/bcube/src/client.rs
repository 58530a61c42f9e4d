//! A blocking JSON-RPC client for the commands that talk to a node.

use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use bcube_spec::input::quoted;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use ureq::http::Uri;

/// The default of every `--rpc` flag.
pub(crate) const DEFAULT_URL: &str = "http://127.0.0.1:8545";

#[derive(Clone)]
pub(crate) struct Client {
    url: String,
    agent: ureq::Agent,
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
    pub(crate) fn new(url: &str, timeout: Duration) -> Self {
        // Only the named node is ever contacted: no proxy from the environment, and no redirect.
        let config = ureq::Agent::config_builder().proxy(None).max_redirects(0).timeout_global(Some(timeout));
        Self { url: url.into(), agent: config.build().into() }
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
        let body = (self.agent.post(url).content_type("application/json"))
            .send(request.to_string())
            .and_then(|mut response| response.body_mut().read_to_vec())
            .with_context(|| format!("no answer from {url}"))?;
        serde_json::from_slice(&body).with_context(|| format!("{url} does not answer in JSON-RPC"))
    }
}

fn request(id: usize, method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": id, "method": method, "params": params})
}

/// Parses an `--rpc` flag. The scheme may be left out.
pub(crate) fn parse_url(text: &str) -> Result<String, String> {
    let text = text.trim();
    let url = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    let is_usable = |uri: Uri| {
        // `Uri` reads a port that is no number as no port, which would send the request to port 80.
        let has_bad_port = uri.port().is_none() && uri.authority().map(|it| it.as_str()) != uri.host();
        let is_host = |host: &str| !host.bytes().all(|byte| byte.is_ascii_digit());
        uri.scheme_str() == Some("http") && uri.host().is_some_and(is_host) && !has_bad_port
    };
    if url.parse().is_ok_and(is_usable) {
        Ok(url)
    } else {
        Err(format!("{} is not a plain HTTP address; write it like http://127.0.0.1:8545", quoted(text)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_may_lack_its_scheme_but_not_its_host_or_a_sound_port() {
        assert_eq!(parse_url(" localhost:8545 ").unwrap(), "http://localhost:8545");
        for text in ["", "8545", "http://", "ws://127.0.0.1:1", "127.0.0.1:99999", "127.0.0.1:x", "a b"] {
            assert!(parse_url(text).is_err(), "{text}");
        }
    }
}
