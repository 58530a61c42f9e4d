//! Engines in a full mesh, with real signatures and encoded packets, in virtual time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use bcube_consensus::chain::{Absence, ConsensusGenesis, Engine, Resume, Schedule};
use bcube_consensus::crypto::bls::SecretKey;
use bcube_consensus::wire::{Class, Packet};
use bcube_consensus::{
    Block, Choice, Decision, Event, Hash, Identity, Link, LinkSet, Outgoing, Output, Params, Protocol,
    Record, Slot, Time, ValidatorId,
};
use bytes::Bytes;

pub(crate) const ROUND_MS: u64 = 100;
pub(crate) const SLOT_MS: u64 = 300;
const GENESIS: Time = Time(10_000);
const START: Time = Time(9_000);
const TICK_MS: u64 = 5;

pub(crate) fn secret(validator: usize) -> SecretKey {
    SecretKey::from_seed(&[validator as u8; 32]).unwrap()
}

pub(crate) fn identity(validator: usize) -> Identity {
    Identity { validator: ValidatorId(validator as u32), signer: Arc::new(secret(validator)) }
}

pub(crate) fn network(protocol: Protocol, validators: usize) -> ConsensusGenesis {
    ConsensusGenesis {
        genesis_hash: Hash([1; 32]),
        params: Params::new(protocol, 1, validators as u64, 5, 40).unwrap(),
        schedule: Schedule::new(GENESIS, ROUND_MS, SLOT_MS).unwrap(),
        faulty: validators as u32 - 1,
        require_online: 1,
        connect_bound_rounds: 4,
        keys: (0..validators).map(|validator| secret(validator).public_key()).collect(),
    }
}

pub(crate) fn payload_for(slot: Slot) -> Vec<u8> {
    vec![slot.0 as u8; 35]
}

pub(crate) struct Node {
    pub engine: Engine,
    pub clock_offset_ms: i64,
    pub is_paused: bool,
    pub supplies_blocks: bool,
    /// In slot order, up to the first that is missing.
    pub decisions: Vec<Decision>,
    overtakers: BTreeMap<Slot, Decision>,
    pub records: Vec<Record>,
    pub stuck: Option<(Slot, Absence)>,
    has_input: bool,
    inbox: VecDeque<(Time, usize, Bytes)>,
}

pub(crate) struct Mesh {
    pub network: ConsensusGenesis,
    pub nodes: Vec<Node>,
    pub now: Time,
    pub delay_ms: u64,
    /// Statements come this much later than the rest.
    pub statement_delay_ms: u64,
    cut: BTreeSet<(usize, usize)>,
}

impl Mesh {
    pub(crate) fn new(network: ConsensusGenesis) -> Mesh {
        let node = |index| Node {
            engine: Engine::new(&network.setup(), Some(identity(index)), Resume::default(), START),
            clock_offset_ms: 0,
            is_paused: false,
            supplies_blocks: true,
            decisions: Vec::new(),
            overtakers: BTreeMap::new(),
            records: Vec::new(),
            stuck: None,
            has_input: false,
            inbox: VecDeque::new(),
        };
        let nodes = (0..network.keys.len()).map(node).collect();
        let mut mesh =
            Mesh { network, nodes, now: START, delay_ms: 10, statement_delay_ms: 0, cut: BTreeSet::new() };
        (0..mesh.nodes.len()).for_each(|node| mesh.connect_to_all(node));
        mesh
    }

    /// Adds a node without a key, linked to these validators.
    pub(crate) fn add_follower(&mut self, validators: &[usize]) -> usize {
        let mut follower = Mesh::new(self.network.clone()).nodes.remove(0);
        follower.engine = Engine::new(&self.network.setup(), None, Resume::default(), START).in_full_mesh();
        self.nodes.push(follower);
        let index = self.nodes.len() - 1;
        validators.iter().for_each(|&validator| self.connect(index, validator));
        index
    }

    fn connect(&mut self, left: usize, right: usize) {
        for (from, to) in [(left, right), (right, left)] {
            self.cut.remove(&(from, to));
            self.nodes[from].engine.link_up(Link(to as u16), Some(ValidatorId(to as u32)));
            self.nodes[from].has_input = true;
        }
    }

    pub(crate) fn connect_to_all(&mut self, node: usize) {
        (0..self.nodes.len()).filter(|&other| other != node).for_each(|other| self.connect(node, other));
    }

    /// Packets vanish, and neither end is told.
    pub(crate) fn cut(&mut self, left: usize, right: usize) {
        self.cut.extend([(left, right), (right, left)]);
    }

