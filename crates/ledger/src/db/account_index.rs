//! Finds an account's transactions.
//!
//! The state's history lists the blocks that changed an account, which covers all that it sent or was paid. So only
//! the blocks that called it to no effect need rows of their own, and a payment costs this index nothing.

use alloy_consensus::Transaction as _;
use alloy_primitives::Address;
use redb::{ReadableTable, WriteTransaction};

use super::Snapshot;
use super::snapshot::executed_transaction;
use super::state::{account_subject, history_key};
use super::tables;
use crate::{ExecutedTransaction, LedgerError};

/// The most blocks and transactions that one search reads.
const MOST_READS: usize = 100_000;

/// Where a transaction lies in the chain. Places sort in the order of execution.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TransactionPlace {
    /// The block that holds it.
    pub block_number: u64,
    /// In that block, from 0.
    pub index: u64,
}

/// Which way a search goes through the chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Towards block 0.
    Back,
    /// Towards the head.
    Forward,
}

impl Direction {
    fn next<T>(self, items: &mut impl DoubleEndedIterator<Item = T>) -> Option<T> {
        if self == Self::Back { items.next_back() } else { items.next() }
    }

    /// The numbers from `start` on.
    fn span(self, start: u64) -> [u64; 2] {
        if self == Self::Back { [0, start] } else { [start, u64::MAX] }
    }
}

pub(crate) fn write(
    write: &WriteTransaction,
    number: u64,
    recipients: &[Address],
) -> Result<(), LedgerError> {
    if !recipients.is_empty() {
        let mut table = write.open_table(tables::QUIET_RECIPIENTS)?;
        for recipient in recipients {
            table.insert(&tables::index_key(recipient.as_slice(), number), ())?;
        }
    }
    Ok(())
}

impl Snapshot {
    /// Offers `take` each transaction that `account` sent, received or was deployed by, starting at `from`. Returns where
    /// to go on, if `take` declined one, the search grew long, or it came to pruned blocks. Calls from contracts don't count.
    pub fn account_transactions(
        &self,
        account: Address,
        from: TransactionPlace,
        direction: Direction,
        mut take: impl FnMut(ExecutedTransaction) -> bool,
    ) -> Result<Option<TransactionPlace>, LedgerError> {
        let mut reads = 0;
        let (first_index, step) = if direction == Direction::Back { (u64::MAX, -1) } else { (0, 1) };
        let mut next = Some(from.block_number);
        while let Some(number) = next.map_or(Ok(None), |next| self.next_block_of(account, next, direction))? {
            let start = if number == from.block_number { from.index } else { first_index };
            let is_gone = !self.extent.has_transactions_of(number) && number != from.block_number;
            if reads > MOST_READS || is_gone {
                return Ok(Some(TransactionPlace { block_number: number, index: start }));
            }
            if let Some(stored) = self.body(number)? {
                let [low, high] = direction.span(start);
                let mut indices = low..high.saturating_add(1).min(stored.transactions.into());
                while let Some(index) = direction.next(&mut indices) {
                    let found = executed_transaction(&stored.header, index, stored.row(index as u32)?)?;
                    let parties =
                        [Some(found.transaction.signer()), found.transaction.to(), found.contract_address];
                    if parties.contains(&Some(account)) && !take(found) {
                        return Ok(Some(TransactionPlace { block_number: number, index }));
                    }
                    reads += 1;
                }
            }
            reads += 1;
            next = number.checked_add_signed(step);
        }
        Ok(None)
    }

    /// The nearest block from `start` on that may have a transaction of `account`.
    fn next_block_of(
        &self,
        account: Address,
        start: u64,
        direction: Direction,
    ) -> Result<Option<u64>, LedgerError> {
        let (accounts, span) = (self.read.open_table(tables::ACCOUNTS)?, direction.span(start));
        let [low, high] = span.map(|number| history_key(&account_subject(account), number));
        let changed = direction.next(&mut accounts.range(low.as_slice()..=high.as_slice())?).transpose()?;
        let recipients = self.read.open_table(tables::QUIET_RECIPIENTS)?;
        let [low, high] = span.map(|number| tables::index_key(account.as_slice(), number));
        let called = direction.next(&mut recipients.range(&low..=&high)?).transpose()?;
        let numbers = [
            changed.map(|(key, _)| tables::split_key(key.value()).1),
            called.map(|(key, _)| tables::split_key(key.value()).1),
        ];
        Ok(numbers.into_iter().flatten().min_by_key(|number| number.abs_diff(start)))
    }
}
