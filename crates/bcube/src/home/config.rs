//! `config.toml`: the choices that each operator makes alone.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::path::Path;

use bcube_attacks::AttackKind;

use crate::input::{BadInput, Document, Field, read_text, scalar};

const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    /// Where other validators are accepted.
    pub listen: SocketAddr,
    pub rpc: SocketAddr,
    /// By name, the validators that are not at their address in the genesis file.
    pub addresses: BTreeMap<String, SocketAddr>,
    /// By name, the validators whose final results this node takes for any slot that it missed.
    pub trusted_peers: Vec<String>,
    pub attack: Option<AttackConfig>,
}

/// The same on every node of a coalition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AttackConfig {
    pub kind: AttackKind,
    pub seed: u64,
}

impl Config {
    pub fn read(path: &Path) -> Result<Self, BadInput> {
        Self::from_document(&Document::from_toml(path.display(), &read_text(path)?)?)
    }

    fn from_document(document: &Document) -> Result<Self, BadInput> {
        let table = document
            .root()
            .versioned_table(VERSION, &["listen", "rpc", "trusted_peers", "addresses", "attack"])?;
        let listen = table.required("listen")?.parse(scalar::socket_address)?;
        let rpc_field = table.required("rpc")?;
        let rpc = rpc_field.parse(scalar::socket_address)?;
        if rpc == listen {
            return Err(rpc_field.refuse(format!("`listen` has {rpc} already; give it another port")));
        }
        Ok(Self {
            listen,
            rpc,
            addresses: table.read_optional("addresses", read_addresses)?.unwrap_or_default(),
            trusted_peers: table.read_optional("trusted_peers", read_names)?.unwrap_or_default(),
            attack: table.read_optional("attack", read_attack)?,
        })
    }
}

fn read_addresses(field: &Field<'_>) -> Result<BTreeMap<String, SocketAddr>, BadInput> {
    field
        .entries()?
        .map(|(name, address)| Ok((name.into(), address.parse(scalar::socket_address)?)))
        .collect()
}

fn read_names(field: &Field<'_>) -> Result<Vec<String>, BadInput> {
    field.list(|name| name.parse(str::parse))
}

fn read_attack(field: &Field<'_>) -> Result<AttackConfig, BadInput> {
    let table = field.table(&["name", "seed"])?;
    Ok(AttackConfig {
        kind: table.required("name")?.parse(str::parse)?,
        seed: table.required("seed")?.number(0..=u64::MAX)?,
    })
}

/// The text of the file.
impl fmt::Display for Config {
    fn fmt(&self, file: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(file, "version = {VERSION}")?;
        writeln!(file, "\n# Where this node accepts other validators.\nlisten = \"{}\"", self.listen)?;
        writeln!(file, "\n# Where it serves JSON-RPC.\nrpc = \"{}\"", self.rpc)?;
        let trusted = toml::Value::from(self.trusted_peers.clone());
        writeln!(
            file,
            "\n# Validators to believe about any slot that it missed.\ntrusted_peers = {trusted}"
        )?;
        if !self.addresses.is_empty() {
            writeln!(file, "\n# Validators that are not at their address in genesis.json.\n[addresses]")?;
        }
        for (name, address) in &self.addresses {
            writeln!(file, "{} = \"{address}\"", toml::Value::from(name.as_str()))?;
        }
        if let Some(AttackConfig { kind, seed }) = self.attack {
            writeln!(file, "\n# This node is malicious.\n[attack]\nname = \"{kind}\"\nseed = {seed}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_config_reads_back_from_what_it_writes() {
        let config = Config {
            listen: "[::1]:1".parse().unwrap(),
            rpc: "127.0.0.1:2".parse().unwrap(),
            addresses: [("Bank \"Zürich\"".into(), "127.0.0.3:3".parse().unwrap())].into(),
            trusted_peers: vec!["Bank \"Zürich\"".into(), "b".into()],
            attack: Some(AttackConfig { kind: "silent".parse().unwrap(), seed: 9 }),
        };
        let document = Document::from_toml("config.toml", &config.to_string()).unwrap();
        assert_eq!(Config::from_document(&document).unwrap(), config);
    }
}
