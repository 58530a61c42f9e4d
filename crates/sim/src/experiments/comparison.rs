//! The baselines, beside BCube with few fragments and with many.

use bcube_consensus::Protocol;
use bcube_consensus::plan::{Plan, Setting};

use super::figure::{Axis, Column, Mark, Plot, Series, Source, Table};
use super::outcome::{Outcome, nodes};
use super::{Experiment, Scale, Section};
use crate::baselines::Baseline;
use crate::{Trial, TrialError};

pub(super) const EXPERIMENT: Experiment = Experiment { trials, section };

const FAULTY: f64 = 0.7;
const PAPER_INTERVAL_MS: u64 = 98_000;
const PAPER_CHAN_BLOCK_BYTES: u64 = 5_500;

/// What the paper's text reports.
#[derive(Clone, Copy, Default)]
struct Reported {
    block_kb: Option<f64>,
    throughput_kbps: Option<f64>,
    latency_h: Option<f64>,
}

fn reported(trial: &Trial) -> Reported {
    let (block_kb, throughput_kbps, latency_h) =
        match (trial.baseline, trial.plan.setting.protocol, trial.plan.setting.fragments) {
            (Some(Baseline::Chan), ..) => (5.5, Some(0.45), 3.2),
            (None, Protocol::Classic, 20) => (47.0, None, 3.27),
            (None, Protocol::Classic, 800) => (2_000.0, Some(163.0), 5.87),
            _ => return Reported::default(),
        };
    Reported { block_kb: Some(block_kb), throughput_kbps, latency_h: Some(latency_h) }
}

fn trials(scale: Scale) -> Result<Vec<Trial>, TrialError> {
    let paper = scale.classic(FAULTY);
    let baselines = [
        Trial::of_baseline(&Setting { block_bytes: PAPER_CHAN_BLOCK_BYTES, ..paper }, Baseline::Chan),
        Trial::planned_by(&paper, Baseline::DolevStrong, |limits, _| limits.fastest_plan()),
    ];
    let fewer = [20, 80, 200].map(|fragments| with_largest_block(Setting { fragments, ..paper }));
    let settings = fewer.into_iter().chain([paper, scale.express(FAULTY)]);
    settings.map(|setting| Trial::new(&setting)).chain(baselines).collect()
}

/// In whole kilobytes, at the paper's slot interval.
fn with_largest_block(setting: Setting) -> Setting {
    let sized = |kilobytes: u64| Setting { block_bytes: 1_000 * kilobytes, ..setting };
    let sizes: Vec<Setting> = (1..=setting.block_bytes / 1_000).map(sized).collect();
    let fitting = sizes.partition_point(|sized| {
        Plan::new(sized).is_ok_and(|plan| plan.slot_interval_ms <= PAPER_INTERVAL_MS)
    });
    sized(fitting as u64)
}

fn section(outcomes: &[&Outcome]) -> Section {
    let text = format!(
        "One slot on {} nodes, none of which attacks. The baselines have the paper's favourable assumption: their
plans keep room for one block in each slot. Chan et al. has the paper's 5.5 KB blocks. The paper starts one about every
98 s; with its hash and signatures counted, it needs a little longer. With fewer than 800 fragments, `classic` has the
largest block that fits a slot every 98 s. At `s` = 20 the paper's own formula allows twice the block that it reports.
Dolev-Strong, which the paper did not run, has its best case: one slot at a time, with the largest block that fits.",
        nodes(outcomes)
    );
    let (tables, plots) = (vec![table(outcomes)], vec![plot(outcomes)]);
    Section { title: "Against Chan et al. and Dolev-Strong", text, tables, plots, ..Section::default() }
}

fn fragments(trial: &Trial) -> Option<f64> {
    trial.baseline.is_none().then_some(trial.plan.setting.fragments as f64)
}

fn table(outcomes: &[&Outcome]) -> Table {
    let chan = outcomes.iter().find(|outcome| outcome.trial.baseline == Some(Baseline::Chan));
    let row = |outcome: &&Outcome| {
        let paper = reported(&outcome.trial);
        vec![
            outcome.protocol().into(),
            fragments(&outcome.trial).into(),
            (outcome.trial.plan.setting.block_bytes as f64 / 1e3).into(),
            paper.block_kb.into(),
            outcome.slot_interval_s().into(),
            outcome.throughput_kbps().into(),
            paper.throughput_kbps.into(),
            chan.map(|chan| outcome.throughput_kbps() / chan.throughput_kbps()).into(),
            outcome.latency_h().into(),
            paper.latency_h.into(),
        ]
    };
    let columns = vec![
        Column::given("protocol", 0),
        Column::given("s", 0),
        Column::given("block (KB)", 1),
        Column::paper("block (KB)", 1),
        Column::computed("interval (s)", 1),
        Column::simulated("throughput (Kbps)", 2),
        Column::paper("throughput (Kbps)", 2),
        Column::simulated("times chan", 1),
        Column::simulated("latency (h)", 2),
        Column::paper("latency (h)", 2),
    ];
    Table { name: "comparison", columns, rows: outcomes.iter().map(row).collect() }
}

fn plot(outcomes: &[&Outcome]) -> Plot {
    let mut series = Vec::new();
    for own in outcomes.chunk_by(|left, right| left.protocol() == right.protocol()) {
        let protocol = own.first().map(|outcome| outcome.protocol()).unwrap_or_default();
        let points = own.iter().map(|outcome| (outcome.latency_h(), outcome.throughput_kbps()));
        let mark = if own.len() > 1 { Mark::Both } else { Mark::Points };
        let mut simulated = Series::new(&protocol, Source::Simulated, mark, points);
        let note = |outcome: &&Outcome| match fragments(&outcome.trial).filter(|_| own.len() > 1) {
            Some(fragments) => format!("s = {fragments}"),
            None => protocol.clone(),
        };
        simulated.notes = own.iter().map(note).collect();
        series.push(simulated);
        let figures = own.iter().map(|outcome| reported(&outcome.trial));
        let points: Vec<_> = figures.filter_map(|paper| paper.latency_h.zip(paper.throughput_kbps)).collect();
        series.extend(
            (!points.is_empty()).then(|| Series::new(&protocol, Source::Paper, Mark::Points, points)),
        );
    }
    Plot {
        name: "comparison",
        title: format!("Throughput against latency without attack, f = {FAULTY}, {} nodes", nodes(outcomes)),
        x: Axis::logarithmic("latency (hours, log scale)"),
        y: Axis::logarithmic("throughput (Kbps, log scale)"),
        series,
    }
}