    /// Replaces a connection at once. Only what was under way is lost.
    pub(crate) fn reconnect(&mut self, left: usize, right: usize) {
        for (node, other) in [(left, right), (right, left)] {
            self.nodes[node].inbox.retain(|(_, from, _)| *from != other);
            self.nodes[node].engine.link_down(Link(other as u16));
        }
        self.connect(left, right);
    }

    pub(crate) fn restart(&mut self, node: usize, resume: Resume) {
        let now = self.clock_of(node);
        self.nodes[node].engine = Engine::new(&self.network.setup(), Some(identity(node)), resume, now);
        self.connect_to_all(node);
    }

    pub(crate) fn run_for_ms(&mut self, ms: u64) {
        self.run_until(self.now.plus_ms(ms));
    }

    /// Runs until the first `slots` slots have had all their steps, by every clock.
    pub(crate) fn run_slots(&mut self, slots: u64) {
        let length_ms = u64::from(self.network.params.steps() + 1) * ROUND_MS;
        self.run_until(self.network.schedule.start(Slot(slots - 1)).plus_ms(length_ms));
    }

    pub(crate) fn run_until(&mut self, end: Time) {
        while self.now < end {
            self.now = self.now.plus_ms(TICK_MS);
            (0..self.nodes.len()).for_each(|node| self.run_node(node));
        }
    }

    /// In order or not.
    pub(crate) fn decided_slots(&self, node: usize) -> Vec<u64> {
        let Node { decisions, overtakers, .. } = &self.nodes[node];
        decisions.iter().chain(overtakers.values()).map(|decision| decision.slot.0).collect()
    }

    /// The payload of each slot that a node has reported, or `None` where it was skipped.
    pub(crate) fn payloads(&self, node: usize) -> Vec<Option<Vec<u8>>> {
        let payload = |decision: &Decision| match &decision.outcome {
            bcube_consensus::Outcome::Block(block) => Some(block.payload().to_vec()),
            bcube_consensus::Outcome::Skipped(_) => None,
        };
        self.nodes[node].decisions.iter().map(payload).collect()
    }

    fn clock_of(&self, node: usize) -> Time {
        Time(self.now.0.saturating_add_signed(self.nodes[node].clock_offset_ms))
    }

    fn run_node(&mut self, index: usize) {
        let (clock, mut out) = (self.clock_of(index), Output::default());
        let followers: LinkSet =
            (self.network.keys.len()..self.nodes.len()).map(|it| Link(it as u16)).collect();
        let node = &mut self.nodes[index];
        if node.is_paused {
            return;
        }
        while let Some((_, from, bytes)) = node.inbox.pop_front_if(|(due, ..)| *due <= self.now) {
            node.engine.receive(clock, Link(from as u16), &Packet::decode(&bytes).unwrap(), &mut out);
            node.has_input = true;
        }
        if std::mem::take(&mut node.has_input) || node.engine.next_wakeup() <= clock {
            node.engine.poll(clock, &mut out);
        }
        for event in std::mem::take(&mut out.events) {
            match event {
                Event::ProposalDue(slot) if node.supplies_blocks => {
                    let block = Block::new(&self.network.params, &payload_for(slot), [7; 32]).unwrap();
                    node.engine.propose(slot, &block, &mut out);
                }
                Event::Decided(decision) => {
                    // As the syncer does once the result is on disk.
                    let choice = decision.outcome.root().map_or(Choice::Skip, Choice::Block);
                    let packet = Packet::Confirmed(decision.slot, choice);
                    out.sends.push(Outgoing { to: followers.clone(), class: Class::Rule, packet });
                    assert!(node.overtakers.insert(decision.slot, decision).is_none());
                    while let Some(next) = node.overtakers.remove(&Slot(node.decisions.len() as u64)) {
                        node.decisions.push(next);
                    }
                }
                Event::Missed { before, absence } if before.0 > node.decisions.len() as u64 => {
                    node.stuck.get_or_insert((Slot(node.decisions.len() as u64), absence));
                }
                _ => {}
            }
        }
        assert_eq!(out.bans, [], "honest nodes never ban each other");
        node.records.extend(out.records);
        for outgoing in out.sends {
            for to in outgoing
                .to
                .iter()
                .map(|link| usize::from(link.0))
                .filter(|&to| !self.cut.contains(&(index, to)))
            {
                let extra_ms =
                    if matches!(outgoing.packet, Packet::Stated(..)) { self.statement_delay_ms } else { 0 };
                let (due, inbox) = (self.now.plus_ms(self.delay_ms + extra_ms), &mut self.nodes[to].inbox);
                inbox.insert(
                    inbox.partition_point(|(other, ..)| *other <= due),
                    (due, index, outgoing.packet.encode()),
                );
            }
        }
    }
}
