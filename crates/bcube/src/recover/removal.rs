//! Removing a lost validator with a restart. It changes the next block's state, so every node must do the same.

use std::collections::BTreeMap;

use anyhow::{bail, ensure};
use bcube_consensus::Slot;
use bcube_ledger::Validator;
use bcube_spec::input::{BadInput, quoted};
use bcube_spec::recovery::{Recovery, Restart};

use super::invocation::Invocation;
use super::local_chain::LocalChain;
use crate::output::plain;

/// A running node could execute that block before it has read the record.
pub(super) const MUST_BE_STOPPED: &str =
    "this changes which validators are removed, and the node is running; stop it and try again";

/// The ids of those that `--remove` names, in rising order. The restart skips the slots from `start` on.
pub(super) fn from_flags(start: u64, invocation: &Invocation, own: &LocalChain) -> anyhow::Result<Vec<u32>> {
    let refuse = |problem: String| BadInput::new("--remove", problem);
    if invocation.arguments.remove.is_empty() {
        return Ok(Vec::new());
    } else if invocation.genesis.open.is_some() {
        bail!(refuse(
            "only fixed validators can be removed; an open one that is lost counts as faulty".into()
        ));
    }
    let members = members(start, own)?;
    let id_of = |name: &String| {
        let named = members.iter().find(|member| member.entry.name.eq_ignore_ascii_case(name.trim()));
        named.map(|member| member.id).ok_or_else(|| {
            let names: Vec<_> = members.iter().map(|member| quoted(&member.entry.name)).collect();
            refuse(format!("{} is no validator; they are {}", quoted(name), names.join(", ")))
        })
    };
    let mut ids = invocation.arguments.remove.iter().map(id_of).collect::<Result<Vec<_>, _>>()?;
    ids.sort_unstable();
    ids.dedup();
    if ids.len() == members.len() {
        bail!(refuse("that would leave no validator; keep at least one".into()));
    }
    // The removal takes a block, and until it counts the rest must hear from as many others as before.
    let needed = (invocation.genesis.require_online as usize).min(members.len() - 1) + 1;
    if members.len() - ids.len() < needed {
        bail!(refuse(format!(
            "with this chain's require_online, no block is made unless {needed} validators are left"
        )));
    }
    Ok(ids)
}

/// Refuses to change a running node's removals, and to undo one without `--yes`.
pub(super) fn check_change(
    earlier: &Recovery,
    later: &Recovery,
    own: &LocalChain,
    is_sure: bool,
) -> anyhow::Result<()> {
    let (earlier, later) = (earlier.removals(), later.removals());
    ensure!(!own.is_running() || earlier == later, MUST_BE_STOPPED);
    let is_undone = |id: &u32| !later.iter().any(|restart| restart.removed.contains(id));
    let undone: Vec<u32> =
        earlier.iter().flat_map(|restart| restart.removed.clone()).filter(is_undone).collect();
    ensure!(
        undone.is_empty() || is_sure,
        "this would undo the removal of {}, so nothing was changed; if every node does the same, add --yes",
        plain(&names(&undone, own)?.join(", "))
    );
    Ok(())
}

/// One that this node does not list goes by its id.
pub(super) fn names(ids: &[u32], own: &LocalChain) -> anyhow::Result<Vec<String>> {
    let members = members(Slot::NEVER.0, own)?;
    let name_of = |id: &u32| {
        let listed = members.iter().find(|member| member.id == *id);
        listed.map_or_else(|| format!("validator {id}"), |member| member.entry.name.clone())
    };
    Ok(ids.iter().map(name_of).collect())
}

/// The first executed block that follows a restart, and removed other validators than the record says.
pub(super) fn first_contradiction(recovery: &Recovery, own: &LocalChain) -> anyhow::Result<Option<u64>> {
    let LocalChain::Stopped(node) = own else { return Ok(None) };
    let (snapshot, restarts) = (node.ledger.snapshot()?, recovery.restarts());
    let next_block = |restart: &Restart| -> anyhow::Result<Option<u64>> {
        // At most one run of skips comes first.
        let runs = snapshot.runs(restart.slots.end..Slot::NEVER.0, 2)?;
        Ok(runs.into_iter().find_map(|(slots, root)| root.map(|_| slots.start)))
    };
    let mut expected = BTreeMap::<u64, Vec<u32>>::new();
    for restart in &restarts {
        if let Some(slot) = next_block(restart)? {
            expected.entry(slot).or_default().extend(&restart.removed);
        }
    }
    for (slot, removed) in expected {
        match snapshot.struck(slot) {
            Err(error) if !error.is_pruned() => return Err(error.into()),
            Ok(struck) if struck != removed => return Ok(Some(slot)),
            _ => {}
        }
    }
    Ok(None)
}

/// As a stopped node's slots before `end` left them, as far as it has executed those.
fn members(end: u64, own: &LocalChain) -> anyhow::Result<Vec<Validator>> {
    let LocalChain::Stopped(node) = own else { return Ok(Vec::new()) };
    let set = node.ledger.snapshot()?.validators(end.min(node.ledger.next_slot()))?;
    Ok(set.map(|set| set.validators).unwrap_or_default())
}
