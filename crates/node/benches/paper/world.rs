//! The network that both processes agree on. Validator 0 is the node, and the last 70% are malicious.

use std::ops::Range;

use bcube_consensus::chain::Schedule;
use bcube_consensus::chain::epochs::{EpochConfig, Membership, OpenRules, least_epoch_slots};
use bcube_consensus::crypto::bls;
use bcube_consensus::plan::{Plan, Setting};
use bcube_consensus::{Hash, Time};

use bcube_node::NetworkSecret;

pub(crate) const HONEST: Range<u32> = 1..3000;
pub(crate) const MALICIOUS: Range<u32> = 3000..10_000;
pub(crate) const FAULTY_MILLIONTHS: u32 = 700_000;
pub(crate) const HONEST_LINKS: Range<u16> = 0..12;
pub(crate) const FLOODING_LINKS: Range<u16> = 12..42;
pub(crate) const LINKS: Range<u16> = 0..42;
/// In virtual time, packets are handed over so many times a round.
const TURNS_PER_ROUND: u64 = 4;
const GENESIS: Time = Time(1_000_000_000);

pub(crate) struct World {
    pub plan: Plan,
    pub epochs: EpochConfig,
    pub rules: OpenRules,
}

impl World {
    pub(crate) fn new() -> Self {
        let plan = Plan::new(&Setting::default()).unwrap();
        let (params, round_ms, slot_ms) = (plan.params, plan.setting.round_ms, plan.slot_interval_ms);
        let tau = plan.tau.unwrap().into();
        let rules = OpenRules { tau, drawn_vote_threshold: plan.vote_threshold, difficulty: 1, hash_rate: 1 };
        let epochs = EpochConfig {
            genesis_hash: Hash([1; 32]),
            params,
            schedule: Schedule::new(GENESIS, round_ms, slot_ms).unwrap(),
            epoch_slots: least_epoch_slots(&params, round_ms, slot_ms, Some(tau)),
            membership: Membership::Open(rules),
        };
        Self { plan, epochs, rules }
    }

    pub(crate) fn round_ms(&self) -> u64 {
        self.epochs.schedule.round_ms()
    }

    pub(crate) fn start(&self) -> Time {
        GENESIS.minus_ms(10 * self.round_ms())
    }

    /// The end of each turn of virtual time. By the last, ten slots have ended.
    pub(crate) fn turns(&self) -> impl Iterator<Item = Time> + use<> {
        let slot_length_ms = u64::from(self.epochs.params.steps()) * self.round_ms();
        let end = GENESIS.plus_ms(slot_length_ms + 10 * self.epochs.schedule.slot_ms());
        (self.start().0..end.0).step_by((self.round_ms() / TURNS_PER_ROUND) as usize).skip(1).map(Time)
    }
}

/// In gwei. The node has a hundredth of the stake, so that it votes in most slots and sits in half.
pub(crate) fn stake(validator: u32) -> u64 {
    if validator == 0 { 100 } else { 1 }
}

pub(crate) fn validator_on(link: u16) -> u32 {
    u32::from(link) + if HONEST_LINKS.contains(&link) { HONEST.start } else { MALICIOUS.start }
}

/// Secret keys are small numbers, so that one signature, with their sum, makes a whole aggregate.
pub(crate) fn secret_of(validator: u32) -> u64 {
    u64::from(validator) + 1
}

pub(crate) fn key(secret: u64) -> bls::SecretKey {
    bls::SecretKey::from_bytes(&[&[0; 24][..], &secret.to_be_bytes()].concat()).unwrap()
}

pub(crate) fn network_secret(validator: u32) -> NetworkSecret {
    NetworkSecret::from_bytes(Hash::of(&[&validator.to_le_bytes()]).0)
}
