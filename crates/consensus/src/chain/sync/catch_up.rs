//! Asking about the slots that this node lacks, and adopting results for them.

use std::collections::BTreeMap;
use std::ops::Range;

use super::answer_cache::{Keys, Peer};
use super::answer_set::AnswerSet;
use super::foreign::ForeignSlots;
use super::hearing::Hearing;
use super::roll_call::QUERIES_PER_ROUND;
use super::verdicts::{AdoptionReason, Verdict};
use super::{Obstacle, Store, Syncer, Write};
use crate::wire::{MAX_HEARSAY, MAX_RUNS, SyncMessage};
use crate::{Choice, Hash, LinkSet, Output, Slot, Time};

/// More disputes than this at once add nothing: the node is frozen at the first.
const MAX_DISPUTES: usize = 16;
/// Honest answers lead to fewer. A liar that keeps claiming other slots must not make the state grow.
const MAX_CHOICES: usize = 2 * MAX_RUNS;
/// A block that comes after a hearing began needs another. So a hearing waits for blocks, but only so many
/// rounds: one that a liar claims may never come.
const ROUNDS_FOR_BLOCKS: u32 = 3;

/// A verdict, and what the neighbours have done about it.
struct RangeVerdict {
    slots: Range<Slot>,
    verdict: Verdict,
    /// Those that claim to hold the block.
    sources: LinkSet,
    /// The slots whose hearing has lasted long enough, and the neighbours that it still waits for.
    hearing: Option<(Range<Slot>, Vec<Peer>)>,
}

impl<S: Store> Syncer<S> {
    /// The slots to ask about: from the first without a result, to the last missed one that has begun.
    fn lacking(&self, now: Time) -> Range<Slot> {
        self.first..self.first_witnessed.min(self.timeline.first_slot_after(now))
    }

    /// A query and its answer cross the network, with a step to spare.
    pub(super) fn patience_ms(&self) -> u64 {
        u64::from(2 * self.config.params.diameter() + 1) * self.round_ms().max(self.longest_round_ms)
    }

    pub(super) fn awaits_hearing(&self) -> bool {
        self.hearing.is_none() && self.is_in_touch && !self.is_dialling && !self.state.choices.is_empty()
    }

    pub(super) fn catch_up(&mut self, now: Time, out: &mut Output) -> Result<(), S::Error> {
        if self.lacking(now).is_empty() {
            (self.answers, self.fetcher, self.hearing, self.obstacle) = Default::default();
            return Ok(());
        }
        if std::mem::take(&mut self.has_news)
            && let Some(keys) = self.keys(now)
        {
            self.answers.use_keys(&keys);
            self.weigh(&keys, now, out)?;
            self.flush(out)?;
        }
        // The answers are cut short by where the query starts, so a hearing holds for one start only.
        self.hearing.take_if(|hearing| hearing.first != self.first);
        let may_ask = self.queries_this_round < QUERIES_PER_ROUND;
        let has_waited = self.fetcher.has_all() || self.rounds_without_hearing >= ROUNDS_FOR_BLOCKS;
        // Until it has executed enough to know the slot's validators, it can't check what is passed on.
        let can_hear = self.config.roster.electorate(self.first).is_some();
        if !self.awaits_hearing() {
            self.rounds_without_hearing = 0;
        } else if may_ask && has_waited && can_hear {
            let (choices, call) = (self.state.choices.clone(), self.roll_call.next_number());
            self.hearing = Some(Hearing::new(self.first, choices, call, self.relay_hops()));
            (self.asked, self.rounds_without_hearing) = (LinkSet::default(), 0);
        }
        if self.asked_from != self.first && may_ask {
            (self.asked, self.asked_from) = (LinkSet::default(), self.first);
        }
        self.ask(now, out);
        Ok(())
    }

    fn ask(&mut self, now: Time, out: &mut Output) {
        let (slots, is_new_query) = (self.lacking(now), self.asked.is_empty());
        let Some(to) = self.asked.catch_up_with(&self.links).filter(|_| !slots.is_empty()) else { return };
        self.queries_this_round += u32::from(is_new_query);
        let missing = match &self.obstacle {
            Some(Obstacle::Unanswered(missing)) if self.config.params.diameter() > 1 => &missing[..],
            _ => &[],
        };
        // Each round asks after others, in case the first few never answer.
        let from = (now.0 / self.round_ms()) as usize * MAX_HEARSAY % missing.len().max(1);
        let hearsay_of = missing[from..].iter().chain(&missing[..from]).take(MAX_HEARSAY).copied().collect();
        let to = self.roll_call.call(to, now, out);
        out.send_sync(to, SyncMessage::Query { slots, hearsay_of });
    }

