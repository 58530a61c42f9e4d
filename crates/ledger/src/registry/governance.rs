//! The functions of `IGovernance.sol`, and who may call each.

use std::collections::BTreeSet;

use alloy_primitives::{Address, U256};
use alloy_sol_types::SolValue;

use super::IGovernance::{self as abi, IGovernanceCalls as Call, Role};
use super::contract::{Contract, positions};
use super::motions::{self, Motion, Tally};
use super::storage::{Host, Place, Stop, Unmetered};
use super::tolerance::{self, ALL_BUT_ONE};
use super::upgrades::Tail;
use super::{UpgradeRules, absence, grants, members, staking};
use crate::settings::{Setting, Settings};

/// For each registered validator, whose stake a tally reads outside the transaction's state.
const STAKE_GAS: u64 = 300;
/// Enough for any approval, beside [`STAKE_GAS`].
const APPROVAL_GAS: u64 = 2_000_000;
const WEI_PER_WEIGHT: u64 = 1_000_000_000;
/// Bonds open when the move to them is scheduled, and it comes at least so much later than any other change would.
const BONDING_EPOCHS: u64 = 4;
const LATEST_UPGRADE_MS: u64 = 3650 * 86_400_000;

impl<H: Host> Contract<'_, H> {
    /// Returns the encoded result.
    pub(crate) fn govern(&mut self, rules: &dyn UpgradeRules, call: Call) -> Result<Vec<u8>, Stop> {
        let nothing = |()| Vec::new();
        match call {
            Call::setting(call) => Ok(self.settings[setting_named(&call.name)?].abi_encode()),
            Call::approveSettings(call) => Ok(self.approve_settings(rules, call)?.abi_encode()),
            Call::withdrawMotion(call) => {
                let id = members::id_of(self.host, self.caller)?;
                motions::withdraw(self.host, id, call.motion).map(nothing)
            }
            Call::motionCount(_) => Ok(motions::count(self.host)?.abi_encode()),
            Call::motions(page) => {
                let positions = positions(page.start, page.most, motions::count(self.host)?);
                let read = |position| motions::at(self.host, position).map(describe);
                Ok(positions.map(read).collect::<Result<Vec<_>, _>>()?.abi_encode())
            }
            _ if !self.settings.has_revision_2() => Err(Stop::refused(
                "this needs revision 2; approve it with `bcube upgrade approve revision=2`",
            )),
            Call::approveAdmin(call) => {
                Ok(self.approve_admin(rules, call.account, call.isAdmin)?.abi_encode())
            }
            Call::allow(call) => self.set_role(call.account, call.role, true).map(nothing),
            Call::revoke(call) => self.set_role(call.account, call.role, false).map(nothing),
            Call::grantOf(call) => Ok(grants::of(self.host, self.owner_admins, call.account)?.abi_encode()),
            Call::grantCount(_) => Ok(grants::count(self.host)?.abi_encode()),
            Call::grants(page) => {
                let positions = positions(page.start, page.most, grants::count(self.host)?);
                let read = |position| grants::at(self.host, self.owner_admins, position);
                Ok(positions.map(read).collect::<Result<Vec<_>, _>>()?.abi_encode())
            }
            Call::report(call) => Ok(self.report(rules, &call.equivocation)?.abi_encode()),
            Call::isAllButOne(_) => Ok((tolerance::get(self.host)? == Some(ALL_BUT_ONE)).abi_encode()),
            Call::notices(_) => {
                let needed_ms = absence::needed_ms(&self.settings, members::head(self.host)?.validators);
                let describe = |it: absence::Notice| abi::Notice {
                    id: it.id,
                    absentMs: it.absent_ms,
                    neededMs: needed_ms,
                };
                Ok(Vec::from_iter(absence::notices(self.host)?.into_iter().map(describe)).abi_encode())
            }
        }
    }

    /// Every approval checks the change anew, as the members or the other settings may have changed since the first.
    fn approve_settings(
        &mut self,
        rules: &dyn UpgradeRules,
        call: abi::approveSettingsCall,
    ) -> Result<bool, Stop> {
        let (approver, changes) = (members::id_of(self.host, self.caller)?, read_changes(&call.changes)?);
        let tail = Tail::read(self.host, self.first, self.slot)?;
        let epoch = self.epoch_for(&tail, call.epoch, &changes)?;
        let (changed, head) = (tail.with(epoch, &changes)?, members::head(self.host)?);
        let (replaced, planned) = (tail.upgrades(), changed.upgrades());
        let epochs = replaced.changes().chain(planned.changes()).map(|(_, upgrade)| upgrade.epoch);
        for at in BTreeSet::from_iter(epochs).into_iter().filter(|&at| at >= epoch) {
            let (old, new) = (&planned.at_epoch(at - 1).settings, &planned.at_epoch(at).settings);
            let check = |old| rules.check_change(old, new, head.validators, head.faulty);
            let verdict =
                if old == new { Ok(()) } else { check_direction(old, new).and_then(|()| check(old)) };
            // Members may have joined on the strength of a change that this one calls off.
            verdict.and_then(|()| check(&replaced.at_epoch(at).settings)).map_err(|reason| match at {
                later if later > epoch => {
                    Stop::refused(format!("with the upgrade of epoch {later}: {reason}"))
                }
                _ => Stop::refused(reason),
            })?;
        }
        changes
            .iter()
            .try_for_each(|&(setting, value)| self.check_way_back(setting, value, head.validators))?;
        let (settings, values) = changes.iter().map(|&(setting, value)| (setting as u64, value)).unzip();
        let has_passed = self.approve(
            rules,
            approver,
            Motion { settings, values, epoch: call.epoch, ..Motion::default() },
        )?;
        if has_passed {
            changed.write(self.host)?;
            self.host.emit(abi::UpgradeScheduled { epoch, changes: call.changes })?;
        }
        Ok(has_passed)
    }

    /// Those who approve a value must be able to approve another under it.
    fn check_way_back(&mut self, setting: Setting, value: u64, validators: u32) -> Result<(), Stop> {
        let gas = APPROVAL_GAS + if self.config.is_open() { STAKE_GAS * u64::from(validators) } else { 0 };
        match setting {
            Setting::GasLimit if value < gas => Err(Stop::refused(format!(
                "gas_limit: {value} might leave no room to weigh {validators} validators; give at least {gas}"
            ))),
            Setting::BaseFee if value > self.settings[setting] => {
                let most = self.host.balance(self.caller)? / U256::from(gas);
                if U256::from(value) <= most {
                    return Ok(());
                }
                Err(Stop::refused(format!(
                    "base_fee: at {value}, {} could not pay for another approval; fund it, or give at most {most}",
                    self.caller
                )))
            }
            _ => Ok(()),
        }
    }

    fn epoch_for(&self, tail: &Tail, named: u64, changes: &[(Setting, u64)]) -> Result<u64, Stop> {
        let upgrades = tail.upgrades();
        let mut earliest = self.first_epoch(Some(&upgrades));
        let settings = upgrades.at_epoch(earliest).settings;
        let bonded = (Setting::Stake, Settings::BONDED_STAKE);
        if changes.contains(&bonded) && settings[Setting::Stake] != Settings::BONDED_STAKE {
            if self.config.is_open() && !self.settings.has_revision_2() {
                return Err(Stop::refused(
                    "stake: nobody can bond before revision 2; approve revision=2 alone, and this once it counts",
                ));
            }
            earliest += BONDING_EPOCHS;
        }
        let epoch_ms = settings[Setting::EpochSlots].saturating_mul(settings[Setting::SlotInterval]);
        let latest = earliest.saturating_add(LATEST_UPGRADE_MS / epoch_ms.max(1));
        match named {
            0 => Ok(earliest),
            _ if (earliest..=latest).contains(&named) => Ok(named),
            _ => Err(Stop::refused(format!(
                "a change can't count from epoch {named}; give {earliest} to {latest}"
            ))),
        }
    }

    fn approve_admin(
        &mut self,
        rules: &dyn UpgradeRules,
        account: Address,
        is_admin: bool,
    ) -> Result<bool, Stop> {
        let approver = members::id_of(self.host, self.caller)?;
        if grants::of(self.host, self.owner_admins, account)?.isAdmin == is_admin {
            return Err(Stop::refused(format!(
                "{account} is {} admin already",
                if is_admin { "an" } else { "no" }
            )));
        }
        let has_passed = self.approve(rules, approver, Motion { account, is_admin, ..Motion::default() })?;
        if has_passed {
            let is_owner = self.host.get::<u32>(Place::IdOfOwner(account))?.is_some();
            grants::change(self.host, self.owner_admins, account, |listing| {
                (listing.is_appointed, listing.is_dismissed) = (is_admin, !is_admin && is_owner)
            })?;
        }
        Ok(has_passed)
    }

    fn set_role(&mut self, account: Address, role: Role, has_it: bool) -> Result<(), Stop> {
        if !grants::of(self.host, self.owner_admins, self.caller)?.isAdmin {
            return Err(Stop::refused(format!("{} is no admin; the validators can appoint it", self.caller)));
        }
        grants::change(self.host, self.owner_admins, account, |listing| match role {
            Role::Deployer => listing.is_deployer = has_it,
            _ => listing.is_sender = has_it,
        })
    }

    fn approve(&mut self, rules: &dyn UpgradeRules, approver: u32, motion: Motion) -> Result<bool, Stop> {
        let Some(minimum) = self.config.minimum_stake() else {
            return motions::approve(self.host, approver, motion, count_members);
        };
        // Stake is weighed as the epoch began. Today's could be borrowed for one call, or be passed on to vote again.
        let stakes = &mut Unmetered::over(self.epoch_start);
        motions::approve(self.host, approver, motion, |host, approvers| {
            let (approvers, count) = (BTreeSet::from_iter(approvers), members::head(stakes)?.validators);
            host.charge(STAKE_GAS * u64::from(count))?;
            let (mut weight, mut total, bonds) = (U256::ZERO, U256::ZERO, staking::head(stakes)?);
            for position in 0..count {
                let (id, entry) = members::at(stakes, position)?;
                let stake = Some(staking::stake_of(stakes, bonds.as_ref(), entry.owner)?)
                    .filter(|stake| *stake >= minimum);
                let gwei = stake.unwrap_or_default() / U256::from(WEI_PER_WEIGHT);
                total = total.saturating_add(gwei);
                weight = weight.saturating_add(if approvers.contains(&id) { gwei } else { U256::ZERO });
            }
            let tolerated =
                total.saturating_mul(U256::from(rules.faulty_millionths())) / U256::from(1_000_000);
            Ok(Tally { weight, needed: tolerated + U256::ONE })
        })
    }
}

