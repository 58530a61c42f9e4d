//! The ledger's part of a snapshot: the head's state, and as much of the past as its successors need.
//!
//! It is a row of items in Borsh: a start, the recent headers, each account with its storage, and an end. The hash of the
//! last header fixes all of it.

use std::io::{self, Write};

use alloy_primitives::map::B256Set;
use alloy_trie::EMPTY_ROOT_HASH;
use borsh::{BorshDeserialize, BorshSerialize};

use super::load::version_at;
use crate::db::extent::RECENT_HEADERS;
use crate::db::scan::Versions;
use crate::db::{Snapshot, tables};
use crate::{Account, LedgerError, REGISTRY_ADDRESS};

#[derive(BorshSerialize, BorshDeserialize)]
pub(super) enum Item {
    /// The blocks whose states follow, oldest first. Of all but the head, only the validator contract has its storage.
    Start {
        blocks: Vec<u64>,
    },
    /// In RLP, oldest first, and never that of block 0.
    Header(Vec<u8>),
    /// Code comes with the first account that has it.
    Account {
        address: [u8; 20],
        versions: Versions,
        code: Vec<u8>,
    },
    /// Of the account before it.
    Word {
        key: [u8; 32],
        versions: Versions,
    },
    End,
}

/// Keeps a failure to write apart from one to read.
enum Failure {
    Write(io::Error),
    Read(LedgerError),
}

impl From<LedgerError> for Failure {
    fn from(error: LedgerError) -> Self {
        Self::Read(error)
    }
}

impl Snapshot {
    /// Writes what [`Ledger::import`](crate::Ledger::import) reads. `anchors` are the earlier blocks whose validators
    /// the new ledger must know.
    pub fn export(&self, anchors: &[u64], output: &mut dyn Write) -> io::Result<()> {
        let mut put = |item: Item| borsh::to_writer(&mut *output, &item).map_err(Failure::Write);
        self.export_items(anchors, &mut put).map_err(|failure| match failure {
            Failure::Write(error) => error,
            Failure::Read(error) => io::Error::other(error),
        })
    }

    fn export_items(
        &self,
        anchors: &[u64],
        put: &mut dyn FnMut(Item) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let head = self.extent.head;
        let mut blocks = [anchors, &[head]].concat();
        blocks.sort_unstable();
        blocks.dedup();
        blocks.iter().try_for_each(|&block| self.validator_state(block).map(drop))?;
        put(Item::Start { blocks: blocks.clone() })?;
        for number in first_header(&blocks).max(1)..=head {
            put(Item::Header(alloy_rlp::encode(self.existing_header(number)?.inner())))?;
        }
        let (state, mut sent_code) = (self.state(head)?, B256Set::default());
        self.scan_accounts(&blocks, |address, versions| {
            let account: Account = match version_at(&versions, head) {
                [] => Account::default(),
                rlp => tables::decode("an account", rlp)?,
            };
            let is_new = account.has_code() && sent_code.insert(account.code_hash);
            let code = if is_new { state.code(account.code_hash)?.into() } else { Vec::new() };
            let versions = versions.into_iter().map(|(block, rlp)| (block, tables::shorten(rlp))).collect();
            put(Item::Account { address: address.into_array(), versions, code })?;
            if account.storage_root == EMPTY_ROOT_HASH {
                return Ok(());
            }
            let blocks = if address == REGISTRY_ADDRESS { &blocks[..] } else { &[head] };
            self.scan_storage(address, blocks, |key, versions| put(Item::Word { key: key.0, versions }))
        })?;
        put(Item::End)
    }
}

/// Of a snapshot with the states of these blocks.
pub(super) fn first_header(blocks: &[u64]) -> u64 {
    blocks.first().copied().min(blocks.last().map(|head| head.saturating_sub(RECENT_HEADERS))).unwrap_or(0)
}
