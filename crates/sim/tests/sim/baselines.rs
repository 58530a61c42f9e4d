//! Dolev-Strong and Chan et al., with and without the assumption that the paper grants them.

use bcube_attacks::AttackKind;
use bcube_consensus::chain::Schedule;
use bcube_consensus::wire::Sizes;
use bcube_consensus::{Params, Protocol, Time};
use bcube_sim::baselines::{self, Baseline, BaselineError, Provision, Setting};
use bcube_sim::{Report, Scenario, Signatures, TraceEvent, Violation};
use rayon::prelude::*;

use crate::attacked::{scenario, seeds, tight_scenario, violations};

const NONE: [&Violation; 0] = [];

/// Tolerates exactly the nodes that attack.
fn run(baseline: Baseline, scenario: &Scenario, attack: AttackKind) -> Report {
    let faulty = f64::from(scenario.malicious) / f64::from(scenario.nodes);
    baselines::run(baseline, scenario, faulty, attack, &mut |_| {}).unwrap()
}

fn papers_setting(baseline: Baseline, block_bytes: u64) -> Setting {
    Setting {
        baseline,
        params: Params::new(Protocol::Classic, 6, 80, 800, block_bytes).unwrap(),
        sizes: Sizes::Paper,
        nodes: 10_000,
        faulty: 0.7,
        degree: 42,
        bandwidth_bps: 20_000_000,
        round_ms: 12_000,
        provision: Provision::OneBlock,
    }
}

fn run_papers_setting(baseline: Baseline, malicious: u32, slots: u32, attack: AttackKind) -> Report {
    let setting = papers_setting(baseline, 5_500);
    let Setting { params, sizes, nodes, degree, bandwidth_bps, round_ms, .. } = setting;
    let schedule = Schedule::new(Time(0), round_ms, setting.plan_for_block().unwrap().slot_ms).unwrap();
    let base = scenario(Protocol::Classic, nodes, malicious);
    let scenario = Scenario { params, schedule, sizes, degree, bandwidth_bps, slots, ..base };
    baselines::run(baseline, &scenario, setting.faulty, attack, &mut |_| {}).unwrap()
}

/// Slots that don't overlap, on links with room for some seven blocks in a round.
fn roomy_scenario(nodes: u32, malicious: u32) -> Scenario {
    Scenario {
        params: Params::new(Protocol::Classic, 4, 12, 2, 9_000).unwrap(),
        schedule: Schedule::new(Time(0), 100, 10_000).unwrap(),
        slots: 30,
        ..scenario(Protocol::Classic, nodes, malicious)
    }
}

#[test]
fn chan_et_al_come_within_four_percent_of_the_papers_figures() {
    let setting = papers_setting(Baseline::Chan, 5_500);
    let plan = setting.plan_for_interval(98_000).unwrap();
    assert_eq!((plan.rounds, plan.latency_s / 3_600.0), (960, 3.2));
    // 118 slots in flight share 216 Mbit on 42 links, and a hash and an aggregate take 1,008 bits.
    assert_eq!(plan.block_bytes, (216_000_000 / 118 / 42 - 1_008) / 8);
    assert!(f64::from(plan.block_bytes) > 0.96 * 5_500.0 && plan.throughput_bps > 0.96 * 450.0);
    assert_eq!(setting.plan_for_block().unwrap().slot_ms, 101_053);

    let worst_case = Setting { provision: Provision::TwoBlocks, ..setting }.plan_for_interval(98_000);
    assert_eq!(worst_case.unwrap().block_bytes, 2_597);
}

#[test]
fn dolev_strong_stays_below_the_papers_bound() {
    let setting = papers_setting(Baseline::DolevStrong, 5_500);
    let plan = setting.fastest_plan().unwrap();
    assert_eq!((plan.rounds, plan.throughput_bps.round()), (7_006, 61.0));
    assert!(setting.plan_for_block().unwrap().throughput_bps < plan.throughput_bps);
    assert_eq!(setting.plan_for_interval(98_000), Err(BaselineError::IntervalTooShort { least_ms: 178_877 }));
}