    fn range_verdicts(
        &self,
        keys: &Keys,
        hearing: Option<&Hearing>,
        now: Time,
    ) -> Result<Vec<RangeVerdict>, S::Error> {
        let (lacking, timeline) = (self.lacking(now), &self.timeline);
        let config = self.config.during(timeline.era_of(self.first));
        // The next era may have another `require_online`, and its answers are signed otherwise.
        let end = config.schedule.slots().end.min(self.restarts.hold_from.unwrap_or(Slot::NEVER));
        let own = self.account(
            lacking.start..lacking.end.min(end),
            ForeignSlots::NONE,
            self.begun_before(now),
            Slot::NEVER,
        )?;
        let ripening_ms =
            u64::from(config.steps(self.first)) * config.schedule.round_ms() + self.patience_ms();
        let answer_set = AnswerSet {
            own: &own,
            own_id: self.identity_at(self.first).map(|identity| identity.validator),
            latest_id: self.identity_at(Slot::NEVER).map(|identity| identity.validator),
            others: self
                .answers
                .peer_answers(self.roll_call.first_current(), self.config.params.diameter() > 1),
            peers: &self.peers,
            keys,
            term: self.config.roster.term(self.first),
            trust: &self.trust,
            disputes: &self.state.disputes,
            require_online: config.require_online,
            can_starve: config.can_starve(&keys.of_slot),
            first_recent: timeline
                .first_slot_from(now.minus_ms(self.config.trust_period_ms.unwrap_or(u64::MAX))),
            first_unripe: timeline.first_slot_from(self.round.plus_ms(1).minus_ms(ripening_ms)),
            first_unattended: self.first_unattended,
            foreign: &self.foreign,
        };
        let unheard = |hearing: &Hearing, slots: &Range<Slot>| {
            let neighbours = answer_set.heeded_neighbours(slots.start);
            neighbours
                .filter(|&it| !hearing.has_heard(&self.answers, keys, it, slots))
                .map(|(_, peer)| peer)
                .collect()
        };
        let with_progress = |(slots, verdict): (Range<Slot>, Verdict)| {
            let (Verdict::Settled(choice, _) | Verdict::Likely(choice, _)) = verdict else {
                return RangeVerdict { slots, verdict, sources: LinkSet::default(), hearing: None };
            };
            let hearing = hearing.and_then(|hearing| {
                let slots = hearing.covers(&slots, choice)?;
                Some((slots.clone(), unheard(hearing, &slots)))
            });
            RangeVerdict {
                sources: answer_set.sources(slots.start, choice).collect(),
                slots,
                verdict,
                hearing,
            }
        };
        Ok(answer_set.verdicts().into_iter().take(MAX_RUNS).map(with_progress).collect())
    }

    fn weigh(&mut self, keys: &Keys, now: Time, out: &mut Output) -> Result<(), S::Error> {
        let patience_ms = self.patience_ms();
        let due = self.hearing.take_if(|hearing| hearing.has_lasted(patience_ms, self.round));
        let mut due = due.filter(|hearing| hearing.first == self.first && self.is_in_touch);
        let (mut wanted, mut obstacle) = (BTreeMap::<Slot, (Hash, LinkSet)>::new(), None);
        let verdicts = self.range_verdicts(keys, due.as_ref(), now)?;
        // Execution may have settled these slots and a new era for them at once, since this poll began.
        if self.follow_timeline() {
            return Ok(());
        }
        for RangeVerdict { slots, verdict, sources, hearing } in verdicts {
            let is_first = slots.start == self.first;
            let (choice, reason, adopted) = match verdict {
                Verdict::Settled(choice, reason) => (choice, reason, Some(slots.clone())),
                // It chooses even out of touch, or withheld ticks would keep it from passing a result on.
                Verdict::Likely(choice, reason) if !self.is_dialling => match hearing {
                    Some((heard, unheard)) if unheard.is_empty() => (choice, reason, Some(heard)),
                    Some((_, unheard)) if is_first => {
                        let validators = unheard.iter().filter_map(|peer| peer.validator).collect();
                        (self.hearing, obstacle) = (due.take(), Some(Obstacle::Unheard(validators)));
                        (choice, reason, None)
                    }
                    _ => (choice, reason, None),
                },
                Verdict::Likely(..) | Verdict::TooEarly => continue,
                Verdict::Unanswered(missing) => {
                    obstacle = obstacle.or(is_first.then_some(Obstacle::Unanswered(missing)));
                    continue;
                }
                Verdict::Undecided(validators) => {
                    obstacle = obstacle.or(is_first.then_some(Obstacle::Undecided(validators)));
                    continue;
                }
                Verdict::Disputed(dispute) => {
                    obstacle = obstacle.or(is_first.then(|| Obstacle::Disputed(dispute.clone())));
                    self.state.disputes.retain(|earlier| earlier.slot != dispute.slot);
                    self.state.disputes.push(dispute);
                    self.state.disputes.sort_by_key(|dispute| dispute.slot);
                    self.state.disputes.truncate(MAX_DISPUTES);
                    continue;
                }
            };
            let is_new = self.state.choice_at(slots.start).0 != Some(choice);
            if is_new && adopted.is_none() && !is_first && self.state.choices.len() >= MAX_CHOICES {
                continue;
            }
            // Nothing is chosen before its data is on disk.
            if let Choice::Block(root) = choice
                && is_new
            {
                let Some(block) = self.fetcher.take(slots.start, root) else {
                    wanted.insert(slots.start, (root, sources));
                    continue;
                };
                self.writes.push(Write::Block(slots.start, block));
            }
            if is_new || matches!(reason, AdoptionReason::Trust | AdoptionReason::Checkpoint) {
                *self.adoptions.entry(reason).or_default() += 1;
            }
            self.state.set_choice(slots, Some(choice));
            if let Some(slots) = adopted {
                self.state.set_choice(slots.clone(), None);
                self.writes.push(Write::Adopted(slots, choice));
            }
        }
        self.fetcher.request(wanted, &self.links, out);
        self.obstacle = obstacle.or(self.fetcher.wants(self.first).then_some(Obstacle::Fetching));
        Ok(())
    }
}
