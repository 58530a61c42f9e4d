//! A planned network, ready to run under BCube's rules or a baseline's.

use bcube_attacks::AttackKind;
use bcube_consensus::chain::Schedule;
use bcube_consensus::plan::{Plan, PlanError, Setting};
use bcube_consensus::{ParamsError, Protocol, Time};

use crate::baselines::{self, Baseline, BaselineError, Provision};
use crate::{Population, Report, Scenario, Signatures, TraceEvent};

/// One run, planned from a [`Setting`]. Change its fields to add attackers or slots.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Trial {
    /// BCube's. A baseline takes its committee from it, but has a slot interval of its own.
    pub plan: Plan,
    /// `None` runs BCube's own rules.
    pub baseline: Option<Baseline>,
    /// What the scenario's malicious nodes do.
    pub attack: AttackKind,
    /// The network to run, at first with every node honest.
    pub scenario: Scenario,
    /// Each link's one-way delay, with uploads that take time. With `None`, each message takes a whole round.
    /// A baseline acts only at its steps, and ignores it.
    pub delay_ms: Option<u64>,
    /// With it, the nodes have these stakes and the node's own overlay, in which attackers choose their neighbours.
    /// Without, stakes are equal and the overlay is the paper's. A baseline ignores it.
    pub population: Option<Population>,
}

/// Why a trial can't be planned or run.
#[derive(Debug, thiserror::Error)]
pub enum TrialError {
    /// The setting has no plan.
    #[error(transparent)]
    Plan(#[from] PlanError),
    /// The round or the slot interval is out of range.
    #[error(transparent)]
    Schedule(#[from] ParamsError),
    /// The baseline can't carry the setting, or has no such attack.
    #[error(transparent)]
    Baseline(#[from] BaselineError),
}

impl Trial {
    /// One slot, in which every node is honest.
    pub fn new(setting: &Setting) -> Result<Trial, TrialError> {
        let plan = Plan::new(setting)?;
        let scenario = Scenario {
            params: plan.params,
            schedule: Schedule::new(Time(0), setting.round_ms, plan.slot_interval_ms)?,
            sizes: setting.sizes,
            nodes: setting.nodes,
            degree: setting.degree,
            bandwidth_bps: setting.bandwidth_bps,
            malicious: 0,
            offline: 0,
            vote_threshold: plan.vote_threshold.unwrap_or(u32::MAX),
            slots: 1,
            seed: 0,
            signatures: Signatures::Modelled,
        };
        Ok(Trial {
            plan,
            baseline: None,
            attack: AttackKind::Silent,
            scenario,
            delay_ms: None,
            population: None,
        })
    }

    /// The same for a baseline, at the shortest slot interval that the setting's block allows.
    pub fn of_baseline(setting: &Setting, baseline: Baseline) -> Result<Trial, TrialError> {
        Trial::planned_by(setting, baseline, |limits, _| limits.plan_for_block())
    }

    /// Replaces the setting's block with one that the baseline can carry. For Chan et al. that is the
    /// largest at `classic`'s slot interval, as in the paper. Dolev-Strong runs one slot at a time, with
    /// the largest block that leaves room for a second, which is its worst case.
    pub fn of_baseline_with_own_block(setting: &Setting, baseline: Baseline) -> Result<Trial, TrialError> {
        Trial::planned_by(setting, baseline, |limits, classic| match baseline {
            Baseline::Chan => {
                limits.plan_for_interval(classic.slot_interval_ms).or_else(|_| limits.fastest_plan())
            }
            Baseline::DolevStrong => {
                baselines::Setting { provision: Provision::TwoBlocks, ..limits }.fastest_plan()
            }
        })
    }

    /// `planner` gets the baseline's setting, and the plan that `classic` has for the same network.
    pub(crate) fn planned_by(
        setting: &Setting,
        baseline: Baseline,
        planner: impl Fn(baselines::Setting, &Plan) -> Result<baselines::BaselinePlan, BaselineError>,
    ) -> Result<Trial, TrialError> {
        let classic = Trial::new(&Setting { protocol: Protocol::Classic, ..*setting })?;
        let plan = planner(classic.setting_of(baseline), &classic.plan)?;
        let mut trial =
            Trial::new(&Setting { block_bytes: plan.block_bytes.into(), ..classic.plan.setting })?;
        trial.scenario.schedule = Schedule::new(Time(0), setting.round_ms, plan.slot_ms)?;
        Ok(Trial { baseline: Some(baseline), ..trial })
    }

    /// As `--protocol` takes it.
    pub fn protocol_name(&self) -> String {
        self.baseline.map_or(self.plan.params.protocol().to_string(), |baseline| baseline.to_string())
    }

    /// The seats on a committee. Dolev-Strong has none, since every node signs.
    pub fn seats(&self) -> Option<u16> {
        (self.baseline != Some(Baseline::DolevStrong)).then(|| self.plan.params.seats())
    }

    /// The most that a slot takes.
    pub fn rounds(&self) -> u32 {
        self.baseline.map_or(self.plan.params.steps(), |baseline| self.setting_of(baseline).rounds())
    }

    /// The fewest slots with which the throughput means something. They fill the pipeline, and where proposers
    /// fail, the count of blocks has a standard error of a tenth.
    pub fn least_slots_for_throughput(&self) -> u64 {
        let (scenario, honest) = (&self.scenario, u64::from(self.scenario.honest()));
        let in_flight =
            (u64::from(self.rounds()) * scenario.schedule.round_ms()).div_ceil(scenario.schedule.slot_ms());
        in_flight.max((100 * u64::from(scenario.nodes).saturating_sub(honest)).div_ceil(honest))
    }

    /// A generous estimate of what [`Trial::run`] needs.
    pub fn memory_bytes(&self) -> u64 {
        let Trial { scenario, attack, .. } = self;
        match self.baseline {
            Some(baseline) => baselines::memory_bytes(baseline, scenario, self.plan.setting.faulty, *attack),
            None => {
                let floods =
                    scenario.malicious > 0 && matches!(attack, AttackKind::Flood | AttackKind::Mixed);
                crate::memory_bytes(scenario, floods)
            }
        }
    }

    /// Runs every slot, and tells `trace` each event in order. Only a baseline can fail.
    pub fn run(&self, trace: &mut dyn FnMut(&TraceEvent)) -> Result<Report, TrialError> {
        let Trial { scenario, attack, .. } = self;
        Ok(match self.baseline {
            Some(baseline) => baselines::run(baseline, scenario, self.plan.setting.faulty, *attack, trace)?,
            None => crate::run::run_with(
                scenario,
                self.population.as_ref(),
                self.delay_ms,
                attack.strategy(),
                trace,
            ),
        })
    }

    fn setting_of(&self, baseline: Baseline) -> baselines::Setting {
        baselines::Setting::of(baseline, &self.scenario, self.plan.setting.faulty)
    }
}
