//! Reads who the validators are, and were, from a snapshot.

use alloy_primitives::{B256, U256};
use alloy_sol_types::SolEvent;

use crate::db::State;
use crate::registry::IValidators::ValidatorAdded;
use crate::registry::{self, REGISTRY_ADDRESS, RegisteredValidators, RegistryConfig, Stop};
use crate::{LedgerError, LogFilter, LogPlace, Snapshot};

impl Snapshot {
    /// The validators as the slots before `before_slot` left them, without those under the minimum stake.
    /// `None` until those slots have been applied.
    pub fn validators(&self, before_slot: u64) -> Result<Option<RegisteredValidators>, LedgerError> {
        let minimum = self.config().registry.as_ref().and_then(RegistryConfig::minimum_stake);
        self.state_before(before_slot)?
            .map(|state| registry::validators(&state, minimum.unwrap_or_default()))
            .transpose()
    }

    fn state_before(&self, slot: u64) -> Result<Option<State>, LedgerError> {
        (slot <= self.extent.next_slot).then(|| self.validator_state(self.number_before(slot)?)).transpose()
    }

    /// How many validators the slots before `before_slot` left, whatever their stakes; or the applied ones, if those
    /// are fewer.
    pub fn validator_count(&self, before_slot: u64) -> Result<u32, LedgerError> {
        match self.recorded_count(self.extent.head, before_slot)? {
            Some(count) => Ok(count),
            None => registry::validator_count(&self.validator_state(self.number_before(before_slot)?)?),
        }
    }

    /// The same, if the state of block `number` says so. Otherwise it takes the state of that time.
    pub fn recorded_count(&self, number: u64, before_slot: u64) -> Result<Option<u32>, LedgerError> {
        registry::headcount(&self.state(number)?, self.config(), before_slot)
    }

    /// How often the slots before `before_slot` added a validator, removed one or set `faulty`. `None` until those
    /// slots have been applied.
    pub fn validator_changes(&self, before_slot: u64) -> Result<Option<u64>, LedgerError> {
        let first = self.config().registry.as_ref().map_or(0, RegistryConfig::first_generation);
        self.state_before(before_slot)?
            .map(|state| Ok(registry::generation(&state)?.saturating_sub(first)))
            .transpose()
    }

    /// The [digest](crate::UpgradeRules::epoch_digest) of the head's record. Only an `open` chain of revision 2 has one.
    pub fn epoch_digest(&self) -> Result<Option<B256>, LedgerError> {
        registry::epoch_digest(&self.state(self.extent.head)?)
    }

    /// Refuses if the ledger has dropped the validators of block `number`.
    pub fn check_validators(&self, number: u64) -> Result<(), LedgerError> {
        self.validator_state(number).map(drop)
    }

    /// Gives `visit` the id and name of each validator that was added from block `first` to the head, in the
    /// order of their ids. Block 0 adds those of the genesis file.
    ///
    /// One that came and left within pruned blocks is missing. It may have had any name, so all after it have an empty one.
    pub fn for_each_admission(
        &self,
        first: u64,
        mut visit: impl FnMut(u32, &str),
    ) -> Result<(), LedgerError> {
        let founders = self.config().registry.as_ref().map_or(&[][..], |registry| &registry.validators);
        if first == 0 {
            (0..).zip(founders).for_each(|(id, entry)| visit(id, &entry.name));
        }
        let (oldest, mut later) = (self.extent.oldest, Vec::new());
        // The contract forgets a validator that leaves, but its log stays.
        let mut filter = LogFilter { addresses: vec![REGISTRY_ADDRESS], ..LogFilter::default() };
        filter.topics[0].push(ValidatorAdded::SIGNATURE_HASH);
        let mut rest = Some(LogPlace::start_of(first.max(oldest + 1)));
        while let Some(from) = rest {
            let page = self.logs(&filter, from, self.extent.head)?;
            for found in &page.logs {
                let added = ValidatorAdded::decode_log_data(&found.log.data).map_err(Stop::damaged)?;
                later.push((added.id, added.name));
            }
            rest = page.rest;
        }
        let mut first_missing = u32::MAX;
        if oldest > 0 && (first <= oldest || !later.is_empty()) {
            let (state, founders) = (self.state(oldest)?, founders.len() as u32);
            let mut listed = registry::validators(&state, U256::ZERO)?.validators;
            listed.retain(|validator| validator.id >= founders);
            let is_missing = |id: &u32| listed.get((id - founders) as usize).is_none_or(|it| it.id != *id);
            first_missing = (founders..registry::admissions(&state)?).find(is_missing).unwrap_or(u32::MAX);
            later
                .splice(..0, listed.into_iter().filter(|_| first <= oldest).map(|it| (it.id, it.entry.name)));
        }
        later.iter().for_each(|(id, name)| visit(*id, if *id < first_missing { name } else { "" }));
        Ok(())
    }
}
