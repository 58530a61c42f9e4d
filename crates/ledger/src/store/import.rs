//! Makes a ledger of a snapshot from anyone, by checking all of it against one block's hash.

use std::io::Read;
use std::sync::Arc;

use alloy_consensus::{Header, Sealable, Sealed};
use alloy_primitives::map::B256Set;
use alloy_primitives::{Address, B256, KECCAK256_EMPTY, U256};
use borsh::BorshDeserialize;
use redb::WriteTransaction;

use super::load::{Loader, Tries, version_at};
use super::transfer::{Item, first_header};
use super::{LedgerFiles, Store, genesis};
use crate::db::block_files::Body;
use crate::db::scan::Versions;
use crate::db::{Extent, tables};
use crate::{Account, ChainConfig, LedgerError, REGISTRY_ADDRESS, block, slot_of};

/// Each takes a trie's worth of hashing.
const MOST_STATES: usize = 64;
const MOST_ITEM_BYTES: u64 = 128 << 20;

/// Why a snapshot made no ledger.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ImportError {
    /// The snapshot is not that of the block. The text says how.
    #[error("{0}")]
    False(String),
    /// The new ledger could not be written.
    #[error(transparent)]
    Ledger(#[from] LedgerError),
}

struct Items<'a> {
    input: &'a mut dyn Read,
    next: Item,
}

impl Store {
    /// `record` is stored with the block.
    pub(crate) fn import(
        files: &LedgerFiles,
        config: Arc<ChainConfig>,
        hash: B256,
        record: &[u8],
        input: &mut dyn Read,
    ) -> Result<Self, ImportError> {
        let store = Self::blank(files.create()?, files.folder(), files.path(), config)?;
        let (write, mut items) = (store.begin_write()?, Items { input, next: Item::End });
        items.advance()?;
        let blocks = match items.advance()? {
            Item::Start { blocks }
                if (1..=MOST_STATES).contains(&blocks.len()) && blocks.is_sorted_by(|a, b| a < b) =>
            {
                blocks
            }
            _ => return Err(refusal("it has no proper start")),
        };
        let mut loader = Loader::new(&write)?;
        let (extent, roots) = store.import_headers(&write, &mut items, &blocks, hash, record)?;
        if import_accounts(&mut loader, &mut items, &blocks)? != roots {
            return Err(refusal("its accounts are not those of its block"));
        }
        loader.finish()?;
        extent.write(&write)?;
        store.checkpoint(write)?;
        Ok(store)
    }

    /// Also gives the state root of each of `blocks`.
    fn import_headers(
        &self,
        write: &WriteTransaction,
        items: &mut Items<'_>,
        blocks: &[u64],
        hash: B256,
        record: &[u8],
    ) -> Result<(Extent, Vec<B256>), ImportError> {
        let (first, head) = (first_header(blocks), blocks[blocks.len() - 1]);
        let mut parent = genesis::header(&self.config)?;
        genesis::write_header(write, &parent)?;
        let anchors = blocks[..blocks.len() - 1].into();
        let mut extent = Extent { head, oldest: head, first_header: first, anchors, ..Extent::default() };
        let mut roots = Vec::from_iter(blocks.contains(&0).then_some(parent.state_root));
        for number in first.max(1)..=head {
            let Item::Header(rlp) = items.advance()? else { return Err(refusal("it lacks a header")) };
            let header = alloy_rlp::decode_exact::<Header>(rlp)
                .map_err(|_| refusal("a header is malformed"))?
                .seal_slow();
            let slot =
                self.check_header(&header, number, (parent.number + 1 == number).then_some(&parent))?;
            let body = Body { record: if number == head { record } else { &[] }, ..Body::default() };
            self.write_block(write, &mut extent.tail, slot, &header, &body)?;
            roots.extend(blocks.contains(&number).then_some(header.state_root));
            extent.first_slot = if number == first && first > 1 { slot } else { extent.first_slot };
            (extent.next_slot, parent) = (slot.saturating_add(1), header);
        }
        if parent.hash() != hash {
            return Err(refusal(format!("its headers lead to block {}, not to {hash}", parent.hash())));
        }
        Ok((extent, roots))
    }

