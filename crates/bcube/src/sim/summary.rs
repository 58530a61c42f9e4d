//! A run's result: for a reader, as JSON, and as a row of CSV.

use bcube_sim::{Latency, Report, Trial};
use serde_json::{Value, json};

use super::diagnosis::{likely_cause, throughput_warning};
use super::stopwatch::Stopwatch;
use crate::plan::figures::{amount, duration, grouped};

const MOST_VIOLATIONS_SHOWN: usize = 10;

/// A sweep's columns after the varied flags, and their places in [`json`].
const COLUMNS: [(&str, &str); 29] = [
    ("seed", "/seed"),
    ("agreement", "/agreement"),
    ("validity", "/validity"),
    ("within_budget", "/within_budget"),
    ("blocks", "/blocks"),
    ("skipped", "/skipped"),
    ("early", "/early"),
    ("latency_rounds_median", "/latency_rounds/median"),
    ("latency_rounds_max", "/latency_rounds/max"),
    ("execution_rounds_median", "/execution_rounds/median"),
    ("execution_rounds_max", "/execution_rounds/max"),
    ("peak_round_bytes", "/peak_round_bytes"),
    ("budget_round_bytes", "/budget_round_bytes"),
    ("traffic_ratio", "/traffic_ratio"),
    ("throughput_bps", "/throughput_bps"),
    ("signatures_per_s", "/load/signatures_per_s"),
    ("hashes_per_s", "/load/hashes_per_s"),
    ("bans", "/bans"),
    ("honest_diameter", "/honest_diameter"),
    ("malicious_nodes", "/setting/malicious_nodes"),
    ("offline_nodes", "/setting/offline_nodes"),
    ("seats", "/setting/seats"),
    ("block_bytes", "/setting/block_bytes"),
    ("worst_case_rounds", "/setting/worst_case_rounds"),
    ("slot_interval_s", "/setting/slot_interval_s"),
    ("trace_hash", "/trace_hash"),
    ("latency_s_median", "/latency_s/median"),
    ("latency_s_max", "/latency_s/max"),
    ("least_slots_for_throughput", "/least_slots_for_throughput"),
];

pub(super) fn in_bytes(bytes: u64) -> String {
    amount(bytes as f64, "B")
}

pub(super) fn json(trial: &Trial, report: &Report, stopwatch: &Stopwatch, warnings: &[String]) -> Value {
    let scenario = &trial.scenario;
    let violations = report.violations.iter().map(|violation| {
        let mut value = json!(violation);
        value["seed"] = json!(report.seed);
        value["message"] = json!(violation.to_string());
        value["likely_cause"] = json!(likely_cause(trial, report, violation));
        value
    });
    let mut value = json!(report);
    value["violations"] = violations.collect();
    let in_seconds =
        |(median, max): (u64, u64)| json!({"median": median as f64 / 1e3, "max": max as f64 / 1e3});
    value["latency_s"] = json!(stopwatch.latency_ms(trial).map(in_seconds));
    value["least_slots_for_throughput"] = json!(trial.least_slots_for_throughput());
    value["throughput_warning"] = json!(throughput_warning(trial));
    value["warnings"] = json!(warnings);
    value["setting"] = json!({
        "protocol": trial.protocol_name(),
        "attack": trial.attack.name(),
        "nodes": scenario.nodes,
        "malicious_nodes": scenario.malicious,
        "offline_nodes": scenario.offline,
        "seats": trial.seats(),
        "block_bytes": scenario.params.max_block_bytes(),
        "worst_case_rounds": trial.rounds(),
        "round_s": scenario.schedule.round_ms() as f64 / 1e3,
        "delay_s": trial.delay_ms.map(|ms| ms as f64 / 1e3),
        "slot_interval_s": scenario.schedule.slot_ms() as f64 / 1e3,
    });
    value
}

