//! When a node of a full mesh ends a slot before its last step.

use std::collections::BTreeSet;

use bcube_consensus::chain::{ConsensusGenesis, Engine, Resume};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Choice, Link, Output, Protocol, Slot, Time};

use crate::mesh::{Mesh, ROUND_MS, network};
use crate::stage::{Chain, Disk, Stage};

const FOLLOWER: usize = 3;

fn allow_drops(mesh: &mut Mesh) {
    for node in &mut mesh.nodes {
        let spare = Engine::new(&mesh.network.setup(), None, Resume::default(), Time(0));
        node.engine = std::mem::replace(&mut node.engine, spare).in_full_mesh();
    }
}

/// Three validators and a follower, just after slot 5 has been confirmed. Slot 0 still has steps to take.
fn after_six_slots(meanwhile: impl FnOnce(&mut Mesh)) -> Mesh {
    let mut mesh = Mesh::new(network(Protocol::Express, 3));
    allow_drops(&mut mesh);
    mesh.add_follower(&[0, 1, 2]);
    let run_through = |mesh: &mut Mesh, slots| {
        while mesh.nodes[0].decisions.len() < slots {
            mesh.run_for_ms(ROUND_MS / 4);
        }
        mesh.run_for_ms(ROUND_MS / 4);
    };
    run_through(&mut mesh, 2);
    meanwhile(&mut mesh);
    run_through(&mut mesh, 6);
    mesh
}

/// Those of which node 0 tells a new neighbour.
fn running_slots(mut mesh: Mesh) -> Vec<u64> {
    let (engine, mut out) = (&mut mesh.nodes[0].engine, Output::default());
    engine.link_up(Link(9), None);
    engine.poll(mesh.now, &mut out);
    let slot = |packet| if let Packet::Slot(slot, _) = packet { Some(slot.0) } else { None };
    out.sends.into_iter().filter_map(|it| slot(it.packet)).collect::<BTreeSet<_>>().into_iter().collect()
}

#[test]
fn a_slot_ends_once_every_validator_and_follower_has_its_result() {
    let mesh = after_six_slots(|_| {});
    assert_eq!(mesh.payloads(FOLLOWER), mesh.payloads(0));
    assert_eq!(running_slots(mesh), [0; 0]);
}

#[test]
fn it_goes_on_for_a_follower_that_has_not_said_so() {
    assert_eq!(running_slots(after_six_slots(|mesh| mesh.nodes[FOLLOWER].is_paused = true)), [2, 3, 4, 5]);
}

#[test]
fn it_goes_on_for_a_follower_that_may_return_without_having_been_out_of_touch() {
    let mesh = after_six_slots(|mesh| mesh.nodes[0].engine.link_down(Link(FOLLOWER as u16)));
    assert_eq!(running_slots(mesh), [2]);
}

/// A restarted node can't know who was linked to it before.
#[test]
fn it_goes_on_after_a_restart_for_a_follower_that_has_yet_to_reconnect() {
    let mut mesh = Mesh::new(ConsensusGenesis { connect_bound_rounds: 2, ..network(Protocol::Express, 3) });
    let schedule = mesh.network.schedule;
    allow_drops(&mut mesh);
    mesh.run_until(schedule.start(Slot(4)).minus_ms(5 * ROUND_MS / 2));
    mesh.restart(0, Resume { next_slot: Slot(4), signed_through: Some(Slot(3)) });
    allow_drops(&mut mesh);
    mesh.run_until(schedule.start(Slot(5)).plus_ms(3 * ROUND_MS / 2));
    assert!(mesh.decided_slots(0).ends_with(&[4, 5]));
    assert_eq!(running_slots(mesh).last(), Some(&4));
}

/// Node 5 sits from slot 80. Until the honest validators have dropped slot 79, it hears only attackers 0 and 1.
#[test]
fn a_joining_member_does_not_take_a_slot_that_ended_before_it_linked_for_skipped() {
    const SLOT: u64 = 79;
    let chain = Chain { joiners: 1, ..Chain::new(5, 2, 1, 1, 40) };
    let added = chain.block(1);
    let mut stage = Stage::new(chain, &[0, 1], chain.at(70, 0));
    for (id, neighbours) in [(2, &[0, 1][..]), (3, &[0, 1, 2]), (4, &[0, 1, 2, 3]), (5, &[0, 1])] {
        stage.start(id, Disk::with(0..70, &[(5, &added)]), neighbours);
    }
    let mut agree = |stage: &mut Stage, me: u16, from: u16, packet: &Packet| {
        if matches!(packet, Packet::Stated(..)) {
            stage.send(me, from, packet.clone());
        }
    };
    stage.run(chain.at(SLOT, 500), &mut agree);
    let block = stage.result(2, SLOT);
    assert!(matches!(block, Some(Choice::Block(_))));
    (0..2).for_each(|from| stage.send(from, 5, Packet::Confirmed(Slot(SLOT), Choice::Skip)));
    stage.link(5, &[2, 3, 4]);
    stage.run(chain.at(SLOT, 4_000), &mut agree);
    assert_eq!(stage.result(5, SLOT), block);
}

/// The follower starts, slot 2 begins and ends, and the follower links, all in one round. Validator 0 then lies to it.
#[test]
fn a_follower_that_has_just_started_does_not_take_a_slot_that_ended_before_it_linked_for_skipped() {
    let eager =
        ConsensusGenesis { require_online: 0, connect_bound_rounds: 0, ..network(Protocol::Express, 3) };
    let mut mesh = Mesh::new(eager);
    let start = mesh.network.schedule.start(Slot(2));
    mesh.delay_ms = 5;
    allow_drops(&mut mesh);
    mesh.add_follower(&[]);
    mesh.run_until(start.minus_ms(10));
    mesh.nodes[FOLLOWER].engine =
        Engine::new(&mesh.network.setup(), None, Resume::default(), mesh.now).in_full_mesh();
    mesh.run_until(start.plus_ms(ROUND_MS / 2));
    assert!(mesh.payloads(1)[2].is_some());
    (0..3).for_each(|validator| mesh.reconnect(FOLLOWER, validator));
    let lie = Packet::Confirmed(Slot(2), Choice::Skip);
    mesh.nodes[FOLLOWER].engine.receive(mesh.now, Link(0), &lie, &mut Output::default());
    mesh.run_slots(4);
    let witnessed = mesh.decided_slots(FOLLOWER);
    assert!(!witnessed.contains(&2) && witnessed.contains(&3), "{witnessed:?}");
}
