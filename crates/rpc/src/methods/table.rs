//! Every method, by name. `docs/rpc.md` lists the same ones.

use super::blocks::{ByHash, ByNumber};
use super::workers::Speed::{self, Bulk, Quick, Slow};
use super::{
    Call, Context, Reply, Result, accounts, blocks, call, capabilities, debug, fees, fill, filters, history,
    node, otterscan, proofs, raw, sending, simulate, state, subscriptions, trace, transactions, txpool,
};

pub(super) struct Method {
    pub name: &'static str,
    pub speed: Speed,
    pub reads: Reads,
    pub run: fn(&Context, &Call<'_>) -> Result<Reply>,
}

/// What a quick method reads by its first parameter. If that is large, it runs among the bulky ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reads {
    Little,
    Block,
    Transaction,
    Logs,
}

/// For a method that reads only its parameters.
macro_rules! method {
    ($name:literal, $speed:expr, $run:expr) => {
        method!($name, $speed, $run, Little)
    };
    ($name:literal, $speed:expr, $run:expr, $reads:ident) => {
        Method {
            name: $name,
            speed: $speed,
            reads: Reads::$reads,
            run: |context, call| call.reply($run(context, call.params)?),
        }
    };
}

pub(super) static METHODS: &[Method] = &[
    method!("bcube_getAccountTransactions", Slow, history::of_account),
    method!("bcube_getBlockTransactions", Quick, history::of_block, Block),
    method!("bcube_getEpoch", Quick, node::epoch),
    method!("bcube_getEvidence", Slow, proofs::evidence),
    method!("bcube_getFinalityProof", Slow, proofs::finality),
    method!("bcube_getLogsPage", Bulk, filters::page),
    method!("bcube_getOverview", Quick, node::overview),
    method!("bcube_getPeers", Quick, node::peers),
    method!("bcube_getReceiptProof", Slow, proofs::receipt),
    method!("bcube_getResults", Quick, node::results),
    method!("bcube_getSettings", Quick, node::settings),
    method!("bcube_getSlot", Quick, node::slot),
    Method {
        name: "bcube_getTransactionStatus",
        speed: Quick,
        reads: Reads::Transaction,
        run: transactions::status,
    },
    method!("bcube_getUpgrades", Quick, node::upgrades),
    method!("bcube_status", Quick, node::full_status),
    method!("debug_getRawBlock", Quick, raw::block, Block),
    method!("debug_getRawHeader", Quick, raw::header, Block),
    method!("debug_getRawReceipts", Quick, raw::receipts, Block),
    method!("debug_getRawTransaction", Quick, raw::transaction, Transaction),
    method!("debug_traceBlockByHash", Slow, debug::block::<ByHash>),
    method!("debug_traceBlockByNumber", Slow, debug::block::<ByNumber>),
    method!("debug_traceCall", Slow, debug::call),
    method!("debug_traceTransaction", Slow, debug::transaction),
    method!("erigon_getHeaderByNumber", Quick, otterscan::header, Block),
    method!("eth_accounts", Quick, accounts::list),
    method!("eth_baseFee", Quick, fees::base_fee),
    method!("eth_blobBaseFee", Quick, fees::blob_base_fee),
    method!("eth_blockNumber", Quick, blocks::head_number),
    method!("eth_call", Slow, call::call),
    method!("eth_capabilities", Quick, capabilities::capabilities),
    method!("eth_chainId", Quick, node::chain_id),
    method!("eth_coinbase", Quick, node::coinbase),
    method!("eth_config", Quick, capabilities::config),
    method!("eth_createAccessList", Slow, call::access_list),
    method!("eth_estimateGas", Slow, call::estimate_gas),
    method!("eth_feeHistory", Slow, fees::history),
    method!("eth_fillTransaction", Slow, fill::fill),
    method!("eth_gasPrice", Quick, fees::gas_price),
    method!("eth_getBalance", Quick, state::balance),
    method!("eth_getBlockByHash", Quick, blocks::block::<ByHash>, Block),
    method!("eth_getBlockByNumber", Quick, blocks::block::<ByNumber>, Block),
    method!("eth_getBlockReceipts", Quick, blocks::receipts, Block),
    method!("eth_getBlockTransactionCountByHash", Quick, blocks::transaction_count::<ByHash>),
    method!("eth_getBlockTransactionCountByNumber", Quick, blocks::transaction_count::<ByNumber>),
    method!("eth_getCode", Quick, state::code),
    Method { name: "eth_getFilterChanges", speed: Slow, reads: Reads::Little, run: filters::changes },
    method!("eth_getFilterLogs", Bulk, filters::all_logs),
    method!("eth_getLogs", Quick, filters::search, Logs),
    method!("eth_getProof", Slow, state::proof),
    method!("eth_getRawTransactionByBlockHashAndIndex", Quick, raw::transaction_at::<ByHash>, Block),
    method!("eth_getRawTransactionByBlockNumberAndIndex", Quick, raw::transaction_at::<ByNumber>, Block),
    method!("eth_getRawTransactionByHash", Quick, raw::transaction, Transaction),
    method!("eth_getStorageAt", Quick, state::storage),
    method!("eth_getStorageValues", Quick, state::storage_values),
    method!("eth_getTransactionByBlockHashAndIndex", Quick, blocks::transaction_at::<ByHash>, Block),
    method!("eth_getTransactionByBlockNumberAndIndex", Quick, blocks::transaction_at::<ByNumber>, Block),
    method!("eth_getTransactionByHash", Quick, transactions::by_hash, Transaction),
    method!("eth_getTransactionCount", Quick, state::nonce),
    Method {
        name: "eth_getTransactionReceipt",
        speed: Quick,
        reads: Reads::Transaction,
        run: transactions::receipt,
    },
    method!("eth_getUncleByBlockHashAndIndex", Quick, blocks::uncle::<ByHash>),
    method!("eth_getUncleByBlockNumberAndIndex", Quick, blocks::uncle::<ByNumber>),
    method!("eth_getUncleCountByBlockHash", Quick, blocks::uncle_count::<ByHash>),
    method!("eth_getUncleCountByBlockNumber", Quick, blocks::uncle_count::<ByNumber>),
    method!("eth_maxPriorityFeePerGas", Quick, fees::priority_fee),
    method!("eth_newBlockFilter", Quick, filters::new_for_blocks),
    method!("eth_newFilter", Quick, filters::new_for_logs),
    method!("eth_newPendingTransactionFilter", Quick, filters::new_for_pending),
    method!("eth_sendRawTransaction", Quick, sending::send_raw),
    Method {
        name: "eth_sendRawTransactionSync",
        speed: Quick,
        reads: Reads::Little,
        run: sending::send_and_wait,
    },
    method!("eth_sendTransaction", Slow, accounts::send),
    method!("eth_sign", Quick, accounts::sign),
    method!("eth_signTransaction", Slow, accounts::sign_transaction),
    method!("eth_signTypedData", Slow, accounts::sign_typed_data),
    method!("eth_signTypedData_v4", Slow, accounts::sign_typed_data),
    method!("eth_simulateV1", Slow, simulate::simulate),
    Method { name: "eth_subscribe", speed: Quick, reads: Reads::Little, run: subscriptions::subscribe },
    method!("eth_syncing", Quick, node::syncing),
    method!("eth_uninstallFilter", Quick, filters::uninstall),
    Method { name: "eth_unsubscribe", speed: Quick, reads: Reads::Little, run: subscriptions::unsubscribe },
    method!("net_listening", Quick, node::listening),
    method!("net_peerCount", Quick, node::peer_count),
    method!("net_version", Quick, node::network_id),
    method!("ots_getApiLevel", Quick, otterscan::api_level),
    method!("ots_getBlockDetails", Quick, otterscan::block_details::<ByNumber>, Block),
    method!("ots_getBlockDetailsByHash", Quick, otterscan::block_details::<ByHash>, Block),
    method!("ots_getBlockTransactions", Quick, otterscan::block_transactions, Block),
    method!("ots_getContractCreator", Slow, otterscan::contract_creator),
    method!("ots_getInternalOperations", Slow, otterscan::internal_operations),
    method!("ots_getTransactionBySenderAndNonce", Slow, otterscan::by_sender_and_nonce),
    method!("ots_getTransactionError", Slow, otterscan::transaction_error),
    method!("ots_hasCode", Quick, otterscan::has_code),
    method!("ots_searchTransactionsAfter", Slow, otterscan::search_after),
    method!("ots_searchTransactionsBefore", Slow, otterscan::search_before),
    method!("ots_traceTransaction", Slow, otterscan::trace),
    method!("personal_sign", Quick, accounts::personal_sign),
    method!("trace_block", Slow, trace::block),
    method!("trace_call", Slow, trace::call),
    method!("trace_callMany", Slow, trace::call_many),
    method!("trace_filter", Slow, trace::filter),
    method!("trace_get", Slow, trace::get),
    method!("trace_rawTransaction", Slow, trace::raw_transaction),
    method!("trace_replayBlockTransactions", Slow, trace::replay_block),
    method!("trace_replayTransaction", Slow, trace::replay_transaction),
    method!("trace_transaction", Slow, trace::transaction),
    method!("txpool_content", Slow, txpool::content),
    method!("txpool_contentFrom", Slow, txpool::content_from),
    method!("txpool_inspect", Slow, txpool::inspect),
    method!("txpool_status", Quick, txpool::status),
    method!("web3_clientVersion", Quick, node::client_version),
    method!("web3_sha3", Quick, node::sha3),
];

/// Every method that the server has, whether or not an [`Access`](crate::Access) allows it.
pub fn method_names() -> impl Iterator<Item = &'static str> {
    METHODS.iter().map(|method| method.name)
}
