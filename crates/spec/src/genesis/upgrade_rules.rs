//! The checks of a genesis file, for settings that change. Blocks depend on the answers and on their texts, so they
//! use integers only.

use alloy_primitives::{Address, B256, U256};
use bcube_consensus::Params;
use bcube_consensus::Time;
use bcube_consensus::chain::epochs::{Progress, least_epoch_slots};
use bcube_consensus::plan::{MAX_SLOTS_IN_FLIGHT, round_up};
use bcube_ledger::{Setting, Settings, UpgradeRules, Upgrades};
use bcube_proof::{Bls, Equivocation};

use super::bandwidth::Upload;
use super::open::{NO_EJECTION, NO_FREE_GAS, Open};
use super::{bonds, ranges};
use crate::chain_spec::{params_with, schedule_with};
use crate::input::quantity::{Bandwidth, Millis};
use crate::settings::{self, begins_era};

/// In the record that the ledger stores with a block, the epochs' progress follows so many bytes.
pub const BLOCK_RECORD_BYTES: usize = 71;
/// With less, the approval that would raise it again might not fit in a block.
const LEAST_GAS_LIMIT: u64 = 2_000_000;
/// Any change of settings or members waits for up to two epochs.
const LONGEST_EPOCH: Millis = Millis(30 * 86_400_000);

#[derive(Debug)]
pub(super) struct Limits {
    pub genesis_hash: B256,
    pub first: Settings,
    pub params: Params,
    pub open: Option<Open>,
    pub is_all_but_one: bool,
    pub bonds: Vec<(Address, U256)>,
}

impl Limits {
    /// The changes that would make room for committees of `seats`, as an approval spells them. Empty if there is room.
    fn shortfall(&self, settings: &Settings, members: u32, seats: u32) -> Result<Vec<String>, String> {
        let mut fitted = *settings;
        let params = params_with(&self.params, settings).map_err(|error| error.to_string())?;
        let params = if self.open.is_some() { params } else { params.with_seats(seats as usize) };
        let mut raise = |setting, least: u64| {
            fitted[setting] = fitted[setting].max(least);
            fitted
        };
        let duration = ranges::slot_duration(&params, Millis(settings[Setting::Round]));
        let spaced = raise(Setting::SlotInterval, duration.0.div_ceil(MAX_SLOTS_IN_FLIGHT));
        let schedule = schedule_with(Time(0), &spaced).map_err(|error| error.to_string())?;
        let tau = self.open.map(|open| open.rules.tau);
        raise(Setting::EpochSlots, least_epoch_slots(&params, schedule.round_ms(), schedule.slot_ms(), tau));
        let neighbours = self.open.map_or((members as usize).saturating_sub(1), |open| open.degree.into());
        let least = Upload::new(&params, &schedule, neighbours).least();
        if least > Bandwidth(settings[Setting::Bandwidth]) {
            raise(Setting::Bandwidth, round_up(least.0));
        }
        let spell = |it: Setting| format!("{}={}", it.name(), settings::spell(it, fitted[it]));
        Ok(settings.differences(&fitted).map(spell).collect())
    }

    fn check_value(&self, setting: Setting, value: u64, members: u32) -> Result<(), String> {
        settings::check(setting, value)?;
        let degree = self.open.map_or(u64::MAX, |open| open.degree.into());
        match setting {
            Setting::RequireOnline if value > degree && degree < members.into() => {
                Err(format!("a node has no more than {degree} neighbours; give at most {degree}"))
            }
            Setting::RequireOnline if value >= members.into() => {
                Err(format!("there are {members} validators; give at most {}", members.saturating_sub(1)))
            }
            Setting::GasLimit if value < LEAST_GAS_LIMIT => Err(format!(
                "{value} might leave no room for the next approval; give at least {LEAST_GAS_LIMIT}"
            )),
            Setting::BaseFee if value == 0 && self.open.is_some() => Err(NO_FREE_GAS.into()),
            Setting::EjectOnEvidence if value == 1 && self.open.is_some() => Err(NO_EJECTION.into()),
            _ => Ok(()),
        }
    }
}

impl UpgradeRules for Limits {
    fn first_settings(&self) -> Settings {
        self.first
    }

    fn is_all_but_one(&self) -> bool {
        self.is_all_but_one
    }

