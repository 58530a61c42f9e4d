//! Getting the data of past blocks, from several neighbours at once.

use std::collections::{BTreeMap, BTreeSet};

use crate::chain::Timeline;
use crate::wire::{BlockData, MAX_FETCHED_BLOCKS, SyncMessage};
use crate::{Block, Hash, Link, LinkSet, Output, Slot};

/// Rounds after which others are asked for what a neighbour owes.
const PATIENCE_ROUNDS: u32 = 4;
/// Rounds after which it is asked again. The request or the reply may have been dropped.
const FORGET_ROUNDS: u32 = 12;

struct Request {
    slots: Vec<Slot>,
    age_rounds: u32,
}

#[derive(Default)]
pub(super) struct Fetcher {
    /// Each block's root, and who claims to hold it.
    wanted: BTreeMap<Slot, (Hash, LinkSet)>,
    /// One at a time for each neighbour.
    requests: BTreeMap<Link, Request>,
    /// True to their roots, and not yet stored. At most one reply from each neighbour.
    arrived: BTreeMap<Slot, Block>,
    /// For each neighbour that has not brought the first block it was last asked for, the turn of that
    /// request. The others are asked before it, so that stallers can't pass a block round among themselves.
    debts: BTreeMap<Link, u64>,
    turns: u64,
}

impl Fetcher {
    /// Returns whether any of the blocks was wanted.
    pub(super) fn receive(&mut self, from: Link, blocks: &[BlockData], timeline: &Timeline) -> bool {
        let Some(request) = self.requests.get_mut(&from) else { return false };
        let (asked, earlier) = (std::mem::take(&mut request.slots), self.arrived.len());
        for data in blocks.iter().filter(|data| asked.contains(&data.slot)) {
            if let Some((root, _)) = self.wanted.get(&data.slot)
                && let Some(block) =
                    Block::new(&timeline.era_of(data.slot).params(), &data.payload, data.seal)
                        .ok()
                        .filter(|block| block.root() == *root)
            {
                self.arrived.insert(data.slot, block);
            }
        }
        if asked.first().is_some_and(|first| self.arrived.contains_key(first)) {
            self.debts.remove(&from);
        }
        // A neighbour that brought nothing waits out its request, so that the others get their turn.
        let is_useful = self.arrived.len() > earlier;
        if is_useful {
            self.requests.remove(&from);
        }
        is_useful
    }

    pub(super) fn take(&mut self, slot: Slot, root: Hash) -> Option<Block> {
        self.arrived.remove(&slot).filter(|block| block.root() == root)
    }

    pub(super) fn has_all(&self) -> bool {
        self.wanted.is_empty()
    }

    pub(super) fn wants(&self, slot: Slot) -> bool {
        self.wanted.contains_key(&slot)
    }

    /// Replaces what is wanted, and shares it out among the neighbours that owe nothing.
    pub(super) fn request(
        &mut self,
        wanted: BTreeMap<Slot, (Hash, LinkSet)>,
        links: &LinkSet,
        out: &mut Output,
    ) {
        self.wanted = wanted;
        self.arrived.clear();
        let open = self.requests.values().filter(|request| request.age_rounds < PATIENCE_ROUNDS);
        let mut covered: BTreeSet<Slot> = open.flat_map(|request| request.slots.iter().copied()).collect();
        let share = self.wanted.len().div_ceil(links.len().max(1) as usize).min(MAX_FETCHED_BLOCKS);
        let mut in_turn: Vec<Link> = links.iter().collect();
        in_turn.sort_by_key(|link| self.debts.get(link).copied());
        for link in in_turn {
            let offered = self
                .wanted
                .iter()
                .filter(|(slot, (_, sources))| sources.contains(link) && !covered.contains(slot));
            let slots: Vec<Slot> = offered.map(|(&slot, _)| slot).take(share).collect();
            if !slots.is_empty() && !self.requests.contains_key(&link) {
                covered.extend(&slots);
                out.send_sync(LinkSet::only(link), SyncMessage::Fetch(slots.clone()));
                self.requests.insert(link, Request { slots, age_rounds: 0 });
                self.turns += 1;
                self.debts.insert(link, self.turns);
            }
        }
    }

    pub(super) fn next_round(&mut self) {
        self.requests.values_mut().for_each(|request| request.age_rounds += 1);
        self.requests.retain(|_, request| request.age_rounds < FORGET_ROUNDS);
    }

    /// The request stays, so that reconnecting wins a staller no new turn.
    pub(super) fn link_down(&mut self, link: Link) {
        if let Some(request) = self.requests.get_mut(&link) {
            request.slots.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_stallers_cannot_keep_the_one_honest_holder_from_its_turn() {
        for stallers in 1..10 {
            let links: LinkSet = (0..=stallers).map(Link).collect();
            let (mut fetcher, mut out) = (Fetcher::default(), Output::default());
            for _ in 0..=u32::from(stallers) * PATIENCE_ROUNDS {
                fetcher.request([(Slot(7), (Hash::default(), links.clone()))].into(), &links, &mut out);
                fetcher.next_round();
            }
            assert!(out.sends.iter().any(|sent| sent.to.contains(Link(stallers))), "{stallers} stallers");
        }
    }
}
