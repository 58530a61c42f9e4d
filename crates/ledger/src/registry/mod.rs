//! The system contract that keeps the validators, the settings and the permissions. Its code is native, and its state is ordinary storage.

mod absence;
mod config;
mod contract;
mod entry;
mod evidence;
mod governance;
mod grants;
mod headcounts;
mod host_port;
mod members;
mod motions;
mod proposals;
mod staking;
mod storage;
mod tolerance;
mod upgrades;

use alloy_primitives::map::B256Map;
use alloy_primitives::{Address, B256, Bytes, U256, address};

pub use abi::{IGovernance, IStaking, IValidators};
pub use config::{ConsensusRules, Endpoint, Membership, RegistryConfig, UpgradeRules, ValidatorEntry};
pub(crate) use contract::Contract;
pub(crate) use grants::Access;
pub use host_port::{HostPort, InvalidHostPort};
pub(crate) use storage::{Host, Stop, StoredState};
use storage::{Place, Unmetered};
pub use tolerance::ALL_BUT_ONE;

use crate::base_fee::FeeState;
use crate::rules::Rules;
use crate::{ChainConfig, ConfirmedSlot, GenesisAccount, LedgerError, Setting, Settings, Upgrade, Upgrades};

#[allow(missing_docs, reason = "generated from the Solidity interface")]
mod abi {
    alloy_sol_types::sol!(
        #![sol(all_derives)]
        "../../contracts/IValidators.sol"
    );
    alloy_sol_types::sol!(
        #![sol(all_derives)]
        "../../contracts/IGovernance.sol"
    );
    alloy_sol_types::sol!(
        #![sol(all_derives)]
        "../../contracts/IStaking.sol"
    );
}

/// The address of the validator contract.
pub const REGISTRY_ADDRESS: Address = address!("0x0000000000000000000000000000000000003333");
/// Solidity refuses to call an account without code. This never runs.
const STUB_CODE: &[u8] = &[0xfe];

/// A validator, as the state after some block has it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Validator {
    /// Never given to another.
    pub id: u32,
    /// Its name, owner, key and endpoint.
    pub entry: ValidatorEntry,
    /// In wei: the owner's balance, or its active bond.
    pub stake: U256,
}

/// The contract's list after some block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegisteredValidators {
    /// 0 with open membership.
    pub faulty: u32,
    /// In the order of their ids.
    pub validators: Vec<Validator>,
}

impl RegistryConfig {
    /// The contract's account in block 0.
    pub(crate) fn genesis_account(&self) -> Result<GenesisAccount, LedgerError> {
        let mut host = Unmetered::over(None);
        let balance =
            self.seed(&mut host).map_err(|stop| LedgerError::Config(format!("validators: {stop}")))?;
        let storage = host.written.into_iter().collect();
        Ok(GenesisAccount { nonce: 1, code: Bytes::from_static(STUB_CODE), storage, balance })
    }

    /// Returns what the contract holds.
    fn seed(&self, host: &mut Unmetered<'_>) -> Result<U256, Stop> {
        if self.minimum_stake().is_some_and(|minimum| minimum.is_zero()) {
            return Err(Stop::refused("the minimum stake is 0; give at least 1 wei"));
        }
        for entry in &self.validators {
            if entry.endpoint.is_some() == self.is_open() {
                return Err(Stop::refused(
                    "fixed validators need a peer id and an address, and open ones have none",
                ));
            }
            let entry = entry.into();
            entry::check_name(&entry)?;
            members::check_vacant(host, &entry)?;
            members::add(host, &entry)?;
        }
        if let Membership::Fixed { faulty } = self.membership {
            proposals::check_faulty(members::head(host)?.validators, faulty)?;
            members::set_faulty(host, faulty)?;
            if let Some(rules) = self.rules.upgrades().filter(|rules| rules.first_settings().has_revision_2())
            {
                tolerance::set(host, if rules.is_all_but_one() { ALL_BUT_ONE } else { faulty })?;
            }
        }
        match self.rules.upgrades().map_or(&[][..], UpgradeRules::first_bonds) {
            [] => Ok(U256::ZERO),
            bonds => staking::seed(host, bonds),
        }
    }
}

/// The words of storage that change when these validators are removed. The last one always stays.
pub(crate) fn removal_words(state: &dyn StoredState, ids: &[u32]) -> Result<B256Map<U256>, LedgerError> {
    let mut host = Unmetered::over(Some(state));
    for &id in ids {
        match members::remove(&mut host, id, true) {
            Ok(()) | Err(Stop::Refused(_)) => {}
            Err(stop) => return Err(stop.into()),
        }
    }
    Ok(host.written)
}

/// The words of storage that change as a block of revision 2 begins, on a chain with `fixed` members.
pub(crate) fn opening_words(
    state: &dyn StoredState,
    config: &RegistryConfig,
    settings: &Settings,
    slot: u64,
    proposer: Address,
) -> Result<B256Map<U256>, LedgerError> {
    let mut host = Unmetered::over(Some(state));
    headcounts::begin(&mut host, config)?;
    tolerance::make_explicit(&mut host)?;
    absence::note_block(&mut host, settings, slot, proposer)?;
    Ok(host.written)
}

/// The words of storage that change as a block of revision 2 ends. They put what consensus needs of the past under the
/// state root, so that a snapshot can prove it.
pub(crate) fn closing_words(
    state: &dyn StoredState,
    config: &RegistryConfig,
    slot: &ConfirmedSlot,
) -> Result<B256Map<U256>, LedgerError> {
    let mut host = Unmetered::over(Some(state));
    if !config.is_open() {
        headcounts::note_block(&mut host, config, slot.slot)?;
    } else if let Some(digest) = config.rules.upgrades().and_then(|rules| rules.epoch_digest(&slot.record))
        && epoch_digest(state)? != Some(digest)
    {
        host.set(Place::EpochDigest, &digest)?;
    }
    Ok(host.written)
}

