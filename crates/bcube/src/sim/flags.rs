//! The flags that describe one run, and the trial that they make.

use bcube_attacks::AttackKind;
use bcube_consensus::Protocol;
use bcube_consensus::plan::round_up;
use bcube_sim::baselines::{Baseline, BaselineError};
use bcube_sim::{Signatures, Trial, TrialError};
use bcube_spec::input::quantity::{Bandwidth, Millis, Size};
use bcube_spec::input::scalar::{choice, number_in};
use bcube_spec::input::{BadInput, Faulty};

use super::memory;
use super::summary::in_bytes;
use crate::setting::{SettingArgs, checked_delay, refuse};
use crate::stake_flags::StakeFlags;

const RULES: [(&str, SimulatedProtocol); 4] = [
    ("express", SimulatedProtocol::BCube(Protocol::Express)),
    ("classic", SimulatedProtocol::BCube(Protocol::Classic)),
    ("chan", SimulatedProtocol::Baseline(Baseline::Chan)),
    ("dolev-strong", SimulatedProtocol::Baseline(Baseline::DolevStrong)),
];
const SIGNATURES: [(&str, Signatures); 2] = [("modelled", Signatures::Modelled), ("real", Signatures::Real)];

#[derive(Clone, Copy)]
enum SimulatedProtocol {
    BCube(Protocol),
    Baseline(Baseline),
}

/// None has a default of clap's, so that a sweep can set one and leave the others.
#[derive(clap::Args, Clone)]
#[command(about = None, long_about = None)]
pub(super) struct Flags {
    /// express, classic, or a baseline: chan or dolev-strong. A baseline's blocks are by default as large as it can carry [default: express]
    #[arg(long = "protocol", value_name = "NAME", value_parser = |text: &str| choice(text, &RULES))]
    rules: Option<SimulatedProtocol>,
    #[command(flatten)]
    setting: SettingArgs,
    #[command(flatten)]
    stakes: StakeFlags,
    /// The share of the nodes that really attacks [default: --faulty]
    #[arg(long, value_name = "SHARE", allow_hyphen_values = true, value_parser = parse_share)]
    malicious: Option<f64>,
    /// The share that is switched off, besides those [default: 0]
    #[arg(long, value_name = "SHARE", allow_hyphen_values = true, value_parser = parse_share)]
    offline: Option<f64>,
    #[arg(long, value_name = "NAME", help = attack_help())]
    attack: Option<AttackKind>,
    /// Each link's one-way delay, with uploads that take time. Up to half a round [default: every message takes a whole round]
    #[arg(long, value_name = "DURATION", allow_hyphen_values = true)]
    delay: Option<Millis>,
    /// How many slots to run [default: 1]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, value_parser = number_in(1..=u32::MAX))]
    slots: Option<u32>,
    /// Fixes the overlay, the committees and the attack's choices [default: 0]
    #[arg(long, value_name = "NUMBER", allow_hyphen_values = true, value_parser = number_in(0..=u64::MAX))]
    seed: Option<u64>,
    /// real (BLS, slow) or modelled. Both give the same results [default: modelled]
    #[arg(long, value_name = "KIND", value_parser = |text: &str| choice(text, &SIGNATURES))]
    signatures: Option<Signatures>,
}

fn attack_help() -> String {
    let names: Vec<&str> = AttackKind::ALL.iter().map(|attack| attack.name()).collect();
    format!("What the malicious nodes do: {} [default: {}]", names.join(", "), AttackKind::default())
}

fn parse_share(text: &str) -> Result<f64, String> {
    match Faulty::parse(text) {
        Ok(Faulty::Share(share)) => Ok(share),
        Ok(Faulty::Count(0)) => Ok(0.0),
        _ => Err("give a share of the nodes from 0 to below 1, like 0.5 or 50%".into()),
    }
}

impl Flags {
    /// Refuses a run that needs more than `available_bytes` of memory.
    pub(super) fn trial(&self, available_bytes: Option<u64>) -> Result<Trial, BadInput> {
        let trial = self.trial_of_any_size()?;
        match available_bytes {
            Some(available) if trial.memory_bytes() > available => Err(self.too_large(&trial, available)),
            _ => Ok(trial),
        }
    }

