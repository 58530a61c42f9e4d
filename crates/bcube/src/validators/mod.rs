//! `bcube validators`: reads the validator contract, and sends it transactions.

mod arguments;
mod change;
mod contract;
mod owner;
mod report;
mod show;

use std::path::PathBuf;

use bcube_spec::input::BadInput;

use crate::client::{DEFAULT_URL, parse_url};
use crate::home::{Home, PasswordFlag};
use crate::output::print;
use arguments::Change;
use contract::Contract;
use owner::Owner;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube validators list
  bcube validators approve add carol.json --home alice    fixed: each member approves
  bcube validators register --home carol                  open: the owner's balance is the stake
  bcube validators rotate --home alice";

#[derive(clap::Args)]
pub(crate) struct Arguments {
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

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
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
