//! Makes up blocks of unsigned transactions, for `eth_simulateV1`.

use alloy_consensus::proofs::{calculate_receipt_root, calculate_transaction_root};
use alloy_consensus::transaction::Recovered;
use alloy_consensus::{Receipt, ReceiptEnvelope, Sealable, Transaction as _, TxEnvelope};
use alloy_primitives::{Address, Bytes, Log, U256};
use alloy_sol_types::{SolEvent, sol};
use revm_inspectors::tracing::types::{CallKind, CallTraceNode, TraceMemberOrder};
use revm_inspectors::tracing::{TracingInspector, TracingInspectorConfig};

use super::probe::{Appetite, ITEM_BYTES};
use super::{Invalidity, Sandbox, SandboxError};
use crate::{Block, ExecutedTransaction, execute};

/// Where the logs of ether's transfers seem to come from (ERC-7528).
const ETHER: Address = Address::repeat_byte(0xee);

sol! {
    event Transfer(address indexed from, address indexed to, uint256 value);
}

/// How transactions are simulated. Start from the default.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct SimulationOptions {
    /// Checks nonces, fees, gas limits and permissions as a block would. Funds are always checked.
    pub validates: bool,
    /// Adds a log for each transfer of ether, in the form of a token's.
    pub logs_transfers: bool,
}

/// What a simulated transaction came to.
#[derive(Debug)]
#[non_exhaustive]
pub struct SimulatedCall {
    /// What it returned or reverted with.
    pub output: Bytes,
    /// After its refund.
    pub gas_used: u64,
    /// Before its refund.
    pub peak_gas: u64,
    /// With those of transfers, which are in no receipt.
    pub logs: Vec<Log>,
    /// `None` if it succeeded.
    pub failure: Option<SandboxError>,
}

