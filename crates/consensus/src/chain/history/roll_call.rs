//! Telling answers that are new from those that were long under way.
//!
//! A validator that said *unknown* may since have adopted a block from the one node that had it. If that node
//! then loses its disk, it says *unknown* too, and the two answers add up to a skip. It must reconnect to say
//! so. Hence an *unknown* counts only if it was made after the last validator's link came up.

use crate::wire::SyncMessage;
use crate::{Link, LinkSet, Output};

#[derive(Default)]
pub struct RollCall {
    number: u64,
    present: LinkSet,
}

impl RollCall {
    /// No answer so far is new, nor any that is under way.
    pub fn begin(&mut self) {
        *self = RollCall { number: self.number + 1, present: LinkSet::default() };
    }

    /// Goes before a query to these links.
    pub fn call(&self, links: &LinkSet, out: &mut Output) {
        out.send_sync(links.without(&self.present), SyncMessage::RollCall(self.number));
    }

    pub fn note_present(&mut self, link: Link, number: u64) {
        if number == self.number {
            self.present.insert(link);
        }
    }

    /// What to keep with an answer that comes on this link now.
    pub fn stamp(&self, link: Link) -> Option<u64> {
        self.present.contains(link).then_some(self.number)
    }

    pub fn number(&self) -> u64 {
        self.number
    }
}
