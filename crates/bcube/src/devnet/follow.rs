//! Asks one honest node what became of each slot.

use std::sync::mpsc::SyncSender;
use std::thread;
use std::time::Duration;

use alloy_primitives::B256;
use bcube_node::{NodeState, SlotOutcome, SlotReport, Status};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;

use crate::client::{Client, Endpoint};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Health {
    Following,
    /// These two have the node's own reason.
    Syncing(String),
    Frozen(String),
    Unreachable,
}

/// One node's result for one slot.
pub(super) struct Decision {
    pub report: SlotReport,
    /// `None` if the slot was skipped.
    pub block: Option<Block>,
}

#[derive(Deserialize)]
pub(super) struct Block {
    pub hash: B256,
    pub transactions: Vec<IgnoredAny>,
}

pub(super) enum NodeEvent {
    Health(Health),
    Decided(Decision),
}

/// Sends `node`'s events, with slots in order from `next_slot`, until nobody listens.
pub(super) fn follow(node: usize, url: &str, mut next_slot: u64, event: &SyncSender<(usize, NodeEvent)>) {
    let client = Client::new(&Endpoint::plain(url), PATIENCE);
    loop {
        let status = client.call::<Status>("bcube_status", json!([]));
        // The status is older than these slots, so all that a node decided is sent before it shows as frozen.
        while let Some(decision) = status.is_ok().then(|| decision(&client, next_slot)).flatten() {
            next_slot += 1;
            if event.send((node, NodeEvent::Decided(decision))).is_err() {
                return;
            }
        }
        let health = match status {
            Ok(Status { state: NodeState::Frozen, reason, .. }) => Health::Frozen(reason.unwrap_or_default()),
            Ok(Status { state: NodeState::Syncing, reason, .. }) => {
                Health::Syncing(reason.unwrap_or_default())
            }
            Ok(_) => Health::Following,
            Err(_) => Health::Unreachable,
        };
        if event.send((node, NodeEvent::Health(health))).is_err() {
            return;
        }
        thread::sleep(POLL_INTERVAL);
    }
}

/// `None` until the slot is decided and its block executed, or if the node doesn't answer.
fn decision(client: &Client, slot: u64) -> Option<Decision> {
    let report: SlotReport = client.call("bcube_getSlot", json!([slot])).ok()?;
    let block = match report.outcome {
        SlotOutcome::Pending => return None,
        SlotOutcome::Skipped => None,
        SlotOutcome::Block => {
            Some(client.call("eth_getBlockByNumber", json!([format!("{:#x}", report.block?), false])).ok()?)
        }
    };
    Some(Decision { report, block })
}
