//! Collecting the votes of one grade into a certificate, and passing them on.

use std::sync::Arc;

use super::context::Context;
use crate::wire::{Class, Message};
use crate::{Aggregate, Ballot, Bitmap, Choice, Hash, Link, LinkSet, Offence, Output, Vote};

/// Others' instant votes go to this many neighbours. Sent to all, they would take more bytes than a full block. If they
/// fail to spread, the later grades still go to all.
const INSTANT_FANOUT: usize = 10;

/// A neighbour's votes, not yet verified.
struct Batch {
    from: Link,
    ballot: Ballot,
    votes: Arc<[Vote]>,
}

/// The votes of one grade.
#[derive(Default)]
pub(super) struct Votes {
    own: Option<(Ballot, Vote)>,
    own_known_by: LinkSet,
    /// A voter's first verified vote is its only one.
    counted: Bitmap,
    /// At most two: for a skip, and for the first accepted root.
    tallies: Vec<(Ballot, Aggregate)>,
    batches: Vec<Batch>,
    has_news: bool,
    is_closed: bool,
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

    /// Does nothing if this node has voted in this grade, or the grade is closed.
    pub(super) fn cast(&mut self, voter: u16, ballot: Ballot, context: &mut Context, out: &mut Output) {
        if self.is_closed || self.has_voted() {
            return;
        }
        let Some(signature) = context.sign(ballot.into(), out) else { return };
        self.add_own(ballot, Vote { voter, signature }, context, out);
    }

    pub(super) fn add_own(&mut self, ballot: Ballot, vote: Vote, context: &Context, out: &mut Output) {
        self.own = Some((ballot, vote));
        self.send_own(context, out);
        if !self.counted.contains(vote.voter) {
            self.count(ballot, &[vote], context);
        }
        self.has_news = true;
    }

    pub(super) fn own_ballot(&self) -> Option<Ballot> {
        self.own.map(|(ballot, _)| ballot)
    }

    /// The unverified votes of every voter but `own`, if they are for one ballot and need `own` to certify it.
    pub(super) fn of_all_but(&self, own: u16, context: &Context) -> Option<(Ballot, Vec<Vote>)> {
        let (ballot, voters) = (self.batches.first()?.ballot, context.committee.voters());
        let mut votes = self.uncounted(self.batches.iter().filter(|batch| batch.ballot == ballot));
        votes.retain(|vote| vote.voter != own && vote.voter < voters.count());
        let is_needed = || !voters.certify(ballot, &votes.iter().map(|vote| vote.voter).collect());
        (!votes.is_empty() && votes.len() + 1 == usize::from(voters.count()) && is_needed())
            .then_some((ballot, votes))
    }

    /// Sends this node's vote to each neighbour that has not had it.
    pub(super) fn send_own(&mut self, context: &Context, out: &mut Output) {
        if let Some((ballot, vote)) = self.own
            && let Some(to) = self.own_known_by.catch_up_with(&context.links)
        {
            context.send(to, Class::Vote, Message::votes(ballot, [vote].into()), out);
        }
    }

    /// An honest neighbour sends each voter's vote once, so that is all the room that it gets.
    pub(super) fn receive(&mut self, from: Link, ballot: Ballot, votes: &Arc<[Vote]>, context: &Context) {
        if self.is_closed || votes.iter().all(|vote| self.counted.contains(vote.voter)) {
            return;
        }
        let waiting: usize =
            self.batches.iter().filter(|batch| batch.from == from).map(|batch| batch.votes.len()).sum();
        if waiting + votes.len() <= usize::from(context.committee.voters().count()) {
            self.batches.push(Batch { from, ballot, votes: votes.clone() });
            self.has_news = true;
        }
    }

    /// Votes that came before their root can now be counted.
    pub(super) fn note_first_root(&mut self) {
        self.has_news |= !self.batches.is_empty();
    }

