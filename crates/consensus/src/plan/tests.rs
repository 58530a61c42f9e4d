use proptest::prelude::*;

use super::*;
use crate::wire::Sizes;

fn plan(setting: Setting) -> Plan {
    Plan::new(&setting).unwrap()
}

#[test]
fn the_preset_gives_the_papers_formula_and_is_within_3_percent_of_its_intervals() {
    for (faulty, expected, reported_interval_s) in [
        (0.4, "35 seats, 1220 steps, 4.07 h, 67.2 s, 238 Kbps", 68.0),
        (0.5, "45 seats, 1340 steps, 4.47 h, 73.8 s, 217 Kbps", 74.0),
        (0.6, "55 seats, 1460 steps, 4.87 h, 80.7 s, 198 Kbps", 81.0),
        (0.7, "80 seats, 1760 steps, 5.87 h, 97.3 s, 164 Kbps", 98.0),
    ] {
        let plan = plan(Setting::paper(faulty));
        let (seats, steps) = (plan.params.seats(), plan.params.steps());
        let hours = plan.worst_latency_ms() as f64 / 3.6e6;
        let (interval_s, kbps) = (plan.slot_interval_ms as f64 / 1e3, plan.throughput_bps / 1e3);
        assert_eq!(
            format!("{seats} seats, {steps} steps, {hours:.2} h, {interval_s:.1} s, {kbps:.0} Kbps"),
            expected
        );
        assert!((interval_s / reported_interval_s - 1.0).abs() < 0.03);
        assert!(plan.meets_target());
    }
}

#[test]
fn open_validators_get_the_least_values_that_meet_the_target() {
    for (faulty, tau, threshold, classic_seats, express_seats, voting_percent) in [
        (0.4, 36, 288, 31, 31, 65),
        (0.5, 47, 340, 41, 41, 75),
        (0.6, 63, 387, 55, 56, 83),
        (0.7, 91, 431, 79, 79, 90),
        (0.8, 144, 471, 126, 126, 96),
    ] {
        let express = plan(Setting { faulty, ..Setting::default() });
        let classic = plan(Setting { protocol: Protocol::Classic, ..express.setting });
        assert_eq!((express.tau, classic.tau), (Some(tau), Some(tau)));
        assert_eq!((express.vote_threshold, classic.vote_threshold), (Some(threshold), None));
        assert_eq!((express.params.seats(), classic.params.seats()), (express_seats, classic_seats));
        assert_eq!(Plan { slots_in_flight: 200, ..express }.voting_percent(), Some(voting_percent));
        for safe in [express, classic] {
            assert!(safe.meets_target() && safe.error_log2.unwrap() <= -30.0);
            let smaller = plan(safe.setting.with(Remedy::Committee(u64::from(safe.params.seats()) - 1)));
            assert!(!smaller.meets_target() && smaller.error_log2.unwrap() > -30.0);
        }
    }
}

#[test]
fn targets_beyond_the_papers_are_met_too() {
    let mut seats = 0;
    for error_bits in [1, 30, 34, 35, 36, 40, 128, 256] {
        let plan = plan(Setting { error_bits, ..Setting::default() });
        assert!(plan.error_log2.unwrap() <= -f64::from(error_bits), "{error_bits}");
        assert!(plan.params.seats() > seats, "{error_bits}");
        seats = plan.params.seats();
    }
}

#[test]
fn few_validators_all_vote_and_too_many_faulty_end_early_confirmation() {
    let few = plan(Setting { nodes: 100, ..Setting::default() });
    assert_eq!((few.voters(), few.vote_threshold, few.voting_percent()), (100, Some(71), Some(71)));
    let hostile = plan(Setting { faulty: 0.97, ..Setting::default() });
    assert_eq!((hostile.vote_threshold, hostile.early_rounds()), (None, None));
    assert!(hostile.meets_target());
}

