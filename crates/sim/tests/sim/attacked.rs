//! Whole networks under each named attack.

use bcube_attacks::AttackKind;
use bcube_consensus::chain::Schedule;
use bcube_consensus::wire::Sizes;
use bcube_consensus::{Params, Protocol, Time};
use bcube_sim::{Report, Scenario, Signatures, TraceEvent, Violation};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

pub(crate) const BOTH: [Protocol; 2] = [Protocol::Classic, Protocol::Express];

/// `BCUBE_SEEDS=500 cargo test -p bcube-sim` runs more of them.
pub(crate) fn seeds(quick: u64) -> std::ops::Range<u64> {
    0..std::env::var("BCUBE_SEEDS").map_or(quick, |count| count.parse().expect("BCUBE_SEEDS is a count"))
}

pub(crate) fn run(scenario: &Scenario, attack: AttackKind) -> Report {
    bcube_sim::run(scenario, attack.strategy(), &mut |_| {})
}

pub(crate) fn scenario(protocol: Protocol, nodes: u32, malicious: u32) -> Scenario {
    Scenario {
        params: Params::new(protocol, 3, 8, 10, 9_000).unwrap(),
        schedule: Schedule::new(Time(0), 100, 730).unwrap(),
        sizes: Sizes::Wire,
        nodes,
        degree: 16,
        bandwidth_bps: 100_000_000,
        malicious,
        offline: 0,
        vote_threshold: malicious + 1,
        slots: 6,
        seed: 0,
        signatures: Signatures::Modelled,
    }
}

/// A small, sparse network whose `d` is exactly its honest diameter, so that no rule has slack.
pub(crate) fn tight_scenario(protocol: Protocol, seed: u64) -> Scenario {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    loop {
        let nodes = rng.random_range(6..30);
        let base = scenario(protocol, nodes, nodes * rng.random_range(3..=7) / 10);
        let scenario = Scenario { degree: rng.random_range(6..12), seed: rng.random(), ..base };
        if let Some(diameter) = scenario.honest_diameter() {
            let (seats, leaves) = (rng.random_range(2..=7), rng.random_range(2..=14));
            let params = Params::new(protocol, diameter.max(1).into(), seats, leaves, 1_000).unwrap();
            return Scenario { params, ..scenario };
        }
    }
}

/// What broke in slots that had an honest seat. Others are outside the assumptions.
pub(crate) fn violations(report: &Report) -> Vec<&Violation> {
    let is_promised = |violation: &&Violation| {
        matches!(violation, Violation::Budget { .. } | Violation::HonestBan { .. })
            || report.slots[violation.slot() as usize].honest_seats > 0
    };
    report.violations.iter().filter(is_promised).collect()
}

#[test]
fn no_attack_breaks_agreement_validity_or_the_budget() {
    for protocol in BOTH {
        for &attack in AttackKind::ALL {
            seeds(100).into_par_iter().for_each(|seed| {
                let report = run(&tight_scenario(protocol, seed), attack);
                assert_eq!(violations(&report), [] as [&Violation; 0], "{protocol}, {attack}, seed {seed}");
            });
        }
    }
}

#[test]
fn each_attack_leaves_its_mark() {
    for protocol in BOTH {
        let scenario = Scenario { slots: 40, ..scenario(protocol, 40, 20) };
        let cheats_blocks = |report: &Report| {
            let cheats = report.slots.iter().filter(|slot| !slot.honest_proposer);
            (cheats.clone().filter(|slot| slot.block_bytes.is_some()).count(), cheats.count())
        };
        let silent = run(&scenario, AttackKind::Silent);
        assert_eq!(cheats_blocks(&silent).0, 0);
        for attack in [AttackKind::Late, AttackKind::Withhold] {
            let (confirmed, proposed) = cheats_blocks(&run(&scenario, attack));
            assert!(
                (1..proposed).contains(&confirmed),
                "{protocol} {attack} lands on both sides of its deadline"
            );
        }
        let equivocate = run(&scenario, AttackKind::Equivocate);
        assert!(cheats_blocks(&equivocate).0 == 0 && equivocate.peak_round_bytes > silent.peak_round_bytes);
        let censor = run(&scenario, AttackKind::Censor);
        assert!(
            cheats_blocks(&censor).0 == 0 && censor.traffic_ratio > silent.traffic_ratio && censor.bans == 0
        );
        let flood = run(&scenario, AttackKind::Flood);
        assert!(flood.traffic_ratio > equivocate.traffic_ratio && flood.bans == 0);
        assert!(run(&scenario, AttackKind::Garbage).bans > 0);
    }
}

