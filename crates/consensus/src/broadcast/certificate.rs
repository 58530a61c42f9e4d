//! C1 and C2: making all honest nodes accept a certificate, or none.
//!
//! Votes alone can't do that: the adversary may keep its own back, and show the certificate to one
//! node at the last moment. So the committee endorses it, just as it signs a root.

use std::sync::Arc;

use super::aggregates::{Claim, Heaviest};
use super::context::Context;
use crate::wire::{Class, Message};
use crate::{Aggregate, Choice, Link, LinkSet, Offence, Output, Statement, Step};

struct Held {
    choice: Choice,
    votes: Arc<Aggregate>,
    known_by: LinkSet,
    endorsement: Heaviest,
    has_been_sent: bool,
}

#[derive(Default)]
pub(super) struct Certificate {
    /// Honest votes never conflict, so there is one value at most.
    held: Option<Box<Held>>,
    /// Until one is held: each neighbour's certificate, and its heaviest endorsement.
    claims: Vec<(Choice, Claim)>,
    endorsements: Vec<(Choice, Claim)>,
    is_accepted: bool,
}

impl Certificate {
    #[inline]
    pub(super) fn is_held(&self) -> bool {
        self.held.is_some()
    }

    #[inline]
    pub(super) fn accepted(&self) -> Option<Choice> {
        self.held.as_ref().filter(|_| self.is_accepted).map(|held| held.choice)
    }

    /// Takes a verified certificate.
    pub(super) fn hold(&mut self, choice: Choice, votes: Arc<Aggregate>) {
        let mut endorsement = Heaviest::new(Statement::Endorsement(choice));
        for (_, claim) in
            std::mem::take(&mut self.endorsements).iter().filter(|(claimed, _)| *claimed == choice)
        {
            endorsement.receive(claim.from, &claim.aggregate);
        }
        let claims = std::mem::take(&mut self.claims);
        let known_by =
            claims.iter().filter(|(claimed, _)| *claimed == choice).map(|(_, claim)| claim.from).collect();
        self.held = Some(Box::new(Held { choice, votes, known_by, endorsement, has_been_sent: false }));
    }

    pub(super) fn receive(&mut self, from: Link, choice: Choice, votes: &Arc<Aggregate>) {
        match &mut self.held {
            Some(held) if held.choice == choice => held.known_by.insert(from),
            Some(_) => {}
            None => keep_heaviest(&mut self.claims, choice, Claim::new(from, votes)),
        }
    }

    pub(super) fn receive_endorsement(&mut self, from: Link, choice: Choice, aggregate: &Arc<Aggregate>) {
        match &mut self.held {
            Some(held) if held.choice == choice => held.endorsement.receive(from, aggregate),
            Some(_) => {}
            None => keep_heaviest(&mut self.endorsements, choice, Claim::new(from, aggregate)),
        }
    }

    #[inline]
    pub(super) fn step(&mut self, now: Step, context: &mut Context, out: &mut Output) {
        if !self.claims.is_empty() {
            self.settle(context, out);
        }
        let Some(held) = &mut self.held else { return };
        held.endorsement.settle(context, out);
        // C1
        if context.is_timely_after(
            context.params.endorsement_grace(),
            held.endorsement.verified.weight(),
            now.0,
        ) {
            self.is_accepted = true;
            held.endorsement.verified.add_own_seats(context, out);
        }
        // C2
        held.has_been_sent = true;
        held.send(Class::Rule, context, out);
    }

    /// Repeats C2 for the links that have come up since.
    pub(super) fn resend(&mut self, context: &Context, out: &mut Output) {
        if let Some(held) = self.held.as_mut().filter(|held| held.has_been_sent) {
            held.send(Class::Resend, context, out);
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

    /// Verifies certificates until one is true.
    fn settle(&mut self, context: &mut Context, out: &mut Output) {
        while let Some((choice, claim)) = self.claims.last().cloned() {
            out.work.signatures_checked += 1;
            if context.committee.verify_certificate(choice, &claim.aggregate) {
                return self.hold(choice, claim.aggregate);
            }
            context.ban(claim.from, Offence::FalseSignature, out);
            self.forget(claim.from);
        }
    }
}

impl Held {
    #[inline]
    fn send(&mut self, class: Class, context: &Context, out: &mut Output) {
        if let Some(to) = self.known_by.catch_up_with(&context.links) {
            context.send(to, class, Message::Certificate(self.choice, self.votes.clone()), out);
        }
        self.endorsement.verified.send(class, context, out);
    }
}

fn keep_heaviest(claims: &mut Vec<(Choice, Claim)>, choice: Choice, claim: Claim) {
    match claims.iter_mut().find(|(_, earlier)| earlier.from == claim.from) {
        Some((_, earlier)) if earlier.weight >= claim.weight => {}
        Some(earlier) => *earlier = (choice, claim),
        None => claims.push((choice, claim)),
    }
}
