//! The keys of `config.toml`, and the flags and `BCUBE_*` variables that take their place.

use std::env;
use std::net::SocketAddr;
use std::path::Path;

use bcube_spec::input::{BadInput, Document, Override, quoted};
use clap::{Arg, ArgAction, ArgMatches, Command};
use serde_json::{Map, Value};

use super::write::{FOR_ALL, write_atomically};

/// Of the file in which a node publishes them.
const VERSION: u32 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    Single,
    /// In the file it is relative to the home, and elsewhere to the working directory.
    File,
    List,
    Table,
}

/// Each with its flag's value and help.
const KEYS: [(&str, Shape, &str, &str); 23] = [
    ("listen", Shape::Single, "IP:PORT", "Where it accepts other nodes"),
    ("rpc", Shape::Single, "IP:PORT", "Where it serves JSON-RPC"),
    ("rpc_hosts", Shape::List, "NAME,…", "DNS names that clients may use for it"),
    ("rpc_origins", Shape::List, "ORIGIN,…", "Web pages from elsewhere that may call it"),
    ("rpc_methods", Shape::List, "METHOD,…", "The only methods that it serves, such as eth_*"),
    ("rpc_fee_cap", Shape::Single, "AMOUNT", "The most that a client's transaction may offer for its gas"),
    (
        "rpc_certificate",
        Shape::File,
        "FILE",
        "Serve https:// and wss:// with this chain of certificates, in PEM",
    ),
    ("rpc_private_key", Shape::File, "FILE", "The certificate's key, in PEM"),
    ("rpc_token_file", Shape::File, "FILE", "Serve only clients with one of the tokens in this file"),
    ("monitoring", Shape::Single, "IP:PORT", "A port for /health and /metrics alone, with no TLS or token"),
    ("signer", Shape::Single, "HOST:PORT", "The `bcube signer` that has its consensus key"),
    ("test_accounts", Shape::Single, "BOOL", "Sign for the accounts of the test mnemonic"),
    ("finalized", Shape::Single, "executed|proof", "What the tag `finalized` means"),
    ("public_address", Shape::Single, "IP:PORT", "Where the others dial it (open membership)"),
    ("bootstrap", Shape::List, "HOST:PORT,…", "Where it asks for other nodes (open membership)"),
    ("dial_by_dht", Shape::Single, "BOOL", "If false, it dials only pinned peers (open membership)"),
    (
        "neighbours",
        Shape::Single,
        "COUNT",
        "Room for more neighbours than the chain's degree (open membership)",
    ),
    ("beacon_cores", Shape::Single, "COUNT", "The most threads that search for a beacon (open membership)"),
    ("pinned", Shape::List, "PEER_ID@HOST:PORT,…", "Peers that it always dials and admits"),
    ("trusted_peers", Shape::List, "NAME,…", "Validators to believe about any slot that it missed"),
    ("history", Shape::Single, "DURATION", "Older blocks and states are dropped"),
    (
        "addresses",
        Shape::Table,
        "NAME=HOST:PORT,…",
        "Validators that are not at the address that the chain lists",
    ),
    ("attack", Shape::Table, "name=NAME,seed=N", "Makes it malicious, for a devnet"),
];

pub(super) fn key_names() -> [&'static str; KEYS.len()] {
    KEYS.map(|(key, ..)| key)
}

/// The environment variable of each key.
pub(crate) fn variable_names() -> impl Iterator<Item = String> {
    key_names().into_iter().map(variable_of)
}

fn variable_of(key: &str) -> String {
    format!("BCUBE_{}", key.to_uppercase())
}

fn flag_of(key: &str) -> String {
    key.replace('_', "-")
}

