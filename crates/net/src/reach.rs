//! Which addresses a node dials on another's word.

use std::net::{IpAddr, SocketAddr};

use bcube_ledger::HostPort;
use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;

/// Peers can't send a node to loopback, or away from it, unless its own settings name such an address.
#[derive(Clone, Copy)]
pub(crate) struct Reach {
    loopback: bool,
    beyond: bool,
}

impl Reach {
    pub(crate) fn of(configured: &[HostPort]) -> Self {
        let is_loopback =
            |address: &HostPort| address.ip().is_some_and(|it| it.ip().to_canonical().is_loopback());
        Self { loopback: configured.iter().any(is_loopback), beyond: !configured.iter().all(is_loopback) }
    }

    pub(crate) fn covers(self, address: SocketAddr) -> bool {
        match address.ip().to_canonical() {
            host if host.is_unspecified() || host.is_multicast() => false,
            IpAddr::V4(host) if host.is_link_local() || host.is_broadcast() => false,
            IpAddr::V6(host) if host.is_unicast_link_local() => false,
            host if host.is_loopback() => self.loopback,
            _ => self.beyond,
        }
    }
}

pub(crate) fn multiaddress(address: SocketAddr) -> Multiaddr {
    Multiaddr::from(address.ip()).with(Protocol::Tcp(address.port()))
}

pub(crate) fn socket_address(address: &Multiaddr) -> Option<SocketAddr> {
    let parts: Vec<_> = address.iter().filter(|part| !matches!(part, Protocol::P2p(_))).collect();
    match parts[..] {
        [Protocol::Ip4(host), Protocol::Tcp(port)] => Some((host, port).into()),
        [Protocol::Ip6(host), Protocol::Tcp(port)] => Some((host, port).into()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn node_stays_on_the_side_of_loopback_that_its_settings_name() {
        let covered = |configured: &str| {
            let reach = Reach::of(&[configured.parse().unwrap()]);
            [
                "127.0.0.2:1",
                "[::ffff:127.0.0.1]:1",
                "192.0.2.1:1",
                "0.0.0.0:1",
                "169.254.0.1:1",
                "[fe80::1]:1",
            ]
            .map(|address| reach.covers(address.parse().unwrap()))
        };
        assert_eq!(covered("127.0.0.1:1"), [true, true, false, false, false, false]);
        assert_eq!(covered("192.0.2.2:1"), [false, false, true, false, false, false]);
    }
}
