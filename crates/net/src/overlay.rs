//! Whom a node of an open network admits. It has no I/O and no clock, and its seed is given.
//!
//! The rules for the places that stake buys are in [`bcube_consensus::overlay`]. Other peers get what those leave free,
//! and give way at once.

mod dials;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bcube_consensus::overlay::{Capacity, Claim, Demand, Lottery, Places, Ticket};
use bcube_consensus::{Hash, ValidatorId};
use libp2p::PeerId;

pub(crate) use self::dials::{Action, Target};
use self::dials::{Attempt, Rest};
use super::record::Book;
use crate::config::Discovery;
use crate::stakes::Stakes;

/// A validator that reaches fewer of its hosts also dials without a ticket. So many of those may be peers that
/// the DHT knows, for any node.
const LEAST_DIALLED: usize = 5;

pub(crate) struct Overlay {
    own_peer: PeerId,
    own_validator: Option<ValidatorId>,
    validator_set: Arc<dyn Stakes>,
    degree: u16,
    /// All other validators, if there is room for them all.
    full_mesh: Option<Vec<ValidatorId>>,
    /// Whom this node's tickets name.
    hosts: BTreeMap<ValidatorId, Ticket>,
    lottery: Option<Lottery>,
    pinned: BTreeSet<PeerId>,
    /// What the pinned peers leave.
    capacity: Capacity,
    places: Places,
    dials_by_dht: bool,
    seed: Hash,
    round: u64,
    neighbours: BTreeMap<PeerId, Neighbour>,
    admissions: u64,
    /// Strangers, validators without a place, and those with one. Each new link makes the node send its state again.
    accepted_this_round: [usize; 3],
    attempts: BTreeMap<Target, Attempt>,
    failures_since_draw: usize,
    rests: BTreeMap<Target, Rest>,
    /// The round in which each ban ends. A new peer id does not lift it.
    bans: BTreeMap<ValidatorId, u64>,
}

/// What a peer has proved, by the newest record that this node knows of.
#[derive(Clone, Copy)]
pub(crate) struct Proven {
    pub id: ValidatorId,
    /// It has shown a ticket that names this node.
    pub is_guest: bool,
}

#[derive(Clone, Copy)]
struct Neighbour {
    validator: Option<Proven>,
    dialled_as: Option<Target>,
    /// This node's hello had a ticket for it.
    was_shown_ticket: bool,
    admission: u64,
}

/// In the order in which they keep their places.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Pinned,
    InFullMesh,
    /// It has one of the [`Places`].
    Holder,
    /// By stake, but without a ticket.
    Drawn,
    Fallback,
    Visitor,
    Stranger,
}

impl Neighbour {
    fn id(&self) -> Option<ValidatorId> {
        self.validator.map(|validator| validator.id)
    }
}

impl Overlay {
    pub(crate) fn new(
        own_peer: PeerId,
        discovery: &Discovery,
        pinned: BTreeSet<PeerId>,
        validator_set: Arc<dyn Stakes>,
        seed: Hash,
    ) -> Self {
        let capacity = discovery.capacity_beside(pinned.len());
        let mut overlay = Self {
            own_peer,
            own_validator: None,
            validator_set: validator_set.clone(),
            degree: discovery.degree,
            full_mesh: None,
            hosts: BTreeMap::new(),
            lottery: None,
            pinned,
            capacity,
            places: Places::new(capacity),
            dials_by_dht: discovery.dials_by_dht,
            seed,
            round: 0,
            neighbours: BTreeMap::new(),
            admissions: 0,
            accepted_this_round: [0; 3],
            attempts: BTreeMap::new(),
            failures_since_draw: 0,
            rests: BTreeMap::new(),
            bans: BTreeMap::new(),
        };
        overlay.set_validators(validator_set, None, &[]);
        overlay
    }

    /// The caller then sets the validators again. Neighbours that no longer fit lose their places there.
    pub(crate) fn set_pinned(&mut self, discovery: &Discovery, pinned: BTreeSet<PeerId>) {
        self.capacity = discovery.capacity_beside(pinned.len());
        self.places.set_capacity(self.capacity);
        self.pinned = pinned;
    }

    /// `None` for a peer that has no place, and else the validator that it is, if any. Each change may take
    /// other neighbours' places, so the caller asks again for all.
    pub(crate) fn place_of(&self, peer: PeerId) -> Option<Option<ValidatorId>> {
        self.neighbours.get(&peer).map(Neighbour::id)
    }

