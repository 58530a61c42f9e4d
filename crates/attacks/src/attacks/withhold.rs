//! Broadcasts a block, seal and all, but for one fragment.
//!
//! That one never comes, or goes to a single node just in time for its turn, or a step too late.

use bcube_consensus::wire::Message;
use rand::Rng;

use crate::{Audience, Scene, Timetable};

pub fn plan(scene: &mut Scene) -> Option<Timetable> {
    let (block, target, weight) = (scene.propose()?, scene.pick_target()?, scene.weight());
    let mut fragments = block.fragments().to_vec();
    let withheld = fragments.remove(scene.rng.random_range(0..fragments.len()));

    let mut timetable = Timetable::default();
    timetable.root(0, Audience::Everyone, &block, weight, scene);
    timetable.fragments(0, Audience::Everyone, &fragments);
    timetable.seal(0, Audience::Everyone, &block, weight, scene);
    if scene.rng.random() {
        let step = target.seal_deadline(weight) - scene.rng.random_range(0..=1);
        timetable.send(step, target.audience, Message::Leaf(withheld));
    }
    Some(timetable)
}
