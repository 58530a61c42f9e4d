//! What the genesis file fixes for the ledger.

use std::collections::BTreeMap;

use alloy_eips::eip2935::{HISTORY_STORAGE_ADDRESS, HISTORY_STORAGE_CODE};
use alloy_primitives::{Address, B256};

use crate::fork::{MAX_TRANSACTION_GAS, PAYMENT_GAS};
use crate::{
    GenesisAccount, LedgerError, REGISTRY_ADDRESS, RegistryConfig, Setting, Settings, Upgrade, UpgradeRules,
};

/// The rules that every node of a network must share. The fork is Osaka. The limits and fees are those that the
/// chain starts with: [`Ledger::upgrades`](crate::Ledger::upgrades) has the later ones.
#[derive(Clone, Debug)]
pub struct ChainConfig {
    /// The EIP-155 id that transactions are signed for.
    pub chain_id: u64,
    /// The most that the gas limits of a payload's transactions may sum to.
    pub gas_limit: u64,
    /// In wei for each gas. It is burnt.
    pub base_fee: u64,
    /// The least share of its gas limit that a transaction pays for.
    pub min_gas_charge_percent: u8,
    /// Whether legacy transactions without a chain id are valid.
    pub allow_unprotected: bool,
    /// Block 0's time, in seconds since 1970.
    pub timestamp: u64,
    /// The hash of the genesis file. It is block 0's `extraData`.
    pub network: B256,
    /// A longer payload makes an empty block.
    pub max_payload_bytes: usize,
    /// The accounts of block 0, other than the validator contract.
    pub alloc: BTreeMap<Address, GenesisAccount>,
    /// The validator contract. Without it, its address is an ordinary account.
    pub registry: Option<RegistryConfig>,
}

impl ChainConfig {
    /// Refuses values that no chain could run with. [`Ledger::open`](crate::Ledger::open) calls this too.
    pub fn validate(&self) -> Result<(), LedgerError> {
        let refuse = |reason| Err(LedgerError::Config(reason));
        if self.gas_limit < PAYMENT_GAS {
            return refuse(format!(
                "gas_limit {} has no room for a payment; use at least {PAYMENT_GAS}",
                self.gas_limit
            ));
        }
        if self.min_gas_charge_percent > 100 {
            return refuse(format!(
                "min_gas_charge_percent is {}; use 0 to 100",
                self.min_gas_charge_percent
            ));
        }
        // Only an account with neither code nor nonce can be deleted or deployed over. If none of those
        // has storage, no stored slot ever has to be wiped, and the state's history relies on that.
        for (address, account) in &self.alloc {
            let has_storage = account.storage.values().any(|value| !value.is_zero());
            if has_storage && account.code.is_empty() && account.nonce == 0 {
                return refuse(format!(
                    "alloc: account {address} has storage but no code; give it code, or a nonce of 1"
                ));
            }
        }
        self.genesis_accounts().map(drop)
    }

    /// `None` for a chain whose settings can't change.
    pub(crate) fn upgrade_rules(&self) -> Option<&dyn UpgradeRules> {
        self.registry.as_ref()?.rules.upgrades()
    }

    pub(crate) fn first_upgrade(&self) -> Upgrade {
        let mut settings = self.upgrade_rules().map_or_else(Settings::default, UpgradeRules::first_settings);
        settings[Setting::GasLimit] = self.gas_limit;
        settings[Setting::BaseFee] = self.base_fee;
        settings[Setting::MinGasChargePercent] = self.min_gas_charge_percent.into();
        settings[Setting::BlockSize] = self.max_payload_bytes as u64;
        Upgrade::new(0, 0, settings)
    }

    /// `alloc`, and the system's contracts.
    pub(crate) fn genesis_accounts(&self) -> Result<BTreeMap<Address, GenesisAccount>, LedgerError> {
        let mut accounts = self.alloc.clone();
        if let Some(registry) = &self.registry
            && accounts.insert(REGISTRY_ADDRESS, registry.genesis_account()?).is_some()
        {
            return Err(LedgerError::Config(format!(
                "alloc: {REGISTRY_ADDRESS} is the validator contract; leave that account out"
            )));
        }
        if self.first_upgrade().settings.has_revision_2() {
            let history = accounts.entry(HISTORY_STORAGE_ADDRESS).or_default();
            (history.code, history.nonce) = (HISTORY_STORAGE_CODE.clone(), history.nonce.max(1));
        }
        Ok(accounts)
    }

    /// The largest gas limit that one transaction may have at first: the block's, or EIP-7825's cap.
    pub fn transaction_gas_cap(&self) -> u64 {
        self.gas_limit.min(MAX_TRANSACTION_GAS)
    }
}
