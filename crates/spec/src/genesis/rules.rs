//! What the validator contract asks of consensus. Blocks depend on the answers, so they use integers only.

use alloy_primitives::{Address, B256};
use bcube_consensus::chain::epochs::{EpochConfig, least_epoch_slots};
use bcube_consensus::crypto::{Signature, bls};
use bcube_consensus::{Params, Slot};
use bcube_ledger::{ConsensusRules, UpgradeRules};

use super::bandwidth::Upload;
use super::upgrade_rules::Limits;
use super::{Genesis, ranges};
use crate::PeerId;
use crate::input::quantity::{Bandwidth, Millis};

#[derive(Debug)]
pub(super) struct Rules {
    chain_id: u64,
    charter: EpochConfig,
    bandwidth: Bandwidth,
    limits: Limits,
}

impl Rules {
    pub(super) fn of(genesis: &Genesis, genesis_hash: B256) -> Self {
        let limits = Limits {
            genesis_hash,
            first: genesis.settings(),
            params: genesis.params,
            open: genesis.open,
            is_all_but_one: genesis.is_all_but_one(),
            bonds: genesis.bonds.clone().into_iter().collect(),
        };
        Self { chain_id: genesis.chain_id, charter: genesis.charter(), bandwidth: genesis.bandwidth, limits }
    }
}

impl ConsensusRules for Rules {
    fn proves_possession(&self, key: &[u8; 48], owner: Address, proof: &[u8; 96]) -> bool {
        bls::PublicKey::from_bytes(key)
            .is_ok_and(|key| key.verify_possession(self.chain_id, &owner.into_array(), &Signature(*proof)))
    }

    fn is_peer_id(&self, text: &str) -> bool {
        text.parse::<PeerId>().is_ok_and(|peer_id| peer_id.to_string() == text)
    }

    /// The same three checks that the genesis file passed.
    fn check_size(&self, members: u32, faulty: u32) -> Result<(), String> {
        let EpochConfig { params: first, schedule, epoch_slots, .. } = self.charter;
        let params = Params::new(
            first.protocol(),
            first.diameter().into(),
            u64::from(faulty) + 1,
            first.leaves().into(),
            first.max_block_bytes().into(),
        )
        .map_err(|error| error.to_string())?;
        let (round, slot_interval) = (Millis(schedule.round_ms()), Millis(schedule.slot_ms()));
        let least_slots = least_epoch_slots(&params, round.0, slot_interval.0, None);
        let least_bandwidth = Upload::new(&params, &schedule, (members as usize).saturating_sub(1)).least();
        let problem = if ranges::check_slots_in_flight(&params, round, slot_interval).is_err() {
            "too many slots would be in flight".into()
        } else if least_slots > epoch_slots {
            format!("they need epochs of {least_slots} slots, and the genesis file has {epoch_slots}")
        } else if least_bandwidth > self.bandwidth {
            format!("they need {least_bandwidth}, and the genesis file's budget is {}", self.bandwidth)
        } else {
            return Ok(());
        };
        Err(format!("{problem}; keep faulty lower, or have fewer members"))
    }

    fn first_epoch_after(&self, slot: u64) -> u64 {
        let epoch = self.charter.epoch_of(Slot(slot)).saturating_add(2);
        // An open snapshot leaves out an epoch's last slots.
        epoch.saturating_add((self.charter.snapshot_end(epoch) <= Slot(slot)).into())
    }

    fn upgrades(&self) -> Option<&dyn UpgradeRules> {
        Some(&self.limits)
    }
}
