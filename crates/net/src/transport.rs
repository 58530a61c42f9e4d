//! Builds the swarm: TCP, Noise and yamux, listening on a port that nobody else has.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use bcube_consensus::Hash;
use libp2p::core::upgrade::Version;
use libp2p::swarm::NetworkBehaviour;
use libp2p::swarm::behaviour::toggle::Toggle;
use libp2p::{Swarm, Transport, TransportError, noise, swarm, tcp, yamux};
use tokio::net::TcpSocket;

use super::config::Config;
use super::dht::Dht;
use super::gate::Gate;
use super::reach::{Reach, multiaddress};
use super::socket::Socket;
use bcube_replica::Validators;

/// The link's, and one for each of the DHT's requests. yamux closes a connection that has more.
const MOST_STREAMS_WITH_DHT: usize = 64;
/// How long a connection of an open network lasts with no stream.
const IDLE_WITH_DHT: Duration = Duration::from_secs(2);

/// The gate comes first, so that the DHT never hears of a connection that is refused.
#[derive(NetworkBehaviour)]
pub(crate) struct Behaviour {
    pub gate: Gate,
    pub dht: Toggle<Dht>,
}

/// Also returns the address listened on. It must be called within a tokio runtime.
pub(crate) fn listen(
    config: &Config,
    read_bytes_per_second: Arc<AtomicU64>,
    bytes_sent: Arc<AtomicU64>,
) -> io::Result<(Swarm<Behaviour>, SocketAddr)> {
    let (limits, own_peer) = (config.limits, config.secret.peer_id().to_libp2p());
    let is_open = !matches!(config.validators, Validators::Fixed(_));
    let mut multiplexer = yamux::Config::default();
    multiplexer.set_max_num_streams(if is_open { MOST_STREAMS_WITH_DHT } else { 1 });
    let transport = tcp::tokio::Transport::new(tcp::Config::new().nodelay(true))
        .map(move |socket, _| Socket::new(socket, &limits, read_bytes_per_second, bytes_sent))
        .upgrade(Version::V1)
        .authenticate(noise::Config::new(config.secret.keypair()).map_err(io::Error::other)?)
        .multiplex(multiplexer)
        .timeout(limits.patience)
        .boxed();
    let mut configured = vec![config.listed_address.clone().unwrap_or(config.listen_address.into())];
    configured.extend(config.pinned.iter().map(|pinned| pinned.address.clone()));
    configured.extend_from_slice(&config.discovery.bootstrap);
    let dht = || Dht::new(own_peer, Hash(config.hello.genesis_hash.0), Reach::of(&configured), &limits);
    let behaviour =
        Behaviour { gate: Gate::new(limits.patience), dht: is_open.then(dht).transpose()?.into() };
    let idle = if is_open { IDLE_WITH_DHT } else { limits.patience };
    let options = swarm::Config::with_tokio_executor().with_idle_connection_timeout(idle);
    let mut swarm = Swarm::new(transport, behaviour, own_peer, options);

    // On macOS the reservation would keep libp2p out too, so it ends here.
    let address = reserve(config.listen_address)?.local_addr()?;
    // libp2p makes a socket of IPv6 refuse IPv4, though `[::]` means both to an operator.
    let ipv4 =
        (address.ip() == Ipv6Addr::UNSPECIFIED).then(|| (Ipv4Addr::UNSPECIFIED, address.port()).into());
    ipv4.map(reserve).transpose()?;
    for address in [address].into_iter().chain(ipv4) {
        swarm.listen_on(multiaddress(address)).map_err(|error| match error {
            TransportError::Other(error) => error,
            unsupported => io::Error::other(unsupported),
        })?;
    }
    Ok((swarm, address))
}

/// libp2p sets `SO_REUSEPORT`, and would share a port with another node in silence. This bind fails instead.
pub(crate) fn reserve(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    Ok(socket)
}
