//! What a node reports when it was there, and when it was not.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::chain::{
    Absence, CommitteeProvider, ConsensusGenesis, Engine, EngineConfig, Resume, Rotation, Schedule,
    ValidatorSet,
};
use bcube_consensus::{Committee, Params, Path, Protocol, Record, Slot, Step, Time};

use crate::mesh::{Mesh, ROUND_MS, SLOT_MS, identity, network, payload_for};

const BOTH: [Protocol; 2] = [Protocol::Classic, Protocol::Express];

fn every_block(slots: u64) -> Vec<Option<Vec<u8>>> {
    (0..slots).map(|slot| Some(payload_for(Slot(slot)))).collect()
}

/// A mesh of three that has reported a few slots, with more in flight.
fn running_mesh() -> Mesh {
    let mut mesh = Mesh::new(network(Protocol::Express, 3));
    // Otherwise each slot would be confirmed before the next begins.
    mesh.statement_delay_ms = 2 * SLOT_MS;
    mesh.run_slots(3);
    mesh.statement_delay_ms = 0;
    mesh
}

/// The node reported only what the others did, and then stopped for the reason returned.
fn reason_for_stopping(mut mesh: Mesh, node: usize) -> Absence {
    mesh.run_slots(20);
    let (ours, theirs) = (mesh.payloads(node), mesh.payloads((node + 1) % 3));
    let (slot, absence) = mesh.nodes[node].stuck.expect("the node says that it stopped");
    assert_eq!(ours.len() as u64, slot.0);
    assert_eq!(ours, theirs[..ours.len()]);
    assert!(theirs.len() >= 20, "the others go on");
    assert_eq!(theirs[..20], mesh.payloads((node + 2) % 3)[..20]);
    absence
}

#[test]
fn every_block_confirms_in_order_while_delay_and_clock_error_fit_in_a_round() {
    for protocol in BOTH {
        let mut mesh = Mesh::new(network(protocol, 3));
        mesh.delay_ms = 40;
        mesh.nodes[0].clock_offset_ms = 25;
        mesh.nodes[2].clock_offset_ms = -25;
        mesh.run_slots(6);
        for node in 0..3 {
            assert_eq!(mesh.payloads(node)[..6], every_block(6), "{protocol}");
            assert_eq!(mesh.nodes[node].stuck, None);
        }
    }
}

#[test]
fn a_healthy_mesh_confirms_within_its_first_round_and_stores_each_vote() {
    let mut mesh = Mesh::new(network(Protocol::Express, 4));
    mesh.run_slots(4);
    for node in &mesh.nodes {
        assert!(node.decisions.len() >= 4);
        assert!(node.decisions.iter().all(|decision| decision.path == Path::Early && decision.rounds == 1));
        let votes = node.records.iter().filter(|record| matches!(record, Record::Vote { .. }));
        assert_eq!(votes.map(|vote| vote.slot().0).take(4).collect::<Vec<_>>(), [0, 1, 2, 3]);
    }
}

#[test]
fn with_one_validator_dead_confirmation_stays_early_only_if_fewer_may_fail() {
    for (faulty, path) in [(3, Path::Full), (2, Path::Early)] {
        let params = Params::new(Protocol::Express, 1, faulty + 1, 5, 40).unwrap();
        let mut mesh =
            Mesh::new(ConsensusGenesis { params, faulty: faulty as u32, ..network(Protocol::Express, 4) });
        mesh.nodes[3].is_paused = true;
        mesh.run_slots(4);
        assert_eq!(mesh.payloads(0)[..4], [every_block(3), vec![None]].concat());
        assert!(mesh.nodes[0].decisions.iter().all(|decision| decision.path == path));
    }
}

#[test]
fn a_lone_validator_confirms_by_itself() {
    let mut mesh = Mesh::new(network(Protocol::Express, 1));
    mesh.run_slots(3);
    assert_eq!(mesh.payloads(0)[..3], every_block(3));
}

#[test]
fn a_dead_validators_slots_are_skipped_and_the_rest_confirm() {
    for protocol in BOTH {
        let mut mesh = Mesh::new(network(protocol, 3));
        mesh.nodes[1].is_paused = true;
        mesh.run_slots(5);
        let mut expected = every_block(5);
        (expected[1], expected[4]) = (None, None);
        assert_eq!(mesh.payloads(0)[..5], expected);
        assert_eq!(mesh.payloads(2)[..5], expected);
    }
}

#[test]
fn a_proposer_whose_payload_is_late_proposes_an_empty_block() {
    let mut mesh = Mesh::new(network(Protocol::Express, 2));
    mesh.nodes[0].supplies_blocks = false;
    mesh.run_slots(1);
    assert_eq!(mesh.payloads(1)[0], Some(Vec::new()));
}

/// One slot, in which only the proposer and a node without a seat are up. No step has time to spare.
fn tight_mesh(protocol: Protocol, leaves: u64, genesis: Time) -> Mesh {
    let params = Params::new(protocol, 1, 2, leaves, 35).unwrap();
    let schedule = Schedule::new(genesis, ROUND_MS, 100_000).unwrap();
    let mut mesh = Mesh::new(ConsensusGenesis { params, schedule, faulty: 1, ..network(protocol, 3) });
    mesh.nodes[1].is_paused = true;
    mesh
}

