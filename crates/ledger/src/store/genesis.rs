//! Block 0.

use alloy_consensus::{Header, Sealable, Sealed};
use alloy_primitives::{Address, B256, keccak256};
use redb::WriteTransaction;
use tracing::info;

use super::Store;
use super::load::{Loader, Tries};
use crate::db::{Extent, tables};
use crate::{Account, ChainConfig, GenesisAccount, LedgerError, block, state_root};

const ACCOUNTS_PER_NOTE: usize = 100_000;

impl Store {
    pub(super) fn with_genesis(self) -> Result<Self, LedgerError> {
        let (write, system) = (self.begin_write()?, self.config.system_accounts()?);
        let mut accounts = Vec::from_iter(self.config.genesis_accounts(&system));
        accounts.sort_by_cached_key(|(address, _)| keccak256(address));
        let (mut loader, mut tries) = (Loader::new(&write)?, Tries::new(None, &[0]));
        for (done, &(&address, account)) in accounts.iter().enumerate() {
            if done > 0 && done.is_multiple_of(ACCOUNTS_PER_NOTE) {
                info!("making block 0: {done} of {} accounts", accounts.len());
            }
            let account = load_account(&mut loader, address, account)?;
            loader.add(&mut tries, address.as_slice(), vec![(0, alloy_rlp::encode(account))])?;
        }
        let state_root = loader.roots(tries)?[0];
        loader.finish()?;
        write_header(&write, &Header { state_root, ..block::genesis_header(&self.config) }.seal_slow())?;
        Extent::default().write(&write)?;
        self.checkpoint(write).map(|()| self)
    }
}

/// Without storing its state.
pub(super) fn header(config: &ChainConfig) -> Result<Sealed<Header>, LedgerError> {
    let state_root = state_root(config.genesis_accounts(&config.system_accounts()?));
    Ok(Header { state_root, ..block::genesis_header(config) }.seal_slow())
}

pub(super) fn write_header(write: &WriteTransaction, header: &Sealed<Header>) -> Result<(), LedgerError> {
    write.open_table(tables::GENESIS)?.insert((), alloy_rlp::encode(header.inner()).as_slice())?;
    write.open_table(tables::BLOCKS)?.insert(0, (header.hash().0, 0, 0, 0, 0))?;
    write.open_table(tables::BLOCK_NUMBERS)?.insert(&tables::index_key(header.hash().as_slice(), 0), ())?;
    Ok(())
}

fn load_account(
    loader: &mut Loader<'_>,
    address: Address,
    given: &GenesisAccount,
) -> Result<Account, LedgerError> {
    let mut account = Account { nonce: given.nonce, balance: given.balance, ..Account::default() };
    if !given.code.is_empty() {
        account.code_hash = loader.add_code(&given.code)?;
    }
    let mut words: Vec<(&B256, _)> = given.storage.iter().filter(|(_, value)| !value.is_zero()).collect();
    if !words.is_empty() {
        words.sort_by_cached_key(|(key, _)| keccak256(key));
        let mut tries = Tries::new(Some(address), &[0]);
        for (key, value) in words {
            loader.add(&mut tries, key.as_slice(), vec![(0, alloy_rlp::encode(value))])?;
        }
        account.storage_root = loader.roots(tries)?[0];
    }
    Ok(account)
}
