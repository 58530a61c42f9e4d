//! Runs consensus against the clock, the network and the ledger.
//!
//! The step thread owns the rules. It hands all slow work to four other threads: one executes confirmed
//! slots, one builds blocks, one admits and spreads transactions, and one writes the signing log in advance.

mod builder;
mod executor;
mod gossip;
mod log_ahead;
mod machine;
mod record;
mod signing_log;
mod steps;
#[cfg(test)]
mod tests;
mod view;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use alloy_primitives::Address;
use bcube_consensus::chain::{Network, Resume};
use bcube_consensus::{Link, Slot, Time, ValidatorId};
use bcube_ledger::Ledger;
use parking_lot::Mutex;
use tracing::error;

pub use self::gossip::PACKET_BYTES as GOSSIP_PACKET_BYTES;
use self::machine::Machine;
pub use self::signing_log::SigningLog;
use self::steps::{Clock, Steps};
use crate::doorbell::Doorbell;
use crate::net::{Connection, Net};
use crate::threads::Threads;
use crate::{NodeError, Settings, Validator};

/// What the driver's threads and the RPC server share.
pub struct Node {
    network: Network,
    validators: Vec<Validator>,
    own_id: ValidatorId,
    attack: Option<String>,
    ledger: Arc<Ledger>,
    net: Net,
    /// Wakes the step thread.
    doorbell: Arc<Doorbell>,
    /// The connections that consensus knows of. Only the step thread changes them.
    connections: Mutex<BTreeMap<Link, Connection>>,
    /// Blocks that are confirmed and not yet stored.
    backlog: AtomicUsize,
    /// The head, as last read for a status.
    last_head: AtomicU64,
    frozen: OnceLock<Frozen>,
    stopping: AtomicBool,
}

/// The node confirms nothing from `slot` on.
struct Frozen {
    slot: Slot,
    reason: String,
}

pub fn start(
    node: &Arc<Node>,
    settings: &Settings,
    signing_log: SigningLog,
    threads: &mut Threads,
) -> Result<(), NodeError> {
    let steps = prepare(node, settings, signing_log, Box::new(wall_clock), threads)?;
    threads.spawn("steps", || steps.run())
}

/// Starts the other threads. They end when the result drops its handles on them.
fn prepare(
    node: &Arc<Node>,
    settings: &Settings,
    signing_log: SigningLog,
    clock: Clock,
    threads: &mut Threads,
) -> Result<Steps, NodeError> {
    let resume =
        Resume { next_slot: Slot(node.ledger.next_slot()), signed_through: signing_log.signed_through() };
    let signing_log = Arc::new(signing_log);
    Ok(Steps {
        executor: executor::spawn(node.clone(), threads)?,
        builder: builder::spawn(node.clone(), threads)?,
        gossip: gossip::spawn(node.clone(), threads)?,
        log_ahead: log_ahead::spawn(signing_log.clone(), &node.network, threads)?,
        machine: Machine::new(settings, node.own_id, resume, clock()),
        wakeup: clock(),
        node: node.clone(),
        clock,
        signing_log,
        output: Default::default(),
    })
}

impl Node {
    pub fn new(
        settings: &Settings,
        own_id: ValidatorId,
        ledger: Arc<Ledger>,
        net: Net,
        doorbell: Arc<Doorbell>,
    ) -> Self {
        Self {
            network: settings.network.clone(),
            validators: settings.validators.clone(),
            own_id,
            attack: settings.attack.as_ref().map(|attack| attack.kind.to_string()),
            ledger,
            net,
            doorbell,
            connections: Mutex::default(),
            backlog: AtomicUsize::new(0),
            last_head: AtomicU64::new(0),
            frozen: OnceLock::new(),
            stopping: AtomicBool::new(false),
        }
    }

    /// Makes every thread end. The slots that are confirmed by now are still stored.
    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        self.doorbell.ring();
        self.net.stop();
    }

    pub fn name_of(&self, id: ValidatorId) -> String {
        self.validators.get(id.0 as usize).map(Validator::printable_name).unwrap_or_default()
    }

    fn owner_of(&self, id: ValidatorId) -> Address {
        self.validators.get(id.0 as usize).map(|validator| validator.owner).unwrap_or_default()
    }

    fn round(&self) -> Duration {
        Duration::from_millis(self.network.schedule.round_ms())
    }

    /// Only the first cause counts.
    fn freeze(&self, slot: Slot, cause: &str) {
        self.frozen.get_or_init(|| {
            let reason = format!(
                "stopped confirming at slot {slot}: {cause}. This release can't catch up, so the node serves \
                 only the blocks before that slot"
            );
            error!("{reason}");
            Frozen { slot, reason }
        });
    }
}

fn wall_clock() -> Time {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Time(u64::try_from(since_epoch.as_millis()).unwrap_or(u64::MAX))
}
