//! Checks each result as it comes, and writes the report.

use std::collections::BTreeMap;
use std::mem::discriminant;

use bcube_consensus::{Hash, Slot, Time};

use crate::world::{Role, World};
use crate::{Latency, Load, Report, Scenario, SlotReport, TraceEvent, Violation};

/// One honest node's result for one slot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NodeResult {
    pub node: u32,
    pub slot: Slot,
    /// The block's root and length.
    pub block: Option<(Hash, u32)>,
    pub is_early: bool,
    pub rounds: u32,
}

/// What the honest nodes sent at one instant.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traffic {
    pub messages: u64,
    pub bits: u64,
    pub watched_node_bits: u64,
    /// Weighs each message by its sender, for the trace's hash.
    pub fingerprint: u64,
}

impl Traffic {
    /// Counts one message that `sender` sent to `recipients` neighbours.
    #[inline]
    pub(crate) fn count(&mut self, sender: u32, bits: u64, recipients: u32, is_watched: bool) {
        let sent_bits = bits * u64::from(recipients);
        let fingerprint = (u64::from(sender) + 1).wrapping_mul(sent_bits);
        let watched_node_bits = if is_watched { sent_bits } else { 0 };
        self.add(Traffic { messages: recipients.into(), bits: sent_bits, watched_node_bits, fingerprint });
    }

    #[inline]
    pub(crate) fn add(&mut self, other: Traffic) {
        self.messages += other.messages;
        self.bits += other.bits;
        self.watched_node_bits += other.watched_node_bits;
        self.fingerprint = self.fingerprint.wrapping_add(other.fingerprint);
    }
}

/// What the nodes counted over the whole run.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    pub peak_round_bits: u64,
    pub budget_round_bits: u64,
    pub received_bits: u64,
    pub bans: u64,
    pub load: Load,
}

struct SlotRecord {
    report: SlotReport,
    proposed: Option<Hash>,
    first: Option<NodeResult>,
    /// For each honest node, whether it has a result.
    has_result: Vec<bool>,
    results: u32,
}

pub(crate) struct Referee<'a> {
    scenario: &'a Scenario,
    world: &'a World,
    end: Time,
    slots: Vec<SlotRecord>,
    violations: Vec<Violation>,
    /// Since the last instant ended.
    confirmed: BTreeMap<(Slot, Option<Hash>), u32>,
    violations_traced: usize,
    hasher: blake3::Hasher,
    trace: &'a mut dyn FnMut(&TraceEvent),
}

impl<'a> Referee<'a> {
    /// `end` is the time of the run's last step.
    pub(crate) fn new(
        scenario: &'a Scenario,
        world: &'a World,
        end: Time,
        trace: &'a mut dyn FnMut(&TraceEvent),
    ) -> Self {
        let slots = world.committees.all().iter().map(|committee| {
            let is_honest = |holder: &&bcube_consensus::ValidatorId| world.role(holder.0) == Role::Honest;
            let report = SlotReport {
                slot: committee.slot().0,
                honest_proposer: committee.seats().first().as_ref().is_some_and(is_honest),
                honest_seats: committee.seats().iter().filter(is_honest).count() as u32,
                block_bytes: None,
                early: true,
                rounds: 0,
            };
            SlotRecord {
                report,
                proposed: None,
                first: None,
                has_result: vec![false; world.honest() as usize],
                results: 0,
            }
        });
        let (violations, confirmed, hasher) = Default::default();
        Referee {
            scenario,
            world,
            end,
            slots: slots.collect(),
            violations,
            confirmed,
            violations_traced: 0,
            hasher,
            trace,
        }
    }

    /// An honest proposer proposed this, so nothing else may be the slot's result.
    pub(crate) fn expect(&mut self, slot: Slot, root: Hash) {
        if let Some(record) = self.slots.get_mut(slot.0 as usize) {
            record.proposed = Some(root);
        }
    }

    pub(crate) fn add_result(&mut self, result: NodeResult) {
        let (slot, root) = (result.slot.0, result.block.map(|(root, _)| root));
        let Some(record) = self.slots.get_mut(slot as usize) else { return };
        let first = *record.first.get_or_insert(result);
        let is_new = record
            .has_result
            .get_mut(result.node as usize)
            .is_some_and(|has_result| !std::mem::replace(has_result, true));
        record.results += u32::from(is_new);
        record.report.block_bytes = first.block.map(|(_, bytes)| bytes);
        record.report.early &= result.is_early;
        record.report.rounds = record.report.rounds.max(result.rounds);
        *self.confirmed.entry((result.slot, root)).or_default() += 1;
        if record.proposed.is_some() && record.proposed != root {
            self.report(Violation::Validity { slot, node: result.node });
        }
        if first.block != result.block {
            self.report(Violation::Agreement { slot, first: first.node, second: result.node });
        }
    }