pub(super) fn columns(
    trial: &Trial,
    report: &Report,
    stopwatch: &Stopwatch,
) -> [(&'static str, String); COLUMNS.len()] {
    let value = json(trial, report, stopwatch, &[]);
    COLUMNS.map(|(name, pointer)| match value.pointer(pointer) {
        None | Some(Value::Null) => (name, String::new()),
        Some(Value::String(text)) => (name, text.clone()),
        Some(other) => (name, other.to_string()),
    })
}

pub(super) fn plain(trial: &Trial, report: &Report, stopwatch: &Stopwatch) -> String {
    let rows = |rows: Vec<(&str, String)>| {
        rows.iter().map(|(name, text)| format!("{name:<12}{text}")).collect::<Vec<_>>().join("\n")
    };
    let mut parts = vec![rows(setting_rows(trial, report)), rows(result_rows(trial, report, stopwatch))];
    let shown = report.violations.iter().take(MOST_VIOLATIONS_SHOWN).map(|violation| {
        format!(
            "seed {}: {violation}\n  likely cause: {}",
            report.seed,
            likely_cause(trial, report, violation)
        )
    });
    let hidden = report.violations.len().saturating_sub(MOST_VIOLATIONS_SHOWN);
    let violations: Vec<_> =
        shown.chain((hidden > 0).then(|| format!("and {hidden} more; --json has all"))).collect();
    parts.extend((!violations.is_empty()).then(|| violations.join("\n")));
    parts.join("\n\n")
}

fn setting_rows(trial: &Trial, report: &Report) -> Vec<(&'static str, String)> {
    let scenario = &trial.scenario;
    let count = |number: u32| grouped(number.into());
    let mut nodes = format!("{} honest", count(scenario.honest()));
    if scenario.malicious > 0 {
        nodes += &format!(", {} malicious (attack: {})", count(scenario.malicious), trial.attack);
    }
    if scenario.offline > 0 {
        nodes += &format!(", {} offline", count(scenario.offline));
    }
    let signers = trial.seats().map_or("every node signs".into(), |seats| format!("a committee of {seats}"));
    let (block, interval) = (scenario.params.max_block_bytes(), duration(scenario.schedule.slot_ms()));
    let name = trial.protocol_name();
    let overlay = match report.honest_diameter {
        Some(hops) => {
            format!("the honest nodes' diameter is {hops}; {} is assumed", scenario.params.diameter())
        }
        None => "the honest nodes are not connected".into(),
    };
    vec![
        ("protocol", format!("{name}, {signers}, a block of {} every {interval}", in_bytes(block.into()))),
        ("nodes", nodes),
        ("overlay", overlay),
        ("seed", report.seed.to_string()),
    ]
}

fn result_rows(trial: &Trial, report: &Report, stopwatch: &Stopwatch) -> Vec<(&'static str, String)> {
    let round_ms = trial.scenario.schedule.round_ms();
    let verdict = |holds| if holds { "holds" } else { "BROKEN" };
    let rounds = |rounds: u32| {
        format!("{} rounds ({})", grouped(rounds.into()), duration(u64::from(rounds) * round_ms))
    };
    let spread = |Latency { median, max }| match median == max {
        true => rounds(max),
        false => format!("median {}, at most {}", rounds(median), rounds(max)),
    };
    let (peak, budget) = (in_bytes(report.peak_round_bytes), in_bytes(report.budget_round_bytes));
    let traffic = report.traffic_ratio.map_or("no block was confirmed".into(), |ratio| {
        format!("an honest node receives {ratio:.1} bytes for each byte confirmed")
    });
    let (signatures, hashes) = (report.load.signatures_per_s, report.load.hashes_per_s);
    let mut rows = vec![
        ("agreement", verdict(report.agreement).into()),
        ("validity", verdict(report.validity).into()),
        (
            "budget",
            format!(
                "{}: a node sent up to {peak} in a round, and may send {budget}",
                verdict(report.within_budget)
            ),
        ),
        (
            "slots",
            format!(
                "{} with a block, {} skipped; {} confirmed early",
                report.blocks, report.skipped, report.early
            ),
        ),
        (
            "latency",
            match stopwatch.latency_ms(trial).filter(|_| trial.delay_ms.is_some()) {
                Some((median, max)) if median == max => duration(max),
                Some((median, max)) => format!("median {}, at most {}", duration(median), duration(max)),
                None => spread(report.latency_rounds),
            },
        ),
    ];
    if report.execution_rounds != report.latency_rounds {
        rows.push(("execution", spread(report.execution_rounds)));
    }
    let caveat = throughput_warning(trial).map(|warning| format!("; {warning}"));
    rows.extend([
        ("throughput", amount(report.throughput_bps, "bps") + &caveat.unwrap_or_default()),
        ("traffic", traffic),
        ("load", format!("up to {signatures:.1} signatures and {hashes:.1} hashes a second")),
        ("trace hash", report.trace_hash.clone()),
    ]);
    rows
}
