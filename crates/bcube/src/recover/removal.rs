//! Removing a lost validator with a restart. It changes the next block's state, so every node must do the same.

use std::collections::BTreeMap;

use anyhow::bail;
use bcube_consensus::Slot;
use bcube_ledger::Validator;

use super::Case;
use super::own_chain::OwnChain;
use crate::home::{Recovery, Restart};
use crate::input::{BadInput, quoted};

/// A running node could execute that block before it has read the record.
pub const MUST_BE_STOPPED: &str =
    "this changes which validators are removed, and the node is running; stop it and try again";

/// The ids of those that `--remove` names, in rising order.
pub fn from_flags(case: &Case, own: &OwnChain) -> anyhow::Result<Vec<u32>> {
    let refuse = |problem: String| BadInput::new("--remove", problem);
    if case.arguments.remove.is_empty() {
        return Ok(Vec::new());
    } else if case.genesis.open.is_some() {
        bail!(refuse(
            "only fixed validators can be removed; an open one that is lost counts as faulty".into()
        ));
    } else if own.is_running() {
        bail!(MUST_BE_STOPPED);
    }
    let members = members(own)?;
    let id_of = |name: &String| {
        let named = members.iter().find(|member| member.entry.name.eq_ignore_ascii_case(name.trim()));
        named.map(|member| member.id).ok_or_else(|| {
            let names: Vec<_> = members.iter().map(|member| quoted(&member.entry.name)).collect();
            refuse(format!("{} is no validator; they are {}", quoted(name), names.join(", ")))
        })
    };
    let mut ids = case.arguments.remove.iter().map(id_of).collect::<Result<Vec<_>, _>>()?;
    ids.sort_unstable();
    ids.dedup();
    if ids.len() == members.len() {
        bail!(refuse("that would leave no validator; keep at least one".into()));
    }
    Ok(ids)
}

/// One that this node does not list goes by its id.
pub fn names(ids: &[u32], own: &OwnChain) -> anyhow::Result<Vec<String>> {
    let members = members(own)?;
    let name_of = |id: &u32| {
        let listed = members.iter().find(|member| member.id == *id);
        listed.map_or_else(|| format!("validator {id}"), |member| member.entry.name.clone())
    };
    Ok(ids.iter().map(name_of).collect())
}

/// The first executed block that follows a restart, and removed other validators than the record says.
pub fn first_contradiction(recovery: &Recovery, own: &OwnChain) -> anyhow::Result<Option<u64>> {
    let OwnChain::Stopped(node) = own else { return Ok(None) };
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
        if snapshot.struck(slot)? != removed {
            return Ok(Some(slot));
        }
    }
    Ok(None)
}

/// As of a stopped node's head.
fn members(own: &OwnChain) -> anyhow::Result<Vec<Validator>> {
    let OwnChain::Stopped(node) = own else { return Ok(Vec::new()) };
    let set = node.ledger.snapshot()?.validators(node.ledger.next_slot())?;
    Ok(set.map(|set| set.validators).unwrap_or_default())
}
