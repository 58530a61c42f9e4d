//! One honest node, and what it does at one instant.

use bcube_attacks::{Audience, Coalition};
use bcube_consensus::chain::Pipeline;
use bcube_consensus::wire::{Class, Packet};
use bcube_consensus::{Block, Event, Link, Outcome, Output, Path, Slot, Time, ValidatorId};

use smallvec::SmallVec;

use super::mail::{Mail, Outbox, Post};
use super::meter::{Budget, Meter};
use super::send_batch::{AttackPacket, SendBatch};
use super::timed_uplink::TimedUplink;
use super::uplink::{Queue, Uplink};
use crate::graph::Edge;
use crate::referee::NodeResult;
use crate::world::{Role, World};
use crate::{Scenario, Violation};

pub(super) struct Node {
    id: u32,
    pipeline: Pipeline,
    honest_links: Vec<(Link, Edge)>,
    /// In the order of their lanes.
    malicious_links: Vec<Link>,
    place_among_victims: usize,
    is_watched: bool,
    queue: Queue,
    /// A run uses one of these two.
    uplink: Uplink,
    timed_uplink: TimedUplink,
    pub meter: Meter,
    pub budget: Budget,
}

impl Node {
    pub(super) fn all(
        scenario: &Scenario,
        world: &World,
        coalition: &Coalition,
        is_timed: bool,
    ) -> Vec<Node> {
        let links_of = |node| (0..).map(Link).zip(world.graph.edges(node).iter().copied());
        let links_to =
            |node, role| links_of(node).filter(move |(_, edge)| world.role(edge.neighbour) == role);
        let watched = (0..world.honest()).max_by_key(|&node| world.graph.edges(node).len());
        let node = |id| {
            let identity = world.keyring.identity(ValidatorId(id));
            let mut pipeline =
                Pipeline::new(scenario.params, scenario.schedule, world.committees.clone(), identity);
            // In a full mesh, the others' statements let a node confirm without waiting for its next step.
            if is_timed && scenario.params.diameter() == 1 {
                pipeline = pipeline.reporting_at_once();
            }
            links_to(id, Role::Honest)
                .chain(links_to(id, Role::Malicious))
                .for_each(|(link, _)| pipeline.link_up(link));
            Node {
                id,
                pipeline,
                honest_links: links_to(id, Role::Honest).collect(),
                malicious_links: links_to(id, Role::Malicious).map(|(link, _)| link).collect(),
                place_among_victims: coalition.victims.binary_search(&ValidatorId(id)).unwrap_or(0),
                is_watched: Some(id) == watched,
                queue: Queue::default(),
                uplink: Uplink::default(),
                timed_uplink: TimedUplink::default(),
                meter: Meter::default(),
                budget: Budget::new(scenario, world.places[id as usize]),
            }
        };
        (0..world.honest()).map(node).collect()
    }

    /// Hands over the block just before its slot starts, as the node's driver does.
    pub(super) fn propose(&mut self, start: Time, slot: Slot, block: &Block) {
        let mut out = Output::default();
        self.pipeline.prepare(start, &mut out);
        self.pipeline.propose(slot, block, &mut out);
    }

    pub(super) fn lift_bans(&mut self) {
        for &link in &self.malicious_links {
            if !self.pipeline.links().contains(link) {
                self.pipeline.link_up(link);
            }
        }
    }
}

/// What all nodes share at one instant.
pub(super) struct Instant<'a> {
    pub now: Time,
    pub mail: &'a Mail,
    pub attack: &'a SendBatch,
    pub scenario: &'a Scenario,
    /// Where time passes within a round: how finely.
    pub grain_ms: Option<u64>,
}

