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

type Changes<'a> = &'a [(Setting, u64)];

/// Slots, each with the epoch that its approvals name and their changes. The last has the longest round.
fn case_of_several(upgrades: &[(u64, u64, Changes)], faults: &[(u64, Fault)]) -> Case {
    let mut case = case(&[], faults);
    case.plan.earlier_upgrades = Vec::from_iter(upgrades.iter().map(|&(slot, epoch, changes)| {
        let mut upgrade = Upgrade::new(Slot(slot), changes.to_vec());
        (upgrade.epoch, upgrade.is_from_revision_1) = (epoch, false);
        upgrade
    }));
    case.plan.upgrade = case.plan.earlier_upgrades.pop();
    case
}

/// Once it has executed epoch 0, the wiped node takes slot 41 for the last that there will be.
#[test]
fn a_wiped_node_gets_past_an_unknown_revision_that_was_called_off() {
    for (setting, value, old) in [(Setting::GasLimit, 5_000_000, 30_000_000), (Setting::Revision, 3, 2)] {
        let upgrades =
            [(0, 3, &[(setting, value)][..]), (15, 3, &[(setting, old)]), (30, 0, &timing(1000, 3000))];
        let case = case_of_several(&upgrades, &[(60_000, Wipe(2)), (60_100, Start(2))]);
        assert_heals_unaided(&case);
    }
}

#[test]
fn two_timings_in_consecutive_epochs_fork_nothing_at_a_node_that_lags_or_in_an_outage() {
    let upgrades = [(0, 2, &timing(50, 100)[..]), (0, 3, &timing(400, 1000))];
    for at_ms in (7_800..18_000).step_by(900) {
        let stall = [(0, StallExecutor(2)), (at_ms, UnstallExecutor(2)), (25_000, Mend)];
        assert_heals_unaided(&case_of_several(&upgrades, &stall));
        let outage = [0, 1, 2].map(|node| (at_ms - 3_000, Kill(node)));
        assert_heals_unaided(&case_of_several(&upgrades, &[&outage[..], &[(25_000, Mend)]].concat()));
    }
}

#[test]
fn a_node_that_learns_late_that_a_timing_was_called_off_forks_nothing() {
    let back = [(Setting::Round, 100), (Setting::SlotInterval, 300), (Setting::EpochSlots, 14)];
    let upgrades = [(0, 3, &timing(50, 100)[..]), (18, 3, &back), (60, 0, &timing(200, 600))];
    for at_ms in (11_400..18_000).step_by(600) {
        let stall = [(4_500, StallExecutor(2)), (at_ms, UnstallExecutor(2)), (35_000, Mend)];
        assert_heals_unaided(&case_of_several(&upgrades, &stall));
    }
}

/// Node 1 is away throughout. From 60 s on, the chain moves only if the wiped node has caught up.
#[test]
fn a_wiped_node_needs_the_require_online_of_the_slots_that_it_lacks_or_a_trusted_peer() {
    for (first, trusts, catches_up) in [(1, false, true), (3, false, false), (3, true, true)] {
        let faults =
            [(20_000, Kill(1)), (25_000, Wipe(2)), (25_100, Start(2)), (60_000, Kill(3)), (90_000, Mend)];
        let mut case = case(&[], &faults);
        let upgrade = Upgrade::new(Slot(0), vec![(Setting::Revision, 2), (Setting::RequireOnline, 1)]);
        case.plan =
            with!(plan(Protocol::Express, 4, 3, &faults), upgrade: Some(upgrade), require_online: first);
        case.layout.trusting.extend(trusts.then_some((2, 0)));
        let outcome = cluster::run(&case);
        assert_eq!(outcome.breach, None);
        let blocks = outcome.blocks_before_healing;
        assert_eq!(blocks > 170, catches_up, "{blocks} blocks with require_online {first} at genesis");
    }
}

/// All three are needed, so the chain would stand for the hour if the wrong clock had reached the signing log.
#[test]
fn a_clock_that_jumps_into_the_next_era_leaves_no_mark_for_a_later_start() {
    let faults = [(8_000, SetClock(0, HOUR_MS)), (9_000, SetClock(0, 0)), (20_000, Start(0))];
    let mut case = case(&timing(50, 100), &faults);
    case.plan.require_online = 2;
    assert_heals_unaided(&case);
}
