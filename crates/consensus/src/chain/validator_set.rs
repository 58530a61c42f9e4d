//! A set of validators, and drawing from it by stake.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::crypto::{Signature, Verifier};
use crate::{Hash, ValidatorId};

/// The most that one validator's weight counts for, so that no sum overflows.
const MAX_WEIGHT: u128 = 1 << 95;
/// The whole stake, in the unit of [`ValidatorSet::of_stakes`].
pub const MILLION: u32 = 1_000_000;

/// The cheap validators hold at most one part in so many of the stake that must be honest.
const CHEAP_PART: u128 = 32;

/// Every validator's weight and key.
pub struct ValidatorSet {
    /// In order, each with the sum of all weights up to and including its own. None has weight 0.
    members: Vec<(ValidatorId, u128)>,
    /// The most weight that may be faulty.
    tolerated: u128,
    /// The fewest members that hold all the rest.
    fewest_honest: usize,
    /// How many are [cheap](Self::is_cheap), and the least weight of any other.
    cheap: (usize, u128),
    cheap_weight: u128,
    seats_all: bool,
    keys: Arc<dyn Verifier>,
}

impl ValidatorSet {
    /// Validators 0 to `validators − 1`, of whom `faulty` may fail.
    pub fn equal(validators: u32, faulty: u32, keys: Arc<dyn Verifier>) -> ValidatorSet {
        ValidatorSet::of_members((0..validators).map(ValidatorId), faulty, keys)
    }

    /// `faulty` is capped at all but one.
    pub fn of_members(
        members: impl IntoIterator<Item = ValidatorId>,
        faulty: u32,
        keys: Arc<dyn Verifier>,
    ) -> ValidatorSet {
        let members = running_sums(members.into_iter().map(|member| (member, 1)));
        let tolerated = u128::from(faulty).min(members.len().saturating_sub(1) as u128);
        ValidatorSet::new(members, tolerated, keys)
    }

    /// Of the whole stake, `faulty_millionths` may fail.
    pub fn of_stakes(
        stakes: impl IntoIterator<Item = (ValidatorId, u128)>,
        faulty_millionths: u32,
        keys: Arc<dyn Verifier>,
    ) -> ValidatorSet {
        let members = running_sums(stakes);
        let total = members.last().map_or(0, |&(_, total)| total);
        let (share, million) = (u128::from(faulty_millionths.min(MILLION - 1)), u128::from(MILLION));
        ValidatorSet::new(members, total / million * share + total % million * share / million, keys)
    }

    fn new(members: Vec<(ValidatorId, u128)>, tolerated: u128, keys: Arc<dyn Verifier>) -> ValidatorSet {
        let mut earlier = 0;
        let mut weights: Vec<_> =
            members.iter().map(|&(_, sum)| sum - std::mem::replace(&mut earlier, sum)).collect();
        weights.sort_unstable();
        let lightest = weights.iter().scan(tolerated, |left, weight| {
            *left = left.checked_sub(*weight)?;
            Some(())
        });
        let fewest_honest = members.len() - lightest.count();
        let cheap = cheap_count(&weights, tolerated);
        ValidatorSet {
            fewest_honest,
            cheap: (cheap, weights.get(cheap).copied().unwrap_or(0)),
            cheap_weight: weights[..cheap].iter().sum(),
            members,
            tolerated,
            seats_all: false,
            keys,
        }
    }

    /// Whether these `fixed` members must all sit on each committee. One that attackers have frozen stops signing
    /// in the end, and it may hold the one honest seat among `faulty + 1`.
    ///
    /// Attackers can freeze members that they can starve, and a node before it joins. Both outlast a change that
    /// makes the rest safe, and only a removal never does. The chain began with `founders`, and has had `changes`
    /// of its members or of `faulty`.
    pub fn must_all_sit(&self, founders: u32, changes: u64, require_online: u32) -> bool {
        let removals_alone = u64::from(founders).saturating_sub(self.len() as u64);
        self.can_be_starved(require_online) || changes > removals_alone
    }

    /// See [`ValidatorSet::must_all_sit`].
    pub fn with_all_seated(self) -> ValidatorSet {
        ValidatorSet { seats_all: true, ..self }
    }

