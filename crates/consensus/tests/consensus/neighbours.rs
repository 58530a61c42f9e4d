//! What one node does with a neighbour's false or useless messages.

use std::sync::{Arc, OnceLock};

use bcube_consensus::broadcast::Broadcast;
use bcube_consensus::chain::{CommitteeProvider, ConsensusGenesis, Pipeline, Rotation};
use bcube_consensus::crypto::{Signature, Signer};
use bcube_consensus::wire::{Class, Message, Packet};
use bcube_consensus::{
    Aggregate, Ballot, Bitmap, Block, Choice, Committee, Event, Hash, Leaf, Link, LinkSet, Offence, Outgoing,
    Output, Params, Path, Protocol, Slot, Statement, Step, Vote,
};
use proptest::prelude::*;

use crate::mesh::{identity, network, secret};

const HONEST: Link = Link(0);
const CHEAT: Link = Link(1);

/// Validator 2 of three, in slot 0, which validator 0 proposes in.
struct Victim {
    network: ConsensusGenesis,
    pipeline: Pipeline,
    block: Block,
    out: Output,
    next_step: Step,
}

impl Victim {
    fn new(protocol: Protocol) -> Victim {
        let network = network(protocol, 3);
        Victim::with_roster(Arc::new(network.roster()), network)
    }

    fn with_roster(roster: Arc<dyn CommitteeProvider>, network: ConsensusGenesis) -> Victim {
        let mut pipeline = Pipeline::new(network.params, network.schedule, roster, Some(identity(2)));
        pipeline.link_up(HONEST);
        pipeline.link_up(CHEAT);
        let block = Block::new(&network.params, &[1; 35], [2; 32]).unwrap();
        Victim { network, pipeline, block, out: Output::default(), next_step: Step(0) }
    }

    fn receive(&mut self, from: Link, message: Message) {
        let now = self.network.schedule.time_of(Slot(0), self.next_step).minus_ms(1);
        self.pipeline.receive(now, from, Slot(0), &message, &mut self.out);
    }

    fn step(&mut self) {
        self.pipeline.poll(self.network.schedule.time_of(Slot(0), self.next_step), &mut self.out);
        self.next_step.0 += 1;
    }

    fn signed_by_proposer(&self, statement: Statement) -> Arc<Aggregate> {
        let digest = self.network.roster().committee(Slot(0)).unwrap().digest(statement);
        Arc::new(Aggregate { signers: Bitmap::from_iter([0]), signature: secret(0).sign(&digest) })
    }

    fn receive_the_honest_block(&mut self) {
        let (root, block) = (self.block.root(), self.block.clone());
        self.receive(HONEST, Message::Root(root, self.signed_by_proposer(Statement::Root(root))));
        for leaf in block.fragments().iter().chain([block.seal()]) {
            self.receive(HONEST, Message::Leaf(leaf.clone()));
        }
        self.receive(HONEST, Message::Seal(root, self.signed_by_proposer(Statement::Seal(root))));
    }

    /// The honest neighbour passes on the whole block, and then the slot runs out.
    fn confirms_the_honest_block(&mut self) -> bool {
        self.receive_the_honest_block();
        let root = self.block.root();
        while self.next_step.0 <= self.network.params.steps() {
            self.step();
        }
        self.out.events.iter().any(|event| {
            matches!(event, Event::Decided(decision) if decision.slot == Slot(0) && decision.outcome.root() == Some(root))
        })
    }

    fn offences(&self) -> Vec<(Link, Offence)> {
        self.out.bans.iter().map(|ban| (ban.link, ban.offence)).collect()
    }
}

fn forged(signers: impl IntoIterator<Item = u16>) -> Arc<Aggregate> {
    Arc::new(Aggregate {
        signers: signers.into_iter().collect(),
        signature: secret(1).sign(&Hash::default()),
    })
}

fn with_data(leaf: &Leaf, data: Vec<u8>) -> Message {
    let proof = leaf.proof().to_vec();
    Message::Leaf(Arc::new(Leaf::new(
        *leaf.root(),
        leaf.block_bytes(),
        leaf.count(),
        leaf.index(),
        data,
        proof,
    )))
}

