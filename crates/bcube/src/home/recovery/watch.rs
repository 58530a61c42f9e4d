//! Tells a running node what its operator vouches for.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use bcube_consensus::chain::{Trust, TrustedSpan};
use bcube_consensus::{Hash, Slot, ValidatorId};
use bcube_node::{NameSource, TrustSource};

use super::{Record, Recovery, Span};
use crate::genesis::Genesis;

/// It changes whenever the file is written or replaced. `None` while there is no file.
type Stamp = Option<(u64, u64, i64, i64)>;

/// The file, which is read again only when it has changed.
struct Watch {
    path: PathBuf,
    genesis: Genesis,
    last: Mutex<Option<(Stamp, Result<Vouched, String>)>>,
}

struct Vouched {
    results: Trust,
    peers: BTreeMap<String, Slot>,
}

/// The results that the operator has given, and the peers' names. `always` are those that count for every slot.
pub fn sources(path: PathBuf, genesis: Genesis, always: Vec<String>) -> (TrustSource, NameSource) {
    let watch = Arc::new(Watch { path, genesis, last: Mutex::default() });
    let for_names = watch.clone();
    let names = move || {
        // The other source reports a fault in the file.
        let mut names = for_names.read(|vouched| vouched.peers.clone()).unwrap_or_default();
        names.extend(always.iter().map(|name| (name.clone(), Slot::NEVER)));
        names
    };
    (Arc::new(move || watch.read(|vouched| vouched.results.clone())), Arc::new(names))
}

impl Watch {
    fn read<T>(&self, pick: impl FnOnce(&Vouched) -> T) -> Result<T, String> {
        let read = || match Recovery::read_if_there(&self.path, &self.genesis) {
            Ok(recovery) => Ok(Vouched { results: trust_in(&recovery), peers: names_in(&recovery) }),
            Err(error) => Err(error.to_string()),
        };
        let (stamp, mut last) = (stamp(&self.path), self.last.lock().unwrap_or_else(PoisonError::into_inner));
        last.take_if(|(known, _)| *known != stamp);
        last.get_or_insert_with(|| (stamp, read())).1.as_ref().map(pick).map_err(String::clone)
    }
}

fn stamp(path: &Path) -> Stamp {
    fs::metadata(path).ok().map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
}

fn names_in(recovery: &Recovery) -> BTreeMap<String, Slot> {
    let mut names = BTreeMap::<String, Slot>::new();
    for record in &recovery.records {
        if let Record::TrustPeer { peer, before_slot } = record {
            let end = names.entry(peer.clone()).or_default();
            *end = Slot(*before_slot).max(*end);
        }
    }
    names
}

fn trust_in(recovery: &Recovery) -> Trust {
    let trusted = |Span { slots, roots, restart_after, removed, keeps_beacon }| TrustedSpan {
        removed: removed.into_iter().map(ValidatorId).collect(),
        is_restart: restart_after.is_some() && !keeps_beacon,
        slots: Slot(slots.start)..Slot(slots.end),
        roots: roots.into_iter().map(|(slot, root)| (Slot(slot), Hash(root.0))).collect(),
    };
    let chain_hash = recovery.named_block().map(|(block, end)| (Slot(end), Hash(block.hash.0)));
    Trust { spans: recovery.spans().into_iter().map(trusted).collect(), chain_hash, ..Trust::default() }
}
