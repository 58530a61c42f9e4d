//! Putting stored choices to the neighbours before they are adopted.
//!
//! Answers have no share of the upload set aside, so attackers can make one slow. Time alone therefore ends no
//! hearing: each connected neighbour with a say must have answered since it began.

use std::ops::Range;

use super::answer_cache::{AnswerCache, Keys, Peer};
use crate::wire::Finding;
use crate::{Choice, Link, Slot, Time};

/// Choices that are on disk and are being put to the neighbours.
///
/// They are adopted only on answers to a query that left after they were stored. So of two nodes
/// that choose differently, at least the later hears of the other.
pub(super) struct Hearing {
    pub first: Slot,
    choices: Vec<(Range<Slot>, Choice)>,
    first_call: u64,
    /// How far dissent may have to come from beyond a neighbour.
    relay_hops: usize,
    /// Set at the next poll, when the choices are surely stored.
    began: Option<Time>,
}

impl Hearing {
    pub(super) fn new(
        first: Slot,
        choices: Vec<(Range<Slot>, Choice)>,
        first_call: u64,
        relay_hops: usize,
    ) -> Self {
        Hearing { first, choices, first_call, relay_hops, began: None }
    }

    pub(super) fn start_clock(&mut self, now: Time) {
        self.began.get_or_insert(now);
    }

    pub(super) fn has_lasted(&self, ms: u64, now: Time) -> bool {
        self.began.is_some_and(|began| began.plus_ms(ms) <= now)
    }

    /// The part of `slots` for which this hearing was about `choice`.
    pub(super) fn covers(&self, slots: &Range<Slot>, choice: Choice) -> Option<Range<Slot>> {
        let heard =
            self.choices.iter().find(|(heard, chosen)| heard.contains(&slots.start) && *chosen == choice)?;
        Some(slots.start..slots.end.min(heard.0.end))
    }

    /// Whether a neighbour has spoken on `slots` since the hearing began, and so have those that it relays.
    pub(super) fn has_heard(
        &self,
        answers: &AnswerCache,
        keys: &Keys,
        neighbour: (Link, Peer),
        slots: &Range<Slot>,
    ) -> bool {
        let answer = answers.dated_answer(neighbour, self.first);
        let answer = answer.filter(|(_, call)| call.number >= self.first_call);
        let Some(finding) = answer.and_then(|(account, _)| account.at(slots.start).0) else { return false };
        if matches!(finding, Finding::Final(_)) {
            return true;
        }
        if self.relay_hops == 0 {
            // It may have stalled just as it was about to confirm. In an overlay, its summary shows that.
            return finding != Finding::Pending || !answers.may_have_stated(neighbour, keys);
        }
        answers.dated_summary(neighbour, self.first).is_some_and(|(summary, call)| {
            let as_of = call.sent.minus_ms(summary.age_ms(self.relay_hops).into());
            call.number >= self.first_call
                && summary.slots.end >= slots.end
                && self.began.is_some_and(|began| as_of >= began)
        })
    }
}
