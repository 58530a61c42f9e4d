//! Validators that change, and the beacon.

mod fallbacks;
mod fixed;
mod open;
mod random;

use std::collections::BTreeMap;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::epochs::{Epoch, EpochConfig, Membership, OpenRules, least_epoch_slots};
use bcube_consensus::chain::{Schedule, SyncStatus};
use bcube_consensus::{Hash, Params, Protocol, Slot, Time, ValidatorId};
use bcube_sim::epochs::{Log, Network, Plan};

const ROUND_MS: u64 = 100;
const HONEST: u16 = 3;

/// Two malicious nodes hold 70% of the stake. One committee in 90,000 has no honest seat.
fn open_plan(attack: AttackKind, seed: u64) -> Plan {
    let (params, slot_ms, tau) = (Params::new(Protocol::Express, 1, 32, 3, 200).unwrap(), 800, 8);
    // The search takes about ten seconds, so the three honest nodes expect two solutions.
    let rules = OpenRules { tau, drawn_vote_threshold: Some(431), difficulty: 30, hash_rate: 2 };
    let charter = EpochConfig {
        genesis_hash: Hash::of(&[&seed.to_le_bytes()]),
        params,
        schedule: Schedule::new(Time(1_000_000), ROUND_MS, slot_ms).unwrap(),
        epoch_slots: least_epoch_slots(&params, ROUND_MS, slot_ms, Some(tau)),
        membership: Membership::Open(rules),
    };
    Plan { seed, charter, stakes: vec![100, 100, 100, 350, 350], faulty: 700_000, honest: HONEST, attack }
}

/// A slot `offset` after the epoch's first.
fn slot_in(plan: &Plan, epoch: u64, offset: u64) -> Slot {
    Slot(plan.charter.slots_of(epoch).start.0 + offset)
}

fn slots_of(plan: &Plan, epoch: u64) -> impl Iterator<Item = Slot> + use<> {
    (slot_in(plan, epoch, 0).0..slot_in(plan, epoch + 1, 0).0).map(Slot)
}

fn stakes(plan: &Plan, epoch: &Epoch) -> Vec<u128> {
    (0..plan.stakes.len() as u32).map(|id| epoch.roll.electorate.weight(ValidatorId(id))).collect()
}

/// All that nodes must agree on about an epoch.
fn summary(plan: &Plan, epoch: &Epoch) -> impl PartialEq + std::fmt::Debug + use<> {
    let committee = |slot| epoch.committee(slot, &plan.charter).seats().to_vec();
    let committees: Vec<_> = slots_of(plan, epoch.number).map(committee).collect();
    (epoch.beacon, epoch.is_reused, epoch.snapshot_end, stakes(plan, epoch), committees)
}

/// Compares the epochs that both have, and returns how many those are.
fn assert_same_epochs(plan: &Plan, left: &BTreeMap<u64, Epoch>, right: &BTreeMap<u64, Epoch>) -> usize {
    let both = left.iter().filter_map(|(number, epoch)| Some((epoch, right.get(number)?)));
    both.map(|(left, right)| assert_eq!(summary(plan, left), summary(plan, right), "epoch {}", left.number))
        .count()
}

/// Runs to the end of `epoch`, and on until its slots have ended. Every node must have witnessed
/// them all, and must agree with the others on every epoch.
fn assert_all_witness(network: &mut Network, plan: &Plan, epoch: u64) -> Vec<Log> {
    network.run_until(slot_in(plan, epoch + 1, plan.charter.epoch_slots * 3 / 4)).unwrap();
    let logs = network.logs();
    for (node, log) in logs.iter().enumerate() {
        assert_eq!(log.standing, Some(SyncStatus::Live), "node {node}, seed {}", plan.seed);
        let missed = slots_of(plan, epoch).find(|slot| !log.witnessed.contains_key(slot));
        assert_eq!(missed, None, "node {node}, seed {}", plan.seed);
        assert!(log.epochs.contains_key(&(epoch + 1)));
        assert_same_epochs(plan, &logs[0].epochs, &log.epochs);
    }
    logs
}

/// All nodes stop in epoch 2 and start 5,000 epochs later. Returns the slots that then pass before
/// each witnesses one.
fn slots_until_all_resume(plan: &Plan) -> u64 {
    let (mut network, morning) = (Network::new(plan).unwrap(), slot_in(plan, 5002, 3));
    network.run_until(slot_in(plan, 2, plan.charter.epoch_slots - 2)).unwrap();
    network.sleep_until(morning);
    (0..plan.honest).for_each(|node| network.start(node).unwrap());
    let logs = assert_all_witness(&mut network, plan, 5004);
    logs.iter().map(|log| log.witnessed.range(morning..).next().unwrap().0.0 - morning.0).max().unwrap()
}
