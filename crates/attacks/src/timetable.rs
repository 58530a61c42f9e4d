//! An attack that is fixed before its slot starts.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_consensus::wire::Message;
use bcube_consensus::{Block, Leaf, Statement, Step, Weight};

use crate::{Attack, AttackMessages, Audience, Scene};

/// What to send in time for each step. An empty one is silence.
#[derive(Default)]
pub struct Timetable(BTreeMap<Step, Vec<(Audience, Message)>>);

impl Timetable {
    /// Adds `message` to what arrives in time for `step`, after any that were added before.
    pub fn send(&mut self, step: u32, to: Audience, message: Message) {
        self.0.entry(Step(step)).or_default().push((to, message));
    }

    /// The block's root, signed by `weight` of the coalition's seats.
    pub fn root(&mut self, step: u32, to: Audience, block: &Block, weight: Weight, scene: &Scene) {
        let root = block.root();
        self.send(step, to, Message::Root(root, scene.sign(Statement::Root(root), weight)));
    }

    /// The block's seal, signed by `weight` of the coalition's seats.
    pub fn seal(&mut self, step: u32, to: Audience, block: &Block, weight: Weight, scene: &Scene) {
        let root = block.root();
        self.send(step, to, Message::Leaf(block.seal().clone()));
        self.send(step, to, Message::Seal(root, scene.sign(Statement::Seal(root), weight)));
    }

    /// One fragment at each step from `first_step` on, as an honest node would send them.
    pub fn fragments(&mut self, first_step: u32, to: Audience, fragments: &[Arc<Leaf>]) {
        for (step, fragment) in (first_step..).zip(fragments) {
            self.send(step, to, Message::Leaf(fragment.clone()));
        }
    }

    /// Every leaf in one step, so that the audience holds the block as soon as it can.
    pub fn leaves(&mut self, step: u32, to: Audience, block: &Block) {
        for leaf in block.fragments().iter().chain([block.seal()]) {
            self.send(step, to, Message::Leaf(leaf.clone()));
        }
    }

    /// A flawless broadcast from step 0, signed by all the coalition's seats.
    pub fn broadcast(&mut self, to: Audience, block: &Block, scene: &Scene) {
        self.root(0, to, block, scene.weight(), scene);
        self.leaves(1, to, block);
        self.seal(1, to, block, scene.weight(), scene);
    }
}

impl Attack for Timetable {
    fn strike(&mut self, step: Step, _: &mut Scene, out: &mut AttackMessages) {
        for (to, message) in self.0.remove(&step).unwrap_or_default() {
            out.send(to, message);
        }
    }
}
