//! The part of the config that says who may use JSON-RPC, and for what.

use std::fmt;

use bcube_node::rpc::{Access, method_names};
use bcube_spec::input::quantity::Wei;
use bcube_spec::input::{BadInput, Table, nearest, quoted, scalar};

use super::secrets::TEST_KEYS;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AccessConfig {
    pub hosts: Vec<String>,
    pub origins: Vec<String>,
    /// `None` serves all.
    pub methods: Option<Vec<String>>,
    /// Whether the node signs for the devnet's ten accounts, whose keys everyone knows.
    pub has_test_accounts: bool,
    /// Whether the tag `finalized` means the last block with a proof.
    pub finalizes_by_proof: bool,
    /// The most that a client's transaction may offer for its gas.
    pub fee_cap: Option<Wei>,
}

impl AccessConfig {
    pub fn read(table: &Table<'_>) -> Result<Self, BadInput> {
        let list = |key, parser: fn(&str) -> Result<String, String>| {
            table.read_optional(key, |list| list.list(|item| item.parse(parser)))
        };
        Ok(Self {
            hosts: list("rpc_hosts", parse_host)?.unwrap_or_default(),
            origins: list("rpc_origins", parse_origin)?.unwrap_or_default(),
            methods: list("rpc_methods", parse_method)?,
            has_test_accounts: table
                .read_optional("test_accounts", |field| field.parse(scalar::boolean))?
                .unwrap_or(false),
            finalizes_by_proof: table
                .read_optional("finalized", |field| {
                    field.parse(|text| scalar::choice(text, &[("executed", false), ("proof", true)]))
                })?
                .unwrap_or(false),
            fee_cap: table.read_optional("rpc_fee_cap", |field| field.parse(parse_fee_cap))?,
        })
    }
}

impl From<AccessConfig> for Access {
    fn from(AccessConfig { hosts, origins, methods, has_test_accounts, .. }: AccessConfig) -> Self {
        Self {
            hosts,
            origins,
            methods,
            accounts: if has_test_accounts { TEST_KEYS.into() } else { Vec::new() },
        }
    }
}

pub(crate) fn parse_host(text: &str) -> Result<String, String> {
    let host = text.trim().to_ascii_lowercase();
    if host == "*" || is_made_of(&host, "-._") {
        return Ok(host);
    }
    Err(format!(
        "{} will not do; give a DNS name with no scheme or port, such as node.example, or *",
        quoted(text)
    ))
}

/// As a browser sends it: without a path or a default port.
pub(crate) fn parse_origin(text: &str) -> Result<String, String> {
    let origin = text.trim().trim_end_matches('/').to_ascii_lowercase();
    match origin.split_once("://") {
        Some((scheme, place)) if is_made_of(scheme, "-+.") && is_made_of(place, "-._:[]") => {
            let default_port = if scheme == "https" { ":443" } else { ":80" };
            Ok(origin.strip_suffix(default_port).unwrap_or(&origin).into())
        }
        None if origin == "*" || origin == "null" => Ok(origin),
        _ => Err(format!(
            "{} will not do; give a scheme and a host, such as https://app.example, or *",
            quoted(text)
        )),
    }
}

/// In geth, 0 means no cap.
fn parse_fee_cap(text: &str) -> Result<Wei, String> {
    Some(text.parse::<Wei>()?)
        .filter(|cap| !cap.0.is_zero())
        .ok_or_else(|| "for no cap, leave the key out".into())
}

fn parse_method(text: &str) -> Result<String, String> {
    let (pattern, names) = (text.trim(), method_names().collect::<Vec<_>>());
    if names.iter().any(|name| Access::pattern_covers(pattern, name)) {
        return Ok(pattern.into());
    }
    Err(format!(
        "{} is no method, nor a start of some such as eth_*; {}",
        quoted(text),
        nearest(pattern, &names)
    ))
}

fn is_made_of(text: &str, marks: &str) -> bool {
    !text.is_empty() && text.chars().all(|symbol| symbol.is_ascii_alphanumeric() || marks.contains(symbol))
}

/// Its lines of the file.
impl fmt::Display for AccessConfig {
    fn fmt(&self, file: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |items: &Vec<String>| toml::Value::from(items.clone());
        writeln!(file, "\n# DNS names that clients may use for it.\nrpc_hosts = {}", list(&self.hosts))?;
        writeln!(
            file,
            "\n# Web pages from elsewhere that may call it.\nrpc_origins = {}",
            list(&self.origins)
        )?;
        if let Some(methods) = &self.methods {
            writeln!(file, "\n# It serves only these.\nrpc_methods = {}", list(methods))?;
        }
        if let Some(cap) = self.fee_cap {
            writeln!(
                file,
                "\n# It refuses a transaction that offers more for its gas.\nrpc_fee_cap = \"{cap}\""
            )?;
        }
        if self.finalizes_by_proof {
            writeln!(file, "\n# The tag `finalized` waits for a proof.\nfinalized = \"proof\"")?;
        }
        if self.has_test_accounts {
            writeln!(file, "\n# It signs for the accounts of the test mnemonic.\ntest_accounts = true")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_that_could_never_match_is_refused_and_others_are_read_as_browsers_send_them() {
        assert_eq!(parse_origin(" HTTPS://App.example:443/ ").unwrap(), "https://app.example");
        assert_eq!(parse_origin("http://[::1]:8080").unwrap(), "http://[::1]:8080");
        for origin in ["app.example", "https://app.example/page", "https://*.example", ""] {
            assert!(parse_origin(origin).is_err(), "{origin}");
        }
        for host in ["http://node.example", "node.example:8545", ""] {
            assert!(parse_host(host).is_err(), "{host}");
        }
        assert!(parse_method("eth_getLog").unwrap_err().contains("did you mean `eth_getLogs`?"));
        assert!(parse_method("admin_*").is_err() && parse_method("debug_*").is_ok());
    }
}
