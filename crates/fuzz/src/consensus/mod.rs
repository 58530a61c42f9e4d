//! Packets, and whole conversations of them with one of three validators.
//!
//! A script is a list of entries: a byte of flags, a length in two bytes, and a packet.

mod subject;

use std::sync::LazyLock;

use bcube_consensus::chain::Write;
use bcube_consensus::wire::Packet;
use bcube_consensus::{Link, Protocol};

use self::subject::Subject;

const FROM_LINK_2: u8 = 1;
const ENDS_ROUND: u8 = 2;
const RECONNECTS: u8 = 4;

/// When validator 0 joins: before slot 0, or after the others have confirmed slots 0 and 1.
const FIRST_ROUND: u64 = 0;
const LATE_ROUND: u64 = 40;
const SCRIPT_ROUNDS: u64 = 36;

/// A packet has one encoding.
pub(crate) fn packet(input: &[u8]) -> Option<Packet> {
    let packet = Packet::decode(input).ok()?;
    assert_eq!(packet.encode(), input);
    Some(packet)
}

/// The first byte picks the protocol.
pub(crate) fn witness(input: &[u8]) -> bool {
    let Some((choice, script)) = input.split_first() else { return false };
    let protocol = if choice % 2 == 0 { Protocol::Express } else { Protocol::Classic };
    play(protocol, FIRST_ROUND, &[], script)
}

pub(crate) fn catch_up(script: &[u8]) -> bool {
    play(Protocol::Express, LATE_ROUND, &[], script)
}

/// The validator starts from this memo, and must then cope with an honest conversation.
pub(crate) fn memo(input: &[u8]) -> bool {
    static RECORDED: LazyLock<(Vec<u8>, Vec<Write>)> =
        LazyLock::new(|| record(Protocol::Express, LATE_ROUND));
    let (script, stored) = &*RECORDED;
    // A choice is stored only with its block.
    let blocks = stored.iter().filter(|write| matches!(write, Write::Block(..))).cloned();
    play(Protocol::Express, LATE_ROUND, &Vec::from_iter(blocks.chain([Write::Memo(input.into())])), script)
}

/// Returns whether the validator ends up with the block of slot 1, which is a neighbour's.
fn play(protocol: Protocol, joins: u64, journal: &[Write], script: &[u8]) -> bool {
    let Some(mut validator) = Subject::start(0, protocol, joins, journal) else {
        return false;
    };
    let mut rounds = 0;
    for (flags, bytes) in entries(script) {
        let link = Link(1 + u16::from(flags & FROM_LINK_2));
        if flags & RECONNECTS != 0 {
            validator.connect(link);
        }
        // A malformed packet would end the conversation with a ban.
        if packet(bytes).is_some() {
            validator.receive(link, bytes.to_vec().into());
        }
        if flags & ENDS_ROUND != 0 && rounds < SCRIPT_ROUNDS {
            validator.run_round();
            rounds += 1;
        }
    }
    (rounds..=SCRIPT_ROUNDS).for_each(|_| drop(validator.run_round()));
    validator.has_block(1)
}

fn entries(mut script: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[flags, high, low], rest) = script.split_first_chunk()?;
        let bytes;
        (bytes, script) = rest.split_at_checked(u16::from_be_bytes([high, low]).into())?;
        Some((flags, bytes))
    })
}

/// Runs three honest validators. Returns what validator 0 is sent, and all that it stored.
fn record(protocol: Protocol, joins: u64) -> (Vec<u8>, Vec<Write>) {
    let start = |id, round| Subject::start(id, protocol, round, &[]);
    let (mut validators, mut script) = ([None, start(1, FIRST_ROUND), start(2, FIRST_ROUND)], Vec::new());
    for round in 0..joins + SCRIPT_ROUNDS {
        if round == joins {
            validators.iter_mut().flatten().for_each(|validator| validator.connect(Link(0)));
            validators[0] = start(0, round);
        }
        let sends = validators.each_mut().map(|validator| validator.as_mut().map(Subject::run_round));
        if round >= joins {
            script.extend([ENDS_ROUND, 0, 0]);
        }
        for (from, sends) in (0..).zip(sends) {
            for (Link(to), bytes) in sends.into_iter().flatten() {
                let Some(validator) = &mut validators[usize::from(to)] else { continue };
                validator.receive(Link(from), bytes.clone());
                if to == 0 {
                    script.push(if from == 2 { FROM_LINK_2 } else { 0 });
                    script.extend((bytes.len() as u16).to_be_bytes().into_iter().chain(bytes));
                }
            }
        }
    }
    (script, validators[0].take().unwrap().stored)
}

pub(crate) fn witness_samples() -> Vec<Vec<u8>> {
    let sample = |(choice, protocol)| [vec![choice], record(protocol, FIRST_ROUND).0].concat();
    [(0, Protocol::Express), (1, Protocol::Classic)].map(sample).into()
}

pub(crate) fn catch_up_samples() -> Vec<Vec<u8>> {
    vec![record(Protocol::Express, LATE_ROUND).0]
}

pub(crate) fn memo_samples() -> Vec<Vec<u8>> {
    let memo = |write| if let Write::Memo(memo) = write { Some(memo) } else { None };
    record(Protocol::Express, LATE_ROUND).1.into_iter().filter_map(memo).collect()
}

pub(crate) fn packet_samples() -> Vec<Vec<u8>> {
    let scripts = [FIRST_ROUND, LATE_ROUND].map(|joins| record(Protocol::Express, joins).0);
    let packets = scripts.iter().flat_map(|script| entries(script)).map(|(_, bytes)| bytes.to_vec());
    let mut packets: Vec<_> = packets.filter(|bytes| !bytes.is_empty()).collect();
    packets.push(Packet::Transactions(vec![vec![1, 2], vec![]]).encode().into());
    packets.sort_by_key(Vec::len);
    packets.dedup_by_key(|bytes| bytes.len());
    packets
}
