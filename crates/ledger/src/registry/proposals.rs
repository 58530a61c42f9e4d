//! Changes to a fixed membership, and the approvals that they need.

use alloy_primitives::{B256, keccak256};
use alloy_rlp::{RlpDecodable, RlpEncodable};

use super::IValidators::{ApprovalWithdrawn, Approved, Change, Entry, Proposal};
use super::members::{self, Head};
use super::storage::{Host, Place, Stop};
use super::tolerance::{self, ALL_BUT_ONE};
use super::{ConsensusRules, entry};

const MOST_MEMBERS: u32 = 512;
/// A node numbers its links in 16 bits, by id.
const ID_LIMIT: u32 = u16::MAX as u32;
/// The bound is each member's own, so that none can use up the room of the others.
const MOST_OPEN_APPROVALS: u32 = 4;

#[derive(RlpEncodable, RlpDecodable)]
struct Motion {
    change: u8,
    number: u32,
    entry: Entry,
}

impl Motion {
    fn id(&self) -> B256 {
        keccak256(alloy_rlp::encode(self))
    }
}

#[derive(RlpEncodable, RlpDecodable)]
struct Ballot {
    motion: Motion,
    approvers: Vec<u32>,
}

#[derive(RlpEncodable, RlpDecodable)]
struct Approvals {
    generation: u64,
    open: u32,
}

/// Why the chain cannot run with so many members and such a `faulty`, if it cannot.
pub(super) type SizeCheck<'a> = &'a dyn Fn(u32, u32) -> Result<(), String>;

