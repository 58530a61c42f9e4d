//! An account's and a block's transactions, a page at a time.

use alloy_consensus::Transaction as _;
use alloy_primitives::{Address, B256, U256};
use bcube_ledger::{Direction, ExecutedTransaction, TransactionPlace};
use serde::Serialize;

use super::{Context, Params, Result};
use crate::limits::MAX_PAGE_TRANSACTIONS;
use crate::params::{Count, Param, positional};

const DEFAULT_PAGE_TRANSACTIONS: u64 = 25;

#[derive(Serialize)]
pub(super) struct Page<Cursor> {
    transactions: Vec<Summary>,
    /// What to give as `from` for the next page.
    next: Option<Cursor>,
}

#[derive(Serialize)]
struct Summary {
    hash: B256,
    block: u64,
    index: u64,
    from: Address,
    to: Option<Address>,
    value: U256,
    succeeded: bool,
}

/// The newest first. A place is a block's number and an index in it.
pub(super) fn of_account(context: &Context, params: Params<'_>) -> Result<Page<[u64; 2]>> {
    let [address, from, count] = positional(params, ["address", "from", "count"])?;
    let (block_number, index) = place(&from)?.unwrap_or((u64::MAX, u64::MAX));
    let (most, from, mut transactions) =
        (page_size(&count)?, TransactionPlace { block_number, index }, Vec::new());
    let next = context.ledger.snapshot()?.account_transactions(
        address.required()?,
        from,
        Direction::Back,
        |found| {
            let has_room = transactions.len() < most as usize;
            transactions.extend(has_room.then(|| Summary::of(&found)));
            has_room
        },
    )?;
    Ok(Page { transactions, next: next.map(|place| [place.block_number, place.index]) })
}

pub(super) fn of_block(context: &Context, params: Params<'_>) -> Result<Page<u64>> {
    let [block, from, count] = positional(params, ["block", "from", "count"])?;
    let ((chain, number), from) = (context.chain_at(block.or_default()?)?, from.or_default::<u64>()?);
    let (end, total) = (from.saturating_add(page_size(&count)?), chain.transaction_count(number)?);
    let mut transactions = Vec::new();
    for index in from..end.min(total) {
        transactions.extend(chain.transaction_at(number, index)?.as_ref().map(Summary::of));
    }
    Ok(Page { transactions, next: (end < total).then_some(end) })
}

/// A block's number, and an index in it.
pub(super) fn place(param: &Param<'_>) -> Result<Option<(u64, u64)>> {
    match param.or_default::<Vec<Count>>()?[..] {
        [] => Ok(None),
        [Count(block), Count(index)] => Ok(Some((block, index))),
        _ => Err(param.expected("the `next` of an earlier page")),
    }
}

pub(super) fn page_size(count: &Param<'_>) -> Result<u64> {
    Some(count.optional()?.map_or(DEFAULT_PAGE_TRANSACTIONS, |Count(count)| count))
        .filter(|count| (1..=MAX_PAGE_TRANSACTIONS).contains(count))
        .ok_or_else(|| count.expected(format_args!("1 to {MAX_PAGE_TRANSACTIONS}")))
}

impl Summary {
    fn of(executed: &ExecutedTransaction) -> Self {
        let transaction = &executed.transaction;
        Self {
            hash: *transaction.tx_hash(),
            block: executed.block_number,
            index: executed.index,
            from: transaction.signer(),
            to: transaction.to(),
            value: transaction.value(),
            succeeded: executed.receipt.is_success(),
        }
    }
}
