//! Checks of this crate's private decoders, for `bcube-fuzz`. Each returns whether its input was accepted.

#![allow(clippy::unwrap_used, reason = "a panic reports a finding")]

use std::fmt::{Debug, Display};
use std::fs;
use std::path::Path;
use std::str::FromStr;
use std::sync::LazyLock;

use alloy_primitives::{Address, B256};
use bcube_consensus::crypto::bls;
use bcube_consensus::{Hash, Statement};
use bcube_proof::samples::{Chain, signed};
use bcube_proof::{Evidence, Proof, Threshold, Verifier};
use bcube_spec::PeerId;
use bcube_spec::genesis::{Genesis, Validator, alloc};
use bcube_spec::input::quantity::{Bandwidth, Millis, Size};
use bcube_spec::input::{BadInput, Document, Faulty, scalar};
use bcube_spec::recovery::Recovery;
use serde_json::json;

use crate::home::{Config, KeyFile, KeyKind, write_recovery};
use crate::sim::read_cases;
use crate::verify::Claimed;

const SECRET: &str = "5ec2e75ec2e75ec2e75ec2e75ec2e75ec2e75ec2e75ec2e75ec2e75ec2e75ec2";
const ACCOUNTS: &str = r#"{"0x00000000000000000000000000000000000000aa":
    {"balance": 10000000000000000000000, "nonce": "0x1", "code": "0x00", "storage": {"0x1": "0x2"}}}"#;

/// A refusal names the file, and is one line that can't steer a terminal.
fn accepted<T>(path: &Path, result: Result<T, BadInput>) -> Option<T> {
    let check = |message: String| {
        assert!(message.starts_with(path.to_str().unwrap()), "{message:?}");
        assert!(!message.contains(char::is_control), "{message:?}");
    };
    result.map_err(|error| check(error.to_string())).ok()
}

/// What is accepted reads back from what is written of it.
fn survives<T: PartialEq + Debug>(
    path: &Path,
    read: fn(&Path) -> Result<T, BadInput>,
    write: fn(&T) -> String,
) -> Option<T> {
    let value = accepted(path, read(path))?;
    fs::write(path, write(&value)).unwrap();
    assert_eq!(read(path).unwrap(), value);
    Some(value)
}

fn samples<const COUNT: usize>(texts: [&str; COUNT]) -> Vec<Vec<u8>> {
    let utf16 = format!("\u{FEFF}{}\r\n", texts[0]).encode_utf16().flat_map(u16::to_le_bytes).collect();
    texts.map(Vec::from).into_iter().chain([utf16]).collect()
}

/// Any value of a flag or a field.
pub fn quantity(input: &[u8]) -> bool {
    fn reads_back<T: FromStr<Err = String> + Display + PartialEq + Debug>(text: &str) -> bool {
        text.parse::<T>().map(|value| assert_eq!(value.to_string().parse(), Ok(value))).is_ok()
    }
    let Ok(text) = str::from_utf8(input) else { return false };
    let numbers = [scalar::whole_number, scalar::bare_number]
        .map(|parse| parse(text).map(|number| assert_eq!(parse(&number.to_string()), Ok(number))).is_ok());
    let others = [
        reads_back::<Millis>(text),
        reads_back::<Size>(text),
        reads_back::<Bandwidth>(text),
        Faulty::parse(text).map(|faulty| faulty.of(100)).is_ok(),
        scalar::unix_time(text).is_ok(),
        scalar::socket_address(text).is_ok(),
    ];
    numbers.contains(&true) || others.contains(&true)
}

/// Inputs that [`quantity`] starts from.
pub fn quantity_samples() -> Vec<Vec<u8>> {
    let times = ["1m 2.5s", "250ms", "2030-01-31T12:00:00.250+02:00"];
    let others = ["1.5 MiB", "20 mbps", "2.5MB/s", "70%", "0xff", "1e21", "[::1]:8545"];
    times.into_iter().chain(others).map(Vec::from).collect()
}

/// A genesis file.
pub fn genesis(path: &Path) -> bool {
    let genesis = survives(path, Genesis::read, |genesis| genesis.to_json().to_string());
    genesis.is_some_and(|genesis| genesis.into_parts().1.validate().is_ok())
}

