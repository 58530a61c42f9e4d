//! A ledger whose slots a test confirms by hand. Account `i` owns validator `i`.

use std::net::SocketAddr;

use alloy_consensus::crypto::secp256k1::{recover_signer, sign_message};
use alloy_consensus::{SignableTransaction, Signed, TxEip1559, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Signature, TxKind, keccak256};
use alloy_sol_types::{Revert, SolCall, SolError};
use bcube_consensus::chain::Schedule;
use bcube_consensus::crypto::bls;
use bcube_consensus::{Params, Protocol, Time};
use bcube_ledger::*;
use bcube_spec::genesis::alloc;
use bcube_spec::{ChainSpec, Genesis, Open, Share, Validator, settings};
use tempfile::TempDir;

pub(crate) const CHAIN_ID: u64 = 7;
/// An account without ether.
pub(crate) const PAUPER: u8 = 99;

pub(crate) fn secret(number: u8) -> B256 {
    B256::with_last_byte(number + 1)
}

pub(crate) fn account(number: u8) -> Address {
    recover_signer(&sign_message(secret(number), B256::ZERO).unwrap(), B256::ZERO).unwrap()
}

pub(crate) fn validator(number: u8) -> Validator {
    let (key, owner) = (bls::SecretKey::from_seed(&[number; 32]).unwrap(), account(number));
    let peer = libp2p_identity::Keypair::ed25519_from_bytes([number; 32]).unwrap().public().to_peer_id();
    Validator {
        name: format!("v{number}"),
        owner,
        bls_key: key.public_key(),
        bls_proof: key.prove_possession(CHAIN_ID, &owner.into_array()),
        peer_id: peer.to_string().parse().unwrap(),
        address: SocketAddr::from(([127, 0, 0, 1], 1024 + u16::from(number))).into(),
    }
}

/// Rounds of 500 ms, slots of a second, epochs of 30 slots, and 1,000 ether for the accounts 0 to 19.
pub(crate) fn genesis(members: u8, faulty: u64, changes: &str) -> Genesis {
    let params = Params::new(Protocol::Express, 1, faulty + 1, 5, 100_000).unwrap();
    let mut genesis = with_params(members, params, None);
    genesis.epoch_slots = 30;
    let mut values = genesis.settings();
    parse(changes).into_iter().for_each(|(setting, value)| values[setting] = value);
    genesis.set_settings(&values).unwrap();
    genesis
}

/// Half of the stake may fail.
pub(crate) fn open_genesis(members: u8) -> Genesis {
    let (open, seats) = Open::least(Protocol::Express, Share::at_least(0.5), 4, 8).unwrap();
    let mut genesis =
        with_params(members, Params::new(Protocol::Express, 1, seats, 5, 100_000).unwrap(), Some(open));
    genesis.set_difficulty(members.into());
    genesis
}

fn with_params(members: u8, params: Params, open: Option<Open>) -> Genesis {
    let schedule = Schedule::new(Time(1_000_000), 500, 1000).unwrap();
    let mut genesis = Genesis::new(CHAIN_ID, schedule, params, (0..members).map(validator).collect(), open);
    alloc::fund(&mut genesis.alloc, (0..20).map(account), 1000);
    genesis
}

fn parse(changes: &str) -> Vec<(Setting, u64)> {
    let parse = |(name, value)| {
        let setting = settings::named(name).unwrap();
        (setting, settings::parse(setting, value).unwrap())
    };
    changes.split_whitespace().map(|change| parse(change.split_once('=').unwrap())).collect()
}

pub(crate) fn approval(changes: &str, epoch: u64) -> IGovernance::approveSettingsCall {
    let changes =
        parse(changes).into_iter().map(|(it, value)| IGovernance::Setting { name: it.name().into(), value });
    IGovernance::approveSettingsCall { changes: changes.collect(), epoch }
}

pub(crate) fn sign<T: SignableTransaction<Signature>>(from: u8, transaction: T) -> Vec<u8>
where
    TxEnvelope: From<Signed<T>>,
{
    let signature = sign_message(secret(from), transaction.signature_hash()).unwrap();
    TxEnvelope::from(transaction.into_signed(signature)).encoded_2718()
}

#[track_caller]
pub(crate) fn assert_has(text: impl ToString, part: &str) {
    assert!(text.to_string().contains(part), "{:?} lacks {part:?}", text.to_string());
}

pub(crate) fn confirmed(slot: u64, proposer: Address, payload: Vec<u8>) -> ConfirmedSlot {
    let (root, payload) = (keccak256(slot.to_be_bytes()), Some(payload.into()));
    let (struck, record) = Default::default();
    ConfirmedSlot { slot, timestamp: 1000 + slot, proposer, root, payload, struck, record }
}