#[test]
fn a_false_message_bans_its_sender_and_displaces_no_true_one() {
    type Lie = fn(&Block) -> Message;
    let lies: [(Lie, Offence); 7] = [
        (|block| Message::Root(block.root(), forged(0..3)), Offence::FalseSignature),
        (|_| Message::Root(Hash([9; 32]), forged(0..3)), Offence::FalseSignature),
        (|block| Message::Seal(block.root(), forged(0..3)), Offence::FalseSignature),
        (|block| Message::Root(block.root(), forged(0..4)), Offence::WrongSize),
        (|block| with_data(&block.fragments()[0], vec![0; 10]), Offence::FalseProof),
        (|block| with_data(&block.fragments()[0], vec![1; 11]), Offence::WrongSize),
        (|block| with_data(block.seal(), vec![0; 32]), Offence::FalseProof),
    ];
    for protocol in [Protocol::Classic, Protocol::Express] {
        for (number, (lie, offence)) in lies.iter().enumerate() {
            let mut victim = Victim::new(protocol);
            victim.receive(CHEAT, lie(&victim.block));
            let root = victim.block.root();
            victim.receive(HONEST, Message::Root(root, victim.signed_by_proposer(Statement::Root(root))));
            victim.step();
            assert!(victim.confirms_the_honest_block(), "{protocol}, lie {number}");
            assert_eq!(victim.offences(), [(CHEAT, *offence)], "{protocol}, lie {number}");
            assert!(!victim.pipeline.links().contains(CHEAT));
        }
    }
}

#[test]
fn endless_roots_cost_two_checks_and_two_are_passed_on() {
    let mut victim = Victim::new(Protocol::Express);
    for number in 0..30 {
        let root = Hash([number; 32]);
        victim.receive(CHEAT, Message::Root(root, victim.signed_by_proposer(Statement::Root(root))));
        if number % 10 == 9 {
            victim.step();
        }
    }
    let is_root = |packet: &Packet| matches!(packet, Packet::Slot(Slot(0), Message::Root(..)));
    assert_eq!(victim.out.work.signatures_checked, 2);
    assert_eq!(victim.out.sends.iter().filter(|outgoing| is_root(&outgoing.packet)).count(), 2);
}

#[test]
fn a_connection_gets_each_message_once_and_a_new_one_gets_them_all_again() {
    for protocol in [Protocol::Classic, Protocol::Express] {
        let mut victim = Victim::new(protocol);
        victim.receive_the_honest_block();
        let sent_in = |victim: &mut Victim, steps| {
            (0..steps).for_each(|_| victim.step());
            let sends = victim.out.sends.drain(..).filter(|outgoing| outgoing.to.contains(CHEAT));
            let of_slot = sends.filter(|outgoing| matches!(outgoing.packet, Packet::Slot(Slot(0), _)));
            let mut packets: Vec<_> = of_slot.map(|outgoing| outgoing.packet.encode()).collect();
            packets.sort();
            packets
        };
        let first = sent_in(&mut victim, 8);
        // A root, four fragments, the seal and its aggregate; under `express` also an offer and a vote of each grade.
        assert_eq!(first.len(), if protocol == Protocol::Express { 11 } else { 7 });
        victim.pipeline.link_up(CHEAT);
        // The root, the seal and its aggregate come at once, and then again as the step's duty.
        let mut again = sent_in(&mut victim, 3);
        assert_eq!(again.len(), first.len() + 3, "{protocol}");
        again.dedup();
        assert_eq!(again, first, "{protocol}");
    }
}

#[test]
fn a_message_for_a_later_slot_makes_nobody_propose_early() {
    let mut victim = Victim::new(Protocol::Express);
    let now = victim.network.schedule.start(Slot(2)).minus_ms(150);
    for slot in [Slot(2), Slot(5), Slot(1 << 40), Slot(u64::MAX)] {
        victim.pipeline.receive(
            now,
            CHEAT,
            slot,
            &Message::Root(Hash::default(), forged(1..3)),
            &mut victim.out,
        );
    }
    victim.pipeline.poll(now, &mut victim.out);
    assert_eq!(victim.out.events, []);
    victim.pipeline.poll(now.plus_ms(100), &mut victim.out);
    assert_eq!(victim.out.events, [Event::ProposalDue(Slot(2))]);
}

