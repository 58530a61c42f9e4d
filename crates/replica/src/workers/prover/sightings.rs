//! The roots and votes of the slots in flight, kept in case a second one shows an equivocation.
//!
//! The steps only note them. No signature is checked until two conflict.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::discriminant;

use bcube_consensus::wire::Message;
use bcube_consensus::{Ballot, Bitmap, Link, MAX_VOTERS, Seat, Slot};

/// An honest neighbour sends two roots at most, and votes of three grades for those and for a skip.
const ROOTS_EACH: usize = 2;
const BALLOTS_EACH: usize = 7;
/// So many slots may outlast their steps while they wait for the prover.
const MOST_SUSPECTS: usize = 64;

#[derive(Default)]
pub(super) struct Sightings {
    slots: BTreeMap<Slot, Seen>,
    suspect: BTreeSet<Slot>,
}

#[derive(Default)]
struct Seen {
    messages: Vec<(Link, Message)>,
    /// With the link that first brought each, and the voters that `messages` has for it.
    ballots: Vec<(Ballot, Link, Bitmap)>,
}

impl Sightings {
    /// Returns whether the message conflicts with an earlier one.
    pub(super) fn note(&mut self, from: Link, slot: Slot, message: &Message, seats: u16) -> bool {
        let seen = self.slots.entry(slot).or_default();
        let conflicts = match (message, message.as_votes()) {
            (Message::Root(_, aggregate), _) => {
                let signers = &aggregate.signers;
                signers.contains(Seat::PROPOSER.0)
                    && signers.end() <= seats.into()
                    && seen.note_root(from, message)
            }
            (_, Some((ballot, votes))) if votes.len() <= MAX_VOTERS.into() => {
                seen.note_votes(from, ballot, message)
            }
            _ => false,
        };
        conflicts && self.suspect.insert(slot)
    }

    pub(super) fn keep_only(&mut self, is_in_flight: impl Fn(Slot) -> bool) {
        while self.suspect.len() > MOST_SUSPECTS {
            self.suspect.pop_first();
        }
        self.slots.retain(|slot, _| is_in_flight(*slot) || self.suspect.contains(slot));
    }

    /// The messages of a slot in which some conflict.
    pub(super) fn take_suspect(&mut self) -> Option<(Slot, Vec<(Link, Message)>)> {
        let slot = self.suspect.pop_first()?;
        Some((slot, self.slots.get(&slot)?.messages.clone()))
    }

    pub(super) fn forget(&mut self, link: Link) {
        self.slots.values_mut().for_each(|seen| seen.messages.retain(|(from, _)| *from != link));
    }
}

impl Seen {
    fn note_root(&mut self, from: Link, message: &Message) -> bool {
        let root_of =
            |message: &Message| if let Message::Root(root, _) = message { Some(*root) } else { None };
        let roots = self.messages.iter().filter_map(|(link, message)| Some((*link, root_of(message)?)));
        let own = Vec::from_iter(roots.clone().filter(|(link, _)| *link == from).map(|(_, root)| Some(root)));
        if own.len() == ROOTS_EACH || own.contains(&root_of(message)) {
            return false;
        }
        let conflicts = roots.into_iter().any(|(_, root)| Some(root) != root_of(message));
        self.messages.push((from, message.clone()));
        conflicts
    }

    /// Only the first copy of each vote is kept, as every neighbour may pass on every vote.
    fn note_votes(&mut self, from: Link, ballot: Ballot, message: &Message) -> bool {
        let votes = message.as_votes().map_or(&[][..], |(_, votes)| votes);
        let has_room = self.ballots.iter().filter(|(_, link, _)| *link == from).count() < BALLOTS_EACH;
        if has_room && !self.ballots.iter().any(|(known, ..)| *known == ballot) {
            self.ballots.push((ballot, from, Bitmap::default()));
        }
        let Some((.., voters)) = self.ballots.iter_mut().find(|(known, ..)| *known == ballot) else {
            return false;
        };
        let new = Vec::from_iter(
            votes.iter().filter(|it| it.voter < MAX_VOTERS && voters.insert(it.voter)).copied(),
        );
        let is_rival = |other: &Ballot| *other != ballot && discriminant(other) == discriminant(&ballot);
        let mut rivals = self.ballots.iter().filter(|(other, ..)| is_rival(other));
        let conflicts = rivals.any(|(.., voters)| new.iter().any(|vote| voters.contains(vote.voter)));
        if !new.is_empty() {
            self.messages.push((from, Message::votes(ballot, new.into())));
        }
        conflicts
    }
}
