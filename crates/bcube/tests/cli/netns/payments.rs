//! Pays through every node, and remembers each receipt as each node first gave it.

use serde_json::{Value, json};

use crate::harness::Devnet;
use crate::wallet::payment;

/// The payments of one account, which all go through one node.
#[derive(Default)]
struct Stream {
    /// By nonce.
    hashes: Vec<Value>,
    /// By node, then by nonce.
    receipts: Vec<Vec<Value>>,
}

pub(super) struct Payments<'a> {
    devnet: &'a Devnet,
    streams: Vec<Stream>,
}

impl<'a> Payments<'a> {
    pub(super) fn new(devnet: &'a Devnet) -> Self {
        let stream = |_| Stream { receipts: vec![Vec::new(); devnet.nodes.len()], ..Stream::default() };
        Self { devnet, streams: devnet.nodes.iter().map(stream).collect() }
    }

    pub(super) fn pay_and_collect(&mut self) {
        let Devnet { nodes, accounts, .. } = self.devnet;
        for ((stream, entry), account) in self.streams.iter_mut().zip(nodes).zip(accounts) {
            // A node that is out of touch may refuse one, which is then offered again.
            stream.hashes.extend(entry.send(&account.sign(payment(stream.hashes.len() as u64))));
            for (node, receipts) in nodes.iter().zip(&mut stream.receipts) {
                let awaited = stream.hashes[receipts.len()..].iter();
                let given = awaited.map(|hash| node.get("eth_getTransactionReceipt", json!([hash])));
                receipts.extend(given.take_while(|receipt| !receipt.is_null()));
            }
        }
    }

    /// Every payment that a node took confirms on all, with the receipt that any of them gave before.
    pub(super) fn assert_all_stay(&self) {
        for (entry, Stream { hashes, receipts }) in self.streams.iter().enumerate() {
            assert!(receipts.iter().all(|given| !given.is_empty()), "no payment flowed through node-{entry}");
            for (nonce, hash) in hashes.iter().enumerate() {
                let now = self.devnet.confirm(hash);
                for (node, given) in receipts.iter().enumerate() {
                    assert_eq!(given.get(nonce).unwrap_or(&now), &now, "node-{node} took back a receipt");
                }
            }
        }
    }
}
