//! F1 and F2: collecting one root's leaves, and passing them on one at a time.

use std::sync::Arc;

use super::aggregates::Heaviest;
use super::context::Context;
use super::leaves::Leaves;
use super::pull::Pull;
use crate::wire::{Class, Message};
use crate::{Aggregate, Block, Event, Hash, Leaf, Link, LinkSet, Offence, Output, Statement, Step};

/// After a reconnect, this many past fragments go out again at each step.
pub(super) const RESENT_PER_STEP: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum SealState {
    Waiting,
    Sent,
    Accepted,
}

/// One root's leaves, and how far they have been passed on.
pub(super) struct Assembly {
    root: Hash,
    leaves: Leaves,
    /// Fragments take their turns in the order of their arrival.
    turns_taken: usize,
    seal_known_by: LinkSet,
    seal_aggregate: Heaviest,
    seal_state: SealState,
    /// For each new connection, the turns that it missed.
    missed_turns: Vec<(Link, std::ops::Range<usize>)>,
    /// Once C3 has renewed the turns: the earlier ones that are still to be repeated.
    repeats: Option<std::ops::Range<usize>>,
}

impl Assembly {
    pub(super) fn new(root: Hash) -> Assembly {
        Assembly {
            root,
            leaves: Leaves::new(),
            turns_taken: 0,
            seal_known_by: LinkSet::default(),
            seal_aggregate: Heaviest::new(Statement::Seal(root)),
            seal_state: SealState::Waiting,
            missed_turns: Vec::new(),
            repeats: None,
        }
    }

    #[inline]
    pub(super) fn root(&self) -> &Hash {
        &self.root
    }

    #[inline]
    pub(super) fn holds(&self, leaf: &Leaf) -> bool {
        self.leaves.held().contains(leaf.index())
    }

    #[inline]
    pub(super) fn leaves(&self) -> &Leaves {
        &self.leaves
    }

    pub(super) fn sealed_block(&self) -> Option<Block> {
        self.leaves.block().filter(|_| self.seal_state == SealState::Accepted).cloned()
    }

    /// Returns `false` if the leaf was false. A copy of one already held is dropped unchecked.
    #[inline]
    pub(super) fn receive_leaf(
        &mut self,
        from: Link,
        leaf: &Arc<Leaf>,
        context: &mut Context,
        out: &mut Output,
    ) -> bool {
        if leaf.is_seal() {
            self.seal_known_by.insert(from);
        }
        self.holds(leaf) || self.check_and_hold(from, leaf, context, out)
    }

    pub(super) fn receive_seal(&mut self, from: Link, aggregate: &Arc<Aggregate>) {
        self.seal_aggregate.receive(from, aggregate);
    }

    /// Adds a proven leaf that is not held yet.
    pub(super) fn hold(&mut self, leaf: &Arc<Leaf>, context: &Context, out: &mut Output) {
        self.leaves.add(leaf);
        if let Some(block) = self.leaves.block() {
            out.events.push(Event::Seen { slot: context.slot(), block: block.clone() });
        }
    }

    /// C3: neighbours that took another root first have dropped this one's leaves, so each gets a new turn, once.
    pub(super) fn renew_turns(&mut self) {
        if self.repeats.is_none() {
            (self.repeats, self.seal_known_by) = (Some(0..self.turns_taken), LinkSet::default());
            self.seal_state = SealState::Waiting;
        }
    }

    /// One step as the current root.
    #[inline]
    pub(super) fn step(
        &mut self,
        now: Step,
        t_root: Option<Step>,
        pull: &Pull,
        context: &mut Context,
        out: &mut Output,
    ) {
        // F1, and P1: a fragment takes its turn even if no neighbour needs it.
        if let Some(index) = self.leaves.index_in_turn(self.turns_taken) {
            self.turns_taken += 1;
            return self.send_leaf(index, &context.links, Class::Rule, pull, context, out);
        }
        if self.repeats.is_some() {
            return self.repeat_a_turn(pull, context, out);
        }
        // F2
        if self.leaves.block().is_none() {
            return;
        }
        self.seal_state = self.seal_state.max(SealState::Sent);
        self.seal_aggregate.settle(context, out);
        let aggregate = &mut self.seal_aggregate.verified;
        // t_frag − c, where t_frag = max(t, t_root + c).
        let steps_used = t_root.map(|t_root| now.0.saturating_sub(context.params.allowance()).max(t_root.0));
        if steps_used.is_some_and(|steps_used| context.is_timely(aggregate.weight(), steps_used)) {
            self.seal_state = SealState::Accepted;
            aggregate.add_own_seats(context, out);
        }
        self.send_seal(context, out);
    }

