//! Reads state and block overrides.

use alloy_primitives::map::B256Map;
use alloy_primitives::{Address, B256, U256};
use alloy_rpc_types_eth::BlockOverrides;
use alloy_rpc_types_eth::state::{AccountOverride, StateOverride};
use bcube_ledger::Sandbox;

use super::result::Result;
use crate::params::{Count, Param, StorageKey};

#[derive(Default)]
pub(super) struct Overrides {
    pub state: StateOverride,
    pub block: BlockOverrides,
}

impl Overrides {
    pub(super) fn read(state: &Param<'_>, block: &Param<'_>) -> Result<Self> {
        let mut accounts = StateOverride::default();
        for (address, account) in state.entries::<Address>()? {
            if accounts.insert(address, read_account(&account)?).is_some() {
                return Err(account.invalid("this account is listed twice, perhaps in another letter case"));
            }
        }
        Ok(Self { state: accounts, block: read_block(block)? })
    }

    pub(super) fn apply(&self, sandbox: &mut Sandbox<'_>) -> Result<()> {
        sandbox.override_block(&self.block);
        Ok(sandbox.override_state(&self.state)?)
    }
}

fn read_account(account: &Param<'_>) -> Result<AccountOverride> {
    let fields = account.fields_or_none()?;
    Ok(AccountOverride {
        balance: fields.get("balance").optional()?,
        nonce: fields.get("nonce").optional()?,
        code: fields.get("code").optional()?,
        state: read_storage(&fields.get("state"))?,
        state_diff: read_storage(&fields.get("stateDiff"))?,
        move_precompile_to: fields.get("movePrecompileToAddress").optional()?,
    })
}

fn read_storage(storage: &Param<'_>) -> Result<Option<B256Map<B256>>> {
    let word =
        |(StorageKey(key), value): (_, Param<'_>)| Ok((key.into(), value.required::<StorageKey>()?.0.into()));
    storage.is_given().then(|| storage.entries()?.into_iter().map(word).collect()).transpose()
}

/// Older clients use the second of each two names.
fn read_block(block: &Param<'_>) -> Result<BlockOverrides> {
    let fields = block.fields_or_none()?;
    fields.get("withdrawals").unsupported("this chain has no withdrawals")?;
    let hash = |(Count(number), hash): (_, Param<'_>)| Ok((number, hash.required()?));
    Ok(BlockOverrides {
        number: fields.either("number", "blockNumber").optional::<u64>()?.map(U256::from),
        time: fields.either("time", "timestamp").optional()?,
        gas_limit: fields.get("gasLimit").optional()?,
        coinbase: fields.either("feeRecipient", "coinbase").optional()?,
        random: fields.either("prevRandao", "random").optional::<StorageKey>()?.map(|word| word.0.into()),
        base_fee: fields.either("baseFeePerGas", "baseFee").optional::<u64>()?.map(U256::from),
        blob_base_fee: fields.get("blobBaseFee").optional::<u128>()?.map(U256::from),
        block_hash: Some(fields.get("blockHash").entries()?.into_iter().map(hash).collect::<Result<_>>()?),
        ..BlockOverrides::default()
    })
}
