//! `bcube validators`: reads the validator contract, and sends it transactions.

mod arguments;
mod change;
mod show;
mod stake;

use alloy_primitives::Address;
use arguments::Change;
use bcube_spec::input::scalar;

use crate::system::Flags;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube validators list
  bcube validators approve add carol.json --home alice    fixed: each member approves
  bcube validators register --home carol                  open: the owner's balance is the stake
  bcube validators bond 100ether --home carol             open, with bonded stake
  bcube validators rotate --home alice
  bcube validators resign --unsigned --from 0x7099…79C8   print the transaction, for another wallet to sign";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    flags: Flags,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show the validators as the contract now lists them
    List,
    /// Show the changes that wait for approvals (fixed membership)
    Proposals,
    /// Show an owner's bond (bonded stake)
    Stake {
        /// Its address [default: that of --home]
        #[arg(value_parser = scalar::address)]
        owner: Option<Address>,
    },
    #[command(flatten)]
    Change(Change),
}

pub(crate) fn run(Arguments { command, flags }: &Arguments) -> anyhow::Result<()> {
    flags.run(|| match command {
        Command::List => show::validators(&flags.contract()?),
        Command::Proposals => show::proposals(&flags.contract()?),
        &Command::Stake { owner: Some(owner) } => stake::show(&flags.contract()?, owner),
        Command::Stake { owner: None } => flags.owner().and_then(|it| stake::show(&it.contract, it.address)),
        Command::Change(change) => change::make(change, &flags.owner()?),
    })
}
