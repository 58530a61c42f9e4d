//! What a node and its signer say to each other. Each request gets one reply, in order.

use std::io;
use std::ops::Range;

use bcube_consensus::crypto::{Signable, Signature};
use bcube_consensus::{Hash, Slot};
use bcube_net::Channel;
use borsh::{BorshDeserialize, BorshSerialize};

/// Bound into the handshake.
pub(super) const PURPOSE: &[u8] = b"bcube/signer";
/// It leads each message.
const VERSION: u8 = 1;

pub(super) type PublicKey = [u8; 48];

/// One run of one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Session {
    /// Random, so no other run has it.
    pub run: [u8; 16],
    /// It lasts as long as the node's data.
    pub machine: Hash,
}

#[derive(BorshSerialize, BorshDeserialize)]
pub(super) enum Request {
    /// Asks for the lease, or renews it.
    Lease {
        session: Session,
        genesis_hash: Hash,
    },
    Release(Session),
    /// The node is about to report its result for a slot.
    Attend(Session, Slot),
    Sign {
        session: Session,
        key: PublicKey,
        signable: Signable,
    },
}

#[derive(Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Reply {
    /// `term` changes whenever the holder does. In the `foreign` slots, another machine may have a result.
    Leased {
        keys: Vec<PublicKey>,
        term: u64,
        foreign: Vec<Range<Slot>>,
    },
    /// Another node has the lease.
    Taken,
    Done,
    Signed(Signature),
    Refused(String),
}

pub(super) async fn send(channel: &mut Channel, message: &impl BorshSerialize) -> io::Result<()> {
    channel.send(&borsh::to_vec(&(VERSION, message))?).await
}

pub(super) async fn receive<T: BorshDeserialize>(channel: &mut Channel) -> io::Result<T> {
    match &channel.receive().await?[..] {
        [VERSION, message @ ..] => borsh::from_slice(message),
        _ => Err(io::Error::other(format!(
            "the other end does not speak version {VERSION} of the signer's protocol"
        ))),
    }
}
