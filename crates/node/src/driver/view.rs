//! Answers the RPC server. Outcomes come from disk alone, so only what is durable is reported.

use std::ops::Range;
use std::sync::atomic::Ordering;

use bcube_consensus::{Choice, Params, Slot, Time};

use super::Node;
use super::members::printable_name;
use crate::clock::wall_clock;
use crate::journal::SlotRecord;
use crate::rpc::{NodeView, Overview, PeerReport};
use crate::{EpochReport, EpochValidator, NodeError, NodeState, ResultRun, SlotOutcome, SlotReport, Status};

impl NodeView for Node {
    fn status(&self) -> Status {
        let now = wall_clock(self.clock_offset_ms);
        let (mut state, mut reason) = self.state(now);
        match self.ledger.snapshot().and_then(|snapshot| snapshot.head()) {
            Ok(head) => _ = self.last_head.fetch_max(head.number, Ordering::Relaxed),
            Err(error) => (state, reason) = (NodeState::Frozen, Some(error.to_string())),
        }
        let alarms = self.health.lock().alarms.clone();
        let (charter, slot) =
            (self.members.charter(), self.network.schedule.latest_slot(now).unwrap_or_default());
        let epoch = charter.epoch_of(slot);
        Status {
            state,
            reason,
            alarms,
            name: self.own_name(),
            attack: self.attack.clone(),
            slot: slot.0,
            block: self.last_head.load(Ordering::Relaxed),
            epoch,
            peers: self.connections.lock().len(),
            round_ms: self.network.schedule.round_ms(),
            worst_case_rounds: self.current_params(now).steps().into(),
            bytes_sent: self.net.bytes_sent(),
        }
    }

    fn peers(&self) -> Vec<PeerReport> {
        self.peer_reports()
    }

    fn overview(&self) -> Result<Overview, NodeError> {
        self.gather_overview()
    }

    fn results(&self, slots: Range<u64>, most: usize) -> Result<Vec<ResultRun>, NodeError> {
        // The journal drops a result once the ledger has it, so this order misses none.
        let waiting = self.journal.results(Slot(slots.start)..Slot(slots.end), most)?;
        let snapshot = self.ledger.snapshot()?;
        let (executed, next_slot) = (snapshot.runs(slots, most)?, snapshot.next_slot()?);
        let waiting = waiting.into_iter().map(|(run, choice)| {
            let root = if let Choice::Block(root) = choice { Some(root.0.into()) } else { None };
            (run.start.0.max(next_slot)..run.end.0, root)
        });
        let runs = executed.into_iter().chain(waiting).filter(|(run, _)| !run.is_empty()).take(most);
        Ok(runs.map(|(run, root)| ResultRun { from: run.start, to: run.end, root }).collect())
    }

    fn epoch(&self, number: u64) -> Result<Option<EpochReport>, NodeError> {
        let (charter, Some(sitting)) = (self.members.charter(), self.members.sitting(number)?) else {
            return Ok(None);
        };
        let validators = sitting.set.validators.iter().map(|validator| EpochValidator {
            id: validator.id,
            name: printable_name(validator),
            address: validator.entry.owner,
            stake: validator.stake,
            bls_key: validator.entry.bls_key.into(),
        });
        Ok(Some(EpochReport {
            epoch: number,
            first_slot: charter.slots_of(number).start.0,
            slots: charter.epoch_slots,
            beacon: sitting.epoch.beacon.map(|beacon| beacon.0.into()),
            reused: sitting.epoch.is_reused,
            committee: sitting.epoch.params(charter).seats(),
            validators: validators.collect(),
        }))
    }

    fn slot(&self, slot: u64) -> Option<SlotReport> {
        let now = wall_clock(self.clock_offset_ms);
        // A node that lags doesn't know it yet.
        let sitting = self.members.sitting(self.members.charter().epoch_of(Slot(slot))).ok().flatten();
        let proposer = sitting.as_ref().and_then(|sitting| sitting.proposer(Slot(slot)));
        let pending = |reason| SlotReport {
            slot,
            outcome: SlotOutcome::Pending,
            path: None,
            rounds: None,
            proposer: proposer.map(|proposer| proposer.entry.owner).unwrap_or_default(),
            proposer_name: proposer.map(printable_name).unwrap_or_default(),
            block: None,
            reason,
        };
        let stored = match self.ledger.slot(slot) {
            Ok(Some(stored)) => stored,
            _ if self.network.schedule.start(Slot(slot)) > now => return None,
            Ok(None) => {
                let is_held_up = self.health.lock().first_missed().is_some_and(|missed| missed.0 <= slot);
                return Some(pending(self.state(now).1.filter(|_| is_held_up)));
            }
            Err(error) => return Some(pending(Some(error.to_string()))),
        };
        let report = SlotReport {
            outcome: if stored.block_number.is_some() { SlotOutcome::Block } else { SlotOutcome::Skipped },
            block: stored.block_number,
            ..pending(None)
        };
        Some(match SlotRecord::decode(&stored.record) {
            Ok(record) => report.with(&record),
            Err(error) => SlotReport { reason: Some(error.to_string()), ..report },
        })
    }
}

impl Node {
    pub(super) fn current_params(&self, now: Time) -> Params {
        let (charter, slot) =
            (self.members.charter(), self.network.schedule.latest_slot(now).unwrap_or_default());
        self.members
            .roster
            .epoch(charter.epoch_of(slot))
            .map_or(charter.params, |epoch| epoch.params(charter))
    }
}

impl SlotReport {
    pub(super) fn with(self, record: &SlotRecord) -> Self {
        Self {
            path: Some(record.path()),
            rounds: record.rounds().map(u64::from),
            reason: record.skip_reason().map(|reason| reason.to_string()),
            ..self
        }
    }
}