#[test]
fn a_reconnect_at_any_step_loses_no_block_and_no_tick() {
    for (protocol, leaves) in [(Protocol::Classic, 5), (Protocol::Express, 5), (Protocol::Express, 19)] {
        for step in (0..leaves + 4).map(Step) {
            let mut mesh = tight_mesh(protocol, leaves.into(), Time(10_000));
            mesh.run_until(mesh.network.schedule.time_of(Slot(0), step).plus_ms(5));
            mesh.reconnect(0, 2);
            mesh.run_slots(1);
            assert_eq!(
                [mesh.payloads(0), mesh.payloads(2)],
                [every_block(1), every_block(1)],
                "{protocol} at {step}"
            );
        }
    }
}

#[test]
fn a_proposer_that_is_late_for_step_0_does_not_confirm_alone() {
    let mut mesh = tight_mesh(Protocol::Express, 5, Time(10_070));
    mesh.delay_ms = 40;
    mesh.run_until(Time(10_015));
    mesh.nodes[0].is_paused = true;
    mesh.run_until(Time(10_140));
    mesh.nodes[0].is_paused = false;
    mesh.run_slots(1);
    assert!(matches!(mesh.nodes[0].stuck, Some((Slot(0), Absence::Late { .. }))));
}

#[test]
fn a_paused_node_stops_confirming_and_says_why() {
    let mut mesh = running_mesh();
    mesh.nodes[0].is_paused = true;
    mesh.run_for_ms(2 * ROUND_MS);
    mesh.nodes[0].is_paused = false;
    assert!(matches!(reason_for_stopping(mesh, 0), Absence::Late { .. }));
}

#[test]
fn a_node_that_is_cut_off_does_not_take_silence_for_skipped_slots() {
    let mut mesh = running_mesh();
    mesh.cut(0, 1);
    mesh.cut(0, 2);
    assert_eq!(reason_for_stopping(mesh, 0), Absence::TooFewTicks { heard: 0, required: 1 });
}

#[test]
fn a_node_reports_no_result_in_a_round_that_brings_it_no_tick() {
    let mut mesh = Mesh::new(network(Protocol::Classic, 2));
    let end = mesh.network.schedule.time_of(Slot(0), Step(mesh.network.params.steps()));
    mesh.run_until(end.minus_ms(ROUND_MS / 2));
    mesh.cut(0, 1);
    mesh.run_slots(1);
    assert!(mesh.nodes.iter().all(|node| node.decisions.is_empty()));
}

#[test]
fn a_node_witnesses_slots_again_once_a_clock_that_jumped_ahead_is_set_right() {
    let mut mesh = running_mesh();
    mesh.nodes[0].clock_offset_ms = 3_600_000;
    mesh.run_for_ms(3 * ROUND_MS);
    mesh.nodes[0].clock_offset_ms = 0;
    mesh.run_slots(19);
    assert_eq!(mesh.payloads(1)[18], Some(payload_for(Slot(18))));
}

#[test]
fn a_node_whose_clock_jumps_stops_confirming() {
    for (jump_ms, goes_back) in [(3_600_000, false), (-500, true)] {
        let mut mesh = running_mesh();
        mesh.nodes[0].clock_offset_ms = jump_ms;
        assert_eq!(matches!(reason_for_stopping(mesh, 0), Absence::ClockWentBack { .. }), goes_back);
    }
}

#[test]
fn a_node_whose_clock_is_rounds_off_confirms_nothing() {
    let mut mesh = Mesh::new(network(Protocol::Express, 3));
    mesh.nodes[0].clock_offset_ms = 3 * ROUND_MS as i64;
    mesh.run_slots(1);
    assert!(mesh.nodes[0].decisions.is_empty());
    reason_for_stopping(mesh, 0);
}

#[test]
fn a_restarted_node_names_the_first_slot_that_it_missed_and_proposes_again_later() {
    let mut mesh = running_mesh();
    let next_slot = Slot(mesh.nodes[0].decisions.len() as u64);
    mesh.restart(0, Resume { next_slot, signed_through: None });
    mesh.run_slots(19);
    assert_eq!(mesh.payloads(1)[18], Some(payload_for(Slot(18))));
    assert_eq!(reason_for_stopping(mesh, 0), Absence::Started);
}

#[test]
fn a_node_restarted_with_its_clock_set_back_never_proposes_twice_in_a_slot() {
    let mut mesh = Mesh::new(ConsensusGenesis { require_online: 0, ..network(Protocol::Express, 1) });
    mesh.run_slots(3);
    let signed_through = mesh.nodes[0].records.iter().map(Record::slot).max();
    mesh.nodes[0].clock_offset_ms = -10 * SLOT_MS as i64;
    mesh.restart(0, Resume { next_slot: Slot(0), signed_through });
    mesh.run_for_ms(15 * SLOT_MS);
    let proposed: Vec<Slot> = (mesh.nodes[0].records.iter())
        .filter(|record| matches!(record, Record::Proposal { .. }))
        .map(Record::slot)
        .collect();
    assert!(proposed.is_sorted_by(|earlier, later| earlier < later), "{proposed:?}");
    assert!(proposed.last().copied() > signed_through);
}

