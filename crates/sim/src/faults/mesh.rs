//! The machines of a network, and what each fault does to them.

use std::collections::BTreeMap;
use std::rc::Rc;

use bcube_attacks::Attacker;
use bcube_consensus::chain::{AdoptionReason, Trust};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Link, Slot, Time, ValidatorId};
use rand::Rng;

use super::disk::SharedDisk;
use super::node::{Process, Surroundings};
use super::referee::{Breach, Referee};
use super::registry::Genesis;
use super::wires::{Content, Due, Input, Wires};
use super::{Ending, Fault, Layout, Outcome, Plan};
use crate::world::seeded_rng;

const BAN_ROUNDS: u64 = 30;
const UNNOTICED_CUT_ROUNDS: u64 = 10;

#[derive(Default)]
pub struct Machine {
    pub process: Option<Process>,
    skew_ms: i64,
    clock_error_ms: i64,
    is_paused: bool,
    is_stalled: bool,
    /// When the dials of its last start have all ended.
    dialled_at: Time,
}

struct Cheat {
    attacker: Attacker,
    connections: BTreeMap<u16, u64>,
    runs_at: Time,
}

pub struct Mesh<'a> {
    pub plan: &'a Plan,
    pub layout: &'a Layout,
    pub wires: Wires,
    pub referee: Referee<'a>,
    pub machines: BTreeMap<u16, Machine>,
    cheats: BTreeMap<u16, Cheat>,
    genesis: Rc<Genesis>,
    /// The validators that will change their keys, and whose old ones the liars don't have yet.
    rotating: Vec<u16>,
    /// How far all clocks are ahead of true time.
    step_ms: i64,
    grounds: BTreeMap<AdoptionReason, u64>,
}

impl<'a> Mesh<'a> {
    pub fn new(plan: &'a Plan, layout: &'a Layout) -> Self {
        let now =
            plan.schedule.genesis().minus_ms(plan.rounds_ms(2 * u64::from(plan.connect_bound_rounds) + 5));
        let mut wires = Wires::new(plan, now, seeded_rng(plan.seed, "wires", 0));
        let (genesis, honest) = (Genesis::new(plan, layout), layout.honest(plan));

        // Who sits where is the same in every epoch, so the attackers need only the first.
        let setup = Genesis::new(plan, &Layout::default()).open(None, &SharedDisk::default()).map(|it| it.0);
        let coalition = plan.attackers.keys().filter_map(|&node| genesis.identity(node, false));
        let coalition: BTreeMap<_, _> = coalition.map(|key| (key.validator, key.signer)).collect();
        let cheat = |(&node, &(kind, seed)): (&u16, _)| {
            let keys = if node < plan.validators { coalition.clone() } else { BTreeMap::new() };
            let (validators, own) = (plan.validators.into(), ValidatorId(node.into()));
            let attacker = Attacker::with_keys(setup.as_ref()?, validators, own, keys, kind, seed, now);
            Some((node, Cheat { attacker, connections: BTreeMap::new(), runs_at: now }))
        };
        let cheats = plan.attackers.iter().filter_map(cheat).collect();
        let machine = |node| {
            let skew_ms = wires.within(plan.max_skew_ms).ms_since(now) as i64 - plan.max_skew_ms as i64 / 2;
            (node, Machine { skew_ms, ..Machine::default() })
        };
        let machines = honest.iter().copied().map(machine).collect();
        let (referee, grounds) = (Referee::new(plan, honest.clone()), BTreeMap::new());
        let rotating = layout.rotations.keys().copied().collect();
        let mut mesh =
            Mesh { plan, layout, wires, referee, machines, cheats, genesis, rotating, step_ms: 0, grounds };
        honest.into_iter().for_each(|node| mesh.inflict(&Fault::Start(node)));
        mesh
    }

    /// What a good clock reads.
    pub fn clock(&self) -> Time {
        Time(self.wires.now.0.saturating_add_signed(self.step_ms))
    }

    fn clock_of(&self, node: u16) -> Time {
        let ahead_ms = self.machines.get(&node).map_or(0, |machine| machine.skew_ms + machine.clock_error_ms);
        Time(self.clock().0.saturating_add_signed(ahead_ms))
    }

    pub fn run_until(&mut self, end: Time) {
        let honest = self.layout.honest(self.plan);
        loop {
            let processes = self.machines.values().filter_map(Machine::next_time);
            let others = self.cheats.values().map(|cheat| cheat.runs_at).chain([self.wires.next_time()]);
            self.wires.now = processes.chain(others).fold(end, Time::min).max(self.wires.now);
            if self.wires.now >= end {
                return;
            }
            while let Some(due) = self.wires.take_due() {
                match due {
                    Due::Input(to, input) => self.deliver(to, input),
                    Due::Dial(left, right) if self.wires.linked_since(left, right).is_none() => {
                        self.connect(left, right)
                    }
                    Due::Dial(..) => {}
                }
            }
            self.leak_retired_keys();
            self.run_cheats();
            honest.iter().for_each(|&node| self.run_process(node));
        }
    }

