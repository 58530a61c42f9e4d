//! What gas costs.

use alloy_consensus::Transaction as _;
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::U128;
use alloy_rpc_types_eth::FeeHistory;
use bcube_ledger::{Block, Setting, Settings, Snapshot};

use super::{Context, Params, Result};
use crate::error::RpcError;
use crate::limits::{MAX_FEE_HISTORY_BLOCKS, MAX_FEE_HISTORY_PERCENTILES};
use crate::params::{Count, Param, positional};

pub(super) fn gas_price(context: &Context, params: Params<'_>) -> Result<U128> {
    Ok(priority_fee(context, params)?.saturating_add(U128::from(safe_base_fee(context))))
}

pub(super) fn base_fee(context: &Context, params: Params<'_>) -> Result<U128> {
    positional(params, []).map(|[]| U128::from(context.ledger.next_base_fee()))
}

/// What `BLOBBASEFEE` reads. No block has blobs, so it stays at its floor.
pub(super) fn blob_base_fee(_: &Context, params: Params<'_>) -> Result<U128> {
    positional(params, []).map(|[]| U128::from(alloy_eips::eip4844::BLOB_TX_MIN_BLOB_GASPRICE))
}

/// What a transaction that is sent now should be ready to pay. Where the base fee moves, it has room for one rise.
pub(super) fn safe_base_fee(context: &Context) -> u128 {
    let (ledger, base_fee) = (&context.ledger, u128::from(context.ledger.next_base_fee()));
    let rule = ledger.upgrades().at_slot(ledger.next_slot()).settings[Setting::BaseFeeRule];
    base_fee + if rule == Settings::EIP1559_FEE { base_fee.div_ceil(8) } else { 0 }
}

pub(super) fn priority_fee(context: &Context, params: Params<'_>) -> Result<U128> {
    let [] = positional(params, [])?;
    suggested_tip(context).map(U128::from)
}

/// While blocks have room, a tip buys nothing. Room is sold by gas limit and by bytes. Once either is scarce, the tip is
/// what gets past the pool's queue, and no less than got into the newest block.
pub(super) fn suggested_tip(context: &Context) -> Result<u128> {
    let (ledger, chain) = (&context.ledger, context.ledger.snapshot()?);
    let (head, mut last) = (chain.head()?.number, context.least_tip.lock());
    if last.0 != head && head > chain.oldest_block() {
        let (block, upgrades) = (stored_block(&chain, head)?, ledger.upgrades());
        let most_bytes = upgrades.at_slot(block.slot().unwrap_or(0)).settings[Setting::BlockSize];
        let sold = block
            .transactions
            .iter()
            .map(|it| (it.transaction.gas_limit(), it.transaction.encode_2718_len() as u64));
        let (gas, bytes) = sold.fold((0, 0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
        let is_full = gas > block.header.gas_limit / 2 || bytes > most_bytes / 2;
        *last = (head, if is_full { Tips::of(&block).at_percentile(0.0) } else { 0 });
    }
    Ok(last.1.max(ledger.asking_tip()))
}

pub(super) fn history(context: &Context, params: Params<'_>) -> Result<FeeHistory> {
    let [count, newest, percentiles] =
        positional(params, ["blockCount", "newestBlock", "rewardPercentiles"])?;
    let Count(count) = count.required()?;
    let percentiles = read_percentiles(&percentiles)?;
    let (chain, newest) = context.chain_at(newest.or_default()?)?;
    let end = newest.saturating_add(1);
    let oldest_block = end.saturating_sub(count.min(MAX_FEE_HISTORY_BLOCKS));
    // As geth does, it gives the blocks that it has.
    let oldest_block =
        oldest_block.max(if chain.oldest_block() > 0 { (chain.oldest_block() + 1).min(newest) } else { 0 });
    // Many wallets take their tip from here. One that only matches a queue's would wait behind all of it.
    let least_tip = if newest == chain.head()?.number { context.ledger.asking_tip() } else { 0 };

    let (mut gas_used_ratio, mut base_fee_per_gas) = (Vec::new(), Vec::new());
    let mut rewards = Vec::new();
    for number in oldest_block..end {
        let header = chain.header(number)?.ok_or_else(|| missing(number))?;
        gas_used_ratio.push(header.gas_used as f64 / header.gas_limit as f64);
        base_fee_per_gas.push(header.base_fee_per_gas.unwrap_or_default().into());
        if !percentiles.is_empty() {
            let tips = Tips::of(&stored_block(&chain, number)?);
            rewards.push(
                percentiles.iter().map(|percentile| tips.at_percentile(*percentile).max(least_tip)).collect(),
            );
        }
    }
    // One more than the blocks: the last is the next block's.
    let next = chain.header(end)?.and_then(|header| header.base_fee_per_gas);
    base_fee_per_gas.push(next.unwrap_or_else(|| context.ledger.next_base_fee()).into());
    Ok(FeeHistory {
        oldest_block,
        base_fee_per_gas,
        gas_used_ratio,
        reward: (!percentiles.is_empty()).then_some(rewards),
        ..FeeHistory::default()
    })
}

fn read_percentiles(param: &Param<'_>) -> Result<Vec<f64>> {
    let percentiles: Vec<f64> = param.or_default()?;
    if percentiles.len() > MAX_FEE_HISTORY_PERCENTILES {
        return Err(param.invalid(format_args!("the limit is {MAX_FEE_HISTORY_PERCENTILES} percentiles")));
    }
    if !percentiles.is_sorted() || !percentiles.iter().all(|percentile| (0.0..=100.0).contains(percentile)) {
        return Err(param.expected("numbers from 0 to 100, in rising order"));
    }
    Ok(percentiles)
}

/// A block's tips in rising order, each with the gas that paid it or less.
struct Tips(Vec<(u128, u64)>);

impl Tips {
    fn of(block: &Block) -> Self {
        let base_fee = block.header.base_fee_per_gas.unwrap_or_default().into();
        let executed = block.transactions.iter();
        let mut tips: Vec<_> =
            executed.map(|paid| (paid.effective_gas_price.saturating_sub(base_fee), paid.gas_used)).collect();
        tips.sort_unstable();
        let mut total_gas = 0u64;
        for (_, gas) in &mut tips {
            total_gas = total_gas.saturating_add(*gas);
            *gas = total_gas;
        }
        Self(tips)
    }

    /// Weighted by gas, and 0 for an empty block.
    fn at_percentile(&self, percentile: f64) -> u128 {
        let Some(&(highest, total_gas)) = self.0.last() else { return 0 };
        let threshold = (total_gas as f64 * percentile / 100.0) as u64;
        self.0.get(self.0.partition_point(|(_, gas)| *gas < threshold)).map_or(highest, |(tip, _)| *tip)
    }
}

fn stored_block(chain: &Snapshot, number: u64) -> Result<Block> {
    chain.block(number)?.ok_or_else(|| missing(number))
}

fn missing(number: u64) -> RpcError {
    bcube_ledger::LedgerError::Damaged(format!("block {number} is missing")).into()
}