#[test]
fn a_refusal_names_the_last_value_that_works() {
    for baseline in Baseline::ALL {
        for sizes in [Sizes::Paper, Sizes::Wire] {
            let of_block = |bytes: u32| Setting { sizes, ..papers_setting(baseline, bytes.into()) };
            let Err(BaselineError::BlockTooLarge { most_bytes }) = of_block(2_000_000).plan_for_block()
            else {
                panic!("{baseline} takes 2 MB");
            };
            let fits = |bytes| of_block(bytes).plan_for_block().is_ok();
            assert!(fits(most_bytes) && !fits(most_bytes + 1));

            let Err(BaselineError::IntervalTooShort { least_ms }) = of_block(1).plan_for_interval(0) else {
                panic!("{baseline} takes any interval");
            };
            let fits = |slot_ms| of_block(1).plan_for_interval(slot_ms).is_ok();
            assert!(fits(least_ms) && !fits(least_ms - 1));

            let plan = |bandwidth_bps| Setting { bandwidth_bps, ..of_block(1) }.plan_for_block();
            let Err(BaselineError::BandwidthTooLow { least_bps }) = plan(0) else {
                panic!("{baseline} needs no bandwidth");
            };
            assert!(plan(least_bps).is_ok() && plan(least_bps - 1).is_err());
        }
    }
    let crowd = scenario(Protocol::Classic, 65_536, 0);
    let refusal = baselines::run(Baseline::DolevStrong, &crowd, 0.7, AttackKind::Silent, &mut |_| {});
    assert_eq!(refusal, Err(BaselineError::TooManyNodes { most: 65_535 }));
}

#[test]
fn at_the_papers_size_chan_et_al_are_350_times_slower_than_bcube() {
    let report = run_papers_setting(Baseline::Chan, 0, 1, AttackKind::Silent);
    assert_eq!((report.blocks, report.latency_rounds.max, report.violations.len()), (1, 960, 0));
    assert!((430.0..164_000.0 / 350.0).contains(&report.throughput_bps));
}

#[test]
fn at_the_papers_size_dolev_strong_withstands_a_late_block() {
    let report = run_papers_setting(Baseline::DolevStrong, 7_000, 3, AttackKind::Late);
    assert!(report.slots.iter().any(|slot| !slot.honest_proposer));
    assert_eq!((report.latency_rounds.max, report.violations.len()), (7_006, 0));
}

#[test]
fn at_the_papers_size_a_flood_splits_chan_et_al() {
    let report = run_papers_setting(Baseline::Chan, 7_000, 2, AttackKind::Flood);
    assert!(!report.agreement && !report.within_budget);
}

#[test]
fn with_the_assumption_no_attack_breaks_agreement_validity_or_the_budget() {
    for baseline in Baseline::ALL {
        let needs_no_assumption = baseline == Baseline::DolevStrong;
        for &attack in
            AttackKind::ALL.iter().filter(|&&kind| kind != AttackKind::Flood || needs_no_assumption)
        {
            seeds(100).into_par_iter().for_each(|seed| {
                let report = run(baseline, &tight_scenario(Protocol::Classic, seed), attack);
                assert_eq!(violations(&report), NONE, "{baseline}, {attack}, seed {seed}");
            });
        }
    }
}

#[test]
fn each_attack_leaves_its_mark() {
    for baseline in Baseline::ALL {
        let [silent, equivocate, late, withhold, garbage, censor] = [
            AttackKind::Silent,
            AttackKind::Equivocate,
            AttackKind::Late,
            AttackKind::Withhold,
            AttackKind::Garbage,
            AttackKind::Censor,
        ]
        .map(|attack| run(baseline, &roomy_scenario(40, 20), attack));
        let honest_blocks = silent.slots.iter().filter(|slot| slot.honest_proposer).count() as u32;
        assert_eq!([silent.blocks, equivocate.blocks, garbage.blocks, censor.blocks], [honest_blocks; 4]);
        assert!(honest_blocks < late.blocks && late.skipped > 0, "{baseline}: both sides of the deadline");
        assert_eq!(withhold.skipped, 0);
        assert!(garbage.traffic_ratio > silent.traffic_ratio);
        // The paper's count of one block in a step is not the worst case.
        assert!(equivocate.peak_round_bytes > silent.peak_round_bytes * 19 / 10 && equivocate.within_budget);
    }
}

