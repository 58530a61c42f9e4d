//! Whole nodes that pause, crash, get the time wrong and are lied to.

use std::collections::BTreeMap;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::{AdoptionReason, Obstacle, Schedule, SyncStatus};
use bcube_consensus::{Params, Protocol, Slot, Time, ValidatorId};
use bcube_sim::cluster::Fault::*;
use bcube_sim::cluster::{self, Breach, Case, Excuse, Fault, Layout, MemberChange, Milestone, Outcome, Plan};

use crate::attacked::seeds;

const HOUR_MS: i64 = 3_600_000;

/// Rounds of 100 ms, and a slot every third.
pub(crate) fn plan(protocol: Protocol, validators: u16, faulty: u64, faults: &[(u64, Fault)]) -> Plan {
    let params = Params::new(protocol, 1, faulty + 1, 3, 2000).unwrap();
    let mut plan = Plan::new(0, params, Schedule::new(Time(1 << 40), 100, 300).unwrap(), validators);
    (plan.max_delay_ms, plan.max_skew_ms, plan.max_lag_ms, plan.max_execution_lag_ms) = (20, 20, 10, 600);
    plan.faults = faults.to_vec();
    plan
}

/// A copy of a plan with other values in some fields.
macro_rules! with {
    ($plan:expr, $($field:ident: $value:expr),+ $(,)?) => {{
        let mut plan: Plan = $plan;
        $(plan.$field = $value;)+
        plan
    }};
}
pub(crate) use with;

pub(crate) fn with_liars(liars: &[u16], plan: Plan) -> Plan {
    with!(plan, attackers: liars.iter().map(|&liar| (liar, (AttackKind::Lie, 0))).collect())
}

pub(crate) fn run_with(plan: &Plan, layout: &Layout) -> Outcome {
    cluster::run(&Case::new(plan.clone(), layout.clone()))
}

fn run(plan: &Plan) -> Outcome {
    run_with(plan, &Layout::default())
}

fn assert_heals_unaided(plan: &Plan) -> Outcome {
    let outcome = run(plan);
    assert_eq!((&outcome.breach, &outcome.stuck), (&None, &BTreeMap::new()), "{plan:?}");
    outcome
}

pub(crate) fn is_frozen(standing: &SyncStatus) -> bool {
    matches!(standing, SyncStatus::Syncing { obstacle: Some(Obstacle::Disputed(_)), .. })
}

/// `bcube sim cluster --seed 17` repeats a seed, and tells what happens in it.
#[test]
fn random_faults_keep_every_promise() {
    let summary = cluster::run_seeds(seeds(200), Case::random, |_| {}).unwrap();
    let failures =
        summary.failures.iter().map(|(seed, breach)| format!("bcube sim cluster --seed {seed}: {breach}"));
    assert_eq!(Vec::from_iter(failures), [""; 0]);
    assert!(summary.excused.len() as u64 <= summary.seeds() / 50, "nearly all runs keep to the conditions");
    let reached = (
        summary.troubles.len(),
        summary.adoptions.len(),
        summary.milestones.len(),
        summary.waiting.is_empty(),
    );
    assert!(summary.seeds() < 200 || reached == (4, 6, 14, false), "every path is taken: {summary:?}");
}

/// Every eighth seed has an upgrade.
#[test]
fn upgrades_amid_random_faults_keep_every_promise() {
    let seeds = seeds(30);
    let summary =
        cluster::run_seeds(seeds.start + 25..seeds.end + 25, |it| Case::random(8 * it), |_| {}).unwrap();
    let failures =
        summary.failures.iter().map(|(seed, breach)| format!("bcube sim cluster --seed {seed}: {breach}"));
    assert_eq!(Vec::from_iter(failures), [""; 0]);
    assert!(2 * summary.milestones[&Milestone::Upgraded] > summary.seeds(), "{summary:?}");
}

