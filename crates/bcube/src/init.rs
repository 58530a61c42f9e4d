//! `bcube init`: makes what a home lacks, replaces nothing, and prints its public entry.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use bcube_ledger::{Address, HostPort, U256};
use bcube_node::PeerId;
use bcube_spec::genesis::alloc::WEI_PER_ETHER;
use bcube_spec::genesis::{Genesis, Validator, parse_name, ranges};
use bcube_spec::input::quantity::Wei;
use bcube_spec::input::{BadInput, read_text, scalar};
use serde_json::json;

use crate::home::{AccessConfig, Config, FOR_ALL, Home, KeyKind, PasswordFlag, write_atomically};
use crate::output::{note, print};

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube init --home alice --chain-id 7001 --listen 0.0.0.0:30303 --address alice.example:30303 \\
      --password-file password.txt > alice.json                                   for a new chain
  bcube init --home reader --genesis genesis.json --follower                      without a consensus key
  bcube init --home carol --genesis genesis.json > carol.json                     to join one
  bcube init --home dave --genesis genesis.json --bootstrap 10.0.0.1:30303        to join an open one
  bcube init --home erin --genesis genesis.json --signer vault:30304 --standby    with the key on another host";

const DEFAULT_CHAIN_ID: u64 = 1337;
const DEFAULT_LISTEN_PORT: u16 = 30303;
const DEFAULT_RPC_PORT: u16 = 8545;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The directory for config.toml and keys/. What it holds already is kept
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
    /// The chain to join. The file is copied into the home, and gives the chain id
    #[arg(long, value_name = "FILE")]
    genesis: Option<PathBuf>,
    /// The chain for which the entry's proof holds [default: the genesis file's, or 1337]
    #[arg(long, value_name = "ID", value_parser = scalar::number_in(ranges::CHAIN_ID))]
    chain_id: Option<u64>,
    /// For logs and replies [default: the home directory's name]
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
    /// Where the node accepts other validators [default: 127.0.0.1:30303]
    #[arg(long, value_name = "IP:PORT", value_parser = scalar::socket_address)]
    listen: Option<SocketAddr>,
    /// Where the others dial it [default: where it listens]
    #[arg(long, value_name = "HOST:PORT", value_parser = scalar::host_port)]
    address: Option<HostPort>,
    /// Where it serves JSON-RPC [default: 127.0.0.1:8545]
    #[arg(long, value_name = "IP:PORT", value_parser = scalar::socket_address)]
    rpc: Option<SocketAddr>,
    /// A node to ask for the others, where validators are open. It may be given several times
    #[arg(long, value_name = "HOST:PORT", value_parser = scalar::host_port)]
    bootstrap: Vec<HostPort>,
    /// Make a node that only follows the chain. It gets a network key and no other
    #[arg(long)]
    follower: bool,
    /// The account that controls the validator, such as a hardware wallet's or a multisignature. No owner key is made
    #[arg(long, value_name = "ADDRESS", conflicts_with_all = ["follower", "signer"], value_parser = scalar::address)]
    owner: Option<Address>,
    /// Make a node whose consensus key is with this `bcube signer`. First copy keys/network.key from the signer's home
    #[arg(long, value_name = "HOST:PORT", conflicts_with = "follower", value_parser = scalar::host_port)]
    signer: Option<HostPort>,
    /// With --signer: make it one of several nodes, which follow the chain while another has the signer
    #[arg(long, requires = "signer")]
    standby: bool,
    #[command(flatten)]
    password: PasswordFlag,
    /// Changes nothing: the entry is always one JSON value
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let home = Home::new(&arguments.home).with_password(arguments.password.read()?);
    let (genesis, keys) = (genesis(arguments, &home)?, home.keys());
    let chain_id = chain_id(arguments, genesis.as_ref())?;
    let config = config(arguments, &home, genesis.as_ref().map(|genesis| genesis.open.is_some()))?;
    let peer_id = keys.read_network().ok().map(|key| key.peer_id());
    if config.signer.is_some() && peer_id.is_none() {
        let problem = "a node proves itself to its signer with the validator's network key; first run `bcube keys import \
            network.key --home DIR` with keys/network.key of the signer's home";
        return Err(BadInput::new("--signer", problem).into());
    }
    let founder =
        genesis.iter().flat_map(|genesis| &genesis.validators).find(|it| Some(it.peer_id) == peer_id);
    let address = (arguments
        .address
        .clone()
        .or(founder.filter(|_| !arguments.standby).map(|founder| founder.address.clone())))
    .unwrap_or(config.public_address.unwrap_or(config.listen).into());
    if !address.can_be_dialled() {
        let problem =
            format!("nobody can dial {address}; give the host and port at which the others reach this node");
        return Err(BadInput::new("--address", problem).into());
    }
    let name = arguments.name.clone().map_or_else(|| home.default_name(), Ok)?;
    // The genesis hash covers its bytes, and systems differ in how they spell an accent.
    let name = String::from_iter(unicode_normalization::UnicodeNormalization::nfc(name.as_str()));

    let kinds: &[KeyKind] = match (founder, arguments.follower) {
        // A new key in place of a lost one would not be the one that the chain lists.
        (Some(_), _) => &[],
        _ if config.signer.is_some() => &[],
        _ if arguments.owner.is_some() => &[KeyKind::Bls, KeyKind::Network],
        (None, true) => &[KeyKind::Network],
        (None, false) => &[KeyKind::Bls, KeyKind::Network, KeyKind::Account],
    };
    let standby_file = if arguments.standby { keys.make_standby()? } else { None };
    for file in keys.make_missing(kinds)?.into_iter().chain(standby_file) {
        note(format!("made {}", file.display()));
    }
    write_if_missing(&home.config_file(), &config.to_string())?;
    if let Some(genesis) = &arguments.genesis {
        write_if_missing(&home.genesis_file(), &read_text(genesis)?)?;
    }
    if let Some(genesis) = &genesis {
        home.check_keys(&config, genesis)?;
        note(format!("the genesis hash is {}", genesis.hash()));
    }

    let peer_id = keys.read_network()?.peer_id();
    let contact = |peer_id: PeerId| {
        let pinned = format!("{peer_id}@{address}");
        json!({"name": name, "peer_id": peer_id.to_string(), "address": address.to_string(), "pinned": pinned})
    };
    let entry = match founder {
        _ if config.signer.is_some() => match keys.read_standby()? {
            Some(standby) => {
                note("the validator's other nodes need this `pinned` value in their config.toml");
                contact(standby.peer_id())
            }
            None => contact(peer_id),
        },
        Some(founder) => founder.to_json(),
        None if arguments.follower => {
            note("fixed validators admit this node once they have its `pinned` value in their config.toml");
            contact(peer_id)
        }
        None => {
            let secret_key = keys.read_newest_bls()?;
            let owner = arguments.owner.map_or_else(|| keys.read_owner().map(|(_, owner)| owner), Ok)?;
            note(format!("this entry is public, and holds for chain id {chain_id} only"));
            Validator::new(name, owner, &secret_key, chain_id, peer_id, address).to_json()
        }
    };
    print(format!("{entry:#}"))?;
    Ok(())
}

