//! Engines, syncers and epochs with real signatures, among attackers that a test plays packet by packet.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::chain::epochs::{
    EpochCommittees, EpochConfig, EpochValidators, Epochs, Membership, Progress, Registry,
};
use bcube_consensus::chain::{
    Engine, EngineConfig, Obstacle, Resume, Schedule, Store, SyncStatus, Syncer, ValidatorSet, Write,
};
use bcube_consensus::crypto::bls;
use bcube_consensus::wire::{Account, BlockData, Finding, Packet, Summary, SyncMessage, Testimony};
use bcube_consensus::{Block, Choice, Hash, Link, Output, Params, Protocol, Slot, Time, ValidatorId};

pub(crate) use crate::disk::{Disk, execute};
use crate::mesh::{identity, secret};

const GENESIS: Hash = Hash([1; 32]);

pub(crate) fn data_of(slot: Slot, block: &Block) -> BlockData {
    BlockData { slot, seal: block.seal().data().try_into().unwrap(), payload: block.payload().into() }
}

/// `k` is `require_online`.
#[derive(Clone, Copy)]
pub(crate) struct Chain {
    pub charter: EpochConfig,
    pub founders: u16,
    /// They are added in epoch 0, and so sit from epoch 2.
    pub joiners: u16,
    /// They are removed in epoch 0, and so sit through epoch 1.
    pub leavers: &'static [u16],
    /// They are added again in this epoch, as if their stake had only dipped.
    pub leavers_return: Option<u64>,
    pub faulty: u32,
    pub k: u32,
}

impl Chain {
    pub(crate) fn new(founders: u16, faulty: u32, k: u32, d: u64, epoch_slots: u64) -> Chain {
        let params = Params::new(Protocol::Express, d, u64::from(faulty) + 1, 3, 24).unwrap();
        let schedule = Schedule::new(Time(1 << 30), 100, 300).unwrap();
        let charter = EpochConfig {
            genesis_hash: GENESIS,
            params,
            schedule,
            epoch_slots,
            membership: Membership::Fixed,
        };
        Chain { charter, founders, joiners: 0, leavers: &[], leavers_return: None, faulty, k }
    }
    pub(crate) fn block(&self, fill: u8) -> Block {
        Block::new(&self.charter.params, &[fill; 10], [fill; 32]).unwrap()
    }
    pub(crate) fn at(&self, slot: u64, ms: u64) -> Time {
        self.charter.schedule.start(Slot(slot)).plus_ms(ms)
    }
}

pub(crate) struct Members(Chain, u16);

impl Registry for Members {
    type Error = ();
    fn roll(&self, end: Slot) -> Result<EpochValidators, ()> {
        let Members(chain, own) = *self;
        let (joiners, gone) = if end > Slot(0) { (chain.joiners, chain.leavers) } else { (0, &[][..]) };
        let are_back =
            chain.leavers_return.is_some_and(|epoch| end > Slot(epoch * chain.charter.epoch_slots));
        let gone = if are_back { &[] } else { gone };
        let (n, changes) = (chain.founders + joiners, joiners + gone.len() as u16);
        let sits = |id: &u16| *id < n && !gone.contains(id);
        let keys = Arc::new(bls::Keys((0..n).map(|id| secret(id.into()).public_key()).collect()));
        let all = ValidatorSet::of_members(
            (0..n).filter(sits).map(|id| ValidatorId(id.into())),
            chain.faulty,
            keys,
        );
        let all = if all.must_all_sit(chain.founders.into(), changes.into(), chain.k) {
            all.with_all_seated()
        } else {
            all
        };
        Ok(EpochValidators { electorate: Arc::new(all), identity: sits(&own).then(|| identity(own.into())) })
    }
}

pub(crate) struct Node {
    pub setup: EngineConfig,
    engine: Engine,
    pub syncer: Syncer<Disk>,
    pub epochs: Epochs<Members>,
    pub disk: Disk,
    roster: Arc<EpochCommittees>,
    /// Each neighbour, and the validator that it has been shown to be.
    links: BTreeMap<u16, Option<ValidatorId>>,
    inbox: Vec<(u16, Packet)>,
    pub quirks: Quirks,
}

#[derive(Default)]
pub(crate) struct Quirks {
    pub pins: Vec<u16>,
    pub executor_waits: bool,
    pub upload_is_stuck: bool,
    /// How long its queries and answers wait in a queue that its ticks pass by.
    pub backlog_ms: u64,
    /// What comes in this time waits.
    pub busy: Range<Time>,
    pub is_denied_attackers_ticks: bool,
}

