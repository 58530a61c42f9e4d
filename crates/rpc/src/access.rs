//! Who may use the port, and for what.
//!
//! A browser lets any page send requests to loopback. `Origin` tells such a page apart, and `Host` shows one
//! that has pointed its own DNS name at the node to pass for the node's own page.

use std::net::IpAddr;

use alloy_primitives::B256;
use hyper::HeaderMap;
use hyper::header::{HOST, HeaderValue, ORIGIN};

use super::error::RpcError;

/// A wallet's extension is no web page: its user installed it.
const EXTENSION_SCHEMES: [&str; 3] = ["chrome-extension", "moz-extension", "safari-web-extension"];

/// The operator's choices. In each list, `*` allows all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Access {
    /// DNS names that clients may use for the node, beside `localhost` and any IP address.
    pub hosts: Vec<String>,
    /// Web pages that may call it, beside its own and those on loopback.
    pub origins: Vec<String>,
    /// Names, or starts of names followed by `*`. `None` serves every method.
    pub methods: Option<Vec<String>>,
    /// The private keys that `eth_sendTransaction` signs with.
    pub accounts: Vec<B256>,
}

impl Access {
    /// A pattern is a method's whole name, or the start of one followed by `*`.
    pub fn pattern_covers(pattern: &str, method: &str) -> bool {
        pattern.strip_suffix('*').map_or(pattern == method, |start| method.starts_with(start))
    }

    pub(super) fn serves(&self, method: &str) -> bool {
        let covers = |pattern: &String| Self::pattern_covers(pattern, method);
        self.methods.as_ref().is_none_or(|patterns| patterns.iter().any(covers))
    }

    pub(super) fn check(&self, headers: &HeaderMap) -> Result<(), RpcError> {
        let text = |value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase();
        let refuse = |what: &str, value: &str, key: &str| {
            let problem =
                format!("the {what} {value:?} is not allowed; add it to `{key}` in the node's config");
            Err(RpcError::InvalidRequest(problem))
        };
        let authority = headers.get(HOST).map(text);
        if let Some(host) = authority.as_deref().map(without_port)
            && !(is_loopback(host) || host.parse::<IpAddr>().is_ok() || lists(&self.hosts, host))
        {
            return refuse("host", host, "rpc_hosts");
        }
        let Some(origin) = headers.get(ORIGIN).map(text) else { return Ok(()) };
        let is_near = origin.split_once("://").is_some_and(|(scheme, place)| {
            EXTENSION_SCHEMES.contains(&scheme)
                || is_loopback(without_port(place))
                // Where any name will do, a page's own name proves nothing.
                || (authority.as_deref() == Some(place) && self.vouches_for(without_port(place)))
        });
        if is_near || lists(&self.origins, &origin) {
            Ok(())
        } else {
            refuse("origin", &origin, "rpc_origins")
        }
    }

    fn vouches_for(&self, host: &str) -> bool {
        self.accounts.is_empty()
            || host.parse::<IpAddr>().is_ok()
            || self.hosts.iter().any(|listed| listed.eq_ignore_ascii_case(host))
    }
}

fn lists(allowed: &[String], value: &str) -> bool {
    allowed.iter().any(|listed| listed == "*" || listed.eq_ignore_ascii_case(value))
}

fn without_port(authority: &str) -> &str {
    match authority.strip_prefix('[') {
        Some(bracketed) => bracketed.split_once(']').map_or(authority, |(address, _)| address),
        None => authority.split_once(':').map_or(authority, |(host, _)| host),
    }
}

fn is_loopback(host: &str) -> bool {
    host == "localhost"
        || host.ends_with(".localhost")
        || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}
