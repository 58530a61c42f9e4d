//! A node that wakes from a stall can answer once before its engine has noticed.

use bcube_consensus::wire::{Finding, Packet, SyncMessage};
use bcube_consensus::{Choice, Slot};

use crate::stage::{Chain, Disk, Stage, sync_of, testimony};

/// The attackers tell `victim` that `slot` was skipped.
fn deny(stage: &mut Stage, me: u16, (from, packet): (u16, &Packet), victim: u16, slot: u64) {
    if let Some(SyncMessage::Query { slots, .. }) = sync_of(packet)
        && (from, slots.start) == (victim, Slot(slot))
    {
        let mut runs = vec![(slots.start.next(), Finding::Final(Choice::Skip))];
        runs.extend((slots.end > slots.start.next()).then_some((slots.end, Finding::Unknown)));
        stage.sync(me, from, SyncMessage::Answer(testimony(me, slots.start, runs)));
    }
}

/// Nodes 0, 1, 2, 3 and 5 are in a line. Relays 1 and 2 pause across the slot that node 0 lacks.
#[test]
fn a_relay_does_not_vouch_for_slots_that_the_next_relay_has_not_asked_about() {
    const ATTACKER: u16 = 4;
    const SLOT: u64 = 63;
    let mut attack = |stage: &mut Stage, me, from, packet: &Packet| deny(stage, me, (from, packet), 0, SLOT);
    let chain = Chain::new(6, 4, 1, 3, 1 << 40);
    let mut stage = Stage::new(chain, &[ATTACKER], chain.at(43, 0));
    stage.start(5, Disk::with(0..46, &[]), &[ATTACKER]);
    for (id, next) in [(3, 5), (2, 3), (1, 2)] {
        stage.start(id, Disk::with(0..46, &[]), &[next, ATTACKER]);
    }
    let (pause, wake) = (chain.at(62, 50), chain.at(88, 50));
    stage.quirks(1).busy = pause..chain.at(84, 0);
    stage.quirks(2).busy = pause..wake.plus_ms(1);
    stage.run(chain.at(84, 0), &mut attack);
    assert!(matches!(stage.result(3, SLOT), Some(Choice::Block(_))));

    stage.start(0, stage.copy_results(3, SLOT), &[1, ATTACKER]);
    stage.run(wake, &mut attack);
    stage.answer_before_step(2);
    stage.run(chain.at(100, 0), &mut attack);
    stage.assert_no_fork(SLOT);
    assert!(stage.is_frozen_at(0, SLOT));
}

/// Node 0 has stated a block, and stalls just as the attackers second it. Node 1 was down in that slot.
#[test]
fn a_hearing_does_not_take_a_validators_pending_for_consent() {
    const SLOT: u64 = 8;
    let chain = Chain::new(4, 3, 1, 1, 1 << 40);
    let mut stage = Stage::new(chain, &[2, 3], chain.at(0, 0).minus_ms(1_000));
    stage.start(0, Disk::default(), &[2, 3]);
    let has_stated = std::cell::Cell::new(false);
    let mut attack = |stage: &mut Stage, me, from, packet: &Packet| match packet {
        &Packet::Stated(slot, _) if from == 0 => {
            has_stated.set(has_stated.get() || slot == Slot(SLOT));
            stage.send(me, 0, packet.clone());
        }
        _ => deny(stage, me, (from, packet), 1, SLOT),
    };
    while !has_stated.get() {
        stage.run(stage.now.plus_ms(1), &mut attack);
        assert!(stage.now < chain.at(40, 0));
    }

    stage.start(1, stage.copy_results(0, SLOT), &[0, 2, 3]);
    let seconded = stage.now.plus_ms(stage.delay_ms);
    let wake = seconded.plus_ms(1_000);
    stage.quirks(0).busy = seconded..wake.plus_ms(1);
    stage.run(wake, &mut attack);
    stage.answer_before_step(0);
    stage.step_as_of(0, seconded);
    stage.run(wake.plus_ms(2_000), &mut attack);
    stage.assert_no_fork(SLOT);
    assert!(matches!(stage.result(0, SLOT), Some(Choice::Block(_))));
    assert!(stage.is_frozen_at(1, SLOT));
}
