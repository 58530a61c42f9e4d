//! The ledger's records in the shapes of Ethereum's JSON-RPC.

use alloy_consensus::transaction::Recovered;
use alloy_consensus::{Sealed, Transaction as _, TxEnvelope};
use alloy_primitives::{B256, U256};
use alloy_rpc_types_eth::{Block, BlockTransactions, Header, Log, Transaction, TransactionReceipt};
use bcube_ledger::{BlockSummary, ExecutedTransaction, FoundLog, Ledger};

use super::error::RpcError;

pub(super) fn block(block: bcube_ledger::Block, full_transactions: bool) -> Block {
    let size_bytes = block.size_bytes();
    let executed = block.transactions.into_iter();
    let transactions = if full_transactions {
        BlockTransactions::Full(executed.map(transaction).collect())
    } else {
        BlockTransactions::Hashes(executed.map(|executed| *executed.transaction.tx_hash()).collect())
    };
    assemble(block.header, size_bytes, transactions)
}

pub(super) fn block_summary(block: BlockSummary) -> Block {
    assemble(block.header, block.size_bytes, BlockTransactions::Hashes(block.transactions))
}

fn assemble(
    header: Sealed<alloy_consensus::Header>,
    size_bytes: usize,
    transactions: BlockTransactions<Transaction>,
) -> Block {
    Block {
        header: Header::from_consensus(header, None, Some(U256::from(size_bytes))),
        uncles: Vec::new(),
        transactions,
        withdrawals: Some(Default::default()),
    }
}

pub(super) fn transaction(executed: ExecutedTransaction) -> Transaction {
    Transaction {
        inner: executed.transaction,
        block_hash: Some(executed.block_hash),
        block_number: Some(executed.block_number),
        block_timestamp: Some(executed.block_timestamp),
        transaction_index: Some(executed.index),
        effective_gas_price: Some(executed.effective_gas_price),
    }
}

pub(super) fn transaction_by_hash(ledger: &Ledger, hash: B256) -> Result<Option<Transaction>, RpcError> {
    // In this order, one that executes meanwhile is in at least one of the two.
    let pooled = ledger.pooled_transaction(hash);
    let executed = ledger.snapshot()?.transaction(hash)?;
    Ok(executed.map(transaction).or_else(|| pooled.map(pooled_transaction)))
}

pub(super) fn pooled_transaction(pooled: Recovered<TxEnvelope>) -> Transaction {
    Transaction {
        effective_gas_price: Some(pooled.max_fee_per_gas()),
        inner: pooled,
        block_hash: None,
        block_number: None,
        block_timestamp: None,
        transaction_index: None,
    }
}

pub(super) fn log(found: FoundLog) -> Log {
    Log {
        inner: found.log,
        block_hash: Some(found.block_hash),
        block_number: Some(found.place.block_number),
        block_timestamp: Some(found.block_timestamp),
        transaction_hash: Some(found.transaction_hash),
        transaction_index: Some(found.transaction_index),
        log_index: Some(found.place.index),
        removed: false,
    }
}

pub(super) fn log_of(
    executed: &ExecutedTransaction,
    inner: alloy_primitives::Log,
    log_index: Option<u64>,
) -> Log {
    Log {
        inner,
        block_hash: Some(executed.block_hash),
        block_number: Some(executed.block_number),
        block_timestamp: Some(executed.block_timestamp),
        transaction_hash: Some(*executed.transaction.tx_hash()),
        transaction_index: Some(executed.index),
        log_index,
        removed: false,
    }
}

pub(super) fn receipt(executed: ExecutedTransaction) -> TransactionReceipt {
    let (transaction_hash, mut log_indices) = (*executed.transaction.tx_hash(), executed.first_log_index..);
    let inner = executed.receipt.clone().map_logs(|inner| log_of(&executed, inner, log_indices.next()));
    TransactionReceipt {
        inner,
        transaction_hash,
        transaction_index: Some(executed.index),
        block_hash: Some(executed.block_hash),
        block_number: Some(executed.block_number),
        gas_used: executed.gas_used,
        effective_gas_price: executed.effective_gas_price,
        blob_gas_used: None,
        blob_gas_price: None,
        from: executed.transaction.signer(),
        to: executed.transaction.to(),
        contract_address: executed.contract_address,
    }
}