#[test]
fn at_the_papers_setting_an_epoch_fits_a_day_and_classic_may_need_44_gigabytes() {
    let paper = plan(Setting::paper(0.7));
    assert_eq!(paper.least_epoch_slots(), 825);
    assert!(paper.least_epoch_slots() * paper.slot_interval_ms < 86_400_000);
    assert_eq!((paper.worst_memory_bytes() as f64 / 1e9).round(), 44.0);
    assert!(plan(Setting::default()).worst_memory_bytes() < 1_000_000_000);
}

#[test]
fn members_that_are_down_cost_speed_once_too_few_are_left_to_vote() {
    let outages = |setting| [0, 1, 2].map(|down| plan(setting).with_members_down(down));
    let rounds = |rounds| Some(Outage::Rounds(rounds));
    let of = |nodes, faulty| Setting { faulty, ..Setting::consortium(nodes) };
    assert_eq!(outages(Setting::consortium(4)), [rounds(5), rounds(19), rounds(19)]);
    assert_eq!(outages(of(4, 0.5)), [rounds(5), rounds(5), rounds(17)]);
    assert_eq!(outages(of(4, 0.25)), [rounds(5), rounds(5), Some(Outage::Untolerated)]);
    assert_eq!(outages(Setting::consortium(2)), [rounds(5), Some(Outage::Alone), None]);
    assert_eq!(outages(Setting { protocol: Protocol::Classic, ..of(4, 0.5) }), [rounds(11); 3]);
    assert_eq!(outages(Setting::default()), [None; 3]);
}

#[test]
fn fixed_validators_leave_nothing_to_chance_unless_the_committee_is_too_small() {
    for nodes in 1..=64 {
        let safe = plan(Setting::consortium(nodes));
        assert_eq!((u32::from(safe.params.seats()), safe.vote_threshold), (nodes, Some(nodes)));
        assert_eq!((safe.tau, safe.error_log2, safe.separation()), (None, None, Separation::default()));
    }
    let small = plan(Setting::consortium(4).with(Remedy::Committee(3)));
    assert_eq!((small.meets_target(), small.error_log2), (false, Some(0.0)));
}

#[test]
fn an_error_names_the_field_and_every_value_that_it_offers_works() {
    use Remedy::*;
    let faults = [
        [Nodes(0), Degree(0), Degree(u16::MAX), Diameter(0), Diameter(u64::MAX), Round(0), Round(u64::MAX)]
            .as_slice(),
        &[
            Faulty(1.0),
            Faulty(-0.1),
            Faulty(f64::NAN),
            Faulty(f64::INFINITY),
            Bandwidth(0),
            Bandwidth(50_000),
        ],
        &[Fragments(1), Fragments(u64::MAX), BlockSize(0), BlockSize(u64::MAX)],
        &[Committee(0), Committee(u64::MAX), ErrorBits(0), ErrorBits(u16::MAX)],
    ];
    let bases = [Setting::default(), Setting::paper(0.4), Setting::consortium(7)];
    let mut cases: Vec<_> =
        bases.iter().flat_map(|base| faults.concat().into_iter().map(|fault| (*base, fault))).collect();
    cases.extend([
        (Setting::default(), Faulty(0.995)),
        (Setting { faulty: 0.99, ..Setting::default() }, ErrorBits(256)),
        (Setting::consortium(7), Nodes(10_000)),
        (Setting::consortium(7), Degree(5)),
        (Setting::consortium(7), Committee(8)),
    ]);
    for (base, fault) in cases {
        let setting = base.with(fault);
        let error = Plan::new(&setting).unwrap_err();
        assert_eq!(std::mem::discriminant(&error.remedy), std::mem::discriminant(&fault), "{error}");
        for remedy in error.alternatives.iter().chain([&error.remedy]) {
            assert!(Plan::new(&setting.with(*remedy)).is_ok(), "{fault:?}: {remedy:?} fails");
        }
    }
}

#[test]
fn an_overrun_upload_can_be_mended_in_three_ways() {
    let error = Plan::new(&Setting { bandwidth_bps: 50_000, ..Setting::paper(0.7) }).unwrap_err();
    assert_eq!(error.remedy, Remedy::Bandwidth(93_000));
    assert_eq!(error.alternatives, [Remedy::BlockSize(920_000), Remedy::Round(23_000)]);
}

