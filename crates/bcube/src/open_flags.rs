//! The flags of `devnet` and `genesis new` for what an `open` chain can never change.

use alloy_primitives::U256;
use bcube_spec::genesis::{Genesis, ranges};
use bcube_spec::input::BadInput;
use bcube_spec::input::quantity::{Millis, Wei, quantity_in};

/// Stake is weighed in gwei.
const STAKES: std::ops::RangeInclusive<Wei> =
    Wei(U256::from_limbs([1_000_000_000, 0, 0, 0]))..=Wei(U256::from_limbs([0, 1 << 32, 0, 0]));

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "With open validators")]
pub(crate) struct OpenFlags {
    /// The least stake that makes a validator [default: 1ether]
    #[arg(long, value_name = "AMOUNT", value_parser = quantity_in(STAKES))]
    pub minimum_stake: Option<Wei>,
    /// For how long nodes trust old signatures. Unbonding takes half as long again [default: 14days]
    #[arg(long, value_name = "DURATION", value_parser = quantity_in(ranges::TRUST_PERIOD))]
    pub trust_period: Option<Millis>,
}

impl OpenFlags {
    pub(crate) fn apply(&self, genesis: &mut Genesis) -> Result<(), BadInput> {
        let Some(open) = &mut genesis.open else {
            let given =
                self.minimum_stake.map(|_| "--minimum-stake").or(self.trust_period.map(|_| "--trust-period"));
            return given.map_or(Ok(()), |flag| Err(needs_open(flag)));
        };
        open.minimum_stake = self.minimum_stake.map_or(open.minimum_stake, |wei| wei.0);
        open.trust_period = self.trust_period.unwrap_or(open.trust_period);
        Ok(())
    }
}

pub(crate) fn needs_open(flag: &str) -> BadInput {
    BadInput::new(flag, "only open validators have this; add --validators open, or leave it out")
}
