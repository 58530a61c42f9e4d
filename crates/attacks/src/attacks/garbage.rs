//! Sends false signatures, proofs, packets and payloads.
//!
//! A lie costs its link a ban, so each link tells one, at a step of its own. The lies are about the
//! slot's real root where one is known, and claim every seat, so that they are checked first.

use std::sync::Arc;

use bcube_consensus::crypto::Signature;
use bcube_consensus::wire::{Message, Packet};
use bcube_consensus::{Aggregate, Ballot, Block, Choice, Hash, Leaf, Statement, Step, Vote};
use rand::seq::IteratorRandom;
use rand::{Rng, RngCore};

use crate::{Attack, AttackMessages, Audience, Scene, Timetable};

pub(super) struct Garbage {
    /// A well-formed broadcast of a payload that is noise.
    noise_block: Timetable,
    /// For each lane, the step of its lie.
    lie_steps: Vec<Step>,
    root: Option<Hash>,
    true_leaf: Option<Arc<Leaf>>,
}

impl Garbage {
    pub(super) fn new(scene: &mut Scene) -> Garbage {
        let (mut noise_block, block) = (Timetable::default(), scene.propose());
        if let Some(block) = &block {
            noise_block.broadcast(Audience::Everyone, block, scene);
        }
        let busy_steps = scene.params.allowance() + 2 * scene.params.diameter();
        // Most come while the data and the votes are still under way, and so must be checked.
        let mut lie_step = || {
            let last = if scene.rng.random_ratio(2, 3) { 6 * scene.params.diameter() } else { busy_steps };
            Step(scene.rng.random_range(0..=last))
        };
        let lie_steps = (0..scene.coalition.lanes).map(|_| lie_step()).collect();
        Garbage { noise_block, lie_steps, root: block.as_ref().map(Block::root), true_leaf: None }
    }

    fn lie(&self, to: Audience, scene: &mut Scene, out: &mut AttackMessages) {
        let root = self.root.unwrap_or_else(|| Hash(scene.rng.random()));
        let (seats, voters, choice) =
            (scene.params.seats(), scene.committee.voters().count(), Choice::Block(root));
        let claim = |seats, signature| Arc::new(Aggregate { signers: (0..seats).collect(), signature });
        // A curve point, so that it costs a whole check.
        let stolen = scene.sign(Statement::Root(Hash::default()), scene.weight()).signature;
        match scene.rng.random_range(0..if scene.params.has_shortcuts() { 12 } else { 8 }) {
            0 => out.send(to, Message::Root(root, claim(seats, stolen))),
            1 => out.send(
                to,
                Message::Root(Hash(scene.rng.random()), claim(seats, Signature(scene.rng.random()))),
            ),
            2 => out.send(to, Message::Root(root, claim(seats + 1, stolen))),
            3 => out.send(to, Message::Seal(root, claim(seats, stolen))),
            4 | 5 => out.send(to, Message::Leaf(Arc::new(self.false_leaf(root, scene)))),
            6 => {
                let whole =
                    Packet::Slot(scene.committee.slot(), Message::Root(root, claim(seats, stolen))).encode();
                out.send_raw(to, whole.slice(..scene.rng.random_range(1..whole.len())));
            }
            8 => {
                let votes = (0..voters).map(|voter| Vote { voter, signature: stolen });
                out.send(to, Message::votes(any_grade(choice, scene), votes.collect()));
            }
            9 => out.send(to, Message::certificate(any_grade(choice, scene), claim(voters, stolen))),
            10 => out.send(to, Message::Endorsement(choice, claim(seats, stolen))),
            // True votes, but none of them honest.
            11 => {
                let votes = scene.committee.add_votes(&Aggregate::default(), &scene.vote(Choice::Skip));
                out.send(to, Message::Certificate(Choice::Skip, Arc::new(votes.unwrap_or_default())));
            }
            _ => {
                out.send_raw(to, Packet::Transactions(vec![noise(200, scene)]).encode());
                out.send_raw(to, noise(200, scene).into());
            }
        }
    }

    /// Shaped like the real block's last fragment, which the victim is least likely to hold.
    fn false_leaf(&self, root: Hash, scene: &mut Scene) -> Leaf {
        let Some(like) = &self.true_leaf else {
            return Leaf::new(root, u32::MAX, 1, 0, noise(9, scene), Vec::new());
        };
        let index = like.count().saturating_sub(1);
        let data_bytes = like.block_bytes().saturating_sub(u32::from(index) * scene.params.fragment_bytes());
        let data = noise(data_bytes as usize, scene);
        Leaf::new(*like.root(), like.block_bytes(), like.count(), index, data, like.proof().to_vec())
    }
}

fn any_grade(choice: Choice, scene: &mut Scene) -> Ballot {
    Ballot::all_for(choice).choose(&mut scene.rng).unwrap_or(choice.into())
}

fn noise(bytes: usize, scene: &mut Scene) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    scene.rng.fill_bytes(&mut noise);
    noise
}

impl Attack for Garbage {
    fn strike(&mut self, step: Step, scene: &mut Scene, out: &mut AttackMessages) {
        self.noise_block.strike(step, scene, out);
        for (lane, _) in (0..).zip(&self.lie_steps).filter(|&(_, &lie_step)| lie_step == step) {
            self.lie(Audience::Lane(lane), scene, out);
        }
    }

    fn observe(&mut self, message: &Message) {
        match message {
            Message::Root(root, _) => self.root = Some(*root),
            Message::Leaf(leaf) if self.true_leaf.is_none() => self.true_leaf = Some(leaf.clone()),
            _ => {}
        }
    }
}
