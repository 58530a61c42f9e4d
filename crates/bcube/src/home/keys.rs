//! A node's `keys` directory.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use alloy_primitives::{Address, B256};
use anyhow::Context;
use bcube_consensus::crypto::bls;
use bcube_node::{KeySource, NetworkSecret};
use bcube_spec::genesis::Validator;
use bcube_spec::input::BadInput;

use super::key_file::{Key, KeyFile, exposure};
use super::key_kind::KeyKind;
use super::password::Password;
use super::secrets::address_of;

const CONSENSUS: &str = "consensus.key";
const NETWORK: &str = "network.key";
const STANDBY: &str = "standby.key";
const OWNER: &str = "owner.key";
const COALITION: &str = "coalition";

impl KeyKind {
    /// If the file has a name that a home gives its keys.
    pub(crate) fn by_file_name(file: &Path) -> Option<Self> {
        match file.file_name()?.to_str()? {
            NETWORK | STANDBY => Some(Self::Network),
            OWNER => Some(Self::Account),
            CONSENSUS => Some(Self::Bls),
            name => (name.starts_with("bls-") && name.ends_with(".key")).then_some(Self::Bls),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Keys {
    directory: PathBuf,
    password: Option<Password>,
}

impl Keys {
    pub(super) fn new(directory: PathBuf, password: Option<Password>) -> Self {
        Self { directory, password }
    }

    /// Those that are there, oldest first.
    pub(crate) fn files(&self) -> Vec<(KeyKind, PathBuf)> {
        let others = [(KeyKind::Account, OWNER), (KeyKind::Network, NETWORK), (KeyKind::Network, STANDBY)];
        let others = others
            .map(|(kind, name)| (kind, self.directory.join(name)))
            .into_iter()
            .filter(|(_, path)| path.exists());
        self.bls_files().into_iter().map(|(_, path)| (KeyKind::Bls, path)).chain(others).collect()
    }

    /// Logs each file that other users can read.
    pub(crate) fn warn_of_exposure(&self) {
        self.files().iter().filter_map(|(_, path)| exposure(path)).for_each(|it| tracing::warn!("{it}"));
    }

    /// Makes a key of each of these kinds that has none yet, and returns their files.
    pub(crate) fn make_missing(&self, kinds: &[KeyKind]) -> anyhow::Result<Vec<PathBuf>> {
        let present = self.files();
        let missing = kinds.iter().filter(|kind| present.iter().all(|(found, _)| found != *kind));
        missing.map(|kind| self.add(&Key::random(*kind)?)).collect()
    }

    /// Replaces nothing: a BLS key goes beside the earlier ones. Returns the new file.
    pub(crate) fn add(&self, key: &Key) -> anyhow::Result<PathBuf> {
        let mut password = self.password.as_ref();
        let name = match (key.kind, self.bls_files().pop()) {
            (KeyKind::Bls, Some((number, newest))) => {
                // A running node must be able to open it, so it is locked as the last one is.
                self.read_bls(&newest)?;
                password = password
                    .filter(|_| KeyFile::read(&newest).is_ok_and(|file| file.encrypted_kind().is_some()));
                format!("bls-{}.key", u64::from(number) + 1)
            }
            (KeyKind::Bls, None) => CONSENSUS.into(),
            (KeyKind::Account, _) => OWNER.into(),
            (KeyKind::Network, _) => NETWORK.into(),
        };
        create_private(&self.directory)?;
        let path = self.directory.join(name);
        key.write_new(&path, password)?;
        Ok(path)
    }

    /// Gives a malicious node the consensus key of another.
    pub(crate) fn add_coalition_key(&self, name: &str, key: &Key) -> anyhow::Result<()> {
        let directory = self.directory.join(COALITION);
        create_private(&directory)?;
        key.write_over(&directory.join(format!("{name}.key")), None)
    }

    pub(crate) fn read_newest_bls(&self) -> Result<bls::SecretKey, BadInput> {
        self.read_bls(
            &self.bls_files().pop().map_or_else(|| self.directory.join(CONSENSUS), |(_, path)| path),
        )
    }

    /// Reads all the BLS keys whenever it is called, so that a running node finds a new one. Each must
    /// be sound now; one that is damaged later is passed over.
    pub(crate) fn source(&self) -> Result<KeySource, BadInput> {
        self.bls_files().iter().try_for_each(|(_, path)| self.read_bls(path).map(drop))?;
        let keys = self.clone();
        Ok(Arc::new(move || {
            let read = |(_, path): (u32, PathBuf)| {
                keys.read_bls(&path).inspect_err(|error| tracing::error!("{error}")).ok()
            };
            keys.bls_files().into_iter().filter_map(read).collect()
        }))
    }

    /// Each with its number, which is 1 for the first key.
    fn bls_files(&self) -> Vec<(u32, PathBuf)> {
        let number = |name: &str| match name {
            CONSENSUS => Some(1),
            _ => name.strip_prefix("bls-")?.strip_suffix(".key")?.parse().ok(),
        };
        let files = fs::read_dir(&self.directory).into_iter().flatten().flatten();
        let mut files: Vec<_> =
            files.filter_map(|file| Some((number(file.file_name().to_str()?)?, file.path()))).collect();
        files.sort();
        files
    }

    pub(crate) fn read_network(&self) -> Result<NetworkSecret, BadInput> {
        Ok(NetworkSecret::from_bytes(self.read(&self.directory.join(NETWORK), KeyKind::Network)?.secret))
    }

    /// The network key under which one of several nodes on a signer follows the chain, while another signs.
    pub(crate) fn read_standby(&self) -> Result<Option<NetworkSecret>, BadInput> {
        let path = self.directory.join(STANDBY);
        let key = path.exists().then(|| self.read(&path, KeyKind::Network)).transpose()?;
        Ok(key.map(|key| NetworkSecret::from_bytes(key.secret)))
    }

    /// Returns its file, unless it was there already.
    pub(crate) fn make_standby(&self) -> anyhow::Result<Option<PathBuf>> {
        let path = Some(self.directory.join(STANDBY)).filter(|path| !path.exists());
        path.iter().try_for_each(|path| Key::random(KeyKind::Network)?.write_new(path, None))?;
        Ok(path)
    }

    /// The owner's account. An encrypted key needs no password for this.
    pub(crate) fn owner_address(&self) -> Result<Address, BadInput> {
        let path = self.directory.join(OWNER);
        let public = KeyFile::read(&path)?.public(KeyKind::Account, self.password.as_ref())?;
        public.parse().map_err(|error| BadInput::new(path.display(), error))
    }

    /// The private key, and its account. The node never reads it.
    pub(crate) fn read_owner(&self) -> Result<(B256, Address), BadInput> {
        let path = self.directory.join(OWNER);
        let private_key = B256::from(self.read(&path, KeyKind::Account)?.secret);
        Ok((private_key, address_of(private_key).map_err(|error| BadInput::new(path.display(), error))?))
    }

    /// If the genesis file lists the first consensus key or the network key, it must list them together.
    pub(crate) fn check_identity(&self, validators: &[Validator]) -> Result<(), BadInput> {
        let (path, found) = (self.directory.join(CONSENSUS), self.read_network()?.peer_id());
        let by_peer_id = validators.iter().find(|validator| validator.peer_id == found);
        // A follower has no consensus key, and a validator may have deleted its first since it was replaced.
        if !path.exists() && (by_peer_id.is_none() || !self.bls_files().is_empty()) {
            return Ok(());
        }
        let public = KeyFile::read(&path)?.public(KeyKind::Bls, self.password.as_ref())?;
        match (validators.iter().find(|validator| validator.bls_key.to_string() == public), by_peer_id) {
            (Some(Validator { name, peer_id, .. }), _) if *peer_id != found => {
                let problem = format!(
                    "this is the key of {found}, but the peer_id of {name} in genesis.json is {peer_id}; \
                     restore the key that goes with {CONSENSUS}"
                );
                Err(BadInput::new(self.directory.join(NETWORK).display(), problem))
            }
            (None, Some(Validator { name, bls_key, .. })) => {
                let problem = format!(
                    "its bls_key is {public}, but {name} has {bls_key} in genesis.json; \
                     restore the key that goes with {NETWORK}"
                );
                Err(BadInput::new(path.display(), problem))
            }
            _ => Ok(()),
        }
    }

    /// This node's key and its accomplices', each once, in the validators' order.
    pub(crate) fn read_coalition(&self, validators: &[Validator]) -> Result<Vec<bls::SecretKey>, BadInput> {
        let directory = self.directory.join(COALITION);
        let unreadable = |error| BadInput::new(directory.display(), format!("cannot list the keys: {error}"));
        let position = |key: &bls::SecretKey| {
            let public_key = key.public_key();
            validators.iter().position(|validator| validator.bls_key == public_key)
        };
        let mut keys = vec![self.read_bls(&self.directory.join(CONSENSUS))?];
        if directory.exists() {
            for entry in fs::read_dir(&directory).map_err(unreadable)? {
                let path = entry.map_err(unreadable)?.path();
                if path.extension().is_some_and(|extension| extension == "key") {
                    let stranger = "no validator in genesis.json has its bls_key; use the keys and genesis of one network";
                    let key = Some(self.read_bls(&path)?).filter(|key| position(key).is_some());
                    keys.push(key.ok_or_else(|| BadInput::new(path.display(), stranger))?);
                }
            }
        }
        keys.sort_by_cached_key(position);
        keys.dedup_by_key(|key| key.to_bytes());
        Ok(keys)
    }

    fn read(&self, path: &Path, kind: KeyKind) -> Result<Key, BadInput> {
        KeyFile::read(path)?.open(kind, self.password.as_ref())
    }

    fn read_bls(&self, path: &Path) -> Result<bls::SecretKey, BadInput> {
        bls::SecretKey::from_bytes(&self.read(path, KeyKind::Bls)?.secret)
            .map_err(|error| BadInput::new(path.display(), error))
    }
}

fn create_private(directory: &Path) -> anyhow::Result<()> {
    (DirBuilder::new().recursive(true).mode(0o700).create(directory))
        .with_context(|| format!("cannot create {}", directory.display()))
}
