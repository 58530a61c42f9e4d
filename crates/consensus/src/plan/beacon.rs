//! How much hashing the beacon withstands, in machines, and what that asks of honest nodes.

use super::Plan;

/// What is taken for one computer: 16 cores with vector instructions. A graphics card is about ten.
pub const MACHINE_HASHES_PER_S: f64 = 1e9;
/// What a node's search is taken to get from one core.
pub const CORE_HASHES_PER_S: f64 = 5e6;
/// The solutions that the honest nodes should expect in an epoch.
const HONEST_SOLUTIONS: f64 = 2.0;
/// The most that the error bound lets attackers expect.
const ATTACKERS_SOLUTIONS: f64 = 805.0;

/// An epoch's search for the next beacon.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct BeaconSearch {
    /// Attackers are granted all of it.
    pub epoch_s: f64,
    /// The part in which honest nodes search.
    pub search_s: f64,
    /// The nodes that are sure to.
    pub honest_nodes: f64,
}

impl BeaconSearch {
    /// Takes each field.
    pub fn new(epoch_s: f64, search_s: f64, honest_nodes: f64) -> Self {
        Self { epoch_s, search_s, honest_nodes }
    }

    /// The most machines that attackers may have at this difficulty.
    pub fn machines_withstood(&self, difficulty: u64) -> f64 {
        ATTACKERS_SOLUTIONS * difficulty as f64 / self.epoch_s / MACHINE_HASHES_PER_S
    }

    /// The difficulty that suits honest nodes with this rate each.
    pub fn difficulty(&self, hash_rate: u64) -> u64 {
        ((self.honest_nodes * self.search_s * hash_rate as f64 / HONEST_SOLUTIONS) as u64).max(1)
    }

    /// The least rate for each honest node whose [difficulty](Self::difficulty) withstands so many machines.
    pub fn hash_rate_against(&self, machines: f64) -> u64 {
        let difficulty = machines * MACHINE_HASHES_PER_S * self.epoch_s / ATTACKERS_SOLUTIONS;
        ((difficulty + 1.0) * HONEST_SOLUTIONS / (self.honest_nodes * self.search_s)).ceil() as u64
    }
}

impl Plan {
    /// In the shortest epoch, of which the search gets a quarter. `None` with `fixed` validators.
    pub fn beacon_search(&self) -> Option<BeaconSearch> {
        let epoch_s =
            self.tau.map(|_| self.least_epoch_slots() as f64 * self.slot_interval_ms as f64 / 1e3)?;
        Some(BeaconSearch::new(
            epoch_s,
            epoch_s / 4.0,
            (self.setting.nodes - self.setting.faulty_nodes()).into(),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn attackers_may_hash_a_hundred_times_as_fast_as_all_honest_nodes() {
        let search = BeaconSearch::new(4000.0, 1000.0, 50.0);
        let machines = search.machines_withstood(search.difficulty(200_000));
        assert!((machines - 1.006).abs() < 0.001, "{machines}");
        let withstood = |rate| search.machines_withstood(search.difficulty(rate));
        let rate = search.hash_rate_against(30.0);
        assert!(withstood(rate) >= 30.0 && withstood(rate - 1) < 30.0);
    }
}
