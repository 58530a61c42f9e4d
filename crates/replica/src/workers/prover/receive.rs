//! What the prover does with each message of a neighbour.

use std::sync::Arc;
use std::time::Duration;

use alloy_primitives::B256;
use bcube_consensus::crypto::Signature;
use bcube_consensus::wire::Packet;
use bcube_consensus::{Link, ValidatorId};
use bcube_proof::wire::{HANDOVER, Message, Signatures, Single, Want};
use bcube_proof::{Attestation, Claim, MAX_HEADERS};
use bytes::Bytes;

use super::tenures::{OwnClaim, Signers};
use super::{GATHERING, Prover, accuse, block_or_handover};
use crate::error::NodeError;

/// How a neighbour's claim stands to this node's chain.
enum Standing {
    Own(Arc<Signers>),
    Rival(Arc<Signers>),
    /// That shows only once more has executed.
    Early,
    /// Finding out would take a favour, and the neighbour has had enough.
    Ignored,
}

impl Prover {
    pub(super) fn receive(&mut self, from: Link, packet: Bytes, now: Duration) -> Result<(), NodeError> {
        let message = match Packet::decode(&packet).map_err(|error| error.to_string()).and_then(decode) {
            Ok(message) => message,
            Err(problem) => {
                self.node.links.ban_for_malformed(from, problem);
                return Ok(());
            }
        };
        let claim = match &message {
            Message::Signatures(Signatures { claim, .. })
            | Message::Attestation(Attestation { claim, .. }) => *claim,
            Message::Ask(wants) => return wants.iter().try_for_each(|want| self.answer(from, *want, now)),
            _ => return Ok(()),
        };
        match (self.standing(from, &claim, now)?, message) {
            // Whether a block is the last of its window shows only once the window has executed.
            (Standing::Own(_), Message::Signatures(_)) if !claim.is_handover() && claim.block > self.due => {
                self.neighbours.put_off(from, packet)
            }
            (Standing::Own(signers), Message::Signatures(it)) => self.take_singles(from, signers, it, now)?,
            (Standing::Own(signers), Message::Attestation(it)) => {
                self.take_attestation(from, &signers, it, now)?
            }
            (Standing::Rival(signers), message) => self.take_rival(from, signers, message, now)?,
            (Standing::Early, _) => self.neighbours.put_off(from, packet),
            _ => {}
        }
        Ok(())
    }

    fn standing(&mut self, from: Link, claim: &Claim, now: Duration) -> Result<Standing, NodeError> {
        if let Some(place) = self.place_of(claim) {
            return Ok(Standing::Own(self.tallies[place].signers.clone()));
        } else if self.node.chain.archive.first_slot_of(claim.tenure)?.is_none() {
            return Ok(Standing::Early);
        }
        let Some(signers) = self.signers_for(from, claim.tenure, now)? else { return Ok(Standing::Ignored) };
        Ok(match self.tenures.own_claim(&signers, block_or_handover(claim))? {
            OwnClaim::Is(own) if own == *claim => Standing::Own(signers),
            OwnClaim::Later if claim.block >= self.tenures.head => Standing::Early,
            _ => Standing::Rival(signers),
        })
    }

    fn signers_for(
        &mut self,
        from: Link,
        tenure: B256,
        now: Duration,
    ) -> Result<Option<Arc<Signers>>, NodeError> {
        match self.tenures.loaded(tenure) {
            None if self.neighbours.grant_favour(from, now) => self.tenures.load(tenure),
            loaded => Ok(loaded),
        }
    }

    fn take_singles(
        &mut self,
        from: Link,
        signers: Arc<Signers>,
        signatures: Signatures,
        now: Duration,
    ) -> Result<(), NodeError> {
        let claim = signatures.claim;
        self.reopen(from, signers.clone(), claim, now)?;
        let Some(place) = self.place_of(&claim) else { return Ok(()) };
        let tally = &mut self.tallies[place];
        if tally.receive(from, &signatures.singles) {
            let is_whole = tally.claimed_weight() == signers.tenure.total_weight();
            tally.check_at = Some(tally.check_at.unwrap_or(Duration::MAX).min(if is_whole {
                now
            } else {
                now + GATHERING
            }));
        }
        Ok(())
    }

