//! Moves frames between one stream and the shared queues.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use alloy_primitives::B256;
use bytes::BytesMut;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::Stream;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::timeout;

use super::frame::{Frame, FrameError, Reassembler};
use super::inbox::InboxFull;
use super::{Connection, Event, Shared};

const READ_BUFFER_BYTES: usize = 16 << 10;

/// Why a connection ended, or never began. Each message follows the neighbour's name.
#[derive(Debug, thiserror::Error)]
pub enum ConnectionError {
    #[error("it speaks wire version {theirs} and this node {ours}; run the same release on both")]
    OtherVersion { theirs: u16, ours: u16 },
    #[error("its genesis hash is {theirs} and this node's {ours}; give both the same genesis file")]
    OtherGenesis { theirs: B256, ours: B256 },
    #[error("its address answers with peer id {0}; check its address and its network key")]
    OtherPeer(libp2p::PeerId),
    #[error("it sent {0}")]
    BadFrame(#[from] FrameError),
    #[error("it is banned")]
    Banned,
    #[error("it takes the rules' messages too slowly, or this node's upload is too small")]
    RuleQueueFull,
    #[error("it sends the rules' messages faster than this node takes them")]
    InboxFull,
    #[error("it sent nothing for {0:?}")]
    Silent(Duration),
    #[error("it does not answer; check that it runs, and can be reached at that address")]
    Unreachable,
    #[error("it does not admit this node; check that it lists or pins this node, and has not banned it")]
    NotWelcome,
    #[error("this node has no place for it")]
    NoPlace,
    #[error("it has left the validators, or lost its place to one")]
    Displaced,
    #[error("it reconnects too fast")]
    TooSoon,
    #[error("it connected again")]
    Replaced,
    #[error("the connection closed")]
    Closed,
    #[error("the connection failed: {0}")]
    Io(#[from] io::Error),
}

impl From<InboxFull> for ConnectionError {
    fn from(_: InboxFull) -> Self {
        Self::InboxFull
    }
}

/// Runs until the connection fails. The scheduler bounds what `frames` holds.
pub async fn carry(
    connection: Connection,
    stream: Stream,
    frames: UnboundedReceiver<Frame>,
    shared: Arc<Shared>,
) -> ConnectionError {
    let (reader, writer) = stream.split();
    let Err(error) = tokio::select! {
        result = read(connection, reader, &shared) => result,
        result = write(connection, writer, frames, &shared) => result,
    };
    error
}

/// Waits for nothing but the stream, so that yamux buffers nothing.
async fn read(
    connection: Connection,
    mut stream: impl AsyncRead + Unpin,
    shared: &Shared,
) -> Result<Infallible, ConnectionError> {
    let patience = shared.limits.patience;
    let mut reassembler = Reassembler::new(shared.limits.packet_bytes);
    let mut buffer = vec![0; READ_BUFFER_BYTES];
    let mut input = BytesMut::new();
    loop {
        let bytes = timeout(patience, stream.read(&mut buffer))
            .await
            .map_err(|_| ConnectionError::Silent(patience))??;
        if bytes == 0 {
            return Err(ConnectionError::Closed);
        }
        input.extend_from_slice(&buffer[..bytes]);
        while let Some(frame) = Frame::decode(&mut input)? {
            shared.schedule(|scheduler| scheduler.received(connection, &frame))?;
            if let Frame::Piece { class, last, payload } = frame
                && let Some(packet) = reassembler.add(class, last, &payload)?
            {
                shared.deliver(Event::Packet(connection, class, packet))?;
            }
        }
    }
}

async fn write(
    connection: Connection,
    mut stream: impl AsyncWrite + Unpin,
    mut frames: UnboundedReceiver<Frame>,
    shared: &Shared,
) -> Result<Infallible, ConnectionError> {
    let (mut batch, mut output) = (Vec::new(), BytesMut::new());
    while frames.recv_many(&mut batch, usize::MAX).await > 0 {
        batch.drain(..).for_each(|frame| frame.encode(&mut output));
        stream.write_all(&output).await?;
        stream.flush().await?;
        shared.schedule(|scheduler| scheduler.written(connection, output.len()));
        output.clear();
    }
    Err(ConnectionError::Closed)
}
