//! `bcube sim cluster`

mod flags;
mod report;

use std::time::Instant;

use anyhow::bail;
use bcube_sim::cluster::{self, Case, Summary};

pub(crate) use self::flags::Arguments;
use crate::output::{note, plain, print};
use crate::progress::Progress;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube sim cluster --seeds 100                                a different network and different faults for each seed
  bcube sim cluster --seed 17                                  one seed, with each fault and each change of state
  bcube sim cluster --genesis genesis.json --seeds 100         your chain, under faults that it promises to survive
  bcube sim cluster --genesis genesis.json --loss 2% --jitter 80ms
  bcube sim cluster --staking attack                           dozens of epochs with bonded stake, 70% of it cheating
  bcube sim cluster --nodes 4 --require-online 1 --partition 0,1:20s    watch a partition fork a chain
  bcube sim cluster --nodes 4 --require-online 2 --partition 0,1:20s    and the setting that prevents it

With --loss, --jitter or --partition, nothing else goes wrong. Loss and jitter end after about 60 slots.
A seed's time grows with the square of the number of nodes, or faster.

Exit status: 0 every check held, 1 a seed failed, 2 bad input.";

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let (seeds, network) = (arguments.seeds()?, arguments.network()?);
    let case_of = |seed| match &network {
        Some((genesis, conditions)) => Ok(Case::of_genesis(seed, genesis, conditions.as_ref())),
        None => arguments
            .staking
            .map_or_else(|| Case::random(seed), |trial| Case::of_staking(seed, trial, arguments.epochs)),
    };
    let (count, started) = (seeds.end - seeds.start, Instant::now());
    let summary = if count == 1 && !arguments.json {
        tell_story(&case_of(seeds.start)?)?
    } else {
        let progress = Progress::new();
        cluster::run_seeds(seeds, case_of, |so_far| {
            progress.show(so_far.seeds() as f64 / count as f64, &format!("{} failed", so_far.failures.len()))
        })?
    };
    match arguments.json {
        true => print(report::json(&summary, started.elapsed()))?,
        false => print(report::plain(&summary, started.elapsed()))?,
    };
    if let Some((seed, breach)) = summary.failures.first_key_value() {
        if count > 1 {
            note(format!(
                "To watch that run, give the same flags with --seed {seed} in place of --seeds and --json."
            ));
        }
        bail!("seed {seed}: {breach}");
    }
    Ok(())
}

fn tell_story(case: &Case) -> anyhow::Result<Summary> {
    print(report::setting(case))?;
    let mut printed = Ok(());
    let outcome = cluster::run_traced(case, &mut |at_ms, line| {
        if printed.is_ok() {
            printed = print(format!("{:>9.3} s  {}", at_ms as f64 / 1000.0, plain(line))).map(drop);
        }
    });
    printed?;
    if !outcome.stake.epochs.is_empty() {
        print(report::stake(&outcome.stake))?;
    }
    let mut summary = Summary::default();
    summary.add(case, outcome);
    Ok(summary)
}
