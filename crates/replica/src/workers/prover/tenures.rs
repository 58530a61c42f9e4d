//! Derives the tenures from the executed epochs, and says what this node's chain claims in each.

use std::collections::VecDeque;
use std::sync::Arc;

use alloy_primitives::B256;
use bcube_consensus::crypto::{Signer, Verifier};
use bcube_consensus::{Slot, Time, ValidatorId};
use bcube_ledger::{Snapshot, slot_of};
use bcube_proof::wire::HANDOVER;
use bcube_proof::{Claim, Member, Tenure};

use crate::error::NodeError;
use crate::handle::Handle;
use crate::storage::Executed;

/// Validators sign the last block in each window of time. It grows with their number, which bounds the traffic.
const LEAST_WINDOW_MS: u64 = 800;
const WINDOW_MS_PER_MEMBER: u64 = 50;
/// After so many epochs without a block, the validators stay as they are until the next.
const SETTLING_EPOCHS: u64 = 3;
const EPOCHS_PER_PASS: usize = 64;
const LOADED_TENURES: usize = 4;
/// One attestation is kept for each epoch, and for each so many blocks of a long one.
pub(super) const BLOCKS_PER_KEPT: u64 = 512;

/// A tenure, ready for checking and signing.
pub(super) struct Signers {
    pub id: B256,
    pub tenure: Tenure,
    pub keys: Arc<dyn Verifier>,
    /// This node's place among the members, if it has that key.
    pub own: Option<(usize, Arc<dyn Signer>)>,
}

/// What this node's chain says of a block or a handover.
pub(super) enum OwnClaim {
    Is(Claim),
    /// It has not executed so far.
    Later,
    /// The block is not in that tenure.
    Never,
}

pub(super) struct Tenures {
    node: Handle,
    /// The tenures are known for this chain.
    pub executed: Executed,
    /// The number of its last block.
    pub head: u64,
    /// Only later blocks can be proven.
    pub oldest: u64,
    /// The one that has the slot `executed.end`. `None` until the first is derived.
    pub current: Option<Arc<Signers>>,
    /// The most recently loaded last.
    loaded: VecDeque<Arc<Signers>>,
}

impl Signers {
    pub(super) fn window_ms(&self) -> u64 {
        LEAST_WINDOW_MS.max(WINDOW_MS_PER_MEMBER * self.tenure.members.len() as u64)
    }

    pub(super) fn first_slot(&self) -> u64 {
        self.tenure.first_slot
    }
}

impl Tenures {
    /// Goes on from the archive's newest tenure, which has the slot `end` unless the chain was cut back.
    pub(super) fn open(node: &Handle, end: Option<u64>) -> Result<Self, NodeError> {
        let (current, loaded, executed) = (None, VecDeque::new(), Executed { end: 0, hash: B256::ZERO });
        let mut tenures = Self { node: node.clone(), executed, head: 0, oldest: 0, current, loaded };
        tenures.current = node.chain.archive.tenure_at(u64::MAX)?.map(|tenure| tenures.signers_of(tenure));
        let end = end.or(tenures.current.as_ref().map(|it| it.first_slot())).unwrap_or(0);
        tenures.move_to(end, &node.ledger().snapshot()?)?;
        Ok(tenures)
    }

    /// Follows execution for a bounded stretch towards `end`. Returns whether a new tenure has begun.
    pub(super) fn advance(&mut self, end: u64) -> Result<bool, NodeError> {
        let (timeline, chain) = (self.node.timeline(), self.node.ledger().snapshot()?);
        let start_of = |epoch: u64| timeline.slots_of(epoch).start.0;
        let mut epoch = self.current.as_ref().map_or(0, |_| timeline.epoch_of(Slot(self.executed.end)) + 1);
        let (mut reached, mut found) = (end, Vec::<Tenure>::new());
        for count in 1..=EPOCHS_PER_PASS {
            let first_slot = start_of(epoch);
            if first_slot > end {
                break;
            }
            let tenure = self.derive(epoch, &chain)?;
            let last = found.last().or(self.current.as_ref().map(|it| &it.tenure));
            if last.is_none_or(|last| (&last.members, last.faulty) != (&tenure.members, tenure.faulty)) {
                found.push(tenure);
            } else if self.current.as_ref().is_some_and(|it| it.own.is_none()) && self.node.own_id().is_some()
            {
                // Its operator may have added the key since.
                self.current = self.current.take().map(|it| self.signers_of(it.tenure.clone()));
            }
            if count == EPOCHS_PER_PASS {
                reached = first_slot;
            }
            let idle = chain.runs(start_of(epoch.saturating_sub(SETTLING_EPOCHS))..end, 1)?.pop();
            let idle_end = idle.filter(|(_, root)| root.is_none()).map_or(0, |(slots, _)| slots.end);
            epoch = timeline.epoch_of(Slot(idle_end)).max(epoch) + 1;
        }
        self.move_to(reached, &chain)?;
        let Some(newest) = found.last().cloned() else { return Ok(false) };
        self.node.chain.archive.save(self.executed, &found)?;
        let newest = self.signers_of(newest);
        if let Some(previous) = self.current.replace(newest) {
            self.remember(previous);
        }
        Ok(true)
    }