/// Inputs that [`genesis`] starts from.
pub fn genesis_samples() -> Vec<Vec<u8>> {
    let validator = |index| {
        let secret = bls::SecretKey::from_seed(&[index; 32]).unwrap();
        let (peer_id, address) = (PeerId::from_secret_key([index; 32]), ([127, 0, 0, index], 30303).into());
        Validator::new(format!("v{index}"), Address::repeat_byte(index), &secret, 7, peer_id, address)
            .to_json()
    };
    let genesis = json!({
        "version": 1, "chain_id": 7, "start_time": "2030-01-31T12:00:00.250Z", "protocol": "express",
        "round": "500ms", "slot_interval": "1s", "fragments": 5, "block_size": "500KB", "diameter": 1,
        "bandwidth": "1Gbps", "membership": "fixed", "validators": [validator(1), validator(2)],
        "faulty": 1, "require_online": 1, "connect_bound": 4, "epoch_slots": 100, "fork": "osaka",
        "gas_limit": 30_000_000, "base_fee": 7, "min_gas_charge_percent": 0,
        "allow_unprotected_transactions": true, "alloc": "ACCOUNTS",
    });
    samples([&genesis.to_string().replace("\"ACCOUNTS\"", ACCOUNTS)])
}

/// A `config.toml`.
pub fn config(path: &Path) -> bool {
    survives(path, Config::read, Config::to_string).is_some()
}

/// Inputs that [`config`] starts from.
pub fn config_samples() -> Vec<Vec<u8>> {
    let least = "version = 1\nlisten = '127.0.0.1:1'\nrpc = \"[::1]:2\" # why\n";
    samples([least, &format!("{least}addresses.v1 = '127.0.0.1:3'\n[attack]\nname = 'late'\nseed = 0x9\n")])
}

/// A file of genesis accounts.
pub fn alloc(path: &Path) -> bool {
    survives(path, alloc::read_file, |accounts| alloc::to_json(accounts).to_string()).is_some()
}

