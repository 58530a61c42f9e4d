//! The machines of a network, and the loop that runs them in virtual time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bcube_consensus::chain::{Absence, AdoptionReason, CommitteeProvider, SyncStatus, Trust};
use bcube_consensus::{Hash, Slot, Time, ValidatorId};
use bcube_replica::manual::Traffic;
use bcube_replica::{NodeError, Task};
use parking_lot::Mutex;
use rand::Rng;
use rand::seq::IteratorRandom;

use super::attackers::Attackers;
use super::clients::Clients;
use super::genesis::{Chain, Files};
use super::layout::Layout;
use super::outcome::{Breach, Ending, Milestone, Outcome};
use super::plan::{Fault, Plan};
use super::process::Process;
use super::referee::Referee;
use super::story::{Story, Trace};
use super::wires::{Due, Wires};
use crate::world::seeded_rng;

const BAN_ROUNDS: u64 = 30;
/// A wallet sends a transaction again after this long without a receipt.
const RESEND_ROUNDS: u64 = 16;

pub(super) struct Machine {
    pub process: Option<Process>,
    pub files: Files,
    pub trust: Arc<Mutex<Trust>>,
    pub skew_ms: i64,
    pub clock_error_ms: i64,
    pub is_paused: bool,
    pub is_stalled: bool,
    pub is_executor_stalled: bool,
    /// Whether its next death is a loss of power.
    pub loses_power: bool,
    pub has_torn_write: bool,
    /// What its last process left for the next.
    pub clean_stop: Option<bcube_replica::CleanStop>,
    /// When the dials of its last start have all ended.
    pub dialled_at: Time,
}

pub(super) struct Network<'a> {
    pub plan: &'a Plan,
    pub layout: &'a Layout,
    pub chain: Chain,
    pub wires: Wires,
    pub referee: Referee<'a>,
    pub machines: BTreeMap<u16, Machine>,
    pub attackers: Attackers,
    pub clients: Clients<'a>,
    /// How far all clocks are ahead of true time.
    pub step_ms: i64,
    pub adoptions: BTreeMap<AdoptionReason, u64>,
    pub blocks_before_healing: u64,
    /// The nodes that have lost their disks, and with them what they had signed.
    pub wiped: BTreeSet<u16>,
    /// The keys against which evidence has been sent.
    pub reported: BTreeSet<bcube_proof::Key>,
    /// The validators that will change their keys, and whose old ones the liars don't have yet.
    rotating: Vec<u16>,
    pub story: Option<Story<'a>>,
}

impl<'a> Network<'a> {
    pub(super) fn new(
        plan: &'a Plan,
        layout: &'a Layout,
        trace: Option<Trace<'a>>,
    ) -> Result<Self, NodeError> {
        let now =
            plan.schedule.genesis().minus_ms(plan.rounds_ms(2 * u64::from(plan.connect_bound_rounds) + 5));
        let mut wires = Wires::new(plan, now, seeded_rng(plan.seed, "wires", 0));
        let (chain, honest) = (Chain::new(plan, layout)?, layout.honest(plan));
        let machine = |node| {
            let machine = Machine {
                process: None,
                files: chain.new_files(),
                trust: Arc::new(Mutex::new(layout.standing_trust(node))),
                skew_ms: wires.within(plan.max_skew_ms).ms_since(now) as i64 - plan.max_skew_ms as i64 / 2,
                clock_error_ms: 0,
                is_paused: false,
                is_stalled: false,
                is_executor_stalled: false,
                loses_power: false,
                has_torn_write: false,
                clean_stop: None,
                dialled_at: now,
            };
            (node, machine)
        };
        let mut network = Network {
            plan,
            layout,
            machines: honest.iter().copied().map(machine).collect(),
            referee: Referee::new(plan, honest.clone(), *chain.spec.first_era()),
            attackers: Attackers::default(),
            clients: Clients::new(plan, layout, &chain.config),
            chain,
            wires,
            step_ms: 0,
            adoptions: BTreeMap::new(),
            blocks_before_healing: 0,
            wiped: BTreeSet::new(),
            reported: BTreeSet::new(),
            rotating: layout.rotations.keys().copied().collect(),
            story: trace.map(Story::new),
        };
        honest.iter().for_each(|&node| network.inflict(&Fault::Start(node)));
        let informant = layout.steady.first().or(honest.first()).and_then(|&node| network.process(node));
        if let Some(committees) = informant.map(|process| process.handle().committees()) {
            network.attackers = Attackers::new(
                plan,
                &network.chain,
                (committees, !layout.steady.is_empty()),
                &network.referee.timeline,
                now,
            );
        }
        network.wires.schedule(now, Due::Round(0));
        Ok(network)
    }

