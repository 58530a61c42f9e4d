//! Networks drawn from a seed, each within one of the promises.

use std::collections::BTreeSet;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::Schedule;
use bcube_consensus::chain::epochs::least_epoch_slots;
use bcube_consensus::{Params, ParamsError, Protocol, Slot, Time};
use rand::Rng;
use rand::seq::{IndexedRandom, IteratorRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::layout::pair;
use super::script::{Kind, ROUND_MS, Script};
use super::{Layout, Plan};
use crate::world::seeded_rng;

const GENESIS: Time = Time(1 << 40);

/// What goes wrong in a case. `k` is `require_online`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Trouble {
    /// Up to `faulty` validators attack, or are down or late. The network keeps the round.
    Attackers,
    /// The network does anything to `k` nodes, and to no more than `faulty`.
    FewNodes,
    /// `k` is at least half the validators, and the network does anything at all.
    Anything,
    /// With `faulty` at all but one, any nodes are down or late, even all. The network keeps the round.
    Outages,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Case {
    pub trouble: Trouble,
    pub plan: Plan,
    pub layout: Layout,
}

impl Plan {
    /// As [`Case::random`], for the default [`Layout`].
    pub fn random(seed: u64) -> Result<Plan, ParamsError> {
        Ok(Case::draw(seed, true)?.plan)
    }
}

impl Case {
    /// One to seven validators, in a full mesh or an overlay, with followers, strangers and changes of keys.
    pub fn random(seed: u64) -> Result<Case, ParamsError> {
        Case::draw(seed, false)
    }

    fn draw(seed: u64, is_plain: bool) -> Result<Case, ParamsError> {
        use Trouble::*;
        let rng = &mut seeded_rng(seed, "faults", 0);
        let trouble = *[Attackers, Attackers, Attackers, FewNodes, FewNodes, Anything, Anything, Outages]
            .choose(rng)
            .unwrap_or(&Attackers);
        let least = if matches!(trouble, Anything | Outages) { 0 } else { 1 };
        let validators = *[1, 2, 3, 3, 3, 4, 4, 4, 5, 5, 5, 6, 7][least..].choose(rng).unwrap_or(&2u16);
        let (most, least) = (validators - 1, least as u16);
        let faulty =
            if trouble == Outages || rng.random_ratio(1, 3) { most } else { rng.random_range(least..=most) };
        let require_online = match trouble {
            Anything => {
                validators / 2
                    + rng.random_range(0..=most - validators / 2) * u16::from(rng.random_ratio(1, 4))
            }
            _ if rng.random_ratio(1, 3) => most.min(1),
            Attackers if rng.random() => validators - faulty,
            _ => rng.random_range(u16::from(trouble == FewNodes)..=most),
        };

        let kinds = Kind::draw(trouble, rng);
        let budget_ms = if kinds.contains(&Kind::Pause) { ROUND_MS / 2 } else { ROUND_MS } - 1;
        let max_skew_ms = rng.random_range(0..budget_ms * 2 / 3);
        let protocol = if rng.random_ratio(2, 3) { Protocol::Express } else { Protocol::Classic };
        let plan = Plan {
            seed,
            params: Params::new(protocol, 1, u64::from(faulty) + 1, rng.random_range(2..=5), 24)?,
            schedule: Schedule::new(GENESIS, ROUND_MS, rng.random_range(15..=60) * 10)?,
            validators,
            require_online: require_online.into(),
            connect_bound_rounds: rng.random_range(1..=5),
            attackers: Default::default(),
            max_delay_ms: (budget_ms - max_skew_ms) / if kinds.contains(&Kind::Reconnect) { 2 } else { 1 },
            max_skew_ms,
            max_lag_ms: rng.random_range(0..=ROUND_MS / 2),
            loss_percent: *[0, 0, 5, 30].choose(rng).unwrap_or(&0),
            faults: Vec::new(),
        };
        let mut case = Case { trouble, plan, layout: Layout::default() };
        case.cast(rng);
        if !is_plain {
            case.draw_layout(rng)?;
        }
        case.plan.faults = Script::write(&case, &kinds, rng);
        Ok(case)
    }

    /// Chooses the attackers, and the steady validators. Faults may touch the rest.
    fn cast(&mut self, rng: &mut ChaCha8Rng) {
        let (faulty, plan) = (self.plan.faulty(), &mut self.plan);
        let mut nodes: Vec<u16> = (0..plan.validators).collect();
        nodes.shuffle(rng);
        let (attackers, unsteady) = match self.trouble {
            Trouble::Attackers => (if rng.random() { faulty } else { rng.random_range(1..=faulty) }, faulty),
            Trouble::FewNodes => (0, plan.others_required().min(faulty)),
            Trouble::Anything | Trouble::Outages => (0, nodes.len()),
        };
        let shared = (AttackKind::ALL.choose(rng).copied().unwrap_or_default(), rng.random());
        let (method, stories) = (rng.random_range(0..6), rng.random_range(1..=2));
        for &node in &nodes[..attackers] {
            let attack = match method {
                0 => shared,
                1 if rng.random() => shared,
                1 | 2 => (AttackKind::Lie, rng.random_range(0..stories)),
                _ => (AttackKind::Isolate, shared.1),
            };
            plan.attackers.insert(node, attack);
        }
        self.layout.steady = nodes[unsteady..].iter().copied().collect();
    }

    fn draw_layout(&mut self, rng: &mut ChaCha8Rng) -> Result<(), ParamsError> {
        if self.trouble != Trouble::Outages && rng.random_ratio(1, 3) {
            self.thin_out(rng)?;
        }
        let (plan, layout) = (&self.plan, &mut self.layout);
        // A node that attackers have frozen stops relaying after an epoch, which would cut an overlay.
        let holds_together = plan.params.diameter() == 1 || layout.second_each_other(&layout.steady, plan);
        if holds_together && rng.random() {
            let params = plan.params.with_seats(plan.validators.into());
            let least = least_epoch_slots(&params, ROUND_MS, plan.schedule.slot_ms(), None);
            layout.epoch_slots = Some(least + rng.random_range(0..=least));
            let rotating = plan.honest().into_iter().choose_multiple(rng, 3);
            layout.rotations =
                rotating.into_iter().map(|node| (node, Slot(rng.random_range(0..least)))).collect();
        }
        for node in (self.plan.validators..).take(rng.random_range(0..=2)) {
            self.add_keyless(node, rng);
        }
        Ok(())
    }

    /// Drops links between validators, as long as each keeps `k`, and the steady ones still join all honest ones.
    fn thin_out(&mut self, rng: &mut ChaCha8Rng) -> Result<(), ParamsError> {
        let (all, mut diameter): (BTreeSet<u16>, _) = ((0..self.plan.validators).collect(), 1);
        let mut pairs: Vec<_> = all
            .iter()
            .flat_map(|&low| (low + 1..self.plan.validators).map(move |high| (low, high)))
            .collect();
        pairs.shuffle(rng);
        for link in pairs.into_iter().filter(|_| rng.random_ratio(2, 3)) {
            self.layout.unlinked.insert(link);
            match self
                .honest_diameter()
                .filter(|&hops| hops <= 3 && self.layout.second_each_other(&all, &self.plan))
            {
                Some(hops) => diameter = hops.max(2),
                None => _ = self.layout.unlinked.remove(&link),
            }
        }
        let params = self.plan.params;
        let (seats, leaves, bytes) =
            (params.seats().into(), params.leaves().into(), params.max_block_bytes().into());
        self.plan.params = Params::new(params.protocol(), diameter, seats, leaves, bytes)?;
        Ok(())
    }

    /// Only steady nodes count as hops in between, if there are any.
    fn honest_diameter(&self) -> Option<u64> {
        let (honest, Layout { steady, .. }) = (self.plan.honest(), &self.layout);
        let hops_from = |&start: &u16| {
            let mut reached = BTreeSet::from([start]);
            (1..u64::from(self.plan.validators)).find(|_| {
                let relays =
                    reached.iter().filter(|&&id| id == start || steady.is_empty() || steady.contains(&id));
                let next: Vec<u16> = relays.flat_map(|&id| self.layout.neighbours(id, &self.plan)).collect();
                reached.extend(next.into_iter().filter(|id| honest.contains(id)));
                reached.len() == honest.len()
            })
        };
        honest.iter().map(hops_from).try_fold(1, |most, hops| Some(most.max(hops?)))
    }

    /// A stranger that lies, a follower of all validators, or a follower that trusts one.
    fn add_keyless(&mut self, node: u16, rng: &mut ChaCha8Rng) {
        let (plan, layout) = (&mut self.plan, &mut self.layout);
        let trusted =
            layout.steady.iter().copied().choose(rng).or_else(|| plan.honest().choose(rng).copied());
        let linked: Vec<u16> = match rng.random_range(0..3) {
            0 => {
                plan.attackers.insert(node, (AttackKind::Lie, rng.random_range(0..3)));
                (0..node).filter(|_| rng.random_ratio(3, 4)).collect()
            }
            1 => {
                layout.followers.insert(node, None);
                (0..node).collect()
            }
            _ => {
                layout.followers.insert(node, trusted);
                trusted.into_iter().collect()
            }
        };
        layout
            .unlinked
            .extend((0..node).filter(|other| !linked.contains(other)).map(|other| pair(node, other)));
    }
}
