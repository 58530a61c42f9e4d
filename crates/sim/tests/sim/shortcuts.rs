//! Early confirmation and pull.

use bcube_attacks::AttackKind;
use bcube_consensus::plan::Setting;
use bcube_consensus::{Params, Protocol};
use bcube_sim::{Report, Scenario, TraceEvent, Trial, Violation};
use rayon::prelude::*;

use crate::attacked::{run, scenario, seeds, tight_scenario, violations};

/// Blocks of 200 fragments, so that pushing them would take far longer than voting.
fn wide_scenario(malicious: u32) -> Scenario {
    let params = Params::new(Protocol::Express, 5, 20, 201, 500_000).unwrap();
    Scenario {
        params,
        slots: 2,
        degree: 20,
        bandwidth_bps: 1_000_000_000,
        ..scenario(Protocol::Express, 300, malicious)
    }
}

fn early_share(report: &Report, honest_proposer: bool) -> (usize, usize) {
    let slots = report.slots.iter().filter(|slot| slot.honest_proposer == honest_proposer);
    (slots.clone().filter(|slot| slot.early).count(), slots.count())
}

/// A node reports a block only once it holds all of it, and the referee wants a report from each.
#[test]
fn no_early_result_differs_from_any_other_and_every_node_gets_the_data() {
    for attack in [AttackKind::Late, AttackKind::Equivocate, AttackKind::Overturn, AttackKind::Withhold] {
        let cheats_early_slots = |seed| {
            let report =
                run(&Scenario { slots: 10, ..tight_scenario(Protocol::Express, 1 << 32 | seed) }, attack);
            assert_eq!(violations(&report), [] as [&Violation; 0], "{attack}, seed {seed}");
            early_share(&report, false).0
        };
        let early: usize = seeds(450).into_par_iter().map(cheats_early_slots).sum();
        assert!(early > 0, "{attack} led to no certificate");
    }
}

#[test]
fn with_nobody_cheating_a_block_confirms_within_4d_steps_and_arrives_about_once() {
    let scenario = Scenario { vote_threshold: 211, ..wide_scenario(0) };
    let report = run(&scenario, AttackKind::Silent);
    assert_eq!((report.blocks, report.early), (2, 2));
    assert!(report.latency_rounds.max <= 4 * 5, "{:?}", report.latency_rounds);
    assert!(report.traffic_ratio < Some(2.5), "{:?}", report.traffic_ratio);

    let pushed =
        run(&Scenario { params: scenario.params.without_shortcuts(), ..scenario }, AttackKind::Silent);
    assert!(pushed.early == 0 && pushed.traffic_ratio > Some(18.0));
}

#[test]
fn with_a_delay_a_full_mesh_confirms_in_four_of_them_and_the_upload_whatever_the_round() {
    let confirmed_ms = |round_ms, bandwidth_bps| {
        let setting = Setting { round_ms, bandwidth_bps, block_bytes: 10_000, ..Setting::consortium(5) };
        let (mut trial, mut last_ms) = (Trial::new(&setting).unwrap(), 0);
        trial.delay_ms = Some(50);
        let mut note = |event: &TraceEvent| {
            if let TraceEvent::Confirmed { time_ms, .. } = event {
                last_ms = *time_ms;
            }
        };
        assert_eq!(trial.run(&mut note).unwrap().early, 1);
        last_ms
    };
    assert_eq!([1_000, 10_000].map(|round_ms| confirmed_ms(round_ms, 1_000_000_000)), [200; 2]);
    // The proposer uploads four copies of 80,000 bits, at 90% of the bandwidth.
    let slow = confirmed_ms(10_000, 1_000_000);
    assert!((200 + 355..200 + 420).contains(&slow), "{slow}");
}

#[test]
fn confirmation_is_early_exactly_while_enough_voters_are_online() {
    let with_offline = |offline| {
        let scenario =
            Scenario { offline, vote_threshold: 31, slots: 12, ..scenario(Protocol::Express, 40, 0) };
        run(&scenario, AttackKind::Silent)
    };
    let enough = with_offline(9);
    assert!(
        enough.agreement && enough.early == 12 && enough.skipped > 0,
        "a silent proposer is skipped early too"
    );
    let too_few = with_offline(10);
    assert!(too_few.agreement && too_few.early == 0 && too_few.blocks > 0);
}

#[test]
fn neighbours_that_stall_or_ask_for_everything_do_not_take_the_speed_away() {
    for attack in [AttackKind::Withhold, AttackKind::Flood] {
        let report = run(&Scenario { slots: 4, ..wide_scenario(60) }, attack);
        assert!(report.agreement && report.validity);
        let honest: Vec<u32> =
            report.slots.iter().filter(|slot| slot.honest_proposer).map(|slot| slot.rounds).collect();
        assert!(!honest.is_empty() && honest.iter().all(|&rounds| rounds < 50), "{attack}: {honest:?}");
    }
}

#[test]
fn with_no_bandwidth_to_spare_the_push_still_brings_every_block() {
    let report =
        run(&Scenario { bandwidth_bps: 1, vote_threshold: 211, ..wide_scenario(0) }, AttackKind::Silent);
    assert_eq!((report.blocks, report.early, report.agreement), (2, 0, true));
    assert!(!report.within_budget, "nor could it carry the push");
}

#[test]
fn too_low_a_threshold_lets_the_adversary_certify_alone_and_the_report_says_so() {
    let scenario = Scenario { vote_threshold: 1, slots: 20, ..scenario(Protocol::Express, 40, 20) };
    assert!(!run(&scenario, AttackKind::Garbage).validity);
}
