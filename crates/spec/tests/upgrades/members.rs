//! What revision 2 changes for `fixed` members: room to grow, "all but one", and removal for absence.

use alloy_consensus::TxEip1559;
use alloy_sol_types::SolCall;
use bcube_ledger::IGovernance::{isAllButOneCall, noticesCall};
use bcube_ledger::IValidators::*;
use bcube_ledger::{ALL_BUT_ONE, REGISTRY_ADDRESS};

use crate::chain::*;

fn addition(number: u8) -> approveAddCall {
    let newcomer = validator(number);
    approveAddCall { entry: (&newcomer.to_entry()).into(), proof: newcomer.bls_proof.0.into() }
}

impl Chain {
    /// How many members there are, and `faulty`.
    fn headcount(&self) -> (u32, u32) {
        let summary = self.view(summaryCall);
        (summary.validatorCount, summary.faulty)
    }

    /// The three others of four members approve the removal of member 3, and make so many blocks without it.
    fn go_on_without_the_fourth(&self, blocks: u8) {
        self.all_send(0..3, approveRemoveCall { id: 3 });
        (0..blocks).for_each(|block| _ = self.block(block % 3));
    }
}

#[test]
fn a_member_that_does_not_fit_is_refused_with_the_upgrade_that_makes_room() {
    let chain = Chain::new(genesis(4, 3, "epoch_slots=19"));
    assert_has(chain.send(0, addition(4)).unwrap_err(), "first run `bcube upgrade approve epoch_slots=21`");
    chain.all_send(0..4, approval("epoch_slots=21", 0));
    chain.all_send(0..4, addition(4));
    assert_eq!(chain.headcount(), (5, 4));
    assert_has(chain.send(0, approval("epoch_slots=19", 0)).unwrap_err(), "they would with epoch_slots=21");
}

#[test]
fn replacing_a_member_keeps_faulty_from_revision_2_on() {
    for (revision, faulty) in [("revision=1", 4), ("revision=2", 3)] {
        let chain = Chain::new(genesis(5, 3, revision));
        chain.send(4, resignCall).unwrap();
        chain.all_send(0..4, addition(5));
        assert_eq!(chain.headcount(), (5, faulty), "{revision}");
    }
}

#[test]
fn all_but_one_outlasts_the_move_to_revision_2_and_can_then_be_switched() {
    let chain = Chain::new(genesis(2, 1, "revision=1"));
    chain.all_send(0..2, approval("revision=2", 0));
    chain.reach_upgrade();
    chain.all_send(0..2, addition(2));
    assert_eq!((chain.headcount(), chain.view(isAllButOneCall)), ((3, 2), true));
    chain.all_send(0..3, approveFaultyCall { faulty: 2 });
    chain.all_send(0..3, addition(3));
    assert_eq!((chain.headcount(), chain.view(isAllButOneCall)), ((4, 2), false));
    chain.all_send(0..3, approveFaultyCall { faulty: ALL_BUT_ONE });
    assert_eq!(chain.headcount(), (4, 3));
    chain.verify();
}

#[test]
fn a_member_that_makes_no_block_is_removed_by_all_the_others_and_an_outage_does_not_count() {
    let chain = Chain::new(genesis(4, 3, "absence_period=50s empty_blocks=never"));
    assert!(!chain.ledger.needs_block(9, None));
    chain.go_on_without_the_fourth(40);
    assert!(chain.ledger.needs_block(99, None), "it must get to show that it runs");
    chain.skip_to(1_000_000);
    (0..8).for_each(|_| _ = chain.block(0));
    assert_eq!((chain.headcount(), chain.view(noticesCall)[0].absentMs), ((4, 3), 49_000));
    chain.block(0);
    assert_eq!((chain.headcount(), chain.view(noticesCall).len()), ((3, 2), 0));
    chain.verify();
}

#[test]
fn one_block_of_its_own_or_one_withdrawal_ends_the_notice() {
    let chain = Chain::new(genesis(4, 3, "absence_period=1s"));
    // However short the period, it has an epoch and two turns.
    chain.go_on_without_the_fourth(37);
    chain.block(3);
    assert_eq!((chain.view(summaryCall).proposalCount, chain.view(noticesCall).len()), (0, 0));
    chain.go_on_without_the_fourth(0);
    chain
        .send(1, withdrawApprovalCall { proposal: chain.view(proposalsCall { start: 0, most: 1 })[0].id })
        .unwrap();
    (0..40).for_each(|_| _ = chain.block(0));
    assert_eq!(chain.headcount(), (4, 3));
}

