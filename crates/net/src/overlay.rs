//! Whom a node of an open network dials and admits. It has no I/O and no clock, and its seed is given.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;

use bcube_consensus::plan::dials_and_accepts;
use bcube_consensus::{Hash, ValidatorId};
use libp2p::PeerId;

use super::record::Book;
use crate::config::Discovery;
use crate::stakes::Stakes;

/// Bounds a round's work where a few validators hold nearly all the stake.
const MOST_DRAWS_PER_ROUND: usize = 2048;
/// Large validators are mostly full, so a round draws one more for each failure of the last, up to this.
const MOST_EXTRA_DRAWS: usize = 8;
/// The wait after a failure doubles up to this.
const LONGEST_REST_ROUNDS: u64 = 16;
/// A lookup whose end is never reported gives its place up after this.
const LOOKUP_ROUNDS: u64 = 32;
/// One in this many places, dialled or accepted, may go to a peer that is not there by its stake.
const SHARE_WITHOUT_STAKE: usize = 4;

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

pub(crate) struct Overlay {
    own_peer: PeerId,
    own_validator: Option<ValidatorId>,
    validator_set: Arc<dyn Stakes>,
    /// All other validators, if there is room for them all.
    full_mesh: Option<Vec<ValidatorId>>,
    pinned: BTreeSet<PeerId>,
    places: Places,
    dials_by_dht: bool,
    seed: Hash,
    round: u64,
    neighbours: BTreeMap<PeerId, Neighbour>,
    admissions: u64,
    /// Strangers, then validators. Each new link makes the node send its state again.
    accepted_this_round: [usize; 2],
    attempts: BTreeMap<Target, Attempt>,
    failures_since_draw: usize,
    rests: BTreeMap<Target, Rest>,
    /// The round in which each ban ends. A new peer id does not lift it.
    bans: BTreeMap<ValidatorId, u64>,
}

/// Of the degree, what the pinned peers leave.
struct Places {
    all: usize,
    dialled: usize,
    accepted: usize,
    fallbacks: usize,
    strangers: usize,
}

#[derive(Clone, Copy)]
struct Neighbour {
    validator: Option<ValidatorId>,
    dialled_as: Option<Target>,
    admission: u64,
}

/// In the order in which they keep their places.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Pinned,
    InFullMesh,
    Drawn,
    Accepted,
    Fallback,
    Stranger,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Attempt {
    LookingUp { until_round: u64 },
    Dialling(PeerId),
}

#[derive(Default)]
struct Rest {
    failures: u32,
    until_round: u64,
}

impl Overlay {
    pub(crate) fn new(
        own_peer: PeerId,
        discovery: &Discovery,
        pinned: BTreeSet<PeerId>,
        validator_set: Arc<dyn Stakes>,
        seed: Hash,
    ) -> Self {
        let all = usize::from(discovery.degree).saturating_sub(pinned.len());
        let (dialled, accepted) = dials_and_accepts(all as u16);
        let (dialled, accepted) = (all.min(dialled.into()), usize::from(accepted));
        let fallbacks = dialled.div_ceil(SHARE_WITHOUT_STAKE);
        let strangers = (accepted / SHARE_WITHOUT_STAKE).max(1);
        let mut overlay = Self {
            own_peer,
            own_validator: None,
            validator_set: validator_set.clone(),
            full_mesh: None,
            pinned,
            places: Places { all, dialled, accepted, fallbacks, strangers },
            dials_by_dht: discovery.dials_by_dht,
            seed,
            round: 0,
            neighbours: BTreeMap::new(),
            admissions: 0,
            accepted_this_round: [0; 2],
            attempts: BTreeMap::new(),
            failures_since_draw: 0,
            rests: BTreeMap::new(),
            bans: BTreeMap::new(),
        };
        overlay.set_validators(validator_set, None);
        overlay
    }

    /// `None` for a peer that has no place, and else the validator that it is, if any. Each change may take
    /// other neighbours' places, so the caller asks again for all.
    pub(crate) fn place_of(&self, peer: PeerId) -> Option<Option<ValidatorId>> {
        self.neighbours.get(&peer).map(|neighbour| neighbour.validator)
    }

    pub(crate) fn set_validators(
        &mut self,
        validator_set: Arc<dyn Stakes>,
        own_validator: Option<ValidatorId>,
    ) {
        let others = validator_set.validators().filter(|validator| Some(*validator) != own_validator);
        let others: Vec<_> = others.take(self.places.all + 1).collect();
        self.full_mesh = (others.len() <= self.places.all).then_some(others);
        for neighbour in self.neighbours.values_mut() {
            neighbour.validator.take_if(|validator| !validator_set.contains(*validator));
        }
        (self.validator_set, self.own_validator) = (validator_set, own_validator);
        self.drop_surplus();
    }

