//! The validators of each epoch, read from the ledger's state.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::chain::epochs::{Epoch, EpochCommittees, EpochValidators, Epochs, Progress, Registry};
use bcube_consensus::chain::{CommitteeProvider, Timeline, TrustedSpan, ValidatorSet};
use bcube_consensus::{Identity, Slot, ValidatorId};
use bcube_ledger::{Address, Ledger, RegisteredValidators, Setting, Validator};
use bcube_spec::{ChainSpec, weight_of_stake};
use parking_lot::{Mutex, MutexGuard};

use crate::config::{Config, KeyStore, TrustSource};
use crate::error::NodeError;
use crate::history;
use crate::transport::{Member, Validators};
use crate::trusted_names::TrustedNames;

/// An epoch, with its validators' names, owners and stakes.
#[derive(Clone)]
pub(crate) struct EpochMembers {
    pub epoch: Epoch,
    pub set: Arc<RegisteredValidators>,
}

/// Reads snapshots, and keeps those that are in use.
#[derive(Clone)]
pub(crate) struct Snapshots {
    ledger: Arc<Ledger>,
    spec: Arc<ChainSpec>,
    keys: Arc<dyn KeyStore>,
    sets: Arc<Mutex<BTreeMap<Slot, Arc<RegisteredValidators>>>>,
}

pub(crate) struct Members {
    pub committees: Arc<EpochCommittees>,
    trusted_names: Option<Arc<TrustedNames>>,
    snapshots: Snapshots,
    trust: TrustSource,
    /// As last read without an error.
    restarts: Mutex<Vec<TrustedSpan>>,
    /// The past epoch that was last asked for. Its lock also lets only one be read at a time.
    past: Mutex<Option<EpochMembers>>,
}

impl Members {
    /// Also returns what the executor must keep up to date.
    pub(crate) fn open(
        config: &Config,
        ledger: Arc<Ledger>,
        trusted_names: Option<Arc<TrustedNames>>,
    ) -> Result<(Members, Epochs<Snapshots>), NodeError> {
        let (next, spec, keys) = (Slot(ledger.next_slot()), config.spec.clone(), config.keys.clone());
        let members = Members {
            committees: EpochCommittees::new(spec.first_era().config),
            trusted_names,
            snapshots: Snapshots { ledger, spec, keys, sets: Arc::default() },
            trust: config.trust.clone(),
            restarts: Mutex::default(),
            past: Mutex::default(),
        };
        let epochs = Epochs::open(
            members.committees.clone(),
            members.snapshots.clone(),
            members.progress_before(next)?,
        )?;
        Ok((members, epochs))
    }

    pub(crate) fn timeline(&self) -> Timeline {
        self.committees.timeline().unwrap_or_else(|| Timeline::new(*self.snapshots.spec.first_era()))
    }

    /// One of the epochs around the next slot to execute. This reads no disk.
    pub(crate) fn known(&self, number: u64) -> Option<EpochMembers> {
        self.snapshots.members_of(self.committees.epoch(number)?)
    }

    /// Any epoch that the executed slots have settled.
    pub(crate) fn settled(&self, number: u64) -> Result<Option<EpochMembers>, NodeError> {
        let (known, start) = (self.known(number), self.timeline().slots_of(number).start);
        if known.is_some() || start.0 > self.snapshots.ledger.next_slot() {
            return Ok(known);
        }
        let mut past = self.past.lock();
        if past.as_ref().is_none_or(|past| past.epoch.number != number) {
            let (committees, snapshots) = (
                EpochCommittees::new(*self.committees.charter()),
                Snapshots { sets: Arc::default(), ..self.snapshots.clone() },
            );
            Epochs::open(committees.clone(), snapshots.clone(), self.progress_before(start)?)?;
            *past = committees.epoch(number).and_then(|epoch| snapshots.members_of(epoch));
        }
        Ok(past.clone())
    }

    /// As the newest snapshot that lists it has it. Names are chosen by others, so they are escaped.
    pub(crate) fn name_of(&self, id: ValidatorId) -> String {
        self.listed_name(id).unwrap_or_else(|| format!("validator {id}"))
    }

    /// Not escaped. `None` unless it is a validator in a known epoch that has `slot`.
    pub(crate) fn registered_name(&self, id: ValidatorId, slot: Slot) -> Option<String> {
        Some(find(&self.known(self.timeline().epoch_of(slot))?.set, id)?.entry.name.clone())
    }

    pub(crate) fn keys(&self) -> &dyn KeyStore {
        &*self.snapshots.keys
    }

    /// What `--trust-peer` takes for it.
    pub(crate) fn trust_name(&self, id: ValidatorId) -> String {
        self.listed_name(id).unwrap_or_else(|| format!("#{id}"))
    }

