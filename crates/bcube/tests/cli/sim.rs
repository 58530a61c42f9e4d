//! `bcube sim run`, `sweep` and `paper`

use std::collections::BTreeMap;
use std::fs;
#[cfg(target_os = "linux")]
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{Run, assert_refused, text};

const SMALL: &str = "--nodes 50 --fragments 8 --block-size 7KB --diameter 3";

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

#[track_caller]
fn sim(code: i32, line: &str) -> Run {
    Run::expect(code, &words(&format!("sim {line}")))
}

#[track_caller]
fn report(code: i32, flags: &str) -> Value {
    serde_json::from_str(&sim(code, &format!("run --json {flags}")).stdout()).unwrap()
}

fn rows(csv: &str) -> Vec<BTreeMap<&str, &str>> {
    let mut lines = csv.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let names = lines.next().unwrap();
    let rows = lines.inspect(|cells| assert_eq!(cells.len(), names.len(), "{cells:?}"));
    rows.map(|cells| names.iter().copied().zip(cells).collect()).collect()
}

#[test]
fn the_papers_setting_takes_1760_rounds_and_is_350_times_as_fast_as_chan() {
    let paper = "--preset paper --nodes 60 --malicious 0";
    let (ours, chan) = (report(0, paper), report(0, &format!("{paper} --protocol chan")));
    for (field, value) in [
        ("agreement", json!(true)),
        ("validity", json!(true)),
        ("blocks", json!(1)),
        ("skipped", json!(0)),
        ("early", json!(0)),
        ("latency_rounds", json!({"median": 1760, "max": 1760})),
        ("warnings", json!([])),
    ] {
        assert_eq!(ours[field], value, "{field}");
    }
    let number = |value: &Value| value.as_f64().unwrap();
    assert!(number(&ours["peak_round_bytes"]) <= number(&ours["budget_round_bytes"]));
    assert!(number(&ours["traffic_ratio"]) > 20.0 && number(&ours["throughput_bps"]) >= 160e3);
    assert_eq!(chan["latency_rounds"]["max"], 960);
    assert!((5_200.0..5_700.0).contains(&number(&chan["setting"]["block_bytes"])));
    assert!(number(&ours["throughput_bps"]) >= 350.0 * number(&chan["throughput_bps"]));
}

#[test]
fn with_a_delay_a_block_confirms_sooner_and_still_arrives_about_once() {
    let calm = "--nodes 200 --malicious 0 --block-size 1MB --fragments 200";
    let (rounds, timed) = (report(0, calm), report(0, &format!("{calm} --delay 100ms")));
    assert!(rounds["latency_s"]["max"].as_f64() > Some(60.0), "{rounds}");
    assert_eq!((&timed["early"], &timed["latency_s"]), (&json!(1), &json!({"median": 24.0, "max": 24.0})));
    assert!(timed["traffic_ratio"].as_f64().unwrap() < 2.5, "{timed}");
    assert_refused(&["sim", "run", "--delay", "7s"], &["--delay", "give 1ms to 6s"]);
}

#[test]
fn the_slot_interval_is_the_plans() {
    let plan = Run::expect(0, &words(&format!("plan --json {SMALL}"))).stdout();
    let plan: Value = serde_json::from_str(&plan).unwrap();
    assert_eq!(report(0, SMALL)["setting"]["slot_interval_s"], plan["slot_interval_s"]);
}

#[test]
fn equal_arguments_give_equal_output_with_either_kind_of_signature() {
    let flags = "--nodes 6 --faulty 0.5 --diameter 1 --fragments 3 --block-size 1KB --slots 2";
    let first = report(0, flags);
    assert_eq!(first, report(0, &format!("{flags} --signatures real")));
    assert_ne!(first["trace_hash"], report(0, &format!("{flags} --seed 1"))["trace_hash"]);
}

#[test]
fn shares_become_exact_counts_and_malicious_follows_faulty() {
    let counts = |flags| {
        let setting = &report(0, &format!("{SMALL} {flags}"))["setting"];
        json!([setting["malicious_nodes"], setting["offline_nodes"]])
    };
    assert_eq!(counts("--faulty 0.58"), json!([29, 0]));
    assert_eq!(counts("--malicious 14% --offline 0.28"), json!([7, 14]));
}

