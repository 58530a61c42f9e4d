//! Runs a baseline's honest nodes against an adversary.
//!
//! As for BCube, a message between honest nodes takes a round, and the adversary's take no time.
//! All slots step at the start of a round, and rounds in which nothing happens are passed over.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::rc::Rc;

use bcube_attacks::{AttackKind, Coalition};
use bcube_consensus::{Committee, Slot, Time, ValidatorId};

use super::attacks::{self, Attack, SlotAttacker, Timetable};
use super::broadcast::{Broadcast, Signed};
use super::rules::{NodeState, Participant};
use super::uplink::{Sent, Uplink};
use super::{Baseline, BaselineError, Provision, Setting};
use crate::referee::{NodeResult, Referee, Totals, Traffic};
use crate::world::{World, seeded_rng};
use crate::{Report, Scenario, TraceEvent, Violation};

const HONEST_BLOCK: u32 = 0;

/// `faulty` is the share of malicious nodes to tolerate. Equal arguments give equal reports and traces.
///
/// The budget is two blocks on each link for each slot in flight, and never more than 90% of the
/// bandwidth. A node that must send more than its bandwidth carries falls behind.
pub fn run(
    baseline: Baseline,
    scenario: &Scenario,
    faulty: f64,
    attack: AttackKind,
    trace: &mut dyn FnMut(&TraceEvent),
) -> Result<Report, BaselineError> {
    let setting = Setting { provision: Provision::TwoBlocks, ..Setting::of(baseline, scenario, faulty) };
    setting.check_nodes()?;
    let (attack, world) = (attacks::nearest(attack)?, World::new(scenario));
    let last_round =
        first_round(scenario, Slot(scenario.slots.saturating_sub(1).into())) + u64::from(setting.rounds());
    let mut referee = Referee::new(scenario, &world, time_of(scenario, last_round), trace);
    let mut runner = Runner::new(&setting, scenario, &world);

    let mut unopened = world.committees.all().iter().peekable();
    let mut next_round = Some(0);
    while let Some(round) = next_round {
        while let Some(drawn) = unopened.next_if(|drawn| first_round(scenario, drawn.slot()) <= round) {
            runner.open(drawn, attack, &mut referee);
        }
        runner.receive(round);
        runner.close_slots(round, &mut referee);
        let traffic = runner.send(&mut referee);
        referee.end_instant(time_of(scenario, round), traffic);
        let next_start = unopened.peek().map(|drawn| first_round(scenario, drawn.slot()));
        next_round = runner.next_busy_round(round).into_iter().chain(next_start).min();
    }

    let mut report = referee.finish(runner.totals);
    if baseline == Baseline::DolevStrong {
        report.slots.iter_mut().for_each(|slot| slot.honest_seats = world.honest());
    }
    Ok(report)
}

/// A generous estimate of what [`run`] needs.
pub fn memory_bytes(baseline: Baseline, scenario: &Scenario, faulty: f64, attack: AttackKind) -> u64 {
    let setting = Setting::of(baseline, scenario, faulty);
    let [nodes, honest, offline, degree, diameter, seats] = [
        scenario.nodes,
        scenario.honest(),
        scenario.offline,
        u32::from(scenario.degree).min(scenario.nodes),
        scenario.params.diameter(),
        setting.seats(),
    ]
    .map(f64::from);
    let in_flight = scenario.slots_in_flight(setting.rounds() + 1) as f64;
    let links = (degree * (1.0 - offline / nodes) / 2.0).max(1.0);
    let block_bits = setting.message_bits(&Default::default(), Some(scenario.params.max_block_bytes()));
    let blocks_per_round = 1.0 + setting.round_bits() as f64 / links / block_bits as f64;
    let flood = match (attack, baseline) {
        (AttackKind::Flood, Baseline::Chan) => {
            let blocks = (4.0 * diameter + 1.0) * blocks_per_round;
            in_flight * blocks * (300.0 + 2.0 * honest) + 64.0 * honest * blocks_per_round
        }
        (AttackKind::Flood, Baseline::DolevStrong) => in_flight * 4.0 * blocks_per_round * 300.0,
        _ => 0.0,
    };
    (nodes * (2_000.0 + 150.0 * degree + seats / 2.0)
        + f64::from(scenario.slots) * (1_000.0 + 4.0 * f64::from(scenario.params.seats()))
        + in_flight * (128.0 * honest + 4.0 * seats)
        + flood) as u64
}

