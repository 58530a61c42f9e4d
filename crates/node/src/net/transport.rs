//! Builds the swarm: TCP, Noise and yamux, listening on a port that nobody else has.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use libp2p::core::upgrade::Version;
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, Swarm, Transport, TransportError, noise, swarm, tcp, yamux};
use tokio::net::TcpSocket;

use super::Config;
use super::gate::Gate;
use super::socket::Socket;

/// Also returns the address listened on. It must be called within a tokio runtime.
pub fn listen(config: &Config, bytes_sent: Arc<AtomicU64>) -> io::Result<(Swarm<Gate>, SocketAddr)> {
    let limits = config.limits;
    let mut multiplexer = yamux::Config::default();
    multiplexer.set_max_num_streams(1);
    let transport = tcp::tokio::Transport::new(tcp::Config::new().nodelay(true))
        .map(move |socket, _| Socket::new(socket, &limits, bytes_sent))
        .upgrade(Version::V1)
        .authenticate(noise::Config::new(config.secret.keypair()).map_err(io::Error::other)?)
        .multiplex(multiplexer)
        .timeout(limits.patience)
        .boxed();
    let gate = Gate::new(&config.neighbours, limits);
    let mut swarm =
        Swarm::new(transport, gate, config.secret.peer_id().0, swarm::Config::with_tokio_executor());

    let reservation = reserve(config.listen_address)?;
    let address = reservation.local_addr()?;
    swarm.listen_on(multiaddress(address)).map_err(|error| match error {
        TransportError::Other(error) => error,
        unsupported => io::Error::other(unsupported),
    })?;
    Ok((swarm, address))
}

/// libp2p sets `SO_REUSEPORT`, and would share a port with another node in silence. This bind fails instead.
fn reserve(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    Ok(socket)
}

pub fn multiaddress(address: SocketAddr) -> Multiaddr {
    Multiaddr::from(address.ip()).with(Protocol::Tcp(address.port()))
}
