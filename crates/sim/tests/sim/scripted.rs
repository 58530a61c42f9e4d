//! Random scripted attacks on one slot.

use bcube_consensus::Protocol;
use bcube_sim::replay::{self, BlockName, Case, Delivery, Part, Verdict};
use bcube_sim::{Graph, Signatures};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

/// A connected graph, often a line, with `d` its exact diameter: the bounds are tight only then.
fn random_case(seed: u64) -> Case {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let nodes = rng.random_range(2..=6);
    let is_line = rng.random_bool(0.4);
    let mut links: Vec<_> =
        (1..nodes).map(|node| [if is_line { node - 1 } else { rng.random_range(0..node) }, node]).collect();
    links.extend((0..rng.random_range(0..2)).map(|_| [0; 2].map(|_| rng.random_range(0..nodes))));
    let mut graph = Graph::unconnected(nodes);
    for &[left, right] in &links {
        graph.connect(left, right);
    }
    let mut seats: Vec<_> = (0..rng.random_range(2..=5))
        .map(|_| rng.random_bool(0.15).then(|| rng.random_range(0..nodes)))
        .collect();
    if seats.iter().all(Option::is_none) {
        let honest_seat = rng.random_range(1..seats.len());
        seats[honest_seat] = Some(rng.random_range(0..nodes));
    }
    let protocol = *[Protocol::Classic, Protocol::Express].choose(rng).unwrap();
    let (d, s) = (graph.diameter().unwrap().into(), rng.random_range(2..=7));
    let mut case = Case { protocol, d, s, nodes, links, seats, script: Vec::new(), expect: None };
    for block in [BlockName::A, BlockName::B, BlockName::C] {
        if block == BlockName::A || rng.random_bool(0.4) {
            add_deliveries(&mut case, block, rng);
        }
    }
    case
}

/// Most parts come within a step of the last one at which a member or an observer would take them.
fn add_deliveries(case: &mut Case, block: BlockName, rng: &mut ChaCha8Rng) {
    let (d, data_fragments) = (case.d as u32, case.s as u16 - 1);
    let allowance = u32::from(data_fragments) + if case.protocol == Protocol::Express { 4 * d } else { 0 };
    let own_seats: Vec<u16> =
        (0..).zip(&case.seats).filter(|(_, holder)| holder.is_none()).map(|(seat, _)| seat).collect();
    let mut to = rng.random_range(0..case.nodes);
    let mut root_round = 0;
    for send in [Part::Root, Part::Seal, Part::Root, Part::Seal].into_iter().take(rng.random_range(2..=4)) {
        let signers: Vec<u16> = own_seats
            .iter()
            .copied()
            .filter(|&seat| rng.random_bool(if seat == 0 { 0.95 } else { 0.6 }))
            .collect();
        let deadline = 2 * d * signers.len() as u32 + if send == Part::Seal { allowance } else { 0 };
        let round = match rng.random_range(0..3) {
            0 => rng.random_range(0..=deadline),
            margins => (deadline + rng.random_range(0..=2)).saturating_sub(1 + d * (margins - 1)),
        };
        if rng.random_bool(0.4) {
            to = rng.random_range(0..case.nodes);
        }
        case.script.push(Delivery { round, to, send, block, signers: Some(signers), indexes: None });
        if send == Part::Root {
            root_round = round;
            continue;
        }
        let in_time = rng.random_range(root_round.min(round)..=round);
        let last_moment = round.saturating_sub(rng.random_range(0..=u32::from(data_fragments)));
        let round = *[root_round, in_time, last_moment].choose(rng).unwrap();
        let indexes = (0..data_fragments).filter(|_| rng.random_bool(0.97)).collect();
        case.script.push(Delivery {
            round,
            to,
            send: Part::Fragments,
            block,
            signers: None,
            indexes: Some(indexes),
        });
    }
}

fn agrees(verdict: &Verdict) -> bool {
    verdict.output.iter().all(|output| *output == verdict.output[0])
}

#[test]
fn honest_nodes_agree_and_an_honest_proposers_block_stands() {
    let confirms_a_cheats_block = |&seed: &u64| {
        let case = random_case(seed);
        let verdict = replay::run_with(&case, Signatures::Modelled).unwrap();
        let context = || format!("seed {seed}: {verdict:?} from {}", serde_json::to_string(&case).unwrap());
        assert!(agrees(&verdict), "{}", context());
        assert!(case.seats[0].is_none() || verdict.output[0] == Some(BlockName::A), "{}", context());
        case.seats[0].is_none() && verdict.output[0].is_some()
    };
    let confirmed = (0..30_000u64).into_par_iter().filter(confirms_a_cheats_block).count();
    // Agreement on nothing but skips would show little.
    assert!((3_000..20_000).contains(&confirmed), "{confirmed}");
}

#[test]
fn the_scripts_split_honest_nodes_once_an_assumption_fails() {
    let splits = |break_assumption: fn(&mut Case)| {
        (0..3_000).map(random_case).any(|mut case| {
            break_assumption(&mut case);
            !agrees(&replay::run_with(&case, Signatures::Modelled).unwrap())
        })
    };
    assert!(splits(|case| case.seats.fill(None)), "no honest seat");
    assert!(splits(|case| case.d = case.d.div_ceil(2)), "nodes farther apart than d");
}

#[test]
fn real_and_modelled_signatures_give_the_same_results() {
    (0..100u64).into_par_iter().for_each(|seed| {
        let case = random_case(seed);
        assert_eq!(replay::run(&case), replay::run_with(&case, Signatures::Modelled), "seed {seed}");
    });
}

#[test]
fn an_impossible_case_is_refused_by_field() {
    let refused = |change: fn(&mut Case)| {
        let mut case = random_case(1);
        change(&mut case);
        replay::run(&case).unwrap_err().field
    };
    assert_eq!(refused(|case| case.d = 0), "d");
    assert_eq!(refused(|case| case.s = u64::MAX), "s");
    assert_eq!(refused(|case| case.nodes = 0), "nodes");
    assert_eq!(refused(|case| case.seats.clear()), "seats");
    assert_eq!(refused(|case| case.seats[1] = Some(99)), "seats[1]");
    assert_eq!(refused(|case| case.links[0] = [0, 99]), "links[0]");
    assert_eq!(refused(|case| case.script[0].to = 99), "script[0].to");
    assert_eq!(refused(|case| case.script[0].signers = Some(vec![9])), "script[0].signers");
    assert_eq!(refused(|case| case.script[2].indexes = Some(vec![99])), "script[2].indexes");
}
