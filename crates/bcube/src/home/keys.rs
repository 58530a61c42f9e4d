//! A node's secrets, one to a file. No error here shows any part of one.

use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use alloy_primitives::{Address, B256};
use anyhow::Context;
use bcube_consensus::crypto::bls;
use bcube_node::{KeySource, NetworkSecret};
use serde_json::json;
use tempfile::NamedTempFile;

use super::{FOR_OWNER, address_of, new_bls_key, random_secret, write_atomically};
use crate::genesis::Validator;
use crate::input::{BadInput, Document, read_text, scalar};

const VERSION: u32 = 1;
const CONSENSUS: &str = "consensus.key";
const NETWORK: &str = "network.key";
const OWNER: &str = "owner.key";
const COALITION: &str = "coalition";

/// The `keys` directory.
pub struct Keys(PathBuf);

impl Keys {
    pub(super) fn new(directory: PathBuf) -> Self {
        Self(directory)
    }

    pub fn write_identity(&self, consensus: &bls::SecretKey, network: &[u8; 32]) -> anyhow::Result<()> {
        write_secret(&self.0, CONSENSUS, &consensus.to_bytes())?;
        write_secret(&self.0, NETWORK, network)
    }

    /// The node never reads this key. It is for whoever spends the validator's tips.
    pub fn write_owner(&self, private_key: &[u8; 32]) -> anyhow::Result<()> {
        write_secret(&self.0, OWNER, private_key)
    }

    /// Makes the keys that are not there yet, and returns their files.
    pub fn make_missing(&self) -> anyhow::Result<Vec<PathBuf>> {
        let mut made = Vec::new();
        if self.newest_bls_file().is_none() {
            made.push(write_new_secret(&self.0, CONSENSUS, &new_bls_key()?.to_bytes())?);
        }
        for name in [NETWORK, OWNER].into_iter().filter(|name| !self.0.join(name).exists()) {
            made.push(write_new_secret(&self.0, name, &random_secret()?)?);
        }
        Ok(made)
    }

    /// Stores a BLS key beside the earlier ones, and returns its file.
    pub fn add_bls(&self, secret_key: &bls::SecretKey) -> anyhow::Result<PathBuf> {
        let number = self.newest_bls_file().map_or(1, |(number, _)| u64::from(number)) + 1;
        write_new_secret(&self.0, &format!("bls-{number}.key"), &secret_key.to_bytes())
    }

    pub fn read_newest_bls(&self) -> Result<bls::SecretKey, BadInput> {
        read_bls(&self.newest_bls_file().map_or_else(|| self.0.join(CONSENSUS), |(_, path)| path))
    }

    /// Reads all the BLS keys whenever it is called, so that a running node finds a new one. Each must
    /// be sound now; one that is damaged later is passed over.
    pub fn source(&self) -> Result<KeySource, BadInput> {
        self.bls_files().try_for_each(|(_, path)| read_bls(&path).map(drop))?;
        let keys = Keys(self.0.clone());
        Ok(Arc::new(move || keys.bls_files().filter_map(|(_, path)| read_bls(&path).ok()).collect()))
    }

    fn newest_bls_file(&self) -> Option<(u32, PathBuf)> {
        self.bls_files().max()
    }

    /// Each with its number, which is 1 for the first key.
    fn bls_files(&self) -> impl Iterator<Item = (u32, PathBuf)> {
        let number = |name: &str| match name {
            CONSENSUS => Some(1),
            _ => name.strip_prefix("bls-")?.strip_suffix(".key")?.parse().ok(),
        };
        let files = fs::read_dir(&self.0).into_iter().flatten().flatten();
        files.filter_map(move |file| Some((number(file.file_name().to_str()?)?, file.path())))
    }

    pub fn read_network(&self) -> Result<NetworkSecret, BadInput> {
        read_secret(&self.0.join(NETWORK)).map(NetworkSecret::from_bytes)
    }

