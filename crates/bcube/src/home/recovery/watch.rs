//! Tells a running node what its operator vouches for.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use bcube_consensus::chain::{Trust, TrustedSpan};
use bcube_consensus::{Hash, Slot, ValidatorId};

use super::{Record, Recovery, Span};
use crate::genesis::Genesis;

/// It changes whenever the file is written or replaced. `None` while there is no file.
type Stamp = Option<(u64, u64, i64, i64)>;

/// The file is read again only when it has changed. `always` are the peers that count for every slot.
pub fn trust_source(
    path: PathBuf,
    genesis: Genesis,
    always: Vec<ValidatorId>,
) -> impl Fn() -> Result<Trust, String> + Send + Sync {
    let last = Mutex::new(None::<(Stamp, Result<Trust, String>)>);
    move || {
        let (stamp, mut last) = (stamp(&path), last.lock().unwrap_or_else(PoisonError::into_inner));
        last.take_if(|(known, _)| *known != stamp);
        last.get_or_insert_with(|| (stamp, read_trust(&path, &genesis, &always))).1.clone()
    }
}

fn stamp(path: &Path) -> Stamp {
    fs::metadata(path).ok().map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
}

fn read_trust(path: &Path, genesis: &Genesis, always: &[ValidatorId]) -> Result<Trust, String> {
    let recovery = Recovery::read_if_there(path, genesis).map_err(|error| error.to_string())?;
    let mut peers: BTreeMap<_, _> = always.iter().map(|&peer| (peer, Slot::NEVER)).collect();
    for record in &recovery.records {
        if let Record::TrustPeer { peer, before_slot } = record {
            let end = peers.entry(genesis.validator_named(peer)?).or_default();
            *end = Slot(*before_slot).max(*end);
        }
    }
    let trusted = |Span { slots, roots, restart_after, removed, keeps_beacon }| TrustedSpan {
        removed: removed.into_iter().map(ValidatorId).collect(),
        is_restart: restart_after.is_some() && !keeps_beacon,
        slots: Slot(slots.start)..Slot(slots.end),
        roots: roots.into_iter().map(|(slot, root)| (Slot(slot), Hash(root.0))).collect(),
    };
    let chain_hash = recovery.named_block().map(|(block, end)| (Slot(end), Hash(block.hash.0)));
    Ok(Trust { peers, spans: recovery.spans().into_iter().map(trusted).collect(), chain_hash })
}
