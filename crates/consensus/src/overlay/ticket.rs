//! A draw by stake that others can't foresee, and that the validator which it names can check.

use borsh::{BorshDeserialize, BorshSerialize};

use crate::chain::ValidatorSet;
use crate::crypto::{Notice, Signature};
use crate::plan::dials_and_accepts;
use crate::{Hash, Identity, ValidatorId};

/// The stream is read in runs of so many validators' numbers.
const RUN: usize = 64;

/// A validator's signature on a number. A BLS key has just one for each, so only a new key draws again. It is shown only
/// to its host: who knew it could register validators until one won the draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Ticket {
    number: u16,
    signature: Signature,
}

impl Ticket {
    /// All that a validator has on a chain of this degree. There are none if its signer is away.
    pub fn all_of(identity: &Identity, genesis_hash: Hash, degree: u16) -> Vec<Ticket> {
        let sign = |number| {
            Some(Ticket {
                number,
                signature: identity.sign_notice(Notice::Ticket, bytes(genesis_hash, number))?,
            })
        };
        (0..dials_and_accepts(degree).0).map(sign).collect::<Option<_>>().unwrap_or_default()
    }

    /// Whether `guest` may have it. `verify` checks a signature of the guest's on a digest.
    pub fn is_valid(
        &self,
        genesis_hash: Hash,
        degree: u16,
        verify: impl FnOnce(&Hash, &Signature) -> bool,
    ) -> bool {
        self.number < dials_and_accepts(degree).0
            && verify(&digest(genesis_hash, self.number), &self.signature)
    }

    /// Any other validator, with a chance in proportion to its stake. Each runs a race of its own against the rest,
    /// so when some stake moves, only that share of all tickets gets another host.
    pub fn host(&self, guest: ValidatorId, validators: &ValidatorSet) -> Option<ValidatorId> {
        let seed = Hash::of(&[b"bcube/host", &self.signature.0]);
        let mut stream = blake3::Hasher::new_keyed(&seed.0).finalize_xof();
        let (mut numbers, mut run, mut best) = ([[0; 8]; RUN], None, (f64::INFINITY, None));
        for (id, weight) in validators.weights().filter(|(id, _)| *id != guest) {
            let (own_run, place) = (id.0 as usize / RUN, id.0 as usize % RUN);
            if run.replace(own_run) != Some(own_run) {
                stream.set_position(own_run as u64 * size_of_val(&numbers) as u64);
                stream.fill(numbers.as_flattened_mut());
            }
            let (chance, weight) = (fraction(numbers[place]), weight as f64);
            // The logarithm is at least `chance`, which spares most of them.
            if chance < best.0 * weight {
                let time = -(-chance).ln_1p() / weight;
                best = if time < best.0 { (time, Some(id)) } else { best };
            }
        }
        best.1
    }
}

fn digest(genesis_hash: Hash, number: u16) -> Hash {
    Notice::Ticket.digest(&bytes(genesis_hash, number))
}

fn bytes(genesis_hash: Hash, number: u16) -> Vec<u8> {
    [&genesis_hash.0[..], &number.to_le_bytes()].concat()
}

/// From 0 to below 1.
pub(super) fn fraction(bytes: [u8; 8]) -> f64 {
    (u64::from_le_bytes(bytes) >> 11) as f64 / (1u64 << 53) as f64
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::crypto::bls;

    fn set(stakes: &[(u32, u128)]) -> ValidatorSet {
        let stakes = stakes.iter().map(|&(id, stake)| (ValidatorId(id), stake));
        ValidatorSet::of_stakes(stakes, 0, Arc::new(bls::Keys(Vec::new())))
    }

    fn hosts(validators: &ValidatorSet) -> Vec<u32> {
        let host = |draw: u32| {
            let mut signature = Signature::NONE;
            signature.0[..4].copy_from_slice(&draw.to_le_bytes());
            Ticket { number: 0, signature }.host(ValidatorId(0), validators).unwrap().0
        };
        (0..20_000).map(host).collect()
    }

    #[test]
    fn hosts_follow_stake_and_only_moved_stake_moves_them() {
        let before = hosts(&set(&[(0, 500), (1, 1), (63, 9), (64, 30), (4_000_000_000, 60)]));
        for (id, expected) in [(0, 0.0), (1, 200.0), (63, 1800.0), (64, 6000.0), (4_000_000_000, 12_000.0f64)]
        {
            let count = before.iter().filter(|host| **host == id).count() as f64;
            assert!((count - expected).abs() <= 4.0 * expected.sqrt(), "{id}: {count}");
        }
        let after = hosts(&set(&[(1, 1), (2, 25), (63, 9), (64, 30), (4_000_000_000, 60)]));
        assert!(before.iter().zip(&after).all(|(old, new)| old == new || *new == 2));
    }

    #[test]
    fn a_ticket_holds_for_one_key_and_chain_and_there_are_only_so_many() {
        let keys = [1, 2].map(|seed| bls::SecretKey::from_seed(&[seed; 32]).unwrap());
        let validators =
            ValidatorSet::equal(2, 0, Arc::new(bls::Keys(keys.iter().map(|it| it.public_key()).collect())));
        let [key, _] = keys;
        let tickets =
            Ticket::all_of(&Identity { validator: ValidatorId(0), signer: Arc::new(key) }, Hash([1; 32]), 44);
        let is_valid = |(number, guest, chain): (usize, u32, u8)| {
            tickets[number].is_valid(Hash([chain; 32]), 42, |digest, signature| {
                validators.verify(ValidatorId(guest), digest, signature)
            })
        };
        assert_eq!([(19, 0, 1), (19, 1, 1), (19, 0, 2)].map(is_valid), [true, false, false]);
        let surplus = Ticket::all_of(
            &Identity {
                validator: ValidatorId(0),
                signer: Arc::new(bls::SecretKey::from_seed(&[1; 32]).unwrap()),
            },
            Hash([1; 32]),
            50,
        )[20];
        assert!(!surplus.is_valid(Hash([1; 32]), 42, |_, _| true));
    }
}
