//! How soon `express` executes a block while some validators are offline, or cheat.

use bcube_attacks::AttackKind;
use bcube_consensus::plan::Setting;

use super::figure::{Axis, Column, Mark, Plot, Series, Source, Table};
use super::outcome::{Outcome, nodes};
use super::{Experiment, Scale, Section};
use crate::{Trial, TrialError};

pub(super) const EXPERIMENT: Experiment = Experiment { trials, section };

const FAULTY: f64 = 0.7;
/// A tenth of the paper's, to make time for many slots.
const FRAGMENTS: u64 = 80;
const BLOCK_BYTES: u64 = 200_000;

fn trials(scale: Scale) -> Result<Vec<Trial>, TrialError> {
    let nodes = scale.pick(600, 100);
    let mut calm = Trial::new(&Setting {
        nodes,
        fragments: FRAGMENTS,
        block_bytes: BLOCK_BYTES,
        ..scale.express(FAULTY)
    })?;
    calm.scenario.slots = scale.pick(20, 5);
    let mut trials = vec![calm.clone()];
    for percent in scale.pick(&[2, 5, 10, 15, 20, 40, 70][..], &[10, 25, 35, 70]) {
        let (mut offline, mut cheating) = (calm.clone(), Trial { attack: AttackKind::Mixed, ..calm.clone() });
        offline.scenario.offline = nodes * percent / 100;
        cheating.scenario.malicious = nodes * percent / 100;
        trials.extend([offline, cheating]);
    }
    Ok(trials)
}

fn section(outcomes: &[&Outcome]) -> Section {
    let Some(Outcome { trial, .. }) = outcomes.first() else { return Section::default() };
    let text = format!(
        "This is not in the paper. `express` runs on {} nodes for {} slots, with {} KB blocks in {FRAGMENTS} fragments. A
certificate needs {} votes of {}, and cheats play `mixed`. A block executes once its slot and all earlier ones are
confirmed, so one slot without a certificate holds up those behind it. On a chain that is up to {} slots, more than
these runs have: where even a few slots are not early, expect close to the worst case.",
        nodes(outcomes),
        trial.scenario.slots,
        BLOCK_BYTES / 1_000,
        trial.scenario.vote_threshold,
        trial.plan.voters(),
        trial.plan.slots_in_flight,
    );
    let (tables, plots) = (vec![table(outcomes)], vec![plot(outcomes)]);
    Section { title: "Latency while validators fail", text, tables, plots, ..Section::default() }
}

fn percent(outcome: &Outcome, count: u32) -> f64 {
    100.0 * f64::from(count) / f64::from(outcome.trial.scenario.nodes)
}

fn minutes(outcome: &Outcome, rounds: u32) -> f64 {
    f64::from(rounds) * outcome.round_s() / 60.0
}

fn table(outcomes: &[&Outcome]) -> Table {
    let row = |outcome: &Outcome| {
        let (scenario, report) = (&outcome.trial.scenario, &outcome.report);
        vec![
            percent(outcome, scenario.offline).into(),
            percent(outcome, scenario.malicious).into(),
            report.blocks.into(),
            report.early.into(),
            minutes(outcome, report.latency_rounds.median).into(),
            minutes(outcome, report.execution_rounds.median).into(),
            minutes(outcome, report.execution_rounds.max).into(),
        ]
    };
    let columns = vec![
        Column::given("offline (%)", 0),
        Column::given("cheating (%)", 0),
        Column::simulated("blocks", 0),
        Column::simulated("early slots", 0),
        Column::simulated("median to confirm (min)", 1),
        Column::simulated("median to execute (min)", 1),
        Column::simulated("longest to execute (min)", 1),
    ];
    let mut sorted = outcomes.to_vec();
    sorted.sort_by_key(|outcome| outcome.trial.scenario.malicious);
    Table { name: "execution", columns, rows: sorted.into_iter().map(row).collect() }
}

fn plot(outcomes: &[&Outcome]) -> Plot {
    let series = |subject, cheats: bool| {
        let points = outcomes.iter().filter_map(|outcome| {
            let (offline, malicious) = (outcome.trial.scenario.offline, outcome.trial.scenario.malicious);
            let (failing, others) = if cheats { (malicious, offline) } else { (offline, malicious) };
            (others == 0).then(|| {
                (percent(outcome, failing), minutes(outcome, outcome.report.execution_rounds.median))
            })
        });
        Series::new(subject, Source::Simulated, Mark::Both, points)
    };
    let worst = outcomes.iter().take(1).flat_map(|outcome| {
        [0.0, 100.0 * FAULTY].map(|percent| (percent, minutes(outcome, outcome.trial.rounds())))
    });
    Plot {
        name: "execution",
        title: format!("Median latency until a block executes under express, {} nodes", nodes(outcomes)),
        x: Axis::from_zero("validators that are offline, or that cheat (%)"),
        y: Axis::logarithmic("minutes (log scale)"),
        series: vec![
            series("offline", false),
            series("cheating", true),
            Series::new("worst case", Source::Computed, Mark::Limit, worst),
        ],
    }
}
