//! What the prover holds for each neighbour, and the bounds on the work that one can cause.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bcube_consensus::Link;
use bytes::Bytes;

use crate::inbox::{Connection, queued_bytes};

/// Of a neighbour's messages about blocks that this node has yet to execute, the newest are kept.
const EARLY_BYTES: usize = 256 << 10;
/// A *favour* is work that today's proofs don't need: it is about old blocks, or about another chain.
const FAVOURS_PER_SECOND: u32 = 100;
const FAVOURS_PER_SECOND_EACH: u32 = 24;
/// Each neighbour gets so many in a second, even once the others have used up [`FAVOURS_PER_SECOND`].
const ASSURED_FAVOURS: u32 = 4;

#[derive(Default)]
pub(super) struct Neighbours {
    all: BTreeMap<Link, Neighbour>,
    /// Of the host's uptime, with the favours that were done in it.
    second: u64,
    favours: u32,
}

struct Neighbour {
    connection: Connection,
    early: VecDeque<Bytes>,
    early_bytes: usize,
    favours: u32,
}

impl Neighbours {
    /// Returns the links whose connections have ended, and whether any is new.
    pub(super) fn follow(&mut self, connections: &BTreeMap<Link, Connection>) -> (Vec<Link>, bool) {
        let ended = self.all.extract_if(.., |link, it| connections.get(link) != Some(&it.connection));
        let (ended, count) = (Vec::from_iter(ended.map(|(link, _)| link)), self.all.len());
        for (&link, &connection) in connections {
            let new = || Neighbour { connection, early: VecDeque::new(), early_bytes: 0, favours: 0 };
            self.all.entry(link).or_insert_with(new);
        }
        (ended, self.all.len() > count)
    }

    pub(super) fn connections(&self) -> impl Iterator<Item = Connection> + Clone {
        self.all.values().map(|neighbour| neighbour.connection)
    }

    pub(super) fn put_off(&mut self, from: Link, packet: Bytes) {
        let Some(neighbour) = self.all.get_mut(&from) else { return };
        neighbour.early_bytes += queued_bytes(&packet);
        neighbour.early.push_back(packet);
        while neighbour.early_bytes > EARLY_BYTES
            && let Some(oldest) = neighbour.early.pop_front()
        {
            neighbour.early_bytes -= queued_bytes(&oldest);
        }
    }

    pub(super) fn take_early(&mut self) -> impl Iterator<Item = (Link, VecDeque<Bytes>)> {
        self.all.iter_mut().filter(|(_, it)| !it.early.is_empty()).map(|(&link, neighbour)| {
            neighbour.early_bytes = 0;
            (link, std::mem::take(&mut neighbour.early))
        })
    }

    /// Returns whether the neighbour may have one now.
    pub(super) fn grant_favour(&mut self, to: Link, uptime: Duration) -> bool {
        if std::mem::replace(&mut self.second, uptime.as_secs()) != self.second {
            self.favours = 0;
            self.all.values_mut().for_each(|neighbour| neighbour.favours = 0);
        }
        let neighbour = self.all.get_mut(&to).filter(|it| it.favours < FAVOURS_PER_SECOND_EACH);
        let has_room = self.favours < FAVOURS_PER_SECOND;
        let Some(neighbour) = neighbour.filter(|it| has_room || it.favours < ASSURED_FAVOURS) else {
            return false;
        };
        (neighbour.favours, self.favours) = (neighbour.favours + 1, self.favours + 1);
        true
    }
}