    /// What a good clock reads.
    pub(super) fn clock(&self) -> Time {
        Time(self.wires.now.0.saturating_add_signed(self.step_ms))
    }

    pub(super) fn clock_of(&self, node: u16) -> Time {
        let ahead_ms = self.machines.get(&node).map_or(0, |machine| machine.skew_ms + machine.clock_error_ms);
        Time(self.clock().0.saturating_add_signed(ahead_ms))
    }

    pub(super) fn process(&self, node: u16) -> Option<&Process> {
        self.machines.get(&node)?.process.as_ref()
    }

    pub(super) fn process_mut(&mut self, node: u16) -> Option<&mut Process> {
        self.machines.get_mut(&node)?.process.as_mut()
    }

    fn ms_since_genesis(&self) -> i64 {
        self.wires.now.0 as i64 - self.plan.schedule.genesis().0 as i64
    }

    pub(super) fn trace(&mut self, line: impl FnOnce() -> String) {
        let at_ms = self.ms_since_genesis();
        if let Some(story) = &mut self.story {
            story.tell(at_ms, &line());
        }
    }

    fn trace_states(&mut self) {
        let at_ms = self.ms_since_genesis();
        let Some(story) = &mut self.story else { return };
        story.tell_first_breach(at_ms, self.referee.breach.as_ref());
        for (&node, machine) in &self.machines {
            machine.process.iter().for_each(|process| story.tell_changes(at_ms, node, process.handle()));
        }
    }

    pub(super) fn run_until(&mut self, end: Time) {
        loop {
            let next = |(&node, machine): (&u16, &Machine)| Some((machine.next_task()?, node));
            let task = self.machines.iter().filter_map(next).min();
            let (task_at, attack_at) =
                (task.map_or(Time::NEVER, |((at, _), _)| at), self.attackers.next_time());
            let now = task_at.min(attack_at).min(self.wires.next_time()).min(end).max(self.wires.now);
            self.wires.now = now;
            if now >= end {
                return;
            }
            if self.wires.next_time() <= now {
                while let Some(due) = self.wires.take_due() {
                    self.handle(due);
                }
            } else if attack_at <= now {
                self.attackers.run(self.plan, self.clock(), &mut self.wires);
            } else if let Some(((_, task), node)) = task {
                self.run_task(node, task);
            }
        }
    }

    fn handle(&mut self, due: Due) {
        match due {
            Due::Input(to, input) => self.deliver(to, input),
            Due::Dial(left, right) if self.wires.linked_since(left, right).is_none() => {
                self.connect(left, right)
            }
            Due::Dial(..) => {}
            Due::Round(number) => {
                if number % RESEND_ROUNDS == 0 {
                    self.report_evidence();
                }
                self.send_transactions(number % RESEND_ROUNDS == 0);
                self.leak_retired_keys();
                self.trace_states();
                self.wires.schedule(self.wires.now.plus_ms(self.plan.rounds_ms(1)), Due::Round(number + 1));
            }
        }
    }

    fn run_task(&mut self, node: u16, task: Task) {
        let (plan, clock, now) = (self.plan, self.clock_of(node), self.wires.now);
        let Some(process) = self.machines.get_mut(&node).and_then(|machine| machine.process.as_mut()) else {
            return;
        };
        process.set_clock(clock, now);
        let (result, activity, traffic) = process.run(task, now);
        for woken in activity.woken {
            let lag_ms = match woken {
                Task::Sync | Task::SigningLog => plan.max_lag_ms,
                Task::Builder => plan.max_lag_ms / 2,
                Task::Executor => plan.max_execution_lag_ms,
                _ => 0,
            };
            // A lag counts from the first wake.
            if lag_ms == 0 || process.is_waiting(woken) {
                process.wake(woken, if lag_ms == 0 { now } else { self.wires.within(lag_ms) });
            }
        }
        activity.signed.into_iter().for_each(|record| self.referee.check_record(node, record));
        self.referee.check_writes(node, activity.stored, &self.wires);
        if task == Task::Executor && result.is_ok() {
            self.referee.check_chain(node, process.handle(), &mut self.clients.pending, now);
        }
        let fuse = process.fuse.clone();
        self.carry(node, traffic);
        match result {
            _ if fuse.has_blown() => self.inflict(&Fault::Kill(node)),
            Ok(()) => {}
            Err(error) => {
                self.referee.report(Breach::Stopped { node, error: error.to_string() });
                self.inflict(&Fault::Kill(node));
            }
        }
    }

