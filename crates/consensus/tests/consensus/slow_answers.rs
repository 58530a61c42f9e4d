//! Attackers can fill the queue that an honest node's answers wait in. Its ticks still come on time.

use bcube_consensus::chain::{Obstacle, Standing};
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
    let Standing::Syncing { slots, obstacle, .. } = stage.nodes[&0].historian.standing() else { panic!() };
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
