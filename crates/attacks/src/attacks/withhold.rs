//! Broadcasts a block, seal and all, but for one fragment.
//!
//! That one never comes, or goes to a single node just in time for its turn, or a step too late.
//! In every slot, the coalition also claims to have fragments, and stalls whoever asks for one.

use std::sync::Arc;

use bcube_consensus::wire::Message;
use bcube_consensus::{Hash, Step};
use rand::Rng;

use crate::{Attack, AttackMessages, Audience, Scene, Timetable};

/// The lanes make their claims in this many waves, each as the last one's requests run out of time.
const WAVES: u16 = 3;
const STEPS_PER_WAVE: u32 = 3;

pub(super) struct Withhold {
    own_block: Option<Timetable>,
    root: Option<Hash>,
    steps_since_root: u32,
}

impl Withhold {
    pub(super) fn new(scene: &mut Scene) -> Withhold {
        Withhold { own_block: plan(scene), root: None, steps_since_root: 0 }
    }
}

impl Attack for Withhold {
    fn strike(&mut self, step: Step, scene: &mut Scene, out: &mut AttackMessages) {
        self.own_block.strike(step, scene, out);
        let Some(root) = self.root.filter(|_| scene.params.has_shortcuts()) else { return };
        for lane in (0..scene.coalition.lanes)
            .filter(|lane| u32::from(lane % WAVES) * STEPS_PER_WAVE == self.steps_since_root)
        {
            // A node asks first those who have little, so some claim only a few leaves.
            let stride = if lane % 2 == 0 { 1 } else { 16 };
            let claimed = (0..scene.params.leaves()).rev().step_by(stride).collect();
            out.send(Audience::Lane(lane), Message::Have(root, Arc::new(claimed)));
        }
        self.steps_since_root += 1;
    }

    fn observe(&mut self, message: &Message) {
        if let Message::Root(root, _) = message {
            self.root = Some(*root);
        }
    }
}

fn plan(scene: &mut Scene) -> Option<Timetable> {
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
