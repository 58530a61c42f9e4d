//! Judging evidence that a validator has signed two roots or two votes.

use alloy_primitives::{Address, hex};

use super::IGovernance::Convicted;
use super::contract::Contract;
use super::storage::{Host, Place, Stop};
use super::{UpgradeRules, members};
use crate::settings::Setting;

/// For two checks of a signature, and for each key in them.
const CHECK_GAS: u64 = 300_000;
const KEY_GAS: u64 = 6_000;
/// A replaced key answers for its offences for so many epochs after its last. Not for ever, since old keys leak.
const ANSWERABLE_EPOCHS: u64 = 2;

impl<H: Host> Contract<'_, H> {
    /// Returns whether the accused is removed.
    pub(super) fn report(&mut self, rules: &dyn UpgradeRules, evidence: &[u8]) -> Result<bool, Stop> {
        self.host.charge(CHECK_GAS)?;
        let (slot, keys) = rules
            .read_evidence(evidence)
            .ok_or_else(|| Stop::refused("this is not the RLP of an equivocation"))?;
        self.host.charge(KEY_GAS * keys.len() as u64)?;
        let mut accused = None;
        for key in &keys {
            let unknown =
                || Stop::refused(format!("no validator has had the key {}", hex::encode_prefixed(key)));
            accused
                .get_or_insert((self.host.get::<Address>(Place::OwnerOfKey(key))?.ok_or_else(unknown)?, key));
        }
        let (owner, key) = accused.ok_or_else(|| Stop::refused("the evidence accuses nobody"))?;
        let is_slashable = self.is_slashable(owner, slot)?;
        // Its bond still answers for a validator that has left.
        let id = match is_slashable {
            true => self.host.get(Place::IdOfOwner(owner))?,
            false => Some(members::id_of(self.host, owner)?),
        };
        let entry = id.map(|id| members::entry(self.host, id)).transpose()?;
        if entry.is_none_or(|entry| entry.blsKey != key[..]) && !self.is_answerable(key)? {
            return Err(Stop::refused("the accused key was replaced too long ago"));
        }
        if let Some(id) = id
            && slot < self.host.get(Place::SeatedFrom(id))?.unwrap_or(0)
        {
            return Err(Stop::refused("the evidence is from before the accused last joined"));
        }
        if !rules.is_true_evidence(evidence) {
            return Err(Stop::refused("the evidence is false"));
        }
        let is_ejected = is_slashable
            || (self.settings[Setting::EjectOnEvidence] == 1
                && !self.config.is_open()
                && members::head(self.host)?.validators > 1);
        // A conviction that cost nothing does not stand in the way of an ejection.
        if !is_ejected {
            if self.host.get::<bool>(Place::Conviction(key, slot))?.is_some() {
                return Err(Stop::refused(format!("the accused has been convicted for slot {slot} already")));
            }
            self.host.set(Place::Conviction(key, slot), &true)?;
        }
        if is_slashable {
            self.slash(owner)?;
        }
        let Some(id) = id else { return Ok(false) };
        self.host.emit(Convicted { id, slot, isEjected: is_ejected })?;
        if is_ejected {
            members::remove(self.host, id, !self.config.is_open())?;
        }
        Ok(is_ejected)
    }

    /// Otherwise a cheat could replace its key first, and then offend with the old one while that still signs.
    pub(super) fn note_replaced_key(&mut self, id: u32) -> Result<(), Stop> {
        if !self.settings.has_revision_2() {
            return Ok(());
        }
        let (old, upgrades) = (members::entry(self.host, id)?.blsKey, self.upgrades()?);
        let expiry = self.first_epoch(upgrades.as_ref()).saturating_add(ANSWERABLE_EPOCHS);
        self.host.set(Place::KeyExpiry(&old), &expiry)?;
        self.note_departed_key(&old)
    }

    fn is_answerable(&mut self, key: &[u8]) -> Result<bool, Stop> {
        if let Some(answer) = self.has_key_departed_lately(key)? {
            return Ok(answer);
        }
        let epoch = self.upgrades()?.map(|upgrades| upgrades.at_slot(self.slot).epoch_of(self.slot));
        Ok(epoch.zip(self.host.get(Place::KeyExpiry(key))?).is_some_and(|(epoch, expiry)| epoch < expiry))
    }
}
