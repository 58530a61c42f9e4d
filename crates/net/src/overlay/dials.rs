//! Whom a node of an open network dials: the hosts of its tickets, and others while it reaches too few of those.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use bcube_consensus::{Hash, ValidatorId};
use libp2p::PeerId;

use super::{Kind, Neighbour, Overlay};
use crate::record::Book;

/// Bounds a round's work where a few validators hold nearly all the stake.
const MOST_DRAWS_PER_ROUND: usize = 2048;
/// Most validators have no room for a peer without a ticket, so a round draws one more for each failure of the last, up to this.
const MOST_EXTRA_DRAWS: usize = 8;
/// The wait after a failure doubles up to this.
const LONGEST_REST_ROUNDS: u64 = 16;
/// A lookup whose end is never reported gives its place up after this.
const LOOKUP_ROUNDS: u64 = 32;

/// Why a peer is dialled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Target {
    Drawn(ValidatorId),
    /// The DHT knows it. Such peers serve a node whose validators have left, or can't be reached.
    Fallback(PeerId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// It must end in [`Overlay::admit`] or [`Overlay::dial_failed`].
    Dial(Target, PeerId, SocketAddr),
    LookUp(ValidatorId),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Attempt {
    LookingUp { until_round: u64 },
    Dialling(PeerId),
}

#[derive(Default)]
pub(super) struct Rest {
    failures: u32,
    until_round: u64,
}

impl Overlay {
    pub(crate) fn dial_failed(&mut self, target: Target) {
        self.attempts.remove(&target);
        self.failures_since_draw += usize::from(matches!(target, Target::Drawn(_)));
        let rest = self.rests.entry(target).or_default();
        rest.failures = rest.failures.saturating_add(1);
        rest.until_round = self.round + 2_u64.saturating_pow(rest.failures).min(LONGEST_REST_ROUNDS);
    }

    pub(crate) fn lookup_ended(&mut self, validator: ValidatorId) {
        if let Some(Attempt::LookingUp { until_round }) = self.attempts.get_mut(&Target::Drawn(validator)) {
            // What it found may still be being checked.
            *until_round = (*until_round).min(self.round + 2);
        }
    }

    /// `known_peers` are those of the DHT's routing table.
    pub(crate) fn next_round(
        &mut self,
        book: &Book,
        known_peers: &[(PeerId, SocketAddr)],
        slot_rounds: u32,
    ) -> Vec<Action> {
        self.round += 1;
        self.accepted_this_round = [0; 3];
        self.places.advance(1, slot_rounds);
        self.review_claims();
        self.bans.retain(|_, until_round| *until_round > self.round);
        self.rests.retain(|_, rest| rest.until_round + 4 * LONGEST_REST_ROUNDS > self.round);
        let mut actions = Vec::new();
        if self.dials_by_dht {
            let seed = Hash::of(&[&self.seed.0, &self.round.to_le_bytes()]);
            self.follow_lookups(book, &mut actions);
            self.dial_hosts(book, &mut actions);
            self.draw_validators(book, seed, &mut actions);
            self.fall_back(known_peers, seed, &mut actions);
        }
        actions
    }

    fn follow_lookups(&mut self, book: &Book, actions: &mut Vec<Action>) {
        for (target, attempt) in self.attempts.clone() {
            let (Target::Drawn(validator), Attempt::LookingUp { until_round }) = (target, attempt) else {
                continue;
            };
            match book.record_of(validator) {
                Some(record) => self.dial(target, record.peer, record.address, actions),
                None if until_round <= self.round => self.dial_failed(target),
                None => {}
            }
        }
    }

    /// A host that was linked before it was drawn has yet to see the ticket, which takes a new hello.
    fn dial_hosts(&mut self, book: &Book, actions: &mut Vec<Action>) {
        let served = self.neighbours.values().filter(|neighbour| neighbour.was_shown_ticket);
        let served = BTreeSet::from_iter(served.filter_map(Neighbour::id));
        let is_due = |host: &ValidatorId| !served.contains(host) && self.full_mesh.is_none();
        for host in Vec::from_iter(self.hosts.keys().copied().filter(is_due)) {
            self.approach(host, self.neighbours.is_empty(), book, actions);
        }
    }

    fn draw_validators(&mut self, book: &Book, seed: Hash, actions: &mut Vec<Action>) {
        let linked: BTreeSet<_> = self.neighbours.values().filter_map(Neighbour::id).collect();
        // A node that is cut off, or lacks one of a few, tries each round.
        let is_urgent = linked.is_empty() || self.full_mesh.is_some();
        let validator_set = self.validator_set.clone();
        let free = self.unticketed_dials().saturating_sub(self.count(Kind::Drawn));
        let extra = std::mem::take(&mut self.failures_since_draw).min(MOST_EXTRA_DRAWS);
        let (candidates, places): (Box<dyn Iterator<Item = ValidatorId>>, _) = match self.full_mesh.clone() {
            Some(all) => (Box::new(all.into_iter()), self.capacity.all),
            None => (validator_set.draw(&seed), if free == 0 { 0 } else { free + extra }),
        };
        for validator in candidates.take(MOST_DRAWS_PER_ROUND) {
            if self.attempts.range(..=Target::Drawn(ValidatorId(u32::MAX))).count() >= places {
                break;
            }
            if Some(validator) != self.own_validator && !linked.contains(&validator) {
                self.approach(validator, is_urgent, book, actions);
            }
        }
    }

    fn approach(&mut self, validator: ValidatorId, is_urgent: bool, book: &Book, actions: &mut Vec<Action>) {
        let (target, record) = (Target::Drawn(validator), book.record_of(validator));
        if self.bans.contains_key(&validator)
            || self.attempts.contains_key(&target)
            || (self.is_resting(target) && !(is_urgent && record.is_some()))
        {
            return;
        }
        let Some(record) = record else {
            self.attempts.insert(target, Attempt::LookingUp { until_round: self.round + LOOKUP_ROUNDS });
            return actions.push(Action::LookUp(validator));
        };
        // It may have moved.
        if self.rests.get(&target).is_some_and(|rest| rest.failures % 4 == 1) {
            actions.push(Action::LookUp(validator));
        }
        self.dial(target, record.peer, record.address, actions);
    }

    fn fall_back(&mut self, known_peers: &[(PeerId, SocketAddr)], seed: Hash, actions: &mut Vec<Action>) {
        let under_way = self.attempts.keys().filter(|target| matches!(target, Target::Fallback(_))).count();
        let free = (self.fallbacks().min(self.unticketed_dials().saturating_sub(self.count(Kind::Drawn))))
            .saturating_sub(self.count(Kind::Fallback))
            .min(self.capacity.all.saturating_sub(self.neighbours.len() - self.count(Kind::Pinned)))
            .saturating_sub(under_way);
        if free == 0 {
            return;
        }
        let is_ready = |peer| {
            self.is_free(peer)
                && !self.neighbours.contains_key(&peer)
                && !self.is_resting(Target::Fallback(peer))
        };
        let mut peers: Vec<_> = known_peers.iter().copied().filter(|(peer, _)| is_ready(*peer)).collect();
        peers.sort_by_cached_key(|(peer, _)| Hash::of(&[&seed.0, &peer.to_bytes()]));
        for (peer, address) in peers.into_iter().take(free) {
            self.dial(Target::Fallback(peer), peer, address, actions);
        }
    }

    fn dial(&mut self, target: Target, peer: PeerId, address: SocketAddr, actions: &mut Vec<Action>) {
        let lacks_ticket = |neighbour: &Neighbour| {
            !neighbour.was_shown_ticket && neighbour.id().is_some_and(|id| self.hosts.contains_key(&id))
        };
        if self.is_free(peer) && self.neighbours.get(&peer).is_none_or(lacks_ticket) {
            self.attempts.insert(target, Attempt::Dialling(peer));
            actions.push(Action::Dial(target, peer, address));
        } else {
            self.attempts.remove(&target);
        }
    }

    fn is_free(&self, peer: PeerId) -> bool {
        peer != self.own_peer
            && !self.pinned.contains(&peer)
            && !self.attempts.values().any(|attempt| *attempt == Attempt::Dialling(peer))
    }

    fn is_resting(&self, target: Target) -> bool {
        self.rests.get(&target).is_some_and(|rest| rest.until_round > self.round)
    }
}
