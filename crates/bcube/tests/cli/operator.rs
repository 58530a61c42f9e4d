//! A node that a test sets up and starts by itself.

use std::path::Path;

use alloy_primitives::Address;
use serde::Deserialize;
use serde_json::Value;
use tokio::net::TcpSocket;

use crate::harness::{Node, Run, reserved_port, text};
use crate::validators::json_of;

/// A node that is set up with `bcube init`. Its ports are held as the devnet holds its own.
pub(crate) struct Operator {
    pub node: Node,
    pub entry: Value,
    _ports: [TcpSocket; 2],
}

impl Operator {
    pub(crate) fn init(home: &Path, flags: &[&str]) -> Self {
        let ports = [(); 2].map(|()| reserved_port());
        let [listen, rpc] = ports.each_ref().map(|port| port.local_addr().unwrap().to_string());
        let entry =
            json_of(&[&["init", "--home", text(home), "--listen", &listen, "--rpc", &rpc], flags].concat());
        let owner = Address::deserialize(&entry["owner"]).unwrap();
        let node = Node { rpc: format!("http://{rpc}"), home: home.into(), pid: 0, honest: true, owner };
        Self { node, entry, _ports: ports }
    }

    pub(crate) fn start(&self) -> Run {
        self.node.start()
    }
}