    pub(super) fn are_all_seated(&self) -> bool {
        self.seats_all
    }

    /// The size of a `fixed` committee.
    pub fn seats(&self) -> usize {
        if self.seats_all { self.len() } else { usize::try_from(self.tolerated + 1).unwrap_or(usize::MAX) }
    }

    /// `k`: how many other validators must reach a node's result.
    pub fn others_required(&self, require_online: u32) -> u32 {
        require_online.min(self.len().saturating_sub(1).try_into().unwrap_or(u32::MAX))
    }

    /// S2: whether these distinct members, which include `own`, are enough to confirm a result.
    pub(super) fn is_seconded(
        &self,
        own: Option<ValidatorId>,
        seconders: &[ValidatorId],
        require_online: u32,
    ) -> bool {
        let required = self.others_required(require_online) as usize;
        let has_stake = |&id: &ValidatorId| Some(id) != own && !self.is_too_cheap_for(own, id);
        seconders.len() > required && (required == 0 || seconders.iter().any(has_stake))
    }

    /// Whether the honest members may be too few to second each other, so that attackers can keep them from
    /// confirming. With equal weights, that is `k ≥ n − faulty`.
    pub fn can_be_starved(&self, require_online: u32) -> bool {
        self.others_required(require_online) as usize >= self.fewest_honest
    }

    /// Whether it is among the lightest members, which hold next to nothing even together. Anyone can afford many
    /// of those, so they alone neither keep a node in touch nor second its results.
    pub fn is_cheap(&self, validator: ValidatorId) -> bool {
        self.cheap.0 > 0 && (1..self.cheap.1).contains(&self.weight(validator))
    }

    /// Whether `own` needs another's word beside that of `validator`. It doesn't if it and the cheap ones may be all
    /// the honest members, or attackers could halt it by falling silent.
    pub(super) fn is_too_cheap_for(&self, own: Option<ValidatorId>, validator: ValidatorId) -> bool {
        let with_cheap = own.map_or(0, |own| self.weight(own)) + self.cheap_weight;
        self.is_cheap(validator) && with_cheap < self.total_weight() - self.tolerated
    }

    /// How many members are [cheap](Self::is_cheap).
    pub fn cheap_count(&self) -> usize {
        self.cheap.0
    }

    /// Of all members together.
    pub fn total_weight(&self) -> u128 {
        self.members.last().map_or(0, |&(_, total)| total)
    }

    /// The members and their weights, in the order of their ids.
    pub fn weights(&self) -> impl Iterator<Item = (ValidatorId, u128)> {
        self.members.iter().scan(0, |earlier, &(id, sum)| Some((id, sum - std::mem::replace(earlier, sum))))
    }

    /// The number of members, whatever their weights.
    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// Whether nobody has any weight.
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// The most weight that may be faulty: a number of members if they are `fixed`, and stake if `open`.
    pub fn tolerated(&self) -> u128 {
        self.tolerated
    }

    /// The public keys that check members' signatures.
    pub fn keys(&self) -> &Arc<dyn Verifier> {
        &self.keys
    }

    /// The members, in the order of their ids.
    pub fn validators(&self) -> impl Iterator<Item = ValidatorId> {
        self.members.iter().map(|&(validator, _)| validator)
    }

    /// 0 for one that is no member.
    pub fn weight(&self, validator: ValidatorId) -> u128 {
        let Ok(place) = self.members.binary_search_by_key(&validator, |&(member, _)| member) else {
            return 0;
        };
        self.members[place].1 - place.checked_sub(1).map_or(0, |earlier| self.members[earlier].1)
    }

    /// Whether these are more than can all be faulty.
    pub fn has_honest(&self, validators: impl IntoIterator<Item = ValidatorId>) -> bool {
        let distinct: BTreeSet<_> = validators.into_iter().collect();
        distinct.into_iter().map(|validator| self.weight(validator)).sum::<u128>() > self.tolerated
    }

    /// Whether `signer` is a member, and made this signature on `digest`.
    pub fn verify(&self, signer: ValidatorId, digest: &Hash, signature: &Signature) -> bool {
        self.weight(signer) > 0 && self.keys.verify(digest, &[signer], signature)
    }

