//! What a genesis file with `open` validators adds.

use alloy_primitives::U256;
use bcube_consensus::Protocol;
use bcube_consensus::chain::epochs::OpenRules;
use bcube_consensus::plan::{BeaconSearch, DRAWN_VOTERS, Plan, PlanError, Remedy, Setting};
use serde_json::{Value, json};

use super::alloc::WEI_PER_ETHER;
use super::{Genesis, ranges};
use crate::input::quantity::{Millis, quantity_in};
use crate::input::{BadInput, Faulty, Table, quoted};

/// The `error_bits` of a file that gives none.
pub const DEFAULT_ERROR_BITS: u16 = 30;
pub(super) const DEFAULT_GAS_CHARGE_PERCENT: u8 = 50;
pub(super) const NO_EJECTION: &str = "only fixed members can be ejected; give false";
pub(super) const NO_FREE_GAS: &str = "0 would let anyone register validators for free; give at least 1";
/// The `degree` of a file that gives none.
pub const DEFAULT_DEGREE: u16 = 42;
/// The share of the stake that a new chain withstands, unless its founders choose another.
pub const DEFAULT_FAULTY: Faulty = Faulty::Share(0.5);
/// The `hash_rate` of a new chain whose founders name no attackers.
pub const DEFAULT_HASH_RATE: u64 = 1000;
const DEFAULT_TRUST_PERIOD: Millis = Millis(14 * 86_400_000);
/// Stake is weighed in gwei.
const LEAST_STAKE_WEI: u64 = 1_000_000_000;
const MILLION: f64 = 1e6;

pub(super) const KEYS: [&str; 9] = [
    "error_bits",
    "committee",
    "tau",
    "vote_threshold",
    "degree",
    "minimum_stake",
    "difficulty",
    "hash_rate",
    "trust_period",
];

/// The values that only a chain with `open` validators has. Start from [`Open::least`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Open {
    /// The share of the stake that may be malicious or offline.
    pub faulty: Share,
    /// A slot may go wrong by chance once in two to this power.
    pub error_bits: u16,
    /// How beacons are found and voters are drawn.
    pub rules: OpenRules,
    /// The most neighbours that a node has.
    pub degree: u16,
    /// The balance, in wei, that a validator's owner must hold.
    pub minimum_stake: U256,
    /// On slots older than this, a checkpoint does not outweigh dissent.
    pub trust_period: Millis,
}

/// A share of the stake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    /// A whole number, so that every node hashes the same.
    pub millionths: u32,
}

impl Share {
    /// Rounds up to a millionth.
    pub fn at_least(share: f64) -> Self {
        // The nudge keeps a float's last digit from adding a millionth.
        Self { millionths: (share * MILLION - 1e-6).ceil() as u32 }
    }

    /// A count is taken as a share of equal stakes.
    pub fn of(faulty: Faulty, validators: usize) -> Self {
        Self::at_least(match faulty {
            Faulty::Share(share) => share,
            Faulty::Count(count) => count as f64 / validators as f64,
        })
    }

    /// From 0 to 1.
    pub fn to_f64(self) -> f64 {
        f64::from(self.millionths) / MILLION
    }

    fn parse(text: &str) -> Result<Self, String> {
        match Faulty::parse(text) {
            Ok(Faulty::Share(share)) => Ok(Self::at_least(share)),
            Ok(Faulty::Count(0)) => Ok(Self::at_least(0.0)),
            _ => Err(format!("{} is no share of the stake; give one below 1, like 0.5", quoted(text))),
        }
    }
}

/// The least committee, τ and vote threshold that meet an error, however many validators join.
struct Safety {
    committee: u64,
    tau: u64,
    vote_threshold: Option<u32>,
}

impl Safety {
    fn least(protocol: Protocol, faulty: Share, error_bits: u16) -> Result<Self, PlanError> {
        let plan = Plan::new(&Setting {
            protocol,
            faulty: faulty.to_f64(),
            error_bits,
            nodes: DRAWN_VOTERS + 1,
            // The upload has a check of its own.
            bandwidth_bps: u64::MAX,
            ..Setting::default()
        })?;
        Ok(Self {
            committee: plan.params.seats().into(),
            tau: plan.tau.unwrap_or_default().into(),
            vote_threshold: plan.vote_threshold,
        })
    }
}

impl Genesis {
    /// The search for beacons by the honest share of so many nodes. `None` with `fixed` validators.
    pub fn beacon_search(&self, nodes: usize) -> Option<BeaconSearch> {
        let (open, search) = (self.open?, self.charter().search_time(1));
        let epoch_s = self.epoch_slots as f64 * self.schedule.slot_ms() as f64 / 1000.0;
        let search_s = search.end.ms_since(search.start) as f64 / 1000.0;
        Some(BeaconSearch::new(epoch_s, search_s, (1.0 - open.faulty.to_f64()) * nodes as f64))
    }

