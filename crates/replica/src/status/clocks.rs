//! How far this node's clock is from its neighbours', by the times in their ticks.

use std::collections::BTreeMap;

use bcube_consensus::{Link, Time};

/// An offset counts once it has lasted this many rounds. The ticks that pile up in a pause do not.
const LASTING_ROUNDS: u32 = 4;
/// A neighbour is forgotten after this many rounds without a tick.
const SILENT_ROUNDS: u32 = 4;

/// Of this node's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Drift {
    Ahead,
    Behind,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Offset {
    pub drift: Drift,
    /// The median over these neighbours.
    pub ms: u64,
    pub neighbours: Vec<Link>,
}

#[derive(Default)]
pub(crate) struct Clocks {
    neighbours: BTreeMap<Link, Readings>,
}

#[derive(Default)]
struct Readings {
    /// How far ahead this node's clock was at the round's quickest tick.
    this_round_ms: Option<i128>,
    offset: Option<(Drift, u64)>,
    lasted_rounds: u32,
    silent_rounds: u32,
}

impl Clocks {
    pub(crate) fn note_tick(&mut self, from: Link, sent: Time, now: Time) {
        let (readings, ahead_ms) =
            (self.neighbours.entry(from).or_default(), i128::from(now.0) - i128::from(sent.0));
        readings.this_round_ms =
            Some(readings.this_round_ms.map_or(ahead_ms, |earlier| earlier.min(ahead_ms)));
    }

    /// The offsets past the tolerance that have lasted, one for each direction.
    pub(crate) fn end_round(&mut self, tolerance_ms: u64) -> Vec<Offset> {
        self.neighbours.values_mut().for_each(|readings| readings.end_round(tolerance_ms));
        self.neighbours.retain(|_, readings| readings.silent_rounds < SILENT_ROUNDS);
        [Drift::Ahead, Drift::Behind].into_iter().filter_map(|drift| self.offset(drift)).collect()
    }

    fn offset(&self, drift: Drift) -> Option<Offset> {
        let lasting = self.neighbours.iter().filter(|(_, readings)| readings.lasted_rounds >= LASTING_ROUNDS);
        let (neighbours, mut offsets_ms): (Vec<Link>, Vec<u64>) = lasting
            .filter_map(|(link, readings)| {
                Some((*link, readings.offset.filter(|offset| offset.0 == drift)?.1))
            })
            .unzip();
        offsets_ms.sort_unstable();
        Some(Offset { drift, ms: *offsets_ms.get(offsets_ms.len() / 2)?, neighbours })
    }
}

impl Readings {
    fn end_round(&mut self, tolerance_ms: u64) {
        let Some(ahead_ms) = self.this_round_ms.take() else { return self.silent_rounds += 1 };
        let drift = if ahead_ms > 0 { Drift::Ahead } else { Drift::Behind };
        let ms = u64::try_from(ahead_ms.unsigned_abs()).unwrap_or(u64::MAX);
        let is_as_before = self.offset.is_some_and(|(earlier, _)| earlier == drift);
        self.offset = (ms > tolerance_ms).then_some((drift, ms));
        self.lasted_rounds = if is_as_before { self.lasted_rounds.saturating_add(1) } else { 1 };
        self.silent_rounds = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Time = Time(100_000);

    fn round(clocks: &mut Clocks, ticks: &[(u16, u64)]) -> Vec<Offset> {
        ticks.iter().for_each(|&(from, sent)| clocks.note_tick(Link(from), Time(sent), NOW));
        clocks.end_round(250)
    }

    #[test]
    fn lasting_offset_is_named_with_its_neighbours_until_it_ends() {
        let (mut clocks, ticks) = (Clocks::default(), [(0, 97_000), (1, 99_900), (2, u64::MAX), (3, 97_000)]);
        (1..LASTING_ROUNDS).for_each(|_| assert_eq!(round(&mut clocks, &ticks), []));
        let ahead = Offset { drift: Drift::Ahead, ms: 3000, neighbours: vec![Link(0), Link(3)] };
        let behind = || Offset { drift: Drift::Behind, ms: u64::MAX - NOW.0, neighbours: vec![Link(2)] };
        assert_eq!(round(&mut clocks, &ticks), [ahead, behind()]);
        (1..SILENT_ROUNDS)
            .for_each(|_| assert_eq!(round(&mut clocks, &[(0, NOW.0), (3, NOW.0)]), [behind()]));
        assert_eq!(round(&mut clocks, &[]), []);
    }

    #[test]
    fn ticks_that_piled_up_in_a_pause_raise_no_alarm() {
        let mut clocks = Clocks::default();
        let piled_up: Vec<_> = (180..=200).map(|round| (0, round * 500)).collect();
        (0..2 * LASTING_ROUNDS).for_each(|_| assert_eq!(round(&mut clocks, &piled_up), []));
    }
}
