//! `bcube validators`: reads the validator contract, and sends it transactions.

mod arguments;
mod change;
mod show;

use arguments::Change;

use crate::system::Flags;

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
    #[command(flatten)]
    flags: Flags,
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

pub(crate) fn run(Arguments { command, flags }: &Arguments) -> anyhow::Result<()> {
    flags.print(match command {
        Command::List => show::validators(&flags.contract()?)?,
        Command::Proposals => show::proposals(&flags.contract()?)?,
        Command::Change(change) => {
            flags.owner().and_then(|(home, owner)| change::make(change, &home, &owner))?
        }
    })
}
