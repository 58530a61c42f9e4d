//! One secret in one file, plain or encrypted. No error here shows any part of one.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use bcube_consensus::crypto::bls;
use bcube_node::NetworkSecret;
use bcube_spec::input::{BadInput, Document, read_text, scalar};
use serde_json::json;
use tempfile::NamedTempFile;

use super::key_kind::KeyKind;
use super::keystore::Keystore;
use super::password::Password;
use super::secrets::{address_of, new_bls_key, random_secret};
use super::write::{FOR_OWNER, write_atomically};

const VERSION: u32 = 1;

/// A secret that is valid for its kind.
#[derive(Clone)]
pub(crate) struct Key {
    pub kind: KeyKind,
    pub secret: [u8; 32],
    /// The BLS key, the account or the peer id.
    pub public: String,
}

impl Key {
    pub(crate) fn new(kind: KeyKind, secret: [u8; 32]) -> anyhow::Result<Self> {
        let public = match kind {
            KeyKind::Bls => bls::SecretKey::from_bytes(&secret)?.public_key().to_string(),
            KeyKind::Account => address_of(secret.into())?.to_string(),
            KeyKind::Network => NetworkSecret::from_bytes(secret).peer_id().to_string(),
        };
        Ok(Self { kind, secret, public })
    }

    pub(crate) fn random(kind: KeyKind) -> anyhow::Result<Self> {
        Self::new(kind, if kind == KeyKind::Bls { new_bls_key()?.to_bytes() } else { random_secret()? })
    }

    pub(crate) fn write_over(&self, path: &Path, password: Option<&Password>) -> anyhow::Result<()> {
        write_atomically(path, &self.text(password)?, FOR_OWNER)
    }

    /// Fails sooner than replace a file, even one that another process has just made. The key is on disk at return.
    pub(crate) fn write_new(&self, path: &Path, password: Option<&Password>) -> anyhow::Result<()> {
        let (text, directory) = (self.text(password)?, path.with_file_name("."));
        let write = || {
            // Only its owner can read a temporary file.
            let mut draft = NamedTempFile::new_in(&directory)?;
            draft.write_all(text.as_bytes())?;
            draft.as_file().sync_all()?;
            draft.persist_noclobber(path)?;
            File::open(&directory)?.sync_all()
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }

    fn text(&self, password: Option<&Password>) -> anyhow::Result<String> {
        let Some(password) = password.filter(|_| self.kind != KeyKind::Network) else {
            return Ok(format!(
                "{:#}\n",
                json!({"version": VERSION, "secret_key": format!("0x{}", hex::encode(self.secret))})
            ));
        };
        let public = scalar::hex_bytes(&self.public).map_err(anyhow::Error::msg)?;
        let text = format!("{:#}\n", Keystore::seal(self.kind, &self.secret, &public, password)?);
        password.open_once(&text, || Ok(self.secret))?;
        Ok(text)
    }
}

/// Our own versioned form, the bare hex that other tools export, or a keystore.
pub(crate) struct KeyFile {
    path: PathBuf,
    contents: Contents,
}

enum Contents {
    Plain([u8; 32]),
    Encrypted { keystore: Keystore, text: String },
}

impl KeyFile {
    pub(crate) fn read(path: &Path) -> Result<Self, BadInput> {
        let text = read_text(path)?;
        let from_json = |document: Document| match Keystore::read(&document.root())? {
            Some(keystore) => Ok(Contents::Encrypted { keystore, text: text.clone() }),
            None => {
                let table = document.root().versioned_table(VERSION, &["secret_key"])?;
                table.required("secret_key")?.parse(scalar::hex_array).map(Contents::Plain)
            }
        };
        let contents = match text.trim_start().starts_with('{') {
            // A refusal may quote a field or its name, and the key may have been pasted into either.
            true => (Document::from_json("", &text).and_then(from_json))
                .map_err(|error| without_long_hex(error.to_string().trim_start_matches(": "))),
            false => scalar::hex_array(&text)
                .map(Contents::Plain)
                .map_err(|problem| format!("not a secret key: {problem}")),
        };
        Ok(Self {
            path: path.into(),
            contents: contents.map_err(|problem| BadInput::new(path.display(), problem))?,
        })
    }

    /// `None` for a plain file, which doesn't say.
    pub(crate) fn encrypted_kind(&self) -> Option<KeyKind> {
        if let Contents::Encrypted { keystore, .. } = &self.contents { Some(keystore.kind) } else { None }
    }

    pub(crate) fn open(&self, kind: KeyKind, password: Option<&Password>) -> Result<Key, BadInput> {
        let refuse = |problem: &str| BadInput::new(self.path.display(), problem);
        let secret = match (&self.contents, password) {
            (Contents::Plain(secret), _) => *secret,
            (Contents::Encrypted { keystore, .. }, _) if keystore.kind != kind => {
                let (found, wanted) = (keystore.kind.public_name(), kind.public_name());
                return Err(refuse(&format!(
                    "this is the keystore of some {found}, where the key of a {wanted} belongs"
                )));
            }
            (Contents::Encrypted { .. }, None) => {
                return Err(refuse("it is encrypted; give --password-file"));
            }
            (Contents::Encrypted { keystore, text }, Some(password)) => password.open_once(text, || {
                keystore.open(password).ok_or_else(|| refuse("the password is wrong, or the file is damaged"))
            })?,
        };
        Key::new(kind, secret).map_err(|error| refuse(&error.to_string()))
    }

    /// Without a password, a keystore is taken at its word.
    pub(crate) fn public(&self, kind: KeyKind, password: Option<&Password>) -> Result<String, BadInput> {
        match (&self.contents, password) {
            (
                Contents::Encrypted { keystore: Keystore { public: Some(public), kind: found, .. }, .. },
                None,
            ) if *found == kind => {
                Ok(scalar::address(public).map_or(format!("0x{public}"), |address| address.to_string()))
            }
            _ => Ok(self.open(kind, password)?.public),
        }
    }
}

/// What to tell the owner of a file that others may read.
pub(crate) fn exposure(path: &Path) -> Option<String> {
    let is_exposed = fs::metadata(path).is_ok_and(|metadata| metadata.permissions().mode() & 0o077 != 0);
    is_exposed.then(|| format!("others may read {}; close it with chmod 600", path.display()))
}

fn without_long_hex(text: &str) -> String {
    const LONGEST_SHOWN: usize = 8;
    let hide = |piece: &str| match piece.trim_start_matches(|c: char| c.is_ascii_hexdigit()) {
        rest if piece.len() - rest.len() > LONGEST_SHOWN => format!("…{rest}"),
        _ => piece.into(),
    };
    text.split_inclusive(|c: char| !c.is_ascii_hexdigit()).map(hide).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<[u8; 32], String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, text).unwrap();
        KeyFile::read(file.path())
            .and_then(|file| file.open(KeyKind::Network, None))
            .map(|key| key.secret)
            .map_err(|error| error.to_string())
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
