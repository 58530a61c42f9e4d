//! The keys that a devnet's nodes hold for their clients.

use std::io;

use alloy_consensus::crypto::secp256k1::{recover_signer, sign_message};
use alloy_primitives::{Address, B256};
use parking_lot::Mutex;

use super::result::Result;
use crate::error::RpcError;

pub(super) struct Accounts {
    pub(super) keys: Vec<(Address, B256)>,
    /// Held from choosing gas and a nonce until the pool has it.
    pub(super) sending: Mutex<()>,
}

impl Accounts {
    pub(super) fn new(keys: &[B256]) -> io::Result<Self> {
        let with_address = |&key: &B256| {
            let signature = sign_message(key, B256::ZERO).map_err(io::Error::other)?;
            Ok((recover_signer(&signature, B256::ZERO).map_err(io::Error::other)?, key))
        };
        Ok(Self { keys: keys.iter().map(with_address).collect::<io::Result<_>>()?, sending: Mutex::new(()) })
    }

    pub(super) fn key_of(&self, sender: Address) -> Result<B256> {
        let key = self.keys.iter().find_map(|(address, key)| (*address == sender).then_some(*key));
        key.ok_or_else(|| {
            let advice = "sign with your own key, and send with eth_sendRawTransaction";
            RpcError::Rejected(format!("unknown account: the node has no key for {sender}; {advice}"))
        })
    }
}
