//! Proposes one block to half the honest nodes and another to the rest.
//!
//! Each half gets a flawless broadcast, signed by every malicious seat, and would confirm it if it
//! never heard of the other.

use bcube_consensus::wire::Message;
use bcube_consensus::{Block, Statement, Step};

use crate::{Attack, Audience, Scene, Strikes};

pub struct Equivocate {
    /// One for each side. Empty where the proposer is honest.
    blocks: Vec<Block>,
}

impl Equivocate {
    pub fn new(scene: &mut Scene) -> Equivocate {
        let count = if scene.holds_proposer() { 2 } else { 0 };
        Equivocate { blocks: (0..count).filter_map(|_| scene.full_block()).collect() }
    }
}

impl Attack for Equivocate {
    fn strike(&mut self, step: Step, scene: &mut Scene, out: &mut Strikes) {
        for (side, block) in (0..).map(Audience::Side).zip(&self.blocks) {
            let root = block.root();
            if step == Step(0) {
                out.send(side, Message::Root(root, scene.sign(Statement::Root(root))));
            }
            if let Some(fragment) = block.fragments().get(step.0 as usize) {
                out.send(side, Message::Leaf(fragment.clone()));
            } else if step.0 as usize == block.fragments().len() {
                out.send(side, Message::Leaf(block.seal().clone()));
                out.send(side, Message::Seal(root, scene.sign(Statement::Seal(root))));
            }
        }
    }
}
