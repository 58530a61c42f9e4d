//! What an operator does to a ledger: pruning, rewinding, checking, and starting from a snapshot.

use std::io::Read;
use std::path::Path;

use alloy_primitives::B256;

use super::Ledger;
use crate::store::Store;
use crate::{ChainConfig, ImportError, LedgerError, LedgerFiles};

impl Ledger {
    /// Makes a ledger in `file`, in place of any that is there, of what [`Snapshot::export`](crate::Snapshot::export)
    /// wrote. That may come from anyone: it is checked against `hash`, which must be its last block's. `record` is stored
    /// with that block unchecked. After an error, the files are of no use.
    pub fn import(
        file: &Path,
        config: ChainConfig,
        hash: B256,
        record: &[u8],
        input: &mut dyn Read,
    ) -> Result<Self, ImportError> {
        config.validate()?;
        Ok(Self::over(file, Store::import(&LedgerFiles::at(file), config.into(), hash, record, input)?)?)
    }

    /// Lets the next commits drop the states before block `number`, and the transactions up to it. The caller must know
    /// that no validators or stakes of those will be read again.
    pub fn prune_before(&self, number: u64) {
        self.store.prune_before(number);
    }

    /// Discards the slots from `end` on, all or none. `progress` goes up to `end`.
    pub fn rewind(self, end: u64, progress: impl FnMut(u64)) -> Result<(), LedgerError> {
        self.store.rewind(end, progress)
    }

    /// Executes every slot again, in files beside these, and compares the two. `progress` is told how many are done. If
    /// it has been pruned, it checks only its checksums, and the head's state against its root.
    pub fn verify(&self, progress: impl FnMut(u64)) -> Result<(), LedgerError> {
        self.store.verify(&self.file, progress)
    }

    /// Frees the memory of the [config](Self::config)'s `alloc`. It can't be [verified](Self::verify) after that.
    pub fn forget_genesis_accounts(&mut self) {
        self.store.forget_genesis_accounts();
    }
}
