//! What a genesis file with bonded stake adds: the founders' bonds, and the settings that must go with them.

use std::collections::BTreeMap;

use alloy_primitives::{Address, U256};
use bcube_ledger::{Setting, Settings};
use serde_json::Value;

use super::Genesis;
use crate::input::{BadInput, Field, Table, scalar};

/// Each founder's owner, and what it has bonded in wei, beside its balance.
pub type Bonds = BTreeMap<Address, U256>;

/// A founder keeps this part of its funds, for fees.
const KEPT_PART: u64 = 10;
/// Far above any supply, and so low that no sum or product overflows.
const LARGEST_BOND_WEI: u128 = u128::MAX >> 4;

/// The setting that bonded stake can't go with, and why.
pub fn conflict(settings: &Settings, is_open: bool) -> Option<(Setting, &'static str)> {
    match settings[Setting::Stake] {
        Settings::BALANCE_STAKE => None,
        _ if !is_open => {
            Some((Setting::Stake, "only open validators have stake; give balance, or leave it out"))
        }
        _ if settings[Setting::EmptyBlocks] != Settings::ALWAYS => Some((
            Setting::EmptyBlocks,
            "with bonded stake, a turn without a block counts against its validator; give always",
        )),
        _ => None,
    }
}

impl Genesis {
    /// Whether the chain starts with bonded stake.
    pub fn is_bonded(&self) -> bool {
        self.added[Setting::Stake] == Settings::BONDED_STAKE
    }

    /// What gives a founder its weight, in wei.
    pub fn stake_of(&self, owner: &Address) -> U256 {
        match self.is_bonded() {
            true => self.bonds.get(owner).copied(),
            false => self.alloc.get(owner).map(|account| account.balance),
        }
        .unwrap_or_default()
    }

    /// If the chain starts with bonded stake, each founder bonds nine tenths of its balance, if that is the minimum.
    pub fn bond_founders(&mut self) {
        let Some(open) = self.open.filter(|_| self.is_bonded()) else { return };
        for owner in self.validators.iter().map(|validator| validator.owner) {
            let Some(account) = self.alloc.get_mut(&owner) else { continue };
            let bond = account.balance - account.balance / U256::from(KEPT_PART);
            if bond >= open.minimum_stake {
                account.balance -= bond;
                self.bonds.insert(owner, bond);
            }
        }
    }

    pub(super) fn read_bonds(&mut self, table: &Table<'_>) -> Result<(), BadInput> {
        if let Some((setting, problem)) = conflict(&self.added, self.open.is_some()) {
            return Err(table.required(setting.name())?.refuse(problem));
        }
        let Some(open) = self.open.filter(|_| self.is_bonded()) else {
            let problem = "only a chain that starts with bonded stake has this; leave it out";
            return table.optional("bonds")?.map_or(Ok(()), |field| Err(field.refuse(problem)));
        };
        let all = table.required("bonds")?;
        for (key, field) in all.entries()? {
            let owner = scalar::address(key).map_err(|problem| field.refuse(problem))?;
            if !self.validators.iter().any(|validator| validator.owner == owner) {
                return Err(field.refuse("this account owns none of the validators; give an owner"));
            }
            if self.bonds.insert(owner, read_amount(&field, open.minimum_stake)?).is_some() {
                return Err(field.refuse("this owner is listed twice; list it once"));
            }
        }
        if self.bonds.is_empty() {
            return Err(all.refuse("no validator has a bond; give an owner's address and its bond in wei"));
        }
        Ok(())
    }

    pub(super) fn bonds_to_json(&self) -> Value {
        self.bonds.iter().map(|(owner, wei)| (owner.to_string(), wei.to_string())).collect()
    }
}

fn read_amount(field: &Field<'_>, minimum: U256) -> Result<U256, BadInput> {
    match field.u256()? {
        wei if (minimum..=U256::from(LARGEST_BOND_WEI)).contains(&wei) => Ok(wei),
        wei => Err(field.refuse(format!("{wei} wei is no stake; give {minimum} to {LARGEST_BOND_WEI}"))),
    }
}
