//! Who signs in a slot, and what their signatures mean.

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};

use crate::crypto::{Notice, Signable, Signature, Signer, Verifier};
use crate::{Ballot, Bitmap, Choice, Hash, Seat, Slot, ValidatorId, Vote, Voters, Weight};

/// A validator's place and secret key.
#[derive(Clone)]
pub struct Identity {
    /// The id under which the chain lists this key.
    pub validator: ValidatorId,
    /// Holds the secret key.
    pub signer: Arc<dyn Signer>,
}

impl Identity {
    /// `None` if its signer is away.
    pub fn sign_notice(&self, notice: Notice, bytes: Vec<u8>) -> Option<Signature> {
        self.signer.try_sign(&notice.digest(&bytes), &Signable::Notice(notice, bytes))
    }
}

/// What a signature is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Statement {
    /// This root came in time.
    Root(Hash),
    /// The whole block under this root came in time, and was passed on.
    Seal(Hash),
    /// A voter's, of the grade [`Ballot::Settled`].
    Vote(Choice),
    /// A certificate for this came in time.
    Endorsement(Choice),
    /// A voter's, of the grade [`Ballot::Instant`].
    InstantVote(Hash),
    /// A voter's, of the grade [`Ballot::Unopposed`].
    UnopposedVote(Hash),
}

impl Statement {
    /// A number for its kind, and the root that it is about, or zeros.
    pub fn parts(self) -> (u8, Hash) {
        match self {
            Statement::Root(root) => (0, root),
            Statement::Seal(root) => (1, root),
            Statement::Vote(Choice::Block(root)) => (2, root),
            Statement::Vote(Choice::Skip) => (3, Hash::default()),
            Statement::Endorsement(Choice::Block(root)) => (4, root),
            Statement::Endorsement(Choice::Skip) => (5, Hash::default()),
            Statement::InstantVote(root) => (6, root),
            Statement::UnopposedVote(root) => (7, root),
        }
    }

    /// As [`Committee::digest`]. A root's names the proposer's key, so that two of them show by themselves who cheated.
    pub fn digest(self, genesis_hash: Hash, slot: Slot, proposer: Option<[u8; 48]>) -> Hash {
        let ((kind, subject), proposer) =
            (self.parts(), proposer.filter(|_| matches!(self, Statement::Root(_))));
        let proposer = proposer.as_slice().as_flattened();
        Hash::of(&[b"bcube/slot", &genesis_hash.0, &slot.0.to_le_bytes(), &[kind], &subject.0, proposer])
    }
}

impl From<Ballot> for Statement {
    fn from(ballot: Ballot) -> Statement {
        match ballot {
            Ballot::Instant(root) => Statement::InstantVote(root),
            Ballot::Unopposed(root) => Statement::UnopposedVote(root),
            Ballot::Settled(choice) => Statement::Vote(choice),
        }
    }
}

/// A sum of signatures, and the seats or voters that it claims.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Aggregate {
    /// Seats, or for a certificate, places among the voters.
    pub signers: Bitmap,
    /// The sum of one signature for each of them. [`Signature::NONE`] if there are none.
    pub signature: Signature,
}

impl Aggregate {
    /// How many seats or voters it claims. Nothing is verified.
    #[inline]
    pub fn weight(&self) -> Weight {
        Weight(self.signers.len())
    }
}

impl Default for Aggregate {
    fn default() -> Aggregate {
        Aggregate { signers: Bitmap::default(), signature: Signature::NONE }
    }
}

/// The seats and voters of one slot.
pub struct Committee {
    genesis_hash: Hash,
    slot: Slot,
    seats: Vec<ValidatorId>,
    voters: Voters,
    keys: Arc<dyn Verifier>,
}

impl Committee {
    /// `seats` has each seat's holder, the proposer first. A validator may hold several.
    pub fn new(
        genesis_hash: Hash,
        slot: Slot,
        seats: Vec<ValidatorId>,
        keys: Arc<dyn Verifier>,
    ) -> Committee {
        Committee { genesis_hash, slot, seats, voters: Voters::default(), keys }
    }

    /// Without voters, a slot never has a certificate.
    pub fn with_voters(self, voters: Voters) -> Committee {
        Committee { voters, ..self }
    }

    /// Who may vote for early confirmation. They need not hold seats.
    pub fn voters(&self) -> &Voters {
        &self.voters
    }

    /// The one slot in which its signatures count.
    #[inline]
    pub fn slot(&self) -> Slot {
        self.slot
    }

    /// Each seat's holder, the proposer first.
    pub fn seats(&self) -> &[ValidatorId] {
        &self.seats
    }

    /// The public keys of the holders and the voters, by validator id.
    pub fn keys(&self) -> &dyn Verifier {
        &*self.keys
    }

    /// `None` for a seat beyond the committee.
    pub fn holder(&self, seat: Seat) -> Option<ValidatorId> {
        self.seats.get(usize::from(seat.0)).copied()
    }

