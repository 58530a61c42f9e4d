//! Reads of blocks, transactions and state, all as of one commit.

use std::sync::Arc;

use alloy_consensus::transaction::Recovered;
use alloy_consensus::{Header, Sealed, Transaction as _};
use alloy_primitives::{Address, B256, Bytes, U256};
use redb::{ReadTransaction, ReadableTable};

use super::state::{self, State};
use super::tables::{self, TransactionRow};
use crate::rules::Rules;
use crate::{Account, Block, ChainConfig, ExecutedTransaction, LedgerError, transaction};

/// The chain as of one commit. Later commits neither change it nor wait for it.
pub struct Snapshot {
    pub(crate) read: ReadTransaction,
    config: Arc<ChainConfig>,
}

impl Snapshot {
    pub(crate) fn new(read: ReadTransaction, config: Arc<ChainConfig>) -> Self {
        Self { read, config }
    }

    pub(crate) fn config(&self) -> &ChainConfig {
        &self.config
    }

    /// The newest block's header.
    pub fn head(&self) -> Result<Sealed<Header>, LedgerError> {
        let headers = self.read.open_table(tables::HEADERS)?;
        let (_, row) = headers.last()?.ok_or_else(|| LedgerError::Damaged("it has no block".into()))?;
        tables::decode_header(row.value())
    }

    /// `None` beyond the head.
    pub fn header(&self, number: u64) -> Result<Option<Sealed<Header>>, LedgerError> {
        self.read
            .open_table(tables::HEADERS)?
            .get(number)?
            .map(|row| tables::decode_header(row.value()))
            .transpose()
    }

    pub(crate) fn existing_header(&self, number: u64) -> Result<Sealed<Header>, LedgerError> {
        match self.header(number)? {
            Some(header) => Ok(header),
            None => Err(LedgerError::UnknownBlock { number, head: self.head()?.number }),
        }
    }

    /// The number of the block with this hash.
    pub fn block_number(&self, hash: B256) -> Result<Option<u64>, LedgerError> {
        Ok(self.read.open_table(tables::BLOCK_NUMBERS)?.get(&hash.0)?.map(|row| row.value()))
    }

    /// The block with all its transactions and receipts.
    pub fn block(&self, number: u64) -> Result<Option<Block>, LedgerError> {
        let Some(header) = self.header(number)? else { return Ok(None) };
        let mut transactions = Vec::new();
        for row in self.read.open_table(tables::TRANSACTIONS)?.range((number, 0)..=(number, u64::MAX))? {
            let (place, row) = row?;
            transactions.push(executed_transaction(&header, place.value().1, row.value())?);
        }
        Ok(Some(Block { header, transactions }))
    }

    /// How many transactions block `number` has. It decodes none.
    pub fn transaction_count(&self, number: u64) -> Result<u64, LedgerError> {
        let rows = self.read.open_table(tables::TRANSACTIONS)?;
        let last = rows.range((number, 0)..=(number, u64::MAX))?.next_back().transpose()?;
        Ok(last.map_or(0, |(place, _)| place.value().1 + 1))
    }

    /// `None` unless it has executed. The pool is not searched.
    pub fn transaction(&self, hash: B256) -> Result<Option<ExecutedTransaction>, LedgerError> {
        self.locate(hash)?.map_or(Ok(None), |(number, index)| self.transaction_at(number, index))
    }

    /// The transaction at `index` in block `number`. `None` if either is out of range.
    pub fn transaction_at(
        &self,
        number: u64,
        index: u64,
    ) -> Result<Option<ExecutedTransaction>, LedgerError> {
        let rows = self.read.open_table(tables::TRANSACTIONS)?;
        let Some(row) = rows.get((number, index))? else { return Ok(None) };
        executed_transaction(&self.existing_header(number)?, index, row.value()).map(Some)
    }

    /// The block number and index of an executed transaction.
    pub(crate) fn locate(&self, hash: B256) -> Result<Option<(u64, u64)>, LedgerError> {
        Ok(self.read.open_table(tables::TRANSACTION_PLACES)?.get(&hash.0)?.map(|row| row.value()))
    }

    /// The account after block `number`. One that does not exist reads as empty.
    pub fn account(&self, address: Address, number: u64) -> Result<Account, LedgerError> {
        Ok(self.state(number)?.account(address)?.unwrap_or_default())
    }

    pub(crate) fn latest_account(&self, address: Address) -> Result<Account, LedgerError> {
        let accounts = self.read.open_table(tables::ACCOUNTS)?;
        Ok(state::read_account(&accounts, address, u64::MAX)?.unwrap_or_default())
    }

    /// The account's code after block `number`.
    pub fn code(&self, address: Address, number: u64) -> Result<Bytes, LedgerError> {
        let state = self.state(number)?;
        state.code(state.account(address)?.unwrap_or_default().code_hash)
    }

    /// The value under `key` after block `number`.
    pub fn storage(&self, address: Address, key: B256, number: u64) -> Result<U256, LedgerError> {
        self.state(number)?.storage(address, key)
    }

    /// The state as the epoch of `rules` began, where the contract needs it. Only blocks of this commit count.
    pub(crate) fn epoch_start(&self, rules: &Rules) -> Result<Option<State>, LedgerError> {
        if !self.config.registry.as_ref().is_some_and(|registry| registry.is_open()) {
            return Ok(None);
        }
        let blocks = self.read.open_table(tables::BLOCK_SLOTS)?;
        let last = blocks.range(..rules.epoch_start)?.next_back().transpose()?;
        State::new(&self.read, last.map_or(0, |(_, row)| row.value().0)).map(Some)
    }

    pub(crate) fn state(&self, number: u64) -> Result<State, LedgerError> {
        self.existing_header(number)?;
        State::new(&self.read, number)
    }
}

pub(super) fn executed_transaction(
    header: &Sealed<Header>,
    index: u64,
    row: &[u8],
) -> Result<ExecutedTransaction, LedgerError> {
    let row: TransactionRow = tables::decode("a receipt", row)?;
    let transaction =
        transaction::decode(&row.raw).map_err(|error| LedgerError::Damaged(error.to_string()))?;
    Ok(ExecutedTransaction {
        block_number: header.number,
        block_hash: header.hash(),
        block_timestamp: header.timestamp,
        index,
        receipt: row.receipt(transaction.tx_type()),
        gas_used: row.gas_used,
        effective_gas_price: transaction.effective_gas_price(header.base_fee_per_gas),
        contract_address: transaction.is_create().then(|| row.sender.create(transaction.nonce())),
        first_log_index: row.first_log_index,
        transaction: Recovered::new_unchecked(transaction, row.sender),
    })
}
