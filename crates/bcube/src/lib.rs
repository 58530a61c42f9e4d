//! The `bcube` command: arguments, a node's home directory, the devnet, and printing.

mod backup;
mod bench;
mod client;
mod devnet;
mod doctor;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod genesis;
mod home;
mod init;
mod keys;
mod logging;
mod node;
mod open_flags;
mod output;
mod permissions;
mod plan;
mod progress;
mod recover;
mod setting;
mod setting_flags;
mod signer;
mod sim;
mod sizing;
mod slowest_block;
mod snapshot;
mod stake_flags;
mod status;
mod system;
mod upgrade;
mod validators;
mod verify;

use std::process::ExitCode;

use bcube_spec::input::BadInput;
use clap::{CommandFactory, Parser};

const EXAMPLES: &str = "\
Examples:
  bcube devnet                            four nodes on this machine
  bcube devnet --nodes 7 --malicious 5    two honest nodes against five
  bcube status                            the health of the first of them
  bcube init --home alice > alice.json    keys for a network across real hosts
  bcube plan --faulty 0.6                 what it costs to withstand 60% of the stake
  bcube sim run --nodes 500               500 nodes in virtual time, of which 70% attack

Exit status: 0 done, 1 failed or a guarantee was violated, 2 bad input.";

const COMPLETION_EXAMPLES: &str = "\
Examples:
  source <(bcube completions bash)
  bcube completions fish > ~/.config/fish/completions/bcube.fish";

#[derive(Parser)]
#[command(name = "bcube", version, about, after_help = EXAMPLES)]
enum Command {
    /// Run a network of real nodes on this machine
    #[command(after_help = devnet::EXAMPLES, allow_negative_numbers = true)]
    Devnet(Box<devnet::Arguments>),
    /// Make a node's keys and config, and print its public entry
    #[command(after_help = init::EXAMPLES)]
    Init(init::Arguments),
    /// Build a genesis file from the members' entries, or check one
    #[command(subcommand, after_help = genesis::EXAMPLES)]
    Genesis(genesis::Command),
    /// Make, import, encrypt and show keys
    #[command(after_help = keys::EXAMPLES)]
    Keys(keys::Arguments),
    /// Run one node from the config, genesis and keys in its home directory
    #[command(after_help = node::EXAMPLES)]
    Node(node::Arguments),
    /// Hold a validator's consensus key for nodes on other hosts, and never sign twice
    #[command(after_help = signer::EXAMPLES)]
    Signer(signer::Arguments),
    /// Show a node's health
    #[command(after_help = status::EXAMPLES)]
    Status(status::Arguments),
    /// Check a home's settings, and each peer's reach, clock and round trip
    #[command(after_help = doctor::EXAMPLES)]
    Doctor(doctor::Arguments),
    /// Copy a node's chain, without its keys, to a file
    #[command(after_help = backup::EXAMPLES)]
    Backup(backup::BackupArguments),
    /// Copy a node's state to a file, from which another joins without executing history
    #[command(after_help = snapshot::EXAMPLES)]
    Snapshot(snapshot::Arguments),
    /// Write all accounts in a form that --alloc reads
    #[command(after_help = snapshot::EXAMPLES)]
    ExportState(snapshot::ExportArguments),
    /// Build a node's database from a backup or a snapshot
    #[command(after_help = backup::EXAMPLES)]
    Restore(backup::RestoreArguments),
    /// Check a node's database
    #[command(subcommand, after_help = backup::EXAMPLES)]
    Db(backup::DatabaseCommand),
    /// List the validators, and change them
    #[command(after_help = validators::EXAMPLES)]
    Validators(validators::Arguments),
    /// Change the chain's settings or its revision, and list such changes
    #[command(after_help = upgrade::EXAMPLES)]
    Upgrade(upgrade::Arguments),
    /// Keep the lists of who may send transactions and create contracts
    #[command(after_help = permissions::EXAMPLES)]
    Permissions(permissions::Arguments),
    /// Check a finality proof or a piece of evidence, offline
    #[command(after_help = verify::EXAMPLES)]
    Verify(verify::Arguments),
    /// Unfreeze a node, or restart a network, from a point that you trust
    #[command(after_help = recover::EXAMPLES, allow_negative_numbers = true)]
    Recover(recover::Arguments),
    /// Load a running chain, or any Ethereum endpoint, and measure what it confirms
    #[command(after_help = bench::EXAMPLES)]
    Bench(bench::Arguments),
    /// Work out the safety, latency and throughput that a network would have
    #[command(after_help = plan::EXAMPLES)]
    Plan(plan::Arguments),
    /// Run the consensus code in virtual time
    #[command(subcommand, after_help = sim::EXAMPLES)]
    Sim(sim::Command),
    /// Print a shell's completions
    #[command(after_help = COMPLETION_EXAMPLES)]
    Completions { shell: clap_complete::Shell },
}

/// Runs the command that this process was started with.
pub fn run() -> ExitCode {
    let command = Command::parse();
    if !matches!(command, Command::Node(_) | Command::Signer(_) | Command::Sim(_)) {
        progress::show_ledgers();
    }
    let outcome = match command {
        Command::Snapshot(arguments) => snapshot::save(&arguments),
        Command::ExportState(arguments) => snapshot::export(&arguments),
        Command::Devnet(arguments) => devnet::run(&arguments),
        Command::Init(arguments) => init::run(&arguments),
        Command::Genesis(command) => genesis::run(&command),
        Command::Keys(arguments) => keys::run(&arguments),
        Command::Doctor(arguments) => doctor::run(&arguments),
        Command::Backup(arguments) => backup::save(&arguments),
        Command::Restore(arguments) => backup::restore(&arguments),
        Command::Db(command) => backup::database(&command),
        Command::Completions { shell } => print_completions(shell),
        Command::Node(arguments) => node::run(&arguments),
        Command::Signer(arguments) => signer::run(&arguments),
        Command::Status(arguments) => status::run(&arguments),
        Command::Validators(arguments) => validators::run(&arguments),
        Command::Upgrade(arguments) => upgrade::run(&arguments),
        Command::Permissions(arguments) => permissions::run(&arguments),
        Command::Verify(arguments) => verify::run(&arguments),
        Command::Recover(arguments) => recover::run(&arguments),
        Command::Bench(arguments) => bench::run(&arguments),
        Command::Plan(arguments) => plan::run(&arguments),
        Command::Sim(command) => sim::run(&command),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output::note(format!("error: {error:#}"));
            ExitCode::from(if error.is::<BadInput>() { 2 } else { 1 })
        }
    }
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // Straight to standard output, a closed pipe would panic.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "bcube", &mut script);
    output::print(String::from_utf8_lossy(&script)).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_well_formed_and_has_examples() {
        Command::command().debug_assert();
        for command in Command::command().get_subcommands() {
            let examples = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            assert!(examples.contains(&format!("bcube {}", command.get_name())), "{}", command.get_name());
        }
    }
}