impl Node {
    /// As in the product, a link shows a validator only while an epoch that the node knows lists it.
    fn show(&mut self, peer: u16) {
        let id = ValidatorId(peer.into());
        let validator = self.roster.epochs().iter().any(|it| it.roll.electorate.weight(id) > 0).then_some(id);
        if self.links.insert(peer, validator) != Some(validator) {
            self.engine.link_up(Link(peer), validator);
            self.syncer.link_up(Link(peer), validator);
        }
        if self.quirks.pins.contains(&peer) {
            self.syncer.mark_pinned(Link(peer));
        }
    }
}

/// How much longer a packet takes that is sent at this time from one honest node to another.
pub(crate) type Holdup = Box<dyn FnMut(Time, u16, u16, &Packet) -> u64>;

/// Every packet takes the same time unless it is held up, and all clocks are right.
pub(crate) struct Stage {
    chain: Chain,
    pub now: Time,
    pub delay_ms: u64,
    pub holdup_ms: Holdup,
    pub nodes: BTreeMap<u16, Node>,
    attackers: Vec<u16>,
    mail: BTreeMap<Time, Vec<(u16, u16, Packet)>>,
}

impl Stage {
    pub(crate) fn new(chain: Chain, attackers: &[u16], now: Time) -> Stage {
        let (nodes, mail) = Default::default();
        let holdup_ms = Box::new(|_, _, _, _: &Packet| 0);
        Stage { chain, now, delay_ms: 10, holdup_ms, nodes, attackers: attackers.into(), mail }
    }

    pub(crate) fn start(&mut self, id: u16, disk: Disk, neighbours: &[u16]) {
        let Chain { charter, k, .. } = self.chain;
        let roster = EpochCommittees::new(charter);
        let mut epochs =
            Epochs::open(roster.clone(), Members(self.chain, id), Progress::start(&charter)).unwrap();
        execute(&disk, &mut epochs);
        let setup = EngineConfig {
            genesis_hash: GENESIS,
            params: charter.params,
            schedule: charter.schedule,
            require_online: k,
            connect_bound_rounds: 2,
            trust_period_ms: None,
            roster: roster.clone(),
        };
        let resume = Resume { next_slot: disk.executed().unwrap(), signed_through: None };
        let engine = Engine::new(&setup, None, resume, self.now);
        let engine = if charter.params.diameter() == 1 { engine.in_full_mesh() } else { engine };
        let syncer = Syncer::open(setup.clone(), None, disk.clone()).unwrap();
        let (links, inbox, quirks) = Default::default();
        self.nodes.insert(id, Node { setup, engine, syncer, epochs, disk, roster, links, inbox, quirks });
        self.link(id, neighbours);
    }

    pub(crate) fn link(&mut self, id: u16, neighbours: &[u16]) {
        for (from, to) in neighbours.iter().flat_map(|&other| [(id, other), (other, id)]) {
            if let Some(node) = self.nodes.get_mut(&from) {
                node.show(to);
            }
        }
    }

    pub(crate) fn cut_off(&mut self, id: u16) {
        for (&own, node) in &mut self.nodes {
            for (peer, _) in node.links.extract_if(.., |&peer, _| own == id || peer == id) {
                node.engine.link_down(Link(peer));
                node.syncer.link_down(Link(peer));
            }
        }
    }

    pub(crate) fn stop(&mut self, id: u16) {
        self.cut_off(id);
        self.nodes.remove(&id);
    }

    pub(crate) fn quirks(&mut self, id: u16) -> &mut Quirks {
        &mut self.nodes.get_mut(&id).unwrap().quirks
    }

    pub(crate) fn send(&mut self, from: u16, to: u16, packet: Packet) {
        self.mail.entry(self.now.plus_ms(self.delay_ms)).or_default().push((from, to, packet));
    }

    pub(crate) fn sync(&mut self, from: u16, to: u16, message: SyncMessage) {
        self.send(from, to, Packet::Sync(message.into()));
    }

    pub(crate) fn result(&self, node: u16, slot: u64) -> Option<Choice> {
        self.nodes[&node].disk.result(Slot(slot))
    }

    /// A node wakes, and its syncer's thread answers what has come before its engine is polled.
    pub(crate) fn answer_before_step(&mut self, id: u16) {
        let (node, mut out) = (self.nodes.get_mut(&id).unwrap(), Output::default());
        for (from, packet) in node.inbox.extract_if(.., |(_, packet)| sync_of(packet).is_some()) {
            node.syncer.receive(Link(from), sync_of(&packet).unwrap(), &mut out);
        }
        node.syncer.poll(self.now, &mut out).unwrap();
        for sent in out.sends {
            sent.to.iter().for_each(|Link(to)| self.send(id, to, sent.packet.clone()));
        }
    }

    /// The engine takes its input at a time that the node read before it stalled.
    pub(crate) fn step_as_of(&mut self, id: u16, time: Time) {
        let (node, mut out) = (self.nodes.get_mut(&id).unwrap(), Output::default());
        for (from, packet) in node.inbox.drain(..) {
            node.engine.receive(time, Link(from), &packet, &mut out);
        }
        node.engine.poll(time, &mut out);
        out.events.iter().for_each(|event| node.syncer.handle_event(event));
    }

