//! Checks of this crate's private decoders, for `bcube-fuzz`. Each returns whether its input was accepted.

#![allow(clippy::unwrap_used, reason = "a panic reports a finding")]

use std::fs;
use std::path::Path;

use bcube_consensus::{Block, Decision, Hash, Outcome, Params, Protocol, Record, SkipReason, Slot};

use crate::backup::format::{ChainFiles, Item};
use crate::home::open_signing_log;
pub use bcube_net::fuzz::*;
use bcube_replica::{NodeError, SlotRecord};

const GENESIS: Hash = Hash([1; 32]);
const PAGE_BYTES: usize = 4096;
/// An input gives only the start of each of the signing log's pages, since the rest is zeros.
const HEAD_BYTES: usize = 64;

/// A record has one encoding.
pub fn slot_record(input: &[u8]) -> bool {
    SlotRecord::decode(input).map(|record| assert_eq!(record.encode(), input)).is_ok()
}

/// Inputs that [`slot_record`] accepts.
pub fn slot_record_samples() -> Vec<Vec<u8>> {
    let block = Block::new(&Params::new(Protocol::Express, 1, 4, 5, 100).unwrap(), b"payload", [9; 32]);
    let decision =
        |outcome| Decision { slot: Slot(0), outcome, path: bcube_consensus::Path::Full, rounds: 19 };
    let outcomes = [Outcome::Block(block.unwrap()), Outcome::Skipped(SkipReason::NoSeal)];
    outcomes.map(|outcome| SlotRecord::of(&decision(outcome)).encode()).into()
}

/// An item has one encoding.
pub fn backup_item(input: &[u8]) -> bool {
    let mut rest = input;
    let Ok(item) = Item::read(&mut rest) else { return false };
    assert_eq!([&borsh::to_vec(&item).unwrap(), rest].concat(), input);
    true
}

/// Inputs that [`backup_item`] accepts.
pub fn backup_item_samples() -> Vec<Vec<u8>> {
    let (payload, struck, record) = (vec![5; 9], vec![6], vec![7]);
    let items = [
        Item::Files(ChainFiles { genesis: "{}".into(), recovery: Some("{}".into()) }),
        Item::Block { slot: 1, timestamp: 2, proposer: [3; 20], root: [4; 32], payload, struck, record },
        Item::Skipped { start: 2, end: 9, record: vec![7] },
    ];
    items.iter().map(|item| borsh::to_vec(item).unwrap()).collect()
}

/// Damage is refused by name, or leaves the highest mark that is intact.
pub fn signing_log(input: &[u8], directory: &Path) -> bool {
    let padding = |head: &[u8]| vec![0; if head.len() == HEAD_BYTES { PAGE_BYTES - HEAD_BYTES } else { 0 }];
    let pages: Vec<_> =
        input.chunks(HEAD_BYTES).take(4).flat_map(|head| [head.into(), padding(head)]).collect();
    let path = directory.join("log");
    fs::write(&path, pages.concat()).unwrap();
    let log = open_signing_log(&path, GENESIS);
    match &log {
        Ok(log) => {
            let marks = input.chunks(HEAD_BYTES).skip(1).take(2).filter_map(intact_mark);
            assert_eq!(Some(log.signed_through().map_or(0, |slot| slot.0 + 1)), marks.max());
        }
        Err(error) => assert!(matches!(error, NodeError::File { .. }), "{error}"),
    }
    log.is_ok()
}

fn intact_mark(head: &[u8]) -> Option<u64> {
    let (mark, rest) = head.split_first_chunk()?;
    let padding = rest.strip_prefix(blake3::hash(mark).as_bytes())?;
    padding.iter().all(|byte| *byte == 0).then_some(u64::from_be_bytes(*mark))
}

/// Inputs that [`signing_log`] accepts. It writes a log in `directory` to make them.
pub fn signing_log_samples(directory: &Path) -> Vec<Vec<u8>> {
    let path = directory.join("log");
    for slot in [Slot(7), Slot(9)] {
        open_signing_log(&path, GENESIS).unwrap().store(&[Record::Proposal { slot, root: GENESIS }]).unwrap();
    }
    vec![fs::read(path).unwrap().chunks(PAGE_BYTES).flat_map(|page| &page[..HEAD_BYTES]).copied().collect()]
}
