//! The entries of the write-ahead log. Each holds the slots of one commit, as consensus confirmed them.

use alloy_primitives::{Address, B256, Bytes};
use alloy_rlp::{RlpDecodable, RlpEncodable};

use crate::db::tables;
use crate::{Confirmed, ConfirmedSlot, LedgerError};

#[derive(RlpEncodable, RlpDecodable)]
#[rlp(trailing)]
struct Logged {
    start: u64,
    end: u64,
    record: Bytes,
    block: Option<LoggedBlock>,
}

#[derive(RlpEncodable, RlpDecodable)]
struct LoggedBlock {
    timestamp: u64,
    proposer: Address,
    root: B256,
    payload: Bytes,
    struck: Vec<u32>,
}

pub(super) fn encode(slots: &[Confirmed]) -> Vec<u8> {
    let logged = |confirmed: &Confirmed| {
        let block = match confirmed.clone() {
            Confirmed::Slot(ConfirmedSlot {
                timestamp,
                proposer,
                root,
                payload: Some(payload),
                struck,
                ..
            }) => Some(LoggedBlock { timestamp, proposer, root, payload, struck }),
            _ => None,
        };
        let (slots, record) = (confirmed.slots(), Bytes::copy_from_slice(confirmed.record()));
        Logged { start: slots.start, end: slots.end, record, block }
    };
    alloy_rlp::encode(Vec::from_iter(slots.iter().map(logged)))
}

pub(super) fn decode(entries: &[Vec<u8>]) -> Result<Vec<Confirmed>, LedgerError> {
    let confirmed = |Logged { start: slot, end, record, block }| match (block, record.into()) {
        (Some(LoggedBlock { timestamp, proposer, root, payload, struck }), record) => {
            Confirmed::Slot(ConfirmedSlot {
                slot,
                timestamp,
                proposer,
                root,
                payload: Some(payload),
                struck,
                record,
            })
        }
        (None, record) => Confirmed::Skipped { slots: slot..end, record },
    };
    let commits: Result<Vec<Vec<Logged>>, _> =
        entries.iter().map(|entry| tables::decode("its log", entry)).collect();
    Ok(commits?.into_iter().flatten().map(confirmed).collect())
}
