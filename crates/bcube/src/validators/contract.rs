//! Calls the validator contract through a node, at no cost.

use std::time::Duration;

use alloy_primitives::{Address, Bytes, U64};
use alloy_sol_types::SolCall;
use anyhow::{Context, bail};
use bcube_ledger::REGISTRY_ADDRESS;
use bcube_spec::input::BadInput;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::client::Client;

/// Of the longest entries, these stay far under a call's gas.
const PAGE_ITEMS: u32 = 100;

/// The contract after one block, so that several calls agree.
pub(super) struct Contract {
    pub client: Client,
    pub block: U64,
}

impl Contract {
    /// At the node's head.
    pub(super) fn connect(url: &str) -> anyhow::Result<Self> {
        let client = Client::new(url, Duration::from_secs(30));
        let block = (client.call("eth_blockNumber", json!([])))
            .context("cannot reach the chain (check that the node runs, and that --rpc names it)")?;
        let code: Bytes = client.call("eth_getCode", json!([REGISTRY_ADDRESS, block]))?;
        if code.is_empty() {
            bail!("the chain at {url} has no validator contract; give --rpc a BCube node");
        }
        Ok(Self { client, block })
    }

    pub(super) fn at(&self, block: U64) -> Self {
        Self { client: self.client.clone(), block }
    }

    pub(super) fn view<C: SolCall>(&self, call: C) -> anyhow::Result<C::Return> {
        let output: Bytes = self.try_out("eth_call", Address::ZERO, &call.abi_encode())?;
        C::abi_decode_returns(&output)
            .with_context(|| format!("the node gave an odd answer to {}", C::SIGNATURE))
    }

    /// All `count` items of a list. `page` makes the call for a start and a length.
    pub(super) fn list<T, C: SolCall<Return = Vec<T>>>(
        &self,
        count: u32,
        page: impl Fn(u32, u32) -> C,
    ) -> anyhow::Result<Vec<T>> {
        let mut items = Vec::new();
        for start in (0..count).step_by(PAGE_ITEMS as usize) {
            items.extend(self.view(page(start, PAGE_ITEMS))?);
        }
        Ok(items)
    }

    /// `method` is `eth_call` or `eth_estimateGas`. A revert is bad input.
    pub(super) fn try_out<T: DeserializeOwned>(
        &self,
        method: &str,
        from: Address,
        input: &[u8],
    ) -> anyhow::Result<T> {
        let message = json!({"from": from, "to": REGISTRY_ADDRESS, "input": Bytes::copy_from_slice(input)});
        let params = Value::from([message, json!(self.block)]);
        match self.client.ask(method, params)? {
            Ok(answer) => Ok(answer),
            Err(refusal) => match refusal.strip_prefix("execution reverted: ") {
                Some(reason) => Err(BadInput::new("the validator contract refuses", reason).into()),
                None => bail!("the node refused {method}: {refusal}"),
            },
        }
    }
}
