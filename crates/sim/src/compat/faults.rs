//! A full mesh of `fixed` validators under faults. It runs on [`cluster`], which can do much more.
#![expect(missing_docs, reason = "each item is as its namesake in `cluster`")]

use std::collections::BTreeMap;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::{AdoptionReason, Schedule, SyncStatus};
use bcube_consensus::{Choice, Params, ParamsError, Slot, ValidatorId};

use crate::cluster::{self, Case, Layout};

#[derive(Clone, Debug)]
pub struct Plan {
    pub seed: u64,
    pub params: Params,
    pub schedule: Schedule,
    pub validators: u16,
    pub require_online: u32,
    pub connect_bound_rounds: u32,
    pub attackers: BTreeMap<u16, (AttackKind, u64)>,
    pub max_delay_ms: u64,
    pub max_skew_ms: u64,
    pub max_lag_ms: u64,
    pub loss_percent: u32,
    pub faults: Vec<(u64, Fault)>,
}

/// Defines [`Fault`] and converts it both ways, from one list of the variants that both enums have.
macro_rules! faults {
    ($($name:ident $(($($field:ident: $kind:ty),*))?),*) => {
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub enum Fault {
            $($name $(($($kind),*))?),*
        }

        impl Fault {
            fn into_cluster(self) -> cluster::Fault {
                match self {
                    $(Fault::$name $(($($field),*))? => cluster::Fault::$name $(($($field),*))?),*
                }
            }

            fn from_cluster(fault: cluster::Fault) -> Option<Fault> {
                match fault {
                    $(cluster::Fault::$name $(($($field),*))? => Some(Fault::$name $(($($field),*))?),)*
                    cluster::Fault::LosePowerAfter(node, points) => Some(Fault::KillAfter(node, points)),
                    _ => None,
                }
            }
        }
    };
}

faults!(
    Pause(node: u16), Resume(node: u16), Stall(node: u16), Unstall(node: u16), Kill(node: u16),
    KillAfter(node: u16, points: u32), Wipe(node: u16), Start(node: u16), SetClock(node: u16, ms: i64),
    StepAllClocks(ms: i64), Reconnect(node: u16, other: u16), Cut(side: Vec<u16>), Mend
);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    pub breach: Option<Breach>,
    pub grounds: BTreeMap<AdoptionReason, u64>,
    pub stuck: BTreeMap<u16, SyncStatus>,
    pub nodes: BTreeMap<u16, Ending>,
    pub trace_hash: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ending {
    pub standing: SyncStatus,
    pub rivals: Vec<ValidatorId>,
    pub blocks: BTreeMap<Slot, Choice>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Breach {
    Fork {
        slot: Slot,
        nodes: [u16; 2],
        excuse: Option<Excuse>,
    },
    /// Also, with the slot [`Slot::NEVER`], any failed check of what nodes have executed.
    Spoiled {
        node: u16,
        slot: Slot,
    },
    SignedTwice {
        node: u16,
        slot: Slot,
    },
    HonestBan {
        node: u16,
        banned: u16,
    },
    MemoTooLarge {
        node: u16,
        bytes: usize,
    },
    CannotStart {
        node: u16,
    },
    FalseAlarm {
        node: u16,
    },
    Halt {
        node: u16,
        standing: SyncStatus,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Excuse {
    /// Never given: such a fork is a fault.
    NoSteadySeat,
    WitnessesWiped,
    /// Never given: such a fork is a fault.
    TooManyLiars,
    DissenterOutOfReach,
}

impl Plan {
    pub fn random(seed: u64) -> Result<Plan, ParamsError> {
        let plan = Case::draw(seed, true)?.plan;
        Ok(Plan {
            seed,
            params: plan.params,
            schedule: plan.schedule,
            validators: plan.validators,
            require_online: plan.require_online,
            connect_bound_rounds: plan.connect_bound_rounds,
            attackers: plan.attackers,
            max_delay_ms: plan.max_delay_ms,
            max_skew_ms: plan.max_skew_ms,
            max_lag_ms: plan.max_lag_ms,
            loss_percent: plan.loss_percent,
            faults: plan
                .faults
                .into_iter()
                .filter_map(|(at, it)| Some((at, Fault::from_cluster(it)?)))
                .collect(),
        })
    }
}

pub fn run(plan: &Plan) -> Outcome {
    let plan = cluster::Plan {
        require_online: plan.require_online,
        connect_bound_rounds: plan.connect_bound_rounds,
        attackers: plan.attackers.clone(),
        max_delay_ms: plan.max_delay_ms,
        max_skew_ms: plan.max_skew_ms,
        max_lag_ms: plan.max_lag_ms,
        max_execution_lag_ms: 6 * plan.schedule.round_ms(),
        loss_percent: plan.loss_percent,
        faults: plan.faults.iter().map(|(at_ms, fault)| (*at_ms, fault.clone().into_cluster())).collect(),
        ..cluster::Plan::new(plan.seed, plan.params, plan.schedule, plan.validators)
    };
    let outcome = cluster::run(&Case::new(plan, Layout::default()));
    let ending = |(node, it): (u16, cluster::Ending)| {
        (node, Ending { standing: it.status, rivals: it.rivals, blocks: it.blocks })
    };
    Outcome {
        breach: outcome.breach.map(breach),
        grounds: outcome.adoptions,
        stuck: outcome.stuck,
        nodes: outcome.nodes.into_iter().map(ending).collect(),
        trace_hash: outcome.trace_hash,
    }
}

fn breach(breach: cluster::Breach) -> Breach {
    use cluster::Breach::*;
    let excuse_of = |excuse| match excuse {
        cluster::Excuse::WitnessesWiped => Excuse::WitnessesWiped,
        cluster::Excuse::DissenterOutOfReach => Excuse::DissenterOutOfReach,
    };
    match breach {
        Fork { slot, nodes, excuse } => Breach::Fork { slot, nodes, excuse: excuse.map(excuse_of) },
        Spoiled { node, slot } | LostBlock { node, slot } => Breach::Spoiled { node, slot },
        BlocksDiffer { nodes: [node, _], .. }
        | EpochsDiffer { node, .. }
        | ForgottenBlock { node, .. }
        | LostReceipt { node, .. } => Breach::Spoiled { node, slot: Slot::NEVER },
        SignedTwice { node, slot } => Breach::SignedTwice { node, slot },
        HonestBan { node, banned } => Breach::HonestBan { node, banned },
        SyncStateTooLarge { node, bytes } => Breach::MemoTooLarge { node, bytes },
        Stopped { node, .. } => Breach::CannotStart { node },
        FalseAlarm { node } => Breach::FalseAlarm { node },
        Proofs { .. } | Stake { .. } => Breach::FalseAlarm { node: 0 },
        Halt { node, status } => Breach::Halt { node, standing: status },
        Starved { .. } => Breach::Halt { node: 0, standing: SyncStatus::Live },
    }
}
