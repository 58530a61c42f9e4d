//! The devnet's directory: a home and a log for each node, and `devnet.json` while it runs.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, bail};
use bcube_spec::input::BadInput;
use serde_json::Value;
use tempfile::TempDir;

use crate::home::{FOR_ALL, Home, write_atomically};

const MANIFEST: &str = "devnet.json";
const LOCK: &str = "devnet.lock";
/// Present until the nodes of a new chain have all come up. No client has seen such a chain.
const UNFINISHED: &str = "devnet.unfinished";

pub(super) fn node_name(node: usize) -> String {
    format!("node-{node}")
}

pub(super) fn home(directory: &Path, node: usize) -> Home {
    Home::new(&directory.join(node_name(node)))
}

pub(super) fn holds_chain(directory: &Path) -> bool {
    home(directory, 0).path().exists() && !directory.join(UNFINISHED).exists()
}

/// A directory that no other devnet is using. Dropping it removes `devnet.json`, or all of a temporary one.
pub(super) struct Directory {
    path: PathBuf,
    temporary: Option<TempDir>,
    _lock: File,
}

impl Directory {
    pub(super) fn claim(given: Option<&Path>) -> anyhow::Result<Self> {
        let (path, temporary) = match given {
            Some(path) => (path.to_owned(), None),
            None => {
                let temporary = TempDir::with_prefix("bcube-devnet-")
                    .context("cannot make a temporary directory (name another with --dir)")?;
                (temporary.path().to_owned(), Some(temporary))
            }
        };
        let unusable = |error| {
            BadInput::new(
                format!("--dir {}", path.display()),
                format!("{error}; give a directory you can write to"),
            )
        };
        fs::create_dir_all(&path).map_err(unusable)?;
        let lock = File::create(path.join(LOCK)).map_err(unusable)?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::Error(error)) => return Err(unusable(error).into()),
            Err(TryLockError::WouldBlock) => {
                bail!("{} is in use by another devnet; stop that one, or give another --dir", path.display())
            }
        }
        remove_if_there(&path.join(MANIFEST))?;
        Ok(Self { path: path::absolute(path)?, temporary, _lock: lock })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Makes room for a new chain. Only homes that an unfinished start recorded as its own are removed.
    pub(super) fn begin_chain(&self, nodes: usize) -> anyhow::Result<()> {
        let marker = self.path.join(UNFINISHED);
        let leftovers = fs::read_to_string(&marker).ok().and_then(|count| count.parse::<u8>().ok());
        for node in 0..leftovers.unwrap_or(0) {
            remove_if_there(home(&self.path, node.into()).path())?;
        }
        if let Some(stranger) = (0..nodes).find(|&node| home(&self.path, node).path().exists()) {
            let problem =
                format!("it holds {}, but no whole chain; give another directory", node_name(stranger));
            return Err(BadInput::new(format!("--dir {}", self.path.display()), problem).into());
        }
        write_atomically(&marker, &nodes.to_string(), FOR_ALL)
    }

    /// From here on the chain is kept, and scripts may use it.
    pub(super) fn publish(&self, manifest: &Value) -> anyhow::Result<()> {
        remove_if_there(&self.path.join(UNFINISHED))?;
        write_atomically(&self.path.join(MANIFEST), &format!("{manifest:#}\n"), FOR_ALL)
    }

    /// Keeps a temporary directory, because an error has named a log in it.
    pub(super) fn keep(&mut self) {
        if let Some(temporary) = &mut self.temporary {
            temporary.disable_cleanup(true);
        }
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // If this fails, the next start removes it.
        let _ = fs::remove_file(self.path.join(MANIFEST));
    }
}

pub(super) fn remove_if_there(path: &Path) -> anyhow::Result<()> {
    match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.with_context(|| format!("cannot remove {}", path.display())),
    }
}
