//! Drops the data that a devnet's nodes send each other. TCP sends it again later, as after a real stall.

use std::collections::BTreeMap;
use std::thread;
use std::time::Duration;

use super::Namespace;
use crate::harness::{Node, wait_for};

/// Bare acknowledgements are shorter. They pass, or a stall of one direction would soon stop the other.
const LONGEST_ACK_BYTES: u32 = 80;

/// The nftables rules that stall some directions of the connections that are now open.
pub(super) struct Firewall(String);

impl Firewall {
    /// `is_stalled` is given the indexes of a sender and a receiver.
    pub(super) fn new(
        namespace: &Namespace,
        nodes: &[Node],
        is_stalled: impl Fn(usize, usize) -> bool,
    ) -> Self {
        let sockets = namespace.run("ss", &["-Htnp", "state", "established"]);
        let senders: BTreeMap<_, _> = sockets.lines().filter_map(|line| socket(line, nodes)).collect();
        // A new connection would get round the stall.
        let rpc_ports: Vec<&str> = nodes.iter().map(|node| port(&node.rpc)).collect();
        let mut rules = format!("tcp flags == syn tcp dport != {{ {} }} drop\n", rpc_ports.join(", "));
        for (&(from, to), &sender) in &senders {
            if senders.get(&(to, from)).is_some_and(|&receiver| is_stalled(sender, receiver)) {
                rules += &format!(
                    "tcp sport {from} tcp dport {to} meta length > {LONGEST_ACK_BYTES} counter name lost drop\n"
                );
            }
        }
        Self(format!(
            "table ip stall {{\ncounter lost {{\n}}\nchain in {{\ntype filter hook input priority 0\n{rules}}}\n}}"
        ))
    }

    /// Holds for `length`, and until it has dropped something.
    pub(super) fn hold(&self, namespace: &Namespace, length: Duration) {
        namespace.run("nft", &[&self.0]);
        thread::sleep(length);
        let has_dropped = || !namespace.run("nft", &["list counter ip stall lost"]).contains("packets 0 ");
        wait_for("the stall to drop a packet", || has_dropped().then_some(()));
        namespace.run("nft", &["delete table ip stall"]);
    }
}

/// From a line of `ss`: the local and remote port, and the node that holds the socket.
fn socket<'a>(line: &'a str, nodes: &[Node]) -> Option<((&'a str, &'a str), usize)> {
    let holder = nodes.iter().position(|node| line.contains(&format!("pid={},", node.pid)))?;
    let mut ports = line.split_whitespace().skip(2).map(port);
    Some(((ports.next()?, ports.next()?), holder))
}

fn port(address: &str) -> &str {
    address.rsplit(':').next().unwrap()
}