    fn deliver(&mut self, to: u16, input: Input) {
        let is_lost = match input.content {
            Content::Packet(_) => self.wires.are_apart(input.from, to),
            // It may be about a process that has since been killed.
            Content::Dialled => {
                self.machines.get(&to).is_some_and(|machine| machine.dialled_at > self.wires.now)
            }
            Content::Up | Content::Down => false,
        };
        if is_lost {
            return;
        }
        if let Some(process) = self.machines.get_mut(&to).and_then(|machine| machine.process.as_mut()) {
            return process.inbox.push(input);
        }
        let Some(Cheat { attacker, connections, runs_at }) = self.cheats.get_mut(&to) else { return };
        *runs_at = self.wires.now;
        match input.content {
            Content::Up => {
                connections.insert(input.from, input.connection);
                attacker.link_up(Link(input.from));
            }
            Content::Down | Content::Dialled => {}
            Content::Packet(bytes) => {
                Packet::decode(&bytes).iter().for_each(|packet| attacker.receive(Link(input.from), packet))
            }
        }
    }

    /// A key leaks once its successor is in force.
    fn leak_retired_keys(&mut self) {
        let slot = self.plan.schedule.latest_slot(self.clock()).unwrap_or_default();
        let is_retired = |node: &mut u16| self.genesis.is_rotated_at(*node, slot, &self.referee.disk(*node));
        for key in
            self.rotating.extract_if(.., is_retired).filter_map(|node| self.genesis.identity(node, false))
        {
            let liars = self.cheats.iter_mut().filter(|(node, _)| self.plan.is_liar(**node));
            liars.for_each(|(_, cheat)| cheat.attacker.add_retired_key(key.clone()));
        }
    }

    fn run_cheats(&mut self) {
        let (now, clock) = (self.wires.now, self.clock());
        for (&node, cheat) in self.cheats.iter_mut().filter(|(_, cheat)| cheat.runs_at <= now) {
            for (links, bytes) in cheat.attacker.poll(clock) {
                for (&to, &connection) in
                    cheat.connections.iter().filter(|(to, _)| links.contains(Link(**to)))
                {
                    self.wires.send(node, to, connection, &bytes, true);
                }
            }
            cheat.runs_at =
                now.plus_ms(cheat.attacker.next_wakeup().ms_since(clock).clamp(1, self.plan.rounds_ms(1)));
        }
    }

    fn run_process(&mut self, node: u16) {
        if self.machines.get(&node).and_then(Machine::next_time).is_none_or(|at| at > self.wires.now) {
            return;
        }
        let (plan, clock, mut bans) = (self.plan, self.clock_of(node), Vec::new());
        let Some(Machine { process: Some(process), is_stalled, .. }) = self.machines.get_mut(&node) else {
            return;
        };
        let around = &mut Surroundings {
            plan,
            clock,
            wires: &mut self.wires,
            referee: &mut self.referee,
            bans: &mut bans,
        };
        let life = process.run(*is_stalled, around);
        self.referee.check_disk(node, &self.wires);
        for banned in bans {
            if self.machines.contains_key(&banned) {
                self.referee.report(Breach::HonestBan { node, banned });
            }
            self.wires.close(node, banned, 0);
            self.wires.schedule(self.wires.now.plus_ms(plan.rounds_ms(BAN_ROUNDS)), Due::Dial(node, banned));
        }
        if life.is_err() {
            self.inflict(&Fault::Kill(node));
        }
    }

