//! Where a command finds its node, and what it needs to be let in.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::anyhow;
use bcube_spec::input::{BadInput, quoted};
use rustls::ClientConfig;
use ureq::http::Uri;

use super::tls;
use crate::home::{Home, read_certificates, read_tokens};

/// The default of every `--rpc` flag.
pub(crate) const DEFAULT_URL: &str = "http://127.0.0.1:8545";

/// Which node to ask, for a command that needs nothing else of a home.
#[derive(clap::Args)]
pub(crate) struct NodeFlags {
    /// The node's JSON-RPC address [default: that of --home, or http://127.0.0.1:8545]
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    rpc: Option<String>,
    /// The node's home
    #[arg(long, value_name = "DIR")]
    home: Option<PathBuf>,
    #[command(flatten)]
    credentials: Credentials,
}

impl NodeFlags {
    /// The home whose node is meant. `--rpc` overrides it.
    pub(crate) fn home(&self) -> Result<Option<Home>, BadInput> {
        Ok(self.home.as_deref().map(Home::existing).transpose()?.filter(|_| self.rpc.is_none()))
    }

    pub(crate) fn endpoint(&self) -> Result<Endpoint, BadInput> {
        self.credentials.choose(self.rpc.as_deref(), self.home()?.as_ref())
    }
}

/// The flags that go with `--rpc`. A token is given in a file, since any user can read a process's arguments.
#[derive(clap::Args)]
pub(crate) struct Credentials {
    /// A file whose first token is sent to the node [default: the home's, but only to the home's own node]
    #[arg(long, global = true, value_name = "FILE")]
    rpc_token_file: Option<PathBuf>,
    /// The node's certificate, or that of its issuer, in PEM [default: the system's roots]
    #[arg(long, global = true, value_name = "FILE")]
    rpc_ca: Option<PathBuf>,
}

/// It has no `Debug`, and its `Display` shows no secret.
#[derive(Clone)]
pub(crate) struct Endpoint {
    pub(super) url: String,
    pub(super) token: Option<String>,
    pub(super) tls: Option<Arc<ClientConfig>>,
}

impl Credentials {
    /// `--rpc`, or else the home's own node, or else the default.
    pub(crate) fn choose(&self, rpc: Option<&str>, home: Option<&Home>) -> Result<Endpoint, BadInput> {
        match (rpc, home) {
            (None, Some(home)) => self.of_home(home),
            _ => self.at(rpc.unwrap_or(DEFAULT_URL)),
        }
    }

    /// `url` is from [`parse_url`].
    pub(crate) fn at(&self, url: &str) -> Result<Endpoint, BadInput> {
        let url = match url.contains("://") {
            true => url.into(),
            // A guess must not send a token in the clear.
            false if self.rpc_token_file.is_some() => {
                return Err(BadInput::new(
                    "--rpc",
                    "with a token, start it with https://, or with http:// for no TLS",
                ));
            }
            false => format!("http://{url}"),
        };
        Endpoint::new(&url, self.token()?, self.rpc_ca.as_deref())
    }

    pub(crate) fn of_home(&self, home: &Home) -> Result<Endpoint, BadInput> {
        let (config, in_home) = (home.config()?, |file| home.path().join(file));
        let token = match (self.token()?, &config.guard.token_file) {
            (None, Some(file)) => Some(first_token(&in_home(file), "the node's rpc_token_file")?),
            (token, _) => token,
        };
        let ca =
            config.guard.tls.as_ref().map(|[own, _]| self.rpc_ca.clone().unwrap_or_else(|| in_home(own)));
        Endpoint::new(&config.own_url(), token, ca.as_deref())
    }

    fn token(&self) -> Result<Option<String>, BadInput> {
        self.rpc_token_file.as_deref().map(|file| first_token(file, "--rpc-token-file")).transpose()
    }
}

/// A missing file is named by the `setting` that gave it, since its path may be the token itself.
fn first_token(file: &Path, setting: &str) -> Result<String, BadInput> {
    if !file.exists() {
        return Err(BadInput::new(setting, "no file has this path; put the token in a file"));
    }
    read_tokens(file)?.into_iter().next().ok_or_else(|| BadInput::new(file.display(), "it has no token"))
}

impl Endpoint {
    /// With neither TLS nor a token.
    pub(crate) fn plain(url: &str) -> Self {
        Self { url: url.into(), token: None, tls: None }
    }

    /// With what the home's config names.
    pub(crate) fn of_home(home: &Home) -> Result<Self, BadInput> {
        Credentials { rpc_token_file: None, rpc_ca: None }.of_home(home)
    }

