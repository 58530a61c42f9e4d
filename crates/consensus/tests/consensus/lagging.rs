//! Nodes that return after the validators have changed.

use bcube_consensus::chain::{Obstacle, Store, SyncStatus, Trust};
use bcube_consensus::wire::{Finding, Packet, SyncMessage};
use bcube_consensus::{Choice, Slot, ValidatorId};

use crate::stage::{Chain, Disk, Stage, data_of, sync_of, testimony};

/// The attackers say that `slot` was skipped.
fn deny(slot: u64) -> impl FnMut(&mut Stage, u16, u16, &Packet) {
    move |stage, me, from, packet| {
        if let Some(SyncMessage::Query { slots, .. }) = sync_of(packet)
            && slots.start == Slot(slot)
        {
            let runs = vec![(Slot(slot + 1), Finding::Final(Choice::Skip))];
            stage.sync(me, from, SyncMessage::Answer(testimony(me, Slot(slot), runs)));
        }
    }
}

/// Validators 3 and 4 have replaced 1 and 2. Founder 1 answers follower 9 about the first 256 slots, and is switched off.
#[test]
fn an_old_answer_of_a_founder_that_has_left_does_not_silence_a_pinned_validator() {
    let chain = Chain { joiners: 2, leavers: &[1, 2], ..Chain::new(3, 1, 1, 1, 400) };
    let block = chain.block(1);
    let blocks = Vec::from_iter((0..300).map(|slot| (slot, &block)));
    let mut stage = Stage::new(chain, &[0], chain.at(810, 0));
    for (id, neighbours) in [(3, &[0][..]), (4, &[0, 3]), (1, &[0, 3, 4])] {
        stage.start(id, Disk::with(0..810, &blocks), neighbours);
    }
    stage.start(9, Disk::default(), &[0, 1, 3]);
    stage.quirks(9).pins = vec![3];
    while (0..256).any(|slot| stage.nodes[&9].disk.block(Slot(slot)).unwrap().is_none()) {
        stage.run(stage.now.plus_ms(1), &mut deny(256));
        assert!(stage.now < chain.at(900, 0), "{:?}", stage.nodes[&9].syncer.standing());
    }
    stage.stop(1);
    stage.run(stage.now.plus_ms(3_000), &mut deny(256));
    stage.assert_no_fork(256);
    assert!(stage.is_frozen_at(9, 256));
}

/// Attacker 0 and validator 2 have been replaced by 3 and 4. Validator 1 starts again from an empty disk.
#[test]
fn a_validators_own_empty_disk_does_not_silence_a_pinned_validator() {
    let chain = Chain { joiners: 2, leavers: &[0, 2], ..Chain::new(3, 1, 1, 1, 40) };
    let block = chain.block(1);
    let disk = || Disk::with(0..130, &[(0, &block), (5, &block)]);
    let mut stage = Stage::new(chain, &[0], chain.at(130, 0));
    stage.start(3, disk(), &[]);
    stage.start(4, disk(), &[3]);
    stage.start(1, Disk::default(), &[0, 3]);
    stage.quirks(1).pins = vec![3];
    stage.run(chain.at(140, 0), &mut deny(0));
    stage.assert_no_fork(0);
    assert!(stage.is_frozen_at(1, 0));
}

/// In an overlay, validator 0 missed the last slot in which its neighbour 2 sat.
#[test]
fn a_validator_of_the_slot_has_a_say_though_the_next_epoch_does_not_list_it() {
    let chain = Chain { leavers: &[2], ..Chain::new(5, 2, 1, 2, 20) };
    let block = chain.block(1);
    let blocks = [(5, &block), (39, &block)];
    let mut stage = Stage::new(chain, &[3], chain.at(50, 0));
    for (id, neighbours) in [(1, &[3][..]), (4, &[1, 3]), (2, &[1, 3, 4])] {
        stage.start(id, Disk::with(0..50, &blocks), neighbours);
    }
    stage.start(0, Disk::with(0..39, &blocks[..1]), &[2, 3]);
    stage.run(chain.at(58, 0), &mut deny(39));
    assert!(stage.is_frozen_at(0, 39));
}

