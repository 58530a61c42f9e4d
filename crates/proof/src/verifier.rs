//! Follows a lineage from a trusted point, and checks what its last tenure has signed.

use std::collections::BTreeSet;

use alloy_primitives::B256;
use serde::{Deserialize, Serialize};

use crate::error::{ProofError, Result, check_count, ensure};
use crate::{
    Attestation, Bls, Evidence, Fork, Header, Lineage, MAX_MEMBERS, Member, Offence, Proof, Scheme, Tenure,
    VERSION,
};

/// What a verifier believes without proof: that these validators were the chain's at that time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TrustedPoint {
    /// See [`VERSION`].
    pub version: u32,
    /// Names the chain.
    pub genesis_hash: B256,
    /// The id of their tenure.
    pub tenure: B256,
    /// In seconds since 1970. The tenure's start counts if it is later.
    pub time: u64,
}

/// How many validators must have signed a block, and each handover before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Threshold {
    /// More than two thirds, and more than may be faulty.
    #[default]
    Both,
    /// More than two thirds. Two conflicting proofs then expose over a third, but so many can make a false one.
    TwoThirds,
}

/// Checks proofs and evidence against one trusted point.
#[derive(Clone, Copy)]
pub struct Verifier<'a> {
    point: TrustedPoint,
    threshold: Threshold,
    scheme: &'a dyn Scheme,
}

/// What a true proof shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProvenBlock {
    /// The block's.
    pub header: Header,
    /// The weight that signed it, or a later block.
    pub signed_weight: u128,
    /// That of all validators of its tenure.
    pub total_weight: u128,
    /// The time of the point that was trusted. Validators that have retired since may have lost their keys, so the
    /// caller should compare its age with the chain's trust period.
    pub trusted_since: u64,
    /// The point to trust from now on.
    pub point: TrustedPoint,
}

impl TrustedPoint {
    /// From the start of that tenure.
    pub fn new(genesis_hash: B256, tenure: B256) -> Self {
        Self { version: VERSION, genesis_hash, tenure, time: 0 }
    }
}

impl<'a> Verifier<'a> {
    /// It asks for [`Threshold::Both`].
    pub fn new(point: TrustedPoint) -> Self {
        Self { point, threshold: Threshold::default(), scheme: &Bls }
    }

    /// It asks for this instead.
    pub fn with_threshold(self, threshold: Threshold) -> Self {
        Self { threshold, ..self }
    }

    /// For simulations.
    pub fn with_scheme(self, scheme: &'a dyn Scheme) -> Self {
        Self { scheme, ..self }
    }

    /// Checks that the proof's block is final.
    pub fn check_proof(&self, proof: &Proof) -> Result<ProvenBlock> {
        self.check_chain(proof.version, proof.genesis_hash)?;
        let (claim, tenure) = (proof.attestation.claim, proof.lineage.last());
        let header = Header::first_of(&proof.headers, &claim)?;
        ensure((header.number, header.hash) == (proof.block, proof.hash), || {
            format!("it names block {} ({}), but its first header is another's", proof.block, proof.hash)
        })?;
        let (ids, trusted) = self.follow(&proof.lineage)?;
        let signed_weight = self.check_attestation(&proof.attestation, tenure, &ids)?;
        // Otherwise later validators could rewrite what earlier ones signed, and nobody would have signed twice.
        ensure(header.number > tenure.after_block, || {
            format!("block {} is from before the tenure of its signers", header.number)
        })?;
        let trusted_since = self.point.time.max(trusted.time);
        let point = TrustedPoint { tenure: claim.tenure, time: claim.time.max(trusted_since), ..self.point };
        Ok(ProvenBlock { header, signed_weight, total_weight: tenure.total_weight(), trusted_since, point })
    }

