//! Approving, scheduling and refusing changes of settings.

use alloy_consensus::TxEip1559;
use bcube_consensus::chain::epochs::Membership;
use bcube_consensus::{Slot, Step, Time};
use bcube_ledger::IGovernance::*;
use bcube_ledger::{Setting, U256};
use bcube_spec::Genesis;
use bcube_spec::input::Document;
use serde_json::json;

use crate::chain::*;

fn raw_approval(name: &str, value: u64) -> approveSettingsCall {
    approveSettingsCall {
        changes: vec![bcube_ledger::IGovernance::Setting { name: name.into(), value }],
        epoch: 0,
    }
}

#[test]
fn changes_count_together_two_epochs_after_more_than_faulty_have_approved() {
    let chain = Chain::new(genesis(4, 2, ""));
    chain.all_send(0..2, approval("gas_limit=5000000 base_fee=9", 0));
    assert_has(chain.send(1, approval("base_fee=9 gas_limit=5000000", 0)).unwrap_err(), "already");
    assert_has(chain.send(9, approval("gas_limit=5000000 base_fee=9", 0)).unwrap_err(), "owns no validator");
    assert_eq!(chain.schedule_of(Setting::GasLimit), []);
    assert_eq!(chain.view(motionsCall { start: 0, most: 9 })[0].approvers, [0, 1]);

    chain.skip_to(59);
    chain.send(3, approval("base_fee=9 gas_limit=5000000", 0)).unwrap();
    assert_eq!(
        (chain.schedule_of(Setting::GasLimit), chain.view(motionCountCall)),
        (vec![(3, 90, 5_000_000)], 0)
    );
    chain.skip_to(89);
    let limits = [(); 2].map(|()| chain.read_header(chain.block(0).number));
    assert_eq!(limits, [(30_000_000, 1_000_000_000), (5_000_000, 9)]);
    assert_eq!(chain.spec.timeline_of(&chain.ledger).unwrap().eras().count(), 1, "neither pauses the chain");
    chain.verify();
}

impl Chain {
    fn read_header(&self, number: u64) -> (u64, u64) {
        let header = self.read().header(number).unwrap().unwrap();
        (header.gas_limit, header.base_fee_per_gas.unwrap())
    }
}

/// Contracts can read these texts, so a release that changed one would execute old blocks otherwise.
#[test]
fn a_refusal_names_a_value_that_would_do() {
    let chain = Chain::new(genesis(4, 0, ""));
    let no_room =
        "the slots in flight would not fit the epoch or the bandwidth under attack; they would with";
    for (call, reason) in [
        (raw_approval("round", 5), "round: 5ms is out of range; give 10ms to 3600s".into()),
        (
            raw_approval("revision", 4),
            "revision: 4 can't follow 2, as revisions come one at a time; give 3".into(),
        ),
        (
            raw_approval("revision", 1),
            "revision: 1 can't follow 2, as revisions come one at a time; give 3".into(),
        ),
        (raw_approval("permissions", 3), "permissions: 3 is out of range; give none to send".into()),
        (approval("require_online=4", 0), "require_online: there are 4 validators; give at most 3".into()),
        (
            approval("gas_limit=21000", 0),
            "gas_limit: 21000 might leave no room for the next approval; give at least 2000000".into(),
        ),
        (approval("round=500ms", 0), "epoch 2 has these values already".into()),
        (approval("round=1s round=2s", 0), "round is given twice; give it once".into()),
        (approval("round=400ms", 1), "a change can't count from epoch 1; give 2 to 10512002".into()),
        (approval("round=2s", 0), format!("{no_room} epoch_slots=76")),
        (approval("block_size=100MB", 0), format!("{no_room} bandwidth=14Gbps")),
    ] {
        assert_eq!(chain.send(0, call), Err::<(), String>(reason));
    }
    assert_has(
        chain.send(0, raw_approval("blocktime", 1)).unwrap_err(),
        "no setting is named `blocktime`; they are revision, round",
    );
    chain.send(0, approval("round=2s epoch_slots=76", 0)).unwrap();
}

