//! Every method, by name. `docs/rpc.md` lists the same ones.

use super::blocks::{ByHash, ByNumber};
use super::workers::Speed::{self, Quick, Slow};
use super::{
    Call, Context, Reply, Result, accounts, blocks, call, fees, filters, node, proofs, raw, state,
    subscriptions, trace, transactions,
};

pub(super) struct Method {
    pub name: &'static str,
    pub speed: Speed,
    pub run: fn(&Context, &Call<'_>) -> Result<Reply>,
}

/// For a method that reads only its parameters.
macro_rules! method {
    ($name:literal, $speed:expr, $run:expr) => {
        Method { name: $name, speed: $speed, run: |context, call| call.reply($run(context, call.params)?) }
    };
}

pub(super) static METHODS: &[Method] = &[
    method!("bcube_getEpoch", Quick, node::epoch),
    method!("bcube_getEvidence", Slow, proofs::evidence),
    method!("bcube_getFinalityProof", Slow, proofs::finality),
    method!("bcube_getOverview", Quick, node::overview),
    method!("bcube_getPeers", Quick, node::peers),
    method!("bcube_getReceiptProof", Slow, proofs::receipt),
    method!("bcube_getResults", Quick, node::results),
    method!("bcube_getSettings", Quick, node::settings),
    method!("bcube_getSlot", Quick, node::slot),
    method!("bcube_getTransactionStatus", Quick, transactions::status),
    method!("bcube_getUpgrades", Quick, node::upgrades),
    method!("bcube_status", Quick, node::full_status),
    method!("debug_getRawBlock", Quick, raw::block),
    method!("debug_getRawHeader", Quick, raw::header),
    method!("debug_getRawReceipts", Quick, raw::receipts),
    method!("debug_getRawTransaction", Quick, raw::transaction),
    method!("debug_traceTransaction", Slow, trace::transaction),
    method!("eth_accounts", Quick, accounts::list),
    method!("eth_blockNumber", Quick, blocks::head_number),
    method!("eth_call", Slow, call::call),
    method!("eth_chainId", Quick, node::chain_id),
    method!("eth_estimateGas", Slow, call::estimate_gas),
    method!("eth_feeHistory", Slow, fees::history),
    method!("eth_gasPrice", Quick, fees::gas_price),
    method!("eth_getBalance", Quick, state::balance),
    method!("eth_getBlockByHash", Quick, blocks::block::<ByHash>),
    method!("eth_getBlockByNumber", Quick, blocks::block::<ByNumber>),
    method!("eth_getBlockReceipts", Quick, blocks::receipts),
    method!("eth_getBlockTransactionCountByHash", Quick, blocks::transaction_count::<ByHash>),
    method!("eth_getBlockTransactionCountByNumber", Quick, blocks::transaction_count::<ByNumber>),
    method!("eth_getCode", Quick, state::code),
    Method { name: "eth_getFilterChanges", speed: Slow, run: filters::changes },
    method!("eth_getFilterLogs", Slow, filters::all_logs),
    method!("eth_getLogs", Slow, filters::search),
    method!("eth_getProof", Slow, state::proof),
    method!("eth_getRawTransactionByBlockHashAndIndex", Quick, raw::transaction_at::<ByHash>),
    method!("eth_getRawTransactionByBlockNumberAndIndex", Quick, raw::transaction_at::<ByNumber>),
    method!("eth_getRawTransactionByHash", Quick, raw::transaction),
    method!("eth_getStorageAt", Quick, state::storage),
    method!("eth_getTransactionByBlockHashAndIndex", Quick, blocks::transaction_at::<ByHash>),
    method!("eth_getTransactionByBlockNumberAndIndex", Quick, blocks::transaction_at::<ByNumber>),
    method!("eth_getTransactionByHash", Quick, transactions::by_hash),
    method!("eth_getTransactionCount", Quick, state::nonce),
    method!("eth_getTransactionReceipt", Quick, transactions::receipt),
    method!("eth_getUncleCountByBlockHash", Quick, blocks::uncle_count::<ByHash>),
    method!("eth_getUncleCountByBlockNumber", Quick, blocks::uncle_count::<ByNumber>),
    method!("eth_maxPriorityFeePerGas", Quick, fees::priority_fee),
    method!("eth_newBlockFilter", Quick, filters::new_for_blocks),
    method!("eth_newFilter", Quick, filters::new_for_logs),
    method!("eth_newPendingTransactionFilter", Quick, filters::new_for_pending),
    method!("eth_sendRawTransaction", Quick, transactions::send_raw),
    method!("eth_sendTransaction", Slow, accounts::send),
    Method { name: "eth_subscribe", speed: Quick, run: subscriptions::subscribe },
    method!("eth_syncing", Quick, node::syncing),
    method!("eth_uninstallFilter", Quick, filters::uninstall),
    Method { name: "eth_unsubscribe", speed: Quick, run: subscriptions::unsubscribe },
    method!("net_listening", Quick, node::listening),
    method!("net_peerCount", Quick, node::peer_count),
    method!("net_version", Quick, node::network_id),
    method!("web3_clientVersion", Quick, node::client_version),
    method!("web3_sha3", Quick, node::sha3),
];

/// Every method that the server has, whether or not an [`Access`](crate::Access) allows it.
pub fn method_names() -> impl Iterator<Item = &'static str> {
    METHODS.iter().map(|method| method.name)
}
