//! Gathers what the status page and the metrics show.

use std::collections::BTreeMap;

use bcube_consensus::chain::epochs::Membership;
use bcube_consensus::{Choice, Slot, Step, Time, ValidatorId};

use super::Node;
use crate::clock::wall_clock;
use crate::net::Peer;
use crate::rpc::{NodeView, Overview, PeerReport, SlotView};
use crate::{NodeError, SlotOutcome, SlotPath, SlotReport};

const PAST_SLOTS: u64 = 64;
const MOST_SLOTS: u64 = 256;

impl Node {
    pub(super) fn peer_reports(&self) -> Vec<PeerReport> {
        let agreed = self.health.lock().agreed.clone();
        let report = |peer: Peer| {
            let Some(id) = peer.validator else { return peer.into() };
            let conduct = self.tally.lock().conduct(id);
            PeerReport {
                name: self.name_of(id),
                missed_votes: conduct.missed_votes,
                equivocations: conduct.equivocations,
                agrees_before_slot: agreed.get(&id).map(|slot| slot.0),
                ..peer.into()
            }
        };
        let mut reports: Vec<_> = self.net.peers().into_iter().map(report).collect();
        reports.sort_by_key(|report| (report.validator.is_none(), report.validator));
        reports
    }

    pub(super) fn gather_overview(&self) -> Result<Overview, NodeError> {
        let (now, schedule) = (wall_clock(self.clock_offset_ms), self.network.schedule);
        let electorate = self.setup.roster.latest_electorate();
        let is_fixed = self.members.charter().membership == Membership::Fixed;
        let checkpoint = self.health.lock().checkpoint;
        let totals = self.tally.lock().totals;
        Ok(Overview {
            genesis_hash: self.network.genesis_hash.0.into(),
            membership: if is_fixed { "fixed" } else { "open" }.into(),
            validators: electorate.as_ref().map_or(0, |electorate| electorate.len()),
            faulty: electorate.filter(|_| is_fixed).map(|electorate| electorate.tolerated() as u64),
            is_validator: self.members.own_id().is_some(),
            time_ms: now.0,
            genesis_ms: schedule.genesis().0,
            slot_ms: schedule.slot_ms(),
            uptime_ms: self.started.elapsed().as_millis() as u64,
            upload_budget_bytes_per_s: self.net.upload_budget_bytes_per_second(),
            checkpoint_slot: checkpoint.map(|slot| slot.0),
            checkpoint_age_ms: checkpoint.map(|slot| now.ms_since(schedule.start(slot))),
            totals,
            slots: self.recent_slots(now)?,
            can_confirm_early: self.network.params.has_shortcuts(),
            step_lateness: Some(self.step_lateness.clone()),
        })
    }

    /// Counts the votes that never came in the slots that have ended.
    pub(super) fn close_ballots(&self, now: Time) {
        let (end, is_voter) = (self.oldest_in_flight(now), self.members.own_id().is_some());
        self.tally.lock().close(end, |slot| self.voters_among(&self.net.peers(), slot), is_voter);
    }

    fn oldest_in_flight(&self, now: Time) -> Slot {
        let duration_ms = u64::from(self.current_params(now).steps()) * self.network.schedule.round_ms();
        self.network.schedule.first_slot_after(now.minus_ms(duration_ms))
    }

    fn voters_among(&self, peers: &[Peer], slot: Slot) -> Vec<ValidatorId> {
        let Some(electorate) = self.setup.roster.electorate(slot) else { return Vec::new() };
        peers.iter().filter_map(|peer| peer.validator).filter(|id| electorate.weight(*id) > 0).collect()
    }

    fn recent_slots(&self, now: Time) -> Result<Vec<SlotView>, NodeError> {
        let (schedule, charter) = (self.network.schedule, self.members.charter());
        let end = schedule.first_slot_after(now).0;
        let start = self
            .oldest_in_flight(now)
            .0
            .min(end.saturating_sub(PAST_SLOTS))
            .max(end.saturating_sub(MOST_SLOTS));
        // An earlier epoch's validators would have to be read from disk.
        let known =
            self.members.roster.epochs().first().map_or(0, |epoch| charter.slots_of(epoch.number).start.0);
        let slots = start.max(known)..end;

        // The journal drops a result once the ledger has it, so this order misses none.
        let mut waiting = BTreeMap::new();
        for (run, record) in self.journal.records(Slot(slots.start)..Slot(slots.end), MOST_SLOTS as usize)? {
            waiting.extend((run.start.0..run.end.0).map(|slot| (slot, record.clone())));
        }
        let reports: Vec<SlotReport> = slots.filter_map(|slot| self.slot(slot)).collect();
        let (chain, peers, is_voter) =
            (self.ledger.snapshot()?, self.net.peers(), self.members.own_id().is_some());
        let view = |mut report: SlotReport| {
            let (slot, executed) = (Slot(report.slot), report.outcome != SlotOutcome::Pending);
            if let Some(record) = waiting.get(&slot.0).filter(|_| !executed) {
                report.outcome =
                    if record.choice() == Choice::Skip { SlotOutcome::Skipped } else { SlotOutcome::Block };
                report = report.with(record);
            }
            // By then an honest vote has come, unless the block itself came late.
            let votes_are_due = now >= schedule.time_of(slot, Step(5 * charter.params.diameter() + 1));
            let missing = match votes_are_due && report.path != Some(SlotPath::Early) {
                true => self.tally.lock().missing(slot, &self.voters_among(&peers, slot), is_voter),
                false => Vec::new(),
            };
            Ok(SlotView {
                executed,
                transactions: report.block.map(|number| chain.transaction_count(number)).transpose()?,
                missing_votes: missing.into_iter().map(|id| self.name_of(id)).collect(),
                report,
            })
        };
        reports.into_iter().map(view).collect()
    }
}

impl From<Peer> for PeerReport {
    fn from(peer: Peer) -> Self {
        let sample = peer.vitals.best_sample();
        Self {
            name: peer.name,
            peer_id: peer.peer_id.to_string(),
            address: peer.address.map(|address| address.to_string()),
            validator: peer.validator.map(|id| id.0),
            connected: peer.is_connected,
            last_heard_ms: peer.vitals.last_heard.map(|time| time.elapsed().as_millis() as u64),
            clock_offset_ms: sample.map(|sample| sample.clock_offset_ms),
            round_trip_ms: sample.map(|sample| sample.round_trip.as_millis() as u64),
            version: peer.vitals.version,
            problem: peer.problem,
            ..Self::default()
        }
    }
}
