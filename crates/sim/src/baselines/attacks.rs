//! What the malicious nodes do to one slot of a baseline.

use std::collections::BTreeMap;
use std::rc::Rc;

use bcube_attacks::{AttackKind, Coalition};
use bcube_consensus::{Aggregate, Seat, ValidatorId};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::broadcast::{Broadcast, Signed};
use super::uplink::Uplink;
use super::{Baseline, BaselineError};
use crate::world::World;

/// Which of the honest nodes with a malicious neighbour get a message.
#[derive(Clone, Copy)]
pub(super) enum Audience {
    Everyone,
    /// Those whose number leaves another remainder by three.
    AllButThird(u32),
    Node(u32),
}

impl Audience {
    pub(super) fn includes(self, node: u32) -> bool {
        match self {
            Audience::Everyone => true,
            Audience::AllButThird(remainder) => node % 3 != remainder,
            Audience::Node(target) => node == target,
        }
    }
}

/// What arrives in time for each step.
pub(super) type Timetable = BTreeMap<u32, Vec<(Audience, Rc<Signed>)>>;

/// Fills a timetable. It gives up where it lacks what it needs, such as the proposer's key.
pub(super) type Attack = fn(&mut SlotAttacker) -> Option<()>;

pub(super) fn nearest(kind: AttackKind) -> Result<Attack, BaselineError> {
    Ok(match kind {
        AttackKind::Silent | AttackKind::Lie | AttackKind::Grind | AttackKind::Isolate => silent,
        AttackKind::Equivocate | AttackKind::Overturn => equivocate,
        AttackKind::Flood => flood,
        AttackKind::Late => late,
        AttackKind::Withhold => withhold,
        AttackKind::Garbage => garbage,
        AttackKind::Censor => censor,
        AttackKind::Mixed => mixed,
        other => return Err(BaselineError::NoSuchAttack(other)),
    })
}

pub(super) struct SlotAttacker<'a> {
    broadcast: &'a Broadcast<'a>,
    world: &'a World,
    coalition: &'a Coalition,
    /// The coalition's seats, in order.
    seats: Vec<u16>,
    rng: ChaCha8Rng,
    timetable: Timetable,
}

impl<'a> SlotAttacker<'a> {
    pub(super) fn plan(
        attack: Attack,
        broadcast: &'a Broadcast<'a>,
        world: &'a World,
        coalition: &'a Coalition,
        rng: ChaCha8Rng,
    ) -> Timetable {
        let holders = (0..=u16::MAX).zip(broadcast.committee.seats());
        let seats = holders.filter(|(_, holder)| coalition.keys.contains_key(holder)).map(|(seat, _)| seat);
        let mut attacker = SlotAttacker {
            broadcast,
            world,
            coalition,
            seats: seats.collect(),
            rng,
            timetable: Timetable::new(),
        };
        attack(&mut attacker);
        attacker.timetable
    }

    /// The aggregate of the coalition's first `weight` seats.
    fn aggregate(&self, block: u32, weight: u32) -> Option<Aggregate> {
        let (seats, committee) = (self.seats.get(..weight as usize)?, &self.broadcast.committee);
        let digest = self.broadcast.digest(block);
        let sign = |&seat| Some(self.coalition.keys.get(&committee.holder(Seat(seat))?)?.sign(&digest));
        let signatures: Vec<_> = seats.iter().map(sign).collect::<Option<_>>()?;
        Some(Aggregate {
            signers: seats.iter().copied().collect(),
            signature: committee.keys().sum(&signatures)?,
        })
    }

    fn send(&mut self, step: u32, to: Audience, block: u32, aggregate: Aggregate) {
        self.timetable.entry(step).or_default().push((to, self.broadcast.message(block, aggregate)));
    }

    fn propose(&mut self, step: u32, to: Audience, block: u32, weight: u32) -> Option<()> {
        let aggregate =
            self.aggregate(block, weight).filter(|_| self.seats.first() == Some(&Seat::PROPOSER.0))?;
        self.send(step, to, block, aggregate);
        Some(())
    }

    fn seat_count(&self, node: u32) -> u32 {
        self.broadcast.seats_of(node).len()
    }

    fn last_step(&self, target: u32, weight: u32) -> u32 {
        self.broadcast.deadline(weight, self.seat_count(target) > 0).min(self.broadcast.setting.rounds())
    }