#[test]
fn a_chain_of_revision_1_must_move_to_revision_2_before_or_with_any_other_change() {
    let chain = Chain::new(genesis(1, 0, "revision=1"));
    assert_has(chain.send(0, approval("gas_limit=5000000", 0)).unwrap_err(), "add revision=2");
    assert_has(
        chain.send(0, allowCall { account: account(9), role: Role::Sender }).unwrap_err(),
        "needs revision 2",
    );
    chain.send(0, approval("revision=2", 0)).unwrap();
    chain.send(0, approval("gas_limit=5000000", 0)).unwrap();
    assert_eq!(chain.schedule_of(Setting::GasLimit), [(2, 60, 5_000_000)]);
}

#[test]
fn an_earlier_change_carries_over_to_a_later_one_and_a_change_back_calls_one_off() {
    let chain = Chain::new(genesis(1, 0, ""));
    chain.send(0, approval("gas_limit=5000000 round=1s", 10)).unwrap();
    chain.send(0, approval("epoch_slots=40", 0)).unwrap();
    assert_eq!(chain.schedule_of(Setting::EpochSlots), [(2, 60, 40), (10, 380, 40)]);
    assert_has(chain.send(0, approval("epoch_slots=20", 5)).unwrap_err(), "with the upgrade of epoch 10: ");
    chain.send(0, approval("gas_limit=30000000 round=500ms", 10)).unwrap();
    assert_eq!(chain.schedule_of(Setting::GasLimit), [(2, 60, 30_000_000)]);
    (3..6).for_each(|epoch| chain.send(0, approval(&format!("base_fee={epoch}"), epoch)).unwrap());
    assert_has(chain.send(0, approval("base_fee=6", 6)).unwrap_err(), "4 upgrades are scheduled already");
    chain.reach_upgrade();
    chain.verify();
}

#[test]
fn a_validator_has_four_approvals_open_and_those_of_one_that_left_do_not_count() {
    let chain = Chain::new(genesis(4, 1, ""));
    (1..=4).for_each(|fee| chain.send(0, approval(&format!("base_fee={fee}"), 0)).unwrap());
    assert_has(chain.send(0, approval("base_fee=5", 0)).unwrap_err(), "withdraw one first");
    let first = chain.view(motionsCall { start: 0, most: 1 })[0].id;
    assert_has(chain.send(1, withdrawMotionCall { motion: first }).unwrap_err(), "no open approval");
    chain.send(0, withdrawMotionCall { motion: first }).unwrap();
    chain.send(0, approval("base_fee=5", 0)).unwrap();
    chain.send(0, bcube_ledger::IValidators::resignCall).unwrap();
    chain.send(1, approval("base_fee=5", 0)).unwrap();
    assert_eq!(chain.schedule_of(Setting::BaseFee), []);
    chain.send(2, approval("base_fee=5", 0)).unwrap();
    assert_eq!((chain.schedule_of(Setting::BaseFee), chain.view(motionCountCall)), (vec![(2, 60, 5)], 3));
}

#[test]
fn new_timing_starts_once_the_last_old_slot_has_ended() {
    let chain = Chain::new(genesis(4, 0, ""));
    chain.send(0, approval("round=100ms slot_interval=200ms", 0)).unwrap();
    let timeline = chain.spec.timeline_of(&chain.ledger).unwrap();
    // With all four seated, a slot takes 19 steps.
    assert!(timeline.time_of(Slot(59), Step(19 + 3)) < timeline.start(Slot(60)).minus_ms(600));
    assert!(timeline.start(Slot(70)).ms_since(timeline.start(Slot(60))).abs_diff(2000) < 100);
}

#[test]
fn no_slot_starts_and_no_block_executes_under_a_revision_that_this_release_lacks() {
    let chain = Chain::new(genesis(1, 0, ""));
    chain.send(0, raw_approval("revision", 3)).unwrap();
    let timeline = chain.spec.timeline_of(&chain.ledger).unwrap();
    assert_eq!(
        (timeline.start(Slot(60)), timeline.latest_slot(Time(u64::MAX / 2))),
        (Time::NEVER, Some(Slot(59)))
    );
    chain.skip_to(59);
    chain.block(0);
    assert_has(chain.confirm(0, Vec::new()).unwrap_err(), "revision 3, and this release knows only 2");
}

