//! The record by which a network goes on without the answers that it cannot get.

use std::ops::Range;
use std::path::Path;
use std::thread;
use std::time::Duration;

use alloy_consensus::{Header, Sealed};
use anyhow::{bail, ensure};
use bcube_consensus::Slot;
use bcube_spec::input::BadInput;
use bcube_spec::input::quantity::Millis;
use bcube_spec::recovery::{BlockId, Recovery, RecoveryRecord, Restart};

use super::arguments::BlockName;
use super::headers::{id_of, slot_after};
use super::in_flight::FlightTime;
use super::invocation::Invocation;
use super::local_chain::LocalChain;
use super::{removal, trace};
use crate::output::note;

/// For operators to pass the record round and start their nodes.
const DEFAULT_DELAY: Millis = Millis(5 * 60 * 1000);
/// The network makes no block until it resumes, so a slip of the finger must not stop it for years.
const LONGEST_DELAY: Millis = Millis(7 * 24 * 60 * 60 * 1000);
/// For slots that have begun to end.
const LONGEST_WAIT: Millis = Millis(60 * 1000);

/// The records for `--restart`.
pub(super) fn from_flags(
    invocation: &Invocation,
    recovery: &Recovery,
    own: &LocalChain,
) -> anyhow::Result<Vec<RecoveryRecord>> {
    let arguments = invocation.arguments;
    ensure!(arguments.remove.is_empty() || !own.is_running(), removal::MUST_BE_STOPPED);
    let (after, approach) = match arguments.after {
        Some(name) => locate(name, "--after", invocation, own)?,
        None => (own.head()?, None),
    };
    let start = slot_after(&after);
    let removed = removal::from_flags(start, invocation, own)?;
    let (place, end) = match (arguments.resume_slot, arguments.resume_in) {
        (Some(slot), _) => ("--resume-slot", slot),
        (_, Some(delay)) => ("--resume-in", invocation.first_slot_in(delay)),
        _ => ("--restart", default_resume_slot(&after, invocation, own)?),
    };
    check_slots(start, end, place, invocation, own)?;
    let (after, slots) = (id_of(&after), start..end);
    // A command that is run again must not change what its restart means.
    let same =
        recovery.restarts().into_iter().find(|earlier| earlier.after == after && earlier.slots == slots);
    let keeps_beacon = same.map_or(invocation.genesis.open.is_some(), |earlier| earlier.keeps_beacon);
    let mut restart = Restart::new(after, slots);
    (restart.removed, restart.keeps_beacon) = (removed, keeps_beacon);
    Ok(approach.into_iter().chain([RecoveryRecord::Restart(restart)]).collect())
}

/// The records for `--record`.
pub(super) fn from_file(
    file: &Path,
    invocation: &Invocation,
    own: &LocalChain,
) -> anyhow::Result<Vec<RecoveryRecord>> {
    let place = format!("--record {}", file.display());
    let theirs = Recovery::read(file, &invocation.genesis)?;
    let restarts = theirs.restarts();
    let Some(Restart { after, slots, .. }) = restarts.last() else {
        bail!(BadInput::new(place, "it holds no restart; give the recovery.json that `--restart` wrote"));
    };
    // This node's chain parts from theirs at a removal that it lacks.
    let lacks_removal = removal::first_contradiction(&theirs, own)?.is_some();
    let parting = theirs.removals().first().filter(|_| lacks_removal).map(|first| first.after.number);
    let distance = after.number.saturating_sub(parting.unwrap_or(own.head()?.number));
    // A node that is only behind needs no headers: it catches up as usual, and checks the hash when it gets there.
    let can_catch_up =
        invocation.arguments.rpc.is_none() && (lacks_removal || is_behind(*after, slots.start, own)?);
    let approach = match distance <= trace::MOST_BLOCKS as u64 && !can_catch_up {
        true => approach_to(*after, slots.start, &place, invocation, own)?,
        false => None,
    };
    check_slots(slots.start, slots.end, &place, invocation, own)?;
    // Headers show an earlier restart only as skips, but it may have voided a beacon or removed a validator too.
    Ok(approach.into_iter().chain(restarts.into_iter().map(RecoveryRecord::Restart)).collect())
}

/// Whether the node's chain may yet lead to this block, which `next_slot` follows.
fn is_behind(block: BlockId, next_slot: u64, own: &LocalChain) -> anyhow::Result<bool> {
    let head = own.head()?;
    let (free_slots, lacking) =
        (next_slot.saturating_sub(slot_after(&head)), block.number.saturating_sub(head.number));
    let has_skipped_it =
        || own.find(next_slot - 1..next_slot, |(slots, root)| root.is_none().then_some(slots.start));
    Ok((1..=free_slots).contains(&lacking) && has_skipped_it()?.is_none())
}

