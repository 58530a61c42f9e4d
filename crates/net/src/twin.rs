//! Finds a second node with this node's keys.
//!
//! A node that does not listen on exactly its listed address dials that address now and then. If it reaches
//! itself, it sees both ends of a handshake under its own key. If it sees one end, a twin has the other.
//! That takes the key, so no neighbour can raise a false alarm.

use std::collections::VecDeque;

const ROUNDS_PER_PROBE: u32 = 8;
/// A pause can split one handshake's ends between two probes, so the difference must add up.
const PROBES_JUDGED: usize = 4;
const LEAST_UNMATCHED: i64 = 2;

#[derive(Default)]
pub(crate) struct TwinWatch {
    rounds: u32,
    /// For each of the last few probes, the handshakes that this node began less those that it accepted.
    balances: VecDeque<i64>,
}

impl TwinWatch {
    /// Returns whether a probe is due.
    pub(crate) fn next_round(&mut self) -> bool {
        let is_due = self.rounds == 0;
        self.rounds = (self.rounds + 1) % ROUNDS_PER_PROBE;
        if is_due {
            self.balances.push_front(0);
            self.balances.truncate(1 + PROBES_JUDGED);
        }
        is_due
    }

    pub(crate) fn dialled_own_key(&mut self) {
        self.balances.front_mut().into_iter().for_each(|balance| *balance += 1);
    }

    pub(crate) fn accepted_own_key(&mut self) {
        self.balances.front_mut().into_iter().for_each(|balance| *balance -= 1);
    }

    pub(crate) fn has_twin(&self) -> bool {
        self.balances.iter().skip(1).sum::<i64>().abs() >= LEAST_UNMATCHED
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each item is what follows one probe: handshakes begun, and accepted.
    fn alarms(probes: &[(u32, u32)]) -> Vec<bool> {
        let mut watch = TwinWatch::default();
        assert!(watch.next_round());
        let alarm = |&(dialled, accepted): &(u32, u32)| {
            (0..dialled).for_each(|_| watch.dialled_own_key());
            (0..accepted).for_each(|_| watch.accepted_own_key());
            while !watch.next_round() {}
            watch.has_twin()
        };
        probes.iter().map(alarm).collect()
    }

    #[test]
    fn node_that_reaches_itself_has_no_twin_even_across_a_pause() {
        assert_eq!(alarms(&[(1, 1), (0, 1), (2, 1), (0, 0), (1, 1), (1, 1)]), [false; 6]);
    }

    #[test]
    fn both_twins_raise_the_alarm_until_one_stops() {
        for probe in [(1, 0), (0, 1), (1, 2)] {
            assert_eq!(alarms(&[probe, probe, (0, 0), (0, 0), (0, 0)]), [false, true, true, true, false]);
        }
    }
}
