//! A backup's bytes: a magic line, a version, items, and a checksum of all before it.
//!
//! It holds what consensus confirmed, not what execution made of it. So it is small, outlives changes of the
//! database's format, and is checked by being restored.

use std::io::{self, Read, Write};

use alloy_consensus::{Header, Sealed};
use bcube_ledger::{Confirmed, ConfirmedSlot, Ledger, slot_of};
use borsh::{BorshDeserialize, BorshSerialize};

use super::envelope::Envelope;

pub(crate) const MAGIC: &[u8; 13] = b"bcube backup\n";
pub(crate) const VERSION: u16 = 1;
pub(super) const ENVELOPE: Envelope = Envelope { name: "backup", magic: MAGIC, version: VERSION };

/// The files of a home that belong to its chain.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct ChainFiles {
    /// The text of the genesis file.
    pub genesis: String,
    /// The text of `recovery.json`, or `None` if the home has none.
    pub recovery: Option<String>,
}

/// How far a backup goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Extent {
    /// A backup restores only to the chain with this hash.
    pub genesis_hash: [u8; 32],
    /// The first slot that it does not hold. It holds all before.
    pub next_slot: u64,
    /// The number of its last block.
    pub block: u64,
    /// The hash of that block, which a restore must arrive at.
    pub block_hash: [u8; 32],
}

impl Extent {
    /// It ends with this block's slot.
    pub(super) fn up_to(header: &Sealed<Header>, ledger: &Ledger) -> Self {
        let next_slot = slot_of(header).map_or(0, |slot| slot.saturating_add(1));
        Self {
            genesis_hash: ledger.config().network.0,
            next_slot,
            block: header.number,
            block_hash: header.hash().0,
        }
    }
}

/// These repeat the ledger's types, so that a change there can't change the format unnoticed.
#[derive(Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) enum Item {
    Files(ChainFiles),
    /// Before the slots.
    Extent(Extent),
    Block {
        slot: u64,
        timestamp: u64,
        proposer: [u8; 20],
        root: [u8; 32],
        payload: Vec<u8>,
        struck: Vec<u32>,
        record: Vec<u8>,
    },
    Skipped {
        start: u64,
        end: u64,
        record: Vec<u8>,
    },
    End,
}

impl Item {
    pub(crate) fn write(&self, output: &mut impl Write) -> io::Result<()> {
        borsh::to_writer(output, self)
    }

    /// It takes no more memory than the input really holds, whatever lengths that claims.
    pub(crate) fn read(input: &mut impl Read) -> io::Result<Self> {
        Self::deserialize_reader(input)
    }

    pub(crate) fn into_confirmed(self) -> Option<Confirmed> {
        match self {
            Self::Block { slot, timestamp, proposer, root, payload, struck, record } => {
                let (proposer, root, payload) = (proposer.into(), root.into(), Some(payload.into()));
                Some(Confirmed::Slot(ConfirmedSlot {
                    slot,
                    timestamp,
                    proposer,
                    root,
                    payload,
                    struck,
                    record,
                }))
            }
            Self::Skipped { start, end, record } => Some(Confirmed::Skipped { slots: start..end, record }),
            Self::Files(_) | Self::Extent(_) | Self::End => None,
        }
    }
}

impl From<Confirmed> for Item {
    fn from(confirmed: Confirmed) -> Self {
        let slots = confirmed.slots();
        match confirmed {
            Confirmed::Slot(ConfirmedSlot {
                slot,
                timestamp,
                proposer,
                root,
                payload: Some(payload),
                struck,
                record,
            }) => Self::Block {
                slot,
                timestamp,
                proposer: proposer.into_array(),
                root: root.0,
                payload: payload.into(),
                struck,
                record,
            },
            Confirmed::Slot(ConfirmedSlot { record, .. }) | Confirmed::Skipped { record, .. } => {
                Self::Skipped { start: slots.start, end: slots.end, record }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_bytes_change_only_with_the_version() {
        let (payload, struck, record) = (vec![5], vec![6], vec![7]);
        let extent = Extent { genesis_hash: [1; 32], next_slot: 2, block: 3, block_hash: [4; 32] };
        let number = |number: u64| number.to_le_bytes();
        for (item, expected) in [
            (Item::Files(ChainFiles { genesis: "g".into(), recovery: None }), vec![0, 1, 0, 0, 0, b'g', 0]),
            (Item::Extent(extent), [&[1; 33][..], &number(2), &number(3), &[4; 32]].concat()),
            (
                Item::Block {
                    slot: 1,
                    timestamp: 2,
                    proposer: [3; 20],
                    root: [4; 32],
                    payload,
                    struck,
                    record,
                },
                [
                    &[2][..],
                    &number(1),
                    &number(2),
                    &[3; 20],
                    &[4; 32],
                    &[1, 0, 0, 0, 5, 1, 0, 0, 0, 6, 0, 0, 0, 1, 0, 0, 0, 7],
                ]
                .concat(),
            ),
            (
                Item::Skipped { start: 1, end: 2, record: Vec::new() },
                [&[3][..], &number(1), &number(2), &[0; 4]].concat(),
            ),
            (Item::End, vec![4]),
        ] {
            assert_eq!(borsh::to_vec(&item).unwrap(), expected);
            assert_eq!(Item::read(&mut expected.as_slice()).unwrap(), item);
        }
    }
}
