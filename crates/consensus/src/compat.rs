//! The names of release 0.1.0. Each module that had one exports it from here.

// A re-export keeps every use of a name working, which a type alias does not. Only an alias warns, though.
pub(crate) mod chain {
    #[deprecated(note = "renamed to `AdoptionReason`")]
    pub use crate::chain::AdoptionReason as Grounds;
    #[deprecated(note = "renamed to `CommitteeProvider`")]
    pub use crate::chain::CommitteeProvider as Roster;
    #[deprecated(note = "renamed to `SyncStateError`")]
    pub use crate::chain::SyncStateError as MemoError;
    #[deprecated(note = "renamed to `SyncStatus`")]
    pub use crate::chain::SyncStatus as Standing;
    #[deprecated(note = "renamed to `sync_state_before`")]
    pub use crate::chain::sync_state_before as memo_before;
    use crate::chain::{ConsensusGenesis, EngineConfig, Syncer, ValidatorSet};

    /// See [`ValidatorSet`].
    #[deprecated(note = "renamed to `ValidatorSet`")]
    pub type Electorate = ValidatorSet;
    /// See [`Syncer`].
    #[deprecated(note = "renamed to `Syncer`")]
    pub type Historian<S> = Syncer<S>;
    /// See [`ConsensusGenesis`].
    #[deprecated(note = "renamed to `ConsensusGenesis`")]
    pub type Network = ConsensusGenesis;
    /// See [`EngineConfig`].
    #[deprecated(note = "renamed to `EngineConfig`")]
    pub type Setup = EngineConfig;
}

pub(crate) mod epochs {
    use crate::chain::epochs::{BeaconMiner, EpochCommittees, EpochConfig, EpochValidators};

    /// See [`EpochConfig`].
    #[deprecated(note = "renamed to `EpochConfig`")]
    pub type Charter = EpochConfig;
    /// See [`EpochCommittees`].
    #[deprecated(note = "renamed to `EpochCommittees`")]
    pub type EpochRoster = EpochCommittees;
    /// See [`BeaconMiner`].
    #[deprecated(note = "renamed to `BeaconMiner`")]
    pub type Prospector = BeaconMiner;
    /// See [`EpochValidators`].
    #[deprecated(note = "renamed to `EpochValidators`")]
    pub type Roll = EpochValidators;
}
