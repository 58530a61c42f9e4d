//! A replica in memory, with checks on all that it does.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use alloy_primitives::Address;
use bcube_consensus::chain::{ConsensusGenesis, Schedule, Write};
use bcube_consensus::crypto::{Signature, Signer, Verifier};
use bcube_consensus::wire::{Class, Packet, max_consensus_packet_bytes};
use bcube_consensus::{Hash, Link, Params, Protocol, Record, Slot, Time, ValidatorId};
use bcube_ledger::{ChainConfig, Ledger};
use bcube_replica::manual::{ManualHost, ManualTransport, MemoryFile};
use bcube_replica::{
    Arrival, Config, Connection, ExecutedChain, Inbox, Journal, KeyStore, LinkEvent, NodeError, Replica,
    SigningLog, Storage, Task, Transport,
};
use bcube_spec::{ChainSpec, Genesis, PeerId, Validator};
use bytes::Bytes;
use redb::backends::InMemoryBackend;

const VALIDATORS: u8 = 3;
const ROUND_MS: u64 = 100;
const SLOT_MS: u64 = 8 * ROUND_MS;
const GENESIS: Time = Time(8 * ROUND_MS);

/// A signature is true if its first byte is. So the fuzzer holds every key, and no check stops it for long.
#[derive(Clone, Copy)]
struct AnyKey([u8; 48]);

const TRUE: Signature = Signature([1; 96]);

impl Signer for AnyKey {
    fn sign(&self, _: &Hash) -> Signature {
        TRUE
    }
}

impl Verifier for AnyKey {
    fn verify(&self, _: &Hash, signers: &[ValidatorId], signature: &Signature) -> bool {
        signature.0[0] == TRUE.0[0] && signers.iter().all(|signer| signer.0 < VALIDATORS.into())
    }

    fn sum(&self, _: &[Signature]) -> Option<Signature> {
        Some(TRUE)
    }
}

impl KeyStore for AnyKey {
    fn signers(&self) -> Vec<([u8; 48], Arc<dyn Signer>)> {
        vec![(self.0, Arc::new(*self))]
    }

    fn verifier(&self, _: Vec<(ValidatorId, [u8; 48])>) -> Arc<dyn Verifier> {
        Arc::new(*self)
    }
}

fn chain(protocol: Protocol) -> (ConsensusGenesis, ChainConfig) {
    let validator = |index: u8| {
        let key = bcube_consensus::crypto::bls::SecretKey::from_seed(&[index; 32]).unwrap();
        let (owner, peer_id) = (Address::repeat_byte(index + 1), PeerId::from_secret_key([index; 32]));
        Validator::new(format!("node-{index}"), owner, &key, 1, peer_id, "127.0.0.1:1".parse().unwrap())
    };
    let params = Params::new(protocol, 1, VALIDATORS.into(), 3, 200).unwrap();
    let schedule = Schedule::new(GENESIS, ROUND_MS, SLOT_MS).unwrap();
    let mut genesis = Genesis::new(1, schedule, params, (0..VALIDATORS).map(validator).collect(), None);
    // Or a script whose ticks have slipped by a round would test nothing more.
    genesis.require_online = 0;
    genesis.into_parts()
}

pub(super) struct Subject {
    replica: Replica,
    host: Arc<ManualHost>,
    transport: Arc<ManualTransport>,
    now: Time,
    connections: [u64; VALIDATORS as usize],
    /// What must happen at most once in a slot.
    done: BTreeSet<(Slot, &'static str)>,
    /// A sync state that was made up may name blocks that the journal lacks, which stops the node.
    may_stop: bool,
    has_stopped: bool,
    pub stored: Vec<Write>,
}

impl Subject {
    /// `None` if the stored sync state is refused.
    pub(super) fn start(id: u16, protocol: Protocol, round: u64, earlier: &[Write]) -> Option<Self> {
        static CHAINS: LazyLock<[(ConsensusGenesis, ChainConfig); 2]> =
            LazyLock::new(|| [Protocol::Express, Protocol::Classic].map(chain));
        let (genesis, chain) = &CHAINS[usize::from(protocol == Protocol::Classic)];
        let (hash, name, now) = (genesis.genesis_hash, "memory".as_ref(), Time(round * ROUND_MS));
        let key = AnyKey(genesis.keys[usize::from(id)].to_bytes());
        let config = Config::new(ChainSpec::new(genesis, 1000, None).into(), Arc::new(key));

        let ledger = Ledger::in_memory(chain.clone()).unwrap();
        let journal =
            Journal::create(name, hash, |it| it.create_with_backend(InMemoryBackend::new())).unwrap();
        journal.write(earlier, Slot(0)).unwrap();
        let file = MemoryFile::new(SigningLog::empty(hash));
        let log = SigningLog::open(name, hash, &file.contents(), Box::new(file)).unwrap();
        let storage = Storage::new(
            ExecutedChain::open(config, ledger.into()).unwrap(),
            journal,
            log,
            bcube_replica::Archive::in_memory(Default::default()).unwrap(),
        );

        let (host, transport) =
            (ManualHost::new(now, hash), ManualTransport::new(Inbox::new(4 << 20, 4 << 20)));
        transport.end_dialling();
        let replica = Replica::new(storage, host.clone(), transport.clone()).ok()?;
        let (connections, done, has_stopped, stored) = Default::default();
        let mut subject = Self {
            replica,
            host,
            transport,
            now,
            connections,
            done,
            may_stop: !earlier.is_empty(),
            has_stopped,
            stored,
        };
        (0..VALIDATORS.into()).filter(|other| *other != id).for_each(|other| subject.connect(Link(other)));
        Some(subject)
    }

