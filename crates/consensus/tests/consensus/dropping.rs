//! When a node of a full mesh ends a slot before its last step.

use std::collections::BTreeSet;

use bcube_consensus::chain::{Engine, Resume};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Link, Output, Protocol, Time};

use crate::mesh::{Mesh, ROUND_MS, network};

const FOLLOWER: usize = 3;

/// Three validators and a follower, just after slot 5 has been confirmed. Slot 0 still has steps to take.
fn after_six_slots(meanwhile: impl FnOnce(&mut Mesh)) -> Mesh {
    let mut mesh = Mesh::new(network(Protocol::Express, 3));
    for node in &mut mesh.nodes {
        let spare = Engine::new(&mesh.network.setup(), None, Resume::default(), Time(0));
        node.engine = std::mem::replace(&mut node.engine, spare).in_full_mesh();
    }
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
