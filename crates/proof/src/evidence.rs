//! Signatures that no honest validator makes together.

use alloy_primitives::{B256, Bytes, FixedBytes};
use alloy_rlp::{RlpDecodable, RlpEncodable};
use bcube_consensus::crypto::Signature;
use bcube_consensus::{Ballot, Choice, Hash, Slot, Statement};
use serde::{Deserialize, Serialize};

use crate::error::{ProofError, Result, check_count};
use crate::{Attestation, Header, Key, Lineage, Member, Scheme, Tenure, VERSION};

/// Two committees of the largest size.
const MAX_KEYS: usize = 2 << 16;

/// An item of `bcube_getEvidence`. Nothing in it is checked until a [`Verifier`](crate::Verifier) has.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Evidence {
    /// See [`VERSION`].
    pub version: u32,
    /// Names the chain.
    pub genesis_hash: B256,
    /// The name of the accused, or of one of them.
    pub validator: String,
    /// See [`Offence::slot`].
    pub slot: u64,
    /// The signatures.
    pub offence: Offence,
    /// Its last tenure lists their keys.
    pub lineage: Lineage,
}

/// What the accused has signed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Offence {
    /// Two roots as a slot's proposer, or two votes of one grade.
    Equivocation(Equivocation),
    /// Blocks of two chains. A validator whose operator has healed a fork does that too.
    Fork(Fork),
}

/// Two statements by one key about one slot. Its RLP is what the system contract takes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, RlpEncodable, RlpDecodable)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the type's comment says it")]
pub struct Equivocation {
    pub slot: u64,
    pub key: Key,
    pub first: Signed,
    pub second: Signed,
}

/// One statement of an [`Equivocation`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, RlpEncodable, RlpDecodable)]
#[non_exhaustive]
pub struct Signed {
    /// As [`Statement::parts`] gives it.
    pub kind: u8,
    /// The same.
    pub subject: B256,
    /// The other seats whose signatures on a root are in the sum. They are not accused.
    pub cosigners: Vec<Key>,
    /// A compressed point.
    pub signature: FixedBytes<96>,
}

/// Two attestations of one tenure that no chain can both have.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, RlpEncodable, RlpDecodable)]
#[non_exhaustive]
pub struct Fork {
    /// One of them.
    pub first: Attestation,
    /// The other.
    pub second: Attestation,
    /// Where the claims alone show no conflict: headers that lead to the first's block, from some number on.
    pub first_headers: Vec<Bytes>,
    /// The same for the second, from the same number on. An empty list stands for the claim's own block.
    pub second_headers: Vec<Bytes>,
}

impl Evidence {
    /// It takes the slot from the offence.
    pub fn new(genesis_hash: B256, validator: String, offence: Offence, lineage: Lineage) -> Self {
        Self {
            version: VERSION,
            genesis_hash,
            validator,
            slot: offence.slot(lineage.last()),
            offence,
            lineage,
        }
    }
}

impl Offence {
    /// That of an equivocation. For a fork, that of its first header, or else the tenure's first.
    pub fn slot(&self, tenure: &Tenure) -> u64 {
        match self {
            Offence::Equivocation(equivocation) => equivocation.slot,
            Offence::Fork(fork) => (fork.first_headers.first().or(fork.second_headers.first()))
                .and_then(|bytes| Header::decode(bytes).ok())
                .map_or(tenure.first_slot, |header| header.slot),
        }
    }
}

impl Signed {
    /// Takes the statement apart.
    pub fn new(statement: Statement, cosigners: Vec<Key>, signature: Signature) -> Self {
        let (kind, subject) = statement.parts();
        Self { kind, subject: subject.0.into(), cosigners, signature: signature.0.into() }
    }

    /// With a number that two statements share if an honest validator signs only one of them.
    fn statement(&self) -> Option<(u8, Statement)> {
        let root = Hash(self.subject.0);
        let ballots = Ballot::all_for(Choice::Block(root)).zip(1..).chain([(Choice::Skip.into(), 3)]);
        let mut all =
            ballots.map(|(ballot, grade)| (grade, ballot.into())).chain([(0, Statement::Root(root))]);
        all.find(|(_, statement)| statement.parts() == (self.kind, root))
    }
}

impl Equivocation {
    /// Takes each field.
    pub fn new(slot: u64, key: Key, [first, second]: [Signed; 2]) -> Self {
        Self { slot, key, first, second }
    }

    /// Whether it is about roots, and not about votes.
    pub fn is_of_roots(&self) -> bool {
        matches!(self.first.statement(), Some((_, Statement::Root(_))))
    }

    /// The accused's and the cosigners'.
    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        [&self.key].into_iter().chain(&self.first.cosigners).chain(&self.second.cosigners)
    }

    /// The caller must check that the chain has listed each of [`Self::keys`]. A made-up key could cancel the
    /// accused's in a sum.
    pub fn check(&self, genesis_hash: B256, scheme: &dyn Scheme) -> Result<()> {
        check_count("keys", self.keys().count(), MAX_KEYS)?;
        let statements = match (self.first.statement(), self.second.statement()) {
            (Some((grade, first)), Some((other, second))) if grade == other && first != second => {
                [first, second]
            }
            _ => return Err(ProofError::NoOffence("it has neither two roots nor two votes of one grade")),
        };
        for (signed, statement) in [&self.first, &self.second].into_iter().zip(statements) {
            // A root's digest names its proposer, so a seat that signed another's roots can't be accused.
            let digest = statement.digest(Hash(genesis_hash.0), Slot(self.slot), Some(self.key.0));
            let keys = [&[self.key], &signed.cosigners[..]].concat();
            if !scheme.verify(&digest, &keys, &Signature(signed.signature.0)) {
                return Err(ProofError::FalseSignature(format!("{} in slot {}", signed.subject, self.slot)));
            }
        }
        Ok(())
    }
}

impl Fork {
    /// Each attestation with its headers, which may be none.
    pub fn new(first: (Attestation, Vec<Bytes>), second: (Attestation, Vec<Bytes>)) -> Self {
        Self { first: first.0, second: second.0, first_headers: first.1, second_headers: second.1 }
    }

    /// Those that both attestations name.
    pub fn accused<'a>(&self, tenure: &'a Tenure) -> impl Iterator<Item = &'a Member> {
        let has_signed_both = |place| self.first.has_signer(place) && self.second.has_signer(place);
        tenure.members.iter().enumerate().filter(move |(place, _)| has_signed_both(*place)).map(|(_, it)| it)
    }

    /// Whether no chain can have both claims. No signature is checked.
    pub fn is_conflict(&self) -> Result<bool> {
        let lowest = |attestation: &Attestation, headers: &[Bytes]| match headers {
            [] => Ok((attestation.claim.block, attestation.claim.hash)),
            _ => Header::first_of(headers, &attestation.claim).map(|header| (header.number, header.hash)),
        };
        let (low, other_low) =
            (lowest(&self.first, &self.first_headers)?, lowest(&self.second, &self.second_headers)?);
        let (claim, other) = (self.first.claim, self.second.claim);
        let is_at_odds = match (claim.is_handover(), other.is_handover()) {
            (true, true) => claim != other,
            (true, false) => other.block > claim.block,
            (false, true) => claim.block > other.block,
            (false, false) => false,
        };
        Ok(claim.tenure == other.tenure && (is_at_odds || (low.0 == other_low.0 && low.1 != other_low.1)))
    }
}
