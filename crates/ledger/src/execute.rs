//! Turns any payload into a block. Only a failure of the node itself is an error.

use std::sync::atomic::{AtomicU32, Ordering};

use alloy_consensus::{Header, Transaction as _, TxEnvelope};
use alloy_eips::Typed2718;
use alloy_eips::eip2718::Encodable2718;
use alloy_eips::eip2935::{HISTORY_SERVE_WINDOW, HISTORY_STORAGE_ADDRESS, HISTORY_STORAGE_CODE};
use alloy_primitives::map::{B256Map, B256Set};
use alloy_primitives::{Address, B256, Bytes, TxKind, U256};
use alloy_trie::root::ordered_trie_root_with_encoder;
use rayon::prelude::*;
use revm::ExecuteEvm;
use revm::context::TxEnv;
use revm::context::result::{EVMError, ExecutionResult};

use crate::base_fee::FeeState;
use crate::db::{Changes, State, TransactionRow};
use crate::evm::{self, Evm, Overlay};
use crate::fork::PAYMENT_GAS;
use crate::rules::Rules;
use crate::{
    ChainConfig, ConfirmedSlot, LedgerError, PayloadFault, REGISTRY_ADDRESS, Setting, Settings, Snapshot,
    payload, registry, slot_of, transaction,
};

/// A block that is ready to store.
pub(crate) struct ExecutedBlock {
    /// Complete but for the state root, which the store computes.
    pub header: Header,
    pub transactions: Vec<(B256, TransactionRow)>,
    pub changes: Changes,
    /// The accounts that transactions were sent to, and that did not change.
    pub quiet_recipients: Vec<Address>,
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
    /// Is told the thousandths of the block's gas limits whose transactions have yet to begin.
    pub unbegun: Option<&'a AtomicU32>,
}

pub(crate) type KnownSender<'a> = dyn Fn(&B256) -> Option<Address> + Sync + 'a;

/// What a block executes on.
pub(crate) struct Ground {
    pub rules: Rules,
    /// The parent block's.
    pub state: State,
    /// With `open` validators, the state as the block's epoch began.
    pub epoch_start: Option<State>,
}

pub(crate) fn block(
    hints: &Hints<'_>,
    ground: Ground,
    mut header: Header,
    slot: &ConfirmedSlot,
    payload: &Bytes,
) -> Result<ExecutedBlock, LedgerError> {
    let (config, rules) = (hints.stored.config(), &{ ground.rules });
    let (entries, fault) = match parse(payload, rules) {
        Ok(entries) => (entries, None),
        Err(fault) => (Vec::new(), Some(fault)),
    };
    let senders = entries
        .par_iter()
        .with_min_len(16)
        .map(|entry| entry.as_ref().map_or(Ok(None), |entry| sender(&entry.transaction, rules, hints)))
        .collect::<Result<Vec<_>, _>>()?;

    let mut evm = begin(config, ground, &header, &slot.struck)?;
    let mut transactions = Vec::new();
    let (mut receipts, mut recipients) = (Vec::new(), Vec::new());
    let (mut log_count, mut sold_gas, mut sold_bytes) = (0, 0, 0);
    let runnable =
        Vec::from_iter(entries.iter().zip(senders).filter_map(|(entry, sender)| entry.as_ref().zip(sender)));
    let all_gas: u64 = runnable.iter().map(|(entry, _)| entry.transaction.gas_limit()).sum();
    let mut gas_left = all_gas;
    for (Entry { raw, transaction }, sender) in runnable {
        gas_left -= transaction.gas_limit();
        if let Some(unbegun) = hints.unbegun {
            unbegun.store((gas_left / all_gas.div_ceil(1000).max(1)) as u32, Ordering::Relaxed);
        }
        let Some((result, gas_used)) = run(&mut evm, config, rules, transaction, sender)? else { continue };
        header.gas_used += gas_used;
        sold_gas += transaction.gas_limit();
        sold_bytes += (payload::LENGTH_BYTES + raw.len()) as u64;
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
        recipients.extend(transaction.to());
        transactions.push((*transaction.tx_hash(), row));
    }

    header.transactions_root =
        ordered_trie_root_with_encoder(&transactions, |(_, row), out| out.extend_from_slice(&row.raw));
    header.receipts_root = ordered_trie_root_with_encoder(&receipts, |receipt, out| receipt.encode_2718(out));
    let left_out = entries.len() - transactions.len();
    let mut state = evm.ctx.journaled_state.database;
    if rules.settings.has_revision_2() {
        let fee = FeeState::after(&rules.settings, slot.slot, rules.base_fee, sold_gas, sold_bytes);
        state.set_storage(REGISTRY_ADDRESS, registry::fee_words(&state, fee)?)?;
        if let Some(registry) = &config.registry {
            state.set_storage(REGISTRY_ADDRESS, registry::closing_words(&state, registry, slot)?)?;
            let (words, reward) = registry::staking_words(&state, registry, rules, header.number, slot)?;
            state.set_storage(REGISTRY_ADDRESS, words)?;
            if !reward.is_zero() {
                state.update_balance(slot.proposer, |balance| balance.saturating_add(reward))?;
            }
        }
    }
    let changes = state.into_changes();
    recipients.retain(|recipient| !changes.accounts.contains_key(recipient));
    Ok(ExecutedBlock { header, transactions, changes, quiet_recipients: recipients, left_out, fault })
}

