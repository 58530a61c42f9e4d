//! A node's home directory: its config, genesis and keys, and `data/` for all that it stores.

mod access;
mod config;
mod key_file;
mod keys;
mod keystore;
mod password;
mod recovery;
mod secrets;

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use bcube_node::{Attack, DataDirectory, Open, Options, Settings};

use crate::genesis::{Genesis, parse_name};
use crate::input::{BadInput, quoted};
pub use access::{AccessConfig, parse_host, parse_origin};
pub use config::{AttackConfig, Config};
pub use key_file::{Key, KeyFile, KeyKind, exposure};
pub use keys::Keys;
pub use password::{Password, PasswordFlag};
pub use recovery::{BlockId, Record, Recovery, Restart, Span};
pub use secrets::{TEST_KEYS, address_of, new_bls_key, random_secret, sign_transaction};

/// File modes.
pub const FOR_ALL: u32 = 0o644;
const FOR_OWNER: u32 = 0o600;

pub struct Home {
    path: PathBuf,
    password: Option<Password>,
}

impl Home {
    pub fn new(path: &Path) -> Self {
        Self { path: path.into(), password: None }
    }

    pub fn with_password(self, password: Option<Password>) -> Self {
        Self { password, ..self }
    }

    pub fn has_password(&self) -> bool {
        self.password.is_some()
    }

    pub fn has_database(&self) -> bool {
        DataDirectory::has_ledger(&self.data_directory())
    }

    /// The home that `--home` names.
    pub fn existing(path: &Path) -> Result<Self, BadInput> {
        let problem = "no such directory; give a node's home, such as DIR/node-0 of `bcube devnet --dir DIR`";
        path.is_dir()
            .then(|| Self::new(path))
            .ok_or_else(|| BadInput::new(format!("--home {}", path.display()), problem))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn config_file(&self) -> PathBuf {
        self.path.join("config.toml")
    }

    pub fn genesis_file(&self) -> PathBuf {
        self.path.join("genesis.json")
    }

    pub fn recovery_file(&self) -> PathBuf {
        self.path.join("recovery.json")
    }

    pub fn keys(&self) -> Keys {
        Keys::new(self.path.join("keys"), self.password.clone())
    }

    pub fn data_directory(&self) -> PathBuf {
        self.path.join("data")
    }

    /// The directory's own name, for a validator that is given none.
    pub fn default_name(&self) -> Result<String, BadInput> {
        let path = std::path::absolute(&self.path).unwrap_or_default();
        parse_name(&path.file_name().unwrap_or_default().to_string_lossy())
            .map_err(|problem| BadInput::new("--name", format!("the home directory's name {problem}")))
    }

    /// Reads every file, and checks that they belong together.
    pub fn settings(&self) -> Result<Settings, BadInput> {
        Ok(self.read_settings(true)?.0)
    }

    /// All that a node runs with.
    pub fn settings_and_options(&self) -> Result<(Settings, Options), BadInput> {
        self.read_settings(true)
    }

    /// For a look at the network, which needs no password.
    pub fn settings_without_keys(&self) -> Result<Settings, BadInput> {
        Ok(self.read_settings(false)?.0)
    }

    fn read_settings(&self, with_keys: bool) -> Result<(Settings, Options), BadInput> {
        let config = Config::read(&self.config_file())?;
        let genesis = Genesis::read(&self.genesis_file())?;
        if let Some(key) = config.idle_key(genesis.open.is_some()) {
            let problem = format!("it has no effect with {} validators; leave it out", genesis.membership());
            return Err(BadInput::new(format!("{}: {key}", self.config_file().display()), problem));
        }
        let keys = self.keys();
        keys.check_identity(&genesis.validators)?;
        let network_secret = keys.read_network()?;
        let own_keys = if with_keys { keys.source()? } else { Arc::new(Vec::new) };
        let attack = match config.attack.filter(|_| with_keys) {
            Some(AttackConfig { kind, seed }) => {
                let coalition = keys.read_coalition(&genesis.validators)?;
                Some(Attack { kind, seed, coalition })
            }
            None => None,
        };
        for name in config.addresses.keys().filter(|name| genesis.validator_named(name).is_err()) {
            let (file, name) = (self.config_file(), quoted(name));
            tracing::warn!(
                "{}: addresses: {name} is not in genesis.json, so it counts only if it joined later",
                file.display()
            );
        }
        let (trust, names) = recovery::sources(self.recovery_file(), genesis.clone(), config.trusted_peers);
        let mut options = Options::default();
        options.trusted_names = Some(names);
        let upload_bits_per_second = genesis.bandwidth.0;
        let epoch_slots = genesis.epoch_slots;
        let open = genesis.open.map(|open| Open {
            rules: open.rules,
            faulty_millionths: open.faulty.millionths,
            trust_period_ms: open.trust_period.0,
            degree: open.degree,
            bootstrap: config.bootstrap,
            dials_by_dht: config.dial_by_dht,
            public_address: config.public_address,
        });
        if let Some(Open { degree, .. }) = open
            && config.pinned.len() > degree.into()
        {
            let problem = format!("the genesis file allows {degree} neighbours; pin at most so many");
            return Err(BadInput::new(format!("{}: pinned", self.config_file().display()), problem));
        }
        let (network, chain) = genesis.into_parts();
        chain.validate().map_err(|error| BadInput::new(self.genesis_file().display(), error))?;
        let settings = Settings {
            network,
            epoch_slots,
            open,
            keys: own_keys,
            address_overrides: config.addresses.into_iter().collect(),
            pinned: config.pinned,
            network_secret,
            listen_address: config.listen,
            rpc_address: config.rpc,
            rpc_access: config.access.into(),
            upload_bits_per_second,
            chain,
            data_directory: self.data_directory(),
            home_directory: std::path::absolute(&self.path).unwrap_or_else(|_| self.path.clone()),
            trust,
            clock_offset_ms: 0,
            attack,
        };
        Ok((settings, options))
    }
}

/// Writes so that a reader, or a crash, finds the old file or the whole new one.
pub fn write_atomically(path: &Path, text: &str, mode: u32) -> anyhow::Result<()> {
    let draft = path.with_added_extension("new");
    let write = || {
        // A draft that a crash left behind would keep its old mode.
        if draft.exists() {
            fs::remove_file(&draft)?;
        }
        let mut file = File::options().write(true).create_new(true).mode(mode).open(&draft)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(&draft, path)?;
        File::open(path.with_file_name("."))?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
