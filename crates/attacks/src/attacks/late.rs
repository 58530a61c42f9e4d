//! Hands one node something at the last step where it counts, or one step after.
//!
//! That node must then either win over all the others in the time that is left, or refuse it. Under
//! `express` this runs beside a [`crate::Certifier`], which does the same with a certificate.

use bcube_consensus::{Protocol, Weight};
use rand::Rng;

use crate::{Audience, Scene, Timetable};

pub(super) fn plan(scene: &mut Scene) -> Option<Timetable> {
    let (block, target) = (scene.propose()?, scene.pick_target()?);
    let all = scene.weight();
    let weight = if scene.rng.random_ratio(2, 3) { all } else { Weight(scene.rng.random_range(1..=all.0)) };
    let overdue = u32::from(scene.rng.random_ratio(1, 3));
    let root_step = target.root_deadline(weight) + overdue;
    let seal_step = target.seal_deadline(weight) + overdue;
    // A node needs a step for each fragment's turn before it looks at the seal.
    let last_fragments_step = seal_step - block.fragments().len() as u32;

    let (mut timetable, to) = (Timetable::default(), target.audience);
    match scene.rng.random_range(0..if scene.params.has_shortcuts() { 5 } else { 3 }) {
        // Everyone holds a good block. Then one node learns of a second.
        0 => {
            let second = scene.propose()?;
            timetable.broadcast(Audience::Everyone, &block, scene);
            timetable.root(root_step, to, &second, weight, scene);
        }
        // Nobody hears of the block, until one node gets it all.
        1 => {
            timetable.root(root_step, to, &block, weight, scene);
            let is_eager = scene.params.protocol() == Protocol::Express && scene.rng.random();
            timetable.fragments(
                if is_eager { root_step } else { last_fragments_step },
                to,
                block.fragments(),
            );
            timetable.seal(seal_step, to, &block, weight, scene);
        }
        // Everyone holds the root. Then one node gets the seal, and the data if it is not out yet.
        2 => {
            timetable.root(0, Audience::Everyone, &block, Weight(1), scene);
            match scene.rng.random() {
                true => timetable.fragments(0, Audience::Everyone, block.fragments()),
                false => timetable.fragments(last_fragments_step, to, block.fragments()),
            }
            timetable.seal(seal_step, to, &block, weight, scene);
        }
        // One node gets it all while the others make up their minds to vote for a skip.
        3 => {
            let d = scene.params.diameter();
            let (step, weight) =
                if scene.rng.random() { (d, Weight(1)) } else { (scene.rng.random_range(0..=3 * d), all) };
            timetable.root(step, to, &block, weight, scene);
            timetable.leaves(step + 1, to, &block);
            timetable.seal(step + 1, to, &block, all, scene);
        }
        // Everyone holds the root. One node gets the data as its time to vote runs out, or after.
        _ => {
            let last = scene.params.last_vote().0;
            let step =
                if scene.rng.random() { last } else { scene.rng.random_range(last..scene.params.steps()) };
            timetable.root(0, Audience::Everyone, &block, Weight(1), scene);
            timetable.leaves(step, to, &block);
        }
    }
    Some(timetable)
}
