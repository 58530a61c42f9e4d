//! What waits for the syncer, in the order in which it happened.
//!
//! The syncer has no use for an input once a later one of its kind has come from the same neighbour. So
//! each kind has one place: a flood takes no room, and displaces only itself. Results alone add up.

use std::collections::HashMap;
use std::mem::{Discriminant, discriminant};

use bcube_consensus::wire::SyncKind;
use bcube_consensus::{Event, Link, Outcome, Slot};
use bytes::Bytes;

use crate::inbox::{Arrival, Connection};

/// The memory that results may take while they wait for the disk.
const RESULT_BYTES: usize = 64 << 20;
/// What a result counts for, beside its payload.
const OVERHEAD_BYTES: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Input {
    Event(Event),
    /// Also when the neighbour turns out to be another validator, or none.
    Up(Connection, Arrival),
    Down(Link),
    /// Each dial of the start has succeeded or failed.
    Dialled,
    /// In ms, of the neighbours' rounds and this node's.
    LongestRound(u64),
    /// Not decoded yet: it may be large, and may be displaced first.
    Packet(Link, SyncKind, Bytes),
}

/// A result did not fit, and is lost.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct QueueFull;

#[derive(Default)]
pub(super) struct SyncQueue {
    /// Each input, with the number of those that came before it.
    places: HashMap<Place, (u64, Input)>,
    count: u64,
    result_bytes: usize,
}

#[derive(PartialEq, Eq, Hash)]
enum Place {
    Result(Slot),
    Event(Discriminant<Event>),
    Up(Link),
    Down(Link),
    Dialled,
    LongestRound,
    Packet(Link, SyncKind),
}

impl SyncQueue {
    pub(super) fn push(&mut self, mut input: Input) -> Result<(), QueueFull> {
        let place = match &input {
            Input::Event(Event::Decided(_)) if self.result_bytes >= RESULT_BYTES => return Err(QueueFull),
            Input::Event(Event::Decided(decision)) => {
                self.result_bytes += OVERHEAD_BYTES;
                if let Outcome::Block(block) = &decision.outcome {
                    self.result_bytes += block.payload_bytes() as usize;
                }
                Place::Result(decision.slot)
            }
            Input::Event(event) => Place::Event(discriminant(event)),
            &Input::Up(connection, _) => {
                let link = connection.neighbour;
                match self.places.get_mut(&Place::Up(link)) {
                    // The same peer, shown to be another validator. Its messages must still come after its `Up`.
                    Some((_, waiting)) if matches!(*waiting, Input::Up(same, _) if same == connection) => {
                        *waiting = input;
                        return Ok(());
                    }
                    // The link shows who speaks, and the `Up` that these came after is about to be displaced.
                    Some(_) => self
                        .places
                        .retain(|place, _| !matches!(place, Place::Packet(from, _) if *from == link)),
                    None => {}
                }
                Place::Up(link)
            }
            Input::Dialled => Place::Dialled,
            Input::LongestRound(_) => Place::LongestRound,
            Input::Down(link) => Place::Down(*link),
            Input::Packet(from, kind, _) => Place::Packet(*from, *kind),
        };
        // The first cause is the one that an operator needs, unless it would hide a loss of touch.
        if let (
            Input::Event(Event::Missed { absence, .. }),
            Some((_, Input::Event(Event::Missed { absence: first, .. }))),
        ) = (&mut input, self.places.get(&place))
            && !first.keeps_touch()
        {
            *absence = *first;
        }
        self.places.insert(place, (self.count, input));
        self.count += 1;
        Ok(())
    }

    pub(super) fn take(&mut self) -> Vec<Input> {
        let mut inputs: Vec<_> = std::mem::take(self).places.into_values().collect();
        inputs.sort_by_key(|(number, _)| *number);
        inputs.into_iter().map(|(_, input)| input).collect()
    }
}

#[cfg(test)]
mod tests {
    use bcube_consensus::chain::Absence;
    use bcube_consensus::wire::{Packet, Route, SyncMessage};
    use bcube_consensus::{Decision, Path, SkipReason, Time};

    use super::*;

    fn fetch(from: u16, slot: u64) -> Input {
        message(from, SyncMessage::Fetch(vec![Slot(slot)]))
    }

    fn message(from: u16, message: SyncMessage) -> Input {
        let bytes = Packet::Sync(message.into()).encode();
        let Route::Syncer(kind) = Route::of(&bytes) else { panic!("another route") };
        Input::Packet(Link(from), kind, bytes)
    }

    fn result(slot: u64) -> Input {
        let outcome = Outcome::Skipped(SkipReason::NoRoot);
        Input::Event(Event::Decided(Decision { slot: Slot(slot), outcome, path: Path::Full, rounds: 1 }))
    }

    #[test]
    fn flood_displaces_only_itself_and_the_rest_keeps_its_order() {
        let (mut queue, up) =
            (SyncQueue::default(), Input::Up(Connection::new(Link(1), 0), Arrival::default()));
        let round = Input::Event(Event::Round { start: Time(5), is_in_touch: true });
        let blocks = message(1, SyncMessage::Blocks(Vec::new()));
        let kept =
            [result(1), fetch(2, 0), Input::Down(Link(1)), up, blocks, result(0), round, fetch(1, 999)];
        for input in &kept {
            (0..999).for_each(|slot| queue.push(fetch(1, slot)).unwrap());
            queue.push(input.clone()).unwrap();
        }
        assert_eq!(queue.take(), kept);
        assert_eq!(queue.take(), []);
    }

    #[test]
    fn a_message_is_never_taken_for_that_of_another_peer_on_the_same_link() {
        let (mut queue, up) =
            (SyncQueue::default(), |id| Input::Up(Connection::new(Link(1), id), Arrival::default()));
        for input in [up(0), fetch(1, 0), fetch(2, 0), up(1)] {
            queue.push(input).unwrap();
        }
        assert_eq!(queue.take(), [fetch(2, 0), up(1)]);

        let shown = Input::Up(Connection::new(Link(1), 2), Arrival { is_pinned: true, ..Arrival::default() });
        for input in [up(2), fetch(1, 0), shown.clone()] {
            queue.push(input).unwrap();
        }
        assert_eq!(queue.take(), [shown, fetch(1, 0)]);
    }

    #[test]
    fn absences_merge_into_the_first_cause_and_the_last_extent() {
        let missed = |before, absence| Input::Event(Event::Missed { before: Slot(before), absence });
        let mut queue = SyncQueue::default();
        queue.push(missed(3, Absence::Started)).unwrap();
        queue.push(missed(5, Absence::DiskTooSlow)).unwrap();
        assert_eq!(queue.take(), [missed(5, Absence::Started)]);

        for absence in [Absence::NoCommittee, Absence::DiskTooSlow, Absence::NoCommittee] {
            queue.push(missed(7, absence)).unwrap();
        }
        assert_eq!(queue.take(), [missed(7, Absence::DiskTooSlow)]);
    }

    #[test]
    fn results_are_bounded_and_take_no_room_from_the_rest() {
        let mut queue = SyncQueue::default();
        let held = (0..).take_while(|&slot| queue.push(result(slot)).is_ok()).count();
        assert_eq!(held, RESULT_BYTES / OVERHEAD_BYTES);
        assert_eq!(queue.push(fetch(1, 0)), Ok(()));
        assert_eq!(queue.take().len(), held + 1);
        assert_eq!(queue.push(result(0)), Ok(()));
    }
}
