//! From nothing to a genesis file: `init`, `keys` and `genesis`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Run, assert_refused, text};
use crate::validators::json_of;

fn with<'a>(start: &[&'a str], flags: &'a str) -> Vec<&'a str> {
    start.iter().copied().chain(flags.split_whitespace()).collect()
}

pub(crate) fn entries(directory: &Path, names: &[&str]) -> Vec<PathBuf> {
    let make = |name: &&str| {
        let (home, file) = (directory.join(name), directory.join(format!("{name}.json")));
        let entry = json_of(&["init", "--home", text(&home), "--address", &format!("{name}.example:30303")]);
        fs::write(&file, entry.to_string()).unwrap();
        file
    };
    names.iter().map(make).collect()
}

#[test]
fn anyone_builds_the_same_genesis_file_and_a_changed_one_fails_the_check() {
    let directory = TempDir::new().unwrap();
    let (files, out) = (
        entries(directory.path(), &["alice", "bob", "carol", "dave"]),
        directory.path().join("genesis.json"),
    );
    let flags = "--bandwidth 20Mbps --delay 150ms --faulty 2 --start-time 2030-01-31T12:00:00Z --json";
    let new = |order: [usize; 4]| {
        let files = order.map(|at| text(&files[at]));
        json_of(&with(&[&["genesis", "new", "--out", text(&out)], &files[..]].concat(), flags))
    };
    let plan = new([0, 1, 2, 3]);
    assert_eq!(new([3, 1, 0, 2]), plan);
    assert_eq!(
        (&plan["round_ms"], &plan["faulty"], &plan["early_latency_s"]),
        (&json!(800), &json!(2), &json!(0.75))
    );
    assert!((2_000_000..10_000_000).contains(&plan["worst_upload_bps"].as_u64().unwrap()), "{plan}");

    let check = ["genesis", "check", text(&out), "--hash", plan["genesis_hash"].as_str().unwrap()];
    let explained = Run::expect(0, &check).stdout();
    assert!(
        explained.contains("at most 2 of the 4") && explained.contains("a group of 2 goes on, and forks")
    );
    let alice = json_of(&["init", "--home", text(&directory.path().join("alice")), "--genesis", text(&out)]);
    assert_eq!(alice["address"], "alice.example:30303");
    fs::write(&out, fs::read_to_string(&out).unwrap().replace("bob.example", "evil.example")).unwrap();
    assert!(Run::expect(1, &check).stderr().contains("another chain"));
}

#[test]
fn an_open_chain_is_sized_for_the_attackers_machines_and_one_that_is_not_gets_a_warning() {
    let directory = TempDir::new().unwrap();
    let (files, out) = (entries(directory.path(), &["alice", "bob"]), directory.path().join("genesis.json"));
    let start = [
        "genesis",
        "new",
        "--out",
        text(&out),
        "--delay",
        "100ms",
        "--bandwidth",
        "1Gbps",
        text(&files[0]),
        text(&files[1]),
    ];
    for (flags, words) in [
        ("--stake bonded", ["--stake", "only open validators"]),
        ("--attacker-machines 5", ["--attacker-machines", "--validators open"]),
        ("--validators open --reward-rate 5%", ["--reward-rate", "add --stake bonded"]),
        ("--validators open --stake bonded --empty-blocks never", ["--empty-blocks", "give always"]),
        ("--validators open --stake bonded --minimum-stake 950ether", ["--fund", "950 ether"]),
        ("--validators open --attacker-machines 1000", ["--attacker-machines", "give at most"]),
    ] {
        assert_refused(&with(&start, flags), &words);
    }
    assert!(Run::expect(0, &with(&start, "--validators open")).stderr().contains("one computer hashes"));
    fs::remove_file(&out).unwrap();
    let sized = Run::expect(0, &with(&start, "--validators open --stake bonded --attacker-machines 3"));
    assert!(
        !sized.stderr().contains("one computer")
            && sized.stdout().contains("founders have bonded 1800 ether")
    );
    let beacon = json_of(&["genesis", "check", text(&out), "--json"])["beacon"].take();
    assert!((3.0..3.01).contains(&beacon["attacker_machines"].as_f64().unwrap()), "{beacon}");
    let planned = json_of(&["plan", "--nodes", "2", "--faulty", "0.5", "--attacker-machines", "3", "--json"]);
    let ratio = planned["beacon"]["hash_rate"].as_f64().unwrap() / beacon["hash_rate"].as_f64().unwrap();
    assert!((0.99..1.05).contains(&ratio), "{ratio}");
}

