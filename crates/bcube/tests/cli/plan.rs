//! `bcube plan`

use serde_json::{Value, json};

use crate::harness::Run;

fn run(code: i32, flags: &str) -> Run {
    Run::expect(code, &["plan"].into_iter().chain(flags.split_whitespace()).collect::<Vec<_>>())
}

#[track_caller]
fn assert_plan(flags: &str, expected: Value) -> Value {
    let run = run(0, &format!("{flags} --json"));
    assert_eq!(run.stderr(), "");
    let plan: Value = serde_json::from_str(&run.stdout()).unwrap();
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(plan.get(field), Some(value), "{flags}: {field}");
    }
    plan
}

#[test]
fn the_default_is_the_papers_network_under_express_with_the_least_safe_committee() {
    let expected = json!({
        "committee": 79, "tau": 91, "vote_threshold": 431, "rounds": 1784, "worst_latency_s": 21408.0,
        "early_latency_s": 300.0, "meets_target": true, "members_down_latency_s": null,
    });
    let plan = assert_plan("", expected);
    let number = |field: &str| plan[field].as_f64().unwrap();
    assert!((-31.0..=-30.0).contains(&number("error_log2")));
    assert!((number("throughput_bps") * number("slot_interval_s") - 16e6).abs() < 1.0);
}

#[test]
fn the_preset_is_the_papers_experiment_and_other_flags_override_it() {
    let paper = json!({
        "committee": 80, "rounds": 1760, "slot_interval_s": 97.328, "vote_threshold": null, "early_latency_s": null,
    });
    assert_plan("--preset paper", paper);
    assert_plan("--faulty 40% --preset paper", json!({"committee": 35, "slot_interval_s": 67.156}));
    assert_plan("--preset paper --faulty 0.45", json!({"committee": 36}));
    assert_plan("--preset paper --committee 90 --fragments 20", json!({"rounds": 1100}));
    assert_plan("--preset paper --protocol express", json!({"rounds": 1796, "vote_threshold": 431}));
    assert_plan("--preset paper --error-bits 40", json!({"meets_target": true}));
}

#[test]
fn a_consortium_learns_what_an_absent_member_costs() {
    let all_but_one = json!({
        "committee": 4, "tau": null, "error_log2": null, "vote_threshold": 4,
        "members_down_latency_s": [5.0, 19.0, 19.0],
    });
    assert_plan("--validators fixed", all_but_one);
    for faulty in ["5", "0.72"] {
        let expected = json!({"committee": 6, "members_down_latency_s": [5.0, 5.0, 23.0]});
        assert_plan(&format!("--validators fixed --nodes 7 --faulty {faulty}"), expected);
    }
    assert_plan("--validators fixed --nodes 1", json!({"members_down_latency_s": [0.0, null, null]}));
}

#[test]
fn with_a_delay_only_absent_members_make_the_round_matter() {
    let speed = |latency_s: f64, most_down: u32| json!({"latency_s": latency_s, "most_down": most_down});
    let speeds = json!({"instant": speed(0.25, 1), "unopposed": speed(20.1, 2), "full": speed(210.0, 4)});
    let flags = "--validators fixed --nodes 7 --faulty 4 --round 10s --delay 50ms";
    assert_plan(flags, json!({"early_latency_s": 0.25, "early_skip_latency_s": 20.1, "speeds": speeds}));
    assert_plan(
        "--delay 100ms",
        json!({"early_latency_s": 24.0, "unopposed_latency_s": 168.0, "speeds": null}),
    );
    let advice = run(0, "--validators fixed --nodes 5 --delay 50ms").stdout();
    assert!(advice.contains("Consider --faulty 3") && advice.contains("generous --round"), "{advice}");
    for delay in ["0ms", "7s"] {
        assert!(
            run(2, &format!("--delay {delay}"))
                .stderr()
                .contains("--delay: it must fit in half a round of 12s")
        );
    }
}

#[test]
fn unsafe_parameters_get_a_plan_and_a_warning() {
    for (flags, warning) in [
        ("--committee 40", "an error of 2^-10.2; 79 meets 2^-30"),
        ("--committee 2", "without any bound; 79 meets 2^-30"),
        ("--validators fixed --committee 2", "may be all malicious; 4 is safe"),
        ("--degree 10", "raise --degree"),
        ("--diameter 3", "more than --diameter hops"),
    ] {
        let run = run(0, &format!("{flags} --json"));
        assert!(run.stderr().contains(warning), "{flags}");
        assert!(serde_json::from_str::<Value>(&run.stdout()).unwrap()["rounds"].is_u64());
    }
}

#[test]
fn an_impossible_value_is_named_and_each_flag_that_is_offered_works() {
    for (others, flag, value) in [
        ("", "--nodes", "0"),
        ("", "--faulty", "0.999"),
        ("", "--faulty", "1"),
        ("", "--bandwidth", "10Kbps"),
        ("", "--degree", "1"),
        ("", "--diameter", "0"),
        ("", "--round", "0s"),
        ("", "--fragments", "1"),
        ("", "--block-size", "5TB"),
        ("", "--committee", "0"),
        ("--faulty 0.99", "--error-bits", "200"),
        ("--validators fixed", "--faulty", "4"),
        ("--validators fixed", "--nodes", "10000"),
        ("--validators fixed", "--degree", "2"),
    ] {
        let refused = run(2, &format!("{others} {flag} {value}"));
        let error = refused.stderr();
        assert!(error.starts_with(&format!("error: {flag}: ")) && refused.stdout().is_empty());
        for change in error.split_once("; try ").unwrap().1.split(", or ") {
            let kept = if change.starts_with(flag) { String::new() } else { format!("{flag} {value}") };
            run(0, &format!("{others} {kept} {change}"));
        }
    }
}

#[test]
fn a_value_that_cannot_be_read_is_named() {
    for flags in
        ["--faulty nan", "--faulty -0.1", "--nodes 1e99", "--round 12", "--preset fast", "--validators all"]
    {
        assert!(run(2, flags).stderr().contains(flags.split(' ').next().unwrap()));
    }
}

#[test]
fn the_plain_output_fits_a_screen_and_a_half() {
    for (flags, phrase) in
        [("", "79 seats"), ("--preset paper", "43.9 GB"), ("--validators fixed", "1 to 2 down")]
    {
        let text = run(0, flags).stdout();
        assert!(text.contains(phrase), "{text}");
        assert!(text.lines().count() <= 36 && text.lines().all(|line| line.chars().count() <= 100), "{text}");
    }
}
