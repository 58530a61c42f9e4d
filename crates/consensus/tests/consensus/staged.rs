//! Attacks that take exact timing, which random faults would seldom hit on.

use std::cell::RefCell;
use std::sync::Arc;

use bcube_consensus::chain::SyncStatus;
use bcube_consensus::wire::{Finding, Message, Packet, SyncMessage};
use bcube_consensus::{Aggregate, Choice, Slot, Statement, Time, ValidatorId, Vote};

use crate::mesh::identity;
use crate::stage::{Chain, Disk, Stage, data_of, execute, sync_of, testimony};

/// Node 4 was added in epoch 0 and sits from epoch 2, so in epoch 1 the honest validators would not heed it.
#[test]
fn a_member_that_has_yet_to_sit_adopts_no_result_that_the_validators_may_never_hear_of() {
    const SLOT: u64 = 42;
    let chain = Chain { joiners: 1, ..Chain::new(4, 2, 2, 1, 40) };
    let (added, lie) = (chain.block(1), chain.block(2));
    let mut stage = Stage::new(chain, &[2, 3], chain.at(SLOT - 1, 0));
    for (id, neighbours) in [(0, &[2, 3][..]), (1, &[0, 2, 3]), (4, &[0, 1, 2, 3])] {
        stage.start(id, Disk::with(0..SLOT, &[(5, &added)]), neighbours);
    }
    // The attackers tick, but propose and state nothing. They claim a block to node 4 alone, and once it has had
    // time to adopt that, they tell the validators that they have no result.
    stage.run(chain.at(SLOT, 1_000), &mut |_, _, _, _| {});
    assert!(
        stage.nodes.values().all(|node| node.syncer.standing() == SyncStatus::Live),
        "all witness the slot"
    );
    let turn = chain.at(SLOT, 4_000);
    stage.run(turn.plus_ms(3_000), &mut |stage, me, from, packet| match sync_of(packet) {
        Some(SyncMessage::Query { slots, .. })
            if slots.start == Slot(SLOT) && (from == 4 || stage.now > turn) =>
        {
            let finding =
                if from == 4 { Finding::Final(Choice::Block(lie.root())) } else { Finding::Unknown };
            stage.sync(
                me,
                from,
                SyncMessage::Answer(testimony(me, Slot(SLOT), vec![(Slot(SLOT + 1), finding)])),
            );
        }
        Some(SyncMessage::Fetch(_)) => {
            stage.sync(me, from, SyncMessage::Blocks(vec![data_of(Slot(SLOT), &lie)]))
        }
        _ => {}
    });
    assert_eq!(stage.result(4, SLOT), None);
    assert!(stage.is_frozen_at(0, SLOT), "node 4 has passed the attackers' claim on");
}

/// In an overlay, slots 0 to 599 were skipped, and 2 and 3 hold a block for slot 600. Node 1 lacks
/// only that; node 0 lacks all. Node 0's neighbours are node 1 and the one attacker, 4.
#[test]
fn padded_hearsay_does_not_keep_a_relay_from_passing_dissent_on() {
    let chain = Chain::new(5, 3, 1, 2, 1 << 40);
    let block = chain.block(1);
    let mut stage = Stage::new(chain, &[4], chain.at(620, 0));
    let skip = Finding::Final(Choice::Skip);
    let mut attack = |stage: &mut Stage, me: u16, from: u16, packet: &Packet| {
        if let Some(SyncMessage::Query { slots, .. }) = sync_of(packet).filter(|_| from < 2)
            && slots.start <= Slot(600)
        {
            stage.sync(me, from, SyncMessage::Answer(testimony(me, slots.start, vec![(Slot(601), skip)])));
            // True, and cut into runs of one slot.
            let pad =
                |start: u64| testimony(me, Slot(start), (1..=256).map(|i| (Slot(start + i), skip)).collect());
            if from == 1 {
                stage.sync(me, from, SyncMessage::Hearsay(vec![pad(0), pad(256)]));
            }
        }
    };
    stage.start(2, Disk::with(0..620, &[(600, &block)]), &[4]);
    stage.start(3, Disk::with(0..620, &[(600, &block)]), &[2, 4]);
    stage.run(chain.at(622, 0), &mut attack);
    stage.start(1, Disk::with(0..600, &[]), &[2, 3, 4]);
    stage.run(chain.at(626, 0), &mut attack);
    stage.start(0, Disk::default(), &[1, 4]);
    stage.run(chain.at(640, 0), &mut attack);
    stage.assert_no_fork(600);
    assert!(stage.is_frozen_at(0, 600));
}