/// As `locate`, for a block that a file names with its number and the slot that follows it.
fn approach_to(
    block: BlockId,
    next_slot: u64,
    place: &str,
    invocation: &Invocation,
    own: &LocalChain,
) -> anyhow::Result<Option<RecoveryRecord>> {
    let (header, approach) = locate(BlockName::Hash(block.hash), place, invocation, own)?;
    let (number, start) = (header.number, slot_after(&header));
    if (number, start) != (block.number, next_slot) {
        bail!(BadInput::new(
            place,
            format!("with this `hash`, `block` must be {number} and `from_slot` {start}")
        ));
    }
    Ok(approach)
}

/// One that is made again from the same slot does not count as undone.
pub(super) fn check_none_undone(earlier: &Recovery, later: &Recovery, is_sure: bool) -> anyhow::Result<()> {
    let later = later.restarts();
    let is_undone = |old: &Restart| later.iter().all(|new| new.slots.start != old.slots.start);
    match earlier.restarts().into_iter().find(is_undone) {
        Some(Restart { after, .. }) if !is_sure => bail!(
            "this would undo the restart after block {}, so nothing was changed; if that is meant, add --yes",
            after.number
        ),
        _ => Ok(()),
    }
}

/// The block's header, and the record that takes this node there if it lacks the block.
fn locate(
    name: BlockName,
    place: &str,
    invocation: &Invocation,
    own: &LocalChain,
) -> anyhow::Result<(Sealed<Header>, Option<RecoveryRecord>)> {
    let head = own.head()?.number;
    match (own.header(name)?, name, &invocation.arguments.rpc) {
        (Some(header), ..) => Ok((header, None)),
        (None, BlockName::Hash(hash), Some(url)) => trace::trace(
            hash,
            &invocation.arguments.credentials.at(url)?,
            own,
            invocation.first_slot_in(Millis(0)),
        ),
        (None, BlockName::Hash(hash), None) => {
            let problem = match invocation.arguments.record {
                Some(_) => format!(
                    "this node, at block {head}, has another chain than that of block {hash}; start the node that \
                     made the record, and add --rpc with its URL"
                ),
                None => format!(
                    "this node, at block {head}, lacks block {hash}; give --record with the recovery.json of a node \
                     that has it in place of these flags, or add --rpc with such a node"
                ),
            };
            bail!(BadInput::new(place, problem))
        }
        (None, BlockName::Number(number), _) => {
            let problem =
                format!("this node's chain ends at block {head}; give the hash of block {number}, and --rpc");
            bail!(BadInput::new(place, problem))
        }
    }
}

/// After the head, it discards nothing.
fn default_resume_slot(
    after: &Sealed<Header>,
    invocation: &Invocation,
    own: &LocalChain,
) -> anyhow::Result<u64> {
    let later = slot_after(after)..Slot::NEVER.0;
    if after.hash() == own.head()?.hash()
        && let Some(next_block) = own.find(later, |(slots, root)| root.map(|_| slots.start))?
    {
        ensure!(
            next_block > slot_after(after) || own.is_running(),
            "the node stopped before it had executed the block that it confirmed in slot {next_block}; start it, \
             stop it once it has gone past block {}, and run this again",
            after.number
        );
        return Ok(next_block);
    }
    ensure!(
        !own.is_running(),
        "the node has no confirmed block waiting behind block {}. If it is live, it needs no restart; if it has \
         just started, try again when it has been connected for some slots; else stop it first",
        after.number
    );
    Ok(invocation.first_slot_in(DEFAULT_DELAY))
}

fn check_slots(
    start: u64,
    end: u64,
    place: &str,
    invocation: &Invocation,
    own: &LocalChain,
) -> anyhow::Result<()> {
    let latest = invocation.first_slot_in(LONGEST_DELAY);
    if end <= start {
        let problem = format!(
            "nothing is left to skip: the block is followed by slot {start}, and the network would resume at slot {end}"
        );
        bail!(BadInput::new(place, problem));
    }
    if end > latest {
        bail!(BadInput::new(
            place,
            format!("slot {end} is over {LONGEST_DELAY} away; resume by slot {latest}")
        ));
    }
    wait_for_slots_in_flight(start..end, invocation, own)
}

/// A running node might yet confirm a block in a slot that it has no result for and that is not over.
fn wait_for_slots_in_flight(
    slots: Range<u64>,
    invocation: &Invocation,
    own: &LocalChain,
) -> anyhow::Result<()> {
    let LocalChain::Running(client) = own else { return Ok(()) };
    let flight = FlightTime::of(client, invocation);
    let Some(first) = own.first_gap(slots.start.max(flight.oldest_slot(invocation))..slots.end)? else {
        return Ok(());
    };
    let (last, risk) = (slots.end - 1, "the node may still confirm slots");
    let wait = Millis(flight.end_of(last, invocation).ms_since(invocation.now));
    ensure!(
        last < invocation.first_slot_in(Millis(0)) && wait.0 <= LONGEST_WAIT.0,
        "{risk} {first} to {last}, which this restart skips; stop it and try again"
    );
    note(format!("{risk} {first} to {last}, so this waits {wait} until they are over"));
    thread::sleep(Duration::from_millis(wait.0));
    Ok(())
}
