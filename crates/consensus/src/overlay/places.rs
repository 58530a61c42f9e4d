//! The places that slots count on. None is taken from its holder while a slot that began with it is in flight.

use std::collections::BTreeMap;

use super::Capacity;
use crate::ValidatorId;

/// For so long after its start, a host displaces without notice: each guest has dialled again by then, and none has
/// lost more than if the host had started later.
pub const SETTLING_ROUNDS: u64 = 32;
/// A guest that restarts finds its place kept for at least this long.
const KEPT_ROUNDS: u64 = 1024;

/// A validator's ground for a place, the strongest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Claim {
    /// One of this node's own tickets names it.
    Host,
    /// It has won this node's lottery.
    Guest {
        /// The lower, the stronger.
        rank: u64,
    },
    /// It had a claim, and stake has moved since.
    Lapsed,
}

/// One node's places, and who holds them.
#[derive(Clone)]
pub struct Places {
    capacity: Capacity,
    round: u64,
    /// Long enough for every slot in flight to end.
    notice_rounds: u64,
    /// A host found the spare places in use, so guests leave them to it until this round.
    host_waits_until: u64,
    holders: BTreeMap<ValidatorId, Holder>,
}

#[derive(Clone, Copy)]
struct Holder {
    claim: Claim,
    tenure: Tenure,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Tenure {
    Linked,
    Leaving { after_round: u64 },
    Away { until_round: u64 },
}

impl Holder {
    fn is_staying(&self) -> bool {
        !matches!(self.tenure, Tenure::Leaving { .. })
    }

    fn is_linked(&self) -> bool {
        !matches!(self.tenure, Tenure::Away { .. })
    }

    fn is_guest(&self) -> bool {
        matches!(self.claim, Claim::Guest { .. })
    }
}

impl Places {
    /// Of a node that has just started.
    pub fn new(capacity: Capacity) -> Places {
        Places { capacity, round: 0, notice_rounds: 0, host_waits_until: 0, holders: BTreeMap::new() }
    }

    /// Holders keep their places. New claims are judged by this.
    pub fn set_capacity(&mut self, capacity: Capacity) {
        self.capacity = capacity;
    }

    /// `rounds` have passed. A slot now takes up to `slot_rounds`.
    pub fn advance(&mut self, rounds: u64, slot_rounds: u32) {
        // One round for the statements, and one since this node's rounds are not the slots'.
        (self.round, self.notice_rounds) = (self.round + rounds, u64::from(slot_rounds) + 2);
        self.holders.retain(|_, holder| match holder.tenure {
            Tenure::Linked => true,
            Tenure::Leaving { after_round: last } | Tenure::Away { until_round: last } => self.round <= last,
        });
    }

    /// `validator` has a link, with this claim. Returns whether it holds a place now.
    pub fn claim(&mut self, validator: ValidatorId, claim: Claim) -> bool {
        // No slot counts on a link that has closed. If a new one got the place without a claim, attackers could keep
        // the spare places busy by displacing each other.
        if claim == Claim::Lapsed && !self.holds(validator) {
            return false;
        }
        let old = self.holders.remove(&validator);
        let kept = old
            .map(|old| Holder { tenure: if old.is_staying() { Tenure::Linked } else { old.tenure }, ..old });
        let holder = match kept {
            Some(kept) if claim == Claim::Lapsed || (kept.claim == claim && kept.is_staying()) => {
                Holder { claim, ..kept }
            }
            _ if self.make_room(claim) => Holder { claim, tenure: Tenure::Linked },
            Some(kept) => Holder { claim: Claim::Lapsed, ..kept },
            None => return false,
        };
        self.holders.insert(validator, holder);
        true
    }

    /// A link from the time when all validators were neighbours. It may take even a spare place.
    pub fn inherit(&mut self, validator: ValidatorId) {
        if self.holders.len() < self.capacity.all {
            self.holders.entry(validator).or_insert(Holder { claim: Claim::Lapsed, tenure: Tenure::Linked });
        }
    }

    /// Its link has closed. Only a stronger claim can take a guest's place meanwhile.
    pub fn note_away(&mut self, validator: ValidatorId) {
        let until_round = self.round + KEPT_ROUNDS.max(self.notice_rounds);
        match self.holders.get_mut(&validator) {
            Some(holder) if holder.is_guest() && holder.is_staying() => {
                holder.tenure = Tenure::Away { until_round }
            }
            _ => _ = self.holders.remove(&validator),
        }
    }

    /// It has another link now. A guest must claim its place again.
    pub fn note_new_link(&mut self, validator: ValidatorId) {
        if self.holders.get(&validator).is_some_and(|holder| holder.is_guest() && holder.is_staying()) {
            self.note_away(validator);
        }
    }

    /// Frees the places of all but these at once.
    pub fn retain(&mut self, is_kept: impl Fn(ValidatorId) -> bool) {
        self.holders.retain(|&validator, _| is_kept(validator));
    }

    /// Whether its link has a place.
    pub fn holds(&self, validator: ValidatorId) -> bool {
        self.holders.get(&validator).is_some_and(Holder::is_linked)
    }

    /// Those that have a link and a place, with their claims.
    pub fn holders(&self) -> impl Iterator<Item = (ValidatorId, Claim)> {
        self.holders.iter().filter(|(_, holder)| holder.is_linked()).map(|(&id, holder)| (id, holder.claim))
    }