fn first_round(scenario: &Scenario, slot: Slot) -> u64 {
    let schedule = scenario.schedule;
    schedule.start(slot).ms_since(schedule.genesis()) / schedule.round_ms()
}

fn time_of(scenario: &Scenario, round: u64) -> Time {
    scenario.schedule.genesis().plus_ms(round.saturating_mul(scenario.schedule.round_ms()))
}

struct OpenSlot<'a> {
    broadcast: Broadcast<'a>,
    first_round: u64,
    /// One for each honest node.
    participants: Vec<Participant>,
    timetable: Timetable,
}

impl OpenSlot<'_> {
    fn step(&self, round: u64) -> u32 {
        (round - self.first_round) as u32
    }
}

struct Runner<'a> {
    setting: &'a Setting,
    scenario: &'a Scenario,
    world: &'a World,
    coalition: Coalition,
    node_states: Vec<NodeState>,
    /// The honest node with the most neighbours.
    watched: Option<u32>,
    /// What each honest node sent in the round before.
    mail: Vec<Sent>,
    first_open: Slot,
    open: VecDeque<OpenSlot<'a>>,
    totals: Totals,
}

impl<'a> Runner<'a> {
    fn new(setting: &'a Setting, scenario: &'a Scenario, world: &'a World) -> Self {
        let node_state = |node| {
            let identity = world.keyring.identity(ValidatorId(node))?;
            Some(NodeState { identity, uplink: Uplink::new(setting, world, node), signatures: 0 })
        };
        let budget_round_bits = (setting.slot_round_bits(scenario.params.max_block_bytes()))
            .saturating_mul(scenario.slots_in_flight(setting.rounds()))
            .min(setting.usable_round_bits());
        Runner {
            setting,
            scenario,
            world,
            coalition: world.coalition(),
            node_states: (0..world.honest()).map_while(node_state).collect(),
            watched: (0..world.honest()).max_by_key(|&node| world.graph.edges(node).len()),
            mail: Vec::new(),
            first_open: Slot(0),
            open: VecDeque::new(),
            totals: Totals { budget_round_bits, ..Totals::default() },
        }
    }

    fn open(&mut self, drawn: &Committee, attack: Attack, referee: &mut Referee) {
        let (slot, broadcast) = (drawn.slot(), Broadcast::new(self.setting, self.world, drawn));
        let mut participants: Vec<_> =
            (0..self.world.honest()).map(|node| Participant::new(&broadcast, node)).collect();
        let proposer = broadcast.proposer as usize;
        if let Some((participant, node_state)) =
            participants.get_mut(proposer).zip(self.node_states.get_mut(proposer))
        {
            referee.expect(slot, broadcast.hash(HONEST_BLOCK));
            participant.propose(&broadcast, HONEST_BLOCK, node_state);
        }
        let rng = seeded_rng(self.scenario.seed, "baseline attack", slot.0);
        let timetable = SlotAttacker::plan(attack, &broadcast, self.world, &self.coalition, rng);
        let first_round = first_round(self.scenario, slot);
        self.open.push_back(OpenSlot { broadcast, first_round, participants, timetable });
    }

