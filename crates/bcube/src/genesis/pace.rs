//! The fragments and the slot with which the most bytes a second fit a link under any attack.

use bcube_spec::input::quantity::{Millis, Size};

/// Each is about a quarter more than the last.
const FRAGMENTS: [u64; 24] =
    [2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 160, 200, 256, 320, 400, 512];
const MOST_ADDED_ROUNDS: u64 = 100;
/// A longer slot and more fragments cost latency, so they must buy more than this share of the throughput.
const NEGLIGIBLE: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Pace {
    pub slot: Millis,
    pub fragments: u64,
}

/// Tries what is not given. `least_slot` is for a number of fragments, and `block` is the largest that fits at a pace.
pub(super) fn best(
    (slot, fragments): (Option<Millis>, Option<u64>),
    round: Millis,
    least_slot: impl Fn(u64) -> Option<Millis>,
    block: impl Fn(Pace) -> Option<Size>,
) -> Option<Pace> {
    let paces = |fragments| {
        let longer =
            |least: Millis| (0..=MOST_ADDED_ROUNDS).map(move |more| Millis(least.0 + more * round.0));
        let slots =
            slot.map_or_else(|| least_slot(fragments).into_iter().flat_map(longer).collect(), |it| vec![it]);
        slots.into_iter().map(move |slot| Pace { slot, fragments })
    };
    let rate = |pace: Pace| Some((pace, block(pace)?.0 as f64 / pace.slot.0 as f64));
    let counts = fragments.map_or(FRAGMENTS.to_vec(), |it| vec![it]);
    let rates = Vec::from_iter(counts.into_iter().flat_map(paces).filter_map(rate));
    let most = rates.iter().map(|&(_, rate)| rate).reduce(f64::max)?;
    rates.into_iter().filter(|&(_, rate)| rate >= (1.0 - NEGLIGIBLE) * most).map(|(pace, _)| pace).min()
}