    /// Verifies new votes and passes them on. Returns a certificate once there is one.
    ///
    /// Only votes for a skip and for the `first` accepted root count, or attackers could have each of theirs checked
    /// by itself. A certificate for any other root comes from a neighbour, whole.
    pub(super) fn settle(
        &mut self,
        first: Option<Hash>,
        context: &mut Context,
        out: &mut Output,
    ) -> Option<(Ballot, Aggregate)> {
        self.has_news = false;
        let counts =
            |ballot: &Ballot| [Some(Choice::Skip), first.map(Choice::Block)].contains(&Some(ballot.choice()));
        self.batches.retain(|batch| first.is_none() || counts(&batch.ballot));
        let mut ballots: Vec<Ballot> = self.batches.iter().map(|batch| batch.ballot).filter(counts).collect();
        ballots.sort();
        ballots.dedup();
        let mut verified = Vec::new();
        for ballot in ballots {
            // Votes that are not passed on need no check until there are enough.
            if context.relays() || self.would_be_enough(ballot, context) {
                verified.push((ballot, self.verify(ballot, context, out)));
            }
        }
        let voters = context.committee.voters();
        let certificate =
            self.tallies.iter().find(|(ballot, tally)| voters.certify(*ballot, &tally.signers)).cloned();
        // A certificate says all that the votes would, in a fraction of the bytes.
        if context.relays() && certificate.is_none() {
            for (ballot, votes) in verified.into_iter().filter(|(_, votes)| !votes.is_empty()) {
                let is_instant = matches!(ballot, Ballot::Instant(_));
                let to = if is_instant { context.some_links(INSTANT_FANOUT) } else { context.links.clone() };
                context.send(to, Class::Vote, Message::votes(ballot, votes.into()), out);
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

    /// A certificate of this grade would be of no more use.
    pub(super) fn close(&mut self) {
        (self.batches, self.tallies, self.has_news) = Default::default();
        self.is_closed = true;
    }

    fn would_be_enough(&self, ballot: Ballot, context: &Context) -> bool {
        let claimed = self.uncounted(self.batches.iter().filter(|batch| batch.ballot == ballot));
        let mut voters: Bitmap = claimed.iter().map(|vote| vote.voter).collect();
        for (_, tally) in self.tallies.iter().filter(|(tallied, _)| *tallied == ballot) {
            voters.insert_all(&tally.signers);
        }
        context.committee.voters().certify(ballot, &voters)
    }

    /// One check covers all the batches. Only if it fails is each checked alone, to find the liar.
    fn verify(&mut self, ballot: Ballot, context: &mut Context, out: &mut Output) -> Vec<Vote> {
        let batches: Vec<Batch> = self.batches.extract_if(.., |batch| batch.ballot == ballot).collect();
        let all = self.uncounted(&batches);
        let are_true = match context.relays() {
            true => self.count_if_true(ballot, &all, context, out),
            false => self.count_if_they_certify(ballot, &all, context, out),
        };
        if are_true {
            return all;
        }
        let (mut verified, mut liars) = (Vec::new(), LinkSet::default());
        for batch in &batches {
            let votes = self.uncounted([batch]);
            if liars.contains(batch.from) {
                continue;
            } else if self.count_if_true(ballot, &votes, context, out) {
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

    fn count_if_true(&mut self, ballot: Ballot, votes: &[Vote], context: &Context, out: &mut Output) -> bool {
        if votes.is_empty() {
            return true;
        }
        out.work.signatures_checked += 1;
        let are_true = context.committee.verify_votes(ballot, votes);
        if are_true {
            self.count(ballot, votes, context);
        }
        are_true
    }

    /// Where only their sum is passed on, only their sum needs a check, which costs less.
    fn count_if_they_certify(
        &mut self,
        ballot: Ballot,
        votes: &[Vote],
        context: &Context,
        out: &mut Output,
    ) -> bool {
        if votes.is_empty() {
            return true;
        }
        out.work.signatures_checked += 1;
        let sum = self.tally_with(ballot, votes, context);
        let certificate = sum.filter(|sum| context.committee.verify_certificate(ballot, sum));
        certificate.map(|certificate| self.set_tally(ballot, certificate)).is_some()
    }

    fn count(&mut self, ballot: Ballot, votes: &[Vote], context: &Context) {
        if let Some(tally) = self.tally_with(ballot, votes, context) {
            self.set_tally(ballot, tally);
        }
    }

    fn tally_with(&self, ballot: Ballot, votes: &[Vote], context: &Context) -> Option<Aggregate> {
        let earlier = self.tallies.iter().find(|(tallied, _)| *tallied == ballot);
        context.committee.add_votes(earlier.map_or(&Aggregate::default(), |(_, tally)| tally), votes)
    }

    fn set_tally(&mut self, ballot: Ballot, tally: Aggregate) {
        self.counted.insert_all(&tally.signers);
        self.tallies.retain(|(tallied, _)| *tallied != ballot);
        self.tallies.push((ballot, tally));
    }
}
