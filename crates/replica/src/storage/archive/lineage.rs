//! The archive's part of a snapshot. A node can't sign blocks without its tenure, which may have begun years ago.
//!
//! No block's hash covers it. A false one only makes proofs that verifiers refuse.

use alloy_rlp::{Encodable, RlpDecodable, RlpEncodable, decode_exact, encode};
use bcube_ledger::{Snapshot, slot_of};
use bcube_proof::Tenure;
use bcube_proof::wire::HANDOVER;

use super::{Archive, Executed, Kept, failure};
use crate::error::NodeError;

/// Older tenures are left out.
const MOST_BYTES: usize = 16 << 20;

#[derive(RlpEncodable, RlpDecodable)]
#[rlp(trailing)]
struct Link {
    tenure: Tenure,
    handover: Option<Kept>,
}

impl Archive {
    /// The tenures up to that of `slot`, with their handovers, for [`Archive::import`].
    pub fn export(&self, slot: u64) -> Result<Vec<u8>, NodeError> {
        let (mut links, mut bytes, mut next) = (Vec::new(), 0, Some(slot));
        while let Some(tenure) =
            next.filter(|_| bytes < MOST_BYTES).map(|slot| self.tenure_at(slot)).transpose()?.flatten()
        {
            let handover = self.attestation(tenure.first_slot, HANDOVER)?.filter(|_| !links.is_empty());
            next = tenure.first_slot.checked_sub(1);
            let link = Link { tenure, handover };
            bytes += link.length();
            links.push(link);
        }
        Ok(encode(links))
    }

    /// Fills a new archive, for a ledger that has just come from the same snapshot.
    pub fn import(&self, exported: &[u8], chain: &Snapshot) -> Result<(), NodeError> {
        let (head, end) = (chain.head()?, chain.next_slot()?);
        let links: Vec<Link> = decode_exact(exported).map_err(|error| failure(&self.path, error.into()))?;
        let is_sound = |Tenure { first_slot, after_block, members, .. }: &Tenure| {
            *first_slot <= end && *after_block <= head.number && members.is_sorted_by(|a, b| a.id < b.id)
        };
        if !links.iter().all(|link| is_sound(&link.tenure)) {
            return Err(NodeError::File {
                path: self.path.clone(),
                cause: "the snapshot has a false tenure".into(),
            });
        } else if slot_of(&head).is_none() {
            return Ok(());
        }
        let mut tenures = Vec::new();
        for Link { tenure, handover } in links {
            let handover =
                handover.filter(|kept| kept.attestation.claim.is_handover() && kept.block() <= head.number);
            handover.into_iter().for_each(|kept| self.keep(tenure.first_slot, kept));
            tenures.push(tenure);
        }
        self.save(Executed { end, hash: head.hash() }, &tenures)
    }
}
