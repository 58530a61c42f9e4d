//! The syncer's task: it stores results, answers the neighbours, and catches up.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bcube_consensus::chain::{EngineConfig, OpenError, SyncStatus, Syncer};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Event, Link, LinkSet, Output};
use parking_lot::Mutex;

use super::block_store::BlockStore;
use super::sync_queue::{Input, QueueFull, SyncQueue};
use super::worker::Worker;
use crate::config::TrustSource;
use crate::error::NodeError;
use crate::handle::Handle;
use crate::host::{Host, Task};
use crate::links::Connections;
use crate::status::monitor::Monitor;

#[derive(Default)]
struct Shared {
    queue: Mutex<SyncQueue>,
    /// The links whose coming up is not on disk yet, each with the input that tells of it.
    unstored: Mutex<BTreeMap<Link, Input>>,
}

pub(crate) struct SyncOutbox {
    shared: Arc<Shared>,
    host: Arc<dyn Host>,
}

pub(crate) struct SyncWorker {
    node: Handle,
    shared: Arc<Shared>,
    syncer: Syncer<BlockStore>,
    /// As of the input that the syncer has had, so that a reply goes to the connection that asked.
    connections: Connections,
    read_trust: TrustSource,
    trust_error: Option<String>,
    /// Until the engine has said what the node missed, the syncer takes it for live.
    knows_absence: bool,
    monitor: Monitor,
}

pub(crate) fn new(
    node: &Handle,
    config: EngineConfig,
    read_trust: TrustSource,
) -> Result<(SyncOutbox, SyncWorker), NodeError> {
    let store = BlockStore { chain: node.chain.clone(), host: node.host.clone() };
    let mut syncer = Syncer::open(config, None, store).map_err(|error| match error {
        OpenError::Store(error) => error,
        OpenError::Memo(error) => node.chain.journal.damaged(error),
    })?;
    syncer.set_dialling(true);
    let shared = Arc::<Shared>::default();
    let mut worker = SyncWorker {
        node: node.clone(),
        shared: shared.clone(),
        syncer,
        connections: BTreeMap::new(),
        read_trust,
        trust_error: None,
        knows_absence: false,
        monitor: Monitor::default(),
    };
    worker.refresh_trust();
    Ok((SyncOutbox { shared, host: node.host.clone() }, worker))
}

impl SyncOutbox {
    /// Only a result can be refused.
    pub(super) fn tell(&self, input: Input) -> Result<(), QueueFull> {
        match input {
            Input::Up(connection, _) => {
                self.shared.unstored.lock().insert(connection.neighbour, input.clone())
            }
            Input::Down(link) => self.shared.unstored.lock().remove(&link),
            _ => None,
        };
        let pushed = self.shared.queue.lock().push(input);
        self.host.wake(Task::Sync);
        pushed
    }

    /// These must get no tick or statement yet: after a crash, the disk would deny that there was a link.
    pub(super) fn unstored_links(&self) -> LinkSet {
        self.shared.unstored.lock().keys().copied().collect()
    }
}

impl Worker for SyncWorker {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        // Under one lock, so that the syncer knows of every link that had come or gone by `now`.
        let (now, inputs) = {
            let mut queue = self.shared.queue.lock();
            (self.node.host.now(), queue.take())
        };
        if inputs.is_empty() {
            return Ok(None);
        }
        self.syncer.set_foreign_slots(self.node.chain.members.keys().foreign_slots());
        let is_new_round = inputs.iter().any(|input| matches!(input, Input::Event(Event::Round { .. })));
        let mut output = Output::default();
        let new_links: Vec<Input> =
            inputs.iter().filter(|input| matches!(input, Input::Up(..))).cloned().collect();
        inputs.into_iter().for_each(|input| self.hand_over(input, &mut output));
        if is_new_round && (self.syncer.standing() != SyncStatus::Live || self.trust_error.is_some()) {
            self.refresh_trust();
        }
        self.syncer.poll(now, &mut output)?;
        self.send(output);
        if !new_links.is_empty() {
            self.shared.unstored.lock().retain(|_, input| !new_links.contains(input));
            self.node.host.wake(Task::Steps);
        }

        if self.knows_absence {
            self.node.board.health.lock().set_status(&self.syncer);
        }
        if is_new_round {
            self.node.board.health.lock().set_agreement(&self.syncer);
            self.monitor.review(&self.node, self.syncer.rivals(), self.trust_error.as_deref(), now);
        }
        Ok(None)
    }
}

impl SyncWorker {
    fn hand_over(&mut self, input: Input, output: &mut Output) {
        match input {
            Input::Event(event) => {
                self.knows_absence |= matches!(event, Event::Missed { .. });
                self.syncer.handle_event(&event);
            }
            Input::Up(connection, arrival) => {
                let link = connection.neighbour;
                self.connections.insert(link, connection);
                self.syncer.link_up(link, arrival.validator);
                if arrival.is_pinned {
                    self.syncer.mark_pinned(link);
                }
            }
            Input::Dialled => self.syncer.set_dialling(false),
            Input::LongestRound(ms) => self.syncer.set_longest_round_ms(ms),
            Input::Down(link) => {
                self.connections.remove(&link);
                self.syncer.link_down(link);
            }
            Input::Packet(from, _, bytes) => match Packet::decode(&bytes) {
                Ok(Packet::Sync(message)) => self.syncer.receive(from, &message, output),
                Ok(_) => {}
                // The link's number may since have gone to another peer.
                Err(error) if self.connections.get(&from).copied() == self.node.links.connection(from) => {
                    self.node.links.ban_for_malformed(from, error)
                }
                Err(_) => {}
            },
        }
    }

    /// After an error, what was last read still counts.
    fn refresh_trust(&mut self) {
        self.trust_error = (self.read_trust)().map(|trust| self.syncer.set_trust(trust)).err();
    }

    fn send(&self, output: Output) {
        self.node.links.send_on(&self.connections, output.sends);
        for ban in output.bans {
            self.node.links.transport.ban(ban.link, ban.offence.to_string());
        }
    }
}
