//! The list of validators, and the indexes that keep their owners, keys, names and peer ids apart.

use alloy_primitives::{Address, Bytes};
use alloy_rlp::{RlpDecodable, RlpEncodable};

use super::IValidators::{Entry, FaultyChanged, KeyRotated, ValidatorAdded, ValidatorRemoved};
use super::storage::{Host, Place, Stop};

#[derive(Clone, Copy, Default, RlpEncodable, RlpDecodable)]
pub(super) struct Head {
    pub validators: u32,
    pub next_id: u32,
    pub faulty: u32,
    pub proposals: u32,
    /// Counts the changes of the members or of `faulty`. An approval lasts for one generation.
    pub generation: u64,
}

pub(super) fn head(host: &mut impl Host) -> Result<Head, Stop> {
    Ok(host.get(Place::Head)?.unwrap_or_default())
}

/// Every change of the members or of `faulty` ends here, and so no approval outlives one.
fn start_generation(host: &mut impl Host, old: Head, new: Head) -> Result<(), Stop> {
    if new.faulty != old.faulty {
        host.emit(FaultyChanged { faulty: new.faulty })?;
    }
    host.set(Place::Head, &Head { proposals: 0, generation: old.generation + 1, ..new })
}

pub(super) fn at(host: &mut impl Host, position: u32) -> Result<(u32, Entry), Stop> {
    let id = host.get_present(Place::Listed(position))?;
    Ok((id, host.get_present(Place::Entry(id))?))
}

pub(super) fn entry(host: &mut impl Host, id: u32) -> Result<Entry, Stop> {
    host.get(Place::Entry(id))?.ok_or_else(|| Stop::refused(format!("no validator has id {id}")))
}

pub(super) fn id_of(host: &mut impl Host, owner: Address) -> Result<u32, Stop> {
    host.get(Place::IdOfOwner(owner))?.ok_or_else(|| Stop::refused(format!("{owner} owns no validator")))
}

/// Refuses an entry that has anything of another's.
pub(super) fn check_vacant(host: &mut impl Host, entry: &Entry) -> Result<(), Stop> {
    for (place, what) in indexes(entry) {
        if let Some(id) = host.get(place)? {
            let Some(Entry { name: holder, .. }) = host.get(Place::Entry(id))? else {
                return Err(Stop::refused(format!(
                    "a validator that left had this {what}; make a new network key"
                )));
            };
            return Err(Stop::refused(format!(
                "validator {holder} has this {what} already; each needs its own"
            )));
        }
    }
    check_key_is_free(host, &entry.blsKey, entry.owner)
}

/// A key stays its account's for good: it still signs for some epochs after it is replaced, and may be stolen.
pub(super) fn check_key_is_free(host: &mut impl Host, key: &[u8], owner: Address) -> Result<(), Stop> {
    match host.get::<Address>(Place::OwnerOfKey(key))? {
        Some(holder) if holder != owner => {
            Err(Stop::refused(format!("this key is taken by {holder}; make a new one")))
        }
        _ => Ok(()),
    }
}

fn indexes(entry: &Entry) -> impl Iterator<Item = (Place<'_>, &'static str)> {
    let peer = (!entry.peerId.is_empty()).then_some((Place::IdOfPeer(&entry.peerId), "peer id"));
    [(Place::IdOfOwner(entry.owner), "owner"), (Place::IdOfName(&entry.name), "name")].into_iter().chain(peer)
}

/// `entry` has been checked. Returns its id.
pub(super) fn add(host: &mut impl Host, entry: &Entry) -> Result<u32, Stop> {
    let old = head(host)?;
    let (id, position) = (old.next_id, old.validators);
    let next_id = id.checked_add(1).ok_or_else(|| Stop::refused("every id has been used"))?;
    host.set(Place::Entry(id), entry)?;
    list(host, id, position)?;
    for (place, _) in indexes(entry) {
        host.set(place, &id)?;
    }
    host.set(Place::OwnerOfKey(&entry.blsKey), &entry.owner)?;
    host.emit(ValidatorAdded {
        id,
        owner: entry.owner,
        name: entry.name.clone(),
        blsKey: entry.blsKey.clone(),
    })?;
    start_generation(host, old, Head { validators: position + 1, next_id, ..old })?;
    Ok(id)
}

fn list(host: &mut impl Host, id: u32, position: u32) -> Result<(), Stop> {
    host.set(Place::Listed(position), &id)?;
    host.set(Place::Position(id), &position)
}

pub(super) fn check_not_last(head: Head) -> Result<(), Stop> {
    if head.validators <= 1 {
        return Err(Stop::refused("the last member cannot leave; add another first"));
    }
    Ok(())
}

/// A refusal comes before any write.
pub(super) fn remove(host: &mut impl Host, id: u32, keeps_last: bool) -> Result<(), Stop> {
    let (old, entry) = (head(host)?, entry(host, id)?);
    if keeps_last {
        check_not_last(old)?;
    }
    let left = old.validators.saturating_sub(1);
    let (gap, last_id) = (host.get_present(Place::Position(id))?, host.get_present(Place::Listed(left))?);
    list(host, last_id, gap)?;
    let own = [Place::Listed(left), Place::Position(id), Place::Entry(id), Place::Approvals(id)];
    // Its peer id stays taken. The epochs of an old and a new id overlap, and a link can stand for only one.
    for place in own.into_iter().chain([Place::IdOfOwner(entry.owner), Place::IdOfName(&entry.name)]) {
        host.clear(place)?;
    }
    host.emit(ValidatorRemoved { id, owner: entry.owner })?;
    start_generation(
        host,
        old,
        Head { validators: left, faulty: old.faulty.min(left.saturating_sub(1)), ..old },
    )
}

pub(super) fn set_faulty(host: &mut impl Host, faulty: u32) -> Result<(), Stop> {
    let old = head(host)?;
    start_generation(host, old, Head { faulty, ..old })
}

/// The proof of `key` has been checked.
pub(super) fn set_key(host: &mut impl Host, id: u32, key: Bytes) -> Result<(), Stop> {
    let entry = entry(host, id)?;
    if entry.blsKey == key {
        return Err(Stop::refused(format!("validator {} has this key already; make a new one", entry.name)));
    }
    check_key_is_free(host, &key, entry.owner)?;
    host.set(Place::OwnerOfKey(&key), &entry.owner)?;
    host.set(Place::Entry(id), &Entry { blsKey: key.clone(), ..entry })?;
    host.emit(KeyRotated { id, blsKey: key })
}
