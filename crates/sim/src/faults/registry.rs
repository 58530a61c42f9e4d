//! The validators of each epoch, as one node's executed slots give them.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use bcube_consensus::chain::epochs::{
    EpochCommittees, EpochConfig, EpochValidators, Epochs, Membership, Progress, Registry,
};
use bcube_consensus::chain::{EngineConfig, ValidatorSet};
use bcube_consensus::{Hash, Identity, Slot, ValidatorId};

use super::disk::SharedDisk;
use super::{Layout, Plan};
use crate::epochs::registry::{KEYS_PER_VALIDATOR, ListedKeys, place_of};
use crate::{Keyring, Signatures};

/// What all nodes start from.
pub struct Genesis {
    charter: EpochConfig,
    plan: Plan,
    rotations: BTreeMap<u16, Slot>,
    keyring: Keyring,
}

pub struct Members {
    genesis: Rc<Genesis>,
    disk: SharedDisk,
    own: Option<u16>,
}

impl Genesis {
    pub fn new(plan: &Plan, layout: &Layout) -> Rc<Genesis> {
        let &Plan { params, schedule, validators, seed, .. } = plan;
        let (epoch_slots, membership) = (layout.epoch_slots.unwrap_or(1 << 60), Membership::Fixed);
        Rc::new(Genesis {
            charter: EpochConfig { genesis_hash: Hash::default(), params, schedule, epoch_slots, membership },
            plan: plan.clone(),
            rotations: layout.rotations.clone(),
            keyring: Keyring::new(Signatures::Modelled, u32::from(validators) * KEYS_PER_VALIDATOR, seed),
        })
    }

    /// `None` for a node that is no validator.
    pub fn identity(&self, node: u16, is_rotated: bool) -> Option<Identity> {
        let validator = ValidatorId(node.into());
        Some(Identity { validator, ..self.keyring.identity(place_of(validator, is_rotated.into()))? })
    }

    /// Whether the chain on `disk` lists the validator's second key for `slot`.
    pub fn is_rotated_at(&self, node: u16, slot: Slot, disk: &SharedDisk) -> bool {
        self.has_rotated(node, self.charter.snapshot_end(self.charter.epoch_of(slot)), disk)
    }

    /// What a node derives from its disk at a start.
    pub fn open(
        self: &Rc<Self>,
        own: Option<u16>,
        disk: &SharedDisk,
    ) -> Option<(EngineConfig, Epochs<Members>)> {
        let (roster, members) =
            (EpochCommittees::new(self.charter), Members { genesis: self.clone(), disk: disk.clone(), own });
        let mut epochs = Epochs::open(roster.clone(), members, Progress::start(&self.charter)).ok()?;
        follow(&mut epochs, disk)?;
        let Plan { params, schedule, require_online, connect_bound_rounds, .. } = self.plan;
        let (genesis_hash, trust_period_ms) = (self.charter.genesis_hash, None);
        let setup = EngineConfig {
            genesis_hash,
            params,
            schedule,
            require_online,
            connect_bound_rounds,
            trust_period_ms,
            roster,
        };
        Some((setup, epochs))
    }

    fn has_rotated(&self, node: u16, end: Slot, disk: &SharedDisk) -> bool {
        let first_block = |&from: &Slot| disk.0.borrow().chain.range(from..).next().map(|(&slot, _)| slot);
        self.rotations.get(&node).and_then(first_block).is_some_and(|slot| slot < end)
    }
}

/// Brings the epochs up to what the disk has executed. `fixed` ones depend only on where the last block is.
pub fn follow(epochs: &mut Epochs<Members>, disk: &SharedDisk) -> Option<()> {
    let executed = disk.0.borrow().executed;
    let last_block =
        disk.0.borrow().chain.range(epochs.first_slot_without_block()..).next_back().map(|it| *it.0);
    if let Some(slot) = last_block {
        epochs.note_skips(slot, false);
        epochs.publish().ok()?;
        epochs.note_block(&Hash::default(), &Default::default());
    }
    epochs.note_skips(executed, false);
    epochs.publish().ok()
}

impl Registry for Members {
    type Error = ();

    fn roll(&self, end: Slot) -> Result<EpochValidators, ()> {
        let (Genesis { plan, keyring, .. }, genesis) = (&*self.genesis, &self.genesis);
        let has_rotated = |node| genesis.has_rotated(node, end, &self.disk);
        let listed = (0..plan.validators).map(|node| has_rotated(node).into()).collect();
        let keys = Arc::new(ListedKeys { all: keyring.verifier(), listed });
        let members = ValidatorSet::equal(plan.validators.into(), plan.faulty() as u32, keys);
        let members = if members.must_all_sit(plan.validators.into(), 0, plan.require_online) {
            members.with_all_seated()
        } else {
            members
        };
        let identity = self.own.and_then(|own| genesis.identity(own, has_rotated(own)));
        Ok(EpochValidators { electorate: Arc::new(members), identity })
    }
}