    fn faulty_millionths(&self) -> u32 {
        self.open.map_or(0, |open| open.faulty.millionths)
    }

    fn check_change(&self, old: &Settings, new: &Settings, members: u32, faulty: u32) -> Result<(), String> {
        for setting in old.differences(new) {
            self.check_value(setting, new[setting], members)
                .map_err(|problem| format!("{}: {problem}", setting.name()))?;
        }
        if let Some((setting, problem)) = bonds::conflict(new, self.open.is_some()) {
            return Err(format!("{}: {problem}", setting.name()));
        }
        if !begins_era(old, new) && old[Setting::Bandwidth] == new[Setting::Bandwidth] {
            return Ok(());
        }
        let epoch_ms = |it: &Settings| it[Setting::EpochSlots].saturating_mul(it[Setting::SlotInterval]);
        if epoch_ms(new) > epoch_ms(old).max(LONGEST_EPOCH.0) {
            return Err(format!(
                "epoch_slots: the next change would wait for epochs of over {LONGEST_EPOCH}; give at most {}",
                LONGEST_EPOCH.0 / new[Setting::SlotInterval].max(1)
            ));
        }
        // Safety may rest on seating all members, so a change never takes the room for that away.
        let seats_all = old[Setting::RequireOnline] != new[Setting::RequireOnline]
            || self.shortfall(old, members, members)?.is_empty();
        match self.shortfall(new, members, if seats_all { members } else { faulty.saturating_add(1) })? {
            changes if changes.is_empty() => Ok(()),
            changes => Err(format!(
                "the slots in flight would not fit the epoch or the bandwidth under attack; they would with {}",
                changes.join(" ")
            )),
        }
    }

    fn check_size(&self, settings: &Settings, members: u32, faulty: u32) -> Result<(), String> {
        match self.shortfall(settings, members, faulty.saturating_add(1))? {
            changes if changes.is_empty() => Ok(()),
            changes => {
                Err(format!("they need more room; first run `bcube upgrade approve {}`", changes.join(" ")))
            }
        }
    }

    fn first_epoch_after(&self, upgrades: &Upgrades, slot: u64) -> u64 {
        let epoch = upgrades.at_slot(slot).epoch_of(slot);
        let (this, next) = (upgrades.at_epoch(epoch), upgrades.at_epoch(epoch + 1));
        // An open snapshot leaves out the slots that are still in flight as the next epoch begins.
        let in_flight = match params_with(&self.params, &next.settings) {
            Ok(params) if self.open.is_some() && !begins_era(&this.settings, &next.settings) => {
                ranges::slot_duration(&params, Millis(next.settings[Setting::Round])).0
                    / next.settings[Setting::SlotInterval].max(1)
            }
            _ => 0,
        };
        epoch + 2 + u64::from(next.first_slot_of(epoch + 1).saturating_sub(in_flight) <= slot)
    }

    fn read_evidence(&self, evidence: &[u8]) -> Option<(u64, Vec<[u8; 48]>)> {
        let equivocation: Equivocation = alloy_rlp::decode_exact(evidence).ok()?;
        Some((equivocation.slot, equivocation.keys().map(|key| key.0).collect()))
    }

    fn epoch_digest(&self, record: &[u8]) -> Option<B256> {
        Some(Progress::decode(record.get(BLOCK_RECORD_BYTES..)?).ok()?.digest().0.into())
    }

    fn snapshot_end(&self, record: &[u8]) -> Option<u64> {
        Some(Progress::decode(record.get(BLOCK_RECORD_BYTES..)?).ok()?.lot().snapshot_end.0)
    }

    fn skipped_proposer(&self, record: &[u8]) -> Option<u32> {
        Some(Progress::skipped_proposer(record.get(BLOCK_RECORD_BYTES..)?)?.0)
    }

    fn trust_period_ms(&self) -> u64 {
        self.open.map_or(0, |open| open.trust_period.0)
    }

    fn first_bonds(&self) -> &[(Address, U256)] {
        &self.bonds
    }

    fn is_true_evidence(&self, evidence: &[u8]) -> bool {
        alloy_rlp::decode_exact(evidence)
            .is_ok_and(|it: Equivocation| it.check(self.genesis_hash, &Bls).is_ok())
    }
}
