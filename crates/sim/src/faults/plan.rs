//! A network, and what goes wrong in it.

use std::collections::BTreeMap;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::Schedule;
use bcube_consensus::{Params, ValidatorId};

#[derive(Clone, Debug)]
pub struct Plan {
    /// Fixes the keys, and every delay, lag and loss.
    pub seed: u64,
    /// Its seats are `faulty + 1`, though the committees have all validators where the rules call for that.
    pub params: Params,
    /// The nodes start some rounds before its genesis.
    pub schedule: Schedule,
    pub validators: u16,
    pub require_online: u32,
    pub connect_bound_rounds: u32,
    /// Each malicious node's attack, and the seed of it. Liars with one seed tell one story.
    pub attackers: BTreeMap<u16, (AttackKind, u64)>,
    pub max_delay_ms: u64,
    /// The most by which two good clocks differ.
    pub max_skew_ms: u64,
    /// How far a syncer falls behind when it is not stalled.
    pub max_lag_ms: u64,
    /// The share of best-effort packets that are dropped, until the healing.
    pub loss_percent: u32,
    /// Each with its time after genesis. The healing follows the last.
    pub faults: Vec<(u64, Fault)>,
}

/// A fault, or its end. One that names no honest node does nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The process stops, and its input piles up.
    Pause(u16),
    Resume(u16),
    /// The syncer stops, as on a slow disk, while the steps go on.
    Stall(u16),
    Unstall(u16),
    Kill(u16),
    /// The process dies once it has passed this many points: before a write, after one, or amid a send.
    KillAfter(u16, u32),
    /// The process dies, and its store and signing log are erased.
    Wipe(u16),
    /// A process that is still running is killed first.
    Start(u16),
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
    pub(super) fn faulty(&self) -> usize {
        usize::from(self.params.seats()) - 1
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

    /// Who the transport shows that node to be.
    pub(super) fn validator(&self, node: u16) -> Option<ValidatorId> {
        (node < self.validators).then_some(ValidatorId(node.into()))
    }

    pub(super) fn rounds_ms(&self, rounds: u64) -> u64 {
        rounds * self.schedule.round_ms()
    }
}
