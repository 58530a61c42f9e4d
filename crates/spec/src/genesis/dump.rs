//! State dumps: anvil's, geth's whole or with a line for each account, and that of `bcube export-state`.

use std::path::Path;

use alloy_eips::eip2935::HISTORY_STORAGE_ADDRESS;
use bcube_ledger::{REGISTRY_ADDRESS, state_root};

use super::alloc::{self, Alloc};
use crate::input::{BadInput, Document, Field, Table, scalar};

const VERSION: u32 = 1;

/// `table` has the `accounts`.
pub(super) fn read_whole(table: &Table<'_>, accounts: &Field<'_>) -> Result<Alloc, BadInput> {
    let accounts = alloc::read(accounts, Field::foreign_table)?;
    if let Some(next) = table.optional("next")? {
        return Err(next.refuse("the dump is cut short here; make it again without a limit"));
    }
    // Only ours is sure to have every account under its root.
    if let Some(version) = table.optional("bcube_state")? {
        version.number(VERSION..=VERSION)?;
        let root = table.required("root")?;
        if root.parse(scalar::hash)? != state_root(&accounts) {
            return Err(
                root.refuse("the accounts have been changed; if that was meant, remove `bcube_state`")
            );
        }
    }
    Ok(without_system_state(accounts))
}

/// Whether the first line is a whole object, as geth's is, and more follow.
pub(super) fn has_lines(text: &str) -> bool {
    let mut lines = text.lines().filter(|line| !line.trim().is_empty());
    let (first, second) = (lines.next().unwrap_or_default(), lines.next());
    second.is_some() && serde_json::from_str::<serde::de::IgnoredAny>(first).is_ok()
}

pub(super) fn read_lines(path: &Path, text: &str) -> Result<Alloc, BadInput> {
    let mut accounts = Alloc::new();
    for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()) {
        let document = Document::from_json(format!("{}, line {number}", path.display()), line)?;
        let (root, table) = (document.root(), document.root().foreign_table()?);
        // The first line has only the state root.
        if root.entries()?.map(|(key, _)| key).eq(["root"]) {
            continue;
        }
        let address = table.required("address")?;
        alloc::insert(&mut accounts, address.parse(scalar::address)?, &address, &table)?;
    }
    Ok(without_system_state(accounts))
}

/// A new chain has its own validators and block hashes.
fn without_system_state(mut accounts: Alloc) -> Alloc {
    accounts.remove(&REGISTRY_ADDRESS);
    accounts.entry(HISTORY_STORAGE_ADDRESS).and_modify(|history| history.storage.clear());
    accounts
}
