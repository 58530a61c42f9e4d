//! The faults of a random case, in their order.

use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::case::{Case, Trouble};
use super::plan::{Fault, RESTART_ROUNDS};

const HOUR_MS: u64 = 3_600_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Pause,
    Stall,
    SlowExecution,
    Kill,
    PowerLoss,
    Wipe,
    Reconnect,
    Outage,
    /// One node stays away while all the others restart.
    Desertion,
    Restart,
    AllClocks,
    Clock,
    Delay,
    Cut,
}

impl Kind {
    /// A run with few kinds of fault goes deeper into each.
    pub(super) fn draw(trouble: Trouble, rng: &mut ChaCha8Rng) -> Vec<Kind> {
        use Kind::*;
        let further: &[Kind] = match trouble {
            Trouble::Attackers | Trouble::Nothing | Trouble::Given => &[],
            Trouble::FewNodes => &[Clock, Clock, Delay, Delay, Delay, Cut],
            Trouble::Anything => {
                &[Clock, Clock, Delay, Delay, Delay, Cut, Cut, Outage, Desertion, Restart, AllClocks]
            }
            Trouble::Outages => &[Kill, Outage, Desertion, Restart, AllClocks],
        };
        let mut kinds =
            [&[Pause, Stall, SlowExecution, Kill, PowerLoss, PowerLoss, Wipe, Reconnect], further].concat();
        kinds.shuffle(rng);
        kinds.truncate(rng.random_range(2..=kinds.len()));
        // Only its clock tells a node without a disk what it may have signed.
        if trouble == Trouble::Anything && kinds.iter().any(|kind| matches!(kind, Clock | AllClocks)) {
            kinds.retain(|kind| *kind != Wipe);
        }
        kinds
    }
}

pub(super) struct Script<'a> {
    case: &'a Case,
    rng: &'a mut ChaCha8Rng,
    faults: Vec<(u64, Fault)>,
    round_ms: u64,
    now_ms: u64,
    /// When the last fault so far ends.
    calm_from_ms: u64,
    mended_ms: u64,
    /// The most by which a clock was ahead, and by how much all were set back.
    ahead_ms: u64,
    back_ms: u64,
}

impl<'a> Script<'a> {
    pub(super) fn write(case: &'a Case, kinds: &[Kind], rng: &'a mut ChaCha8Rng) -> Vec<(u64, Fault)> {
        let (faults, now_ms, calm_from_ms, mended_ms, ahead_ms, back_ms) = Default::default();
        let round_ms = case.plan.rounds_ms(1);
        let mut script =
            Script { case, rng, round_ms, faults, now_ms, calm_from_ms, mended_ms, ahead_ms, back_ms };
        // Keys, members and settings change from the third epoch on. The faults come before that, around it, or after it.
        let has_changes =
            !case.layout.rotations.is_empty() || case.layout.change.is_some() || case.plan.upgrade.is_some();
        let epoch_ms =
            case.layout.epoch_slots.filter(|_| has_changes).unwrap_or(0) * case.plan.schedule.slot_ms();
        script.now_ms = epoch_ms * [0, 0, 3, 5][script.rng.random_range(0..4)] / 2;
        for _ in 0..script.rng.random_range(2..=12) {
            script.now_ms += script.span_ms();
            let kind = *kinds.choose(script.rng).unwrap_or(&Kind::Kill);
            script.add(kind);
        }
        // Enough nodes that agree on a wrong time confirm slots that have yet to come. The chain waits for those.
        let jump_ms = if case.trouble == Trouble::Anything { script.ahead_ms + script.back_ms } else { 0 };
        script.faults.push((script.calm_from_ms.max(script.now_ms), Fault::StepAllClocks(jump_ms as i64)));
        script.faults
    }

    fn add(&mut self, kind: Kind) {
        let (nodes, span_ms) = (self.victims(), self.span_ms());
        let (Some(&first), Case { plan, layout, .. }) = (nodes.first(), self.case) else { return };
        let restart = |node, _: &mut ChaCha8Rng| (Fault::Kill(node), Fault::Start(node));
        match kind {
            Kind::Pause => {
                self.for_each(&nodes, span_ms, |node, _| (Fault::Pause(node), Fault::Resume(node)))
            }
            Kind::Stall => {
                self.for_each(&nodes, span_ms, |node, _| (Fault::Stall(node), Fault::Unstall(node)))
            }
            Kind::Kill => self.for_each(&nodes, span_ms, |node, rng| {
                (Fault::KillAfter(node, rng.random_range(0..8)), Fault::Start(node))
            }),
            Kind::SlowExecution => self.for_each(&nodes, span_ms, |node, _| {
                (Fault::StallExecutor(node), Fault::UnstallExecutor(node))
            }),
            Kind::PowerLoss => self.for_each(&nodes, span_ms, |node, rng| {
                (Fault::LosePowerAfter(node, rng.random_range(0..4)), Fault::Start(node))
            }),
            Kind::Wipe => self.for_each(&[first], span_ms, |node, _| (Fault::Wipe(node), Fault::Start(node))),
            Kind::Reconnect => {
                for node in nodes {
                    let other = self.rng.random_range(0..plan.validators);
                    self.push(0, Fault::Reconnect(node, other));
                }
                self.now_ms += self.round_ms;
            }
            Kind::Outage => {
                self.for_each(&layout.honest(plan), span_ms + 1, restart);
                let outage_ms = plan.schedule.slot_ms() * self.rng.random_range(1_000..5_000_000);
                self.push(span_ms, Fault::StepAllClocks(outage_ms as i64));
            }
            Kind::Desertion => {
                // The others can go on without it only if it was gone before every slot in flight began.
                let slot_ms = plan.rounds_ms(u64::from(plan.most_steps()) + 4);
                let span_ms = span_ms + if self.rng.random_ratio(2, 3) { slot_ms } else { 0 };
                self.for_each(&[first], span_ms + 40 * self.round_ms, restart);
                self.now_ms += span_ms;
                self.for_each(
                    &Vec::from_iter(plan.honest().into_iter().filter(|&node| node != first)),
                    0,
                    restart,
                );
            }
            Kind::Restart => {
                self.push(0, Fault::RestartNetwork);
                self.calm_from_ms = self.calm_from_ms.max(self.now_ms + RESTART_ROUNDS * self.round_ms);
            }
            Kind::AllClocks => self.step_all_clocks(span_ms),
            Kind::Clock => self.set_clocks(&nodes, span_ms),
            Kind::Delay => self.delay(&nodes, span_ms),
            Kind::Cut => {
                self.now_ms = self.now_ms.max(self.mended_ms + 1);
                self.push(0, Fault::Cut(nodes));
                self.push(span_ms, Fault::Mend);
                self.mended_ms = self.now_ms + span_ms;
            }
        }
    }

