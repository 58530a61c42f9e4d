//! The point from which a verifier follows the chain.

use std::sync::Arc;

use bcube_consensus::ValidatorId;
use bcube_consensus::chain::ValidatorSet;
use bcube_consensus::crypto::bls;
use bcube_proof::{Member, Tenure, TrustedPoint};

use super::{Genesis, Validator};
use crate::chain_spec::weight_of_stake;

impl Genesis {
    /// The validators of epoch 0.
    pub fn first_tenure(&self) -> Tenure {
        let (ids, no_keys) =
            (|| (0..).map(ValidatorId).zip(&self.validators), Arc::new(bls::Keys(Vec::new())));
        let set = match self.open {
            None => ValidatorSet::of_members(ids().map(|(id, _)| id), self.faulty(), no_keys),
            Some(open) => {
                let stakes = ids().map(|(id, it)| (id, self.stake_of(&it.owner)));
                let stakes = stakes.filter(|(_, wei)| *wei >= open.minimum_stake);
                ValidatorSet::of_stakes(
                    stakes.map(|(id, wei)| (id, weight_of_stake(wei))),
                    open.faulty.millionths,
                    no_keys,
                )
            }
        };
        let member = |(id, it): (ValidatorId, &Validator)| {
            Member::new(id.0, it.name.clone(), it.bls_key.to_bytes().into(), set.weight(id))
        };
        let members = ids().filter(|(id, _)| set.weight(*id) > 0).map(member).collect();
        Tenure::new(0, self.schedule.genesis().0 / 1000, (0, self.hash()), set.tolerated(), members)
    }

    /// As [`ChainSpec::trust_period_ms`](crate::ChainSpec::trust_period_ms).
    pub fn trust_period_ms(&self) -> u64 {
        self.clone().into_spec().0.trust_period_ms()
    }

    /// What a verifier trusts that has only this file.
    pub fn trusted_point(&self) -> TrustedPoint {
        TrustedPoint::new(self.hash(), self.first_tenure().id())
    }
}
