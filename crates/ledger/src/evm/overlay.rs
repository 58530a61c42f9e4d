//! The state that the EVM runs on: a block's, with the changes made since.

use std::collections::BTreeMap;

use alloy_primitives::map::{AddressMap, AddressSet, B256Map};
use alloy_primitives::{Address, B256, Bytes, KECCAK256_EMPTY, U256, keccak256};
use revm::bytecode::Bytecode;
use revm::state::{AccountInfo, EvmState};
use revm::{Database, DatabaseRef};

use crate::db::{Changes, State};
use crate::registry::StoredState;
use crate::{Account, LedgerError, REGISTRY_ADDRESS};

/// A stored state with changes on top, all in memory.
pub(crate) struct Overlay {
    base: State,
    base_accounts: AddressMap<Option<Account>>,
    analysed_code: B256Map<Bytecode>,
    changes: Changes,
    /// Only in a sandbox: the accounts whose stored words count as zero.
    wiped: AddressSet,
    /// Only in a sandbox: the hashes of blocks that it has made up, and the last block that it has not.
    block_hashes: BTreeMap<u64, B256>,
    last_real_block: u64,
}

impl Overlay {
    pub(crate) fn new(base: State) -> Self {
        Self {
            base,
            base_accounts: AddressMap::default(),
            analysed_code: B256Map::default(),
            changes: Changes::default(),
            wiped: AddressSet::default(),
            block_hashes: BTreeMap::new(),
            last_real_block: u64::MAX,
        }
    }

    pub(crate) fn into_changes(self) -> Changes {
        self.changes
    }

    /// Later blocks have the hash zero, unless they are [named](Self::name_block).
    pub(crate) fn end_history_at(&mut self, number: u64) {
        self.last_real_block = number;
    }

    pub(crate) fn name_block(&mut self, number: u64, hash: B256) {
        self.block_hashes.insert(number, hash);
    }

    pub(crate) fn wipe_storage(&mut self, address: Address) {
        self.wiped.insert(address);
        self.changes.storage.remove(&address);
    }

    /// Keeps code for an account to refer to, and returns its hash.
    pub(crate) fn add_code(&mut self, code: &Bytes) -> B256 {
        let hash = keccak256(code);
        self.changes.code.insert(hash, code.clone());
        hash
    }

    pub(crate) fn account(&mut self, address: Address) -> Result<Option<Account>, LedgerError> {
        if let Some(account) =
            self.changes.accounts.get(&address).or_else(|| self.base_accounts.get(&address))
        {
            return Ok(*account);
        }
        let account = self.base.account(address)?;
        self.base_accounts.insert(address, account);
        Ok(account)
    }

    /// An account that is left empty is deleted (EIP-161).
    pub(crate) fn set_account(&mut self, address: Address, account: Account) -> Result<(), LedgerError> {
        let account = Some(account).filter(|account| !account.is_empty());
        if account != self.account(address)? {
            self.changes.accounts.insert(address, account);
        }
        Ok(())
    }

    pub(crate) fn update_balance(
        &mut self,
        address: Address,
        update: impl FnOnce(U256) -> U256,
    ) -> Result<(), LedgerError> {
        let account = self.account(address)?.unwrap_or_default();
        self.set_account(address, Account { balance: update(account.balance), ..account })
    }

    /// Writes to a contract's storage from outside any transaction.
    pub(crate) fn set_storage(&mut self, address: Address, words: B256Map<U256>) -> Result<(), LedgerError> {
        if !words.is_empty() {
            let account = self.account(address)?;
            self.changes.accounts.insert(address, account);
            self.changes.storage.entry(address).or_default().extend(words);
        }
        Ok(())
    }

    /// Gives an account this code from outside any transaction, unless it has it.
    pub(crate) fn deploy(&mut self, address: Address, code: &Bytes) -> Result<(), LedgerError> {
        let (account, code_hash) = (self.account(address)?.unwrap_or_default(), keccak256(code));
        if account.code_hash != code_hash {
            self.changes.code.insert(code_hash, code.clone());
            self.set_account(address, Account { code_hash, nonce: account.nonce.max(1), ..account })?;
        }
        Ok(())
    }

