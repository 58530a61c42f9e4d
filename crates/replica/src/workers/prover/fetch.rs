//! Finding the attestations that this node lacks. Asking for them also makes up for messages that were lost.

use std::time::Duration;

use bcube_proof::wire::{HANDOVER, MAX_WANTS, Want};

use super::tenures::{BLOCKS_PER_KEPT, Tenures};
use crate::error::NodeError;
use crate::storage::Archive;

const FIRST_WAIT: Duration = Duration::from_millis(700);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// The search through the past looks at so many places at a time.
const PLACES_PER_SEARCH: usize = 256;

/// A timer whose waits double for as long as nothing happens.
#[derive(Default)]
struct Backoff {
    due: Option<Duration>,
    wait: Duration,
}

#[derive(Default)]
pub(super) struct Fetcher {
    newest: Backoff,
    past: Backoff,
    /// How far the search through the past has got: a tenure's first slot, and a block.
    searched: (u64, u64),
    found_gap: bool,
}

impl Backoff {
    fn restart(&mut self, now: Duration) {
        (self.due, self.wait) = (Some(self.due.unwrap_or(Duration::MAX).min(now + FIRST_WAIT)), FIRST_WAIT);
    }

    fn take_due(&mut self, now: Duration) -> bool {
        self.due.take_if(|due| *due <= now).is_some()
    }

    fn wait_longer(&mut self, now: Duration) {
        self.wait = (2 * self.wait).min(LONGEST_WAIT);
        self.due = Some(now + self.wait);
    }
}

impl Fetcher {
    /// The chain has grown.
    pub(super) fn note_block(&mut self, now: Duration) {
        self.newest.restart(now);
    }

    /// There is a new neighbour to ask, or a new stretch of the past that may have a gap.
    pub(super) fn note_chance(&mut self, now: Duration) {
        self.newest.restart(now);
        self.past.restart(now);
    }

    pub(super) fn next_time(&self) -> Option<Duration> {
        self.newest.due.into_iter().chain(self.past.due).min()
    }

    /// What to ask for now. `due` is the newest block that validators sign.
    pub(super) fn wants(
        &mut self,
        archive: &Archive,
        tenures: &Tenures,
        due: u64,
        now: Duration,
    ) -> Result<Vec<Want>, NodeError> {
        let (mut wants, Some(current)) = (Vec::new(), &tenures.current) else { return Ok(Vec::new()) };
        if self.newest.take_due(now) {
            let first_slot = current.first_slot();
            let previous =
                first_slot.checked_sub(1).map(|slot| archive.start_at(slot)).transpose()?.flatten();
            let block = (due > current.tenure.after_block).then_some(((first_slot, current.id), due));
            for ((first_slot, tenure), block) in previous.map(|it| (it, HANDOVER)).into_iter().chain(block) {
                wants.extend(lacks(archive, first_slot, block)?.then_some(Want { tenure, block }));
            }
            if !wants.is_empty() {
                self.newest.wait_longer(now);
            }
        }
        if self.past.take_due(now) {
            self.search_past(archive, tenures, &mut wants, now)?;
        }
        Ok(wants)
    }

    fn search_past(
        &mut self,
        archive: &Archive,
        tenures: &Tenures,
        wants: &mut Vec<Want>,
        now: Duration,
    ) -> Result<(), NodeError> {
        for _ in 0..PLACES_PER_SEARCH {
            let (first_slot, block) =
                (self.searched.0, self.searched.1.max(tenures.oldest) + BLOCKS_PER_KEPT);
            let Some((_, tenure)) = archive.start_at(first_slot)?.filter(|_| wants.len() < MAX_WANTS) else {
                break;
            };
            let block = match archive.start_after(first_slot)? {
                Some((next, _, last)) if block >= last => {
                    self.searched = (next, last);
                    if last < tenures.oldest {
                        continue;
                    }
                    HANDOVER
                }
                None if block >= tenures.head => {
                    self.searched = (0, 0);
                    if std::mem::take(&mut self.found_gap) {
                        self.past.wait_longer(now);
                    }
                    return Ok(());
                }
                _ => {
                    self.searched.1 = block;
                    block
                }
            };
            if lacks(archive, first_slot, block)? {
                self.found_gap = true;
                wants.push(Want { tenure, block });
            }
        }
        self.past.due = Some(now + FIRST_WAIT);
        Ok(())
    }
}

fn lacks(archive: &Archive, first_slot: u64, block: u64) -> Result<bool, NodeError> {
    Ok(archive.best_for(first_slot, block, 2 * BLOCKS_PER_KEPT)?.is_none_or(|kept| !kept.is_strong))
}