impl Sandbox<'_> {
    /// The most gas that the next simulated transaction may have.
    pub fn gas_left(&self, options: SimulationOptions) -> u64 {
        let in_block = self.header.gas_limit.saturating_sub(self.header.gas_used);
        in_block.min(if options.validates { crate::fork::MAX_TRANSACTION_GAS } else { u64::MAX })
    }

    /// Adds a transaction to a block that [`begin_block`](Self::begin_block) made. Its signature is not read.
    pub fn simulate(
        &mut self,
        transaction: Recovered<TxEnvelope>,
        options: SimulationOptions,
    ) -> Result<SimulatedCall, SandboxError> {
        let (message, gas_left) = (
            execute::environment(&transaction, transaction.signer()),
            self.gas_left(SimulationOptions::default()),
        );
        if message.gas_limit > gas_left {
            let problem = format!("block gas limit reached: have {gas_left}, want {}", message.gas_limit);
            return Err(SandboxError::Invalid(Invalidity::BlockGasLimit, problem));
        }
        self.check_type(!message.authorization_list.is_empty())?;
        if options.validates {
            self.check_as_in_a_block(message.caller, message.kind)?;
            self.evm.ctx.cfg.disable_eip3607 = true;
        } else {
            self.check_as_a_call();
        }
        let (outcome, logs) = if options.logs_transfers {
            let config = TracingInspectorConfig::none().set_record_logs(true);
            let appetite = Appetite { config: Some(config), ..Appetite::default() };
            let (outcome, tracer) = self.inspect(message, TracingInspector::new(config), appetite)?;
            let mut logs = Vec::new();
            add_logs(tracer.traces().nodes(), 0, &mut logs);
            (outcome, logs)
        } else {
            let outcome = self.transact(message)?;
            let logs = if outcome.result.is_success() { outcome.result.logs().to_vec() } else { Vec::new() };
            (outcome, logs)
        };
        self.state().commit(outcome.state)?;

        let result = outcome.result;
        let call = SimulatedCall {
            output: result.output().cloned().unwrap_or_default(),
            gas_used: result.tx_gas_used(),
            peak_gas: result.gas().total_gas_spent().max(result.tx_gas_used()),
            failure: SandboxError::of_result(&result, transaction.gas_limit()),
            logs,
        };
        // A revert's bytes are printed again, as its reason and its data.
        let output_bytes = call.output.len() * if call.failure.is_some() { 10 } else { 2 };
        self.budget.spend(
            output_bytes + call.logs.iter().map(|log| ITEM_BYTES + 2 * log.data.data.len()).sum::<usize>(),
        );
        self.budget.check()?;
        let logs = if call.failure.is_none() { result.into_logs() } else { Vec::new() };
        self.record(transaction, &call, logs);
        Ok(call)
    }

    fn record(&mut self, transaction: Recovered<TxEnvelope>, call: &SimulatedCall, logs: Vec<Log>) {
        self.header.gas_used += call.gas_used;
        self.gas_used += call.gas_used;
        let receipt = Receipt {
            status: call.failure.is_none().into(),
            cumulative_gas_used: self.header.gas_used,
            logs,
        };
        let first_log_index =
            self.simulated.last().map_or(0, |it| it.first_log_index + it.receipt.logs().len() as u64);
        self.simulated.push(ExecutedTransaction {
            block_number: self.header.number,
            block_hash: Default::default(),
            block_timestamp: self.header.timestamp,
            index: self.simulated.len() as u64,
            receipt: ReceiptEnvelope::from_typed(transaction.tx_type(), receipt.with_bloom()),
            gas_used: call.gas_used,
            effective_gas_price: transaction.effective_gas_price(self.header.base_fee_per_gas),
            contract_address: transaction
                .is_create()
                .then(|| transaction.signer().create(transaction.nonce())),
            first_log_index,
            transaction,
        });
    }

    /// The block of the transactions that were simulated since it began. Its state root is zero.
    pub fn end_block(&mut self) -> Block {
        let mut transactions = std::mem::take(&mut self.simulated);
        let receipts: Vec<_> = transactions.iter().map(|it| it.receipt.clone()).collect();
        let signed: Vec<_> = transactions.iter().map(|it| it.transaction.inner().clone()).collect();
        self.header.transactions_root = calculate_transaction_root(&signed);
        self.header.receipts_root = calculate_receipt_root(&receipts);
        self.header.logs_bloom = receipts.iter().fold(Default::default(), |all, it| all | *it.logs_bloom());
        self.header.state_root = Default::default();
        let header = self.header.clone().seal_slow();
        transactions.iter_mut().for_each(|it| it.block_hash = header.hash());
        Block { header, transactions }
    }
}

/// Those of a call and its inner calls that were not undone, with one for each transfer.
fn add_logs(calls: &[CallTraceNode], index: usize, logs: &mut Vec<Log>) {
    let Some(call) = calls.get(index).filter(|call| call.trace.success) else { return };
    let transfer = |from, to, value: U256| {
        (!value.is_zero())
            .then(|| Log { address: ETHER, data: Transfer { from, to, value }.encode_log_data() })
    };
    let trace = &call.trace;
    if !matches!(trace.kind, CallKind::DelegateCall | CallKind::CallCode) {
        logs.extend(transfer(trace.caller, trace.address, trace.value));
    }
    for member in &call.ordering {
        match *member {
            TraceMemberOrder::Log(at) => {
                logs.extend(
                    call.logs.get(at).map(|log| Log { address: log.address, data: log.raw_log.clone() }),
                );
            }
            TraceMemberOrder::Call(at) => {
                call.children.get(at).into_iter().for_each(|it| add_logs(calls, *it, logs))
            }
            TraceMemberOrder::Step(_) => {}
        }
    }
    if let (Some(from), Some(to), Some(value)) =
        (trace.selfdestruct_address, trace.selfdestruct_refund_target, trace.selfdestruct_transferred_value)
    {
        logs.extend(transfer(from, to, value));
    }
}
