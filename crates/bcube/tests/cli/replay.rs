//! `bcube sim replay`

use std::fs;
use std::io::pipe;

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::harness::{Run, assert_refused, bcube, shared, text};

/// Two linked nodes. Node 0 sits beside a malicious proposer, which hands it whole `blocks` at `round`.
fn case(protocol: &str, round: u32, blocks: &[&str]) -> Value {
    let script = blocks.iter().flat_map(|block| {
        [("root", "signers"), ("fragments", "indexes"), ("seal", "signers")]
            .map(|(part, key)| json!({"round": round, "to": 0, "send": part, "block": block, key: [0]}))
    });
    let script: Value = script.collect();
    json!({"protocol": protocol, "d": 1, "s": 2, "nodes": 2, "links": [[0, 1]], "seats": [null, 0], "script": script})
}

fn with(mut case: Value, key: &str, value: Value) -> Value {
    case[key] = value;
    case
}

fn file(lines: &[String]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, lines.join("\r\n")).unwrap();
    file
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn each_case_prints_its_result() {
    let result = |output: Value, rounds: Value| json!({"output": [output, output], "root_round": rounds});
    let (mut lines, mut expected) = (vec!["\u{FEFF}".to_owned()], Vec::new());
    for protocol in ["classic", "express"] {
        for (case, result) in [
            (with(case(protocol, 0, &[]), "seats", json!([0, 1])), result(json!("A"), json!([0, 1]))),
            (with(case(protocol, 0, &["B"]), "name", json!("on time")), result(json!("B"), json!([0, 1]))),
            // One seat buys a root two steps and no more.
            (case(protocol, 2, &["B"]), result(json!("B"), json!([2, 3]))),
            (case(protocol, 3, &["B"]), result(Value::Null, json!([null, null]))),
            (case(protocol, 0, &["A", "B"]), result(Value::Null, json!([0, 1]))),
        ] {
            lines.push(case.to_string());
            expected.push(result);
        }
    }
    assert_eq!(json_lines(&Run::expect(0, &["sim", "replay", text(file(&lines).path())]).stdout()), expected);
}

#[test]
fn a_result_that_differs_from_expect_gives_status_1_and_its_line() {
    let expecting = |block| {
        with(case("express", 0, &["A"]), "expect", json!({"output": ["A", block], "root_round": [0, 1]}))
            .to_string()
    };
    let cases = file(&[expecting("A"), expecting("B"), expecting("A")]);
    let arguments = ["sim", "replay", text(cases.path())];
    let run = Run::expect(1, &arguments);
    assert_eq!(run.stdout().lines().count(), 3);
    assert!(run.stderr().contains("line 2: expected") && run.stderr().contains("1 of 3 cases"));

    let (reader, writer) = pipe().unwrap();
    drop(reader);
    let unread = bcube(&arguments).stdout(writer).output().unwrap();
    assert_eq!((unread.status.code(), String::from_utf8(unread.stderr).unwrap()), (Some(1), run.stderr()));
}

#[test]
fn a_bad_case_gives_status_2_with_its_line_and_field() {
    let sound = || case("classic", 0, &["A"]);
    for (line, expected) in [
        ("{\"protocol\": ".into(), "not valid JSON"),
        (format!("{:#}", json!([sound()])), "give each case as one JSON object on a line"),
        (with(sound(), "protocol", json!("fast")).to_string(), "protocol: \"fast\" is no rule set"),
        (with(sound(), "d", json!(-1)).to_string(), "d: \"-1\" is not a whole number"),
        (with(sound(), "s", json!(1)).to_string(), "s: is 1"),
        (with(sound(), "links", json!([[0]])).to_string(), "links[0]: a link joins two nodes"),
        (with(sound(), "links", json!([[0, 2]])).to_string(), "links[0]: names node 2"),
        (with(sound(), "seats", Value::Null).to_string(), "seats: missing"),
        (with(sound(), "expcet", json!({})).to_string(), "expcet: unknown key; did you mean `expect`?"),
        (case("classic", 0, &["D"]).to_string(), "script[0].block: \"D\" is not supported"),
    ] {
        let cases = file(&[String::new(), line]);
        assert_refused(&["sim", "replay", text(cases.path())], &[&format!("line 2: {expected}")]);
    }
    assert_refused(&["sim", "replay", text(file(&[]).path())], &["it holds no case"]);
}

#[test]
#[ignore = "reads the shared vectors"]
fn shared_replay_cases_all_come_out_right() {
    let path = shared("replay/cases.jsonl");
    let cases = json_lines(&fs::read_to_string(&path).unwrap());
    let expected: Vec<Value> = cases.iter().map(|case| case["expect"].clone()).collect();
    assert_eq!(expected.len(), 300);
    assert_eq!(json_lines(&Run::expect(0, &["sim", "replay", &path]).stdout()), expected);
}