/// `wanted` is the explicit `faulty` of revision 2.
pub(super) fn approve_add(
    host: &mut impl Host,
    rules: &dyn ConsensusRules,
    (fits, wanted): (SizeCheck<'_>, Option<u32>),
    approver: u32,
    entry: Entry,
    proof: &[u8],
) -> Result<bool, Stop> {
    let head = members::head(host)?;
    if head.validators >= MOST_MEMBERS {
        return Err(Stop::refused(format!("a chain has at most {MOST_MEMBERS} members; remove one first")));
    }
    if head.next_id >= ID_LIMIT {
        return Err(Stop::refused(format!("all {ID_LIMIT} ids have been used, so no member can be added")));
    }
    if entry.owner.is_zero() {
        return Err(Stop::refused("nobody can sign for the zero address; give another owner"));
    }
    entry::check_name(&entry)?;
    entry::check_peer_id(rules, &entry.peerId)?;
    entry::check_address(&entry.socketAddress)?;
    members::check_vacant(host, &entry)?;
    entry::check_proof(host, rules, &entry.blsKey, entry.owner, proof)?;
    // Members who trusted no one else do not start to trust the newcomer.
    let faulty = wanted.unwrap_or(tolerance::implied_by(head)).min(head.validators);
    check_size(fits, head.validators + 1, faulty)?;

    let has_passed =
        approve(host, approver, Motion { change: Change::Add.into(), number: 0, entry: entry.clone() })?;
    if has_passed {
        members::add(host, &entry)?;
        members::set_faulty(host, faulty)?;
    }
    Ok(has_passed)
}

/// Fewer members never need more bandwidth or time, so the size is not checked.
pub(super) fn approve_remove(host: &mut impl Host, approver: u32, id: u32) -> Result<bool, Stop> {
    let motion = removal(host, id)?;
    members::check_not_last(members::head(host)?)?;
    let has_passed = approve(host, approver, motion)?;
    if has_passed {
        members::remove(host, id, true)?;
    }
    Ok(has_passed)
}

/// Without what the member can change, or it could scatter the approvals against it.
fn removal(host: &mut impl Host, id: u32) -> Result<Motion, Stop> {
    let Entry { name, owner, .. } = members::entry(host, id)?;
    Ok(Motion { change: Change::Remove.into(), number: id, entry: Entry { name, owner, ..Entry::default() } })
}

/// The id of the proposal to remove this member.
pub(super) fn removal_of(host: &mut impl Host, id: u32) -> Result<B256, Stop> {
    Ok(removal(host, id)?.id())
}

/// None for a proposal that is not open.
pub(super) fn approvers(host: &mut impl Host, proposal: B256) -> Result<Vec<u32>, Stop> {
    let head = members::head(host)?;
    Ok(find(host, head, proposal)?.map(|(_, ballot)| ballot.approvers).unwrap_or_default())
}

/// `wanted` is the explicit `faulty` of revision 2.
pub(super) fn approve_faulty(
    host: &mut impl Host,
    (fits, wanted): (SizeCheck<'_>, Option<u32>),
    approver: u32,
    asked: u32,
) -> Result<bool, Stop> {
    let head = members::head(host)?;
    let is_all_but_one = wanted.is_some() && asked == ALL_BUT_ONE;
    if asked == wanted.unwrap_or(head.faulty) {
        let value = if is_all_but_one { "all but one".into() } else { asked.to_string() };
        return Err(Stop::refused(format!("faulty is {value} already")));
    }
    let faulty = if is_all_but_one { head.validators.saturating_sub(1) } else { asked };
    check_faulty(head.validators, faulty)?;
    check_size(fits, head.validators, faulty)?;
    let motion = Motion { change: Change::Faulty.into(), number: asked, entry: Entry::default() };
    let has_passed = approve(host, approver, motion)?;
    if has_passed {
        members::set_faulty(host, faulty)?;
        wanted.map_or(Ok(()), |_| tolerance::set(host, asked))?;
    }
    Ok(has_passed)
}

pub(super) fn check_faulty(members: u32, faulty: u32) -> Result<(), Stop> {
    if faulty >= members {
        return Err(Stop::refused(format!(
            "faulty must be less than the number of members, which is {members}"
        )));
    }
    Ok(())
}

fn check_size(fits: SizeCheck<'_>, members: u32, faulty: u32) -> Result<(), Stop> {
    fits(members, faulty).map_err(|reason| {
        Stop::refused(format!("{members} members with faulty {faulty} do not fit: {reason}"))
    })
}

/// Returns whether the motion has passed. If so, the caller makes the change, which ends every proposal.
fn approve(host: &mut impl Host, approver: u32, motion: Motion) -> Result<bool, Stop> {
    let (head, id) = (members::head(host)?, motion.id());
    let (position, mut ballot) =
        find(host, head, id)?.unwrap_or((head.proposals, Ballot { motion, approvers: Vec::new() }));
    if ballot.approvers.contains(&approver) {
        return Err(Stop::refused("this member has approved the change already"));
    }
    ballot.approvers.push(approver);
    let (approvals, needed) = (ballot.approvers.len() as u32, head.faulty + 1);
    host.emit(Approved { proposal: id, approver, approvals, needed })?;
    if approvals >= needed {
        return Ok(true);
    }
    let open = open_approvals(host, head, approver)?;
    if open >= MOST_OPEN_APPROVALS {
        return Err(Stop::refused(format!(
            "a member may have {MOST_OPEN_APPROVALS} approvals open; withdraw one first"
        )));
    }
    host.set(Place::Approvals(approver), &Approvals { generation: head.generation, open: open + 1 })?;
    put(host, position, &ballot)?;
    host.set(Place::Head, &Head { proposals: head.proposals.max(position + 1), ..head })?;
    Ok(false)
}

pub(super) fn withdraw(host: &mut impl Host, approver: u32, id: B256) -> Result<(), Stop> {
    let head = members::head(host)?;
    let (position, mut ballot) = (find(host, head, id)?
        .filter(|(_, ballot)| ballot.approvers.contains(&approver)))
    .ok_or_else(|| Stop::refused(format!("this member has no open approval of proposal {id}")))?;
    let open = open_approvals(host, head, approver)?.saturating_sub(1);
    host.set(Place::Approvals(approver), &Approvals { generation: head.generation, open })?;
    host.emit(ApprovalWithdrawn { proposal: id, approver })?;
    ballot.approvers.retain(|other| *other != approver);
    if !ballot.approvers.is_empty() {
        return put(host, position, &ballot);
    }
    let left = head.proposals - 1;
    let last = host.get_present(Place::Proposal(left))?;
    put(host, position, &last)?;
    host.clear(Place::Proposal(left))?;
    host.clear(Place::PositionOfProposal(id))?;
    host.set(Place::Head, &Head { proposals: left, ..head })
}

pub(super) fn at(host: &mut impl Host, position: u32) -> Result<Proposal, Stop> {
    let Ballot { motion, approvers } = host.get_present(Place::Proposal(position))?;
    let change = motion.change.try_into().map_err(Stop::damaged)?;
    Ok(Proposal { id: motion.id(), change, number: motion.number, entry: motion.entry, approvers })
}

/// What earlier generations stored is not erased, so a position may be stale.
fn find(host: &mut impl Host, head: Head, id: B256) -> Result<Option<(u32, Ballot)>, Stop> {
    let position = host.get::<u32>(Place::PositionOfProposal(id))?;
    let Some(position) = position.filter(|position| *position < head.proposals) else { return Ok(None) };
    let ballot: Ballot = host.get_present(Place::Proposal(position))?;
    Ok((ballot.motion.id() == id).then_some((position, ballot)))
}

fn put(host: &mut impl Host, position: u32, ballot: &Ballot) -> Result<(), Stop> {
    host.set(Place::Proposal(position), ballot)?;
    host.set(Place::PositionOfProposal(ballot.motion.id()), &position)
}

fn open_approvals(host: &mut impl Host, head: Head, id: u32) -> Result<u32, Stop> {
    let approvals = host.get::<Approvals>(Place::Approvals(id))?;
    Ok(approvals
        .filter(|approvals| approvals.generation == head.generation)
        .map_or(0, |approvals| approvals.open))
}
