//! Finding out that this node lacks the record of a restart. The results alone would execute to another chain.

use std::collections::BTreeMap;

use crate::wire::{MAX_RESTARTS, RestartNotice, SyncMessage};
use crate::{Link, LinkSet, Output, Slot, ValidatorId};

/// A restart that the neighbours have a record of, and this node has not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MissingRestart {
    /// The slots that it skipped, and the validators that it removed.
    pub restart: RestartNotice,
    /// The validators that say so. Empty if only pinned peers do.
    pub according_to: Vec<ValidatorId>,
}

#[derive(Default)]
pub(super) struct Restarts {
    own: Vec<RestartNotice>,
    told: LinkSet,
    /// Each connected neighbour's.
    claimed: BTreeMap<Link, Vec<RestartNotice>>,
    /// The node is frozen.
    pub missing: Option<MissingRestart>,
    /// Nothing is adopted from here on.
    pub hold_from: Option<Slot>,
}

impl Restarts {
    pub(super) fn set_own(&mut self, own: impl Iterator<Item = RestartNotice>) {
        let own: Vec<_> = own.collect();
        if own != self.own {
            (self.own, self.told) = (own, LinkSet::default());
        }
    }

    pub(super) fn receive(&mut self, from: Link, restarts: &[RestartNotice]) {
        self.claimed.insert(from, restarts.into());
    }

    /// What the neighbour has claimed stands: this may be the same connection, shown to be a validator's.
    pub(super) fn link_up(&mut self, link: Link) {
        self.told.remove(link);
    }

    pub(super) fn link_down(&mut self, link: Link) {
        self.claimed.remove(&link);
    }

    pub(super) fn tell(&mut self, links: &LinkSet, out: &mut Output) {
        if let Some(to) = self.told.catch_up_with(links) {
            out.send_sync(to, SyncMessage::Restarts(self.own.iter().take(MAX_RESTARTS).cloned().collect()));
        }
    }

    pub(super) fn unknown(&self) -> impl Iterator<Item = (Link, &RestartNotice)> {
        let all = self.claimed.iter().flat_map(|(&link, all)| all.iter().map(move |one| (link, one)));
        all.filter(|(_, restart)| !self.own.contains(restart))
    }
}