/// Node 5 follows all five validators, of which 0 and 1 attack.
#[test]
fn a_follower_confirms_no_certificate_that_it_has_not_passed_on() {
    let chain = Chain::new(5, 3, 1, 1, 1 << 40);
    let (block, slot) = (chain.block(1), Slot(0));
    let (root, choice) = (block.root(), Choice::Block(block.root()));
    let mut stage = Stage::new(chain, &[0, 1], chain.at(0, 0).minus_ms(1_000));
    for id in 2..6 {
        stage.start(id, Disk::default(), &Vec::from_iter(0..id));
    }
    let committee = stage.nodes[&2].setup.roster.committee(slot).unwrap();
    let sign = |id: u16, statement| identity(id.into()).signer.sign(&committee.digest(statement));
    let votes = RefCell::new(Vec::from_iter(
        (0..2).map(|id| Vote { voter: id, signature: sign(id, Statement::Vote(choice)) }),
    ));
    let mut listen = |_: &mut Stage, me: u16, _: u16, packet: &Packet| {
        if let (0, Packet::Slot(Slot(0), Message::Votes(_, new))) = (me, packet) {
            votes.borrow_mut().extend(new.iter().copied());
        }
    };
    // The proposer sends its root and all leaves, and never signs the seal. The three honest votes are one too few.
    stage.run(chain.at(0, 30), &mut listen);
    let seat = committee.seats_of(ValidatorId(0));
    let signed =
        Arc::new(committee.extend(&Aggregate::default(), &seat, sign(0, Statement::Root(root))).unwrap());
    for to in 2..6 {
        stage.send(0, to, Packet::Slot(slot, Message::Root(root, signed.clone())));
        for leaf in block.fragments().iter().chain([block.seal()]) {
            stage.send(0, to, Packet::Slot(slot, Message::Leaf(leaf.clone())));
        }
    }
    // Only the follower gets the certificate, and the two attackers' word that they have confirmed.
    stage.run(chain.at(0, 650), &mut listen);
    let certificate = Arc::new(committee.add_votes(&Aggregate::default(), &votes.borrow()).unwrap());
    assert!(committee.verify_certificate(choice, &certificate));
    stage.send(0, 5, Packet::Slot(slot, Message::Certificate(choice, certificate)));
    (0..2).for_each(|from| stage.send(from, 5, Packet::Confirmed(slot, choice)));
    stage.run(chain.at(0, 699), &mut listen);
    // It dies just after step 7, with that step's packets still in its send queue.
    stage.quirks(5).upload_is_stuck = true;
    stage.run(chain.at(0, 701), &mut listen);
    let dead = stage.nodes.remove_entry(&5);
    stage.run(chain.at(0, 3_000), &mut listen);
    stage.nodes.extend(dead);
    stage.assert_no_fork(0);
}

/// Epochs have 20 slots, and slots 0 to 49 were skipped. Node 1 confirmed a block for
/// slot 50 on the attacker's statement, which node 2 was denied, and then went down. Node 0 was away for all of it.
#[test]
fn an_objection_counts_even_if_it_comes_before_the_node_knows_the_slots_validators() {
    let chain = Chain::new(4, 3, 1, 1, 20);
    let block = chain.block(1);
    let mut stage = Stage::new(chain, &[3], chain.at(70, 0));
    let mut queries = 0;
    let mut attack = |stage: &mut Stage, me: u16, from: u16, packet: &Packet| {
        if let (0, Some(SyncMessage::Query { slots, .. })) = (from, sync_of(packet))
            && slots.start <= Slot(50)
        {
            // It tells the truth until the first hearing has begun, and then adds slot 50.
            queries += 1;
            let end = Slot(if queries > 6 { 51 } else { 50 });
            if slots.start < end {
                let runs = vec![(end, Finding::Final(Choice::Skip))];
                stage.sync(me, from, SyncMessage::Answer(testimony(me, slots.start, runs)));
            }
        }
    };
    stage.start(2, Disk::with(0..50, &[]), &[3]);
    stage.run(chain.at(72, 0), &mut attack);
    stage.start(0, Disk::default(), &[2, 3]);
    stage.quirks(0).executor_waits = true;
    while stage.result(0, 49).is_none() {
        stage.run(stage.now.plus_ms(1), &mut attack);
    }
    assert_eq!(stage.result(0, 50), None);
    // The holder is back, and from now on answers each of node 0's queries within 20 ms.
    stage.start(1, Disk::with(0..50, &[(50, &block)]), &[0, 2, 3]);
    stage.run(stage.now.plus_ms(560), &mut attack);
    assert_eq!(stage.result(0, 50), None);
    let node = stage.nodes.get_mut(&0).unwrap();
    node.quirks.executor_waits = false;
    execute(&node.disk, &mut node.epochs);
    stage.run(stage.now.plus_ms(2_000), &mut attack);
    stage.assert_no_fork(50);
    assert!(stage.is_frozen_at(0, 50));
}

/// The attackers tick for all but node 2, which so needs the ticks of both 3 and 4. In one round, node 3 acts 40 ms
/// late, its tick takes 40 ms, and node 2 is then busy until 10 ms after the round's end. All that is allowed.
#[test]
fn a_tick_that_came_in_its_round_counts_though_the_node_reads_it_a_little_late() {
    let chain = Chain::new(5, 2, 2, 1, 10);
    let mut stage = Stage::new(chain, &[0, 1], chain.at(0, 0).minus_ms(1_000));
    stage.delay_ms = 40;
    for id in 2..5 {
        stage.start(id, Disk::default(), &Vec::from_iter(0..id));
    }
    let round = Time(chain.at(3, 0).0.next_multiple_of(100) + 100);
    stage.quirks(3).busy = round..round.plus_ms(40);
    stage.quirks(2).busy = round.plus_ms(70)..round.plus_ms(110);
    stage.quirks(2).is_denied_attackers_ticks = true;
    stage.run(chain.at(15, 0), &mut |_, _, _, _| {});
    let has_block = |(node, slot)| matches!(stage.result(node, slot), Some(Choice::Block(_)));
    assert_eq!([(2, 2), (2, 3), (2, 4), (3, 2), (3, 3), (3, 4)].map(has_block), [true; 6]);
}
