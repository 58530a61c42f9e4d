//! Ethereum's BLS test vectors, through the functions that the node calls.

use bcube_consensus::crypto::bls::{self, Keys, PublicKey, SecretKey};
use bcube_consensus::crypto::{Signature, Signer, Verifier};
use bcube_consensus::{Hash, ValidatorId};
use serde_json::{Value, json};

fn bytes(value: &Value) -> Vec<u8> {
    hex::decode(value.as_str().unwrap().trim_start_matches("0x")).unwrap()
}

fn signature(value: &Value) -> Option<Signature> {
    bytes(value).try_into().ok().map(Signature)
}

fn digest(input: &Value) -> Hash {
    Hash(bytes(&input["message"]).try_into().unwrap())
}

fn to_json(signature: Option<Signature>) -> Value {
    json!(signature.map(|signature| format!("0x{}", hex::encode(signature.0))))
}

fn verifies(keys: &[Value], input: &Value) -> Value {
    let signers: Vec<_> = (0..keys.len() as u32).map(ValidatorId).collect();
    let keys: Option<Vec<_>> = keys.iter().map(|key| PublicKey::from_bytes(&bytes(key)).ok()).collect();
    let parsed = keys.zip(signature(&input["signature"]));
    json!(parsed.is_some_and(|(keys, signature)| Keys(keys).verify(&digest(input), &signers, &signature)))
}

fn result_of(kind: &str, input: &Value) -> Value {
    match kind {
        "sign" => {
            to_json(SecretKey::from_bytes(&bytes(&input["privkey"])).ok().map(|key| key.sign(&digest(input))))
        }
        "verify" => verifies(std::slice::from_ref(&input["pubkey"]), input),
        "fast_aggregate_verify" => verifies(input["pubkeys"].as_array().unwrap(), input),
        "aggregate" => {
            let parts: Option<Vec<_>> = input.as_array().unwrap().iter().map(signature).collect();
            to_json(parts.and_then(|parts| Keys(Vec::new()).sum(&parts)))
        }
        "deserialization_G1" => {
            // Infinity decodes, but is no key. The error tells the two apart.
            json!(PublicKey::from_bytes(&bytes(&input["pubkey"])) != Err(bls::KeyError::Public))
        }
        "deserialization_G2" => {
            json!(signature(&input["signature"]).as_ref().is_some_and(bls::is_well_formed))
        }
        other => panic!("unknown kind {other}"),
    }
}

#[test]
#[ignore = "reads the shared vectors"]
fn shared_bls_vectors_pass() {
    let directory = std::env::var("BCUBE_SHARED").expect("BCUBE_SHARED names the directory of shared files");
    let text = std::fs::read_to_string(format!("{directory}/vectors/bls.jsonl")).unwrap();
    let cases: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(!cases.is_empty());
    for case in &cases {
        let result = result_of(case["kind"].as_str().unwrap(), &case["input"]);
        assert_eq!(result, case["output"], "{} {}", case["kind"], case["name"]);
    }
    println!("{} BLS cases pass", cases.len());
}
