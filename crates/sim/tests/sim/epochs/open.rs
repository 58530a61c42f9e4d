//! Proof of stake against a coalition with 70% of it.

use std::sync::LazyLock;

use bcube_consensus::Path;
use bcube_consensus::chain::Absence;
use bcube_sim::epochs::{Change, Entry, Follower};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

const EPOCHS: u64 = 30;

/// In every epoch, stake moves among the honest nodes and among the malicious.
static LONG_RUN: LazyLock<(Plan, Vec<Log>)> = LazyLock::new(|| {
    let plan = open_plan(AttackKind::Mixed, 1);
    let (mut network, mut rng) = (Network::new(&plan).unwrap(), ChaCha8Rng::seed_from_u64(1));
    for epoch in 1..EPOCHS {
        let (honest, malicious) = (rng.random_range(10..190), rng.random_range(50..650));
        let stakes = [(0, honest), (1, 200 - honest), (3, malicious), (4, 700 - malicious)];
        network.submit(&stakes.map(|(validator, stake)| Change::Stake(validator, stake)));
        network.run_until(slot_in(&plan, epoch, 0)).unwrap();
    }
    let logs = assert_all_witness(&mut network, &plan, EPOCHS - 1);
    (plan, logs)
});

#[test]
fn honest_nodes_agree_on_every_beacon_and_committee_and_miss_no_slot() {
    let (plan, logs) = &*LONG_RUN;
    for log in logs {
        assert_eq!(assert_same_epochs(plan, &logs[0].epochs, &log.epochs), EPOCHS as usize + 1);
        assert!((0..slot_in(plan, EPOCHS, 0).0).all(|slot| log.witnessed.contains_key(&Slot(slot))));
    }
    let fresh = logs[0].epochs.values().filter(|epoch| !epoch.is_reused).count();
    assert!(fresh > EPOCHS as usize * 2 / 3, "{fresh}");
}

#[test]
fn seats_follow_stake_as_it_moves() {
    let (plan, logs) = &*LONG_RUN;
    let epochs: Vec<_> = logs[0].epochs.values().collect();
    // Pearson's statistic, in standard deviations above its mean, against the stake of `lag` epochs before.
    let deviation = |lag: usize| {
        let mut statistic = 0.0;
        for (epoch, source) in epochs[lag..].iter().zip(&epochs) {
            // The proposer's seat is left out, since the coalition grinds for it.
            let seats: Vec<_> =
                slots_of(plan, epoch.number).flat_map(|slot| epoch.seats(slot, 32).split_off(1)).collect();
            for (id, stake) in (0..).zip(stakes(plan, source)) {
                let expected = seats.len() as f64 * stake as f64 / 1000.0;
                let held = seats.iter().filter(|holder| holder.0 == id).count() as f64;
                statistic += (held - expected).powi(2) / expected;
            }
        }
        let freedom = ((epochs.len() - lag) * (plan.stakes.len() - 1)) as f64;
        (statistic - freedom) / (2.0 * freedom).sqrt()
    };
    assert!(deviation(0).abs() < 3.0 && deviation(1) > 30.0, "{} {}", deviation(0), deviation(1));
}

#[test]
fn a_replay_gives_the_same_committees_in_any_batches_and_across_restarts() {
    let (plan, logs) = &*LONG_RUN;
    for (batch, restarts) in [(1, true), (7, false), (61, true), (usize::MAX, false)] {
        let mut follower = Follower::new(plan, None).unwrap();
        for entries in logs[0].chain.chunks(batch) {
            follower.execute(entries).unwrap();
            if restarts {
                follower.restart().unwrap();
            }
        }
        assert_eq!(assert_same_epochs(plan, follower.epochs(), &logs[1].epochs), EPOCHS as usize + 1);
    }
}

#[test]
fn committees_are_the_same_whether_blocks_confirm_early_or_late() {
    let early = Plan { stakes: vec![100; HONEST.into()], ..open_plan(AttackKind::Silent, 7) };
    let mut late = early.clone();
    late.charter.params = late.charter.params.without_shortcuts();
    let [early_log, late_log] = [(&early, Path::Early), (&late, Path::Full)].map(|(plan, path)| {
        let mut network = Network::new(plan).unwrap();
        // The stake differs after every slot, so a snapshot that was off by one would show.
        for slot in 1..slot_in(plan, 5, 0).0 {
            network.submit(&[Change::Stake(0, 100 + slot)]);
            network.run_until(Slot(slot)).unwrap();
        }
        let log = assert_all_witness(&mut network, plan, 4).remove(0);
        assert!(log.witnessed.values().all(|&taken| taken == path));
        log
    });
    assert_eq!(assert_same_epochs(&early, &early_log.epochs, &late_log.epochs), 6);
    let last = &late_log.epochs[&5];
    assert!(last.snapshot_end > Slot(0));
    assert_eq!(stakes(&late, last)[0], u128::from(100 + last.snapshot_end.0 - 1));
}

