//! Throughput and latency against the faulty share that is tolerated.

use bcube_consensus::Protocol;
use bcube_consensus::plan::{Plan, Setting};

use super::figure::{Axis, Cell, Column, Mark, Plot, Series, Source, Table};
use super::outcome::{Outcome, nodes};
use super::{Experiment, Scale, Section};
use crate::{Trial, TrialError};

pub(super) const EXPERIMENT: Experiment = Experiment { trials, section };

/// Each `f` of the paper, and its slot interval.
const PAPER_INTERVALS_S: [(f64, f64); 4] = [(0.4, 68.0), (0.5, 74.0), (0.6, 81.0), (0.7, 98.0)];
/// Its text gives these for one `f` only.
const PAPER_THROUGHPUT_KBPS: [(f64, f64); 1] = [(0.7, 163.0)];
const PAPER_LATENCY_H: [(f64, f64); 1] = [(0.7, 5.87)];

fn trials(scale: Scale) -> Result<Vec<Trial>, TrialError> {
    let at_each_share =
        |setting: fn(Scale, f64) -> _| PAPER_INTERVALS_S.map(|(faulty, _)| setting(scale, faulty));
    [at_each_share(Scale::classic), at_each_share(Scale::express)].iter().flatten().map(Trial::new).collect()
}

fn section(outcomes: &[&Outcome]) -> Section {
    let like_for_like = Plan::new(&Setting { protocol: Protocol::Classic, ..Setting::default() });
    let text = format!(
        "One slot on {} nodes, none of which attacks, as in the paper. Throughput is the confirmed block over the
slot interval, which is the shortest that keeps the worst case within 90% of the bandwidth. Traffic is the bytes that a
node receives for each byte of the block. Part of the gap in throughput is the real messages: with them, `classic`
computes to {:.1} Kbps at `f` = 0.7.",
        nodes(outcomes),
 like_for_like.map_or(f64::NAN, |plan| plan.throughput_bps / 1e3),
    );
    let points = |protocol: Protocol, value: fn(&Outcome) -> f64| {
        let own = outcomes.iter().filter(move |outcome| outcome.trial.plan.setting.protocol == protocol);
        own.map(move |outcome| (outcome.trial.plan.setting.faulty, value(outcome)))
    };
    let simulated =
        |protocol, value| Series::new(protocol, Source::Simulated, Mark::Both, points(protocol, value));
    let plot = |name, title: &str, y, series| Plot {
        name,
        title: format!("{title}, {} nodes", nodes(outcomes)),
        x: Axis::fitted("f, the share of the stake that may be malicious"),
        y,
        series,
    };
    let throughput = vec![
        simulated(Protocol::Classic, Outcome::throughput_kbps),
        simulated(Protocol::Express, Outcome::throughput_kbps),
        Series::new(Protocol::Classic, Source::Paper, Mark::Points, PAPER_THROUGHPUT_KBPS),
    ];
    let latency = vec![
        simulated(Protocol::Classic, Outcome::latency_h),
        simulated(Protocol::Express, Outcome::latency_h),
        Series::new(Protocol::Classic, Source::Paper, Mark::Points, PAPER_LATENCY_H),
        Series::new(
            "express, worst case",
            Source::Computed,
            Mark::Limit,
            points(Protocol::Express, Outcome::worst_latency_h),
        ),
    ];
    Section {
        title: "Throughput and latency",
        text,
        tables: vec![table(outcomes)],
        plots: vec![
            plot("throughput", "Throughput without attack", Axis::from_zero("throughput (Kbps)"), throughput),
            plot(
                "latency",
                "Latency without attack",
                Axis::logarithmic("hours until all have confirmed (log scale)"),
                latency,
            ),
        ],
        ..Section::default()
    }
}

fn table(outcomes: &[&Outcome]) -> Table {
    let row = |outcome: &&Outcome| {
        let setting = outcome.trial.plan.setting;
        let paper = |figures: &[(f64, f64)]| {
            let figure = figures.iter().find(|(faulty, _)| *faulty == setting.faulty);
            Cell::from(figure.filter(|_| setting.protocol == Protocol::Classic).map(|&(_, value)| value))
        };
        vec![
            outcome.protocol().into(),
            setting.faulty.into(),
            outcome.trial.seats().map(f64::from).into(),
            outcome.slot_interval_s().into(),
            paper(&PAPER_INTERVALS_S),
            outcome.throughput_kbps().into(),
            paper(&PAPER_THROUGHPUT_KBPS),
            outcome.report.latency_rounds.max.into(),
            outcome.latency_h().into(),
            paper(&PAPER_LATENCY_H),
            outcome.worst_latency_h().into(),
            outcome.report.traffic_ratio.into(),
        ]
    };
    let columns = vec![
        Column::given("protocol", 0),
        Column::given("f", 1),
        Column::given("seats", 0),
        Column::computed("interval (s)", 1),
        Column::paper("interval (s)", 0),
        Column::simulated("throughput (Kbps)", 1),
        Column::paper("throughput (Kbps)", 0),
        Column::simulated("rounds", 0),
        Column::simulated("latency (h)", 2),
        Column::paper("latency (h)", 2),
        Column::computed("worst latency (h)", 2),
        Column::simulated("traffic", 1),
    ];
    Table { name: "faulty", columns, rows: outcomes.iter().map(row).collect() }
}
