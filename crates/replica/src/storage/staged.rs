//! Confirmed results whose write to the journal is under way. The executor need not wait for that flush, since
//! its own commit makes them durable before any client hears of them.

use std::collections::BTreeMap;

use bcube_consensus::chain::Write;
use bcube_consensus::{Decision, Slot};
use parking_lot::Mutex;

#[derive(Default)]
pub(crate) struct Staged(Mutex<BTreeMap<Slot, Decision>>);

impl Staged {
    /// Returns `false`, and stages nothing, unless all are results that this node has witnessed. Any other may rest
    /// on the syncer's state, which must be on disk first.
    pub(crate) fn stage(&self, writes: &[Write]) -> bool {
        let decided = |write: &Write| match write {
            Write::Decided(decision) => Some((decision.slot, decision.clone())),
            _ => None,
        };
        let all: Option<BTreeMap<_, _>> = writes.iter().map(decided).collect();
        all.map(|all| *self.0.lock() = all).is_some()
    }

    /// The journal has them now.
    pub(crate) fn clear(&self) {
        self.0.lock().clear();
    }

    /// A result leaves here only once the journal has it. So to miss none, read this first.
    pub(crate) fn all(&self) -> BTreeMap<Slot, Decision> {
        self.0.lock().clone()
    }
}