    pub(crate) fn report(&mut self, violation: Violation) {
        let key = |violation: &Violation| (discriminant(violation), violation.slot());
        if self.violations.iter().rev().all(|earlier| key(earlier) != key(&violation)) {
            self.violations.push(violation);
        }
    }

    pub(crate) fn end_instant(&mut self, now: Time, traffic: Traffic) {
        let genesis = self.scenario.schedule.genesis();
        let time_ms = now.ms_since(genesis);
        for number in [time_ms, traffic.messages, traffic.bits, traffic.fingerprint] {
            self.hasher.update(&number.to_le_bytes());
        }
        (self.trace)(&TraceEvent::Step {
            time_ms,
            end_ms: self.end.ms_since(genesis),
            messages: traffic.messages,
            bytes: traffic.bits.div_ceil(8),
            watched_node_bytes: traffic.watched_node_bits.div_ceil(8),
        });
        for ((slot, root), nodes) in std::mem::take(&mut self.confirmed) {
            self.hasher
                .update(&slot.0.to_le_bytes())
                .update(&root.unwrap_or_default().0)
                .update(&nodes.to_le_bytes());
            let root = root.map(|root| root.to_string());
            (self.trace)(&TraceEvent::Confirmed { time_ms, slot: slot.0, root, nodes });
        }
        self.trace_violations(time_ms);
    }

    pub(crate) fn finish(mut self, totals: Totals) -> Report {
        let honest = self.world.honest();
        let steps = self
            .end
            .ms_since(self.scenario.schedule.start(Slot(self.scenario.slots.saturating_sub(1).into())))
            / self.scenario.schedule.round_ms();
        for record in &mut self.slots {
            let Some(node) = record.has_result.iter().position(|has_result| !has_result) else { continue };
            let slot = record.report.slot;
            record.report.rounds = steps as u32;
            self.violations.push(Violation::Undecided { slot, nodes: honest - record.results });
            self.violations.extend(record.proposed.map(|_| Violation::Validity { slot, node: node as u32 }));
        }
        self.trace_violations(self.end.ms_since(self.scenario.schedule.genesis()));

        let slots: Vec<SlotReport> = (self.slots.iter())
            .map(|record| SlotReport {
                early: record.report.early && record.results == honest,
                ..record.report.clone()
            })
            .collect();
        let count = |test: fn(&SlotReport) -> bool| slots.iter().filter(|slot| test(slot)).count() as u32;
        let holds = |broken: fn(&Violation) -> bool| !self.violations.iter().any(broken);
        let confirmed_bits =
            8.0 * slots.iter().filter_map(|slot| slot.block_bytes).map(u64::from).sum::<u64>() as f64;
        let run_s = slots.len().max(1) as f64 * self.scenario.schedule.slot_ms() as f64 / 1e3;
        Report {
            agreement: holds(|violation| {
                matches!(violation, Violation::Agreement { .. } | Violation::Undecided { .. })
            }),
            validity: holds(|violation| {
                matches!(violation, Violation::Validity { .. } | Violation::HonestBan { .. })
            }),
            within_budget: holds(|violation| matches!(violation, Violation::Budget { .. })),
            blocks: count(|slot| slot.block_bytes.is_some()),
            skipped: count(|slot| slot.block_bytes.is_none()),
            early: count(|slot| slot.early),
            latency_rounds: Latency::of(slots.iter().map(|slot| slot.rounds)),
            execution_rounds: self.execution_latency(&slots),
            peak_round_bytes: totals.peak_round_bits.div_ceil(8),
            budget_round_bytes: totals.budget_round_bits.div_ceil(8),
            traffic_ratio: (confirmed_bits > 0.0)
                .then(|| totals.received_bits as f64 / f64::from(honest) / confirmed_bits),
            throughput_bps: confirmed_bits / run_s,
            trace_hash: Hash(self.hasher.finalize().into()).to_string(),
            seed: self.scenario.seed,
            honest_diameter: self.world.honest_diameter(),
            bans: totals.bans,
            load: totals.load,
            violations: self.violations,
            slots,
        }
    }

    fn execution_latency(&self, slots: &[SlotReport]) -> Latency {
        let schedule = self.scenario.schedule;
        Latency::of(slots.iter().scan(Time(0), |executed, slot| {
            let start = schedule.start(Slot(slot.slot));
            *executed = start.plus_ms(u64::from(slot.rounds) * schedule.round_ms()).max(*executed);
            Some(executed.ms_since(start).div_ceil(schedule.round_ms()) as u32)
        }))
    }

    fn trace_violations(&mut self, time_ms: u64) {
        for violation in &self.violations[self.violations_traced..] {
            (self.trace)(&TraceEvent::Violated { time_ms, violation: violation.clone() });
        }
        self.violations_traced = self.violations.len();
    }
}