fn genesis(arguments: &Arguments, home: &Home) -> Result<Option<Genesis>, BadInput> {
    let file = home.genesis_file();
    let given = arguments.genesis.as_deref().map(Genesis::read).transpose()?;
    let held = file.exists().then(|| Genesis::read(&file)).transpose()?;
    if given.as_ref().zip(held.as_ref()).is_some_and(|(given, held)| given.hash() != held.hash()) {
        let problem = format!("{} is of another chain; give another --home", file.display());
        return Err(BadInput::new("--genesis", problem));
    }
    Ok(given.or(held))
}

fn chain_id(arguments: &Arguments, genesis: Option<&Genesis>) -> Result<u64, BadInput> {
    match (genesis.map(|genesis| genesis.chain_id), arguments.chain_id) {
        (Some(listed), Some(asked)) if listed != asked => {
            Err(BadInput::new("--chain-id", format!("the genesis file has {listed}; leave the flag out")))
        }
        (listed, asked) => Ok(listed.or(asked).unwrap_or(DEFAULT_CHAIN_ID)),
    }
}

/// The home's, or the one to write. `is_open` is `None` without a genesis file.
fn config(arguments: &Arguments, home: &Home, is_open: Option<bool>) -> Result<Config, BadInput> {
    if is_open == Some(false) && !arguments.bootstrap.is_empty() {
        return Err(BadInput::new("--bootstrap", "fixed validators know each other; leave the flag out"));
    }
    let file = home.config_file();
    if file.exists() {
        let config = Config::read(&file)?;
        for (flag, asked, held) in
            [("--listen", arguments.listen, config.listen), ("--rpc", arguments.rpc, config.rpc)]
        {
            if asked.is_some_and(|asked| asked != held) {
                return Err(BadInput::new(flag, format!("{} has {held}; change it there", file.display())));
            }
        }
        if let Some(signer) = arguments.signer.as_ref().filter(|&asked| config.signer.as_ref() != Some(asked))
        {
            let problem = format!("{} lacks it; put `signer = \"{signer}\"` at its top", file.display());
            return Err(BadInput::new("--signer", problem));
        }
        if let Some(new) = arguments.bootstrap.iter().find(|asked| !config.bootstrap.contains(asked)) {
            return Err(BadInput::new(
                "--bootstrap",
                format!("{} lacks {new}; add it there", file.display()),
            ));
        }
        return Ok(config);
    }
    let listen = arguments.listen.unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_LISTEN_PORT).into());
    let rpc = arguments.rpc.unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_RPC_PORT).into());
    if rpc == listen {
        return Err(BadInput::new("--rpc", format!("--listen has {rpc} already; give it another port")));
    }
    let public_address = match arguments.address.as_ref().filter(|_| is_open == Some(true)) {
        Some(HostPort::Name(..)) => {
            return Err(BadInput::new("--address", "an open validator publishes an IP address; give one"));
        }
        address => address.and_then(HostPort::ip),
    };
    let access = AccessConfig { fee_cap: Some(Wei(U256::from(WEI_PER_ETHER))), ..AccessConfig::default() };
    let (bootstrap, signer) = (arguments.bootstrap.clone(), arguments.signer.clone());
    Ok(Config { access, public_address, bootstrap, signer, ..Config::new(listen, rpc) })
}

fn write_if_missing(path: &Path, text: &str) -> anyhow::Result<()> {
    if !path.exists() {
        write_atomically(path, text, FOR_ALL)?;
        note(format!("made {}", path.display()));
    }
    Ok(())
}