    pub(super) fn has_block(&self, slot: u64) -> bool {
        self.replica.handle().results(slot..slot + 1, 1).unwrap().iter().any(|run| run.root.is_some())
    }

    pub(super) fn connect(&mut self, link: Link) {
        self.deliver(LinkEvent::Down(self.connection(link)));
        self.connections[usize::from(link.0)] += 1;
        let arrival = Arrival { validator: Some(ValidatorId(link.0.into())), ..Arrival::default() };
        self.deliver(LinkEvent::Up(self.connection(link), arrival));
    }

    pub(super) fn receive(&mut self, from: Link, packet: Bytes) {
        self.deliver(LinkEvent::Packet(self.connection(from), Class::Rule, packet));
    }

    fn connection(&self, link: Link) -> Connection {
        Connection::new(link, self.connections[usize::from(link.0)])
    }

    /// Each input is worked off at once, or later ones would displace it.
    fn deliver(&mut self, event: LinkEvent) {
        if self.transport.inbox().lock().push(event).is_ok() {
            self.settle(BTreeSet::from([Task::Steps]));
        }
    }

    /// Returns what it sends.
    pub(super) fn run_round(&mut self) -> Vec<(Link, Bytes)> {
        for _ in 0..2 {
            self.now = self.now.plus_ms(ROUND_MS / 2);
            self.host.set_clock(self.now, Duration::from_millis(self.now.0));
            self.settle(self.replica.tasks().collect());
        }
        let sent = self.transport.take_traffic().packets;
        for (_, _, bytes) in &sent {
            let params = self.replica.handle().spec().first_era().params();
            assert!(bytes.len() <= max_consensus_packet_bytes(&params));
            let packet = Packet::decode(bytes).unwrap();
            assert!(!matches!(&packet, Packet::Sync(message) if !message.is_well_formed()), "{packet:?}");
        }
        sent.into_iter().map(|(to, _, bytes)| (to.neighbour, bytes)).collect()
    }

    /// No packet may make a task fail.
    fn settle(&mut self, mut due: BTreeSet<Task>) {
        // A step that is due now leaves best-effort input for later.
        for _ in 0..100 {
            let Some(task) = due.pop_first().filter(|_| !self.has_stopped) else { return };
            match self.replica.run(task) {
                Err(NodeError::File { .. }) if self.may_stop => self.has_stopped = true,
                idle => due.extend((idle.unwrap() == Some(Duration::ZERO)).then_some(task)),
            }
            let activity = self.host.take_activity();
            due.extend(activity.woken);
            for record in activity.signed {
                match record {
                    Record::Proposal { slot, .. } => self.once(slot, "proposed"),
                    Record::Vote { slot, .. } => self.once(slot, "voted"),
                    Record::Attendance { slot, .. } => self.once(slot, "attended"),
                }
            }
            for write in activity.stored {
                self.stored.push(write.clone());
                match write {
                    Write::Decided(decision) => self.once(decision.slot, "stored a result"),
                    Write::Adopted(slots, _) => self.once(slots.start, "stored a result"),
                    Write::Block(slot, _) => assert!(!self.done.contains(&(slot, "stored a result"))),
                    Write::Memo(_) => {}
                }
            }
        }
    }

    fn once(&mut self, slot: Slot, deed: &'static str) {
        assert!(self.done.insert((slot, deed)), "it {deed} twice in {slot:?}");
    }
}
