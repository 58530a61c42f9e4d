//! What `bcube recover` prints.

use std::time::{Duration, UNIX_EPOCH};

use bcube_consensus::Slot;
use serde_json::{Value, json};

use super::Case;
use super::discard::Discard;
use crate::home::{Record, Restart};
use crate::input::quantity::Millis;
use crate::output::{counted, plain};

pub struct Report {
    pub records: Vec<Record>,
    /// The names of the validators that the records remove.
    pub removed: Vec<String>,
    pub discard: Option<Discard>,
    /// False if nothing was changed, for lack of `--yes`.
    pub is_applied: bool,
}

impl Report {
    pub fn to_json(&self, case: &Case) -> Value {
        json!({
            "applied": self.is_applied,
            "file": case.home.recovery_file().display().to_string(),
            "records": self.records.iter().map(Record::to_json).collect::<Vec<_>>(),
            "discarded": self.discard,
        })
    }

    pub fn to_text(&self, case: &Case) -> String {
        let mut lines: Vec<String> = self.records.iter().map(describe).collect();
        lines.extend(self.removed.iter().map(|name| format!("Remove {name} from the validators.")));
        lines.extend(self.discard.iter().flat_map(|discard| self.describe_discard(discard)));
        if lines.is_empty() {
            lines.push("Nothing to record, and nothing to discard.".into());
        } else if self.is_applied {
            let file = case.home.recovery_file();
            lines.push(format!(
                "The node follows {} at once if it runs, or else when it starts.",
                file.display()
            ));
            lines.extend(self.advice(case));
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

    fn advice(&self, case: &Case) -> Vec<String> {
        let Some(Record::Restart(Restart { after, slots, removed, keeps_beacon })) = self.records.last()
        else {
            return Vec::new();
        };
        let by_file = "Every other node needs the same restart, by --record with a copy of that file";
        // Names are chosen by others, so none goes into a command that is meant for pasting. And no flag makes
        // a record that voids beacons.
        let voids_beacons = case.genesis.open.is_some() && !keeps_beacon;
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
        if slots.end >= case.first_slot_in(Millis(0)) {
            let start = Duration::from_millis(case.genesis.schedule.start(Slot(slots.end)).0);
            let time = humantime::format_rfc3339_seconds(UNIX_EPOCH + start);
            lines.push(format!("Have every node running and connected before {time}."));
        }
        lines
    }
}

fn describe(record: &Record) -> String {
    match record {
        Record::TrustPeer { peer, before_slot } => {
            format!("Trust {peer} for the slots before {before_slot}.")
        }
        Record::BlockHash { block, span } => format!(
            "Slots {} to {} make {}, up to block {} ({}).",
            span.slots.start,
            span.slots.end - 1,
            counted(span.roots.len(), "block"),
            block.number,
            block.hash
        ),
        Record::Restart(Restart { after, slots, .. }) => format!(
            "Restart after block {} ({}): slots {} to {} are skipped, and the network resumes at slot {}.",
            after.number,
            after.hash,
            slots.start,
            slots.end - 1,
            slots.end
        ),
    }
}
