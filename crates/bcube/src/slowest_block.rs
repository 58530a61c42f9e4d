//! How long a block can take to execute, against the time between slots.

use std::time::{Duration, Instant};

use bcube_ledger::{LedgerError, SlowWork};
use bcube_spec::genesis::Genesis;
use bcube_spec::input::quantity::Millis;

/// Measured for `P256VERIFY` on the machine of `docs/performance.md`.
const USUAL_NANOS_PER_GAS: f64 = 37.5;
const SAMPLE_GAS: u64 = 1_000_000;
const SAMPLES: usize = 2;

/// By a usual machine's speed.
pub(crate) fn warning(genesis: &Genesis) -> Option<String> {
    let excess = excess(genesis, USUAL_NANOS_PER_GAS)?;
    Some(format!(
        "on a usual machine, the slowest possible block takes {}{excess}",
        time(genesis, USUAL_NANOS_PER_GAS)
    ))
}

/// By this machine's.
pub(crate) fn measure(genesis: &Genesis) -> Result<String, LedgerError> {
    let (work, mut slowest) = (SlowWork::new()?, (Duration::ZERO, ""));
    for (kind, name) in work.names().enumerate() {
        let sample = |_| {
            let began = Instant::now();
            work.run(kind, SAMPLE_GAS).map(|()| began.elapsed())
        };
        // The quickest was disturbed the least.
        let took = (0..SAMPLES).map(sample).collect::<Result<Vec<_>, _>>()?.into_iter().min();
        slowest = slowest.max((took.unwrap_or_default(), name));
    }
    let nanos = slowest.0.as_nanos() as f64 / SAMPLE_GAS as f64;
    let verdict = excess(genesis, nanos).unwrap_or(", which fits a slot".into());
    Ok(format!(
        "the slowest possible block, which loops on {}, takes {} here{verdict}",
        slowest.1,
        time(genesis, nanos)
    ))
}

fn time(genesis: &Genesis, nanos_per_gas: f64) -> Millis {
    Millis((genesis.gas_limit as f64 * nanos_per_gas / 1e6) as u64)
}

fn excess(genesis: &Genesis, nanos_per_gas: f64) -> Option<String> {
    let slot = Millis(genesis.schedule.slot_ms());
    let fitting = (slot.0 as f64 * 1e6 / nanos_per_gas) as u64;
    (genesis.gas_limit > fitting).then(|| {
        format!(
            ", and a slot starts every {slot}. Honest proposers then shrink their blocks, but malicious ones can make \
             execution lag; a gas limit of {fitting} would keep up (--gas-limit, or gas_limit in an upgrade)"
        )
    })
}
