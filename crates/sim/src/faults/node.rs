//! One honest node's process: all that a kill takes away.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::rc::Rc;
use std::sync::Arc;

use bcube_consensus::chain::epochs::Epochs;
use bcube_consensus::chain::{Engine, Resume, Syncer};
use bcube_consensus::wire::{Packet, SyncMessage};
use bcube_consensus::{Block, Event, Link, Output, Record, Time};
use rand::Rng;

use super::Plan;
use super::disk::{Killed, SharedDisk};
use super::referee::Referee;
use super::registry::{self, Genesis, Members};
use super::wires::{Content, Input, Wires};

/// What waits for the syncer.
enum Job {
    Up(Link),
    Down(Link),
    Dialled,
    Event(Event),
    Message(Link, Arc<SyncMessage>),
}

/// What a process has around it while it runs.
pub struct Surroundings<'a, 'plan> {
    pub plan: &'a Plan,
    pub clock: Time,
    pub wires: &'a mut Wires,
    pub referee: &'a mut Referee<'plan>,
    pub bans: &'a mut Vec<u16>,
}

pub struct Process {
    id: u16,
    disk: SharedDisk,
    engine: Engine,
    pub syncer: Syncer<SharedDisk>,
    epochs: Epochs<Members>,
    pub inbox: Vec<Input>,
    connections: BTreeMap<u16, u64>,
    jobs: VecDeque<Job>,
    /// When each of the three next runs, in true time.
    steps_at: Time,
    syncer_at: Time,
    executor_at: Time,
}

impl Process {
    pub fn start(id: u16, genesis: &Rc<Genesis>, disk: SharedDisk, clock: Time) -> Option<Process> {
        let (setup, epochs) = genesis.open(Some(id), &disk)?;
        let resume =
            Resume { next_slot: disk.0.borrow().executed, signed_through: disk.0.borrow().signed_through };
        let engine = Engine::new(&setup, None, resume, clock);
        let engine = if setup.params.diameter() == 1 { engine.in_full_mesh() } else { engine };
        let mut syncer = Syncer::open(setup, None, disk.clone()).ok()?;
        syncer.set_dialling(true);
        Some(Process {
            id,
            engine,
            syncer,
            epochs,
            disk,
            inbox: Vec::new(),
            connections: BTreeMap::new(),
            jobs: VecDeque::new(),
            steps_at: Time(0),
            syncer_at: Time::NEVER,
            executor_at: Time(0),
        })
    }

    pub fn next_time(&self, is_stalled: bool) -> Time {
        let steps_at = if self.inbox.is_empty() { self.steps_at } else { Time(0) };
        steps_at.min(self.executor_at).min(if is_stalled { Time::NEVER } else { self.syncer_at })
    }

    pub fn run(&mut self, is_stalled: bool, around: &mut Surroundings) -> Result<(), Killed> {
        let now = around.wires.now;
        if self.steps_at <= now || !self.inbox.is_empty() {
            self.take_steps(around)?;
        }
        if self.syncer_at <= now && !is_stalled {
            self.keep_history(around)?;
        }
        if self.executor_at <= now {
            self.executor_at = Time::NEVER;
            while self.disk.0.borrow_mut().execute()? {}
            registry::follow(&mut self.epochs, &self.disk).ok_or(Killed)?;
        }
        Ok(())
    }

    fn take_steps(&mut self, around: &mut Surroundings) -> Result<(), Killed> {
        let mut out = Output::default();
        for input in mem::take(&mut self.inbox) {
            self.receive(input, around, &mut out);
            self.flush(&mut out, around)?;
        }
        let unstored =
            self.jobs.iter().filter_map(|job| if let Job::Up(link) = job { Some(*link) } else { None });
        self.engine.hold_ticks(unstored.collect());
        self.engine.poll(around.clock, &mut out);
        self.flush(&mut out, around)?;
        let idle_ms = self.engine.next_wakeup().ms_since(around.clock).clamp(1, around.plan.rounds_ms(1));
        self.steps_at = around.wires.now.plus_ms(idle_ms);
        if !self.jobs.is_empty() && self.syncer_at == Time::NEVER {
            self.syncer_at = around.wires.within(around.plan.max_lag_ms);
        }
        Ok(())
    }

