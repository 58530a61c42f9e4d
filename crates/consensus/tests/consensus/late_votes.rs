//! V3: a node that was stopped in good order spares the others the full path for the slots that it missed.

use bcube_consensus::chain::{ConsensusGenesis, Engine, Resume};
use bcube_consensus::wire::{Message, Packet};
use bcube_consensus::{Ballot, Choice, Link, Output, Path, Protocol, Record, Slot, Vote};

use crate::mesh::{Mesh, ROUND_MS, identity, network, secret};

const AWAY: usize = 3;
const FIRST_MISSED: Slot = Slot(3);

/// Node 3 stops just before slot 3, which is its own, and is back three rounds later. Its log runs a slot further.
fn restarted(
    network: ConsensusGenesis,
    first_unsigned: Option<Slot>,
    meanwhile: impl FnOnce(&mut Mesh),
) -> Mesh {
    let mut mesh = Mesh::new(network);
    mesh.run_until(mesh.network.schedule.start(FIRST_MISSED).minus_ms(ROUND_MS));
    mesh.nodes[AWAY].is_paused = true;
    mesh.nodes[AWAY].records.clear();
    meanwhile(&mut mesh);
    mesh.run_for_ms(3 * ROUND_MS);
    let resume = Resume { next_slot: FIRST_MISSED, signed_through: Some(Slot(4)) };
    let engine = Engine::new(&mesh.network.setup(), Some(identity(AWAY)), resume, mesh.now).in_full_mesh();
    mesh.nodes[AWAY].engine = first_unsigned.into_iter().fold(engine, Engine::having_signed_nothing_from);
    mesh.nodes[AWAY].is_paused = false;
    mesh.connect_to_all(AWAY);
    mesh
}

fn paths_and_late_votes(mut mesh: Mesh) -> ([Path; 2], Vec<u64>) {
    mesh.run_slots(5);
    assert_eq!(mesh.payloads(0)[..5], mesh.payloads(1)[..5]);
    assert!(
        mesh.decided_slots(AWAY).iter().all(|slot| !(3..5).contains(slot)),
        "it has no result of its own"
    );
    let votes = mesh.nodes[AWAY].records.iter().filter(|it| matches!(it, Record::Vote { .. }));
    let slots = votes.map(|vote| vote.slot().0).filter(|slot| *slot < 5).collect();
    ([3, 4].map(|slot| mesh.nodes[0].decisions[slot].path), slots)
}

#[test]
fn it_joins_the_others_votes_only_where_it_knows_that_it_has_not_voted() {
    let outcome = |first| paths_and_late_votes(restarted(network(Protocol::Express, 4), first, |_| {}));
    assert_eq!(outcome(Some(FIRST_MISSED)), ([Path::Early; 2], vec![3, 4]));
    assert_eq!(outcome(Some(Slot(4))), ([Path::Full, Path::Early], vec![4]));
    assert_eq!(outcome(None), ([Path::Full; 2], vec![]));
}

#[test]
fn it_adds_no_vote_that_is_not_needed_or_that_another_voter_has_not_cast() {
    let base = network(Protocol::Express, 4);
    let roomy = ConsensusGenesis { faulty: 1, params: base.params.with_seats(2), ..base };
    assert_eq!(
        paths_and_late_votes(restarted(roomy, Some(FIRST_MISSED), |_| {})),
        ([Path::Early; 2], vec![])
    );
    let one_more_away = |mesh: &mut Mesh| mesh.nodes[2].is_paused = true;
    let mesh = restarted(network(Protocol::Express, 4), Some(FIRST_MISSED), one_more_away);
    assert_eq!(paths_and_late_votes(mesh), ([Path::Full; 2], vec![]));
}

#[test]
fn forged_votes_get_none_and_attackers_who_all_vote_twice_get_one_choice() {
    let votes_after = |ballots: &[(Ballot, [usize; 3])]| {
        let mut mesh = restarted(network(Protocol::Express, 4), Some(FIRST_MISSED), |_| {});
        let (committee, mut out) =
            (mesh.network.setup().roster.committee(FIRST_MISSED).unwrap(), Output::default());
        for &(ballot, keys) in ballots {
            let sign = |(voter, key)| {
                let signature =
                    bcube_consensus::crypto::Signer::sign(&secret(key), &committee.digest(ballot.into()));
                Vote { voter, signature }
            };
            let packet =
                Packet::Slot(FIRST_MISSED, Message::votes(ballot, (0..).zip(keys).map(sign).collect()));
            mesh.nodes[AWAY].engine.poll(mesh.now, &mut out);
            mesh.nodes[AWAY].engine.receive(mesh.now, Link(0), &packet, &mut out);
            mesh.nodes[AWAY].engine.poll(mesh.now, &mut out);
        }
        let ballot =
            |packet| if let Packet::Slot(_, message) = packet { Some(message.as_votes()?.0) } else { None };
        Vec::from_iter(out.sends.into_iter().filter_map(|it| ballot(it.packet)))
    };
    let (block, skip) = (Ballot::Instant(bcube_consensus::Hash([9; 32])), Ballot::Settled(Choice::Skip));
    assert_eq!(votes_after(&[(block, [0, 1, 1])]), []);
    assert_eq!(votes_after(&[(block, [0, 1, 2]), (skip, [0, 1, 2])]), [block]);
}

#[test]
fn a_lone_voter_signs_nothing_that_a_stranger_suggests() {
    let network = ConsensusGenesis { require_online: 0, ..network(Protocol::Express, 1) };
    let now = network.schedule.start(FIRST_MISSED).plus_ms(ROUND_MS);
    let resume = Resume { next_slot: FIRST_MISSED, signed_through: Some(Slot(4)) };
    let mut engine = Engine::new(&network.setup(), Some(identity(0)), resume, now)
        .in_full_mesh()
        .having_signed_nothing_from(FIRST_MISSED);
    let mut out = Output::default();
    engine.link_up(Link(1), None);
    engine.poll(now, &mut out);
    let junk = Vote { voter: 7, signature: bcube_consensus::crypto::Signature::NONE };
    let ballot = Ballot::Instant(bcube_consensus::Hash([9; 32]));
    let packet = Packet::Slot(FIRST_MISSED, Message::votes(ballot, [junk].into_iter().collect()));
    engine.receive(now, Link(1), &packet, &mut out);
    engine.poll(now, &mut out);
    assert!(!out.records.iter().any(|it| matches!(it, Record::Vote { .. })), "{:?}", out.records);
}
