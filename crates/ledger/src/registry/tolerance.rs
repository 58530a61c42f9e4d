//! From revision 2 on: the `faulty` that the members asked for, kept apart from what their number allows.

use super::members::{self, Head};
use super::storage::{Host, Place, Stop};

/// As a value of `faulty`: all members but one, however many there are.
pub const ALL_BUT_ONE: u32 = u32::MAX;

/// `None` at revision 1.
pub(super) fn get(host: &mut impl Host) -> Result<Option<u32>, Stop> {
    host.get(Place::Tolerance)
}

pub(super) fn set(host: &mut impl Host, wanted: u32) -> Result<(), Stop> {
    host.set(Place::Tolerance, &wanted)
}

/// Revision 1 has no flag, and takes any `faulty` that happens to be all but one for it.
pub(super) fn implied_by(head: Head) -> u32 {
    if head.faulty + 1 == head.validators { ALL_BUT_ONE } else { head.faulty }
}

/// In the first block of revision 2, it writes down what revision 1 implied.
pub(super) fn make_explicit(host: &mut impl Host) -> Result<(), Stop> {
    if get(host)?.is_none() {
        let implied = implied_by(members::head(host)?);
        set(host, implied)?;
    }
    Ok(())
}
