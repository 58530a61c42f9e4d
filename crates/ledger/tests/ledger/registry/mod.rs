//! The validator contract. Signatures are mocked: the real check is tested beside the genesis file.

mod calls;
mod fixed;
mod open;

use std::sync::Arc;

use alloy_consensus::TxEip1559;
use alloy_sol_types::{Revert, SolCall, SolError, SolEvent};
use bcube_ledger::IValidators::*;
use bcube_ledger::*;

use crate::chain::*;

const MINIMUM_STAKE: u64 = FUNDS / 2;

/// Members and `faulty` may sum to the number that it holds.
#[derive(Debug)]
struct Rules(u32);

impl ConsensusRules for Rules {
    fn proves_possession(&self, key: &[u8; 48], owner: Address, proof: &[u8; 96]) -> bool {
        proof[..] == [&key[..], &owner[..], &[0; 28]].concat()
    }

    fn is_peer_id(&self, text: &str) -> bool {
        text.starts_with("peer")
    }

    fn check_size(&self, members: u32, faulty: u32) -> Result<(), String> {
        if members + faulty <= self.0 { Ok(()) } else { Err("over the budget".into()) }
    }

    fn first_epoch_after(&self, slot: u64) -> u64 {
        slot / 2 + 2
    }
}

fn key(number: u8) -> Bytes {
    [number; 48].into()
}

fn proof(key_number: u8, owner: u8) -> Bytes {
    [&key(key_number)[..], &user(owner)[..], &[0; 28]].concat().into()
}

/// User `number`'s. In the genesis file, it has id `number - 1`.
fn entry(number: u8) -> ValidatorEntry {
    let endpoint = Endpoint { peer_id: format!("peer{number}"), address: ([127, 0, 0, number], 1).into() };
    ValidatorEntry {
        name: format!("v{number}"),
        owner: user(number),
        bls_key: [number; 48],
        endpoint: Some(endpoint),
    }
}

/// Users 1 to 9 have funds.
fn config_with(membership: Membership, validators: Vec<ValidatorEntry>, budget: u32) -> ChainConfig {
    let funded = GenesisAccount { balance: U256::from(FUNDS), ..GenesisAccount::default() };
    ChainConfig {
        alloc: (1..=9).map(|number| (user(number), funded.clone())).collect(),
        registry: Some(RegistryConfig { membership, validators, rules: Arc::new(Rules(budget)) }),
        ..config()
    }
}

fn fixed_config(members: u8, faulty: u32) -> ChainConfig {
    config_with(Membership::Fixed { faulty }, (1..=members).map(entry).collect(), 8)
}

fn open_config(members: u8) -> ChainConfig {
    let validators = (1..=members).map(|number| ValidatorEntry { endpoint: None, ..entry(number) });
    config_with(Membership::Open { minimum_stake: U256::from(MINIMUM_STAKE) }, validators.collect(), 0)
}

fn reason(output: &[u8]) -> String {
    Revert::abi_decode(output).unwrap().reason
}

#[track_caller]
fn assert_has(text: impl AsRef<str>, part: &str) {
    assert!(text.as_ref().contains(part), "{:?} lacks {part:?}", text.as_ref());
}

fn events<E: SolEvent>(executed: &ExecutedTransaction) -> Vec<E> {
    let logs = executed.receipt.logs().iter().filter(|log| log.address == REGISTRY_ADDRESS);
    logs.filter_map(|log| E::decode_log_data(log).ok()).collect()
}

impl Chain {
    fn ask(&self, from: u8, to: Address, input: Vec<u8>) -> Result<Bytes, CallError> {
        let request =
            CallRequest { from: user(from), to: Some(to), input: input.into(), ..CallRequest::default() };
        self.read().call(&request, self.read().head().unwrap().number)
    }

    fn view<C: SolCall>(&self, call: C) -> C::Return {
        C::abi_decode_returns_validate(&self.ask(9, REGISTRY_ADDRESS, call.abi_encode()).unwrap()).unwrap()
    }

    fn transaction(&self, from: u8, to: Address, input: &[u8]) -> TxEip1559 {
        TxEip1559 {
            gas_limit: 2_000_000,
            ..message(self.ledger.pending_nonce(user(from)).unwrap(), to, input)
        }
    }

    #[track_caller]
    fn send(&self, from: u8, call: impl SolCall) -> ExecutedTransaction {
        let executed =
            self.execute(&sign(from, self.transaction(from, REGISTRY_ADDRESS, &call.abi_encode())));
        assert!(executed.receipt.status());
        executed
    }

    /// The reason, having checked that the transaction fails too and changes nothing.
    #[track_caller]
    fn refusal(&self, from: u8, call: impl SolCall) -> String {
        let Err(CallError::Reverted(output)) = self.ask(from, REGISTRY_ADDRESS, call.abi_encode()) else {
            panic!("the call was not refused");
        };
        self.assert_fails(from, self.transaction(from, REGISTRY_ADDRESS, &call.abi_encode()));
        reason(&output)
    }

    #[track_caller]
    fn assert_fails(&self, from: u8, transaction: TxEip1559) {
        let contract = || self.read().account(REGISTRY_ADDRESS, self.read().head().unwrap().number).unwrap();
        let before = contract();
        let receipt = self.execute(&sign(from, transaction)).receipt;
        assert!(!receipt.status() && receipt.logs().is_empty());
        assert_eq!(contract(), before);
    }

    fn set(&self) -> RegisteredValidators {
        self.read().validators(self.ledger.next_slot()).unwrap().unwrap()
    }

    /// The ids, and `faulty`.
    fn members(&self) -> (Vec<u32>, u32) {
        let set = self.set();
        (set.validators.iter().map(|validator| validator.id).collect(), set.faulty)
    }
}

/// One of very many, whose owner never signs.
fn numbered(number: u32) -> ValidatorEntry {
    let hash = alloy_primitives::keccak256(number.to_be_bytes());
    let bls_key = alloy_primitives::FixedBytes::right_padding_from(&hash[..]).0;
    ValidatorEntry {
        name: format!("validator-{number}"),
        owner: Address::from_word(hash),
        bls_key,
        endpoint: None,
    }
}
