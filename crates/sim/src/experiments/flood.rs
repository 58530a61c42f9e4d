//! What is left of each protocol without the paper's favourable assumption.

use bcube_attacks::AttackKind;
use bcube_consensus::plan::Setting;

use super::figure::{Cell, Column, Table};
use super::outcome::{Outcome, nodes};
use super::{Experiment, Scale, Section, attacked};
use crate::baselines::Baseline;
use crate::{Trial, TrialError};

pub(super) const EXPERIMENT: Experiment = Experiment { trials, section };

const FAULTY: f64 = 0.7;

fn trials(scale: Scale) -> Result<Vec<Trial>, TrialError> {
    let small = |setting| Setting { nodes: scale.pick(200, 50), ..setting };
    let paper = small(scale.classic(FAULTY));
    let mut trials = Vec::new();
    for mut trial in [
        Trial::of_baseline_with_own_block(&paper, Baseline::DolevStrong)?,
        Trial::of_baseline_with_own_block(&paper, Baseline::Chan)?,
        Trial::new(&paper)?,
        Trial::new(&small(scale.express(FAULTY)))?,
    ] {
        trial.scenario.slots = scale.pick(12, 6);
        trials.extend([AttackKind::Silent, AttackKind::Flood].map(|attack| attacked(trial.clone(), attack)));
    }
    Ok(trials)
}

fn section(outcomes: &[&Outcome]) -> Section {
    let text = format!(
        "The paper grants the baselines that no proposer keeps signing conflicting blocks. Here 70% of {} nodes
either stay `silent` or `flood`, for {} slots. Upload is the busiest honest node's in its busiest round, as a share of
its bandwidth; the budget is what the plan allows the slots of this run. A baseline's node that must send more than
its bandwidth carries falls behind. Dolev-Strong relays two blocks at most, and here has room for both, at half the
throughput of its best case.",
        nodes(outcomes),
        outcomes.first().map_or(0, |outcome| outcome.trial.scenario.slots),
    );
    let row = |outcome: &&Outcome| {
        let report = &outcome.report;
        let verdict = |holds| Cell::from(if holds { "holds" } else { "BROKEN" });
        vec![
            outcome.protocol().into(),
            outcome.attack().into(),
            outcome.upload_percent(report.peak_round_bytes, outcome.round_s()).into(),
            outcome.upload_percent(report.budget_round_bytes, outcome.round_s()).into(),
            verdict(report.within_budget),
            verdict(report.agreement),
            verdict(report.validity),
        ]
    };
    let columns = vec![
        Column::given("protocol", 0),
        Column::given("attack", 0),
        Column::simulated("upload (%)", 1),
        Column::computed("budget (%)", 1),
        Column::simulated("budget", 0),
        Column::simulated("agreement", 0),
        Column::simulated("validity", 0),
    ];
    let tables = vec![Table { name: "flood", columns, rows: outcomes.iter().map(row).collect() }];
    Section { title: "Under a flood", text, tables, ..Section::default() }
}