/// Inputs that [`alloc`] starts from.
pub fn alloc_samples() -> Vec<Vec<u8>> {
    samples([ACCOUNTS, &format!(r#"{{"genesis": {{"config": {{"chainId": 1}}, "alloc": {ACCOUNTS}}}}}"#)])
}

/// No refusal shows the secret.
pub fn key(path: &Path) -> bool {
    let read_secret = |path: &Path| KeyFile::read(path)?.open(KeyKind::Network, None).map(|key| key.secret);
    if let Err(error) = read_secret(path) {
        assert!(!error.to_string().contains(&SECRET[..18]), "{error}");
    }
    survives(path, read_secret, |secret| hex::encode(secret)).is_some()
}

/// It is only read: opening one takes a second by design.
pub fn keystore(path: &Path) -> bool {
    KeyFile::read(path)
        .is_ok_and(|file| file.encrypted_kind().is_some_and(|kind| file.public(kind, None).is_ok()))
}

/// Inputs that [`keystore`] starts from.
pub fn keystore_samples() -> Vec<Vec<u8>> {
    let (cipher, iv) = ("aes-128-ctr", json!({"iv": &SECRET[..32]}));
    let account = json!({"version": 3, "address": &SECRET[..40], "crypto": {
        "kdf": "scrypt", "kdfparams": {"n": 1024, "r": 8, "p": 1, "salt": "00"},
        "cipher": cipher, "cipherparams": iv, "ciphertext": SECRET, "mac": SECRET}});
    let bls = json!({"version": 4, "pubkey": SECRET, "crypto": {
        "kdf": {"function": "pbkdf2", "params": {"c": 1, "prf": "hmac-sha256", "salt": "00"}},
        "cipher": {"function": cipher, "params": iv, "message": SECRET}, "checksum": {"message": SECRET}}});
    [account, bls].map(|file| file.to_string().into_bytes()).into()
}

/// Inputs that [`key`] starts from.
pub fn key_samples() -> Vec<Vec<u8>> {
    samples([SECRET, &format!(r#"{{"version": 1, "secret_key": "0x{SECRET}"}}"#)])
}

static GENESIS: LazyLock<Genesis> = LazyLock::new(|| {
    let text = String::from_utf8(genesis_samples().remove(0)).unwrap();
    Genesis::from_document(&Document::from_json("genesis.json", &text).unwrap()).unwrap()
});

/// It reads back, and the results that it puts in force agree with each other.
pub fn recovery(path: &Path) -> bool {
    let Some(recovery) = accepted(path, Recovery::read(path, &GENESIS)) else { return false };
    write_recovery(path, &recovery, &GENESIS).unwrap();
    assert_eq!(Recovery::read(path, &GENESIS).unwrap(), recovery);
    let spans = recovery.spans();
    for run in spans.iter().flat_map(|span| span.runs()) {
        assert!(spans.iter().all(|span| span.first_difference(&run).is_none()), "{spans:?}");
    }
    true
}

/// Inputs that [`recovery`] starts from.
pub fn recovery_samples() -> Vec<Vec<u8>> {
    let hash = B256::repeat_byte(1);
    let records = json!([
        {"kind": "trust-peer", "peer": "v1", "before_slot": 9},
        {"kind": "block-hash", "block": 3, "hash": hash, "from_slot": 2,
         "roots": [{"slot": 3, "root": hash}, {"slot": 6, "root": hash}]},
        {"kind": "restart", "block": 2, "hash": hash, "from_slot": 4, "resume_slot": 20},
    ]);
    samples([&json!({"version": 1, "genesis_hash": GENESIS.hash(), "records": records}).to_string()])
}

/// A case is refused, or gives a result for each of its nodes.
pub fn replay(path: &Path) -> bool {
    let runs = |case: &bcube_sim::replay::Case| {
        let verdict = bcube_sim::replay::run(case);
        verdict.map(|verdict| assert_eq!(verdict.output.len(), case.nodes as usize)).is_ok()
    };
    accepted(path, read_cases(path)).is_some_and(|cases| cases.iter().all(|(_, case)| runs(case)))
}

/// Inputs that [`replay`] starts from.
pub fn replay_samples() -> Vec<Vec<u8>> {
    let case = json!({
        "protocol": "express", "d": 1, "s": 2, "nodes": 2, "links": [[0, 1]], "seats": [null, 0],
        "script": [
            {"round": 0, "to": 0, "send": "root", "block": "A", "signers": [0]},
            {"round": 1, "to": 1, "send": "fragments", "block": "A", "indexes": [0]},
        ],
        "expect": {"output": [null, "A"], "root_round": [0, null]},
    });
    samples([&case.to_string(), &case.to_string().replace("express", "classic")])
}

/// A chain with a handover, its proof, and evidence of each kind.
static PROVEN: LazyLock<(Verifier<'static>, Proof, [Evidence; 2])> = LazyLock::new(|| {
    let (old, new) = (&[0, 1], &[2]);
    let start = Chain::new(old).grow(&[1]);
    let verifier = Verifier::new(start.point()).with_threshold(Threshold::TwoThirds);
    let [proof, rival] =
        [2, 3].map(|state| start.clone().hand_over(old, new).grow(&[state, 4]).proof(2, new));
    let roots = start.evidence(0, [1, 2].map(|byte| signed(Statement::Root(Hash([byte; 32])), old)));
    let fork = verifier.compare(&proof, &rival).unwrap().unwrap();
    (verifier, proof, [roots, fork])
});

/// A finality proof or evidence. No change may make it prove anything else.
pub fn proof(path: &Path) -> bool {
    let (verifier, proof, evidence) = &*PROVEN;
    match accepted(path, Claimed::read(path)) {
        Some(Claimed::Proof(read)) => verifier.check_proof(&read).map(|_| assert_eq!(*read, *proof)).is_ok(),
        Some(Claimed::Evidence(read)) => {
            let is_known =
                || evidence.iter().any(|it| (&it.validator, it.slot) == (&read.validator, read.slot));
            verifier.check_evidence(&read).map(|_| assert!(is_known())).is_ok()
        }
        None => false,
    }
}

/// Inputs that [`proof`] starts from.
pub fn proof_samples() -> Vec<Vec<u8>> {
    let (_, proof, [roots, fork]) = &*PROVEN;
    let texts = [json!({"jsonrpc": "2.0", "id": 1, "result": proof}), json!([roots]), json!(fork)]
        .map(|it| it.to_string());
    samples(texts.each_ref().map(String::as_str))
}
