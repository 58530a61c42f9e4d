//! One schedule for each way in which a hiccup, a withheld tick, a stranger or an old key could do harm.

use bcube_attacks::AttackKind;
use bcube_consensus::chain::AdoptionReason;
use bcube_consensus::{Params, Protocol, Slot};
use bcube_sim::cluster::Fault::*;
use bcube_sim::cluster::{Fault, Layout, Outcome, Plan};
use rayon::prelude::*;

use crate::cluster::{is_frozen, plan, run_with, with, with_liars};

/// Lets a plan without faults run for a while.
const CALM_FOR_20_S: [(u64, Fault); 1] = [(20_000, Mend)];

#[track_caller]
fn assert_unaided(plan: &Plan, layout: &Layout) -> Outcome {
    let outcome = run_with(plan, layout);
    assert_eq!((&outcome.breach, &outcome.stuck), (&None, &Default::default()), "{plan:?}");
    outcome
}

fn isolating(validators: u16, malicious: u16, require_online: u32, seed: u64) -> Plan {
    let attackers =
        (validators - malicious..validators).map(|node| (node, (AttackKind::Isolate, seed))).collect();
    with!(plan(Protocol::Express, validators, malicious.into(), &CALM_FOR_20_S), seed: seed, attackers: attackers, require_online: require_online)
}

/// Validators 0 to 2 change their keys in the first epoch of 14 slots, so the new ones count from slot 28.
fn rotating() -> Layout {
    let mut layout = Layout::default();
    (layout.epoch_slots, layout.rotations) = (Some(14), (0..3).map(|node| (node, Slot(3))).collect());
    layout
}

#[test]
fn a_stall_of_one_nodes_upload_or_download_forks_nothing_whenever_it_begins() {
    Vec::from_iter((2_000..3_200).step_by(100)).into_par_iter().for_each(|at_ms| {
        for (ms, is_upload) in [(240, true), (240, false), (2_000, true), (2_000, false)] {
            let hold = |other| {
                if is_upload { Hold { from: 0, to: other, ms } } else { Hold { from: other, to: 0, ms } }
            };
            let mut layout = Layout::default();
            layout.steady = [1, 2, 3].into();
            assert_unaided(
                &plan(Protocol::Express, 4, 3, &[1, 2, 3].map(|other| (at_ms, hold(other)))),
                &layout,
            );
        }
    });
}

#[test]
fn withheld_ticks_and_statements_can_freeze_the_honest_but_never_split_them() {
    for (validators, malicious, require_online) in [(5, 3, 2), (7, 4, 3)] {
        let outcome_of =
            |seed| run_with(&isolating(validators, malicious, require_online, seed), &Layout::default());
        let outcomes: Vec<_> = (0..12).into_par_iter().map(outcome_of).collect();
        assert_eq!(Vec::from_iter(outcomes.iter().filter_map(|outcome| outcome.breach.clone())), []);
        assert!(outcomes.iter().any(|outcome| outcome.stuck.values().any(is_frozen)), "the attack bites");
    }
}

#[test]
fn two_honest_validators_that_second_each_other_confirm_all_their_blocks_among_three_that_isolate() {
    let mut layout = Layout::default();
    layout.steady = [0, 1].into();
    (0..6).into_par_iter().for_each(|seed| _ = assert_unaided(&isolating(5, 3, 1, seed), &layout));
}

#[test]
fn one_honest_validator_confirms_its_blocks_on_the_attackers_echoes() {
    for kind in [AttackKind::Silent, AttackKind::Equivocate, AttackKind::Late, AttackKind::Lie] {
        let attackers = [1, 2].map(|node| (node, (kind, 0))).into();
        let outcome = assert_unaided(
            &with!(plan(Protocol::Express, 3, 2, &[]), attackers: attackers),
            &Layout::default(),
        );
        assert!((0..10).all(|turn| outcome.nodes[&0].blocks.contains_key(&Slot(3 * turn))), "{kind}");
    }
}

#[test]
fn a_follower_catches_up_from_a_trusted_validator_that_has_changed_its_key() {
    let mut layout = rotating();
    (layout.followers, layout.unlinked) = ([(5, Some(0))].into(), (1..5).map(|other| (other, 5)).collect());
    let plan = with!(plan(Protocol::Express, 5, 3, &[(0, Wipe(5)), (14_000, Start(5))]), require_online: 2);
    assert!(assert_unaided(&plan, &layout).adoptions.contains_key(&AdoptionReason::Trust));
}

