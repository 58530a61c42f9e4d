//! One slot: how a block reaches every honest node, or none.
//!
//! The rules' names (R1, F2, …) are those of `docs/protocol.md`.

mod aggregates;
mod assembly;
mod certificate;
mod context;
mod fragments;
mod leaves;
mod pull;
mod roots;
mod stash;
mod votes;
mod voting;

use std::sync::Arc;

use self::certificate::Certificate;
use self::context::Context;
use self::fragments::Fragments;
use self::roots::{Accepted, Roots};
pub(crate) use self::stash::room_for_leaves;
use self::votes::Votes;
use self::voting::View;
use crate::absence::Absence;
use crate::voters::GRADES;
use crate::wire::Message;
use crate::{
    Block, Choice, Committee, Decision, Event, Hash, Identity, Link, LinkSet, Offence, Outcome, Output,
    Params, Path, Record, SkipReason, Statement, Step, Vote,
};

/// One node's part in one slot.
pub struct Broadcast {
    context: Context,
    roots: Roots,
    fragments: Fragments,
    votes: [Votes; GRADES],
    certificate: Certificate,
    /// `None` before step 0. A node does nothing in a slot that has not begun by its own clock.
    next_step: Option<Step>,
    /// Links that have come up since the last step, and been sent past fragments at once.
    greeted: LinkSet,
    is_reported: bool,
    reports_at_once: bool,
    was_out_of_touch: bool,
}

impl Broadcast {
    /// `identity` is `None` for a node without a key. `links` are the neighbours connected now.
    pub fn new(
        params: Params,
        committee: Arc<Committee>,
        identity: Option<&Identity>,
        links: LinkSet,
    ) -> Broadcast {
        let params = params.with_seats(committee.seats().len());
        Broadcast {
            context: Context::new(params, committee, identity, links),
            roots: Roots::default(),
            fragments: Fragments::default(),
            votes: Default::default(),
            certificate: Certificate::default(),
            next_step: None,
            greeted: LinkSet::default(),
            is_reported: false,
            reports_at_once: false,
            was_out_of_touch: false,
        }
    }

    /// Reports a certificate as soon as it is accepted. The caller must then wait for the endorsement to leave.
    pub(crate) fn report_at_once(&mut self) {
        self.reports_at_once = true;
    }

    /// Whether this node is to propose, and has not yet.
    pub fn awaits_proposal(&self) -> bool {
        self.context.is_proposer() && self.roots.is_empty()
    }

    /// Gives the proposer its block, before step 0. Any other call does nothing.
    pub fn propose(&mut self, block: &Block, out: &mut Output) {
        if self.awaits_proposal() {
            out.records.push(Record::Proposal { slot: self.context.slot(), root: block.root() });
            self.roots.start_with(block.root());
            self.fragments.start_with(block, &mut self.context, out);
        }
    }

    /// Proposes an empty block, if this node is to propose and has been given none.
    pub fn propose_empty(&mut self, out: &mut Output) {
        // A seal feeds the beacon, so nobody else may foresee it. The signature itself is never sent.
        if self.awaits_proposal()
            && let Some(signature) = self.context.sign(Statement::Seal(Hash::default()), out)
            && let Ok(block) = Block::new(&self.context.params, &[], Hash::of(&[&signature.0]).0)
        {
            self.propose(&block, out);
        }
    }

    /// `R`, for this slot's committee.
    #[inline]
    pub fn steps(&self) -> u32 {
        self.context.params.steps()
    }

    /// Takes a neighbour's message, for the rules to use at the next step or [`flush`](Self::flush).
    #[inline]
    pub fn receive(&mut self, from: Link, message: &Message, out: &mut Output) {
        let context = &mut self.context;
        if !context.links.contains(from) {
            return;
        }
        if let Message::Leaf(leaf) = message {
            // C3: the neighbour's certificate came first, and may be what makes this leaf worth keeping.
            if !self.fragments.keeps(leaf.root())
                && self.certificate.is_claimed(from, Choice::Block(*leaf.root()))
            {
                self.settle_certificates(out);
            }
            return self.fragments.receive_leaf(from, leaf, &mut self.context, out);
        }
        self.receive_other(from, message, out);
    }

