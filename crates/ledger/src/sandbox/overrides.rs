//! Changes to a sandbox's state and block that no transaction made.

use alloy_primitives::Address;
use alloy_rpc_types_eth::BlockOverrides;
use alloy_rpc_types_eth::state::{AccountOverride, StateOverride};

use super::{Sandbox, SandboxError};
use crate::{REGISTRY_ADDRESS, evm, fork};

impl Sandbox<'_> {
    /// Replaces fields of the block that messages run in.
    pub fn override_block(&mut self, overrides: &BlockOverrides) {
        let header = &mut self.header;
        header.number = overrides.number.map_or(header.number, |number| number.saturating_to());
        header.timestamp = overrides.time.unwrap_or(header.timestamp);
        header.gas_limit = overrides.gas_limit.unwrap_or(header.gas_limit);
        header.beneficiary = overrides.coinbase.unwrap_or(header.beneficiary);
        header.mix_hash = overrides.random.unwrap_or(header.mix_hash);
        header.base_fee_per_gas =
            overrides.base_fee.map(|fee| fee.saturating_to()).or(header.base_fee_per_gas);
        self.evm.ctx.block = evm::block_environment(header);
        if let Some((blobs, fee)) =
            self.evm.ctx.block.blob_excess_gas_and_price.as_mut().zip(overrides.blob_base_fee)
        {
            blobs.blob_gasprice = fee.saturating_to();
        }
        for (number, hash) in overrides.block_hash.iter().flatten() {
            self.state().name_block(*number, *hash);
        }
        self.overrides = overrides.clone();
    }

    /// Replaces parts of accounts. A precompile that is moved, or given code, stays so until the next block.
    pub fn override_state(&mut self, overrides: &StateOverride) -> Result<(), SandboxError> {
        for (&address, new) in overrides {
            self.check_override(address, new, overrides)
                .map_err(|problem| SandboxError::BadOption(format!("account {address} {problem}")))?;
            if is_precompile(address) && (new.code.is_some() || new.move_precompile_to.is_some()) {
                self.evm.precompiles.moved.entry(address).or_insert(None);
            }
            self.evm.precompiles.moved.extend(new.move_precompile_to.map(|to| (to, Some(address))));

            let state = self.state();
            let mut account = state.account(address)?.unwrap_or_default();
            account.balance = new.balance.unwrap_or(account.balance);
            account.nonce = new.nonce.unwrap_or(account.nonce);
            account.code_hash = new.code.as_ref().map_or(account.code_hash, |code| state.add_code(code));
            state.set_account(address, account)?;
            if new.state.is_some() {
                state.wipe_storage(address);
            }
            let words = new.state.iter().chain(&new.state_diff).flatten();
            state.set_storage(address, words.map(|(key, value)| (*key, (*value).into())).collect())?;
        }
        Ok(())
    }

    fn check_override(
        &self,
        address: Address,
        new: &AccountOverride,
        all: &StateOverride,
    ) -> Result<(), String> {
        let has_contract = self.chain.config().registry.is_some();
        let replaces_contract = new.code.is_some() || new.state.is_some() || new.state_diff.is_some();
        match new.move_precompile_to {
            _ if new.state.is_some() && new.state_diff.is_some() => {
                Err("has both `state` and `stateDiff`".into())
            }
            // The node reads the chain's rules from its storage.
            _ if has_contract && address == REGISTRY_ADDRESS && replaces_contract => {
                Err("is the validator contract, whose code and storage can't be overridden".into())
            }
            Some(_) if !is_precompile(address) => Err("is not a precompile".into()),
            Some(to) if all.contains_key(&to) || (has_contract && to == REGISTRY_ADDRESS) => {
                Err(format!("can't move to {to}, which is taken"))
            }
            _ => Ok(()),
        }
    }
}

fn is_precompile(address: Address) -> bool {
    fork::precompiles().any(|(_, precompile)| precompile == address)
}