#[test]
fn switching_the_current_root_wins_a_neighbour_no_more_room() {
    let params = Params::new(Protocol::Classic, 1, 6, 41, 40).unwrap();
    let network = ConsensusGenesis { params, ..network(Protocol::Classic, 6) };
    let committee = network.roster().committee(Slot(0)).unwrap();
    let mut broadcast = Broadcast::new(params, committee.clone(), None, LinkSet::only(CHEAT));
    let mut sent = Vec::new();
    for last_seat in 0..5 {
        let (block, out) = (Block::new(&params, &[1; 40], [last_seat; 32]).unwrap(), &mut Output::default());
        let aggregate = (0..=last_seat).fold(Aggregate::default(), |aggregate, seat| {
            let signature = secret(seat.into()).sign(&committee.digest(Statement::Root(block.root())));
            committee.extend(&aggregate, &Bitmap::from_iter([seat.into()]), signature).unwrap()
        });
        broadcast.receive(CHEAT, &Message::Root(block.root(), Arc::new(aggregate)), out);
        broadcast.step(Step(last_seat.into()), out);
        for fragment in block.fragments() {
            broadcast.receive(CHEAT, &Message::Leaf(fragment.clone()), out);
            sent.push(Arc::downgrade(fragment));
        }
    }
    assert_eq!(sent.iter().filter(|fragment| fragment.strong_count() > 0).count() as u32, params.steps());
}

/// The indexes that a node asks of each link, out of what it has sent since the last call.
fn requests(victim: &mut Victim) -> Vec<(Link, Vec<u16>)> {
    let request = |outgoing: Outgoing| match outgoing.packet {
        Packet::Slot(_, Message::Want(_, wanted)) => {
            Some((outgoing.to.iter().next()?, wanted.iter().collect()))
        }
        _ => None,
    };
    victim.out.sends.drain(..).filter_map(request).collect()
}

#[test]
fn a_request_that_goes_unanswered_moves_to_another_neighbour() {
    let mut victim = Victim::new(Protocol::Express);
    let root = victim.block.root();
    let has_all = || Message::Have(root, Arc::new((0..5).collect()));
    victim.receive(CHEAT, Message::Root(root, victim.signed_by_proposer(Statement::Root(root))));
    victim.receive(CHEAT, has_all());
    victim.step();
    assert_eq!(requests(&mut victim), [(CHEAT, vec![0, 1, 2, 3, 4])]);
    victim.receive(CHEAT, Message::Leaf(victim.block.fragments()[1].clone()));
    victim.receive(HONEST, has_all());
    (0..2).for_each(|_| victim.step());
    assert_eq!(requests(&mut victim), [], "each leaf is asked of one neighbour at a time");
    victim.step();
    assert_eq!(requests(&mut victim), [(HONEST, vec![0, 2, 3, 4])]);
}

#[test]
fn reconnecting_does_not_clear_a_stallers_record() {
    let mut victim = Victim::new(Protocol::Express);
    let root = victim.block.root();
    let has = |indexes: std::ops::Range<u16>| Message::Have(root, Arc::new(indexes.collect()));
    victim.receive(CHEAT, Message::Root(root, victim.signed_by_proposer(Statement::Root(root))));
    victim.receive(CHEAT, has(4..5));
    victim.step();
    assert_eq!(requests(&mut victim), [(CHEAT, vec![4])]);
    victim.pipeline.link_up(CHEAT);
    victim.receive(CHEAT, has(4..5));
    victim.receive(HONEST, has(0..5));
    victim.step();
    assert_eq!(requests(&mut victim), [(HONEST, vec![0, 1, 2, 3, 4])]);
}