/// In the first two, so many validators are frozen that the rest can't second each other. In the last, a node that
/// lost its disk needs a hearing for each epoch of five slots.
#[test]
fn waits_that_the_rules_call_for_are_no_halts() {
    for (seed, needs_operator) in [(31_903, true), (33_758, true), (42_622, false)] {
        let outcome = cluster::run(&Case::random(seed).unwrap());
        assert_eq!((outcome.breach, !outcome.stuck.is_empty()), (None, needs_operator), "seed {seed}");
    }
}

#[test]
fn a_seed_fixes_the_whole_run() {
    let is_rich = |case: &Case| {
        case.layout.change.is_some() && case.plan.faults.iter().any(|it| matches!(it.1, LosePowerAfter(..)))
    };
    let cases = || (0..).map(|seed| Case::random(seed).unwrap()).filter(is_rich);
    let is_busy = |case: &Case| case.plan.transactions > 7 && case.plan.validators > 2;
    let busy = (0..).map(|seed| Case::random(seed).unwrap()).filter(is_busy).take(3);
    for mut case in cases().take(3).chain(cases().find(|case| case.layout.open.is_some())).chain(busy) {
        let outcome = cluster::run(&case);
        assert_eq!(cluster::run_traced(&case, &mut |_, _| {}), outcome, "seed {}", case.plan.seed);
        case.plan.seed += 1;
        assert_ne!(cluster::run(&case).trace_hash, outcome.trace_hash);
    }
}

#[test]
fn receipts_outlast_a_loss_of_power_at_every_point_on_all_nodes_at_once() {
    let outcome_of = |points| {
        let faults =
            [0, 1, 2].map(|node| [(3_000, LosePowerAfter(node, points)), (5_000, Start(node))]).concat();
        assert_heals_unaided(
            &with!(plan(Protocol::Express, 3, 2, &faults), seed: points.into(), transactions: 30),
        )
    };
    let outcomes: Vec<_> = (0..16).map(outcome_of).collect();
    assert!(
        outcomes.iter().filter(|outcome| outcome.milestones.contains(&Milestone::TornWrite)).count() >= 4
    );
    assert!(outcomes.iter().all(|outcome| outcome.latencies_ms.len() > 10));
}

#[test]
fn a_member_joins_or_leaves_while_another_is_away_or_executes_nothing() {
    let changes =
        [(MemberChange::Join, Milestone::MemberJoined), (MemberChange::Leave(3), Milestone::MemberLeft)];
    for ((change, milestone), faults) in changes
        .into_iter()
        .zip([[(500, Kill(0)), (20_000, Start(0))], [(500, StallExecutor(0)), (20_000, UnstallExecutor(0))]])
    {
        let mut layout = Layout::default();
        (layout.epoch_slots, layout.change) = (Some(14), Some((change, Slot(3))));
        layout.rotations = [(1, Slot(3))].into();
        let outcome = run_with(&plan(Protocol::Express, 4, 1, &faults), &layout);
        assert_eq!((&outcome.breach, &outcome.stuck), (&None, &BTreeMap::new()), "{change:?}");
        assert!(
            outcome.milestones.is_superset(&[milestone, Milestone::KeyRotated].into()),
            "{:?}",
            outcome.milestones
        );
    }
}

#[test]
fn a_partition_forks_and_raises_the_alarm_and_halts_only_a_side_outnumbered_past_the_faulty_share() {
    let split = |faulty| plan(Protocol::Express, 5, faulty, &[(1_000, Cut(vec![0, 1])), (6_000, Mend)]);
    for (faulty, halted) in [(4, 0), (3, 0), (2, 2)] {
        let outcome = run(&split(faulty));
        assert!(matches!(outcome.breach, Some(Breach::Fork { .. })));
        for (&node, ending) in &outcome.nodes {
            let other_side = if node < 2 { 2..5 } else { 0..2 };
            assert_eq!(ending.rivals, other_side.map(ValidatorId).collect::<Vec<_>>());
            assert_eq!(ending.status == SyncStatus::Forked, node < halted, "node {node}, faulty {faulty}");
        }
    }
    assert_heals_unaided(&with!(split(4), require_online: 2));
}

