//! From the flags to a chain: a new one, or the one that is saved in `--dir`.

use std::fmt::Display;
use std::path::Path;

use bcube_consensus::chain::Schedule;
use bcube_consensus::chain::epochs::least_epoch_slots;
use bcube_consensus::{Params, Time};
use bcube_spec::genesis::bandwidth::Upload;
use bcube_spec::genesis::open::{DEFAULT_ERROR_BITS, DEFAULT_FAULTY};
use bcube_spec::genesis::{Alloc, Genesis, Headcount, MEMBERSHIPS, Open, Share, alloc, ranges};
use bcube_spec::input::quantity::{Millis, Size, Wei};
use bcube_spec::input::{BadInput, Faulty};
use bcube_spec::settings;

use super::accounts::{DEPLOYER, ETHER_EACH, LEAST_OWNER_STAKE, add_deployer, fund_owners, test_accounts};
use super::arguments::Arguments;
use super::directory;
use crate::home::{AttackConfig, Config};
use crate::{setting, setting_flags, sizing};

const FRAGMENTS: u64 = 5;
/// The nodes form a full mesh.
const DIAMETER: u64 = 1;
const GAS_LIMIT: u64 = 100_000_000;
/// How many validators can join.
const ROOM: usize = 4;

pub(super) struct DevnetConfig {
    /// Until a new chain is started, this has neither validators nor a start time.
    pub genesis: Genesis,
    /// What each node does; `None` for the honest ones, which come first.
    pub attacks: Vec<Option<AttackConfig>>,
}

impl DevnetConfig {
    pub(super) fn new(arguments: &Arguments) -> anyhow::Result<Self> {
        let nodes = arguments.nodes.unwrap_or(4);
        let is_open = arguments.is_open.unwrap_or(false);
        let faulty = arguments
            .faulty
            .or(is_open.then_some(DEFAULT_FAULTY))
            .map_or(nodes - 1, |faulty| faulty.of(nodes));
        let malicious = arguments.malicious.unwrap_or(0);
        check_counts(nodes, faulty, malicious)?;
        let require_online = sizing::require_online_from_flag(arguments.require_online, nodes)?;
        let protocol = arguments.protocol.unwrap_or_default();
        let block_size = arguments.block_size.unwrap_or(Size(500_000));
        let (open, seats) = match is_open {
            true => {
                let share = Share::of(arguments.faulty.unwrap_or(DEFAULT_FAULTY), nodes);
                // A node dials under half of its degree, and a newcomer must reach everyone.
                let degree = (3 * (nodes + ROOM)) as u16;
                let least =
                    Open::least(protocol, share, arguments.error_bits.unwrap_or(DEFAULT_ERROR_BITS), degree);
                least.map(|(open, seats)| (Some(open), seats)).map_err(|error| setting::refuse(&error))?
            }
            false => (None, faulty as u64 + 1),
        };
        let params_with = |seats| {
            Params::new(protocol, DIAMETER, seats, arguments.fragments.unwrap_or(FRAGMENTS), block_size.0)
        };
        let params = params_with(seats)?;
        let (first, largest, neighbours) = match open {
            Some(open) => (params, params, open.degree.into()),
            None => {
                let headcount = Headcount { members: nodes as u32, faulty: faulty as u32 };
                let seated = u64::from(headcount.safe_seats(require_online));
                // Each fixed member that joins may add a seat and a neighbour.
                (params_with(seated)?, params_with(seated.max(seats + ROOM as u64))?, nodes - 1 + ROOM)
            }
        };
        let round = arguments.round.unwrap_or(default_round(nodes));
        let slot = arguments.slot.unwrap_or(default_slot_interval(nodes));
        ranges::check_slots_in_flight(&first, round, slot)
            .map_err(|problem| BadInput::new("--slot", problem))?;
        let schedule = Schedule::new(Time(0), round.0, slot.0)?;
        let bandwidth = Upload::new(&largest, &schedule, neighbours).ample().ok_or_else(|| {
            let problem = format!("blocks of {block_size} would overrun even {}", ranges::BANDWIDTH.end());
            BadInput::new(
                "--block-size",
                format!("{problem}; give smaller ones, or a longer --round and --slot"),
            )
        })?;
        let mut genesis = Genesis {
            bandwidth,
            require_online,
            epoch_slots: least_epoch_slots(&largest, round.0, slot.0, open.map(|open| open.rules.tau)),
            gas_limit: GAS_LIMIT,
            allow_unprotected_transactions: true,
            pins_faulty: !is_open && arguments.faulty.is_some() && faulty + 1 == nodes,
            alloc: funded_accounts(arguments.alloc.as_deref())?,
            ..Genesis::new(arguments.chain_id.unwrap_or(1337), schedule, params, Vec::new(), open)
        };
        if arguments.dev {
            add_deployer(&mut genesis.alloc);
        }
        let neighbours = open.map_or(nodes - 1, |open| open.degree.into());
        setting_flags::apply(arguments.given_settings(), &mut genesis, neighbours)?;
        arguments.open.apply(&mut genesis)?;
        if let Some(wei) = arguments.open.minimum_stake.filter(|wei| *wei > LEAST_OWNER_STAKE) {
            let problem =
                format!("{wei} is more than the devnet's validators have; give at most {LEAST_OWNER_STAKE}");
            return Err(BadInput::new("--minimum-stake", problem).into());
        }
        genesis.set_difficulty(nodes);
        let kind = arguments.attack.unwrap_or_default();
        let attack = AttackConfig { kind, seed: getrandom::u32().map_err(std::io::Error::from)?.into() };
        let attacks = (0..nodes).map(|node| (node >= nodes - malicious).then_some(attack)).collect();
        Ok(Self { genesis, attacks })
    }

