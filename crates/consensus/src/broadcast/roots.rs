//! R1 and R2: agreeing on whether the proposer signed no root, one, or several.

use std::cmp::Reverse;
use std::sync::Arc;

use smallvec::SmallVec;

use super::aggregates::{Claim, Verified};
use super::context::Context;
use crate::wire::Class;
use crate::{Aggregate, Hash, Link, LinkSet, Output, Seat, Statement, Step, Weight};

/// Two roots already show that the proposer cheated, so no more are ever kept or sent.
const KEPT: usize = 2;

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Accepted {
    #[default]
    None,
    One {
        root: Hash,
        t_root: Step,
    },
    Several {
        first: Hash,
        t_root: Step,
    },
}

impl Accepted {
    #[inline]
    pub(super) fn first(self) -> Option<(Hash, Step)> {
        match self {
            Accepted::None => None,
            Accepted::One { root: first, t_root } | Accepted::Several { first, t_root } => {
                Some((first, t_root))
            }
        }
    }

    #[inline]
    fn add(&mut self, new: Hash, now: Step) {
        match *self {
            Accepted::None => *self = Accepted::One { root: new, t_root: now },
            Accepted::One { root, t_root } if root != new => {
                *self = Accepted::Several { first: root, t_root }
            }
            Accepted::One { .. } | Accepted::Several { .. } => {}
        }
    }
}

#[derive(Default)]
pub(super) struct Roots {
    /// The heaviest roots. Their weights only rise, so a root that drops out needs no remembering:
    /// it can come back only with a heavier aggregate.
    heaviest: SmallVec<[(Hash, Verified); KEPT]>,
    /// What came since the last step: each neighbour's heaviest roots.
    claims: Vec<(Hash, Claim)>,
    accepted: Accepted,
}

impl Roots {
    pub(super) fn is_empty(&self) -> bool {
        self.heaviest.is_empty()
    }

    #[inline]
    pub(super) fn accepted(&self) -> Accepted {
        self.accepted
    }

    /// How many roots it holds a verified aggregate on, accepted or not. Two stands for any more.
    #[inline]
    pub(super) fn seen(&self) -> usize {
        self.heaviest.len()
    }

    /// Whether [`Roots::accept_ahead`] has work. Once a root is accepted, no other can speed anything up.
    #[inline]
    pub(super) fn has_news(&self) -> bool {
        !self.claims.is_empty() && matches!(self.accepted, Accepted::None)
    }

    /// R1 between steps. The next step passes the same test, so it adds the seats. A slot that is dropped before
    /// then never needs them.
    pub(super) fn accept_ahead(&mut self, next: Step, context: &mut Context, out: &mut Output) {
        self.settle(context, out);
        for (root, verified) in &self.heaviest {
            if context.is_timely(verified.weight(), next.0) {
                self.accepted.add(*root, next);
                if context.relays() {
                    verified.send_ahead(&context.links, Class::Vote, context, out);
                }
            }
        }
    }

    /// The roots that R2 sent at the last step.
    #[inline]
    pub(super) fn sent(&self) -> impl Iterator<Item = (&Hash, Weight)> {
        self.heaviest.iter().map(|(root, verified)| (root, verified.weight()))
    }

    /// The proposer starts with its own root, at weight 0.
    pub(super) fn start_with(&mut self, root: Hash) {
        self.heaviest.push((root, Verified::empty(Statement::Root(root))));
    }

    pub(super) fn receive(&mut self, from: Link, root: &Hash, aggregate: &Arc<Aggregate>) {
        let weight = aggregate.weight();
        if !aggregate.signers.contains(Seat::PROPOSER.0) || self.is_outweighed(from, root, weight) {
            return;
        }
        // A claim displaces only the same neighbour's: on the same root, or else its lightest.
        let has_room = self.claims.iter().filter(|(_, claim)| claim.from == from).count() < KEPT;
        let rivals = self
            .claims
            .iter_mut()
            .filter(|(claimed, claim)| claim.from == from && (claimed == root || !has_room));
        match rivals.min_by_key(|(claimed, claim)| (claimed != root, claim.weight)) {
            Some((_, rival)) if rival.weight >= weight => {}
            Some(rival) => *rival = (*root, Claim::new(from, aggregate)),
            None => self.claims.push((*root, Claim::new(from, aggregate))),
        }
    }

    #[inline]
    pub(super) fn step(&mut self, now: Step, context: &mut Context, out: &mut Output) {
        if !self.claims.is_empty() {
            self.settle(context, out);
        }
        for (root, verified) in &mut self.heaviest {
            // R1
            if context.is_timely(verified.weight(), now.0) {
                self.accepted.add(*root, now);
                verified.add_own_seats(context, out);
            }
            // R2
            verified.send(context, out);
        }
    }

    pub(super) fn link_up(&mut self, link: Link) {
        self.heaviest.iter_mut().for_each(|(_, verified)| verified.link_up(link));
    }

    /// Repeats R2 for links that have just come up.
    pub(super) fn resend(&self, to: &LinkSet, context: &Context, out: &mut Output) {
        self.heaviest.iter().for_each(|(_, verified)| verified.send_ahead(to, Class::Resend, context, out));
    }

    pub(super) fn forget(&mut self, link: Link) {
        self.claims.retain(|(_, claim)| claim.from != link);
    }

    /// Verifies the claims that would change the two heaviest roots, and no others.
    fn settle(&mut self, context: &mut Context, out: &mut Output) {
        let mut claims = std::mem::take(&mut self.claims);
        claims.sort_by_key(|(_, claim)| Reverse(claim.weight));
        let mut liars = LinkSet::default();
        for (root, claim) in claims {
            if !liars.contains(claim.from)
                && !self.is_outweighed(claim.from, &root, claim.weight)
                && !self.try_adopt(root, &claim, context, out)
            {
                liars.insert(claim.from);
            }
        }
    }

    fn try_adopt(&mut self, root: Hash, claim: &Claim, context: &mut Context, out: &mut Output) -> bool {
        if let Some((_, verified)) = self.heaviest.iter_mut().find(|(known, _)| *known == root) {
            return verified.try_replace(claim, context, out);
        }
        let mut verified = Verified::empty(Statement::Root(root));
        let is_valid = verified.try_replace(claim, context, out);
        if is_valid {
            self.heaviest.sort_by_key(|(_, verified)| Reverse(verified.weight()));
            self.heaviest.truncate(KEPT - 1);
            self.heaviest.push((root, verified));
        }
        is_valid
    }

    #[inline]
    fn is_outweighed(&mut self, from: Link, root: &Hash, weight: Weight) -> bool {
        match self.heaviest.iter_mut().find(|(known, _)| known == root) {
            Some((_, verified)) => verified.outweighs(from, weight),
            None => self.heaviest.len() == KEPT && self.sent().all(|(_, held)| weight <= held),
        }
    }
}
