//! Wires a replica's tasks to each other.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bcube_consensus::chain::{Engine, Resume, Stepper};
use bcube_consensus::{Slot, Time};

use crate::chain::{Chain, ExecutedChain};
use crate::error::NodeError;
use crate::handle::Handle;
use crate::host::{Host, Task};
use crate::links::Links;
use crate::storage::{Archive, CleanStop, Journal, SigningLog};
use crate::transport::Transport;
use crate::workers::steps::{Outboxes, Steps};
use crate::workers::{Worker, builder, executor, gossip, log_ahead, miner, prover, sync};

/// All that outlasts a node's process.
pub struct Storage {
    chain: ExecutedChain,
    journal: Journal,
    signing_log: SigningLog,
    archive: Archive,
    clean_stop: Option<CleanStop>,
}

impl Storage {
    /// All four must belong to the same genesis file.
    pub fn new(chain: ExecutedChain, journal: Journal, signing_log: SigningLog, archive: Archive) -> Self {
        Self { chain, journal, signing_log, archive, clean_stop: None }
    }

    /// With what [`Handle::clean_stop`] gave at the end of the last run. No later start may get the same.
    pub fn after(self, clean_stop: Option<CleanStop>) -> Self {
        Self { clean_stop, ..self }
    }

    /// The first slot from which on the key is known to have signed nothing.
    fn first_unsigned(&self, now: Time) -> Slot {
        let timeline = self.chain.members.timeline();
        self.clean_stop.filter(|stop| stop.is_recent(&timeline, now)).map_or_else(
            || {
                // The key may have come from another machine, whose clock was a round ahead.
                let unbegun = timeline.first_slot_after(now.plus_ms(2 * timeline.era_at(now).round_ms()));
                unbegun.max(self.signing_log.signed_through().map_or(Slot(0), Slot::next))
            },
            |stop| stop.first_unsigned,
        )
    }
}

/// One node, as a set of tasks that its caller runs.
///
/// Each task needs a first pass, and then one whenever the [`Host`] is told to wake it or the time that its last
/// pass gave is up. After an error, no task may run again. The replica may be dropped at any point, as in a crash.
pub struct Replica {
    handle: Handle,
    workers: BTreeMap<Task, Box<dyn Worker>>,
}

impl Replica {
    /// An honest node.
    pub fn new(
        storage: Storage,
        host: Arc<dyn Host>,
        transport: Arc<dyn Transport>,
    ) -> Result<Self, NodeError> {
        let Storage { chain, signing_log, .. } = &storage;
        // A restart may skip slots that are yet to come. To witness one would contradict it.
        let spans = (chain.config.trust)().unwrap_or_default().spans;
        let given = spans.into_iter().filter_map(|span| span.slots.end.0.checked_sub(1)).map(Slot).max();
        let resume = Resume {
            next_slot: Slot(chain.ledger.next_slot()),
            signed_through: given.max(signing_log.signed_through()),
        };
        let engine = Engine::new(&chain.engine_config(), None, resume, host.now())
            .having_attended_until(signing_log.attended_until());
        let engine = if chain.config.spec.is_full_mesh() { engine.in_full_mesh() } else { engine };
        let first_open = resume.next_slot.max(given.map_or(Slot(0), Slot::next));
        let engine = match storage.clean_stop {
            Some(_) => engine.having_signed_nothing_from(storage.first_unsigned(host.now()).max(first_open)),
            None => engine,
        };
        Self::with_stepper(storage, host, transport, Box::new(engine))
    }

    /// A node whose steps `stepper` takes, in place of the honest engine.
    pub fn with_stepper(
        storage: Storage,
        host: Arc<dyn Host>,
        transport: Arc<dyn Transport>,
        stepper: Box<dyn Stepper>,
    ) -> Result<Self, NodeError> {
        let (engine_config, first_unsigned) =
            (storage.chain.engine_config(), storage.first_unsigned(host.now()));
        let Storage {
            chain: ExecutedChain { config, ledger, members, epochs },
            journal,
            signing_log,
            archive,
            ..
        } = storage;
        let handle = Handle {
            chain: Arc::new(Chain {
                spec: config.spec,
                members,
                ledger,
                journal,
                archive,
                staged: Default::default(),
            }),
            links: Arc::new(Links::new(transport)),
            board: Arc::default(),
            host,
            peer_id: config.peer_id.into(),
            home_directory: config.home_directory.into(),
        };

        handle.board.first_unsigned.store(first_unsigned.0, Ordering::Release);
        let signing_log = Arc::new(signing_log);
        let (to_prover, prover) = prover::new(&handle);
        let (backlog, executor) = executor::new(&handle, epochs, to_prover.clone(), config.history);
        let (to_sync, sync) = sync::new(&handle, engine_config, config.trust)?;
        let (to_miner, candidate, miner) = miner::new(&handle)?;
        let (to_builder, builder) = builder::new(&handle, backlog, candidate);
        let (to_gossip, gossip) = gossip::new(&handle);
        let (to_log, log_writer) = log_ahead::new(&handle, signing_log.clone());
        let is_open = handle.spec().open().is_some();
        let outboxes = Outboxes {
            sync: to_sync,
            miner: is_open.then_some(to_miner),
            builder: to_builder,
            gossip: to_gossip,
            log_ahead: to_log,
            prover: to_prover,
        };
        let steps = Steps::new(&handle, stepper, signing_log, outboxes);

        let mut workers: BTreeMap<Task, Box<dyn Worker>> = BTreeMap::new();
        workers.insert(Task::Steps, Box::new(steps));
        workers.insert(Task::Sync, Box::new(sync));
        workers.insert(Task::Executor, Box::new(executor));
        workers.insert(Task::Builder, Box::new(builder));
        workers.insert(Task::Gossip, Box::new(gossip));
        workers.insert(Task::SigningLog, Box::new(log_writer));
        workers.insert(Task::Prover, Box::new(prover));
        if is_open {
            workers.insert(Task::Miner, Box::new(miner));
        }
        Ok(Self { handle, workers })
    }

    /// For reading its state, and for submitting transactions.
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// The tasks that this replica has.
    pub fn tasks(&self) -> impl Iterator<Item = Task> + '_ {
        self.workers.keys().copied()
    }

    /// Runs one [pass](Worker::pass) of a task.
    pub fn run(&mut self, task: Task) -> Result<Option<Duration>, NodeError> {
        self.workers.get_mut(&task).map_or(Ok(None), |worker| worker.pass())
    }

    /// Takes it apart, so that each task can have a thread.
    pub fn into_workers(self) -> impl Iterator<Item = (Task, Box<dyn Worker>)> {
        self.workers.into_iter()
    }
}