    /// The private key, and its account.
    pub fn read_owner(&self) -> Result<(B256, Address), BadInput> {
        let path = self.0.join(OWNER);
        let private_key = B256::from(read_secret(&path)?);
        Ok((private_key, address_of(private_key).map_err(|error| BadInput::new(path.display(), error))?))
    }

    /// Gives a malicious node the consensus key of another.
    pub fn write_accomplice(&self, name: &str, consensus: &bls::SecretKey) -> anyhow::Result<()> {
        write_secret(&self.0.join(COALITION), &format!("{name}.key"), &consensus.to_bytes())
    }

    /// The consensus and network keys, which must go together if the genesis file lists them.
    pub fn read_identity(
        &self,
        validators: &[Validator],
    ) -> Result<(bls::SecretKey, NetworkSecret), BadInput> {
        let secret_key = read_bls(&self.0.join(CONSENSUS))?;
        let path = self.0.join(NETWORK);
        let network_secret = self.read_network()?;
        let (public_key, found) = (secret_key.public_key(), network_secret.peer_id());
        if let Some(Validator { name, peer_id, .. }) =
            validators.iter().find(|validator| validator.bls_key == public_key)
            && found != *peer_id
        {
            let problem = format!(
                "this is the key of {found}, but the peer_id of {name} in genesis.json is {peer_id}; \
                 restore the key that goes with {CONSENSUS}"
            );
            return Err(BadInput::new(path.display(), problem));
        }
        if let Some(Validator { name, bls_key, .. }) =
            validators.iter().find(|validator| validator.peer_id == found)
            && *bls_key != public_key
        {
            let problem = format!(
                "its bls_key is {public_key}, but {name} has {bls_key} in genesis.json; restore the key that goes with {NETWORK}"
            );
            return Err(BadInput::new(self.0.join(CONSENSUS).display(), problem));
        }
        Ok((secret_key, network_secret))
    }

    /// This node's key and its accomplices', each once, in the validators' order.
    pub fn read_coalition(
        &self,
        own: &bls::SecretKey,
        validators: &[Validator],
    ) -> Result<Vec<bls::SecretKey>, BadInput> {
        let directory = self.0.join(COALITION);
        let unreadable = |error| BadInput::new(directory.display(), format!("cannot list the keys: {error}"));
        let mut keys = vec![own.clone()];
        if directory.exists() {
            for entry in fs::read_dir(&directory).map_err(unreadable)? {
                let path = entry.map_err(unreadable)?.path();
                if path.extension().is_some_and(|extension| extension == "key") {
                    keys.push(read_consensus_key(&path, validators)?.0);
                }
            }
        }
        keys.sort_by_cached_key(|key| {
            let public_key = key.public_key();
            validators.iter().position(|validator| validator.bls_key == public_key)
        });
        keys.dedup_by_key(|key| key.to_bytes());
        Ok(keys)
    }
}

fn read_bls(path: &Path) -> Result<bls::SecretKey, BadInput> {
    bls::SecretKey::from_bytes(&read_secret(path)?).map_err(|error| BadInput::new(path.display(), error))
}

fn read_consensus_key<'a>(
    path: &Path,
    validators: &'a [Validator],
) -> Result<(bls::SecretKey, &'a Validator), BadInput> {
    let secret_key = read_bls(path)?;
    let public_key = secret_key.public_key();
    let validator = validators.iter().find(|validator| validator.bls_key == public_key).ok_or_else(|| {
        let problem = format!(
            "no validator in genesis.json has its bls_key, {public_key}; use the key and genesis of one network"
        );
        BadInput::new(path.display(), problem)
    })?;
    Ok((secret_key, validator))
}

