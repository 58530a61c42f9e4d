//! `bcube sim`

mod cluster;
mod diagnosis;
mod flags;
mod memory;
mod overlay;
mod paper;
mod replay;
mod run;
mod stopwatch;
mod summary;
mod sweep;

#[cfg(feature = "fuzz")]
pub(crate) use replay::read_cases;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube sim run --nodes 500 --slots 10                          70% attack, in another way in each slot
  bcube sim sweep --nodes 200 --vary faulty=0.5,0.7 --seeds 5   many runs, as CSV
  bcube sim paper --out results --quick                         the paper's tables and plots
  bcube sim cluster --seeds 100                                 whole nodes under random faults
  bcube sim overlay --nodes 1000 --stakes zipf                  attackers that choose their neighbours
  bcube sim replay cases.jsonl                                  scripted attacks on one broadcast";

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Run a network under an attack, and check agreement, validity and the upload budget
    #[command(after_help = run::EXAMPLES)]
    Run(Box<run::Arguments>),
    /// Run every combination of some flags' values, and write CSV
    #[command(after_help = sweep::EXAMPLES)]
    Sweep(Box<sweep::Arguments>),
    /// Run the paper's experiments, and write tables and plots
    #[command(after_help = paper::EXAMPLES)]
    Paper(paper::Arguments),
    /// Run whole nodes, with their ledgers, under random faults or on a network that you describe
    #[command(after_help = cluster::EXAMPLES)]
    Cluster(cluster::Arguments),
    /// Let attackers choose their neighbours in an open network, and count what they get
    #[command(after_help = overlay::EXAMPLES)]
    Overlay(Box<overlay::Arguments>),
    /// Run scripted attacks on one broadcast, and print each one's result
    #[command(after_help = replay::EXAMPLES)]
    Replay(replay::Arguments),
}

pub(crate) fn run(command: &Command) -> anyhow::Result<()> {
    match command {
        Command::Run(arguments) => run::run(arguments),
        Command::Sweep(arguments) => sweep::run(arguments),
        Command::Paper(arguments) => paper::run(arguments),
        Command::Cluster(arguments) => cluster::run(arguments),
        Command::Overlay(arguments) => overlay::run(arguments),
        Command::Replay(arguments) => replay::run(arguments),
    }
}
