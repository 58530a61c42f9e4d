//! Answers questions about the node, its slots and its epochs. Outcomes come from disk alone, so only what is durable is reported.

use std::ops::Range;
use std::sync::atomic::Ordering;

use bcube_consensus::{Choice, Slot, ValidatorId};

use crate::error::NodeError;
use crate::handle::Handle;
use crate::members::printable_name;
use crate::report::{
    EpochReport, EpochValidator, NodeState, ResultRun, SlotOutcome, SlotReport, Status, SyncReport, Totals,
    ValidatorReport,
};
use crate::storage::SlotRecord;

impl Handle {
    /// The node's health now. It leaves `attack` and `bytes_sent` empty, which only its host knows.
    pub fn status(&self) -> Status {
        let now = self.host.now();
        let (mut state, mut reason) = self.state(now);
        match self.ledger().snapshot().and_then(|snapshot| snapshot.head()) {
            Ok(head) => _ = self.board.last_head.fetch_max(head.number, Ordering::Relaxed),
            Err(error) => (state, reason) = (NodeState::Frozen, Some(error.to_string())),
        }
        let mut alarms = self.board.health.lock().alarms.clone();
        alarms.extend(self.board.finality.lock().alarm.clone());
        let slot = self.current_slot(now);
        let epoch = self.timeline().epoch_of(slot);
        Status {
            state,
            reason,
            alarms,
            name: self.own_name(),
            attack: None,
            slot: slot.0,
            block: self.board.last_head.load(Ordering::Relaxed),
            epoch,
            peers: self.links.count(),
            round_ms: self.timeline().era_of(slot).round_ms(),
            worst_case_rounds: self.current_params(now).steps().into(),
            bytes_sent: 0,
        }
    }

    /// What the syncer last found.
    pub fn sync_report(&self) -> SyncReport {
        let health = self.board.health.lock();
        SyncReport {
            status: health.status.clone(),
            rivals: health.rivals.keys().copied().collect(),
            checkpoint: health.checkpoint,
            adoptions: health.adoptions.clone(),
        }
    }

    /// What this node has seen of a validator since it started.
    pub fn validator_report(&self, id: ValidatorId) -> ValidatorReport {
        let conduct = self.board.stats.lock().conduct(id);
        ValidatorReport {
            name: self.name_of(id),
            missed_votes: conduct.missed_votes,
            equivocations: conduct.equivocations,
            agrees_before: self.board.health.lock().agreed.get(&id).copied(),
        }
    }

    /// Counts since the node started.
    pub fn totals(&self) -> Totals {
        self.board.stats.lock().totals
    }

    /// The first `most` runs of final results among `slots`, executed or not.
    pub fn results(&self, slots: Range<u64>, most: usize) -> Result<Vec<ResultRun>, NodeError> {
        // The journal drops a result once the ledger has it, so this order misses none.
        let waiting = self.chain.journal.results(Slot(slots.start)..Slot(slots.end), most)?;
        let snapshot = self.ledger().snapshot()?;
        let (executed, next_slot) = (snapshot.runs(slots, most)?, snapshot.next_slot()?);
        let waiting = waiting.into_iter().map(|(run, choice)| {
            let root = if let Choice::Block(root) = choice { Some(root.0.into()) } else { None };
            (run.start.0.max(next_slot)..run.end.0, root)
        });
        let runs = executed.into_iter().chain(waiting).filter(|(run, _)| !run.is_empty()).take(most);
        Ok(runs.map(|(run, root)| ResultRun { from: run.start, to: run.end, root }).collect())
    }

    /// `None` for an epoch that the executed slots have not settled yet.
    pub fn epoch(&self, number: u64) -> Result<Option<EpochReport>, NodeError> {
        let Some(members) = self.chain.members.settled(number)? else { return Ok(None) };
        let epochs = &self.committees().config_of(number);
        let validators = members.set.validators.iter().map(|validator| EpochValidator {
            id: validator.id,
            name: printable_name(validator),
            address: validator.entry.owner,
            stake: validator.stake,
            bls_key: validator.entry.bls_key.into(),
        });
        Ok(Some(EpochReport {
            epoch: number,
            first_slot: epochs.slots_of(number).start.0,
            slots: epochs.epoch_slots,
            beacon: members.epoch.beacon.map(|beacon| beacon.0.into()),
            reused: members.epoch.is_reused,
            committee: members.epoch.params(epochs).seats(),
            validators: validators.collect(),
        }))
    }

    /// What became of `slot`, or `None` before it starts.
    pub fn slot(&self, slot: u64) -> Option<SlotReport> {
        let now = self.host.now();
        // A node that lags doesn't know it yet.
        let members = self.chain.members.settled(self.timeline().epoch_of(Slot(slot))).ok().flatten();
        let proposer = members.as_ref().and_then(|members| members.proposer(Slot(slot)));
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
        let stored = match self.ledger().slot(slot) {
            Ok(Some(stored)) => stored,
            _ if self.timeline().start(Slot(slot)) > now => return None,
            Ok(None) => {
                let is_held_up =
                    self.board.health.lock().first_missed().is_some_and(|missed| missed.0 <= slot);
                return Some(pending(self.state(now).1.filter(|_| is_held_up)));
            }
            Err(error) => {
                // Its result outlasts pruning.
                let chain = self.ledger().snapshot().ok().filter(|_| error.is_pruned());
                let known = chain.and_then(|it| {
                    Some((it.runs(slot..slot + 1, 1).ok()?.pop()?.1, it.number_before(slot + 1).ok()))
                });
                let (outcome, block) = match known {
                    Some((Some(_), block)) => (SlotOutcome::Block, block),
                    Some((None, _)) => (SlotOutcome::Skipped, None),
                    None => (SlotOutcome::Pending, None),
                };
                return Some(SlotReport { outcome, block, ..pending(Some(error.to_string())) });
            }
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

impl SlotReport {
    pub(super) fn with(self, record: &SlotRecord) -> Self {
        Self {
            path: Some(record.path()),
            rounds: record.rounds().map(u64::from),
            reason: match record.is_void() {
                true => Some("the proposer had no transactions, so the slot makes no block".into()),
                false => record.skip_reason().map(|reason| reason.to_string()),
            },
            ..self
        }
    }
}