    /// The members in turn, from the `first`-th on and round again.
    pub fn in_turn(&self, first: u64) -> impl Iterator<Item = ValidatorId> {
        let (earlier, later) = self.members.split_at((first % self.len().max(1) as u64) as usize);
        later.iter().chain(earlier).map(|&(validator, _)| validator)
    }

    /// The holders of coins drawn with replacement, without end. Each costs one binary search.
    pub fn draw(&self, seed: &Hash) -> impl Iterator<Item = ValidatorId> + use<'_> {
        let total = self.total_weight();
        let mut stream = blake3::Hasher::new_keyed(&seed.0).finalize_xof();
        // Numbers with as many bits as the total are tried until one is below it, so no coin is favoured.
        let numbers = std::iter::from_fn(move || {
            let mut bytes = [0; 16];
            stream.fill(&mut bytes);
            u128::from_le_bytes(bytes).checked_shr(total.leading_zeros())
        });
        let holder = |coin| self.members.get(self.members.partition_point(|&(_, sum)| sum <= coin));
        numbers.filter_map(holder).map(|&(validator, _)| validator)
    }
}

/// `weights` rise. Equal weights are cheap together or not at all, and the two heaviest never are. The heaviest is left
/// out of the measure, since it needs others to second it however large it is.
fn cheap_count(weights: &[u128], tolerated: u128) -> usize {
    let Some((heaviest, others)) = weights.split_last() else { return 0 };
    let rest = others.iter().sum::<u128>();
    // Both are cut to 64 bits or less, so that the product fits.
    let (total, cut) = (rest + heaviest, 64u32.saturating_sub((rest + heaviest).leading_zeros()));
    let mut left = (((rest >> cut) * ((total - tolerated) >> cut) / (total >> cut)) << cut) / CHEAP_PART;
    let groups = others.chunk_by(u128::eq).map_while(|group| {
        left = left.checked_sub(group.iter().sum())?;
        Some(group.len())
    });
    groups.sum()
}