    /// Whether [`Broadcast::flush`] has work.
    #[inline]
    pub fn has_news(&self) -> bool {
        self.context.params.has_shortcuts()
            && (self.fragments.has_news()
                || self.roots.has_news()
                || self.certificate.has_news()
                || self.votes.iter().any(Votes::has_news))
    }

    /// Does what need not wait for a step: R1, pull, V0, C1 and C3, with the next step's number. The next step
    /// does all its duties regardless, so only steps carry the guarantee.
    pub fn flush(&mut self, out: &mut Output) {
        let Some(next) = self.next_step.filter(|next| next.0 < self.steps()) else { return };
        if !self.context.params.has_shortcuts() {
            return;
        }
        if self.roots.has_news() {
            self.roots.accept_ahead(next, &mut self.context, out);
            self.votes.iter_mut().for_each(Votes::note_first_root);
        }
        if self.certificate.accepted().is_none() {
            self.settle_certificates(out);
            self.vote(next, false, out);
            self.certificate.accept_ahead(next, &mut self.context, out);
            self.close_votes();
        }
        if self.fragments.has_news() {
            self.fragments.flush(&self.context, out);
        }
        if self.reports_at_once {
            self.report(next, out);
        }
    }

    /// Takes step `now`. Steps rise from 0 to `R`; step `R` only reports the result.
    pub fn step(&mut self, now: Step, out: &mut Output) {
        (self.greeted, self.next_step) = (LinkSet::default(), Some(Step(now.0 + 1)));
        if now.0 < self.steps() {
            let had_root = self.t_root().is_some();
            self.roots.step(now, &mut self.context, out);
            if self.context.params.has_shortcuts() {
                if !had_root && self.t_root().is_some() {
                    self.votes.iter_mut().for_each(Votes::note_first_root);
                }
                self.settle_certificates(out);
                self.vote(now, true, out);
                // The certificate goes before the leaves, which a neighbour may keep only because of it.
                self.certificate.step(now, &mut self.context, out);
                self.close_votes();
            }
            self.fragments.step(now, &self.roots, self.certified_root(), &mut self.context, out);
        }
        self.report(now, out);
    }

    /// The step at which this node first accepted a root.
    pub fn t_root(&self) -> Option<Step> {
        self.roots.accepted().first().map(|(_, t_root)| t_root)
    }

    /// The node missed part of this slot. It goes on relaying, but signs and decides nothing more.
    pub fn abstain(&mut self) {
        self.context.abstain();
    }

    /// The same before step 0, for a node that knows that it has signed nothing in the slot. It may cast late votes.
    pub(crate) fn abstain_but_for_late_votes(&mut self) {
        self.context.abstain_but_for_late_votes();
    }

    /// Whether it has come to abstain since the last call, because its signer failed.
    #[inline]
    pub(crate) fn take_lack_of_signature(&mut self) -> bool {
        std::mem::take(&mut self.context.lacks_signature)
    }

    /// The node heard too few others. It goes on signing, or withheld ticks would cost it its seats. But it
    /// no longer takes silence as a reason to vote for a skip.
    pub(crate) fn lose_touch(&mut self) {
        self.was_out_of_touch = true;
    }

    /// A new connection, which has had nothing from us.
    pub fn link_up(&mut self, link: Link) {
        self.context.links.insert(link);
        self.roots.link_up(link);
        self.fragments.link_up(link);
        self.votes.iter_mut().for_each(|votes| votes.link_up(link));
        self.certificate.link_up(link);
    }

