//! A validator's public entry.

use std::collections::HashMap;

use alloy_primitives::Address;
use bcube_consensus::crypto::{Signature, bls};
use bcube_ledger::{Endpoint, HostPort, ValidatorEntry};
use serde_json::{Value, json};

use super::ranges;
use crate::PeerId;
use crate::input::{BadInput, Field, quoted, scalar};

const KEYS: [&str; 6] = ["name", "owner", "bls_key", "bls_proof", "peer_id", "address"];
const LONGEST_NAME_CHARACTERS: usize = 64;

/// A validator as a genesis file lists it, and as `bcube init` prints it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Validator {
    /// What operators and logs call it.
    pub name: String,
    /// The account that speaks for it in the validator contract, and gets its tips.
    pub owner: Address,
    /// The key that it signs consensus messages with.
    pub bls_key: bls::PublicKey,
    /// Shows that `owner` holds `bls_key`, on this chain.
    pub bls_proof: Signature,
    /// The identity of its connections.
    pub peer_id: PeerId,
    /// Where others dial it.
    pub address: HostPort,
}

impl Validator {
    /// The entry of the holder of `secret_key`, with a proof that holds for `owner` and `chain_id` only.
    pub fn new(
        name: String,
        owner: Address,
        secret_key: &bls::SecretKey,
        chain_id: u64,
        peer_id: PeerId,
        address: HostPort,
    ) -> Self {
        let bls_proof = secret_key.prove_possession(chain_id, &owner.into_array());
        Self { name, owner, bls_key: secret_key.public_key(), bls_proof, peer_id, address }
    }

    /// Reads a list of validators, of which no two have anything in common.
    pub(super) fn read_all(list: &Field<'_>, chain_id: u64) -> Result<Vec<Self>, BadInput> {
        let count = list.list(|_| Ok(()))?.len();
        if !ranges::VALIDATORS.contains(&count) {
            let (least, most) = ranges::VALIDATORS.into_inner();
            return Err(list.refuse(format!("it lists {count}; give {least} to {most} validators")));
        }
        let mut holders = HashMap::new();
        list.list(|entry| {
            let validator = Self::read(entry, chain_id)?;
            for (key, value) in validator.unique_values() {
                if let Some(holder) = holders.insert((key, value.to_lowercase()), validator.name.clone()) {
                    let problem = format!("{holder} has {value} already; each validator needs its own");
                    return Err(entry.table(&KEYS)?.required(key)?.refuse(problem));
                }
            }
            Ok(validator)
        })
    }

    /// Reads one entry, and checks its proof.
    pub fn read(entry: &Field<'_>, chain_id: u64) -> Result<Self, BadInput> {
        let table = entry.table(&KEYS)?;
        let proof = table.required("bls_proof")?;
        let validator = Self {
            name: table.required("name")?.parse(parse_name)?,
            owner: table.required("owner")?.parse(scalar::address)?,
            bls_key: table.required("bls_key")?.parse(parse_bls_key)?,
            bls_proof: Signature(proof.parse(scalar::hex_array)?),
            peer_id: table.required("peer_id")?.parse(str::parse)?,
            address: table.required("address")?.parse(scalar::host_port)?,
        };
        let Self { name, owner, bls_key, bls_proof, .. } = &validator;
        if !bls_key.verify_possession(chain_id, &owner.into_array(), bls_proof) {
            return Err(proof.refuse(format!(
                "it does not prove that {owner} holds this bls_key under chain_id {chain_id}; \
                 a change to any of the three needs a new proof from {name}"
            )));
        }
        Ok(validator)
    }

    fn unique_values(&self) -> [(&'static str, String); 5] {
        [
            ("name", self.name.clone()),
            ("owner", self.owner.to_string()),
            ("bls_key", self.bls_key.to_string()),
            ("peer_id", self.peer_id.to_string()),
            ("address", self.address.to_string()),
        ]
    }

    /// As the validator contract lists it.
    pub fn to_entry(&self) -> ValidatorEntry {
        let endpoint = Some(Endpoint { peer_id: self.peer_id.to_string(), address: self.address.clone() });
        ValidatorEntry {
            name: self.name.clone(),
            owner: self.owner,
            bls_key: self.bls_key.to_bytes(),
            endpoint,
        }
    }

    /// As the genesis file lists it.
    pub fn to_json(&self) -> Value {
        json!({
            "name": self.name,
            "owner": self.owner.to_string(),
            "bls_key": self.bls_key.to_string(),
            "bls_proof": format!("0x{}", hex::encode(self.bls_proof.0)),
            "peer_id": self.peer_id.to_string(),
            "address": self.address.to_string(),
        })
    }
}

/// A validator's name: 1 to 64 printable characters.
pub fn parse_name(text: &str) -> Result<String, String> {
    if (1..=LONGEST_NAME_CHARACTERS).contains(&text.chars().count()) && !text.contains(char::is_control) {
        Ok(text.into())
    } else {
        Err(format!("{} will not do; give 1 to {LONGEST_NAME_CHARACTERS} printable characters", quoted(text)))
    }
}

fn parse_bls_key(text: &str) -> Result<bls::PublicKey, String> {
    bls::PublicKey::from_bytes(&scalar::hex_array::<48>(text)?).map_err(|error| error.to_string())
}