/// Validators 2 and 3 are removed and switched off while 1 is cut off. To node 1, that is a partition with a liar.
#[test]
fn a_validator_that_finds_too_few_of_those_it_knew_waits_until_its_operator_trusts_one() {
    let chain = Chain { leavers: &[2, 3], ..Chain::new(4, 1, 2, 1, 10) };
    let mut stage = Stage::new(chain, &[], chain.at(0, 0).minus_ms(1_000));
    for id in 0..4 {
        stage.start(id, Disk::default(), &Vec::from_iter(0..id));
    }
    let nobody = &mut |_: &mut Stage, _: u16, _: u16, _: &Packet| {};
    stage.run(chain.at(2, 0), nobody);
    stage.cut_off(1);
    stage.run(chain.at(40, 0), nobody);
    [2, 3].into_iter().for_each(|id| stage.stop(id));
    stage.link(1, &[0]);
    stage.run(chain.at(60, 0), nobody);
    assert_eq!([0, 1].map(|id| stage.result(id, 19).is_some()), [true, false]);

    let trust = Trust { peers: [(ValidatorId(0), Slot(60))].into(), ..Trust::default() };
    stage.nodes.get_mut(&1).unwrap().syncer.set_trust(trust);
    stage.run(chain.at(200, 0), nobody);
    assert!([0, 1].iter().all(|&id| matches!(stage.result(id, 190), Some(Choice::Block(_)))));
}

/// The founders are attacker 0 and honest 1, which leaves as node 2 joins. Frozen at slot 3, node 2 does not know
/// that it has a seat, and so signs no answer.
#[test]
fn a_follower_waits_for_a_member_that_was_frozen_before_it_joined() {
    let chain = Chain { joiners: 1, leavers: &[1], ..Chain::new(2, 1, 1, 1, 40) };
    let (block, lie) = (chain.block(1), chain.block(2));
    let mut stage = Stage::new(chain, &[0], chain.at(81, 0));
    stage.start(1, Disk::with(0..80, &[(3, &block), (5, &block)]), &[0]);
    stage.start(2, Disk::default(), &[0, 1]);
    stage.run(chain.at(105, 0), &mut |stage, me, from, packet| match sync_of(packet) {
        Some(SyncMessage::Query { slots, .. }) if slots.start <= Slot(80) => {
            let run = match from {
                2 => (Slot(4), Finding::Final(Choice::Skip)),
                _ => (Slot(81), Finding::Final(Choice::Block(lie.root()))),
            };
            stage.sync(me, from, SyncMessage::Answer(testimony(me, slots.start, vec![run])));
        }
        Some(SyncMessage::Fetch(_)) => {
            stage.sync(me, from, SyncMessage::Blocks(vec![data_of(Slot(80), &lie)]))
        }
        _ => {}
    });
    assert!(stage.is_frozen_at(2, 3));
    let SyncStatus::Syncing { slots, obstacle, .. } = stage.nodes[&1].syncer.standing() else { panic!() };
    assert_eq!((slots.start, obstacle), (Slot(80), Some(Obstacle::Undecided(vec![ValidatorId(2)]))));
}

/// Validator 1 is left out of epochs 2 to 4, and sits again today. In epoch 2 its link still shows it as a
/// validator, of epoch 1. Node 9 pins it, and 0 attacks.
#[test]
fn a_pinned_peer_has_its_say_whether_or_not_it_is_known_as_a_past_validator() {
    for slot in [40, 60] {
        let chain = Chain { leavers: &[1], leavers_return: Some(3), ..Chain::new(5, 2, 1, 2, 20) };
        let block = chain.block(1);
        let disk = || Disk::with(0..130, &[(5, &block), (25, &block), (slot, &block), (70, &block)]);
        let mut stage = Stage::new(chain, &[0], chain.at(130, 0));
        for (id, neighbours) in [(2, &[0][..]), (3, &[0, 2]), (4, &[0, 2, 3]), (1, &[0, 2, 3, 4])] {
            stage.start(id, disk(), neighbours);
        }
        stage.start(9, Disk::default(), &[0, 1]);
        stage.quirks(9).pins = vec![1];
        stage.run(chain.at(150, 0), &mut |stage, me, from, packet| {
            if let (9, Some(SyncMessage::Query { slots, .. })) = (from, sync_of(packet))
                && (40..=slot).contains(&slots.start.0)
            {
                let runs = vec![(Slot(slots.start.0 + 20), Finding::Final(Choice::Skip))];
                stage.sync(me, from, SyncMessage::Answer(testimony(me, slots.start, runs)));
            }
        });
        stage.assert_no_fork(slot);
        assert!(stage.is_frozen_at(9, slot));
    }
}

