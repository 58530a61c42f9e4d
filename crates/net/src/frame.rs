//! Frames: the pieces that packets are cut into, so that classes can overtake each other on one stream.

use std::mem;

use bcube_consensus::wire::{Class, FRAME_BYTES, FRAME_HEADER_BYTES};
use bytes::{Buf, BufMut, Bytes, BytesMut};

/// Highest priority first. A class's place here is its number on the wire.
pub(crate) const CLASSES: [Class; 5] = [Class::Rule, Class::Resend, Class::Vote, Class::Pull, Class::Bulk];

const LAST_PIECE: u8 = 0x08;
const ACKNOWLEDGEMENT: u8 = 0x80;
const PING: u8 = 0x81;
const PONG: u8 = 0x82;
const PONG_BYTES: usize = FRAME_HEADER_BYTES + size_of::<u64>();
const _: () = assert!(FRAME_HEADER_BYTES == 3 && FRAME_BYTES <= u16::MAX as usize);

/// The index of `class` in [`CLASSES`].
pub(crate) fn rank(class: Class) -> usize {
    match class {
        Class::Rule => 0,
        Class::Resend => 1,
        Class::Vote => 2,
        Class::Pull => 3,
        Class::Bulk => 4,
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Frame {
    /// At most `FRAME_BYTES` of a packet.
    Piece {
        class: Class,
        last: bool,
        payload: Bytes,
    },
    /// The sender of this frame has read `bytes` more of the classes below the rules.
    Acknowledgement {
        bytes: u16,
    },
    /// Asks for the other side's clock.
    Ping {
        number: u16,
    },
    Pong {
        number: u16,
        time_ms: u64,
    },
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    #[error("a frame of unknown kind {0:#04x}")]
    UnknownKind(u8),
    #[error("a frame of {0} bytes, over the limit of {FRAME_BYTES}")]
    FrameTooLarge(usize),
    #[error("a packet over the limit of {0} bytes")]
    PacketTooLarge(usize),
    #[error("an acknowledgement of bytes that were never sent")]
    FalseAcknowledgement,
}

impl Frame {
    pub(crate) fn encoded_bytes(&self) -> usize {
        match self {
            Self::Piece { payload, .. } => FRAME_HEADER_BYTES + payload.len(),
            Self::Acknowledgement { .. } | Self::Ping { .. } => FRAME_HEADER_BYTES,
            Self::Pong { .. } => PONG_BYTES,
        }
    }

    /// How much of the connection's window this frame takes until it is acknowledged.
    pub(crate) fn window_bytes(&self) -> usize {
        match self {
            Self::Piece { class, .. } if *class != Class::Rule => self.encoded_bytes(),
            _ => 0,
        }
    }

    pub(crate) fn encode(&self, output: &mut BytesMut) {
        match self {
            Self::Piece { class, last, payload } => {
                output.put_u8(rank(*class) as u8 | if *last { LAST_PIECE } else { 0 });
                output.put_u16(payload.len() as u16);
                output.put_slice(payload);
            }
            Self::Acknowledgement { bytes } => {
                output.put_u8(ACKNOWLEDGEMENT);
                output.put_u16(*bytes);
            }
            Self::Ping { number } => {
                output.put_u8(PING);
                output.put_u16(*number);
            }
            Self::Pong { number, time_ms } => {
                output.put_u8(PONG);
                output.put_u16(*number);
                output.put_u64(*time_ms);
            }
        }
    }

    /// Takes the first frame off `input`, or returns `None` if it is not all there yet.
    pub(crate) fn decode(input: &mut BytesMut) -> Result<Option<Self>, FrameError> {
        let Some(&[kind, high, low]) = input.first_chunk() else { return Ok(None) };
        let number = u16::from_be_bytes([high, low]);
        if matches!(kind, ACKNOWLEDGEMENT | PING | PONG) {
            if kind == PONG && input.len() < PONG_BYTES {
                return Ok(None);
            }
            input.advance(FRAME_HEADER_BYTES);
            return Ok(Some(match kind {
                PING => Self::Ping { number },
                PONG => Self::Pong { number, time_ms: input.get_u64() },
                _ => Self::Acknowledgement { bytes: number },
            }));
        }
        let class = *CLASSES.get(usize::from(kind & !LAST_PIECE)).ok_or(FrameError::UnknownKind(kind))?;
        let length = usize::from(number);
        if length > FRAME_BYTES {
            return Err(FrameError::FrameTooLarge(length));
        }
        if input.len() < FRAME_HEADER_BYTES + length {
            return Ok(None);
        }
        input.advance(FRAME_HEADER_BYTES);
        let payload = input.split_to(length).freeze();
        Ok(Some(Self::Piece { class, last: kind & LAST_PIECE != 0, payload }))
    }
}

/// Puts one connection's pieces back together. It holds at most one unfinished packet of each class.
#[derive(Default)]
pub(crate) struct Reassembler {
    unfinished: [Vec<u8>; CLASSES.len()],
    is_passed_over: [bool; CLASSES.len()],
}

impl Reassembler {
    /// Returns the packet that this piece completes. It is a copy, so keeping it pins no read buffer.
    ///
    /// One of over `packet_bytes` is an error, once. The rest of it is passed over.
    pub(crate) fn add(
        &mut self,
        class: Class,
        last: bool,
        payload: &[u8],
        packet_bytes: usize,
    ) -> Result<Option<Bytes>, FrameError> {
        let (packet, is_passed_over) =
            (&mut self.unfinished[rank(class)], &mut self.is_passed_over[rank(class)]);
        if *is_passed_over {
            *is_passed_over = !last;
            return Ok(None);
        }
        if packet.len() + payload.len() > packet_bytes {
            (*packet, *is_passed_over) = (Vec::new(), !last);
            return Err(FrameError::PacketTooLarge(packet_bytes));
        }
        packet.extend_from_slice(payload);
        Ok(last.then(|| mem::take(packet).into_boxed_slice().into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_decode_however_the_stream_is_cut() {
        let mut frames = vec![
            Frame::Acknowledgement { bytes: u16::MAX },
            Frame::Ping { number: 1 },
            Frame::Pong { number: 2, time_ms: 3 },
        ];
        for (class, length) in CLASSES.into_iter().zip([0, 1, 300, FRAME_BYTES]) {
            for last in [false, true] {
                frames.push(Frame::Piece { class, last, payload: vec![9; length].into() });
            }
        }
        let mut stream = BytesMut::new();
        frames.iter().for_each(|frame| frame.encode(&mut stream));
        assert_eq!(stream.len(), frames.iter().map(Frame::encoded_bytes).sum::<usize>());

        for cut in [1, 2, 7, stream.len()] {
            let (mut input, mut decoded) = (BytesMut::new(), Vec::new());
            for chunk in stream.chunks(cut) {
                input.extend_from_slice(chunk);
                while let Some(frame) = Frame::decode(&mut input).unwrap() {
                    decoded.push(frame);
                }
            }
            assert_eq!(decoded, frames);
        }
    }

    #[test]
    fn bad_header_is_refused_before_its_payload_comes() {
        let decode = |header: [u8; 3]| Frame::decode(&mut BytesMut::from(&header[..]));
        assert_eq!(decode([0x05, 0, 9]), Err(FrameError::UnknownKind(0x05)));
        assert_eq!(decode([0x84, 0, 9]), Err(FrameError::UnknownKind(0x84)));
        assert_eq!(decode([0x00, 0x20, 0x01]), Err(FrameError::FrameTooLarge(8193)));
    }

    #[test]
    fn interleaved_classes_come_apart() {
        let mut reassembler = Reassembler::default();
        assert_eq!(reassembler.add(Class::Bulk, false, b"bu", 4), Ok(None));
        assert_eq!(reassembler.add(Class::Rule, true, b"rule", 4), Ok(Some("rule".into())));
        assert_eq!(reassembler.add(Class::Bulk, true, b"lk", 4), Ok(Some("bulk".into())));
    }

    #[test]
    fn packet_over_the_limit_is_refused_before_it_ends() {
        let mut reassembler = Reassembler::default();
        assert_eq!(reassembler.add(Class::Pull, false, b"four", 4), Ok(None));
        assert_eq!(reassembler.add(Class::Pull, false, b"!", 4), Err(FrameError::PacketTooLarge(4)));
        assert_eq!(reassembler.add(Class::Pull, true, b"rest", 4), Ok(None));
        assert_eq!(reassembler.add(Class::Pull, true, b"next", 4), Ok(Some("next".into())));
    }
}