    /// Only its host may see a ticket.
    pub(crate) fn ticket_for(&self, peer: PeerId, book: &Book) -> Option<Ticket> {
        let is_peer = |host| book.record_of(host).is_some_and(|record| record.peer == peer);
        self.hosts.iter().find(|(host, _)| is_peer(**host)).map(|(_, ticket)| *ticket)
    }

    /// The caller then checks each neighbour's credentials again.
    pub(crate) fn set_validators(
        &mut self,
        validator_set: Arc<dyn Stakes>,
        own_validator: Option<ValidatorId>,
        tickets: &[Ticket],
    ) {
        let room = self.capacity.all.min(self.degree.into());
        let others = validator_set.validators().filter(|validator| Some(*validator) != own_validator);
        let others: Vec<_> = others.take(room + 1).collect();
        let was_full_mesh =
            std::mem::replace(&mut self.full_mesh, (others.len() <= room).then_some(others)).is_some();
        let member = validator_set.latest().zip(own_validator).filter(|(set, own)| set.weight(*own) > 0);
        self.lottery = member.map(|(set, own)| {
            Demand::new(set, self.degree).lottery(set.weight(own), &self.capacity, self.seed)
        });
        let named = |ticket: &Ticket| member.and_then(|(set, own)| Some((ticket.host(own, set)?, *ticket)));
        let hosts = BTreeMap::from_iter(tickets.iter().take(self.capacity.hosts).filter_map(named));
        self.places.retain(|validator| validator_set.contains(validator) && self.full_mesh.is_none());
        for (peer, neighbour) in &mut self.neighbours {
            neighbour.validator.take_if(|validator| !validator_set.contains(validator.id));
            let Some(id) = neighbour.id() else { continue };
            neighbour.was_shown_ticket &= hosts.get(&id) == self.hosts.get(&id);
            if was_full_mesh && self.full_mesh.is_none() && !self.pinned.contains(peer) {
                self.places.inherit(id);
            }
        }
        (self.validator_set, self.own_validator, self.hosts) = (validator_set, own_validator, hosts);
        self.review_claims();
    }

    pub(crate) fn admit(
        &mut self,
        peer: PeerId,
        validator: Option<Proven>,
        dialled_as: Option<Target>,
        was_shown_ticket: bool,
    ) -> bool {
        let is_accepted = dialled_as.is_none() && !self.pinned.contains(&peer);
        let (rank, most) = match validator {
            None => (0, self.capacity.strangers),
            Some(it)
                if self.full_mesh.is_none()
                    && self.claim_of(it) == Claim::Lapsed
                    && !self.places.holds(it.id) =>
            {
                (1, self.capacity.visitors)
            }
            Some(_) => (2, self.capacity.all),
        };
        if is_accepted && self.accepted_this_round[rank] >= most {
            return false;
        }
        let before = self.neighbours.clone();
        self.admissions += 1;
        self.neighbours.insert(
            peer,
            Neighbour { validator: None, dialled_as, was_shown_ticket, admission: self.admissions },
        );
        self.identify(peer, validator);
        let is_admitted = self.neighbours.contains_key(&peer);
        if !is_admitted {
            self.neighbours = before;
            self.review_claims();
        }
        self.accepted_this_round[rank] += usize::from(is_accepted && is_admitted);
        match dialled_as {
            Some(target @ Target::Drawn(drawn)) if validator.map(|it| it.id) != Some(drawn) => {
                self.dial_failed(target)
            }
            Some(target) if !is_admitted => self.dial_failed(target),
            Some(target) => {
                self.attempts.remove(&target);
                self.rests.remove(&target);
            }
            None => {}
        }
        is_admitted
    }

    /// A neighbour's credentials were checked. A validator has one link, so its earlier peer gives way.
    pub(crate) fn identify(&mut self, peer: PeerId, validator: Option<Proven>) {
        let validator = validator.filter(|validator| Some(validator.id) != self.own_validator);
        if validator.is_some_and(|validator| self.bans.contains_key(&validator.id)) {
            self.neighbours.remove(&peer);
        }
        if let Some(known_as) = self.neighbours.get(&peer).map(Neighbour::id) {
            if let Some(validator) = validator.filter(|validator| Some(validator.id) != known_as) {
                self.places.note_new_link(validator.id);
            }
            self.neighbours.retain(|other, neighbour| {
                if *other == peer {
                    neighbour.validator = validator;
                    return true;
                }
                neighbour.validator.take_if(|other| validator.is_some_and(|it| it.id == other.id)).is_none()
                    || self.pinned.contains(other)
            });
            if let Some(validator) =
                validator.filter(|_| self.full_mesh.is_none() && !self.pinned.contains(&peer))
            {
                self.places.claim(validator.id, self.claim_of(validator));
            }
        }
        self.drop_surplus();
    }

