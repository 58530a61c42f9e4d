//! Every validator that the chain has ever had. The contract forgets one that leaves, but its log stays.

use alloy_sol_types::SolEvent;

use super::IValidators::ValidatorAdded;
use super::REGISTRY_ADDRESS;
use super::storage::Stop;
use crate::{LedgerError, LogFilter, LogPlace, Snapshot};

impl Snapshot {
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
