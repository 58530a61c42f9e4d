//! Whether this release, and those of the peers, are ready for the changes that are scheduled.

use bcube_ledger::LATEST_REVISION;
use bcube_node::UpgradeReport;

use super::finding::Finding;
use crate::upgrade::describe;

pub(super) fn check(upgrades: &[UpgradeReport]) -> impl Iterator<Item = Finding> {
    upgrades.iter().filter(|upgrade| !upgrade.in_force).map(|upgrade| {
        let verdict = match describe(upgrade) {
            text if upgrade.revision > LATEST_REVISION => {
                Err(format!("{text}; this release does not know it"))
            }
            text if !upgrade.unready_peers.is_empty() => Err(text),
            text => Ok(text),
        };
        Finding::new("upgrade", verdict)
    })
}
