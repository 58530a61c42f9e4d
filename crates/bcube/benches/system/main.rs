//! Measures the built binary, and prints ratios within one run. It needs Linux. See `docs/performance.md`.
//!
//!     cargo bench -p bcube --bench system -- catch-up

// Clippy lifts its ban on `unwrap` and `panic!` only for code that is marked as a test's.
#![cfg(test)]

mod accounts;
mod catch_up;
mod disk;
mod gauges;
mod join;
mod latency;
mod length;
mod load;
mod overload;
mod slow_blocks;
mod soak;
mod validators;

#[path = "../../tests/cli/faults.rs"]
#[expect(dead_code, reason = "the tests use the rest")]
mod faults;
#[path = "../../tests/cli/harness.rs"]
#[expect(dead_code, reason = "the tests use the rest")]
mod harness;
#[path = "../../tests/cli/wallet.rs"]
mod wallet;

use clap::Parser;

#[derive(Parser)]
struct Arguments {
    #[arg(required = true)]
    benchmarks: Vec<Benchmark>,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Benchmark {
    /// A payment's cost among 100,000 and 1,000,000 accounts
    Accounts,
    /// What an idle node writes, with a small ledger and one of 100 GiB
    Writes,
    /// A loaded node's disk over time, with pruning and without
    Pruning,
    /// Joining from snapshots of 100,000 and 1,000,000 accounts, and the disk that a payment takes
    Join,
    /// Transactions that loop on a slow precompile
    SlowBlocks,
    /// From a payment to its receipt on several devnets, and what an idle node costs
    Latency,
    /// Start-up time and memory, with a chain and one ten times as long
    Length,
    /// How fast a node makes up for an absence at half load
    CatchUp,
    /// Clients that send more than the chain can confirm
    Overload,
    /// Half an hour of load, attacks and kills
    Soak,
    /// Reading a snapshot of 100,000 validators
    Validators,
}

fn main() {
    for benchmark in Arguments::parse().benchmarks {
        match benchmark {
            Benchmark::Accounts => accounts::measure(),
            Benchmark::Writes => disk::measure_writes(),
            Benchmark::Pruning => disk::measure_pruning(),
            Benchmark::Join => join::measure(),
            Benchmark::SlowBlocks => slow_blocks::measure(),
            Benchmark::Latency => latency::measure(),
            Benchmark::Length => length::measure(),
            Benchmark::CatchUp => catch_up::measure(),
            Benchmark::Overload => overload::measure(),
            Benchmark::Soak => soak::measure(),
            Benchmark::Validators => validators::measure(),
        }
    }
}
