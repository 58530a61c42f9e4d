//! The functions of `IStaking.sol`, and what bonds add to those of the other two interfaces.

use alloy_primitives::{Address, U256};
use alloy_sol_types::SolValue;

use super::{Bond, Clock, Head, percent};
use crate::registry::IStaking::{self as abi, IStakingCalls as Call};
use crate::registry::contract::Contract;
use crate::registry::members;
use crate::registry::storage::{Host, Place, Stop};
use crate::settings::{Setting, Settings};

/// Pays for the work at the block's end that serves a request.
const REQUEST_GAS: u64 = 60_000;
/// A cheat that reports itself gets no more than this of its fine back.
const REPORTER_PERCENT: u64 = 10;

impl<H: Host> Contract<'_, H> {
    /// Returns the encoded result. The contract holds `value` already.
    pub(crate) fn stake(&mut self, call: Call, value: U256) -> Result<Vec<u8>, Stop> {
        let nothing = |()| Vec::new();
        match call {
            Call::bondOf(call) => Ok(self.describe_bond(call.owner)?.abi_encode()),
            Call::totals(_) => Ok(self.totals()?.abi_encode()),
            Call::bond(_) => self.bond(value).map(nothing),
            Call::unbond(call) => self.unbond(call.amount).map(nothing),
            Call::withdraw(_) => Ok(self.withdraw()?.abi_encode()),
            Call::rejoin(_) => self.rejoin().map(nothing),
        }
    }

    fn clock(&self) -> Result<Clock, Stop> {
        let rules = self.config.rules.upgrades().ok_or_else(|| Stop::refused("this chain has no bonds"))?;
        Ok(Clock::new(rules, self.slot, self.time))
    }

    fn read_bond(&mut self, owner: Address) -> Result<(Head, Bond), Stop> {
        let (mut bond, clock) = (Bond::of(self.host, owner)?, self.clock()?);
        let head = super::head(self.host)?.unwrap_or(Head { epoch_start: u64::MAX, ..Head::default() });
        head.departures.settle(self.host, &mut bond, clock)?;
        Ok((head, bond))
    }

    fn write_bond(&mut self, owner: Address, head: &Head, bond: &Bond) -> Result<(), Stop> {
        self.host.set(Place::StakingHead, head)?;
        bond.write(self.host, owner)
    }

    fn describe_bond(&mut self, owner: Address) -> Result<abi::Bond, Stop> {
        let ((head, bond), clock) = (self.read_bond(owner)?, self.clock()?);
        let release_time = match bond.unbonding.is_zero() {
            true => None,
            false => head.departures.release_time(self.host, bond.departure, clock)?,
        };
        Ok(abi::Bond {
            entering: bond.entering,
            active: bond.active,
            idle: bond.idle,
            unbonding: bond.unbonding,
            withdrawable: bond.withdrawable,
            leaving: bond.leaving,
            releaseTime: release_time.unwrap_or(0),
            skippedTurns: bond.skipped_turns,
            isSetAside: !bond.set_aside().is_zero(),
            isSlashed: bond.is_slashed,
        })
    }

    fn totals(&mut self) -> Result<abi::Totals, Stop> {
        let head = super::head(self.host)?.unwrap_or_default();
        Ok(abi::Totals {
            isBonded: head.is_bonded,
            active: head.active,
            roomToEnter: head.entries.room,
            roomToLeave: head.exits.room,
            minted: head.minted,
            unbondingSeconds: self.clock()?.unbonding_seconds,
        })
    }

    fn bond(&mut self, amount: U256) -> Result<(), Stop> {
        let (owner, minimum, upgrades) = (self.caller, self.minimum_stake()?, self.upgrades()?);
        let is_bonded = |it: &crate::Upgrade| it.settings[Setting::Stake] == Settings::BONDED_STAKE;
        if !upgrades.is_some_and(|upgrades| upgrades.iter().any(is_bonded)) {
            return Err(Stop::refused(
                "stake is the owner's balance on this chain; bonds open once stake=bonded is scheduled",
            ));
        }
        self.check_not_slashed(owner)?;
        let (mut head, mut bond) = self.read_bond(owner)?;
        let least = minimum.saturating_sub(bond.staying()).max(U256::ONE);
        if amount < least {
            return Err(Stop::refused(format!("{amount} wei is too little to bond; give at least {least}")));
        }
        check_worth_queueing(amount, bond.entering, minimum)?;
        members::id_of(self.host, owner)?;
        if bond.at_risk().is_zero() {
            bond.since = self.slot;
        }
        self.enter(&mut head, &mut bond, amount)?;
        self.host.emit(abi::Bonded { owner, amount })
    }

    fn enter(&mut self, head: &mut Head, bond: &mut Bond, amount: U256) -> Result<(), Stop> {
        self.host.charge(REQUEST_GAS)?;
        bond.entering = bond.entering.saturating_add(amount);
        head.entries.push(self.host, Place::StakeEntry, self.caller, amount)?;
        self.write_bond(self.caller, head, bond)
    }

    fn unbond(&mut self, amount: U256) -> Result<(), Stop> {
        let (owner, minimum) = (self.caller, self.minimum_stake()?);
        let (mut head, mut bond) = self.read_bond(owner)?;
        let most = bond.staying().saturating_sub(bond.entering);
        if amount.is_zero() || amount > most {
            let waiting = if bond.entering.is_zero() { "" } else { ", as the rest has yet to enter" };
            return Err(Stop::refused(format!(
                "{owner} can't unbond {amount} wei: its bond has {most} to unbond{waiting}"
            )));
        }
        let rest = bond.staying() - amount;
        if !rest.is_zero() && rest < minimum {
            return Err(Stop::refused(format!(
                "that would leave {rest} wei, under the minimum stake of {minimum}; unbond less, or all"
            )));
        }
        check_worth_queueing(amount, bond.leaving, minimum)?;
        self.host.charge(REQUEST_GAS)?;
        bond.leaving += amount;
        head.exits.push(self.host, Place::StakeExit, owner, amount)?;
        self.write_bond(owner, &head, &bond)?;
        self.host.emit(abi::Unbonded { owner, amount })
    }

    fn withdraw(&mut self) -> Result<U256, Stop> {
        let owner = self.caller;
        let shown = self.describe_bond(owner)?;
        if shown.withdrawable.is_zero() {
            let abi::Bond { unbonding, leaving, releaseTime: time, .. } = shown;
            let cause = match (unbonding.is_zero(), time) {
                (true, _) if leaving.is_zero() => "it has unbonded nothing".into(),
                (true, _) => format!("{leaving} wei wait in the queue to leave"),
                (false, 0) => format!("committees are still drawn from its {unbonding} wei"),
                (false, _) => format!("its {unbonding} wei are unbonding for {} s more", time - self.time),
            };
            return Err(Stop::refused(format!("{owner} has nothing to withdraw yet: {cause}")));
        }
        let (_, bond) = self.read_bond(owner)?;
        Bond { withdrawable: U256::ZERO, ..bond }.write(self.host, owner)?;
        self.payments.push((owner, shown.withdrawable));
        self.host.emit(abi::Withdrawn { owner, amount: shown.withdrawable }).map(|()| shown.withdrawable)
    }

    fn rejoin(&mut self) -> Result<(), Stop> {
        let owner = self.caller;
        let (mut head, mut bond) = self.read_bond(owner)?;
        let amount = bond.set_aside();
        if amount.is_zero() {
            return Err(Stop::refused(format!("{owner} has no stake that is set aside")));
        }
        bond.idle -= amount;
        self.enter(&mut head, &mut bond, amount)?;
        self.host.emit(abi::Rejoined { owner, amount })
    }

    pub(crate) fn check_not_slashed(&mut self, owner: Address) -> Result<(), Stop> {
        if super::head(self.host)?.is_some() && Bond::of(self.host, owner)?.is_slashed {
            return Err(Stop::refused(format!(
                "{owner} has been slashed already, and can never own a validator again"
            )));
        }
        Ok(())
    }

    /// Before a validator resigns or is evicted. Its stake must leave through the queue.
    pub(crate) fn release_validator(&mut self, id: u32) -> Result<(), Stop> {
        if super::head(self.host)?.is_none() {
            return Ok(());
        }
        let entry = members::entry(self.host, id)?;
        let held = Bond::of(self.host, entry.owner)?.held();
        if !held.is_zero() {
            return Err(Stop::refused(format!(
                "validator {} still has {held} wei bonded; it can leave once they have unbonded",
                entry.name
            )));
        }
        self.note_departed_key(&entry.blsKey)
    }

    /// A key that goes out of use answers for its offences as long as stake that leaves with it.
    pub(crate) fn note_departed_key(&mut self, key: &[u8]) -> Result<(), Stop> {
        let Some(mut head) = super::head(self.host)? else { return Ok(()) };
        self.host.set(Place::KeyDeparture(key), &head.departures.depart(self.clock()?))?;
        self.host.set(Place::StakingHead, &head)
    }

    /// `None` unless the key went out of use while the chain had bonds.
    pub(crate) fn has_key_departed_lately(&mut self, key: &[u8]) -> Result<Option<bool>, Stop> {
        let Some(head) = super::head(self.host)? else { return Ok(None) };
        let Some(departure) = self.host.get(Place::KeyDeparture(key))? else { return Ok(None) };
        Ok(Some(!head.departures.is_released(self.host, departure, self.clock()?)?))
    }

    /// Whether an offence of this owner's in `slot` costs a bond. Where bonds give weight, any other is refused.
    pub(crate) fn is_slashable(&mut self, owner: Address, slot: u64) -> Result<bool, Stop> {
        if super::head(self.host)?.is_none() {
            return Ok(false);
        }
        self.check_not_slashed(owner)?;
        match self.read_bond(owner)? {
            (_, bond) if !bond.at_risk().is_zero() && slot >= bond.since => Ok(true),
            (Head { is_bonded: false, .. }, _) => Ok(false),
            _ => Err(Stop::refused(format!("{owner} has no bond that answers for slot {slot}"))),
        }
    }

    /// Takes the fine. The rest unbonds at once, past the queue.
    pub(crate) fn slash(&mut self, owner: Address) -> Result<(), Stop> {
        let (mut head, bond) = self.read_bond(owner)?;
        let fine = percent(bond.at_risk(), self.settings[Setting::SlashPercent].min(100));
        let reward = percent(fine, REPORTER_PERCENT);
        head.active = head.active.saturating_sub(bond.active);
        let slashed = Bond {
            unbonding: bond.at_risk() - fine,
            withdrawable: bond.withdrawable,
            departure: head.departures.depart(self.clock()?),
            is_slashed: true,
            ..Bond::default()
        };
        self.write_bond(owner, &head, &slashed)?;
        self.payments.extend([(self.caller, reward), (Address::ZERO, fine - reward)]);
        self.host.emit(abi::Slashed { owner, reporter: self.caller, fine, reward })
    }
}

/// A block serves few requests, so a long queue must cost stake, and not gas alone.
fn check_worth_queueing(amount: U256, waiting: U256, minimum: U256) -> Result<(), Stop> {
    if waiting.is_zero() || amount >= minimum {
        return Ok(());
    }
    Err(Stop::refused(format!(
        "an earlier request for {waiting} wei is in the queue; wait for it, or give at least {minimum}"
    )))
}
