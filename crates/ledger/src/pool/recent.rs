//! What lately entered the pool, and what left it without executing.

use std::collections::{HashMap, VecDeque};

use alloy_primitives::B256;

use crate::Refusal;

/// How many of each are remembered.
const REMEMBERED: usize = 1 << 16;

/// Why a transaction left the pool without executing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DropCause {
    /// One with the same sender and nonce, and higher fees, took its place.
    #[error("a dearer transaction with the same nonce replaced it")]
    Replaced,
    /// The pool was full, and made room for another; or a change of the rules put it out. See
    /// [`Ledger::drop_reason`](crate::Ledger::drop_reason).
    #[error("the pool was full, and another transaction took its place; send it again with a higher tip")]
    Evicted,
    /// It waited for more slots than the pool allows.
    #[error("it waited too long, and expired; send it again")]
    Expired,
    /// Another transaction with the same sender and nonce executed.
    #[error("another transaction with the same nonce executed")]
    NonceSpent,
    /// A block left its sender with too little to pay for it.
    #[error("its sender can no longer pay for it")]
    Unfunded,
}

#[derive(Default)]
pub(crate) struct Recent {
    /// How many transactions were ever admitted.
    pub arrivals: u64,
    arrived: VecDeque<B256>,
    dropped: VecDeque<B256>,
    causes: HashMap<B256, DropCause>,
    /// For those of `causes` that a change of the rules put out.
    refusals: HashMap<B256, Refusal>,
}

impl Recent {
    /// Returns the transaction's place in the order of admission, from 1.
    pub(crate) fn note_arrival(&mut self, hash: B256) -> u64 {
        remember(&mut self.arrived, hash);
        self.arrivals += 1;
        self.arrivals
    }

    /// The first `most` that came after arrival `seen` and are still remembered.
    pub(crate) fn arrivals_after(&self, seen: u64, most: usize) -> Vec<(u64, B256)> {
        let forgotten = self.arrivals - self.arrived.len() as u64;
        let seen = seen.clamp(forgotten, self.arrivals);
        (seen + 1..).zip(self.arrived.range((seen - forgotten) as usize..).copied()).take(most).collect()
    }

    pub(crate) fn note_drop(&mut self, hash: B256, cause: DropCause) {
        self.refusals.remove(&hash);
        if self.causes.insert(hash, cause).is_none()
            && let Some(oldest) = remember(&mut self.dropped, hash)
        {
            self.causes.remove(&oldest);
            self.refusals.remove(&oldest);
        }
    }

    /// Follows `note_drop`.
    pub(crate) fn note_refusal(&mut self, hash: B256, refusal: Refusal) {
        self.refusals.insert(hash, refusal);
    }

    pub(crate) fn drop_reason(&self, hash: &B256) -> Option<String> {
        let refusal =
            self.refusals.get(hash).map(|refusal| format!("the chain no longer allows it: {refusal}"));
        refusal.or_else(|| Some(self.drop_cause(hash)?.to_string()))
    }

    pub(crate) fn drop_cause(&self, hash: &B256) -> Option<DropCause> {
        self.causes.get(hash).copied()
    }
}

/// Returns the hash that had to make room.
fn remember(hashes: &mut VecDeque<B256>, hash: B256) -> Option<B256> {
    let oldest = if hashes.len() == REMEMBERED { hashes.pop_front() } else { None };
    hashes.push_back(hash);
    oldest
}

#[cfg(test)]
mod tests {
    use alloy_primitives::U256;

    use super::*;

    #[test]
    fn only_the_newest_are_remembered_and_a_reader_that_fell_behind_goes_on_from_the_oldest() {
        let (mut recent, hash) = (Recent::default(), |number: u64| B256::from(U256::from(number)));
        let total = REMEMBERED as u64 + 2;
        for number in 1..=total {
            assert_eq!(recent.note_arrival(hash(number)), number);
            recent.note_drop(hash(number), DropCause::Expired);
        }
        assert_eq!(recent.arrivals_after(0, 2), [(3, hash(3)), (4, hash(4))]);
        assert_eq!(recent.arrivals_after(total - 1, 2), [(total, hash(total))]);
        assert_eq!(recent.arrivals_after(total, 2), []);
        assert_eq!(recent.causes.len(), REMEMBERED);
        assert_eq!([2, 3].map(|number| recent.drop_cause(&hash(number))), [None, Some(DropCause::Expired)]);
    }
}