    /// Empty if the validator holds none.
    pub fn seats_of(&self, validator: ValidatorId) -> Bitmap {
        (0..=u16::MAX)
            .zip(&self.seats)
            .filter(|&(_, &holder)| holder == validator)
            .map(|(seat, _)| seat)
            .collect()
    }

    /// What is signed. It binds the network and the slot, so no signature counts anywhere else.
    pub fn digest(&self, statement: Statement) -> Hash {
        statement.digest(self.genesis_hash, self.slot, self.proposer_for(statement))
    }

    pub(crate) fn sign(&self, statement: Statement, signer: &dyn Signer) -> Option<Signature> {
        let (domain, slot, proposer) = (self.genesis_hash, self.slot, self.proposer_for(statement));
        let signable = Signable::Statement { domain, slot, statement, proposer };
        signer.try_sign(&statement.digest(domain, slot, proposer), &signable)
    }

    fn proposer_for(&self, statement: Statement) -> Option<[u8; 48]> {
        let proposer = self.seats.first().filter(|_| matches!(statement, Statement::Root(_)));
        proposer.and_then(|&it| self.keys.public_key(it))
    }

    /// Whether every seat that `aggregate` claims has signed `statement`. One that claims none passes.
    pub fn verify(&self, statement: Statement, aggregate: &Aggregate) -> bool {
        if aggregate.signers.is_empty() {
            return true;
        }
        let signers: Option<Vec<_>> = aggregate.signers.iter().map(|seat| self.holder(Seat(seat))).collect();
        signers
            .is_some_and(|signers| self.keys.verify(&self.digest(statement), &signers, &aggregate.signature))
    }

    /// Whether each vote, by itself, is its voter's signature on `ballot`.
    pub fn verify_votes(&self, ballot: impl Into<Ballot>, votes: &[Vote]) -> bool {
        let signed: Option<Vec<_>> =
            votes.iter().map(|vote| Some((self.voters.validator(vote.voter)?, vote.signature))).collect();
        signed.is_some_and(|signed| self.keys.verify_each(&self.digest(ballot.into().into()), &signed))
    }

    /// Whether `votes` holds true votes for `ballot` from enough voters.
    pub fn verify_certificate(&self, ballot: impl Into<Ballot>, votes: &Aggregate) -> bool {
        let ballot = ballot.into();
        let signers: Option<Vec<_>> =
            votes.signers.iter().map(|voter| self.voters.validator(voter)).collect();
        self.voters.certify(ballot, &votes.signers)
            && signers.is_some_and(|signers| {
                self.keys.verify(&self.digest(ballot.into()), &signers, &votes.signature)
            })
    }

    /// Adds verified votes to a tally, but for those of voters that it has already.
    pub fn add_votes(&self, tally: &Aggregate, votes: &[Vote]) -> Option<Aggregate> {
        let mut signers = tally.signers.clone();
        let new = votes.iter().filter(|vote| signers.insert(vote.voter)).map(|vote| vote.signature);
        let parts: Vec<_> = new.chain((!tally.signers.is_empty()).then_some(tally.signature)).collect();
        Some(Aggregate { signers, signature: self.keys.sum(&parts)? })
    }

    /// Adds `signature` to a verified aggregate, once for each of `seats` that it lacks.
    pub fn extend(&self, aggregate: &Aggregate, seats: &Bitmap, signature: Signature) -> Option<Aggregate> {
        let mut parts = vec![signature; seats.without(&aggregate.signers).len() as usize];
        if !aggregate.signers.is_empty() {
            parts.push(aggregate.signature);
        }
        let mut signers = aggregate.signers.clone();
        signers.insert_all(seats);
        Some(Aggregate { signers, signature: self.keys.sum(&parts)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::bls;

    #[test]
    fn a_signature_counts_only_for_its_network_slot_kind_and_root() {
        let secret = bls::SecretKey::from_seed(&[1; 32]).unwrap();
        let committee = |network, slot| {
            let keys = Arc::new(bls::Keys(vec![secret.public_key()]));
            Committee::new(Hash([network; 32]), Slot(slot), vec![ValidatorId(0); 2], keys)
        };
        let (ours, root) = (committee(1, 5), Hash([3; 32]));
        let signature = secret.sign(&ours.digest(Statement::Root(root)));
        let both = ours.extend(&Aggregate::default(), &ours.seats_of(ValidatorId(0)), signature).unwrap();
        assert_eq!(both.weight(), Weight(2));
        assert!(ours.verify(Statement::Root(root), &both));
        assert!(!ours.verify(Statement::Seal(root), &both));
        let votes = Ballot::all_for(Choice::Block(root)).map(|ballot| ours.digest(ballot.into()));
        assert_eq!(votes.collect::<std::collections::BTreeSet<_>>().len(), 3, "the grade is signed");
        assert!(!ours.verify(Statement::Root(Hash([4; 32])), &both));
        assert!(!committee(2, 5).verify(Statement::Root(root), &both));
        assert!(!committee(1, 6).verify(Statement::Root(root), &both));
        let beyond_the_committee = Aggregate { signers: Bitmap::from_iter([0, 2]), ..both };
        assert!(!ours.verify(Statement::Root(root), &beyond_the_committee));
    }
}