    fn receive(&mut self, round: u64) {
        let due = self.open.iter_mut().filter_map(|slot| slot.timetable.remove(&slot.step(round)));
        let attack_messages: Vec<_> = due.flatten().collect();
        let place_of = |signed: &Signed| Some(signed.slot.0.checked_sub(self.first_open.0)? as usize);
        let mut inbox: Vec<&Rc<Signed>> = Vec::new();
        for (node, node_state) in (0..).zip(&mut self.node_states) {
            let is_wanted = |signed: &&Rc<Signed>| {
                place_of(signed).and_then(|place| self.open.get(place)).is_some_and(|slot| {
                    slot.participants[node as usize].wants(&slot.broadcast, signed, slot.step(round))
                })
            };
            if !attack_messages.is_empty() && self.coalition.victims.binary_search(&ValidatorId(node)).is_ok()
            {
                for (_, signed) in attack_messages.iter().filter(|(audience, _)| audience.includes(node)) {
                    self.totals.received_bits += signed.bits_with_block;
                    inbox.extend(Some(signed).filter(is_wanted));
                }
            }
            // Only honest nodes have mail.
            for sent in
                self.world.graph.edges(node).iter().filter_map(|edge| self.mail.get(edge.neighbour as usize))
            {
                self.totals.received_bits += sent.link_bits;
                inbox.extend(sent.messages.iter().filter(is_wanted));
            }
            // With the heaviest first, a node sends one message at most for each block in a step.
            inbox.sort_by_key(|signed| (signed.slot, signed.block, Reverse(signed.weight)));
            for signed in inbox.drain(..) {
                if let Some(slot) = place_of(signed).and_then(|place| self.open.get_mut(place)) {
                    let step = slot.step(round);
                    slot.participants[node as usize].take(&slot.broadcast, signed.clone(), step, node_state);
                }
            }
        }
    }

    fn close_slots(&mut self, round: u64, referee: &mut Referee) {
        let (rounds, block_bytes) = (self.setting.rounds(), self.scenario.params.max_block_bytes());
        while let Some(closed) = self.open.pop_front_if(|slot| slot.step(round) >= rounds) {
            for (node, participant) in (0..).zip(&closed.participants) {
                let block = participant.output().map(|block| (closed.broadcast.hash(block), block_bytes));
                referee.add_result(NodeResult {
                    node,
                    slot: self.first_open,
                    block,
                    is_early: false,
                    rounds,
                });
            }
            self.first_open = self.first_open.next();
        }
    }

    fn send(&mut self, referee: &mut Referee) -> Traffic {
        let (mut traffic, totals) = (Traffic::default(), &mut self.totals);
        self.mail.clear();
        for (node, node_state) in (0..).zip(&mut self.node_states) {
            let (sent, links) =
                (node_state.uplink.send_for_a_round(self.first_open), node_state.uplink.links);
            let mut own = Traffic::default();
            own.count(node, sent.link_bits, links, Some(node) == self.watched);
            traffic.add(Traffic { messages: sent.messages.len() as u64 * u64::from(links), ..own });
            if own.bits > totals.budget_round_bits {
                let (bytes, allowed) = (own.bits.div_ceil(8), totals.budget_round_bits / 8);
                referee.report(Violation::Budget { slot: sent.last_slot.0, node, bytes, allowed });
            }
            totals.peak_round_bits = totals.peak_round_bits.max(own.bits);
            let signatures_per_s =
                std::mem::take(&mut node_state.signatures) as f64 * 1e3 / self.setting.round_ms as f64;
            totals.load.signatures_per_s = totals.load.signatures_per_s.max(signatures_per_s);
            self.mail.push(sent);
        }
        traffic
    }

    fn next_busy_round(&self, round: u64) -> Option<u64> {
        let rounds = self.setting.rounds();
        let next_event = self.open.iter().map(|slot| {
            let step = slot.timetable.keys().next().map_or(rounds, |&step| step.min(rounds));
            slot.first_round + u64::from(step)
        });
        let is_quiet = self.mail.iter().all(|sent| sent.link_bits == 0)
            && self.node_states.iter().all(|node_state| node_state.uplink.is_idle());
        if is_quiet { next_event.min() } else { Some(round + 1) }
    }
}