/// The EVM as the block's first transaction finds it.
pub(crate) fn begin(
    config: &ChainConfig,
    ground: Ground,
    header: &Header,
    removed: &[u32],
) -> Result<Evm, LedgerError> {
    let Ground { rules, state, epoch_start } = ground;
    let mut state = Overlay::new(state);
    open(&mut state, config, &rules, header, removed)?;
    Ok(evm::new(config, &rules, header, state, epoch_start))
}

/// What a block does before its first transaction.
pub(crate) fn open(
    state: &mut Overlay,
    config: &ChainConfig,
    rules: &Rules,
    header: &Header,
    removed: &[u32],
) -> Result<(), LedgerError> {
    if let Some(registry) = &config.registry {
        if rules.settings.has_revision_2() && !registry.is_open() {
            let slot = slot_of(header).unwrap_or(0);
            let words = registry::opening_words(state, registry, &rules.settings, slot, header.beneficiary)?;
            state.set_storage(REGISTRY_ADDRESS, words)?;
        }
        state.set_storage(REGISTRY_ADDRESS, registry::removal_words(state, removed)?)?;
    }
    if rules.settings.has_revision_2() {
        // EIP-2935. This is all that its system call would do.
        let place = U256::from(header.number.saturating_sub(1) % HISTORY_SERVE_WINDOW as u64);
        state.deploy(HISTORY_STORAGE_ADDRESS, &HISTORY_STORAGE_CODE)?;
        state.set_storage(
            HISTORY_STORAGE_ADDRESS,
            B256Map::from_iter([(place.into(), header.parent_hash.into())]),
        )?;
    }
    Ok(())
}

/// Every entry takes the room of its gas limit, and at least a payment's, whether it is valid or not.
fn parse<'a>(payload: &'a [u8], rules: &Rules) -> Result<Vec<Option<Entry<'a>>>, PayloadFault> {
    let mut gas_left = rules.gas_limit();
    let parse_entry = |raw| {
        let transaction = transaction::decode_under(raw, rules).ok();
        let gas = transaction.as_ref().map_or(0, TxEnvelope::gas_limit).max(PAYMENT_GAS);
        gas_left = gas_left.checked_sub(gas).ok_or(PayloadFault::OverGasLimit)?;
        Ok(transaction.map(|transaction| Entry { raw, transaction }))
    };
    payload::split(payload, rules)?.into_iter().map(parse_entry).collect()
}

/// `None` if the transaction is sure to be left out.
fn sender(
    transaction: &TxEnvelope,
    rules: &Rules,
    hints: &Hints<'_>,
) -> Result<Option<Address>, LedgerError> {
    let hash = transaction.tx_hash();
    // Blocks in flight repeat each other. The nonce of a repeat is spent, whoever signed it.
    if hints.executed.contains(hash) || transaction::check(transaction, rules).is_err() {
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

/// Whether the chain's permissions let `sender` send this. If so, the EVM is set up for what else it may do.
pub(crate) fn permit<I>(
    evm: &mut Evm<I>,
    config: &ChainConfig,
    rules: &Rules,
    sender: Address,
    kind: TxKind,
) -> Result<Result<(), String>, LedgerError> {
    if rules.settings[Setting::Permissions] == Settings::NO_PERMISSIONS {
        return Ok(Ok(()));
    }
    let state = &evm.ctx.journaled_state.database;
    let access = registry::access(state, config.registry.as_ref(), &rules.settings, sender)?;
    evm::allow_creation(evm, access.may_create);
    Ok(access.check(sender, kind))
}

/// The result and the gas paid for, or `None`, with nothing changed, if the transaction is invalid now.
fn run(
    evm: &mut Evm,
    config: &ChainConfig,
    rules: &Rules,
    transaction: &TxEnvelope,
    sender: Address,
) -> Result<Option<(ExecutionResult, u64)>, LedgerError> {
    if permit(evm, config, rules, sender, transaction.kind())?.is_err() {
        return Ok(None);
    }
    let outcome = match evm.transact(environment(transaction, sender)) {
        Ok(outcome) => outcome,
        Err(EVMError::Transaction(_)) => return Ok(None),
        Err(EVMError::Database(error)) => return Err(error),
        Err(error) => return Err(LedgerError::Evm(error.to_string())),
    };
    let proposer = evm.ctx.block.beneficiary;
    let state = &mut evm.ctx.journaled_state.database;
    state.commit(outcome.state)?;

    let charge = Charge::of(transaction, outcome.result.tx_gas_used(), rules);
    if charge.gas > outcome.result.tx_gas_used() {
        // This takes back part of the refund that the sender has just had, so the money is there.
        state.update_balance(sender, |balance| balance.saturating_sub(charge.extra_fee))?;
        state.update_balance(proposer, |balance| balance.saturating_add(charge.extra_tip))?;
    }
    Ok(Some((outcome.result, charge.gas)))
}

/// The gas that a transaction pays for, and the wei for the part of it that the EVM has not charged.
pub(crate) struct Charge {
    pub gas: u64,
    pub extra_fee: U256,
    pub extra_tip: U256,
}

impl Charge {
    pub(crate) fn of(transaction: &TxEnvelope, used: u64, rules: &Rules) -> Self {
        let gas = rules.charged_gas(used, transaction.gas_limit());
        let extra_gas = U256::from(gas - used);
        let price = U256::from(transaction.effective_gas_price(Some(rules.base_fee)));
        let tip = price.saturating_sub(U256::from(rules.base_fee));
        Self { gas, extra_fee: extra_gas * price, extra_tip: extra_gas * tip }
    }
}

pub(crate) fn environment(transaction: &TxEnvelope, sender: Address) -> TxEnv {
    let mut message = TxEnv {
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
    };
    message.set_signed_authorization(transaction.authorization_list().unwrap_or_default().into());
    message
}
