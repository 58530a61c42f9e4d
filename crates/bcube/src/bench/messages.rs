//! What each kind of load deploys and sends.

use alloy_consensus::TxEip1559;
use alloy_primitives::{Address, U256, uint};
use alloy_sol_types::{SolCall, SolValue, sol};

/// `contracts/BenchToken.sol` and `contracts/BenchPool.sol`, compiled.
const TOKEN_CODE: &str = include_str!("token.hex");
const POOL_CODE: &str = include_str!("pool.hex");
const TOKEN_DEPLOYMENT_GAS: u64 = 600_000;
const POOL_DEPLOYMENT_GAS: u64 = 800_000;
const PAYMENT_GAS: u64 = 21_000;
const TOKEN_CALL_GAS: u64 = 55_000;
const SWAP_GAS: u64 = 110_000;
const RESERVE: U256 = uint!(1_000_000_000_000_000_000_000_000_U256);
/// Of the token that is sold. One unit would buy nothing, after the fee.
const SWAPPED: U256 = uint!(1000_U256);

sol! {
    function transfer(address to, uint256 value);
    function approve(address spender, uint256 value);
    function swap(uint256 amountIn, address to);
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Load {
    /// One wei
    Transfer,
    /// One unit of a token that it deploys
    Erc20,
    /// What a swap buys, on an exchange like Uniswap's that it deploys
    Swap,
}

/// A load, with the addresses of its contracts.
#[derive(Clone, Copy)]
pub(super) enum Scene {
    Transfer,
    Erc20 { token: Address },
    Swap { token: Address, pool: Address },
}

impl Load {
    /// `funder` must send the messages from `nonce` on.
    pub(super) fn deploy(self, funder: Address, nonce: u64) -> anyhow::Result<(Scene, Vec<TxEip1559>)> {
        let (token, new_token) = (funder.create(nonce), creation(TOKEN_CODE, &[], TOKEN_DEPLOYMENT_GAS)?);
        Ok(match self {
            Self::Transfer => (Scene::Transfer, Vec::new()),
            Self::Erc20 => (Scene::Erc20 { token }, vec![new_token]),
            Self::Swap => {
                let (bought, pool) = (funder.create(nonce + 1), funder.create(nonce + 4));
                let messages = vec![
                    new_token.clone(),
                    new_token,
                    token_transfer(token, pool, RESERVE),
                    token_transfer(bought, pool, RESERVE),
                    creation(POOL_CODE, &(token, bought).abi_encode(), POOL_DEPLOYMENT_GAS)?,
                ];
                (Scene::Swap { token, pool }, messages)
            }
        })
    }
}

impl Scene {
    /// Gives a sender the tokens for `count` messages.
    pub(super) fn supply(self, sender: Address, count: U256) -> Option<TxEip1559> {
        match self {
            Self::Transfer => None,
            Self::Erc20 { token } => Some(token_transfer(token, sender, count)),
            Self::Swap { token, .. } => Some(token_transfer(token, sender, count * SWAPPED)),
        }
    }

    /// What each sender must send first.
    pub(super) fn approval(self) -> Option<TxEip1559> {
        let Self::Swap { token, pool } = self else { return None };
        Some(call(token, approveCall { spender: pool, value: U256::MAX }, TOKEN_CALL_GAS))
    }

    pub(super) fn message(self, payee: Address) -> TxEip1559 {
        match self {
            Self::Transfer => payment(payee, U256::ONE),
            Self::Erc20 { token } => token_transfer(token, payee, U256::ONE),
            Self::Swap { pool, .. } => call(pool, swapCall { amountIn: SWAPPED, to: payee }, SWAP_GAS),
        }
    }
}

pub(super) fn payment(to: Address, value: U256) -> TxEip1559 {
    TxEip1559 { to: to.into(), value, gas_limit: PAYMENT_GAS, ..Default::default() }
}

fn token_transfer(token: Address, to: Address, value: U256) -> TxEip1559 {
    call(token, transferCall { to, value }, TOKEN_CALL_GAS)
}

fn call(contract: Address, call: impl SolCall, gas_limit: u64) -> TxEip1559 {
    TxEip1559 { to: contract.into(), input: call.abi_encode().into(), gas_limit, ..Default::default() }
}

fn creation(code: &str, arguments: &[u8], gas_limit: u64) -> anyhow::Result<TxEip1559> {
    let input = [&hex::decode(code.trim())?, arguments].concat().into();
    Ok(TxEip1559 { to: alloy_primitives::TxKind::Create, input, gas_limit, ..Default::default() })
}
