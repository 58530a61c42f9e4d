//! The parameters of one broadcast, and the numbers that follow from them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Ballot, Step, Weight};

/// A rule set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    /// The paper's rules.
    Classic,
    /// Keeps one block for each slot, pulls fragments, and confirms early when nobody cheats.
    #[default]
    Express,
}

impl fmt::Display for Protocol {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Protocol::Classic => "classic",
            Protocol::Express => "express",
        })
    }
}

impl FromStr for Protocol {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        [Protocol::Classic, Protocol::Express]
            .into_iter()
            .find(|protocol| protocol.to_string().eq_ignore_ascii_case(name))
            .ok_or_else(|| format!("{name:?} is no rule set; use express or classic"))
    }
}

/// A parameter that is out of range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field} is {value}; it must be from {min} to {max}")]
pub struct ParamsError {
    /// The setting's name, for the message.
    pub field: &'static str,
    /// What was given.
    pub value: u64,
    /// The least value that is allowed.
    pub min: u64,
    /// The greatest value that is allowed.
    pub max: u64,
}

impl ParamsError {
    /// Returns `value` as the narrower type that its range fits.
    pub(crate) fn check<T: TryFrom<u64>>(
        field: &'static str,
        value: u64,
        min: u64,
        max: u64,
    ) -> Result<T, Self> {
        let fitting = (min..=max).contains(&value).then(|| T::try_from(value).ok()).flatten();
        fitting.ok_or(ParamsError { field, value, min, max })
    }
}

/// Checked parameters. The letters are the paper's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Params {
    protocol: Protocol,
    diameter: u32,
    seats: u16,
    leaves: u16,
    max_block_bytes: u32,
    fragment_bytes: u32,
    has_shortcuts: bool,
}

impl Params {
    /// The largest `d` that [`Params::new`] accepts.
    pub const MAX_DIAMETER: u64 = 1_000;
    /// The largest `m` that [`Params::new`] accepts.
    pub const MAX_SEATS: u64 = 10_000;
    /// The largest `s` that [`Params::new`] accepts, the seal included.
    pub const MAX_FRAGMENTS: u64 = 50_000;
    /// The largest block limit that [`Params::new`] accepts: 1 GiB.
    pub const MAX_BLOCK_BYTES: u64 = 1 << 30;

    /// `diameter` is `d`, `committee` is `m`, and `fragments` is `s`, which counts the seal.
    pub fn new(
        protocol: Protocol,
        diameter: u64,
        committee: u64,
        fragments: u64,
        max_block_bytes: u64,
    ) -> Result<Params, ParamsError> {
        let leaves: u16 = ParamsError::check("fragments", fragments, 2, Self::MAX_FRAGMENTS)?;
        let max_block_bytes: u32 =
            ParamsError::check("block_size", max_block_bytes, 1, Self::MAX_BLOCK_BYTES)?;
        Ok(Params {
            protocol,
            diameter: ParamsError::check("diameter", diameter, 1, Self::MAX_DIAMETER)?,
            seats: ParamsError::check("committee", committee, 1, Self::MAX_SEATS)?,
            leaves,
            max_block_bytes,
            fragment_bytes: max_block_bytes.div_ceil(u32::from(leaves - 1)),
            has_shortcuts: protocol == Protocol::Express,
        })
    }

    /// The same with a committee of this size, kept within its range.
    pub fn with_seats(self, seats: usize) -> Params {
        Params { seats: seats.clamp(1, Self::MAX_SEATS as usize) as u16, ..self }
    }

    /// The same rules for roots and fragments, with no pull and no early confirmation.
    pub fn without_shortcuts(self) -> Params {
        Params { has_shortcuts: false, ..self }
    }

    /// Whether nodes pull fragments and confirm early.
    #[inline]
    pub fn has_shortcuts(&self) -> bool {
        self.has_shortcuts
    }

    /// The rule set. It stays `express` after [`Params::without_shortcuts`].
    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// `d`: the most hops between two honest nodes.
    #[inline]
    pub fn diameter(&self) -> u32 {
        self.diameter
    }

    /// `m`: the seats on a committee.
    #[inline]
    pub fn seats(&self) -> u16 {
        self.seats
    }

    /// `s`: the leaves of a full block, the seal included.
    pub fn leaves(&self) -> u16 {
        self.leaves
    }

    /// The longest payload that a block may have. The seal and the proofs come on top.
    #[inline]
    pub fn max_block_bytes(&self) -> u32 {
        self.max_block_bytes
    }

    /// `F`: the size of every data fragment but a block's last.
    #[inline]
    pub fn fragment_bytes(&self) -> u32 {
        self.fragment_bytes
    }

    /// `R`: the steps that a slot takes in all.
    #[inline]
    pub fn steps(&self) -> u32 {
        let classic = self.steps_bought_by(Weight(self.seats.into())) + u32::from(self.leaves);
        match self.protocol {
            Protocol::Classic => classic,
            Protocol::Express => classic + 6 * self.diameter,
        }
    }

    /// `c`: the steps that the fragments may trail the root by.
    #[inline]
    pub fn allowance(&self) -> u32 {
        let classic = u32::from(self.leaves) - 1;
        match self.protocol {
            Protocol::Classic => classic,
            Protocol::Express => classic + 4 * self.diameter,
        }
    }

    /// Each seat on an aggregate buys it `2d` more steps.
    #[inline]
    pub fn steps_bought_by(&self, weight: Weight) -> u32 {
        2 * self.diameter * weight.0
    }

    /// The last step at which a voter may vote for a block: `2dm + 4d`.
    #[inline]
    pub fn last_vote(&self) -> Step {
        Step(self.steps_bought_by(Weight(self.seats.into())) + 4 * self.diameter)
    }

    /// The steps that a settled certificate has before it needs any endorsement: `s + 7d − 1`.
    #[inline]
    pub fn endorsement_grace(&self) -> u32 {
        u32::from(self.leaves) + 7 * self.diameter - 1
    }

    /// The same for a certificate of any grade. A quick one has `6d`, which leaves the time for C3's new turns.
    #[inline]
    pub fn grace(&self, ballot: Ballot) -> u32 {
        match ballot {
            Ballot::Instant(_) | Ballot::Unopposed(_) => 6 * self.diameter,
            Ballot::Settled(_) => self.endorsement_grace(),
        }
    }

    /// The step from which a node that accepted its first root at `t_root` pushes it under `express`.
    #[inline]
    pub fn first_push(&self, t_root: Step) -> Step {
        Step(t_root.0 + 2 * self.diameter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_papers_setting_takes_1760_steps_and_express_36_more() {
        let steps = |protocol| Params::new(protocol, 6, 80, 800, 2_000_000).unwrap().steps();
        assert_eq!((steps(Protocol::Classic), steps(Protocol::Express)), (1760, 1796));
    }

    #[test]
    fn a_parameter_out_of_range_is_named_with_its_range() {
        let error = Params::new(Protocol::Express, 1, 4, 1, 1000).unwrap_err();
        assert_eq!(error.to_string(), "fragments is 1; it must be from 2 to 50000");
        assert_eq!(Params::new(Protocol::Express, 0, 4, 5, 1000).unwrap_err().field, "diameter");
        assert_eq!(Params::new(Protocol::Express, 1, u64::MAX, 5, 1000).unwrap_err().field, "committee");
    }
}
