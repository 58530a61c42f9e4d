//! The slots in flight and just before, and whose votes they lack.

use std::collections::BTreeMap;

use bcube_consensus::chain::CommitteeProvider;
use bcube_consensus::{Choice, Slot, Step, Time, ValidatorId};

use crate::error::NodeError;
use crate::handle::Handle;
use crate::report::{SlotOutcome, SlotPath, SlotReport, SlotView};

const PAST_SLOTS: u64 = 64;
const MOST_SLOTS: u64 = 256;

impl Handle {
    /// Counts the votes that never came in the slots that have ended.
    pub(crate) fn count_missed_votes(&self, now: Time) {
        let (end, is_voter) = (self.oldest_in_flight(now), self.chain.members.own_id().is_some());
        self.board.stats.lock().close(
            end,
            |slot| self.voters_among(&self.links.transport.expected_validators(), slot),
            is_voter,
        );
    }

    fn oldest_in_flight(&self, now: Time) -> Slot {
        let duration_ms = u64::from(self.current_params(now).steps()) * self.round_ms(now);
        self.timeline().first_slot_after(now.minus_ms(duration_ms))
    }

    fn voters_among(&self, peers: &[ValidatorId], slot: Slot) -> Vec<ValidatorId> {
        let Some(validator_set) = self.committees().electorate(slot) else { return Vec::new() };
        peers.iter().copied().filter(|id| validator_set.weight(*id) > 0).collect()
    }

    /// The slots in flight at `now` and some before them, the oldest first.
    pub fn recent_slots(&self, now: Time) -> Result<Vec<SlotView>, NodeError> {
        let timeline = self.timeline();
        let end = timeline.first_slot_after(now).0;
        let start = self
            .oldest_in_flight(now)
            .0
            .min(end.saturating_sub(PAST_SLOTS))
            .max(end.saturating_sub(MOST_SLOTS));
        // An earlier epoch's validators would have to be read from disk.
        let known =
            self.committees().epochs().first().map_or(0, |epoch| timeline.slots_of(epoch.number).start.0);
        let slots = start.max(known)..end;

        // The journal drops a result once the ledger has it, so this order misses none.
        let mut waiting = BTreeMap::new();
        for (run, record) in
            self.chain.journal.records(Slot(slots.start)..Slot(slots.end), MOST_SLOTS as usize)?
        {
            waiting.extend((run.start.0..run.end.0).map(|slot| (slot, record.clone())));
        }
        let reports: Vec<SlotReport> = slots.filter_map(|slot| self.slot(slot)).collect();
        let (chain, peers, is_voter) = (
            self.ledger().snapshot()?,
            self.links.transport.expected_validators(),
            self.chain.members.own_id().is_some(),
        );
        let view = |mut report: SlotReport| {
            let (slot, executed) = (Slot(report.slot), report.outcome != SlotOutcome::Pending);
            if let Some(record) = waiting.get(&slot.0).filter(|_| !executed) {
                report.outcome =
                    if record.choice() == Choice::Skip { SlotOutcome::Skipped } else { SlotOutcome::Block };
                report = report.with(record);
            }
            // By then an honest vote has come, unless the block itself came late.
            let votes_are_due =
                now >= timeline.time_of(slot, Step(5 * timeline.era_of(slot).params().diameter() + 1));
            let missing = match votes_are_due && report.path != Some(SlotPath::Early) {
                true => self.board.stats.lock().missing(slot, &self.voters_among(&peers, slot), is_voter),
                false => Vec::new(),
            };
            let kept = report.block.filter(|number| *number > chain.oldest_block());
            Ok(SlotView {
                executed,
                transactions: kept.map(|number| chain.transaction_count(number)).transpose()?,
                missing_votes: missing.into_iter().map(|id| self.name_of(id)).collect(),
                report,
            })
        };
        reports.into_iter().map(view).collect()
    }
}
