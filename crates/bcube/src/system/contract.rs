//! Calls the system contract through a node, at no cost.

use std::time::Duration;

use alloy_primitives::{Address, Bytes, U64, U256};
use alloy_sol_types::SolCall;
use anyhow::{Context, bail};
use bcube_ledger::{IGovernance, IValidators, REGISTRY_ADDRESS, Setting};
use bcube_spec::input::BadInput;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::client::{Client, Endpoint};

/// Of the longest entries, these stay far under a call's gas.
const PAGE_ITEMS: u32 = 100;

/// The contract after one block, so that several calls agree.
pub(crate) struct Contract {
    pub client: Client,
    pub block: U64,
}

impl Contract {
    /// At the node's head.
    pub(crate) fn connect(url: &Endpoint) -> anyhow::Result<Self> {
        let client = Client::new(url, Duration::from_secs(30));
        let block = (client.call("eth_blockNumber", json!([]))).context(
            "cannot reach the chain (check that the node runs, and that --rpc or --home names it)",
        )?;
        let code: Bytes = client.call("eth_getCode", json!([REGISTRY_ADDRESS, block]))?;
        if code.is_empty() {
            bail!("the chain at {url} has no validator contract; give --rpc a BCube node");
        }
        Ok(Self { client, block })
    }

    /// Any method of the node's.
    pub(crate) fn ask<T: DeserializeOwned>(&self, method: &str) -> anyhow::Result<T> {
        self.client.call(method, json!([]))
    }

    /// In the order of their ids.
    pub(crate) fn validators(&self) -> anyhow::Result<Vec<IValidators::Validator>> {
        let count = self.view(IValidators::summaryCall)?.validatorCount;
        let mut validators = self.list(count, |start, most| IValidators::validatorsCall { start, most })?;
        validators.sort_unstable_by_key(|validator| validator.id);
        Ok(validators)
    }

    /// Those that wait for approvals, each with the names of its approvers.
    pub(crate) fn motions(&self) -> anyhow::Result<Vec<(IGovernance::Motion, Vec<String>)>> {
        // One at a time, since one may have thousands of approvers.
        let read = |start| self.view(IGovernance::motionsCall { start, most: 1 });
        let pages =
            (0..self.view(IGovernance::motionCountCall)?).map(read).collect::<anyhow::Result<Vec<_>>>()?;
        let validators = if pages.is_empty() { Vec::new() } else { self.validators()? };
        let with_names = |motion: IGovernance::Motion| {
            let approvers = validators.iter().filter(|validator| motion.approvers.contains(&validator.id));
            let names = approvers.map(|validator| validator.entry.name.clone()).collect();
            (motion, names)
        };
        Ok(pages.into_iter().flatten().map(with_names).collect())
    }

    pub(crate) fn has_revision_2(&self) -> anyhow::Result<bool> {
        Ok(self.view(IGovernance::settingCall { name: Setting::Revision.name().into() })? >= 2)
    }

    /// Whether the functions of `IStaking.sol` answer.
    pub(crate) fn has_bonds(&self) -> anyhow::Result<bool> {
        Ok(self.view(IValidators::summaryCall)?.isOpen && self.has_revision_2()?)
    }

    /// Whether bonds alone give weight.
    pub(crate) fn is_bonded(&self) -> anyhow::Result<bool> {
        Ok(self.has_bonds()? && self.view(bcube_ledger::IStaking::totalsCall)?.isBonded)
    }

    pub(crate) fn at(&self, block: U64) -> Self {
        Self { client: self.client.clone(), block }
    }

    pub(crate) fn view<C: SolCall>(&self, call: C) -> anyhow::Result<C::Return> {
        let output: Bytes = self.try_out("eth_call", Address::ZERO, &call.abi_encode())?;
        C::abi_decode_returns(&output)
            .with_context(|| format!("the node gave an odd answer to {}", C::SIGNATURE))
    }

    /// All `count` items of a list. `page` makes the call for a start and a length.
    pub(crate) fn list<T, C: SolCall<Return = Vec<T>>>(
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
    pub(crate) fn try_out<T: DeserializeOwned>(
        &self,
        method: &str,
        from: Address,
        input: &[u8],
    ) -> anyhow::Result<T> {
        self.try_paying(method, from, input, U256::ZERO)
    }

    /// The same, for a call that carries `value` wei.
    pub(crate) fn try_paying<T: DeserializeOwned>(
        &self,
        method: &str,
        from: Address,
        input: &[u8],
        value: U256,
    ) -> anyhow::Result<T> {
        let input = Bytes::copy_from_slice(input);
        let message = json!({"from": from, "to": REGISTRY_ADDRESS, "input": input, "value": value});
        let params = Value::from([message, json!(self.block)]);
        match self.client.ask(method, params)? {
            Ok(answer) => Ok(answer),
            Err(refusal) => match refusal.strip_prefix("execution reverted: ") {
                // Revision 1 fixes this text, from before the genesis file's values could change.
                Some(reason) if reason.ends_with("or have fewer members") => {
                    let advice = "or make room with `bcube upgrade approve revision=2` and a higher epoch_slots or bandwidth";
                    Err(BadInput::new("the validator contract refuses", format!("{reason}, {advice}")).into())
                }
                Some(reason) => Err(BadInput::new("the validator contract refuses", reason).into()),
                None => bail!("the node refused {method}: {refusal}"),
            },
        }
    }
}
