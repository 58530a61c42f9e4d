//! What is signed of typed data (EIP-712).

use std::collections::BTreeMap;

use alloy_dyn_abi::TypedData;
use alloy_primitives::B256;
use serde::Deserialize;
use serde_json::Value;

use super::result::Result;
use crate::limits::{MAX_TYPE_FIELDS, MAX_TYPES};
use crate::params::Param;

const LONGEST_TYPE_NAME: usize = 128;

#[derive(Deserialize)]
struct Field {
    r#type: String,
}

/// `data` is an object, or the JSON text of one.
pub(super) fn signing_hash(data: &Param<'_>) -> Result<B256> {
    let json = match data.parse::<String>() {
        Some(text) => serde_json::from_str::<Value>(&text).ok(),
        None => data.parse(),
    };
    let json = json.ok_or_else(|| data.expected("typed data"))?;
    let types = BTreeMap::deserialize(&json["types"])
        .map_err(|error| data.invalid(format_args!("`types`: {error}")))?;
    if !is_small(&types) {
        return Err(data.invalid(format_args!(
            "the limits are {MAX_TYPES} types, names of {LONGEST_TYPE_NAME} bytes, and {MAX_TYPE_FIELDS} nested fields"
        )));
    }
    let typed = TypedData::deserialize(json).map_err(|error| data.invalid(error))?;
    typed.eip712_signing_hash().map_err(|error| data.invalid(error))
}

/// The library unfolds types into trees, and 40 types that each hold the next one twice make 2^40 fields.
fn is_small(types: &BTreeMap<String, Vec<Field>>) -> bool {
    if types.len() > MAX_TYPES || types.values().flatten().any(|field| field.r#type.len() > LONGEST_TYPE_NAME)
    {
        return false;
    }
    let mut sizes = BTreeMap::<&str, u64>::new();
    for (name, fields) in (0..types.len()).flat_map(|_| types) {
        let size_of =
            |field: &Field| 1 + sizes.get(field.r#type.split('[').next().unwrap_or_default()).unwrap_or(&0);
        let size = fields.iter().map(size_of).sum();
        // A tuple would hide the types that it holds.
        if size > MAX_TYPE_FIELDS || fields.iter().any(|field| field.r#type.contains('(')) {
            return false;
        }
        sizes.insert(name, size);
    }
    true
}
