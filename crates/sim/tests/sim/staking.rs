//! Whole nodes on chains with bonded stake. The simulator's own audit holds each run to its promises.

use bcube_ledger::U256;
use bcube_sim::cluster::{Breach, Case, Fault, Outcome, StakeTrial, run};
use bcube_spec::Share;

fn case(trial: StakeTrial, epochs: u64) -> Case {
    Case::of_staking(0, trial, epochs).unwrap()
}

/// With the same stakes as balances.
fn without_bonds(mut case: Case) -> Case {
    let bonds = std::mem::take(&mut case.layout.staking.as_mut().unwrap().bonds);
    case.layout.stakes.extend(bonds);
    case
}

fn passed(case: &Case) -> Outcome {
    let outcome = run(case);
    assert_eq!(outcome.breach, None, "{:#?}", outcome.stake);
    outcome
}

#[test]
#[ignore = "takes a minute"]
fn slow_with_70_percent_attacking_only_attackers_are_punished_and_coins_are_conserved() {
    let stake = passed(&case(StakeTrial::Attack, 36)).stake;
    let attacked = stake.epochs.values().filter(|epoch| epoch.attacking > 0.69).count();
    assert!(attacked >= 24 && stake.minted > U256::ZERO, "{stake:#?}");
    assert_eq!(Vec::from_iter(stake.slashed), [3, 4, 5, 6]);
    assert_eq!(stake.epochs.values().next_back().map(|epoch| epoch.validators), Some(3));
}

#[test]
fn a_loan_across_snapshots_buys_seats_only_where_stake_is_a_balance() {
    let most = |case| passed(&case).stake.epochs.values().map(|epoch| epoch.attacking).fold(0.0, f64::max);
    assert_eq!(most(case(StakeTrial::Loan, 12)), 0.2);
    assert!(most(without_bonds(case(StakeTrial::Loan, 12))) > 0.9);
}

#[test]
fn early_confirmation_comes_back_once_a_silent_fifth_is_set_aside_and_never_without_bonds() {
    let stake = passed(&case(StakeTrial::Silence, 12)).stake;
    assert_eq!((stake.epochs[&2].early, Vec::from_iter(stake.set_aside)), (0, vec![4]));
    let breach = run(&without_bonds(case(StakeTrial::Silence, 12))).breach;
    assert!(matches!(&breach, Some(Breach::Stake { fault }) if fault.contains("not back")), "{breach:?}");
}

#[test]
fn an_outage_of_the_whole_network_sets_nobody_aside() {
    let outcome = passed(&case(StakeTrial::Outage, 12));
    assert_eq!(outcome.stake.epochs.range(5..8).map(|(_, epoch)| epoch.decided).sum::<usize>(), 0);
    assert!(outcome.stake.epochs[&11].early > 0 && outcome.stake.set_aside.is_empty());
}

#[test]
fn a_validator_that_is_cut_off_with_cheap_ones_confirms_nothing_and_so_does_not_fork() {
    let forks = |divisor: u32| {
        let mut case = case(StakeTrial::Outage, 12);
        case.layout.open.as_mut().unwrap().minimum_stake = U256::from(1_000_000_000);
        let staking = case.layout.staking.as_mut().unwrap();
        staking.bonds.range_mut(3..).for_each(|(_, wei)| *wei /= U256::from(divisor));
        // At the trial's own share, node 0 and the cheap ones could be all the honest.
        case.layout.open.as_mut().unwrap().faulty = Share::at_least(0.5);
        case.plan.faults = vec![(3000, Fault::Cut(vec![0, 3, 4])), (15_000, Fault::Mend)];
        run(&case).breach.map(|breach| matches!(breach, Breach::Fork { .. }))
    };
    assert_eq!([1, 10_000].map(forks), [Some(true), None]);
}

#[test]
fn a_hundredth_of_the_stake_that_stops_does_not_halt_the_chain() {
    let decided = |divisor: u32| {
        let mut case = case(StakeTrial::Silence, 12);
        case.layout.open.as_mut().unwrap().minimum_stake = U256::from(1_000_000_000);
        let staking = case.layout.staking.as_mut().unwrap();
        staking.early_epoch = None;
        // Node 0 has 99%, and node 4, which stops in epoch 1, has 1%.
        staking.bonds.range_mut(..1).for_each(|(_, wei)| *wei *= U256::from(100));
        staking.bonds.range_mut(1..4).for_each(|(_, wei)| *wei /= U256::from(divisor));
        let outcome = run(&case);
        let decided = Vec::from_iter(outcome.stake.epochs.iter().map(|(number, it)| (*number, it.decided)));
        outcome.breach.is_none() && decided.iter().any(|&(epoch, count)| epoch == 8 && count > 0)
    };
    assert_eq!([100, 1000].map(decided), [true, true]);
}