#[test]
fn nobody_is_absent_before_it_sits_or_at_revision_1() {
    let chain = Chain::new(genesis(3, 2, "absence_period=1s"));
    chain.all_send(0..3, addition(3));
    chain.go_on_without_the_fourth(90);
    assert_eq!(chain.headcount(), (4, 3));
    (0..3).for_each(|_| _ = chain.block(0));
    assert_eq!(chain.headcount(), (3, 2));

    let released = Chain::new(genesis(4, 3, "revision=1"));
    released.go_on_without_the_fourth(0);
    released.skip_to(1_000_000);
    released.block(0);
    assert_eq!(released.headcount(), (4, 3));
}

impl Chain {
    /// Each of the first `seated` members makes a block in its turn, up to and with the next one of member 3.
    fn take_turns_through_the_fourth(&self, seated: u64) {
        loop {
            let proposer = (self.ledger.next_slot() % seated) as u8;
            let is_member = self.view(validatorsCall { start: 0, most: 99 }).iter().any(|it| it.id == 3);
            assert!(is_member, "it is gone before its turn, in slot {}", self.ledger.next_slot());
            self.block(proposer);
            if proposer == 3 {
                return;
            }
        }
    }
}

#[test]
fn a_member_that_takes_each_turn_stays_when_slots_get_shorter() {
    let chain =
        Chain::new(genesis(8, 7, "absence_period=60s slot_interval=30s epoch_slots=32 require_online=0"));
    chain.all_send(0..8, approval("slot_interval=1s bandwidth=1Gbps", 0));
    chain.skip_to(40);
    chain.all_send([0, 1, 2, 4, 5, 6], approveRemoveCall { id: 3 });
    // Its turns are the slots 59 and 67, and the change counts from slot 64.
    chain.skip_to(59);
    chain.block(3);
    chain.send(7, approveRemoveCall { id: 3 }).unwrap();
    chain.take_turns_through_the_fourth(8);
}

/// Those that have resigned keep their turns for up to two epochs.
#[test]
fn a_member_that_takes_each_turn_stays_when_most_others_resign() {
    let chain =
        Chain::new(genesis(20, 19, "absence_period=60s slot_interval=10s epoch_slots=7 require_online=0"));
    // Its turns are the slots 63 and 83, and the resignations count from slot 84.
    chain.skip_to(70);
    for owner in (1..20).filter(|owner| *owner != 3) {
        let message = chain.message(owner, REGISTRY_ADDRESS, &resignCall.abi_encode());
        chain.ledger.submit(&sign(owner, TxEip1559 { gas_limit: 500_000, ..message })).unwrap();
    }
    chain.block(10);
    chain.send(0, approveRemoveCall { id: 3 }).unwrap();
    assert_eq!(chain.headcount(), (2, 1));
    chain.take_turns_through_the_fourth(20);
}

#[test]
fn the_state_of_revision_2_has_every_headcount_that_revision_1_has_not_hidden() {
    for (revision, resigns_early) in [("revision=2", true), ("revision=1", false), ("revision=1", true)] {
        let chain = Chain::new(genesis(5, 2, revision));
        if resigns_early {
            chain.send(4, resignCall).unwrap();
        }
        if revision == "revision=1" {
            chain.all_send(0..3, approval("revision=2", 0));
            chain.reach_upgrade();
        }
        let first_known =
            if revision == "revision=1" && resigns_early { chain.ledger.next_slot() } else { 0 };
        chain.block(0);
        chain.send(3, resignCall).unwrap();
        chain.block(0);
        let read = chain.read();
        for slot in 0..=chain.ledger.next_slot() {
            let then = read.validators(slot).unwrap().unwrap().validators.len() as u32;
            assert_eq!(read.validator_count(slot).unwrap(), then, "{revision}, slot {slot}");
            assert!(slot < first_known || read.recorded_count(chain.head(), slot).unwrap().is_some());
        }
    }
}