#[test]
fn grinding_wins_the_coalition_more_proposals_and_splits_nobody() {
    let run = |attack| {
        let plan = open_plan(attack, 2);
        let logs = assert_all_witness(&mut Network::new(&plan).unwrap(), &plan, 11);
        let epochs: Vec<_> = logs[0].epochs.values().skip(1).collect();
        let proposers: Vec<_> = (epochs.iter())
            .flat_map(|epoch| slots_of(&plan, epoch.number).flat_map(|slot| epoch.seats(slot, 1)))
            .collect();
        let malicious = proposers.iter().filter(|proposer| proposer.0 >= HONEST.into()).count();
        (malicious as f64 / proposers.len() as f64, epochs.iter().filter(|epoch| !epoch.is_reused).count())
    };
    // Chance alone gives 0.70, with a standard deviation of 0.02.
    let ((fair, honest_beacons), (ground, _)) = (run(AttackKind::Silent), run(AttackKind::Grind));
    assert!((0.64..0.76).contains(&fair) && ground > 0.78, "{fair} {ground}");
    assert!(honest_beacons >= 7, "honest nodes make beacons by themselves: {honest_beacons}");
}

#[test]
fn an_epoch_in_which_nobody_finds_a_solution_keeps_the_old_stake() {
    let mut plan = open_plan(AttackKind::Equivocate, 3);
    let Membership::Open(rules) = &mut plan.charter.membership else { unreachable!() };
    rules.difficulty = u64::MAX;
    let mut network = Network::new(&plan).unwrap();
    network.submit(&[Change::Stake(0, 900)]);
    let log = &assert_all_witness(&mut network, &plan, 2)[0];
    assert!(
        matches!(log.chain.iter().find(|entry| matches!(entry, Entry::Block(..))), Some(entry) if entry.slots().start < Slot(30))
    );
    let (first, last) = (&log.epochs[&0], &log.epochs[&3]);
    assert!(last.is_reused);
    assert_eq!((last.beacon, stakes(&plan, last)), (first.beacon, stakes(&plan, first)));
}

#[test]
fn a_node_that_lags_or_was_away_for_epochs_causes_no_ban_and_witnesses_again() {
    for (seed, is_away) in [(4, false), (5, true)] {
        // The node that is not there counts as faulty, so its stake is within the 70%.
        let plan = Plan { stakes: vec![150, 150, 50, 325, 325], ..open_plan(AttackKind::Mixed, seed) };
        let mut network = Network::new(&plan).unwrap();
        network.submit(&[Change::Stake(0, 250), Change::Stake(1, 50), Change::Rotate(1)]);
        network.run_until(slot_in(&plan, 1, 5)).unwrap();
        if is_away {
            network.kill(2)
        } else {
            network.set_executing(2, false)
        }
        network.run_until(slot_in(&plan, 4, 40)).unwrap();
        if is_away {
            network.start(2).unwrap()
        } else {
            network.set_executing(2, true)
        }

        let logs = assert_all_witness(&mut network, &plan, 6);
        assert!(logs[2].absences.contains(&Absence::NoCommittee));
        assert_eq!(logs[2].witnessed.range(slot_in(&plan, 2, 0)..slot_in(&plan, 4, 40)).next(), None);
        assert_eq!(stakes(&plan, &logs[2].epochs[&6])[..2], [250, 50]);
        assert_eq!(logs[0].absences, [Absence::Started]);
    }
}

#[test]
fn an_open_network_that_slept_for_thousands_of_epochs_resumes_after_a_few_hearings() {
    let plan = open_plan(AttackKind::Silent, 6);
    let rounds = slots_until_all_resume(&plan) * plan.charter.schedule.slot_ms() / ROUND_MS;
    // The slots of the last R steps are too young to be called skipped.
    assert!(rounds <= u64::from(plan.charter.params.steps()) + 30, "{rounds}");
}