/// Small values, large ones, and both ends of `0..=most`.
fn spread(most: u64) -> impl Strategy<Value = u64> {
    prop_oneof![1 => Just(0), 3 => Just(most), 16 => (0.0..1.0).prop_map(move |power| (most as f64).powf(power) as u64)]
}

prop_compose! {
    fn settings()(
        (is_fixed, is_classic, is_paper) in any::<(bool, bool, bool)>(),
        nodes in prop_oneof![spread(512), spread(u32::MAX.into())],
        faulty in prop_oneof![Just(0.0), Just(f64::MIN_POSITIVE), Just(0.99), Just(1.0 - f64::EPSILON), 0.0..1.0],
        (bandwidth_bps, degree, diameter) in (spread(u64::MAX), spread(1000), spread(1000)),
        (round_ms, fragments, block_bytes) in (spread(3_600_000), spread(50_000), spread(1 << 30)),
        (committee, error_bits) in (proptest::option::of(spread(10_000)), spread(256)),
    ) -> Setting {
        Setting {
            protocol: if is_classic { Protocol::Classic } else { Protocol::Express },
            validators: if is_fixed { Validators::Fixed } else { Validators::Open },
            sizes: if is_paper { Sizes::Paper } else { Sizes::Wire },
            nodes: nodes as u32,
            degree: degree as u16,
            error_bits: error_bits as u16,
            faulty, bandwidth_bps, diameter, round_ms, fragments, block_bytes, committee,
        }
    }
}

proptest! {
    #[test]
    fn following_the_remedies_leads_any_setting_to_a_sound_plan(mut setting in settings()) {
        for _field in 0..10 {
            let Err(error) = Plan::new(&setting) else { break };
            setting = setting.with(error.remedy);
        }
        let plan = Plan::new(&setting)?;
        let usable_bits = 0.9 * setting.bandwidth_bps as f64 * setting.round_ms as f64 / 1000.0;
        prop_assert!(8.0 * plan.budget_round_bytes as f64 <= usable_bits + 8.0);
        prop_assert!(plan.slots_in_flight * plan.slot_interval_ms >= plan.worst_latency_ms());
        prop_assert!(plan.least_epoch_slots() * plan.slot_interval_ms >= 2 * plan.worst_latency_ms());
        prop_assert!(plan.meets_target() || setting.committee.is_some());
        prop_assert!(plan.error_log2.is_none_or(|log2| log2.is_finite() && log2 <= 0.0));
        prop_assert!(plan.early_rounds().is_none_or(|rounds| rounds < plan.params.steps()));
        prop_assert!(plan.voting_percent().is_none_or(|percent| (1..=100).contains(&percent)));
        prop_assert!(plan.calm_memory_bytes() <= plan.worst_memory_bytes());
        let Separation { disconnected, beyond_diameter } = plan.separation();
        prop_assert!(0.0 <= disconnected && disconnected <= beyond_diameter && beyond_diameter <= 1.0);
    }

    #[test]
    fn the_least_interval_and_the_least_bandwidth_agree(bandwidth_bps in 100_000..50_000_000u64) {
        let params = Params::new(Protocol::Express, 1, 4, 5, 5000)?;
        let budget = Budget::new(&params, Sizes::Wire, 3, 500);
        let needed_bps = |interval_ms| budget.least_bandwidth_bps(budget.slots_in_flight(interval_ms));
        let interval_ms = budget.least_slot_interval_ms(bandwidth_bps);
        prop_assert_eq!(interval_ms.is_some(), budget.least_bandwidth_bps(1) <= bandwidth_bps);
        let Some(interval_ms) = interval_ms else { return Ok(()) };
        prop_assert!(needed_bps(interval_ms) <= bandwidth_bps);
        prop_assert!(needed_bps(interval_ms - 1) > bandwidth_bps);
    }
}