    fn carry(&mut self, node: u16, traffic: Traffic) {
        let Some(process) = self.process_mut(node) else { return };
        // A dying process gets out a part of what it sends on each connection.
        let is_dying = !traffic.packets.is_empty() && process.fuse.pass().is_err();
        let has_new_validators =
            traffic.validators.map(|validators| process.validators = validators).is_some();
        let mut cut_short = Vec::new();
        for (connection, class, bytes) in traffic.packets {
            let to = self.node_on(connection.neighbour);
            cut_short.extend((is_dying && self.wires.rng.random_ratio(1, 3)).then_some(to));
            let is_open =
                self.process(node).and_then(|it| it.neighbours.get(&to)).is_some_and(|it| it.0 == connection);
            if is_open && !cut_short.contains(&to) {
                self.wires.send(node, to, connection.id(), class, bytes);
            }
        }
        for (link, reason) in traffic.bans {
            let banned = self.node_on(link);
            self.trace(|| format!("node {node} bans node {banned}: {reason}"));
            if self.machines.contains_key(&banned) {
                self.referee.report(Breach::HonestBan { node, banned });
            }
            self.hang_up(node, banned, BAN_ROUNDS);
        }
        if has_new_validators {
            self.follow_validators(node);
        }
    }

    /// Each goes to one node that is running, and gossip does the rest.
    fn send_transactions(&mut self, sends_again: bool) {
        let now = self.wires.now;
        self.clients.sign_due(now);
        for pending in self.clients.pending.values().filter(|pending| sends_again || pending.since == now) {
            let awake = self.machines.values_mut().filter(|it| !it.is_paused);
            if let Some(process) = awake.filter_map(|it| it.process.as_mut()).choose(&mut self.wires.rng) {
                // A node that has it already refuses it.
                let _ = process.handle().ledger().submit(&pending.raw);
                // Its host hears of a wake only after a task has run.
                process.wake(Task::Gossip, now);
            }
        }
    }

    /// A key leaks once its successor is in force.
    fn leak_retired_keys(&mut self) {
        let (slot, digest) =
            (self.referee.timeline().latest_slot(self.clock()).unwrap_or_default(), Hash::default());
        let is_retired = |node: &mut u16| {
            let process = self.machines.get(node).and_then(|machine| machine.process.as_ref());
            let set = process.and_then(|process| process.handle().committees().electorate(slot));
            set.zip(self.chain.secrets.identity(*node, true)).is_some_and(|(set, new)| {
                set.verify(ValidatorId((*node).into()), &digest, &new.signer.sign(&digest))
            })
        };
        for key in
            self.rotating.extract_if(.., is_retired).filter_map(|it| self.chain.secrets.identity(it, false))
        {
            self.attackers.give_retired_key(self.plan, &key);
            self.referee.milestones.insert(Milestone::KeyRotated);
        }
    }

    pub(super) fn endings(&self) -> BTreeMap<u16, Ending> {
        let ending = |&node: &u16| {
            let (report, history) = (self.process(node)?.handle().sync_report(), self.referee.history(node)?);
            let blocks =
                history.executed.keys().filter_map(|&slot| Some((slot, history.result(slot)?))).collect();
            let starting =
                SyncStatus::Syncing { slots: Slot(0)..Slot(0), absence: Absence::Started, obstacle: None };
            Some((node, Ending { status: report.status.unwrap_or(starting), rivals: report.rivals, blocks }))
        };
        self.machines.keys().filter_map(ending).collect()
    }

    pub(super) fn outcome(mut self, stuck: BTreeMap<u16, SyncStatus>) -> Outcome {
        let proofs = self.audit_proofs(stuck.is_empty());
        let (stake, nodes) = (self.audit_stake(), self.endings());
        for node in self.layout.honest(self.plan) {
            if let Some(handle) = self.process(node).map(|process| process.handle().clone()) {
                self.referee.check_receipts(node, &handle);
            }
            self.kill(node);
        }
        let Referee { breach, milestones, ledgers, .. } = self.referee;
        let (blocks, head) = ledgers.blocks.last_key_value().map_or((0, 0), |(&number, (hash, _))| {
            (number, u64::from_le_bytes(hash.0.first_chunk().copied().unwrap_or_default()))
        });
        let (latencies_ms, trace_hash) = (ledgers.latencies_ms, self.wires.trace_hash ^ head);
        Outcome {
            breach,
            proofs,
            stake,
            adoptions: self.adoptions,
            stuck,
            nodes,
            milestones,
            blocks,
            blocks_before_healing: self.blocks_before_healing,
            transactions: (latencies_ms.len() + self.clients.pending.len()) as u64,
            latencies_ms,
            trace_hash,
        }
    }
}

impl Machine {
    pub(super) fn next_task(&self) -> Option<(Time, Task)> {
        let can_run = |task| match task {
            Task::Sync | Task::SigningLog => !self.is_stalled,
            Task::Executor => !self.is_executor_stalled,
            _ => true,
        };
        self.process.as_ref().filter(|_| !self.is_paused)?.next_task(can_run)
    }
}
