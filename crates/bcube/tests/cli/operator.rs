//! A node that a test sets up and starts by itself.

use std::fs;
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
        let owner = Option::<Address>::deserialize(&entry["owner"]).unwrap().unwrap_or_default();
        let node = Node { rpc: format!("http://{rpc}"), home: home.into(), pid: 0, honest: true, owner };
        Self { node, entry, _ports: ports }
    }

    /// Makes a home under `directory` for each of these members, and a chain of them with `flags`.
    pub(crate) fn found<const N: usize>(
        directory: &Path,
        members: [(&str, &[&str]); N],
        flags: &str,
    ) -> [Self; N] {
        let operators = members.map(|(name, flags)| Self::init(&directory.join(name), flags));
        let (genesis, entries) =
            (directory.join("genesis.json"), members.map(|(name, _)| directory.join(format!("{name}.json"))));
        entries.iter().zip(&operators).for_each(|(file, it)| fs::write(file, it.entry.to_string()).unwrap());
        let arguments =
            ["genesis", "new", "--bandwidth", "100Mbps", "--delay", "1ms", "--out", text(&genesis)]
                .into_iter()
                .chain(flags.split_whitespace());
        Run::expect(0, &Vec::from_iter(arguments.chain(entries.iter().map(|file| text(file)))));
        operators.iter().for_each(|it| _ = fs::copy(&genesis, it.node.home.join("genesis.json")).unwrap());
        operators
    }

    pub(crate) fn home(&self) -> &str {
        text(&self.node.home)
    }

    /// Puts lines at the top of its config.
    pub(crate) fn configure(&self, lines: &str) {
        self.edit_config(|config| format!("{lines}\n{config}"));
    }

    pub(crate) fn edit_config(&self, edit: impl FnOnce(String) -> String) {
        let file = self.node.home.join("config.toml");
        fs::write(&file, edit(fs::read_to_string(&file).unwrap())).unwrap();
    }

    pub(crate) fn start(&self) -> Run {
        self.node.start()
    }
}

/// The status and the body.
pub(crate) fn get(url: &str) -> Option<(u16, String)> {
    let agent: ureq::Agent =
        ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
    let mut response = agent.get(url).call().ok()?;
    Some((response.status().as_u16(), response.body_mut().read_to_string().ok()?))
}