/// The flags that were given, each with its key.
#[derive(Clone, Default)]
pub(crate) struct ConfigFlags(Vec<(&'static str, Vec<String>)>);

/// Each key that is set outside the file, with the name of what sets it, and its text.
#[derive(Clone)]
pub(crate) struct Overrides(Vec<(&'static str, String, String)>);

impl ConfigFlags {
    /// These, and the variables of the other keys.
    pub(crate) fn with_variables(&self) -> Result<Overrides, BadInput> {
        let mut overrides = Vec::new();
        for (key, shape, ..) in KEYS {
            let (source, text) =
                match (self.0.iter().find(|(flag, _)| *flag == key), env::var(variable_of(key))) {
                    (Some((_, values)), _) => (format!("--{}", flag_of(key)), values.join(",")),
                    (None, Ok(text)) if !text.trim().is_empty() => (variable_of(key), text),
                    (None, Ok(_) | Err(env::VarError::NotPresent)) => continue,
                    (None, Err(_)) => return Err(BadInput::new(variable_of(key), "it is not UTF-8")),
                };
            let text = match (text.trim(), shape) {
                // A script whose variable is unset must not open a port that the file guards.
                ("", _) => {
                    return Err(BadInput::new(source, "it is empty; give a value, or leave the flag out"));
                }
                (path, Shape::File) => std::path::absolute(path)
                    .map_err(|error| BadInput::new(&source, error))?
                    .display()
                    .to_string(),
                (text, _) => text.into(),
            };
            overrides.push((key, source, text));
        }
        Ok(Overrides(overrides))
    }
}

impl Overrides {
    pub(super) fn has(&self, key: &str) -> bool {
        self.0.iter().any(|(set, ..)| *set == key)
    }

    pub(super) fn apply_to(&self, document: &mut Document) -> Result<(), BadInput> {
        for (key, source, text) in &self.0 {
            let shape =
                KEYS.iter().find(|(known, ..)| known == key).map_or(Shape::Single, |(_, shape, ..)| *shape);
            document.set(key, source, parse(text, shape).map_err(|problem| BadInput::new(source, problem))?);
        }
        Ok(())
    }

    /// So that other commands see the config as the node does. No key's value is a secret. The file's `rpc` may be
    /// edited before a restart, so the one in use is always there.
    pub(super) fn publish(&self, rpc: SocketAddr, file: &Path) -> anyhow::Result<()> {
        let fields = self.0.iter().map(|(key, _, text)| (key.to_string(), text.as_str().into()));
        let fields = Map::from_iter(
            [("version".into(), VERSION.into()), ("rpc".into(), rpc.to_string().into())]
                .into_iter()
                .chain(fields),
        );
        write_atomically(file, &format!("{:#}\n", Value::from(fields)), FOR_ALL)
    }

    pub(super) fn read_published(file: &Path) -> Result<Self, BadInput> {
        let document = Document::read_json(file)?;
        let (table, mut overrides) = (document.root().versioned_table(VERSION, &key_names())?, Vec::new());
        for key in key_names() {
            let text = table.read_optional(key, |field| field.parse(str::parse))?;
            overrides.extend(text.map(|text| (key, format!("{}: {key}", file.display()), text)));
        }
        Ok(Self(overrides))
    }
}

fn parse(text: &str, shape: Shape) -> Result<Override, String> {
    let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
    let pair = |item: &str| {
        let (key, value) =
            item.rsplit_once('=').ok_or_else(|| format!("{} is no KEY=VALUE", quoted(item)))?;
        Ok((key.into(), value.into()))
    };
    Ok(match shape {
        Shape::Single | Shape::File => Override::Text(text.into()),
        Shape::List => Override::List(items.map(String::from).collect()),
        Shape::Table => Override::Table(items.map(pair).collect::<Result<_, String>>()?),
    })
}

impl clap::Args for ConfigFlags {
    fn augment_args(command: Command) -> Command {
        command.args(KEYS.map(|(key, shape, value, help)| {
            let action =
                if matches!(shape, Shape::List | Shape::Table) { ArgAction::Append } else { ArgAction::Set };
            let flag = Arg::new(key).long(flag_of(key)).value_name(value).help(help).action(action);
            flag.help_heading("In place of a key of config.toml (or set BCUBE_ and the key in capitals)")
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for ConfigFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |key| Some((key, matches.get_many::<String>(key)?.cloned().collect()));
        Ok(Self(key_names().into_iter().filter_map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}
