//! Funds throwaway senders, and signs their transactions.

use alloy_consensus::TxEip1559;
use alloy_primitives::{Address, B256, U256, keccak256};
use anyhow::ensure;
use bcube_spec::input::BadInput;
use rayon::prelude::*;

use super::chain::{Chain, SignedTransaction};
use super::messages::{Load, Scene, payment};
use super::run::{self, SendLimits};
use crate::home::{address_of, random_secret, sign_transaction};

/// The senders take turns, so each one's nonces are in order.
pub(super) fn prepare(
    load: Load,
    chain: &Chain,
    funder: B256,
    senders: usize,
    payees: usize,
    count: usize,
) -> anyhow::Result<Vec<SignedTransaction>> {
    let seed = random_secret()?;
    let derive = |purpose: &[u8], index: usize| keccak256([&seed, purpose, &index.to_be_bytes()].concat());
    let keys: Vec<B256> = (0..senders).map(|index| derive(b"sender", index)).collect();
    let scene = fund(load, chain, funder, &keys, U256::from(count.div_ceil(senders)))?;
    let approval = scene.approval();
    if let Some(approval) = &approval {
        confirm(chain, keys.iter().map(|key| sign(chain, *key, 0, approval.clone())))?;
    }
    let sign_one = |index: usize| {
        let payee = Address::from_word(derive(b"payee", index % payees));
        let nonce = (index / senders) as u64 + u64::from(approval.is_some());
        sign(chain, keys[index % senders], nonce, scene.message(payee))
    };
    (0..count).into_par_iter().map(sign_one).collect()
}

/// Deploys what the load needs, and gives each sender enough for `each` transactions.
fn fund(load: Load, chain: &Chain, funder: B256, keys: &[B256], each: U256) -> anyhow::Result<Scene> {
    let account = address_of(funder)?;
    let (first_nonce, balance) = chain.nonce_and_balance(account)?;
    let (scene, mut messages) = load.deploy(account, first_nonce)?;
    let cost =
        |message: &TxEip1559| message.value + U256::from(message.gas_limit) * U256::from(chain.fee_cap);
    let wei = each * cost(&scene.message(account)) + scene.approval().iter().map(cost).sum::<U256>();
    for key in keys {
        let sender = address_of(*key)?;
        messages.push(payment(sender, wei));
        messages.extend(scene.supply(sender, each));
    }
    let needed: U256 = messages.iter().map(cost).sum();
    if balance < needed {
        let problem =
            format!("{account} holds {balance} wei, and this load needs {needed}; give a richer account");
        return Err(BadInput::new("--key", problem).into());
    }
    confirm(
        chain,
        (first_nonce..).zip(messages).map(|(nonce, message)| sign(chain, funder, nonce, message)),
    )?;
    Ok(scene)
}

fn confirm(
    chain: &Chain,
    signed: impl Iterator<Item = anyhow::Result<SignedTransaction>>,
) -> anyhow::Result<()> {
    let signed = signed.collect::<anyhow::Result<Vec<_>>>()?;
    let limits = SendLimits { batch: 100, window: 1000, rate: None, duration: None };
    let outcome = run::send_and_follow(chain, &signed, &limits)?;
    ensure!(outcome.is_whole() && outcome.sent == signed.len(), "the senders' funds were never confirmed");
    chain.check_success(signed.last())
}

fn sign(chain: &Chain, key: B256, nonce: u64, message: TxEip1559) -> anyhow::Result<SignedTransaction> {
    let message = TxEip1559 {
        chain_id: chain.id,
        nonce,
        max_fee_per_gas: chain.fee_cap,
        max_priority_fee_per_gas: chain.tip,
        ..message
    };
    let raw = sign_transaction(key, message)?;
    Ok(SignedTransaction { hash: keccak256(&raw), raw })
}
