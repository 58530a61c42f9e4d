//! Writes `recovery.json`, and tells a running node what it says.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use bcube_consensus::Slot;
use bcube_consensus::chain::Trust;
use bcube_node::{NameSource, TrustSource};
use bcube_spec::genesis::Genesis;
use bcube_spec::recovery::Recovery;

use super::write::{FOR_ALL, write_atomically};

/// It changes whenever the file is written or replaced. `None` while there is no file.
type FileStamp = Option<(u64, u64, i64, i64)>;

/// The file, which is read again only when it has changed.
struct WatchedFile {
    path: PathBuf,
    genesis_hash: alloy_primitives::B256,
    is_open: bool,
    last: Mutex<Option<(FileStamp, Result<Trusted, String>)>>,
}

#[derive(Default)]
struct Trusted {
    results: Trust,
    peers: BTreeMap<String, Slot>,
}

/// Replaces the file in one step, so that a running node never reads half of it.
pub(crate) fn write_recovery(path: &Path, recovery: &Recovery, genesis: &Genesis) -> anyhow::Result<()> {
    write_atomically(path, &format!("{:#}\n", recovery.to_json(genesis)), FOR_ALL)
}

/// The results that the operator has given, and the peers' names. `always` are those that count for every slot.
pub(super) fn sources(path: PathBuf, genesis: &Genesis, always: Vec<String>) -> (TrustSource, NameSource) {
    let watch = Arc::new(WatchedFile {
        path,
        genesis_hash: genesis.hash(),
        is_open: genesis.open.is_some(),
        last: Mutex::default(),
    });
    let for_names = watch.clone();
    let names = move || {
        // The other source reports a fault in the file.
        let mut names = for_names.read(|trusted| trusted.peers.clone()).unwrap_or_default();
        names.extend(always.iter().map(|name| (name.clone(), Slot::NEVER)));
        names
    };
    (Arc::new(move || watch.read(|trusted| trusted.results.clone())), Arc::new(names))
}

impl WatchedFile {
    fn read<T>(&self, pick: impl FnOnce(&Trusted) -> T) -> Result<T, String> {
        let read = || match Recovery::read_for(&self.path, self.genesis_hash, self.is_open) {
            Err(_) if matches!(self.path.try_exists(), Ok(false)) => Ok(Trusted::default()),
            Ok(recovery) => Ok(Trusted { results: recovery.trust(), peers: recovery.trusted_peers() }),
            Err(error) => Err(error.to_string()),
        };
        let (stamp, mut last) = (stamp(&self.path), self.last.lock().unwrap_or_else(PoisonError::into_inner));
        last.take_if(|(known, _)| *known != stamp);
        last.get_or_insert_with(|| (stamp, read())).1.as_ref().map(pick).map_err(String::clone)
    }
}

fn stamp(path: &Path) -> FileStamp {
    fs::metadata(path).ok().map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
}
