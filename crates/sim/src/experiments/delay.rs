//! How soon `express` confirms on links that are much faster than a round.

use super::figure::{Column, Table};
use super::outcome::{Outcome, nodes};
use super::{Experiment, Scale, Section};
use crate::{Trial, TrialError};

pub(super) const EXPERIMENT: Experiment = Experiment { trials, section };

const DELAY_MS: u64 = 100;
const OFFLINE_PERCENT: [u32; 2] = [0, 10];

fn trials(scale: Scale) -> Result<Vec<Trial>, TrialError> {
    let calm = Trial { delay_ms: Some(DELAY_MS), ..Trial::new(&scale.express(0.7))? };
    let with_offline = |percent| {
        let mut trial = calm.clone();
        trial.scenario.offline = trial.scenario.nodes * percent / 100;
        trial
    };
    Ok(OFFLINE_PERCENT.map(with_offline).into())
}

fn section(outcomes: &[&Outcome]) -> Section {
    let text = format!(
        "This is not in the paper. One slot of `express` runs on {} nodes, with a delay of {DELAY_MS} ms on each link, and
uploads that take time. Instant votes need nearly all voters. With more away, the slot waits for the unopposed votes of
step `2d`. Either way, a node in an overlay confirms one to two rounds after it has the certificate.",
        nodes(outcomes)
    );
    let row = |(outcome, percent): (&&Outcome, u32)| {
        let (seconds, traffic) = (outcome.confirmed_ms as f64 / 1e3, outcome.report.traffic_ratio);
        vec![percent.into(), seconds.into(), traffic.into()]
    };
    let columns = vec![
        Column::given("offline (%)", 0),
        Column::simulated("latency (s)", 0),
        Column::simulated("traffic", 1),
    ];
    let table =
        Table { name: "delay", columns, rows: outcomes.iter().zip(OFFLINE_PERCENT).map(row).collect() };
    Section { title: "Latency on real links", text, tables: vec![table], ..Section::default() }
}
