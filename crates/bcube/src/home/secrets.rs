//! Making keys, and the account that one controls.

use std::io;

use alloy_consensus::crypto::secp256k1::{recover_signer, sign_message};
use alloy_primitives::{Address, B256};
use anyhow::Context;
use bcube_consensus::crypto::bls;

pub fn random_secret() -> io::Result<[u8; 32]> {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret)?;
    Ok(secret)
}

pub fn new_bls_key() -> anyhow::Result<bls::SecretKey> {
    Ok(bls::SecretKey::from_seed(&random_secret()?)?)
}

pub fn address_of(private_key: B256) -> anyhow::Result<Address> {
    let message = B256::with_last_byte(1);
    let signature = sign_message(private_key, message).context("not an account's key")?;
    Ok(recover_signer(&signature, message)?)
}
