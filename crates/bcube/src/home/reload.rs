//! What a running node reads again: its pinned peers, its tokens and its certificate.

use bcube_node::Reload;
use bcube_node::rpc::Guard;
use bcube_spec::input::BadInput;
use rustls::pki_types::CertificateDer;

use super::{Config, Home};

pub(crate) struct Reloader {
    home: Home,
    /// The last that was sound.
    config: Config,
    guard: Guard,
    chain: Vec<CertificateDer<'static>>,
    /// With `open` validators.
    degree: Option<u16>,
}

impl Reloader {
    /// Gives `guard` its first certificate and tokens.
    pub(crate) fn start(home: Home, guard: Guard, degree: Option<u16>) -> Result<Self, BadInput> {
        let mut reloader = Self { config: home.config()?, home, guard, chain: Vec::new(), degree };
        reloader.load_files().map(|()| reloader)
    }

    pub(crate) fn into_reload(mut self) -> Reload {
        Box::new(move || {
            // A mistake in the config must not keep a token from being revoked.
            let outcome = self.read_config().and(self.load_files());
            (self.config.pinned.clone(), outcome.err().map(|error| error.to_string()))
        })
    }

    fn read_config(&mut self) -> Result<(), BadInput> {
        let (old, new) = (&self.config, self.home.config()?);
        let refuse = |key: &str, problem| {
            BadInput::new(format!("{}: {key}", self.home.config_file().display()), problem)
        };
        if new.guard.tls.is_some() != old.guard.tls.is_some() {
            return Err(refuse("rpc_certificate", "turning TLS on or off takes a restart"));
        } else if new.guard.token_file.is_none() && self.guard.has_tokens() {
            return Err(refuse("rpc_token_file", "opening the port to all takes a restart"));
        }
        self.home.check_pinned(&new, self.degree)?;
        if (Config { pinned: old.pinned.clone(), guard: old.guard.clone(), ..new.clone() }) != *old {
            tracing::warn!(
                "{} has a change that counts only after a restart",
                self.home.config_file().display()
            );
        }
        self.config = new;
        Ok(())
    }

    fn load_files(&mut self) -> Result<(), BadInput> {
        let (files, home) = (&self.config.guard, self.home.path());
        files.load_tokens(home, &self.guard).and(files.load_certificate(home, &self.guard, &mut self.chain))
    }
}
