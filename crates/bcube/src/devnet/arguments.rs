//! The devnet's flags. Those that shape the chain are optional, since a resumed chain has its own values.

use std::path::PathBuf;

use bcube_attacks::AttackKind;
use bcube_consensus::Protocol;
use bcube_ledger::{Setting, Settings};
use bcube_spec::genesis::{MEMBERSHIPS, ranges};
use bcube_spec::input::Faulty;
use bcube_spec::input::quantity::{Millis, Size, quantity_in};
use bcube_spec::input::scalar::{choice, number_in};

use crate::home::{AccessConfig, parse_host, parse_origin};
use crate::open_flags::OpenFlags;
use crate::setting_flags::{SettingFlags, parser};

const MOST_NODES: usize = 64;
const DEV_SLOT: Millis = Millis(50);

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube devnet
  bcube devnet --dev
  bcube devnet --nodes 7 --malicious 5 --attack equivocate
  bcube devnet --nodes 5 --malicious 3 --faulty 3 --require-online 2 --attack isolate
  bcube devnet --round 100ms --slot 500ms --rpc-port 0 --dir mychain
  bcube devnet --validators open --nodes 5 --error-bits 10 --round 250ms
  bcube devnet --base-fee 0 --permissions deploy --empty-blocks never
  bcube devnet --chain-id 31337 --alloc genesis.json";

#[derive(Clone, Default, clap::Args)]
pub(crate) struct Arguments {
    /// For contract work: one node, slots of 50ms, no empty blocks, and the CREATE2 deployer in place
    #[arg(long, conflicts_with_all = ["nodes", "malicious", "attack", "is_open", "faulty", "require_online"])]
    pub dev: bool,
    /// How many validators to run [default: 4]
    #[arg(long, value_name = "COUNT", value_parser = number_in(1..=MOST_NODES))]
    pub nodes: Option<usize>,
    /// How many of them attack; they come last [default: 0]
    #[arg(long, value_name = "COUNT", value_parser = number_in(0..=MOST_NODES))]
    pub malicious: Option<usize>,
    /// What the malicious nodes do: silent, equivocate, flood, late, withhold, garbage, censor, lie, grind,
    /// isolate, or mixed for one of them, except lie and isolate, in each slot. Under isolate they withhold
    /// ticks and statements from chosen honest nodes, and then lie to them [default: mixed]
    #[arg(long, value_name = "NAME")]
    pub attack: Option<AttackKind>,
    /// The rule set: express or classic [default: express]
    #[arg(long, value_name = "NAME")]
    pub protocol: Option<Protocol>,
    /// Who validates: fixed members, or open to anyone with stake [default: fixed]
    #[arg(long = "validators", value_name = "KIND", value_parser = |text: &str| choice(text, &MEMBERSHIPS))]
    pub is_open: Option<bool>,
    /// How many failed validators the chain tolerates, such as 2, 0.5 or 50% [default: all but one, or 0.5 if open]
    #[arg(long, value_name = "COUNT|SHARE", allow_hyphen_values = true, value_parser = Faulty::parse)]
    pub faulty: Option<Faulty>,
    /// How many other validators must reach a result before a node confirms it. With half of the nodes, rounded
    /// down, no partition forks the chain, but a majority can stop it [default: 1, or 0 for a lone node]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, value_parser = number_in(0..=u32::MAX))]
    pub require_online: Option<u32>,
    /// A slot may go wrong by chance once in 2^BITS. Fixed validators leave nothing to chance [default: 30]
    #[arg(long, value_name = "BITS", value_parser = number_in(ranges::ERROR_BITS))]
    pub error_bits: Option<u16>,
    /// The time for one step of a slot. Delay and clock error together must fit in half of it
    /// [default: 500ms, longer above 8 nodes]
    #[arg(long, value_name = "DURATION", allow_hyphen_values = true, value_parser = quantity_in(ranges::ROUND))]
    pub round: Option<Millis>,
    /// The time from one slot's start to the next [default: 1s, longer above 8 nodes]
    #[arg(long, value_name = "DURATION", allow_hyphen_values = true, value_parser = quantity_in(ranges::SLOT_INTERVAL))]
    pub slot: Option<Millis>,
    /// The most that a block may hold [default: 500KB]
    #[arg(long, value_name = "SIZE", allow_hyphen_values = true, value_parser = quantity_in(ranges::BLOCK_SIZE))]
    pub block_size: Option<Size>,
    /// Where the nodes' homes and logs go. The same DIR resumes the same chain [default: a temporary one]
    #[arg(long, value_name = "DIR")]
    pub dir: Option<PathBuf>,
    /// Node i serves JSON-RPC on PORT + i; 0 picks free ports
    #[arg(long, value_name = "PORT", default_value = "8545", value_parser = number_in(0..=u16::MAX))]
    pub rpc_port: u16,
    /// Let a web page call the nodes and spend from their accounts, such as https://remix.ethereum.org
    #[arg(long, value_name = "ORIGIN", value_delimiter = ',', value_parser = parse_origin)]
    pub rpc_origins: Vec<String>,
    /// DNS names by which clients may reach the nodes, beside localhost
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = parse_host)]
    pub rpc_hosts: Vec<String>,
    /// The chain id that transactions are signed for [default: 1337]
    #[arg(long, value_name = "ID", value_parser = number_in(ranges::CHAIN_ID))]
    pub chain_id: Option<u64>,
    /// Add the accounts of a geth or Besu genesis file, a bare alloc object, or a state dump
    #[arg(long, value_name = "FILE")]
    pub alloc: Option<PathBuf>,
    /// The pieces of a block. More allow larger blocks, and take a round each under attack [default: 5]
    #[arg(long, value_name = "COUNT", value_parser = parser(Setting::Fragments))]
    pub fragments: Option<u64>,
    /// What each node may upload [default: twice the need, in whole Gbps]
    #[arg(long, value_name = "RATE", value_parser = parser(Setting::Bandwidth))]
    pub bandwidth: Option<u64>,
    #[command(flatten)]
    pub settings: SettingFlags,
    #[command(flatten)]
    pub open: OpenFlags,
}

impl Arguments {
    /// With the flags that `--dev` stands for.
    pub(crate) fn expanded(&self) -> Self {
        let mut all = self.clone();
        if self.dev {
            all.nodes = Some(1);
            all.slot.get_or_insert(DEV_SLOT);
            all.settings.empty_blocks.get_or_insert(Settings::NEVER);
        }
        all
    }

    /// Those that the chain's other values don't follow from.
    pub(crate) fn given_settings(&self) -> impl Iterator<Item = (Setting, u64)> {
        self.settings.given().chain(self.bandwidth.map(|bandwidth| (Setting::Bandwidth, bandwidth)))
    }

    pub(crate) fn access(&self) -> AccessConfig {
        let (hosts, origins) = (self.rpc_hosts.clone(), self.rpc_origins.clone());
        AccessConfig { hosts, origins, has_test_accounts: true, ..AccessConfig::default() }
    }
}
