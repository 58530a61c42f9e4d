//! What `bcube recover` prints.

use std::time::{Duration, UNIX_EPOCH};

use bcube_consensus::Slot;
use bcube_spec::input::quantity::Millis;
use bcube_spec::recovery::{RecoveryRecord, Restart};
use serde_json::{Value, json};

use super::discard::Discard;
use super::invocation::Invocation;
use crate::output::{counted, plain};

pub(super) struct Report {
    pub records: Vec<RecoveryRecord>,
    /// The names of the validators that the records remove.
    pub removed: Vec<String>,
    pub discard: Option<Discard>,
    /// False if nothing was changed, for lack of `--yes`.
    pub is_applied: bool,
}

impl Report {
    pub(super) fn to_json(&self, invocation: &Invocation) -> Value {
        json!({
            "applied": self.is_applied,
            "file": invocation.home.recovery_file().display().to_string(),
            "records": self.records.iter().map(RecoveryRecord::to_json).collect::<Vec<_>>(),
            "discarded": self.discard,
        })
    }

    pub(super) fn to_text(&self, invocation: &Invocation) -> String {
        let mut lines: Vec<String> = self.records.iter().map(describe).collect();
        lines.extend(self.removed.iter().map(|name| format!("Remove {name} from the validators.")));
        lines.extend(self.discard.iter().flat_map(|discard| self.describe_discard(discard)));
        if lines.is_empty() {
            lines.push("Nothing to record, and nothing to discard.".into());
        } else if self.is_applied {
            let file = invocation.home.recovery_file();
            lines.push(format!(
                "The node follows {} at once if it runs, or else when it starts.",
                file.display()
            ));
            lines.extend(self.advice(invocation));
        }
        lines.iter().map(|line| plain(line)).collect::<Vec<_>>().join("\n")
    }

    fn describe_discard(&self, discard: &Discard) -> Vec<String> {
        let (verb, fate) =
            if self.is_applied { ("Discarded", "return") } else { ("Would discard", "would return") };
        let mut lines = vec![format!(
            "{verb} all from slot {} on: {} after block {}, {} not yet executed, and {}, which {fate} to the pool.",
            discard.from_slot,
            counted(discard.executed_blocks as usize, "block"),
            discard.last_kept_block,
            discard.waiting_blocks,
            counted(discard.transactions.len(), "transaction"),
        )];
        lines.extend(discard.transactions.iter().map(|transaction| {
            let place = transaction.block.map_or("not executed".into(), |number| format!("block {number}"));
            format!("  {}  from {}  nonce {}  {place}", transaction.hash, transaction.from, transaction.nonce)
        }));
        lines
    }

    fn advice(&self, invocation: &Invocation) -> Vec<String> {
        let Some(RecoveryRecord::Restart(Restart { after, slots, removed, keeps_beacon, .. })) =
            self.records.last()
        else {
            return Vec::new();
        };
        let by_file = "Every other node needs the same restart, by --record with a copy of that file";
        // Names are chosen by others, so none goes into a command that is meant for pasting. And no flag makes
        // a record that voids beacons.
        let voids_beacons = invocation.genesis.open.is_some() && !keeps_beacon;
        let mut lines = match removed.is_empty() && !voids_beacons {
            true => vec![
                format!("{by_file}, or by:"),
                format!(
                    "  bcube recover --home DIR --restart --after {} --resume-slot {}",
                    after.hash, slots.end
                ),
            ],
            false => vec![format!("{by_file}. So does any that joins later.")],
        };
        if slots.end >= invocation.first_slot_in(Millis(0)) {
            let start = Duration::from_millis(invocation.timeline.start(Slot(slots.end)).0);
            let time = humantime::format_rfc3339_seconds(UNIX_EPOCH + start);
            lines.push(format!("Have every node running and connected before {time}."));
        }
        lines
    }
}

fn describe(record: &RecoveryRecord) -> String {
    match record {
        RecoveryRecord::TrustPeer { peer, before_slot } => {
            format!("Trust {peer} for the slots before {before_slot}.")
        }
        RecoveryRecord::BlockHash { block, span } => format!(
            "Slots {} to {} make {}, up to block {} ({}).",
            span.slots.start,
            span.slots.end - 1,
            counted(span.roots.len(), "block"),
            block.number,
            block.hash
        ),
        RecoveryRecord::Restart(Restart { after, slots, .. }) => format!(
            "Restart after block {} ({}): slots {} to {} are skipped, and the network resumes at slot {}.",
            after.number,
            after.hash,
            slots.start,
            slots.end - 1,
            slots.end
        ),
        other => other.to_json().to_string(),
    }
}
