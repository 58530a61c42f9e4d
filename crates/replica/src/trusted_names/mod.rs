//! Turns the names that the operator trusts into validators, as far as the node has executed the chain.

mod holders;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use bcube_consensus::Slot;
use bcube_consensus::chain::Trust;
use bcube_ledger::{Ledger, LedgerError};
use parking_lot::Mutex;

pub use self::holders::NameHolders;
use crate::config::{NameSource, TrustSource};

pub(crate) struct TrustedNames {
    source: NameSource,
    genesis_names: Vec<String>,
    /// A source of trust may outlive the node, and must not keep its database open.
    ledger: Weak<Ledger>,
    search: Mutex<Search>,
}

/// What the blocks before `next_block` say about the names.
#[derive(Default)]
struct Search {
    holders: BTreeMap<String, NameHolders>,
    next_block: u64,
}

impl TrustedNames {
    pub(crate) fn new(source: NameSource, ledger: &Arc<Ledger>) -> Arc<Self> {
        let founders = ledger.config().registry.iter().flat_map(|registry| &registry.validators);
        let genesis_names = founders.map(|founder| founder.name.clone()).collect();
        Arc::new(Self { source, genesis_names, ledger: Arc::downgrade(ledger), search: Mutex::default() })
    }

    /// `trust`, with the named validators among its peers. A name stays with its first holder, or whoever took
    /// the name of one that left would be trusted.
    pub(crate) fn add_to(self: Arc<Self>, trust: TrustSource) -> TrustSource {
        Arc::new(move || {
            let mut trust: Trust = trust()?;
            // A failure is an alarm, and must not hide a restart's record.
            for (_, holders, end) in self.look_up().unwrap_or_default() {
                if let Some(&first) = holders.ids().first() {
                    let known_end = trust.peers.entry(first).or_default();
                    *known_end = end.max(*known_end);
                }
            }
            Ok(trust)
        })
    }

    /// Tells of each name that stands for no validator, or for several.
    pub(crate) fn alarm(&self) -> Option<String> {
        let describe = |(name, holders, end): (String, NameHolders, Slot)| {
            let (place, remedy) = match end {
                Slot::NEVER => ("trusted_peers in config.toml", "there, and start the node again"),
                _ => ("a trust-peer record in recovery.json", "there"),
            };
            match holders.ids() {
                [] => Some(format!(
                    "{place} names {name:?}, and no validator had that name in the blocks that this node has \
                     executed, so it trusts nobody by it. If that validator joined later, the name counts once \
                     the node gets there; if not, correct it {remedy}. A node that has pruned may know it only by \
                     its id, such as \"#7\""
                )),
                [_] => None,
                [..] => Some(format!(
                    "{place} names {name:?}, which several validators have had, and the node trusts only the \
                     first. Write the one that you mean by its id {remedy}: they are {}",
                    holders.id_names()
                )),
            }
        };
        let doubts: Vec<String> = match self.look_up() {
            Ok(names) => names.into_iter().filter_map(describe).collect(),
            Err(error) => vec![format!("the trusted peers' names can't be looked up: {error}")],
        };
        (!doubts.is_empty()).then(|| doubts.join(". "))
    }

    /// Each name that still counts, with the slot before which it does. Only new blocks are searched.
    fn look_up(&self) -> Result<Vec<(String, NameHolders, Slot)>, LedgerError> {
        let Some(ledger) = self.ledger.upgrade() else { return Ok(Vec::new()) };
        let mut names = (self.source)();
        names.retain(|_, end| end.0 > ledger.next_slot());
        if names.is_empty() {
            return Ok(Vec::new());
        }
        let mut search = self.search.lock();
        if !names.keys().all(|name| search.holders.contains_key(name)) {
            let unsearched = |name: &String| {
                (name.clone(), NameHolders::new(name, self.genesis_names.iter().map(String::as_str)))
            };
            *search = Search { holders: names.keys().map(unsearched).collect(), next_block: 0 };
        }
        let snapshot = ledger.snapshot()?;
        snapshot.for_each_admission(search.next_block, |id, name| {
            search.holders.values_mut().for_each(|holders| holders.note(id, name));
        })?;
        search.next_block = snapshot.head()?.number + 1;
        let with_holders = |(name, end): (String, Slot)| {
            let holders = search.holders.get(&name)?.clone();
            Some((name, holders, end))
        };
        Ok(names.into_iter().filter_map(with_holders).collect())
    }
}
