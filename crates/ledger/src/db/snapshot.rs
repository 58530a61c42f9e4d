//! Reads of blocks, transactions and state, all as of one commit.

use std::sync::Arc;

use alloy_consensus::transaction::Recovered;
use alloy_consensus::{Header, Sealed, Transaction as _};
use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use redb::{ReadTransaction, ReadableTable};

use super::Extent;
use super::block_files::{BlockFiles, Place, StoredBlock};
use super::state::{self, State};
use super::tables::{self, TransactionRow};
use crate::rules::Rules;
use crate::{Account, Block, BlockSummary, ChainConfig, ExecutedTransaction, LedgerError, transaction};

/// The chain as of one commit. Later commits neither change it nor wait for it.
///
/// A read of what the ledger no longer holds gives an error that [`is_pruned`](LedgerError::is_pruned). A search by hash
/// finds nothing.
pub struct Snapshot {
    pub(crate) read: ReadTransaction,
    pub(crate) extent: Extent,
    files: Arc<BlockFiles>,
    config: Arc<ChainConfig>,
}

impl Snapshot {
    pub(crate) fn new(
        read: ReadTransaction,
        files: Arc<BlockFiles>,
        config: Arc<ChainConfig>,
    ) -> Result<Self, LedgerError> {
        Ok(Self { extent: Extent::read(&read)?, read, files, config })
    }

    pub(crate) fn config(&self) -> &ChainConfig {
        &self.config
    }

    /// The newest block's header.
    pub fn head(&self) -> Result<Sealed<Header>, LedgerError> {
        self.existing_header(self.extent.head)
    }

    /// The oldest block whose state can be read. Only later ones have their transactions. It is 0 unless the ledger has
    /// been pruned, or came from a snapshot.
    pub fn oldest_block(&self) -> u64 {
        self.extent.oldest
    }

    /// `None` beyond the head.
    pub fn header(&self, number: u64) -> Result<Option<Sealed<Header>>, LedgerError> {
        (number <= self.extent.head).then(|| self.existing_header(number)).transpose()
    }

    pub(crate) fn existing_header(&self, number: u64) -> Result<Sealed<Header>, LedgerError> {
        if number > 0 {
            return Ok(self.stored(number)?.header);
        }
        let table = self.read.open_table(tables::GENESIS)?;
        let row = table.get(())?.ok_or_else(|| LedgerError::Damaged("block 0 is missing".into()))?;
        Ok(Sealed::new(tables::decode("a header", row.value())?))
    }

    /// Not for block 0. It may have no more than its header.
    pub(crate) fn stored(&self, number: u64) -> Result<StoredBlock, LedgerError> {
        let row = self.read.open_table(tables::BLOCKS)?.get(number)?.map(|row| row.value());
        row.map_or(Ok(None), |row| self.files.read(number, row))?.ok_or_else(|| self.extent.lacks(number))
    }

    /// `None` for block 0, and beyond the head.
    pub(crate) fn body(&self, number: u64) -> Result<Option<StoredBlock>, LedgerError> {
        if !self.extent.has_transactions_of(number) {
            return Err(self.extent.lacks(number));
        }
        (1..=self.extent.head).contains(&number).then(|| self.stored(number)).transpose()
    }

    /// The number of the block with this hash.
    pub fn block_number(&self, hash: B256) -> Result<Option<u64>, LedgerError> {
        let (index, blocks) =
            (self.read.open_table(tables::BLOCK_NUMBERS)?, self.read.open_table(tables::BLOCKS)?);
        let [low, high] = [0, u64::MAX].map(|number| tables::index_key(hash.as_slice(), number));
        for row in index.range(&low..=&high)? {
            let (_, number) = tables::split_key(row?.0.value());
            if blocks.get(number)?.is_some_and(|block| block.value().0 == hash) {
                return Ok(Some(number));
            }
        }
        Ok(None)
    }

