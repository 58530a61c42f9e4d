//! How the steps and the executor reach the prover. Nothing here waits for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bcube_consensus::wire::Message;
use bcube_consensus::{Link, Slot, Time};
use bytes::Bytes;
use parking_lot::Mutex;

use super::sightings::Sightings;
use crate::handle::Handle;
use crate::host::Task;
use crate::workers::fair_queue::FairQueue;

/// What one neighbour may have waiting.
const WAITING_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(crate) struct ProverOutbox {
    node: Handle,
    pub(super) shared: Arc<Shared>,
    /// As of the last round: the oldest slot in flight, the first that is too far ahead, and the most seats.
    in_flight: (Slot, Slot, u16),
}

pub(super) struct Shared {
    pub packets: Mutex<FairQueue>,
    pub sightings: Mutex<Sightings>,
    /// The slots before this one have executed, and their epochs are published.
    pub executed: AtomicU64,
}

impl ProverOutbox {
    pub(super) fn new(node: &Handle) -> Self {
        let (packets, executed) =
            (Mutex::new(FairQueue::new(WAITING_BYTES)), node.ledger().next_slot().into());
        let shared = Arc::new(Shared { packets, sightings: Mutex::default(), executed });
        Self { node: node.clone(), shared, in_flight: Default::default() }
    }

    pub(crate) fn offer(&self, from: Link, packet: Bytes) {
        self.shared.packets.lock().push(from, [packet], |link| self.node.links.connection(link).is_some());
        self.wake();
    }

    pub(crate) fn note_executed(&self) {
        self.shared.executed.store(self.node.ledger().next_slot(), Ordering::Release);
        self.wake();
    }

    /// A new connection may have what this node lacks.
    pub(crate) fn wake(&self) {
        self.node.host.wake(Task::Prover);
    }

    /// The link's number goes to another peer, which must not be banned for what the last one sent.
    pub(crate) fn forget_link(&self, link: Link) {
        self.shared.packets.lock().forget(link);
        self.shared.sightings.lock().forget(link);
    }

    pub(crate) fn note_round(&mut self, now: Time) {
        let (timeline, params) = (self.node.timeline(), self.node.current_params(now));
        let round_ms = timeline.era_at(now).round_ms();
        let oldest = timeline.first_slot_after(now.minus_ms(round_ms * u64::from(params.steps() + 1)));
        let seats =
            self.node.committees().epochs().iter().map(|it| it.roll.electorate.len()).max().unwrap_or(0);
        let seats = params.seats().max(seats.try_into().unwrap_or(u16::MAX));
        self.in_flight = (oldest, timeline.first_slot_after(now.plus_ms(2 * round_ms)), seats);
        self.shared.sightings.lock().keep_only(|slot| (self.in_flight.0..self.in_flight.1).contains(&slot));
    }

    pub(crate) fn note_message(&self, from: Link, slot: Slot, message: &Message) {
        let (oldest, end, seats) = self.in_flight;
        let is_signed = matches!(message, Message::Root(..)) || message.as_votes().is_some();
        if is_signed
            && (oldest..end).contains(&slot)
            && self.shared.sightings.lock().note(from, slot, message, seats)
        {
            self.wake();
        }
    }
}
