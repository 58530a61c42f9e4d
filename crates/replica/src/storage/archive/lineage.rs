//! The archive's part of a snapshot. A node can't sign blocks without its tenure, which may have begun years ago.
//!
//! The state shows who the newest tenure's members are, so no false one can make a later block count as proven. No block's
//! hash covers the rest. If that is false, the node has no proofs until the validators change.

use alloy_rlp::{Encodable, RlpDecodable, RlpEncodable, decode_exact, encode};
use bcube_ledger::{Ledger, Snapshot, slot_of};
use bcube_proof::Tenure;
use bcube_proof::wire::HANDOVER;
use bcube_spec::ChainSpec;

use super::{Archive, Executed, Kept, failure};
use crate::error::NodeError;
use crate::history::sit_next;

/// Older tenures are left out.
const MOST_BYTES: usize = 16 << 20;

#[derive(RlpEncodable, RlpDecodable)]
#[rlp(trailing)]
struct Link {
    tenure: Tenure,
    handover: Option<Kept>,
}

impl Archive {
    /// The tenures up to that of the slot after the head's, with their handovers, for [`Archive::import`].
    pub fn export(&self, spec: &ChainSpec, ledger: &Ledger, chain: &Snapshot) -> Result<Vec<u8>, NodeError> {
        let (mut links, mut bytes, mut next) =
            (Vec::new(), 0, slot_of(chain.head()?.inner()).map(|slot| slot + 1));
        while let Some(tenure) =
            next.filter(|_| bytes < MOST_BYTES).map(|slot| self.tenure_at(slot)).transpose()?.flatten()
        {
            let handover = self.attestation(tenure.first_slot, HANDOVER)?.filter(|_| !links.is_empty());
            next = tenure.first_slot.checked_sub(1);
            let link = Link { tenure, handover };
            bytes += link.length();
            links.push(link);
        }
        match links.first() {
            Some(newest) if !sit_next(spec, ledger, chain, &newest.tenure.members)? => {
                Err(self
                    .refusal("it has yet to learn of the newest validators; let the node run, and try again"))
            }
            _ => Ok(encode(links)),
        }
    }

    /// Fills a new archive, for a ledger that has just come from the same snapshot.
    pub fn import(&self, exported: &[u8], spec: &ChainSpec, ledger: &Ledger) -> Result<(), NodeError> {
        let chain = &ledger.snapshot()?;
        let (head, end) = (chain.head()?, chain.next_slot()?);
        let links: Vec<Link> = decode_exact(exported).map_err(|error| failure(&self.path, error.into()))?;
        let is_sound = |Tenure { first_slot, after_block, members, .. }: &Tenure| {
            *first_slot <= end && *after_block <= head.number && members.is_sorted_by(|a, b| a.id < b.id)
        };
        let Some(newest) = links.first() else { return Ok(()) };
        if !links.iter().all(|link| is_sound(&link.tenure))
            || !links.is_sorted_by(|later, earlier| later.tenure.first_slot > earlier.tenure.first_slot)
            || !sit_next(spec, ledger, chain, &newest.tenure.members)?
        {
            return Err(self.refusal("one is false"));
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

    fn refusal(&self, problem: &str) -> NodeError {
        NodeError::File { path: self.path.clone(), cause: problem.into() }
    }
}
