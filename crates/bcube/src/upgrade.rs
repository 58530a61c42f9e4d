//! `bcube upgrade`: approves changes of the chain's settings, and lists them.

use std::time::{Duration, SystemTime};

use alloy_primitives::B256;
use anyhow::Context;
use bcube_ledger::IGovernance::{self as abi, UpgradeScheduled};
use bcube_ledger::Setting;
use bcube_node::{Status, UpgradeReport};
use bcube_spec::input::{quoted, scalar};
use bcube_spec::settings;
use serde_json::{Map, Value, json};

use crate::output::plain;
use crate::system::{Contract, Flags, Owner, Report};

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube upgrade approve revision=2 --home alice                      each validator approves the same
  bcube upgrade approve round=1s slot_interval=2s --home alice       these count together
  bcube upgrade approve gas_limit=60000000 --epoch 900 --home alice
  bcube upgrade list";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    flags: Flags,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Approve a change, which is scheduled once more than `faulty` validators, or that share of the stake, have
    Approve {
        /// Named and spelt as in a genesis file. `list` shows them all
        #[arg(value_name = "KEY=VALUE", required = true, value_parser = parse_change)]
        changes: Vec<(Setting, u64)>,
        /// The epoch from which it counts [default: the first that is possible]
        #[arg(long, value_parser = scalar::number_in(1..=u64::MAX))]
        epoch: Option<u64>,
    },
    /// Show the settings in force, and the changes that are scheduled or wait for approvals
    List,
    /// Take back an approval of settings, or of an admin
    Withdraw {
        /// The proposal's id, as `list` shows it
        #[arg(value_parser = scalar::hash)]
        proposal: B256,
    },
}

pub(crate) fn run(Arguments { command, flags }: &Arguments) -> anyhow::Result<()> {
    flags.run(|| {
        Ok(match command {
            Command::Approve { changes, epoch } => approve(changes, *epoch, &flags.owner()?)?,
            Command::List => list(&flags.contract()?)?,
            &Command::Withdraw { proposal } => {
                let receipt = flags.owner()?.send(abi::withdrawMotionCall { motion: proposal })?;
                Report { json: receipt.to_json(false), text: "The approval is withdrawn.".into() }
            }
        })
    })
}

fn parse_change(text: &str) -> Result<(Setting, u64), String> {
    let (key, value) = text
        .split_once('=')
        .ok_or_else(|| format!("{} has no value; write it like round=1s", quoted(text)))?;
    let setting = settings::named(key)?;
    Ok((setting, settings::parse(setting, value)?))
}

fn approve(changes: &[(Setting, u64)], epoch: Option<u64>, owner: &Owner) -> anyhow::Result<Report> {
    let named =
        changes.iter().map(|&(setting, value)| abi::Setting { name: setting.name().into(), value }).collect();
    let receipt = owner.send(abi::approveSettingsCall { changes: named, epoch: epoch.unwrap_or(0) })?;
    let spelt = spell(&settings::to_json(changes.iter().copied()));
    if let Some(report) =
        receipt.if_waiting(&format!("{spelt} is scheduled{}", from_epoch(epoch, &owner.contract)?))
    {
        return Ok(report);
    }
    let UpgradeScheduled { epoch, .. } =
        receipt.event().context("the receipt says nothing of the approval")?;
    let scheduled = owner
        .contract
        .ask::<Vec<UpgradeReport>>("bcube_getUpgrades")?
        .into_iter()
        .find(|it| it.epoch == epoch);
    let mut json = receipt.to_json(true);
    (json["epoch"], json["start_time"]) = (epoch.into(), json!(scheduled.as_ref().map(|it| &it.start_time)));
    let outcome = scheduled.as_ref().map_or(format!("the change of epoch {epoch} is called off"), describe);
    Ok(Report {
        json,
        text: format!("Approved in block {}, and scheduled: {outcome}.", receipt.block_number),
    })
}

fn list(contract: &Contract) -> anyhow::Result<Report> {
    // In this order, a change that takes effect in between is not missed.
    let mut scheduled: Vec<UpgradeReport> = contract.ask("bcube_getUpgrades")?;
    let in_force: Map<String, Value> = contract.ask("bcube_getSettings")?;
    scheduled.retain(|upgrade| !upgrade.in_force);
    let mut lines = vec!["In force:".to_owned()];
    lines.extend(in_force.iter().map(|(key, value)| format!("  {key:<24}{}", unquoted(value))));
    lines.push(if scheduled.is_empty() { "No change is scheduled." } else { "Scheduled:" }.into());
    lines.extend(scheduled.iter().map(|upgrade| format!("  {}", describe(upgrade))));

    let mut waiting = Vec::new();
    for (motion, approvers) in
        contract.motions()?.into_iter().filter(|(motion, _)| !motion.changes.is_empty())
    {
        let changes = settings::to_json(
            motion.changes.iter().filter_map(|it| Some((Setting::named(&it.name)?, it.value))),
        );
        let epoch = Some(motion.epoch).filter(|epoch| *epoch > 0);
        lines.extend([
            format!("Waiting for approvals: {}", motion.id),
            format!("  {}{}", spell(&changes), from_epoch(epoch, contract)?),
            format!("  approved by {}", approvers.join(", ")),
        ]);
        waiting.push(json!({"id": motion.id, "changes": changes, "epoch": epoch, "approvers": approvers}));
    }
    let text = Vec::from_iter(lines.iter().map(|line| plain(line))).join("\n");
    Ok(Report { json: json!({"settings": in_force, "scheduled": scheduled, "waiting": waiting}), text })
}

/// What changes when, and who is not ready for it.
pub(crate) fn describe(upgrade: &UpgradeReport) -> String {
    let UpgradeReport { epoch, start_time, revision, .. } = upgrade;
    let unready = match upgrade.unready_peers.join(", ") {
        names if names.is_empty() => names,
        names => format!("; these have not shown a release that knows revision {revision}: {names}"),
    };
    plain(&format!("{} from epoch {epoch}, at {start_time}{unready}", spell(&upgrade.changes)))
}

/// For a proposal that names an epoch. Its time is by today's settings, to within an epoch.
fn from_epoch(epoch: Option<u64>, contract: &Contract) -> anyhow::Result<String> {
    let Some(epoch) = epoch else { return Ok(String::new()) };
    let today = settings::all_from_json(&contract.ask("bcube_getSettings")?).map_err(anyhow::Error::msg)?;
    let epochs = epoch.saturating_sub(contract.ask::<Status>("bcube_status")?.epoch);
    let ms = epochs.saturating_mul(today[Setting::EpochSlots]).saturating_mul(today[Setting::SlotInterval]);
    // The contract takes no epoch that is over ten years away.
    let time = SystemTime::now() + Duration::from_millis(ms.min(36_500 * 86_400_000));
    Ok(format!(" from epoch {epoch}, at about {}", humantime::format_rfc3339_seconds(time)))
}

/// As `approve` takes them.
fn spell(changes: &Map<String, Value>) -> String {
    Vec::from_iter(changes.iter().map(|(key, value)| format!("{key}={}", unquoted(value)))).join(" ")
}

fn unquoted(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}
