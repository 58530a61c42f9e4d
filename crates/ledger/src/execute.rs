//! Turns any payload into a block. Only a failure of the node itself is an error.

use alloy_consensus::{Header, Transaction as _, TxEnvelope};
use alloy_eips::Typed2718;
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::map::B256Set;
use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_trie::root::ordered_trie_root_with_encoder;
use rayon::prelude::*;
use revm::ExecuteEvm;
use revm::context::TxEnv;
use revm::context::result::{EVMError, ExecutionResult};

use crate::db::{Changes, State, TransactionRow};
use crate::evm::{self, Evm, Overlay};
use crate::fork::PAYMENT_GAS;
use crate::{
    ChainConfig, LedgerError, PayloadFault, REGISTRY_ADDRESS, Snapshot, payload, registry, transaction,
};

/// A block that is ready to store.
pub(crate) struct ExecutedBlock {
    /// Complete but for the state root, which the store computes.
    pub header: Header,
    pub transactions: Vec<(B256, TransactionRow)>,
    pub changes: Changes,
    pub left_out: usize,
    pub fault: Option<PayloadFault>,
}

/// An entry of the payload that decodes.
struct Entry<'a> {
    raw: &'a [u8],
    transaction: TxEnvelope,
}

/// What spares a signature check. None of it changes the block.
pub(crate) struct Hints<'a> {
    /// The last commit, and the transactions that have executed since.
    pub stored: &'a Snapshot,
    pub executed: &'a B256Set,
    /// The senders that have been recovered already.
    pub known_sender: &'a KnownSender<'a>,
}

pub(crate) type KnownSender<'a> = dyn Fn(&B256) -> Option<Address> + Sync + 'a;

/// `state` is the parent block's.
pub(crate) fn block(
    hints: &Hints<'_>,
    state: State,
    mut header: Header,
    removed: &[u32],
    payload: &Bytes,
) -> Result<ExecutedBlock, LedgerError> {
    let config = hints.stored.config();
    let (entries, fault) = match parse(payload, config) {
        Ok(entries) => (entries, None),
        Err(fault) => (Vec::new(), Some(fault)),
    };
    let senders = entries
        .par_iter()
        .with_min_len(16)
        .map(|entry| entry.as_ref().map_or(Ok(None), |entry| sender(&entry.transaction, hints)))
        .collect::<Result<Vec<_>, _>>()?;

    let mut evm = begin(config, state, &header, removed)?;
    let mut transactions = Vec::new();
    let mut receipts = Vec::new();
    let mut log_count = 0;
    for (entry, sender) in entries.iter().zip(senders) {
        let (Some(Entry { raw, transaction }), Some(sender)) = (entry, sender) else { continue };
        let Some((result, gas_used)) = run(&mut evm, config, transaction, sender)? else { continue };
        header.gas_used += gas_used;
        let success = result.is_success();
        let row = TransactionRow {
            raw: payload.slice_ref(raw),
            sender,
            success,
            gas_used,
            cumulative_gas_used: header.gas_used,
            first_log_index: log_count,
            logs: if success { result.into_logs() } else { Vec::new() },
        };
        log_count += row.logs.len() as u64;
        let receipt = row.receipt(transaction.tx_type());
        header.logs_bloom |= *receipt.logs_bloom();
        receipts.push(receipt);
        transactions.push((*transaction.tx_hash(), row));
    }

    header.transactions_root =
        ordered_trie_root_with_encoder(&transactions, |(_, row), out| out.extend_from_slice(&row.raw));
    header.receipts_root = ordered_trie_root_with_encoder(&receipts, |receipt, out| receipt.encode_2718(out));
    let left_out = entries.len() - transactions.len();
    let changes = evm.ctx.journaled_state.database.into_changes();
    Ok(ExecutedBlock { header, transactions, changes, left_out, fault })
}

