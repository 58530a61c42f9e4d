//! The functions of `IValidators.sol`, and who may call each.

use std::ops::Range;

use alloy_primitives::{Address, U256};
use alloy_sol_types::{SolCall, SolValue};

use super::IValidators::{self as abi, Entry, IValidatorsCalls as Call};
use super::storage::{Host, Place, Stop, StoredState};
use super::upgrades::Tail;
use super::{RegistryConfig, absence, entry, members, proposals, staking, tolerance};
use crate::settings::{Settings, Upgrade, Upgrades};

/// On top of the storage. Every snapshot must read the entry, even if its coins have moved on.
const REGISTRATION_GAS: u64 = 500_000;

pub(crate) struct Contract<'a, H> {
    pub host: &'a mut H,
    pub config: &'a RegistryConfig,
    pub caller: Address,
    /// The block's.
    pub slot: u64,
    /// Its timestamp.
    pub time: u64,
    /// Those in force in it.
    pub settings: Settings,
    /// Those of the genesis file.
    pub first: Upgrade,
    /// See [`RegistryConfig::owner_admins`].
    pub owner_admins: u32,
    /// With `open` validators, the state as the block's epoch began.
    pub epoch_start: Option<&'a dyn StoredState>,
    /// What the contract must pay once the call has succeeded.
    pub payments: Vec<(Address, U256)>,
}

