//! The flags of `bcube sim cluster`, and the network that they describe.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use bcube_sim::cluster::{self, Conditions, MOST_NODES, Partition, StakeTrial};
use bcube_spec::Genesis;
use bcube_spec::input::quantity::{Millis, quantity_in};
use bcube_spec::input::scalar::{choice, number_in};
use bcube_spec::input::{BadInput, Faulty, quoted};

use crate::devnet;

const DEFAULT_SEEDS: u64 = 100;
/// A run's time grows with the rounds that it covers.
const MOST_ROUNDS: u64 = 2000;
const LONGEST: Millis = Millis(86_400_000);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// How many seeds to run. A single one prints what happens in it [default: 100, or 1 with --seed or --staking]
    #[arg(long, value_name = "N", value_parser = number_in(1..=u64::from(u32::MAX)))]
    seeds: Option<u64>,
    /// The first seed [default: 0]
    #[arg(long, value_name = "FIRST", value_parser = number_in(0..=u64::MAX))]
    seed: Option<u64>,
    /// Run this chain, with keys of the simulator's own
    #[arg(long, value_name = "FILE", conflicts_with_all = ["nodes", "faulty", "require_online"])]
    genesis: Option<PathBuf>,
    /// Run the chain of `bcube devnet` with so many validators [default: 4]
    #[arg(long, value_name = "N", value_parser = number_in(1..=usize::from(MOST_NODES)))]
    nodes: Option<usize>,
    /// How many of them may fail, as a count or a share [default: all but one]
    #[arg(long, value_name = "N", value_parser = Faulty::parse)]
    faulty: Option<Faulty>,
    /// How many other validators must reach a result before a node confirms it [default: 1]
    #[arg(long, value_name = "N", value_parser = number_in(0..=u32::MAX))]
    require_online: Option<u32>,
    /// The share of packets that are lost, such as 0.02 or 2%. Each is sent again as TCP would, after 200ms or more
    #[arg(long, value_name = "SHARE", value_parser = parse_loss)]
    loss: Option<u32>,
    /// Each packet takes a random time of up to this
    #[arg(long, value_name = "TIME", value_parser = quantity_in(Millis(0)..=LONGEST))]
    jitter: Option<Millis>,
    /// Cut some nodes off from the rest: NODES:TIME such as 0,1:20s, or either part alone. Nodes count from 0
    /// [default: up to half of them, for twice as long as a slot can take]
    #[arg(long, value_name = "CUT", num_args = 0..=1, default_missing_value = "", value_parser = parse_partition)]
    partition: Option<Partition>,
    /// The last N validators equivocate meanwhile, reach both sides of a partition, and sign every chain
    #[arg(long, value_name = "N", value_parser = number_in(0..=MOST_NODES))]
    malicious: Option<u16>,
    /// Run a chain with bonded stake: attack, where 70% of it cheats; loan, where a validator borrows coins across
    /// snapshots; silence, where 20% stops; or outage, where all do for a while
    #[arg(long, value_name = "TRIAL", value_parser = |text: &str| choice(text, &StakeTrial::NAMES),
        conflicts_with_all = ["genesis", "nodes", "faulty", "require_online", "loss", "jitter", "partition", "malicious"])]
    pub staking: Option<StakeTrial>,
    /// For how many epochs that runs
    #[arg(long, value_name = "N", default_value = "36", requires = "staking", value_parser = number_in(StakeTrial::EPOCHS))]
    pub epochs: u64,
    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,
}

impl Arguments {
    pub(super) fn seeds(&self) -> Result<Range<u64>, BadInput> {
        let is_single = self.seed.is_some() || self.staking.is_some();
        let (first, count) =
            (self.seed.unwrap_or(0), self.seeds.unwrap_or(if is_single { 1 } else { DEFAULT_SEEDS }));
        let too_late = || BadInput::new("--seed", format!("give at most {}", u64::MAX - count));
        Ok(first..first.checked_add(count).ok_or_else(too_late)?)
    }