fn count_members(host: &mut impl Host, approvers: &[u32]) -> Result<Tally, Stop> {
    let mut count = 0u32;
    for &id in approvers {
        count += u32::from(host.get::<u32>(Place::Position(id))?.is_some());
    }
    Ok(Tally { weight: U256::from(count), needed: U256::from(members::head(host)?.faulty + 1) })
}

/// Whether a release knows the new revision can't matter here, or releases would execute this call differently.
fn check_direction(old: &Settings, new: &Settings) -> Result<(), String> {
    if new[Setting::Stake] < old[Setting::Stake] {
        return Err("stake: a chain can't go back from bonded to balance".into());
    }
    let (old, new) = (old[Setting::Revision], new[Setting::Revision]);
    match new {
        _ if !(old..=old + 1).contains(&new) => Err(format!(
            "revision: {new} can't follow {old}, as revisions come one at a time; give {}",
            old + 1
        )),
        1 => Err("settings can change from revision 2 on; add revision=2".into()),
        _ => Ok(()),
    }
}

/// In the order of the settings, so that the caller's order does not make another motion.
fn read_changes(changes: &[abi::Setting]) -> Result<Vec<(Setting, u64)>, Stop> {
    let read = |change: &abi::Setting| Ok((setting_named(&change.name)?, change.value));
    let mut changes = changes.iter().map(read).collect::<Result<Vec<_>, Stop>>()?;
    changes.sort_unstable();
    match changes.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        Some(pair) => Err(Stop::refused(format!("{} is given twice; give it once", pair[0].0.name()))),
        None if changes.is_empty() => Err(Stop::refused("no setting is given; give at least one")),
        None => Ok(changes),
    }
}

fn setting_named(name: &str) -> Result<Setting, Stop> {
    Setting::named(name).ok_or_else(|| {
        let names = Vec::from_iter(Setting::ALL.iter().map(|setting| setting.name()));
        Stop::refused(format!("no setting is named `{name}`; they are {}", names.join(", ")))
    })
}

fn describe((motion, approvers): (Motion, Vec<u32>)) -> abi::Motion {
    let change = |(&place, &value): (&u64, &u64)| {
        Some(abi::Setting { name: Setting::ALL.get(place as usize)?.name().into(), value })
    };
    abi::Motion {
        id: motion.id(),
        changes: motion.settings.iter().zip(&motion.values).filter_map(change).collect(),
        epoch: motion.epoch,
        account: motion.account,
        isAdmin: motion.is_admin,
        approvers,
    }
}
