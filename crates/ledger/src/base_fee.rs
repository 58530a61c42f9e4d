//! The rule `eip1559`: the base fee moves by up to an eighth in a slot, towards blocks that are half full.

use alloy_rlp::{RlpDecodable, RlpEncodable};

use crate::{Setting, Settings};

const CHANGE_DIVISOR: u128 = 8;
const WHOLE: u128 = 1_000_000;
/// So many slots without a block take any fee down to its floor.
const MOST_IDLE_SLOTS: u64 = 400;

/// The base fee that a block has set for the next slot. There is none while the fee is at its floor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, RlpEncodable, RlpDecodable)]
pub(crate) struct FeeState {
    slot: u64,
    base_fee: u64,
}

impl FeeState {
    /// A slot without a block counts as an empty one.
    pub(crate) fn base_fee(state: Option<Self>, settings: &Settings, slot: u64) -> u64 {
        let floor = settings[Setting::BaseFee];
        let Some(state) = state.filter(|_| settings[Setting::BaseFeeRule] == Settings::EIP1559_FEE) else {
            return floor;
        };
        let idle_slots = slot.saturating_sub(state.slot).min(MOST_IDLE_SLOTS);
        (0..idle_slots).fold(state.base_fee, |fee, _| moved(fee, 0)).max(floor)
    }

    /// After the block of `slot`, whose transactions have gas limits and bytes that sum to these. Room is sold by
    /// both, so the larger share counts.
    pub(crate) fn after(settings: &Settings, slot: u64, base_fee: u64, gas: u64, bytes: u64) -> Option<Self> {
        let share = |used: u64, limit| u128::from(used) * WHOLE / u128::from(settings[limit].max(1));
        let base_fee = moved(base_fee, share(gas, Setting::GasLimit).max(share(bytes, Setting::BlockSize)));
        let is_raised =
            settings[Setting::BaseFeeRule] == Settings::EIP1559_FEE && base_fee > settings[Setting::BaseFee];
        is_raised.then_some(Self { slot: slot.saturating_add(1), base_fee })
    }
}

/// The change is rounded up, so that a small fee moves too.
fn moved(fee: u64, fullness: u128) -> u64 {
    let half = WHOLE / 2;
    let change =
        (u128::from(fee.max(1)) * fullness.min(WHOLE).abs_diff(half)).div_ceil(half * CHANGE_DIVISOR) as u64;
    if fullness > half { fee.saturating_add(change) } else { fee.saturating_sub(change) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(floor: u64) -> Settings {
        let mut settings = Settings::default();
        (settings[Setting::GasLimit], settings[Setting::BlockSize]) = (1000, 100);
        (settings[Setting::BaseFee], settings[Setting::BaseFeeRule]) = (floor, Settings::EIP1559_FEE);
        settings
    }

    #[test]
    fn the_fuller_of_gas_and_bytes_moves_the_fee_by_up_to_an_eighth() {
        let next = |(gas, bytes)| {
            FeeState::base_fee(FeeState::after(&settings(1), 5, 800, gas, bytes), &settings(1), 6)
        };
        assert_eq!([(1000, 0), (0, 100), (750, 10), (500, 50), (0, 0)].map(next), [900, 900, 850, 800, 700]);
    }

    #[test]
    fn a_fee_leaves_a_floor_of_zero_and_idle_slots_bring_any_back_to_it() {
        let raised = FeeState::after(&settings(0), 5, 0, 1000, 0);
        assert_eq!([6, 7].map(|slot| FeeState::base_fee(raised, &settings(0), slot)), [1, 0]);
        let highest = FeeState::after(&settings(0), 5, u64::MAX, 1000, 0);
        assert_eq!([6, u64::MAX].map(|slot| FeeState::base_fee(highest, &settings(0), slot)), [u64::MAX, 0]);
    }
}
