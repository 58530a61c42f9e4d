//! What the syncer needs of a disk.

use std::ops::Range;

use crate::wire::BlockData;
use crate::{Block, Choice, Decision, Hash, Slot};

/// The results that are final, executed or not, and their data.
///
/// The caller executes the final results in slot order. None is ever replaced.
pub trait Store {
    /// A failure of the disk, after which the node must stop.
    type Error;

    /// The first `most` runs of final results among `slots`, in order and cut to fit `slots`. A run
    /// is one block, or consecutive skipped slots.
    fn results(&self, slots: Range<Slot>, most: usize) -> Result<Vec<(Range<Slot>, Choice)>, Self::Error>;

    /// The block last written for `slot`, final or not.
    fn block(&self, slot: Slot) -> Result<Option<BlockData>, Self::Error>;

    /// The first slot that has not been executed.
    fn executed(&self) -> Result<Slot, Self::Error>;

    /// A hash of all that the slots before `end` made. `None` until they have been executed, and once they are pruned.
    fn chain_hash(&self, end: Slot) -> Result<Option<Hash>, Self::Error>;

    /// The results before this slot are final, but the store does not have them: it began with a snapshot.
    fn first_known(&self) -> Result<Slot, Self::Error> {
        Ok(Slot(0))
    }

    /// The last [`Write::Memo`].
    fn memo(&self) -> Result<Option<Vec<u8>>, Self::Error>;

    /// All of these, or none, are on disk when this returns.
    fn write(&mut self, writes: Vec<Write>) -> Result<(), Self::Error>;
}

/// One change in a batch for [`Store::write`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Write {
    /// A final result that the node witnessed, with its data.
    Decided(Decision),
    /// The data of a result that is not final yet. It replaces any earlier data for the slot.
    Block(Slot, Block),
    /// A final result that the node took from others. A block's data was written before, or earlier in this batch.
    Adopted(Range<Slot>, Choice),
    /// The syncer's own notes, which replace the last ones.
    Memo(Vec<u8>),
}