#[test]
fn too_small_a_committee_breaks_agreement_and_the_seed_slot_and_cause_are_told() {
    let flags = format!("{SMALL} --committee 2 --attack late --slots 40 --seed 3");
    let broken = report(1, &flags);
    let violation = &broken["violations"][0];
    assert_eq!((&broken["agreement"], &violation["seed"]), (&json!(false), &json!(3)));
    assert_eq!(violation["likely_cause"], "the slot's committee has no honest seat");
    let run = sim(1, &format!("run {flags}"));
    let place = format!("seed 3: agreement broke in slot {}:", violation["slot"]);
    for output in [run.stdout(), run.stderr()] {
        assert!(output.contains(&place) && output.contains("no honest seat"), "{output}");
    }
    assert!(run.stdout().contains("agreement   BROKEN"));
    assert!(run.stderr().starts_with("warning: --committee 2 is unsafe"));
}

#[test]
fn each_broken_assumption_gets_a_warning() {
    let few = "--fragments 8 --block-size 7KB --protocol classic --attack silent";
    for (code, flags, warning) in [
        (0, "--nodes 40 --faulty 0.5 --offline 0.1", "24 nodes are malicious or offline"),
        (1, "--nodes 100 --degree 4 --slots 10", "not connected at --degree 4"),
        (1, "--nodes 300 --degree 6 --faulty 0 --diameter 1", "hops apart, but --diameter is 1"),
    ] {
        let run = sim(code, &format!("run --json {few} {flags}"));
        let report: Value = serde_json::from_str(&run.stdout()).unwrap();
        assert!(
            run.stderr().contains(warning) && report["warnings"].to_string().contains(warning),
            "{flags}"
        );
        assert_eq!(report["violations"].to_string().contains(warning), code == 1, "{flags}");
    }
}

#[test]
fn the_trace_is_json_lines_that_tell_of_each_slot() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("trace.jsonl");
    let report = report(0, &format!("{SMALL} --malicious 0 --slots 3 --trace {}", text(&file)));
    let trace = fs::read_to_string(file).unwrap();
    let events = trace.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let confirmed = events.filter(|event| event["event"] == "confirmed");
    assert_eq!(confirmed.map(|event| event["nodes"].as_u64().unwrap()).sum::<u64>(), 3 * 50);
    assert_eq!(report["blocks"], 3);
}

