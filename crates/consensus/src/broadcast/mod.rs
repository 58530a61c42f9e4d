//! One slot: how a block reaches every honest node, or none.
//!
//! The rules' names (R1, F2, …) are those of `docs/protocol.md`.

mod aggregates;
mod assembly;
mod context;
mod fragments;
mod roots;
mod stash;

use std::sync::Arc;

use self::context::Context;
use self::fragments::Fragments;
use self::roots::{Accepted, Roots};
pub(crate) use self::stash::room_for_leaves;
use crate::wire::Message;
use crate::{
    Aggregate, Block, Committee, Decision, Event, Identity, Link, LinkSet, Offence, Outcome, Output, Params,
    Path, Record, SkipReason, Step,
};

/// One node's part in one slot.
pub struct Broadcast {
    context: Context,
    roots: Roots,
    fragments: Fragments,
}

impl Broadcast {
    /// `identity` is `None` for a node without a key. `links` are the neighbours connected now.
    pub fn new(
        params: Params,
        committee: Arc<Committee>,
        identity: Option<&Identity>,
        links: LinkSet,
    ) -> Broadcast {
        Broadcast {
            context: Context::new(params, committee, identity, links),
            roots: Roots::default(),
            fragments: Fragments::default(),
        }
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

    /// Takes a neighbour's message, for the rules to use at the next step.
    #[inline]
    pub fn receive(&mut self, from: Link, message: &Message, out: &mut Output) {
        let context = &mut self.context;
        if !context.links.contains(from) {
            return;
        }
        let fits = |aggregate: &Aggregate| aggregate.signers.end() <= usize::from(context.params.seats());
        match message {
            Message::Leaf(leaf) => self.fragments.receive_leaf(from, leaf, context, out),
            Message::Root(root, aggregate) if fits(aggregate) => self.roots.receive(from, root, aggregate),
            Message::Seal(root, aggregate) if fits(aggregate) => {
                self.fragments.receive_seal(from, root, aggregate, context);
            }
            Message::Root(..) | Message::Seal(..) => context.ban(from, Offence::WrongSize, out),
        }
    }

    /// Takes step `now`. Steps rise from 0 to `R`; step `R` only reports the result.
    pub fn step(&mut self, now: Step, out: &mut Output) {
        if now.0 >= self.context.params.steps() {
            return self.conclude(now, out);
        }
        self.roots.step(now, &mut self.context, out);
        self.fragments.step(now, &self.roots, &mut self.context, out);
    }

    /// The step at which this node first accepted a root.
    pub fn t_root(&self) -> Option<Step> {
        self.roots.accepted().first().map(|(_, t_root)| t_root)
    }

    /// The node missed part of this slot. It goes on relaying, but signs and decides nothing more.
    pub fn abstain(&mut self) {
        self.context.abstain();
    }

    /// A new connection, which has had nothing from us.
    pub fn link_up(&mut self, link: Link) {
        self.context.links.insert(link);
        self.roots.link_up(link);
        self.fragments.link_up(link);
    }

    /// Sends new connections this slot's state at once. Left to the next step, what the old
    /// connection lost would come a round late.
    pub fn greet(&mut self, out: &mut Output) {
        self.roots.resend(&self.context, out);
        self.fragments.resend(&self.context, out);
    }

    /// What the neighbour has already sent still counts.
    pub fn link_down(&mut self, link: Link) {
        self.context.links.remove(link);
    }

    /// The neighbour cheated, so nothing more of what it sent is worth checking.
    pub fn banish(&mut self, link: Link) {
        self.link_down(link);
        self.roots.forget(link);
        self.fragments.forget(link);
    }

    /// F3: the block stands if exactly one root, and its seal, were accepted.
    fn conclude(&mut self, now: Step, out: &mut Output) {
        if !self.context.is_witness() {
            return;
        }
        let outcome = match self.roots.accepted() {
            Accepted::None => Outcome::Skipped(SkipReason::NoRoot),
            Accepted::Several { .. } => Outcome::Skipped(SkipReason::TwoRoots),
            Accepted::One { root, .. } => self
                .fragments
                .sealed_block(&root)
                .map_or(Outcome::Skipped(SkipReason::NoSeal), Outcome::Block),
        };
        let slot = self.context.slot();
        out.events.push(Event::Decided(Decision { slot, outcome, path: Path::Full, rounds: now.0 }));
    }
}