    /// Sends new connections this slot's state at once. Left to the next step, what the old
    /// connection lost would come a round late. This relieves the next step of no duty.
    pub fn greet(&mut self, new_links: &LinkSet, out: &mut Output) {
        let new_links = &new_links.iter().filter(|&link| self.context.links.contains(link)).collect();
        self.roots.resend(new_links, &self.context, out);
        // Reconnecting again and again wins a neighbour no more fragments.
        let to = self.greeted.catch_up_with(new_links).unwrap_or_default();
        self.certificate.resend(new_links, &self.context, out);
        self.fragments.resend(&to, &self.context, out);
        self.votes.iter_mut().for_each(|votes| votes.send_own(&self.context, out));
    }

    /// What the neighbour has already sent still counts. So before its link is given to another
    /// peer, call [`Broadcast::banish`].
    pub fn link_down(&mut self, link: Link) {
        self.context.links.remove(link);
        self.fragments.link_down(link);
    }

    /// The neighbour cheated, so nothing more of what it sent is worth checking.
    pub fn banish(&mut self, link: Link) {
        self.link_down(link);
        self.roots.forget(link);
        self.fragments.forget(link);
        self.votes.iter_mut().for_each(|votes| votes.forget(link));
        self.certificate.forget(link);
    }

    fn receive_other(&mut self, from: Link, message: &Message, out: &mut Output) {
        let context = &mut self.context;
        if !context.fits(message) {
            return context.ban(from, Offence::WrongSize, out);
        }
        match message {
            Message::Leaf(leaf) => self.fragments.receive_leaf(from, leaf, context, out),
            Message::Root(root, aggregate) => self.roots.receive(from, root, aggregate),
            Message::Seal(root, aggregate) => self.fragments.receive_seal(from, root, aggregate, context),
            _ if !context.params.has_shortcuts() => {}
            Message::Have(root, has) => self.fragments.receive_have(from, root, has),
            Message::Want(root, wanted) => self.fragments.receive_want(from, root, wanted, context, out),
            Message::Endorsement(choice, aggregate) => {
                self.certificate.receive_endorsement(from, *choice, aggregate)
            }
            _ => {
                if let Some((ballot, votes)) = message.as_certificate() {
                    self.certificate.receive(from, ballot, votes, &context.params);
                } else if let Some((ballot, votes)) = message.as_votes() {
                    self.votes[ballot.grade()].receive(from, ballot, votes, context);
                }
            }
        }
    }

    #[inline]
    fn certified_root(&self) -> Option<Hash> {
        match self.certificate.held()?.choice() {
            Choice::Block(root) => Some(root),
            Choice::Skip => None,
        }
    }

    /// Takes the neighbours' certificates, and keeps the leaves that then matter.
    #[inline]
    fn settle_certificates(&mut self, out: &mut Output) {
        self.certificate.settle(&mut self.context, out);
        self.close_votes();
        self.fragments.choose_root(&self.roots, self.certified_root(), &mut self.context, out);
    }

    /// No vote is of use beside a certificate of its grade or a later one, or once any is accepted.
    #[inline]
    fn close_votes(&mut self) {
        let Some(held) = self.certificate.held() else { return };
        let grades = if self.certificate.accepted().is_some() { GRADES } else { held.grade() + 1 };
        self.votes.iter_mut().take(grades).for_each(Votes::close);
    }