    /// Half of the time a node with a seat, if one is within reach.
    fn pick_target(&mut self) -> Option<u32> {
        let victims = &self.coalition.victims;
        let holders = self.broadcast.committee.seats().iter().copied();
        let seated: Vec<ValidatorId> =
            holders.filter(|holder| victims.binary_search(holder).is_ok()).collect();
        let choices = if !seated.is_empty() && self.rng.random() { &seated[..] } else { &victims[..] };
        Some(choices.choose(&mut self.rng)?.0)
    }

    /// How many blocks keep a node's upload full for a round.
    fn blocks_per_round(&self, node: u32) -> Option<u32> {
        let link_bits = Uplink::new(self.broadcast.setting, self.world, node).link_round_bits;
        let lightest = self.broadcast.message(0, self.aggregate(0, 1)?);
        u32::try_from(link_bits / lightest.bits_with_block + 1).ok()
    }
}

fn silent(_: &mut SlotAttacker) -> Option<()> {
    None
}

/// A third get both blocks at once, which costs them the most upload.
fn equivocate(attacker: &mut SlotAttacker) -> Option<()> {
    (0..2).try_for_each(|block| attacker.propose(0, Audience::AllButThird(block), block, 1))
}

fn late(attacker: &mut SlotAttacker) -> Option<()> {
    let (target, all) = (attacker.pick_target()?, attacker.seats.len().max(1) as u32);
    let weight = if attacker.rng.random_ratio(2, 3) { all } else { attacker.rng.random_range(1..=all) };
    let step = attacker.last_step(target, weight) + u32::from(attacker.rng.random_ratio(1, 3));
    if attacker.rng.random() {
        attacker.propose(0, Audience::Everyone, 0, 1)?;
    }
    attacker.propose(step, Audience::Node(target), 1, weight)
}

fn withhold(attacker: &mut SlotAttacker) -> Option<()> {
    let target = attacker.pick_target()?;
    attacker.propose(0, Audience::Node(target), 0, 1)
}

/// Blocks 1 and 2 would rival an honest proposer's block 0, if anyone believed them.
fn garbage(attacker: &mut SlotAttacker) -> Option<()> {
    let mut forged = attacker.aggregate(1, 1)?;
    forged.signers = (0..=u16::MAX).take(attacker.broadcast.committee.seats().len()).collect();
    attacker.send(0, Audience::Everyone, 1, forged);
    attacker.seats.retain(|&seat| seat != Seat::PROPOSER.0);
    let without_proposer = attacker.aggregate(2, 1)?;
    attacker.send(0, Audience::Everyone, 2, without_proposer);
    Some(())
}

fn censor(attacker: &mut SlotAttacker) -> Option<()> {
    (0..2).try_for_each(|block| attacker.propose(block, Audience::Everyone, block, 1))
}

fn mixed(attacker: &mut SlotAttacker) -> Option<()> {
    let attacks: [Attack; 6] = [silent, equivocate, late, withhold, garbage, censor];
    attacks.choose(&mut attacker.rng)?(attacker)
}

fn flood(attacker: &mut SlotAttacker) -> Option<()> {
    let victims = attacker.coalition.victims.iter().map(|victim| victim.0);
    let target = victims
        .max_by_key(|&node| (attacker.seat_count(node) == 0, attacker.world.graph.edges(node).len()))?;
    let per_round = attacker.blocks_per_round(target)?;
    match attacker.broadcast.setting.baseline {
        Baseline::Chan => bury(attacker, target, per_round),
        // A node drops what is overdue, so only timely blocks cost it anything.
        Baseline::DolevStrong => (0..per_round.checked_mul(4)?)
            .try_for_each(|block| attacker.propose(block % 2, Audience::Everyone, block, 1)),
    }
}

/// Fills the target's queue with blocks that are overdue, and then hands it one that it accepts.
/// That one leaves the queue when it is too late for anyone else.
fn bury(attacker: &mut SlotAttacker, target: u32, per_round: u32) -> Option<()> {
    let (to, weight) = (Audience::Node(target), attacker.seats.len() as u32);
    let release = attacker.last_step(target, weight);
    let delay = attacker.broadcast.deadline(weight + attacker.seat_count(target), true) - release;
    let first_overdue = attacker.broadcast.deadline(1, true) + 1;
    let start = release.saturating_sub(delay).max(first_overdue).min(release);
    let feeding_steps = release - start + 1;
    // The queue drains while it is fed.
    let count = per_round.checked_mul(feeding_steps + delay)?;
    let per_step = count.div_ceil(feeding_steps);
    (0..count).try_for_each(|block| attacker.propose(start + block / per_step, to, block, 1))?;
    attacker.propose(release, to, count, weight)
}
