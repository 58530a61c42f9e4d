//! When slots start, by the upgrades that the node of a home has executed.

use bcube_consensus::Time;
use bcube_consensus::chain::Timeline;
use bcube_ledger::{Upgrade, Upgrades};
use bcube_node::UpgradeReport;
use bcube_spec::genesis::Genesis;
use bcube_spec::settings::all_from_json;
use serde_json::json;

use super::headers;
use super::local_chain::Stopped;
use crate::client::Endpoint;
use crate::home::Home;
use crate::output::note;

pub(super) fn read(home: &Home, genesis: &Genesis) -> anyhow::Result<Timeline> {
    let (spec, _) = genesis.clone().into_spec();
    if !home.has_database() {
        return Ok(Timeline::new(*spec.first_era()));
    }
    if let Some(stopped) = Stopped::open(home, genesis)? {
        return Ok(spec.timeline_of(&stopped.ledger)?);
    }
    let client = headers::client(&Endpoint::of_home(home)?);
    let reports: Vec<UpgradeReport> = client.call("bcube_getUpgrades", json!([])).unwrap_or_else(|error| {
        note(format!("warning: {error:#}; slots are counted by the timing of the genesis file"));
        Vec::new()
    });
    let read = |report: &UpgradeReport| {
        Ok(Upgrade::new(report.epoch, report.first_slot, all_from_json(&report.settings)?))
    };
    let later = reports.iter().map(read).collect::<Result<_, String>>().map_err(anyhow::Error::msg)?;
    let start_of = |_: &Timeline, upgrade: &Upgrade| {
        Ok(reports
            .iter()
            .find(|report| report.epoch == upgrade.epoch)
            .map_or(Time::NEVER, |report| Time(report.start_ms)))
    };
    Ok(spec.timeline(&Upgrades::new(Upgrade::new(0, 0, genesis.settings()), later), start_of)?)
}
