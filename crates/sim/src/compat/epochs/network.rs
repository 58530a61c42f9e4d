//! The nodes, the links between them, and the clock that they share.

use std::collections::BTreeMap;
use std::mem;

use bcube_attacks::Attacker;
use bcube_consensus::wire::Packet;
use bcube_consensus::{Link, LinkSet, Output, Slot, Time, ValidatorId};
use bytes::Bytes;

use super::node::{CONNECT_BOUND_ROUNDS, Node, setup};
use super::{Change, Follower, Log, Plan};

/// Every node runs this often in a round, and what it sends arrives for the next turn.
const TURNS_PER_ROUND: u64 = 3;
const BAN_ROUNDS: u64 = 8;

/// A failed check, which ends the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each variant's message says what it and its fields mean")]
pub enum Breach {
    #[error("node {node} has another result than node {other} for slot {}", .slot.0)]
    Fork { node: u16, other: u16, slot: Slot },
    #[error("node {node} banned the honest node {banned}")]
    HonestBan { node: u16, banned: u16 },
    #[error("node {0} stopped with an error")]
    Stopped(u16),
}

/// The same plan and the same calls always have the same outcome. A call that names no honest node
/// does nothing.
pub struct Network {
    plan: Plan,
    now: Time,
    nodes: Vec<Node>,
    attackers: Vec<Attacker>,
    /// The attackers learn each result as soon as any honest node has executed it.
    coalition: Follower,
    /// The pairs without a connection, the lower node first, and from when they may have one.
    unlinked: BTreeMap<(u16, u16), Time>,
    /// Each with its sender.
    under_way: Vec<(u16, LinkSet, Bytes)>,
    payload: Vec<u8>,
}

impl Network {
    /// All nodes start in time for slot 0.
    pub fn new(plan: &Plan) -> Result<Network, Breach> {
        let (schedule, count) = (plan.charter.schedule, plan.stakes.len() as u16);
        let now = schedule.genesis().minus_ms(u64::from(CONNECT_BOUND_ROUNDS + 4) * schedule.round_ms());
        let coalition = Follower::new(plan, None).ok_or(Breach::Stopped(plan.honest))?;
        let keys: BTreeMap<_, _> = (plan.honest..count)
            .filter_map(|id| coalition.ledger.identity(ValidatorId(id.into()), 0))
            .map(|identity| (identity.validator, identity.signer))
            .collect();
        let (roster, Plan { attack, seed, .. }) = (coalition.roster(), plan);
        let attacker = |&own: &ValidatorId| {
            Attacker::with_keys(&setup(roster), count.into(), own, keys.clone(), *attack, *seed, now)
                .with_epochs(roster.clone())
        };
        let attackers = keys.keys().map(attacker).collect();
        let nodes = (0..plan.honest).map(|id| Node::new(plan, id).ok_or(Breach::Stopped(id)));
        let pairs = (0..plan.honest).flat_map(|low| (low + 1..count).map(move |high| ((low, high), now)));
        let mut network = Network {
            plan: plan.clone(),
            now,
            nodes: nodes.collect::<Result<_, _>>()?,
            attackers,
            coalition,
            unlinked: pairs.collect(),
            under_way: Vec::new(),
            payload: Vec::new(),
        };
        (0..plan.honest).try_for_each(|id| network.start(id))?;
        Ok(network)
    }

    /// From now on, every honest block holds these.
    pub fn submit(&mut self, changes: &[Change]) {
        self.payload = serde_json::to_vec(changes).unwrap_or_default();
    }

    /// Stops the node and cuts its links. It keeps what it has stored.
    pub fn kill(&mut self, id: u16) {
        let Some(node) = self.nodes.get_mut(usize::from(id)) else { return };
        node.kill();
        (0..self.plan.stakes.len() as u16)
            .filter(|&other| other != id)
            .for_each(|other| self.cut(id, other, 0));
    }

    /// Starts the node from what it has stored. One that runs is killed first.
    pub fn start(&mut self, id: u16) -> Result<(), Breach> {
        self.kill(id);
        let now = self.now;
        self.nodes
            .get_mut(usize::from(id))
            .map_or(Some(()), |node| node.start(now))
            .ok_or(Breach::Stopped(id))
    }

    /// A node that doesn't execute still takes its steps and stores its results.
    pub fn set_executing(&mut self, id: u16, executes: bool) {
        self.nodes.get_mut(usize::from(id)).into_iter().for_each(|node| node.executes = executes);
    }

    /// No node runs until the slot starts.
    pub fn sleep_until(&mut self, slot: Slot) {
        self.now = self.now.max(self.plan.charter.schedule.start(slot));
    }

