//! What becomes of bonds as a block ends: the queues move, a skipped turn is counted, and the proposer is paid.

use alloy_primitives::{Address, U256};

use super::{Bond, Clock, Head, percent};
use crate::ConfirmedSlot;
use crate::registry::storage::{Host, Place, Stop};
use crate::registry::{UpgradeRules, members};
use crate::rules::Rules;
use crate::settings::{Setting, Settings};

const YEAR_MS: u64 = 31_557_600_000;
const BASIS_POINTS: u64 = 10_000;

/// Returns the proposer's reward, which is yet to be minted.
pub(crate) fn end_block(
    host: &mut impl Host,
    (consensus, minimum_stake): (&dyn UpgradeRules, U256),
    rules: &Rules,
    number: u64,
    slot: &ConfirmedSlot,
) -> Result<U256, Stop> {
    let (settings, clock) = (&rules.settings, Clock::new(consensus, slot.slot, slot.timestamp));
    let Some(old) = super::head(host)? else { return Ok(U256::ZERO) };
    let (mut head, mut reward) = (old.clone(), U256::ZERO);
    if let Some(end) = consensus.snapshot_end(&slot.record) {
        head.departures.note_snapshot(host, end, clock)?;
    }
    if std::mem::replace(&mut head.epoch_start, rules.epoch_start) != rules.epoch_start {
        head.is_bonded = head.is_bonded
            || (settings[Setting::Stake] == Settings::BONDED_STAKE
                && have_enough_bonded(host, &head, settings, consensus.faulty_millionths(), minimum_stake)?);
        let room = match head.is_bonded {
            true => percent(head.active, settings[Setting::ChurnPercent]).max(minimum_stake),
            // Balances move freely, so a bound would only keep validators from bonding in time.
            false => U256::MAX,
        };
        (head.entries.room, head.exits.room) = (room, room);
    }
    serve_queues(host, &mut head, clock)?;
    if head.is_bonded {
        let proposer = Bond::of(host, slot.proposer)?;
        if !proposer.is_slashed {
            let yearly = head.active.saturating_mul(U256::from(settings[Setting::RewardRate]));
            reward = yearly.saturating_mul(U256::from(settings[Setting::SlotInterval]))
                / U256::from(YEAR_MS * BASIS_POINTS);
            head.minted = head.minted.saturating_add(reward);
        }
        if let Some(id) = consensus.skipped_proposer(&slot.record) {
            count_skip(host, &mut head, settings, id, (number, slot.proposer))?;
        }
        if proposer.skipped_turns > 0 {
            Bond { skipped_turns: 0, ..proposer }.write(host, slot.proposer)?;
        }
    }
    if head != old {
        host.set(Place::StakingHead, &head)?;
    }
    Ok(reward)
}

/// Whether more stake has been bonded than can be faulty. The rest loses its weight at once, which raises the attackers'
/// share, so it must be no more than may leave in any epoch.
fn have_enough_bonded(
    host: &mut impl Host,
    head: &Head,
    settings: &Settings,
    faulty_millionths: u32,
    minimum_stake: U256,
) -> Result<bool, Stop> {
    let (mut bonded, mut total) = (U256::ZERO, U256::ZERO);
    let counted = |wei: U256| if wei >= minimum_stake { wei } else { U256::ZERO };
    for position in 0..members::head(host)?.validators {
        let owner = members::at(host, position)?.1.owner;
        bonded = bonded.saturating_add(counted(Bond::of(host, owner)?.active));
        total = total.saturating_add(counted(super::stake_of(host, Some(head), owner)?));
    }
    let has_honest =
        bonded.saturating_mul(U256::from(1_000_000)) > total.saturating_mul(U256::from(faulty_millionths));
    Ok(has_honest && total.saturating_sub(bonded) <= percent(total, settings[Setting::ChurnPercent]))
}

/// Slashing has emptied a bond, so it voids that bond's requests.
fn serve_queues(host: &mut impl Host, head: &mut Head, clock: Clock) -> Result<(), Stop> {
    let Head { entries, exits, active, departures, .. } = head;
    entries.serve(host, Place::StakeEntry, |host, owner, amount| {
        let mut bond = Bond::of(host, owner)?;
        let amount = amount.min(bond.entering);
        (bond.entering, bond.active) = (bond.entering - amount, bond.active.saturating_add(amount));
        *active = active.saturating_add(amount);
        bond.write(host, owner).map(|()| !bond.is_slashed)
    })?;
    exits.serve(host, Place::StakeExit, |host, owner, amount| {
        let mut bond = Bond::of(host, owner)?;
        if bond.is_slashed {
            return Ok(false);
        }
        departures.settle(host, &mut bond, clock)?;
        let idle = amount.min(bond.idle);
        let weight = (amount - idle).min(bond.active);
        (bond.idle, bond.active) = (bond.idle - idle, bond.active - weight);
        (bond.leaving, *active) = (bond.leaving.saturating_sub(amount), active.saturating_sub(weight));
        (bond.unbonding, bond.departure) =
            (bond.unbonding.saturating_add(idle + weight), departures.depart(clock));
        bond.write(host, owner).map(|()| true)
    })
}

/// A block counts only against the turn just before it, and waiting is counted in blocks. So an outage of the whole
/// network, however long, costs one validator one turn.
fn count_skip(
    host: &mut impl Host,
    head: &mut Head,
    settings: &Settings,
    id: u32,
    (number, proposer): (u64, Address),
) -> Result<(), Stop> {
    let entry = host.get::<crate::IValidators::Entry>(Place::Entry(id))?;
    let Some(owner) = entry.map(|entry| entry.owner).filter(|owner| *owner != proposer) else {
        return Ok(());
    };
    let mut bond = Bond::of(host, owner)?;
    if bond.active.is_zero() {
        return Ok(());
    }
    if bond.skipped_turns == 0 {
        bond.skipping_since = number;
    }
    bond.skipped_turns = bond.skipped_turns.saturating_add(1);
    if u64::from(bond.skipped_turns) >= settings[Setting::SkippedTurns]
        && number - bond.skipping_since >= settings[Setting::EpochSlots]
    {
        head.active = head.active.saturating_sub(bond.active);
        (bond.idle, bond.active, bond.skipped_turns) = (bond.idle.saturating_add(bond.active), U256::ZERO, 0);
    }
    bond.write(host, owner)
}