    /// The weakest holder gets notice, and keeps its link until then, beside the newcomer's in a spare place.
    fn make_room(&mut self, claim: Claim) -> bool {
        let Capacity { all, guests, spare, .. } = self.capacity;
        let staying = || self.holders.iter().filter(|(_, holder)| holder.is_staying());
        let is_crowded = matches!(claim, Claim::Guest { .. })
            && staying().filter(|(_, it)| it.is_guest()).count() >= guests;
        if is_crowded || staying().count() + spare >= all {
            let rivals = staying().filter(|(_, it)| it.claim > claim && (it.is_guest() || !is_crowded));
            let Some((&weakest, &holder)) = rivals.max_by_key(|(_, holder)| holder.claim) else {
                return false;
            };
            if !holder.is_linked() || self.round < SETTLING_ROUNDS {
                self.holders.remove(&weakest);
            } else if self.holders.len() - staying().count() >= spare.max(1) {
                if claim == Claim::Host {
                    self.host_waits_until = self.round + self.notice_rounds + SETTLING_ROUNDS;
                }
                return false;
            } else if claim == Claim::Host || self.round >= self.host_waits_until {
                let tenure = Tenure::Leaving { after_round: self.round + self.notice_rounds };
                self.holders.insert(weakest, Holder { tenure, ..holder });
            } else {
                return false;
            }
        }
        self.holders.len() < all
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SLOT_ROUNDS: u32 = 50;

    fn guest(rank: u64) -> Claim {
        Claim::Guest { rank }
    }

    /// With 20 hosts, and the guests 100 to 120, whose ranks are their ids.
    fn full() -> Places {
        let mut places = Places::new(Capacity::new(42, 42));
        assert!((0..20).all(|id| places.claim(ValidatorId(id), Claim::Host)));
        assert!((100..121).all(|id| places.claim(ValidatorId(id), guest(id.into()))));
        places.advance(SETTLING_ROUNDS, SLOT_ROUNDS);
        places
    }

    #[test]
    fn a_stronger_guest_displaces_the_weakest_one_at_a_time_and_only_after_every_slot_in_flight() {
        let mut places = full();
        let claims =
            [(200, 121), (201, 5), (202, 1)].map(|(id, rank)| places.claim(ValidatorId(id), guest(rank)));
        assert_eq!(claims, [false, true, false]);
        places.advance(u64::from(SLOT_ROUNDS) + 2, SLOT_ROUNDS);
        assert!(places.holds(ValidatorId(120)) && !places.claim(ValidatorId(202), guest(1)));
        places.advance(1, SLOT_ROUNDS);
        assert!(!places.holds(ValidatorId(120)) && places.claim(ValidatorId(202), guest(1)));
    }

    #[test]
    fn a_host_that_has_had_to_wait_gets_the_spare_place_before_any_guest() {
        let mut places = full();
        assert!(places.claim(ValidatorId(0), Claim::Lapsed) && places.claim(ValidatorId(200), guest(2)));
        assert!(!places.claim(ValidatorId(20), Claim::Host));
        places.advance(u64::from(SLOT_ROUNDS) + 3, SLOT_ROUNDS);
        assert!(!places.claim(ValidatorId(201), guest(1)) && places.claim(ValidatorId(20), Claim::Host));
        places.advance(u64::from(SLOT_ROUNDS) + 3, SLOT_ROUNDS);
        assert!(places.claim(ValidatorId(201), guest(1)));
    }

    #[test]
    fn a_guests_new_link_needs_its_ticket_but_one_whose_claim_has_lapsed_needs_none() {
        let mut places = full();
        places.note_new_link(ValidatorId(100));
        assert!(
            !places.claim(ValidatorId(100), Claim::Lapsed) && !places.claim(ValidatorId(200), guest(999))
        );
        assert!(places.claim(ValidatorId(100), guest(100)) && places.claim(ValidatorId(100), Claim::Lapsed));
        places.note_new_link(ValidatorId(100));
        assert!(places.claim(ValidatorId(100), Claim::Lapsed));
    }

    #[test]
    fn a_guest_that_restarts_finds_its_place_kept() {
        let mut places = full();
        places.note_away(ValidatorId(100));
        assert!(!places.claim(ValidatorId(200), guest(999)));
        assert!(places.claim(ValidatorId(100), guest(100)) && places.holds(ValidatorId(120)));
        places.note_away(ValidatorId(100));
        places.advance(KEPT_ROUNDS + 1, SLOT_ROUNDS);
        assert!(places.claim(ValidatorId(200), guest(999)));
    }

    proptest! {
        #[test]
        fn no_link_loses_its_place_without_notice_and_there_are_never_too_many(
            events in prop::collection::vec((0..6u8, 90..150u32, 0..300u64), 0..400),
        ) {
            let (mut places, mut losses) = (full(), Vec::new());
            for (kind, id, rank) in events {
                let (id, before) = (ValidatorId(id), Vec::from_iter(places.holders().map(|(id, _)| id)));
                match kind {
                    0 => places.advance(rank / 20, SLOT_ROUNDS),
                    1 => places.note_away(id),
                    2 => _ = places.claim(id, Claim::Lapsed),
                    _ => _ = places.claim(id, guest(rank)),
                }
                let lost = before.into_iter().filter(|held| !places.holds(*held) && (kind, id) != (1, *held));
                losses.extend(lost.map(|_| (places.round, kind)));
                prop_assert!(places.holders.len() <= 42);
            }
            prop_assert!(losses.iter().all(|(_, kind)| *kind == 0));
            // Rounds pass in leaps of up to 14 here.
            prop_assert!(losses.windows(2).all(|pair| pair[1].0 - pair[0].0 > SLOT_ROUNDS.into()));
        }
    }
}
