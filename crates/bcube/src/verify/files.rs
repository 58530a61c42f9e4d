//! Reads what nodes serve, as users save it.

use std::path::Path;

use bcube_proof::{Evidence, Proof};
use bcube_spec::input::{BadInput, read_text};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::output::plain;

/// A node's reply is never larger, even if it is indented.
const MOST_BYTES: u64 = 64 << 20;

pub(crate) enum Claimed {
    Proof(Box<Proof>),
    Evidence(Box<Evidence>),
}

impl Claimed {
    pub(crate) fn read(path: &Path) -> Result<Self, BadInput> {
        let value = result_in(path)?;
        // A later version may have other fields.
        if let Some(version) = value["version"].as_u64().filter(|it| *it != u64::from(bcube_proof::VERSION)) {
            let problem =
                format!("its version is {version}, and this release reads only {}", bcube_proof::VERSION);
            return Err(BadInput::new(path.display(), problem));
        }
        match value.get("offence") {
            Some(_) => typed(path, value, "evidence").map(Self::Evidence),
            None => typed(path, value, "finality proof").map(Self::Proof),
        }
    }

    pub(crate) fn read_proof(path: &Path) -> Result<Proof, BadInput> {
        match Self::read(path)? {
            Self::Proof(proof) => Ok(*proof),
            Self::Evidence(_) => Err(BadInput::new(path.display(), "it is evidence; give a finality proof")),
        }
    }
}

pub(super) fn read<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T, BadInput> {
    typed(path, result_in(path)?, what)
}

fn typed<T: DeserializeOwned>(path: &Path, value: Value, what: &str) -> Result<T, BadInput> {
    let problem = |error: serde_json::Error| format!("it is no {what}: {}", plain(&error.to_string()));
    serde_json::from_value(value).map_err(|error| BadInput::new(path.display(), problem(error)))
}

/// The file may have a whole JSON-RPC reply, or a list of one.
fn result_in(path: &Path) -> Result<Value, BadInput> {
    let refuse = |problem: String| BadInput::new(path.display(), problem);
    if path.metadata().is_ok_and(|file| file.len() > MOST_BYTES) {
        return Err(refuse(format!("it is over {} MiB, and no proof is", MOST_BYTES >> 20)));
    }
    let mut value: Value = serde_json::from_str(&read_text(path)?).map_err(|error| {
        refuse(if error.is_eof() {
            format!("it is cut short: {error}")
        } else {
            format!("it is no JSON: {error}")
        })
    })?;
    if value.get("jsonrpc").is_some() {
        if let Some(error) = value.get("error") {
            return Err(refuse(format!("the node answered with an error: {}", plain(&error.to_string()))));
        }
        value = value["result"].take();
    }
    match value {
        Value::Null => Err(refuse("it says null, so the node had none yet; ask again".into())),
        Value::Array(mut items) if items.len() == 1 => Ok(items.remove(0)),
        Value::Array(items) => {
            Err(refuse(format!("it lists {} items; save one, as with `jq '.[0]'`", items.len())))
        }
        value => Ok(value),
    }
}
