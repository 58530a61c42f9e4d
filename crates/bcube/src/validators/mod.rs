//! `bcube validators`: reads the validator contract, and sends it transactions.

mod change;
mod contract;
mod owner;
mod show;

use std::path::PathBuf;

use alloy_primitives::B256;
use serde_json::Value;

use crate::client::{DEFAULT_URL, parse_url};
use crate::genesis::parse_name;
use crate::home::{Home, PasswordFlag};
use crate::input::{BadInput, scalar};
use crate::output::print;
use contract::Contract;
use owner::Owner;

pub const EXAMPLES: &str = "\
Examples:
  bcube validators list
  bcube validators approve add carol.json --home alice    fixed: each member approves
  bcube validators register --home carol                  open: the owner's balance is the stake
  bcube validators rotate --home alice";

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// The JSON-RPC address of a node that you trust
    #[arg(long, global = true, value_name = "URL", default_value = DEFAULT_URL, value_parser = parse_url)]
    rpc: String,
    /// The directory whose keys/owner.key signs and pays for a change
    #[arg(long, global = true, value_name = "DIR")]
    home: Option<PathBuf>,
    #[command(flatten)]
    password: PasswordFlag,
    /// Print the result as one JSON value
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show the validators as the contract now lists them
    List,
    /// Show the changes that wait for approvals (fixed membership)
    Proposals,
    #[command(flatten)]
    Change(Change),
}

#[derive(clap::Subcommand)]
enum Change {
    /// Approve a change, which is made once more than `faulty` members have (fixed membership)
    #[command(subcommand)]
    Approve(Approval),
    /// Take back an approval (fixed membership)
    Withdraw {
        /// The proposal's id, as `proposals` shows it
        #[arg(value_parser = |text: &str| scalar::hex_array::<32>(text).map(B256::from))]
        proposal: B256,
    },
    /// Change where the others dial this validator (fixed membership)
    SetAddress {
        #[arg(value_parser = scalar::host_port)]
        address: bcube_ledger::HostPort,
    },
    /// Become a validator, with the owner's balance as the stake (open membership)
    Register {
        /// For logs and replies [default: the home directory's name]
        #[arg(long, value_parser = parse_name)]
        name: Option<String>,
    },
    /// Remove a validator whose stake is under the minimum (open membership)
    Evict { name: String },
    /// Make a new BLS key beside the old one, and have the chain switch to it
    Rotate,
    /// Stop being a validator
    Resign,
}

#[derive(clap::Subcommand)]
enum Approval {
    /// Add a member
    Add {
        /// A file with the entry that `bcube init` printed for it
        entry: PathBuf,
    },
    /// Remove a member
    Remove { name: String },
    /// Change how many members may fail
    Faulty {
        #[arg(value_name = "N")]
        faulty: u32,
    },
}

/// A result, for programs and for people.
struct Report {
    json: Value,
    text: String,
}

pub fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let report = match &arguments.command {
        Command::List => show::validators(&Contract::connect(&arguments.rpc)?)?,
        Command::Proposals => show::proposals(&Contract::connect(&arguments.rpc)?)?,
        Command::Change(change) => {
            let missing =
                || BadInput::new("--home", "it is missing; give the directory that holds keys/owner.key");
            let home = Home::new(arguments.home.as_ref().ok_or_else(missing)?)
                .with_password(arguments.password.read()?);
            change::make(change, &home, &Owner::connect(&home, &arguments.rpc)?)?
        }
    };
    print(if arguments.json { report.json.to_string() } else { report.text })?;
    Ok(())
}
