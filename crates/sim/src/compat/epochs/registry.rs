//! A ledger that holds nothing but the validators.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use bcube_consensus::chain::ValidatorSet;
use bcube_consensus::chain::epochs::{EpochValidators, Membership, Registry};
use bcube_consensus::{Identity, Slot, ValidatorId};
use serde::{Deserialize, Serialize};

use super::Plan;
use crate::cluster::keys::ListedKeys;
use crate::{Keyring, Signatures};

/// A transaction. Repeating it changes nothing more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    /// With `fixed` validators, any stake but 0 makes a member.
    Stake(u32, u64),
    /// The validator's key becomes a second one that its node holds.
    Rotate(u32),
    /// The validator's key becomes one that no node holds.
    LoseKey(u32),
    /// A new value for [`Plan::faulty`], in its unit.
    Faulty(u32),
}

/// The first, the second and the lost one.
const KEYS_PER_VALIDATOR: u32 = 3;
const LOST_KEY: u32 = 2;

#[derive(Clone)]
struct State {
    /// Each validator's stake, and which of its keys is listed.
    validators: Vec<(u64, u32)>,
    faulty: u32,
}

/// Its clones share one history.
#[derive(Clone)]
pub(super) struct Ledger {
    /// By the first slot that finds it in place.
    states: Rc<RefCell<BTreeMap<Slot, State>>>,
    keyring: Rc<Keyring>,
    membership: Membership,
    own: Option<ValidatorId>,
}

impl Ledger {
    pub(super) fn new(plan: &Plan, own: Option<ValidatorId>) -> Ledger {
        let validators = plan.stakes.iter().map(|&stake| (stake, 0)).collect();
        let genesis = State { validators, faulty: plan.faulty };
        let keys = plan.stakes.len() as u32 * KEYS_PER_VALIDATOR;
        Ledger {
            states: Rc::new(RefCell::new([(Slot(0), genesis)].into())),
            keyring: Rc::new(Keyring::new(Signatures::Modelled, keys, plan.seed)),
            membership: plan.charter.membership,
            own,
        }
    }

    /// A payload that doesn't parse changes nothing.
    pub(super) fn execute(&self, slot: Slot, payload: &[u8]) {
        let changes = serde_json::from_slice::<Vec<Change>>(payload);
        let (Ok(changes), Some(mut state)) = (changes, self.state(slot)) else { return };
        changes.into_iter().for_each(|change| _ = state.apply(change));
        self.states.borrow_mut().insert(slot.next(), state);
    }

    pub(super) fn identity(&self, validator: ValidatorId, key: u32) -> Option<Identity> {
        Some(Identity { validator, ..self.keyring.identity(place_of(validator, key))? })
    }

    fn state(&self, end: Slot) -> Option<State> {
        self.states.borrow().range(..=end).next_back().map(|(_, state)| state.clone())
    }
}

impl State {
    fn apply(&mut self, change: Change) -> Option<()> {
        match change {
            Change::Stake(id, stake) => self.validators.get_mut(id as usize)?.0 = stake,
            Change::Rotate(id) => self.validators.get_mut(id as usize)?.1 = 1,
            Change::LoseKey(id) => self.validators.get_mut(id as usize)?.1 = LOST_KEY,
            Change::Faulty(faulty) => self.faulty = faulty,
        }
        Some(())
    }
}

impl Registry for Ledger {
    type Error = ();

    fn roll(&self, end: Slot) -> Result<EpochValidators, ()> {
        let State { validators, faulty } = self.state(end).ok_or(())?;
        let listed: Vec<u32> = validators.iter().map(|&(_, key)| key).collect();
        let identity = self.own.and_then(|own| {
            self.identity(own, listed.get(own.0 as usize).copied().filter(|&key| key != LOST_KEY)?)
        });
        let places = (0..).map(ValidatorId).zip(listed).map(|(id, key)| (id, place_of(id, key))).collect();
        let keys = Arc::new(ListedKeys { all: self.keyring.verifier(), places, keys: Default::default() });
        let stakes = (0..).map(ValidatorId).zip(validators.iter().map(|&(stake, _)| u128::from(stake)));
        let electorate = match self.membership {
            Membership::Fixed => ValidatorSet::of_members(
                stakes.filter(|&(_, stake)| stake > 0).map(|(id, _)| id),
                faulty,
                keys,
            ),
            Membership::Open(_) => ValidatorSet::of_stakes(stakes, faulty, keys),
        };
        Ok(EpochValidators { electorate: Arc::new(electorate), identity })
    }
}

/// Where a validator's key is in the keyring.
fn place_of(validator: ValidatorId, key: u32) -> ValidatorId {
    ValidatorId(validator.0 * KEYS_PER_VALIDATOR + key)
}