#[test]
fn liars_choose_the_results_of_slots_that_no_honest_node_witnessed() {
    let faults = [(1_000, Kill(0)), (1_000, Kill(1)), (9_000, Start(0)), (9_000, Start(1))];
    let blocks_in_outage = |plan: &Plan| {
        assert_heals_unaided(plan).nodes[&0].blocks.keys().filter(|slot| (5..30).contains(&slot.0)).count()
    };
    let plan = plan(Protocol::Express, 3, 2, &faults);
    let silent = with!(plan.clone(), attackers: [(2, (AttackKind::Silent, 0))].into());
    assert_eq!(blocks_in_outage(&silent), 0);
    assert!(blocks_in_outage(&with_liars(&[2], plan)) > 10);
}

#[test]
fn a_liar_forks_a_node_that_returns_while_the_only_witness_is_down() {
    let faults = [(1_000, Kill(0)), (6_000, Kill(1)), (6_000, Start(0)), (9_000, Start(1))];
    let breach = run(&with_liars(&[2], plan(Protocol::Express, 3, 2, &faults))).breach;
    assert!(matches!(breach, Some(Breach::Fork { excuse: Some(Excuse::DissenterOutOfReach), .. })));
}

#[test]
fn a_liar_freezes_a_returning_node_until_a_checkpoint_or_the_operator_frees_it() {
    let away =
        |faulty| with_liars(&[4], plan(Protocol::Express, 5, faulty, &[(1_000, Kill(0)), (4_000, Start(0))]));
    // The operator names a peer in some runs, and a span in others.
    for seed in 0..6 {
        let outcome = run(&with!(away(4), seed: seed));
        assert!(outcome.breach.is_none() && is_frozen(&outcome.stuck[&0]), "{outcome:?}");
        assert!(outcome.adoptions.contains_key(&AdoptionReason::Trust));
    }
    assert!(is_frozen(&run(&away(3)).stuck[&0]), "its own absence does not count");
    assert!(assert_heals_unaided(&away(2)).adoptions.contains_key(&AdoptionReason::Checkpoint));
}

#[test]
fn a_network_that_hears_no_tick_on_time_counts_as_halted() {
    let plan = with!(plan(Protocol::Express, 2, 1, &[]), max_delay_ms: 2_000);
    assert!(matches!(run(&plan).breach, Some(Breach::Halt { .. })));
}

#[test]
fn the_rest_resume_from_a_long_outage_without_a_validator_that_was_gone_before_it() {
    let outage = [(4_000, Kill(0)), (4_000, Kill(1)), (4_000, StepAllClocks(1_000 * HOUR_MS))];
    let faults =
        [&[(500, Kill(2))], &outage[..], &[(4_100, Start(0)), (4_100, Start(1)), (8_000, Start(2))]].concat();
    assert!(
        assert_heals_unaided(&plan(Protocol::Express, 3, 2, &faults))
            .adoptions
            .contains_key(&AdoptionReason::RestCutOff)
    );
}

#[test]
fn the_operator_ends_a_long_outage_that_a_liar_is_filling_with_blocks() {
    // The liar's answers end after a few hundred slots, of twelve million.
    let mut faults = vec![(1_000, Kill(0)), (1_000, Kill(1)), (1_000, StepAllClocks(1_000 * HOUR_MS))];
    faults.extend([(1_100, Start(0)), (1_100, Start(1))]);
    let outcome = run(&with_liars(&[2], plan(Protocol::Classic, 3, 2, &faults)));
    assert_eq!(outcome.breach, None);
    assert!(outcome.adoptions.contains_key(&AdoptionReason::Trust));
}

#[test]
fn no_slot_runs_twice_when_all_clocks_step_back() {
    // At some of these moments one node has decided a slot, and another has signed nothing in it.
    for at_ms in (3_800..4_100).step_by(10) {
        let faults = [(at_ms, StepAllClocks(-2_500)), (at_ms + 2_600, Mend)];
        let schedule = Schedule::new(Time(1 << 40), 100, 1_000).unwrap();
        assert_heals_unaided(
            &with!(plan(Protocol::Classic, 3, 2, &faults), schedule: schedule, max_skew_ms: 60),
        );
    }
}

