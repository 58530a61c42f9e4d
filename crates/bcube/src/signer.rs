//! `bcube signer`

use std::net::SocketAddr;
use std::path::PathBuf;

use bcube_consensus::Hash;
use bcube_node::{SignerServer, SignerSettings};
use bcube_spec::genesis::Genesis;
use bcube_spec::input::scalar;

use crate::home::{Home, PasswordFlag};
use crate::logging::LogFlag;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube signer --home vault --listen 10.0.0.5:30304 --password-file password.txt

Make the home with `bcube init`, and give it the genesis file. Each node needs a copy of its keys/network.key, and
`bcube init --signer 10.0.0.5:30304`.";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The directory with genesis.json and keys/. The record of what it has signed goes in DIR/data
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
    /// Where it accepts the validator's nodes
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:30304", value_parser = scalar::socket_address)]
    listen: SocketAddr,
    #[command(flatten)]
    password: PasswordFlag,
    #[command(flatten)]
    log: LogFlag,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let home = Home::existing(&arguments.home)?.with_password(arguments.password.read()?);
    let _log = arguments.log.start()?;
    let (genesis, keys) = (Genesis::read(&home.genesis_file())?, home.keys());
    keys.warn_of_exposure();
    keys.check_identity(&genesis.validators)?;
    // A signer without one would only keep its nodes waiting.
    keys.read_newest_bls()?;
    let (genesis_hash, secret) = (Hash(genesis.hash().0), keys.read_network()?);
    drop(genesis);
    let settings =
        SignerSettings::new(genesis_hash, keys.source()?, secret, arguments.listen, home.data_directory());
    Ok(SignerServer::open(settings)?.run()?)
}
