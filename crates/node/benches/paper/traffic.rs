//! What the neighbours send.
//!
//! The malicious ones run `flood`. The honest ones bring each honest proposer's block, its votes one by one, and each
//! heavier aggregate. They also send whatever the node's own rules send. Nobody says which fragments it has, so
//! pulling spares the node no push.

use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;

use bcube_attacks::{
    Adversary, Attack, AttackKind, AttackMessage, Audience, Coalition, Payload, Scene, Timetable,
};
use bcube_consensus::chain::ValidatorSet;
use bcube_consensus::chain::epochs::{EpochCommittees, EpochValidators, Epochs, Progress, Registry};
use bcube_consensus::crypto::{Signature, Signer, Verifier};
use bcube_consensus::wire::{Class, Message, Packet};
use bcube_consensus::{Aggregate, Choice, Hash, Slot, Statement, Time, ValidatorId, Vote, Weight};
use borsh::{BorshDeserialize, BorshSerialize};
use bytes::Bytes;

use super::world::{self, FAULTY_MILLIONTHS, FLOODING_LINKS, HONEST, HONEST_LINKS, LINKS, MALICIOUS, World};

/// What the node has sent in one turn: on which link, whether under a rule, and the packet.
pub(crate) type Heard = Vec<(u16, bool, Bytes)>;

/// A packet, and the links that each bring it.
#[derive(BorshSerialize, BorshDeserialize)]
pub(crate) struct Delivery {
    pub links: Range<u16>,
    is_pulled: bool,
    pub packet: Bytes,
}

impl Delivery {
    pub(crate) fn class(&self) -> Class {
        if self.is_pulled { Class::Pull } else { Class::Rule }
    }
}

pub(crate) struct Traffic {
    world: World,
    flooders: Adversary,
    honest: Adversary,
    next_tick: Time,
    echoes: Vec<Delivery>,
}

impl Traffic {
    pub(crate) fn new() -> Self {
        let world = World::new();
        let (epochs, committees) = (world.epochs, EpochCommittees::new(world.epochs));
        Epochs::open(committees.clone(), Drafts, Progress::start(&epochs)).unwrap();
        let side = |validators: Range<u32>, strategy| {
            let signer = |id| (ValidatorId(id), Arc::new(DraftKey(world::secret_of(id))) as _);
            let coalition =
                Coalition { keys: validators.map(signer).collect(), victims: vec![ValidatorId(0)], lanes: 1 };
            Adversary::new(epochs.params, epochs.schedule, committees.clone(), coalition, strategy, 0)
        };
        Self {
            flooders: side(MALICIOUS, AttackKind::Flood.strategy()),
            honest: side(HONEST, Arc::new(honest_slot)),
            next_tick: Time(world.start().0 / world.round_ms() * world.round_ms()),
            echoes: Vec::new(),
            world,
        }
    }

    /// The node has sent this. All links of a side get the same, so one stands for each.
    pub(crate) fn hear(&mut self, link: u16, class: Class, packet: Bytes) {
        match Packet::decode(&packet).unwrap() {
            Packet::Slot(slot, message) if link == FLOODING_LINKS.start => {
                self.flooders.observe(slot, &message)
            }
            Packet::Slot(..) | Packet::Stated(..) if link == HONEST_LINKS.start && class == Class::Rule => {
                self.echoes.push(Delivery { links: HONEST_LINKS, is_pulled: false, packet })
            }
            _ => {}
        }
    }

    /// All that is sent by `now`, which is half a round before the steps that need it.
    pub(crate) fn until(&mut self, now: Time) -> Vec<Delivery> {
        let mut deliveries = std::mem::take(&mut self.echoes);
        while self.next_tick <= now {
            let packet = Packet::Tick(self.next_tick).encode();
            deliveries.push(Delivery { links: LINKS, is_pulled: false, packet });
            self.next_tick = self.next_tick.plus_ms(self.world.round_ms());
        }
        for (side, links) in [(&mut self.flooders, FLOODING_LINKS), (&mut self.honest, HONEST_LINKS)] {
            let mut strikes = Vec::new();
            side.strike(now.plus_ms(self.world.round_ms() / 2), &mut strikes);
            for AttackMessage { to, payload } in strikes {
                let Payload::Packet(Packet::Slot(slot, message)) = payload else { panic!("{payload:?}") };
                let is_young =
                    now.ms_since(self.world.epochs.schedule.start(slot)) < 3 * self.world.round_ms();
                let is_pulled = to != Audience::Everyone;
                deliveries.push(Delivery {
                    links: if is_pulled { links.start..links.start + 1 } else { links.clone() },
                    is_pulled,
                    packet: Packet::Slot(slot, signed(message, is_young)).encode(),
                });
            }
        }
        deliveries
    }
}

