//! A node's upload and cryptography with every slot in flight that the bandwidth allows.

use bcube_attacks::AttackKind;
use bcube_consensus::Protocol;
use bcube_consensus::plan::{Setting, USABLE_UPLOAD_PERCENT};

use super::figure::{Axis, Column, Mark, Plot, Series, Source, Table};
use super::outcome::{Outcome, nodes};
use super::{Experiment, Scale, Section, attacked};
use crate::{Trial, TrialError};

pub(super) const EXPERIMENT: Experiment = Experiment { trials, section };

const FAULTY: f64 = 0.7;
const NODES: u32 = 45;
const PAPER_SIGNATURES_PER_S: f64 = 152.0;
const PAPER_HASHES_PER_S: f64 = 610.0;
/// The long plot has one point for this many rounds.
const ROUNDS_PER_POINT: usize = 25;
const CLOSE_UP_S: usize = 60;

fn trials(scale: Scale) -> Result<Vec<Trial>, TrialError> {
    let full = |setting: Setting| {
        let bandwidth_bps = setting.bandwidth_bps / scale.pick(1, 20);
        let mut trial = Trial::new(&Setting { nodes: NODES, bandwidth_bps, ..setting })?;
        trial.scenario.slots = scale.pick(260, 12);
        Ok::<_, TrialError>(trial)
    };
    let (classic, express) = (full(scale.classic(FAULTY))?, full(scale.express(FAULTY))?);
    Ok(vec![
        classic.clone(),
        attacked(classic, AttackKind::Flood),
        express.clone(),
        attacked(express, AttackKind::Flood),
    ])
}

fn section(outcomes: &[&Outcome]) -> Section {
    let scenario = outcomes.first().map(|outcome| &outcome.trial.scenario);
    let (slots, bandwidth_bps) = scenario.map_or((0, 0), |scenario| (scenario.slots, scenario.bandwidth_bps));
    let text = format!(
        "A full pipeline does not fit in memory at 10,000 nodes. These runs have **{} nodes** with the same limit of 42
neighbours, which is what a node's load depends on, for {slots} slots at {} Mbps. Under `flood`, 70% of them attack.

Upload is a share of the bandwidth. The busiest round is that of any honest node, and counts the rules' messages. The
busiest second and the plots count all messages of the honest node with the most neighbours, each step's in the second
of that step. Pull takes what the rules leave of a round, and the simulator sends it at one instant, so `express` gets no
figure for a second.

Signatures (made or checked; a batch of votes counts as one) and hashes (along Merkle proofs) are the busiest honest
node's, averaged over its busiest round.
The paper's figures are its bounds for any attack at 20 Mbps. It checks one proof in each step of a slot. Our node
checks a fragment when it arrives, so a whole block in one round, pulled or from an attacker, alone costs 666 hashes a
second.",
        nodes(outcomes),
        bandwidth_bps / 1_000_000,
    );
    Section {
        title: "A full pipeline",
        text,
        tables: vec![table(outcomes)],
        plots: vec![
            whole_run("upload-classic", Protocol::Classic, outcomes),
            close_up(outcomes),
            whole_run("upload-express", Protocol::Express, outcomes),
        ],
        data: vec![upload_data(outcomes)],
    }
}

fn table(outcomes: &[&Outcome]) -> Table {
    let row = |outcome: &&Outcome| {
        let Outcome { trial, report, upload_bytes, .. } = outcome;
        let has_only_rules = !trial.scenario.params.has_shortcuts();
        let busiest_second = upload_bytes.iter().max().filter(|_| has_only_rules);
        vec![
            outcome.protocol().into(),
            outcome.attack().into(),
            (trial.scenario.slots_in_flight(trial.rounds()) as f64).into(),
            outcome.upload_percent(report.budget_round_bytes, outcome.round_s()).into(),
            outcome.upload_percent(report.peak_round_bytes, outcome.round_s()).into(),
            busiest_second.map(|&bytes| outcome.upload_percent(bytes, 1.0)).into(),
            outcome.throughput_kbps().into(),
            report.load.signatures_per_s.into(),
            PAPER_SIGNATURES_PER_S.into(),
            report.load.hashes_per_s.into(),
            PAPER_HASHES_PER_S.into(),
        ]
    };
    let columns = vec![
        Column::given("protocol", 0),
        Column::given("attack", 0),
        Column::computed("slots in flight", 0),
        Column::computed("budget (%)", 1),
        Column::simulated("busiest round (%)", 1),
        Column::simulated("busiest second (%)", 1),
        Column::simulated("throughput (Kbps)", 1),
        Column::simulated("signatures/s", 1),
        Column::paper("signatures/s", 0),
        Column::simulated("hashes/s", 0),
        Column::paper("hashes/s", 0),
    ];
    Table { name: "pipeline", columns, rows: outcomes.iter().map(row).collect() }
}

