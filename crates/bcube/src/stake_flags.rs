//! The flags that tell `plan` and `sim` who has how much stake and bandwidth.

use bcube_consensus::plan::Spread;
use bcube_sim::Population;
use bcube_spec::input::scalar::choice;

const BANDWIDTHS: [(&str, bool); 2] = [("by-stake", true), ("equal", false)];

#[derive(clap::Args, Clone)]
#[command(about = None, long_about = None)]
pub(crate) struct StakeFlags {
    /// equal; zipf, where the i-th largest has 1/i of the largest; or dust, where attackers have next to nothing.
    /// With this, a run uses the node's own overlay, in which attackers choose their neighbours [default: equal]
    #[arg(long, value_name = "SPREAD", value_parser = |text: &str| choice(text, &Spread::NAMES))]
    stakes: Option<Spread>,
    /// by-stake, where a large validator has the neighbours and bandwidth that its node asks for, or equal [default: by-stake]
    #[arg(long, value_name = "KIND", value_parser = |text: &str| choice(text, &BANDWIDTHS))]
    bandwidths: Option<bool>,
}

impl StakeFlags {
    /// The first that was given.
    pub(crate) fn given(&self) -> Option<&'static str> {
        self.stakes.map(|_| "--stakes").or(self.bandwidths.map(|_| "--bandwidths"))
    }

    pub(crate) fn population(&self, faulty: f64) -> Population {
        let mut population = Population::new(self.stakes.unwrap_or_default(), faulty);
        population.has_bandwidth_by_stake = self.bandwidths.unwrap_or(true);
        population
    }
}