#[test]
fn a_plan_that_cannot_work_is_refused_with_one_that_would() {
    let directory = TempDir::new().unwrap();
    let (files, out) = (entries(directory.path(), &["alice", "bob"]), directory.path().join("genesis.json"));
    let start = ["genesis", "new", "--out", text(&out), "--delay", "100ms", text(&files[0]), text(&files[1])];
    for (flags, words) in [
        ("--bandwidth 1Mbps --block-size 2MB", ["--bandwidth", "--block-size"]),
        ("--bandwidth 1Gbps --round 200ms", ["--round", "at least 300ms"]),
        ("--bandwidth 1Gbps --faulty 2", ["--faulty", "at most 1"]),
        ("--bandwidth 1Gbps --require-online 2", ["--require-online", "1 others"]),
        ("--bandwidth 1Gbps --chain-id 5", ["alice.json: bls_proof", "chain_id 5"]),
        (&format!("--bandwidth 1Gbps {}", text(&files[0])), ["name", "alice has alice already"]),
    ] {
        assert_refused(&with(&start, flags), &words);
    }
    assert!(!out.exists());
    assert_eq!(json_of(&with(&start, "--bandwidth 1Gbps --validators open --json"))["faulty"], 0.5);
    assert_refused(&with(&start, "--bandwidth 1Gbps"), &["--out", "it exists"]);
}

