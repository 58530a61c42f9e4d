//! The machines of a full mesh, and what each fault does to them.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_attacks::Attacker;
use bcube_consensus::chain::{Grounds, Rotation, Setup};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Hash, Link, Time, ValidatorId};
use rand::Rng;

use super::node::{Process, Surroundings};
use super::referee::{Breach, Referee};
use super::wires::{Content, Due, Input, Wires};
use super::{Ending, Fault, Outcome, Plan};
use crate::world::seeded_rng;
use crate::{Keyring, Signatures};

const BAN_ROUNDS: u64 = 30;
const UNNOTICED_CUT_ROUNDS: u64 = 10;

#[derive(Default)]
pub struct Machine {
    pub process: Option<Process>,
    skew_ms: i64,
    clock_error_ms: i64,
    is_paused: bool,
    is_stalled: bool,
}

struct Cheat {
    attacker: Attacker,
    connections: BTreeMap<u16, u64>,
    runs_at: Time,
}

pub struct Mesh<'a> {
    pub plan: &'a Plan,
    pub wires: Wires,
    pub referee: Referee<'a>,
    pub machines: BTreeMap<u16, Machine>,
    cheats: BTreeMap<u16, Cheat>,
    setup: Setup,
    keyring: Keyring,
    /// How far all clocks are ahead of true time.
    step_ms: i64,
    grounds: BTreeMap<Grounds, u64>,
}

