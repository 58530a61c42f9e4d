//! A node's home directory: its config, genesis and keys, and `data/` for all that it stores.

mod access;
mod config;
mod guard;
mod key_file;
mod key_kind;
mod keys;
mod keystore;
mod overrides;
mod password;
mod recovery;
mod reload;
mod secrets;
mod write;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bcube_node::{Attack, DataDirectory, NodeError, Open, Options, Settings};
use bcube_spec::genesis::{Genesis, parse_name};
use bcube_spec::input::{BadInput, quoted};

pub(crate) use access::{AccessConfig, parse_host, parse_origin};
pub(crate) use config::{AttackConfig, Config};
pub(crate) use guard::{read_certificates, read_tokens};
pub(crate) use key_file::{Key, KeyFile, exposure};
pub(crate) use key_kind::KeyKind;
pub(crate) use keys::Keys;
pub(crate) use overrides::{ConfigFlags, variable_names};
pub(crate) use password::{Password, PasswordFlag};
pub(crate) use recovery::write_recovery;
pub(crate) use reload::Reloader;
pub(crate) use secrets::{TEST_KEYS, address_of, new_bls_key, random_secret, sign_transaction};
pub(crate) use write::{FOR_ALL, write_atomically};

#[derive(Clone)]
pub(crate) struct Home {
    path: PathBuf,
    password: Option<Password>,
    /// Only in the node's own process.
    overrides: Option<overrides::Overrides>,
}

impl Home {
    pub(crate) fn new(path: &Path) -> Self {
        Self { path: path.into(), password: None, overrides: None }
    }

    pub(crate) fn with_password(self, password: Option<Password>) -> Self {
        Self { password, ..self }
    }

    /// For `bcube node`.
    pub(crate) fn with_flags(self, flags: &ConfigFlags) -> Result<Self, BadInput> {
        Ok(Self { overrides: Some(flags.with_variables()?), ..self })
    }

    /// What its node runs with: a flag, else a variable, else the file. While it is stopped, this process's variables count.
    pub(crate) fn config(&self) -> Result<Config, BadInput> {
        let overrides = match &self.overrides {
            Some(own) => own.clone(),
            None if self.overrides_file().exists() && !self.is_stopped() => {
                overrides::Overrides::read_published(&self.overrides_file())?
            }
            None => ConfigFlags::default().with_variables()?,
        };
        Config::read_with(&self.config_file(), &overrides)
    }

    /// `None` for a directory that has only keys.
    pub(crate) fn config_if_any(&self) -> Result<Option<Config>, BadInput> {
        (self.config_file().exists() || self.overrides_file().exists()).then(|| self.config()).transpose()
    }

    pub(crate) fn publish_overrides(&self, rpc: SocketAddr) -> anyhow::Result<()> {
        self.overrides.iter().try_for_each(|overrides| overrides.publish(rpc, &self.overrides_file()))
    }

    /// It is there while the node runs.
    pub(crate) fn overrides_file(&self) -> PathBuf {
        self.data_directory().join("overrides.json")
    }

    /// Whether a process holds its database.
    pub(crate) fn is_running(&self) -> bool {
        self.has_database()
            && matches!(DataDirectory::lock(&self.data_directory()), Err(NodeError::HomeInUse { .. }))
    }

    /// A user who may not lock its data can tell neither this nor [`Home::is_running`].
    pub(crate) fn is_stopped(&self) -> bool {
        !self.has_database() || DataDirectory::lock(&self.data_directory()).is_ok()
    }

    pub(crate) fn has_password(&self) -> bool {
        self.password.is_some()
    }

    pub(crate) fn has_database(&self) -> bool {
        DataDirectory::has_ledger(&self.data_directory())
    }