/// The words of storage that bonds change as block `number` ends, and the proposer's reward.
pub(crate) fn staking_words(
    state: &dyn StoredState,
    config: &RegistryConfig,
    rules: &Rules,
    number: u64,
    slot: &ConfirmedSlot,
) -> Result<(B256Map<U256>, U256), LedgerError> {
    let Some(chain) = config.rules.upgrades().zip(config.minimum_stake()) else {
        return Ok(Default::default());
    };
    let mut host = Unmetered::over(Some(state));
    let reward = staking::end_block(&mut host, chain, rules, number, slot)?;
    Ok((host.written, reward))
}

pub(crate) fn epoch_digest(state: &dyn StoredState) -> Result<Option<B256>, LedgerError> {
    Ok(Unmetered::over(Some(state)).get(Place::EpochDigest)?)
}

/// How many `fixed` members the slots before `slot` left, if a later `state` can tell.
pub(crate) fn headcount(
    state: &dyn StoredState,
    config: &ChainConfig,
    slot: u64,
) -> Result<Option<u32>, LedgerError> {
    let upgrades = all_upgrades(state, config.first_upgrade())?;
    let since =
        upgrades.iter().find(|upgrade| upgrade.settings.has_revision_2()).map(|upgrade| upgrade.first_slot);
    let Some((registry, since)) = config.registry.as_ref().zip(since) else { return Ok(None) };
    Ok(headcounts::before(&mut Unmetered::over(Some(state)), registry, since, slot)?)
}

/// How many validators there have ever been.
pub(crate) fn admissions(state: &dyn StoredState) -> Result<u32, LedgerError> {
    Ok(members::head(&mut Unmetered::over(Some(state)))?.next_id)
}

pub(crate) fn fee_state(state: &dyn StoredState) -> Result<Option<FeeState>, LedgerError> {
    Ok(Unmetered::over(Some(state)).get(Place::BaseFee)?)
}

/// The words of storage that change when this is stored.
pub(crate) fn fee_words(
    state: &dyn StoredState,
    fee: Option<FeeState>,
) -> Result<B256Map<U256>, LedgerError> {
    let mut host = Unmetered::over(Some(state));
    match fee {
        Some(fee) => host.set(Place::BaseFee, &fee)?,
        None => host.clear(Place::BaseFee)?,
    }
    Ok(host.written)
}

/// The upgrade in force in `slot`. `first` has the genesis file's settings.
pub(crate) fn upgrade_at(state: &dyn StoredState, first: Upgrade, slot: u64) -> Result<Upgrade, LedgerError> {
    Ok(*upgrades::Tail::read(&mut Unmetered::over(Some(state)), first, slot)?.upgrades().at_slot(slot))
}

/// All that there have been, and are scheduled.
pub(crate) fn all_upgrades(state: &dyn StoredState, first: Upgrade) -> Result<Upgrades, LedgerError> {
    Ok(upgrades::Tail::read(&mut Unmetered::over(Some(state)), first, 0)?.upgrades())
}

/// Counts that rise whenever the upgrades change, and whenever anyone's permissions may have.
pub(crate) fn editions(state: &dyn StoredState) -> Result<[u64; 2], LedgerError> {
    let host = &mut Unmetered::over(Some(state));
    Ok([upgrades::edition(host)?, grants::edition(host)? + members::head(host)?.generation])
}

/// Whether a member is being removed for its absence.
pub(crate) fn has_notice(state: &dyn StoredState) -> Result<bool, LedgerError> {
    Ok(!absence::notices(&mut Unmetered::over(Some(state)))?.is_empty())
}

/// What `sender` may do under these settings.
pub(crate) fn access(
    state: &dyn StoredState,
    config: Option<&RegistryConfig>,
    settings: &Settings,
    sender: Address,
) -> Result<Access, LedgerError> {
    match config.filter(|_| settings[Setting::Permissions] != Settings::NO_PERMISSIONS) {
        Some(config) => {
            Ok(grants::access(&mut Unmetered::over(Some(state)), config.owner_admins(), settings, sender)?)
        }
        None => Ok(Access::FULL),
    }
}

/// How many validators there are, whatever their stakes.
pub(crate) fn validator_count(state: &dyn StoredState) -> Result<u32, LedgerError> {
    Ok(members::head(&mut Unmetered::over(Some(state)))?.validators)
}

/// The validators in `state` whose stake is at least `minimum_stake` wei.
pub(crate) fn validators(
    state: &dyn StoredState,
    minimum_stake: U256,
) -> Result<RegisteredValidators, LedgerError> {
    let host = &mut Unmetered::over(Some(state));
    let (head, bonds) = (members::head(host)?, staking::head(host)?);
    let mut validators = Vec::new();
    for position in 0..head.validators {
        let (id, entry) = members::at(host, position)?;
        let stake = staking::stake_of(host, bonds.as_ref(), entry.owner)?;
        if stake >= minimum_stake {
            validators.push(Validator { id, entry: entry::parse_stored(entry)?, stake });
        }
    }
    validators.sort_unstable_by_key(|validator| validator.id);
    Ok(RegisteredValidators { faulty: head.faulty, validators })
}

/// A count that rises whenever a validator is added or removed, or `faulty` is set.
pub(crate) fn generation(state: &dyn StoredState) -> Result<u64, LedgerError> {
    Ok(members::head(&mut Unmetered::over(Some(state)))?.generation)
}