    /// Sends new connections a few of the fragments whose turns they missed.
    /// The latest go first: they are what a broken connection most likely lost.
    #[inline]
    pub(super) fn resend(&mut self, to: &LinkSet, pull: &Pull, context: &Context, out: &mut Output) {
        if self.missed_turns.is_empty() {
            return;
        }
        let mut missed_turns = std::mem::take(&mut self.missed_turns);
        missed_turns.retain(|(link, _)| context.links.contains(*link));
        for (link, turns) in missed_turns.iter_mut().filter(|(link, _)| to.contains(*link)) {
            for index in turns.rev().take(RESENT_PER_STEP).filter_map(|turn| self.leaves.index_in_turn(turn))
            {
                self.send_leaf(index, &LinkSet::only(*link), Class::Resend, pull, context, out);
            }
        }
        missed_turns.retain(|(_, turns)| !turns.is_empty());
        self.missed_turns = missed_turns;
    }

    /// The same for the seal, if it has had its turn. A step sends it again.
    pub(super) fn resend_seal(&self, to: &LinkSet, context: &Context, out: &mut Output) {
        if let Some(seal) = self.leaves.seal().filter(|_| self.seal_state >= SealState::Sent) {
            context.send(to.without(&self.seal_known_by), Class::Resend, Message::Leaf(seal.clone()), out);
            self.seal_aggregate.verified.send_ahead(to, Class::Resend, context, out);
        }
    }

    pub(super) fn link_up(&mut self, link: Link) {
        self.seal_known_by.remove(link);
        self.seal_aggregate.verified.link_up(link);
        self.missed_turns.retain(|(other, _)| *other != link);
        self.missed_turns.push((link, 0..self.turns_taken));
    }

    pub(super) fn forget(&mut self, link: Link) {
        self.seal_aggregate.forget(link);
    }

    /// With two roots accepted, no seal's aggregate matters, and the seal is one more leaf that the block needs. First
    /// turns go before repeats, so that a renewal holds up nothing that the neighbours are waiting for.
    fn repeat_a_turn(&mut self, pull: &Pull, context: &Context, out: &mut Output) {
        if self.seal_state == SealState::Waiting && self.leaves.seal().is_some() {
            self.seal_state = SealState::Sent;
            return self.send_seal(context, out);
        }
        match self.repeats.as_mut().and_then(Iterator::next).and_then(|turn| self.leaves.index_in_turn(turn))
        {
            Some(index) => self.send_leaf(index, &context.links, Class::Rule, pull, context, out),
            None => self.send_seal(context, out),
        }
    }

    /// P2: it is left out for those that have said that they hold it.
    #[inline]
    fn send_leaf(
        &self,
        index: u16,
        to: &LinkSet,
        class: Class,
        pull: &Pull,
        context: &Context,
        out: &mut Output,
    ) {
        let to = pull.links_without(&self.root, index, to);
        if !to.is_empty()
            && let Some(leaf) = self.leaves.get(index)
        {
            context.send(to, class, Message::Leaf(leaf.clone()), out);
        }
    }

    #[inline]
    fn send_seal(&mut self, context: &Context, out: &mut Output) {
        let Some(seal) = self.leaves.seal().filter(|_| self.seal_state >= SealState::Sent) else { return };
        if let Some(to) = self.seal_known_by.catch_up_with(&context.links) {
            context.send(to, Class::Rule, Message::Leaf(seal.clone()), out);
        }
        self.seal_aggregate.verified.send(context, out);
    }

    fn check_and_hold(
        &mut self,
        from: Link,
        leaf: &Arc<Leaf>,
        context: &mut Context,
        out: &mut Output,
    ) -> bool {
        if !leaf.fits(&context.params) {
            context.ban(from, Offence::WrongSize, out);
            return false;
        }
        out.work.proofs_checked += 1;
        if !leaf.is_proven() {
            context.ban(from, Offence::FalseProof, out);
            return false;
        }
        self.hold(leaf, context, out);
        true
    }
}
