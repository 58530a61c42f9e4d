//! What the commands that read and change the system contract share.

mod contract;
mod owner;
mod report;
mod unsigned;

use std::path::PathBuf;

use alloy_primitives::Address;
use bcube_spec::input::{BadInput, scalar};

pub(crate) use self::contract::Contract;
pub(crate) use self::owner::{Owner, Receipt};
pub(crate) use self::report::Report;
use self::unsigned::Unsigned;
use crate::client::{Credentials, DEFAULT_URL, Endpoint, parse_url};
use crate::home::{Home, PasswordFlag};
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
    #[command(flatten)]
    credentials: Credentials,
    /// Send nothing, and print the change's transaction as JSON, for a hardware wallet or a multisignature
    #[arg(long, global = true)]
    unsigned: bool,
    /// With --unsigned: the account that will send it [default: that of keys/owner.key]
    #[arg(long, global = true, value_name = "ADDRESS", requires = "unsigned", value_parser = scalar::address)]
    from: Option<Address>,
    /// Print the result as one JSON value
    #[arg(long, global = true)]
    json: bool,
}

impl Flags {
    pub(crate) fn contract(&self) -> anyhow::Result<Contract> {
        let home = self.home.as_deref().map(Home::new).filter(|_| self.rpc.is_none());
        let home = home.filter(|home| !matches!(home.config_if_any(), Ok(None)));
        let connected = Contract::connect(&self.credentials.choose(self.rpc.as_deref(), home.as_ref())?);
        match home.filter(|home| connected.is_err() && home.is_stopped()) {
            // Scripts for 0.1.0 give a home whose node does not run yet, and count on the default address.
            Some(_) => Contract::connect(&Endpoint::plain(DEFAULT_URL)).or(connected),
            None => connected,
        }
    }

    pub(crate) fn owner(&self) -> anyhow::Result<Owner> {
        let password = self.password.read()?;
        let home = self.home.as_ref().map(|home| Home::new(home).with_password(password));
        let keys = || home.as_ref().map(Home::keys).ok_or_else(|| missing_home("keys/owner.key"));
        let (private_key, address) = match (self.unsigned, self.from) {
            (_, Some(address)) => (None, address),
            (true, None) => (None, keys()?.owner_address()?),
            (false, None) => keys()?.read_owner().map(|(key, address)| (Some(key), address))?,
        };
        Owner::new(self.contract()?, address, private_key, home)
    }

    /// Prints what `command` reports, or the transaction that it came to and may not sign.
    pub(crate) fn run(&self, command: impl FnOnce() -> anyhow::Result<Report>) -> anyhow::Result<()> {
        let text = match command().map_err(anyhow::Error::downcast::<Unsigned>) {
            Ok(report) if self.json => report.json.to_string(),
            Ok(report) => report.text,
            Err(unsigned) => format!("{:#}", unsigned?.to_json()),
        };
        print(text).map(drop)
    }
}

fn missing_home(needed: &str) -> BadInput {
    BadInput::new("--home", format!("it is missing; give the directory that holds {needed}"))
}
