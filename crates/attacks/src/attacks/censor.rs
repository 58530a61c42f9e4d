//! Parks honest users' transactions in a block that ends skipped.
//!
//! Every honest node gets the whole block, and so counts its transactions as in flight. Then a second
//! root follows.

use bcube_consensus::Block;
use rand::Rng;

use crate::{Audience, Scene, Timetable};

/// Each malicious node has a pool of its own, and so another block. Only one of them may speak.
const SPEAKER: Audience = Audience::Lane(0);

pub fn plan(scene: &mut Scene) -> Option<Timetable> {
    let noise = scene.propose()?;
    let parked = match scene.pending_payload() {
        Some(payload) => Block::new(&scene.params, &payload, scene.rng.random()).ok()?,
        None => scene.propose()?,
    };
    let mut timetable = Timetable::default();
    timetable.root(0, SPEAKER, &parked, scene.weight(), scene);
    timetable.leaves(1, SPEAKER, &parked);
    // Even one seat's root is still timely at this step.
    timetable.root(2, SPEAKER, &noise, scene.weight(), scene);
    Some(timetable)
}