    /// The chain in `directory`, if no flag contradicts it.
    pub(super) fn resume(directory: &Path, arguments: &Arguments) -> anyhow::Result<Self> {
        let genesis = Genesis::read(&directory::home(directory, 0).genesis_file())?;
        let nodes = genesis.validators.len();
        let attack_of = |node| Ok(Config::read(&directory::home(directory, node).config_file())?.attack);
        let attacks = (0..nodes).map(attack_of).collect::<Result<Vec<_>, BadInput>>()?;

        let Genesis { params, schedule, .. } = &genesis;
        let saved = SavedChain(directory);
        if arguments.dev && !genesis.alloc.contains_key(&DEPLOYER) {
            return Err(saved.refuse("--dev", "other flags").into());
        }
        saved.check("--nodes", arguments.nodes, nodes)?;
        saved.check("--malicious", arguments.malicious, attacks.iter().flatten().count())?;
        if let Some(attack) = attacks.iter().flatten().next() {
            saved.check("--attack", arguments.attack, attack.kind)?;
        }
        saved.check("--protocol", arguments.protocol, params.protocol())?;
        let membership = arguments.is_open.map(|is_open| MEMBERSHIPS[usize::from(is_open)].0);
        saved.check("--validators", membership, genesis.membership())?;
        if let Some(open) = genesis.open {
            let share = arguments.faulty.map(|faulty| Share::of(faulty, nodes).to_f64());
            saved.check("--faulty", share, open.faulty.to_f64())?;
            saved.check("--error-bits", arguments.error_bits, open.error_bits)?;
            saved.check("--minimum-stake", arguments.open.minimum_stake, Wei(open.minimum_stake))?;
            saved.check("--trust-period", arguments.open.trust_period, open.trust_period)?;
        } else {
            let count = arguments.faulty.map(|faulty| faulty.of(nodes));
            saved.check("--faulty", count, genesis.faulty() as usize)?;
        }
        saved.check("--require-online", arguments.require_online, genesis.require_online)?;
        saved.check("--round", arguments.round, Millis(schedule.round_ms()))?;
        saved.check("--slot", arguments.slot, Millis(schedule.slot_ms()))?;
        saved.check("--block-size", arguments.block_size, Size(params.max_block_bytes().into()))?;
        saved.check("--fragments", arguments.fragments, params.leaves().into())?;
        for (setting, value) in arguments.given_settings() {
            let [given, first] =
                [value, genesis.settings()[setting]].map(|value| settings::spell(setting, value));
            saved.check(&setting_flags::flag_of(setting), Some(given), first)?;
        }
        saved.check("--chain-id", arguments.chain_id, genesis.chain_id)?;
        let mut anew = Genesis { alloc: funded_accounts(arguments.alloc.as_deref())?, ..genesis.clone() };
        fund_owners(&mut anew);
        let mut accounts = anew.alloc;
        if genesis.alloc.contains_key(&DEPLOYER) {
            add_deployer(&mut accounts);
        }
        if arguments.alloc.is_some() && accounts != genesis.alloc {
            return Err(saved.refuse("--alloc", "other accounts").into());
        }
        Ok(Self { genesis, attacks })
    }
}

/// The directory of a chain that is being resumed.
struct SavedChain<'a>(&'a Path);

impl SavedChain<'_> {
    fn check<T: PartialEq + Display>(&self, flag: &str, given: Option<T>, saved: T) -> Result<(), BadInput> {
        match given {
            Some(given) if given != saved => Err(self.refuse(flag, format!("{saved}, not {given}"))),
            _ => Ok(()),
        }
    }

    fn refuse(&self, flag: &str, saved: impl Display) -> BadInput {
        let advice = "leave the flag out to resume it, or give another --dir for a new chain";
        BadInput::new(flag, format!("the chain in {} was made with {saved}; {advice}", self.0.display()))
    }
}