    /// Returns its slot.
    fn check_header(
        &self,
        header: &Header,
        number: u64,
        parent: Option<&Sealed<Header>>,
    ) -> Result<u64, ImportError> {
        if header.number != number || parent.is_some_and(|parent| parent.hash() != header.parent_hash) {
            return Err(refusal(format!("its header of block {number} does not follow the one before")));
        }
        (slot_of(header).filter(|&slot| header.mix_hash == block::mix_hash(&self.config, slot)))
            .ok_or_else(|| refusal("its blocks are of another chain than the genesis file's"))
    }
}

/// Returns the state root as of each of `blocks`.
fn import_accounts(
    loader: &mut Loader<'_>,
    items: &mut Items<'_>,
    blocks: &[u64],
) -> Result<Vec<B256>, ImportError> {
    let (mut accounts, mut known_code) = (Tries::new(None, blocks), B256Set::from_iter([KECCAK256_EMPTY]));
    let head = &blocks[blocks.len() - 1..];
    while !matches!(items.next, Item::End) {
        let Item::Account { address, versions, code } = items.advance()? else {
            return Err(refusal("it has an item out of place"));
        };
        let address = Address::from(address);
        let versions: Versions =
            versions.iter().map(|(block, row)| (*block, tables::lengthen(row).into())).collect();
        let wrong = |what: &str| refusal(format!("{what} of account {address} is wrong"));
        let account_at = |block| match version_at(&versions, block) {
            [] => Ok(Account::default()),
            rlp => alloy_rlp::decode_exact::<Account>(rlp).map_err(|_| wrong("the encoding")),
        };
        let newest = account_at(head[0])?;
        if !accounts.takes(address.as_slice(), &versions) {
            return Err(wrong("the place"));
        } else if known_code.insert(newest.code_hash) == code.is_empty()
            || (!code.is_empty() && loader.add_code(&code)? != newest.code_hash)
        {
            return Err(wrong("the code"));
        }
        let blocks = if address == REGISTRY_ADDRESS { blocks } else { head };
        let expected = blocks.iter().map(|&block| Ok(account_at(block)?.storage_root));
        let expected = expected.collect::<Result<Vec<_>, ImportError>>()?;
        if import_storage(loader, items, address, blocks)? != expected {
            return Err(wrong("the storage"));
        }
        loader.add(&mut accounts, address.as_slice(), versions)?;
    }
    Ok(loader.roots(accounts)?)
}

fn import_storage(
    loader: &mut Loader<'_>,
    items: &mut Items<'_>,
    address: Address,
    blocks: &[u64],
) -> Result<Vec<B256>, ImportError> {
    if !matches!(items.next, Item::Word { .. }) {
        return Ok(vec![Account::default().storage_root; blocks.len()]);
    }
    let mut words = Tries::new(Some(address), blocks);
    while matches!(items.next, Item::Word { .. })
        && let Item::Word { key, versions } = items.advance()?
    {
        let is_word =
            |(_, rlp): &(u64, Vec<u8>)| rlp.is_empty() || alloy_rlp::decode_exact::<U256>(rlp).is_ok();
        if !words.takes(&key, &versions) || !versions.iter().all(is_word) {
            return Err(refusal(format!("the storage of account {address} is malformed")));
        }
        loader.add(&mut words, &key, versions)?;
    }
    Ok(loader.roots(words)?)
}

impl Items<'_> {
    /// Gives the next item, and reads the one after. That must not be asked of the end.
    fn advance(&mut self) -> Result<Item, ImportError> {
        let following = Item::deserialize_reader(&mut self.input.take(MOST_ITEM_BYTES));
        Ok(std::mem::replace(
            &mut self.next,
            following.map_err(|error| refusal(format!("it is malformed ({error})")))?,
        ))
    }
}

fn refusal(problem: impl Into<String>) -> ImportError {
    ImportError::False(problem.into())
}
