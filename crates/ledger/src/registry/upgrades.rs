//! The list of upgrades in the contract's storage, and how an approved change joins it.

use alloy_rlp::{RlpDecodable, RlpEncodable};

use super::storage::{Host, Place, Stop};
use crate::settings::{Setting, Settings, Upgrade, Upgrades};

/// Each is checked again whenever the members or an earlier one change.
const MOST_WAITING: usize = 4;

#[derive(Clone, Copy, Default, RlpEncodable, RlpDecodable)]
struct Head {
    count: u32,
    edition: u64,
}

#[derive(RlpEncodable, RlpDecodable)]
struct Row {
    epoch: u64,
    first_slot: u64,
    values: Vec<u64>,
    named: u64,
}

#[derive(Clone, Copy, PartialEq)]
struct Entry {
    upgrade: Upgrade,
    /// A bit for each setting that was approved for this epoch. The others follow the upgrade before it.
    named: u64,
}

/// The upgrade in force in some slot, and all that follow it.
#[derive(Clone, PartialEq)]
pub(super) struct Tail {
    in_force: Upgrade,
    later: Vec<Entry>,
    /// The position of the first of `later`.
    start: u32,
}

pub(super) fn edition(host: &mut impl Host) -> Result<u64, Stop> {
    Ok(head(host)?.edition)
}

fn head(host: &mut impl Host) -> Result<Head, Stop> {
    Ok(host.get(Place::UpgradesHead)?.unwrap_or_default())
}

fn bit(setting: Setting) -> u64 {
    1 << setting as u32
}

impl Tail {
    /// `first` has the genesis file's settings.
    pub(super) fn read(host: &mut impl Host, first: Upgrade, slot: u64) -> Result<Tail, Stop> {
        let mut tail = Tail { in_force: first, later: Vec::new(), start: head(host)?.count };
        while let Some(position) = tail.start.checked_sub(1) {
            let Row { epoch, first_slot, values, named } = host.get_present(Place::Upgrade(position))?;
            let mut upgrade = Upgrade::new(epoch, first_slot, Settings::default());
            Setting::ALL.iter().zip(values).for_each(|(&setting, value)| upgrade.settings[setting] = value);
            if first_slot <= slot {
                tail.in_force = upgrade;
                break;
            }
            tail.later.push(Entry { upgrade, named });
            tail.start = position;
        }
        tail.later.reverse();
        Ok(tail)
    }

    pub(super) fn upgrades(&self) -> Upgrades {
        Upgrades::new(self.in_force, self.later.iter().map(|entry| entry.upgrade).collect())
    }

    /// The list with these changes from `epoch` on. They join any that are scheduled for that epoch, and a change
    /// back to the earlier value calls one off.
    pub(super) fn with(&self, epoch: u64, changes: &[(Setting, u64)]) -> Result<Tail, Stop> {
        let mut tail = self.clone();
        let place = tail.later.partition_point(|entry| entry.upgrade.epoch < epoch);
        let mut previous = *self.upgrades().at_epoch(epoch.saturating_sub(1));
        if tail.later.get(place).is_none_or(|entry| entry.upgrade.epoch != epoch) {
            tail.later.insert(place, Entry { upgrade: Upgrade { epoch, ..previous }, named: 0 });
        }
        let entry = &mut tail.later[place];
        for &(setting, value) in changes {
            entry.upgrade.settings[setting] = value;
            entry.named &= !bit(setting);
            entry.named |= if value == previous.settings[setting] { 0 } else { bit(setting) };
        }
        tail.later.retain(|entry| entry.named != 0);
        for Entry { upgrade, named } in tail.later.iter_mut().skip(place) {
            let inherited = Setting::ALL.iter().filter(|&&setting| *named & bit(setting) == 0);
            inherited.for_each(|&setting| upgrade.settings[setting] = previous.settings[setting]);
            upgrade.first_slot = previous.first_slot_of(upgrade.epoch);
            previous = *upgrade;
        }
        if tail == *self {
            return Err(Stop::refused(format!("epoch {epoch} has these values already")));
        }
        if tail.later.len() > MOST_WAITING {
            return Err(Stop::refused(format!(
                "{MOST_WAITING} upgrades are scheduled already; name the epoch of one of them, or wait for the first"
            )));
        }
        Ok(tail)
    }

    pub(super) fn write(&self, host: &mut impl Host) -> Result<(), Stop> {
        for (position, &Entry { upgrade, named }) in (self.start..).zip(&self.later) {
            let values = Setting::ALL.iter().map(|&setting| upgrade.settings[setting]).collect();
            let row = Row { epoch: upgrade.epoch, first_slot: upgrade.first_slot, values, named };
            host.set(Place::Upgrade(position), &row)?;
        }
        let head = Head { count: self.start + self.later.len() as u32, edition: edition(host)? + 1 };
        host.set(Place::UpgradesHead, &head)
    }
}