impl<'a> Mesh<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let validators = u32::from(plan.validators);
        let (genesis_hash, keyring) =
            (Hash::default(), Keyring::new(Signatures::Modelled, validators, plan.seed));
        let roster =
            Rotation { genesis_hash, validators, seats: plan.params.seats(), keys: keyring.verifier() };
        let &Plan { params, schedule, require_online, connect_bound_rounds, .. } = plan;
        let setup = Setup {
            trust_period_ms: None,
            genesis_hash,
            params,
            schedule,
            require_online,
            connect_bound_rounds,
            roster: Arc::new(roster),
        };
        let now = schedule.genesis().minus_ms(plan.rounds_ms(2 * u64::from(connect_bound_rounds) + 4));
        let mut wires = Wires::new(plan, now, seeded_rng(plan.seed, "wires", 0));

        let coalition = plan.attackers.keys().map(|&node| ValidatorId(node.into()));
        let keys: BTreeMap<_, _> =
            coalition.filter_map(|id| Some((id, keyring.identity(id)?.signer))).collect();
        let cheat = |(&node, &(kind, seed))| {
            let own = ValidatorId(u32::from(node));
            let attacker = Attacker::with_keys(&setup, validators, own, keys.clone(), kind, seed, now);
            (node, Cheat { attacker, connections: BTreeMap::new(), runs_at: now })
        };
        let cheats = plan.attackers.iter().map(cheat).collect();
        let machine = |node| {
            let skew_ms = wires.within(plan.max_skew_ms).ms_since(now) as i64 - plan.max_skew_ms as i64 / 2;
            (node, Machine { skew_ms, ..Machine::default() })
        };
        let machines = plan.honest().into_iter().map(machine).collect();
        let (referee, grounds) = (Referee::new(plan), BTreeMap::new());
        let mut mesh = Mesh { plan, wires, referee, machines, cheats, setup, keyring, step_ms: 0, grounds };
        plan.honest().into_iter().for_each(|node| mesh.inflict(&Fault::Start(node)));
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
        let honest = self.plan.honest();
        loop {
            let processes = self.machines.values().filter_map(Machine::next_time);
            let others = self.cheats.values().map(|cheat| cheat.runs_at).chain([self.wires.next_time()]);
            self.wires.now = processes.chain(others).fold(end, Time::min).max(self.wires.now);
            self.referee.clock = self.clock();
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
            self.run_cheats();
            honest.iter().for_each(|&node| self.run_process(node));
        }
    }

    fn deliver(&mut self, to: u16, input: Input) {
        if matches!(input.content, Content::Packet(_)) && self.wires.are_apart(input.from, to) {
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
            Content::Down => {}
            Content::Packet(bytes) => {
                Packet::decode(&bytes).iter().for_each(|packet| attacker.receive(Link(input.from), packet))
            }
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
                    for other in (0..self.plan.validators).filter(|other| !side.contains(other)) {
                        self.wires.close(node, other, self.plan.rounds_ms(UNNOTICED_CUT_ROUNDS));
                    }
                }
            }
            Fault::Mend => {
                std::mem::take(&mut self.wires.cut_off).into_iter().for_each(|node| self.dial_all(node))
            }
        }
        self.referee.clock = self.clock();
        for (&node, machine) in &self.machines {
            let is_running = machine.next_time().is_some();
            let is_there = is_running && machine.clock_error_ms == 0 && !self.wires.cut_off.contains(&node);
            self.referee.note_state(node, is_there, is_running && !machine.is_stalled, self.wires.now);
        }
    }

    fn change(&mut self, node: u16, change: impl FnOnce(&mut Machine)) {
        self.machines.get_mut(&node).map(change);
    }

    fn kill(&mut self, node: u16) {
        let Some(process) = self.machines.get_mut(&node).and_then(|machine| machine.process.take()) else {
            return;
        };
        for (&grounds, count) in process.historian.grounds() {
            *self.grounds.entry(grounds).or_default() += count;
        }
        (0..self.plan.validators).for_each(|other| self.wires.close(node, other, 0));
    }

    fn start(&mut self, node: u16) {
        let identity = self.keyring.identity(ValidatorId(node.into()));
        let Some(identity) = identity.filter(|_| self.machines.contains_key(&node)) else { return };
        self.inflict(&Fault::Kill(node));
        let disk = self.referee.disk(node);
        disk.0.borrow_mut().fuse = None;
        let process = Process::start(&self.setup, identity, disk, self.clock_of(node));
        if process.is_none() {
            self.referee.report(Breach::CannotStart { node });
        }
        self.change(node, |machine| (machine.process, machine.is_paused) = (process, false));
        self.dial_all(node);
    }

    fn dial_all(&mut self, node: u16) {
        let rounds = self.wires.rng.random_range(0..self.plan.connect_bound_rounds.max(1));
        for other in (0..self.plan.validators).filter(|&other| other != node) {
            let at = self.wires.within(self.plan.rounds_ms(rounds.into()));
            self.wires.schedule(at, Due::Dial(node, other));
        }
    }

    fn connect(&mut self, left: u16, right: u16) {
        let is_up = |node| self.machines.get(&node).is_none_or(|machine| machine.process.is_some());
        if is_up(left) && is_up(right) && !self.wires.are_apart(left, right) {
            self.wires.connect(left, right);
        }
    }

    pub fn endings(&self) -> BTreeMap<u16, Ending> {
        let ending = |(&node, machine): (&u16, &Machine)| {
            let historian = &machine.process.as_ref()?.historian;
            let disk = historian.store().0.borrow();
            let blocks = disk.chain.keys().filter_map(|&slot| Some((slot, disk.result(slot)?))).collect();
            Some((
                node,
                Ending {
                    standing: historian.standing(),
                    rivals: historian.rivals().keys().copied().collect(),
                    blocks,
                },
            ))
        };
        self.machines.iter().filter_map(ending).collect()
    }

    pub fn outcome(mut self) -> Outcome {
        let nodes = self.endings();
        self.plan.honest().into_iter().for_each(|node| self.kill(node));
        let (breach, trace_hash) = (self.referee.breach, self.wires.trace_hash);
        Outcome { breach, grounds: self.grounds, stuck: BTreeMap::new(), nodes, trace_hash }
    }
}

impl Machine {
    fn next_time(&self) -> Option<Time> {
        self.process.as_ref().filter(|_| !self.is_paused).map(|process| process.next_time(self.is_stalled))
    }
}