    fn listed_name(&self, id: ValidatorId) -> Option<String> {
        self.snapshots.sets.lock().values().rev().find_map(|set| find(set, id)).map(printable_name)
    }

    pub(crate) fn owner_of(&self, id: ValidatorId) -> Option<Address> {
        self.snapshots.sets.lock().values().rev().find_map(|set| find(set, id)).map(|it| it.entry.owner)
    }

    /// Set while a trusted name stands for no validator, or for several.
    pub(crate) fn name_alarm(&self) -> Option<String> {
        self.trusted_names.as_ref()?.alarm()
    }

    pub(crate) fn own_id(&self) -> Option<ValidatorId> {
        self.committees.epochs().iter().rev().find_map(|epoch| Some(epoch.roll.identity.as_ref()?.validator))
    }

    /// Who the network should connect to. It changes only when [`Members::snapshots_in_use`] does.
    pub(crate) fn for_network(&self) -> Validators {
        let epochs = self.committees.epochs();
        if self.snapshots.spec.open().is_some() {
            let sets = Vec::from_iter(epochs.iter().map(|epoch| epoch.roll.electorate.clone()));
            let identity = epochs.iter().rev().find_map(|epoch| epoch.roll.identity.clone());
            return Validators::Open { sets, identity };
        }
        let member = |validator: &Validator| {
            let endpoint = validator.entry.endpoint.as_ref()?;
            let (peer_id, address) = (endpoint.peer_id.parse().ok()?, endpoint.address.clone());
            Some(Member {
                validator: ValidatorId(validator.id),
                name: printable_name(validator),
                peer_id,
                address,
            })
        };
        let known: Vec<_> = epochs.into_iter().filter_map(|epoch| self.snapshots.members_of(epoch)).collect();
        Validators::Fixed(known.iter().flat_map(|epoch| &epoch.set.validators).filter_map(member).collect())
    }

    /// Frees the snapshots that no known epoch uses, but for the newest, which was read ahead.
    pub(crate) fn snapshots_in_use(&self) -> Vec<Slot> {
        let used: Vec<Slot> = self.committees.epochs().iter().map(|epoch| epoch.snapshot_end).collect();
        let mut sets = self.snapshots.sets.lock();
        let newest = sets.keys().next_back().copied();
        let unused: Vec<_> =
            sets.extract_if(.., |end, _| !used.contains(end) && Some(*end) != newest).collect();
        // Large sets take a while to free.
        drop(sets);
        drop(unused);
        used
    }

    /// Cuts skipped slots into runs. Each has its end, and whether a restart that voids beacons skipped it.
    pub(crate) fn skipped_runs(&self, slots: Range<Slot>) -> Vec<(Slot, bool)> {
        let restarts = self.restarts();
        let overlapping = (restarts.iter().map(|restart| &restart.slots))
            .filter(|restart| restart.start < slots.end && slots.start < restart.end);
        let runs =
            overlapping.flat_map(|restart| [(restart.start, false), (restart.end.min(slots.end), true)]);
        runs.chain([(slots.end, false)]).collect()
    }

    /// The validators that a block removes, given all the skipped slots between the last block and it.
    pub(crate) fn removed_after(&self, skipped: Range<Slot>) -> Vec<u32> {
        // A restart skips at least one slot, so most blocks need no copy of the operator's record.
        if skipped.is_empty() {
            return Vec::new();
        }
        let restarts = self.restarts();
        let is_within = |slots: &Range<Slot>| skipped.start <= slots.start && slots.end <= skipped.end;
        let within = restarts.iter().filter(|restart| is_within(&restart.slots));
        within.flat_map(|restart| &restart.removed).map(|id| id.0).collect()
    }

    /// The right results can still make another block than the operator named, if a removal is missing here.
    pub(crate) fn check_named_block(&self) -> Result<(), NodeError> {
        let Some((end, named)) = (self.trust)().ok().and_then(|trust| trust.chain_hash) else {
            return Ok(());
        };
        match history::still_kept(self.snapshots.ledger.snapshot()?.last_block_before(end.0))?.flatten() {
            Some(own) if own.hash() != named.0 => {
                Err(NodeError::OtherChain { end: end.0, named: named.0.into() })
            }
            _ => Ok(()),
        }
    }

