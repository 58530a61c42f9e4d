//! Finality proofs and evidence, where attackers and a failing network meet.

use std::collections::BTreeSet;

use bcube_attacks::AttackKind;
use bcube_consensus::{Protocol, Slot};
use bcube_sim::cluster::Fault::*;
use bcube_sim::cluster::{self, Breach, Case, Layout, Milestone, Outcome, Plan};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::attacked::seeds;
use crate::cluster::{plan, run_with, with};

/// The honest nodes are cut in two for long, at any delays, and confirm whatever they have. The last `attackers` reach
/// both sides, and sign both chains. In every other seed, a key changes meanwhile.
fn split(seed: u64, validators: u16, attackers: u16) -> Outcome {
    let (rng, honest) = (&mut ChaCha8Rng::seed_from_u64(seed), validators - attackers);
    let cut_ms = rng.random_range(0..3000);
    let faults = [(cut_ms, Cut((0..honest / 2).collect())), (cut_ms + rng.random_range(8000..14_000), Mend)];
    let plan = with!(
        plan(Protocol::Express, validators, u64::from(validators) - 1, &faults),
        seed: seed,
        require_online: 0,
        jitter_ms: rng.random_range(0..300),
        attackers: (honest..validators).map(|node| (node, (AttackKind::Equivocate, seed))).collect(),
        attackers_cross_cuts: true,
    );
    let mut layout = Layout::default();
    if seed % 2 == 1 {
        (layout.epoch_slots, layout.rotations) = (Some(18), [(0, Slot(0))].into());
    }
    let outcome = cluster::run(&Case::new(plan, layout));
    assert!(
        matches!(outcome.breach, Some(Breach::Fork { .. })),
        "seed {seed} must fork: {:?}",
        outcome.breach
    );
    assert_eq!(outcome.proofs.fault, None, "seed {seed}");
    outcome
}

#[test]
fn with_under_a_third_of_attackers_no_two_proofs_conflict_even_where_the_chain_forks() {
    let mut proven = 0;
    for seed in seeds(8) {
        let (validators, attackers) = [(4, 1), (4, 1), (7, 2), (5, 1)][seed as usize % 4];
        let outcome = split(seed, validators, attackers);
        assert_eq!(outcome.proofs.exposed, BTreeSet::new(), "seed {seed}");
        proven += u64::from(outcome.milestones.contains(&Milestone::Proof));
    }
    assert!(2 * proven > seeds(8).count() as u64, "one side has proofs");
}

#[test]
fn with_more_attackers_two_proofs_conflict_and_name_them() {
    let exposures = seeds(6).map(|seed| split(seed, 4, 2).proofs).filter(|audit| !audit.exposed.is_empty());
    let exposures = Vec::from_iter(exposures.map(|audit| (audit.exposed, audit.accused)));
    assert!(exposures.len() > seeds(6).count() / 2, "{exposures:?}");
    assert!(
        exposures.iter().all(|(exposed, accused)| *exposed == [2, 3].into() && accused == exposed),
        "{exposures:?}"
    );
}

#[test]
fn evidence_accuses_the_proposer_and_spares_seats_that_signed_both_roots_and_crashed() {
    let faults = [(6000, Start(0)), (6000, Start(1)), (6000, Start(2))];
    let plan =
        with!(plan(Protocol::Express, 4, 3, &faults), attackers: [(3, (AttackKind::Equivocate, 0))].into());
    let outcome = run_with(&plan, &Layout::default());
    assert_eq!((outcome.breach, outcome.proofs.accused), (None, [3].into()));
}

#[test]
fn a_wiped_node_fetches_the_handovers_and_an_absent_one_completes_them() {
    let mut layout = Layout::default();
    (layout.epoch_slots, layout.rotations) = (Some(14), [(0, Slot(0)), (1, Slot(15))].into());
    for faults in [[(20_000, Wipe(2)), (20_100, Start(2))], [(7000, Kill(2)), (30_000, Start(2))]] {
        // The run's own check is that each node ends with a proof from the genesis file on.
        let outcome = run_with(&plan(Protocol::Express, 3, 2, &faults), &layout);
        assert_eq!((outcome.breach, outcome.milestones.contains(&Milestone::Handover)), (None, true));
    }
}

#[test]
fn a_lone_validator_signs_a_handover_again_that_a_crash_took() {
    let mut layout = Layout::default();
    (layout.epoch_slots, layout.rotations) = (Some(10), [(0, Slot(0))].into());
    let plan = with!(plan(Protocol::Express, 1, 0, &[(7000, Start(0))]), require_online: 0);
    let outcome = run_with(&plan, &layout);
    assert_eq!((outcome.breach, outcome.milestones.contains(&Milestone::Handover)), (None, true));
}
