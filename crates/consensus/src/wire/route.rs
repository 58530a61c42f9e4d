//! Who must read a packet, told from its first two bytes, so that a step need not decode a large one.

use super::Class;

/// The part of a node that a packet is for. The packet may still be malformed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// Any packet that is not one of the others, or no packet at all.
    Steps,
    /// Transactions.
    Pool,
    /// Talk about past slots.
    Syncer(SyncKind),
    /// Signatures on executed blocks.
    Prover,
}

/// Which variant of [`SyncMessage`](super::SyncMessage) a packet holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SyncKind(u8);

// Borsh writes a variant's place in its enum first.
const TRANSACTIONS: u8 = 2;
const SYNC: u8 = 3;
const FINALITY: u8 = 9;
const ANSWER: u8 = 1;
const FETCH: u8 = 3;
const BLOCKS: u8 = 4;
const HEAD: u8 = 5;
const SYNC_KINDS: u8 = 10;

impl Route {
    /// The route of an encoded packet.
    pub fn of(packet: &[u8]) -> Route {
        match *packet {
            [TRANSACTIONS, ..] => Route::Pool,
            [FINALITY, ..] => Route::Prover,
            [SYNC, kind, ..] if kind < SYNC_KINDS => Route::Syncer(SyncKind(kind)),
            _ => Route::Steps,
        }
    }
}

impl SyncKind {
    /// The same as [`SyncMessage::class`](super::SyncMessage::class).
    pub fn class(self) -> Class {
        match self.0 {
            FETCH | HEAD => Class::Pull,
            BLOCKS => Class::Bulk,
            _ => Class::Resend,
        }
    }

    /// Whether it brings results or blocks that the receiver has asked for.
    pub fn is_reply(self) -> bool {
        matches!(self.0, ANSWER | BLOCKS)
    }
}

#[cfg(test)]
mod tests {
    use borsh::BorshDeserialize;

    use super::*;
    use crate::wire::{Packet, SyncMessage};

    /// Zeros make a packet of every kind, so this also finds a kind that is added later.
    #[test]
    fn every_packet_is_routed_as_its_decoded_form_would_be() {
        let mut syncs = 0;
        for (first, second) in
            (0..=u8::MAX).flat_map(|first| (0..=u8::MAX).map(move |second| (first, second)))
        {
            let mut bytes = [0; 256];
            (bytes[0], bytes[1]) = (first, second);
            match (Packet::deserialize(&mut &bytes[..]), Route::of(&bytes)) {
                (Ok(Packet::Sync(message)), Route::Syncer(kind)) => {
                    let is_reply = matches!(*message, SyncMessage::Answer(_) | SyncMessage::Blocks(_));
                    assert_eq!((kind.class(), kind.is_reply()), (message.class(), is_reply));
                    syncs += 1;
                }
                (Ok(Packet::Transactions(_)), route) => assert_eq!(route, Route::Pool),
                (Ok(Packet::Finality(_)), route) => assert_eq!(route, Route::Prover),
                (Ok(packet), route) => assert!(route == Route::Steps && !matches!(packet, Packet::Sync(_))),
                (Err(_), _) => {}
            }
        }
        assert_eq!(syncs, SYNC_KINDS);
    }
}
