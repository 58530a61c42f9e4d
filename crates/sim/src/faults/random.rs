//! Plans drawn from a seed.

use bcube_attacks::AttackKind;
use bcube_consensus::chain::Schedule;
use bcube_consensus::{Params, ParamsError, Protocol, Time};
use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::{Fault, Plan};
use crate::world::seeded_rng;

const ROUND_MS: u64 = 100;
const GENESIS: Time = Time(1 << 40);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Pause,
    Stall,
    Kill,
    Wipe,
    Outage,
    /// One node stays away while all the others restart.
    Desertion,
    Clock,
    AllClocks,
    Reconnect,
    Cut,
}

impl Plan {
    /// One to seven validators, with faults that keep to the [assumptions](super).
    pub fn random(seed: u64) -> Result<Plan, ParamsError> {
        use Kind::*;
        let mut rng = seeded_rng(seed, "faults", 0);
        let validators = *[1, 2, 2, 3, 3, 3, 3, 4, 4, 4, 5, 5, 6, 7].choose(&mut rng).unwrap_or(&1u16);
        let faulty = if rng.random() { validators - 1 } else { rng.random_range(0..validators) };
        let protocol = if rng.random() { Protocol::Express } else { Protocol::Classic };

        // A run with few kinds of fault goes deeper into each.
        let mut kinds =
            vec![Pause, Stall, Kill, Kill, Kill, Wipe, Outage, Desertion, Clock, AllClocks, Reconnect, Cut];
        kinds.shuffle(&mut rng);
        kinds.truncate(rng.random_range(2..=kinds.len()));
        let budget_ms = if kinds.contains(&Pause) { ROUND_MS / 2 } else { ROUND_MS } - 1;
        let max_skew_ms = rng.random_range(0..budget_ms * 2 / 3);
        let mut plan = Plan {
            seed,
            params: Params::new(protocol, 1, u64::from(faulty) + 1, rng.random_range(2..=5), 24)?,
            schedule: Schedule::new(GENESIS, ROUND_MS, rng.random_range(15..=60) * 10)?,
            validators,
            require_online: 0,
            connect_bound_rounds: rng.random_range(1..=5),
            attackers: Default::default(),
            max_delay_ms: (budget_ms - max_skew_ms) / if kinds.contains(&Reconnect) { 2 } else { 1 },
            max_skew_ms,
            max_lag_ms: rng.random_range(0..=ROUND_MS / 2),
            loss_percent: *[0, 0, 5, 30].choose(&mut rng).unwrap_or(&0),
            faults: Vec::new(),
        };
        plan.draw_attackers(&mut rng);
        // Liars fill a long outage with blocks, which makes such a run slow.
        if plan.liars() > 0 && rng.random_ratio(3, 4) {
            kinds.retain(|kind| *kind != Outage);
        }
        let ticking = (0..validators).filter(|&node| !plan.courts_bans(node)).count() as u32;
        plan.require_online = if rng.random() { 1 } else { rng.random_range(0..ticking) }.min(ticking - 1);

        let mut script = Script { plan, rng, now_ms: 0, calm_from_ms: 0, mended_ms: 0, wrong_clocks: 0 };
        for _ in 0..script.rng.random_range(2..=12) {
            script.now_ms += script.span_ms();
            let kind = *kinds.choose(&mut script.rng).unwrap_or(&Kill);
            script.add(kind);
        }
        Ok(script.plan)
    }

    fn draw_attackers(&mut self, rng: &mut ChaCha8Rng) {
        let mut nodes: Vec<u16> = (0..self.validators).collect();
        nodes.shuffle(rng);
        let count = if rng.random_ratio(2, 5) { 0 } else { rng.random_range(0..=self.faulty()) };
        let shared = (AttackKind::ALL.choose(rng).copied().unwrap_or_default(), rng.random());
        let (lie_percent, stories) = (*[0, 0, 50, 100].choose(rng).unwrap_or(&0), rng.random_range(1..=2));
        for &node in &nodes[..count] {
            let lie = (AttackKind::Lie, rng.random_range(0..stories));
            self.attackers.insert(node, if rng.random_ratio(lie_percent, 100) { lie } else { shared });
        }
    }
}

struct Script {
    plan: Plan,
    rng: ChaCha8Rng,
    now_ms: u64,
    /// When the last fault so far ends.
    calm_from_ms: u64,
    mended_ms: u64,
    wrong_clocks: u32,
}

