//! Binary search over whole numbers.

use std::ops::RangeInclusive;

/// The least value in `range` that passes a test which, once passed, is passed by all larger values.
pub(super) fn least(range: RangeInclusive<u64>, passes: impl Fn(u64) -> bool) -> Option<u64> {
    let (mut low, mut high) = range.into_inner();
    if low > high || !passes(high) {
        return None;
    }
    while low < high {
        let middle = low.midpoint(high);
        if passes(middle) { high = middle } else { low = middle + 1 }
    }
    Some(low)
}
