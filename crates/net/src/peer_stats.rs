//! What a connection shows of its peer, for operators. No rule reads any of it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bcube_consensus::ValidatorId;
use bcube_ledger::HostPort;

use bcube_spec::PeerId;

use crate::release::Release;

/// The quickest of this many pings counts, as it waited least in any queue.
const SAMPLES: usize = 4;

/// A listed peer, or a neighbour.
#[derive(Clone)]
pub struct Peer {
    /// What logs and reports call it.
    pub name: String,
    /// Its transport identity, which is apart from any consensus key.
    pub peer_id: PeerId,
    /// Where it is dialled. `None` unless it is a fixed member or a pinned peer.
    pub address: Option<HostPort>,
    /// `None` unless it is a fixed member, or has proved that it is an open validator.
    pub validator: Option<ValidatorId>,
    /// Whether it holds a link now. A connection that is still in its hello does not count.
    pub is_connected: bool,
    /// Why it is not.
    pub problem: Option<String>,
    /// Of its last connection.
    pub stats: PeerStats,
}

#[derive(Clone, Default)]
pub struct PeerStats {
    /// `None` until it has said hello.
    pub release: Option<Release>,
    pub last_heard: Option<Instant>,
    pings: u16,
    unanswered_since: Option<Instant>,
    samples: VecDeque<Sample>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample {
    pub round_trip: Duration,
    /// How far its clock is ahead of this node's, if both ways are equally quick.
    pub clock_offset_ms: i64,
}

impl PeerStats {
    pub fn new(release: Release) -> Self {
        Self { release: Some(release), ..Self::default() }
    }

    /// The number of the ping to send. There is none while the last may still be answered.
    pub fn start_ping(&mut self, now: Instant, patience: Duration) -> Option<u16> {
        if self.unanswered_since.is_some_and(|sent| now.duration_since(sent) < patience) {
            return None;
        }
        (self.pings, self.unanswered_since) = (self.pings.wrapping_add(1), Some(now));
        Some(self.pings)
    }

    pub fn note_pong(&mut self, number: u16, their_ms: u64, now: Instant, own_ms: u64) {
        let Some(sent) = self.unanswered_since.take_if(|_| number == self.pings) else { return };
        let round_trip = now.duration_since(sent);
        let ahead_ms = i128::from(their_ms) - i128::from(own_ms) + (round_trip.as_millis() / 2) as i128;
        self.samples.truncate(SAMPLES - 1);
        let clock_offset_ms = ahead_ms.clamp((-i64::MAX).into(), i64::MAX.into()) as i64;
        self.samples.push_front(Sample { round_trip, clock_offset_ms });
    }

    pub fn best_sample(&self) -> Option<Sample> {
        self.samples.iter().copied().min_by_key(|sample| sample.round_trip)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_path_is_told_apart_from_a_wrong_clock() {
        let (mut stats, start, ms) = (PeerStats::default(), Instant::now(), Duration::from_millis);
        let first = stats.start_ping(start, ms(1000)).unwrap();
        assert_eq!(stats.start_ping(start + ms(500), ms(1000)), None);
        stats.note_pong(first + 1, 0, start + ms(1), 0);
        stats.note_pong(first, 10_400 - 3000, start + ms(800), 10_800);
        assert_eq!(stats.best_sample(), Some(Sample { round_trip: ms(800), clock_offset_ms: -3000 }));

        let second = stats.start_ping(start + ms(900), ms(1000)).unwrap();
        stats.note_pong(second, u64::MAX, start + ms(910), 0);
        assert_eq!(stats.best_sample(), Some(Sample { round_trip: ms(10), clock_offset_ms: i64::MAX }));
    }
}
