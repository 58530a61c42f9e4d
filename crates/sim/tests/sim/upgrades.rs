//! Whole nodes across a change of timing.

use std::collections::BTreeMap;

use bcube_consensus::{Protocol, Slot};
use bcube_ledger::{Setting, Settings};
use bcube_sim::cluster::Fault::*;
use bcube_sim::cluster::{self, Breach, Case, Fault, Layout, Milestone, Outcome, Plan, Upgrade};

use crate::cluster::{plan, with};

const HOUR_MS: i64 = 3_600_000;

/// Rounds of 100 ms and slots of 300 ms until slot 28, whose old time is 8.4 s.
fn case(changes: &[(Setting, u64)], faults: &[(u64, Fault)]) -> Case {
    let upgrade = Upgrade::new(Slot(0), [&[(Setting::Revision, 2)], changes].concat());
    let mut layout = Layout::default();
    layout.epoch_slots = Some(14);
    Case::new(with!(plan(Protocol::Express, 3, 2, faults), upgrade: Some(upgrade), transactions: 20), layout)
}

fn timing(round_ms: u64, slot_ms: u64) -> [(Setting, u64); 3] {
    [
        (Setting::Round, round_ms),
        (Setting::SlotInterval, slot_ms),
        (Setting::EpochSlots, 34 * round_ms / slot_ms + 1),
    ]
}

#[track_caller]
fn assert_heals_unaided(case: &Case) -> Outcome {
    let outcome = cluster::run(case);
    assert_eq!((&outcome.breach, &outcome.stuck), (&None, &BTreeMap::new()), "{:?}", case.plan);
    assert!(outcome.milestones.contains(&Milestone::Upgraded));
    outcome
}

#[test]
fn a_change_of_timing_costs_no_slot_and_puts_no_node_out_of_touch() {
    for (round_ms, slot_ms) in [(50, 100), (100, 1000), (1000, 300)] {
        let outcome = assert_heals_unaided(&case(&timing(round_ms, slot_ms), &[(30_000, Mend)]));
        let blocks = &outcome.nodes[&0].blocks;
        assert!(
            blocks.keys().map(|slot| slot.0).eq(0..blocks.len() as u64) && outcome.adoptions.is_empty(),
            "{outcome:?}"
        );
    }
}

/// By the genesis file, the wiped node takes the hour for 12,000 slots and expects ten ticks for each that comes.
#[test]
fn a_wiped_node_catches_up_with_longer_rounds_and_then_signs_again_even_after_a_restart() {
    let outage = [(20_000, Kill(0)), (20_000, Kill(1)), (20_000, Wipe(2)), (20_000, StepAllClocks(HOUR_MS))];
    let back = [(20_100, Start(0)), (20_100, Start(1)), (20_100, Start(2)), (20_100, StallExecutor(2))];
    let later = [(30_000, UnstallExecutor(2)), (90_000, Start(2))];
    let outcome = assert_heals_unaided(&case(&timing(1000, 3000), &[&outage[..], &back, &later].concat()));
    let last = outcome.nodes[&2].blocks.keys().next_back().unwrap().0;
    assert!((1200..1400).contains(&last), "{last}");
}

#[test]
fn all_nodes_sleep_through_the_change_and_go_on_with_the_new_timing() {
    for (round_ms, slot_ms) in [(50, 100), (400, 2000)] {
        let sleep = [0, 1, 2].map(|node| [(3_000, Kill(node)), (3_100, Start(node))]).concat();
        let faults = [&sleep[..], &[(3_050, StepAllClocks(1000 * HOUR_MS))]].concat();
        let outcome = assert_heals_unaided(&case(&timing(round_ms, slot_ms), &faults));
        assert!(outcome.milestones.contains(&Milestone::OutageAtUpgrade));
    }
}

#[test]
fn a_node_that_learns_of_the_change_at_any_moment_around_it_forks_nothing() {
    for at_ms in (7_800..12_600).step_by(300) {
        assert_heals_unaided(&case(&timing(50, 100), &[(0, StallExecutor(2)), (at_ms, UnstallExecutor(2))]));
    }
}

#[test]
fn idle_slots_make_no_block_and_a_node_that_was_away_has_the_same_chain() {
    let changes = [
        (Setting::EmptyBlocks, 3000),
        (Setting::BaseFeeRule, Settings::EIP1559_FEE),
        (Setting::Fragments, 2),
    ];
    let outcome =
        assert_heals_unaided(&case(&changes, &[(15_000, Kill(2)), (16_000, Start(2)), (60_000, Mend)]));
    assert!(outcome.milestones.contains(&Milestone::VoidBlock) && outcome.blocks < 90, "{}", outcome.blocks);
}

#[test]
fn a_node_stops_before_a_revision_that_it_lacks_with_all_earlier_slots_stored() {
    let mut case = case(&[], &[(12_000, Mend)]);
    let upgrade = case.plan.upgrade.as_mut().unwrap();
    (upgrade.changes, upgrade.is_from_revision_1) = (vec![(Setting::Revision, 3)], false);
    let outcome = cluster::run(&case);
    let Some(Breach::Stopped { error, .. }) = outcome.breach else { panic!("{outcome:?}") };
    assert!(
        error.contains("from epoch 2 on the chain runs revision 3") && outcome.blocks == 28,
        "{error}, {}",
        outcome.blocks
    );
}