#[test]
fn a_committee_with_no_honest_seat_is_split_and_the_report_says_where() {
    for protocol in BOTH {
        let params = Params::new(protocol, 3, 2, 10, 9_000).unwrap();
        let report = run(&Scenario { params, slots: 40, ..scenario(protocol, 60, 30) }, AttackKind::Late);
        assert!(!report.agreement && report.validity && report.within_budget);
        assert_eq!(violations(&report), [] as [&Violation; 0]);
    }
}

#[test]
fn an_honest_block_is_lost_where_nodes_are_farther_apart_than_d() {
    let params = Params::new(Protocol::Classic, 1, 2, 10, 9_000).unwrap();
    let report =
        run(&Scenario { params, degree: 6, ..scenario(Protocol::Classic, 300, 0) }, AttackKind::Silent);
    assert!(report.honest_diameter > Some(1) && !report.validity);
}

#[test]
fn a_seed_fixes_the_whole_run_on_any_number_of_threads() {
    let scenario = scenario(Protocol::Express, 400, 150);
    let on_threads = |count, scenario: &Scenario| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(count).build().unwrap();
        pool.install(|| run(scenario, AttackKind::Mixed))
    };
    let report = on_threads(1, &scenario);
    assert_eq!(report, on_threads(3, &scenario));
    assert_ne!(report.trace_hash, on_threads(1, &Scenario { seed: 1, ..scenario }).trace_hash);
}

#[test]
fn small_runs_end_the_same_with_real_signatures() {
    let cases: Vec<_> = BOTH
        .iter()
        .flat_map(|&protocol| AttackKind::ALL.iter().map(move |&attack| (protocol, attack)))
        .collect();
    cases.into_par_iter().for_each(|(protocol, attack)| {
        let params = Params::new(protocol, 2, 4, 4, 900).unwrap();
        let modelled = Scenario { params, slots: 4, degree: 6, ..scenario(protocol, 9, 5) };
        let real = Scenario { signatures: Signatures::Real, ..modelled.clone() };
        assert_eq!(run(&real, attack), run(&modelled, attack), "{protocol} {attack}");
    });
}

#[test]
fn every_byte_is_counted_at_both_ends_of_its_link() {
    let scenario = scenario(Protocol::Classic, 50, 0);
    let mut sent = 0;
    let report = bcube_sim::run(&scenario, AttackKind::Silent.strategy(), &mut |event| {
        if let TraceEvent::Step { bytes, .. } = event {
            sent += bytes;
        }
    });
    assert_eq!((report.blocks, report.latency_rounds.max), (6, scenario.params.steps()));
    let received = report.traffic_ratio.unwrap() * 50.0 * 6.0 * 9_000.0;
    assert_eq!(received.round() as u64, sent);
    assert!(report.traffic_ratio > Some(14.0), "each fragment crosses each of some 14 links");
}

#[test]
fn slots_of_offline_proposers_are_skipped() {
    let scenario = Scenario { offline: 15, slots: 20, ..scenario(Protocol::Express, 50, 0) };
    let report = run(&scenario, AttackKind::Silent);
    assert!(report.agreement && report.skipped > 0);
    assert!(report.slots.iter().all(|slot| slot.honest_proposer == slot.block_bytes.is_some()));
}

#[test]
fn a_run_without_a_block_reports_a_plain_zero_for_its_throughput() {
    let one_slot = |seed| Scenario { offline: 15, slots: 1, ..scenario(Protocol::Express, 20, seed) };
    let mut reports = (0..50).map(|seed| run(&one_slot(seed), AttackKind::Silent));
    assert_eq!(reports.find(|report| report.blocks == 0).unwrap().throughput_bps.to_string(), "0");
}
