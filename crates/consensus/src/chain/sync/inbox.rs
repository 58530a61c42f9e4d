//! Each neighbour's latest message of each kind, and how many more it may have handled this round.
//!
//! A later message of a kind makes the earlier one needless, so a flood takes no room, and nothing
//! that still matters is dropped.

use std::collections::BTreeMap;

use super::answer_cache::Origin;
use crate::wire::SyncMessage;
use crate::{Link, LinkSet};

/// Twice what an honest neighbour sends, since two of its rounds may overlap one of ours.
const PER_ROUND: u32 = 2 * super::roll_call::QUERIES_PER_ROUND;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Answer,
    RollCall,
    Query,
    Summary,
    Hearsay,
    Fetch,
}

#[derive(Default)]
struct InboxEntry {
    /// With who sent it, since the link may pass to another peer meanwhile.
    waiting: Option<(Origin, SyncMessage)>,
    handled: u32,
}

#[derive(Default)]
pub(super) struct SyncInbox(BTreeMap<(Kind, Link), InboxEntry>);

impl SyncInbox {
    pub(super) fn put(&mut self, from: Origin, message: &SyncMessage) {
        let kind = match message {
            SyncMessage::Answer(_) => Kind::Answer,
            SyncMessage::Query { .. } => Kind::Query,
            SyncMessage::Hearsay(_) => Kind::Hearsay,
            SyncMessage::Summary(_) => Kind::Summary,
            SyncMessage::Fetch(_) => Kind::Fetch,
            SyncMessage::RollCall(_) => Kind::RollCall,
            SyncMessage::Blocks(_)
            | SyncMessage::Head(_)
            | SyncMessage::Restarts(_)
            | SyncMessage::Present(_) => return,
        };
        self.0.entry((kind, from.link)).or_default().waiting = Some((from, message.clone()));
    }

    /// What may be handled now, the most urgent kind first.
    pub(super) fn take(&mut self) -> Vec<(Origin, SyncMessage)> {
        let mut with_answer_waiting = LinkSet::default();
        let take = |(&(kind, link), entry): (&(Kind, Link), &mut InboxEntry)| {
            let allowed = match kind {
                // It costs several signature checks.
                Kind::Hearsay => 1,
                // It leaves out what the answer before it says.
                Kind::Summary if with_answer_waiting.contains(link) => 0,
                _ => PER_ROUND,
            };
            if kind == Kind::Answer && entry.handled >= allowed && entry.waiting.is_some() {
                with_answer_waiting.insert(link);
            }
            let waiting = entry.waiting.take_if(|_| entry.handled < allowed)?;
            entry.handled += 1;
            Some(waiting)
        };
        self.0.iter_mut().filter_map(take).collect()
    }

    /// The echo would go to whoever gets the link next, and date answers falsely there.
    pub(super) fn link_down(&mut self, link: Link) {
        self.0.remove(&(Kind::RollCall, link));
    }

    pub(super) fn next_round(&mut self) {
        self.0.retain(|_, entry| entry.waiting.is_some());
        self.0.values_mut().for_each(|entry| entry.handled = 0);
    }
}
