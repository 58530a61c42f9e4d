//! What a signature is for, so that a signer on another host can tell what it must refuse.

use borsh::{BorshDeserialize, BorshSerialize};

use super::Hash;
use crate::{Slot, Statement};

/// All that a digest was made from.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub enum Signable {
    /// A part in a slot. The fields are the arguments of [`Statement::digest`].
    Statement {
        /// The genesis hash, or after an upgrade the era's signing domain.
        domain: Hash,
        /// The one slot in which it counts.
        slot: Slot,
        /// What is said.
        statement: Statement,
        /// For a root, the proposer's public key.
        proposer: Option<[u8; 48]>,
    },
    /// The claim that a block is on the signer's chain, in the RLP of `bcube-proof`.
    Claim(Vec<u8>),
    /// Something that an honest validator says anew as time passes, with the bytes that follow its tag.
    Notice(Notice, Vec<u8>),
}

/// The kinds of signature of which no two are evidence against their signer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub enum Notice {
    /// What it knows of past slots.
    Testimony,
    /// How far it has executed.
    Head,
    /// Its right to a link in an overlay.
    Ticket,
    /// Where it is reached in an overlay.
    Address,
}

impl Notice {
    /// No tag is the start of another, or of a statement's. So no notice can pass for anything else.
    pub fn digest(self, bytes: &[u8]) -> Hash {
        let tag: &[u8] = match self {
            Notice::Testimony => b"bcube/testimony",
            Notice::Head => b"bcube/head",
            Notice::Ticket => b"bcube/ticket",
            Notice::Address => b"bcube/address",
        };
        Hash::of(&[tag, bytes])
    }
}
