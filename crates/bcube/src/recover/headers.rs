//! Headers from a node that need not be honest: each is checked against its hash.

use std::time::Duration;

use alloy_consensus::{Header, Sealable, Sealed};
use anyhow::ensure;
use bcube_spec::recovery::BlockId;
use serde_json::json;

use super::arguments::BlockName;
use crate::client::{Client, Endpoint};

pub(super) fn client(endpoint: &Endpoint) -> Client {
    Client::new(endpoint, Duration::from_secs(30))
}

pub(super) fn fetch(client: &Client, name: BlockName) -> anyhow::Result<Option<Sealed<Header>>> {
    let header: Option<Header> = match name {
        BlockName::Number(number) => {
            client.call("eth_getBlockByNumber", json!([format!("{number:#x}"), false]))
        }
        BlockName::Hash(hash) => client.call("eth_getBlockByHash", json!([hash, false])),
    }?;
    let header = header.map(Header::seal_slow);
    if let (BlockName::Hash(hash), Some(header)) = (name, &header) {
        ensure!(header.hash() == hash, "it gave a false header for block {hash}; ask another node");
    }
    Ok(header)
}

/// Whichever of these the node gives in one batch. They are of use only to one who knows their hashes.
pub(super) fn fetch_many(client: &Client, numbers: std::ops::Range<u64>) -> Vec<Sealed<Header>> {
    let replies =
        client.batch("eth_getBlockByNumber", numbers.map(|number| json!([format!("{number:#x}"), false])));
    let replies = replies.into_iter().flatten().flatten();
    replies.filter_map(|reply| Some(serde_json::from_value::<Header>(reply).ok()?.seal_slow())).collect()
}

pub(super) fn id_of(header: &Sealed<Header>) -> BlockId {
    BlockId { number: header.number, hash: header.hash() }
}

/// The first slot after the block's own.
pub(super) fn slot_after(header: &Header) -> u64 {
    bcube_ledger::slot_of(header).map_or(0, |slot| slot.saturating_add(1))
}
