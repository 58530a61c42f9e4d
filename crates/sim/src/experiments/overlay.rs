//! What attackers that choose their neighbours get of the node's own overlay.

use bcube_attacks::AttackKind;
use bcube_consensus::plan::{Setting, Spread};

use super::figure::{Column, Table, grouped};
use super::{Scale, Section, attacked};
use crate::{Population, Trial, TrialError};

const FAULTY: f64 = 0.7;

pub(super) fn section(scale: Scale, seed: u64) -> Result<Section, TrialError> {
    let nodes = scale.pick(1000, 200);
    let mut trial = attacked(Trial::new(&Setting { nodes, ..scale.express(FAULTY) })?, AttackKind::Silent);
    trial.scenario.seed = seed;
    let text = format!(
        "This is not in the paper, whose attackers sit at random places. Here 70% of {} validators attack the node's own
overlay: they take every dial, and dial every honest node first, while the honest restart one by one. Under `zipf` the
`i`-th largest stake is `1/i` of the largest, and under `dust` each attacker has a ten-thousandth of an honest stake.
With bandwidth `by stake`, a large validator has the neighbours that its node asks for. A node is *stranded* if it has no
honest neighbour but cheap ones.",
        grouped(nodes.into(), 0)
    );
    let row = |(name, spread, by_stake): (&str, Spread, bool)| {
        let population = Population { has_bandwidth_by_stake: by_stake, ..Population::new(spread, FAULTY) };
        let report = population.overlay_report(&trial.scenario);
        vec![
            name.into(),
            if by_stake { "by stake" } else { "equal" }.into(),
            u32::from(report.most_places).into(),
            (100.0 * report.honest_stake).into(),
            (100.0 * report.honest_share(0.5)).into(),
            (100.0 * report.honest_share(0.05)).into(),
            report.stranded.into(),
            (trial.plan.stranding(spread, by_stake).node * f64::from(trial.scenario.honest())).into(),
        ]
    };
    let columns = vec![
        Column::given("stakes", 0),
        Column::given("bandwidth", 0),
        Column::computed("most neighbours", 0),
        Column::given("honest stake (%)", 1),
        Column::simulated("honest neighbours of the median node (%)", 0),
        Column::simulated("of the 5th percentile (%)", 0),
        Column::simulated("stranded nodes", 0),
        Column::computed("stranded nodes", 3),
    ];
    let cases = [
        ("equal", Spread::Equal, false),
        ("dust", Spread::Dust, false),
        ("zipf", Spread::Zipf, true),
        ("zipf", Spread::Zipf, false),
    ];
    let tables = vec![Table { name: "overlay", columns, rows: cases.map(row).into() }];
    Ok(Section { title: "Attackers that choose their neighbours", text, tables, ..Section::default() })
}