#[test]
fn a_node_without_a_key_witnesses_only_while_it_hears_every_validator() {
    let mut mesh = Mesh::new(network(Protocol::Express, 3));
    let (meshed, aside) = (mesh.add_follower(&[0, 1, 2]), mesh.add_follower(&[0]));
    mesh.run_slots(3);
    assert_eq!(mesh.payloads(meshed)[..3], every_block(3));
    assert_eq!(
        (mesh.payloads(aside).len(), mesh.nodes[aside].stuck),
        (0, Some((Slot(0), Absence::Following)))
    );

    mesh.cut(meshed, 2);
    mesh.run_slots(20);
    assert!(matches!(mesh.nodes[meshed].stuck, Some((Slot(3..20), Absence::Following))));
    assert_eq!(mesh.payloads(0)[..20], every_block(20));
}

/// The last validator is a member only in these slots.
struct Tenure(Rotation, Range<u64>);

impl Tenure {
    fn at(&self, slot: Slot) -> Rotation {
        let validators = self.0.validators - u32::from(!self.1.contains(&slot.0));
        Rotation { validators, seats: validators as u16, ..self.0.clone() }
    }
}

impl CommitteeProvider for Tenure {
    fn committee(&self, slot: Slot) -> Option<Arc<Committee>> {
        self.at(slot).committee(slot)
    }

    fn electorate(&self, slot: Slot) -> Option<Arc<ValidatorSet>> {
        self.at(slot).electorate(slot)
    }
}

/// Validator 2 is a member in slots 5 to 16.
fn with_passing_member() -> Mesh {
    let mut mesh = Mesh::new(network(Protocol::Express, 3));
    let setup =
        EngineConfig { roster: Arc::new(Tenure(mesh.network.roster(), 5..17)), ..mesh.network.setup() };
    for node in 0..3 {
        let engine = Engine::new(&setup, Some(identity(node)), Resume::default(), mesh.now);
        mesh.nodes[node].engine = engine.in_full_mesh();
    }
    [(0, 1), (1, 2), (0, 2)].into_iter().for_each(|(left, right)| mesh.reconnect(left, right));
    mesh
}

#[test]
fn a_member_that_leaves_keeps_the_others_in_touch_until_its_last_slot_has_ended() {
    let mut mesh = with_passing_member();
    mesh.run_until(mesh.network.schedule.start(Slot(14)));
    mesh.nodes[1].is_paused = true;
    mesh.run_slots(18);
    let witnessed = mesh.decided_slots(0);
    assert!(witnessed.contains(&16) && !witnessed.contains(&17), "{witnessed:?}");
}

#[test]
fn a_withheld_tick_costs_a_member_no_seat_in_its_first_or_last_slot() {
    let mut mesh = with_passing_member();
    mesh.cut(0, 2);
    mesh.run_slots(18);
    let witnessed = mesh.decided_slots(2);
    assert!((5..17).all(|slot| witnessed.contains(&slot)) && !witnessed.contains(&0), "{witnessed:?}");
}

#[test]
fn a_node_that_is_out_of_touch_signs_on_but_casts_no_vote_for_a_skip_and_confirms_nothing() {
    let mut mesh = Mesh::new(ConsensusGenesis { require_online: 2, ..network(Protocol::Express, 3) });
    mesh.run_slots(3);
    mesh.nodes[2].is_paused = true;
    mesh.run_slots(20);
    let late = mesh.nodes[0].records.iter().filter(|record| (12..18).contains(&record.slot().0));
    let signed = late.map(|record| (record.slot().0, matches!(record, Record::Proposal { .. })));
    // Slots 14 and 17 are those of the node that is gone.
    let expected = [(12, true), (12, false), (13, false), (15, true), (15, false), (16, false)];
    assert_eq!(BTreeSet::from_iter(signed), expected.into());
    assert!(mesh.decided_slots(0).iter().all(|slot| *slot < 12));
}

#[test]
fn a_node_signs_nothing_after_a_start_until_it_has_been_in_touch() {
    let mut mesh = Mesh::new(network(Protocol::Express, 2));
    mesh.cut(0, 1);
    mesh.run_slots(6);
    assert_eq!(mesh.nodes[0].records, []);
}

#[test]
fn a_statement_counts_through_the_step_after_the_last_and_no_longer() {
    for (late_ms, is_confirmed) in [(ROUND_MS - 20, true), (ROUND_MS + 20, false)] {
        let mut mesh = Mesh::new(network(Protocol::Classic, 2));
        mesh.statement_delay_ms = late_ms;
        mesh.run_slots(2);
        let lapse = (Slot(0), Absence::Unseconded { stated: 1, required: 2 });
        assert_eq!(mesh.nodes[0].stuck, (!is_confirmed).then_some(lapse));
        assert_eq!(mesh.decided_slots(0).contains(&0), is_confirmed);
    }
}
