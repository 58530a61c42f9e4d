//! What the commands that read and change the system contract share.

mod contract;
mod owner;
mod report;

use std::path::PathBuf;

use bcube_spec::input::BadInput;

pub(crate) use self::contract::Contract;
pub(crate) use self::owner::{Owner, Receipt};
pub(crate) use self::report::Report;
use crate::client::{DEFAULT_URL, parse_url};
use crate::home::{Config, Home, PasswordFlag};
use crate::output::print;

/// Which node to ask, and whose account signs.
#[derive(clap::Args)]
pub(crate) struct Flags {
    /// The JSON-RPC address of a node that you trust [default: the home's own node if it answers, else
    /// http://127.0.0.1:8545]
    #[arg(long, global = true, value_name = "URL", value_parser = parse_url)]
    rpc: Option<String>,
    /// The directory whose keys/owner.key signs and pays for a change
    #[arg(long, global = true, value_name = "DIR")]
    home: Option<PathBuf>,
    #[command(flatten)]
    password: PasswordFlag,
    /// Print the result as one JSON value
    #[arg(long, global = true)]
    json: bool,
}

impl Flags {
    pub(crate) fn contract(&self) -> anyhow::Result<Contract> {
        let config = self.home.as_ref().and_then(|home| Config::read(&Home::new(home).config_file()).ok());
        match (&self.rpc, config) {
            (Some(url), _) => Contract::connect(url),
            // Scripts for 0.1.0 give a home whose node does not run yet, and count on the default address.
            (None, Some(config)) => Contract::connect(&config.own_url())
                .or_else(|error| Contract::connect(DEFAULT_URL).map_err(|_| error)),
            (None, None) => Contract::connect(DEFAULT_URL),
        }
    }

    pub(crate) fn owner(&self) -> anyhow::Result<(Home, Owner)> {
        let missing =
            || BadInput::new("--home", "it is missing; give the directory that holds keys/owner.key");
        let home = Home::new(self.home.as_ref().ok_or_else(missing)?).with_password(self.password.read()?);
        let owner = Owner::new(&home, || self.contract())?;
        Ok((home, owner))
    }

    pub(crate) fn print(&self, report: Report) -> anyhow::Result<()> {
        print(if self.json { report.json.to_string() } else { report.text }).map(drop)
    }
}