    fn restarts(&self) -> MutexGuard<'_, Vec<TrustedSpan>> {
        let mut restarts = self.restarts.lock();
        if let Ok(trust) = (self.trust)() {
            *restarts = trust.spans.into_iter().filter(|span| span.is_restart).collect();
            restarts.sort_by_key(|restart| restart.slots.start);
        }
        restarts
    }

    /// From the record of the last block before `end`, and the skips after it.
    fn progress_before(&self, end: Slot) -> Result<Progress, NodeError> {
        let snapshot = self.snapshots.ledger.snapshot()?;
        let mut progress =
            history::progress_at(&self.snapshots.spec, &snapshot, snapshot.number_before(end.0)?)?;
        let timeline = self.snapshots.spec.timeline_of(&self.snapshots.ledger)?;
        for (end, voids_beacons) in self.skipped_runs(progress.next_slot()..end) {
            let config = &timeline.era_of(progress.next_slot()).config;
            match voids_beacons {
                true => progress.skip_by_recovery(end, config),
                false => progress.skip_to(end, config),
            }
        }
        Ok(progress)
    }
}

impl EpochMembers {
    pub(crate) fn proposer(&self, slot: Slot) -> Option<&Validator> {
        find(&self.set, self.epoch.seats(slot, 1).pop()?)
    }
}

impl Snapshots {
    fn members_of(&self, epoch: Epoch) -> Option<EpochMembers> {
        Some(EpochMembers { set: self.sets.lock().get(&epoch.snapshot_end)?.clone(), epoch })
    }

    /// Seats all `fixed` members where the rules call for that, if the chain has room.
    fn seat(&self, members: ValidatorSet, changes: u64, end: Slot) -> ValidatorSet {
        let (count, registry) = (members.len() as u32, self.ledger.config().registry.as_ref());
        // These members sit in the epoch after the one that `end` begins. Its settings can't change any more.
        let upgrades = self.ledger.upgrades();
        let epoch = upgrades.at_slot(end.0).epoch_of(end.0) + 1;
        let (settings, all) = (&upgrades.at_epoch(epoch).settings, count.saturating_sub(1));
        let (has_room, require_online) = match registry.and_then(|it| it.rules.upgrades()) {
            Some(rules) => {
                (rules.check_size(settings, count, all).is_ok(), settings[Setting::RequireOnline] as u32)
            }
            None => (
                registry.is_none_or(|it| it.rules.check_size(count, all).is_ok()),
                self.spec.first_era().require_online,
            ),
        };
        // A member that attackers froze under a higher `require_online` stays frozen under a lower.
        let has_other_quorum = (upgrades.changes()).any(|(old, new)| {
            new.epoch <= epoch && old[Setting::RequireOnline] != new.settings[Setting::RequireOnline]
        });
        let founders = registry.map_or(0, |it| it.validators.len() as u32);
        if has_room && (has_other_quorum || members.must_all_sit(founders, changes, require_online)) {
            members.with_all_seated()
        } else {
            members
        }
    }

    fn identity_in(&self, set: &RegisteredValidators) -> Option<Identity> {
        self.keys.signers().into_iter().find_map(|(public, signer)| {
            let listed = set.validators.iter().find(|validator| validator.entry.bls_key == public)?;
            Some(Identity { validator: ValidatorId(listed.id), signer })
        })
    }
}

impl Registry for Snapshots {
    type Error = NodeError;

    fn timeline(&self) -> Result<Option<Timeline>, NodeError> {
        Ok(Some(self.spec.timeline_of(&self.ledger)?))
    }

    fn roll(&self, end: Slot) -> Result<EpochValidators, NodeError> {
        let missing = || NodeError::Bug(format!("the ledger has no validators before slot {end}"));
        let snapshot = self.ledger.snapshot()?;
        let set = snapshot.validators(end.0)?.ok_or_else(missing)?;
        let ids = || set.validators.iter().map(|validator| ValidatorId(validator.id));
        let keys = self
            .keys
            .verifier(ids().zip(set.validators.iter().map(|validator| validator.entry.bls_key)).collect());
        let weight = |validator: &Validator| weight_of_stake(validator.stake);
        let validator_set = match self.spec.open().map(|open| open.faulty_millionths) {
            None => {
                let changes = snapshot.validator_changes(end.0)?.ok_or_else(missing)?;
                self.seat(ValidatorSet::of_members(ids(), set.faulty, keys), changes, end)
            }
            Some(share) => ValidatorSet::of_stakes(ids().zip(set.validators.iter().map(weight)), share, keys),
        };
        let roll = EpochValidators { electorate: Arc::new(validator_set), identity: self.identity_in(&set) };
        self.sets.lock().insert(end, Arc::new(set));
        Ok(roll)
    }
}

fn find(set: &RegisteredValidators, id: ValidatorId) -> Option<&Validator> {
    set.validators.get(set.validators.binary_search_by_key(&id.0, |validator| validator.id).ok()?)
}

pub(crate) fn printable_name(validator: &Validator) -> String {
    let escape = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    validator.entry.name.chars().map(escape).collect()
}