/// Reads our own versioned form, or the bare hex that other tools export.
pub fn read_secret(path: &Path) -> Result<[u8; 32], BadInput> {
    let text = read_text(path)?;
    if fs::metadata(path).is_ok_and(|metadata| metadata.permissions().mode() & 0o077 != 0) {
        tracing::warn!("others may read {}; close it with chmod 600", path.display());
    }
    if !text.trim_start().starts_with('{') {
        return scalar::hex_array(&text)
            .map_err(|problem| BadInput::new(path.display(), format!("not a secret key: {problem}")));
    }
    let read = |document: Document| {
        document
            .root()
            .versioned_table(VERSION, &["secret_key"])?
            .required("secret_key")?
            .parse(scalar::hex_array)
    };
    // A refusal may quote a field or its name, and the key may have been pasted into either.
    Document::from_json("", &text).and_then(read).map_err(|error| {
        BadInput::new(path.display(), without_long_hex(error.to_string().trim_start_matches(": ")))
    })
}

fn without_long_hex(text: &str) -> String {
    const LONGEST_SHOWN: usize = 8;
    let hide = |piece: &str| match piece.trim_start_matches(|c: char| c.is_ascii_hexdigit()) {
        rest if piece.len() - rest.len() > LONGEST_SHOWN => format!("…{rest}"),
        _ => piece.into(),
    };
    text.split_inclusive(|c: char| !c.is_ascii_hexdigit()).map(hide).collect()
}

fn write_secret(directory: &Path, name: &str, secret: &[u8; 32]) -> anyhow::Result<()> {
    create_private(directory)?;
    write_atomically(&directory.join(name), &secret_text(secret), FOR_OWNER)
}

/// Fails sooner than replace a file, even one that another process has just made. The key is on disk at return.
fn write_new_secret(directory: &Path, name: &str, secret: &[u8; 32]) -> anyhow::Result<PathBuf> {
    create_private(directory)?;
    let path = directory.join(name);
    let write = || {
        // Only its owner can read a temporary file.
        let mut draft = NamedTempFile::new_in(directory)?;
        draft.write_all(secret_text(secret).as_bytes())?;
        draft.as_file().sync_all()?;
        draft.persist_noclobber(&path)?;
        File::open(directory)?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))?;
    Ok(path)
}

fn create_private(directory: &Path) -> anyhow::Result<()> {
    (DirBuilder::new().recursive(true).mode(0o700).create(directory))
        .with_context(|| format!("cannot create {}", directory.display()))
}

fn secret_text(secret: &[u8; 32]) -> String {
    format!("{:#}\n", json!({"version": VERSION, "secret_key": format!("0x{}", hex::encode(secret))}))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<[u8; 32], String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, text).unwrap();
        read_secret(file.path()).map_err(|error| error.to_string())
    }

    #[test]
    fn a_key_is_read_with_or_without_its_prefix_and_white_space() {
        let hex = "aB".repeat(32);
        let own = format!("\u{FEFF} {{\"version\": 1,\r\n\"secret_key\": \"{hex}\"}}\r\n\r\n");
        for text in [format!("0x{hex}"), format!(" \t0X{hex}\r\n\r\n"), format!("\u{FEFF}{hex}\n"), own] {
            assert_eq!(read(&text), Ok([0xAB; 32]), "{text}");
        }
    }

    #[test]
    fn a_damaged_key_is_refused_without_being_shown() {
        let hex = "ab".repeat(31);
        for (text, expected) in [
            (hex.clone(), "it has 62 hex digits; expected 64"),
            (format!("{hex}zz"), "only the hex digits"),
            (format!(r#"{{"version": 1, "secret_key": "{hex}"}}"#), "secret_key: it has 62 hex digits"),
            (format!(r#"{{"version": 9, "secret_key": "{hex}ab"}}"#), "version: 9 is unknown"),
            (format!(r#"{{"version": 1, "secret_key": "{hex}ab"#), "not valid JSON"),
            (format!(r#"{{"version": "{hex}ab"}}"#), "version: \"…\" is not"),
            (format!(r#"{{"version": 1, "0x{hex}ab": 1}}"#), "0x…"),
        ] {
            let error = read(&text).unwrap_err();
            assert!(error.contains(expected) && !error.contains("abababab"), "{error}");
        }
    }
}
