//! Changes of settings and of admins that wait for approvals, under either kind of membership.
//!
//! An approval outlasts a change of the validators, so all are weighed anew with each one that is added.

use alloy_primitives::{Address, B256, U256, keccak256};
use alloy_rlp::{RlpDecodable, RlpEncodable};

use super::IGovernance::{MotionApproved, MotionWithdrawn};
use super::storage::{Host, Place, Stop};

/// The bound is each validator's own, so that none can use up the room of the others.
const MOST_OPEN_APPROVALS: usize = 4;
const APPROVERS_PER_PAGE: usize = 1024;

#[derive(Clone, Default, RlpEncodable, RlpDecodable)]
pub(super) struct Motion {
    /// Each setting's place in `Setting::ALL`, in that order, and its value. Empty for a motion about an admin.
    pub settings: Vec<u64>,
    pub values: Vec<u64>,
    pub epoch: u64,
    pub account: Address,
    pub is_admin: bool,
}

impl Motion {
    pub(super) fn id(&self) -> B256 {
        keccak256(alloy_rlp::encode(self))
    }
}

#[derive(Clone, Copy, Default, RlpEncodable, RlpDecodable)]
struct Head {
    count: u32,
    next_serial: u32,
}

#[derive(RlpEncodable, RlpDecodable)]
struct Ballot {
    motion: Motion,
    position: u32,
    approvers: u32,
}

/// The weight of some validators, and the least that passes a motion.
pub(super) struct Tally {
    pub weight: U256,
    pub needed: U256,
}

pub(super) fn count(host: &mut impl Host) -> Result<u32, Stop> {
    Ok(head(host)?.count)
}

/// The motion at this position, and its approvers. Some of those may have left.
pub(super) fn at(host: &mut impl Host, position: u32) -> Result<(Motion, Vec<u32>), Stop> {
    let serial = host.get_present(Place::ListedMotion(position))?;
    read(host, serial).map(|(ballot, approvers)| (ballot.motion, approvers))
}

/// Returns whether the motion has passed. If so, the caller makes the change.
pub(super) fn approve<H: Host>(
    host: &mut H,
    approver: u32,
    motion: Motion,
    weigh: impl FnOnce(&mut H, &[u32]) -> Result<Tally, Stop>,
) -> Result<bool, Stop> {
    let id = motion.id();
    let serial = host.get(Place::SerialOfMotion(id))?.map_or_else(|| open(host, motion), Ok)?;
    let (ballot, mut approvers) = read(host, serial)?;
    let is_new = !approvers.contains(&approver);
    approvers.extend(is_new.then_some(approver));
    let Tally { weight, needed } = weigh(host, &approvers)?;
    host.emit(MotionApproved { motion: id, approver, weight, needed })?;
    if weight >= needed {
        return close(host, serial, &ballot).map(|()| true);
    }
    if !is_new {
        return Err(Stop::refused("this validator has approved the change already"));
    }
    let mut approved = open_approvals(host, approver)?;
    if approved.len() >= MOST_OPEN_APPROVALS {
        return Err(Stop::refused(format!(
            "a validator may have {MOST_OPEN_APPROVALS} approvals of settings and admins open; withdraw one first"
        )));
    }
    approved.push(serial);
    host.set(Place::MotionsOf(approver), &approved)?;
    write(host, serial, ballot, &approvers).map(|()| false)
}

pub(super) fn withdraw(host: &mut impl Host, approver: u32, id: B256) -> Result<(), Stop> {
    let mut approved = open_approvals(host, approver)?;
    let serial = (host.get(Place::SerialOfMotion(id))?.filter(|serial| approved.contains(serial)))
        .ok_or_else(|| Stop::refused(format!("this validator has no open approval of motion {id}")))?;
    approved.retain(|other| *other != serial);
    host.set(Place::MotionsOf(approver), &approved)?;
    host.emit(MotionWithdrawn { motion: id, approver })?;
    let (ballot, mut approvers) = read(host, serial)?;
    // Only two pages change this way.
    approvers.iter().position(|other| *other == approver).map(|place| approvers.swap_remove(place));
    if approvers.is_empty() { close(host, serial, &ballot) } else { write(host, serial, ballot, &approvers) }
}

fn head(host: &mut impl Host) -> Result<Head, Stop> {
    Ok(host.get(Place::MotionsHead)?.unwrap_or_default())
}

fn open_approvals(host: &mut impl Host, approver: u32) -> Result<Vec<u32>, Stop> {
    let mut open = Vec::new();
    for serial in host.get::<Vec<u32>>(Place::MotionsOf(approver))?.unwrap_or_default() {
        open.extend(host.get::<Ballot>(Place::Motion(serial))?.map(|_| serial));
    }
    Ok(open)
}

fn open(host: &mut impl Host, motion: Motion) -> Result<u32, Stop> {
    let Head { count, next_serial: serial } = head(host)?;
    let next_serial =
        serial.checked_add(1).ok_or_else(|| Stop::refused("every serial number has been used"))?;
    host.set(Place::SerialOfMotion(motion.id()), &serial)?;
    host.set(Place::Motion(serial), &Ballot { motion, position: count, approvers: 0 })?;
    host.set(Place::ListedMotion(count), &serial)?;
    host.set(Place::MotionsHead, &Head { count: count + 1, next_serial })?;
    Ok(serial)
}

/// Its pages of approvers stay. No later motion has their serial number.
fn close(host: &mut impl Host, serial: u32, ballot: &Ballot) -> Result<(), Stop> {
    let head = head(host)?;
    let count = head.count.saturating_sub(1);
    let last_serial = host.get_present(Place::ListedMotion(count))?;
    let last: Ballot = host.get_present(Place::Motion(last_serial))?;
    host.set(Place::Motion(last_serial), &Ballot { position: ballot.position, ..last })?;
    host.set(Place::ListedMotion(ballot.position), &last_serial)?;
    for place in
        [Place::ListedMotion(count), Place::Motion(serial), Place::SerialOfMotion(ballot.motion.id())]
    {
        host.clear(place)?;
    }
    host.set(Place::MotionsHead, &Head { count, ..head })
}

fn read(host: &mut impl Host, serial: u32) -> Result<(Ballot, Vec<u32>), Stop> {
    let (ballot, mut approvers): (Ballot, _) = (host.get_present(Place::Motion(serial))?, Vec::new());
    for page in 0..ballot.approvers.div_ceil(APPROVERS_PER_PAGE as u32) {
        approvers.extend(host.get_present::<Vec<u32>>(Place::Approvers(serial, page))?);
    }
    Ok((ballot, approvers))
}

fn write(host: &mut impl Host, serial: u32, ballot: Ballot, approvers: &[u32]) -> Result<(), Stop> {
    for (page, ids) in (0..).zip(approvers.chunks(APPROVERS_PER_PAGE)) {
        host.set(Place::Approvers(serial, page), &ids.to_vec())?;
    }
    host.set(Place::Motion(serial), &Ballot { approvers: approvers.len() as u32, ..ballot })
}
