//! All that a verdict on a missing slot may rest on.

use std::collections::BTreeMap;

use super::answer_cache::{Keys, Peer, PeerAnswer};
use super::foreign::ForeignSlots;
use super::state::Dispute;
use super::trust::Trust;
use crate::chain::Term;
use crate::wire::Account;
use crate::{Link, Slot, ValidatorId};

pub(super) struct AnswerSet<'a> {
    pub own: &'a Account,
    /// In the slot's epoch.
    pub own_id: Option<ValidatorId>,
    /// In the latest epoch that it knows.
    pub latest_id: Option<ValidatorId>,
    pub others: Vec<PeerAnswer<'a>>,
    /// Those that are connected now.
    pub peers: &'a BTreeMap<Link, Peer>,
    pub keys: &'a Keys,
    pub term: Term,
    pub trust: &'a Trust,
    pub disputes: &'a [Dispute],
    pub require_online: u32,
    /// Attackers may be able to leave every honest validator without a result.
    pub can_starve: bool,
    /// Slots before this one are older than the trust period.
    pub first_recent: Slot,
    /// Slots from this one on ended less than `2d + 1` steps ago.
    pub first_unripe: Slot,
    /// From this slot on, the node might still confirm a result after all, were its clock set back.
    pub first_unattended: Slot,
    pub foreign: &'a ForeignSlots,
}
