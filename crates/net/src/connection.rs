//! Moves frames between one stream and the shared queues.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use alloy_primitives::B256;
use bytes::BytesMut;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::Stream;
use parking_lot::Mutex;
use tokio::sync::mpsc::{self, UnboundedReceiver};
use tokio::time::{sleep_until, timeout_at};

use super::frame::{Frame, FrameError, Reassembler};
use super::peer_stats::PeerStats;
use super::shared::Shared;
use crate::clock::wall_clock;
use bcube_replica::InboxFull;
use bcube_replica::{Connection, LinkEvent};

const READ_BUFFER_BYTES: usize = 16 << 10;
const ROUNDS_PER_PING: u32 = 4;

/// Why a connection ended, or never began. Each message follows the neighbour's name.
#[derive(Debug, thiserror::Error)]
pub enum ConnectionError {
    #[error("it speaks wire version {theirs} and this node {ours}; install a newer release on it")]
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
    #[error("its name does not resolve: {0}; check the name, or give its address under [addresses]")]
    Unresolved(String),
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
pub(crate) async fn carry(
    connection: Connection,
    stream: Stream,
    frames: UnboundedReceiver<Frame>,
    shared: Arc<Shared>,
    stats: Arc<Mutex<PeerStats>>,
) -> ConnectionError {
    let (reader, writer) = stream.split();
    let (pinged, pings) = mpsc::channel(1);
    let Err(error) = tokio::select! {
        result = read(connection, reader, pinged, &shared, &stats) => result,
        result = write(connection, writer, frames, pings, &shared, &stats) => result,
    };
    error
}

/// Waits for nothing but the stream, so that yamux buffers nothing.
async fn read(
    connection: Connection,
    mut stream: impl AsyncRead + Unpin,
    pinged: mpsc::Sender<u16>,
    shared: &Shared,
    stats: &Mutex<PeerStats>,
) -> Result<Infallible, ConnectionError> {
    let mut reassembler = Reassembler::default();
    let mut buffer = vec![0; READ_BUFFER_BYTES];
    let mut input = BytesMut::new();
    let (mut next_pong, mut last_work) = (Instant::now(), Instant::now());
    loop {
        let patience = shared.limits().patience;
        let bytes = timeout_at((last_work + patience).into(), stream.read(&mut buffer))
            .await
            .map_err(|_| ConnectionError::Silent(patience))??;
        if bytes == 0 {
            return Err(ConnectionError::Closed);
        }
        let (now, limits) = (Instant::now(), shared.limits());
        stats.lock().last_heard = Some(now);
        input.extend_from_slice(&buffer[..bytes]);
        while let Some(frame) = Frame::decode(&mut input)? {
            shared.schedule(|scheduler| scheduler.received(connection, &frame))?;
            match frame {
                Frame::Piece { class, last, payload } => {
                    // Pings don't count: a node whose steps have hung still sends them.
                    last_work = now;
                    match reassembler.add(class, last, &payload, limits.packet_bytes) {
                        Ok(Some(packet)) => shared.deliver(LinkEvent::Packet(connection, class, packet))?,
                        Err(error) if !limits.forgives_large_packets => return Err(error.into()),
                        Ok(None) | Err(_) => {}
                    }
                }
                // Pongs pass the pace, so a neighbour gets one a round at most.
                Frame::Ping { number } if now >= next_pong => {
                    next_pong = now + limits.round;
                    let _ = pinged.try_send(number);
                }
                Frame::Pong { number, time_ms } => {
                    stats.lock().note_pong(number, time_ms, now, wall_clock(shared.clock_offset_ms).0)
                }
                Frame::Acknowledgement { .. } => last_work = now,
                Frame::Ping { .. } => {}
            }
        }
    }
}

async fn write(
    connection: Connection,
    mut stream: impl AsyncWrite + Unpin,
    mut frames: UnboundedReceiver<Frame>,
    mut pings: mpsc::Receiver<u16>,
    shared: &Shared,
    stats: &Mutex<PeerStats>,
) -> Result<Infallible, ConnectionError> {
    let (mut batch, mut output) = (Vec::new(), BytesMut::new());
    let mut next_ping = Instant::now();
    loop {
        let probe = tokio::select! {
            count = frames.recv_many(&mut batch, usize::MAX) => match count {
                0 => return Err(ConnectionError::Closed),
                _ => None,
            },
            Some(number) = pings.recv() => Some(Frame::Pong { number, time_ms: wall_clock(shared.clock_offset_ms).0 }),
            () = sleep_until(next_ping.into()) => {
                let limits = shared.limits();
                next_ping = Instant::now() + limits.round * ROUNDS_PER_PING;
                stats.lock().start_ping(Instant::now(), limits.patience).map(|number| Frame::Ping { number })
            }
        };
        let scheduled_bytes = batch.iter().map(Frame::encoded_bytes).sum();
        batch.drain(..).chain(probe).for_each(|frame| frame.encode(&mut output));
        stream.write_all(&output).await?;
        stream.flush().await?;
        shared.schedule(|scheduler| scheduler.written(connection, scheduled_bytes));
        output.clear();
    }
}
