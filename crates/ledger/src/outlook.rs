//! What the head's state says of the slots to come, kept in memory for the pool and the proposer.

use std::sync::Arc;

use crate::base_fee::FeeState;
use crate::rules::Rules;
use crate::{ChainConfig, LedgerError, Setting, Settings, Snapshot, Upgrades, registry, slot_of};

pub(crate) struct Outlook {
    pub upgrades: Arc<Upgrades>,
    next_slot: u64,
    /// `None` for block 0.
    head_slot: Option<u64>,
    fee: Option<FeeState>,
    has_notice: bool,
    /// See [`registry::editions`].
    editions: [u64; 2],
}

impl Outlook {
    /// `earlier` spares reading the upgrades again.
    pub(crate) fn read(snapshot: &Snapshot, earlier: Option<&Outlook>) -> Result<Self, LedgerError> {
        let (config, head) = (snapshot.config(), snapshot.head()?);
        let mut outlook = Self {
            upgrades: Arc::new(Upgrades::new(config.first_upgrade(), Vec::new())),
            next_slot: snapshot.next_slot()?,
            head_slot: slot_of(&head),
            fee: None,
            has_notice: false,
            editions: [0; 2],
        };
        if config.upgrade_rules().is_some() {
            let state = &snapshot.state(head.number)?;
            outlook.editions = registry::editions(state)?;
            outlook.upgrades = match earlier.filter(|earlier| earlier.editions[0] == outlook.editions[0]) {
                Some(earlier) => earlier.upgrades.clone(),
                None => registry::all_upgrades(state, config.first_upgrade())?.into(),
            };
            (outlook.fee, outlook.has_notice) = (registry::fee_state(state)?, registry::has_notice(state)?);
        }
        Ok(outlook)
    }

    /// The base fee is the next slot's: what the slots in flight will do to it is not known.
    pub(crate) fn rules_at(&self, config: &ChainConfig, slot: u64) -> Rules {
        Rules::new(config, self.upgrades.at_slot(slot), self.fee, self.next_slot)
    }

    pub(crate) fn next_rules(&self, config: &ChainConfig) -> Rules {
        self.rules_at(config, self.next_slot)
    }

    /// The pool keeps a transaction that the base fee may yet fall to.
    pub(crate) fn pool_rules(&self, config: &ChainConfig) -> Rules {
        Rules::new(config, self.upgrades.at_slot(self.next_slot), None, self.next_slot)
    }

    /// Whether the pool may hold transactions that it would refuse now.
    pub(crate) fn is_stricter_than(&self, earlier: &Outlook) -> bool {
        let [new, old] = [self, earlier].map(|it| it.upgrades.at_slot(it.next_slot).settings);
        new != old
            || (new[Setting::Permissions] != Settings::NO_PERMISSIONS
                && self.editions[1] != earlier.editions[1])
    }

    /// See [`Ledger::needs_block`](crate::Ledger::needs_block).
    pub(crate) fn needs_block(&self, slot: u64, latest_in_flight: Option<u64>) -> bool {
        let upgrade = self.upgrades.at_slot(slot);
        let last_block = self.head_slot.max(latest_in_flight).unwrap_or(0);
        let idle_ms = slot.saturating_sub(last_block).saturating_mul(upgrade.settings[Setting::SlotInterval]);
        // Calls run by the head's settings, so those must not be older than the ones in force.
        self.has_notice
            || last_block < upgrade.first_slot
            || idle_ms >= upgrade.settings[Setting::EmptyBlocks]
    }
}