fn honest_slot(scene: &mut Scene) -> Box<dyn Attack> {
    let mut timetable = Timetable::default();
    let Some(block) = scene.propose() else { return Box::new(timetable) };
    let (root, d) = (block.root(), scene.params.diameter());
    for seats in 1..=scene.weight().0 {
        timetable.root(1 + seats, Audience::Everyone, &block, Weight(seats), scene);
        let seal = Message::Seal(root, scene.sign(Statement::Seal(root), Weight(seats)));
        timetable.send(scene.params.allowance() + seats, Audience::Everyone, seal);
    }
    timetable.leaves(3, Audience::Lane(0), &block);
    for (number, vote) in (0..).zip(scene.vote(Choice::Block(root))) {
        timetable.send(
            4 * d + number % d,
            Audience::Everyone,
            Message::Votes(Choice::Block(root), [vote].into()),
        );
    }
    Box::new(timetable)
}

/// Turns the message's drafts into real signatures.
///
/// A root with one seat that comes late is outweighed, and most of the flood is of that kind. It keeps its draft:
/// a node that did check it would ban its neighbours, and the run would fail.
fn signed(message: Message, is_young: bool) -> Message {
    let real = |draft: &Aggregate| Arc::new(Aggregate { signature: sign(&draft.signature), ..draft.clone() });
    match message {
        Message::Root(root, draft) if is_young || draft.weight() > Weight(1) => {
            Message::Root(root, real(&draft))
        }
        Message::Seal(root, draft) => Message::Seal(root, real(&draft)),
        Message::Votes(choice, drafts) => {
            let real = |draft: &Vote| Vote { signature: sign(&draft.signature), ..*draft };
            Message::Votes(choice, drafts.iter().map(real).collect())
        }
        other => other,
    }
}

/// Makes drafts: a digest and a secret key, in the place of a signature. Their sum has the sum of the keys.
struct DraftKey(u64);

impl Signer for DraftKey {
    fn sign(&self, digest: &Hash) -> Signature {
        let mut draft = Signature::NONE;
        draft.0[..32].copy_from_slice(&digest.0);
        draft.0[88..].copy_from_slice(&self.0.to_le_bytes());
        draft
    }
}

fn read_draft(draft: &Signature) -> (Hash, u64) {
    (Hash(*draft.0.first_chunk().unwrap()), u64::from_le_bytes(*draft.0.last_chunk().unwrap()))
}

fn sign(draft: &Signature) -> Signature {
    let (digest, secret) = read_draft(draft);
    world::key(secret).sign(&digest)
}

/// The validators as the neighbours see them. They check nothing.
pub(crate) struct Drafts;

impl Verifier for Drafts {
    fn verify(&self, _: &Hash, _: &[ValidatorId], _: &Signature) -> bool {
        true
    }

    fn sum(&self, drafts: &[Signature]) -> Option<Signature> {
        let secret = drafts.iter().map(|draft| read_draft(draft).1).sum();
        Some(DraftKey(secret).sign(&read_draft(drafts.first()?).0))
    }
}

impl Registry for Drafts {
    type Error = Infallible;

    fn roll(&self, _: Slot) -> Result<EpochValidators, Infallible> {
        let stakes = (0..MALICIOUS.end).map(|id| (ValidatorId(id), world::stake(id).into()));
        let validator_set = ValidatorSet::of_stakes(stakes, FAULTY_MILLIONTHS, Arc::new(Drafts));
        Ok(EpochValidators { electorate: validator_set.into(), identity: None })
    }
}
