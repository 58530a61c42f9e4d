//! Turns a ledger's executed slots into a backup's items.

use std::io;

use bcube_ledger::Ledger;

use super::format::{Extent, Item};

pub(super) fn export(ledger: &Ledger, mut put: impl FnMut(Item) -> io::Result<()>) -> io::Result<()> {
    let chain = ledger.snapshot().map_err(io::Error::other)?;
    if chain.oldest_block() > 0 {
        return Err(io::Error::other(
            "a backup needs every block, and this node has pruned; make a snapshot",
        ));
    }
    let (head, end) =
        chain.head().and_then(|head| Ok((head, chain.next_slot()?))).map_err(io::Error::other)?;
    // The file can't reuse space while a snapshot lives, and past slots never change.
    drop(chain);
    let genesis_hash = ledger.config().network.0;
    put(Item::Extent(Extent {
        genesis_hash,
        next_slot: end,
        block: head.number,
        block_hash: head.hash().0,
    }))?;
    let mut next = 0;
    while next < end {
        let confirmed =
            ledger.snapshot().and_then(|chain| chain.confirmed(next, end)).map_err(io::Error::other)?;
        next = confirmed.slots().end;
        put(confirmed.into())?;
    }
    put(Item::End)
}
