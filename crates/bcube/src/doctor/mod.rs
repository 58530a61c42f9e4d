//! `bcube doctor`: checks a home's settings and its links, whether or not its node runs.

mod finding;
mod follower;
mod links;
mod upgrades;

use std::net::TcpListener;
use std::path::PathBuf;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use alloy_primitives::B256;
use anyhow::{Context, ensure};
use bcube_consensus::Time;
use bcube_ledger::Ledger;
use bcube_node::{DataDirectory, NodeState, PeerReport, Settings, Status, UpgradeReport};
use bcube_spec::genesis::bandwidth::Upload;
use bcube_spec::genesis::{Genesis, Headcount};
use bcube_spec::input::scalar;
use bcube_spec::settings::all_from_json;
use serde::Deserialize;
use serde_json::json;
use tempfile::TempDir;

use self::finding::Finding;
use crate::client::{Client, Endpoint};
use crate::home::{Config, Home, KeyKind, PasswordFlag, Reloader, exposure};
use crate::output::{plain, print};
use crate::status::describe_state;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube doctor --home alice
  bcube doctor --home alice --hash 0x5c1e…    the genesis hash that the others have

With the node stopped, it connects under the node's network key for a few seconds.";

#[derive(clap::Args)]
pub(crate) struct Arguments {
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

/// The part of `bcube_getOverview` that is checked.
#[derive(Deserialize)]
struct Overview {
    genesis_hash: B256,
    status: Status,
    peers: Vec<PeerReport>,
    validators: u32,
    faulty: Option<u32>,
    #[serde(default)]
    is_validator: bool,
}

/// What the node reports, or its database and a trial of its links show.
struct Observed {
    peers: Vec<PeerReport>,
    /// Members and `faulty` may have changed since the genesis file. `None` if that is all there is to go by.
    headcount: Option<Headcount>,
    /// Past and scheduled.
    upgrades: Vec<UpgradeReport>,
    /// It runs, and signs as one.
    is_validator: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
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
    let (config, mut genesis) = (home.config()?, Genesis::read(&home.genesis_file())?);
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
    findings.extend(check_config(&config));
    let settings = if home.has_password() { home.settings()? } else { home.settings_without_keys()? };

