//! Chains with bonded stake: what their owners do, and the cases that try them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::Schedule;
use bcube_consensus::chain::epochs::{EpochConfig, Membership, OpenRules, least_epoch_slots};
use bcube_consensus::{Hash, Params, ParamsError, Protocol, Slot};
use bcube_ledger::U256;
use bcube_spec::input::quantity::Millis;
use bcube_spec::{Open, Share};
use rand::seq::IndexedRandom;

use super::case::Case;
use super::genesis::USUAL_STAKE_WEI;
use super::layout::Layout;
use super::plan::{Fault, Plan};
use super::random::GENESIS;
use crate::world::seeded_rng;

const ROUND_MS: u64 = 100;
const SLOT_MS: u64 = 1000;
const TAU: u64 = 6;
const HASH_RATE: u64 = 4;

/// The bonds of a chain that starts with them, and what is done with them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Staking {
    /// Each founder's, in wei. If it is empty, stake is the balance after all, which shows what bonds change.
    pub bonds: BTreeMap<u16, U256>,
    /// Each with the slot in which it is sent, the earliest first.
    pub acts: Vec<(Slot, Act)>,
    /// From this slot on, a client sends the contract all evidence that a node holds, and tries to turn it on the honest.
    pub reports_from: Option<Slot>,
    /// These must never be set aside, nor may the layout's steady ones.
    pub spared: BTreeSet<u16>,
    /// Every slot of this epoch must confirm early.
    pub early_epoch: Option<u64>,
}

/// A transaction of a validator's owner, or of a client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each is the call or the payment that its name says")]
pub enum Act {
    Pay { from: u16, to: u16, wei: U256 },
    Bond(u16, U256),
    Unbond(u16, U256),
    Withdraw(u16),
    Rejoin(u16),
}

/// What a chain with bonded stake is put through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StakeTrial {
    /// 70% of the stake attacks, and asks back whenever it is set aside. Its evidence is reported in the last quarter.
    Attack,
    /// An attacker holds a loan of ten times all the stake across several snapshots.
    Loan,
    /// 20% of the stake stops, on a chain whose certificates need over 80%.
    Silence,
    /// All nodes stop for a third of the run.
    Outage,
}

impl StakeTrial {
    /// Each, as a flag names it.
    pub const NAMES: [(&str, StakeTrial); 4] = [
        ("attack", Self::Attack),
        ("loan", Self::Loan),
        ("silence", Self::Silence),
        ("outage", Self::Outage),
    ];
    /// With fewer, a change of stake may find no fresh beacon in time.
    pub const EPOCHS: RangeInclusive<u64> = 12..=1000;
}

impl Case {
    /// Five validators with a fifth of the stake each or, under attack, three with a tenth and four attackers.
    pub fn of_staking(seed: u64, trial: StakeTrial, epochs: u64) -> Result<Case, ParamsError> {
        // A committee lacks an honest seat less than once in a million.
        let (shares, faulty, seats): (&[u64], _, _) = match trial {
            StakeTrial::Attack => (&[4, 4, 4, 7, 7, 7, 7], 0.7, 40),
            _ => (&[1; 5], 0.8, 9),
        };
        let (params, schedule) =
            (Params::new(Protocol::Express, 1, seats, 3, 8000)?, Schedule::new(GENESIS, ROUND_MS, SLOT_MS)?);
        let (validators, epoch_slots) =
            (shares.len() as u16, least_epoch_slots(&params, ROUND_MS, SLOT_MS, Some(TAU)));
        let mut plan = Plan::new(seed, params, schedule, validators);
        (plan.max_delay_ms, plan.transactions) = (ROUND_MS / 4, 20);
        let unit = U256::from(USUAL_STAKE_WEI / 100);
        let mut staking = Staking {
            bonds: (0..).zip(shares.iter().map(|&it| unit * U256::from(it))).collect(),
            ..Staking::default()
        };
        let mut layout =
            Layout { epoch_slots: Some(epoch_slots), steady: (0..3).collect(), ..Layout::default() };
        let (start_of, time_of) = (|epoch| Slot(epoch * epoch_slots), |epoch| epoch * epoch_slots * SLOT_MS);
        match trial {
            StakeTrial::Attack => {
                use AttackKind::{Censor, Equivocate, Grind, Late, Mixed, Withhold};
                let kind = [Mixed, Equivocate, Late, Withhold, Censor, Grind]
                    .choose(&mut seeded_rng(seed, "attack", 0));
                plan.attackers = (3..validators)
                    .map(|node| (node, (if seed == 0 { Mixed } else { *kind.unwrap_or(&Mixed) }, seed)))
                    .collect();
                staking.reports_from = Some(start_of(epochs * 3 / 4));
                let (start, half) = (start_of(1), unit * U256::from(2));
                staking.acts = vec![(start, Act::Unbond(0, half)), (start, Act::Bond(1, half))];
                for slot in (epoch_slots..epochs * epoch_slots).step_by(epoch_slots as usize / 3).map(Slot) {
                    staking.acts.extend(
                        (3..validators).map(Act::Rejoin).chain([Act::Withdraw(0)]).map(|act| (slot, act)),
                    );
                }
            }
            StakeTrial::Loan => {
                plan.attackers = [(4, (AttackKind::Censor, seed))].into();
                let (lender, wei) = (validators, U256::from(USUAL_STAKE_WEI / 2));
                staking.acts = vec![
                    (start_of(1), Act::Pay { from: lender, to: 4, wei }),
                    (start_of(epochs / 2), Act::Pay { from: 4, to: lender, wei }),
                ];
                layout.stakes = (0..validators).map(|node| (node, unit)).collect();
            }
            StakeTrial::Silence => {
                plan.faults.push((time_of(1), Fault::Kill(4)));
                staking.early_epoch = Some(epochs - 2);
            }
            StakeTrial::Outage => {
                staking.spared =
                    std::mem::take(&mut layout.steady).into_iter().chain(3..validators).collect();
                plan.faults.extend(
                    (0..validators)
                        .map(|node| (time_of(epochs / 3) + u64::from(node) * SLOT_MS, Fault::Kill(node))),
                );
                plan.faults.extend(
                    (0..validators).map(|node| {
                        (time_of(2 * epochs / 3) + u64::from(node) * SLOT_MS, Fault::Start(node))
                    }),
                );
            }
        }
        plan.faults.push((time_of(epochs), Fault::StepAllClocks(0)));
        let mut rules =
            OpenRules { tau: TAU, drawn_vote_threshold: None, difficulty: 1, hash_rate: HASH_RATE };
        let config = EpochConfig {
            genesis_hash: Hash::default(),
            params,
            schedule,
            epoch_slots,
            membership: Membership::Open(rules),
        };
        let search = config.search_time(1);
        rules.difficulty = 3 * HASH_RATE * search.end.ms_since(search.start) / 2000;
        layout.open = Some(Open {
            faulty: Share::at_least(faulty),
            error_bits: 1,
            rules,
            degree: 42,
            minimum_stake: unit / U256::from(10),
            trust_period: Millis(time_of(2)),
        });
        layout.staking = Some(staking);
        Ok(Case::new(plan, layout))
    }
}
