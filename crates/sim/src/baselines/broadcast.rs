//! One slot's signers, and what they sign.

use std::cell::OnceCell;
use std::rc::Rc;

use bcube_consensus::{Aggregate, Bitmap, Committee, Hash, Seat, Slot, Statement, ValidatorId};

use super::{Baseline, Setting};
use crate::world::World;

/// A block with signatures. The block is modelled by its number within the slot, and its size.
pub(super) struct Signed {
    pub slot: Slot,
    pub block: u32,
    pub aggregate: Aggregate,
    pub weight: u32,
    pub bits_with_block: u64,
    pub bits_without_block: u64,
    /// Every node would get the same answer, so they share it.
    is_genuine: OnceCell<bool>,
}

/// What all nodes know of a slot before it starts.
pub(super) struct Broadcast<'a> {
    pub setting: &'a Setting,
    pub committee: Committee,
    pub proposer: u32,
}

impl<'a> Broadcast<'a> {
    /// `drawn` is the committee that BCube would have, so the same nodes propose under every protocol.
    pub(super) fn new(setting: &'a Setting, world: &World, drawn: &Committee) -> Self {
        let proposer = drawn.holder(Seat::PROPOSER).unwrap_or_default().0;
        let seats = match setting.baseline {
            Baseline::Chan => drawn.seats().to_vec(),
            Baseline::DolevStrong => {
                (0..setting.seats()).map(|seat| ValidatorId(swap_with_first(seat, proposer))).collect()
            }
        };
        let committee = Committee::new(Hash::default(), drawn.slot(), seats, world.keyring.verifier());
        Broadcast { setting, committee, proposer }
    }

    pub(super) fn seats_of(&self, node: u32) -> Bitmap {
        match self.setting.baseline {
            Baseline::Chan => self.committee.seats_of(ValidatorId(node)),
            Baseline::DolevStrong => Bitmap::from_iter([swap_with_first(node, self.proposer) as u16]),
        }
    }

    /// The last step at which a node accepts a block with this many signatures.
    pub(super) fn deadline(&self, weight: u32, has_seat: bool) -> u32 {
        let diameter = self.setting.params.diameter();
        match self.setting.baseline {
            Baseline::DolevStrong => weight,
            Baseline::Chan if has_seat => 2 * diameter * weight,
            // It accepts only what is sure to reach the committee in time.
            Baseline::Chan => (2 * diameter * weight).saturating_sub(diameter),
        }
    }

    pub(super) fn hash(&self, block: u32) -> Hash {
        Hash::of(&[b"bcube/sim/baseline", &self.committee.slot().0.to_le_bytes(), &block.to_le_bytes()])
    }

    pub(super) fn digest(&self, block: u32) -> Hash {
        self.committee.digest(Statement::Root(self.hash(block)))
    }

    pub(super) fn message(&self, block: u32, aggregate: Aggregate) -> Rc<Signed> {
        let block_bytes = self.setting.params.max_block_bytes();
        Rc::new(Signed {
            slot: self.committee.slot(),
            block,
            weight: aggregate.weight().0,
            bits_with_block: self.setting.message_bits(&aggregate, Some(block_bytes)),
            bits_without_block: self.setting.message_bits(&aggregate, None),
            aggregate,
            is_genuine: OnceCell::new(),
        })
    }

    /// Whether the proposer and all other seats that it claims have signed.
    pub(super) fn is_genuine(&self, signed: &Signed) -> bool {
        *signed.is_genuine.get_or_init(|| {
            signed.aggregate.signers.contains(Seat::PROPOSER.0)
                && self.committee.verify(Statement::Root(self.hash(signed.block)), &signed.aggregate)
        })
    }
}

/// Under Dolev-Strong node `i` has seat `i`, except that the proposer and node 0 trade theirs.
fn swap_with_first(place: u32, proposer: u32) -> u32 {
    match place {
        0 => proposer,
        _ if place == proposer => 0,
        _ => place,
    }
}