    fn word(&self, address: Address, key: B256) -> Result<U256, LedgerError> {
        match self.changes.storage.get(&address).and_then(|storage| storage.get(&key)) {
            Some(value) => Ok(*value),
            None if self.wiped.contains(&address) => Ok(U256::ZERO),
            None => self.base.storage(address, key),
        }
    }

    /// Keeps what one transaction did.
    pub(crate) fn commit(&mut self, outcome: EvmState) -> Result<(), LedgerError> {
        for (address, touched) in outcome.into_iter().filter(|(_, account)| account.is_touched()) {
            // Only a contract made by this same transaction is destroyed (EIP-6780), so it has stored nothing.
            // What block 0 had put at its address stays.
            if touched.is_selfdestructed() {
                let storage_root = self.account(address)?.unwrap_or_default().storage_root;
                self.set_account(address, Account { storage_root, ..Account::default() })?;
                continue;
            }
            let AccountInfo { nonce, balance, code_hash, .. } = touched.info;
            let earlier = self.account(address)?.unwrap_or_default();
            let account = Account { nonce, balance, code_hash, ..earlier };
            self.set_account(address, account)?;
            // A delegation (EIP-7702) gives code to an account that was not created.
            if code_hash != earlier.code_hash
                && account.has_code()
                && let Some(code) = &touched.info.code
            {
                self.changes.code.insert(code_hash, code.original_bytes());
            }
            for (key, slot) in touched.changed_storage_slots() {
                self.changes.accounts.insert(address, Some(account));
                self.changes.storage.entry(address).or_default().insert((*key).into(), slot.present_value);
            }
        }
        Ok(())
    }
}

/// The genesis file may hold any bytes as code, even ones that only look like an EIP-7702 delegation.
fn analyse(code: Bytes) -> Bytecode {
    Bytecode::new_raw_checked(code.clone()).unwrap_or_else(|_| Bytecode::new_legacy(code))
}

impl StoredState for Overlay {
    fn contract_word(&self, key: B256) -> Result<U256, LedgerError> {
        self.word(REGISTRY_ADDRESS, key)
    }

    fn balance(&self, address: Address) -> Result<U256, LedgerError> {
        match self.changes.accounts.get(&address) {
            Some(account) => Ok(account.unwrap_or_default().balance),
            None => self.base.balance(address),
        }
    }
}

fn info(Account { nonce, balance, code_hash, .. }: Account) -> AccountInfo {
    AccountInfo { nonce, balance, code_hash, code: None, ..AccountInfo::default() }
}

impl DatabaseRef for Overlay {
    type Error = LedgerError;

    fn basic_ref(&self, address: Address) -> Result<Option<AccountInfo>, LedgerError> {
        let known = self.changes.accounts.get(&address).or_else(|| self.base_accounts.get(&address));
        Ok(known.copied().map_or_else(|| self.base.account(address), Ok)?.map(info))
    }

    fn code_by_hash_ref(&self, hash: B256) -> Result<Bytecode, LedgerError> {
        if hash == KECCAK256_EMPTY {
            return Ok(Bytecode::default());
        }
        if let Some(code) = self.analysed_code.get(&hash) {
            return Ok(code.clone());
        }
        Ok(analyse(self.changes.code.get(&hash).cloned().map_or_else(|| self.base.code(hash), Ok)?))
    }

    fn storage_ref(&self, address: Address, key: U256) -> Result<U256, LedgerError> {
        self.word(address, key.into())
    }

    fn block_hash_ref(&self, number: u64) -> Result<B256, LedgerError> {
        match self.block_hashes.get(&number) {
            Some(hash) => Ok(*hash),
            None if number > self.last_real_block => Ok(B256::ZERO),
            None => self.base.block_hash(number),
        }
    }
}

impl Database for Overlay {
    type Error = LedgerError;

    fn basic(&mut self, address: Address) -> Result<Option<AccountInfo>, LedgerError> {
        Ok(self.account(address)?.map(info))
    }

    fn code_by_hash(&mut self, hash: B256) -> Result<Bytecode, LedgerError> {
        let code = self.code_by_hash_ref(hash)?;
        self.analysed_code.entry(hash).or_insert_with(|| code.clone());
        Ok(code)
    }

    fn storage(&mut self, address: Address, key: U256) -> Result<U256, LedgerError> {
        self.storage_ref(address, key)
    }

    fn block_hash(&mut self, number: u64) -> Result<B256, LedgerError> {
        self.block_hash_ref(number)
    }
}