    fn receive(&mut self, input: Input, around: &mut Surroundings, out: &mut Output) {
        let link = Link(input.from);
        match input.content {
            Content::Up => {
                self.disconnect(link);
                self.connections.insert(input.from, input.connection);
                self.engine.link_up(link, around.plan.validator(link.0));
                self.jobs.push_back(Job::Up(link));
            }
            Content::Dialled => self.jobs.push_back(Job::Dialled),
            _ if self.connections.get(&input.from) != Some(&input.connection) => {}
            Content::Down => self.disconnect(link),
            Content::Packet(bytes) => match Packet::decode(&bytes) {
                Ok(Packet::Sync(message)) => self.jobs.push_back(Job::Message(link, message)),
                Ok(packet) => self.engine.receive(around.clock, link, &packet, out),
                Err(_) => self.ban(link, around),
            },
        }
    }

    fn disconnect(&mut self, link: Link) {
        if self.connections.remove(&link.0).is_some() {
            self.engine.link_down(link);
            self.jobs.push_back(Job::Down(link));
        }
    }

    fn ban(&mut self, link: Link, around: &mut Surroundings) {
        self.disconnect(link);
        around.bans.push(link.0);
    }

    /// Works off the jobs in batches of any size, so the clock may be well ahead of the job in hand.
    fn keep_history(&mut self, around: &mut Surroundings) -> Result<(), Killed> {
        let mut out = Output::default();
        while let Some(job) = self.jobs.pop_front() {
            match job {
                Job::Up(link) => {
                    self.syncer.link_up(link, around.plan.validator(link.0));
                    self.steps_at = around.wires.now;
                }
                Job::Down(link) => self.syncer.link_down(link),
                Job::Dialled => self.syncer.set_dialling(false),
                Job::Event(event) => self.syncer.handle_event(&event),
                Job::Message(link, message) => self.syncer.receive(link, &message, &mut out),
            }
            if self.jobs.is_empty() || around.wires.rng.random_ratio(1, 4) {
                self.syncer.poll(around.clock, &mut out)?;
                self.flush(&mut out, around)?;
            }
        }
        self.syncer_at = Time::NEVER;
        if self.executor_at == Time::NEVER {
            self.executor_at = around.wires.within(around.plan.rounds_ms(6));
        }
        Ok(())
    }

    fn flush(&mut self, out: &mut Output, around: &mut Surroundings) -> Result<(), Killed> {
        for event in mem::take(&mut out.events) {
            match event {
                // Each block differs, so that proposing twice would show.
                Event::ProposalDue(slot) => {
                    let (params, rng) = (&around.plan.params, &mut around.wires.rng);
                    let payload = vec![7; rng.random_range(0..=params.max_block_bytes().min(64)) as usize];
                    if let Ok(block) = Block::new(params, &payload, rng.random()) {
                        self.engine.propose(slot, &block, out);
                    }
                }
                Event::Seen { .. } => {}
                Event::Decided(_) | Event::Missed { .. } | Event::Round { .. } => {
                    self.jobs.push_back(Job::Event(event))
                }
            }
        }
        if !out.records.is_empty() {
            let mut disk = self.disk.0.borrow_mut();
            disk.pass()?;
            disk.signed_through = disk.signed_through.max(out.records.iter().map(Record::slot).max());
            out.records.drain(..).for_each(|record| around.referee.check_record(self.id, record));
            disk.pass()?;
        }
        for outgoing in out.sends.drain(..) {
            let (bytes, life) = (outgoing.packet.encode(), self.disk.0.borrow_mut().pass());
            for Link(to) in outgoing.to.iter() {
                if let Some(&connection) = self.connections.get(&to)
                    && (life.is_ok() || around.wires.rng.random())
                {
                    around.wires.send(self.id, to, connection, &bytes, outgoing.class.is_lossless());
                }
            }
            life?;
        }
        out.bans.drain(..).for_each(|ban| self.ban(ban.link, around));
        Ok(())
    }
}