impl<H: Host> Contract<'_, H> {
    /// Returns the encoded result.
    pub(crate) fn run(&mut self, call: Call) -> Result<Vec<u8>, Stop> {
        let rules = &*self.config.rules;
        let nothing = |()| Vec::new();
        match call {
            Call::summary(_) => self.summary(),
            Call::validators(page) => {
                let positions = positions(page.start, page.most, members::head(self.host)?.validators);
                let read = |position| {
                    members::at(self.host, position).and_then(|(id, entry)| self.describe(id, entry))
                };
                Ok(positions.map(read).collect::<Result<Vec<_>, _>>()?.abi_encode())
            }
            Call::validatorOf(call) => {
                members::id_of(self.host, call.owner).and_then(|id| self.validator(id))
            }
            Call::validatorNamed(call) => {
                let id = self.host.get(Place::IdOfName(&call.name))?;
                self.validator(id.ok_or_else(|| Stop::refused("no validator has this name"))?)
            }
            Call::proposals(page) => {
                let positions = positions(page.start, page.most, members::head(self.host)?.proposals);
                let read = |position| proposals::at(self.host, position);
                Ok(positions.map(read).collect::<Result<Vec<_>, _>>()?.abi_encode())
            }
            Call::effectiveEpoch(_) => {
                Ok(self.upgrades().map(|it| self.first_epoch(it.as_ref()))?.abi_encode())
            }
            Call::rotateKey(call) => {
                let id = members::id_of(self.host, self.caller)?;
                entry::check_proof(self.host, rules, &call.blsKey, self.caller, &call.proof)?;
                self.note_replaced_key(id)?;
                members::set_key(self.host, id, call.blsKey).map(nothing)
            }
            Call::resign(_) => {
                let id = members::id_of(self.host, self.caller)?;
                self.release_validator(id)?;
                members::remove(self.host, id, !self.config.is_open()).map(nothing)
            }
            Call::register(call) => Ok(self.register(call)?.abi_encode()),
            Call::evict(call) => self.evict(call.id).map(nothing),
            Call::approveAdd(call) => Ok(self.approve_add(call)?.abi_encode()),
            Call::approveRemove(call) => Ok(self.approve_remove(call.id)?.abi_encode()),
            Call::approveFaulty(call) => {
                let (member, upgrades, wanted) = (self.member()?, self.upgrades()?, self.wanted_faulty()?);
                let fits = size_check(self.config, upgrades.as_ref(), self.first_epoch(upgrades.as_ref()));
                Ok(proposals::approve_faulty(self.host, (&fits, wanted), member, call.faulty)?.abi_encode())
            }
            Call::withdrawApproval(call) => {
                let member = self.member()?;
                proposals::withdraw(self.host, member, call.proposal).map(nothing)
            }
            Call::setAddress(call) => self.set_address(call.socketAddress).map(nothing),
        }
    }

    /// The settings in force and those that are scheduled. `None` at revision 1, unless revision 2 is scheduled.
    pub(super) fn upgrades(&mut self) -> Result<Option<Upgrades>, Stop> {
        // The released calls must cost the gas that they always did, so looking is free.
        if !self.settings.has_revision_2() && self.host.peek(Place::UpgradesHead)?.is_zero() {
            return Ok(None);
        }
        let upgrades = Tail::read(self.host, self.first, self.slot)?.upgrades();
        Ok(Some(upgrades).filter(|it| it.iter().any(|upgrade| upgrade.settings.has_revision_2())))
    }

    /// The first epoch in which a change that is made now can count.
    pub(super) fn first_epoch(&self, upgrades: Option<&Upgrades>) -> u64 {
        match self.config.rules.upgrades().zip(upgrades) {
            Some((rules, upgrades)) => rules.first_epoch_after(upgrades, self.slot),
            None => self.config.rules.first_epoch_after(self.slot),
        }
    }

    fn wanted_faulty(&mut self) -> Result<Option<u32>, Stop> {
        if self.settings.has_revision_2() { tolerance::get(self.host) } else { Ok(None) }
    }

    fn approve_add(&mut self, call: abi::approveAddCall) -> Result<bool, Stop> {
        let (member, upgrades, wanted) = (self.member()?, self.upgrades()?, self.wanted_faulty()?);
        let epoch = self.first_epoch(upgrades.as_ref());
        let (fits, owner) = (size_check(self.config, upgrades.as_ref(), epoch), call.entry.owner);
        let has_passed = proposals::approve_add(
            self.host,
            &*self.config.rules,
            (&fits, wanted),
            member,
            call.entry,
            &call.proof,
        )?;
        if let Some(upgrades) = upgrades.as_ref().filter(|_| has_passed) {
            let id = members::id_of(self.host, owner)?;
            self.host.set(Place::SeatedFrom(id), &upgrades.at_epoch(epoch).first_slot_of(epoch))?;
        }
        Ok(has_passed)
    }

    fn approve_remove(&mut self, id: u32) -> Result<bool, Stop> {
        let member = self.member()?;
        let has_passed = proposals::approve_remove(self.host, member, id)?;
        if !has_passed && self.settings.has_revision_2() {
            let upgrades = Tail::read(self.host, self.first, self.slot)?.upgrades();
            let epoch = self.first_epoch(Some(&upgrades));
            let settled = upgrades.at_epoch(epoch).first_slot_of(epoch);
            absence::give_notice(self.host, &self.settings, id, self.slot, settled)?;
        }
        Ok(has_passed)
    }

    fn summary(&mut self) -> Result<Vec<u8>, Stop> {
        let head = members::head(self.host)?;
        Ok(abi::summaryCall::abi_encode_returns(&abi::summaryReturn {
            isOpen: self.config.is_open(),
            validatorCount: head.validators,
            proposalCount: head.proposals,
            faulty: head.faulty,
            minimumStake: self.config.minimum_stake().unwrap_or_default(),
        }))
    }

    fn validator(&mut self, id: u32) -> Result<Vec<u8>, Stop> {
        let entry = members::entry(self.host, id)?;
        Ok(self.describe(id, entry)?.abi_encode())
    }

    fn describe(&mut self, id: u32, entry: Entry) -> Result<abi::Validator, Stop> {
        let bonds = staking::head(self.host)?;
        Ok(abi::Validator { id, stake: staking::stake_of(self.host, bonds.as_ref(), entry.owner)?, entry })
    }

    fn register(&mut self, call: abi::registerCall) -> Result<u32, Stop> {
        let (minimum, owner) = (self.minimum_stake()?, self.caller);
        self.check_not_slashed(owner)?;
        let stake = self.host.balance(owner)?;
        if stake < minimum {
            return Err(Stop::refused(format!(
                "too little stake: {owner} holds {stake} wei, and a validator needs {minimum}"
            )));
        }
        let entry = Entry { name: call.name, owner, blsKey: call.blsKey, ..Entry::default() };
        entry::check_name(&entry)?;
        members::check_vacant(self.host, &entry)?;
        entry::check_proof(self.host, &*self.config.rules, &entry.blsKey, owner, &call.proof)?;
        self.host.charge(REGISTRATION_GAS)?;
        members::add(self.host, &entry)
    }

    fn evict(&mut self, id: u32) -> Result<(), Stop> {
        let minimum = self.minimum_stake()?;
        let Entry { name, owner, .. } = members::entry(self.host, id)?;
        if self.host.balance(owner)? >= minimum {
            return Err(Stop::refused(format!(
                "validator {name} holds the minimum stake, so it cannot be evicted"
            )));
        }
        self.release_validator(id)?;
        members::remove(self.host, id, false)
    }

    fn set_address(&mut self, address: String) -> Result<(), Stop> {
        let id = self.member()?;
        entry::check_address(&address)?;
        let entry = members::entry(self.host, id)?;
        self.host.set(Place::Entry(id), &Entry { socketAddress: address.clone(), ..entry })?;
        self.host.emit(abi::AddressChanged { id, socketAddress: address })
    }

    /// The caller's id, for a function of fixed membership.
    fn member(&mut self) -> Result<u32, Stop> {
        if self.config.is_open() {
            return Err(Stop::refused(
                "membership is open: validators register, and have no approvals or listed addresses",
            ));
        }
        members::id_of(self.host, self.caller)
    }

    /// For a function of open membership.
    pub(super) fn minimum_stake(&self) -> Result<U256, Stop> {
        (self.config.minimum_stake())
            .ok_or_else(|| Stop::refused("membership is fixed: validators are added and removed by approval"))
    }
}

/// The members must fit all the settings that there will be from `epoch` on.
fn size_check(
    config: &RegistryConfig,
    upgrades: Option<&Upgrades>,
    epoch: u64,
) -> impl Fn(u32, u32) -> Result<(), String> {
    move |members, faulty| {
        let Some((rules, upgrades)) = config.rules.upgrades().zip(upgrades) else {
            return config.rules.check_size(members, faulty);
        };
        let mut relevant = upgrades.iter().filter(|upgrade| upgrade.epoch >= upgrades.at_epoch(epoch).epoch);
        relevant.try_for_each(|upgrade| rules.check_size(&upgrade.settings, members, faulty))
    }
}

pub(super) fn positions(start: u32, most: u32, count: u32) -> Range<u32> {
    start..start.saturating_add(most).min(count)
}
