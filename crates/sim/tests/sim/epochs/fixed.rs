//! A consortium whose members change.

use bcube_consensus::chain::Absence;
use bcube_sim::epochs::{Change, Entry};

use super::*;

/// Node 2 is no member yet, and three of the five members are malicious. An epoch has room for six seats.
pub(super) fn fixed_plan(attack: AttackKind, seed: u64) -> Plan {
    let (params, slot_ms) = (Params::new(Protocol::Express, 1, 4, 3, 200).unwrap(), 200);
    let charter = EpochConfig {
        genesis_hash: Hash::default(),
        params,
        schedule: Schedule::new(Time(1_000_000), ROUND_MS, slot_ms).unwrap(),
        epoch_slots: least_epoch_slots(&params.with_seats(6), ROUND_MS, slot_ms, None),
        membership: Membership::Fixed,
    };
    Plan { seed, charter, stakes: vec![1, 1, 0, 1, 1, 1], faulty: 3, honest: HONEST, attack }
}

fn has_block_by(plan: &Plan, log: &Log, epoch: u64, proposer: u32) -> bool {
    log.chain.iter().any(|entry| {
        matches!(entry, Entry::Block(slot, _) if plan.charter.epoch_of(*slot) == epoch
            && log.epochs[&epoch].seats(*slot, 1) == [ValidatorId(proposer)])
    })
}

#[test]
fn a_new_member_a_new_key_and_a_new_faulty_count_from_the_epoch_after_next() {
    for seed in 0..4 {
        let plan = fixed_plan(AttackKind::Mixed, seed);
        let mut network = Network::new(&plan).unwrap();
        network.run_until(slot_in(&plan, 1, 1)).unwrap();
        network.submit(&[Change::Stake(2, 1), Change::Rotate(0), Change::Faulty(5)]);
        network.run_until(slot_in(&plan, 3, 1)).unwrap();
        network.submit(&[Change::Stake(5, 0), Change::Faulty(2)]);
        let logs = assert_all_witness(&mut network, &plan, 6);

        let log = &logs[0];
        let sizes = [2, 3, 4, 5].map(|number| &log.epochs[&number]).map(|epoch| {
            (
                epoch.roll.electorate.len(),
                epoch.params(&plan.charter).seats(),
                epoch.params(&plan.charter).steps(),
            )
        });
        assert_eq!(sizes, [(5, 4, 17), (6, 6, 21), (6, 6, 21), (5, 3, 15)]);
        let (digest, first_key) = (Hash::default(), log.epochs[&0].roll.identity.clone().unwrap().signer);
        let counts = |number: u64| {
            log.epochs[&number].roll.electorate.verify(ValidatorId(0), &digest, &first_key.sign(&digest))
        };
        assert!(counts(2) && !counts(3));
        assert!(has_block_by(&plan, log, 3, 0) && has_block_by(&plan, log, 3, 2));
        assert!(logs.iter().all(|log| log.absences == [Absence::Started]), "seed {seed}");
    }
}

#[test]
fn a_node_without_the_listed_key_stops_signing_and_is_not_banned() {
    let plan = Plan { stakes: vec![1; 5], ..fixed_plan(AttackKind::Late, 0) };
    let mut network = Network::new(&plan).unwrap();
    network.submit(&[Change::LoseKey(1)]);
    let log = &assert_all_witness(&mut network, &plan, 3)[0];
    assert!(has_block_by(&plan, log, 1, 1) && !has_block_by(&plan, log, 2, 1));
}

#[test]
fn a_member_that_was_away_while_the_members_changed_catches_up() {
    let plan = Plan { stakes: vec![1, 1, 1, 1, 0], faulty: 3, ..fixed_plan(AttackKind::Equivocate, 0) };
    let mut network = Network::new(&plan).unwrap();
    network.run_until(slot_in(&plan, 1, 1)).unwrap();
    network.kill(2);
    network.submit(&[Change::Stake(4, 1), Change::Rotate(0), Change::Rotate(2), Change::Faulty(4)]);
    network.run_until(slot_in(&plan, 8, 1)).unwrap();
    network.start(2).unwrap();
    let log = &assert_all_witness(&mut network, &plan, 12)[0];
    assert!(!has_block_by(&plan, log, 7, 2) && has_block_by(&plan, log, 12, 2));
}

#[test]
fn a_consortium_that_slept_for_thousands_of_epochs_resumes_after_a_few_hearings() {
    let plan = fixed_plan(AttackKind::Silent, 0);
    let rounds = slots_until_all_resume(&plan) * plan.charter.schedule.slot_ms() / ROUND_MS;
    assert!(rounds <= 40, "{rounds}");
}
