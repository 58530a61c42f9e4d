//! Sends the system contract a transaction from a home's owner account, and waits for it.

use std::thread;
use std::time::{Duration, Instant};

use alloy_consensus::TxEip1559;
use alloy_primitives::{Address, B256, Bytes, LogData, U64, U128, U256};
use alloy_sol_types::{SolCall, SolEvent};
use anyhow::{Context, bail};
use bcube_ledger::IGovernance::MotionApproved;
use bcube_ledger::REGISTRY_ADDRESS;
use bcube_node::Status;
use bcube_spec::genesis::Genesis;
use bcube_spec::input::BadInput;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::contract::Contract;
use super::report::Report;
use super::unsigned::Unsigned;
use crate::home::{Home, sign_transaction};
use crate::output::note;

/// Others' transactions may come first, and make an approval the one that pays for the change.
const SPARE_GAS: u64 = 600_000;
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// A transaction may lose a slot or two to a faulty proposer.
const PATIENCE_SLOT_DURATIONS: u64 = 4;
const LEAST_PATIENCE: Duration = Duration::from_secs(120);

pub(crate) struct Owner {
    pub contract: Contract,
    pub address: Address,
    pub chain_id: u64,
    /// `None` with `--unsigned`.
    private_key: Option<B256>,
    home: Option<Home>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Block {
    extra_data: Bytes,
    gas_limit: U64,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Receipt {
    pub transaction_hash: B256,
    pub block_number: U64,
    status: U64,
    logs: Vec<LogData>,
}

impl Receipt {
    /// The start of a report on it.
    pub(crate) fn to_json(&self, is_applied: bool) -> Value {
        json!({"transaction": self.transaction_hash, "block": self.block_number.to::<u64>(), "applied": is_applied})
    }

    /// The report on an approval of a motion that needs more of them. `None` if it has passed.
    pub(crate) fn if_waiting(&self, result: &str) -> Option<Report> {
        let MotionApproved { motion, weight, needed, .. } =
            self.event().filter(|it: &MotionApproved| it.weight < it.needed)?;
        let mut json = self.to_json(false);
        let [weight, needed] = [weight, needed].map(|number| number.saturating_to::<u64>());
        json["proposal"] = json!({"id": motion, "approvals": weight, "needed": needed});
        let text = format!(
            "Approved in block {}: {weight} of the {needed} votes needed before {result}.\nProposal {motion}",
            self.block_number
        );
        Some(Report { json, text })
    }

    pub(crate) fn event<E: SolEvent>(&self) -> Option<E> {
        self.logs.iter().find_map(|log| E::decode_log_data(log).ok())
    }
}

impl Owner {
    pub(super) fn new(
        contract: Contract,
        address: Address,
        private_key: Option<B256>,
        home: Option<Home>,
    ) -> anyhow::Result<Self> {
        let chain_id = contract.client.call::<U64>("eth_chainId", json!([]))?.to();
        let file = home.as_ref().map(Home::genesis_file).filter(|file| file.exists());
        let owner = Self { contract, address, chain_id, private_key, home };
        if let Some(file) = file
            && Genesis::read(&file)?.hash()[..] != owner.block("0x0")?.extra_data[..]
        {
            let problem = format!("it serves another chain than {}; give a node of that one", file.display());
            return Err(BadInput::new(format!("--rpc {}", owner.contract.client.url()), problem).into());
        }
        Ok(owner)
    }

    /// For a change that needs the consensus key. A node on a remote signer has none, and must get none.
    pub(crate) fn key_home(&self) -> Result<&Home, BadInput> {
        let home = self.home.as_ref().ok_or_else(|| super::missing_home("the consensus key"))?;
        home.config_if_any()?.and_then(|config| config.signer).map_or(Ok(home), |signer| {
            Err(BadInput::new(
                "--home",
                format!("its consensus key is at {signer}; run this in the signer's home, with --rpc"),
            ))
        })
    }

    /// If not, [`Owner::submit`] ends the command with the unsigned transaction.
    pub(crate) fn signs(&self) -> bool {
        self.private_key.is_some()
    }

    pub(crate) fn send(&self, call: impl SolCall) -> anyhow::Result<Receipt> {
        self.submit(self.prepare(call, U256::ZERO)?)
    }

    /// A transaction that would succeed now, and leave the owner `kept_wei` while it runs. Nothing is sent.
    pub(crate) fn prepare(&self, call: impl SolCall, kept_wei: U256) -> anyhow::Result<TxEip1559> {
        self.prepare_paying(call, U256::ZERO, kept_wei)
    }

    /// The same for a call that carries `value` wei.
    pub(crate) fn prepare_paying(
        &self,
        call: impl SolCall,
        value: U256,
        kept_wei: U256,
    ) -> anyhow::Result<TxEip1559> {
        let (address, input, kept_wei) = (self.address, call.abi_encode(), kept_wei.saturating_add(value));
        if !value.is_zero() {
            self.check_balance(value, "the bond")?;
        }
        self.contract.try_paying::<Bytes>("eth_call", address, &input, value)?;
        let gas: U64 = self.contract.try_paying("eth_estimateGas", address, &input, value)?;
        let gas_limit = gas.saturating_add(U64::from(SPARE_GAS)).min(self.block("latest")?.gas_limit).to();
        let price: U128 = self.get("eth_gasPrice", json!([]))?;
        // Another account pays a multisignature's fee.
        let fee = if self.signs() { U256::from(gas_limit) * U256::from(price) } else { U256::ZERO };
        let needed = kept_wei.saturating_add(fee);
        self.check_balance(needed, if kept_wei.is_zero() { "the fee" } else { "the stake and the fee" })?;
        Ok(TxEip1559 {
            chain_id: self.chain_id,
            nonce: self.get::<U64>("eth_getTransactionCount", json!([address, "pending"]))?.to(),
            gas_limit,
            max_fee_per_gas: price.to(),
            max_priority_fee_per_gas: self
                .get::<U128>("eth_maxPriorityFeePerGas", json!([]))?
                .min(price)
                .to(),
            to: REGISTRY_ADDRESS.into(),
            value,
            input: input.into(),
            ..TxEip1559::default()
        })
    }

    fn check_balance(&self, needed: U256, purpose: &str) -> anyhow::Result<()> {
        let balance: U256 = self.get("eth_getBalance", json!([self.address, "latest"]))?;
        if balance < needed {
            let problem = format!("it holds {balance} wei, and needs {needed} for {purpose}; send it funds");
            return Err(BadInput::new(format!("the owner account {}", self.address), problem).into());
        }
        Ok(())
    }

    /// With the contract as of a later block.
    pub(crate) fn at(&self, block: U64) -> Self {
        Self { contract: self.contract.at(block), home: self.home.clone(), ..*self }
    }

    pub(crate) fn submit(&self, transaction: TxEip1559) -> anyhow::Result<Receipt> {
        let (input, value) = (transaction.input.clone(), transaction.value);
        let Some(private_key) = self.private_key else { bail!(Unsigned { from: self.address, transaction }) };
        let raw = sign_transaction(private_key, transaction)?;
        let hash: B256 = self.get("eth_sendRawTransaction", json!([raw]))?;
        note(format!("sent transaction {hash}; waiting for its block"));
        let receipt = self.wait_for(hash).with_context(|| {
            format!("transaction {hash} may still execute; list what it changes before you try again")
        })?;
        if receipt.status.is_zero() {
            let block = receipt.block_number;
            let again = self.contract.at(block).try_paying::<Bytes>("eth_call", self.address, &input, value);
            let reason =
                again.err().map_or("the state changed under it; try again".into(), |error| error.to_string());
            bail!("transaction {hash} failed in block {block}: {reason}");
        }
        Ok(receipt)
    }

    fn wait_for(&self, hash: B256) -> anyhow::Result<Receipt> {
        let status: Status = self.get("bcube_status", json!([]))?;
        let patience_ms =
            status.round_ms.saturating_mul(status.worst_case_rounds).saturating_mul(PATIENCE_SLOT_DURATIONS);
        let (started, patience) = (Instant::now(), LEAST_PATIENCE.max(Duration::from_millis(patience_ms)));
        while started.elapsed() < patience {
            if let Some(receipt) = self.get("eth_getTransactionReceipt", json!([hash]))? {
                return Ok(receipt);
            }
            thread::sleep(POLL_INTERVAL);
        }
        bail!("no block has had it for {} s", patience.as_secs())
    }

    fn block(&self, name: &str) -> anyhow::Result<Block> {
        self.get("eth_getBlockByNumber", json!([name, false]))
    }

    fn get<T: DeserializeOwned>(&self, method: &str, params: Value) -> anyhow::Result<T> {
        self.contract.client.call(method, params)
    }
}