    /// `validator` is what the peer has proved, by the newest record that this node knows of.
    pub(crate) fn admit(
        &mut self,
        peer: PeerId,
        validator: Option<ValidatorId>,
        dialled_as: Option<Target>,
    ) -> bool {
        let is_accepted = dialled_as.is_none() && !self.pinned.contains(&peer);
        let most = if validator.is_some() { self.places.all } else { self.places.strangers };
        let rank = usize::from(validator.is_some());
        if is_accepted && self.accepted_this_round[rank] >= most {
            return false;
        }
        let before = self.neighbours.clone();
        self.admissions += 1;
        self.neighbours.insert(peer, Neighbour { validator: None, dialled_as, admission: self.admissions });
        self.identify(peer, validator);
        let is_admitted = self.neighbours.contains_key(&peer);
        if !is_admitted {
            self.neighbours = before;
        }
        self.accepted_this_round[rank] += usize::from(is_accepted && is_admitted);
        match dialled_as {
            Some(target @ Target::Drawn(drawn)) if validator != Some(drawn) => self.dial_failed(target),
            Some(target) if !is_admitted => self.dial_failed(target),
            Some(target) => {
                self.attempts.remove(&target);
                self.rests.remove(&target);
            }
            None => {}
        }
        is_admitted
    }

    /// A neighbour's record was checked. A validator has one link, so its earlier peer gives way.
    pub(crate) fn identify(&mut self, peer: PeerId, validator: Option<ValidatorId>) {
        let validator = validator.filter(|validator| Some(*validator) != self.own_validator);
        if validator.is_some_and(|validator| self.bans.contains_key(&validator)) {
            self.neighbours.remove(&peer);
        }
        if !self.neighbours.contains_key(&peer) {
            return;
        }
        self.neighbours.retain(|other, neighbour| {
            if *other == peer {
                neighbour.validator = validator;
                return true;
            }
            neighbour.validator.take_if(|other| Some(*other) == validator).is_none()
                || self.pinned.contains(other)
        });
        self.drop_surplus();
    }

    pub(crate) fn left(&mut self, peer: PeerId) {
        self.neighbours.remove(&peer);
    }