/// The chain that a devnet with these flags would make, without its validators, and their number.
pub(crate) fn chain_of(
    nodes: Option<usize>,
    faulty: Option<Faulty>,
    require_online: Option<u32>,
) -> anyhow::Result<(Genesis, usize)> {
    let config = DevnetConfig::new(&Arguments { nodes, faulty, require_online, ..Arguments::default() })?;
    Ok((config.genesis, config.attacks.len()))
}

fn check_counts(nodes: usize, faulty: usize, malicious: usize) -> Result<(), BadInput> {
    for (flag, count) in [("--faulty", faulty), ("--malicious", malicious)] {
        if count >= nodes {
            let problem = format!("{count} of {nodes} nodes leaves none honest; give at most {}", nodes - 1);
            return Err(BadInput::new(flag, problem));
        }
    }
    if malicious > faulty {
        let problem =
            format!("{malicious} is more than the chain tolerates; give at most {faulty}, or raise --faulty");
        return Err(BadInput::new("--malicious", problem));
    }
    Ok(())
}

fn default_round(nodes: usize) -> Millis {
    Millis(500 * nodes.div_ceil(8) as u64)
}

/// Keeps signature checks within a quarter of two cores.
fn default_slot_interval(nodes: usize) -> Millis {
    let work_micros = nodes as u64 * sizing::signature_micros_per_slot(nodes as u64);
    Millis((2 * work_micros).div_ceil(1_000_000) * 1000)
}

/// The test accounts and those of `--alloc`, whose entry wins where both name an account.
fn funded_accounts(alloc_file: Option<&Path>) -> anyhow::Result<Alloc> {
    let mut accounts = alloc_file.map(alloc::read_file).transpose()?.unwrap_or_default();
    alloc::fund(&mut accounts, test_accounts()?.iter().map(|account| account.address), ETHER_EACH);
    Ok(accounts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn round_and_slot_grow_with_the_nodes() {
        let defaults = |nodes| format!("{} {}", default_round(nodes), default_slot_interval(nodes));
        let expected = ["500ms 1s", "500ms 1s", "1s 2s", "1s 4s", "2s 16s", "4s 64s"];
        assert_eq!([1, 8, 9, 16, 32, 64].map(defaults), expected);
    }

    #[test]
    fn the_defaults_fit_their_own_bandwidth() {
        for nodes in 1..=64 {
            let words = ["bcube", "devnet", "--nodes", &nodes.to_string()];
            let crate::Command::Devnet(arguments) = clap::Parser::parse_from(words) else { panic!() };
            let Genesis { params, schedule, bandwidth, .. } = DevnetConfig::new(&arguments).unwrap().genesis;
            assert_eq!(Upload::new(&params, &schedule, nodes - 1).check(bandwidth), Ok(bandwidth));
        }
    }

    #[test]
    fn a_devnet_has_room_for_all_seats_and_grows_only_if_it_must() {
        let genesis = |flags: &str| {
            let words = format!("bcube devnet {flags}");
            let crate::Command::Devnet(arguments) = clap::Parser::parse_from(words.split(' ')) else {
                panic!()
            };
            DevnetConfig::new(&arguments).unwrap().genesis
        };
        let wide = genesis("--nodes 12 --faulty 2 --require-online 10");
        assert_eq!(wide.params_for(Headcount { members: 12, faulty: 2 }).seats(), 12);
        assert!(wide.epoch_slots > genesis("--nodes 12 --faulty 2 --require-online 9").epoch_slots);
        let usual = genesis("--nodes 5 --faulty 3");
        assert_eq!(
            genesis("--nodes 5 --faulty 3 --require-online 2"),
            Genesis { require_online: 2, ..usual }
        );
    }

    #[test]
    fn a_small_open_devnet_has_epochs_of_two_minutes_with_two_honest_solutions() {
        let words = "bcube devnet --validators open --nodes 5 --error-bits 10 --round 250ms --slot 1s";
        let crate::Command::Devnet(arguments) = clap::Parser::parse_from(words.split(' ')) else { panic!() };
        let genesis = DevnetConfig::new(&arguments).unwrap().genesis;
        assert!((100..140).contains(&genesis.epoch_slots), "{}", genesis.epoch_slots);
        let (rules, search) = (genesis.open.unwrap().rules, genesis.charter().search_time(3));
        let hashes_of_all = 5 * rules.hash_rate * search.end.ms_since(search.start) / 1000;
        assert_eq!(hashes_of_all / rules.difficulty, 4);
    }
}