#[test]
fn a_flood_fills_any_bandwidth_under_chan_et_al_and_then_breaks_agreement() {
    for bandwidth_bps in [50_000_000, 500_000_000, 5_000_000_000] {
        let scenario = Scenario { bandwidth_bps, slots: 8, ..roomy_scenario(40, 20) };
        assert_eq!(violations(&run(Baseline::Chan, &scenario, AttackKind::Late)), NONE);
        let report = run(Baseline::Chan, &scenario, AttackKind::Flood);
        let round_bytes = bandwidth_bps / 8 / 10;
        assert!((round_bytes - 2..=round_bytes).contains(&report.peak_round_bytes) && !report.within_budget);
        let is_split = |violation: &&Violation| matches!(violation, Violation::Agreement { .. });
        assert!(violations(&report).iter().any(is_split), "though the slot has an honest seat");
    }
}

#[test]
fn a_flood_adds_to_the_download_of_dolev_strong_and_not_to_its_upload() {
    let [equivocate, flood] = [AttackKind::Equivocate, AttackKind::Flood]
        .map(|attack| run(Baseline::DolevStrong, &roomy_scenario(40, 20), attack));
    assert_eq!((flood.blocks, flood.violations.len()), (equivocate.blocks, 0));
    assert!(flood.traffic_ratio > equivocate.traffic_ratio);
    assert!(flood.peak_round_bytes.abs_diff(equivocate.peak_round_bytes) < 9_000, "by less than a block");
}

#[test]
fn the_checks_fail_where_an_assumption_does() {
    let params = Params::new(Protocol::Classic, 4, 2, 2, 9_000).unwrap();
    let no_honest_seat =
        run(Baseline::Chan, &Scenario { params, ..roomy_scenario(40, 28) }, AttackKind::Late);
    assert!(!no_honest_seat.agreement && no_honest_seat.validity && no_honest_seat.within_budget);
    assert_eq!(violations(&no_honest_seat), NONE);

    let too_few_rounds =
        baselines::run(Baseline::DolevStrong, &roomy_scenario(40, 20), 0.25, AttackKind::Late, &mut |_| {});
    assert!(!too_few_rounds.unwrap().agreement);

    for baseline in Baseline::ALL {
        let too_slow = Scenario { bandwidth_bps: 100_000, ..roomy_scenario(40, 0) };
        let report = run(baseline, &too_slow, AttackKind::Silent);
        assert!(!report.validity && !report.within_budget, "{baseline}");
    }
}

#[test]
fn small_runs_end_the_same_with_real_signatures_and_differ_by_seed() {
    for baseline in Baseline::ALL {
        let modelled = Scenario { slots: 4, bandwidth_bps: 20_000_000, ..roomy_scenario(7, 4) };
        let real = Scenario { signatures: Signatures::Real, ..modelled.clone() };
        AttackKind::ALL.par_iter().for_each(|&attack| {
            assert_eq!(run(baseline, &real, attack), run(baseline, &modelled, attack), "{baseline} {attack}");
        });
        let hash = |seed| run(baseline, &Scenario { seed, ..modelled.clone() }, AttackKind::Late).trace_hash;
        assert_ne!(hash(0), hash(1));
    }
}

#[test]
fn every_byte_is_counted_at_both_ends_of_its_link() {
    // In a full mesh of 8, a block crosses each of 56 links once.
    let scenario = Scenario { slots: 1, ..roomy_scenario(8, 0) };
    for baseline in Baseline::ALL {
        let (mut sent_bytes, mut sent_messages) = (0, 0);
        let report = baselines::run(baseline, &scenario, 0.5, AttackKind::Silent, &mut |event| {
            if let TraceEvent::Step { bytes, messages, .. } = event {
                (sent_bytes, sent_messages) = (sent_bytes + bytes, sent_messages + messages);
            }
        });
        assert_eq!((report.unwrap().traffic_ratio.unwrap() * 8.0 * 9_000.0).round() as u64, sent_bytes);
        let overhead_per_message = (sent_bytes - 56 * 9_000) / sent_messages;
        assert!(
            (32 + 96..160).contains(&overhead_per_message),
            "{baseline}: a hash, a signature and headers"
        );
    }
}
