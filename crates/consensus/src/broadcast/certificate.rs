//! C1 and C2: making all honest nodes accept a certificate, or none.
//!
//! Votes alone can't do that: the adversary may keep its own back, and show the certificate to one
//! node at the last moment. So the committee endorses it, just as it signs a root.

use std::sync::Arc;

use super::aggregates::{Claim, Heaviest};
use super::context::Context;
use crate::wire::{Class, Message};
use crate::{Aggregate, Ballot, Choice, Link, LinkSet, Offence, Output, Params, Statement, Step};

struct Held {
    ballot: Ballot,
    votes: Arc<Aggregate>,
    /// Those that have one with as long a grace.
    known_by: LinkSet,
    endorsement: Heaviest,
    has_been_sent: bool,
}

#[derive(Default)]
pub(super) struct Certificate {
    /// Two certificates never differ in their choice, so only the longest grace is worth keeping.
    held: Option<Box<Held>>,
    /// Each neighbour's certificate, if it has a longer grace than the one held.
    claims: Vec<(Ballot, Claim)>,
    /// Until one is held: each neighbour's heaviest endorsement.
    endorsements: Vec<(Choice, Claim)>,
    accepted_at: Option<Step>,
}

impl Certificate {
    #[inline]
    pub(super) fn held(&self) -> Option<Ballot> {
        self.held.as_ref().map(|held| held.ballot)
    }

    /// Its choice, and the step that adds this node's seats and sends the endorsement.
    #[inline]
    pub(super) fn accepted(&self) -> Option<(Choice, Step)> {
        self.held().map(Ballot::choice).zip(self.accepted_at)
    }

    /// Whether [`Certificate::accept_ahead`] has work.
    #[inline]
    pub(super) fn has_news(&self) -> bool {
        let has_endorsement = || self.held.as_ref().is_some_and(|held| held.endorsement.has_claims());
        self.accepted_at.is_none() && (!self.claims.is_empty() || has_endorsement())
    }

    /// Whether this neighbour has sent a certificate for `choice` that is not verified yet.
    pub(super) fn is_claimed(&self, from: Link, choice: Choice) -> bool {
        self.claims.iter().any(|(ballot, claim)| claim.from == from && ballot.choice() == choice)
    }

    /// Takes a verified certificate.
    pub(super) fn hold(&mut self, ballot: Ballot, votes: Arc<Aggregate>, params: &Params) {
        if !self.is_improved_by(ballot, params) {
            return;
        }
        let (choice, earlier) = (ballot.choice(), self.held.take());
        let has_been_sent = earlier.as_ref().is_some_and(|held| held.has_been_sent);
        let mut endorsement =
            earlier.map_or_else(|| Heaviest::new(Statement::Endorsement(choice)), |held| held.endorsement);
        for (_, claim) in
            std::mem::take(&mut self.endorsements).iter().filter(|(claimed, _)| *claimed == choice)
        {
            endorsement.receive(claim.from, &claim.aggregate);
        }
        self.held =
            Some(Box::new(Held { ballot, votes, known_by: LinkSet::default(), endorsement, has_been_sent }));
        for (claimed, claim) in std::mem::take(&mut self.claims) {
            self.receive(claim.from, claimed, &claim.aggregate, params);
        }
    }

    pub(super) fn receive(&mut self, from: Link, ballot: Ballot, votes: &Arc<Aggregate>, params: &Params) {
        let grace = params.grace(ballot);
        if let Some(held) = &mut self.held
            && held.ballot.choice() == ballot.choice()
            && params.grace(held.ballot) <= grace
        {
            held.known_by.insert(from);
        }
        if self.is_improved_by(ballot, params) {
            keep_best(&mut self.claims, (ballot, Claim::new(from, votes)), |(ballot, _)| {
                params.grace(*ballot)
            });
        }
    }

    pub(super) fn receive_endorsement(&mut self, from: Link, choice: Choice, aggregate: &Arc<Aggregate>) {
        match &mut self.held {
            Some(held) if held.ballot.choice() == choice => held.endorsement.receive(from, aggregate),
            Some(_) => {}
            None => keep_best(&mut self.endorsements, (choice, Claim::new(from, aggregate)), |(_, claim)| {
                claim.weight.0
            }),
        }
    }

