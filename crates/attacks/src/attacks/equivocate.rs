//! Proposes one block to half the honest nodes and another to the rest.
//!
//! Each half gets a flawless broadcast, signed by every malicious seat, and would confirm it if it
//! never heard of the other. So the honest instant votes are split. The coalition votes for both blocks in every grade,
//! and for a skip.

use bcube_consensus::wire::Message;
use bcube_consensus::{Ballot, Choice};

use crate::{Audience, Scene, Timetable};

pub(super) fn plan(scene: &mut Scene) -> Option<Timetable> {
    let mut timetable = Timetable::default();
    for side in [0, 1] {
        let block = scene.propose()?;
        timetable.broadcast(Audience::Side(side), &block, scene);
        if scene.params.has_shortcuts() {
            for ballot in Ballot::all_for(Choice::Block(block.root())) {
                timetable.send(1, Audience::Side(side), Message::votes(ballot, scene.vote(ballot).into()));
            }
        }
    }
    if scene.params.has_shortcuts() {
        timetable.send(2, Audience::Everyone, Message::Votes(Choice::Skip, scene.vote(Choice::Skip).into()));
    }
    Some(timetable)
}