impl Script {
    fn add(&mut self, kind: Kind) {
        let (nodes, span_ms) = (self.victims(), self.span_ms());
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
            Kind::Wipe => {
                self.for_each(&nodes[..1], span_ms, |node, _| (Fault::Wipe(node), Fault::Start(node)))
            }
            Kind::Outage => {
                self.for_each(&self.plan.honest(), span_ms + 1, |node, _| {
                    (Fault::Kill(node), Fault::Start(node))
                });
                let outage_ms = self.plan.schedule.slot_ms() * self.rng.random_range(1_000..5_000_000);
                self.push(span_ms, Fault::StepAllClocks(outage_ms as i64));
            }
            Kind::Desertion => {
                let (gone, rest): (Vec<u16>, _) =
                    self.plan.honest().into_iter().partition(|&node| node == nodes[0]);
                let restart = |node, _: &mut ChaCha8Rng| (Fault::Kill(node), Fault::Start(node));
                self.for_each(&gone, span_ms + 40 * ROUND_MS, restart);
                self.now_ms += span_ms;
                self.for_each(&rest, 0, restart);
            }
            Kind::Clock if self.plan.require_online > 0 => {
                for node in nodes {
                    // No two wrong clocks agree.
                    self.wrong_clocks += 1;
                    let rounds =
                        i64::from(4 * self.wrong_clocks) + if self.rng.random() { 36_000 } else { 0 };
                    let ahead_ms = rounds * ROUND_MS as i64 * if self.rng.random() { 1 } else { -1 };
                    self.for_each(&[node], span_ms, |node, _| {
                        (Fault::SetClock(node, ahead_ms), Fault::SetClock(node, 0))
                    });
                }
            }
            Kind::AllClocks if self.rng.random() => self.push(0, Fault::StepAllClocks(span_ms as i64 + 200)),
            Kind::AllClocks => {
                let settling_ms = u64::from(self.plan.connect_bound_rounds * 2 + 4) * ROUND_MS;
                self.now_ms = self.now_ms.max(self.calm_from_ms + settling_ms);
                let back_ms = span_ms + 2 * ROUND_MS;
                self.push(0, Fault::StepAllClocks(-(back_ms as i64)));
                self.now_ms += back_ms + ROUND_MS;
                self.push(0, Fault::Mend);
            }
            Kind::Reconnect => {
                for node in nodes {
                    let other = self.rng.random_range(0..self.plan.validators);
                    self.push(0, Fault::Reconnect(node, other));
                }
                self.now_ms += ROUND_MS;
            }
            Kind::Cut => {
                let room =
                    (self.plan.faulty() - self.plan.attackers.len()).min(self.plan.require_online as usize);
                self.now_ms = self.now_ms.max(self.mended_ms + 1);
                self.push(0, Fault::Cut(nodes.into_iter().take(room).collect()));
                self.push(span_ms + 3 * ROUND_MS, Fault::Mend);
                self.mended_ms = self.now_ms + span_ms + 3 * ROUND_MS;
            }
            Kind::Clock => {}
        }
    }

    /// One, some or all of the honest nodes.
    fn victims(&mut self) -> Vec<u16> {
        let mut nodes = self.plan.honest();
        nodes.shuffle(&mut self.rng);
        let counts = [1, 1, self.rng.random_range(1..=nodes.len()), nodes.len()];
        nodes.truncate(*counts.choose(&mut self.rng).unwrap_or(&1));
        nodes
    }

    /// From an instant to longer than a slot lasts.
    fn span_ms(&mut self) -> u64 {
        let rounds = *[1, 4, 12, 40].choose(&mut self.rng).unwrap_or(&1);
        self.rng.random_range(0..rounds * ROUND_MS)
    }

    /// The fault begins for all at once, and ends for each no sooner than after `span_ms`.
    fn for_each(
        &mut self,
        nodes: &[u16],
        span_ms: u64,
        faults: impl Fn(u16, &mut ChaCha8Rng) -> (Fault, Fault),
    ) {
        for &node in nodes {
            let (begin, end) = faults(node, &mut self.rng);
            let extra_ms = if self.rng.random() { 0 } else { self.span_ms() };
            self.push(0, begin);
            self.push(span_ms + extra_ms, end);
        }
    }

    fn push(&mut self, after_ms: u64, fault: Fault) {
        self.calm_from_ms = self.calm_from_ms.max(self.now_ms + after_ms);
        self.plan.faults.push((self.now_ms + after_ms, fault));
    }
}
