//! From revision 2 on: how many `fixed` members there were at each time.
//!
//! The start of an era depends on that number, however long ago it was. With it in the state, a node needs no old block.

use alloy_rlp::{RlpDecodable, RlpEncodable};

use super::storage::{Host, Place, Stop};
use super::{RegistryConfig, members, tolerance};

/// The slots before `before_slot`, and any more, left so many members. The founders need none.
#[derive(RlpEncodable, RlpDecodable)]
struct Headcount {
    /// 0 if the members changed under revision 1, which kept no count.
    before_slot: u64,
    members: u32,
}

/// In the first block of revision 2, before anything else.
pub(super) fn begin(host: &mut impl Host, config: &RegistryConfig) -> Result<(), Stop> {
    let head = members::head(host)?;
    if tolerance::get(host)?.is_none() && head.generation != config.first_generation() {
        push(host, Headcount { before_slot: 0, members: head.validators })?;
    }
    Ok(())
}

pub(super) fn note_block(host: &mut impl Host, config: &RegistryConfig, slot: u64) -> Result<(), Stop> {
    let members = members::head(host)?.validators;
    if find(host, u64::MAX)?.map_or(config.validators.len() as u32, |last| last.members) != members {
        push(host, Headcount { before_slot: slot.saturating_add(1), members })?;
    }
    Ok(())
}

/// `None` if the state can't tell. Revision 2 began with the slot `since`.
pub(super) fn before(
    host: &mut impl Host,
    config: &RegistryConfig,
    since: u64,
    slot: u64,
) -> Result<Option<u32>, Stop> {
    Ok(match (tolerance::get(host)?, find(host, slot)?) {
        (None, _) => None,
        (_, None) => Some(config.validators.len() as u32),
        (_, Some(found)) => (slot >= since).then_some(found.members),
    })
}

fn find(host: &mut impl Host, slot: u64) -> Result<Option<Headcount>, Stop> {
    for position in (0..host.get(Place::Headcounts)?.unwrap_or(0)).rev() {
        let headcount: Headcount = host.get_present(Place::Headcount(position))?;
        if headcount.before_slot <= slot {
            return Ok(Some(headcount));
        }
    }
    Ok(None)
}

fn push(host: &mut impl Host, headcount: Headcount) -> Result<(), Stop> {
    let position: u32 = host.get(Place::Headcounts)?.unwrap_or(0);
    host.set(Place::Headcount(position), &headcount)?;
    host.set(Place::Headcounts, &(position + 1))
}