    /// Verifies claims, the longest grace first, until one is true.
    #[inline]
    pub(super) fn settle(&mut self, context: &mut Context, out: &mut Output) {
        let params = context.params;
        while let Some((ballot, claim)) =
            self.claims.iter().max_by_key(|(ballot, _)| params.grace(*ballot)).cloned()
        {
            out.work.signatures_checked += 1;
            if context.committee.verify_certificate(ballot, &claim.aggregate) {
                return self.hold(ballot, claim.aggregate, &params);
            }
            context.ban(claim.from, Offence::FalseSignature, out);
            self.forget(claim.from);
        }
    }

    #[inline]
    pub(super) fn step(&mut self, now: Step, context: &mut Context, out: &mut Output) {
        let Some(held) = &mut self.held else { return };
        held.endorsement.settle(context, out);
        // C1
        if held.is_timely(now, context) {
            self.accepted_at.get_or_insert(now);
            held.endorsement.verified.add_own_seats(context, out);
        }
        // C2
        held.has_been_sent = true;
        if let Some(to) = held.known_by.catch_up_with(&context.links) {
            context.send(to, Class::Rule, held.message(), out);
        }
        held.endorsement.verified.send(context, out);
    }

    /// C1 between steps. As with a root, the next step adds the seats.
    pub(super) fn accept_ahead(&mut self, next: Step, context: &mut Context, out: &mut Output) {
        let Some(held) = self.held.as_mut().filter(|_| self.accepted_at.is_none()) else { return };
        if !held.is_timely(next, context) {
            held.endorsement.settle(context, out);
        }
        if held.is_timely(next, context) {
            self.accepted_at = Some(next);
            // A full mesh counts missed votes, and a voter that the certificate has overtaken casts none.
            let to =
                if context.relays() { context.links.without(&held.known_by) } else { context.links.clone() };
            context.send(to, Class::Vote, held.message(), out);
            held.endorsement.verified.send_ahead(&context.links, Class::Vote, context, out);
        }
    }

    /// Repeats C2 for links that have just come up. The next step sends it again, ahead of its leaves.
    pub(super) fn resend(&self, to: &LinkSet, context: &Context, out: &mut Output) {
        if let Some(held) = self.held.as_ref().filter(|held| held.has_been_sent) {
            context.send(to.clone(), Class::Resend, held.message(), out);
            held.endorsement.verified.send_ahead(to, Class::Resend, context, out);
        }
    }

    pub(super) fn link_up(&mut self, link: Link) {
        if let Some(held) = &mut self.held {
            held.known_by.remove(link);
            held.endorsement.verified.link_up(link);
        }
    }

    pub(super) fn forget(&mut self, link: Link) {
        self.claims.retain(|(_, claim)| claim.from != link);
        self.endorsements.retain(|(_, claim)| claim.from != link);
        if let Some(held) = &mut self.held {
            held.endorsement.forget(link);
        }
    }

    fn is_improved_by(&self, ballot: Ballot, params: &Params) -> bool {
        self.held()
            .is_none_or(|held| held.choice() == ballot.choice() && params.grace(held) < params.grace(ballot))
    }
}

impl Held {
    #[inline]
    fn is_timely(&self, now: Step, context: &Context) -> bool {
        context.is_timely_after(context.params.grace(self.ballot), self.endorsement.verified.weight(), now.0)
    }

    fn message(&self) -> Message {
        Message::certificate(self.ballot, self.votes.clone())
    }
}

/// A claim displaces only the same neighbour's.
fn keep_best<T>(claims: &mut Vec<(T, Claim)>, new: (T, Claim), worth: impl Fn(&(T, Claim)) -> u32) {
    match claims.iter_mut().find(|(_, earlier)| earlier.from == new.1.from) {
        Some(earlier) if worth(earlier) >= worth(&new) => {}
        Some(earlier) => *earlier = new,
        None => claims.push(new),
    }
}