pub(crate) struct Chain {
    pub ledger: Ledger,
    pub spec: ChainSpec,
    _home: TempDir,
}

impl Chain {
    pub(crate) fn new(genesis: Genesis) -> Self {
        genesis.check().unwrap();
        Self::of(genesis.into_spec())
    }

    pub(crate) fn of((spec, config): (ChainSpec, ChainConfig)) -> Self {
        let home = TempDir::new().unwrap();
        Self { ledger: Ledger::open(&home.path().join("ledger"), config).unwrap(), spec, _home: home }
    }

    pub(crate) fn read(&self) -> Snapshot {
        self.ledger.snapshot().unwrap()
    }

    pub(crate) fn head(&self) -> u64 {
        self.read().head().unwrap().number
    }

    pub(crate) fn confirm(&self, proposer: u8, payload: Vec<u8>) -> Result<AppliedBlock, LedgerError> {
        let applied = self.ledger.apply(confirmed(self.ledger.next_slot(), account(proposer), payload));
        applied.map(|applied| applied.block.unwrap())
    }

    /// A block of what the pool has.
    pub(crate) fn block(&self, proposer: u8) -> AppliedBlock {
        self.confirm(proposer, self.ledger.build_payload(self.ledger.next_slot())).unwrap()
    }

    /// A block of one transaction that no pool has checked.
    pub(crate) fn force(&self, raw: &[u8]) -> AppliedBlock {
        self.confirm(0, [&[1], &(raw.len() as u32).to_be_bytes()[..], raw].concat()).unwrap()
    }

    pub(crate) fn skip_to(&self, end: u64) {
        self.ledger
            .apply_all(&[Confirmed::Skipped { slots: self.ledger.next_slot()..end, record: Vec::new() }])
            .unwrap();
    }

    /// Makes a block under the last upgrade that is scheduled.
    pub(crate) fn reach_upgrade(&self) {
        self.skip_to(self.ledger.upgrades().iter().next_back().unwrap().first_slot);
        self.block(0);
    }

    pub(crate) fn message(&self, from: u8, to: impl Into<TxKind>, input: &[u8]) -> TxEip1559 {
        TxEip1559 {
            chain_id: CHAIN_ID,
            nonce: self.ledger.pending_nonce(account(from)).unwrap(),
            gas_limit: 2_000_000,
            max_fee_per_gas: self.ledger.next_base_fee().into(),
            to: to.into(),
            input: Bytes::copy_from_slice(input),
            ..TxEip1559::default()
        }
    }

    #[track_caller]
    pub(crate) fn execute(&self, raw: &[u8]) -> ExecutedTransaction {
        let hash = self.ledger.submit(raw).unwrap();
        self.block(0);
        self.read().transaction(hash).unwrap().unwrap()
    }

    /// Sends the call. If it fails, it must have done so without a block too, and this gives the reason.
    #[track_caller]
    pub(crate) fn send(&self, from: u8, call: impl SolCall) -> Result<(), String> {
        let input = call.abi_encode();
        let tried = self.call(from, REGISTRY_ADDRESS, &input);
        let executed = self.execute(&sign(from, self.message(from, REGISTRY_ADDRESS, &input)));
        assert_eq!(executed.receipt.status(), tried.is_ok());
        tried.map(drop)
    }

    #[track_caller]
    pub(crate) fn all_send(&self, owners: impl IntoIterator<Item = u8>, call: impl SolCall + Clone) {
        owners.into_iter().for_each(|owner| self.send(owner, call.clone()).unwrap());
    }

    pub(crate) fn call(&self, from: u8, to: Address, input: &[u8]) -> Result<Bytes, String> {
        let request = CallRequest {
            from: account(from),
            to: Some(to),
            input: Bytes::copy_from_slice(input),
            ..Default::default()
        };
        self.read().call(&request, self.head()).map_err(|error| match error {
            CallError::Reverted(output) => {
                Revert::abi_decode(&output).map(|it| it.reason).unwrap_or_default()
            }
            error => error.to_string(),
        })
    }

    pub(crate) fn view<C: SolCall>(&self, call: C) -> C::Return {
        C::abi_decode_returns_validate(&self.call(0, REGISTRY_ADDRESS, &call.abi_encode()).unwrap()).unwrap()
    }

    /// Each upgrade's epoch, first slot, and value of this setting.
    pub(crate) fn schedule_of(&self, setting: Setting) -> Vec<(u64, u64, u64)> {
        self.ledger
            .upgrades()
            .changes()
            .map(|(_, it)| (it.epoch, it.first_slot, it.settings[setting]))
            .collect()
    }

    /// Executing all slots again, in other batches, gives the same rows.
    #[track_caller]
    pub(crate) fn verify(&self) {
        self.ledger.verify(|_| {}).unwrap();
    }
}
