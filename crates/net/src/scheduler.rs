//! Decides which frame leaves next, and when. It has no I/O and no clock.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bcube_consensus::wire::{Class, FRAME_BYTES, FRAME_HEADER_BYTES};
use bytes::Bytes;

use super::frame::{CLASSES, Frame, FrameError, rank};
use super::limits::Limits;
use super::punctuality::Punctuality;
use super::token_bucket::TokenBucket;
use bcube_replica::{Connection, queued_bytes};

/// The most that yamux (12) and Noise (18) add to a frame. TCP and IP fit in the unused tenth.
const TRANSPORT_BYTES: usize = 30;
/// Covers the lateness of timers, which would otherwise be lost bandwidth.
const BURST: Duration = Duration::from_millis(5);
/// A connection that has this much left to write gets no more, so a stalled one uses up no bandwidth.
const WRITE_AHEAD_BYTES: usize = 64 << 10;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Next {
    Send(Connection, Frame),
    WaitUntil(Instant),
    /// Nothing can leave until the scheduler is told something new.
    Idle,
}

/// A rule's message did not fit. The scheduler has closed the connection, so nothing follows the gap.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct RuleQueueFull;

pub(crate) struct Scheduler {
    limits: Limits,
    pace: TokenBucket,
    punctuality: Punctuality,
    connections: BTreeMap<Connection, ConnectionQueues>,
    /// For each class, the turn that was served last. See [`Queue::turn`].
    turns: [u64; CLASSES.len()],
}

#[derive(Default)]
struct ConnectionQueues {
    queues: [Queue; CLASSES.len()],
    unwritten_bytes: usize,
    unacknowledged_bytes: usize,
    /// Read from the neighbour, and not yet acknowledged to it.
    owed_bytes: usize,
}

#[derive(Default)]
struct Queue {
    packets: VecDeque<Bytes>,
    bytes: usize,
    /// Start-time fair queuing: grows by each byte sent, and the lowest goes next.
    turn: u64,
}

impl Scheduler {
    pub(crate) fn new(limits: Limits, now: Instant) -> Self {
        let pace = TokenBucket::new(limits.upload_bytes_per_second, BURST, now);
        let punctuality = Punctuality::new(&limits, now);
        Self { limits, pace, punctuality, connections: BTreeMap::new(), turns: Default::default() }
    }

    pub(crate) fn set_limits(&mut self, limits: Limits, now: Instant) {
        let old = std::mem::replace(&mut self.limits, limits);
        if (old.round, old.upload_bytes_per_second) != (limits.round, limits.upload_bytes_per_second) {
            self.pace.set_rate(limits.upload_bytes_per_second);
            self.punctuality = Punctuality::new(&limits, now);
        }
    }

    pub(crate) fn open(&mut self, connection: Connection) {
        self.connections.insert(connection, ConnectionQueues::default());
    }

    pub(crate) fn close(&mut self, connection: Connection) {
        self.connections.remove(&connection);
    }

    /// A packet for a closed connection, or a best-effort one that does not fit, is dropped.
    pub(crate) fn enqueue(
        &mut self,
        connection: Connection,
        class: Class,
        packet: Bytes,
        due: Instant,
    ) -> Result<(), RuleQueueFull> {
        let Some(state) = self.connections.get_mut(&connection) else { return Ok(()) };
        let queue = &mut state.queues[rank(class)];
        let bytes = queue.bytes + queued_bytes(&packet);
        if bytes <= self.limits.queue_bytes(class) {
            if class == Class::Rule {
                let frames = packet.len().div_ceil(FRAME_BYTES);
                self.punctuality
                    .rule_queued(packet.len() + frames * (FRAME_HEADER_BYTES + TRANSPORT_BYTES), due);
            }
            queue.bytes = bytes;
            queue.packets.push_back(packet);
        } else if class.is_lossless() {
            self.close(connection);
            return Err(RuleQueueFull);
        }
        Ok(())
    }

    /// The transport has taken `bytes` of the frames that were released to `connection`.
    pub(crate) fn written(&mut self, connection: Connection, bytes: usize) {
        if let Some(state) = self.connections.get_mut(&connection) {
            state.unwritten_bytes = state.unwritten_bytes.saturating_sub(bytes);
        }
    }

