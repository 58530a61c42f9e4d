//! `bcube sim cluster`

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::genesis::entries;
use crate::harness::{Run, assert_refused, text};

const SPLIT: &str = "--nodes 4 --partition 0,1:10s";

fn arguments(flags: &str) -> Vec<&str> {
    ["sim", "cluster"].into_iter().chain(flags.split_whitespace()).collect()
}

#[track_caller]
fn report(code: i32, flags: &str) -> Value {
    serde_json::from_str(&Run::expect(code, &arguments(&format!("--json {flags}"))).stdout()).unwrap()
}

fn counts(report: &Value) -> Value {
    ["seeds", "forks", "lost_blocks", "stuck"].map(|field| report[field].clone()).into_iter().collect()
}

#[test]
fn random_seeds_and_the_devnets_chain_confirm_payments_and_fail_no_check() {
    for flags in ["--seeds 3 --seed 1", "--seeds 3 --nodes 3", "--seeds 3 --nodes 2 --loss 1% --jitter 50ms"]
    {
        let report = report(0, flags);
        assert_eq!(counts(&report), json!([3, 0, 0, 0]), "{flags}");
        assert!(report["blocks"].as_u64() > Some(0) && report["receipts"].as_u64() > Some(0), "{report}");
    }
}

#[test]
fn a_partition_that_forks_names_a_seed_that_repeats_it() {
    let run = Run::expect(1, &arguments(&format!("{SPLIT} --seeds 2 --seed 7 --json")));
    let report: Value = serde_json::from_str(&run.stdout()).unwrap();
    assert_eq!(counts(&report), json!([2, 2, 0, 0]));
    assert!(run.stderr().contains("--seed 7"), "{}", run.stderr());

    let story = Run::expect(1, &arguments(&format!("{SPLIT} --seed 7"))).stdout();
    let fork = format!(" s  {}", report["failed"][0]["what"].as_str().unwrap());
    for line in ["nodes [0, 1] are cut off", &fork, "node 3 raises the fork alarm"] {
        assert!(story.contains(line), "{line}: {story}");
    }
}

#[test]
fn requiring_half_the_validators_outlasts_that_partition() {
    assert_eq!(counts(&report(0, &format!("{SPLIT} --require-online 2 --seed 7"))), json!([1, 0, 0, 0]));
}

#[test]
fn a_pass_that_shows_little_says_so() {
    for (flags, words) in [
        ("--nodes 2 --loss 99%", "made no block while the faults lasted"),
        ("--nodes 2 --faulty 0 --require-online 0", "promises to survive no fault"),
    ] {
        let output = Run::expect(0, &arguments(&format!("{flags} --seeds 2"))).stdout();
        assert!(output.contains(words), "{output}");
    }
}

#[test]
fn an_operators_genesis_file_runs_with_its_own_settings() {
    let directory = TempDir::new().unwrap();
    let (files, out) =
        (entries(directory.path(), &["alice", "bob", "carol"]), directory.path().join("genesis.json"));
    let mut new = vec!["genesis", "new", "--out", text(&out)];
    new.extend(files.iter().map(|file| text(file)));
    new.extend("--bandwidth 20Mbps --delay 150ms --faulty 1 --start-time 2030-01-31T12:00:00Z".split(' '));
    Run::expect(0, &new);

    let run = ["sim", "cluster", "--seed", "0", "--genesis", text(&out)];
    let story = Run::expect(0, &run).stdout();
    assert!(story.contains("3 fixed validators, faulty 1, require_online 1, rounds of 800ms"), "{story}");
    fs::write(&out, &fs::read(&out).unwrap()[..100]).unwrap();
    assert_refused(&run, &["genesis.json", "not valid JSON"]);
}

#[test]
fn a_bad_flag_is_named_with_what_would_be_right() {
    for (flags, advice) in [
        ("--seeds 0", "give 1 to"),
        ("--seed 18446744073709551615", "give at most"),
        ("--nodes 65", "give 1 to 64"),
        ("--faulty 4", "at most 3"),
        ("--require-online 4", "has 3 others"),
        ("--loss 5", "like 0.02 or 2%"),
        ("--jitter 50", "50s or 50ms"),
        ("--jitter 1h", "2000 rounds"),
        ("--partition 4:1s", "there is no node 4"),
        ("--partition 0,1,2,3", "it names every node"),
        ("--partition a:b", "like 0,1:20s"),
        ("--genesis genesis.json --nodes 4", "--nodes"),
    ] {
        assert_refused(&arguments(flags), &[flags.split(' ').next().unwrap(), advice]);
    }
}