    /// Casts the votes that are due, and counts all that have come.
    #[inline]
    fn vote(&mut self, now: Step, is_step: bool, out: &mut Output) {
        let params = self.context.params;
        let (accepted, seen, slot) = (self.roots.accepted(), self.roots.seen(), self.context.slot());
        let first = accepted.first().map(|(root, _)| root);
        if let Some(voter) = self.context.own_voter {
            let holds_block = first.is_some_and(|root| self.fragments.block(&root).is_some());
            let view =
                View { now, is_step, accepted, seen, holds_block, was_in_touch: !self.was_out_of_touch };
            for ballot in view.ballots(&params) {
                let is_first = !self.votes.iter().any(Votes::has_voted);
                self.votes[ballot.grade()].cast(voter, ballot, &mut self.context, out);
                if is_first && self.votes.iter().any(Votes::has_voted) {
                    out.records.push(Record::Vote { slot, choice: ballot.choice() });
                }
            }
        }
        if self.context.late_voter.is_some() {
            self.vote_late(out);
        }
        for grade in (0..GRADES).rev() {
            if self.votes[grade].has_news()
                && let Some((ballot, votes)) = self.votes[grade].settle(first, &mut self.context, out)
            {
                self.certificate.hold(ballot, Arc::new(votes), &self.context.params);
                self.votes.iter_mut().take(grade + 1).for_each(Votes::close);
            }
        }
    }

    /// V3: a node that missed the slot's start joins a vote that every other voter has cast, so that its absence does
    /// not cost them the full path. If any of them is honest, the certificate has a vote that followed the rules.
    fn vote_late(&mut self, out: &mut Output) {
        for grade in 0..GRADES {
            let Some((voter, signer)) = self.context.late_voter.clone() else { return };
            let unanimous = self.votes[grade].of_all_but(voter, &self.context);
            let Some((ballot, others)) = unanimous.filter(|_| !self.votes[grade].has_voted()) else {
                continue;
            };
            let (committee, earlier) =
                (&self.context.committee, self.votes.iter().find_map(Votes::own_ballot));
            out.work.signatures_checked += 1;
            let is_sound = earlier.is_none_or(|it| it.choice() == ballot.choice())
                && committee.verify_votes(ballot, &others);
            let Some(signature) = is_sound.then(|| committee.sign(ballot.into(), &*signer)).flatten() else {
                // Whoever spoils this could as well have kept its vote back.
                self.context.late_voter = None;
                return;
            };
            out.work.signatures_made += 1;
            if earlier.is_none() {
                out.records.push(Record::Vote { slot: self.context.slot(), choice: ballot.choice() });
            }
            self.votes[grade].add_own(ballot, Vote { voter, signature }, &self.context, out);
        }
    }

    /// Reports the result, once there is one and its data is held.
    #[inline]
    fn report(&mut self, now: Step, out: &mut Output) {
        // Unless the caller waits for that, a certificate counts only once its endorsement has left.
        let certified = self.certificate.accepted().filter(|&(_, at)| self.reports_at_once || at < now);
        let (certified, is_over) = (certified.map(|(choice, _)| choice), now.0 >= self.steps());
        if self.is_reported || !(is_over || certified.is_some()) || !self.context.is_witness() {
            return;
        }
        let slot = self.context.slot();
        let outcome = match certified {
            None => self.final_outcome(),
            Some(Choice::Skip) => Outcome::Skipped(SkipReason::NoRoot),
            Some(Choice::Block(root)) => match self.fragments.block(&root) {
                Some(block) => Outcome::Block(block.clone()),
                None if is_over => {
                    return out
                        .events
                        .push(Event::Missed { before: slot.next(), absence: Absence::BlockNeverCame });
                }
                None => return,
            },
        };
        if !self.context.attend() {
            return;
        }
        let path = if certified.is_some() { Path::Early } else { Path::Full };
        out.events.push(Event::Decided(Decision { slot, outcome, path, rounds: now.0 }));
        self.is_reported = true;
    }

    /// F3: the block stands if exactly one root, and its seal, were accepted.
    fn final_outcome(&mut self) -> Outcome {
        match self.roots.accepted() {
            Accepted::None => Outcome::Skipped(SkipReason::NoRoot),
            Accepted::Several { .. } => Outcome::Skipped(SkipReason::TwoRoots),
            Accepted::One { root, .. } => self
                .fragments
                .sealed_block(&root)
                .map_or(Outcome::Skipped(SkipReason::NoSeal), Outcome::Block),
        }
    }
}
