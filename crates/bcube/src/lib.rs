//! The `bcube` command: arguments, the files that users write, the devnet, and printing.

mod client;
mod devnet;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod genesis;
mod home;
mod init;
mod input;
mod node;
mod output;
mod plan;
mod recover;
mod setting;
mod sim;
mod status;
mod validators;

use std::process::ExitCode;

use clap::Parser;

use crate::input::BadInput;

const EXAMPLES: &str = "\
Examples:
  bcube devnet                            four nodes on this machine
  bcube devnet --nodes 7 --malicious 5    two honest nodes against five
  bcube status                            the health of the first of them
  bcube plan --faulty 0.6                 what it costs to withstand 60% of the stake
  bcube sim run --nodes 500               500 nodes in virtual time, of which 70% attack

Exit status: 0 done, 1 failed or a guarantee was violated, 2 bad input.";

#[derive(Parser)]
#[command(version, about, after_help = EXAMPLES)]
enum Command {
    /// Run a network of real nodes on this machine
    #[command(after_help = devnet::EXAMPLES, allow_negative_numbers = true)]
    Devnet(Box<devnet::Arguments>),
    /// Make a node's keys and config, and print its public entry
    #[command(after_help = init::EXAMPLES)]
    Init(init::Arguments),
    /// Run one node from the config, genesis and keys in its home directory
    #[command(after_help = node::EXAMPLES)]
    Node(node::Arguments),
    /// Show a node's health
    #[command(after_help = status::EXAMPLES)]
    Status(status::Arguments),
    /// List the validators, and change them
    #[command(after_help = validators::EXAMPLES)]
    Validators(validators::Arguments),
    /// Unfreeze a node, or restart a network, from a point that you trust
    #[command(after_help = recover::EXAMPLES, allow_negative_numbers = true)]
    Recover(recover::Arguments),
    /// Work out the safety, latency and throughput that a network would have
    #[command(after_help = plan::EXAMPLES)]
    Plan(plan::Arguments),
    /// Run the consensus code in virtual time
    #[command(subcommand, after_help = sim::EXAMPLES)]
    Sim(sim::Command),
}

/// Runs the command that this process was started with.
pub fn run() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Devnet(arguments) => devnet::run(&arguments),
        Command::Init(arguments) => init::run(&arguments),
        Command::Node(arguments) => node::run(&arguments),
        Command::Status(arguments) => status::run(&arguments),
        Command::Validators(arguments) => validators::run(&arguments),
        Command::Recover(arguments) => recover::run(&arguments),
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
