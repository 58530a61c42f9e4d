//! A network, and what goes wrong in it.

use std::collections::BTreeMap;
use std::fmt;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::Schedule;
use bcube_consensus::{Params, Slot};
use bcube_ledger::Setting;

/// From a restart until its first slot: time to connect, and to fetch and execute what a node lacks.
pub(super) const RESTART_ROUNDS: u64 = 40;

/// The validators, their timing and their faults. Start from [`Plan::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// Fixes the keys, and every delay, lag and loss.
    pub seed: u64,
    /// With `fixed` validators, its seats are `faulty + 1`, though the committees have all validators where the rules call for that.
    pub params: Params,
    /// The nodes start some rounds before its genesis.
    pub schedule: Schedule,
    /// The nodes from 0 until this are validators, in some epoch.
    pub validators: u16,
    /// As in a genesis file.
    pub require_online: u32,
    /// As in a genesis file.
    pub connect_bound_rounds: u32,
    /// Each malicious node's attack, and the seed of it. Liars with one seed tell one story.
    pub attackers: BTreeMap<u16, (AttackKind, u64)>,
    /// Whether attackers reach both sides of a [`Fault::Cut`].
    pub attackers_cross_cuts: bool,
    /// The longest that a packet takes where no fault delays it.
    pub max_delay_ms: u64,
    /// The most by which two good clocks differ.
    pub max_skew_ms: u64,
    /// How far a syncer falls behind when it is not stalled.
    pub max_lag_ms: u64,
    /// The same for an executor.
    pub max_execution_lag_ms: u64,
    /// The share of all packets that must be sent again, until the healing. See [`Conditions`](super::Conditions).
    pub resend_millionths: u32,
    /// Each packet takes up to this much longer, until the healing.
    pub jitter_ms: u64,
    /// How many payments and calls of a contract the clients send.
    pub transactions: u32,
    /// The share of best-effort packets that are dropped, until the healing.
    pub loss_percent: u32,
    /// Each with its time after genesis. The healing follows the last.
    pub faults: Vec<(u64, Fault)>,
    /// It needs epochs. Without one, the chain stays at revision 1 unless the layout's template has another.
    pub upgrade: Option<Upgrade>,
    /// Approved before `upgrade`, in this order. The waits and the delays keep to that one's timing alone.
    pub earlier_upgrades: Vec<Upgrade>,
}

/// A change of settings that every owner approves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Upgrade {
    /// In which the approvals are sent.
    pub slot: Slot,
    /// From which it counts. 0 for the earliest.
    pub epoch: u64,
    /// The new values, which must fit together.
    pub changes: Vec<(Setting, u64)>,
    /// If not, the chain starts at the latest revision.
    pub is_from_revision_1: bool,
}

impl Upgrade {
    /// From revision 1, so `changes` must have a later one.
    pub fn new(slot: Slot, changes: Vec<(Setting, u64)>) -> Self {
        Self { slot, epoch: 0, changes, is_from_revision_1: true }
    }
}

/// A fault, or its end. One that names no honest node does nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "a variant without a comment ends the one before it, or is as its name says")]
pub enum Fault {
    /// The process stops, and its input piles up.
    Pause(u16),
    Resume(u16),
    /// The syncer and the writer of the signing log stop, as on a slow disk, while the steps go on.
    Stall(u16),
    Unstall(u16),
    /// Execution stands still, as in a very slow block.
    StallExecutor(u16),
    UnstallExecutor(u16),
    Kill(u16),
    /// The process dies once it has passed this many points: before a flush, after one, or amid its sends.
    KillAfter(u16, u32),
    /// The same, but only before a flush. Any part of what it has written and not flushed is lost.
    LosePowerAfter(u16, u32),
    /// The process dies, and its databases and its signing log are erased.
    Wipe(u16),
    /// A process that is still running is killed first.
    Start(u16),
    /// All stop, and the validators' operators restart the network, as with `bcube recover --restart`. The other
    /// nodes get no record of it.
    RestartNetwork,
    /// The node's clock is this many milliseconds ahead from now on.
    SetClock(u16, i64),
    /// Every clock jumps by this many milliseconds. While all nodes are down, that is a long outage.
    StepAllClocks(i64),
    /// The connection is replaced at once, and what was under way is lost.
    Reconnect(u16, u16),
    /// These nodes reach only each other. Either end may take rounds to see a connection close.
    Cut(Vec<u16>),
    Mend,
    /// From now on, what one node sends the other takes this much longer.
    Delay {
        from: u16,
        to: u16,
        ms: u64,
    },
    /// Nothing more that it sends arrives for this long, and then it all does.
    Hold {
        from: u16,
        to: u16,
        ms: u64,
    },
}

