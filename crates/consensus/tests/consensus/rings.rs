//! Four honest nodes in a ring, each of which relays for the others while it lacks the same slots.

use bcube_consensus::Slot;
use bcube_consensus::chain::SyncStatus;
use bcube_consensus::wire::SyncMessage;

use crate::stage::{Chain, Disk, Stage, sync_of};

fn run(stage: &mut Stage, ms: u64) {
    stage.run(stage.now.plus_ms(ms), &mut |_, _, _, _| {});
}

#[track_caller]
fn assert_all_live(stage: &Stage, case: &str) {
    for (id, node) in &stage.nodes {
        assert_eq!(node.syncer.standing(), SyncStatus::Live, "node {id}, {case}");
    }
}

#[test]
fn a_ring_goes_on_after_all_have_stopped_and_returned_in_pairs() {
    for (d, k, gap_ms) in [(2, 2, 6_000), (3, 2, 6_000), (6, 1, 0), (6, 1, 700), (6, 1, 3_000)] {
        let chain = Chain::new(4, 3 - k, k, d, 1 << 40);
        let mut stage = Stage::new(chain, &[], chain.at(20, 101));
        stage.start(0, Disk::with(0..10, &[]), &[]);
        stage.start(1, Disk::with(0..10, &[]), &[0]);
        run(&mut stage, gap_ms);
        stage.start(2, Disk::with(0..10, &[]), &[1]);
        stage.start(3, Disk::with(0..10, &[]), &[0, 2]);
        run(&mut stage, 20_000);
        assert_all_live(&stage, &format!("d = {d}, {gap_ms} ms apart"));
    }
}

#[test]
fn a_ring_goes_on_after_a_partition_heals_link_by_link() {
    for d in [2, 3, 6] {
        let chain = Chain::new(4, 1, 2, d, 1 << 40);
        let mut stage = Stage::new(chain, &[], chain.at(0, 0).minus_ms(1_000));
        for (id, neighbours) in [(0, &[][..]), (1, &[0]), (2, &[1]), (3, &[0, 2])] {
            stage.start(id, Disk::default(), neighbours);
        }
        run(&mut stage, 2_500);
        [0, 1].into_iter().for_each(|id| stage.cut_off(id));
        stage.link(0, &[1]);
        run(&mut stage, 7_500);
        stage.link(1, &[2]);
        run(&mut stage, 450);
        stage.link(0, &[3]);
        run(&mut stage, 20_000);
        assert_all_live(&stage, &format!("d = {d}"));
    }
}

/// A relay whose clock is behind, or that has yet to learn of a pause, gets such a query about slots that are past.
#[test]
fn a_relay_does_not_vouch_for_slots_that_it_still_expects_to_witness() {
    let chain = Chain::new(4, 1, 1, 2, 1 << 40);
    let mut stage = Stage::new(chain, &[3], chain.at(0, 0).minus_ms(1_000));
    for (id, neighbours) in [(0, &[3][..]), (1, &[0]), (2, &[1, 3])] {
        stage.start(id, Disk::default(), neighbours);
    }
    run(&mut stage, 8_000);
    stage.sync(3, 0, SyncMessage::Query { slots: Slot(0)..Slot(100), hearsay_of: vec![] });
    let mut ends = Vec::new();
    stage.run(stage.now.plus_ms(100), &mut |stage, _, _, packet| {
        if let Some(SyncMessage::Summary(summary)) = sync_of(packet) {
            ends.push((summary.slots.end, (0..).map(Slot).find(|slot| stage.result(0, slot.0).is_none())));
        }
    });
    let [(end, Some(first_open))] = ends[..] else { panic!("{ends:?}") };
    assert!(Slot(0) < end && end <= first_open, "{ends:?}");
}