    pub(crate) fn ban(&mut self, validator: ValidatorId, rounds: u64) {
        self.bans.insert(validator, self.round + rounds);
        self.neighbours.retain(|_, neighbour| neighbour.validator != Some(validator));
    }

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
    pub(crate) fn next_round(&mut self, book: &Book, known_peers: &[(PeerId, SocketAddr)]) -> Vec<Action> {
        self.round += 1;
        self.accepted_this_round = [0; 2];
        self.bans.retain(|_, until_round| *until_round > self.round);
        self.rests.retain(|_, rest| rest.until_round + 4 * LONGEST_REST_ROUNDS > self.round);
        let mut actions = Vec::new();
        if self.dials_by_dht {
            let seed = Hash::of(&[&self.seed.0, &self.round.to_le_bytes()]);
            self.follow_lookups(book, &mut actions);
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

    fn draw_validators(&mut self, book: &Book, seed: Hash, actions: &mut Vec<Action>) {
        let linked: BTreeSet<_> =
            self.neighbours.values().filter_map(|neighbour| neighbour.validator).collect();
        // A node that is cut off, or lacks one of a few, tries each round.
        let is_urgent = linked.is_empty() || self.full_mesh.is_some();
        let validator_set = self.validator_set.clone();
        let free = self.places.dialled.saturating_sub(self.count(Kind::Drawn));
        let extra = std::mem::take(&mut self.failures_since_draw).min(MOST_EXTRA_DRAWS);
        let (candidates, places): (Box<dyn Iterator<Item = ValidatorId>>, _) = match self.full_mesh.clone() {
            Some(all) => (Box::new(all.into_iter()), self.places.all),
            None => (validator_set.draw(&seed), if free == 0 { 0 } else { free + extra }),
        };
        for validator in candidates.take(MOST_DRAWS_PER_ROUND) {
            if self.attempts.range(..=Target::Drawn(ValidatorId(u32::MAX))).count() >= places {
                break;
            }
            let (target, record) = (Target::Drawn(validator), book.record_of(validator));
            if Some(validator) == self.own_validator
                || linked.contains(&validator)
                || self.bans.contains_key(&validator)
                || self.attempts.contains_key(&target)
                || (self.is_resting(target) && !(is_urgent && record.is_some()))
            {
                continue;
            }
            let Some(record) = record else {
                self.attempts.insert(target, Attempt::LookingUp { until_round: self.round + LOOKUP_ROUNDS });
                actions.push(Action::LookUp(validator));
                continue;
            };
            // It may have moved.
            if self.rests.get(&target).is_some_and(|rest| rest.failures % 4 == 1) {
                actions.push(Action::LookUp(validator));
            }
            self.dial(target, record.peer, record.address, actions);
        }
    }

    fn fall_back(&mut self, known_peers: &[(PeerId, SocketAddr)], seed: Hash, actions: &mut Vec<Action>) {
        let under_way = self.attempts.keys().filter(|target| matches!(target, Target::Fallback(_))).count();
        let free = (self.places.fallbacks.min(self.places.dialled.saturating_sub(self.count(Kind::Drawn))))
            .saturating_sub(self.count(Kind::Fallback))
            .min(self.places.all.saturating_sub(self.neighbours.len() - self.count(Kind::Pinned)))
            .saturating_sub(under_way);
        if free == 0 {
            return;
        }
        let is_ready = |peer| self.is_free(peer) && !self.is_resting(Target::Fallback(peer));
        let mut peers: Vec<_> = known_peers.iter().copied().filter(|(peer, _)| is_ready(*peer)).collect();
        peers.sort_by_cached_key(|(peer, _)| Hash::of(&[&seed.0, &peer.to_bytes()]));
        for (peer, address) in peers.into_iter().take(free) {
            self.dial(Target::Fallback(peer), peer, address, actions);
        }
    }

    fn dial(&mut self, target: Target, peer: PeerId, address: SocketAddr, actions: &mut Vec<Action>) {
        if self.is_free(peer) {
            self.attempts.insert(target, Attempt::Dialling(peer));
            actions.push(Action::Dial(target, peer, address));
        } else {
            self.attempts.remove(&target);
        }
    }

    fn is_free(&self, peer: PeerId) -> bool {
        peer != self.own_peer
            && !self.pinned.contains(&peer)
            && !self.neighbours.contains_key(&peer)
            && !self.attempts.values().any(|attempt| *attempt == Attempt::Dialling(peer))
    }

    fn is_resting(&self, target: Target) -> bool {
        self.rests.get(&target).is_some_and(|rest| rest.until_round > self.round)
    }

    fn kind(&self, peer: &PeerId, neighbour: &Neighbour) -> Kind {
        match (neighbour.validator, neighbour.dialled_as) {
            _ if self.pinned.contains(peer) => Kind::Pinned,
            (Some(_), _) if self.full_mesh.is_some() => Kind::InFullMesh,
            (Some(validator), Some(Target::Drawn(drawn))) if validator == drawn => Kind::Drawn,
            (_, Some(_)) => Kind::Fallback,
            (Some(_), None) => Kind::Accepted,
            (None, None) => Kind::Stranger,
        }
    }

    fn count(&self, kind: Kind) -> usize {
        self.neighbours.iter().filter(|(peer, neighbour)| self.kind(peer, neighbour) == kind).count()
    }

    /// Gives the places out again, by kind and then by seniority.
    fn drop_surplus(&mut self) {
        let rank = |(peer, neighbour): (&PeerId, &Neighbour)| {
            (self.kind(peer, neighbour), neighbour.admission, *peer)
        };
        let ranked: BTreeSet<_> = self.neighbours.iter().map(rank).collect();
        let Places { mut all, mut dialled, mut accepted, mut fallbacks, mut strangers } = self.places;
        for (kind, _, peer) in ranked {
            let needed = match kind {
                Kind::Pinned => vec![],
                Kind::InFullMesh => vec![&mut all],
                Kind::Drawn => vec![&mut all, &mut dialled],
                Kind::Accepted => vec![&mut all, &mut accepted],
                Kind::Fallback => vec![&mut all, &mut dialled, &mut fallbacks],
                Kind::Stranger => vec![&mut all, &mut accepted, &mut strangers],
            };
            if needed.iter().all(|free| **free > 0) {
                needed.into_iter().for_each(|free| *free -= 1);
            } else {
                self.neighbours.remove(&peer);
            }
        }
    }
}

#[cfg(test)]
mod tests;
