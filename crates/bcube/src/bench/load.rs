//! Funds throwaway senders, and signs their transactions.

use alloy_consensus::TxEip1559;
use alloy_primitives::{Address, B256, TxKind, U256, keccak256};
use alloy_sol_types::{SolCall, sol};
use anyhow::ensure;
use bcube_spec::input::BadInput;
use rayon::prelude::*;

use super::chain::{Chain, SignedTransaction};
use super::run::{self, SendLimits};
use crate::home::{address_of, random_secret, sign_transaction};

/// `contracts/BenchToken.sol`, compiled.
const TOKEN_CODE: &str = include_str!("token.hex");
const DEPLOYMENT_GAS: u64 = 600_000;
const PAYMENT_GAS: u64 = 21_000;
const TOKEN_TRANSFER_GAS: u64 = 55_000;

sol! {
    function transfer(address to, uint256 value);
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Load {
    /// One wei
    Transfer,
    /// One unit of a token that it deploys
    Erc20,
}

impl Load {
    /// The senders take turns, so each one's nonces are in order.
    pub(super) fn prepare(
        self,
        chain: &Chain,
        funder: B256,
        senders: usize,
        payees: usize,
        count: usize,
    ) -> anyhow::Result<Vec<SignedTransaction>> {
        let seed = random_secret()?;
        let derive =
            |purpose: &[u8], index: usize| keccak256([&seed, purpose, &index.to_be_bytes()].concat());
        let keys: Vec<B256> = (0..senders).map(|index| derive(b"sender", index)).collect();
        let token = self.fund(chain, funder, &keys, U256::from(count.div_ceil(senders)))?;
        let sign_one = |index: usize| {
            let payee = Address::from_word(derive(b"payee", index % payees));
            sign(chain, keys[index % senders], (index / senders) as u64, payment(token, payee, U256::ONE))
        };
        (0..count).into_par_iter().map(sign_one).collect()
    }

    /// Gives each sender enough for `each` transactions. Returns the token, if there is one.
    fn fund(self, chain: &Chain, funder: B256, keys: &[B256], each: U256) -> anyhow::Result<Option<Address>> {
        let account = address_of(funder)?;
        let (first_nonce, balance) = chain.nonce_and_balance(account)?;
        let token = (self == Self::Erc20).then(|| account.create(first_nonce));
        let cost =
            |message: &TxEip1559| message.value + U256::from(message.gas_limit) * U256::from(chain.fee_cap);
        let wei = each * cost(&payment(token, account, U256::ONE));

        let mut messages = Vec::new();
        if token.is_some() {
            let input = hex::decode(TOKEN_CODE.trim())?.into();
            messages.push(TxEip1559 {
                to: TxKind::Create,
                input,
                gas_limit: DEPLOYMENT_GAS,
                ..Default::default()
            });
        }
        for key in keys {
            let sender = address_of(*key)?;
            messages.push(payment(None, sender, wei));
            messages.extend(token.map(|_| payment(token, sender, each)));
        }
        let needed: U256 = messages.iter().map(cost).sum();
        if balance < needed {
            let problem =
                format!("{account} holds {balance} wei, and this load needs {needed}; give a richer account");
            return Err(BadInput::new("--key", problem).into());
        }
        let signed =
            (first_nonce..).zip(messages).map(|(nonce, message)| sign(chain, funder, nonce, message));
        let signed = signed.collect::<anyhow::Result<Vec<_>>>()?;
        let outcome = run::send_and_follow(
            chain,
            &signed,
            &SendLimits { batch: 100, window: 1000, rate: None, duration: None },
        )?;
        ensure!(
            outcome.is_whole() && outcome.sent == signed.len(),
            "the senders' funds were never confirmed"
        );
        chain.check_success(signed.last())?;
        Ok(token)
    }
}

/// Of `token`, or else of wei.
fn payment(token: Option<Address>, to: Address, value: U256) -> TxEip1559 {
    match token {
        Some(token) => {
            let input = transferCall { to, value }.abi_encode().into();
            TxEip1559 { to: token.into(), input, gas_limit: TOKEN_TRANSFER_GAS, ..Default::default() }
        }
        None => TxEip1559 { to: to.into(), value, gas_limit: PAYMENT_GAS, ..Default::default() },
    }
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
