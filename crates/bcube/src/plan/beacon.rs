//! The beacon's margin in machines and cores, for `plan` and `genesis`.

use bcube_consensus::plan::{BeaconSearch, CORE_HASHES_PER_S, MACHINE_HASHES_PER_S};
use bcube_spec::genesis::{Genesis, ranges};
use bcube_spec::input::BadInput;
use bcube_spec::input::scalar::number_in;
use serde_json::{Value, json};

use super::figures::{amount, grouped, three_digits};

pub(crate) fn parse_machines(text: &str) -> Result<u32, String> {
    number_in(1..=1_000_000_000)(text)
}

/// What honest nodes do in the search, and what that withstands.
#[derive(Clone, Copy)]
pub(crate) struct Margin {
    search: BeaconSearch,
    pub hash_rate: u64,
    difficulty: u64,
}

impl Margin {
    pub(crate) fn at_rate(search: BeaconSearch, hash_rate: u64) -> Self {
        Self { search, hash_rate, difficulty: search.difficulty(hash_rate) }
    }

    pub(crate) fn against(search: BeaconSearch, machines: u32) -> Result<Self, BadInput> {
        let (rate, most) = (search.hash_rate_against(machines.into()), *ranges::HASH_RATE.end());
        if rate > most {
            let machines = Self::at_rate(search, most).machines().floor();
            let problem = format!(
                "each honest node would need over {} cores; give at most {machines}, or more validators",
                cores(most)
            );
            return Err(BadInput::new("--attacker-machines", problem));
        }
        Ok(Self::at_rate(search, rate))
    }

    /// `None` with `fixed` validators.
    pub(crate) fn of(genesis: &Genesis) -> Option<Self> {
        let (rules, search) = (genesis.open?.rules, genesis.beacon_search(genesis.validators.len())?);
        Some(Self { search, hash_rate: rules.hash_rate, difficulty: rules.difficulty })
    }

    fn machines(&self) -> f64 {
        self.search.machines_withstood(self.difficulty)
    }

    pub(crate) fn json(&self) -> Value {
        json!({
            "attacker_machines": self.machines(),
            "attacker_hashes_per_s": self.machines() * MACHINE_HASHES_PER_S,
            "hash_rate": self.hash_rate,
            "difficulty": self.difficulty,
            "beacon_cores": cores(self.hash_rate).ceil(),
        })
    }

    pub(crate) fn lines(&self) -> Vec<String> {
        let (machines, machine) = (three_digits(self.machines()), amount(MACHINE_HASHES_PER_S, "H/s"));
        let cores = match cores(self.hash_rate) {
            ..0.01 => "under 1% of a core".into(),
            share @ ..1.0 => format!("{:.0}% of a core", 100.0 * share),
            count => format!("{count:.1} cores"),
        };
        let noun = if machines == "1" { "machine" } else { "machines" };
        vec![
            format!(
                "The beacon, which draws the committees, withstands {machines} attacking {noun} of {machine}."
            ),
            format!(
                "  search           {:<14} for each honest node, which takes {cores}",
                amount(self.hash_rate as f64, "H/s")
            ),
        ]
    }

    pub(crate) fn warning(&self) -> Option<String> {
        (self.machines() < 1.0).then(|| {
            format!(
                "warning: one computer hashes {} times as fast as the beacon withstands, so it can pick among more committees \
                 than the error bound allows for. Give --attacker-machines: each of those costs every honest node {} cores",
                grouped((1.0 / self.machines()).round() as u64),
                three_digits(cores(self.search.hash_rate_against(1.0)))
            )
        })
    }
}

fn cores(hash_rate: u64) -> f64 {
    hash_rate as f64 / CORE_HASHES_PER_S
}
