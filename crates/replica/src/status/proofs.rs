//! The proofs and the evidence that a node serves.

use std::cmp::Reverse;
use std::ops::RangeInclusive;

use alloy_primitives::{B256, Bytes};
use alloy_rlp::Encodable;
use bcube_ledger::slot_of;
use bcube_proof::wire::HANDOVER;
use bcube_proof::{
    Equivocation, Evidence, Handover, Lineage, MAX_HEADERS, MAX_MEMBERS, Offence, Proof, Tenure,
};
use serde::{Deserialize, Serialize};

use crate::error::NodeError;
use crate::handle::Handle;
use crate::storage::Accusation;

/// The RLP of a proof's handovers. Its JSON takes about three times that.
const MOST_LINEAGE_BYTES: usize = 2 << 20;
/// The newest proof is one of so many attestations: a strong one, if there is any.
const NEWEST_CHOICES: usize = 16;

/// How far a node's proofs have got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FinalityReport {
    /// The newest block that more than two thirds have signed. `None` until they have signed any.
    pub proven_block: Option<u64>,
    /// A block has waited for its proof for too long.
    pub proofs_stopped: bool,
}

/// Why a node can't give a proof that it may have.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ProofUnavailable {
    /// The handovers do not fit one proof.
    #[error(
        "the validators have changed too often for one proof. Verify a proof of an earlier block first, and give the \
         tenure that it ends with as `from`"
    )]
    TooManyHandovers,
    /// A database has failed.
    #[error(transparent)]
    Node(#[from] NodeError),
}

impl Handle {
    /// It reads no disk.
    pub fn finality(&self) -> FinalityReport {
        let state = self.board.finality.lock();
        FinalityReport { proven_block: state.proven, proofs_stopped: state.has_stopped(self.host.uptime()) }
    }

    /// Of `block`, or else of the newest that has one. Its lineage goes back to the tenure `from`, to the genesis
    /// file, or as far as there are handovers. `None` while there is none.
    pub fn finality_proof(
        &self,
        block: Option<u64>,
        from: Option<B256>,
    ) -> Result<Option<Proof>, ProofUnavailable> {
        let Some((tenure, attestation, headers)) = self.attested(block)? else { return Ok(None) };
        let first =
            (attestation.claim.block + 1 - headers.len() as u64, alloy_primitives::keccak256(&headers[0]));
        Ok(Some(Proof::new(self.genesis_hash(), first, self.lineage(tenure, from)?, attestation, headers)))
    }

    fn attested(
        &self,
        block: Option<u64>,
    ) -> Result<Option<(Tenure, bcube_proof::Attestation, Vec<Bytes>)>, NodeError> {
        let (archive, proven) = (&self.chain.archive, self.finality().proven_block);
        let strong = || -> Result<Option<u64>, NodeError> {
            let newest = archive.newest(NEWEST_CHOICES)?.into_iter();
            Ok(newest.filter(|it| it.is_strong && it.proves_its_block()).map(|it| it.block()).max())
        };
        let is_recent = |strong: &u64| proven <= Some(*strong + NEWEST_CHOICES as u64);
        let block = if block.is_some() { block } else { strong()?.filter(is_recent).or(proven) };
        let Some(block) = block.filter(|block| Some(*block) <= proven) else { return Ok(None) };
        let slot = self
            .ledger()
            .snapshot()?
            .header(block)?
            .and_then(|header| slot_of(&header))
            .filter(|_| block > 0);
        let Some(tenure) = slot.map(|slot| archive.tenure_at(slot)).transpose()?.flatten() else {
            return Ok(None);
        };
        let Some(kept) = archive.best_for(tenure.first_slot, block, MAX_HEADERS as u64)? else {
            return Ok(None);
        };
        let headers = self.encoded_headers(block..=kept.block())?;
        Ok((!headers.is_empty()).then_some((tenure, kept.attestation, headers)))
    }

    /// What the node holds against validators, the oldest first. If it is too much for one reply, equivocations and
    /// newer offences go before the rest.
    pub fn evidence(&self) -> Result<Vec<Evidence>, ProofUnavailable> {
        let (archive, mut all) = (&self.chain.archive, Vec::new());
        let Some(first) = archive.tenure_at(0)? else { return Ok(all) };
        let (mut accusations, mut bytes) = (archive.accusations()?, 0);
        accusations.sort_by_key(|it| (matches!(it.offence, Offence::Fork(_)), Reverse(it.slot)));
        for Accusation { validator, slot, offence } in accusations {
            let Some(tenure) = archive.tenure_at(slot)? else { continue };
            let lineage = match &offence {
                // The founders' keys need no handover, which the accused could have withheld.
                Offence::Equivocation(it) if lists_all(&first, it) => Lineage::new(first.clone(), Vec::new()),
                // A node knows an epoch's committees before it has executed up to the epoch, and so before its tenure.
                Offence::Equivocation(it) if !lists_all(&tenure, it) => continue,
                // It went with a chain that the operator has discarded.
                Offence::Fork(fork) if tenure.id() != fork.first.claim.tenure => continue,
                _ => match self.lineage(tenure.clone(), None) {
                    Err(ProofUnavailable::TooManyHandovers) => {
                        bytes += MOST_LINEAGE_BYTES;
                        Lineage::new(tenure, Vec::new())
                    }
                    whole => whole?,
                },
            };
            let handovers = lineage.handovers.iter().map(|it| it.attestation.length());
            bytes += lineage.tenures().map(Encodable::length).chain(handovers).sum::<usize>();
            bytes += match &offence {
                Offence::Equivocation(it) => it.length(),
                Offence::Fork(it) => it.length(),
                _ => 0,
            };
            all.push(Evidence::new(self.genesis_hash(), validator, offence, lineage));
            if bytes > 2 * MOST_LINEAGE_BYTES {
                break;
            }
        }
        all.sort_by_key(|evidence| evidence.slot);
        Ok(all)
    }

    fn lineage(&self, last: Tenure, from: Option<B256>) -> Result<Lineage, ProofUnavailable> {
        let (archive, mut members) = (&self.chain.archive, last.members.len());
        let (mut start, mut handovers, mut bytes) = (last, Vec::new(), 0);
        while Some(start.id()) != from
            && let Some(slot) = start.first_slot.checked_sub(1)
            && let Some(earlier) = archive.tenure_at(slot)?
            && let Some(kept) = archive.attestation(earlier.first_slot, HANDOVER)?
        {
            (bytes, members) =
                (bytes + start.length() + kept.attestation.length(), members + earlier.members.len());
            if !handovers.is_empty() && (bytes > MOST_LINEAGE_BYTES || members > MAX_MEMBERS) {
                return Err(ProofUnavailable::TooManyHandovers);
            }
            handovers.push(Handover::new(kept.attestation, std::mem::replace(&mut start, earlier)));
        }
        handovers.reverse();
        Ok(Lineage::new(start, handovers))
    }

    pub(crate) fn encoded_headers(&self, blocks: RangeInclusive<u64>) -> Result<Vec<Bytes>, NodeError> {
        let chain = self.ledger().snapshot()?;
        let headers = blocks.map_while(|number| chain.header(number).transpose());
        headers.map(|header| Ok(alloy_rlp::encode(header?.inner()).into())).collect()
    }

    pub(crate) fn genesis_hash(&self) -> B256 {
        self.spec().genesis_hash().0.into()
    }
}

fn lists_all(tenure: &Tenure, equivocation: &Equivocation) -> bool {
    equivocation.keys().all(|key| tenure.members.iter().any(|member| member.key == *key))
}