    pub(crate) fn left(&mut self, peer: PeerId) {
        if let Some(validator) = self.neighbours.remove(&peer).and_then(|neighbour| neighbour.id()) {
            self.places.note_away(validator);
        }
    }

    pub(crate) fn ban(&mut self, validator: ValidatorId, rounds: u64) {
        self.bans.insert(validator, self.round + rounds);
        self.neighbours.retain(|_, neighbour| neighbour.id() != Some(validator));
        self.places.retain(|holder| holder != validator);
    }

    fn claim_of(&self, Proven { id, is_guest }: Proven) -> Claim {
        let weight = self.validator_set.latest().map_or(0, |set| set.weight(id));
        match self.lottery.filter(|_| is_guest && weight > 0) {
            _ if self.hosts.contains_key(&id) => Claim::Host,
            lottery => lottery.and_then(|lottery| lottery.claim(id, weight)).unwrap_or(Claim::Lapsed),
        }
    }

    /// Claims change with the stakes, and one that had to wait may find room now.
    fn review_claims(&mut self) {
        let claimants = self
            .neighbours
            .iter()
            .filter(|(peer, _)| self.full_mesh.is_none() && !self.pinned.contains(peer));
        let mut claims =
            Vec::from_iter(claimants.filter_map(|(_, it)| it.validator).map(|it| (self.claim_of(it), it.id)));
        // Lapsed places come free first.
        claims.sort_unstable_by_key(|&(claim, _)| (claim != Claim::Lapsed, claim));
        claims.into_iter().for_each(|(claim, id)| _ = self.places.claim(id, claim));
        self.drop_surplus();
    }

    fn kind(&self, peer: &PeerId, neighbour: &Neighbour) -> Kind {
        match (neighbour.id(), neighbour.dialled_as) {
            _ if self.pinned.contains(peer) => Kind::Pinned,
            (Some(_), _) if self.full_mesh.is_some() => Kind::InFullMesh,
            (Some(validator), _) if self.places.holds(validator) => Kind::Holder,
            (Some(validator), Some(Target::Drawn(drawn))) if validator == drawn => Kind::Drawn,
            (_, Some(_)) => Kind::Fallback,
            (Some(_), None) => Kind::Visitor,
            (None, None) => Kind::Stranger,
        }
    }

    fn count(&self, kind: Kind) -> usize {
        self.neighbours.iter().filter(|(peer, neighbour)| self.kind(peer, neighbour) == kind).count()
    }

    /// How many neighbours this node may dial without a ticket. Attackers always take such a dial and honest
    /// validators seldom can, so a validator makes few.
    fn unticketed_dials(&self) -> usize {
        if self.hosts.is_empty() || self.full_mesh.is_some() {
            return self.capacity.hosts;
        }
        let reached = self.places.holders().filter(|(_, claim)| *claim == Claim::Host).count();
        self.capacity.hosts.min(LEAST_DIALLED).saturating_sub(reached)
    }

    fn fallbacks(&self) -> usize {
        self.capacity.hosts.div_ceil(4).min(self.unticketed_dials())
    }

    /// Gives the places out again, by kind and then by seniority.
    fn drop_surplus(&mut self) {
        let linked = BTreeSet::from_iter(self.neighbours.values().filter_map(Neighbour::id));
        let gone = Vec::from_iter(self.places.holders().filter(|(holder, _)| !linked.contains(holder)));
        gone.into_iter().for_each(|(holder, _)| self.places.note_away(holder));
        let rank = |(peer, neighbour): (&PeerId, &Neighbour)| {
            (self.kind(peer, neighbour), neighbour.admission, *peer)
        };
        let ranked: BTreeSet<_> = self.neighbours.iter().map(rank).collect();
        let Capacity { mut all, mut visitors, mut strangers, .. } = self.capacity;
        let (mut dialled, mut fallbacks) = (self.unticketed_dials(), self.fallbacks());
        for (kind, _, peer) in ranked {
            let needed = match kind {
                Kind::Pinned => vec![],
                Kind::InFullMesh | Kind::Holder => vec![&mut all],
                Kind::Drawn => vec![&mut all, &mut dialled],
                Kind::Fallback => vec![&mut all, &mut dialled, &mut fallbacks],
                Kind::Visitor => vec![&mut all, &mut visitors],
                Kind::Stranger => vec![&mut all, &mut strangers],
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
