//! A bad flag gives status 2, its own name, and what would be right.

use std::fs;

use crate::harness::{Run, assert_refused, text};

#[test]
fn a_bad_devnet_flag_is_named_and_nothing_is_written() {
    let parent = tempfile::tempdir().unwrap();
    let directory = parent.path().join("chain");
    for (flags, advice) in [
        ("--nodes 0", "give 1 to 64"),
        ("--nodes -1", "not a whole number"),
        ("--nodes four", "not a whole number"),
        ("--malicious 4", "at most 3"),
        ("--malicious 3 --faulty 2", "at most 2"),
        ("--faulty 4", "at most 3"),
        ("--faulty 1.5", "like 0.5"),
        ("--require-online 4", "has 3 others"),
        ("--require-online 1 --nodes 1", "has 0 others"),
        ("--require-online -1", "not a whole number"),
        ("--require-online 50%", "not a whole number"),
        ("--attack bribe", "equivocate"),
        ("--protocol pbft", "express or classic"),
        ("--validators any", "not supported; use fixed or open"),
        ("--error-bits 0", "give 1 to"),
        ("--round 12", "12s or 12ms"),
        ("--round 0ms", "give 10ms to"),
        ("--round -1s", "like 250ms"),
        ("--slot soon", "like 250ms"),
        ("--slot 1ms", "at least 10ms"),
        ("--block-size 2XB", "like 500KB"),
        ("--block-size 0", "give 1KB to"),
        ("--chain-id 0", "give 1 to"),
        ("--node 4", "--nodes"),
    ] {
        let mut arguments = vec!["devnet", "--rpc-port", "0", "--dir", text(&directory)];
        arguments.extend(flags.split(' '));
        assert_refused(&arguments, &[flags.split(' ').next().unwrap(), advice]);
    }
    assert_refused(&["devnet", "--rpc-port", "70000"], &["--rpc-port", "give 0 to 65535"]);
    assert_refused(&["devnet", "--rpc-port", "65535", "--dir", text(&directory)], &["--rpc-port", "65532"]);
    assert!(!directory.exists());
}

#[test]
fn a_directory_that_cannot_hold_a_chain_is_refused_and_left_alone() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("node-1");
    fs::write(&file, "mine").unwrap();
    assert_refused(&["devnet", "--rpc-port", "0", "--dir", text(&file)], &["--dir", "give a directory"]);
    assert_refused(
        &["devnet", "--rpc-port", "0", "--dir", text(directory.path())],
        &["--dir", "holds node-1"],
    );
    assert_eq!(fs::read_to_string(file).unwrap(), "mine");
}

#[test]
fn a_bad_flag_of_another_command_is_named() {
    let directory = tempfile::tempdir().unwrap();
    assert_refused(&["node"], &["--home"]);
    assert_refused(
        &["node", "--home", text(&directory.path().join("none"))],
        &["--home", "no such directory"],
    );
    assert_refused(&["node", "--home", text(directory.path())], &["config.toml: cannot read"]);
    assert_refused(&["status", "--json", "--rpc", "not a url"], &["--rpc", "like http://"]);
    assert_refused(&["sim", "replay"], &["<FILE>"]);
}

#[test]
fn every_command_has_help_with_examples() {
    for command in [
        &[][..],
        &["devnet"],
        &["node"],
        &["status"],
        &["plan"],
        &["sim"],
        &["sim", "run"],
        &["sim", "sweep"],
        &["sim", "paper"],
        &["sim", "replay"],
    ] {
        let help = Run::expect(0, &[command, &["--help"]].concat()).stdout();
        assert!(help.contains(&format!("Examples:\n  bcube {}", command.join(" "))), "{help}");
    }
}
