//! The contract's functions, and who may call each.

use std::ops::Range;

use alloy_primitives::{Address, U256};
use alloy_sol_types::{SolCall, SolValue};

use super::IValidators::{self as abi, Entry, IValidatorsCalls as Call};
use super::storage::{Host, Place, Stop};
use super::{RegistryConfig, entry, members, proposals};

/// On top of the storage. Every snapshot must read the entry, even if its coins have moved on.
const REGISTRATION_GAS: u64 = 500_000;

pub(crate) struct Contract<'a, H> {
    pub host: &'a mut H,
    pub config: &'a RegistryConfig,
    pub caller: Address,
    /// The block's.
    pub slot: u64,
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
            Call::effectiveEpoch(_) => Ok(rules.first_epoch_after(self.slot).abi_encode()),
            Call::rotateKey(call) => {
                let id = members::id_of(self.host, self.caller)?;
                entry::check_proof(self.host, rules, &call.blsKey, self.caller, &call.proof)?;
                members::set_key(self.host, id, call.blsKey).map(nothing)
            }
            Call::resign(_) => {
                let id = members::id_of(self.host, self.caller)?;
                members::remove(self.host, id, !self.config.is_open()).map(nothing)
            }
            Call::register(call) => Ok(self.register(call)?.abi_encode()),
            Call::evict(call) => self.evict(call.id).map(nothing),
            Call::approveAdd(call) => {
                let member = self.member()?;
                Ok(proposals::approve_add(self.host, rules, member, call.entry, &call.proof)?.abi_encode())
            }
            Call::approveRemove(call) => {
                let member = self.member()?;
                Ok(proposals::approve_remove(self.host, member, call.id)?.abi_encode())
            }
            Call::approveFaulty(call) => {
                let member = self.member()?;
                Ok(proposals::approve_faulty(self.host, rules, member, call.faulty)?.abi_encode())
            }
            Call::withdrawApproval(call) => {
                let member = self.member()?;
                proposals::withdraw(self.host, member, call.proposal).map(nothing)
            }
            Call::setAddress(call) => self.set_address(call.socketAddress).map(nothing),
        }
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
        Ok(abi::Validator { id, stake: self.host.balance(entry.owner)?, entry })
    }

    fn register(&mut self, call: abi::registerCall) -> Result<u32, Stop> {
        let (minimum, owner) = (self.minimum_stake()?, self.caller);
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
    fn minimum_stake(&self) -> Result<U256, Stop> {
        (self.config.minimum_stake())
            .ok_or_else(|| Stop::refused("membership is fixed: validators are added and removed by approval"))
    }
}

fn positions(start: u32, most: u32, count: u32) -> Range<u32> {
    start..start.saturating_add(most).min(count)
}
