//! One slot of `express` among a few honest nodes, against a script that may use their votes.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_attacks::{Coalition, Scene};
use bcube_consensus::broadcast::Broadcast;
use bcube_consensus::wire::{Class, Message, Packet};
use bcube_consensus::{
    Aggregate, Ballot, Block, Choice, Committee, Event, Hash, Link, Output, Params, Protocol, Slot,
    Statement, Step, ValidatorId, Vote, Voters, Weight,
};
use bcube_sim::{Keyring, Signatures};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The adversary has a link to each node for each of its two blocks, and takes a new one for each certificate.
const FIRST_MALICIOUS_LINK: u16 = 100;

/// What the adversary hands a node, in time for a step. Its blocks are numbered 0 and 1.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Gift {
    Root(usize, Weight),
    Leaves(usize),
    Seal(usize, Weight),
    /// Of its own votes and all honest ones so far, whether or not they are enough. With an endorsement.
    Certificate(Grade, Weight),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Grade {
    Instant(usize),
    Unopposed(usize),
    Settled(usize),
    Skip,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Block(usize),
    Skipped,
    /// It accepted a certificate, and never got the block.
    NoData,
}

/// The adversary proposes, and holds every seat but the last.
#[derive(Clone, Debug)]
pub(crate) struct Game {
    pub nodes: u16,
    /// Otherwise they are a full mesh.
    pub is_line: bool,
    pub seats: u16,
    pub seated: u16,
    pub leaves: u16,
    /// The share of votes, pulls and other best-effort messages that arrive, and of inputs acted on between steps.
    pub luck: f64,
    pub seed: u64,
    /// A step, a node, and what it gets.
    pub script: Vec<(u32, u16, Gift)>,
}

impl Game {
    pub(crate) fn params(&self) -> Params {
        let diameter = if self.is_line { self.nodes - 1 } else { 1 };
        let (leaves, bytes) = (self.leaves.into(), u64::from(self.leaves) - 1);
        Params::new(Protocol::Express, diameter.into(), self.seats.into(), leaves, bytes).unwrap()
    }

    /// Each honest node's result.
    pub(crate) fn play(&self) -> Vec<Ending> {
        let (params, rng) = (self.params(), &mut ChaCha8Rng::seed_from_u64(self.seed));
        let keyring = Keyring::new(Signatures::Modelled, u32::from(self.nodes) + 1, 0);
        let (cheat, identity) = (ValidatorId(self.nodes.into()), |id| keyring.identity(id).unwrap());
        let mut seats = vec![cheat; usize::from(self.seats) - 1];
        seats.push(ValidatorId(self.seated.into()));
        let voters = Voters::equal((0..=cheat.0).map(ValidatorId), 1);
        let committee =
            Arc::new(Committee::new(Hash::default(), Slot(0), seats, keyring.verifier()).with_voters(voters));
        let coalition =
            Coalition { keys: [(cheat, identity(cheat).signer)].into(), victims: Vec::new(), lanes: 1 };
        let mut scene = Scene::new(params, committee.clone(), coalition.into(), 0);
        let mut adversary =
            Cheat { blocks: [(); 2].map(|()| scene.propose().unwrap()), scene, votes: BTreeMap::new() };

        let are_linked = |one: u16, other: u16| one != other && (!self.is_line || one.abs_diff(other) == 1);
        let start = |node: u16| {
            let malicious = (FIRST_MALICIOUS_LINK..).take(2 + self.script.len());
            let links = (0..self.nodes).filter(|&other| are_linked(node, other)).chain(malicious).map(Link);
            Broadcast::new(
                params,
                committee.clone(),
                Some(&identity(ValidatorId(node.into()))),
                links.collect(),
            )
        };
        let mut nodes: Vec<Broadcast> = (0..self.nodes).map(start).collect();
        let (mut endings, mut mail) = (vec![None; nodes.len()], Vec::<(u16, Link, Message)>::new());
        for step in 0..=params.steps() {
            let gifts = (FIRST_MALICIOUS_LINK + 2..).zip(&self.script).filter(|(_, (at, ..))| *at == step);
            let mut input: Vec<_> =
                gifts.flat_map(|(link, &(_, to, gift))| adversary.messages(to, link, gift)).collect();
            input.append(&mut mail);
            for (id, node) in (0..).zip(&mut nodes) {
                let mut out = Output::default();
                for (_, link, message) in input.iter().filter(|(to, ..)| *to == id) {
                    node.receive(*link, message, &mut out);
                    if rng.random_bool(self.luck) {
                        node.flush(&mut out);
                    }
                }
                node.step(Step(step), &mut out);
                assert!(out.bans.iter().all(|ban| ban.link.0 >= FIRST_MALICIOUS_LINK), "{self:?}");
                for outgoing in out.sends {
                    let Packet::Slot(_, message) = outgoing.packet else { continue };
                    adversary.observe(&message);
                    let arrives = |to: &Link| {
                        to.0 < self.nodes && (outgoing.class == Class::Rule || rng.random_bool(self.luck))
                    };
                    mail.extend(
                        outgoing.to.iter().filter(arrives).map(|to| (to.0, Link(id), message.clone())),
                    );
                }
                let ending = out.events.iter().find_map(|event| adversary.ending(event));
                endings[usize::from(id)] = endings[usize::from(id)].or(ending);
            }
        }
        endings.into_iter().map(Option::unwrap).collect()
    }
}

