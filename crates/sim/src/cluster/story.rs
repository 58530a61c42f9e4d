//! Tells a person what happens in a run.

use std::collections::{BTreeMap, BTreeSet};

use bcube_replica::{Handle, NodeState};

use super::outcome::Breach;

/// Takes each line of a run's story, with its time in milliseconds from genesis.
pub(super) type Trace<'a> = &'a mut dyn FnMut(i64, &str);

/// Remembers what it has told, so that only changes get a line.
pub(super) struct Story<'a> {
    trace: Trace<'a>,
    states: BTreeMap<u16, NodeState>,
    alarmed: BTreeSet<u16>,
    has_told_breach: bool,
}

impl<'a> Story<'a> {
    pub(super) fn new(trace: Trace<'a>) -> Self {
        Self { trace, states: BTreeMap::new(), alarmed: BTreeSet::new(), has_told_breach: false }
    }

    pub(super) fn tell(&mut self, at_ms: i64, line: &str) {
        (self.trace)(at_ms, line);
    }

    /// A new process gets a line for its first state.
    pub(super) fn forget(&mut self, node: u16) {
        self.states.remove(&node);
    }

    pub(super) fn tell_first_breach(&mut self, at_ms: i64, breach: Option<&Breach>) {
        if let Some(breach) = breach.filter(|_| !self.has_told_breach) {
            self.has_told_breach = true;
            self.tell(at_ms, &breach.to_string());
        }
    }

    pub(super) fn tell_changes(&mut self, at_ms: i64, node: u16, handle: &Handle) {
        let status = handle.status();
        if self.states.insert(node, status.state) != Some(status.state) {
            let state = format!("{:?}", status.state).to_lowercase();
            let reason = status.reason.map_or(String::new(), |reason| format!(": {reason}"));
            self.tell(at_ms, &format!("node {node} is {state} at block {}{reason}", status.block));
        }
        if !handle.sync_report().rivals.is_empty() && self.alarmed.insert(node) {
            self.tell(at_ms, &format!("node {node} raises the fork alarm"));
        }
    }
}
