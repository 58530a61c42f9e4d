//! What a running node reads of its genesis file, and the timeline that follows from its upgrades.

use std::sync::Arc;

use bcube_consensus::chain::epochs::{EpochConfig, Membership, OpenRules};
use bcube_consensus::chain::{CommitteeProvider, ConsensusGenesis, EngineConfig, Era, Schedule, Timeline};
use bcube_consensus::{Hash, Params, ParamsError, Slot, Time};
use bcube_ledger::{Ledger, LedgerError, Setting, Settings, Upgrade, Upgrades};

use crate::settings::begins_era;

/// A genesis file with `fixed` validators names none, so they get the default of `open` ones.
const FIXED_TRUST_PERIOD_MS: u64 = 14 * 86_400_000;

/// What the nodes of one chain agree on from the start. What upgrades have changed since is in its
/// [timeline](ChainSpec::timeline_of).
#[derive(Clone, Debug)]
pub struct ChainSpec {
    first: Era,
    open: Option<OpenSpec>,
}

/// What a chain with `open` validators adds.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct OpenSpec {
    /// Those of the beacon and of drawn votes.
    pub rules: OpenRules,
    /// The share of the stake that may fail.
    pub faulty_millionths: u32,
    /// Checkpoints on older slots count for nothing.
    pub trust_period_ms: u64,
}

impl OpenSpec {
    /// Takes each field.
    pub fn new(rules: OpenRules, faulty_millionths: u32, trust_period_ms: u64) -> Self {
        Self { rules, faulty_millionths, trust_period_ms }
    }
}

impl ChainSpec {
    /// `open` is `None` with `fixed` validators.
    pub fn new(genesis: &ConsensusGenesis, epoch_slots: u64, open: Option<OpenSpec>) -> Self {
        let &ConsensusGenesis {
            genesis_hash, params, schedule, require_online, connect_bound_rounds, ..
        } = genesis;
        let membership = open.map_or(Membership::Fixed, |open| Membership::Open(open.rules));
        let config = EpochConfig { genesis_hash, params, schedule, epoch_slots, membership };
        Self { first: Era::new(config, require_online, connect_bound_rounds), open }
    }

    /// The timing and the sizes that the chain starts with.
    pub fn first_era(&self) -> &Era {
        &self.first
    }

    /// Every signature covers it, so none counts on another chain.
    pub fn genesis_hash(&self) -> Hash {
        self.first.config.genesis_hash
    }

    /// The eras that the ledger's slots have scheduled. One that is two epochs away or more may yet move.
    pub fn timeline_of(&self, ledger: &Ledger) -> Result<Timeline, LedgerError> {
        self.timeline(&ledger.upgrades(), |earlier, upgrade| {
            let seats = match self.open {
                Some(_) => self.first.params().seats().into(),
                None => ledger
                    .snapshot()?
                    .validator_count(earlier.snapshot_end(upgrade.epoch.saturating_sub(1)).0)?
                    as usize,
            };
            Ok(earlier.last().start_of_next(
                Slot(upgrade.first_slot),
                seats,
                upgrade.settings[Setting::Round],
            ))
        })
    }

    /// `start_of` gives the time at which an upgrade's era starts, after the timeline before it. No slot starts under a
    /// revision that this release lacks.
    pub fn timeline(
        &self,
        upgrades: &Upgrades,
        start_of: impl Fn(&Timeline, &Upgrade) -> Result<Time, LedgerError>,
    ) -> Result<Timeline, LedgerError> {
        let revision_2 = upgrades.iter().find(|upgrade| upgrade.settings[Setting::Revision] >= 2);
        let mut timeline = Timeline::new(self.first)
            .with_void_blocks_from(revision_2.map_or(Slot::NEVER, |it| Slot(it.first_slot)));
        for (old, upgrade) in upgrades.changes() {
            if Some(upgrade) == upgrades.first_unknown() {
                return Ok(timeline.ending_at(Slot(upgrade.first_slot)));
            }
            if begins_era(old, &upgrade.settings) {
                let era = self.era(upgrade, start_of(&timeline, upgrade)?);
                timeline = timeline
                    .then(era.map_err(|error| LedgerError::Damaged(format!("an upgrade's {error}")))?);
            }
        }
        Ok(timeline)
    }

    fn era(&self, upgrade: &Upgrade, start: Time) -> Result<Era, ParamsError> {
        let (first, settings) = (self.first.config, &upgrade.settings);
        let schedule = schedule_with(start, settings)?.counting_from(Slot(upgrade.first_slot), upgrade.epoch);
        let (params, epoch_slots) = (params_with(&first.params, settings)?, settings[Setting::EpochSlots]);
        let mut config = EpochConfig { params, schedule, epoch_slots, ..first };
        // The error bound counts the solutions that attackers expect in an epoch, so a longer search is made harder.
        if let Membership::Open(rules) = first.membership {
            let [old_ms, new_ms] =
                [first.search_time(1), config.search_time(upgrade.epoch.saturating_add(1))]
                    .map(|search| u128::from(search.end.ms_since(search.start).max(1)));
            let difficulty =
                (u128::from(rules.difficulty) * new_ms).div_ceil(old_ms).try_into().unwrap_or(u64::MAX);
            config.membership = Membership::Open(OpenRules { difficulty, ..rules });
        }
        let count = |setting| settings[setting].try_into().unwrap_or(u32::MAX);
        Ok(Era::new(config, count(Setting::RequireOnline), count(Setting::ConnectBound)))
    }

    /// `None` with `fixed` validators.
    pub fn open(&self) -> Option<&OpenSpec> {
        self.open.as_ref()
    }

    /// On slots older than this, old keys may have leaked, so a checkpoint does not outweigh dissent.
    pub fn trust_period_ms(&self) -> u64 {
        self.open.map_or(FIXED_TRUST_PERIOD_MS, |open| open.trust_period_ms)
    }

    /// Whether every validator is a neighbour of every other.
    pub fn is_full_mesh(&self) -> bool {
        self.open.is_none() && self.first.params().diameter() == 1
    }

    /// What a node's engine and syncer run with. They take later eras from `committees`.
    pub fn engine_config(&self, committees: Arc<dyn CommitteeProvider>) -> EngineConfig {
        let Era { config, require_online, connect_bound_rounds, .. } = self.first;
        EngineConfig {
            genesis_hash: config.genesis_hash,
            params: config.params,
            schedule: config.schedule,
            require_online,
            connect_bound_rounds,
            trust_period_ms: Some(self.trust_period_ms()),
            roster: committees,
        }
    }
}

/// `first` with the block size and the fragments of these settings.
pub(crate) fn params_with(first: &Params, settings: &Settings) -> Result<Params, ParamsError> {
    let (fragments, bytes) = (settings[Setting::Fragments], settings[Setting::BlockSize]);
    Params::new(first.protocol(), first.diameter().into(), first.seats().into(), fragments, bytes)
}

pub(crate) fn schedule_with(start: Time, settings: &Settings) -> Result<Schedule, ParamsError> {
    Schedule::new(start, settings[Setting::Round], settings[Setting::SlotInterval])
}

/// Stake is weighed in gwei, so that sums fit 128 bits.
pub fn weight_of_stake(wei: bcube_ledger::U256) -> u128 {
    (wei / bcube_ledger::U256::from(1_000_000_000)).saturating_to()
}
