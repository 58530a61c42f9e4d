//! The malicious nodes. They keep no chain, and no fault touches them.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_attacks::{Attacker, genesis_committees};
use bcube_consensus::chain::epochs::EpochCommittees;
use bcube_consensus::chain::{CommitteeProvider, Timeline};
use bcube_consensus::wire::{Class, Packet};
use bcube_consensus::{Committee, Identity, Link, LinkSet, Slot, Time, ValidatorId};
use bcube_ledger::B256;
use bcube_proof::wire::{Message, Signatures, Single};
use bytes::Bytes;
use parking_lot::Mutex;

use super::genesis::Chain;
use super::plan::Plan;
use super::wires::{Content, Input, Wires};

struct Cheat {
    attacker: Attacker,
    connections: BTreeMap<u16, u64>,
    runs_at: Time,
    /// It signs every block that a neighbour has, on whichever chain. `None` for a stranger.
    identity: Option<Identity>,
    genesis_hash: B256,
    replies: Vec<(LinkSet, Bytes)>,
}

#[derive(Default)]
pub(super) struct Attackers(BTreeMap<u16, Cheat>);

/// Attackers learn of an upgrade as soon as any honest node has executed it.
struct Informed {
    seats: Arc<dyn CommitteeProvider>,
    timeline: Arc<Mutex<Timeline>>,
}

impl CommitteeProvider for Informed {
    fn committee(&self, slot: Slot) -> Option<Arc<Committee>> {
        self.seats.committee(slot)
    }

    fn timeline(&self) -> Option<Timeline> {
        Some(self.timeline.lock().clone())
    }
}

impl Attackers {
    /// They learn who sits where from an honest node's `committees`, for as long as that node `stays_up`.
    pub(super) fn new(
        plan: &Plan,
        chain: &Chain,
        (committees, stays_up): (&Arc<EpochCommittees>, bool),
        timeline: &Arc<Mutex<Timeline>>,
        now: Time,
    ) -> Self {
        let seats =
            genesis_committees(committees).filter(|_| !stays_up).unwrap_or_else(|| committees.clone());
        let config = chain.spec.engine_config(Arc::new(Informed { seats, timeline: timeline.clone() }));
        let coalition = plan.attackers.keys().filter_map(|&node| chain.secrets.identity(node, false));
        let coalition: BTreeMap<_, _> = coalition.map(|key| (key.validator, key.signer)).collect();
        let cheat = |(&node, &(kind, seed)): (&u16, _)| {
            let keys = if node < plan.validators { coalition.clone() } else { BTreeMap::new() };
            let (validators, own) = (plan.validators.into(), ValidatorId(node.into()));
            let attacker = Attacker::with_keys(&config, validators, own, keys, kind, seed, now);
            let attacker =
                if chain.spec.open().is_some() { attacker.with_epochs(committees.clone()) } else { attacker };
            let (identity, genesis_hash) =
                (chain.secrets.identity(node, false), chain.trusted_point.genesis_hash);
            (
                node,
                Cheat {
                    attacker,
                    connections: BTreeMap::new(),
                    runs_at: now,
                    identity,
                    genesis_hash,
                    replies: Vec::new(),
                },
            )
        };
        Self(plan.attackers.iter().map(cheat).collect())
    }

    pub(super) fn next_time(&self) -> Time {
        self.0.values().map(|cheat| cheat.runs_at).min().unwrap_or(Time::NEVER)
    }

    pub(super) fn deliver(&mut self, to: u16, input: Input, now: Time) {
        let Some(Cheat { attacker, connections, runs_at, identity, genesis_hash, replies }) =
            self.0.get_mut(&to)
        else {
            return;
        };
        *runs_at = now;
        match input.content {
            Content::Up => {
                connections.insert(input.from, input.connection);
                attacker.link_up(Link(input.from));
            }
            Content::Down | Content::Dialled => {}
            Content::Packet(_, bytes) => match Packet::decode(&bytes) {
                Ok(Packet::Finality(message)) => {
                    let reply = identity.as_ref().and_then(|it| sign_along(it, *genesis_hash, &message));
                    replies.extend(reply.map(|reply| (LinkSet::from_iter([Link(input.from)]), reply)));
                }
                packet => packet.iter().for_each(|packet| attacker.receive(Link(input.from), packet)),
            },
        }
    }

    pub(super) fn give_retired_key(&mut self, plan: &Plan, key: &Identity) {
        let liars = self.0.iter_mut().filter(|(node, _)| plan.is_liar(**node));
        liars.for_each(|(_, cheat)| cheat.attacker.add_retired_key(key.clone()));
    }

    pub(super) fn run(&mut self, plan: &Plan, clock: Time, wires: &mut Wires) {
        let now = wires.now;
        for (&node, cheat) in self.0.iter_mut().filter(|(_, cheat)| cheat.runs_at <= now) {
            for (links, bytes) in cheat.attacker.poll(clock).into_iter().chain(cheat.replies.drain(..)) {
                for (&to, &connection) in
                    cheat.connections.iter().filter(|(to, _)| links.contains(Link(**to)))
                {
                    wires.send(node, to, connection, Class::Rule, bytes.clone());
                }
            }
            cheat.runs_at =
                now.plus_ms(cheat.attacker.next_wakeup().ms_since(clock).clamp(1, plan.shortest_round_ms()));
        }
    }
}

fn sign_along(identity: &Identity, genesis_hash: B256, message: &[u8]) -> Option<Bytes> {
    let Ok(Message::Signatures(Signatures { claim, .. })) = Message::decode(message) else { return None };
    let signature = identity.signer.sign(&claim.digest(genesis_hash)).0.into();
    let singles = vec![Single { validator: identity.validator.0, signature }];
    Some(Packet::Finality(Message::Signatures(Signatures { claim, singles }).encode()).encode())
}
