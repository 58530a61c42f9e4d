//! The part of [`crate::fuzz`] that reads a connection's bytes.

use alloy_primitives::B256;
use bcube_consensus::ValidatorId;
use bcube_consensus::crypto::Signature;
use bytes::BytesMut;
use futures::executor::block_on;
use futures::io::Cursor;

use super::frame::{CLASSES, Frame, Reassembler};
use super::record::AddressRecord;
use crate::hello::Hello;
use crate::secret::NetworkSecret;

const HELLO: Hello =
    Hello { version: 1, oldest_version: 1, revision: 2, genesis_hash: B256::repeat_byte(0xaa) };
/// The wire version and the genesis hash.
const FIXED_BYTES: usize = 34;
const PACKET_BYTES: usize = 100;

/// Only a whole hello with our genesis, and a version that is not too old, is accepted. Nothing after it is read, and a record
/// in it reads back.
pub fn hello(input: &[u8]) -> bool {
    let ours = encode_hello(&[]);
    // The stream is written first and read second, so their hello goes after room for ours.
    let mut stream = Cursor::new([&vec![0; ours.len()], input].concat());
    let result = block_on(HELLO.exchange(None, &mut stream));
    let field = |bytes: &'_ [u8]| {
        bytes.first().map(|length| 1 + usize::from(*length)).filter(|end| *end <= bytes.len())
    };
    let lengths = input.split_at_checked(FIXED_BYTES).and_then(|(fixed, rest)| {
        (fixed[..2] >= ours[..2] && fixed[2..] == ours[2..FIXED_BYTES]).then_some(())?;
        let software = field(rest)?;
        let record = field(&rest[software..])?;
        Some((software + record + field(&rest[software + record..])?, record))
    });
    assert!(stream.get_ref().starts_with(&ours) && result.is_ok() == lengths.is_some());
    let (Ok((release, record)), Some((field_bytes, record_bytes))) = (result, lengths) else {
        return false;
    };
    assert_eq!(stream.position(), (ours.len() + FIXED_BYTES + field_bytes) as u64);
    assert!(!release.software.contains(char::is_control));
    let record = record.map(|credentials| credentials.record);
    assert_eq!(record.and_then(|record| AddressRecord::decode(&record.encode())), record);
    record.is_some() || record_bytes == 1
}

/// Inputs that [`hello`] accepts.
pub fn hello_samples() -> Vec<Vec<u8>> {
    let record = AddressRecord {
        validator: ValidatorId(1),
        peer: NetworkSecret::from_bytes([1; 32]).peer_id().to_libp2p(),
        address: ([127, 0, 0, 1], 30303).into(),
        time_ms: 1000,
        signature: Signature::NONE,
    };
    vec![encode_hello(&[]), encode_hello(&record.encode())]
}

fn encode_hello(record: &[u8]) -> Vec<u8> {
    let field = |bytes: &[u8]| [&[bytes.len() as u8], bytes].concat();
    [
        &HELLO.version.to_be_bytes()[..],
        &HELLO.genesis_hash[..],
        &field(crate::hello::SOFTWARE_VERSION.as_bytes()),
        &field(record),
        &field(&HELLO.revision.to_be_bytes()),
    ]
    .concat()
}

/// The first byte says how much arrives at a time. That changes nothing, and no packet is over the limit.
pub fn frames(input: &[u8]) -> bool {
    let Some((cut, stream)) = input.split_first() else { return false };
    let (frames, is_whole) = decode(stream, usize::from(*cut) + 1);
    assert_eq!(decode(stream, stream.len() + 1), (frames.clone(), is_whole));
    let encoded = encode(&frames);
    assert!(stream.starts_with(&encoded) && is_whole == (stream.len() == encoded.len()));

    let mut reassembler = Reassembler::default();
    for frame in frames {
        if let Frame::Piece { class, last, payload } = frame {
            let Ok(packet) = reassembler.add(class, last, &payload, PACKET_BYTES) else { return false };
            assert_eq!(packet.is_some(), last);
            assert!(packet.is_none_or(|packet| packet.len() <= PACKET_BYTES && packet.ends_with(&payload)));
        }
    }
    is_whole
}

/// Inputs that [`frames`] accepts.
pub fn frames_samples() -> Vec<Vec<u8>> {
    let pieces = |last| CLASSES.map(|class| Frame::Piece { class, last, payload: vec![9; 5].into() });
    let frames = [
        &pieces(false)[..],
        &[
            Frame::Acknowledgement { bytes: 40 },
            Frame::Ping { number: 1 },
            Frame::Pong { number: 1, time_ms: 9 },
        ],
        &pieces(true),
    ]
    .concat();
    vec![[vec![6], encode(&frames)].concat()]
}

/// The frames before the first fault, and whether they are the whole stream.
fn decode(stream: &[u8], cut: usize) -> (Vec<Frame>, bool) {
    let (mut buffer, mut frames) = (BytesMut::new(), Vec::new());
    for chunk in stream.chunks(cut) {
        buffer.extend_from_slice(chunk);
        while let Some(frame) = Frame::decode(&mut buffer).transpose() {
            let Ok(frame) = frame else { return (frames, false) };
            frames.push(frame);
        }
    }
    (frames, buffer.is_empty())
}

fn encode(frames: &[Frame]) -> Vec<u8> {
    let mut stream = BytesMut::new();
    frames.iter().for_each(|frame| frame.encode(&mut stream));
    stream.into()
}
