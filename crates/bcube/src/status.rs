//! `bcube status`

use std::time::Duration;

use anyhow::Context;
use bcube_ledger::Ledger;
use bcube_node::{DataDirectory, NodeState, Status, UpgradeReport};
use bcube_spec::genesis::Genesis;
use bcube_spec::input::quantity::Millis;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::client::{Client, NodeFlags};
use crate::home::Home;
use crate::output::{plain, print};
use crate::upgrade;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube status
  bcube status --home alice    also while its node is stopped
  bcube status --rpc http://127.0.0.1:8546 --json";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    node: NodeFlags,
    /// Print the node's answer to bcube_status as one JSON value
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    if let Some(home) = arguments.node.home()?.filter(Home::is_stopped) {
        return show_stopped(&home, arguments.json);
    }
    let url = arguments.node.endpoint()?;
    let answer: Value = Client::new(&url, Duration::from_secs(10))
        .call("bcube_status", json!([]))
        .context("cannot get the status (check that the node runs, and that --rpc or --home names it)")?;
    let status = Status::deserialize(&answer).with_context(|| format!("{url} is not a BCube node"))?;
    // A node of 0.1.0 reports none.
    let upgrades = Vec::deserialize(&answer["upgrades"]).unwrap_or_default();
    print(if arguments.json { answer.to_string() } else { describe(&status, &upgrades) })?;
    Ok(())
}

fn show_stopped(home: &Home, as_json: bool) -> anyhow::Result<()> {
    let genesis = Genesis::read(&home.genesis_file())?;
    let hash = genesis.hash();
    // A new home gets no database, which would tie it to this genesis file.
    let (block, head, next_slot) = if home.has_database() {
        let directory = DataDirectory::lock(&home.data_directory())?;
        let ledger = Ledger::open(&directory.ledger(), genesis.into_parts().1)?;
        let head = ledger.snapshot()?.head()?;
        (head.number, Some(head.hash()), ledger.next_slot())
    } else {
        (0, None, 0)
    };
    let text =
        head.map_or("none: the node has never run".into(), |head| format!("{block}, with hash {head}"));
    print(match as_json {
        true => json!({"state": "stopped", "block": block, "hash": head, "next_slot": next_slot, "genesis_hash": hash})
            .to_string(),
        false => format!("state       stopped\nblock       {text}\nnext slot   {next_slot}\ngenesis     {hash}"),
    })
    .map(drop)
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
