//! A ledger in a temporary directory, and signed transactions for it.

use std::path::PathBuf;

use alloy_consensus::crypto::secp256k1::{recover_signer, sign_message};
use alloy_consensus::{SignableTransaction, Signed, TxEip1559, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Signature, TxKind, keccak256};
use bcube_ledger::*;
use tempfile::TempDir;

pub(crate) const CHAIN_ID: u64 = 1337;
pub(crate) const BASE_FEE: u64 = 7;
pub(crate) const TIP: u64 = 3;
pub(crate) const FUNDS: u64 = 1_000_000_000_000;
pub(crate) const PROPOSER: Address = Address::repeat_byte(0xaa);
pub(crate) const PAYEE: Address = Address::repeat_byte(0xbb);

/// Users 1 to 3 have funds.
pub(crate) fn user(number: u8) -> Address {
    let signature = sign_message(B256::with_last_byte(number), B256::ZERO).unwrap();
    recover_signer(&signature, B256::ZERO).unwrap()
}

pub(crate) fn config() -> ChainConfig {
    let funded = GenesisAccount { balance: U256::from(FUNDS), ..GenesisAccount::default() };
    ChainConfig {
        chain_id: CHAIN_ID,
        gas_limit: 30_000_000,
        base_fee: BASE_FEE,
        min_gas_charge_percent: 0,
        allow_unprotected: false,
        timestamp: 1_000,
        network: B256::repeat_byte(1),
        max_payload_bytes: 1 << 20,
        alloc: (1..=3).map(|number| (user(number), funded.clone())).collect(),
        registry: None,
    }
}

/// 100 wei to [`PAYEE`].
pub(crate) fn payment(nonce: u64) -> TxEip1559 {
    TxEip1559 {
        chain_id: CHAIN_ID,
        nonce,
        gas_limit: 21_000,
        max_fee_per_gas: 20,
        max_priority_fee_per_gas: TIP.into(),
        to: PAYEE.into(),
        value: U256::from(100),
        ..TxEip1559::default()
    }
}

pub(crate) fn message(nonce: u64, to: impl Into<TxKind>, input: &[u8]) -> TxEip1559 {
    let input = Bytes::copy_from_slice(input);
    TxEip1559 { to: to.into(), input, gas_limit: 200_000, value: U256::ZERO, ..payment(nonce) }
}

pub(crate) fn sign<T: SignableTransaction<Signature>>(user: u8, transaction: T) -> Vec<u8>
where
    TxEnvelope: From<Signed<T>>,
{
    let signature = sign_message(B256::with_last_byte(user), transaction.signature_hash()).unwrap();
    TxEnvelope::from(transaction.into_signed(signature)).encoded_2718()
}

/// Written from the manual, so that a change of the format fails a test.
pub(crate) fn payload(entries: &[Vec<u8>]) -> Vec<u8> {
    let framed = entries.iter().flat_map(|entry| [&(entry.len() as u32).to_be_bytes()[..], entry].concat());
    [1].into_iter().chain(framed).collect()
}

pub(crate) fn root(slot: u64) -> B256 {
    keccak256(slot.to_be_bytes())
}

pub(crate) fn confirmed(slot: u64, payload: Option<Vec<u8>>) -> ConfirmedSlot {
    let (payload, record) = (payload.map(Bytes::from), format!("record {slot}").into_bytes());
    ConfirmedSlot {
        slot,
        timestamp: 1_000 + slot / 2,
        proposer: PROPOSER,
        root: root(slot),
        payload,
        struck: Vec::new(),
        record,
    }
}

pub(crate) struct Chain {
    pub ledger: Ledger,
    pub home: TempDir,
}

impl Chain {
    pub(crate) fn new(config: ChainConfig) -> Self {
        let home = TempDir::new().unwrap();
        Self { ledger: Ledger::open(&home.path().join("ledger"), config).unwrap(), home }
    }

    pub(crate) fn file(&self) -> PathBuf {
        self.home.path().join("ledger")
    }

    /// What `kill -9` would leave of it now, opened.
    pub(crate) fn crashed(&self) -> Self {
        Self::open(self.copy()).unwrap()
    }

    pub(crate) fn copy(&self) -> TempDir {
        let home = TempDir::new().unwrap();
        let copied = std::process::Command::new("cp")
            .arg("-a")
            .arg(self.home.path().join("."))
            .arg(home.path())
            .status();
        assert!(copied.unwrap().success());
        home
    }

    pub(crate) fn open(home: TempDir) -> Result<Self, LedgerError> {
        Ok(Self { ledger: Ledger::open(&home.path().join("ledger"), config())?, home })
    }

    pub(crate) fn confirm(&self, payload: Option<Vec<u8>>) -> Option<AppliedBlock> {
        self.ledger.apply(confirmed(self.ledger.next_slot(), payload)).unwrap().block
    }

    pub(crate) fn confirm_entries(&self, entries: &[Vec<u8>]) -> AppliedBlock {
        self.confirm(Some(payload(entries))).unwrap()
    }

    pub(crate) fn confirm_pool(&self) -> AppliedBlock {
        self.confirm(Some(self.ledger.build_payload(self.ledger.next_slot()))).unwrap()
    }

    /// Takes one transaction from the pool into a block of its own.
    pub(crate) fn execute(&self, raw: &[u8]) -> ExecutedTransaction {
        assert_eq!(self.ledger.submit(raw), Ok(keccak256(raw)));
        self.confirm_pool();
        self.read().transaction(keccak256(raw)).unwrap().unwrap()
    }

    pub(crate) fn read(&self) -> Snapshot {
        self.ledger.snapshot().unwrap()
    }

    pub(crate) fn balance(&self, address: Address) -> u64 {
        let read = self.read();
        read.account(address, read.head().unwrap().number).unwrap().balance.to()
    }

    /// Recomputes the head's state root from nothing, given every account and storage key that exists.
    pub(crate) fn assert_state_is_just(&self, addresses: &[Address], keys: &[B256]) {
        let read = self.read();
        let head = read.head().unwrap();
        let accounts = addresses.iter().map(|&address| {
            let Account { nonce, balance, .. } = read.account(address, head.number).unwrap();
            let values = keys.iter().map(|&key| (key, read.storage(address, key, head.number).unwrap()));
            let mut account = alloy_trie::TrieAccount::default();
            (account.nonce, account.balance) = (nonce, balance);
            account.code_hash = keccak256(read.code(address, head.number).unwrap());
            account.storage_root =
                alloy_trie::root::storage_root_unhashed(values.filter(|(_, value)| !value.is_zero()));
            (address, account)
        });
        assert_eq!(head.state_root, alloy_trie::root::state_root_unhashed(accounts));
    }
}
