//! The flags of `bcube genesis`.

use std::path::PathBuf;
use std::time::Duration;

use alloy_primitives::B256;
use bcube_consensus::Protocol;
use bcube_spec::genesis::{MEMBERSHIPS, ranges};
use bcube_spec::input::Faulty;
use bcube_spec::input::quantity::{Bandwidth, Millis, Size, quantity_in};
use bcube_spec::input::scalar::{self, choice, number_in};

use crate::open_flags::OpenFlags;
use crate::plan::beacon::parse_machines;
use crate::setting_flags::SettingFlags;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube genesis new entries/*.json --chain-id 7001 --bandwidth 100Mbps --delay 80ms --out genesis.json
  bcube genesis new entries/*.json --chain-id 7001 --bandwidth 20Mbps --delay 80ms --faulty 3 \\
      --require-online 2 --start-time 2030-01-31T12:00:00Z --out genesis.json
  bcube genesis check genesis.json --hash 0x5c1e…";

const DELAYS: std::ops::RangeInclusive<Millis> = Millis(0)..=Millis(60_000);

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Plan safe parameters for these members and their links, and write the file
    #[command(after_help = EXAMPLES, allow_negative_numbers = true)]
    New(Box<NewArguments>),
    /// Check a file, explain it, and print its hash
    #[command(after_help = EXAMPLES)]
    Check {
        file: PathBuf,
        /// Exit with status 1 unless it has this hash
        #[arg(long, value_parser = scalar::hash)]
        hash: Option<B256>,
        /// Print the figures as one JSON value
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
pub(crate) struct NewArguments {
    /// What `bcube init` printed for each member. Their order does not matter
    #[arg(value_name = "ENTRY", required = true)]
    pub entries: Vec<PathBuf>,
    /// The one that the entries were made for
    #[arg(long, value_name = "ID", default_value = "1337", value_parser = number_in(ranges::CHAIN_ID))]
    pub chain_id: u64,
    /// What the slowest member can upload, all day
    #[arg(long, value_name = "RATE", value_parser = quantity_in(ranges::BANDWIDTH))]
    pub bandwidth: Bandwidth,
    /// The worst one-way delay between any two members
    #[arg(long, value_name = "DURATION", value_parser = quantity_in(DELAYS))]
    pub delay: Millis,
    /// The most that two members' clocks differ
    #[arg(long, value_name = "DURATION", default_value = "50ms", value_parser = quantity_in(DELAYS))]
    pub clock_error: Millis,
    /// The file to write
    #[arg(long, value_name = "FILE", default_value = "genesis.json")]
    pub out: PathBuf,
    /// How many members may fail, such as 3 or 60% [default: all but one, or 0.5 of the stake if open]
    #[arg(long, value_name = "COUNT|SHARE", value_parser = Faulty::parse)]
    pub faulty: Option<Faulty>,
    /// How many other validators must reach a result before a node confirms it. A small count outlives a
    /// malicious majority; half of the members, rounded down, survives a partition [default: 1]
    #[arg(long, value_name = "COUNT", value_parser = number_in(0..=u32::MAX))]
    pub require_online: Option<u32>,
    /// When slot 0 starts. With it, the same flags and entries give everyone the same hash
    #[arg(long, value_name = "TIME", value_parser = scalar::unix_time, conflicts_with = "start_in")]
    pub start_time: Option<Duration>,
    /// Or how long from now. Slots that start before any node has been connected for some rounds are skipped
    #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = quantity_in(Millis(0)..=Millis(366 * 86_400_000)))]
    pub start_in: Millis,
    /// The time for one step of a slot. Delay and clock error together must fit in half of it [default: four
    /// times their sum, and at least 500ms]
    #[arg(long, value_name = "DURATION", value_parser = quantity_in(ranges::ROUND))]
    pub round: Option<Millis>,
    /// The time from one slot's start to the next [default: two rounds, or longer with many seats]
    #[arg(long, value_name = "DURATION", value_parser = quantity_in(ranges::SLOT_INTERVAL))]
    pub slot: Option<Millis>,
    /// The most that a block may hold [default: what half the bandwidth carries under attack, up to 2MB]
    #[arg(long, value_name = "SIZE", value_parser = quantity_in(ranges::BLOCK_SIZE))]
    pub block_size: Option<Size>,
    /// The pieces of a block. More allow larger blocks, and take a round each under attack [default: 5, or 80 if open]
    #[arg(long, value_name = "COUNT", value_parser = number_in(ranges::FRAGMENTS))]
    pub fragments: Option<u64>,
    /// Choose the slot and the fragments, where they are not given, for the most payments a second under attack
    #[arg(long, conflicts_with = "block_size")]
    pub best_throughput: bool,
    /// How many more fixed members, or pinned nodes, the budget has room for. `bcube upgrade` can make more later
    #[arg(long, value_name = "COUNT", default_value = "2", value_parser = number_in(0..=64usize))]
    pub room: usize,
    /// The rule set: express or classic
    #[arg(long, value_name = "NAME", default_value = "express")]
    pub protocol: Protocol,
    /// Who validates: fixed members, or open to anyone with stake [default: fixed]
    #[arg(long = "validators", value_name = "KIND", value_parser = |text: &str| choice(text, &MEMBERSHIPS))]
    pub is_open: Option<bool>,
    /// What each member's owner account starts with. With open validators it is the stake, or with --stake bonded, nine
    /// tenths of it are
    #[arg(long, value_name = "ETHER", default_value = "1000", value_parser = number_in(0..=u64::MAX))]
    pub fund: u64,
    /// Add the accounts of a geth or Besu genesis file, a bare alloc object, or a state dump
    #[arg(long, value_name = "FILE")]
    pub alloc: Option<PathBuf>,
    /// Print the figures as one JSON value
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub settings: SettingFlags,
    #[command(flatten)]
    pub open: OpenFlags,
    /// How many computers attackers may hash with. The honest nodes' search for beacons is sized for it [default: a
    /// search that takes no effort, and withstands next to none]
    #[arg(long, value_name = "COUNT", value_parser = parse_machines)]
    pub attacker_machines: Option<u32>,
}
