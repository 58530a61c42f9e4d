//! A private connection between two hosts of one operator, which both hold the same network key.

use std::io;

use bcube_spec::PeerId;
use futures::{AsyncReadExt, AsyncWriteExt};
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade};
use libp2p::{noise, tcp};
use tokio::net::TcpStream;

use crate::secret::NetworkSecret;

/// Encrypted and authenticated with Noise. It carries messages, each after its length.
pub struct Channel(noise::Output<tcp::tokio::TcpStream>);

/// Why there is no [`Channel`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ChannelError {
    /// The other end has proved this key.
    #[error("it has the network key {0}")]
    OtherKey(PeerId),
    /// The handshake failed.
    #[error("the handshake failed: {0}")]
    Handshake(Box<dyn std::error::Error + Send + Sync>),
}

impl Channel {
    /// The most that one message may have.
    pub const MAX_MESSAGE_BYTES: usize = 1 << 20;

    /// `purpose` must be the same at both ends, so that no other service with this key can pass for the other end.
    pub async fn open(
        socket: TcpStream,
        secret: &NetworkSecret,
        purpose: &[u8],
        has_dialled: bool,
    ) -> Result<Self, ChannelError> {
        socket.set_nodelay(true).map_err(|error| ChannelError::Handshake(error.into()))?;
        let handshake = async {
            let noise = noise::Config::new(secret.keypair())?.with_prologue(purpose.into());
            let socket = tcp::tokio::TcpStream(socket);
            if has_dialled { noise.upgrade_outbound(socket, "") } else { noise.upgrade_inbound(socket, "") }
                .await
        };
        let (peer, stream) = handshake.await.map_err(|error| ChannelError::Handshake(error.into()))?;
        match PeerId::from_libp2p(peer) {
            peer if peer == secret.peer_id() => Ok(Self(stream)),
            peer => Err(ChannelError::OtherKey(peer)),
        }
    }

    /// After an error, or if the future is dropped, the channel is of no more use.
    pub async fn send(&mut self, message: &[u8]) -> io::Result<()> {
        let length = u32::try_from(message.len()).map_err(io::Error::other)?;
        self.0.write_all(&[&length.to_be_bytes(), message].concat()).await?;
        self.0.flush().await
    }

    /// The same holds here.
    pub async fn receive(&mut self) -> io::Result<Vec<u8>> {
        let mut length = [0; 4];
        self.0.read_exact(&mut length).await?;
        let length = u32::from_be_bytes(length) as usize;
        if length > Self::MAX_MESSAGE_BYTES {
            return Err(io::Error::other(format!("a message of {length} bytes is over the limit")));
        }
        let mut message = vec![0; length];
        self.0.read_exact(&mut message).await.map(|()| message)
    }
}
