//! Loopback ports, held from the moment they are chosen until the devnet stops.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Context;
use bcube_spec::input::BadInput;
use tokio::net::TcpSocket;

/// One node's addresses.
pub(super) struct Ports {
    pub peer: SocketAddr,
    pub rpc: SocketAddr,
    _held: [TcpSocket; 2],
}

/// Node `i` serves on `first + i`, or on a free port if `first` is 0.
pub(super) fn for_rpc(nodes: usize, first: u16) -> Result<Vec<u16>, BadInput> {
    let port = |index| if first == 0 { Some(0) } else { first.checked_add(u16::try_from(index).ok()?) };
    (0..nodes).map(port).collect::<Option<_>>().ok_or_else(|| {
        let highest = (usize::from(u16::MAX) + 1).saturating_sub(nodes);
        BadInput::new("--rpc-port", format!("{nodes} nodes need {nodes} ports; give at most {highest}"))
    })
}

pub(super) fn reserve(rpc_ports: &[u16]) -> anyhow::Result<Vec<Ports>> {
    // The named ports come first, so that no free port is picked among them.
    let advice = "choose others with --rpc-port, or free ones with --rpc-port 0";
    let hold_rpc = |port| hold(port).with_context(|| format!("cannot serve on port {port} ({advice})"));
    let rpc_sockets = rpc_ports.iter().copied().map(hold_rpc).collect::<anyhow::Result<Vec<_>>>()?;
    let pair = |rpc: TcpSocket| {
        let peer = hold(0)?;
        Ok(Ports { peer: peer.local_addr()?, rpc: rpc.local_addr()?, _held: [peer, rpc] })
    };
    let mut ports = rpc_sockets
        .into_iter()
        .map(pair)
        .collect::<io::Result<Vec<_>>>()
        .context("cannot find a free port")?;
    if !cfg!(target_os = "linux") {
        // Other systems would keep the node out too, so the ports are only known to have been free.
        for ports in &mut ports {
            ports._held = [TcpSocket::new_v4()?, TcpSocket::new_v4()?];
        }
    }
    Ok(ports)
}

/// Binds without listening. Linux then hands the port to nobody who asks for a free one, yet lets the
/// node bind it by number, since both sockets set `SO_REUSEADDR`.
fn hold(port: u16) -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind((Ipv4Addr::LOCALHOST, port).into())?;
    Ok(socket)
}
