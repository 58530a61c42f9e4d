//! Turning conflicting signatures into evidence.

use std::collections::BTreeMap;
use std::mem::discriminant;

use bcube_consensus::wire::Message;
use bcube_consensus::{Committee, Link, Seat, Slot, Statement, ValidatorId};
use bcube_proof::wire::HANDOVER;
use bcube_proof::{Attestation, Equivocation, Fork, Key, Offence, Signed};
use tracing::warn;

use super::tenures::Signers;
use crate::error::NodeError;
use crate::handle::Handle;
use crate::storage::Accusation;

/// A validator has one piece of evidence of each kind.
const TWO_ROOTS: u8 = 0;
const TWO_VOTES: u8 = 1;
const TWO_CHAINS: u8 = 2;
/// Newer evidence replaces it only after so many slots, or a cheat could cause a write in each.
const SLOTS_PER_ACCUSATION: u64 = 1000;
/// Past these, only those who are already accused get more. One fork accuses many, and must leave room.
const MOST_ACCUSATIONS: u64 = 1024;
const MOST_BEFORE_FORKS: u64 = 256;
const MOST_HEADERS: u64 = 64;

/// Files what the messages of one slot prove. Returns the neighbours that sent a false signature.
pub(super) fn equivocators(
    node: &Handle,
    committee: &Committee,
    messages: &[(Link, Message)],
) -> Result<Vec<Link>, NodeError> {
    let key_of = |id: ValidatorId| committee.keys().public_key(id).map(Key::from);
    let (slot, mut liars) = (committee.slot(), Vec::new());
    let mut by_signer = BTreeMap::<(ValidatorId, u8), Vec<(Link, Statement, Vec<ValidatorId>, _)>>::new();
    for (from, message) in messages {
        if let (Message::Root(root, sum), Some(proposer)) = (message, committee.holder(Seat::PROPOSER)) {
            let others = sum.signers.iter().skip(1).filter_map(|seat| committee.holder(Seat(seat))).collect();
            let sighting = (*from, Statement::Root(*root), others, sum.signature);
            by_signer.entry((proposer, TWO_ROOTS)).or_default().push(sighting);
        } else if let Some((ballot, votes)) = message.as_votes() {
            for (voter, vote) in
                votes.iter().filter_map(|it| Some((committee.voters().validator(it.voter)?, it)))
            {
                by_signer.entry((voter, TWO_VOTES)).or_default().push((
                    *from,
                    ballot.into(),
                    Vec::new(),
                    vote.signature,
                ));
            }
        }
    }
    for ((accused, kind), mut sightings) in by_signer {
        let conflict =
            |one: &Statement, other: &Statement| one != other && discriminant(one) == discriminant(other);
        let statements = Vec::from_iter(sightings.iter().map(|(_, statement, ..)| *statement));
        sightings.retain(|(_, statement, ..)| statements.iter().any(|other| conflict(statement, other)));
        let Some(key) = key_of(accused).filter(|_| !sightings.is_empty()) else { continue };
        if !is_news(node, (key, kind), slot.0)? {
            continue;
        }
        sightings.sort_by_key(|(_, _, others, _)| others.len());
        let mut verified = Vec::<(Statement, Signed)>::new();
        for (from, statement, others, signature) in sightings {
            if liars.contains(&from) || verified.iter().any(|(known, _)| *known == statement) {
                continue;
            } else if !committee.keys().verify(
                &committee.digest(statement),
                &[&[accused], &others[..]].concat(),
                &signature,
            ) {
                liars.push(from);
                continue;
            }
            let signed = Signed::new(statement, others.into_iter().filter_map(key_of).collect(), signature);
            if let Some((_, first)) = verified.iter().find(|(known, _)| conflict(known, &statement)) {
                let offence = Offence::Equivocation(Equivocation::new(slot.0, key, [first.clone(), signed]));
                let Some(validator) = node.chain.members.registered_name(accused, slot) else { break };
                file(node, (key, kind), &Accusation { validator, slot: slot.0, offence })?;
                break;
            }
            verified.push((statement, signed));
        }
    }
    Ok(liars)
}

/// Files evidence against those who have signed both `rival`, which is verified, and this node's chain.
pub(super) fn forkers(node: &Handle, signers: &Signers, rival: &Attestation) -> Result<(), NodeError> {
    let (archive, tenure, claim) = (&node.chain.archive, &signers.tenure, rival.claim);
    let near =
        archive.attestations(tenure.first_slot, claim.block..=claim.block.saturating_add(MOST_HEADERS), 8)?;
    let beyond = archive.attestations(tenure.first_slot, claim.block.saturating_add(1)..=HANDOVER, 1)?;
    let handover = archive.attestation(tenure.first_slot, HANDOVER)?;
    for own in near.into_iter().chain(beyond).chain(handover) {
        let is_near =
            own.block().saturating_sub(claim.block) <= MOST_HEADERS && claim.block > tenure.after_block;
        let headers = if is_near { node.encoded_headers(claim.block..=own.block())? } else { Vec::new() };
        let fork = Fork::new((own.attestation, headers), (rival.clone(), Vec::new()));
        if fork.is_conflict() != Ok(true) {
            continue;
        }
        for member in fork.accused(tenure) {
            if is_news(node, (member.key, TWO_CHAINS), tenure.first_slot)? {
                let (validator, offence) = (member.name.clone(), Offence::Fork(fork.clone()));
                file(
                    node,
                    (member.key, TWO_CHAINS),
                    &Accusation { validator, slot: tenure.first_slot, offence },
                )?;
            }
        }
    }
    Ok(())
}

fn is_news(node: &Handle, (key, kind): (Key, u8), slot: u64) -> Result<bool, NodeError> {
    let (archive, most) =
        (&node.chain.archive, if kind == TWO_CHAINS { MOST_BEFORE_FORKS } else { MOST_ACCUSATIONS });
    Ok(match archive.accusation((key.0, kind))? {
        Some(known) => known.slot.saturating_add(SLOTS_PER_ACCUSATION) <= slot,
        None => archive.accusation_count()? < most,
    })
}

fn file(node: &Handle, (key, kind): (Key, u8), accusation: &Accusation) -> Result<(), NodeError> {
    let offence = match kind {
        TWO_ROOTS => format!("two blocks for slot {}", Slot(accusation.slot)),
        TWO_VOTES => format!("two votes in slot {}", Slot(accusation.slot)),
        _ => "blocks of two chains".into(),
    };
    warn!("{:?} has signed {offence}; bcube_getEvidence has the signatures", accusation.validator);
    node.chain.archive.accuse((key.0, kind), accusation)
}
