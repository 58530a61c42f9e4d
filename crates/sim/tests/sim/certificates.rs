//! Attacks on early confirmation. Each scripted one forks, or leaves a node without its block, once the rule that it
//! names is weakened.

use bcube_consensus::Weight;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::attacked::seeds;
use crate::one_slot::Gift::{self, Certificate, Leaves, Root, Seal};
use crate::one_slot::Grade::{self, Instant, Settled, Skip, Unopposed};
use crate::one_slot::{Ending, Game};

const ONE: Weight = Weight(1);
/// Every seat but the honest one.
const ALL: Weight = Weight(3);

/// A full mesh, in which the last node has the one honest seat, and only the rules' messages arrive.
fn mesh(nodes: u16, script: &[(u32, u16, Gift)]) -> Game {
    Game {
        nodes,
        is_line: false,
        seats: 4,
        seated: nodes - 1,
        leaves: 8,
        luck: 0.0,
        seed: 0,
        script: script.into(),
    }
}

/// At the last step at which the node can still vote for it.
fn whole_block(node: u16, block: usize) -> [(u32, u16, Gift); 2] {
    [(1, node, Root(block, ONE)), (1, node, Leaves(block))]
}

#[track_caller]
fn agreed(game: &Game) -> Ending {
    let endings = game.play();
    assert!(endings.iter().all(|it| *it == endings[0] && *it != Ending::NoData), "{endings:?} from {game:?}");
    endings[0]
}

/// Nodes 0 and 1 take different blocks, and each is then offered a certificate for its own.
fn split(nodes: u16, grade: fn(usize) -> Grade) -> Game {
    let certificates = [(3, 0, Certificate(grade(0), ALL)), (3, 1, Certificate(grade(1), ALL))];
    mesh(nodes, &[whole_block(0, 0), whole_block(1, 1), certificates].concat())
}

#[test]
fn v0_half_of_the_honest_votes_make_no_certificate() {
    assert_eq!(agreed(&split(2, Instant)), Ending::Skipped);
}

#[test]
fn v1a_waits_until_a_root_that_another_took_in_time_has_come() {
    assert_eq!(agreed(&split(2, Unopposed)), Ending::Skipped);
}

#[test]
fn v1a_is_stopped_by_a_root_that_came_too_late_to_be_accepted() {
    assert_eq!(agreed(&split(3, Unopposed)), Ending::Skipped, "nodes 0 and 1 have no seat");
}

#[test]
fn v2_waits_until_a_root_that_another_took_in_time_has_come() {
    let certificates = [(3, 0, Certificate(Unopposed(0), ALL)), (3, 1, Certificate(Skip, ALL))];
    assert_eq!(agreed(&mesh(2, &[whole_block(0, 0), certificates].concat())), Ending::Block(0));
}

/// The step before the first at which the certificate no longer makes the block stand.
fn last_step_that_counts(game: impl Fn(u32) -> Game) -> u32 {
    let endings: Vec<_> = (6..game(0).params().steps()).map(|step| (step, agreed(&game(step)))).collect();
    endings.iter().take_while(|(_, ending)| *ending == Ending::Block(0)).last().unwrap().0
}

/// It needs C3's switch, its new turns, and a grace that leaves the time for them.
#[test]
fn c3_brings_the_block_to_a_node_that_took_another_root_first_however_late_the_certificate() {
    let roots = [whole_block(0, 0), whole_block(1, 0), whole_block(2, 1)].concat();
    let game = |step| mesh(3, &[&roots[..], &[(step, 2, Certificate(Instant(0), ALL))]].concat());
    assert_eq!(last_step_that_counts(game), 6 + 2 * ALL.0);
}

#[test]
fn c3_gives_no_new_turns_while_the_seal_still_matters() {
    let step = mesh(2, &[]).params().allowance() + 2 * ALL.0;
    let late = [(step, 1, Seal(0, ALL)), (step, 0, Certificate(Instant(0), ONE))];
    assert_eq!(agreed(&mesh(2, &[whole_block(0, 0), whole_block(1, 0), late].concat())), Ending::Block(0));
}

