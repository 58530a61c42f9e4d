//! Which rules the node runs, and which history it has.

use std::collections::BTreeMap;

use alloy_eips::eip2124::ForkHash;
use alloy_eips::eip2935::HISTORY_STORAGE_ADDRESS;
use alloy_primitives::{Bytes, U64};
use bcube_ledger::{MAX_PROOF_AGE_BLOCKS, Setting, precompiles};
use serde_json::{Value, json};

use super::{Context, Params, Result};
use crate::params::positional;

pub(super) fn capabilities(context: &Context, params: Params<'_>) -> Result<Value> {
    let ([], chain) = (positional(params, [])?, context.ledger.snapshot()?);
    let (head, oldest) = (chain.head()?, chain.oldest_block());
    let [state, all] = [oldest, oldest + u64::from(oldest > 0)]
        .map(|it| json!({"disabled": false, "oldestBlock": U64::from(it)}));
    Ok(json!({
        "head": {"number": U64::from(head.number), "hash": head.hash()},
        "state": state, "tx": all, "logs": all, "receipts": all, "blocks": all,
        "stateproofs": {
            "disabled": false,
            "oldestBlock": U64::from(head.number.saturating_sub(MAX_PROOF_AGE_BLOCKS).max(oldest)),
            "deleteStrategy": {"type": "window", "retentionBlocks": U64::from(MAX_PROOF_AGE_BLOCKS)},
        },
    }))
}

/// EIP-7910, with each change of the revision as a fork.
pub(super) fn config(context: &Context, params: Params<'_>) -> Result<Value> {
    let ([], ledger) = (positional(params, [])?, &context.ledger);
    let describe = |time: u64, revision: u64, fork: ForkHash| {
        let contracts = (revision >= 2).then_some(("HISTORY_STORAGE_ADDRESS", HISTORY_STORAGE_ADDRESS));
        json!({
            "activationTime": time,
            "blobSchedule": {"baseFeeUpdateFraction": 0, "max": 0, "target": 0},
            "chainId": U64::from(ledger.config().chain_id),
            "forkId": Bytes::from(fork.0),
            "precompiles": BTreeMap::from_iter(precompiles()),
            "systemContracts": BTreeMap::from_iter(contracts),
        })
    };
    let mut fork =
        ForkHash::from(ledger.snapshot()?.header(0)?.map(|header| header.hash()).unwrap_or_default());
    let mut revision = ledger.upgrades().at_slot(0).settings[Setting::Revision];
    let (mut current, mut later) = (describe(0, revision, fork), Vec::new());
    for upgrade in context.node.upgrades() {
        if std::mem::replace(&mut revision, upgrade.revision) != revision {
            fork += upgrade.start_ms / 1000;
            let described = describe(upgrade.start_ms / 1000, revision, fork);
            if upgrade.in_force { current = described } else { later.push(described) }
        }
    }
    Ok(json!({"current": current, "next": later.first(), "last": later.last()}))
}
