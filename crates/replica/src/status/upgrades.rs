//! The settings in force, and the changes that are scheduled.

use std::time::{Duration, UNIX_EPOCH};

use bcube_consensus::chain::{CommitteeProvider, Timeline};
use bcube_consensus::{Slot, Time};
use bcube_ledger::{LATEST_REVISION, Setting, Settings, Upgrade, Upgrades};
use bcube_spec::settings;

use crate::handle::Handle;
use crate::link_budget::LinkBudget;
use crate::report::UpgradeReport;

impl Handle {
    /// The settings of an epoch, or of the slot that has last started. Those of a later one are as scheduled so far.
    pub fn settings(&self, epoch: Option<u64>) -> Settings {
        let upgrades = self.ledger().upgrades();
        epoch
            .map_or_else(
                || upgrades.at_slot(self.current_slot(self.host.now()).0),
                |epoch| upgrades.at_epoch(epoch),
            )
            .settings
    }

    /// Every change since genesis, the oldest first. It leaves `unready_peers` empty, which only its host knows.
    pub fn upgrades(&self) -> Vec<UpgradeReport> {
        // A client may have the receipt of an approval a moment before the executor publishes its timeline.
        let timeline = self.spec().timeline_of(self.ledger()).unwrap_or_else(|_| self.timeline());
        UpgradeReport::list(&self.ledger().upgrades(), &timeline, self.host.now())
    }

    pub(super) fn describe_unknown_revision(&self) -> Option<String> {
        self.ledger().upgrades().first_unknown()?;
        let UpgradeReport { revision, epoch, start_time, .. } =
            self.upgrades().into_iter().find(|upgrade| upgrade.revision > LATEST_REVISION)?;
        Some(format!(
            "the validators have approved revision {revision}, and this release knows only {LATEST_REVISION}. The node \
             stops before epoch {epoch}, at {start_time}; install a newer release by then"
        ))
    }

    pub(crate) fn link_budget(&self, now: Time) -> LinkBudget {
        let (timeline, upgrades) = (self.timeline(), self.ledger().upgrades());
        // An era's bandwidth is needed from its takeover on.
        let slot = self.current_slot(now).max(timeline.era_at(now).schedule().slots().start);
        let [first, current] = [0, slot.0].map(|slot| upgrades.at_slot(slot).settings[Setting::Bandwidth]);
        let may_be_outdated = self.committees().electorate(slot).is_none();
        LinkBudget {
            bandwidth: (current != first).then_some(current),
            may_be_outdated,
            ..LinkBudget::new(&timeline, now)
        }
    }
}

impl UpgradeReport {
    /// One for each change, with no `unready_peers`. `timeline` is the one that they make.
    pub fn list(upgrades: &Upgrades, timeline: &Timeline, now: Time) -> Vec<UpgradeReport> {
        // No slot starts under an unknown revision, so its time is told by the last slot that does.
        let last = Slot(timeline.last().schedule().slots().end.0.saturating_sub(1));
        let report = |(old, upgrade): (&Settings, &Upgrade)| {
            let (first, new) = (Slot(upgrade.first_slot), &upgrade.settings);
            let beyond_ms =
                first.0.saturating_sub(last.0).saturating_mul(timeline.last().schedule().slot_ms());
            let start = match timeline.era_of(first).schedule() {
                schedule if schedule.slots().start == first => schedule.genesis(),
                _ => timeline.start(first.min(last)).plus_ms(beyond_ms),
            };
            UpgradeReport {
                epoch: upgrade.epoch,
                first_slot: first.0,
                start_ms: start.0,
                start_time: time_of_day(start),
                // Staggering may put the slot a moment after `start`, and the settings change with the slot.
                in_force: first <= last && timeline.start(first) <= now,
                revision: new[Setting::Revision],
                changes: settings::to_json(old.differences(new).map(|setting| (setting, new[setting]))),
                settings: settings::all_to_json(new),
                unready_peers: Vec::new(),
            }
        };
        upgrades.changes().map(report).collect()
    }
}

/// Empty for a time past the year 9999.
fn time_of_day(time: Time) -> String {
    let mut text = String::new();
    let time = humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_millis(time.0));
    std::fmt::write(&mut text, format_args!("{time}")).map_or(String::new(), |()| text)
}

#[cfg(test)]
mod tests {
    use bcube_consensus::chain::epochs::{EpochConfig, Membership};
    use bcube_consensus::chain::{Era, Schedule};
    use bcube_consensus::{Hash, Params, Protocol};

    use super::*;

    #[test]
    fn a_new_timing_is_in_force_from_the_moment_that_its_first_slot_starts() {
        let era = |schedule| {
            let params = Params::new(Protocol::Express, 1, 4, 5, 100).unwrap();
            let (genesis_hash, membership) = (Hash::default(), Membership::Fixed);
            Era::new(EpochConfig { genesis_hash, params, schedule, epoch_slots: 21, membership }, 1, 4)
        };
        let (old, first) = (era(Schedule::new(Time(0), 500, 1000).unwrap()), Slot(63));
        let new = Schedule::new(old.start_of_next(first, 4, 600), 600, 1200).unwrap().counting_from(first, 3);
        let timeline = Timeline::new(old).then(era(new));
        let upgrade = |epoch| Upgrade::new(epoch, 21 * epoch, Settings::default());
        let upgrades = Upgrades::new(upgrade(0), vec![upgrade(3)]);

        let start = timeline.start(first);
        assert!(start > new.genesis(), "the slot is staggered");
        let in_force = |now| UpgradeReport::list(&upgrades, &timeline, now)[0].in_force;
        assert_eq!([start.minus_ms(1), start].map(in_force), [false, true]);
    }
}
