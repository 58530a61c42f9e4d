//! Drops old blocks and states, a little with each commit.

use std::sync::atomic::Ordering;

use redb::WriteTransaction;

use super::Store;
use crate::db::extent::{RECENT_HEADERS, Sweep};
use crate::db::sweep::{self, Doomed};
use crate::db::{Extent, Snapshot, tables};
use crate::{LedgerError, slot_of};

/// In one commit.
const MOST_BLOCKS: u64 = 4096;
/// A commit sweeps so many rows, and more for each that it has written. So the sweep keeps up with any load.
const LEAST_ROWS: usize = 2048;
const ROWS_PER_WRITTEN: usize = 16;
/// A pass begins once this part of the kept blocks has been pruned since the last began.
const PASSES_PER_WINDOW: u64 = 4;

impl Store {
    pub(crate) fn prune_before(&self, number: u64) {
        self.wanted.store(number, Ordering::Relaxed);
    }

    /// `base` is the last commit.
    pub(super) fn prune(
        &self,
        write: &WriteTransaction,
        base: &Snapshot,
        extent: &mut Extent,
        written_rows: usize,
    ) -> Result<(), LedgerError> {
        let oldest =
            self.wanted.load(Ordering::Relaxed).min(base.extent.head).min(extent.oldest + MOST_BLOCKS);
        if oldest > extent.oldest {
            let slot = slot_of(base.existing_header(oldest)?.inner()).unwrap_or(0);
            (extent.oldest, extent.anchors) = (oldest, Vec::new());
            write.open_table(tables::SKIPS)?.retain_in(..slot, |_, _| false)?;
            write.open_table(tables::CHANGED_KEYS)?.retain_in(..=oldest, |_, _| false)?;
            // So the oldest block can become the head again.
            extent.first_header = extent.first_header.max(oldest.saturating_sub(RECENT_HEADERS));
            write.open_table(tables::BLOCKS)?.retain_in(1..extent.first_header.max(1), |_, _| false)?;
            // Only whole files go, so none may grow for longer than the window.
            if extent.tail.first_block < oldest && extent.tail.offset > 0 {
                extent.tail.begin_file(extent.head + 1);
            }
        }
        let is_due = extent.oldest - extent.sweep.horizon > (extent.head - extent.oldest) / PASSES_PER_WINDOW;
        if is_due && extent.sweep.tables_left == 0 {
            // While anchors stay, so do their rows.
            let tables_left = if extent.anchors.is_empty() { sweep::TABLES } else { 0 };
            extent.sweep = Sweep { horizon: extent.oldest, tables_left, key: Default::default() };
        }
        let (Sweep { horizon, tables_left, key }, mut rows) =
            (&mut extent.sweep, LEAST_ROWS + ROWS_PER_WRITTEN * written_rows);
        while *tables_left > 0 && rows > 0 {
            // A pass keeps its horizon, or it could remove a deletion and leave what that hides.
            let stretch = sweep::stretch(write, *tables_left - 1, key, rows, Doomed::Before(*horizon))?;
            *tables_left -= u8::from(stretch.rest.is_empty());
            (*key, rows) = (stretch.rest.into(), rows.saturating_sub(stretch.rows));
        }
        Ok(())
    }
}
