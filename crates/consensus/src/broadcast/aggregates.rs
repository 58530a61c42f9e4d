//! σ(x): the heaviest aggregate seen on one statement.

use std::sync::Arc;

use super::context::Context;
use crate::crypto::Signature;
use crate::wire::{Class, Message};
use crate::{Aggregate, Link, LinkSet, Output, Statement, Weight};

/// A neighbour's aggregate, not yet verified.
#[derive(Clone)]
pub(super) struct Claim {
    pub from: Link,
    pub weight: Weight,
    pub aggregate: Arc<Aggregate>,
}

impl Claim {
    pub(super) fn new(from: Link, aggregate: &Arc<Aggregate>) -> Claim {
        Claim { from, weight: aggregate.weight(), aggregate: aggregate.clone() }
    }
}

/// A verified aggregate, and the neighbours that have it or as good a one.
pub(super) struct Verified {
    statement: Statement,
    aggregate: Arc<Aggregate>,
    weight: Weight,
    known_by: LinkSet,
    /// Kept so that a heavier aggregate costs an addition and no second signature.
    own_signature: Option<Signature>,
}

impl Verified {
    /// The aggregate of weight 0.
    pub(super) fn empty(statement: Statement) -> Verified {
        let (aggregate, known_by) = Default::default();
        Verified { statement, aggregate, weight: Weight(0), known_by, own_signature: None }
    }

    #[inline]
    pub(super) fn weight(&self) -> Weight {
        self.weight
    }

    /// Whether a neighbour's aggregate is no news. A tie shows that it needs none of ours either.
    #[inline]
    pub(super) fn outweighs(&mut self, from: Link, weight: Weight) -> bool {
        if weight == self.weight {
            self.known_by.insert(from);
        }
        weight <= self.weight
    }

    /// Takes a heavier claim in place of this aggregate, if it is true.
    pub(super) fn try_replace(&mut self, claim: &Claim, context: &mut Context, out: &mut Output) -> bool {
        let is_valid = context.verify(claim.from, self.statement, &claim.aggregate, out);
        if is_valid {
            self.replace(claim.aggregate.clone());
            self.known_by.insert(claim.from);
        }
        is_valid
    }

    #[inline]
    pub(super) fn add_own_seats(&mut self, context: &mut Context, out: &mut Output) {
        if context.own_seats.is_subset(&self.aggregate.signers) {
            return;
        }
        self.own_signature = self.own_signature.or_else(|| context.sign(self.statement, out));
        let extend = |signature| context.committee.extend(&self.aggregate, &context.own_seats, signature);
        if let Some(heavier) = self.own_signature.and_then(extend) {
            self.replace(Arc::new(heavier));
        }
    }

    /// At a step, sends the aggregate to each neighbour that lacks it. Everyone has the empty one.
    #[inline]
    pub(super) fn send(&mut self, context: &Context, out: &mut Output) {
        if self.weight > Weight(0)
            && let Some(to) = self.known_by.catch_up_with(&context.links)
        {
            context.send(to, Class::Rule, self.message(), out);
        }
    }

    /// The same between steps, to some of them. Only a rule's class is sure to arrive in time, so the next step
    /// sends it again.
    pub(super) fn send_ahead(&self, to: &LinkSet, class: Class, context: &Context, out: &mut Output) {
        if self.weight > Weight(0) {
            context.send(to.without(&self.known_by), class, self.message(), out);
        }
    }

    fn message(&self) -> Message {
        let aggregate = self.aggregate.clone();
        match self.statement {
            Statement::Root(root) => Message::Root(root, aggregate),
            Statement::Seal(root) => Message::Seal(root, aggregate),
            Statement::Endorsement(choice) => Message::Endorsement(choice, aggregate),
            Statement::Vote(choice) => Message::Certificate(choice, aggregate),
            Statement::InstantVote(root) => Message::InstantCertificate(root, aggregate),
            Statement::UnopposedVote(root) => Message::UnopposedCertificate(root, aggregate),
        }
    }

    pub(super) fn link_up(&mut self, link: Link) {
        self.known_by.remove(link);
    }

    fn replace(&mut self, aggregate: Arc<Aggregate>) {
        self.weight = aggregate.weight();
        self.aggregate = aggregate;
        self.known_by = LinkSet::default();
    }
}

/// A verified aggregate, and each neighbour's heaviest claim to beat it.
///
/// Claims are kept apart, so that a false one can't push out another neighbour's true one.
pub(super) struct Heaviest {
    pub verified: Verified,
    claims: Vec<Claim>,
}

impl Heaviest {
    pub(super) fn new(statement: Statement) -> Heaviest {
        Heaviest { verified: Verified::empty(statement), claims: Vec::new() }
    }

    pub(super) fn receive(&mut self, from: Link, aggregate: &Arc<Aggregate>) {
        let weight = aggregate.weight();
        if self.verified.outweighs(from, weight) {
            return;
        }
        match self.claims.iter_mut().find(|claim| claim.from == from) {
            Some(earlier) if earlier.weight >= weight => {}
            Some(earlier) => *earlier = Claim::new(from, aggregate),
            None => self.claims.push(Claim::new(from, aggregate)),
        }
    }

    pub(super) fn has_claims(&self) -> bool {
        !self.claims.is_empty()
    }

    /// Verifies claims, the heaviest first, until one is true.
    #[inline]
    pub(super) fn settle(&mut self, context: &mut Context, out: &mut Output) {
        if self.claims.is_empty() {
            return;
        }
        self.claims.sort_by_key(|claim| std::cmp::Reverse(claim.weight));
        for claim in self.claims.drain(..) {
            if !self.verified.outweighs(claim.from, claim.weight) {
                self.verified.try_replace(&claim, context, out);
            }
        }
    }

    pub(super) fn forget(&mut self, link: Link) {
        self.claims.retain(|claim| claim.from != link);
    }
}