fn running_sums(weights: impl IntoIterator<Item = (ValidatorId, u128)>) -> Vec<(ValidatorId, u128)> {
    let weights: BTreeMap<_, _> = weights.into_iter().filter(|&(_, weight)| weight > 0).collect();
    let add = |sum: &mut u128, (validator, weight): (ValidatorId, u128)| {
        *sum += weight.min(MAX_WEIGHT);
        Some((validator, *sum))
    };
    weights.into_iter().scan(0, add).collect()
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ChiSquared, ContinuousCDF};

    use super::*;
    use crate::crypto::bls;

    fn of_stakes(stakes: &[u128], faulty_millionths: u32) -> ValidatorSet {
        let stakes = (0..).map(ValidatorId).zip(stakes.iter().copied());
        ValidatorSet::of_stakes(stakes, faulty_millionths, Arc::new(bls::Keys(Vec::new())))
    }

    #[test]
    fn seats_follow_stake() {
        const DRAWS: usize = 200_000;
        // The second total lies just above a power of two, where a remainder would be most biased.
        for stakes in [&[1, 0, 2, 3, 10, 84][..], &[1 << 90, 1 << 90, 1 << 89, 3 << 89, 1 << 85]] {
            let mut seats = vec![0.0; stakes.len()];
            of_stakes(stakes, 0)
                .draw(&Hash([1; 32]))
                .take(DRAWS)
                .for_each(|holder| seats[holder.0 as usize] += 1.0);
            let expected =
                stakes.iter().map(|&stake| DRAWS as f64 * stake as f64 / stakes.iter().sum::<u128>() as f64);
            let (staked, unstaked): (Vec<_>, Vec<_>) =
                expected.zip(seats).partition(|&(expected, _)| expected > 0.0);
            assert!(unstaked.iter().all(|&(_, seats)| seats == 0.0));
            let statistic: f64 =
                staked.iter().map(|(expected, seats)| (seats - expected).powi(2) / expected).sum();
            assert!(ChiSquared::new(staked.len() as f64 - 1.0).unwrap().sf(statistic) > 0.001, "{statistic}");
        }
    }

    #[test]
    fn the_faulty_share_itself_is_not_enough() {
        let validator_set = of_stakes(&[70, 29, 1], 700_000);
        let has_honest = |ids: &[u32]| validator_set.has_honest(ids.iter().copied().map(ValidatorId));
        assert!(!has_honest(&[0, 0, 9]) && has_honest(&[0, 2]));
    }

    #[test]
    fn attackers_can_starve_the_honest_once_those_may_be_no_more_than_require_online() {
        let keys = || Arc::new(bls::Keys(Vec::new()));
        let least = |validator_set: ValidatorSet| (0..9).find(|&k| validator_set.can_be_starved(k));
        let equal =
            [(5, 3), (5, 4), (7, 4), (4, 0), (1, 0)].map(|(n, f)| least(ValidatorSet::equal(n, f, keys())));
        assert_eq!(equal, [Some(2), Some(1), Some(3), None, None]);
        assert_eq!([500_000, 499_999].map(|f| least(of_stakes(&[10, 50, 20, 20], f))), [Some(1), Some(2)]);
    }

    #[test]
    fn the_cheap_hold_next_to_nothing_together_and_two_members_never_are() {
        let cheap = |stakes: &[u128]| {
            let set = of_stakes(stakes, 500_000);
            Vec::from_iter(set.validators().filter(|&id| set.is_cheap(id)).map(|id| set.weight(id)))
        };
        assert_eq!(cheap(&[&[10_000; 100][..], &[1; 22]].concat()), [1; 22]);
        assert_eq!(cheap(&[1 << 94, 1 << 94, 1 << 94, 1 << 80]), [1 << 80]);
        assert_eq!(cheap(&[640, 640, 5, 6, 5]), [5, 5]);
        for stakes in [&[7; 1000][..], &[1_000_000, 1], &[1_000_000, 10, 9, 8], &[640, 640, 6, 6], &[1], &[]]
        {
            assert_eq!(cheap(stakes), [], "{stakes:?}");
        }
    }

    #[test]
    fn cheap_validators_second_one_with_whom_they_may_be_all_the_honest() {
        let is_seconded = |faulty| {
            of_stakes(&[500, 500, 1, 1], faulty).is_seconded(
                Some(ValidatorId(0)),
                &[0, 2].map(ValidatorId),
                1,
            )
        };
        assert_eq!([500_000, 490_000].map(is_seconded), [true, false]);
    }

    #[test]
    fn cheap_validators_second_a_result_only_beside_another() {
        let set = of_stakes(&[1000, 1000, 1000, 1, 1], 500_000);
        let is_seconded = |(ids, k): (&[u32], u32)| {
            set.is_seconded(
                Some(ValidatorId(ids[0])),
                &Vec::from_iter(ids.iter().copied().map(ValidatorId)),
                k,
            )
        };
        assert_eq!([(&[0, 3, 4][..], 1), (&[3, 4], 1), (&[0, 1], 2)].map(is_seconded), [false; 3]);
        assert_eq!([(&[0, 3, 1][..], 2), (&[3, 0], 1), (&[3], 0)].map(is_seconded), [true; 3]);
    }

    #[test]
    fn all_sit_while_the_honest_can_be_starved_and_after_any_change_but_a_removal() {
        let must_all_sit = |(members, faulty, changes)| {
            ValidatorSet::equal(members, faulty, Arc::new(bls::Keys(Vec::new()))).must_all_sit(5, changes, 1)
        };
        assert_eq!([(5, 3, 0), (3, 1, 2)].map(must_all_sit), [false; 2]);
        assert_eq!([(5, 4, 0), (6, 1, 1), (5, 2, 1), (4, 1, 3)].map(must_all_sit), [true; 4]);
    }

    #[test]
    fn no_stake_and_absurd_stake_do_no_harm() {
        assert_eq!(of_stakes(&[0, 0], 0).draw(&Hash::default()).next(), None);
        let huge = of_stakes(&[u128::MAX; 3], u32::MAX);
        assert!(huge.has_honest(huge.validators()) && huge.draw(&Hash::default()).next().is_some());
    }
}
