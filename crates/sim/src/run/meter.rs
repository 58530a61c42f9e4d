//! Counts what one node sends and computes in each round, against its budget.

use bcube_consensus::Work;
use bcube_consensus::plan::USABLE_UPLOAD_PERCENT;

use crate::Scenario;

/// What the plan allows the rules to send.
pub(super) struct Budget {
    /// `Y/w`, for one link in one step of one slot.
    pub link_step_bits: u64,
    /// `Y` for each slot in flight.
    pub round_bits: u64,
    /// All that a node can send in a round.
    pub upload_bits: u64,
    pub upload_bits_per_s: u64,
}

impl Budget {
    /// For a node with room for so many neighbours.
    pub(super) fn new(scenario: &Scenario, places: u16) -> Budget {
        let widened = u128::from(scenario.bandwidth_bps) * u128::from(places.max(1))
            / u128::from(scenario.degree.max(1));
        let bandwidth_bps = u64::try_from(widened).unwrap_or(u64::MAX);
        let link_step_bits = scenario.sizes.link_step_bits(&scenario.params);
        let in_flight = scenario.slots_in_flight(scenario.params.steps());
        let upload_bits = u128::from(bandwidth_bps)
            * u128::from(scenario.schedule.round_ms() * USABLE_UPLOAD_PERCENT)
            / 100_000;
        Budget {
            upload_bits: u64::try_from(upload_bits).unwrap_or(u64::MAX),
            upload_bits_per_s: bandwidth_bps / 100 * USABLE_UPLOAD_PERCENT,
            link_step_bits,
            round_bits: link_step_bits * u64::from(places) * in_flight,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    pub rule_bits: u64,
    pub signatures: u64,
    pub proofs: u64,
}

#[derive(Default)]
pub(super) struct Meter {
    round: u64,
    current: Usage,
    /// Each count in its own busiest round.
    pub peak: Usage,
    pub received_bits: u64,
    pub bans: u64,
}

impl Meter {
    /// Returns the bits that the rules have sent in `round` so far.
    #[inline]
    pub(super) fn add(&mut self, round: u64, rule_bits: u64, work: Work) -> u64 {
        if std::mem::replace(&mut self.round, round) != round {
            self.current = Usage::default();
        }
        self.current.rule_bits += rule_bits;
        self.current.signatures += work.signatures_made + work.signatures_checked;
        self.current.proofs += work.proofs_checked;
        self.peak = Usage {
            rule_bits: self.peak.rule_bits.max(self.current.rule_bits),
            signatures: self.peak.signatures.max(self.current.signatures),
            proofs: self.peak.proofs.max(self.current.proofs),
        };
        self.current.rule_bits
    }
}