#[test]
fn a_neighbour_whose_answer_was_lost_is_still_asked_for_what_nobody_else_has() {
    let mut victim = Victim::new(Protocol::Express);
    let root = victim.block.root();
    victim.receive(HONEST, Message::Root(root, victim.signed_by_proposer(Statement::Root(root))));
    victim.receive(HONEST, Message::Have(root, Arc::new((0..1).collect())));
    victim.step();
    victim.receive(HONEST, Message::Have(root, Arc::new((0..5).collect())));
    (0..3).for_each(|_| victim.step());
    assert_eq!(requests(&mut victim), [(HONEST, vec![0]), (HONEST, vec![1, 2, 3, 4])]);
}

#[test]
fn reconnecting_within_a_step_wins_a_neighbour_two_fragments_at_most() {
    let mut victim = Victim::new(Protocol::Classic);
    victim.receive_the_honest_block();
    (0..4).for_each(|_| victim.step());
    victim.out.sends.clear();
    for _ in 0..5 {
        victim.pipeline.link_up(CHEAT);
        victim.pipeline.poll(victim.network.schedule.time_of(Slot(0), Step(3)), &mut victim.out);
    }
    let is_leaf = |outgoing: &&Outgoing| matches!(outgoing.packet, Packet::Slot(_, Message::Leaf(_)));
    assert_eq!(victim.out.sends.iter().filter(is_leaf).count(), 2);
}

#[test]
fn a_leaf_is_served_once_and_pushed_until_the_neighbour_says_that_it_has_it() {
    let mut victim = Victim::new(Protocol::Express);
    let root = victim.block.root();
    victim.receive_the_honest_block();
    victim.step();
    for _ in 0..3 {
        victim.receive(CHEAT, Message::Want(root, Arc::new((0..3).collect())));
    }
    victim.receive(CHEAT, Message::Have(root, Arc::new((0..2).collect())));
    victim.receive(HONEST, Message::Have(Hash::default(), Arc::new((0..5).collect())));
    (0..5).for_each(|_| victim.step());
    let leaves = |link, class| -> Vec<u16> {
        let sends =
            victim.out.sends.iter().filter(|outgoing| outgoing.to.contains(link) && outgoing.class == class);
        let index = |outgoing: &Outgoing| match &outgoing.packet {
            Packet::Slot(Slot(0), Message::Leaf(leaf)) => Some(leaf.index()),
            _ => None,
        };
        sends.filter_map(index).collect()
    };
    assert_eq!([leaves(CHEAT, Class::Pull), leaves(CHEAT, Class::Rule)], [vec![0, 1, 2], vec![2, 3]]);
    assert_eq!(leaves(HONEST, Class::Rule), [0, 1, 2, 3], "it spoke of another root");
}

#[test]
fn false_votes_and_certificates_ban_their_sender_and_displace_no_true_vote() {
    type Lie = fn(Choice, Vote) -> Message;
    let lies: [Lie; 4] = [
        |choice, own| Message::Votes(choice, [Vote { voter: 0, ..own }].into()),
        |choice, own| Message::Votes(choice, [Vote { voter: 9, ..own }].into()),
        |choice, _| Message::Certificate(choice, forged(0..3)),
        |choice, own| {
            Message::Certificate(
                choice,
                Arc::new(Aggregate { signers: Bitmap::from_iter([1]), signature: own.signature }),
            )
        },
    ];
    for (number, lie) in lies.iter().enumerate() {
        let mut victim = Victim::new(Protocol::Express);
        let choice = Choice::Block(victim.block.root());
        let digest = victim.network.roster().committee(Slot(0)).unwrap().digest(Statement::Vote(choice));
        let votes = [0, 1].map(|voter| Vote { voter, signature: secret(voter.into()).sign(&digest) });
        victim.receive_the_honest_block();
        victim.step();
        victim.receive(CHEAT, lie(choice, votes[1]));
        victim.receive(HONEST, Message::Votes(choice, votes.into()));
        (0..4).for_each(|_| victim.step());
        let is_decided =
            |event: &Event| matches!(event, Event::Decided(decision) if decision.path == Path::Early);
        assert!(!victim.out.events.iter().any(is_decided), "the endorsement must leave first");
        victim.step();
        assert!(victim.out.events.iter().any(is_decided), "lie {number}");
        assert_eq!(victim.offences(), [(CHEAT, Offence::FalseSignature)], "lie {number}");
    }
}