    /// Accounts for a frame that came from the neighbour.
    pub(crate) fn received(&mut self, connection: Connection, frame: &Frame) -> Result<(), FrameError> {
        let Some(state) = self.connections.get_mut(&connection) else { return Ok(()) };
        state.owed_bytes = state.owed_bytes.saturating_add(frame.window_bytes());
        if let Frame::Acknowledgement { bytes } = *frame {
            let left = state.unacknowledged_bytes.checked_sub(bytes.into());
            state.unacknowledged_bytes = left.ok_or(FrameError::FalseAcknowledgement)?;
        }
        Ok(())
    }

    /// See [`Punctuality::take_lateness`].
    pub(crate) fn take_lateness(&mut self, now: Instant) -> Option<Duration> {
        self.punctuality.take_lateness(now)
    }

    /// The caller asks again until no frame is left to send.
    pub(crate) fn next(&mut self, now: Instant) -> Next {
        self.punctuality.serving(now);
        // The smallest window still passes a byte, so the lower classes never stop altogether.
        let window_bytes = self.limits.window_bytes.max(FRAME_HEADER_BYTES + 1);
        for (class, last_turn) in CLASSES.into_iter().zip(&mut self.turns) {
            let ready = self.connections.iter_mut().filter(|(_, state)| state.is_ready(class, window_bytes));
            let Some((&connection, state)) = ready.min_by_key(|(_, state)| state.queues[rank(class)].turn)
            else {
                continue;
            };
            if let Some(time) = self.pace.blocked_until(now) {
                if class == Class::Rule {
                    self.punctuality.rule_paced_until(time);
                }
                return Next::WaitUntil(time);
            }
            let Some(frame) = state.take_frame(class, window_bytes) else { continue };
            let cost_bytes = frame.encoded_bytes() + TRANSPORT_BYTES;
            self.pace.spend(cost_bytes, now);
            // A queue that was idle has saved up nothing.
            let queue = &mut state.queues[rank(class)];
            *last_turn = queue.turn.max(*last_turn);
            queue.turn = *last_turn + cost_bytes as u64;
            return Next::Send(connection, frame);
        }
        Next::Idle
    }
}

impl ConnectionQueues {
    fn is_ready(&self, class: Class, window_bytes: usize) -> bool {
        self.unwritten_bytes < WRITE_AHEAD_BYTES
            && (self.acknowledges_in(class) || self.next_piece_bytes(class, window_bytes).is_some())
    }

    /// Acknowledgements open the window of every lower class. A neighbour can provoke them, so they
    /// yield to the rules.
    fn acknowledges_in(&self, class: Class) -> bool {
        class == Class::Resend && self.owed_bytes > 0
    }

    fn next_piece_bytes(&self, class: Class, window_bytes: usize) -> Option<usize> {
        let bytes = self.queues[rank(class)].packets.front()?.len().min(FRAME_BYTES);
        if class == Class::Rule {
            return Some(bytes);
        }
        // A higher class that waits for the window must get the room that comes free.
        if self.queues[1..rank(class)].iter().any(|higher| !higher.packets.is_empty()) {
            return None;
        }
        let bytes = bytes.min(window_bytes - FRAME_HEADER_BYTES);
        (self.unacknowledged_bytes + FRAME_HEADER_BYTES + bytes <= window_bytes).then_some(bytes)
    }

    fn take_frame(&mut self, class: Class, window_bytes: usize) -> Option<Frame> {
        let frame = if self.acknowledges_in(class) {
            let bytes = u16::try_from(self.owed_bytes).unwrap_or(u16::MAX);
            self.owed_bytes -= usize::from(bytes);
            Frame::Acknowledgement { bytes }
        } else {
            let bytes = self.next_piece_bytes(class, window_bytes)?;
            let queue = &mut self.queues[rank(class)];
            let rest = queue.packets.front_mut()?;
            let payload = rest.split_to(bytes);
            let last = rest.is_empty();
            queue.bytes -= if last { queued_bytes(&payload) } else { bytes };
            if last {
                queue.packets.pop_front();
            }
            Frame::Piece { class, last, payload }
        };
        self.unwritten_bytes += frame.encoded_bytes();
        self.unacknowledged_bytes += frame.window_bytes();
        Some(frame)
    }
}

#[cfg(test)]
mod tests;
