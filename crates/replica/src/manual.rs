//! A host, a transport and a log file that the caller works by hand: for simulations, tests and fuzzing.

use std::collections::BTreeSet;
use std::io;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use bcube_consensus::chain::Write;
use bcube_consensus::wire::Class;
use bcube_consensus::{Hash, Link, Record, Time};
use bytes::Bytes;
use parking_lot::Mutex;

use crate::error::NodeError;
use crate::host::{Host, Observation, Task};
use crate::inbox::{Connection, Inbox};
use crate::storage::LogFile;
use crate::transport::{Transport, Validators};

/// Its clock stands still but where it is set, and its randomness follows from a seed.
pub struct ManualHost(Mutex<HostState>);

struct HostState {
    now: Time,
    uptime: Duration,
    seed: Hash,
    activity: Activity,
}

/// What a replica has told its host.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Activity {
    /// The tasks that need a pass.
    pub woken: BTreeSet<Task>,
    /// See [`Observation::Signed`].
    pub signed: Vec<Record>,
    /// See [`Observation::Stored`].
    pub stored: Vec<Write>,
}

impl ManualHost {
    /// Its uptime starts at zero.
    pub fn new(now: Time, seed: Hash) -> Arc<Self> {
        Arc::new(Self(Mutex::new(HostState {
            now,
            uptime: Duration::ZERO,
            seed,
            activity: Activity::default(),
        })))
    }

    /// `uptime` must never go back.
    pub fn set_clock(&self, now: Time, uptime: Duration) {
        let mut state = self.0.lock();
        (state.now, state.uptime) = (now, uptime);
    }

    /// All since the last call. It grows until then.
    pub fn take_activity(&self) -> Activity {
        mem::take(&mut self.0.lock().activity)
    }
}

impl Host for ManualHost {
    fn now(&self) -> Time {
        self.0.lock().now
    }

    fn uptime(&self) -> Duration {
        self.0.lock().uptime
    }

    fn random(&self) -> Result<[u8; 32], NodeError> {
        let mut state = self.0.lock();
        state.seed = Hash::of(&[&state.seed.0]);
        Ok(state.seed.0)
    }

    fn wake(&self, task: Task) {
        self.0.lock().activity.woken.insert(task);
    }

    fn observe(&self, observation: Observation<'_>) {
        let activity = &mut self.0.lock().activity;
        match observation {
            Observation::Signed(records) => activity.signed.extend_from_slice(records),
            Observation::Stored(writes) => activity.stored.extend_from_slice(writes),
            Observation::StepLateness(_) => {}
        }
    }
}

/// The caller fills its [inbox](Transport::inbox), and takes out what the replica sends.
pub struct ManualTransport {
    inbox: Mutex<Inbox>,
    state: Mutex<TransportState>,
}

#[derive(Default)]
struct TransportState {
    has_dialled: bool,
    lateness: Option<Duration>,
    traffic: Traffic,
}

/// What a replica has asked of its transport.
#[derive(Default)]
#[non_exhaustive]
pub struct Traffic {
    /// In the order in which they were sent.
    pub packets: Vec<(Connection, Class, Bytes)>,
    /// Each with its reason.
    pub bans: Vec<(Link, String)>,
    /// The latest, if they have changed.
    pub validators: Option<Validators>,
}

impl ManualTransport {
    /// It counts as dialling until [`end_dialling`](Self::end_dialling).
    pub fn new(inbox: Inbox) -> Arc<Self> {
        Arc::new(Self { inbox: Mutex::new(inbox), state: Mutex::default() })
    }

    /// Each dial of the start has succeeded or failed.
    pub fn end_dialling(&self) {
        self.state.lock().has_dialled = true;
    }

    /// A rule's packet has left this long after it was due.
    pub fn report_lateness(&self, lateness: Duration) {
        self.state.lock().lateness = Some(lateness);
    }

    /// All since the last call. It grows until then.
    pub fn take_traffic(&self) -> Traffic {
        mem::take(&mut self.state.lock().traffic)
    }
}

impl Transport for ManualTransport {
    fn inbox(&self) -> &Mutex<Inbox> {
        &self.inbox
    }

    fn send(&self, to: Connection, class: Class, packet: Bytes, _: Duration) {
        self.state.lock().traffic.packets.push((to, class, packet));
    }

    fn take_lateness(&self) -> Option<Duration> {
        self.state.lock().lateness.take()
    }

    fn ban(&self, neighbour: Link, reason: String) {
        self.state.lock().traffic.bans.push((neighbour, reason));
    }

    fn is_dialling(&self) -> bool {
        !self.state.lock().has_dialled
    }

    fn set_validators(&self, validators: Validators) {
        self.state.lock().traffic.validators = Some(validators);
    }
}

/// A signing log's file in memory. Its clones share their contents.
#[derive(Clone)]
pub struct MemoryFile(Arc<Mutex<(Vec<u8>, bool)>>);

impl MemoryFile {
    /// See [`SigningLog::empty`](crate::SigningLog::empty).
    pub fn new(contents: Vec<u8>) -> Self {
        Self(Arc::new(Mutex::new((contents, true))))
    }

    /// As they are now.
    pub fn contents(&self) -> Vec<u8> {
        self.0.lock().0.clone()
    }

    /// Every write fails from now on.
    pub fn make_read_only(&self) {
        self.0.lock().1 = false;
    }
}

impl LogFile for MemoryFile {
    fn overwrite(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let (contents, is_writable) = &mut *self.0.lock();
        let place = contents.get_mut(offset as usize..offset as usize + bytes.len()).filter(|_| *is_writable);
        place.map(|place| place.copy_from_slice(bytes)).ok_or(io::ErrorKind::PermissionDenied.into())
    }
}
