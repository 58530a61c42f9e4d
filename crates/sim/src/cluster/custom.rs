//! An operator's own network: their genesis file, under random faults or under conditions that they name.

use std::sync::Arc;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::Schedule;
use bcube_spec::Genesis;
use rand::Rng;
use rand::seq::{IndexedRandom, IteratorRandom};

use super::case::{Case, Trouble};
use super::layout::Layout;
use super::plan::{Fault, Plan};
use super::random::GENESIS;
use super::script::{Kind, Script};
use super::staking::Staking;
use crate::world::seeded_rng;

/// Every node is a neighbour of every other, so a run's time grows with the square of their number.
pub const MOST_NODES: u16 = 64;
/// Of each node's search for the beacon. A real rate would take the whole run's time.
const MOST_HASHES_PER_SECOND: u64 = 4;
const CALM_SLOTS: u64 = 10;
const USUAL_SLOTS: u64 = 60;
/// Where slots are far apart, a run has fewer of them.
const MOST_ROUNDS: u64 = 2000;
const TRANSACTIONS: u32 = 20;

/// What the links between honest nodes do. The default is a network that does nothing wrong.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conditions {
    /// The share of packets that are lost. As with TCP, each is sent again after 200 ms, then after twice that, and so
    /// on, and holds up those behind it.
    pub loss_millionths: u32,
    /// Each packet takes a random time of up to this.
    pub jitter_ms: u64,
    /// It begins after about ten slots.
    pub partition: Option<Partition>,
    /// So many of the last validators attack meanwhile. They reach both sides of the partition, and sign every chain.
    pub attackers: u16,
}

/// Some nodes reach only each other for a while.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partition {
    /// By their places in the genesis file. If it is empty, each seed draws up to half of them.
    pub side: Vec<u16>,
    /// `None` for twice the longest that a slot can take.
    pub length_ms: Option<u64>,
}

impl Case {
    /// The chain of `genesis`, with keys of the simulator's own and at most [`MOST_NODES`] of its validators.
    ///
    /// With `conditions`, those are all that goes wrong. Without, the seed draws faults and attacks within one of
    /// the promises that this chain makes.
    pub fn of_genesis(seed: u64, genesis: &Arc<Genesis>, conditions: Option<&Conditions>) -> Case {
        let rng = &mut seeded_rng(seed, "faults", 0);
        let validators = genesis.validators.len().min(MOST_NODES.into()) as u16;
        // The file's own start may leave the nodes no time to connect before it.
        let (round_ms, slot_ms) = (genesis.schedule.round_ms(), genesis.schedule.slot_ms());
        let schedule = Schedule::new(GENESIS, round_ms, slot_ms).unwrap_or(genesis.schedule);
        let mut plan = Plan::new(seed, genesis.params, schedule, validators);
        (plan.require_online, plan.connect_bound_rounds) =
            (genesis.require_online, genesis.connect_bound_rounds);
        plan.transactions = TRANSACTIONS;
        let mut layout =
            Layout { epoch_slots: Some(genesis.epoch_slots), open: genesis.open, ..Layout::default() };
        layout.template = Some(genesis.clone());
        if let Some(open) = &mut layout.open {
            let slowdown = open.rules.hash_rate.div_ceil(MOST_HASHES_PER_SECOND).max(1);
            open.rules.hash_rate /= slowdown;
            open.rules.difficulty = open.rules.difficulty.div_ceil(slowdown);
            let stakes = genesis.validators.iter().map(|it| genesis.stake_of(&it.owner));
            layout.stakes = (0..validators).zip(stakes).collect();
            let bonds = layout.stakes.clone().into_iter().filter(|(_, wei)| !wei.is_zero()).collect();
            layout.staking = genesis.is_bonded().then(|| Staking { bonds, ..Staking::default() });
        }
        let mut case = Case::new(plan, layout);
        match conditions {
            Some(conditions) => case.impose(conditions, rng),
            None => {
                case.trouble = *case.promises().choose(rng).unwrap_or(&Trouble::Nothing);
                let kinds = Kind::draw(case.trouble, rng);
                case.draw_timing(&kinds, rng);
                let faulty = case.most_unsteady();
                case.cast(faulty, rng);
                case.plan.faults = Script::write(&case, &kinds, rng);
            }
        }
        case
    }

    fn impose(&mut self, conditions: &Conditions, rng: &mut impl Rng) {
        let plan = &mut self.plan;
        (plan.resend_millionths, plan.jitter_ms) = (conditions.loss_millionths, conditions.jitter_ms);
        let honest = plan.validators.saturating_sub(conditions.attackers).max(1);
        plan.attackers =
            (honest..plan.validators).map(|node| (node, (AttackKind::Equivocate, plan.seed))).collect();
        plan.attackers_cross_cuts = true;
        let (slot_ms, longest_ms) = (plan.schedule.slot_ms(), plan.rounds_ms(plan.most_steps().into()));
        let mut end_ms = (USUAL_SLOTS * slot_ms).min(plan.rounds_ms(MOST_ROUNDS));
        if let Some(Partition { side, length_ms }) = &conditions.partition {
            let size = rng.random_range(1..=usize::from(honest / 2).max(1));
            let side = if side.is_empty() { (0..honest).choose_multiple(rng, size) } else { side.clone() };
            // Where slots are far apart, a cut at any other time would touch none.
            let start_ms =
                CALM_SLOTS.min(end_ms / slot_ms) * slot_ms + rng.random_range(0..slot_ms.min(longest_ms / 4));
            let mend_ms = start_ms + length_ms.unwrap_or(2 * longest_ms);
            plan.faults = vec![(start_ms, Fault::Cut(side)), (mend_ms, Fault::Mend)];
            end_ms = end_ms.max(mend_ms);
        }
        plan.faults.push((end_ms, Fault::StepAllClocks(0)));
    }

    fn promises(&self) -> Vec<Trouble> {
        let (validators, required, faulty) =
            (usize::from(self.plan.validators), self.plan.others_required(), self.most_unsteady());
        let promises = [
            (Trouble::Attackers, faulty > 0),
            (Trouble::FewNodes, faulty > 0 && required > 0),
            (Trouble::Anything, required >= validators / 2),
            (Trouble::Outages, self.layout.open.is_none() && faulty + 1 == validators),
        ];
        promises.into_iter().filter_map(|(trouble, holds)| holds.then_some(trouble)).collect()
    }

    /// How many validators may fail, whichever they are.
    fn most_unsteady(&self) -> usize {
        let Some(open) = self.layout.open else { return usize::from(self.plan.params.seats()) - 1 };
        let mut stakes: Vec<f64> = self.layout.stakes.values().map(|&stake| stake.into()).collect();
        stakes.sort_by(|smaller, larger| larger.total_cmp(smaller));
        let mut left = open.faulty.to_f64() * stakes.iter().sum::<f64>();
        stakes
            .into_iter()
            .take_while(|stake| {
                left -= stake;
                left > 0.0
            })
            .count()
    }
}
