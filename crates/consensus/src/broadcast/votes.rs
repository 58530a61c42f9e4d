//! V1 and V2: casting a vote, and collecting the others' into a certificate.

use std::sync::Arc;

use super::context::Context;
use super::roots::Accepted;
use crate::wire::{Class, Message};
use crate::{
    Aggregate, Bitmap, Choice, Link, LinkSet, Offence, Output, Params, Record, Statement, Step, Vote,
};

/// What a voter that has not voted yet votes for at step `now`, if anything.
pub(super) fn choice_at(now: Step, accepted: Accepted, holds_block: bool, params: &Params) -> Option<Choice> {
    let d = params.diameter();
    match accepted {
        // V1. After `4d` steps, any rival root that an honest node took first would have come here.
        // By step `2dm + 4d`, this node's pushes still bring the data to all before the slot ends.
        Accepted::One { root, t_root } if t_root.0 <= d && holds_block => {
            (t_root.0 + 4 * d..=params.last_vote().0).contains(&now.0).then_some(Choice::Block(root))
        }
        // V2. A root that any honest node took by step `d` would have come here by now.
        Accepted::None if now.0 == 3 * d => Some(Choice::Skip),
        _ => None,
    }
}

/// A neighbour's votes, not yet verified.
struct Batch {
    from: Link,
    choice: Choice,
    votes: Arc<[Vote]>,
}

#[derive(Default)]
pub(super) struct Votes {
    own: Option<(Choice, Vote)>,
    own_known_by: LinkSet,
    /// A voter's first verified vote is its only one.
    counted: Bitmap,
    /// At most two: for a skip, and for the first accepted root.
    tallies: Vec<(Choice, Aggregate)>,
    batches: Vec<Batch>,
    has_news: bool,
}

impl Votes {
    #[inline]
    pub(super) fn has_news(&self) -> bool {
        self.has_news
    }

    #[inline]
    pub(super) fn has_voted(&self) -> bool {
        self.own.is_some()
    }

    pub(super) fn cast(&mut self, voter: u16, choice: Choice, context: &Context, out: &mut Output) {
        let Some(signature) = context.sign(Statement::Vote(choice), out) else { return };
        out.records.push(Record::Vote { slot: context.slot(), choice });
        let vote = Vote { voter, signature };
        self.own = Some((choice, vote));
        self.send_own(context, out);
        if !self.counted.contains(voter) {
            self.count(choice, &[vote], context);
        }
        self.has_news = true;
    }

    /// Sends this node's vote to each neighbour that has not had it.
    pub(super) fn send_own(&mut self, context: &Context, out: &mut Output) {
        if let Some((choice, vote)) = self.own
            && let Some(to) = self.own_known_by.catch_up_with(&context.links)
        {
            context.send(to, Class::Vote, Message::Votes(choice, [vote].into()), out);
        }
    }

    /// An honest neighbour sends each voter's vote once, so that is all the room that it gets.
    pub(super) fn receive(&mut self, from: Link, choice: Choice, votes: &Arc<[Vote]>, context: &Context) {
        let waiting: usize =
            self.batches.iter().filter(|batch| batch.from == from).map(|batch| batch.votes.len()).sum();
        if waiting + votes.len() <= usize::from(context.committee.voters().count())
            && votes.iter().any(|vote| !self.counted.contains(vote.voter))
        {
            self.batches.push(Batch { from, choice, votes: votes.clone() });
            self.has_news = true;
        }
    }

    /// Verifies new votes and passes them on. Returns a certificate once there is one.
    pub(super) fn settle(&mut self, context: &mut Context, out: &mut Output) -> Option<(Choice, Aggregate)> {
        self.has_news = false;
        let mut choices: Vec<Choice> = self.batches.iter().map(|batch| batch.choice).collect();
        choices.sort();
        choices.dedup();
        // Where all honest nodes are neighbours, no vote needs passing on, and so none needs a check
        // until there are enough.
        let relays = context.params.diameter() > 1;
        let mut verified = Vec::new();
        for choice in choices {
            if relays || self.would_be_enough(choice, context) {
                verified.push((choice, self.verify(choice, context, out)));
            }
        }
        let voters = context.committee.voters();
        let certificate = self.tallies.iter().find(|(_, tally)| voters.are_enough(&tally.signers)).cloned();
        // A certificate says all that the votes would, in a fraction of the bytes.
        if relays && certificate.is_none() {
            for (choice, votes) in verified.into_iter().filter(|(_, votes)| !votes.is_empty()) {
                context.send(context.links.clone(), Class::Vote, Message::Votes(choice, votes.into()), out);
            }
        }
        certificate
    }

