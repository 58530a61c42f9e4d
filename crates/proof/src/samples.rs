//! Made-up chains whose validators sign whatever they are asked to.
#![expect(clippy::unwrap_used, reason = "only tests use these")]

use alloy_primitives::{B256, Bytes, keccak256};
use alloy_rlp::Encodable;
use bcube_consensus::crypto::{Signature, Signer, Verifier as _, bls};
use bcube_consensus::{Hash, Slot, Statement};

use crate::*;

/// Of every sample.
pub const GENESIS_HASH: B256 = B256::repeat_byte(7);

/// Validators have the ids that their keys are made from.
pub fn key(id: u32) -> Key {
    secret(id).public_key().to_bytes().into()
}

fn secret(id: u32) -> bls::SecretKey {
    bls::SecretKey::from_seed(&[id as u8; 32]).unwrap()
}

fn sign(digest: &Hash, signers: &[u32]) -> Signature {
    bls::Keys(Vec::new()).sum(&Vec::from_iter(signers.iter().map(|&id| secret(id).sign(digest)))).unwrap()
}

/// What `signers` make of a statement in slot 9, whose proposer is validator 0. The first of them is no cosigner.
pub fn signed(statement: Statement, signers: &[u32]) -> Signed {
    let digest = statement.digest(Hash(GENESIS_HASH.0), Slot(9), Some(key(0).0));
    Signed::new(statement, signers[1..].iter().map(|&id| key(id)).collect(), sign(&digest, signers))
}

/// Block 0 and those after it.
#[derive(Clone)]
pub struct Chain {
    lineage: Lineage,
    headers: Vec<Bytes>,
}

impl Chain {
    /// With these members, all but one of whom may be faulty.
    pub fn new(ids: &[u32]) -> Self {
        let lineage = Lineage::new(tenure(0, (0, GENESIS_HASH), ids), Vec::new());
        Self { lineage, headers: vec![Bytes::new()] }
    }

    /// Its first tenure.
    pub fn point(&self) -> TrustedPoint {
        TrustedPoint::new(GENESIS_HASH, self.lineage.start.id())
    }

    /// Adds a block for each of `states`, which sets it apart from those of other chains.
    pub fn grow(mut self, states: &[u8]) -> Self {
        for &state in states {
            let (number, parent) = (self.headers.len() as u64, keccak256(self.headers.last().unwrap()));
            let (root, slot) = (B256::repeat_byte(state), number.to_be_bytes());
            let fields: [&dyn Encodable; 13] =
                [&parent, &0u8, &0u8, &root, &root, &root, &0u8, &0u8, &number, &0u8, &0u8, &number, &slot];
            let mut bytes = Vec::new();
            alloy_rlp::encode_list::<_, dyn Encodable>(&fields, &mut bytes);
            self.headers.push(bytes.into());
        }
        self
    }

    /// `signers` hand over to the members `ids`.
    pub fn hand_over(mut self, signers: &[u32], ids: &[u32]) -> Self {
        let claim = self.claim();
        let next = tenure(self.lineage.last().first_slot + 100, (claim.block, claim.hash), ids);
        let attestation = self.attest(claim.handing_over_to(next.id()), signers);
        self.lineage.handovers.push(Handover::new(attestation, next));
        self
    }

    /// `signers` attest the head.
    pub fn proof(&self, block: u64, signers: &[u32]) -> Proof {
        let (headers, attestation) =
            (self.headers[block as usize..].to_vec(), self.attest(self.claim(), signers));
        Proof::new(GENESIS_HASH, (block, keccak256(&headers[0])), self.lineage.clone(), attestation, headers)
    }

    /// Accuses a validator of two statements in slot 9.
    pub fn evidence(&self, id: u32, statements: [Signed; 2]) -> Evidence {
        let offence = Offence::Equivocation(Equivocation::new(9, key(id), statements));
        Evidence::new(GENESIS_HASH, format!("v{id}"), offence, self.lineage.clone())
    }

    fn claim(&self) -> Claim {
        let head = self.headers.len() as u64 - 1;
        Claim::new(self.lineage.last().id(), head, keccak256(self.headers.last().unwrap()), head)
    }

    fn attest(&self, claim: Claim, signers: &[u32]) -> Attestation {
        let has_signed = self.lineage.last().members.iter().map(|member| signers.contains(&member.id));
        Attestation::new(claim, has_signed, sign(&claim.digest(GENESIS_HASH), signers))
    }
}

fn tenure(first_slot: u64, after: (u64, B256), ids: &[u32]) -> Tenure {
    let members = ids.iter().map(|&id| Member::new(id, format!("v{id}"), key(id), 1)).collect();
    Tenure::new(first_slot, after.0, after, ids.len() as u128 - 1, members)
}
