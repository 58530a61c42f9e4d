//! Which node the signer serves. The lease keeps two nodes from being one validator to its peers. It rests on timing,
//! so no signature's safety rests on it.

use std::time::{Duration, Instant};

use super::wire::Session;

pub(super) const RENEWAL_INTERVAL: Duration = Duration::from_millis(250);
/// A node with a standby steps down once its last renewal left this long ago.
pub(super) const HOLDERS_TERM: Duration = Duration::from_secs(3);
/// The signer waits longer, so that the old holder has stopped before the new one starts.
const SIGNERS_TERM: Duration = Duration::from_secs(5);

/// The holder, and when it last renewed.
pub(super) struct Lease(Option<(Session, Instant)>);

impl Lease {
    /// The last holder may have renewed just before the signer stopped.
    pub(super) fn resume(holder: Option<Session>, now: Instant) -> Self {
        Self(holder.map(|holder| (holder, now)))
    }

    pub(super) fn is_held_by(&self, session: Session) -> bool {
        self.0.is_some_and(|(holder, _)| holder == session)
    }

    /// Returns whether `session` now has it.
    pub(super) fn claim(&mut self, session: Session, now: Instant) -> bool {
        let is_free =
            self.0.is_none_or(|(holder, renewed)| holder == session || now > renewed + SIGNERS_TERM);
        if is_free {
            self.0 = Some((session, now));
        }
        is_free
    }

    pub(super) fn release(&mut self, session: Session) {
        self.0.take_if(|(holder, _)| *holder == session);
    }
}