    fn step_all_clocks(&mut self, span_ms: u64) {
        let step_ms = span_ms + 2 * self.round_ms;
        if self.rng.random() {
            return self.push(0, Fault::StepAllClocks(step_ms as i64));
        } else if self.case.trouble == Trouble::Anything {
            self.back_ms += step_ms;
            return self.push(0, Fault::StepAllClocks(-(step_ms as i64)));
        }
        // Outages promise nothing of wrong clocks, so this one comes while all is calm.
        let settling_ms = u64::from(self.case.plan.connect_bound_rounds * 2 + 4) * self.round_ms;
        self.now_ms = self.now_ms.max(self.calm_from_ms + settling_ms);
        self.push(0, Fault::StepAllClocks(-(step_ms as i64)));
        self.now_ms += step_ms + self.round_ms;
    }

    /// By any amount, and as often as not all by the same.
    fn set_clocks(&mut self, nodes: &[u16], span_ms: u64) {
        let (mut error_ms, are_alike) = (self.clock_error_ms(), self.rng.random());
        for &node in nodes {
            self.for_each(&[node], span_ms, |node, _| {
                (Fault::SetClock(node, error_ms), Fault::SetClock(node, 0))
            });
            error_ms = if are_alike { error_ms } else { self.clock_error_ms() };
        }
    }

    fn clock_error_ms(&mut self) -> i64 {
        let ms = self.span_ms() + if self.rng.random_ratio(1, 5) { HOUR_MS } else { 0 };
        self.ahead_ms = self.ahead_ms.max(ms);
        if self.rng.random() { ms as i64 } else { -(ms as i64) }
    }

    /// The nodes' uploads, their downloads, both, or any of those links. They stand still, or are slow.
    fn delay(&mut self, nodes: &[u16], span_ms: u64) {
        let (directions, is_stall, ms) = (self.rng.random_range(0..4), self.rng.random(), self.span_ms());
        let spares_each_other = self.rng.random();
        for &node in nodes {
            let others = self.case.layout.neighbours(node, &self.case.plan).into_iter();
            for other in others.filter(|other| !(spares_each_other && nodes.contains(other))) {
                for (direction, (from, to)) in [(node, other), (other, node)].into_iter().enumerate() {
                    match directions == direction || directions == 2 || (directions == 3 && self.rng.random())
                    {
                        true if is_stall => self.push(0, Fault::Hold { from, to, ms: span_ms }),
                        true => self.for_each(&[node], span_ms, |_, _| {
                            (Fault::Delay { from, to, ms }, Fault::Delay { from, to, ms: 0 })
                        }),
                        false => {}
                    }
                }
            }
        }
    }

    /// One, some or all of the honest nodes that are not steady.
    fn victims(&mut self) -> Vec<u16> {
        let Case { plan, layout, .. } = self.case;
        let mut nodes = layout.honest(plan);
        nodes.retain(|node| !layout.steady.contains(node));
        nodes.shuffle(self.rng);
        let counts = [1, 1, self.rng.random_range(1..=nodes.len().max(1)), nodes.len()];
        nodes.truncate(*counts.choose(self.rng).unwrap_or(&1));
        nodes
    }

    /// From an instant to longer than an epoch lasts.
    fn span_ms(&mut self) -> u64 {
        let rounds = *[1, 1, 4, 4, 4, 12, 12, 12, 40, 40, 120].choose(self.rng).unwrap_or(&1);
        self.rng.random_range(0..rounds * self.round_ms)
    }

    /// The fault begins for all at once, and ends for each no sooner than after `span_ms`.
    fn for_each(
        &mut self,
        nodes: &[u16],
        span_ms: u64,
        faults: impl Fn(u16, &mut ChaCha8Rng) -> (Fault, Fault),
    ) {
        for &node in nodes {
            let (begin, end) = faults(node, self.rng);
            let extra_ms = if self.rng.random() { 0 } else { self.span_ms() };
            self.push(0, begin);
            self.push(span_ms + extra_ms, end);
        }
    }

    fn push(&mut self, after_ms: u64, fault: Fault) {
        self.calm_from_ms = self.calm_from_ms.max(self.now_ms + after_ms);
        self.faults.push((self.now_ms + after_ms, fault));
    }
}
