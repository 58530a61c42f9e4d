//! How long stake that has left, or a key that was replaced, still answers for offences.
//!
//! Committees are drawn from an older snapshot, which stays in force for as long as no beacon is found. So the
//! unbonding period begins only once a later snapshot has taken over.

use alloy_primitives::U256;
use alloy_rlp::{RlpDecodable, RlpEncodable};

use super::Bond;
use crate::registry::UpgradeRules;
use crate::registry::storage::{Host, Place, Stop};

/// A block's place in time.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    pub slot: u64,
    /// In seconds since 1970.
    pub time: u64,
    pub unbonding_seconds: u64,
}

/// The snapshots that took over while some departure waited for one.
#[derive(Clone, Default, PartialEq, RlpEncodable, RlpDecodable)]
pub(super) struct Log {
    count: u64,
    /// Of the snapshot in force.
    snapshot_end: u64,
    /// The slot after the last departure.
    departed_before: u64,
}

#[derive(RlpEncodable, RlpDecodable)]
struct Takeover {
    snapshot_end: u64,
    time: u64,
}

#[derive(Clone, Copy, Default, RlpEncodable, RlpDecodable)]
pub(super) struct Departure {
    slot: u64,
    /// The length of the log at that time.
    position: u64,
}

impl Clock {
    /// Half as long again as nodes trust old signatures, so that there is time to report the last of them.
    pub(crate) fn new(rules: &dyn UpgradeRules, slot: u64, time: u64) -> Self {
        Self { slot, time, unbonding_seconds: rules.trust_period_ms().saturating_mul(3).div_ceil(2000) }
    }
}

impl Log {
    pub(super) fn depart(&mut self, clock: Clock) -> Departure {
        self.departed_before = clock.slot.saturating_add(1);
        Departure { slot: clock.slot, position: self.count }
    }

    pub(super) fn note_snapshot(&mut self, host: &mut impl Host, end: u64, clock: Clock) -> Result<(), Stop> {
        if end > self.snapshot_end {
            if self.departed_before > self.snapshot_end {
                host.set(Place::Takeover(self.count), &Takeover { snapshot_end: end, time: clock.time })?;
                self.count += 1;
            }
            self.snapshot_end = end;
        }
        Ok(())
    }

    /// `None` while a snapshot from before the departure is in force. At most two were taken and not yet used.
    pub(super) fn release_time(
        &self,
        host: &mut impl Host,
        departure: Departure,
        clock: Clock,
    ) -> Result<Option<u64>, Stop> {
        for position in departure.position..self.count {
            let Takeover { snapshot_end, time } = host.get_present(Place::Takeover(position))?;
            if snapshot_end > departure.slot {
                return Ok(Some(time.saturating_add(clock.unbonding_seconds)));
            }
        }
        Ok(None)
    }

    pub(super) fn is_released(
        &self,
        host: &mut impl Host,
        departure: Departure,
        clock: Clock,
    ) -> Result<bool, Stop> {
        Ok(self.release_time(host, departure, clock)?.is_some_and(|time| time <= clock.time))
    }

    /// Frees what has waited long enough.
    pub(super) fn settle(&self, host: &mut impl Host, bond: &mut Bond, clock: Clock) -> Result<(), Stop> {
        if !bond.unbonding.is_zero() && self.is_released(host, bond.departure, clock)? {
            bond.withdrawable = bond.withdrawable.saturating_add(bond.unbonding);
            bond.unbonding = U256::ZERO;
        }
        Ok(())
    }
}
