//! The flags for settings that `devnet` and `genesis new` take alike.

use bcube_ledger::{Setting, Settings};
use bcube_spec::genesis::bandwidth::Upload;
use bcube_spec::genesis::{Genesis, bonds, ranges};
use bcube_spec::input::BadInput;
use bcube_spec::settings;

/// Each is a field of the genesis file.
#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Settings, which the validators can change later with `bcube upgrade`")]
pub(crate) struct SettingFlags {
    /// Of the chain's rules. 1 is that of release 0.1.0 [default: the latest]
    #[arg(long, value_name = "N", value_parser = parser(Setting::Revision))]
    revision: Option<u64>,
    /// The most that the gas limits of a block's transactions may sum to
    #[arg(long, value_name = "GAS", value_parser = parser(Setting::GasLimit))]
    gas_limit: Option<u64>,
    /// The price of gas, or its floor under eip1559. 0 makes gas free [default: 1000000000]
    #[arg(long, value_name = "WEI", value_parser = parser(Setting::BaseFee))]
    base_fee: Option<u64>,
    /// constant, or eip1559 for a base fee that follows how full blocks are [default: constant]
    #[arg(long, value_name = "RULE", value_parser = parser(Setting::BaseFeeRule))]
    base_fee_rule: Option<u64>,
    /// The least share of its gas limit that a transaction pays for [default: 0, or 50 if open]
    #[arg(long, value_name = "PERCENT", value_parser = parser(Setting::MinGasChargePercent))]
    min_gas_charge_percent: Option<u64>,
    /// The most code that a contract may have [default: 24KiB]
    #[arg(long, value_name = "SIZE", value_parser = parser(Setting::MaxCodeSize))]
    max_code_size: Option<u64>,
    /// When a slot without transactions makes a block: always, never, or after a duration without one [default: always]
    #[arg(long, value_name = "WHEN", value_parser = parser(Setting::EmptyBlocks))]
    pub empty_blocks: Option<u64>,
    /// What only listed accounts may do: none, deploy, or send [default: none]
    #[arg(long, value_name = "KIND", value_parser = parser(Setting::Permissions))]
    permissions: Option<u64>,
    /// How long a fixed member must make no block to be removed by all the others [default: 1day]
    #[arg(long, value_name = "DURATION", value_parser = parser(Setting::AbsencePeriod))]
    absence_period: Option<u64>,
    /// Whether evidence that a fixed member has signed two blocks or votes removes it [default: false]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", value_parser = parser(Setting::EjectOnEvidence))]
    eject_on_evidence: Option<u64>,
    /// What gives an open validator its weight: its owner's balance, or what that has bonded [default: balance]
    #[arg(long, value_name = "KIND", value_parser = parser(Setting::Stake))]
    stake: Option<u64>,
    /// What bonds earn in a year [default: 3%]
    #[arg(long, value_name = "RATE", value_parser = parser(Setting::RewardRate))]
    reward_rate: Option<u64>,
    /// The share of its bond that a validator loses if it signs two blocks or votes [default: 10]
    #[arg(long, value_name = "PERCENT", value_parser = parser(Setting::SlashPercent))]
    slash_percent: Option<u64>,
    /// The share of all bonds that may enter in an epoch, and that may leave [default: 10]
    #[arg(long, value_name = "PERCENT", value_parser = parser(Setting::ChurnPercent))]
    churn_percent: Option<u64>,
    /// How many turns in a row a bonded validator must miss to be set aside [default: 3]
    #[arg(long, value_name = "COUNT", value_parser = parser(Setting::SkippedTurns))]
    skipped_turns: Option<u64>,
    /// The slots in an epoch. A change takes up to two epochs to count [default: the fewest that leave room]
    #[arg(long, value_name = "COUNT", value_parser = parser(Setting::EpochSlots))]
    epoch_slots: Option<u64>,
    /// How long a node stays out after it was out of touch [default: 4]
    #[arg(long, value_name = "ROUNDS", value_parser = parser(Setting::ConnectBound))]
    connect_bound: Option<u64>,
}

pub(crate) fn parser(setting: Setting) -> impl Fn(&str) -> Result<u64, String> + Clone {
    move |text| settings::parse(setting, text)
}

pub(crate) fn flag_of(setting: Setting) -> String {
    format!("--{}", setting.name().replace('_', "-"))
}

impl SettingFlags {
    pub(crate) fn given(&self) -> impl Iterator<Item = (Setting, u64)> {
        let all = [
            (Setting::Revision, self.revision),
            (Setting::GasLimit, self.gas_limit),
            (Setting::BaseFee, self.base_fee),
            (Setting::BaseFeeRule, self.base_fee_rule),
            (Setting::MinGasChargePercent, self.min_gas_charge_percent),
            (Setting::MaxCodeSize, self.max_code_size),
            (Setting::EmptyBlocks, self.empty_blocks),
            (Setting::Permissions, self.permissions),
            (Setting::AbsencePeriod, self.absence_period),
            (Setting::EjectOnEvidence, self.eject_on_evidence),
            (Setting::Stake, self.stake),
            (Setting::RewardRate, self.reward_rate),
            (Setting::SlashPercent, self.slash_percent),
            (Setting::ChurnPercent, self.churn_percent),
            (Setting::SkippedTurns, self.skipped_turns),
            (Setting::EpochSlots, self.epoch_slots),
            (Setting::ConnectBound, self.connect_bound),
        ];
        all.into_iter().filter_map(|(setting, value)| Some((setting, value?)))
    }
}

/// Puts these values into a chain whose nodes have so many neighbours, if they fit its other values.
pub(crate) fn apply(
    given: impl Iterator<Item = (Setting, u64)>,
    genesis: &mut Genesis,
    neighbours: usize,
) -> anyhow::Result<()> {
    let mut values = genesis.settings();
    given.for_each(|(setting, value)| values[setting] = value);
    genesis.set_settings(&values)?;
    let refuse = |setting| move |problem: String| BadInput::new(flag_of(setting), problem);
    if let Some(setting) =
        genesis.added.differences(&Settings::default()).next().filter(|_| values[Setting::Revision] < 2)
    {
        return Err(refuse(setting)("only revision 2 has this; leave it or --revision out".into()).into());
    }
    if genesis.open.is_some() && genesis.base_fee == 0 {
        return Err(
            refuse(Setting::BaseFee)("open validators can't have free gas; give at least 1".into()).into()
        );
    }
    if genesis.open.is_some() && values[Setting::EjectOnEvidence] == 1 {
        return Err(refuse(Setting::EjectOnEvidence)(
            "only fixed members can be ejected; leave it out".into(),
        )
        .into());
    }
    if let Some((setting, problem)) = bonds::conflict(&values, genesis.open.is_some()) {
        return Err(refuse(setting)(problem.into()).into());
    }
    let is_idle = |&setting: &Setting| !settings::applies(setting, &values, genesis.open.is_some());
    if let Some(setting) = genesis.added.differences(&Settings::default()).find(is_idle) {
        return Err(refuse(setting)(
            "only bonded stake has this; add --stake bonded, or leave it out".into(),
        )
        .into());
    }
    let tau = genesis.open.map(|open| open.rules.tau);
    ranges::check_epoch_slots(genesis.epoch_slots, &genesis.params, &genesis.schedule, tau)
        .map_err(refuse(Setting::EpochSlots))?;
    Upload::new(&genesis.params, &genesis.schedule, neighbours)
        .check(genesis.bandwidth)
        .map_err(refuse(Setting::Bandwidth))?;
    Ok(())
}