/// The EVM as the block's first transaction finds it. `state` is the parent block's.
pub(crate) fn begin(
    config: &ChainConfig,
    state: State,
    header: &Header,
    removed: &[u32],
) -> Result<Evm, LedgerError> {
    let words = config.registry.is_some().then(|| registry::removal_words(&state, removed)).transpose()?;
    let mut state = Overlay::new(state);
    state.set_storage(REGISTRY_ADDRESS, words.unwrap_or_default())?;
    Ok(evm::new(config, header, state))
}

/// Every entry takes the room of its gas limit, and at least a payment's, whether it is valid or not.
fn parse<'a>(payload: &'a [u8], config: &ChainConfig) -> Result<Vec<Option<Entry<'a>>>, PayloadFault> {
    let mut gas_left = config.gas_limit;
    let parse_entry = |raw| {
        let transaction = transaction::decode(raw).ok();
        let gas = transaction.as_ref().map_or(0, TxEnvelope::gas_limit).max(PAYMENT_GAS);
        gas_left = gas_left.checked_sub(gas).ok_or(PayloadFault::OverGasLimit)?;
        Ok(transaction.map(|transaction| Entry { raw, transaction }))
    };
    payload::split(payload, config)?.into_iter().map(parse_entry).collect()
}

/// `None` if the transaction is sure to be left out.
fn sender(transaction: &TxEnvelope, hints: &Hints<'_>) -> Result<Option<Address>, LedgerError> {
    let hash = transaction.tx_hash();
    // Blocks in flight repeat each other. The nonce of a repeat is spent, whoever signed it.
    if hints.executed.contains(hash) || transaction::check(transaction, hints.stored.config()).is_err() {
        return Ok(None);
    }
    if let Some(sender) = (hints.known_sender)(hash) {
        return Ok(Some(sender));
    }
    if hints.stored.locate(*hash)?.is_some() {
        return Ok(None);
    }
    Ok(transaction::recover_sender(transaction).ok())
}

/// The result and the gas paid for, or `None`, with nothing changed, if the transaction is invalid now.
pub(crate) fn run(
    evm: &mut Evm,
    config: &ChainConfig,
    transaction: &TxEnvelope,
    sender: Address,
) -> Result<Option<(ExecutionResult, u64)>, LedgerError> {
    let outcome = match evm.transact(environment(transaction, sender)) {
        Ok(outcome) => outcome,
        Err(EVMError::Transaction(_)) => return Ok(None),
        Err(EVMError::Database(error)) => return Err(error),
        Err(error) => return Err(LedgerError::Evm(error.to_string())),
    };
    let proposer = evm.ctx.block.beneficiary;
    let state = &mut evm.ctx.journaled_state.database;
    state.commit(outcome.state)?;

    let used = outcome.result.tx_gas_used();
    let charged = config.charged_gas(used, transaction.gas_limit());
    if charged > used {
        // This takes back part of the refund that the sender has just had, so the money is there.
        let extra_gas = U256::from(charged - used);
        let price = U256::from(transaction.effective_gas_price(Some(config.base_fee)));
        let tip = price.saturating_sub(U256::from(config.base_fee));
        state.update_balance(sender, |balance| balance.saturating_sub(extra_gas * price))?;
        state.update_balance(proposer, |balance| balance.saturating_add(extra_gas * tip))?;
    }
    Ok(Some((outcome.result, charged)))
}

pub(crate) fn environment(transaction: &TxEnvelope, sender: Address) -> TxEnv {
    TxEnv {
        tx_type: transaction.ty(),
        caller: sender,
        gas_limit: transaction.gas_limit(),
        gas_price: transaction.max_fee_per_gas(),
        gas_priority_fee: transaction.max_priority_fee_per_gas(),
        kind: transaction.kind(),
        value: transaction.value(),
        data: transaction.input().clone(),
        nonce: transaction.nonce(),
        chain_id: transaction.chain_id(),
        access_list: transaction.access_list().cloned().unwrap_or_default(),
        ..TxEnv::default()
    }
}
