//! The endpoint under load. Only Ethereum's own methods are used.

use std::time::Duration;

use alloy_primitives::{Address, B256, Bytes, U64, U128, U256};
use anyhow::{bail, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::client::{Client, Endpoint};

/// How nodes say that a transaction may fit later.
const BUSY_WORDS: [&str; 3] = ["full", "nonce too high", "limit exceeded"];

pub(super) struct SignedTransaction {
    pub hash: B256,
    pub raw: Bytes,
}

pub(super) struct Chain {
    client: Client,
    pub id: u64,
    pub tip: u128,
    pub fee_cap: u128,
}

#[derive(Deserialize)]
struct Block {
    transactions: Vec<B256>,
}

impl Chain {
    pub(super) fn connect(endpoint: &Endpoint) -> anyhow::Result<Self> {
        let client = Client::new(endpoint, Duration::from_secs(60));
        let id = client.call::<U64>("eth_chainId", json!([]))?.to();
        let price: u128 = client.call::<U128>("eth_gasPrice", json!([]))?.to();
        // Where full blocks raise the base fee, presigned transactions must be able to follow.
        Ok(Self { client, id, tip: 1, fee_cap: price.max(1).saturating_mul(100) })
    }

    pub(super) fn head(&self) -> anyhow::Result<u64> {
        Ok(self.client.call::<U64>("eth_blockNumber", json!([]))?.to())
    }

    /// `None` until the block is there.
    pub(super) fn hashes_in(&self, number: u64) -> anyhow::Result<Option<Vec<B256>>> {
        let block: Option<Block> =
            self.client.call("eth_getBlockByNumber", json!([U64::from(number), false]))?;
        Ok(block.map(|block| block.transactions))
    }

    pub(super) fn nonce_and_balance(&self, account: Address) -> anyhow::Result<(u64, U256)> {
        let nonce: U64 = self.client.call("eth_getTransactionCount", json!([account, "pending"]))?;
        Ok((nonce.to(), self.client.call("eth_getBalance", json!([account, "latest"]))?))
    }

    /// Returns those that found no room.
    pub(super) fn send<'a>(
        &self,
        batch: &[&'a SignedTransaction],
    ) -> anyhow::Result<Vec<&'a SignedTransaction>> {
        let params = batch.iter().map(|transaction| json!([transaction.raw]));
        let mut refused = Vec::new();
        for (transaction, refusal) in
            batch.iter().zip(self.client.refusals("eth_sendRawTransaction", params)?)
        {
            match refusal {
                None => {}
                Some(words) if BUSY_WORDS.iter().any(|busy| words.contains(busy)) => {
                    refused.push(*transaction)
                }
                Some(words) => bail!("the endpoint refused transaction {}: {words}", transaction.hash),
            }
        }
        Ok(refused)
    }

    /// A block holds a transaction that failed too. All of one load are alike, so one stands for the rest.
    pub(super) fn check_success(&self, sample: Option<&SignedTransaction>) -> anyhow::Result<()> {
        let Some(SignedTransaction { hash, .. }) = sample else { return Ok(()) };
        let receipt: Value = self.client.call("eth_getTransactionReceipt", json!([hash]))?;
        ensure!(receipt["status"] == "0x1", "transaction {hash} failed");
        Ok(())
    }
}