/// The hour at which each stretch of rounds starts, and the upload in its busiest round.
fn upload_by_hour(outcome: &Outcome) -> Vec<(f64, f64)> {
    let round_s = (outcome.round_s() as usize).max(1);
    let point = |(index, seconds): (usize, &[u64])| {
        let busiest = seconds.chunks(round_s).map(|round| round.iter().sum()).max().unwrap_or(0);
        (
            (index * round_s * ROUNDS_PER_POINT) as f64 / 3600.0,
            outcome.upload_percent(busiest, outcome.round_s()),
        )
    };
    outcome.upload_bytes.chunks(round_s * ROUNDS_PER_POINT).enumerate().map(point).collect()
}

fn upload_data(outcomes: &[&Outcome]) -> Table {
    let rows = outcomes.iter().flat_map(|outcome| {
        upload_by_hour(outcome).into_iter().map(|(hour, percent)| {
            vec![outcome.protocol().into(), outcome.attack().into(), hour.into(), percent.into()]
        })
    });
    let columns = vec![
        Column::given("protocol", 0),
        Column::given("attack", 0),
        Column::given("time (h)", 2),
        Column::simulated("upload (%)", 1),
    ];
    Table { name: "upload", columns, rows: rows.collect() }
}

fn subject(outcome: &Outcome) -> String {
    format!("{}, {}", outcome.protocol(), outcome.attack().replace("none", "no attack"))
}

fn whole_run(name: &'static str, protocol: Protocol, outcomes: &[&Outcome]) -> Plot {
    let own = outcomes.iter().filter(|outcome| outcome.trial.plan.setting.protocol == protocol);
    let line = |outcome: &&Outcome| {
        Series::new(subject(outcome), Source::Simulated, Mark::Line, upload_by_hour(outcome))
    };
    let mut series: Vec<Series> = own.clone().map(line).collect();
    let end_s = own.map(|outcome| outcome.upload_bytes.len()).max().unwrap_or(0);
    let budget = [0.0, end_s as f64 / 3600.0].map(|hour| (hour, USABLE_UPLOAD_PERCENT as f64));
    series.push(Series::new("limit for the rules", Source::Computed, Mark::Limit, budget));
    Plot {
        name,
        title: format!("One node's upload as the pipeline fills and drains, {} nodes", nodes(outcomes)),
        x: Axis::from_zero("time (hours); each point is the busiest round of 5 minutes"),
        y: Axis::from_zero("upload (% of the bandwidth)"),
        series,
    }
}

/// The paper's second-by-second view, from when the pipeline is first full.
fn close_up(outcomes: &[&Outcome]) -> Plot {
    let line = |outcome: &&Outcome| {
        let full_s = (outcome.worst_latency_h() * 3600.0) as usize;
        let seconds = (0..).zip(outcome.upload_bytes.iter().skip(full_s).take(CLOSE_UP_S + 1));
        let points = seconds.map(|(second, &bytes)| (f64::from(second), outcome.upload_percent(bytes, 1.0)));
        Series::new(subject(outcome), Source::Simulated, Mark::Line, points)
    };
    Plot {
        name: "upload-seconds",
        title: format!("One node's upload, second by second, {} nodes", nodes(outcomes)),
        x: Axis::from_zero("seconds since the pipeline filled"),
        y: Axis::from_zero("upload (% of the bandwidth)"),
        series: outcomes.iter().take(2).map(line).collect(),
    }
}