    /// The home that `--home` names.
    pub(crate) fn existing(path: &Path) -> Result<Self, BadInput> {
        let problem = "no such directory; make a node's home with `bcube init`, or give one such as DIR/node-0 of `bcube devnet --dir DIR`";
        path.is_dir()
            .then(|| Self::new(path))
            .ok_or_else(|| BadInput::new(format!("--home {}", path.display()), problem))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn config_file(&self) -> PathBuf {
        self.path.join("config.toml")
    }

    pub(crate) fn genesis_file(&self) -> PathBuf {
        self.path.join("genesis.json")
    }

    pub(crate) fn recovery_file(&self) -> PathBuf {
        self.path.join("recovery.json")
    }

    pub(crate) fn keys(&self) -> Keys {
        Keys::new(self.path.join("keys"), self.password.clone())
    }

    pub(crate) fn data_directory(&self) -> PathBuf {
        self.path.join("data")
    }

    /// The directory's own name, for a validator that is given none.
    pub(crate) fn default_name(&self) -> Result<String, BadInput> {
        let path = std::path::absolute(&self.path).unwrap_or_default();
        parse_name(&path.file_name().unwrap_or_default().to_string_lossy())
            .map_err(|problem| BadInput::new("--name", format!("the home directory's name {problem}")))
    }

    /// Reads every file, and checks that they belong together.
    pub(crate) fn settings(&self) -> Result<Settings, BadInput> {
        Ok(self.read_settings(true)?.0)
    }

    /// All that a node runs with.
    pub(crate) fn settings_and_options(&self) -> Result<(Settings, Options), BadInput> {
        self.read_settings(true)
    }

    /// For a look at the network, which needs no password.
    pub(crate) fn settings_without_keys(&self) -> Result<Settings, BadInput> {
        Ok(self.read_settings(false)?.0)
    }

    /// The keys on disk must fit the genesis file, and a node with a signer has no consensus key.
    pub(crate) fn check_keys(&self, config: &Config, genesis: &Genesis) -> Result<(), BadInput> {
        let keys = self.keys();
        match (&config.signer, keys.files().into_iter().find(|(kind, _)| *kind == KeyKind::Bls)) {
            (None, _) => keys.check_identity(&genesis.validators),
            (Some(_), None) => Ok(()),
            (Some(signer), Some((_, file))) => Err(BadInput::new(
                file.display(),
                format!(
                    "this node signs through {signer}, so it must not have a consensus key; move the file there"
                ),
            )),
        }
    }

    fn check_pinned(&self, config: &Config, degree: Option<u16>) -> Result<(), BadInput> {
        degree.filter(|&degree| config.pinned.len() > degree.into()).map_or(Ok(()), |degree| {
            let problem = format!("the genesis file allows {degree} neighbours; pin at most so many");
            Err(BadInput::new(format!("{}: pinned", self.config_file().display()), problem))
        })
    }

    fn read_settings(&self, with_keys: bool) -> Result<(Settings, Options), BadInput> {
        let config = self.config()?;
        let genesis = Genesis::read(&self.genesis_file())?;
        if let Some(key) = config.idle_key(genesis.open.is_some()) {
            let problem = format!("it has no effect with {} validators; leave it out", genesis.membership());
            return Err(BadInput::new(format!("{}: {key}", self.config_file().display()), problem));
        }
        if let Some(open) = genesis.open.filter(|open| config.neighbours.is_some_and(|it| it < open.degree)) {
            let problem =
                format!("it is under the chain's degree; give at least {}, or leave it out", open.degree);
            return Err(BadInput::new(format!("{}: neighbours", self.config_file().display()), problem));
        }
        let keys = self.keys();
        self.check_keys(&config, &genesis)?;
        self.check_pinned(&config, genesis.open.map(|open| open.degree))?;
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
        let (trust, names) = recovery::sources(self.recovery_file(), &genesis, config.trusted_peers);
        let mut options = Options::default();
        options.trusted_names = Some(names);
        options.finalizes_by_proof = config.access.finalizes_by_proof;
        options.history = config.history.map(|history| history.duration());
        options.monitoring_address = config.monitoring;
        options.neighbours = config.neighbours;
        options.beacon_cores = config.beacon_cores.and_then(std::num::NonZeroUsize::new);
        options.rpc_fee_cap = config.access.fee_cap.map(|cap| cap.0);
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