#[test]
fn an_impossible_flag_is_named_with_a_value_that_works() {
    for (flags, flag) in [
        ("--nodes 20 --fragments 1", "--fragments"),
        ("--nodes 20 --bandwidth 1Kbps", "--bandwidth"),
        ("--nodes 20 --offline 0.3", "--offline"),
        ("--nodes 20 --protocol chan --block-size 2MB", "--block-size"),
    ] {
        let error = sim(2, &format!("run {flags}")).stderr();
        assert!(error.starts_with(&format!("error: {flag}: ")), "{error}");
        let advice = words(error.split("; try ").nth(1).unwrap().split(',').next().unwrap());
        let kept = words(flags).chunks(2).filter(|pair| pair[0] != advice[0]).collect::<Vec<_>>().concat();
        sim(0, &format!("run --attack silent {}", [kept, advice].concat().join(" ")));
    }
    for (flags, advice) in [
        ("--malicious 1", "like 0.5"),
        ("--offline -0.1", "like 0.5"),
        ("--slots 0", "give 1 to"),
        ("--seed x", "whole number"),
        ("--attack bribe", "equivocate"),
        ("--protocol pbft", "dolev-strong"),
        ("--signatures none", "modelled or real"),
        ("--trace /", "name a file"),
    ] {
        assert_refused(&words(&format!("sim run --nodes 20 {flags}")), &[words(flags)[0], advice]);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_run_too_large_for_memory_is_refused_with_a_size_that_fits() {
    // The limit also bounds what this test could take if the refusal failed.
    let limited = |line: &str| {
        let script = format!("ulimit -v 2200000; exec \"$0\" sim {line}");
        let mut run = Run::start(Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_bcube")]));
        assert_eq!((run.wait().code(), run.stdout()), (Some(2), String::new()), "{line}");
        run.stderr()
    };
    assert!(limited("run --nodes 4000000000").contains("of memory, and 2"));
    assert!(limited("run --nodes 1000000").contains("; try --nodes "));
    assert!(limited("run --slots 300").contains(", or --slots "));
    assert!(limited("sweep --vary nodes=20,1000000").contains("with --nodes 1000000: --nodes: "));
}

#[test]
fn a_sweep_runs_every_combination_as_run_would() {
    let vary = "--vary protocol=classic,chan,dolev-strong --vary attack=silent,late --seeds 2 --seed 5";
    let csv = sim(0, &format!("sweep {SMALL} --slots 2 {vary}")).stdout();
    let rows = rows(&csv);
    let keys: Vec<_> =
        rows.iter().map(|row| [row["protocol"], row["attack"], row["seed"]].join(" ")).collect();
    assert_eq!(keys.len(), 12);
    assert_eq!(
        keys[..5],
        ["classic silent 5", "classic silent 6", "classic late 5", "classic late 6", "chan silent 5"]
    );
    let single = report(0, &format!("{SMALL} --slots 2 --protocol chan --attack late --seed 6"));
    assert_eq!(rows[7]["trace_hash"], single["trace_hash"]);
    assert!(
        rows.iter().find(|row| row["blocks"] != "0").unwrap().values().all(|cell| !cell.is_empty()),
        "{csv}"
    );
}

#[test]
fn a_sweep_with_a_violation_writes_every_row_and_exits_1() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("sweep.csv");
    let run = sim(
        1,
        &format!("sweep {SMALL} --attack late --slots 40 --vary committee=2,30 --out {}", text(&file)),
    );
    let csv = fs::read_to_string(file).unwrap();
    assert_eq!(rows(&csv).iter().map(|row| row["agreement"]).collect::<Vec<_>>(), ["false", "true"]);
    assert!(
        run.stdout().is_empty() && run.stderr().contains("--committee 2, seed 0: agreement broke in slot")
    );
}

#[test]
fn a_sweep_checks_every_combination_before_it_runs_or_writes() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("sweep.csv");
    for (vary, advice) in [
        ("--vary fragments=8,1", "with --fragments 1: --fragments: "),
        ("--vary round=1s,12", "--vary round=12: 12 needs a unit"),
        ("--vary attack=late,", "no attack"),
        ("--vary colour=red", "block-size"),
        ("--vary faulty", "like faulty=0.5,0.7"),
        ("--vary slots=1 --vary slots=2", "twice"),
        ("--seeds 0", "give 1 to"),
    ] {
        assert_refused(&words(&format!("sim sweep --nodes 20 --out {} {vary}", text(&file))), &[advice]);
    }
    assert!(!file.exists());
}

#[test]
fn the_papers_experiments_give_its_figures_in_tables_and_plots() {
    let directory = tempfile::tempdir().unwrap();
    let read = |name: &str| fs::read_to_string(directory.path().join(name)).unwrap();
    let listed = sim(0, &format!("paper --quick --out {}", text(directory.path()))).stdout();
    for name in listed.lines().skip(1).filter_map(|path| path.rsplit('/').next()) {
        assert!(read("README.md").contains(&format!("({name})")), "{name}");
        assert!(name.ends_with(".csv") || read(name).contains("(simulated)"), "{name}");
    }
    let mut compared = 0;
    for row in rows(&read("faulty.csv")).into_iter().chain(rows(&read("comparison.csv"))) {
        for (name, paper) in row.iter().filter(|(_, cell)| !cell.is_empty()) {
            let Some(quantity) = name.strip_suffix("_paper") else { continue };
            let ours = ["_simulated", "_computed", ""]
                .iter()
                .find_map(|source| row.get(&*format!("{quantity}{source}")));
            let ratio = ours.unwrap().parse::<f64>().unwrap() / paper.parse::<f64>().unwrap();
            // At s = 20 the paper reports half the block that its formula allows.
            let ratio = if *name == "block_kb_paper" && row["s"] == "20" { ratio / 2.0 } else { ratio };
            assert!((0.95..1.05).contains(&ratio), "{name} in {row:?}");
            compared += 1;
        }
    }
    assert_eq!(compared, 14);
    let flood = read("flood.csv");
    let broken = rows(&flood).into_iter().filter(|row| row["budget_simulated"] == "BROKEN");
    assert_eq!(broken.map(|row| (row["protocol"], row["attack"])).collect::<Vec<_>>(), [("chan", "flood")]);
}

#[test]
fn the_papers_results_replace_no_readme_of_the_users() {
    let directory = tempfile::tempdir().unwrap();
    let readme = directory.path().join("README.md");
    fs::write(&readme, "mine").unwrap();
    assert_refused(&["sim", "paper", "--quick", "--out", text(directory.path())], &["--out", "README.md"]);
    assert_refused(&["sim", "paper", "--quick", "--out", text(&readme)], &["--out", "give a directory"]);
    assert_eq!(fs::read_to_string(readme).unwrap(), "mine");
}
