//! One honest node's process: a replica, and when each of its tasks next runs. A kill takes all of it away.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bcube_consensus::chain::Trust;
use bcube_consensus::{Hash, Time, ValidatorId};
use bcube_ledger::Ledger;
use bcube_replica::manual::{Activity, ManualHost, ManualTransport, Traffic};
use bcube_replica::{
    Archive, CleanStop, Config, Connection, ExecutedChain, Handle, Inbox, InboxFull, Journal, LinkEvent,
    NodeError, Replica, SigningLog, Storage, Task, Transport, Validators,
};
use parking_lot::Mutex;

use super::disk::Fuse;
use super::genesis::{Chain, Files};
use super::keys::{NodeKeys, public_keys};

/// The least that a real node gives each neighbour.
const QUEUE_BYTES: usize = 4 << 20;
/// A task that has been busy for so many passes has used up a millisecond.
const PASSES_PER_MS: u32 = 256;

pub(super) struct Process {
    replica: Replica,
    host: Arc<ManualHost>,
    pub transport: Arc<ManualTransport>,
    pub fuse: Fuse,
    /// As the replica last told its transport.
    pub validators: Validators,
    /// By the other node: the connection, and who the replica was told that it is.
    pub neighbours: BTreeMap<u16, (Connection, Option<ValidatorId>)>,
    started: Time,
    /// When each task next runs, in true time, and how many passes in a row have left it busy.
    tasks: Vec<(Task, Time, u32)>,
}

/// What a process is started with.
pub(super) struct Launch<'a> {
    pub node: u16,
    pub files: &'a Files,
    /// Stands for its `recovery.json` and its config.
    pub trust: Arc<Mutex<Trust>>,
    pub seed: Hash,
    pub clock: Time,
    pub now: Time,
    pub clean_stop: Option<CleanStop>,
}

impl Process {
    pub(super) fn start(chain: &Chain, launch: Launch) -> Result<Process, NodeError> {
        let Launch { node, files, trust, seed, clock, now, clean_stop } = launch;
        let (fuse, hash) = (Fuse::default(), chain.spec.genesis_hash());
        let mut config =
            Config::new(chain.spec.clone(), Arc::new(NodeKeys { secrets: chain.secrets.clone(), node }));
        config.trust = Arc::new(move || Ok(trust.lock().clone()));
        config.peer_id = public_keys(node).peer_id.to_string();
        config.home_directory = format!("node-{node}").into();

        let ledger = Ledger::open_on(
            Arc::new(files.ledger.open(&fuse)),
            files.blocks.open(&fuse),
            "ledger".as_ref(),
            chain.config.clone(),
        )?;
        let executed = ExecutedChain::open(config, ledger.into())?;
        let validators = executed.validators();
        let journal =
            Journal::open("journal".as_ref(), hash, |it| it.create_with_backend(files.journal.open(&fuse)))?
                .with_log(Arc::new(files.journal_log.open(&fuse)))?;
        let archive =
            Archive::open("archive".as_ref(), hash, |it| it.create_with_backend(files.archive.open(&fuse)))?;
        let (marks, log_file) = (files.signing_log.flush_and_read(), Box::new(files.signing_log.open(&fuse)));
        let signing_log = SigningLog::open("signing log".as_ref(), hash, &marks, log_file)?;

        let (host, transport) =
            (ManualHost::new(clock, seed), ManualTransport::new(Inbox::new(QUEUE_BYTES, QUEUE_BYTES)));
        let replica = Replica::new(
            Storage::new(executed, journal, signing_log, archive).after(clean_stop),
            host.clone(),
            transport.clone(),
        )?;
        let tasks = replica.tasks().map(|task| (task, now, 0)).collect();
        Ok(Process {
            replica,
            host,
            transport,
            fuse,
            validators,
            neighbours: BTreeMap::new(),
            started: now,
            tasks,
        })
    }

    pub(super) fn handle(&self) -> &Handle {
        self.replica.handle()
    }

    /// The task that is due first, of those that `can_run`.
    pub(super) fn next_task(&self, can_run: impl Fn(Task) -> bool) -> Option<(Time, Task)> {
        self.tasks.iter().filter(|(task, ..)| can_run(*task)).map(|&(task, at, _)| (at, task)).min()
    }

    pub(super) fn is_waiting(&self, task: Task) -> bool {
        self.tasks.iter().any(|&(other, at, _)| other == task && at == Time::NEVER)
    }

    /// The task runs at `time`, unless it is due earlier.
    pub(super) fn wake(&mut self, task: Task, time: Time) {
        self.tasks.iter_mut().filter(|(other, ..)| *other == task).for_each(|(_, at, _)| *at = time.min(*at));
    }

    pub(super) fn deliver(&mut self, event: LinkEvent, now: Time) -> Result<(), InboxFull> {
        self.wake(Task::Steps, now);
        self.transport.inbox().lock().push(event)
    }

    pub(super) fn set_clock(&self, clock: Time, now: Time) {
        self.host.set_clock(clock, Duration::from_millis(now.ms_since(self.started)));
    }

    /// One pass. What it did before an error counts too.
    pub(super) fn run(&mut self, task: Task, now: Time) -> (Result<(), NodeError>, Activity, Traffic) {
        let result = self.replica.run(task).map(|idle| {
            for (_, at, busy_passes) in self.tasks.iter_mut().filter(|(other, ..)| *other == task) {
                *busy_passes =
                    if idle == Some(Duration::ZERO) { (*busy_passes + 1) % PASSES_PER_MS } else { 0 };
                let least_ms = u64::from(*busy_passes == 0);
                *at = idle.map_or(Time::NEVER, |idle| now.plus_ms((idle.as_millis() as u64).max(least_ms)));
            }
        });
        (result, self.host.take_activity(), self.transport.take_traffic())
    }
}

impl Drop for Process {
    /// The databases get no chance to close.
    fn drop(&mut self) {
        self.fuse.blow();
    }
}
