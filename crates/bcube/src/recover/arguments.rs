//! The flags of `bcube recover`.

use std::path::PathBuf;

use alloy_primitives::B256;
use bcube_spec::input::quantity::Millis;
use bcube_spec::input::{quoted, scalar};
use clap::ArgGroup;

use crate::client::{Credentials, parse_url};
use crate::verify::TrustFlags;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube recover --home DIR --trust-peer node-1            believe node-1 about the slots up to now
  bcube recover --home DIR --block-hash 0x… --rpc URL     follow the chain that ends in this block
  bcube recover --home DIR --proof FILE --rpc URL         follow the chain that a finality proof shows
  bcube recover --home DIR --restart                      skip the slots that nobody can answer for
  bcube recover --home DIR --restart --remove node-2      and remove a validator that is lost for good
  bcube recover --home DIR --record other/recovery.json   make the same restart as another node
  bcube recover --home DIR                                check the node against DIR/recovery.json

The node may be running, unless a validator is removed, or something that it has confirmed must be discarded.";

#[derive(clap::Args)]
#[command(group = ArgGroup::new("mode").args(["trust_peer", "block_hash", "proof", "restart", "record"]))]
#[command(group = ArgGroup::new("names_block").args(["block_hash", "proof", "restart", "record"]))]
pub(crate) struct Arguments {
    /// The node's home directory
    #[arg(long, value_name = "DIR")]
    pub home: PathBuf,
    /// Take the final results of this past or present validator for the slots up to now. '#7' is the one with id 7
    #[arg(long, value_name = "NAME")]
    pub trust_peer: Option<String>,
    /// Take the results of all slots up to this block's from its chain of headers
    #[arg(long, value_name = "HASH", value_parser = scalar::hash, requires = "rpc")]
    pub block_hash: Option<B256>,
    /// The same for the block of this finality proof, which is checked against the genesis file
    #[arg(long, value_name = "FILE", requires = "rpc")]
    pub proof: Option<PathBuf>,
    #[command(flatten)]
    pub trust: TrustFlags,
    /// Skip the slots after a block. Every node of the network must then make the same restart
    #[arg(long)]
    pub restart: bool,
    /// Make the newest restart in another node's recovery.json
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// With --restart: the last block to keep, by number or hash [default: this node's head]
    #[arg(long, value_name = "BLOCK", value_parser = parse_block)]
    pub after: Option<BlockName>,
    /// With --restart: the first slot that is not skipped [default: the slot of the next block that
    /// this node has confirmed; if it has none and is stopped, one in 5m]
    #[arg(long, value_name = "SLOT", value_parser = scalar::number_in(1..=u64::MAX))]
    pub resume_slot: Option<u64>,
    /// With --restart: resume this long from now. The node must be stopped
    #[arg(long, value_name = "DURATION", conflicts_with = "resume_slot")]
    pub resume_in: Option<Millis>,
    /// With --restart: remove this fixed validator, without approvals. It may be given several times.
    /// The node must be stopped
    #[arg(long, value_name = "NAME")]
    pub remove: Vec<String>,
    /// Any node that has the block, for headers that this one lacks. It need not be honest
    #[arg(long, value_name = "URL", value_parser = parse_url, requires = "names_block")]
    pub rpc: Option<String>,
    #[command(flatten)]
    pub credentials: Credentials,
    /// Discard what this node has confirmed against the record, undo an earlier restart or removal, or trust
    /// a name that the node does not know yet
    #[arg(long)]
    pub yes: bool,
    /// Print one JSON value
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum BlockName {
    Number(u64),
    Hash(B256),
}

fn parse_block(text: &str) -> Result<BlockName, String> {
    let number = || scalar::number_in(0..=u64::MAX)(text).map(BlockName::Number);
    (scalar::hash(text).map(BlockName::Hash).or_else(|_| number()))
        .map_err(|_| format!("{} is neither a block number nor a hash of 64 hex digits", quoted(text)))
}