#[test]
fn open_validators_vote_with_the_stake_that_they_had_as_the_epoch_began() {
    let genesis = open_genesis(5);
    let (epoch_slots, chain) = (genesis.epoch_slots, Chain::new(genesis));
    assert_has(chain.send(0, approval("base_fee=0", 0)).unwrap_err(), "give at least 1");
    let loan = TxEip1559 { value: U256::from(900 * 10u128.pow(18)), ..chain.message(9, account(0), &[]) };
    chain.execute(&sign(9, loan));
    chain.execute(&sign(
        8,
        TxEip1559 { value: U256::from(900 * 10u128.pow(18)), ..chain.message(8, account(0), &[]) },
    ));
    chain.all_send(0..2, approval("gas_limit=5000000", 0));
    assert_eq!(chain.schedule_of(Setting::GasLimit), [], "two of five, though they hold more by now");
    chain.skip_to(epoch_slots);
    chain.block(0);
    chain.send(0, approval("gas_limit=5000000", 0)).unwrap();
    assert_eq!(chain.schedule_of(Setting::GasLimit), [(3, 3 * epoch_slots, 5_000_000)]);
    chain.verify();
}

#[test]
fn a_longer_search_for_a_beacon_is_made_harder_in_proportion() {
    let genesis = open_genesis(1);
    let (epoch_slots, chain) = (genesis.epoch_slots, Chain::new(genesis));
    chain.send(0, approval(&format!("epoch_slots={}", 10 * epoch_slots), 0)).unwrap();
    let timeline = chain.spec.timeline_of(&chain.ledger).unwrap();
    let [old, new] = [1, 3].map(|epoch| {
        let config = timeline.era_of_epoch(epoch).config;
        let (search, Membership::Open(rules)) = (config.search_time(epoch), config.membership) else {
            panic!()
        };
        (search.end.ms_since(search.start), rules.difficulty)
    });
    assert!(new.0 > 10 * old.0 && (new.0 * old.1).div_ceil(old.0) == new.1, "{old:?} {new:?}");
}

#[test]
fn an_open_change_counts_from_the_epoch_that_a_change_of_members_would() {
    let (genesis, rules) = (open_genesis(1), open_genesis(1).into_parts().1.registry.unwrap().rules);
    let upgrades = Chain::new(genesis.clone()).ledger.upgrades();
    for slot in 0..3 * genesis.epoch_slots {
        assert_eq!(
            rules.upgrades().unwrap().first_epoch_after(&upgrades, slot),
            rules.first_epoch_after(slot)
        );
    }
}

#[test]
fn a_genesis_file_has_the_new_settings_only_from_revision_2_on_and_each_changes_its_hash() {
    let read =
        |file: &serde_json::Value| Genesis::from_document(&Document::from_json("f", &file.to_string())?);
    let (old, new) = (genesis(2, 1, "revision=1").to_json(), genesis(2, 1, "").to_json());
    assert!(old.get("revision").is_none() && new["revision"] == 2 && new["all_but_one"] == true);
    let mut hashes = vec![read(&old).unwrap().hash(), read(&new).unwrap().hash()];
    for (key, value) in [
        ("base_fee_rule", json!("EIP1559")),
        ("max_code_size", json!(49_152)),
        ("empty_blocks", json!("90s")),
        ("permissions", json!("send")),
        ("absence_period", json!("2h")),
        ("all_but_one", json!(false)),
    ] {
        let [mut old, mut new] = [old.clone(), new.clone()];
        (old[key], new[key]) = (value.clone(), value);
        assert_has(read(&old).unwrap_err(), &format!("{key}: only revision 2 has this"));
        let genesis = read(&new).unwrap();
        assert!(read(&genesis.to_json()).unwrap() == genesis && !hashes.contains(&genesis.hash()), "{key}");
        hashes.push(genesis.hash());
    }
    let mut later = new;
    later["revision"] = json!(3);
    assert_has(read(&later).unwrap_err(), "install a newer one");
}