struct Cheat {
    scene: Scene,
    blocks: [Block; 2],
    votes: BTreeMap<Ballot, Vec<Vote>>,
}

impl Cheat {
    fn observe(&mut self, message: &Message) {
        if let Some((ballot, votes)) = message.as_votes() {
            self.votes.entry(ballot).or_default().extend(votes.iter());
        }
    }

    fn messages(&self, to: u16, spare_link: u16, gift: Gift) -> Vec<(u16, Link, Message)> {
        let (scene, root) = (&self.scene, |block: usize| self.blocks[block].root());
        let (block, messages) = match gift {
            Gift::Root(block, weight) => (
                Some(block),
                vec![Message::Root(root(block), scene.sign(Statement::Root(root(block)), weight))],
            ),
            Gift::Seal(block, weight) => (
                Some(block),
                vec![Message::Seal(root(block), scene.sign(Statement::Seal(root(block)), weight))],
            ),
            Gift::Leaves(block) => {
                let leaves = self.blocks[block].fragments().iter().chain([self.blocks[block].seal()]);
                (Some(block), leaves.cloned().map(Message::Leaf).collect())
            }
            Gift::Certificate(grade, weight) => {
                let ballot = match grade {
                    Grade::Instant(block) => Ballot::Instant(root(block)),
                    Grade::Unopposed(block) => Ballot::Unopposed(root(block)),
                    Grade::Settled(block) => Choice::Block(root(block)).into(),
                    Grade::Skip => Choice::Skip.into(),
                };
                let votes =
                    [scene.vote(ballot), self.votes.get(&ballot).cloned().unwrap_or_default()].concat();
                let certificate = scene.committee.add_votes(&Aggregate::default(), &votes).unwrap();
                let endorsement = scene.sign(Statement::Endorsement(ballot.choice()), weight);
                (
                    None,
                    vec![
                        Message::certificate(ballot, certificate.into()),
                        Message::Endorsement(ballot.choice(), endorsement),
                    ],
                )
            }
        };
        let link = Link(block.map_or(spare_link, |block| FIRST_MALICIOUS_LINK + block as u16));
        messages.into_iter().map(|message| (to, link, message)).collect()
    }

    fn ending(&self, event: &Event) -> Option<Ending> {
        match event {
            Event::Decided(decision) => {
                let block =
                    self.blocks.iter().position(|block| Some(block.root()) == decision.outcome.root());
                Some(block.map_or(Ending::Skipped, Ending::Block))
            }
            Event::Missed { .. } => Some(Ending::NoData),
            _ => None,
        }
    }
}
