//! Networks drawn from a seed, each within one of the promises.

use std::collections::BTreeSet;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::Schedule;
use bcube_consensus::chain::epochs::{EpochConfig, Membership, OpenRules, least_epoch_slots};
use bcube_consensus::{Params, ParamsError, Protocol, Slot, Time};
use bcube_ledger::U256;
use bcube_spec::input::quantity::Millis;
use bcube_spec::{Open, Share};
use rand::Rng;
use rand::seq::{IndexedRandom, IteratorRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::case::{Case, Trouble};
use super::genesis::USUAL_STAKE_WEI;
use super::layout::{Layout, MemberChange, pair};
use super::plan::Plan;
use super::script::{Kind, Script};
use crate::world::seeded_rng;

pub(super) const GENESIS: Time = Time(1 << 40);
const ROUND_MS: u64 = 100;
/// How often there are one, two, … seven validators. A run costs about the square of their number, and most faults
/// show among few.
const SIZE_WEIGHTS: [u32; 7] = [1, 4, 12, 8, 5, 1, 1];
/// It has room for an approval of a new member, and for few of them.
const BLOCK_BYTES: u64 = 2000;
/// An open committee has no steady seat once in two to this power.
const ERROR_BITS: u16 = 20;
/// The seeds that are multiples of this have an upgrade, where the network can have epochs.
const SEEDS_PER_UPGRADE: u64 = 8;

/// The validators, `faulty` and `require_online`.
fn sizes(trouble: Trouble, rng: &mut ChaCha8Rng) -> (u16, u16, u16) {
    use Trouble::*;
    let least = u16::from(!matches!(trouble, Anything | Outages));
    let sizes: Vec<_> = (1..).zip(SIZE_WEIGHTS).skip(least.into()).collect();
    let validators: u16 = sizes.choose_weighted(rng, |(_, weight)| *weight).map_or(2, |(size, _)| *size);
    let most = validators - 1;
    let faulty =
        if trouble == Outages || rng.random_ratio(1, 3) { most } else { rng.random_range(least..=most) };
    let require_online = match trouble {
        Anything => {
            validators / 2 + rng.random_range(0..=most - validators / 2) * u16::from(rng.random_ratio(1, 4))
        }
        _ if rng.random_ratio(1, 3) => most.min(1),
        Attackers if rng.random() => validators - faulty,
        _ => rng.random_range(u16::from(trouble == FewNodes)..=most),
    };
    (validators, faulty, require_online)
}

/// The same, where attackers are at their strongest: an honest node needs one of them to stay in touch, and needs
/// nobody but them to confirm.
fn edge_sizes(rng: &mut ChaCha8Rng) -> (u16, u16, u16) {
    let honest = rng.random_range(2..=3);
    (2 * honest, honest, honest)
}

impl Case {
    /// One to seven `fixed` or `open` validators, in a full mesh or an overlay, with followers, strangers, and changes
    /// of keys, members and settings.
    pub fn random(seed: u64) -> Result<Case, ParamsError> {
        Case::draw(seed, false)
    }

    /// If it `is_plain`, it has the default layout.
    pub(crate) fn draw(seed: u64, is_plain: bool) -> Result<Case, ParamsError> {
        use Trouble::*;
        let rng = &mut seeded_rng(seed, "faults", 0);
        let trouble = *[Attackers, Attackers, Attackers, FewNodes, FewNodes, Anything, Anything, Outages]
            .choose(rng)
            .unwrap_or(&Attackers);
        let is_on_the_edge = trouble == Attackers && rng.random_ratio(1, 12);
        let (validators, faulty, require_online) =
            if is_on_the_edge { edge_sizes(rng) } else { sizes(trouble, rng) };
        let mut kinds = Kind::draw(trouble, rng);
        let protocol = if rng.random_ratio(2, 3) { Protocol::Express } else { Protocol::Classic };
        let params = Params::new(protocol, 1, u64::from(faulty) + 1, rng.random_range(2..=5), BLOCK_BYTES)?;
        let schedule = Schedule::new(GENESIS, ROUND_MS, rng.random_range(15..=60) * 10)?;
        let plan = Plan {
            require_online: require_online.into(),
            connect_bound_rounds: rng.random_range(1..=5),
            transactions: rng.random_range(0..=10),
            ..Plan::new(seed, params, schedule, validators)
        };
        let mut case = Case { trouble, plan, layout: Layout::default() };
        if is_on_the_edge {
            case.cast_isolators(faulty, rng);
        } else {
            case.cast(faulty.into(), rng);
            if !is_plain {
                case.draw_layout(rng)?;
            }
        }
        // A restart must leave the beacon alone.
        kinds.extend((trouble == Anything && case.layout.open.is_some()).then_some(Kind::Restart));
        case.draw_timing(&kinds, rng);
        case.plan.faults = Script::write(&case, &kinds, rng);
        Ok(case)
    }

    pub(super) fn draw_timing(&mut self, kinds: &[Kind], rng: &mut ChaCha8Rng) {
        let (round_ms, plan) = (self.plan.shortest_round_ms(), &mut self.plan);
        let budget_ms = if kinds.contains(&Kind::Pause) { round_ms / 2 } else { round_ms } - 1;
        plan.max_skew_ms = rng.random_range(0..budget_ms * 2 / 3);
        plan.max_delay_ms =
            (budget_ms - plan.max_skew_ms) / if kinds.contains(&Kind::Reconnect) { 2 } else { 1 };
        plan.max_lag_ms = rng.random_range(0..=round_ms / 2);
        // The next open committees are due two rounds after the slots that decide them.
        plan.max_execution_lag_ms = if self.layout.open.is_some() { round_ms / 4 } else { 6 * round_ms };
        plan.loss_percent = *[0, 0, 5, 30].choose(rng).unwrap_or(&0);
    }

    /// Chooses the attackers, and the steady validators. Faults may touch the rest.
    pub(super) fn cast(&mut self, faulty: usize, rng: &mut ChaCha8Rng) {
        let plan = &mut self.plan;
        let mut nodes: Vec<u16> = (0..plan.validators).collect();
        nodes.shuffle(rng);
        let (attackers, unsteady) = match self.trouble {
            Trouble::Attackers => {
                (if rng.random() { faulty } else { rng.random_range(faulty.min(1)..=faulty) }, faulty)
            }
            Trouble::FewNodes => (0, plan.others_required().min(faulty)),
            Trouble::Anything | Trouble::Outages | Trouble::Given => (0, nodes.len()),
            Trouble::Nothing => (0, 0),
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

    /// They are next to each other in turn, so some committees have one honest seat, unless all sit.
    fn cast_isolators(&mut self, faulty: u16, rng: &mut ChaCha8Rng) {
        let (validators, attack) = (self.plan.validators, (AttackKind::Isolate, rng.random()));
        let first = rng.random_range(0..validators);
        self.plan.attackers = (first..first + faulty).map(|place| (place % validators, attack)).collect();
        self.layout.steady = self.plan.honest().into_iter().collect();
    }

    fn draw_layout(&mut self, rng: &mut ChaCha8Rng) -> Result<(), ParamsError> {
        if self.trouble != Trouble::Outages && rng.random_ratio(1, 3) {
            self.thin_out(rng)?;
        }
        // A node that attackers have frozen stops relaying after an epoch, which would cut an overlay.
        let holds_together = self.plan.params.diameter() == 1
            || self.layout.second_each_other(&self.layout.steady, &self.plan);
        let has_upgrade = holds_together && self.plan.seed.is_multiple_of(SEEDS_PER_UPGRADE);
        if holds_together && self.trouble != Trouble::Outages && rng.random_ratio(1, 7) {
            self.open_up(rng)?;
        } else if has_upgrade || (holds_together && rng.random()) {
            let params = self.plan.params.with_seats(self.plan.validators.into());
            let least = least_epoch_slots(&params, ROUND_MS, self.plan.schedule.slot_ms(), None);
            self.layout.epoch_slots = Some(least + rng.random_range(0..=least / 2));
        }
        if let Some(epoch_slots) = self.layout.epoch_slots {
            self.draw_changes(epoch_slots, rng);
        }
        for node in (self.plan.validators..).take(rng.random_range(0..=2)) {
            self.add_keyless(node, rng);
        }
        if has_upgrade {
            self.draw_upgrade(rng)?;
        }
        Ok(())
    }

    /// Makes the validators `open`. Those that faults may touch get a share of the stake that may fail.
    fn open_up(&mut self, rng: &mut ChaCha8Rng) -> Result<(), ParamsError> {
        let (plan, layout) = (&mut self.plan, &mut self.layout);
        let share = *[0.2f64, 0.2, 0.35, 0.6].choose(rng).unwrap_or(&0.2);
        let weights: Vec<f64> = (0..plan.validators).map(|_| rng.random_range(1.0..3.0)).collect();
        for (is_steady, share) in [(false, share - 0.01), (true, 1.01 - share)] {
            let nodes = || (0..).zip(&weights).filter(|(node, _)| layout.steady.contains(node) == is_steady);
            let wei_per_weight =
                share * USUAL_STAKE_WEI as f64 / nodes().map(|(_, weight)| weight).sum::<f64>();
            layout
                .stakes
                .extend(nodes().map(|(node, weight)| (node, U256::from((weight * wei_per_weight) as u128))));
        }
        let seats = (f64::from(ERROR_BITS) / -share.log2()).ceil() as usize;
        (plan.params, plan.schedule) = (
            plan.params.with_seats(seats),
            Schedule::new(GENESIS, ROUND_MS, rng.random_range(50..=120) * 10)?,
        );

        let (params, schedule, tau) = (plan.params, plan.schedule, rng.random_range(2..=4));
        let epoch_slots = least_epoch_slots(&params, ROUND_MS, schedule.slot_ms(), Some(tau));
        let mut rules = OpenRules { tau, drawn_vote_threshold: None, difficulty: 1, hash_rate: 4 };
        let membership = Membership::Open(rules);
        let search =
            EpochConfig { genesis_hash: Default::default(), params, schedule, epoch_slots, membership }
                .search_time(1);
        // Each honest node expects one solution in an epoch.
        rules.difficulty = (search.end.ms_since(search.start) * rules.hash_rate / 1000).max(1);
        layout.epoch_slots = Some(epoch_slots);
        layout.open = Some(Open {
            faulty: Share::at_least(share),
            error_bits: ERROR_BITS,
            rules,
            degree: plan.validators + 2,
            minimum_stake: U256::from(1_000_000_000),
            trust_period: Millis(u64::MAX),
        });
        Ok(())
    }

    fn draw_changes(&mut self, epoch_slots: u64, rng: &mut ChaCha8Rng) {
        let (plan, layout) = (&self.plan, &mut self.layout);
        // Without a node that faults may touch, the rest keep to the same promise. An overlay might lose its links.
        let has_room = layout.open.is_some() || plan.params.seats() < plan.validators;
        let unsteady: Vec<u16> =
            plan.honest().into_iter().filter(|node| !layout.steady.contains(node)).collect();
        let mut changes = Vec::from_iter(unsteady.choose(rng).copied().map(MemberChange::Leave));
        changes.extend(
            unsteady
                .contains(&(plan.validators - 1))
                .then_some([MemberChange::Join; 3])
                .into_iter()
                .flatten(),
        );
        changes.extend(layout.open.is_none().then_some(MemberChange::RaiseFaulty));
        if has_room && plan.validators > 1 && plan.params.diameter() == 1 && rng.random_ratio(3, 4) {
            layout.change =
                changes.choose(rng).map(|&change| (change, Slot(rng.random_range(0..epoch_slots / 2))));
        }
        let founders = plan.honest().into_iter().filter(|&node| Some(node) != layout.part_timer(plan));
        let count = rng.random_range(0..=3);
        let rotating = founders.choose_multiple(rng, count);
        layout.rotations =
            rotating.into_iter().map(|node| (node, Slot(rng.random_range(0..epoch_slots / 2)))).collect();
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
        let members = plan.honest().into_iter().filter(|&node| Some(node) != layout.part_timer(plan));
        let trusted = layout.steady.iter().copied().choose(rng).or_else(|| members.choose(rng));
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
