//! The state that the EVM runs on: a block's, with the changes made since.

use alloy_primitives::map::{AddressMap, B256Map};
use alloy_primitives::{Address, B256, Bytes, KECCAK256_EMPTY, U256, keccak256};
use revm::Database;
use revm::bytecode::Bytecode;
use revm::state::{AccountInfo, EvmState};

use crate::db::{Changes, State};
use crate::registry::StoredState;
use crate::{Account, LedgerError, REGISTRY_ADDRESS};

/// A stored state with changes on top, all in memory.
pub(crate) struct Overlay {
    base: State,
    base_accounts: AddressMap<Option<Account>>,
    analysed_code: B256Map<Bytecode>,
    changes: Changes,
}

impl Overlay {
    pub(crate) fn new(base: State) -> Self {
        Self {
            base,
            base_accounts: AddressMap::default(),
            analysed_code: B256Map::default(),
            changes: Changes::default(),
        }
    }

    pub(crate) fn into_changes(self) -> Changes {
        self.changes
    }

    fn account(&mut self, address: Address) -> Result<Option<Account>, LedgerError> {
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
    fn set_account(&mut self, address: Address, account: Account) -> Result<(), LedgerError> {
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
            None => self.base.storage(address, key),
        }
    }

    /// Keeps what one transaction did.
    pub(crate) fn commit(&mut self, outcome: EvmState) -> Result<(), LedgerError> {
        for (address, touched) in outcome.into_iter().filter(|(_, account)| account.is_touched()) {
            // Only a contract made by this same transaction is destroyed (EIP-6780), so it has stored nothing.
            if touched.is_selfdestructed() {
                self.set_account(address, Account::default())?;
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

impl Database for Overlay {
    type Error = LedgerError;

    fn basic(&mut self, address: Address) -> Result<Option<AccountInfo>, LedgerError> {
        Ok(self.account(address)?.map(|Account { nonce, balance, code_hash, .. }| AccountInfo {
            nonce,
            balance,
            code_hash,
            code: None,
            ..AccountInfo::default()
        }))
    }

    fn code_by_hash(&mut self, hash: B256) -> Result<Bytecode, LedgerError> {
        if hash == KECCAK256_EMPTY {
            return Ok(Bytecode::default());
        }
        if let Some(code) = self.analysed_code.get(&hash) {
            return Ok(code.clone());
        }
        let code = analyse(match self.changes.code.get(&hash) {
            Some(code) => code.clone(),
            None => self.base.code(hash)?,
        });
        self.analysed_code.insert(hash, code.clone());
        Ok(code)
    }

    fn storage(&mut self, address: Address, key: U256) -> Result<U256, LedgerError> {
        self.word(address, key.into())
    }

    fn block_hash(&mut self, number: u64) -> Result<B256, LedgerError> {
        self.base.block_hash(number)
    }
}
