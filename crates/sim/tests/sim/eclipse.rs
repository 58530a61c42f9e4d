//! The node's own overlay, among uneven stakes and attackers that choose their neighbours.

use bcube_consensus::plan::{Setting, Spread};
use bcube_sim::{Population, Trial};

#[test]
fn the_planner_foresees_how_many_nodes_attackers_strand_in_the_nodes_own_overlay() {
    let cases = [
        (Spread::Equal, true, 12),
        (Spread::Zipf, true, 20),
        (Spread::Zipf, false, 20),
        (Spread::Zipf, false, 42),
    ];
    for (spread, by_stake, degree) in cases {
        let Trial { plan, mut scenario, .. } =
            Trial::new(&Setting { nodes: 300, degree, ..Setting::default() }).unwrap();
        let mut population = Population::new(spread, plan.setting.faulty);
        (population.has_bandwidth_by_stake, scenario.malicious) = (by_stake, plan.setting.faulty_nodes());
        let stranded = |seed| {
            scenario.seed = seed;
            f64::from(population.overlay_report(&scenario).stranded)
        };
        let seen: f64 = (0..40).map(stranded).sum();
        let expected = 40.0 * 90.0 * plan.stranding(spread, by_stake).node;
        println!("{spread:?}, by stake {by_stake}, degree {degree}: {expected:.1} expected, {seen} seen");
        assert!(expected > 20.0 && (seen - expected).abs() < 0.15 * expected + 3.0 * expected.sqrt());
    }
}

#[test]
fn a_slot_holds_among_uneven_stakes_and_a_large_validator_has_a_larger_budget() {
    let mut trial = Trial::new(&Setting {
        nodes: 150,
        faulty: 0.5,
        fragments: 8,
        block_bytes: 8000,
        ..Setting::default()
    })
    .unwrap();
    (trial.scenario.malicious, trial.scenario.slots, trial.attack) =
        (75, 4, bcube_attacks::AttackKind::Mixed);
    let equal = trial.run(&mut |_| {}).unwrap();
    trial.population = Some(Population::new(Spread::Zipf, 0.5));
    let uneven = trial.run(&mut |_| {}).unwrap();
    assert!(
        uneven.violations.is_empty() && uneven.budget_round_bytes > 3 * equal.budget_round_bytes,
        "{uneven:?}"
    );
}