impl Plan {
    /// No attackers, faults, delays or transactions, with `require_online` at 1 and a connect bound of 4 rounds.
    pub fn new(seed: u64, params: Params, schedule: Schedule, validators: u16) -> Self {
        Self {
            seed,
            params,
            schedule,
            validators,
            require_online: 1,
            connect_bound_rounds: 4,
            attackers: BTreeMap::new(),
            attackers_cross_cuts: false,
            max_delay_ms: 0,
            max_skew_ms: 0,
            max_lag_ms: 0,
            max_execution_lag_ms: 0,
            resend_millionths: 0,
            jitter_ms: 0,
            transactions: 0,
            loss_percent: 0,
            faults: Vec::new(),
            upgrade: None,
            earlier_upgrades: Vec::new(),
        }
    }

    /// `R` for the largest committee that there may be.
    pub(super) fn most_steps(&self) -> u32 {
        let more_fragments =
            self.upgraded(Setting::Fragments).unwrap_or(0).saturating_sub(self.params.leaves().into());
        self.params.with_seats(self.params.seats().max(self.validators).into()).steps()
            + more_fragments as u32
    }

    pub(super) fn upgraded(&self, setting: Setting) -> Option<u64> {
        self.upgrade
            .as_ref()?
            .changes
            .iter()
            .find(|(changed, _)| *changed == setting)
            .map(|(_, value)| *value)
    }

    /// What links and clocks must keep to.
    pub(super) fn shortest_round_ms(&self) -> u64 {
        self.upgraded(Setting::Round).unwrap_or(u64::MAX).min(self.schedule.round_ms())
    }

    pub(super) fn longest_slot_ms(&self) -> u64 {
        self.upgraded(Setting::SlotInterval).unwrap_or(0).max(self.schedule.slot_ms())
    }

    pub(super) fn honest(&self) -> Vec<u16> {
        (0..self.validators).filter(|node| !self.attackers.contains_key(node)).collect()
    }

    /// `k`
    pub(super) fn others_required(&self) -> usize {
        (self.require_online as usize).min(usize::from(self.validators).saturating_sub(1))
    }

    pub(super) fn is_liar(&self, node: u16) -> bool {
        matches!(self.attackers.get(&node), Some((AttackKind::Lie | AttackKind::Isolate, _)))
    }

    /// Among the validators.
    pub(super) fn liars(&self) -> usize {
        (0..self.validators).filter(|&node| self.is_liar(node)).count()
    }

    /// Whether this validator gets itself banned, and so may neither tick nor answer.
    pub(super) fn courts_bans(&self, node: u16) -> bool {
        matches!(self.attackers.get(&node), Some((AttackKind::Garbage | AttackKind::Mixed, _)))
    }

    /// A dial may take the connect bound, and a node then stays out of touch for as long again.
    pub(super) fn return_ms(&self) -> u64 {
        self.rounds_ms(2 * u64::from(self.connect_bound_rounds))
    }

    /// Of the longest round that there will be.
    pub(super) fn rounds_ms(&self, rounds: u64) -> u64 {
        rounds * self.upgraded(Setting::Round).unwrap_or(0).max(self.schedule.round_ms())
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Fault::Pause(node) => write!(f, "node {node} pauses"),
            Fault::Resume(node) => write!(f, "node {node} resumes"),
            Fault::Stall(node) => write!(f, "node {node}'s disk stalls"),
            Fault::Unstall(node) => write!(f, "node {node}'s disk goes on"),
            Fault::StallExecutor(node) => write!(f, "node {node}'s execution stalls"),
            Fault::UnstallExecutor(node) => write!(f, "node {node}'s execution goes on"),
            Fault::Kill(node) => write!(f, "node {node} dies"),
            Fault::KillAfter(node, _) => write!(f, "node {node} is about to be killed"),
            Fault::LosePowerAfter(node, _) => write!(f, "node {node} is about to lose power"),
            Fault::Wipe(node) => write!(f, "node {node} dies, and loses its data"),
            Fault::Start(node) => write!(f, "node {node} starts"),
            Fault::RestartNetwork => write!(f, "the operators restart the network"),
            Fault::SetClock(node, ms) => write!(f, "node {node}'s clock is off by {ms} ms"),
            Fault::StepAllClocks(0) => write!(f, "the last fault is over"),
            Fault::StepAllClocks(ms) => write!(f, "all clocks jump by {ms} ms"),
            Fault::Reconnect(node, other) => write!(f, "nodes {node} and {other} reconnect"),
            Fault::Cut(side) => write!(f, "nodes {side:?} are cut off from the rest"),
            Fault::Mend => write!(f, "the partition ends"),
            Fault::Delay { from, to, ms } => {
                write!(f, "packets from node {from} to {to} take {ms} ms longer")
            }
            Fault::Hold { from, to, ms } => {
                write!(f, "packets from node {from} to {to} stand still for {ms} ms")
            }
        }
    }
}