    /// Returns the guilty, of whom there is at least one. Their names and ids are only as sure as the handovers.
    pub fn check_evidence<'e>(&self, evidence: &'e Evidence) -> Result<Vec<&'e Member>> {
        self.check_chain(evidence.version, evidence.genesis_hash)?;
        let ((ids, _), tenure) = (self.follow(&evidence.lineage)?, evidence.lineage.last());
        let guilty = match &evidence.offence {
            Offence::Equivocation(equivocation) => {
                let listed = BTreeSet::from_iter(tenure.members.iter().map(|member| &member.key));
                if let Some(key) = equivocation.keys().find(|key| !listed.contains(key)) {
                    return Err(ProofError::Inconsistent(format!(
                        "no validator of its lineage has the key {key}"
                    )));
                }
                equivocation.check(self.point.genesis_hash, self.scheme)?;
                Vec::from_iter(tenure.members.iter().find(|member| member.key == equivocation.key))
            }
            Offence::Fork(fork) => {
                if !fork.is_conflict()? {
                    return Err(ProofError::NoOffence("one chain can have both blocks"));
                }
                for attestation in [&fork.first, &fork.second] {
                    check_tenure(attestation, &ids)?;
                    attestation.check_signature(tenure, self.point.genesis_hash, self.scheme)?;
                }
                fork.accused(tenure).collect()
            }
        };
        ensure(guilty.iter().any(|member| member.name == evidence.validator), || {
            "the validator that it names has not made both signatures".into()
        })?;
        ensure(evidence.slot == evidence.offence.slot(tenure), || {
            "its signatures are of another slot".into()
        })?;
        Ok(guilty)
    }

    /// Checks both proofs. If they show two chains, returns evidence against all who signed both, who hold over a
    /// third of their tenure's weight. Two proofs of one block number with different hashes always do.
    pub fn compare(&self, one: &Proof, other: &Proof) -> Result<Option<Evidence>> {
        (_, _) = (self.check_proof(one)?, self.check_proof(other)?);
        // Their first attestations by the trusted tenure, and then by each later one that they share.
        let attestations = |proof: &'_ Proof| {
            let handovers = proof.lineage.handovers.iter().map(|handover| handover.attestation.clone());
            let all = handovers.chain([proof.attestation.clone()]).enumerate();
            // Nothing has checked the handovers before it, so what they claim must not decide where to start.
            let unchecked = proof.lineage.tenures().take_while(|it| it.id() != self.point.tenure).count();
            Vec::from_iter(all.skip(unchecked))
        };
        let headers = |proof: &Proof, place: usize| {
            let skipped = (one.block.max(other.block) - proof.block).try_into().unwrap_or(usize::MAX);
            let is_last = place == proof.lineage.handovers.len();
            proof.headers.get(skipped..).filter(|_| is_last).unwrap_or_default().to_vec()
        };
        for ((place, first), (other_place, second)) in attestations(one).into_iter().zip(attestations(other))
        {
            let fork = Fork::new((first, headers(one, place)), (second, headers(other, other_place)));
            if fork.is_conflict()? {
                let lineage =
                    Lineage::new(one.lineage.start.clone(), one.lineage.handovers[..place].to_vec());
                let name = fork.accused(lineage.last()).next().map(|it| it.name.clone()).unwrap_or_default();
                return Ok(Some(Evidence::new(self.point.genesis_hash, name, Offence::Fork(fork), lineage)));
            }
        }
        Ok(None)
    }

    fn check_chain(&self, version: u32, theirs: B256) -> Result<()> {
        let ours = self.point.genesis_hash;
        match [version, self.point.version].into_iter().find(|version| *version != VERSION) {
            Some(version) => Err(ProofError::UnknownVersion(version)),
            None if theirs != ours => Err(ProofError::OtherChain { theirs, ours }),
            None => Ok(()),
        }
    }

    /// Checks the handovers from the trusted tenure on. Returns the ids of all tenures, and the trusted one.
    fn follow<'l>(&self, lineage: &'l Lineage) -> Result<(Vec<B256>, &'l Tenure)> {
        check_count("validators", lineage.tenures().map(|it| it.members.len().max(1)).sum(), MAX_MEMBERS)?;
        let (tenures, ids) =
            (Vec::from_iter(lineage.tenures()), Vec::from_iter(lineage.tenures().map(Tenure::id)));
        let untrusted = ProofError::UntrustedStart { start: ids[0], slot: lineage.start.first_slot };
        let trusted = ids.iter().position(|id| *id == self.point.tenure).ok_or(untrusted)?;
        for (place, handover) in lineage.handovers.iter().enumerate().skip(trusted) {
            let (claim, old, new) = (handover.attestation.claim, tenures[place], &handover.next);
            let is_next =
                (claim.next, claim.block, claim.hash) == (ids[place + 1], new.after_block, new.after_hash);
            ensure(is_next && new.first_slot > old.first_slot && new.after_block >= old.after_block, || {
                format!("{} names other validators than those that follow it", claim.describe())
            })?;
            self.check_attestation(&handover.attestation, old, &ids[..=place])?;
        }
        Ok((ids, tenures[trusted]))
    }

    /// `ids` end with that of `tenure`. Returns the weight that has signed.
    fn check_attestation(&self, attestation: &Attestation, tenure: &Tenure, ids: &[B256]) -> Result<u128> {
        check_tenure(attestation, ids)?;
        let (what, signed, total) =
            (attestation.claim.describe(), attestation.weight_in(tenure), tenure.total_weight());
        if !tenure.is_quorum(signed) {
            return Err(ProofError::TooFewSigners { what, signed, total });
        }
        attestation.check_signature(tenure, self.point.genesis_hash, self.scheme)?;
        if self.threshold == Threshold::Both && !tenure.has_honest(signed) {
            return Err(ProofError::NoHonestSigner { what, signed, total, faulty: tenure.faulty.to() });
        }
        Ok(signed)
    }
}

/// It must be of the last of `ids`.
fn check_tenure(Attestation { claim, .. }: &Attestation, ids: &[B256]) -> Result<()> {
    match ids.iter().rev().position(|id| *id == claim.tenure) {
        Some(0) => Ok(()),
        Some(_) => Err(ProofError::Replaced(claim.describe())),
        None => Err(ProofError::Inconsistent(format!("a handover is missing before {}", claim.describe()))),
    }
}