    fn trial_of_any_size(&self) -> Result<Trial, BadInput> {
        let mut setting = self.setting.setting()?;
        let mut trial = match self.rules.unwrap_or(SimulatedProtocol::BCube(setting.protocol)) {
            SimulatedProtocol::BCube(protocol) => {
                setting.protocol = protocol;
                Trial::new(&setting)
            }
            SimulatedProtocol::Baseline(baseline) => match self.setting.block_size {
                Some(_) => Trial::of_baseline(&setting, baseline),
                None => Trial::of_baseline_with_own_block(&setting, baseline),
            },
        }
        .map_err(refuse_trial)?;

        let count = |share| (Faulty::Share(share).of(setting.nodes as usize) as u32).min(setting.nodes - 1);
        let (malicious, offline) = (self.malicious.unwrap_or(setting.faulty), self.offline.unwrap_or(0.0));
        if u64::from(count(malicious)) + u64::from(count(offline)) >= setting.nodes.into() {
            let source = if self.malicious.is_none() { ", which is --faulty unless given," } else { "" };
            let most = (((1.0 - offline) * 100.0 - 1e-6).floor() / 100.0).max(0.0);
            let problem = format!(
                "{offline} and --malicious {malicious}{source} leave no honest node; try --malicious {most}"
            );
            return Err(BadInput::new("--offline", problem));
        }
        if let Some(flag) = self.stakes.given() {
            if trial.baseline.is_some() {
                return Err(BadInput::new(flag, "the baselines run only with equal stakes; leave it out"));
            }
            trial.population = Some(self.stakes.population(setting.faulty));
        }
        trial.delay_ms = checked_delay(self.delay, setting.round_ms)?;
        trial.attack = self.attack.unwrap_or_default();
        let scenario = &mut trial.scenario;
        (scenario.malicious, scenario.offline) = (count(malicious), count(offline));
        scenario.slots = self.slots.unwrap_or(1);
        scenario.seed = self.seed.unwrap_or(0);
        scenario.signatures = self.signatures.unwrap_or_default();
        Ok(trial)
    }

    /// Offers each flag that would make the run fit by itself.
    fn too_large(&self, trial: &Trial, available_bytes: u64) -> BadInput {
        // What is available changes from one moment to the next.
        let room = available_bytes / 10 * 9;
        let largest = |now: u64, change: fn(&mut Flags, u64)| {
            memory::smaller_sizes(now).find(|&size| {
                let mut flags = self.clone();
                change(&mut flags, size);
                flags.trial_of_any_size().is_ok_and(|trial| trial.memory_bytes() <= room)
            })
        };
        let (scenario, setting) = (&trial.scenario, trial.plan.setting);
        let nodes = largest(scenario.nodes.into(), |flags, size| flags.setting.nodes = Some(size as u32));
        let slots = largest(scenario.slots.into(), |flags, size| flags.slots = Some(size as u32));
        let block = largest(setting.block_bytes, |flags, size| flags.setting.block_size = Some(Size(size)));
        let ways: Vec<(&str, String)> = [
            nodes.map(|nodes| ("--nodes", nodes.to_string())),
            slots.map(|slots| ("--slots", slots.to_string())),
            block.map(|bytes| ("--block-size", Size(bytes).to_string())),
        ]
        .into_iter()
        .flatten()
        .collect();
        let advice = match ways.is_empty() {
            true => "--nodes 100 --slots 1 --block-size 100KB".into(),
            false => {
                ways.iter().map(|(flag, value)| format!("{flag} {value}")).collect::<Vec<_>>().join(", or ")
            }
        };
        let (needed, available) = (in_bytes(trial.memory_bytes()), in_bytes(available_bytes));
        BadInput::new(
            ways.first().map_or("--nodes", |(flag, _)| flag),
            format!("this run needs about {needed} of memory, and {available} is available; try {advice}"),
        )
    }
}

/// Names the flag at fault.
pub(super) fn refuse_trial(error: TrialError) -> BadInput {
    let (flag, value) = match &error {
        TrialError::Plan(error) => return refuse(error),
        TrialError::Schedule(_) => {
            let problem = format!("slots would start decades apart; try --round {}", Millis(12_000));
            return BadInput::new("--round", problem);
        }
        TrialError::Baseline(error) => match *error {
            BaselineError::BlockTooLarge { most_bytes } => {
                ("--block-size", Size(most_bytes.into()).to_string())
            }
            BaselineError::BandwidthTooLow { least_bps } => {
                ("--bandwidth", Bandwidth(round_up(least_bps)).to_string())
            }
            BaselineError::TooManyNodes { most } => ("--nodes", most.to_string()),
            BaselineError::NoSuchAttack(_) => ("--attack", AttackKind::Mixed.to_string()),
            BaselineError::IntervalTooShort { .. } => return BadInput::new("--protocol", error),
        },
    };
    BadInput::new(flag, format!("{error}; try {flag} {value}"))
}
