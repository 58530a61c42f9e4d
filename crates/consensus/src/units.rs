//! The protocol's quantities, each a type of its own.

use std::fmt;

use borsh::{BorshDeserialize, BorshSerialize};

macro_rules! unit {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(BorshSerialize, BorshDeserialize)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }
    };
}

unit! {
    /// One chance to add a block. Slots count from 0.
    Slot(u64)
}
unit! {
    /// A round, counted from the start of a slot.
    Step(u32)
}
unit! {
    /// A place on a slot's committee.
    Seat(u16)
}
unit! {
    /// The number of seats that signed an aggregate.
    Weight(u32)
}
unit! {
    /// A validator's place in the list of validators.
    ValidatorId(u32)
}
unit! {
    /// A neighbour, as one node numbers them. In a full mesh, link `i` leads to validator `i`.
    Link(u16)
}
unit! {
    /// Milliseconds since the Unix epoch, by the caller's clock.
    Time(u64)
}

/// The `index`-th of a sequence below `end` that spreads evenly, however many are taken. `end` fits 32 bits.
pub(crate) fn golden_fraction(index: u64, end: u64) -> u64 {
    /// 2³² divided by the golden ratio.
    const STRIDE: u32 = 0x9E37_79B9;
    (u64::from((index as u32).wrapping_mul(STRIDE)) * end) >> 32
}

impl Slot {
    /// Later than any real slot, for a range that has no end.
    pub const NEVER: Slot = Slot(u64::MAX);

    /// The slot after this one. [`Slot::NEVER`] stays as it is.
    pub fn next(self) -> Slot {
        Slot(self.0.saturating_add(1))
    }
}

impl Seat {
    /// The seat whose holder proposes the slot's block.
    pub const PROPOSER: Seat = Seat(0);
}

impl Time {
    /// Later than any real time, for a wake-up that is not needed.
    pub const NEVER: Time = Time(u64::MAX);

    /// Saturates at [`Time::NEVER`].
    #[inline]
    pub fn plus_ms(self, ms: u64) -> Time {
        Time(self.0.saturating_add(ms))
    }

    /// Saturates at 0.
    #[inline]
    pub fn minus_ms(self, ms: u64) -> Time {
        Time(self.0.saturating_sub(ms))
    }

    /// Zero if `earlier` is in fact later.
    #[inline]
    pub fn ms_since(self, earlier: Time) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}
