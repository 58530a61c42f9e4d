//! What consensus hands to the ledger, and what comes of it.

use std::ops::Range;

use alloy_primitives::{Address, B256, Bytes};

use crate::PayloadFault;

/// A slot that consensus has decided.
#[derive(Clone, Debug)]
pub struct ConfirmedSlot {
    /// It must be the first that has not been applied.
    pub slot: u64,
    /// The slot's start, in seconds since 1970. It may equal the previous slot's.
    pub timestamp: u64,
    /// Who gets the tips.
    pub proposer: Address,
    /// What consensus agreed on. It becomes the header's `parentBeaconBlockRoot`.
    pub root: B256,
    /// `None` if the slot was skipped.
    pub payload: Option<Bytes>,
    /// The ids of validators to remove, without approvals, before the block's transactions. One that has
    /// gone, or is the last, is passed over. A skipped slot removes none.
    pub struck: Vec<u32>,
    /// Stored with the slot, and never read by the ledger.
    pub record: Vec<u8>,
}

/// One item of a batch.
#[derive(Clone, Debug)]
pub enum Confirmed {
    /// One slot, with a block or skipped.
    Slot(ConfirmedSlot),
    /// Any number of skipped slots, at the cost of one. They share the record.
    Skipped {
        /// Not empty, and starting at the first slot that has not been applied.
        slots: Range<u64>,
        /// Stored with the slots, and never read by the ledger.
        record: Vec<u8>,
    },
}

impl Confirmed {
    /// `None` if there is no block.
    pub fn payload(&self) -> Option<&Bytes> {
        match self {
            Self::Slot(slot) => slot.payload.as_ref(),
            Self::Skipped { .. } => None,
        }
    }

    /// The slots that it covers: one, unless they are skipped.
    pub fn slots(&self) -> Range<u64> {
        match self {
            Self::Slot(slot) => slot.slot..slot.slot.saturating_add(1),
            Self::Skipped { slots, .. } => slots.clone(),
        }
    }

    pub(crate) fn record(&self) -> &[u8] {
        let (Self::Slot(ConfirmedSlot { record, .. }) | Self::Skipped { record, .. }) = self;
        record
    }
}

/// What a slot came to. It is on disk by the time this is returned.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Applied {
    /// Of several skipped slots, the first.
    pub slot: u64,
    /// `None` if the slot was skipped.
    pub block: Option<AppliedBlock>,
}

/// The block that a slot made, in brief.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AppliedBlock {
    /// One more than its parent's, however many slots were skipped between them.
    pub number: u64,
    /// Of its Ethereum header. It is not the root that consensus agreed on.
    pub hash: B256,
    /// How many executed, reverted ones included.
    pub transactions: usize,
    /// The gas that they paid for.
    pub gas_used: u64,
    /// How many of the payload's transactions were invalid at their turn, repeats included.
    pub left_out: usize,
    /// Why the whole payload was ignored, if it was.
    pub fault: Option<PayloadFault>,
}