    /// A disk with the results that `node` has before `end`.
    pub(crate) fn copy_results(&self, node: u16, end: u64) -> Disk {
        let adopted = |slot| Write::Adopted(Slot(slot)..Slot(slot + 1), self.result(node, slot).unwrap());
        let mut disk = Disk::default();
        disk.write((0..end).map(adopted).collect()).unwrap();
        disk
    }

    /// What an attacker does unless the test has it do more: nothing that would make anyone wait for it.
    fn oblige(&mut self, attacker: u16, to: u16, packet: &Packet) {
        match (packet, sync_of(packet)) {
            (Packet::Tick(_), _)
                if self.nodes.get(&to).is_some_and(|it| !it.quirks.is_denied_attackers_ticks) =>
            {
                self.send(attacker, to, Packet::Tick(self.now))
            }
            (_, Some(&SyncMessage::RollCall(number))) => {
                self.sync(attacker, to, SyncMessage::Present(number))
            }
            (_, Some(SyncMessage::Query { slots, .. })) => {
                let runs = vec![(slots.end, Finding::Unknown)];
                let account = Account { start: slots.start, runs, unlinked: vec![] };
                self.sync(attacker, to, SyncMessage::Answer(Testimony::new(account, &GENESIS, None).into()));
                self.sync(attacker, to, SyncMessage::Summary(Summary::empty(slots.clone())));
            }
            _ => {}
        }
    }

    /// `attack(stage, attacker, sender, packet)` plays the attackers. An answer of its own replaces the obliging one.
    pub(crate) fn run(&mut self, end: Time, attack: &mut dyn FnMut(&mut Stage, u16, u16, &Packet)) {
        while self.now < end {
            self.now = self.now.plus_ms(1);
            let now = self.now;
            for (from, to, packet) in self.mail.remove(&now).unwrap_or_default() {
                if !self.attackers.contains(&to) {
                    self.nodes.entry(to).and_modify(|node| node.inbox.push((from, packet)));
                    continue;
                }
                self.oblige(to, from, &packet);
                attack(self, to, from, &packet);
            }
            for (&id, node) in &mut self.nodes {
                if node.quirks.busy.contains(&now)
                    || (node.inbox.is_empty() && node.engine.next_wakeup() > now)
                {
                    continue;
                }
                Vec::from_iter(node.links.keys().copied()).into_iter().for_each(|peer| node.show(peer));
                let mut out = Output::default();
                for (from, packet) in node.inbox.drain(..) {
                    match packet {
                        Packet::Sync(message) => node.syncer.receive(Link(from), &message, &mut out),
                        packet => node.engine.receive(now, Link(from), &packet, &mut out),
                    }
                }
                node.engine.poll(now, &mut out);
                std::mem::take(&mut out.events).iter().for_each(|event| node.syncer.handle_event(event));
                node.syncer.poll(now, &mut out).unwrap();
                if !node.quirks.executor_waits {
                    execute(&node.disk, &mut node.epochs);
                }
                assert_eq!(out.bans, []);
                for sent in out.sends.into_iter().filter(|_| !node.quirks.upload_is_stuck) {
                    let backlog_ms = if sync_of(&sent.packet).is_some() { node.quirks.backlog_ms } else { 0 };
                    for Link(to) in sent.to.iter().filter(|link| node.links.contains_key(&link.0)) {
                        let ms = self.delay_ms + backlog_ms + (self.holdup_ms)(now, id, to, &sent.packet);
                        self.mail.entry(now.plus_ms(ms)).or_default().push((id, to, sent.packet.clone()));
                    }
                }
            }
        }
    }

    #[track_caller]
    pub(crate) fn assert_no_fork(&self, slot: u64) {
        let results: Vec<_> =
            self.nodes.keys().filter_map(|&id| Some((id, self.result(id, slot)?))).collect();
        assert!(results.windows(2).all(|two| two[0].1 == two[1].1), "slot {slot}: {results:?}");
        assert!(!results.is_empty(), "nobody has a result for slot {slot}");
    }

    pub(crate) fn is_frozen_at(&self, node: u16, slot: u64) -> bool {
        matches!(self.nodes[&node].syncer.standing(),
            SyncStatus::Syncing { obstacle: Some(Obstacle::Disputed(dispute)), .. } if dispute.slot == Slot(slot))
    }
}

pub(crate) fn testimony(by: u16, start: Slot, runs: Vec<(Slot, Finding)>) -> Arc<Testimony> {
    Testimony::new(Account { start, runs, unlinked: vec![] }, &GENESIS, Some(&identity(by.into()))).into()
}

pub(crate) fn sync_of(packet: &Packet) -> Option<&SyncMessage> {
    if let Packet::Sync(message) = packet { Some(message) } else { None }
}
