//! Adds the coalition's votes to the honest ones in private, and chooses who sees the certificate.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bcube_consensus::wire::Message;
use bcube_consensus::{Aggregate, Ballot, Statement, Step, Vote, Weight};
use rand::Rng;

use crate::{Attack, AttackMessages, Audience, Scene, Target};

/// Gives one node the certificates that it can make, each at once, at the last step of its grace, or later. Should
/// it ever have certificates for two choices, it gives each side another.
pub struct Certifier {
    target: Target,
    weight: Weight,
    /// For the quick grades, and for the settled one.
    releases: [Release; 2],
    /// The honest votes seen for each ballot.
    votes: BTreeMap<Ballot, BTreeMap<u16, Vote>>,
    given: BTreeSet<Ballot>,
}

#[derive(Clone, Copy)]
enum Release {
    AtOnce,
    AtTheEnd,
    /// So many steps after the last at which the target accepts it.
    Overdue(u32),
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
        let releases = [(); 2].map(|()| match scene.rng.random_range(0..7) {
            0 => Release::AtOnce,
            1 => Release::AtTheEnd,
            2 | 3 => Release::Overdue(1),
            _ => Release::Overdue(0),
        });
        Some(Certifier { target, weight, releases, votes: BTreeMap::new(), given: BTreeSet::new() })
    }

    fn release_step(&self, ballot: Ballot, scene: &Scene) -> Step {
        Step(match self.releases[usize::from(matches!(ballot, Ballot::Settled(_)))] {
            Release::AtOnce => 0,
            Release::AtTheEnd => scene.params.steps() - 1,
            Release::Overdue(steps) => self.target.deadline_for(ballot, self.weight) + steps,
        })
    }

    fn can_certify(&self, ballot: Ballot, scene: &Scene) -> bool {
        let voters = scene.voters().iter().chain(self.votes[&ballot].keys());
        scene.committee.voters().certify(ballot, &voters.copied().collect())
    }

    fn send(
        &mut self,
        to: Audience,
        ballot: Ballot,
        weight: Weight,
        scene: &Scene,
        out: &mut AttackMessages,
    ) {
        let (votes, choice): (Vec<_>, _) =
            (self.votes[&ballot].values().copied().chain(scene.vote(ballot)).collect(), ballot.choice());
        if let Some(certificate) = scene.committee.add_votes(&Aggregate::default(), &votes) {
            out.send(to, Message::certificate(ballot, Arc::new(certificate)));
            out.send(to, Message::Endorsement(choice, scene.sign(Statement::Endorsement(choice), weight)));
        }
        self.given.insert(ballot);
    }
}

impl Attack for Certifier {
    fn strike(&mut self, step: Step, scene: &mut Scene, out: &mut AttackMessages) {
        let open = self.votes.keys().copied().filter(|ballot| !self.given.contains(ballot));
        let ready: Vec<Ballot> = open.filter(|&ballot| self.can_certify(ballot, scene)).collect();
        let Some(&first) = ready.first() else { return };
        if let Some(&rival) = ready.iter().find(|other| other.choice() != first.choice()) {
            self.send(Audience::Side(0), first, scene.weight(), scene, out);
            return self.send(Audience::Side(1), rival, scene.weight(), scene, out);
        }
        for ballot in ready {
            if step >= self.release_step(ballot, scene) {
                self.send(self.target.audience, ballot, self.weight, scene, out);
            }
        }
    }

    fn observe(&mut self, message: &Message) {
        if let Some((ballot, votes)) = message.as_votes() {
            self.votes.entry(ballot).or_default().extend(votes.iter().map(|vote| (vote.voter, *vote)));
        }
    }
}
