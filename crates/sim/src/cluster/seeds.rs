//! Runs one case, or many on all cores.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use bcube_consensus::chain::AdoptionReason;
use parking_lot::Mutex;

use super::case::{Case, Trouble};
use super::network::Network;
use super::outcome::{Breach, Milestone, Outcome};
use super::story::Trace;

/// What came of many seeds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// How many seeds had each kind of trouble.
    pub troubles: BTreeMap<Trouble, u64>,
    /// The first failed check of each seed that had one, but for forks that have an excuse.
    pub failures: BTreeMap<u64, Breach>,
    /// The forks that came after the faults had broken a condition of the guarantee.
    pub excused: BTreeMap<u64, Breach>,
    /// How many seeds of each trouble left a node waiting where the rules call for that, as after a lie.
    pub waiting: BTreeMap<Trouble, u64>,
    /// How many seeds reached each.
    pub milestones: BTreeMap<Milestone, u64>,
    /// How many seeds had a node take results from others for each reason.
    pub adoptions: BTreeMap<AdoptionReason, u64>,
    /// The blocks of all seeds.
    pub blocks: u64,
    /// Those that were made before the faults ended.
    pub blocks_before_healing: u64,
    /// How many the clients sent.
    pub transactions: u64,
    /// How many transactions got their receipt after each number of milliseconds.
    pub latencies_ms: BTreeMap<u64, u64>,
}

impl Summary {
    /// Counts one more seed.
    pub fn add(&mut self, case: &Case, outcome: Outcome) {
        fn count<T: Ord>(counts: &mut BTreeMap<T, u64>, items: impl IntoIterator<Item = T>) {
            items.into_iter().for_each(|item| *counts.entry(item).or_default() += 1);
        }
        count(&mut self.troubles, [case.trouble]);
        count(&mut self.milestones, outcome.milestones);
        count(&mut self.adoptions, outcome.adoptions.into_keys());
        count(&mut self.latencies_ms, outcome.latencies_ms);
        self.blocks += outcome.blocks;
        self.blocks_before_healing += outcome.blocks_before_healing;
        self.transactions += outcome.transactions;
        // A fork may be outside the promise, and a false proof never is.
        match outcome.proofs.fault.map(|fault| Breach::Proofs { fault }).or(outcome.breach) {
            Some(fork @ Breach::Fork { excuse: Some(_), .. }) => {
                _ = self.excused.insert(case.plan.seed, fork)
            }
            Some(breach) => _ = self.failures.insert(case.plan.seed, breach),
            None => count(&mut self.waiting, (!outcome.stuck.is_empty()).then_some(case.trouble)),
        }
    }

    /// How many seeds it covers.
    pub fn seeds(&self) -> u64 {
        self.troubles.values().sum()
    }
}

/// Plays the case's faults, ends them all, and checks that the chain goes on.
pub fn run(case: &Case) -> Outcome {
    play(case, None)
}

/// As [`run`]. `trace` gets each fault and each change of a node's state, with its milliseconds from genesis.
pub fn run_traced(case: &Case, trace: &mut dyn FnMut(i64, &str)) -> Outcome {
    play(case, Some(trace))
}

fn play<'a>(Case { plan, layout, .. }: &'a Case, trace: Option<Trace<'a>>) -> Outcome {
    let mut network = match Network::new(plan, layout, trace) {
        Ok(network) => network,
        Err(error) => {
            return Outcome {
                breach: Some(Breach::Stopped { node: 0, error: error.to_string() }),
                ..Outcome::default()
            };
        }
    };
    let mut faults = plan.faults.clone();
    faults.sort_by_key(|(at_ms, _)| *at_ms);
    for (at_ms, fault) in &faults {
        network.run_until(plan.schedule.genesis().plus_ms(*at_ms));
        network.inflict(fault);
    }
    let stuck = network.heal();
    network.outcome(stuck)
}

/// Runs the case of each seed, on all cores. `progress` sees the summary after each.
pub fn run_seeds<E: Send>(
    seeds: Range<u64>,
    case_of: impl Fn(u64) -> Result<Case, E> + Sync,
    progress: impl Fn(&Summary) + Sync,
) -> Result<Summary, E> {
    let (taken, summary) = (AtomicU64::new(0), Mutex::new(Summary::default()));
    let work = || {
        let next = || {
            seeds.start.checked_add(taken.fetch_add(1, Ordering::Relaxed)).filter(|seed| *seed < seeds.end)
        };
        std::iter::from_fn(next).try_for_each(|seed| {
            let case = case_of(seed)?;
            let outcome = run(&case);
            let mut summary = summary.lock();
            summary.add(&case, outcome);
            progress(&summary);
            Ok(())
        })
    };
    // The ledger spreads its work over its caller's pool. In a pool of one, that costs no switch of threads.
    let work_alone = || match rayon::ThreadPoolBuilder::new().num_threads(1).build() {
        Ok(pool) => pool.install(work),
        Err(_) => work(),
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..rayon::current_num_threads()).map(|_| scope.spawn(work_alone)).collect();
        threads
            .into_iter()
            .try_for_each(|it| it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })?;
    Ok(summary.into_inner())
}