impl Instant<'_> {
    pub(super) fn run(&self, nodes: &mut [Node]) -> Outbox {
        let (mut outbox, mut out) = (Outbox::default(), Output::default());
        outbox.ends.reserve(nodes.len());
        let schedule = self.scenario.schedule;
        let round = self.now.ms_since(schedule.genesis()) / schedule.round_ms();
        for node in nodes {
            // The adversary's messages come first, where they can do the most harm.
            if !self.attack.is_empty() {
                self.receive_attack(node, &mut out);
            }
            if !self.mail.is_empty() {
                self.take_mail(node, &mut out);
            }
            node.pipeline.poll(self.now, &mut out);
            self.post(node, round, &mut out, &mut outbox);
            self.collect_results(node, &mut out, &mut outbox);
        }
        outbox
    }

    fn take_mail(&self, node: &mut Node, out: &mut Output) {
        for &(link, edge) in &node.honest_links {
            for post in self.mail.posts_of(edge.neighbour).iter().filter(|post| post.to.contains(edge.back)) {
                node.meter.received_bits += post.bits;
                for packet in &post.packets {
                    if let Packet::Slot(slot, message) = packet {
                        node.pipeline.receive(self.now, link, *slot, message, out);
                    }
                }
            }
        }
    }

    fn receive_attack(&self, node: &mut Node, out: &mut Output) {
        let [everyone, side, own, _] = Audience::of_link(ValidatorId(node.id), node.place_among_victims, 0);
        let on_every_link = [everyone, side, own].map(|audience| self.attack.packets_to(audience));
        let has_lanes = self.attack.has_lanes();
        for (lane, &link) in (0..).zip(&node.malicious_links) {
            let on_lane: &[AttackPacket] =
                if has_lanes { self.attack.packets_to(Audience::Lane(lane)) } else { &[] };
            for sent in on_every_link.into_iter().chain([on_lane]).flatten() {
                if !node.pipeline.links().contains(link) {
                    break;
                }
                node.meter.received_bits += sent.bits;
                match &sent.packet {
                    Some(Packet::Slot(slot, message)) => {
                        node.pipeline.receive(self.now, link, *slot, message, out)
                    }
                    Some(_) => {}
                    None => {
                        node.pipeline.link_down(link);
                        node.meter.bans += 1;
                    }
                }
            }
        }
    }

    /// Moves the node's messages to the outbox, and holds them against its budget.
    fn post(&self, node: &mut Node, round: u64, out: &mut Output, outbox: &mut Outbox) {
        let earlier_posts = outbox.posts.len();
        let (mut rule_bits, mut step_slot, mut step_bits) = (0, Slot(0), 0);
        let mut check = |slot: Slot, bits: u64, allowed: u64| {
            if bits > allowed {
                let (bytes, allowed) = (bits.div_ceil(8), allowed / 8);
                outbox.violations.push(Violation::Budget { slot: slot.0, node: node.id, bytes, allowed });
            }
        };
        for outgoing in out.sends.drain(..) {
            let bits = self.scenario.sizes.packet_bits(&self.scenario.params, &outgoing.packet);
            let (Class::Rule, &Packet::Slot(slot, _)) = (outgoing.class, &outgoing.packet) else {
                node.queue.enqueue(round, outgoing, bits);
                continue;
            };
            // One step's messages are adjacent. They are summed as if some link got them all.
            step_bits = bits + if slot == step_slot { step_bits } else { 0 };
            step_slot = slot;
            check(slot, step_bits, node.budget.link_step_bits);
            rule_bits += bits * u64::from(outgoing.to.len());
            outbox.posts.push(Post { to: outgoing.to, bits, packets: SmallVec::from_buf([outgoing.packet]) });
        }
        let round_bits = node.meter.add(round, rule_bits, std::mem::take(&mut out.work));
        if rule_bits > 0 {
            check(step_slot, round_bits, node.budget.round_bits.min(node.budget.upload_bits));
        }
        if let Some(grain_ms) = self.grain_ms {
            // What leaves between two instants counts for the nearer one.
            let (until, bits_per_s) = (self.now.plus_ms(grain_ms / 2), node.budget.upload_bits_per_s);
            node.queue.expire(round);
            node.timed_uplink.carry_rules(self.now, rule_bits, bits_per_s);
            node.timed_uplink.release(self.now, until, bits_per_s, &mut node.queue, &mut outbox.posts);
            outbox.is_sending |= !node.timed_uplink.is_idle() || !node.queue.is_empty();
        } else {
            node.uplink.release(
                round,
                round_bits,
                node.budget.upload_bits,
                &mut node.queue,
                &mut outbox.posts,
            );
        }
        for post in &outbox.posts[earlier_posts..] {
            outbox.traffic.count(node.id, post.bits, post.to.len(), node.is_watched);
            outbox.traffic.messages += (post.packets.len() as u64 - 1) * u64::from(post.to.len());
        }
        outbox.ends.push(outbox.posts.len() as u32);
    }

    fn collect_results(&self, node: &mut Node, out: &mut Output, outbox: &mut Outbox) {
        for ban in out.bans.drain(..) {
            node.meter.bans += 1;
            if !node.malicious_links.contains(&ban.link) {
                outbox.violations.push(Violation::HonestBan { slot: ban.slot.0, node: node.id });
            }
        }
        for event in out.events.drain(..) {
            let Event::Decided(decision) = event else { continue };
            let block = match &decision.outcome {
                Outcome::Block(block) => Some((block.root(), block.payload_bytes())),
                Outcome::Skipped(_) => None,
            };
            let (slot, is_early, rounds) = (decision.slot, decision.path != Path::Full, decision.rounds);
            outbox.results.push(NodeResult { node: node.id, slot, block, is_early, rounds });
        }
        out.records.clear();
    }
}
