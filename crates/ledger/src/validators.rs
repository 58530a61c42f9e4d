//! Reads who the validators are, and were, from a snapshot.

use alloy_sol_types::SolEvent;

use crate::registry::IValidators::ValidatorAdded;
use crate::registry::{self, REGISTRY_ADDRESS, RegisteredValidators, RegistryConfig, Stop};
use crate::{LedgerError, LogFilter, LogPlace, Snapshot};

impl Snapshot {
    /// The validators as the slots before `before_slot` left them, without those under the minimum stake.
    /// `None` until those slots have been applied.
    pub fn validators(&self, before_slot: u64) -> Result<Option<RegisteredValidators>, LedgerError> {
        let Some(header) = self.last_block_before(before_slot)? else { return Ok(None) };
        let minimum = self.config().registry.as_ref().and_then(RegistryConfig::minimum_stake);
        registry::validators(&self.state(header.number)?, minimum.unwrap_or_default()).map(Some)
    }

    /// How many validators the slots before `before_slot` left, whatever their stakes; or the applied ones, if those
    /// are fewer.
    pub fn validator_count(&self, before_slot: u64) -> Result<u32, LedgerError> {
        let header = self.last_block_before(before_slot)?.map_or_else(|| self.head(), Ok)?;
        registry::validator_count(&self.state(header.number)?)
    }

    /// How often the slots before `before_slot` added a validator, removed one or set `faulty`. `None` until those
    /// slots have been applied.
    pub fn validator_changes(&self, before_slot: u64) -> Result<Option<u64>, LedgerError> {
        let Some(header) = self.last_block_before(before_slot)? else { return Ok(None) };
        let generation = |block| registry::generation(&self.state(block)?);
        Ok(Some(generation(header.number)?.saturating_sub(generation(0)?)))
    }

    /// Gives `visit` the id and name of each validator that was added from block `first` to the head, in the
    /// order of their ids. Block 0 adds those of the genesis file.
    pub fn for_each_admission(
        &self,
        first: u64,
        mut visit: impl FnMut(u32, &str),
    ) -> Result<(), LedgerError> {
        if let (0, Some(registry)) = (first, &self.config().registry) {
            (0..).zip(&registry.validators).for_each(|(id, entry)| visit(id, &entry.name));
        }
        // The contract forgets a validator that leaves, but its log stays.
        let mut filter = LogFilter { addresses: vec![REGISTRY_ADDRESS], ..LogFilter::default() };
        filter.topics[0].push(ValidatorAdded::SIGNATURE_HASH);
        let (head, mut rest) = (self.head()?.number, Some(LogPlace::start_of(first)));
        while let Some(from) = rest {
            let page = self.logs(&filter, from, head)?;
            for found in &page.logs {
                let added = ValidatorAdded::decode_log_data(&found.log.data).map_err(Stop::damaged)?;
                visit(added.id, &added.name);
            }
            rest = page.rest;
        }
        Ok(())
    }
}
