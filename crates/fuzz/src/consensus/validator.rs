//! One validator's engine and syncer, with checks on all that they do.

use std::collections::BTreeSet;
use std::sync::Arc;

use bcube_consensus::chain::{Engine, EngineConfig, Resume, Rotation, Schedule, Syncer};
use bcube_consensus::crypto::{Signature, Signer, Verifier};
use bcube_consensus::wire::{Packet, max_consensus_packet_bytes};
use bcube_consensus::{
    Block, Event, Hash, Identity, Link, Outgoing, Output, Params, Protocol, Record, Slot, Time, ValidatorId,
};

use super::store::MemoryStore;

const VALIDATORS: u16 = 3;
const ROUND_MS: u64 = 100;
const SLOT_MS: u64 = 8 * ROUND_MS;
const GENESIS: Time = Time(8 * ROUND_MS);

/// A signature is true if its first byte is. So the fuzzer holds every key, and no check stops it for long.
struct AnyKey;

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

pub struct Validator {
    params: Params,
    engine: Engine,
    syncer: Syncer<MemoryStore>,
    now: Time,
    out: Output,
    /// What must happen at most once in a slot.
    done: BTreeSet<(Slot, &'static str)>,
}

impl Validator {
    /// `None` if the store's memo is refused.
    pub fn start(id: u16, protocol: Protocol, round: u64, store: MemoryStore) -> Option<Self> {
        let (genesis_hash, now) = (Hash([1; 32]), Time(round * ROUND_MS));
        let params = Params::new(protocol, 1, VALIDATORS.into(), 3, 16).unwrap();
        let roster = Rotation {
            genesis_hash,
            validators: VALIDATORS.into(),
            seats: VALIDATORS,
            keys: Arc::new(AnyKey),
        };
        let setup = EngineConfig {
            genesis_hash,
            params,
            schedule: Schedule::new(GENESIS, ROUND_MS, SLOT_MS).unwrap(),
            // Or a script whose ticks have slipped by a round would test nothing more.
            require_online: 0,
            connect_bound_rounds: 4,
            trust_period_ms: None,
            roster: Arc::new(roster),
        };
        let identity = Identity { validator: ValidatorId(id.into()), signer: Arc::new(AnyKey) };
        let engine = Engine::new(&setup, Some(identity.clone()), Resume::default(), now);
        let syncer = Syncer::open(setup, Some(identity), store).ok()?;
        let mut validator =
            Self { params, engine, syncer, now, out: Output::default(), done: BTreeSet::new() };
        (0..VALIDATORS).filter(|other| *other != id).for_each(|other| validator.connect(Link(other)));
        Some(validator)
    }

    pub fn store(&self) -> &MemoryStore {
        self.syncer.store()
    }

    pub fn connect(&mut self, link: Link) {
        self.engine.link_down(link);
        self.engine.link_up(link, Some(ValidatorId(link.0.into())));
        self.syncer.link_up(link, Some(ValidatorId(link.0.into())));
    }

    pub fn receive(&mut self, from: Link, packet: &Packet) {
        match packet {
            Packet::Sync(message) => self.syncer.receive(from, message, &mut self.out),
            _ => self.engine.receive(self.now, from, packet, &mut self.out),
        }
    }

    /// Returns what it sends.
    pub fn run_round(&mut self) -> Vec<Outgoing> {
        for _ in 0..2 {
            self.now = self.now.plus_ms(ROUND_MS / 2);
            self.engine.poll(self.now, &mut self.out);
            std::mem::take(&mut self.out.events).iter().for_each(|event| self.handle(event));
            let Ok(()) = self.syncer.poll(self.now, &mut self.out);
        }
        for record in std::mem::take(&mut self.out.records) {
            let deed = match record {
                Record::Proposal { .. } => "proposed",
                Record::Vote { .. } => "voted",
                Record::Attendance { .. } => "attended",
            };
            self.once(record.slot(), deed);
        }
        for Outgoing { packet, .. } in &self.out.sends {
            let bytes = packet.encode();
            assert!(bytes.len() <= max_consensus_packet_bytes(&self.params));
            assert_eq!(&Packet::decode(&bytes).unwrap(), packet);
            assert!(!matches!(packet, Packet::Sync(message) if !message.is_well_formed()), "{packet:?}");
        }
        std::mem::take(&mut self.out.sends)
    }

    fn handle(&mut self, event: &Event) {
        self.syncer.handle_event(event);
        match event {
            Event::ProposalDue(slot) => {
                let block = Block::new(&self.params, b"a payload", [slot.0 as u8; 32]).unwrap();
                self.engine.propose(*slot, &block, &mut self.out);
            }
            Event::Decided(decision) => self.once(decision.slot, "decided"),
            _ => {}
        }
    }

    fn once(&mut self, slot: Slot, deed: &'static str) {
        assert!(self.done.insert((slot, deed)), "it {deed} twice in {slot:?}");
    }
}
