//! Attackers can fill the queue that an honest node's answers wait in. Its ticks still come on time.

use bcube_consensus::chain::{Obstacle, SyncStatus};
use bcube_consensus::wire::{Finding, Packet, SyncMessage};
use bcube_consensus::{Choice, Slot, ValidatorId};

use crate::stage::{Chain, Disk, Stage, sync_of, testimony};

const SLOT: u64 = 20;
const ATTACKER: u16 = 4;

/// Nodes 0 to `hops` are in a line, and the last alone holds a block. The attacker tells node 0 of a skip.
fn line(hops: u16, slow: u16, backlog_ms: u64) -> (Stage, Chain) {
    let chain = Chain::new(5, 4, 1, hops.into(), 1 << 40);
    let mut stage = Stage::new(chain, &[ATTACKER], chain.at(40, 0));
    stage.start(hops, Disk::with(0..40, &[(SLOT, &chain.block(1))]), &[ATTACKER]);
    for id in (0..hops).rev() {
        stage.start(id, Disk::with(0..SLOT, &[]), &[id + 1, ATTACKER]);
    }
    stage.quirks(slow).backlog_ms = backlog_ms;
    (stage, chain)
}

fn claim_a_skip(stage: &mut Stage, me: u16, from: u16, packet: &Packet) {
    if let (0, Some(SyncMessage::Query { slots, .. })) = (from, sync_of(packet)) {
        let runs = vec![(slots.end, Finding::Final(Choice::Skip))];
        stage.sync(me, from, SyncMessage::Answer(testimony(me, slots.start, runs)));
    }
}

#[test]
fn a_hearing_waits_for_dissent_that_is_held_up_at_any_hop() {
    for (hops, slow) in (1..=3).flat_map(|hops| (0..=hops).map(move |slow| (hops, slow))) {
        let (mut stage, chain) = line(hops, slow, 3_000);
        stage.run(chain.at(90, 0), &mut claim_a_skip);
        stage.assert_no_fork(SLOT);
        assert!(stage.is_frozen_at(0, SLOT), "{hops} hops, of which {slow} is slow");
    }
}

#[test]
fn a_node_names_the_neighbour_that_it_waits_for_and_goes_on_once_that_has_left() {
    let (mut stage, chain) = line(1, 1, 1 << 20);
    stage.run(chain.at(60, 0), &mut claim_a_skip);
    let SyncStatus::Syncing { slots, obstacle, .. } = stage.nodes[&0].syncer.standing() else { panic!() };
    assert_eq!((slots.start, obstacle), (Slot(SLOT), Some(Obstacle::Unheard(vec![ValidatorId(1)]))));
    stage.stop(1);
    stage.run(chain.at(62, 0), &mut claim_a_skip);
    assert_eq!(stage.result(0, SLOT), Some(Choice::Skip));
}

#[test]
fn a_hearing_waits_for_a_neighbour_whose_link_has_closed_to_be_dialled_again() {
    for hops in 1..=2 {
        let (mut stage, chain) = line(hops, hops, 1 << 20);
        stage.run(chain.at(60, 0), &mut claim_a_skip);
        stage.cut_off(hops);
        stage.run(chain.at(60, 250), &mut claim_a_skip);
        stage.quirks(hops).backlog_ms = 0;
        stage.link(hops, &[hops - 1, ATTACKER]);
        stage.run(chain.at(70, 0), &mut claim_a_skip);
        stage.assert_no_fork(SLOT);
        assert!(stage.is_frozen_at(0, SLOT));
    }
}

/// Nodes 0 to 3 are in a line. Relay 1 is frozen at slot 10, and pauses across the slot that node 0 lacks. The
/// first answer that it gets afterwards is new, but to a query from before that slot.
#[test]
fn a_relay_does_not_vouch_for_slots_that_its_neighbours_answer_leaves_out() {
    const MISSED: u64 = 62;
    let mut deny = |stage: &mut Stage, me, from, packet: &Packet| {
        if let Some(SyncMessage::Query { slots, .. }) = sync_of(packet)
            && [(1, 10), (0, MISSED)].contains(&(from, slots.start.0))
        {
            let runs = vec![(slots.start.next(), Finding::Final(Choice::Skip))];
            stage.sync(me, from, SyncMessage::Answer(testimony(me, slots.start, runs)));
        }
    };
    let chain = Chain::new(5, 3, 1, 2, 1 << 40);
    let mut stage = Stage::new(chain, &[ATTACKER], chain.at(43, 0));
    for (id, neighbours) in [(3, &[ATTACKER][..]), (2, &[3, ATTACKER])] {
        stage.start(id, Disk::with(0..45, &[(10, &chain.block(1))]), neighbours);
    }
    stage.run(chain.at(45, 0), &mut deny);
    stage.start(1, Disk::with(0..10, &[]), &[2, ATTACKER]);
    let (pause, resume) = (chain.at(60, 50), chain.at(80, 50));
    stage.quirks(1).busy = pause..resume;
    let mut has_asked = false;
    // Each link stays first in, first out.
    stage.holdup_ms = Box::new(move |now, from, to, packet| match (from, to, sync_of(packet)) {
        // Its last query is still in its queue when it pauses.
        (1, 2, Some(_)) if (pause.minus_ms(100)..resume).contains(&now) => resume.ms_since(now),
        // The next query arrives a millisecond after its roll call.
        (1, 2, Some(message)) if now >= resume => {
            has_asked |= matches!(message, SyncMessage::Query { .. });
            u64::from(has_asked)
        }
        // What follows the first answer is slow.
        (2, 1, Some(_)) if now > resume.plus_ms(10) => 200,
        _ => 0,
    });
    stage.run(chain.at(74, 0), &mut deny);
    assert!(stage.is_frozen_at(1, 10));
    assert!(matches!(stage.result(2, MISSED), Some(Choice::Block(_))));

    stage.start(0, stage.copy_results(2, MISSED), &[1, ATTACKER]);
    stage.run(chain.at(95, 0), &mut deny);
    stage.assert_no_fork(MISSED);
    assert!(stage.is_frozen_at(0, MISSED));
}
