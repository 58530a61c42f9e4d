//! An attacker's reconnect, between two steps, must not change what the honest neighbours are owed at the next.

use std::sync::Arc;

use bcube_consensus::broadcast::Broadcast;
use bcube_consensus::crypto::bls;
use bcube_consensus::wire::{Class, Message, Packet};
use bcube_consensus::{
    Aggregate, Ballot, Block, Choice, Committee, Event, Hash, Link, LinkSet, Output, Params, Protocol, Slot,
    Statement, Step, ValidatorId, Vote, Voters,
};

use crate::mesh::{identity, secret};

const CHEAT: u16 = 2;

/// A full mesh of three with `faulty` = 1. The attacker proposes, node 1 has the other seat, and node 0 has none.
/// The rules' class keeps the round, and the lower ones come a step later. Only the attacker gets votes.
struct Trio {
    params: Params,
    committee: Arc<Committee>,
    block: Block,
    nodes: [Broadcast; 2],
    next: u32,
    mail: Vec<(u32, u16, Message)>,
    votes: Vec<(Ballot, Vote)>,
    results: [Option<Choice>; 2],
}

impl Trio {
    fn new() -> Trio {
        let params = Params::new(Protocol::Express, 1, 2, 3, 24).unwrap();
        let keys = Arc::new(bls::Keys((0..3).map(|id| secret(id).public_key()).collect()));
        let seats = vec![ValidatorId(CHEAT.into()), ValidatorId(1)];
        let voters = Voters::equal((0..3).map(ValidatorId), 1);
        let committee = Arc::new(Committee::new(Hash::default(), Slot(0), seats, keys).with_voters(voters));
        let nodes = [0u16, 1].map(|id| {
            let links = [1 - id, CHEAT].into_iter().map(Link).collect();
            Broadcast::new(params, committee.clone(), Some(&identity(id.into())), links)
        });
        let block = Block::new(&params, &[1; 10], [1; 32]).unwrap();
        Trio { params, committee, block, nodes, next: 0, mail: vec![], votes: vec![], results: [None; 2] }
    }

    fn act(&mut self, id: u16, action: impl FnOnce(&mut Broadcast, &mut Output)) {
        let mut out = Output::default();
        action(&mut self.nodes[usize::from(id)], &mut out);
        assert_eq!(out.bans, []);
        for sent in out.sends {
            let Packet::Slot(_, message) = sent.packet else { continue };
            if let Some((ballot, votes)) = message.as_votes() {
                self.votes.extend(votes.iter().map(|&vote| (ballot, vote)));
            } else if sent.to.contains(Link(1 - id)) {
                self.mail.push((self.next + if sent.class == Class::Rule { 1 } else { 2 }, 1 - id, message));
            }
        }
        for event in out.events {
            if let Event::Decided(decision) = event {
                self.results[usize::from(id)] =
                    Some(decision.outcome.root().map_or(Choice::Skip, Choice::Block));
            }
        }
    }

    fn run_through(&mut self, last: u32) {
        while self.next <= last {
            let now = self.next;
            for (_, to, message) in Vec::from_iter(self.mail.extract_if(.., |(due, ..)| *due <= now)) {
                self.act(to, |node, out| node.receive(Link(1 - to), &message, out));
            }
            (0..2).for_each(|id| self.act(id, |node, out| node.step(Step(now), out)));
            self.next += 1;
        }
    }

    fn finish(mut self) -> [Choice; 2] {
        self.run_through(self.params.steps());
        self.results.map(Option::unwrap)
    }

    fn give(&mut self, to: u16, message: Message) {
        self.act(to, |node, out| {
            node.receive(Link(CHEAT), &message, out);
            node.flush(out);
        });
    }

    fn signed(&self, statement: Statement) -> Arc<Aggregate> {
        let signature = identity(CHEAT.into()).signer.sign(&self.committee.digest(statement));
        let seats = self.committee.seats_of(ValidatorId(CHEAT.into()));
        Arc::new(self.committee.extend(&Aggregate::default(), &seats, signature).unwrap())
    }

    fn give_block(&mut self, to: u16) {
        let block = self.block.clone();
        self.give(to, Message::Root(block.root(), self.signed(Statement::Root(block.root()))));
        for leaf in block.fragments().iter().chain([block.seal()]) {
            self.give(to, Message::Leaf(leaf.clone()));
        }
    }

    /// Does nothing if the honest votes so far are too few.
    fn give_certificate(&mut self, to: u16, ballot: Ballot) {
        let signature = identity(CHEAT.into()).signer.sign(&self.committee.digest(ballot.into()));
        let honest = self.votes.iter().filter(|(cast, _)| *cast == ballot).map(|&(_, vote)| vote);
        let votes: Vec<_> = honest.chain([Vote { voter: CHEAT, signature }]).collect();
        let certificate = self.committee.add_votes(&Aggregate::default(), &votes).unwrap();
        if self.committee.verify_certificate(ballot, &certificate) {
            self.give(to, Message::certificate(ballot, certificate.into()));
        }
    }

    /// Only the attacker's own link is touched.
    fn reconnect(&mut self, to: u16) {
        self.act(to, |node, out| {
            node.link_down(Link(CHEAT));
            node.link_up(Link(CHEAT));
            node.greet(&LinkSet::only(Link(CHEAT)), out);
        });
    }
}

fn root_between_steps(reconnects: bool) -> [Choice; 2] {
    let mut trio = Trio::new();
    trio.run_through(0);
    trio.give_block(0);
    if reconnects {
        trio.reconnect(0);
    }
    trio.run_through(2);
    trio.give_certificate(0, Ballot::Unopposed(trio.block.root()));
    trio.give_certificate(1, Choice::Skip.into());
    trio.finish()
}

/// Both hold a certificate that came too late. Node 0 gets its endorsement at the last step at which that counts.
fn endorsement_between_steps(reconnects: bool) -> [Choice; 2] {
    let mut trio = Trio::new();
    let ballot = Ballot::Unopposed(trio.block.root());
    trio.run_through(0);
    trio.give_block(0);
    trio.run_through(5);
    trio.give_certificate(0, ballot);
    trio.run_through(6);
    let endorsement = trio.signed(Statement::Endorsement(ballot.choice()));
    trio.give(0, Message::Endorsement(ballot.choice(), endorsement));
    if reconnects {
        trio.reconnect(0);
    }
    trio.finish()
}

#[test]
fn without_a_reconnect_a_slow_resend_class_splits_nobody() {
    for [one, other] in [root_between_steps(false), endorsement_between_steps(false)] {
        assert_eq!(one, other);
    }
}

#[test]
fn an_attackers_reconnect_does_not_take_a_root_out_of_the_rules_class() {
    let [one, other] = root_between_steps(true);
    assert_eq!(one, other);
}

#[test]
fn an_attackers_reconnect_does_not_take_an_endorsement_out_of_the_rules_class() {
    let [one, other] = endorsement_between_steps(true);
    assert_eq!(one, other);
}
