//! One honest node: its disk and its ledger, and the process that a kill takes away.

use std::collections::BTreeMap;
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::chain::epochs::{BeaconMiner, EpochCommittees};
use bcube_consensus::chain::{Absence, Engine, EngineConfig, Resume, Store, Syncer};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Block, Choice, Event, Hash, Link, Output, Path, Record, Slot, Time, ValidatorId};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::disk::SharedDisk;
use super::{Entry, Follower, Log, Plan};
use crate::world::seeded_rng;

pub(super) const CONNECT_BOUND_ROUNDS: u32 = 4;

pub(super) fn setup(roster: &Arc<EpochCommittees>) -> EngineConfig {
    let charter = roster.charter();
    EngineConfig {
        genesis_hash: charter.genesis_hash,
        params: charter.params,
        schedule: charter.schedule,
        require_online: 1,
        connect_bound_rounds: CONNECT_BOUND_ROUNDS,
        trust_period_ms: None,
        roster: roster.clone(),
    }
}

struct Process {
    engine: Engine,
    syncer: Syncer<SharedDisk>,
    miner: BeaconMiner,
}

/// Its methods return `None` where the node is down, or would stop with an error.
pub(super) struct Node {
    pub disk: SharedDisk,
    pub follower: Follower,
    pub executes: bool,
    process: Option<Process>,
    rng: ChaCha8Rng,
    witnessed: BTreeMap<Slot, Path>,
    absences: Vec<Absence>,
}

impl Node {
    pub(super) fn new(plan: &Plan, id: u16) -> Option<Node> {
        Some(Node {
            disk: SharedDisk::default(),
            follower: Follower::new(plan, Some(ValidatorId(id.into())))?,
            executes: true,
            process: None,
            rng: seeded_rng(plan.seed, "epochs", id.into()),
            witnessed: BTreeMap::new(),
            absences: Vec::new(),
        })
    }

    /// The node's identity comes from the roster alone, since its key can change.
    pub(super) fn start(&mut self, now: Time) -> Option<()> {
        self.follower.restart()?;
        let (roster, signed_through) = (self.follower.roster(), self.disk.0.borrow().signed_through);
        let resume = Resume { next_slot: self.follower.next_slot(), signed_through };
        self.process = Some(Process {
            engine: Engine::new(&setup(roster), None, resume, now),
            syncer: Syncer::open(setup(roster), None, self.disk.clone()).ok()?,
            miner: BeaconMiner::new(roster.clone(), Some(Hash(self.rng.random()))),
        });
        Some(())
    }

    pub(super) fn kill(&mut self) {
        self.process = None;
    }

    pub(super) fn is_up(&self) -> bool {
        self.process.is_some()
    }

    pub(super) fn set_link(&mut self, link: Link, is_up: bool) {
        let Some(Process { engine, syncer, miner }) = &mut self.process else { return };
        if is_up {
            engine.link_up(link, Some(ValidatorId(link.0.into())));
            syncer.link_up(link, Some(ValidatorId(link.0.into())));
            miner.link_up(link);
        } else {
            engine.link_down(link);
            syncer.link_down(link);
            miner.link_down(link);
        }
    }

    pub(super) fn receive(&mut self, now: Time, from: Link, packet: &Packet, out: &mut Output) {
        let Some(Process { engine, syncer, miner }) = &mut self.process else { return };
        match packet {
            Packet::Sync(message) => syncer.receive(from, message, out),
            Packet::Solution(epoch, solution) => miner.receive(from, *epoch, *solution),
            _ => engine.receive(now, from, packet, out),
        }
    }

    /// Executes what the last poll made final, and does all that is due. Its blocks hold `payload`.
    pub(super) fn poll(&mut self, now: Time, payload: &[u8], out: &mut Output) -> Option<()> {
        if self.executes {
            self.execute()?;
        }
        let Process { engine, syncer, miner } = self.process.as_mut()?;
        miner.poll(now, out);
        engine.poll(now, out);
        while !out.events.is_empty() {
            for event in mem::take(&mut out.events) {
                match &event {
                    &Event::ProposalDue(slot) => {
                        let seal = miner.candidate(slot).unwrap_or_else(|| self.rng.random());
                        let block = Block::new(&self.follower.roster().charter().params, payload, seal);
                        engine.propose(slot, &block.ok()?, out);
                    }
                    Event::Decided(decision) => _ = self.witnessed.insert(decision.slot, decision.path),
                    Event::Missed { absence, .. } => self.absences.push(*absence),
                    Event::Seen { .. } | Event::Round { .. } => {}
                }
                syncer.handle_event(&event);
            }
        }
        syncer.poll(now, out).ok()?;
        let mut disk = self.disk.0.borrow_mut();
        disk.signed_through = disk.signed_through.max(out.records.iter().map(Record::slot).max());
        Some(())
    }

    pub(super) fn log(&self) -> Log {
        Log {
            chain: self.follower.chain().to_vec(),
            epochs: self.follower.epochs().clone(),
            witnessed: self.witnessed.clone(),
            absences: self.absences.clone(),
            standing: self.process.as_ref().map(|process| process.syncer.standing()),
        }
    }

    fn execute(&mut self) -> Option<()> {
        while self.disk.0.borrow_mut().execute() {}
        let slots = self.follower.next_slot()..self.disk.executed().ok()?;
        if slots.is_empty() {
            return Some(());
        }
        let params = self.follower.roster().charter().params;
        let entry = |(slots, choice): (Range<Slot>, Choice)| match choice {
            Choice::Skip => Some(Entry::Skipped { slots, by_recovery: false }),
            Choice::Block(_) => {
                let data = self.disk.block(slots.start).ok()??;
                Some(Entry::Block(slots.start, Block::new(&params, &data.payload, data.seal).ok()?))
            }
        };
        let entries: Option<Vec<_>> =
            self.disk.results(slots, usize::MAX).ok()?.into_iter().map(entry).collect();
        self.follower.execute(&entries?)
    }
}