#[test]
fn the_choice_of_require_online_is_explained_unless_it_was_made() {
    let directory = TempDir::new().unwrap();
    let files = entries(directory.path(), &["alice", "bob", "carol", "dave"]);
    let new = |flags: &str| {
        let out = directory.path().join(format!("genesis{flags}"));
        let start = ["genesis", "new", "--bandwidth", "1Gbps", "--delay", "50ms", "--out", text(&out)];
        let files: Vec<&str> = files.iter().map(|file| text(file)).collect();
        Run::expect(0, &with(&[&start[..], &files].concat(), flags))
    };
    for (flags, is_explained, promise) in [
        ("", true, "a network fault at 1 node forks nothing"),
        ("--json", true, r#""require_online":1"#),
        ("--require-online 0", false, "even if all but one"),
        ("--require-online 1", false, "with up to 2 of the 4 malicious"),
        ("--require-online 2", false, "no network fault forks"),
    ] {
        let run = new(flags);
        for words in ["outlive a malicious majority", "survive a partition", "2 of 4"] {
            assert_eq!(run.stderr().contains(words), is_explained, "{flags}");
        }
        assert!(run.stdout().contains(promise), "{flags}");
        assert_eq!(run.stdout().contains("all but one"), flags == "--require-online 0");
    }
}

#[test]
fn a_new_chain_has_room_to_seat_everyone_and_one_without_is_warned_of() {
    let directory = TempDir::new().unwrap();
    let files = entries(directory.path(), &["alice", "bob", "carol", "dave"]);
    let files: Vec<&str> = files.iter().map(|file| text(file)).collect();
    let new = |name: &str, flags: &str| {
        let out = directory.path().join(name);
        let flags = format!("--delay 50ms --faulty 1 --room 0 --json {flags}");
        let run =
            Run::expect(0, &with(&[&["genesis", "new", "--out", text(&out)], &files[..]].concat(), &flags));
        (serde_json::from_str::<Value>(&run.stdout()).unwrap(), run.stderr())
    };
    let (few, _) = new("few", "--bandwidth 20Mbps --require-online 2");
    let (all, said) = new("all", "--bandwidth 20Mbps --require-online 3");
    assert_eq!([&few["committee"], &few["worst_latency_s"]], [&json!(2), &json!(7.5)]);
    assert_eq!([&all["committee"], &all["worst_latency_s"]], [&json!(4), &json!(9.5)]);
    assert!(all["block_bytes"].as_u64() < few["block_bytes"].as_u64());
    assert!(
        said.lines().filter(|line| line.contains("warning")).all(|line| line.contains("gas limit")),
        "{said}"
    );

    // Blocks that fill the bandwidth with two seats leave no room for four.
    let flags = format!("--bandwidth 10Mbps --require-online 3 --block-size {}B", few["block_bytes"]);
    let (tight, said) = new("tight", &flags);
    assert_eq!([&tight["committee"], &tight["worst_latency_s"]], [&json!(2), &json!(7.5)]);
    assert!(said.contains("no room to seat all 4") && said.contains("--block-size"), "{said}");
    let checked = Run::expect(0, &["genesis", "check", text(&directory.path().join("tight"))]);
    assert!(checked.stderr().contains("approve faulty 0") && checked.stdout().contains("does NOT hold"));
}

#[test]
fn keys_are_encrypted_imported_and_shown_without_their_secrets() {
    let directory = TempDir::new().unwrap();
    let [home, other, password, wrong] =
        ["home", "other", "password", "wrong"].map(|name| directory.path().join(name));
    fs::write(&password, "\u{FEFF} open sesame \r\n").unwrap();
    fs::write(&wrong, "open").unwrap();
    let (init, locked) = (["init", "--home", text(&home)], ["--password-file", text(&password)]);
    let (entry, key) = (json_of(&init), home.join("keys/consensus.key"));
    let read = |file: &Path| serde_json::from_slice::<Value>(&fs::read(file).unwrap()).unwrap();
    let secret = read(&key)["secret_key"].as_str().unwrap()[2..].to_owned();

    let encrypting = Run::expect(0, &[&["keys", "encrypt", "--home", text(&home)][..], &locked].concat());
    assert_eq!(
        (&read(&key)["version"], &read(&home.join("keys/owner.key"))["version"]),
        (&json!(4), &json!(3))
    );
    assert_eq!(fs::metadata(&key).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!(encrypting.stdout() + &encrypting.stderr() + &read(&key).to_string()).contains(&secret));
    let shown = json_of(&["keys", "show", "--home", text(&home), "--json"]);
    assert_eq!(
        [&shown[0]["bls_key"], &shown[1]["address"], &shown[2]["peer_id"]],
        [&entry["bls_key"], &entry["owner"], &entry["peer_id"]]
    );

    assert_refused(&init, &["consensus.key", "--password-file"]);
    assert_refused(&[&init[..], &["--password-file", text(&wrong)]].concat(), &["the password is wrong"]);
    fs::write(&password, "open sesame").unwrap();
    json_of(&[
        "keys",
        "import",
        text(&key),
        "--home",
        text(&other),
        "--from-password-file",
        text(&password),
        "--json",
    ]);
    assert_eq!(read(&other.join("keys/consensus.key"))["secret_key"], format!("0x{secret}"));
    let misplaced = ["keys", "import", text(&key), "--home", text(&other), "--kind", "account"];
    assert_refused(&misplaced, &["the keystore of some bls_key"]);
}

#[test]
fn the_best_throughput_beats_any_pace_given_by_hand_and_fits_the_same_link() {
    let directory = TempDir::new().unwrap();
    let (files, out) =
        (entries(directory.path(), &["a", "b", "c", "d", "e"]), directory.path().join("genesis.json"));
    let start =
        [vec!["genesis", "new", "--out", text(&out)], files.iter().map(|file| text(file)).collect()].concat();
    let rate = |flags: &str| {
        let _ = fs::remove_file(&out);
        let plan = json_of(&with(&start, &format!("--bandwidth 20Mbps --delay 50ms --json {flags}")));
        assert!(plan["worst_upload_bps"].as_u64().unwrap() <= 10_000_000, "{plan}");
        // The gas limit fills no more.
        plan["block_bytes"].as_f64().unwrap().min(500_000.0) / plan["slot_ms"].as_f64().unwrap()
    };
    let best = rate("--best-throughput");
    assert!(best > 1.5 * rate(""));
    for flags in ["--fragments 20 --slot 4s", "--fragments 64", "--best-throughput --slot 10s"] {
        assert!(best >= 0.95 * rate(flags), "{flags}");
    }
}
