//! `config.toml`: the choices that each operator makes alone.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;

use bcube_attacks::AttackKind;
use bcube_consensus::overlay::MOST_PLACES;
use bcube_ledger::HostPort;
use bcube_node::PeerId;
use bcube_spec::input::quantity::Millis;
use bcube_spec::input::{BadInput, Document, Field, quoted, read_text, scalar};

use super::access::AccessConfig;
use super::guard::GuardConfig;
use super::overrides::{Overrides, key_names};

const VERSION: u32 = 1;
const MOST_BEACON_CORES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Config {
    /// Where other validators are accepted.
    pub listen: SocketAddr,
    pub rpc: SocketAddr,
    pub access: AccessConfig,
    pub guard: GuardConfig,
    /// A port for `/health` and `/metrics` alone.
    pub monitoring: Option<SocketAddr>,
    /// Has the consensus key, which is then not in `keys/`.
    pub signer: Option<HostPort>,
    /// What an open validator publishes, where that is not `listen`.
    pub public_address: Option<SocketAddr>,
    /// Where a node of an open network asks first.
    pub bootstrap: Vec<HostPort>,
    pub dial_by_dht: bool,
    /// Room for more than the chain's degree, for a validator with much stake and as much more bandwidth.
    pub neighbours: Option<u16>,
    /// The most threads that search for a beacon.
    pub beacon_cores: Option<usize>,
    /// Always dialled and admitted.
    pub pinned: Vec<(PeerId, HostPort)>,
    /// By name, the fixed validators that are not at the address that the chain lists.
    pub addresses: BTreeMap<String, HostPort>,
    /// By name, the validators whose final results this node takes for any slot that it missed.
    pub trusted_peers: Vec<String>,
    /// How far back blocks and states are kept, if not for ever.
    pub history: Option<Millis>,
    pub attack: Option<AttackConfig>,
}

/// The same on every node of a coalition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct AttackConfig {
    pub kind: AttackKind,
    pub seed: u64,
}

impl Config {
    pub(crate) fn new(listen: SocketAddr, rpc: SocketAddr) -> Self {
        Self {
            listen,
            rpc,
            access: AccessConfig::default(),
            guard: GuardConfig::default(),
            monitoring: None,
            signer: None,
            public_address: None,
            bootstrap: Vec::new(),
            dial_by_dht: true,
            neighbours: None,
            beacon_cores: None,
            pinned: Vec::new(),
            addresses: BTreeMap::new(),
            trusted_peers: Vec::new(),
            history: None,
            attack: None,
        }
    }

    /// Where this machine reaches the node's JSON-RPC. One that serves on every address is asked on loopback.
    pub(crate) fn own_url(&self) -> String {
        let mut address = self.rpc;
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        format!("{}://{address}", if self.guard.tls.is_some() { "https" } else { "http" })
    }

    /// A key that is set, but would have no effect with this kind of validators.
    pub(crate) fn idle_key(&self, is_open: bool) -> Option<&'static str> {
        let keys = [
            ("addresses", is_open && !self.addresses.is_empty()),
            ("public_address", !is_open && self.public_address.is_some()),
            ("bootstrap", !is_open && !self.bootstrap.is_empty()),
            ("dial_by_dht", !is_open && !self.dial_by_dht),
            ("neighbours", !is_open && self.neighbours.is_some()),
            ("beacon_cores", !is_open && self.beacon_cores.is_some()),
        ];
        keys.into_iter().find_map(|(key, is_idle)| is_idle.then_some(key))
    }

    /// The file alone.
    pub(crate) fn read(path: &Path) -> Result<Self, BadInput> {
        Self::from_document(&Document::from_toml(path.display(), &read_text(path)?)?)
    }

    /// `overrides` may stand in for the whole file.
    pub(super) fn read_with(path: &Path, overrides: &Overrides) -> Result<Self, BadInput> {
        let is_enough = overrides.has("listen") && overrides.has("rpc");
        let text =
            if is_enough && !path.exists() { format!("version = {VERSION}") } else { read_text(path)? };
        let mut document = Document::from_toml(path.display(), &text)?;
        overrides.apply_to(&mut document)?;
        Self::from_document(&document)
    }

    fn from_document(document: &Document) -> Result<Self, BadInput> {
        let table = document.root().versioned_table(VERSION, &key_names())?;
        let listen = table.required("listen")?.parse(scalar::socket_address)?;
        let rpc_field = table.required("rpc")?;
        let rpc = rpc_field.parse(scalar::socket_address)?;
        if rpc == listen {
            return Err(rpc_field.refuse(format!("`listen` has {rpc} already; give it another port")));
        }
        Ok(Self {
            listen,
            rpc,
            access: AccessConfig::read(&table)?,
            guard: GuardConfig::read(&table)?,
            monitoring: table.read_optional("monitoring", |field| {
                match field.parse(scalar::socket_address)? {
                    taken if [listen, rpc].contains(&taken) => {
                        Err(field
                            .refuse(format!("`listen` or `rpc` has {taken} already; give it another port")))
                    }
                    address => Ok(address),
                }
            })?,
            signer: table.read_optional("signer", |field| field.parse(scalar::host_port))?,
            public_address: table.read_optional("public_address", |field| field.parse(parse_dialable))?,
            bootstrap: table
                .read_optional("bootstrap", |list| list.list(|item| item.parse(scalar::host_port)))?
                .unwrap_or_default(),
            dial_by_dht: table
                .read_optional("dial_by_dht", |field| field.parse(scalar::boolean))?
                .unwrap_or(true),
            neighbours: table.read_optional("neighbours", |field| field.number(2..=MOST_PLACES))?,
            beacon_cores: table.read_optional("beacon_cores", |field| field.number(1..=MOST_BEACON_CORES))?,
            pinned: table
                .read_optional("pinned", |list| list.list(|item| item.parse(parse_pinned)))?
                .unwrap_or_default(),
            addresses: table.read_optional("addresses", read_addresses)?.unwrap_or_default(),
            trusted_peers: table.read_optional("trusted_peers", read_names)?.unwrap_or_default(),
            history: table.read_optional("history", |field| field.parse(str::parse))?,
            attack: table.read_optional("attack", read_attack)?,
        })
    }
}