    /// The block with all its transactions and receipts.
    pub fn block(&self, number: u64) -> Result<Option<Block>, LedgerError> {
        let Some(stored) = self.body(number)? else {
            return Ok(self.header(number)?.map(|header| Block { header, transactions: Vec::new() }));
        };
        let executed = |(index, row)| executed_transaction(&stored.header, index, row);
        let transactions = (0..).zip(stored.rows()?).map(executed).collect::<Result<_, _>>()?;
        Ok(Some(Block { header: stored.header, transactions }))
    }

    /// The block with its transactions' hashes. It decodes neither them nor their receipts.
    pub fn block_summary(&self, number: u64) -> Result<Option<BlockSummary>, LedgerError> {
        let Some(stored) = self.body(number)? else {
            return Ok(self.header(number)?.map(|header| BlockSummary::new(header, &[])));
        };
        let transactions = stored.raw_transactions()?;
        Ok(Some(BlockSummary::new(stored.header, &transactions)))
    }

    /// What block `number` takes on disk with its receipts, and so what it costs to read. 0 if it is not there.
    pub fn block_bytes(&self, number: u64) -> Result<u64, LedgerError> {
        Ok(self
            .read
            .open_table(tables::BLOCKS)?
            .get(number)?
            .map_or(0, |row| Place::of(row.value()).bytes.into()))
    }

    /// The same for one transaction. It is a guess that goes by the start of the hash.
    pub fn transaction_bytes(&self, hash: B256) -> Result<u64, LedgerError> {
        let sizes =
            self.candidates(hash)?.into_iter().map(|(number, index)| self.stored(number)?.row_bytes(index));
        sizes.sum()
    }

    /// How many transactions block `number` has. It decodes none.
    pub fn transaction_count(&self, number: u64) -> Result<u64, LedgerError> {
        Ok(self.body(number)?.map_or(0, |stored| stored.transactions.into()))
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
        let stored = self.body(number)?.filter(|stored| index < stored.transactions.into());
        stored
            .map(|stored| executed_transaction(&stored.header, index, stored.row(index as u32)?))
            .transpose()
    }

    /// The block number and index of an executed transaction.
    pub(crate) fn locate(&self, hash: B256) -> Result<Option<(u64, u64)>, LedgerError> {
        for (number, index) in self.candidates(hash)? {
            match self.stored(number) {
                Err(error) if error.is_pruned() => {}
                stored => {
                    if keccak256(stored?.raw_transaction(index)?) == hash {
                        return Ok(Some((number, index.into())));
                    }
                }
            }
        }
        Ok(None)
    }

    /// The places of the transactions whose hashes start as this one does.
    fn candidates(&self, hash: B256) -> Result<Vec<(u64, u32)>, LedgerError> {
        let [low, high] = [(0, 0), (u32::MAX, u64::MAX)].map(|it| tables::transaction_key(hash, it.0, it.1));
        let mut places = Vec::new();
        for row in self.read.open_table(tables::TRANSACTION_PLACES)?.range(&low..=&high)? {
            let key = *row?.0.value();
            let (subject, number) = tables::split_key(&key);
            let index = subject.last_chunk().copied().map_or(0, u32::from_be_bytes);
            places.extend(self.extent.has_transactions_of(number).then_some((number, index)));
        }
        Ok(places)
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
        self.validator_state(self.number_before(rules.epoch_start)?).map(Some)
    }

    pub(crate) fn state(&self, number: u64) -> Result<State, LedgerError> {
        match (self.extent.oldest..=self.extent.head).contains(&number) {
            true => State::new(&self.read, number),
            false => Err(self.extent.lacks(number)),
        }
    }

    /// As [`Snapshot::state`], for a reader of nothing but accounts and the validator contract's storage.
    pub(crate) fn validator_state(&self, number: u64) -> Result<State, LedgerError> {
        if self.extent.anchors.contains(&number) {
            State::new(&self.read, number)
        } else {
            self.state(number)
        }
    }
}

pub(super) fn executed_transaction(
    header: &Sealed<Header>,
    index: u64,
    row: TransactionRow,
) -> Result<ExecutedTransaction, LedgerError> {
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
