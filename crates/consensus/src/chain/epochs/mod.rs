//! Validators that change: who sits in each epoch follows from the slots executed before it.

mod beacon;
mod config;
mod known;
mod miner;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use self::beacon::{Lot, Progress, ProgressError, Puzzle, Solution};
pub use self::config::{EpochConfig, Membership, OpenRules, least_epoch_slots};
use self::known::Known;
pub use self::known::{Epoch, EpochCommittees, EpochValidators};
pub use self::miner::BeaconMiner;
use super::{Era, Timeline};
pub use crate::compat::epochs::*;
use crate::{Hash, Slot};

/// Reads the validators out of the ledger's state.
pub trait Registry {
    /// A failure to read the state.
    type Error;

    /// As the slots before `end` left them. Those have been executed and stored.
    fn roll(&self, end: Slot) -> Result<EpochValidators, Self::Error>;

    /// The eras that the executed slots have scheduled. `None` if the chain's settings can't change.
    fn timeline(&self) -> Result<Option<Timeline>, Self::Error> {
        Ok(None)
    }
}

/// Follows execution, and fills an [`EpochCommittees`]. A snapshot can be slow, so this runs apart from
/// the steps.
///
/// For each batch of slots, the caller notes their results here, commits them, and then calls
/// [`Epochs::publish`]. A batch has no block at or past [`Epochs::batch_end`].
pub struct Epochs<R> {
    committees: Arc<EpochCommittees>,
    registry: R,
    progress: Progress,
    /// By the end of their snapshots.
    snapshots: BTreeMap<Slot, EpochValidators>,
    /// The end of the next slot's epoch, as last published. No later slot's snapshot has been read.
    epoch_end: Slot,
    batch_end: Slot,
}

impl<R: Registry> Epochs<R> {
    /// `progress` is what was stored with the last block, brought up to the last executed slot.
    pub fn open(committees: Arc<EpochCommittees>, registry: R, progress: Progress) -> Result<Self, R::Error> {
        let (epoch_end, batch_end) = (Slot(0), Slot(0));
        let mut epochs =
            Epochs { committees, registry, progress, snapshots: BTreeMap::new(), epoch_end, batch_end };
        epochs.publish()?;
        Ok(epochs)
    }

    /// The end of the epoch, or of its candidate slots while the next beacon is unsettled. The next committees
    /// are due two rounds after those end, so they must not wait for later blocks that confirmed early.
    pub fn batch_end(&self) -> Slot {
        self.batch_end
    }

    /// As of the last slot that was noted.
    pub fn progress(&self) -> Progress {
        self.progress
    }

    /// Forgets the slots that were noted after `progress`, and not committed.
    pub fn go_back_to(&mut self, progress: Progress) {
        self.progress = progress;
    }

    /// The slot after the last block that was noted.
    pub fn first_slot_without_block(&self) -> Slot {
        self.progress.last_block.map_or(Slot(0), Slot::next)
    }

    /// The slots up to `end` are skipped. The beacon depends on the chain alone, so `_by_recovery` has no effect.
    pub fn note_skips(&mut self, end: Slot, _by_recovery: bool) {
        self.progress.skip_to(end, &self.committees.config_at(self.progress.next));
    }

    /// The same, for the slots of a restart whose record voids beacons. See [`Progress::skip_by_recovery`].
    pub fn note_voiding_skips(&mut self, end: Slot) {
        self.progress.skip_by_recovery(end, &self.committees.config_at(self.progress.next));
    }

    /// The next slot has this block. Returns what to store with it.
    pub fn note_block(&mut self, root: &Hash, seal: &Solution) -> Progress {
        debug_assert!(self.progress.next < self.epoch_end, "the next snapshot has not been read");
        let config = &self.committees.config_at(self.progress.next);
        let snapshot_end = config.snapshot_end(config.epoch_of(self.progress.next) + 1);
        let has_stake =
            self.snapshots.get(&snapshot_end).is_some_and(|validators| !validators.electorate.is_empty());
        self.progress.add_block(root, seal, has_stake, config);
        self.progress
    }

    /// Derives what the committed slots have settled. The next snapshot is read a whole epoch ahead.
    pub fn publish(&mut self) -> Result<(), R::Error> {
        let (timeline, progress) = (self.registry.timeline()?, self.progress);
        let eras =
            timeline.clone().unwrap_or_else(|| Timeline::new(Era::new(*self.committees.charter(), 0, 0)));
        let config = eras.era_of(progress.next).config;
        let number = config.epoch_of(progress.next);
        let lots = match config.membership {
            Membership::Fixed => [(number, None), (number + 1, None)].into(),
            Membership::Open(_) => {
                let following = progress.following_lot(&config).map(|lot| (number + 1, Some(lot)));
                [(number, Some(progress.lot))].into_iter().chain(following).collect::<Vec<_>>()
            }
        };
        let mut earlier = std::mem::take(&mut self.snapshots);
        let mut validators_at = |end: Slot| -> Result<EpochValidators, R::Error> {
            let validators = earlier.remove(&end).or_else(|| self.snapshots.get(&end).cloned());
            let validators = validators.map_or_else(|| self.registry.roll(end), Ok)?;
            self.snapshots.insert(end, validators.clone());
            Ok(validators)
        };
        let next_end = config.snapshot_end(number + 1);
        let next_stake = match (next_end, validators_at(next_end)?) {
            (_, validators) if validators.electorate.is_empty() && config.membership != Membership::Fixed => {
                (progress.lot.snapshot_end, validators_at(progress.lot.snapshot_end)?)
            }
            own => own,
        };
        // One that was only foreseen is dropped: a voiding restart may since have undone its beacon.
        let was_reached = self.epoch_end >= config.slots_of(number).start;
        let previous = number
            .checked_sub(1)
            .filter(|_| was_reached)
            .and_then(|previous| self.committees.epoch(previous));
        let mut epochs: BTreeMap<_, _> = previous.map(|epoch| (epoch.number, epoch)).into_iter().collect();
        for (number, lot) in lots {
            let snapshot_end = lot.map_or(eras.snapshot_end(number), |lot| lot.snapshot_end);
            let (beacon, is_reused) =
                (lot.map(|lot| lot.beacon), lot.is_some_and(|lot| lot.fresh_in != number));
            epochs.insert(
                number,
                Epoch { number, beacon, is_reused, snapshot_end, roll: validators_at(snapshot_end)? },
            );
        }
        let is_next_settled = epochs.contains_key(&(number + 1));
        let is_steady = progress.last_block.is_none_or(|last| last < eras.snapshot_end(number));
        let steady_from = is_steady.then_some(progress.next);
        self.committees.replace(Known {
            epochs,
            puzzle: progress.puzzle(&config),
            next_stake: Some(next_stake),
            steady_from,
            timeline,
        });
        self.epoch_end = config.slots_of(number).end;
        self.batch_end = if is_next_settled { self.epoch_end } else { config.candidate_slots(number).end };
        Ok(())
    }
}
