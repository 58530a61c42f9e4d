//! What the validator contract asks of consensus. Blocks depend on the answers, so they use integers only.

use alloy_primitives::Address;
use bcube_consensus::Params;
use bcube_consensus::chain::Schedule;
use bcube_consensus::crypto::{Signature, bls};
use bcube_ledger::ConsensusRules;
use bcube_node::PeerId;

use super::bandwidth::Upload;
use super::{Genesis, ranges};
use crate::input::quantity::{Bandwidth, Millis};

#[derive(Debug)]
pub struct Rules {
    chain_id: u64,
    params: Params,
    schedule: Schedule,
    bandwidth: Bandwidth,
    epoch_slots: u64,
}

impl Rules {
    pub fn of(genesis: &Genesis) -> Self {
        let &Genesis { chain_id, params, schedule, bandwidth, epoch_slots, .. } = genesis;
        Self { chain_id, params, schedule, bandwidth, epoch_slots }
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
        let first = &self.params;
        let params = Params::new(
            first.protocol(),
            first.diameter().into(),
            u64::from(faulty) + 1,
            first.leaves().into(),
            first.max_block_bytes().into(),
        )
        .map_err(|error| error.to_string())?;
        let (round, slot_interval) = (Millis(self.schedule.round_ms()), Millis(self.schedule.slot_ms()));
        let least_slots = ranges::least_epoch_slots(&params, round, slot_interval);
        let least_bandwidth = Upload::new(&params, &self.schedule, members as usize).least();
        let problem = if ranges::check_slots_in_flight(&params, round, slot_interval).is_err() {
            "too many slots would be in flight".into()
        } else if least_slots > self.epoch_slots {
            format!("they need epochs of {least_slots} slots, and the genesis file has {}", self.epoch_slots)
        } else if least_bandwidth > self.bandwidth {
            format!("they need {least_bandwidth}, and the genesis file's budget is {}", self.bandwidth)
        } else {
            return Ok(());
        };
        Err(format!("{problem}; keep faulty lower, or have fewer members"))
    }

    fn first_epoch_after(&self, slot: u64) -> u64 {
        (slot / self.epoch_slots).saturating_add(2)
    }
}