#[test]
fn a_node_that_was_away_does_not_witness_old_slots_when_all_clocks_step_back() {
    let faults = [
        (500, Kill(0)),
        (6_000, StepAllClocks(-5_000)),
        (6_000, Start(0)),
        (6_000, Stall(0)),
        (11_000, Mend),
    ];
    assert_heals_unaided(&plan(Protocol::Express, 3, 2, &faults));
}

/// Node 1 is away, and node 2 confirms slots with node 0's ticks. Then node 0 and 1 come back without 2.
fn lone_witness(before: &[(u64, Fault)], after: &[(u64, Fault)]) -> Plan {
    let end = [(8_000, Kill(0)), (8_000, Kill(2)), (8_100, Start(0)), (9_000, Start(1)), (14_000, Start(2))];
    plan(Protocol::Express, 3, 2, &[before, after, &end].concat())
}

#[test]
fn a_crash_does_not_make_a_node_deny_a_link_that_it_had() {
    let before = [(500, Kill(2)), (3_000, Kill(1)), (3_000, Stall(0)), (3_100, Start(2))];
    assert_heals_unaided(&lone_witness(&before, &[(8_050, Unstall(0))]));
}

#[test]
fn a_start_with_a_slow_clock_does_not_make_a_node_deny_a_link_that_it_had() {
    let before = [(500, Kill(2)), (3_000, Kill(1)), (3_100, Start(2)), (5_000, Stall(0))];
    let after = [(8_050, Unstall(0)), (8_050, SetClock(0, -HOUR_MS)), (8_800, SetClock(0, 0))];
    assert_heals_unaided(&lone_witness(&before, &after));
}

#[test]
fn a_clock_that_was_far_ahead_does_not_keep_a_node_out_whatever_the_connect_bound() {
    for connect_bound_rounds in 0..3 {
        let faults = [(1_000, SetClock(0, HOUR_MS)), (5_000, SetClock(0, 0))];
        assert_heals_unaided(
            &with!(plan(Protocol::Express, 3, 2, &faults), connect_bound_rounds: connect_bound_rounds),
        );
    }
}

/// Each goes to any one node, so the time has gossip, building, five messages and execution in it.
#[test]
fn a_payment_waits_for_the_next_slot_and_not_for_the_round() {
    let (slot_ms, delay_ms) = (400, 10);
    let schedule = Schedule::new(Time(1 << 40), 4_000, slot_ms).unwrap();
    let calm = Plan::new(0, Params::new(Protocol::Express, 1, 3, 3, 2000).unwrap(), schedule, 3);
    let plan = with!(calm, max_delay_ms: delay_ms, transactions: 12, faults: vec![(20_000, Mend)]);
    let latencies_ms = assert_heals_unaided(&plan).latencies_ms;
    assert!(latencies_ms.len() >= 12 && latencies_ms.iter().all(|&ms| ms < 2 * slot_ms), "{latencies_ms:?}");
}

#[test]
fn a_long_connect_bound_is_no_halt() {
    let faults = [(1_000, Cut(vec![0])), (2_000, Mend)];
    assert_heals_unaided(&with!(plan(Protocol::Express, 3, 2, &faults), connect_bound_rounds: 120));
}

#[test]
fn a_node_that_is_cut_off_forks_nothing_even_if_the_gap_falls_between_two_ticks() {
    let breach = |seed: u64, gap_ms: u64| {
        let gap = |at_ms: u64| [(at_ms, Cut(vec![0])), (at_ms + gap_ms, Mend)];
        let gaps: Vec<_> = (1..30).flat_map(|number| gap(number * 1_537 + seed * 31)).collect();
        run(&with!(plan(Protocol::Classic, 3, 1, &gaps), seed: seed, connect_bound_rounds: 1, max_delay_ms: 75))
            .breach
    };
    for (seed, gap_ms) in (0..40).zip([130, 130, 130, 300].into_iter().cycle()) {
        assert_eq!(breach(seed, gap_ms), None, "seed {seed}");
    }
}
