//! The rules that hold in one slot: the genesis file's constants, and the settings in force.

use crate::base_fee::FeeState;
use crate::fork::MAX_TRANSACTION_GAS;
use crate::registry::{self, StoredState};
use crate::{ChainConfig, LedgerError, Setting, Settings, Upgrade};

#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub chain_id: u64,
    pub allow_unprotected: bool,
    pub settings: Settings,
    /// The slot's own, which may be above the setting.
    pub base_fee: u64,
    /// The first slot of its epoch.
    pub epoch_start: u64,
}

impl Rules {
    pub(crate) fn new(config: &ChainConfig, upgrade: &Upgrade, fee: Option<FeeState>, slot: u64) -> Self {
        Self {
            chain_id: config.chain_id,
            allow_unprotected: config.allow_unprotected,
            settings: upgrade.settings,
            base_fee: FeeState::base_fee(fee, &upgrade.settings, slot),
            epoch_start: upgrade.first_slot_of(upgrade.epoch_of(slot)),
        }
    }

    /// Those of the genesis file.
    pub(crate) fn first(config: &ChainConfig) -> Self {
        Self::new(config, &config.first_upgrade(), None, 0)
    }

    /// `state` is that of the last block before `slot`.
    pub(crate) fn at(config: &ChainConfig, state: &dyn StoredState, slot: u64) -> Result<Self, LedgerError> {
        if config.upgrade_rules().is_none() {
            return Ok(Self::first(config));
        }
        let upgrade = registry::upgrade_at(state, config.first_upgrade(), slot)?;
        Ok(Self::new(config, &upgrade, registry::fee_state(state)?, slot))
    }

    pub(crate) fn gas_limit(&self) -> u64 {
        self.settings[Setting::GasLimit]
    }

    pub(crate) fn max_payload_bytes(&self) -> usize {
        self.settings[Setting::BlockSize].try_into().unwrap_or(usize::MAX)
    }

    pub(crate) fn max_code_bytes(&self) -> usize {
        self.settings[Setting::MaxCodeSize].try_into().unwrap_or(usize::MAX)
    }

    /// The largest gas limit that one transaction may have: the block's, or EIP-7825's cap.
    pub(crate) fn transaction_gas_cap(&self) -> u64 {
        self.gas_limit().min(MAX_TRANSACTION_GAS)
    }

    /// The gas that a transaction pays for.
    pub(crate) fn charged_gas(&self, used: u64, limit: u64) -> u64 {
        used.max(limit.saturating_mul(self.settings[Setting::MinGasChargePercent]) / 100)
    }
}