    let is_running = home.is_running();
    let standby = home.keys().read_standby()?.filter(|_| config.signer.is_some());
    let own_id = standby.as_ref().unwrap_or(&settings.network_secret).peer_id();
    let Observed { mut peers, headcount, upgrades, is_validator } =
        if is_running { ask(home, hash, findings)? } else { probe(home, &config, settings, findings)? };
    findings.extend(upgrades::check(&upgrades));
    if let Some(in_force) = upgrades.iter().rfind(|upgrade| upgrade.in_force) {
        genesis.set_settings(&all_from_json(&in_force.settings).map_err(anyhow::Error::msg)?)?;
    }
    // Proposers make up for it, so it is no fault.
    findings.push(Finding::new("execution", Ok(crate::slowest_block::measure(&genesis)?)));
    if let Some(first) = genesis.first_headcount() {
        let headcount = headcount.unwrap_or(first);
        findings.extend(check_pinned(&config, &genesis, headcount));
        // A running node has an alarm for this.
        let warning = genesis.seat_warning(headcount).filter(|_| !is_running);
        findings.extend(warning.map(|warning| Finding::new("committee", Err(warning))));
        let has_key = home.keys().files().iter().any(|(kind, _)| *kind == KeyKind::Bls);
        if !has_key && (config.signer.is_none() || (standby.is_some() && !is_validator)) {
            findings.extend(follower::check(&mut peers, own_id, &config));
        }
    }
    findings.extend(links::check(&peers, genesis.schedule.round_ms(), genesis.open.is_some()));
    Ok(())
}

/// Whether a `fixed` chain has the bandwidth for this node's neighbours.
fn check_pinned(config: &Config, genesis: &Genesis, headcount: Headcount) -> Option<Finding> {
    let is_extra =
        |(peer, _): &&(_, _)| genesis.validators.iter().all(|validator| validator.peer_id != *peer);
    let extra = config.pinned.iter().filter(is_extra).count();
    let neighbours = headcount.members.saturating_sub(1) as usize + extra;
    let least = Upload::new(&genesis.params_for(headcount), &genesis.schedule, neighbours).least();
    (least > genesis.bandwidth).then(|| {
        let planned = genesis.bandwidth;
        let fault = format!(
            "{neighbours} neighbours need {least} under attack, and the chain plans {planned}; pin fewer"
        );
        Finding::new("pinned", Err(fault))
    })
}

fn check_config(config: &Config) -> Vec<Finding> {
    let faults = [
        (config.access.has_test_accounts && !config.rpc.ip().is_loopback()).then(|| {
            ("test_accounts", format!("anyone who reaches {} can spend from them; turn it off", config.rpc))
        }),
        config
            .attack
            .map(|attack| ("attack", format!("this node runs the attack {}; remove the table", attack.kind))),
    ];
    faults.into_iter().flatten().map(|(key, fault)| Finding::new(key, Err(fault))).collect()
}

fn ask(home: &Home, hash: B256, findings: &mut Vec<Finding>) -> anyhow::Result<Observed> {
    let client = Client::new(&Endpoint::of_home(home)?, Duration::from_secs(10));
    let Overview { genesis_hash, status, peers, validators, faulty, is_validator } = client
        .call("bcube_getOverview", json!([]))
        .context("the node runs, but can't be asked (check `rpc` and `rpc_methods` in config.toml)")?;
    ensure!(genesis_hash == hash, "the node at {} runs with the genesis hash {genesis_hash}", client.url());
    let state = describe_state(&status);
    let verdict = if status.state == NodeState::Live {
        Ok(format!("{state}, at block {}", status.block))
    } else {
        Err(state)
    };
    findings.push(Finding::new("node", verdict));
    findings.extend(status.alarms.into_iter().map(|alarm| Finding::new("alarm", Err(alarm))));
    // `rpc_methods` may list only what `doctor` needed in 0.1.0.
    let upgrades = client.ask("bcube_getUpgrades", json!([]))?.unwrap_or_default();
    Ok(Observed {
        peers,
        upgrades,
        is_validator,
        headcount: faulty.map(|faulty| Headcount { members: validators, faulty }),
    })
}

fn probe(
    home: &Home,
    config: &Config,
    mut settings: Settings,
    findings: &mut Vec<Finding>,
) -> anyhow::Result<Observed> {
    let address = settings.rpc_address;
    let verdict = TcpListener::bind(address).map_err(|error| format!("can't listen on {address}: {error}"));
    findings
        .push(Finding::new("rpc", verdict.map(|_| format!("the node is stopped, and {address} is free"))));
    let guard = Reloader::start(home.clone(), Default::default(), None).err();
    findings.extend(guard.map(|fault| Finding::new("rpc", Err(fault.to_string()))));
    // Under the validator's key, it would take the links of the node that signs.
    if let Some(standby) = home.keys().read_standby()?.filter(|_| config.signer.is_some()) {
        settings.network_secret = standby;
    }
    // A new home gets no database, which would tie it to this genesis file.
    let scratch = TempDir::new().context("cannot make a temporary directory")?;
    if !home.has_database() {
        settings.data_directory = scratch.path().into();
    }
    let (headcount, upgrades) =
        if home.has_database() { read_ledger(&settings)? } else { Default::default() };
    Ok(Observed { peers: bcube_node::probe_peers(&settings)?, headcount, upgrades, is_validator: false })
}

fn read_ledger(settings: &Settings) -> anyhow::Result<(Option<Headcount>, Vec<UpgradeReport>)> {
    let directory = DataDirectory::lock(&settings.data_directory)?;
    let ledger = Ledger::open(&directory.ledger(), settings.chain.clone())?;
    let set = ledger.snapshot()?.validators(ledger.next_slot())?.filter(|_| settings.open.is_none());
    let now = Time(SystemTime::now().duration_since(UNIX_EPOCH)?.as_millis().try_into()?);
    Ok((
        set.map(|set| Headcount { members: set.validators.len() as u32, faulty: set.faulty }),
        UpgradeReport::list(&ledger.upgrades(), &settings.spec().timeline_of(&ledger)?, now),
    ))
}