    pub fn inflict(&mut self, fault: &Fault) {
        match *fault {
            Fault::Pause(node) => self.change(node, |machine| machine.is_paused = true),
            Fault::Resume(node) => self.change(node, |machine| machine.is_paused = false),
            Fault::Stall(node) => self.change(node, |machine| machine.is_stalled = true),
            Fault::Unstall(node) => self.change(node, |machine| machine.is_stalled = false),
            Fault::SetClock(node, ms) => self.change(node, |machine| machine.clock_error_ms = ms),
            Fault::StepAllClocks(ms) => self.step_ms += ms,
            Fault::Kill(node) => self.kill(node),
            Fault::KillAfter(node, points) => self.referee.disk(node).0.borrow_mut().fuse = Some(points),
            Fault::Wipe(node) => {
                self.kill(node);
                self.referee.wipe(node);
            }
            Fault::Start(node) => self.start(node),
            Fault::Reconnect(left, right) if self.wires.linked_since(left, right).is_some() => {
                self.connect(left, right)
            }
            Fault::Reconnect(..) => {}
            Fault::Cut(ref side) => {
                self.wires.cut_off = side.clone();
                for &node in side {
                    for other in
                        self.layout.neighbours(node, self.plan).into_iter().filter(|it| !side.contains(it))
                    {
                        self.wires.close(node, other, self.plan.rounds_ms(UNNOTICED_CUT_ROUNDS));
                    }
                }
            }
            Fault::Mend => {
                std::mem::take(&mut self.wires.cut_off).into_iter().for_each(|node| _ = self.dial_all(node))
            }
            Fault::Delay { from, to, ms } => _ = self.wires.delays_ms.insert((from, to), ms),
            Fault::Hold { from, to, ms } => {
                _ = self.wires.holds.insert((from, to), self.wires.now.plus_ms(ms))
            }
        }
        for (&node, machine) in &self.machines {
            self.referee.note_state(
                node,
                machine.next_time().is_some() && !machine.is_stalled,
                self.wires.now,
            );
        }
    }

    fn change(&mut self, node: u16, change: impl FnOnce(&mut Machine)) {
        self.machines.get_mut(&node).map(change);
    }

    fn kill(&mut self, node: u16) {
        let Some(process) = self.machines.get_mut(&node).and_then(|machine| machine.process.take()) else {
            return;
        };
        for (&grounds, count) in process.syncer.grounds() {
            *self.grounds.entry(grounds).or_default() += count;
        }
        self.layout
            .neighbours(node, self.plan)
            .into_iter()
            .for_each(|other| self.wires.close(node, other, 0));
    }

    fn start(&mut self, node: u16) {
        if !self.machines.contains_key(&node) {
            return;
        }
        self.inflict(&Fault::Kill(node));
        let disk = self.referee.disk(node);
        disk.0.borrow_mut().fuse = None;
        let mut process = Process::start(node, &self.genesis, disk, self.clock_of(node));
        match &mut process {
            Some(process) => process.syncer.set_trust(self.standing_trust(node)),
            None => self.referee.report(Breach::CannotStart { node }),
        }
        let dialled_at = self.dial_all(node).plus_ms(1);
        self.wires.schedule(
            dialled_at,
            Due::Input(node, Input { from: node, connection: 0, content: Content::Dialled }),
        );
        self.change(node, |it| (it.process, it.is_paused, it.dialled_at) = (process, false, dialled_at));
    }

    /// What the node's config says.
    pub fn standing_trust(&self, node: u16) -> Trust {
        let trusted = self.layout.followers.get(&node).copied().flatten();
        Trust {
            peers: trusted.map(|id| (ValidatorId(id.into()), Slot::NEVER)).into_iter().collect(),
            ..Trust::default()
        }
    }

    /// Returns when the last dial ends.
    fn dial_all(&mut self, node: u16) -> Time {
        let mut last = self.wires.now;
        let rounds = self.wires.rng.random_range(0..self.plan.connect_bound_rounds.max(1));
        for other in self.layout.neighbours(node, self.plan) {
            let at = self.wires.within(self.plan.rounds_ms(rounds.into()));
            self.wires.schedule(at, Due::Dial(node, other));
            last = last.max(at);
        }
        last
    }

    fn connect(&mut self, left: u16, right: u16) {
        let is_up = |node| self.machines.get(&node).is_none_or(|machine| machine.process.is_some());
        if is_up(left) && is_up(right) && !self.wires.are_apart(left, right) {
            self.wires.connect(left, right);
        }
    }

    pub fn endings(&self) -> BTreeMap<u16, Ending> {
        let ending = |(&node, machine): (&u16, &Machine)| {
            let syncer = &machine.process.as_ref()?.syncer;
            let disk = syncer.store().0.borrow();
            let blocks = disk.chain.keys().filter_map(|&slot| Some((slot, disk.result(slot)?))).collect();
            Some((
                node,
                Ending {
                    standing: syncer.standing(),
                    rivals: syncer.rivals().keys().copied().collect(),
                    blocks,
                },
            ))
        };
        self.machines.iter().filter_map(ending).collect()
    }

    pub fn outcome(mut self) -> Outcome {
        let nodes = self.endings();
        self.layout.honest(self.plan).into_iter().for_each(|node| self.kill(node));
        let (breach, trace_hash) = (self.referee.breach, self.wires.trace_hash);
        Outcome { breach, grounds: self.grounds, stuck: BTreeMap::new(), nodes, trace_hash }
    }
}

impl Machine {
    fn next_time(&self) -> Option<Time> {
        self.process.as_ref().filter(|_| !self.is_paused).map(|process| process.next_time(self.is_stalled))
    }
}