    /// So that the honest share of so many nodes expects two solutions an epoch.
    pub fn set_difficulty(&mut self, nodes: usize) {
        if let Some((search, Open { rules, .. })) = self.beacon_search(nodes).zip(self.open.as_mut()) {
            rules.difficulty = search.difficulty(rules.hash_rate);
        }
    }
}

impl Open {
    /// The least safe values, and the committee's seats. The difficulty is yet to be set.
    pub fn least(
        protocol: Protocol,
        faulty: Share,
        error_bits: u16,
        degree: u16,
    ) -> Result<(Self, u64), PlanError> {
        let Safety { committee, tau, vote_threshold } = Safety::least(protocol, faulty, error_bits)?;
        let rules = OpenRules {
            tau,
            drawn_vote_threshold: vote_threshold,
            difficulty: 1,
            hash_rate: DEFAULT_HASH_RATE,
        };
        let (minimum_stake, trust_period) = (U256::from(WEI_PER_ETHER), DEFAULT_TRUST_PERIOD);
        Ok((Self { faulty, error_bits, rules, degree, minimum_stake, trust_period }, committee))
    }

    /// Also returns the committee's seats.
    pub(super) fn read(table: &Table<'_>, protocol: Protocol) -> Result<(Self, u64), BadInput> {
        let faulty_field = table.required("faulty")?;
        let faulty = faulty_field.parse(Share::parse)?;
        let error_bits = table.read_optional("error_bits", |field| field.number(ranges::ERROR_BITS))?;
        let error_bits = error_bits.unwrap_or(DEFAULT_ERROR_BITS);
        let least = Safety::least(protocol, faulty, error_bits).map_err(|error| {
            faulty_field.refuse(match error.remedy {
                Remedy::Faulty(share) => format!("{}; give {share}", error.problem),
                Remedy::ErrorBits(bits) => format!("{}; give less, or {bits} error_bits", error.problem),
                _ => format!("{}; give less", error.problem),
            })
        })?;

        let misses = format!("misses an error of 2^-{error_bits} with {} faulty", faulty.to_f64());
        let at_least = |key: &str, least: u64, most: u64| {
            let field = table.required(key)?;
            match field.number(0..=most)? {
                value if value >= least => Ok(value),
                value => Err(field.refuse(format!("{value} {misses}; give at least {least}"))),
            }
        };
        let committee = at_least("committee", least.committee, bcube_consensus::Params::MAX_SEATS)?;
        let tau = at_least("tau", least.tau, u32::MAX.into())?;
        let drawn_vote_threshold = match (table.optional("vote_threshold")?, least.vote_threshold) {
            (None, _) => None,
            (Some(_), Some(least)) => {
                Some(at_least("vote_threshold", least.into(), DRAWN_VOTERS.into())? as u32)
            }
            (Some(field), None) if protocol == Protocol::Classic => {
                return Err(field.refuse("classic has no votes; leave it out"));
            }
            (Some(field), None) => return Err(field.refuse(format!("any value {misses}; leave it out"))),
        };

        let stake_field = table.required("minimum_stake")?;
        let minimum_stake = stake_field.u256()?;
        if minimum_stake < U256::from(LEAST_STAKE_WEI) {
            let problem = format!("{minimum_stake} wei has no weight; give at least {LEAST_STAKE_WEI}");
            return Err(stake_field.refuse(problem));
        }
        let rules = OpenRules {
            tau,
            drawn_vote_threshold,
            difficulty: table.required("difficulty")?.number(1..=u64::MAX)?,
            hash_rate: table.required("hash_rate")?.number(ranges::HASH_RATE)?,
        };
        let degree = table.read_optional("degree", |field| field.number(ranges::DEGREE))?;
        let degree = degree.unwrap_or(DEFAULT_DEGREE);
        let trust_period = table.required("trust_period")?.parse(quantity_in(ranges::TRUST_PERIOD))?;
        Ok((Self { faulty, error_bits, rules, degree, minimum_stake, trust_period }, committee))
    }

    pub(super) fn write(&self, committee: u16, file: &mut Value) {
        for (key, value) in [
            ("faulty", json!(self.faulty.to_f64())),
            ("error_bits", json!(self.error_bits)),
            ("committee", json!(committee)),
            ("tau", json!(self.rules.tau)),
            ("vote_threshold", json!(self.rules.drawn_vote_threshold)),
            ("degree", json!(self.degree)),
            ("minimum_stake", json!(self.minimum_stake.to_string())),
            ("difficulty", json!(self.rules.difficulty)),
            ("hash_rate", json!(self.rules.hash_rate)),
            ("trust_period", json!(self.trust_period.to_string())),
        ] {
            file[key] = value;
        }
    }
}
