//! Removing a `fixed` member that is gone, where a removal would need its own approval.
//!
//! Once all the others have approved, the member is on *notice*. Any block of its own ends that. Otherwise it is
//! removed once the chain has gone on without it for `absence_period`.

use alloy_primitives::{Address, B256};
use alloy_rlp::{RlpDecodable, RlpEncodable};

use super::IGovernance::NoticeGiven;
use super::storage::{Host, Place, Stop};
use super::{members, proposals};
use crate::settings::{Setting, Settings};

/// A block counts for its own slot and the absent member's turn before it. So an outage counts for nothing.
const MOST_SLOTS_PER_BLOCK: u64 = 2;

#[derive(RlpEncodable, RlpDecodable)]
pub(super) struct Notice {
    pub id: u32,
    proposal: B256,
    /// The slots up to here have been counted, or don't count.
    counted_through: u64,
    pub absent_ms: u64,
    /// By this slot it has had a turn among today's members, however their number and the timing have changed.
    earliest_removal: u64,
}

/// Some may have lapsed since the last block began.
pub(super) fn notices(host: &mut impl Host) -> Result<Vec<Notice>, Stop> {
    Ok(host.get(Place::Notices)?.unwrap_or_default())
}

/// In an epoch, a running member has executed its notice. Then it must have had its turn.
pub(super) fn needed_ms(settings: &Settings, members: u32) -> u64 {
    let slots = settings[Setting::EpochSlots].saturating_add(2 * u64::from(members));
    settings[Setting::AbsencePeriod].max(slots.saturating_mul(settings[Setting::SlotInterval]))
}

/// Follows each approval of a removal that has not passed. No slot before `earliest` counts. From `settled`
/// on, just today's members sit.
pub(super) fn give_notice(
    host: &mut impl Host,
    settings: &Settings,
    id: u32,
    earliest: u64,
    settled: u64,
) -> Result<(), Stop> {
    let proposal = proposals::removal_of(host, id)?;
    if !has_all_others(host, id, proposal)? {
        return Ok(());
    }
    // A member that has just been added has no turn yet.
    let counted_through = earliest.max(host.get(Place::SeatedFrom(id))?.unwrap_or(0));
    let mut notices = notices(host)?;
    notices.retain(|notice| notice.id != id);
    let members = members::head(host)?.validators;
    let earliest_removal = settled.saturating_add(members.into());
    notices.push(Notice { id, proposal, counted_through, absent_ms: 0, earliest_removal });
    host.set(Place::Notices, &notices)?;
    host.emit(NoticeGiven { id, neededMs: needed_ms(settings, members) })
}

/// As the block of `slot` begins.
pub(super) fn note_block(
    host: &mut impl Host,
    settings: &Settings,
    slot: u64,
    proposer: Address,
) -> Result<(), Stop> {
    let (all, mut kept) = (notices(host)?, Vec::new());
    if all.is_empty() {
        return Ok(());
    }
    for mut notice in all {
        // An approval may have been withdrawn, or the members may have changed.
        if !has_all_others(host, notice.id, notice.proposal)? {
            continue;
        }
        let slots = slot.saturating_sub(notice.counted_through).min(MOST_SLOTS_PER_BLOCK);
        notice.counted_through = notice.counted_through.max(slot);
        notice.absent_ms = notice.absent_ms.saturating_add(slots * settings[Setting::SlotInterval]);
        if members::entry(host, notice.id)?.owner == proposer {
            for approver in proposals::approvers(host, notice.proposal)? {
                proposals::withdraw(host, approver, notice.proposal)?;
            }
        } else if slot >= notice.earliest_removal
            && notice.absent_ms >= needed_ms(settings, members::head(host)?.validators)
        {
            members::remove(host, notice.id, true)?;
        } else {
            kept.push(notice);
        }
    }
    if kept.is_empty() { host.clear(Place::Notices) } else { host.set(Place::Notices, &kept) }
}

fn has_all_others(host: &mut impl Host, id: u32, proposal: B256) -> Result<bool, Stop> {
    let others = proposals::approvers(host, proposal)?.into_iter().filter(|approver| *approver != id).count();
    Ok(others > 0 && others as u32 + 1 == members::head(host)?.validators)
}