/// Node 5 has a seat at slot 80, and node 3 is a follower by then. The attackers are first to answer node 5, so
/// it chooses to skip every slot before node 3's dissent freezes it.
#[test]
fn a_follower_does_not_adopt_what_a_member_chose_before_it_knew_of_its_seat() {
    let chain = Chain { joiners: 1, leavers: &[3, 4], ..Chain::new(5, 3, 1, 1, 40) };
    let block = chain.block(1);
    let mut stage = Stage::new(chain, &[0, 1, 2], chain.at(90, 0));
    stage.start(3, Disk::with(0..80, &[(3, &block), (5, &block)]), &[0, 1, 2]);
    stage.start(5, Disk::default(), &[0, 1, 2, 3]);
    stage.quirks(3).busy = stage.now.plus_ms(5)..stage.now.plus_ms(32);
    stage.run(chain.at(105, 0), &mut |stage, me, from, packet| {
        if let (5, Some(SyncMessage::Query { slots, .. })) = (from, sync_of(packet)) {
            let runs = vec![(slots.end, Finding::Final(Choice::Skip))];
            stage.sync(me, from, SyncMessage::Answer(testimony(me, slots.start, runs)));
        }
    });
    assert!(stage.is_frozen_at(5, 3));
    assert_eq!([3, 5].map(|node| stage.result(node, 80)), [None, None]);
}

/// The founders are attacker 0, node 2, and node 1, which is down. Node 3 sits from slot 80.
/// It alone holds a block in `disputed`, and node 2 has the results before `first_missing`.
fn with_a_future_member(disputed: u64, first_missing: u64) -> (Stage, Chain) {
    let chain = Chain { joiners: 1, ..Chain::new(3, 2, 1, 1, 40) };
    let block = chain.block(1);
    let mut stage = Stage::new(chain, &[0], chain.at(68, 0));
    stage.start(3, Disk::with(0..68, &[(3, &block), (disputed, &block)]), &[0]);
    stage.start(2, Disk::with(0..first_missing, &[(3, &block)]), &[0, 3]);
    (stage, chain)
}

#[test]
fn a_member_has_its_say_before_its_first_epoch_begins() {
    let (mut stage, chain) = with_a_future_member(52, 52);
    stage.run(chain.at(78, 0), &mut deny(52));
    stage.assert_no_fork(52);
    assert!(stage.is_frozen_at(2, 52));
}

/// As above, but node 2 is an epoch behind, and so knows today's validators and not the next. It pins node 3.
#[test]
fn a_pinned_member_of_the_next_epoch_has_its_say_at_a_node_that_does_not_know_it_yet() {
    let (mut stage, chain) = with_a_future_member(31, 31);
    stage.quirks(2).pins = vec![3];
    stage.run(chain.at(78, 0), &mut deny(31));
    stage.assert_no_fork(31);
    assert!(stage.is_frozen_at(2, 31));
}

/// As above, but node 2 has results into today's epoch, and has yet to execute them.
#[test]
fn a_pinned_member_of_the_next_epoch_has_its_say_while_the_executor_lags() {
    let (mut stage, chain) = with_a_future_member(52, 31);
    stage.quirks(2).pins = vec![3];
    stage.quirks(2).executor_waits = true;
    stage.run(chain.at(78, 0), &mut |stage, me, from, packet| {
        if let (2, Some(SyncMessage::Query { slots, .. })) = (from, sync_of(packet))
            && let Some(end) = [Slot(52), Slot(53)].into_iter().find(|&end| slots.start < end)
        {
            let runs = vec![(end, Finding::Final(Choice::Skip))];
            stage.sync(me, from, SyncMessage::Answer(testimony(me, slots.start, runs)));
        }
    });
    stage.assert_no_fork(52);
    assert!(stage.is_frozen_at(2, 52));
}
