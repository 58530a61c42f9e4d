//! Making keys, and the account that one controls.

use std::io;

use alloy_consensus::crypto::secp256k1::{recover_signer, sign_message};
use alloy_consensus::{SignableTransaction, TxEip1559, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Address, B256, Bytes, b256};
use anyhow::Context;
use bcube_consensus::crypto::bls;

/// The keys at `m/44'/60'/0'/0/0` to `9` of the usual test mnemonic, which anvil and Hardhat fund too.
pub(crate) const TEST_KEYS: [B256; 10] = [
    b256!("ac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80"),
    b256!("59c6995e998f97a5a0044966f0945389dc9e86dae88c7a8412f4603b6b78690d"),
    b256!("5de4111afa1a4b94908f83103eb1f1706367c2e68ca870fc3fb9a804cdab365a"),
    b256!("7c852118294e51e653712a81e05800f419141751be58f605c371e15141b007a6"),
    b256!("47e179ec197488593b187f80a00eb0da91f1b9d0b13f8733639f19c30a34926a"),
    b256!("8b3a350cf5c34c9194ca85829a2df0ec3153be0318b5e2d3348e872092edffba"),
    b256!("92db14e403b83dfe3df233f83dfa3a0d7096f21ca9b0d6d6b8d88b2b4ec1564e"),
    b256!("4bbbf85ce3377467afe5d46f804f221813b2bb87f24d81f60f1fcdbf7cbf4356"),
    b256!("dbda1821b80551c9d65939329250298aa3472ba22feea921c0cf5d620ea67b97"),
    b256!("2a871d0798f97d79848a013d4936a73bf4cc922c825d33c1cf7073dff6d409c6"),
];

pub(crate) fn random_secret() -> io::Result<[u8; 32]> {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret)?;
    Ok(secret)
}

pub(crate) fn new_bls_key() -> anyhow::Result<bls::SecretKey> {
    Ok(bls::SecretKey::from_seed(&random_secret()?)?)
}

pub(crate) fn address_of(private_key: B256) -> anyhow::Result<Address> {
    let message = B256::with_last_byte(1);
    let signature = sign_message(private_key, message).context("not an account's key")?;
    Ok(recover_signer(&signature, message)?)
}

/// The bytes that `eth_sendRawTransaction` takes.
pub(crate) fn sign_transaction(private_key: B256, transaction: TxEip1559) -> anyhow::Result<Bytes> {
    let signature = sign_message(private_key, transaction.signature_hash())?;
    Ok(TxEnvelope::from(transaction.into_signed(signature)).encoded_2718().into())
}
