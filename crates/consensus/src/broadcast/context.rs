//! What every rule of a slot needs: the parameters, the node's seats and its links.

use std::sync::Arc;

use crate::crypto::{Signature, Signer};
use crate::units::golden_fraction;
use crate::wire::{Class, Message, Packet};
use crate::{
    Aggregate, Ban, Bitmap, Committee, Identity, Link, LinkSet, Offence, Outgoing, Output, Params, Seat,
    Slot, Statement, ValidatorId, Weight,
};

enum Role {
    Witness {
        signer: Option<Arc<dyn Signer>>,
    },
    /// Missed part of the slot.
    Relay,
}

pub(super) struct Context {
    pub params: Params,
    pub links: LinkSet,
    pub committee: Arc<Committee>,
    /// Empty for an observer or a relay.
    pub own_seats: Bitmap,
    /// This node's place among the voters. `None` for a relay too.
    pub own_voter: Option<u16>,
    role: Role,
    validator: ValidatorId,
    /// A relay's place among the voters and its key, while it may still cast a late vote.
    pub late_voter: Option<(u16, Arc<dyn Signer>)>,
    /// Set when it abstains for want of a signature.
    pub lacks_signature: bool,
}

impl Context {
    pub(super) fn new(
        params: Params,
        committee: Arc<Committee>,
        identity: Option<&Identity>,
        links: LinkSet,
    ) -> Context {
        let own_seats = identity.map(|identity| committee.seats_of(identity.validator)).unwrap_or_default();
        let role = Role::Witness { signer: identity.map(|identity| identity.signer.clone()) };
        let own_voter = identity.and_then(|identity| committee.voters().place_of(identity.validator));
        let validator = identity.map(|identity| identity.validator).unwrap_or_default();
        Context {
            params,
            links,
            committee,
            own_seats,
            own_voter,
            role,
            validator,
            late_voter: None,
            lacks_signature: false,
        }
    }

    #[inline]
    pub(super) fn slot(&self) -> Slot {
        self.committee.slot()
    }

    pub(super) fn is_proposer(&self) -> bool {
        self.own_seats.contains(Seat::PROPOSER.0)
    }

    /// Where `d` is 1, what an honest node sends reaches all the others, so only the steps pass it on.
    #[inline]
    pub(super) fn relays(&self) -> bool {
        self.params.diameter() > 1
    }

    pub(super) fn is_witness(&self) -> bool {
        matches!(self.role, Role::Witness { .. })
    }

    pub(super) fn abstain(&mut self) {
        self.role = Role::Relay;
        (self.own_seats, self.own_voter) = Default::default();
    }

    /// As [`Context::abstain`], for a node that has signed nothing in the slot.
    pub(super) fn abstain_but_for_late_votes(&mut self) {
        if let Role::Witness { signer } = &self.role {
            self.late_voter = self.own_voter.zip(signer.clone());
        }
        self.abstain();
    }

    /// A number below `end` that differs from node to node.
    pub(super) fn spread(&self, end: u16) -> u16 {
        golden_fraction(self.validator.0.into(), end.into()) as u16
    }

    /// Up to `most` of the links. They differ from slot to slot.
    pub(super) fn some_links(&self, most: usize) -> LinkSet {
        let first =
            golden_fraction(self.slot().0.wrapping_add(self.validator.0.into()), self.links.len().into());
        self.links.iter().skip(first as usize).chain(self.links.iter()).take(most).collect()
    }

    /// The test of R1 and F2: each seat buys `2d` steps. An observer can't add a seat to buy the
    /// others time, so it leaves a margin of `d`, in which the aggregate reaches an honest seat.
    #[inline]
    pub(super) fn is_timely(&self, weight: Weight, steps_used: u32) -> bool {
        self.is_timely_after(0, weight, steps_used)
    }

    /// The same test for C1, where the first `grace` steps are free.
    #[inline]
    pub(super) fn is_timely_after(&self, grace: u32, weight: Weight, steps_used: u32) -> bool {
        let margin = if self.own_seats.is_empty() { self.params.diameter() } else { 0 };
        grace + self.params.steps_bought_by(weight) >= steps_used + margin
    }

    /// Whether a message's bitmap is within its bound, which bounds what keeping it costs.
    pub(super) fn fits(&self, message: &Message) -> bool {
        let (bitmap, end) = match message {
            Message::Root(_, aggregate)
            | Message::Seal(_, aggregate)
            | Message::Endorsement(_, aggregate) => (&aggregate.signers, self.params.seats()),
            Message::Certificate(_, votes)
            | Message::InstantCertificate(_, votes)
            | Message::UnopposedCertificate(_, votes) => (&votes.signers, self.committee.voters().count()),
            Message::Have(_, leaves) | Message::Want(_, leaves) => (&**leaves, self.params.leaves()),
            Message::Leaf(_)
            | Message::Votes(..)
            | Message::InstantVotes(..)
            | Message::UnopposedVotes(..) => return true,
        };
        bitmap.end() <= usize::from(end)
    }

    /// `None` for a node that has no key or may not use it. If its signer fails, it abstains from here on: the rules
    /// that it has applied count on the signature.
    pub(super) fn sign(&mut self, statement: Statement, out: &mut Output) -> Option<Signature> {
        let Role::Witness { signer: Some(signer) } = &self.role else { return None };
        out.work.signatures_made += 1;
        let signature = self.committee.sign(statement, &**signer);
        self.note_signer(signature.is_some());
        signature
    }

    /// Whether the node may report a result. Its signer must know that it has one.
    pub(super) fn attend(&mut self) -> bool {
        if let Role::Witness { signer: Some(signer) } = &self.role {
            self.note_signer(signer.try_attend(self.slot()));
        }
        self.is_witness()
    }

    fn note_signer(&mut self, has_answered: bool) {
        if !has_answered {
            self.lacks_signature = true;
            self.abstain();
        }
    }

    /// Checks a neighbour's aggregate, and bans the neighbour if it is false.
    pub(super) fn verify(
        &mut self,
        from: Link,
        statement: Statement,
        aggregate: &Aggregate,
        out: &mut Output,
    ) -> bool {
        out.work.signatures_checked += 1;
        let is_valid = self.committee.verify(statement, aggregate);
        if !is_valid {
            self.ban(from, Offence::FalseSignature, out);
        }
        is_valid
    }

    pub(super) fn ban(&mut self, link: Link, offence: Offence, out: &mut Output) {
        self.links.remove(link);
        out.bans.push(Ban { link, slot: self.slot(), offence });
    }

    #[inline]
    pub(super) fn send(&self, to: LinkSet, class: Class, message: Message, out: &mut Output) {
        if !to.is_empty() {
            out.sends.push(Outgoing { to, class, packet: Packet::Slot(self.slot(), message) });
        }
    }
}
