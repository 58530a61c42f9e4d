//! Does harm to a devnet's nodes, and checks that the chain comes through.

use std::collections::BTreeMap;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{Devnet, Node, Run, Site, bcube, signal, text, wait_for};
use crate::wallet::payment;

/// A devnet, and every block that its nodes have reported.
pub(crate) struct Trial {
    pub devnet: Devnet,
    /// The nodes that were started by hand.
    pub runs: BTreeMap<usize, Run>,
    reported: BTreeMap<u64, Value>,
    payments: usize,
    pub site: Site,
}

impl Trial {
    /// Returns once the chain has a block to lose.
    pub(crate) fn start(site: Site, flags: &str) -> Self {
        let devnet = site.start(flags);
        let mut trial = Self { devnet, runs: BTreeMap::new(), reported: BTreeMap::new(), payments: 0, site };
        wait_for("a block", || trial.devnet.honest().all(|node| node.status()["block"] != 0).then_some(()));
        trial.note_blocks(0);
        trial
    }

    pub(crate) fn node(&self, index: usize) -> &Node {
        &self.devnet.nodes[index]
    }

    /// Compares the node's chain with all that was reported before, and returns its head.
    #[track_caller]
    pub(crate) fn note_blocks(&mut self, index: usize) -> u64 {
        let head = self.node(index).status()["block"].as_u64().unwrap();
        for number in 0..=head {
            let block = self.node(index).block(number);
            assert_eq!(*self.reported.entry(number).or_insert(block.clone()), block, "node-{index}");
        }
        head
    }

    /// For when they were discarded on purpose.
    pub(crate) fn forget_blocks(&mut self) {
        self.reported.clear();
    }

    pub(crate) fn signal(&self, index: usize, with: Signal) {
        signal(self.runs.get(&index).map_or(self.node(index).pid, |run| run.child.id()), with);
    }

    /// Kills these nodes at once. Returns the head that each had reported.
    pub(crate) fn kill<const COUNT: usize>(&mut self, indexes: [usize; COUNT]) -> [u64; COUNT] {
        let heads = indexes.map(|index| self.note_blocks(index));
        indexes.iter().for_each(|&index| self.signal(index, Signal::SIGKILL));
        for index in indexes {
            wait_for("the node to end", || (!self.node(index).is_running()).then_some(()));
        }
        heads
    }

    /// Starts a node by hand. It must come up with the blocks up to `head`, before it has caught up on any.
    #[track_caller]
    pub(crate) fn restart(&mut self, index: usize, head: u64) {
        self.run_node(index, bcube(&["node", "--home", text(&self.node(index).home)]));
        assert!(self.note_blocks(index) >= head);
    }

    #[track_caller]
    pub(crate) fn run_node(&mut self, index: usize, mut command: Command) {
        let mut run = Run::start(&mut command);
        wait_for("the node to come up", || {
            assert_eq!(run.child.try_wait().unwrap(), None, "node-{index} ended");
            run.stderr().find(&format!("node-{index} is up"))
        });
        self.runs.insert(index, run);
    }

    /// Each payment is from an account of its own, so none waits for another.
    pub(crate) fn pay_through(&mut self, index: usize) -> Value {
        self.payments += 1;
        self.node(index).send(&self.devnet.accounts[self.payments].sign(payment(0))).unwrap()
    }

    /// Waits until the node has executed a new payment, and returns that block's slot.
    pub(crate) fn confirm_on(&mut self, index: usize) -> u64 {
        let hash = self.pay_through(index);
        let receipt = self.node(index).wait_for_receipt(&hash);
        let block = self.node(index).get("eth_getBlockByHash", json!([receipt["blockHash"], false]));
        self.note_blocks(index);
        u64::from_str_radix(&block["extraData"].as_str().unwrap()[2..], 16).unwrap()
    }

    /// A payment through this node confirms everywhere, and every honest node is live with every reported block.
    #[track_caller]
    pub(crate) fn assert_goes_on(&mut self, index: usize) {
        let (hash, highest) = (self.pay_through(index), self.reported.keys().max().copied());
        self.devnet.confirm(&hash);
        for index in 0..self.devnet.honest().count() {
            self.node(index).wait_until("live");
            assert!(Some(self.note_blocks(index)) >= highest);
        }
    }
}
