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

use std::sync::Arc;

use self::certificate::Certificate;
use self::context::Context;
use self::fragments::Fragments;
use self::roots::{Accepted, Roots};
pub(crate) use self::stash::room_for_leaves;
use self::votes::Votes;
use crate::absence::Absence;
use crate::wire::Message;
use crate::{
    Block, Choice, Committee, Decision, Event, Hash, Identity, Link, LinkSet, Offence, Outcome, Output,
    Params, Path, Record, SkipReason, Statement, Step,
};

/// One node's part in one slot.
pub struct Broadcast {
    context: Context,
    roots: Roots,
    fragments: Fragments,
    votes: Votes,
    certificate: Certificate,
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
            votes: Votes::default(),
            certificate: Certificate::default(),
            greeted: LinkSet::default(),
            is_reported: false,
            reports_at_once: false,
            was_out_of_touch: false,
        }
    }

    /// Reports a certificate in the step that accepts it. The caller must then wait for the endorsement to leave.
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

    /// Takes a neighbour's message, for the rules to use at the next step.
    #[inline]
    pub fn receive(&mut self, from: Link, message: &Message, out: &mut Output) {
        let context = &mut self.context;
        if !context.links.contains(from) {
            return;
        }
        if let Message::Leaf(leaf) = message {
            return self.fragments.receive_leaf(from, leaf, context, out);
        }
        self.receive_other(from, message, out);
    }

    /// Whether [`Broadcast::flush`] has work.
    #[inline]
    pub fn has_news(&self) -> bool {
        self.votes.has_news() || self.fragments.has_news()
    }

    /// Does what need not wait for a step: passing votes on, and pulling fragments.
    pub fn flush(&mut self, out: &mut Output) {
        self.count_votes(out);
        if self.context.params.has_shortcuts() && self.fragments.has_news() {
            self.fragments.flush(&self.context, out);
        }
    }

    /// Takes step `now`. Steps rise from 0 to `R`; step `R` only reports the result.
    pub fn step(&mut self, now: Step, out: &mut Output) {
        // A certificate that was accepted at an earlier step counts now that its endorsement has left.
        let certified = self.certificate.accepted();
        self.greeted = LinkSet::default();
        let is_over = now.0 >= self.context.params.steps();
        if !is_over {
            self.roots.step(now, &mut self.context, out);
            self.fragments.step(now, &self.roots, &mut self.context, out);
        }
        if !is_over && self.context.params.has_shortcuts() {
            self.vote(now, out);
            self.count_votes(out);
            self.certificate.step(now, &mut self.context, out);
        }
        let certified = if self.reports_at_once { self.certificate.accepted() } else { certified };
        if !self.is_reported && (is_over || certified.is_some()) && self.context.is_witness() {
            self.report(now, certified, out);
        }
    }

    /// The step at which this node first accepted a root.
    pub fn t_root(&self) -> Option<Step> {
        self.roots.accepted().first().map(|(_, t_root)| t_root)
    }

    /// The node missed part of this slot. It goes on relaying, but signs and decides nothing more.
    pub fn abstain(&mut self) {
        self.context.abstain();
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
        self.votes.link_up(link);
        self.certificate.link_up(link);
    }

    /// Sends new connections this slot's state at once. Left to the next step, what the old
    /// connection lost would come a round late.
    pub fn greet(&mut self, new_links: &LinkSet, out: &mut Output) {
        self.roots.resend(&self.context, out);
        // Reconnecting again and again wins a neighbour no more fragments.
        let to = self.greeted.catch_up_with(new_links).unwrap_or_default();
        self.fragments.resend(&to, &self.context, out);
        self.certificate.resend(&self.context, out);
        self.votes.send_own(&self.context, out);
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
        self.votes.forget(link);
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
            Message::Certificate(choice, votes) => self.certificate.receive(from, *choice, votes),
            Message::Endorsement(choice, aggregate) => {
                self.certificate.receive_endorsement(from, *choice, aggregate)
            }
            Message::Votes(choice, votes) => {
                // By the time of an honest vote for a root, every honest node has accepted it first.
                let first = self.roots.accepted().first().map(|(root, _)| Choice::Block(root));
                if !self.certificate.is_held() && (*choice == Choice::Skip || Some(*choice) == first) {
                    self.votes.receive(from, *choice, votes, context);
                }
            }
        }
    }

    #[inline]
    fn vote(&mut self, now: Step, out: &mut Output) {
        let holds_block = self.fragments.first_block().is_some();
        if let Some(voter) = self.context.own_voter
            && !self.votes.has_voted()
            && !self.certificate.is_held()
            && let Some(choice) =
                votes::choice_at(now, self.roots.accepted(), holds_block, &self.context.params)
            && !(choice == Choice::Skip && self.was_out_of_touch)
        {
            self.votes.cast(voter, choice, &self.context, out);
        }
    }

    #[inline]
    fn count_votes(&mut self, out: &mut Output) {
        if !self.votes.has_news() {
            return;
        }
        if !self.certificate.is_held()
            && let Some((choice, votes)) = self.votes.settle(&mut self.context, out)
        {
            self.certificate.hold(choice, Arc::new(votes));
        }
        if self.certificate.is_held() {
            self.votes.close();
        }
    }

    fn report(&mut self, now: Step, certified: Option<Choice>, out: &mut Output) {
        let (slot, is_over) = (self.context.slot(), now.0 >= self.context.params.steps());
        let outcome = match certified {
            None => self.final_outcome(),
            Some(Choice::Skip) => Outcome::Skipped(SkipReason::NoRoot),
            Some(Choice::Block(root)) => {
                match self.fragments.first_block().filter(|block| block.root() == root) {
                    Some(block) => Outcome::Block(block.clone()),
                    None if is_over => {
                        return out
                            .events
                            .push(Event::Missed { before: slot.next(), absence: Absence::BlockNeverCame });
                    }
                    None => return,
                }
            }
        };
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