#[test]
fn retired_keys_do_not_outweigh_the_members_that_gave_them_up() {
    let mut layout = rotating();
    layout.followers = [(4, None)].into();
    for seed in 0..4 {
        let plan = with_liars(&[3], plan(Protocol::Express, 4, 1, &[(0, Wipe(4)), (14_000, Start(4))]));
        let outcome = assert_unaided(&with!(plan, seed: seed), &layout);
        assert!(outcome.nodes[&4].blocks.contains_key(&Slot(1)));
    }
}

#[test]
fn a_stranger_does_not_freeze_a_node_that_restarts_in_an_overlay() {
    let mut layout = Layout::default();
    layout.unlinked = (3..6).map(|other| (0, other)).chain((1..6).map(|other| (other, 6))).collect();
    let plan = with_liars(&[6], plan(Protocol::Express, 6, 3, &[(1_500, Start(0))]));
    assert_unaided(&with!(plan, params: Params::new(Protocol::Express, 2, 4, 3, 2000).unwrap()), &layout);
}

#[test]
fn a_stranger_writes_no_block_into_slots_that_no_validator_witnessed() {
    let faults = [0, 1, 2].map(|node| [(1_500, Kill(node)), (6_000, Start(node))]).concat();
    let outcome =
        assert_unaided(&with_liars(&[3], plan(Protocol::Express, 3, 1, &faults)), &Layout::default());
    assert_eq!(outcome.nodes[&0].blocks.range(Slot(5)..Slot(20)).count(), 0);
}

/// The validators' statements reach the follower, and not each other.
#[test]
fn a_follower_confirms_no_result_that_the_validators_give_up() {
    let mut layout = Layout::default();
    layout.followers = [(2, None)].into();
    Vec::from_iter((2_000..2_600).step_by(40)).into_par_iter().for_each(|at_ms| {
        let holds = [(0, 1), (1, 0)].map(|(from, to)| (at_ms, Hold { from, to, ms: 3_000 }));
        assert_unaided(&plan(Protocol::Express, 2, 1, &holds), &layout);
    });
}

/// Node 0 has only the liar and node 1 as neighbours, and node 1 was away too. Node 2 holds the results.
#[test]
fn dissent_reaches_a_node_through_a_neighbour_that_is_catching_up_itself() {
    let mut layout = Layout::default();
    layout.unlinked = [(0, 2), (0, 3)].into();
    let faults = [0, 1].map(|node| [(1_500, Kill(node)), (5_000, Start(node))]).concat();
    let plan = with_liars(&[4], plan(Protocol::Express, 5, 3, &faults));
    let outcome =
        run_with(&with!(plan, params: Params::new(Protocol::Express, 2, 4, 3, 2000).unwrap()), &layout);
    assert!(outcome.breach.is_none() && is_frozen(&outcome.stuck[&0]), "{outcome:?}");
}

/// As above, but the holders change their keys during the absence, so node 1 can't check their signatures.
/// Node 1 then lacks committees and relays nothing, so node 0 must not confirm on the liar's word alone.
#[test]
fn dissent_reaches_a_node_through_a_neighbour_that_does_not_know_the_dissenters_new_keys() {
    let mut layout = Layout::default();
    (layout.unlinked, layout.epoch_slots) = ([(0, 2), (0, 3)].into(), Some(24));
    layout.rotations = [(2, Slot(3)), (3, Slot(3))].into();
    let faults = [(1_500, Kill(0)), (1_500, Kill(1)), (18_000, Start(1)), (20_000, Start(0))];
    let plan = with_liars(&[4], plan(Protocol::Express, 5, 3, &faults));
    let params = Params::new(Protocol::Express, 2, 4, 3, 2000).unwrap();
    (0..8).into_par_iter().for_each(|seed| {
        let outcome = run_with(&with!(plan.clone(), seed: seed, params: params, require_online: 2), &layout);
        assert!(outcome.breach.is_none() && is_frozen(&outcome.stuck[&0]), "{outcome:?}");
    });
}