    pub(super) fn link_up(&mut self, link: Link) {
        self.own_known_by.remove(link);
    }

    pub(super) fn forget(&mut self, link: Link) {
        self.batches.retain(|batch| batch.from != link);
    }

    /// The slot has a certificate, so the others' votes are of no more use.
    pub(super) fn close(&mut self) {
        (self.batches, self.tallies, self.has_news) = Default::default();
    }

    fn would_be_enough(&self, choice: Choice, context: &Context) -> bool {
        let claimed = self.uncounted(self.batches.iter().filter(|batch| batch.choice == choice));
        let mut voters: Bitmap = claimed.iter().map(|vote| vote.voter).collect();
        for (_, tally) in self.tallies.iter().filter(|(tallied, _)| *tallied == choice) {
            voters.insert_all(&tally.signers);
        }
        context.committee.voters().are_enough(&voters)
    }

    /// One check covers all the batches. Only if it fails is each checked alone, to find the liar.
    fn verify(&mut self, choice: Choice, context: &mut Context, out: &mut Output) -> Vec<Vote> {
        let batches: Vec<Batch> = self.batches.extract_if(.., |batch| batch.choice == choice).collect();
        let all = self.uncounted(&batches);
        if self.count_if_true(choice, &all, context, out) {
            return all;
        }
        let (mut verified, mut liars) = (Vec::new(), LinkSet::default());
        for batch in &batches {
            let votes = self.uncounted([batch]);
            if liars.contains(batch.from) {
                continue;
            } else if self.count_if_true(choice, &votes, context, out) {
                verified.extend(votes);
            } else {
                liars.insert(batch.from);
                context.ban(batch.from, Offence::FalseSignature, out);
            }
        }
        verified
    }

    /// The first vote of each voter that has not been counted.
    fn uncounted<'a>(&self, batches: impl IntoIterator<Item = &'a Batch>) -> Vec<Vote> {
        let mut seen = self.counted.clone();
        batches
            .into_iter()
            .flat_map(|batch| &*batch.votes)
            .filter(|vote| seen.insert(vote.voter))
            .copied()
            .collect()
    }

    fn count_if_true(&mut self, choice: Choice, votes: &[Vote], context: &Context, out: &mut Output) -> bool {
        if votes.is_empty() {
            return true;
        }
        out.work.signatures_checked += 1;
        let are_true = context.committee.verify_votes(choice, votes);
        if are_true {
            self.count(choice, votes, context);
        }
        are_true
    }

    fn count(&mut self, choice: Choice, votes: &[Vote], context: &Context) {
        let earlier = self.tallies.extract_if(.., |(tallied, _)| *tallied == choice).next();
        let earlier = earlier.map(|(_, tally)| tally).unwrap_or_default();
        let tally = context.committee.add_votes(&earlier, votes).unwrap_or(earlier);
        self.counted.insert_all(&tally.signers);
        self.tallies.push((choice, tally));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Hash, Protocol};

    #[test]
    fn a_voter_votes_only_in_its_window() {
        let (params, root) = (Params::new(Protocol::Express, 2, 3, 5, 100).unwrap(), Hash([1; 32]));
        let steps = |accepted, holds_block| -> Vec<u32> {
            (0..params.steps())
                .filter(|&now| choice_at(Step(now), accepted, holds_block, &params).is_some())
                .collect()
        };
        assert_eq!(steps(Accepted::One { root, t_root: Step(2) }, true), (10..=20).collect::<Vec<_>>());
        assert_eq!(steps(Accepted::One { root, t_root: Step(2) }, false), [0; 0]);
        assert_eq!(steps(Accepted::One { root, t_root: Step(3) }, true), [0; 0]);
        assert_eq!(steps(Accepted::Several { first: root, t_root: Step(0) }, true), [0; 0]);
        assert_eq!(steps(Accepted::None, false), [6]);
    }
}
