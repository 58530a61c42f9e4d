//! `bcube doctor`: checks a home's settings and its links, whether or not its node runs.

mod links;

use std::net::TcpListener;
use std::path::PathBuf;
use std::time::Duration;

use alloy_primitives::B256;
use anyhow::{Context, ensure};
use bcube_node::{DataDirectory, NodeError, NodeState, PeerReport, Settings, Status};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tempfile::TempDir;

use crate::client::Client;
use crate::genesis::Genesis;
use crate::genesis::bandwidth::Upload;
use crate::home::{Config, Home, PasswordFlag, exposure};
use crate::input::scalar;
use crate::output::{plain, print};
use crate::status::describe_state;

pub const EXAMPLES: &str = "\
Examples:
  bcube doctor --home alice
  bcube doctor --home alice --hash 0x5c1e…    the genesis hash that the others have

With the node stopped, it connects under the node's network key for a few seconds.";

#[derive(clap::Args)]
pub struct Arguments {
    /// The node's home
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
    /// The genesis hash that the home must have
    #[arg(long, value_parser = scalar::hash)]
    hash: Option<B256>,
    #[command(flatten)]
    password: PasswordFlag,
    /// Print the findings as one JSON value
    #[arg(long)]
    json: bool,
}

#[derive(Debug, Serialize)]
struct Finding {
    /// A setting, or a peer's name.
    subject: String,
    ok: bool,
    detail: String,
}

impl Finding {
    fn new(subject: &str, verdict: Result<String, String>) -> Self {
        Self { subject: subject.into(), ok: verdict.is_ok(), detail: verdict.unwrap_or_else(|fault| fault) }
    }
}

/// The part of `bcube_getOverview` that is checked.
#[derive(Deserialize)]
struct Running {
    genesis_hash: B256,
    status: Status,
    peers: Vec<PeerReport>,
}

pub fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let home = Home::existing(&arguments.home)?.with_password(arguments.password.read()?);
    let mut findings = Vec::new();
    if let Err(error) = examine(&home, arguments.hash, &mut findings) {
        findings.push(Finding::new("setup", Err(format!("{error:#}"))));
    }
    let faults: Vec<&str> = findings.iter().filter(|it| !it.ok).map(|it| &*it.subject).collect();
    let line = |it: &Finding| {
        plain(&format!("{:<6} {}: {}", if it.ok { "ok" } else { "FAULT" }, it.subject, it.detail))
    };
    print(match arguments.json {
        true => json!({"ok": faults.is_empty(), "findings": findings}).to_string(),
        false => findings.iter().map(line).collect::<Vec<_>>().join("\n"),
    })?;
    ensure!(faults.is_empty(), "at fault: {}", faults.join(", "));
    Ok(())
}

fn examine(home: &Home, expected: Option<B256>, findings: &mut Vec<Finding>) -> anyhow::Result<()> {
    let (config, genesis) = (Config::read(&home.config_file())?, Genesis::read(&home.genesis_file())?);
    let hash = genesis.hash();
    let verdict = match expected.filter(|expected| *expected != hash) {
        Some(expected) => {
            Err(format!("its hash is {hash}, not {expected}; get the file that the others have"))
        }
        None => Ok(format!("its hash is {hash}")),
    };
    findings.push(Finding::new("genesis.json", verdict));
    findings.extend(
        home.keys()
            .files()
            .iter()
            .filter_map(|(_, path)| exposure(path))
            .map(|it| Finding::new("keys", Err(it))),
    );
    findings.extend(check_config(&config, &genesis));
    let settings = if home.has_password() { home.settings()? } else { home.settings_without_keys()? };

    let is_running = home.has_database()
        && matches!(DataDirectory::lock(&home.data_directory()), Err(NodeError::HomeInUse { .. }));
    let peers = if is_running { ask(&config, hash, findings)? } else { try_out(home, settings, findings)? };
    findings.extend(links::judge(&peers, genesis.schedule.round_ms(), genesis.open.is_some()));
    Ok(())
}

fn check_config(config: &Config, genesis: &Genesis) -> Vec<Finding> {
    let is_extra =
        |(peer, _): &&(_, _)| genesis.validators.iter().all(|validator| validator.peer_id != *peer);
    let neighbours = genesis.validators.len() - 1 + config.pinned.iter().filter(is_extra).count();
    let least = Upload::new(&genesis.params, &genesis.schedule, neighbours).least();
    let faults = [
        (genesis.open.is_none() && least > genesis.bandwidth).then(|| {
            (
                "pinned",
                format!(
                    "{neighbours} neighbours need {least} under attack, and the chain plans {}; pin fewer",
                    genesis.bandwidth
                ),
            )
        }),
        (config.access.has_test_accounts && !config.rpc.ip().is_loopback()).then(|| {
            ("test_accounts", format!("anyone who reaches {} can spend from them; turn it off", config.rpc))
        }),
        config
            .attack
            .map(|attack| ("attack", format!("this node runs the attack {}; remove the table", attack.kind))),
    ];
    faults.into_iter().flatten().map(|(key, fault)| Finding::new(key, Err(fault))).collect()
}

fn ask(config: &Config, hash: B256, findings: &mut Vec<Finding>) -> anyhow::Result<Vec<PeerReport>> {
    let Running { genesis_hash, status, peers } = Client::new(&config.own_url(), Duration::from_secs(10))
        .call("bcube_getOverview", json!([]))
        .context("the node runs, but can't be asked (check `rpc` and `rpc_methods` in config.toml)")?;
    ensure!(
        genesis_hash == hash,
        "the node at {} runs with the genesis hash {genesis_hash}",
        config.own_url()
    );
    let state = describe_state(&status);
    let verdict = if status.state == NodeState::Live {
        Ok(format!("{state}, at block {}", status.block))
    } else {
        Err(state)
    };
    findings.push(Finding::new("node", verdict));
    findings.extend(status.alarms.into_iter().map(|alarm| Finding::new("alarm", Err(alarm))));
    Ok(peers)
}

fn try_out(
    home: &Home,
    mut settings: Settings,
    findings: &mut Vec<Finding>,
) -> anyhow::Result<Vec<PeerReport>> {
    let address = settings.rpc_address;
    let verdict = TcpListener::bind(address).map_err(|error| format!("can't listen on {address}: {error}"));
    findings
        .push(Finding::new("rpc", verdict.map(|_| format!("the node is stopped, and {address} is free"))));
    // A new home gets no database, which would tie it to this genesis file.
    let scratch = TempDir::new().context("cannot make a temporary directory")?;
    if !home.has_database() {
        settings.data_directory = scratch.path().into();
    }
    Ok(bcube_node::survey(&settings)?)
}
