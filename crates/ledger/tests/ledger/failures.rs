//! A process that is killed, or runs out of room, while it writes.
#![cfg(unix)]

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use bcube_ledger::*;
use tempfile::TempDir;

use crate::chain::*;

/// Set in the child that a test makes of itself.
const FILE_VARIABLE: &str = "BCUBE_TEST_LEDGER_FILE";
const BATCH_SLOTS: u64 = 3;
const MOST_SLOTS: u64 = 3_000;

/// Each slot pays 100 wei, and brings enough bytes to make the file grow.
fn next_batch(ledger: &Ledger) -> Vec<Confirmed> {
    let block = |slot| confirmed(slot, Some(payload(&[sign(1, payment(slot)), vec![0; 20_000]])));
    (ledger.next_slot()..).take(BATCH_SLOTS as usize).map(block).map(Confirmed::Slot).collect()
}

/// In a child, writes until it fails, and reports each commit.
fn is_child() -> bool {
    let Some(file) = std::env::var_os(FILE_VARIABLE).map(PathBuf::from) else { return false };
    eprintln!("started");
    let written = Ledger::open(&file, config()).and_then(|ledger| {
        while ledger.next_slot() < MOST_SLOTS {
            ledger.apply_all(&next_batch(&ledger))?;
            eprintln!("stored {}", ledger.next_slot());
        }
        Ok(())
    });
    eprintln!("{}", written.map_or_else(|error| error.to_string(), |()| "done".into()));
    true
}

/// Runs the current test again as a child, after the shell commands in `setup`.
fn spawn_writer(file: &Path, setup: &str) -> (Child, impl Iterator<Item = String> + use<>) {
    let mut child = Command::new("sh")
        .args(["-c", &format!("{setup} exec \"$0\" --exact --nocapture \"$1\"")])
        .arg(std::env::current_exe().unwrap())
        .arg(std::thread::current().name().unwrap())
        .env(FILE_VARIABLE, file)
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "started");
    (child, lines)
}

/// Returns how many slots the child had reported.
fn assert_whole(home: TempDir, lines: &[String]) -> u64 {
    let reported =
        lines.iter().filter_map(|line| line.strip_prefix("stored ")?.parse().ok()).max().unwrap_or(0);
    let chain = Chain { ledger: Ledger::open(&home.path().join("ledger"), config()).unwrap(), home };
    let stored = chain.ledger.next_slot();
    assert!([reported, reported + BATCH_SLOTS].contains(&stored), "{stored} slots after {lines:?}");
    chain.ledger.apply_all(&next_batch(&chain.ledger)).unwrap();
    assert_eq!(chain.balance(PAYEE), 100 * (stored + BATCH_SLOTS));
    chain.assert_state_is_just(&[user(1), user(2), user(3), PAYEE, PROPOSER], &[]);
    reported
}

#[test]
fn a_write_that_finds_no_room_names_the_cause_and_loses_nothing() {
    if is_child() {
        return;
    }
    // The smallest limits fail while the database is being created.
    let reported = [0, 8, 1_000, 3_000, 12_000].map(|blocks| {
        let home = TempDir::new().unwrap();
        let (mut child, lines) =
            spawn_writer(&home.path().join("ledger"), &format!("trap '' XFSZ; ulimit -f {blocks};"));
        let lines: Vec<_> = lines.collect();
        assert!(child.wait().unwrap().success(), "{lines:?}");
        let error = lines.last().unwrap();
        assert!(error.contains("File too large") && error.contains("free space"), "{error}");
        assert_whole(home, &lines)
    });
    assert!(reported[0] == 0 && reported[4] > 0, "{reported:?}");
}

#[test]
fn a_kill_at_any_moment_keeps_every_reported_slot_and_no_part_of_a_batch() {
    if is_child() {
        return;
    }
    for trial in 0..24 {
        let home = TempDir::new().unwrap();
        let (mut child, mut lines) = spawn_writer(&home.path().join("ledger"), "");
        // Every third child is killed while it creates the database, or soon after.
        let mut seen: Vec<_> = lines.by_ref().take(trial % 3).collect();
        std::thread::sleep(Duration::from_micros(50 * u64::from(root(trial as u64)[0])));
        child.kill().unwrap();
        child.wait().unwrap();
        seen.extend(lines);
        assert_whole(home, &seen);
    }
}
