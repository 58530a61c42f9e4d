//! Has a root certified that some honest nodes did not take first.
//!
//! Some get one block, and cast instant votes for it. The others get a second root, and drop the first one's leaves.
//! This runs beside a [`crate::Certifier`]. Once it shows the certificate, all must switch to that root, and get its data.

use rand::Rng;

use crate::{Audience, Scene, Timetable};

pub(super) fn plan(scene: &mut Scene) -> Option<Timetable> {
    let (block, decoy, target) = (scene.propose()?, scene.propose()?, scene.pick_target()?);
    let (mut timetable, weight) = (Timetable::default(), scene.weight());
    match scene.rng.random() {
        // All but one take the block, so an instant certificate is within reach.
        true => {
            timetable.root(0, target.audience, &decoy, weight, scene);
            timetable.root(1, Audience::Everyone, &block, weight, scene);
            timetable.leaves(1, Audience::Everyone, &block);
        }
        // One alone takes it. The others get the second root as late as they can take it first.
        false => {
            let step = scene.params.diameter();
            timetable.root(step, target.audience, &block, weight, scene);
            timetable.leaves(step, target.audience, &block);
            timetable.root(step + 1, Audience::Everyone, &decoy, weight, scene);
        }
    }
    Some(timetable)
}
