//! The search for a beacon, on as many cores as the operator gives it.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Instant;

use bcube_consensus::chain::epochs::Solution;
use bcube_replica::Search;

/// A thread looks at the clock and at the others after so many guesses, which take a few milliseconds.
const GUESSES_PER_TURN: u64 = 1 << 14;

/// `guess` tries a run of attempts. The threads yield to the node's others, so a search never delays a step.
pub(crate) fn on_cores(
    cores: usize,
    attempts: Range<u64>,
    deadline: Instant,
    guess: impl Fn(Range<u64>) -> Option<Solution> + Sync,
) -> Search {
    if attempts.end.saturating_sub(attempts.start) <= GUESSES_PER_TURN {
        return guess(attempts).map_or(Search::Exhausted, Search::Found);
    }
    let (next, found) = (AtomicU64::new(attempts.start), OnceLock::new());
    let work = || {
        bcube_rpc::lower_priority();
        while found.get().is_none() && Instant::now() < deadline {
            let first = next.fetch_add(GUESSES_PER_TURN, Ordering::Relaxed);
            if first >= attempts.end {
                break;
            }
            guess(first..attempts.end.min(first + GUESSES_PER_TURN)).map(|solution| found.set(solution));
        }
    };
    // A thread that can't start only makes the search fall short.
    thread::scope(|scope| {
        (0..cores).for_each(|_| _ = thread::Builder::new().name("beacon".into()).spawn_scoped(scope, work))
    });
    match found.into_inner() {
        Some(solution) => Search::Found(solution),
        None if next.into_inner() >= attempts.end => Search::Exhausted,
        None => Search::CutShort,
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::time::Duration;

    use parking_lot::Mutex;

    use super::*;

    #[test]
    fn each_core_takes_a_share_and_every_attempt_is_made_once() {
        let (attempts, later) = (7..7 + 3 * GUESSES_PER_TURN - 1, Instant::now() + Duration::from_secs(600));
        let (all_at_once, runs) = (Barrier::new(3), Mutex::new(Vec::new()));
        let ended = on_cores(3, attempts.clone(), later, |run| {
            all_at_once.wait();
            runs.lock().extend(run);
            None
        });
        runs.lock().sort_unstable();
        assert!(ended == Search::Exhausted && runs.into_inner().into_iter().eq(attempts.clone()));
        let last = |run: Range<u64>| (run.end == attempts.end).then_some([9; 32]);
        assert_eq!(on_cores(2, attempts.clone(), later, last), Search::Found([9; 32]));
        assert_eq!(on_cores(2, attempts.clone(), Instant::now(), last), Search::CutShort);
    }
}
