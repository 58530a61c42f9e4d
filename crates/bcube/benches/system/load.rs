//! Runs `bcube bench`.

use serde::Deserialize;

use crate::harness::{Node, Run, bcube};

pub(crate) struct Load(Run);

#[derive(Deserialize)]
pub(crate) struct Report {
    pub confirmed: u64,
    pub confirmed_per_s: f64,
    pub refusals: u64,
    pub elapsed_s: f64,
}

impl Load {
    pub(crate) fn start(node: &Node, flags: &str) -> Self {
        Self(Run::start(bcube(&["bench", "--json", "--rpc", &node.rpc]).args(flags.split_whitespace())))
    }

    /// Whether it has funded its senders and signed.
    pub(crate) fn has_begun(&self) -> bool {
        self.0.stderr().contains("Sending")
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.0.child.try_wait().unwrap().is_some()
    }

    /// All that it sent must be confirmed.
    pub(crate) fn finish(mut self) -> Report {
        assert!(self.0.child.wait().unwrap().success());
        serde_json::from_str(&self.0.stdout()).unwrap()
    }
}
