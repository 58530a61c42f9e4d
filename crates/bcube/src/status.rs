//! `bcube status`

use std::time::Duration;

use anyhow::Context;
use bcube_node::{NodeState, Status, UpgradeReport};
use bcube_spec::input::quantity::Millis;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::client::{Client, DEFAULT_URL, parse_url};
use crate::output::{plain, print};
use crate::upgrade;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube status
  bcube status --rpc http://127.0.0.1:8546 --json";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The node's JSON-RPC address
    #[arg(long, value_name = "URL", default_value = DEFAULT_URL, value_parser = parse_url)]
    rpc: String,
    /// Print the node's answer to bcube_status as one JSON value
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let url = &arguments.rpc;
    let answer: Value = Client::new(url, Duration::from_secs(10))
        .call("bcube_status", json!([]))
        .context("cannot get the status (check that the node runs, and that --rpc names it)")?;
    let status = Status::deserialize(&answer).with_context(|| format!("{url} is not a BCube node"))?;
    // A node of 0.1.0 reports none.
    let upgrades = Vec::deserialize(&answer["upgrades"]).unwrap_or_default();
    print(if arguments.json { answer.to_string() } else { describe(&status, &upgrades) })?;
    Ok(())
}

fn describe(status: &Status, upgrades: &[UpgradeReport]) -> String {
    let worst_case = Millis(status.round_ms.saturating_mul(status.worst_case_rounds));
    let rows = [
        ("node", Some(status.name.clone())),
        ("state", Some(describe_state(status))),
        ("attack", status.attack.clone()),
        ("slot", Some(status.slot.to_string())),
        ("block", Some(status.block.to_string())),
        ("epoch", Some(status.epoch.to_string())),
        ("peers", Some(status.peers.to_string())),
        ("round", Some(Millis(status.round_ms).to_string())),
        ("worst case", Some(format!("{} rounds ({worst_case}) to confirm", status.worst_case_rounds))),
        ("sent", Some(format!("{} bytes", status.bytes_sent))),
    ];
    let alarms = status.alarms.iter().map(|alarm| ("alarm", Some(alarm.clone())));
    let lines = rows
        .into_iter()
        .chain(upgrades.iter().map(|it| ("scheduled", Some(upgrade::describe(it)))))
        .chain(alarms)
        .filter_map(|(name, value)| Some(format!("{name:<11} {}", plain(&value?))));
    lines.collect::<Vec<_>>().join("\n")
}

/// `live`, or `frozen: why`.
pub(crate) fn describe_state(status: &Status) -> String {
    let state = match status.state {
        NodeState::Live => "live",
        NodeState::Syncing => "syncing",
        NodeState::Frozen => "frozen",
    };
    status.reason.as_ref().map_or(state.into(), |reason| format!("{state}: {reason}"))
}