    /// Validators that execute at different speeds sign different blocks. So each also signs what another has.
    fn reopen(
        &mut self,
        from: Link,
        signers: Arc<Signers>,
        claim: Claim,
        now: Duration,
    ) -> Result<(), NodeError> {
        if self.place_of(&claim).is_none()
            && self.would_gain(&signers, &claim, signers.tenure.total_weight())?
            && (claim.is_handover() || self.tenures.due_block(&signers, claim.block)? == claim.block)
            && self.neighbours.grant_favour(from, now)
        {
            self.open(signers, claim, now)?;
        }
        Ok(())
    }

    fn take_attestation(
        &mut self,
        from: Link,
        signers: &Signers,
        attestation: Attestation,
        now: Duration,
    ) -> Result<(), NodeError> {
        let (claim, place) = (attestation.claim, self.place_of(&attestation.claim));
        if !self.would_gain(signers, &claim, attestation.weight_in(&signers.tenure))?
            || (place.is_none() && !self.neighbours.grant_favour(from, now))
            || !self.verify(from, signers, &attestation)
        {
            return Ok(());
        }
        let sum = place.and_then(|place| {
            self.tallies[place].rebase(attestation.clone());
            self.tallies[place].sum()
        });
        self.keep(signers, sum.unwrap_or(attestation), now)
    }

    fn take_rival(
        &mut self,
        from: Link,
        signers: Arc<Signers>,
        message: Message,
        now: Duration,
    ) -> Result<(), NodeError> {
        let alone = |claim, single: &Single| {
            let has_signed = signers.tenure.members.iter().map(|member| member.id == single.validator);
            Attestation::new(claim, has_signed, Signature(single.signature.0))
        };
        let rival = match message {
            Message::Attestation(attestation) => Some(attestation),
            Message::Signatures(Signatures { claim, singles }) => singles.first().map(|it| alone(claim, it)),
            _ => None,
        };
        let Some(rival) = rival.filter(|_| self.neighbours.grant_favour(from, now)) else { return Ok(()) };
        if self.verify(from, &signers, &rival) {
            accuse::forkers(&self.node, &signers, &rival)?;
            self.rivals.insert(from, (signers, rival));
        }
        Ok(())
    }

    /// An honest neighbour passes on only what it has verified, and the tenure's id fixes the keys.
    fn verify(&self, from: Link, signers: &Signers, attestation: &Attestation) -> bool {
        let ids =
            Vec::from_iter(attestation.signers_in(&signers.tenure).map(|member| ValidatorId(member.id)));
        let digest = attestation.claim.digest(self.node.genesis_hash());
        let is_true = attestation.fits(&signers.tenure)
            && signers.keys.verify(&digest, &ids, &Signature(attestation.signature.0));
        if !is_true {
            self.ban(from);
        }
        is_true
    }

    fn answer(&mut self, to: Link, Want { tenure, block }: Want, now: Duration) -> Result<(), NodeError> {
        let (archive, connection) = (&self.node.chain.archive, self.node.links.connection(to));
        let Some(first_slot) =
            archive.first_slot_of(tenure)?.filter(|_| self.neighbours.grant_favour(to, now))
        else {
            return Ok(());
        };
        if let Some(kept) = archive.best_for(first_slot, block, MAX_HEADERS as u64)? {
            let is_strong = kept.is_strong;
            self.send(connection, &Message::Attestation(kept.attestation));
            if is_strong {
                return Ok(());
            }
        }
        // The signatures that would make a better one may never have met.
        let Some(signers) = self.tenures.load(tenure)? else { return Ok(()) };
        let block = if block <= self.tenures.head { self.tenures.due_block(&signers, block)? } else { block };
        let OwnClaim::Is(claim) = self.tenures.own_claim(&signers, block)? else { return Ok(()) };
        match self.place_of(&claim) {
            Some(place) => self.send_singles(connection.into_iter(), claim, &self.tallies[place].singles()),
            None if block == HANDOVER || signers.own.is_some() => self.reopen(to, signers, claim, now)?,
            None => {}
        }
        Ok(())
    }
}

fn decode(packet: Packet) -> Result<Message, String> {
    let bytes = if let Packet::Finality(bytes) = packet { bytes } else { Vec::new() };
    Message::decode(&bytes).map_err(|error| format!("malformed message about proofs: {error}"))
}
