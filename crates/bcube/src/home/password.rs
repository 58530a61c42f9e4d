//! The password of `--password-file`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use bcube_spec::input::{BadInput, read_text};

#[derive(clap::Args)]
pub(crate) struct PasswordFlag {
    /// A file with the password of encrypted keys
    #[arg(long, global = true, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

impl PasswordFlag {
    pub(crate) fn read(&self) -> Result<Option<Password>, BadInput> {
        self.password_file.as_deref().map(Password::read).transpose()
    }
}

/// It has no `Debug` or `Display`, so that no message can show it.
#[derive(Clone)]
pub(crate) struct Password {
    line: String,
    /// By a keystore's text. Opening one takes about a second, and a node reads its keys in every epoch.
    opened: Arc<Mutex<HashMap<String, [u8; 32]>>>,
}

impl Password {
    pub(crate) fn read(path: &Path) -> Result<Self, BadInput> {
        match read_text(path)?.trim_matches('\n') {
            line if line.trim().is_empty() => {
                Err(BadInput::new(path.display(), "it is empty; put the password in it"))
            }
            line => Ok(Self::new(line)),
        }
    }

    pub(crate) fn new(line: &str) -> Self {
        Self { line: line.into(), opened: Arc::default() }
    }

    pub(super) fn text(&self) -> &str {
        self.line.trim()
    }

    /// White space around it is most likely an editor's, but another tool may have counted it.
    pub(super) fn spellings(&self) -> impl Iterator<Item = &str> {
        [self.text()].into_iter().chain((self.text() != self.line).then_some(&*self.line))
    }

    pub(super) fn open_once(
        &self,
        keystore: &str,
        open: impl FnOnce() -> Result<[u8; 32], BadInput>,
    ) -> Result<[u8; 32], BadInput> {
        let mut opened = self.opened.lock().unwrap_or_else(PoisonError::into_inner);
        let secret = opened.get(keystore).copied().map_or_else(open, Ok)?;
        opened.insert(keystore.into(), secret);
        Ok(secret)
    }
}
