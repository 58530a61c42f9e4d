//! The wall clock.

use std::time::SystemTime;

use bcube_consensus::Time;

/// The time of day, with `offset_ms` added.
pub fn wall_clock(offset_ms: i64) -> Time {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Time(u64::try_from(since_epoch.as_millis()).unwrap_or(u64::MAX).saturating_add_signed(offset_ms))
}
