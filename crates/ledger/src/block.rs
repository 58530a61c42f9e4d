//! Blocks as Ethereum's tools see them.

use alloy_consensus::transaction::Recovered;
use alloy_consensus::{BlockBody, EMPTY_ROOT_HASH, Header, ReceiptEnvelope, Sealed, TxEnvelope};
use alloy_eips::eip7685::EMPTY_REQUESTS_HASH;
use alloy_primitives::{Address, B256, Bytes, keccak256};
use alloy_rlp::Encodable;

use crate::rules::Rules;
use crate::{ChainConfig, ConfirmedSlot};

/// An executed block. A skipped slot makes none, so its number may be below its slot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    /// With its hash.
    pub header: Sealed<Header>,
    /// In order, without those of the payload that were invalid at their turn.
    pub transactions: Vec<ExecutedTransaction>,
}

/// A transaction of a block, with its sender and its receipt.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExecutedTransaction {
    /// With its sender.
    pub transaction: Recovered<TxEnvelope>,
    /// The number of its block, which is not its slot.
    pub block_number: u64,
    /// The hash of its block's header.
    pub block_hash: B256,
    /// The start of its block's slot, in seconds since 1970.
    pub block_timestamp: u64,
    /// Its place in the block, from 0.
    pub index: u64,
    /// Its status, its logs, and the block's gas up to and including it.
    pub receipt: ReceiptEnvelope,
    /// The gas that was paid for.
    pub gas_used: u64,
    /// The base fee and the tip, in wei for each gas.
    pub effective_gas_price: u128,
    /// Set for every deployment, even one that failed.
    pub contract_address: Option<Address>,
    /// How many logs the block holds before this transaction's.
    pub first_log_index: u64,
}

impl Block {
    /// The slot that made this block. Block 0 has none.
    pub fn slot(&self) -> Option<u64> {
        slot_of(&self.header)
    }

    /// The length of the block in Ethereum's encoding.
    pub fn size_bytes(&self) -> usize {
        self.as_ethereums().length()
    }

    /// The block in Ethereum's encoding.
    pub fn encoded(&self) -> Vec<u8> {
        alloy_rlp::encode(self.as_ethereums())
    }

    fn as_ethereums(&self) -> alloy_consensus::Block<&TxEnvelope> {
        let transactions = self.transactions.iter().map(|executed| executed.transaction.inner()).collect();
        let body = BlockBody { transactions, ommers: Vec::new(), withdrawals: Some(Default::default()) };
        alloy_consensus::Block::new(self.header.inner().clone(), body)
    }
}

/// A block with only the hashes of its transactions, which is much cheaper to read than a [`Block`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockSummary {
    /// With its hash.
    pub header: Sealed<Header>,
    /// In order.
    pub transactions: Vec<B256>,
    /// The length of the whole block in Ethereum's encoding.
    pub size_bytes: usize,
}

impl BlockSummary {
    pub(crate) fn new(header: Sealed<Header>, transactions: &[Bytes]) -> Self {
        let list = |payload_length| alloy_rlp::Header { list: true, payload_length }.length_with_payload();
        // A legacy transaction is a list already, and a typed one goes in as a string.
        let listed = |raw: &Bytes| match raw.first() {
            Some(alloy_rlp::EMPTY_LIST_CODE..) => raw.len(),
            _ => raw.length(),
        };
        let (ommers, withdrawals) = (list(0), list(0));
        let body = list(transactions.iter().map(listed).sum()) + ommers + withdrawals;
        let size_bytes = list(header.inner().length() + body);
        Self { header, transactions: transactions.iter().map(keccak256).collect(), size_bytes }
    }
}

/// The slot that made the header's block. Block 0 has none.
pub fn slot_of(header: &Header) -> Option<u64> {
    header.extra_data.as_ref().try_into().ok().map(u64::from_be_bytes)
}

/// Block 0's header, but for its state root. Later blocks keep its constant fields.
pub(crate) fn genesis_header(config: &ChainConfig) -> Header {
    Header {
        gas_limit: config.gas_limit,
        timestamp: config.timestamp,
        extra_data: config.network.into(),
        base_fee_per_gas: Some(config.base_fee),
        withdrawals_root: Some(EMPTY_ROOT_HASH),
        blob_gas_used: Some(0),
        excess_blob_gas: Some(0),
        parent_beacon_block_root: Some(B256::ZERO),
        requests_hash: Some(EMPTY_REQUESTS_HASH),
        ..Header::default()
    }
}

/// The fields of a slot's header that are known before execution.
pub(crate) fn next_header(
    config: &ChainConfig,
    rules: &Rules,
    parent: &Sealed<Header>,
    slot: &ConfirmedSlot,
) -> Header {
    let slot_bytes = slot.slot.to_be_bytes();
    Header {
        parent_hash: parent.hash(),
        number: parent.number + 1,
        gas_limit: rules.gas_limit(),
        base_fee_per_gas: Some(rules.base_fee),
        beneficiary: slot.proposer,
        timestamp: slot.timestamp,
        extra_data: slot_bytes.into(),
        parent_beacon_block_root: Some(slot.root),
        mix_hash: mix_hash(config, slot.slot),
        ..genesis_header(config)
    }
}

/// It ties each header to the genesis file.
pub(crate) fn mix_hash(config: &ChainConfig, slot: u64) -> B256 {
    keccak256([config.network.as_slice(), &slot.to_be_bytes()].concat())
}
