//! F1 and F2: collecting one root's leaves, and passing them on one at a time.

use std::sync::Arc;

use super::aggregates::Heaviest;
use super::context::Context;
use crate::wire::{Class, Message};
use crate::{Aggregate, Bitmap, Block, Event, Hash, Leaf, Link, LinkSet, Offence, Output, Statement, Step};

/// After a reconnect, this many past fragments go out again at each step.
pub const RESENT_PER_STEP: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum SealState {
    Waiting,
    Sent,
    Accepted,
}

/// The proven leaves of one root.
pub struct Assembly {
    root: Hash,
    held: Bitmap,
    /// In the order of their arrival, which is the order of their turns.
    fragments: Vec<Arc<Leaf>>,
    turns_taken: usize,
    seal: Option<Arc<Leaf>>,
    seal_known_by: LinkSet,
    seal_aggregate: Heaviest,
    seal_state: SealState,
    /// Set once every leaf is held.
    block: Option<Block>,
    /// For each new connection, the turns that it missed.
    missed_turns: Vec<(Link, std::ops::Range<usize>)>,
}

impl Assembly {
    pub fn new(root: Hash) -> Assembly {
        Assembly {
            root,
            held: Bitmap::default(),
            fragments: Vec::new(),
            turns_taken: 0,
            seal: None,
            seal_known_by: LinkSet::default(),
            seal_aggregate: Heaviest::new(Statement::Seal(root)),
            seal_state: SealState::Waiting,
            block: None,
            missed_turns: Vec::new(),
        }
    }

    #[inline]
    pub fn root(&self) -> &Hash {
        &self.root
    }

    #[inline]
    pub fn holds(&self, leaf: &Leaf) -> bool {
        self.held.contains(leaf.index())
    }

    pub fn sealed_block(&self) -> Option<Block> {
        self.block.clone().filter(|_| self.seal_state == SealState::Accepted)
    }

    /// Returns `false` if the leaf was false. A copy of one already held is dropped unchecked.
    #[inline]
    pub fn receive_leaf(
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

    pub fn receive_seal(&mut self, from: Link, aggregate: &Arc<Aggregate>) {
        self.seal_aggregate.receive(from, aggregate);
    }

    /// Adds a proven leaf that is not held yet.
    pub fn hold(&mut self, leaf: &Arc<Leaf>, context: &Context, out: &mut Output) {
        self.held.insert(leaf.index());
        match leaf.is_seal() {
            true => self.seal = Some(leaf.clone()),
            false => self.fragments.push(leaf.clone()),
        }
        if let Some(seal) = &self.seal
            && self.fragments.len() == usize::from(seal.count())
        {
            let mut in_order = self.fragments.clone();
            in_order.sort_by_key(|fragment| fragment.index());
            let block = Block::from_leaves(in_order.into(), seal.clone());
            out.events.push(Event::Seen { slot: context.slot(), block: block.clone() });
            self.block = Some(block);
        }
    }

    /// One step as the current root.
    #[inline]
    pub fn step(&mut self, now: Step, t_root: Option<Step>, context: &mut Context, out: &mut Output) {
        // F1
        if let Some(fragment) = self.fragments.get(self.turns_taken) {
            self.turns_taken += 1;
            return context.send(context.links.clone(), Class::Rule, Message::Leaf(fragment.clone()), out);
        }
        // F2
        if self.block.is_none() {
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
        self.send_seal(Class::Rule, context, out);
    }

    /// Sends new connections a few of the fragments whose turns they missed, and the seal if it has
    /// had its turn. The latest go first: they are what a broken connection most likely lost.
    #[inline]
    pub fn resend(&mut self, context: &Context, out: &mut Output) {
        if self.missed_turns.is_empty() {
            return;
        }
        self.missed_turns.retain_mut(|(link, turns)| {
            if !context.links.contains(*link) {
                return false;
            }
            for turn in turns.rev().take(RESENT_PER_STEP) {
                context.send(
                    LinkSet::only(*link),
                    Class::Resend,
                    Message::Leaf(self.fragments[turn].clone()),
                    out,
                );
            }
            turns.start < turns.end
        });
        self.send_seal(Class::Resend, context, out);
    }

    pub fn link_up(&mut self, link: Link) {
        self.seal_known_by.remove(link);
        self.seal_aggregate.verified.link_up(link);
        self.missed_turns.retain(|(other, _)| *other != link);
        self.missed_turns.push((link, 0..self.turns_taken));
    }

    pub fn forget(&mut self, link: Link) {
        self.seal_aggregate.forget(link);
    }

    #[inline]
    fn send_seal(&mut self, class: Class, context: &Context, out: &mut Output) {
        let Some(seal) = self.seal.as_ref().filter(|_| self.seal_state >= SealState::Sent) else { return };
        if let Some(to) = self.seal_known_by.catch_up_with(&context.links) {
            context.send(to, class, Message::Leaf(seal.clone()), out);
        }
        self.seal_aggregate.verified.send(class, context, out);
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