    /// `None` if each seed is to draw a network of its own.
    pub(super) fn network(&self) -> anyhow::Result<Option<(Arc<Genesis>, Option<Conditions>)>> {
        let has_conditions = self.loss.is_some()
            || self.jitter.is_some()
            || self.partition.is_some()
            || self.malicious.is_some();
        let has_chain = self.nodes.is_some() || self.faulty.is_some() || self.require_online.is_some();
        let genesis = match &self.genesis {
            Some(path) => {
                check_size(Genesis::read(path)?).map_err(|problem| BadInput::new(path.display(), problem))?
            }
            None if has_chain || has_conditions => {
                let (mut genesis, nodes) = devnet::chain_of(self.nodes, self.faulty, self.require_online)?;
                genesis.validators = (0..MOST_NODES).take(nodes).map(cluster::validator).collect();
                genesis
            }
            None => return Ok(None),
        };
        if let Some(partition) = &self.partition {
            check_partition(&partition.side, genesis.validators.len())
                .map_err(|problem| BadInput::new("--partition", problem))?;
        }
        let longest = Millis(MOST_ROUNDS * genesis.schedule.round_ms());
        let cut_ms = self.partition.as_ref().and_then(|partition| partition.length_ms);
        for (flag, ms) in [("--partition", cut_ms), ("--jitter", self.jitter.map(|jitter| jitter.0))] {
            if ms > Some(longest.0) {
                return Err(BadInput::new(
                    flag,
                    format!("give at most {longest}, which is {MOST_ROUNDS} rounds"),
                )
                .into());
            }
        }
        let mut conditions = Conditions::default();
        conditions.loss_millionths = self.loss.unwrap_or(0);
        conditions.jitter_ms = self.jitter.map_or(0, |jitter| jitter.0);
        conditions.attackers = self.malicious.unwrap_or(0);
        if usize::from(conditions.attackers) >= genesis.validators.len() {
            return Err(BadInput::new(
                "--malicious",
                format!("give at most {}", genesis.validators.len() - 1),
            )
            .into());
        }
        conditions.partition = self.partition.clone();
        Ok(Some((genesis.into(), has_conditions.then_some(conditions))))
    }
}

fn check_size(genesis: Genesis) -> Result<Genesis, String> {
    let most = genesis.open.map_or(MOST_NODES, |open| MOST_NODES.min(open.degree + 1));
    match genesis.validators.len() {
        count if count <= most.into() => Ok(genesis),
        count => Err(format!(
            "it has {count} validators, and `sim cluster` links each to every other, which allows {most} here; \
             use `bcube sim run` for a larger network"
        )),
    }
}

fn check_partition(side: &[u16], nodes: usize) -> Result<(), String> {
    match side.iter().find(|&&node| usize::from(node) >= nodes) {
        _ if nodes == 1 => Err("a single node can't be cut off; give --nodes 2 or more".into()),
        Some(node) => Err(format!("there is no node {node}; they go from 0 to {}", nodes - 1)),
        None if side.len() == nodes => Err("it names every node; name those of one side".into()),
        None => Ok(()),
    }
}

/// In millionths.
fn parse_loss(text: &str) -> Result<u32, String> {
    match Faulty::parse(text) {
        Ok(Faulty::Count(0)) => Ok(0),
        Ok(Faulty::Share(share)) => Ok((share * 1e6).round() as u32),
        _ => Err(format!("{} is no share of the packets; give one below 1, like 0.02 or 2%", quoted(text))),
    }
}

fn parse_partition(text: &str) -> Result<Partition, String> {
    let has_unit = text.contains(char::is_alphabetic);
    let (nodes, length) = text.split_once(':').unwrap_or(if has_unit { ("", text) } else { (text, "") });
    let advice = |problem| format!("{problem}; write it like 0,1:20s, or give either part alone");
    let nodes = nodes.split(',').map(str::trim).filter(|node| !node.is_empty());
    let mut partition = Partition::default();
    partition.side = nodes.map(number_in(0..=u16::MAX)).collect::<Result<_, _>>().map_err(advice)?;
    partition.side.sort_unstable();
    partition.side.dedup();
    let length = (!length.trim().is_empty()).then(|| quantity_in(Millis(1)..=LONGEST)(length));
    partition.length_ms = length.transpose().map_err(advice)?.map(|length| length.0);
    Ok(partition)
}
