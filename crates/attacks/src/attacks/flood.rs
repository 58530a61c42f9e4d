//! Makes honest nodes check, keep and send as much as it can, and gives them no cause for a ban.

use std::collections::BTreeSet;
use std::sync::Arc;

use bcube_consensus::wire::Message;
use bcube_consensus::{Block, Hash, Leaf, Statement, Step, Weight};
use rand::Rng;

use crate::{Attack, AttackMessages, Audience, Scene, Timetable};

pub(super) struct Flood {
    /// Two real blocks, so that honest nodes have fragments to push whichever root they follow.
    rivals: Timetable,
    /// The root under which ballast goes now, and its next index.
    ballast: (Hash, u16),
    /// The shape of a full block's fragments.
    pattern: Option<Block>,
    /// Roots that honest nodes have offered fragments of since the last step.
    offered: BTreeSet<Hash>,
}

impl Flood {
    pub(super) fn new(scene: &mut Scene) -> Flood {
        let mut rivals = Timetable::default();
        let blocks: Vec<Block> = (0..2).filter_map(|_| scene.propose()).collect();
        for block in &blocks {
            rivals.root(0, Audience::Everyone, block, Weight(1), scene);
            rivals.fragments(0, Audience::Everyone, block.fragments());
            // They come back on top once the roots in between have run out of seats.
            rivals.root(scene.weight().0, Audience::Everyone, block, scene.weight(), scene);
            rivals.seal(block.fragments().len() as u32, Audience::Everyone, block, scene.weight(), scene);
        }
        let blank =
            || Block::new(&scene.params, &vec![0; scene.params.max_block_bytes() as usize], [0; 32]).ok();
        Flood {
            rivals,
            ballast: (Hash::default(), 0),
            pattern: blocks.into_iter().next().or_else(blank),
            offered: BTreeSet::new(),
        }
    }

    /// A fragment of a root that is never announced. Nobody will check it, and `classic` must keep it.
    fn next_ballast(&mut self, scene: &mut Scene) -> Option<Leaf> {
        let (root, index) = &mut self.ballast;
        let like = self.pattern.as_ref()?.fragments().get(usize::from(*index))?;
        if *index == 0 {
            *root = Hash(scene.rng.random());
        }
        let (data, proof) = (like.data().to_vec(), like.proof().to_vec());
        let leaf = Leaf::new(*root, like.block_bytes(), like.count(), *index, data, proof);
        *index = (*index + 1) % like.count();
        Some(leaf)
    }
}

impl Attack for Flood {
    fn strike(&mut self, step: Step, scene: &mut Scene, out: &mut AttackMessages) {
        self.rivals.strike(step, scene, out);
        if scene.holds_proposer() && step.0 > 0 {
            // Each pair outweighs the last while the seats allow it, and so must be checked and sent on.
            let weight = Weight(if step.0 + 1 < scene.weight().0 { step.0 + 1 } else { 1 });
            for _ in 0..2 {
                let root = Hash(scene.rng.random());
                out.send(Audience::Everyone, Message::Root(root, scene.sign(Statement::Root(root), weight)));
            }
        }
        if let Some(leaf) = self.next_ballast(scene) {
            out.send(Audience::Everyone, Message::Leaf(Arc::new(leaf)));
        }
        for root in std::mem::take(&mut self.offered) {
            out.send(Audience::Everyone, Message::Want(root, Arc::new((0..scene.params.leaves()).collect())));
        }
    }

    fn observe(&mut self, message: &Message) {
        if let Message::Have(root, _) = message {
            self.offered.insert(*root);
        }
    }
}
