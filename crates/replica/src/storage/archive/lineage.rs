//! The archive's part of a snapshot. A node can't sign blocks without its tenure, which may have begun years ago.
//!
//! The state shows who the newest tenure's members are, so no false one can make a later block count as proven. No block's
//! hash covers the earlier ones. So the node signs nothing for them, and takes their handovers only if they verify.

use std::sync::atomic::Ordering;

use alloy_primitives::B256;
use alloy_rlp::{Encodable, RlpDecodable, RlpEncodable, decode_exact, encode};
use bcube_ledger::{Ledger, Snapshot, slot_of};
use bcube_proof::wire::HANDOVER;
use bcube_proof::{Bls, Tenure};
use bcube_spec::ChainSpec;
use redb::{ReadableTable, TableError};

use super::{Archive, Executed, IMPORTED, Kept, failure};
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

impl Link {
    /// A neighbour would ban a node that passed on a false one.
    fn has_false_handover(&self, next: Option<&Tenure>, genesis_hash: B256) -> bool {
        let Self { tenure, handover: Some(Kept { attestation, weight, is_strong, .. }) } = self else {
            return false;
        };
        let claim = attestation.claim;
        let is_true = (claim.tenure, Some(claim.next)) == (tenure.id(), next.map(Tenure::id))
            && (*weight, *is_strong) == (attestation.weight_in(tenure), tenure.has_honest(*weight))
            && tenure.is_quorum(*weight)
            && attestation.check_signature(tenure, genesis_hash, &Bls).is_ok();
        !is_true
    }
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
        let (mut successors, genesis_hash) = (
            std::iter::once(None).chain(links.iter().map(|it| Some(&it.tenure))),
            spec.genesis_hash().0.into(),
        );
        if links.iter().any(|link| link.has_false_handover(successors.next().flatten(), genesis_hash)) {
            return Err(self.refusal("a handover is false"));
        }
        self.commit(|write| {
            Ok(write.open_table(IMPORTED)?.insert((), newest.tenure.first_slot).map(drop)?)
        })?;
        self.load_imported()?;
        let mut tenures = Vec::new();
        for Link { tenure, handover } in links {
            handover.into_iter().for_each(|kept| self.keep(tenure.first_slot, kept));
            tenures.push(tenure);
        }
        self.save(Executed { end, hash: head.hash() }, &tenures)
    }

    /// Whether only a snapshot says that this tenure ended as it did. To sign its handover might be to sign a forgery.
    pub(crate) fn is_hearsay(&self, tenure: &Tenure) -> bool {
        tenure.first_slot < self.imported.load(Ordering::Relaxed)
    }

    pub(super) fn load_imported(&self) -> Result<(), NodeError> {
        let first_slot = self.read(|read| match read.open_table(IMPORTED) {
            Err(TableError::TableDoesNotExist(_)) => Ok(0),
            table => Ok(table?.get(())?.map_or(0, |row| row.value())),
        })?;
        self.imported.store(first_slot, Ordering::Relaxed);
        Ok(())
    }

    fn refusal(&self, problem: &str) -> NodeError {
        NodeError::File { path: self.path.clone(), cause: problem.into() }
    }
}