#[test]
fn c3_repeats_no_turn_before_every_fragment_has_had_its_first() {
    let roots = [(1, 0, Root(0, ONE)), (2, 0, Leaves(0)), (6, 1, Root(1, ALL))];
    let game = |step| Game {
        leaves: 30,
        ..mesh(2, &[&roots[..], &[(step, 1, Certificate(Settled(0), ALL))]].concat())
    };
    assert_eq!(last_step_that_counts(game), game(0).params().endorsement_grace() + 2 * ALL.0);
}

#[test]
fn a_certificate_with_a_longer_grace_replaces_one_that_came_too_late() {
    let step = mesh(2, &[]).params().endorsement_grace() + 2 * ALL.0;
    let late = [(step, 0, Certificate(Instant(0), ALL)), (step, 1, Certificate(Settled(0), ALL))];
    assert_eq!(agreed(&mesh(2, &[whole_block(0, 0), whole_block(1, 0), late].concat())), Ending::Block(0));
}

/// Most gifts come within a step or two of some deadline.
fn random_game(seed: u64) -> Game {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let (nodes, luck) = (rng.random_range(2..=4), *[0.0, 0.0, 0.3, 0.9].choose(rng).unwrap());
    let (seats, leaves) = (rng.random_range(2..=4), rng.random_range(2..=9));
    let mut game = Game {
        is_line: rng.random(),
        seats,
        seated: rng.random_range(0..nodes),
        leaves,
        luck,
        seed,
        ..mesh(nodes, &[])
    };
    let params = game.params();
    let (d, all) = (params.diameter(), Weight(u32::from(seats) - 1));
    let any_weight =
        |rng: &mut ChaCha8Rng| if rng.random() { all } else { Weight(rng.random_range(1..=all.0)) };
    let near = |deadline: u32, rng: &mut ChaCha8Rng| match rng.random_range(0..4) {
        0 => rng.random_range(0..=deadline + 2 * d),
        1 => (deadline + rng.random_range(0..=1)).saturating_sub(d),
        _ => deadline + rng.random_range(0..=1),
    };
    for node in 0..nodes {
        for (block, chance) in [(0, 0.7), (1, 0.25)] {
            if !rng.random_bool(chance) {
                continue;
            }
            let weight = any_weight(rng);
            let step = if rng.random_bool(0.7) {
                rng.random_range(d - 1..=d) + block as u32 * rng.random_range(0..=1)
            } else {
                near(2 * d * weight.0, rng)
            };
            game.script.push((step, node, Root(block, weight)));
            let data_step = if rng.random_bool(0.8) { step } else { near(params.last_vote().0, rng) };
            game.script.push((data_step, node, Leaves(block)));
            let seal_step = near(params.allowance() + 2 * d * weight.0, rng);
            game.script.extend(rng.random_bool(0.2).then_some((seal_step, node, Seal(block, weight))));
        }
    }
    for grade in [Instant(0), Instant(1), Unopposed(0), Unopposed(1), Settled(0), Settled(1), Skip] {
        let grace = if matches!(grade, Settled(_) | Skip) { params.endorsement_grace() } else { 6 * d };
        for _ in 0..rng.random_range(0..=2) {
            let weight = any_weight(rng);
            let step = near(grace + 2 * d * weight.0, rng);
            game.script.push((step, rng.random_range(0..nodes), Certificate(grade, weight)));
        }
    }
    game
}

#[test]
fn random_attacks_with_votes_split_no_nodes_and_leave_none_without_its_block() {
    let seeds = seeds(20_000);
    let blocks =
        seeds.clone().into_par_iter().filter(|&seed| agreed(&random_game(seed)) != Ending::Skipped).count();
    let share = blocks as f64 / (seeds.end - seeds.start) as f64;
    assert!((0.2..0.8).contains(&share), "both results are common: {share}");
}