    /// Runs until the slot starts, or the first check fails.
    pub fn run_until(&mut self, slot: Slot) -> Result<(), Breach> {
        let schedule = self.plan.charter.schedule;
        while self.now < schedule.start(slot) {
            self.dial();
            let arrived: Vec<_> = (mem::take(&mut self.under_way).into_iter())
                .map(|(from, to, bytes)| (from, to, Packet::decode(&bytes).ok()))
                .collect();
            (0..self.plan.honest).try_for_each(|id| self.run_node(id, &arrived))?;
            self.run_attackers(&arrived)?;
            self.now = self.now.plus_ms(schedule.round_ms() / TURNS_PER_ROUND);
        }
        Ok(())
    }

    /// One for each honest node, by id.
    pub fn logs(&self) -> Vec<Log> {
        self.nodes.iter().map(Node::log).collect()
    }

    fn run_node(&mut self, id: u16, arrived: &[(u16, LinkSet, Option<Packet>)]) -> Result<(), Breach> {
        let Some(node) = self.nodes.get_mut(usize::from(id)).filter(|node| node.is_up()) else {
            return Ok(());
        };
        let (mut out, mut banned) = (Output::default(), Vec::new());
        for (from, to, packet) in arrived {
            match packet {
                _ if !to.contains(Link(id)) || self.unlinked.contains_key(&pair(id, *from)) => {}
                Some(packet) => node.receive(self.now, Link(*from), packet, &mut out),
                None => banned.push(*from),
            }
        }
        node.poll(self.now, &self.payload, &mut out).ok_or(Breach::Stopped(id))?;
        self.under_way.extend(out.sends.into_iter().map(|send| (id, send.to, send.packet.encode())));
        for banned in banned.into_iter().chain(out.bans.iter().map(|ban| ban.link.0)) {
            if banned < self.plan.honest {
                return Err(Breach::HonestBan { node: id, banned });
            }
            self.cut(id, banned, BAN_ROUNDS);
        }
        self.check_news(id)
    }

    /// Compares the results that a node has just stored with those of all others.
    fn check_news(&self, id: u16) -> Result<(), Breach> {
        let disk = &self.nodes[usize::from(id)].disk.0;
        if disk.borrow().spoiled.is_some() {
            return Err(Breach::Stopped(id));
        }
        let news = mem::take(&mut disk.borrow_mut().news);
        for entry in news {
            for (other, node) in (0..).zip(&self.nodes) {
                let theirs = node.disk.0.borrow();
                let rival =
                    theirs.history.results(entry.slots.clone()).find(|(_, choice)| *choice != entry.choice);
                if let Some((slots, _)) = rival {
                    return Err(Breach::Fork { node: id, other, slot: slots.start });
                }
            }
        }
        Ok(())
    }

    fn run_attackers(&mut self, arrived: &[(u16, LinkSet, Option<Packet>)]) -> Result<(), Breach> {
        // An entry may begin with skips that another node has shown already, which does no harm.
        for node in &self.nodes {
            let (chain, next) = (node.follower.chain(), self.coalition.next_slot());
            let news = &chain[chain.partition_point(|entry| entry.slots().end <= next)..];
            if !news.is_empty() {
                self.coalition.execute(news).ok_or(Breach::Stopped(self.plan.honest))?;
            }
        }
        for (id, attacker) in (self.plan.honest..).zip(&mut self.attackers) {
            for (from, _, packet) in arrived.iter().filter(|(_, to, _)| to.contains(Link(id))) {
                packet.iter().for_each(|packet| attacker.receive(Link(*from), packet));
            }
            self.under_way.extend(attacker.poll(self.now).into_iter().map(|(to, bytes)| (id, to, bytes)));
        }
        Ok(())
    }

    fn dial(&mut self) {
        let is_up = |id: u16| self.nodes.get(usize::from(id)).is_none_or(Node::is_up);
        let is_due =
            |&(low, high): &(u16, u16), from: &mut Time| *from <= self.now && is_up(low) && is_up(high);
        let due: Vec<_> = self.unlinked.extract_if(.., is_due).collect();
        due.into_iter().for_each(|((low, high), _)| self.set_link(low, high, true));
    }

    fn cut(&mut self, left: u16, right: u16, rounds: u64) {
        let until = self.now.plus_ms(rounds * self.plan.charter.schedule.round_ms());
        self.unlinked.insert(pair(left, right), until);
        self.set_link(left, right, false);
    }

    fn set_link(&mut self, left: u16, right: u16, is_up: bool) {
        for (id, link) in [(left, Link(right)), (right, Link(left))] {
            match id.checked_sub(self.plan.honest).map(usize::from) {
                None => self.nodes[usize::from(id)].set_link(link, is_up),
                Some(place) if is_up => self.attackers[place].link_up(link),
                Some(place) => self.attackers[place].link_down(link),
            }
        }
    }
}

fn pair(left: u16, right: u16) -> (u16, u16) {
    (left.min(right), left.max(right))
}
