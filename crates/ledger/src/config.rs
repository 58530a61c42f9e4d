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
        self.system_accounts().map(drop)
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

    /// `alloc`, and the [system's accounts](Self::system_accounts).
    pub(crate) fn genesis_accounts<'a>(
        &'a self,
        system: &'a BTreeMap<Address, GenesisAccount>,
    ) -> impl Iterator<Item = (&'a Address, &'a GenesisAccount)> {
        self.alloc.iter().filter(|(address, _)| !system.contains_key(*address)).chain(system)
    }

    /// The system's contracts in block 0.
    pub(crate) fn system_accounts(&self) -> Result<BTreeMap<Address, GenesisAccount>, LedgerError> {
        let mut accounts = BTreeMap::new();
        if let Some(registry) = &self.registry {
            if self.alloc.contains_key(&REGISTRY_ADDRESS) {
                return Err(LedgerError::Config(format!(
                    "alloc: {REGISTRY_ADDRESS} is the validator contract; leave that account out"
                )));
            }
            accounts.insert(REGISTRY_ADDRESS, registry.genesis_account()?);
        }
        if self.first_upgrade().settings.has_revision_2() {
            let mut history = self.alloc.get(&HISTORY_STORAGE_ADDRESS).cloned().unwrap_or_default();
            (history.code, history.nonce) = (HISTORY_STORAGE_CODE.clone(), history.nonce.max(1));
            accounts.insert(HISTORY_STORAGE_ADDRESS, history);
        }
        Ok(accounts)
    }

    /// The largest gas limit that one transaction may have at first: the block's, or EIP-7825's cap.
    pub fn transaction_gas_cap(&self) -> u64 {
        self.gas_limit.min(MAX_TRANSACTION_GAS)
    }
}
