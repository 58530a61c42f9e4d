//! Telling answers that are new from those that were long under way.
//!
//! A numbered call goes before each query. Whatever follows its echo on a link was made after the call left.
//!
//! A validator that said *unknown* may since have adopted a block from the one node that had it. If that node
//! then loses its disk, it says *unknown* too, and the two answers add up to a skip. It must reconnect to say
//! so. Hence an *unknown* counts only if it was made after the last validator's link came up.

use std::collections::{BTreeMap, VecDeque};

use crate::wire::SyncMessage;
use crate::{Link, LinkSet, Output, Time};

/// More would pile up in the queues of a slow link, until it had to be closed.
const MAX_OPEN_QUERIES: usize = 2 * QUERIES_PER_ROUND as usize;
/// The most queries that a node sends in a round.
pub(super) const QUERIES_PER_ROUND: u32 = 4;

#[derive(Clone, Copy)]
pub(super) struct Call {
    pub number: u64,
    pub sent: Time,
}

#[derive(Default)]
struct Calls {
    open: VecDeque<Call>,
    echoed: Option<Call>,
}

#[derive(Default)]
pub(super) struct RollCall {
    next: u64,
    first_current: u64,
    links: BTreeMap<Link, Calls>,
}

impl RollCall {
    /// No answer so far is current, nor any that is under way.
    pub(super) fn outdate(&mut self) {
        self.first_current = self.next;
    }

    pub(super) fn forget(&mut self, link: Link) {
        self.links.remove(&link);
    }

    /// Goes before a query, to those of these links that have room for one. Returns them.
    pub(super) fn call(&mut self, links: LinkSet, now: Time, out: &mut Output) -> LinkSet {
        let (call, mut with_room) = (Call { number: self.next, sent: now }, LinkSet::default());
        self.next += 1;
        for link in links.iter() {
            let open = &mut self.links.entry(link).or_default().open;
            if open.len() < MAX_OPEN_QUERIES {
                open.push_back(call);
                with_room.insert(link);
            }
        }
        out.send_sync(with_room.clone(), SyncMessage::RollCall(call.number));
        with_room
    }

    pub(super) fn note_present(&mut self, link: Link, number: u64) {
        let Some(calls) = self.links.get_mut(&link) else { return };
        while let Some(call) = calls.open.pop_front_if(|call| call.number <= number) {
            calls.echoed = Some(call);
        }
    }

    /// What to keep with an answer that comes on this link now.
    pub(super) fn stamp(&self, link: Link) -> Option<Call> {
        self.links.get(&link)?.echoed
    }

    pub(super) fn next_number(&self) -> u64 {
        self.next
    }

    pub(super) fn first_current(&self) -> u64 {
        self.first_current
    }
}