    fn new(url: &str, token: Option<String>, ca: Option<&Path>) -> Result<Self, BadInput> {
        let tls = match (url.starts_with("https:") || url.starts_with("wss:"), ca) {
            (true, _) => {
                let place = ca.map_or("the system's certificates".into(), |file| file.display().to_string());
                let config = tls::config(ca.map(read_certificates).transpose()?);
                Some(config.map_err(|error| BadInput::new(place, error))?.into())
            }
            (false, Some(_)) => {
                return Err(BadInput::new("--rpc-ca", "it is of use only with https:// or wss://"));
            }
            (false, None) => None,
        };
        Ok(Self { url: url.into(), token, tls })
    }

    pub(super) fn is_websocket(&self) -> bool {
        self.url.starts_with("ws")
    }

    pub(super) fn authorization(&self) -> Option<String> {
        self.token.as_ref().map(|token| format!("Bearer {token}"))
    }

    /// For a status of HTTP that is no success.
    pub(super) fn refusal(&self, status: u16) -> anyhow::Error {
        match (status, &self.token) {
            (401, Some(_)) => {
                anyhow!("it does not accept the token; give --rpc-token-file one from its operator")
            }
            (401, None) if self.url.contains('@') => {
                anyhow!("it does not accept the password in the address as a token")
            }
            (401, None) => anyhow!("it needs a token; give --rpc-token-file"),
            (400, _) if self.tls.is_none() => {
                anyhow!("http status: 400; if it serves TLS, write https:// or wss://")
            }
            (403, _) => anyhow!("http status: 403; its `rpc_hosts` may lack the name in this address"),
            _ => anyhow!("http status: {status}"),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, rest) = self.url.split_once("://").unwrap_or_default();
        let host = rest.split('/').next().and_then(|authority| authority.rfind('@')).map_or(0, |at| at + 1);
        write!(formatter, "{scheme}://{}", &rest[host..])
    }
}

/// Parses an `--rpc` flag. The scheme may be left out.
pub(crate) fn parse_url(text: &str) -> Result<String, String> {
    let text = text.trim();
    let (scheme, rest) = text.split_once("://").unwrap_or(("http", text));
    let url = format!("{}://{rest}", scheme.to_ascii_lowercase());
    let is_usable = |uri: Uri| {
        // `Uri` reads a port that is no number as no port, which would send the request to port 80.
        let place = uri.authority().and_then(|it| it.as_str().rsplit('@').next());
        let has_bad_port = uri.port().is_none() && place != uri.host();
        let is_host = |host: &str| !host.bytes().all(|byte| byte.is_ascii_digit());
        matches!(uri.scheme_str(), Some("http" | "https" | "ws" | "wss"))
            && uri.host().is_some_and(is_host)
            && !has_bad_port
    };
    if url.parse().is_ok_and(is_usable) {
        Ok(if text.contains("://") { url } else { text.into() })
    } else {
        Err(format!(
            "{} is no address of HTTP or WebSocket; write it like http://127.0.0.1:8545",
            quoted(text)
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_may_lack_its_scheme_but_not_its_host_or_a_sound_port() {
        let at = |rpc_token_file| {
            Credentials { rpc_token_file, rpc_ca: None }.at(&parse_url(" localhost:8545 ").unwrap())
        };
        assert_eq!(at(None).unwrap().url, "http://localhost:8545");
        assert!(at(Some("token".into())).err().unwrap().to_string().contains("start it with https://"));
        assert_eq!(parse_url("WSS://node.example").unwrap(), "wss://node.example");
        for text in ["", "8545", "http://", "ftp://127.0.0.1:1", "127.0.0.1:99999", "127.0.0.1:x", "a b"] {
            assert!(parse_url(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_missing_token_file_is_named_by_its_setting_and_not_by_its_path() {
        let directory = tempfile::tempdir().unwrap();
        let home = Home::new(directory.path());
        let config =
            "version = 1\nlisten = \"127.0.0.1:1\"\nrpc = \"127.0.0.1:2\"\nrpc_token_file = \"secret\"\n";
        std::fs::write(home.config_file(), config).unwrap();
        for (flag, setting) in [(None, "the node's rpc_token_file"), (Some("secret"), "--rpc-token-file")] {
            let credentials = Credentials { rpc_token_file: flag.map(Into::into), rpc_ca: None };
            let error = credentials.of_home(&home).err().unwrap().to_string();
            assert!(error.starts_with(setting) && !error.contains("secret"), "{error}");
        }
    }

    #[test]
    fn a_password_in_a_url_is_never_shown() {
        let url = parse_url("https://me:secret@node.example/a@b").unwrap();
        assert_eq!(Endpoint::plain(&url).to_string(), "https://node.example/a@b");
    }
}
