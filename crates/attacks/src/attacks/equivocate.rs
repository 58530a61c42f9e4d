//! Proposes one block to half the honest nodes and another to the rest.
//!
//! Each half gets a flawless broadcast, signed by every malicious seat, and would confirm it if it
//! never heard of the other.

use crate::{Audience, Scene, Timetable};

pub fn plan(scene: &mut Scene) -> Option<Timetable> {
    let mut timetable = Timetable::default();
    for side in [0, 1] {
        let block = scene.propose()?;
        timetable.broadcast(Audience::Side(side), &block, scene);
    }
    Some(timetable)
}