    fn move_to(&mut self, end: u64, chain: &Snapshot) -> Result<(), NodeError> {
        let head = chain.last_block_before(end)?.ok_or_else(|| unexecuted(end))?;
        (self.executed, self.head) = (Executed { end, hash: head.hash() }, head.number);
        self.oldest = chain.oldest_block();
        Ok(())
    }

    fn derive(&self, epoch: u64, chain: &Snapshot) -> Result<Tenure, NodeError> {
        let timeline = self.node.timeline();
        let first = timeline.slots_of(epoch).start;
        let members = self.node.chain.members.settled(epoch)?.ok_or_else(|| unexecuted(first.0))?;
        let (set, last) = (&members.epoch.roll.electorate, chain.last_block_before(first.0)?);
        let listed = members.set.validators.iter().map(|it| (it, set.weight(ValidatorId(it.id))));
        let members = (listed.filter(|(_, weight)| *weight > 0))
            .map(|(it, weight)| Member::new(it.id, it.entry.name.clone(), it.entry.bls_key.into(), weight));
        // A verifier has the genesis file, and can't work out the hash of block 0.
        let (time, after) = match last.ok_or_else(|| unexecuted(first.0))? {
            _ if epoch == 0 => (timeline.era_of(first).schedule().genesis(), (0, self.node.genesis_hash())),
            last => (timeline.start(first), (last.number, last.hash())),
        };
        Ok(Tenure::new(first.0, time.0 / 1000, after, set.tolerated(), members.collect()))
    }

    fn signers_of(&self, tenure: Tenure) -> Arc<Signers> {
        let store = self.node.chain.members.keys();
        let own = store.signers().into_iter().find_map(|(key, signer)| {
            Some((tenure.members.iter().position(|member| member.key == key)?, signer))
        });
        let own = own.filter(|_| !self.node.chain.archive.is_hearsay(&tenure));
        let keys = store.verifier(tenure.members.iter().map(|it| (ValidatorId(it.id), it.key.0)).collect());
        Arc::new(Signers { id: tenure.id(), tenure, keys, own })
    }

    fn remember(&mut self, signers: Arc<Signers>) {
        self.loaded.push_back(signers);
        self.loaded.drain(..self.loaded.len().saturating_sub(LOADED_TENURES));
    }

    /// If it is in memory.
    pub(super) fn loaded(&self, id: B256) -> Option<Arc<Signers>> {
        self.current.iter().chain(&self.loaded).find(|signers| signers.id == id).cloned()
    }

    /// `None` if this node's chain has no such tenure, or not yet.
    pub(super) fn load(&mut self, id: B256) -> Result<Option<Arc<Signers>>, NodeError> {
        if let Some(signers) = self.loaded(id) {
            return Ok(Some(signers));
        }
        let archive = &self.node.chain.archive;
        let tenure = archive.first_slot_of(id)?.map(|slot| archive.tenure_at(slot)).transpose()?.flatten();
        let signers = tenure.map(|tenure| self.signers_of(tenure));
        signers.iter().for_each(|signers| self.remember(signers.clone()));
        Ok(signers)
    }

    /// `block` may be [`HANDOVER`].
    pub(super) fn own_claim(&self, signers: &Signers, block: u64) -> Result<OwnClaim, NodeError> {
        let next = self.node.chain.archive.start_after(signers.first_slot())?;
        let (number, next_id) = match next {
            Some((_, id, last)) if block == HANDOVER => (last, id),
            Some((_, _, last)) if block > last => return Ok(OwnClaim::Never),
            _ if block <= signers.tenure.after_block => return Ok(OwnClaim::Never),
            _ if block > self.head => return Ok(OwnClaim::Later),
            _ => (block, B256::ZERO),
        };
        let header =
            self.node.ledger().snapshot()?.header(number)?.ok_or_else(|| unexecuted(self.executed.end))?;
        Ok(OwnClaim::Is(
            Claim::new(signers.id, number, header.hash(), header.timestamp).handing_over_to(next_id),
        ))
    }

    /// The newest block that is the last of its window, among those up to `block`.
    pub(super) fn due_block(&self, signers: &Signers, block: u64) -> Result<u64, NodeError> {
        let (timeline, chain) = (self.node.timeline(), self.node.ledger().snapshot()?);
        let following =
            if block < self.head { chain.header(block + 1)?.and_then(|it| slot_of(&it)) } else { None };
        let end = Slot(following.unwrap_or(self.executed.end));
        let window_start = timeline.start(end).0 / signers.window_ms() * signers.window_ms();
        let window = timeline.first_slot_after(Time(window_start).minus_ms(1)).min(end);
        Ok(chain.number_before(window.0.max(chain.first_slot() + u64::from(chain.first_slot() > 0)))?)
    }

    /// The first block whose attestation one of `block` can stand in for.
    pub(super) fn kept_with(&self, block: u64) -> Result<u64, NodeError> {
        let (timeline, chain) = (self.node.timeline(), self.node.ledger().snapshot()?);
        let slot = Slot(chain.header(block)?.and_then(|header| slot_of(&header)).unwrap_or(0));
        let before_epoch = chain.last_block_before(timeline.slots_of(timeline.epoch_of(slot)).start.0)?;
        Ok((block - block % BLOCKS_PER_KEPT).max(before_epoch.map_or(0, |header| header.number) + 1))
    }
}

fn unexecuted(slot: u64) -> NodeError {
    NodeError::Bug(format!("a proof needs the slots before {slot}, which the ledger lacks"))
}
