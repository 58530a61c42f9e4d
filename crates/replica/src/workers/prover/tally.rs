//! Adding up the signatures on one claim.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bcube_consensus::crypto::{Signable, Signature};
use bcube_consensus::{Hash, Link, ValidatorId};
use bcube_proof::wire::Single;
use bcube_proof::{Attestation, Claim};

use super::tenures::Signers;

pub(super) struct Tally {
    pub claim: Claim,
    pub signers: Arc<Signers>,
    digest: Hash,
    /// The heaviest verified sum that came whole. Single signatures can be added to it, and other sums can't.
    base: Option<Attestation>,
    /// Verified, by their places.
    singles: BTreeMap<usize, Signature>,
    /// Each neighbour's are kept apart, so that a false one can't hide a true one.
    unchecked: BTreeMap<(Link, usize), Signature>,
    /// When those are checked at the latest, by the host's uptime.
    pub check_at: Option<Duration>,
}

/// What a check has found.
#[derive(Default)]
pub(super) struct Checked {
    pub new: Vec<Single>,
    pub liars: Vec<Link>,
}

impl Tally {
    pub(super) fn new(claim: Claim, signers: Arc<Signers>, digest: Hash, base: Option<Attestation>) -> Self {
        let (singles, unchecked) = Default::default();
        Self { claim, signers, digest, base, singles, unchecked, check_at: None }
    }

    /// `None` if this node has no key for the tenure, has signed already, or its signer is away.
    pub(super) fn sign(&mut self) -> Option<Single> {
        let (place, signer) =
            self.signers.own.as_ref().filter(|(place, _)| !self.singles.contains_key(place))?;
        let signature = signer.try_sign(&self.digest, &Signable::Claim(alloy_rlp::encode(self.claim)))?;
        self.singles.insert(*place, signature);
        Some(self.single(*place, signature))
    }

    /// Returns whether any of them is news.
    pub(super) fn receive(&mut self, from: Link, singles: &[Single]) -> bool {
        let count = self.unchecked.len();
        for single in singles {
            if let Some(place) = self.signers.tenure.place_of(single.validator).filter(|&it| !self.has(it)) {
                self.unchecked.entry((from, place)).or_insert(Signature(single.signature.0));
            }
        }
        self.unchecked.len() > count
    }

    pub(super) fn forget(&mut self, link: Link) {
        self.unchecked.retain(|(from, _), _| *from != link);
    }

    /// The weight that it would have if all that has come were true.
    pub(super) fn claimed_weight(&self) -> u128 {
        let mut has_come =
            Vec::from_iter((0..self.signers.tenure.members.len()).map(|place| self.has(place)));
        self.unchecked.keys().for_each(|&(_, place)| has_come[place] = true);
        self.signers
            .tenure
            .members
            .iter()
            .zip(has_come)
            .filter(|it| it.1)
            .map(|it| it.0.weight.to::<u128>())
            .sum()
    }

    /// One check covers them all. Only if it fails is each neighbour's part checked alone.
    pub(super) fn check(&mut self) -> Checked {
        let (unchecked, mut checked) =
            (Vec::from_iter(std::mem::take(&mut self.unchecked)), Checked::default());
        if !self.count_if_true(&unchecked, &mut checked.new) {
            for part in unchecked.chunk_by(|((one, _), _), ((other, _), _)| one == other) {
                if !self.count_if_true(part, &mut checked.new) {
                    checked.liars.extend(part.first().map(|((from, _), _)| *from));
                }
            }
        }
        checked
    }

    fn count_if_true(&mut self, claimed: &[((Link, usize), Signature)], new: &mut Vec<Single>) -> bool {
        let fresh = claimed.iter().filter(|((_, place), _)| !self.has(*place));
        let fresh = BTreeMap::from_iter(fresh.map(|&((_, place), signature)| (place, signature)));
        let id = |place: usize| ValidatorId(self.signers.tenure.members[place].id);
        let signed = Vec::from_iter(fresh.iter().map(|(&place, &signature)| (id(place), signature)));
        let are_true = signed.is_empty() || self.signers.keys.verify_each(&self.digest, &signed);
        if are_true {
            new.extend(fresh.iter().map(|(&place, &signature)| self.single(place, signature)));
            self.singles.extend(fresh);
        }
        are_true
    }

    /// Takes a verified sum that is heavier than [`Self::sum`] was.
    pub(super) fn rebase(&mut self, attestation: Attestation) {
        self.base = Some(attestation);
    }

    /// Of all that is verified. `None` if nothing is.
    pub(super) fn sum(&self) -> Option<Attestation> {
        let is_in_base = |place: usize| self.base.as_ref().is_some_and(|base| base.has_signer(place));
        let added =
            self.singles.iter().filter(|(place, _)| !is_in_base(**place)).map(|(_, signature)| *signature);
        let parts = Vec::from_iter(added.chain(self.base.as_ref().map(|base| Signature(base.signature.0))));
        let has_signed = (0..self.signers.tenure.members.len()).map(|place| self.has(place));
        Some(Attestation::new(self.claim, has_signed, self.signers.keys.sum(&parts)?))
    }

    pub(super) fn singles(&self) -> Vec<Single> {
        self.singles.iter().map(|(&place, &signature)| self.single(place, signature)).collect()
    }

    fn has(&self, place: usize) -> bool {
        self.singles.contains_key(&place) || self.base.as_ref().is_some_and(|base| base.has_signer(place))
    }

    fn single(&self, place: usize, signature: Signature) -> Single {
        Single { validator: self.signers.tenure.members[place].id, signature: signature.0.into() }
    }
}