/// Knows no committee until it is given the validators.
#[derive(Default)]
struct LateRoster(OnceLock<Rotation>);

impl CommitteeProvider for LateRoster {
    fn committee(&self, slot: Slot) -> Option<Arc<Committee>> {
        self.0.get()?.committee(slot)
    }
}

#[test]
fn a_block_that_comes_before_its_committee_is_known_is_not_crowded_out_by_pull() {
    let roster = Arc::new(LateRoster::default());
    let mut victim = Victim::with_roster(roster.clone(), network(Protocol::Express, 3));
    let root = victim.block.root();
    for pull in [Message::Have, Message::Want].repeat(20) {
        victim.receive(HONEST, pull(root, Arc::new(Bitmap::from_iter([0]))));
    }
    victim.receive_the_honest_block();
    roster.0.get_or_init(|| victim.network.roster());
    (0..=victim.network.params.steps()).for_each(|_| victim.step());
    let is_confirmed = |event: &Event| matches!(event, Event::Decided(it) if it.outcome.root() == Some(root));
    assert!(victim.out.events.iter().any(is_confirmed));
}

#[test]
fn in_an_overlay_instant_votes_are_passed_on_to_ten_neighbours_and_later_grades_to_all() {
    let params = Params::new(Protocol::Express, 2, 3, 5, 40).unwrap();
    let overlay = ConsensusGenesis { params, ..network(Protocol::Express, 3) };
    let committee = overlay.roster().committee(Slot(0)).unwrap();
    let mut victim = Victim::with_roster(Arc::new(overlay.roster()), overlay);
    (2..25).for_each(|link| victim.pipeline.link_up(Link(link)));
    let root = victim.block.root();
    victim.receive(HONEST, Message::Root(root, victim.signed_by_proposer(Statement::Root(root))));
    let ballots = [Ballot::Instant(root), Ballot::Unopposed(root), Choice::Block(root).into()];
    for ballot in ballots {
        let vote = Vote { voter: 0, signature: secret(0).sign(&committee.digest(ballot.into())) };
        victim.receive(HONEST, Message::votes(ballot, [vote].into()));
    }
    victim.step();
    let reach = |ballot| {
        let carries_it = |sent: &&Outgoing| matches!(&sent.packet, Packet::Slot(_, message) if message.as_votes().is_some_and(|(it, _)| it == ballot));
        victim.out.sends.iter().filter(carries_it).flat_map(|sent| sent.to.iter()).count()
    };
    assert_eq!(ballots.map(reach), [10, 25, 25]);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn no_junk_from_one_neighbour_keeps_anothers_block_out(
        is_classic: bool,
        junk in proptest::collection::vec((0..3u8, any::<bool>(), 0..50u32, 0..6u16, 0..6u16, 0..34usize, 0..4usize), 1..12),
    ) {
        let mut victim = Victim::new(if is_classic { Protocol::Classic } else { Protocol::Express });
        for (kind, names_the_block, block_bytes, count, index, data_bytes, proof_len) in junk {
            let root = if names_the_block { victim.block.root() } else { Hash([index as u8; 32]) };
            let aggregate = Arc::new(Aggregate { signers: (index..count).collect(), signature: Signature([kind; 96]) });
            let leaf = Leaf::new(root, block_bytes, count, index, vec![0; data_bytes], vec![root; proof_len]);
            let messages = [Message::Root(root, aggregate.clone()), Message::Seal(root, aggregate), Message::Leaf(Arc::new(leaf))];
            victim.receive(CHEAT, messages[usize::from(kind)].clone());
        }
        prop_assert!(victim.confirms_the_honest_block());
        prop_assert!(victim.offences().iter().all(|&(link, _)| link == CHEAT));
    }
}
