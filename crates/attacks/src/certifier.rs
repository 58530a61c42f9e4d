//! Adds the coalition's votes to the honest ones in private, and chooses who sees the certificate.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_consensus::wire::Message;
use bcube_consensus::{Aggregate, Choice, Statement, Step, Vote, Weight};
use rand::Rng;

use crate::{Attack, AttackMessages, Audience, Scene};

/// Gives one node a certificate: at once, at the last step where it counts, or later. Should honest
/// nodes ever vote for different values, it gives each side another.
pub struct Certifier {
    target: Audience,
    weight: Weight,
    release: Step,
    /// The honest votes seen for each value.
    votes: BTreeMap<Choice, BTreeMap<u16, Vote>>,
    is_done: bool,
}

impl Certifier {
    /// `None` where nobody votes, or nobody can be reached.
    pub fn new(scene: &mut Scene) -> Option<Certifier> {
        let target = scene.pick_target().filter(|_| scene.params.has_shortcuts())?;
        let weight = if scene.rng.random() {
            scene.weight()
        } else {
            Weight(scene.rng.random_range(0..=scene.weight().0))
        };
        let release = match scene.rng.random_range(0..6) {
            0 => 0,
            1 => scene.params.steps() - 1,
            2 => target.certificate_deadline(weight) + 1,
            _ => target.certificate_deadline(weight),
        };
        Some(Certifier {
            target: target.audience,
            weight,
            release: Step(release),
            votes: BTreeMap::new(),
            is_done: false,
        })
    }

    fn certifiable(&self, scene: &Scene) -> Vec<Choice> {
        let has_enough = |choice: &&Choice| {
            let voters = scene.voters().iter().copied().chain(self.votes[choice].keys().copied());
            scene.committee.voters().are_enough(&voters.collect())
        };
        self.votes.keys().filter(has_enough).copied().collect()
    }

    fn send(&self, to: Audience, choice: Choice, weight: Weight, scene: &Scene, out: &mut AttackMessages) {
        let votes: Vec<_> = self.votes[&choice].values().copied().chain(scene.vote(choice)).collect();
        if let Some(certificate) = scene.committee.add_votes(&Aggregate::default(), &votes) {
            out.send(to, Message::Certificate(choice, Arc::new(certificate)));
            out.send(to, Message::Endorsement(choice, scene.sign(Statement::Endorsement(choice), weight)));
        }
    }
}

impl Attack for Certifier {
    fn strike(&mut self, step: Step, scene: &mut Scene, out: &mut AttackMessages) {
        if self.is_done || self.votes.len() < 2 && step < self.release {
            return;
        }
        match self.certifiable(scene)[..] {
            [left, right, ..] => {
                self.send(Audience::Side(0), left, scene.weight(), scene, out);
                self.send(Audience::Side(1), right, scene.weight(), scene, out);
            }
            [only] if step >= self.release => self.send(self.target, only, self.weight, scene, out),
            _ => return,
        }
        self.is_done = true;
    }

    fn observe(&mut self, message: &Message) {
        if let Message::Votes(choice, votes) = message
            && !self.is_done
        {
            self.votes.entry(*choice).or_default().extend(votes.iter().map(|vote| (vote.voter, *vote)));
        }
    }
}