fn parse_dialable(text: &str) -> Result<SocketAddr, String> {
    match scalar::socket_address(text)? {
        address if address.ip().is_unspecified() => {
            Err(format!("nobody can dial {address}; give the IP address at which the node is reached"))
        }
        address => Ok(address),
    }
}

fn parse_pinned(text: &str) -> Result<(PeerId, HostPort), String> {
    let (peer_id, address) = text
        .split_once('@')
        .ok_or_else(|| format!("{} will not do; write it like 12D3KooW…@127.0.0.1:30303", quoted(text)))?;
    Ok((peer_id.parse::<PeerId>().map_err(|error| error.to_string())?, scalar::host_port(address)?))
}

fn read_addresses(field: &Field<'_>) -> Result<BTreeMap<String, HostPort>, BadInput> {
    field.entries()?.map(|(name, address)| Ok((name.into(), address.parse(scalar::host_port)?))).collect()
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
        write!(file, "{}{}", self.access, self.guard)?;
        if let Some(address) = self.monitoring {
            writeln!(file, "\n# A port for /health and /metrics alone.\nmonitoring = \"{address}\"")?;
        }
        if let Some(address) = &self.signer {
            writeln!(file, "\n# The `bcube signer` that has its consensus key.\nsigner = \"{address}\"")?;
        }
        if let Some(address) = self.public_address {
            writeln!(file, "\n# Where the others dial it.\npublic_address = \"{address}\"")?;
        }
        if !self.bootstrap.is_empty() {
            let list: Vec<_> = self.bootstrap.iter().map(HostPort::to_string).collect();
            writeln!(file, "\n# Where it asks for other nodes.\nbootstrap = {}", toml::Value::from(list))?;
        }
        if !self.dial_by_dht {
            writeln!(file, "\n# It dials only pinned peers.\ndial_by_dht = false")?;
        }
        if let Some(neighbours) = self.neighbours {
            writeln!(file, "\n# Its upload grows in proportion.\nneighbours = {neighbours}")?;
        }
        if let Some(cores) = self.beacon_cores {
            writeln!(file, "\n# The most threads that search for a beacon.\nbeacon_cores = {cores}")?;
        }
        if !self.pinned.is_empty() {
            let list: Vec<_> = self.pinned.iter().map(|(id, address)| format!("{id}@{address}")).collect();
            writeln!(file, "\n# Always dialled and admitted.\npinned = {}", toml::Value::from(list))?;
        }
        if let Some(history) = self.history {
            writeln!(file, "\n# Older blocks and states are dropped.\nhistory = \"{history}\"")?;
        }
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
            access: AccessConfig {
                hosts: vec!["node.example".into()],
                origins: vec!["https://app.example:8443".into()],
                methods: Some(vec!["eth_*".into(), "net_version".into()]),
                has_test_accounts: true,
                finalizes_by_proof: true,
                fee_cap: Some("1.5 gwei".parse().unwrap()),
            },
            guard: GuardConfig {
                tls: Some(["a \"b\".pem".into(), "/c.pem".into()]),
                token_file: Some("tokens".into()),
            },
            monitoring: Some("127.0.0.1:7".parse().unwrap()),
            signer: Some("vault.example:8".parse().unwrap()),
            public_address: Some("127.0.0.4:4".parse().unwrap()),
            bootstrap: vec!["seed.example:5".parse().unwrap()],
            dial_by_dht: false,
            neighbours: Some(300),
            beacon_cores: Some(4),
            pinned: vec![(
                bcube_node::NetworkSecret::from_bytes([1; 32]).peer_id(),
                "[::1]:6".parse().unwrap(),
            )],
            addresses: [("Bank \"Zürich\"".into(), "127.0.0.3:3".parse().unwrap())].into(),
            trusted_peers: vec!["Bank \"Zürich\"".into(), "b".into()],
            history: Some("30d".parse().unwrap()),
            attack: Some(AttackConfig { kind: "silent".parse().unwrap(), seed: 9 }),
        };
        let document = Document::from_toml("config.toml", &config.to_string()).unwrap();
        assert_eq!(Config::from_document(&document).unwrap(), config);
    }
}
