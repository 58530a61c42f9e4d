//! The planner's estimate of the overlay, against real ones.

use bcube_consensus::plan::{Plan, Setting};
use bcube_sim::Graph;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

/// The honest diameter of one overlay for each seed. `None` where the honest nodes are not connected.
fn sample_diameters(setting: &Setting, samples: u64) -> Vec<Option<u32>> {
    let sample = |seed| {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut honest: Vec<u32> = (0..setting.nodes).collect();
        honest.shuffle(rng);
        honest.truncate((setting.nodes - setting.faulty_nodes()) as usize);
        Graph::overlay(setting.nodes, setting.degree, rng).among(&honest).diameter()
    };
    (0..samples).map(sample).collect()
}

/// The estimate may be up to three times too high, but not too low, beyond what sampling explains.
pub(crate) fn assert_estimates_hold(setting: Setting, samples: u64) {
    let diameters = sample_diameters(&setting, samples);
    let estimate = |diameter| Plan::new(&Setting { diameter, ..setting }).unwrap().separation();
    let beyond =
        |hops| diameters.iter().filter(|found| found.is_none_or(|found| u64::from(found) > hops)).count();
    let mut cases = vec![("disconnected".to_string(), estimate(1).disconnected, beyond(u64::MAX))];
    cases.extend(
        (1..=14).map(|hops| (format!("beyond {hops}"), estimate(hops).beyond_diameter, beyond(hops))),
    );
    let Setting { nodes, degree, faulty, .. } = setting;
    let mut misses = Vec::new();
    for (name, chance, seen) in cases {
        let (expected, seen) = (chance * samples as f64, seen as f64);
        let noise = |count: f64| 3.0 * count.sqrt() + 1.0;
        let line = format!(
            "{nodes} nodes, degree {degree}, {faulty} faulty, {name}: {expected:.2} expected, {seen} seen"
        );
        println!("{line}");
        if seen > expected + noise(expected) || seen < expected / 3.0 - noise(expected / 3.0) {
            misses.push(line);
        }
    }
    assert!(misses.is_empty(), "{misses:#?}");
}

#[test]
fn the_planner_foresees_how_often_honest_nodes_are_too_far_apart() {
    for (nodes, degree, faulty) in
        [(100, 42, 0.85), (200, 42, 0.7), (300, 12, 0.4), (500, 20, 0.65), (1000, 42, 0.8)]
    {
        assert_estimates_hold(Setting { nodes, degree, faulty, ..Setting::default() }, 200);
    }
}
