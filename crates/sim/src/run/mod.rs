//! Runs every honest node's [`Pipeline`](bcube_consensus::chain::Pipeline) against an adversary.
//!
//! Each message between honest nodes takes a whole round, the longest that is allowed, unless the run has a delay.
//! The adversary sees each one as it is sent, and its own messages take no time.

mod calendar;
mod mail;
mod memory;
mod meter;
mod node;
mod send_batch;
mod timed_uplink;
mod uplink;

use std::collections::VecDeque;

use bcube_attacks::{Adversary, Strategy};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Block, Slot, Step, Time};
use rand::{Rng, RngCore};
use rayon::prelude::*;

use self::calendar::Calendar;
use self::mail::{Mail, NODES_PER_OUTBOX, Outbox};
pub use self::memory::memory_bytes;
use self::node::{Instant, Node};
use self::send_batch::SendBatch;
use crate::referee::{Referee, Totals, Traffic};
use crate::world::{World, seeded_rng};
use crate::{Load, Population, Report, Scenario, TraceEvent};

/// With a delay, uploads are looked at this often in each.
const GRAINS_PER_DELAY: u64 = 4;
/// But no more often than this in a round, which bounds the time that a run takes.
const MOST_GRAINS_PER_ROUND: u64 = 1000;

/// Equal arguments give equal reports and traces, on any number of threads.
pub fn run(scenario: &Scenario, strategy: Strategy, trace: &mut dyn FnMut(&TraceEvent)) -> Report {
    run_with(scenario, None, None, strategy, trace)
}

/// With `delay_ms`, a message takes that long on a link, after its sender's upload has carried it.
pub(crate) fn run_with(
    scenario: &Scenario,
    population: Option<&Population>,
    delay_ms: Option<u64>,
    strategy: Strategy,
    trace: &mut dyn FnMut(&TraceEvent),
) -> Report {
    let (params, schedule) = (scenario.params, scenario.schedule);
    let world = population.map_or_else(|| World::new(scenario), |population| World::of(scenario, population));
    let end = schedule.time_of(Slot(scenario.slots.saturating_sub(1).into()), Step(params.steps()));
    let mut referee = Referee::new(scenario, &world, end, trace);
    let coalition = world.coalition();
    let mut nodes = Node::all(scenario, &world, &coalition, delay_ms.is_some());
    let least_grain_ms = schedule.round_ms().div_ceil(MOST_GRAINS_PER_ROUND);
    let grain_ms = delay_ms.map(|delay_ms| (delay_ms / GRAINS_PER_DELAY).max(least_grain_ms));
    let mut adversary =
        Adversary::new(params, schedule, world.committees.clone(), coalition, strategy, scenario.seed);
    let mut in_transit: VecDeque<(Time, Mail)> = VecDeque::new();
    let mut calendar = Calendar::new(scenario);

    while let Some((now, starting)) = calendar.next_instant() {
        if let Some(slot) = starting {
            start_slot(slot, scenario, &world, &mut nodes, &mut referee);
        }
        let mail = in_transit.pop_front_if(|(due, _)| *due <= now).map(|(_, mail)| mail).unwrap_or_default();
        let attack = SendBatch::new(&mut adversary, now, scenario);
        let instant = Instant { now, mail: &mail, attack: &attack, scenario, grain_ms };
        let mut outboxes: Vec<Outbox> =
            nodes.par_chunks_mut(NODES_PER_OUTBOX).map(|nodes| instant.run(nodes)).collect();

        let mut traffic = Traffic::default();
        for outbox in &mut outboxes {
            outbox.results.drain(..).for_each(|result| referee.add_result(result));
            outbox.violations.drain(..).for_each(|violation| referee.report(violation));
            traffic.add(outbox.traffic);
        }
        referee.end_instant(now, traffic);
        if let Some(grain_ms) = grain_ms.filter(|_| outboxes.iter().any(|outbox| outbox.is_sending)) {
            calendar.add_instant(Time((now.0 + 1).next_multiple_of(grain_ms)), end);
        }
        let sent = Mail::new(outboxes);
        for packet in sent.packets().take_while(|_| scenario.malicious > 0) {
            if let Packet::Slot(slot, message) = packet {
                adversary.observe(*slot, message);
            }
        }
        if !sent.is_empty() {
            let due = now.plus_ms(delay_ms.unwrap_or(schedule.round_ms()).max(1));
            in_transit.push_back((due, sent));
            calendar.add_instant(due, end);
        }
    }
    referee.finish(totals(scenario, &nodes))
}

/// An honest proposer gets a full block. Banned attackers are let back, so that each slot faces them all.
fn start_slot(slot: Slot, scenario: &Scenario, world: &World, nodes: &mut [Node], referee: &mut Referee) {
    nodes.iter_mut().for_each(Node::lift_bans);
    let committee = world.committees.all().get(slot.0 as usize);
    let Some(proposer) = committee.and_then(|committee| nodes.get_mut(committee.seats().first()?.0 as usize))
    else {
        return;
    };
    let mut rng = seeded_rng(scenario.seed, "block", slot.0);
    let mut payload = vec![0; scenario.params.max_block_bytes() as usize];
    rng.fill_bytes(&mut payload);
    if let Ok(block) = Block::new(&scenario.params, &payload, rng.random()) {
        referee.expect(slot, block.root());
        proposer.propose(scenario.schedule.start(slot), slot, &block);
    }
}

fn totals(scenario: &Scenario, nodes: &[Node]) -> Totals {
    let most = |count: fn(&Node) -> u64| nodes.iter().map(count).max().unwrap_or(0);
    let per_s = |per_round: u64| per_round as f64 * 1e3 / scenario.schedule.round_ms() as f64;
    let proof_hashes = u64::from(u32::from(scenario.params.leaves()).next_power_of_two().ilog2());
    Totals {
        peak_round_bits: most(|node| node.meter.peak.rule_bits),
        budget_round_bits: most(|node| node.budget.round_bits),
        received_bits: nodes.iter().map(|node| node.meter.received_bits).sum(),
        bans: nodes.iter().map(|node| node.meter.bans).sum(),
        load: Load {
            signatures_per_s: per_s(most(|node| node.meter.peak.signatures)),
            hashes_per_s: per_s(most(|node| node.meter.peak.proofs) * proof_hashes),
        },
    }
}
