//! One replica in memory, whose neighbours the tests play.

mod executor;
mod prover;
mod seats;
mod steps;

use std::sync::Arc;

use alloy_primitives::Address;
use bcube_consensus::chain::{ConsensusGenesis, Schedule};
use bcube_consensus::crypto::bls;
use bcube_consensus::{Hash, Params, Protocol, Time};
use bcube_ledger::{
    ChainConfig, ConsensusRules, Endpoint, Ledger, Membership, RegistryConfig, ValidatorEntry,
};
use bcube_spec::{ChainSpec, OpenSpec, PeerId};
use redb::backends::InMemoryBackend;

use crate::chain::ExecutedChain;
use crate::config::Config;
use crate::host::Host;
use crate::inbox::Inbox;
use crate::manual::{ManualHost, ManualTransport, MemoryFile};
use crate::replica::{Replica, Storage};
use crate::storage::{Journal, SigningLog};

pub(crate) const GENESIS_HASH: Hash = Hash([1; 32]);

pub(crate) fn key(index: usize) -> bls::SecretKey {
    bls::SecretKey::from_seed(&[index as u8 + 1; 32]).unwrap()
}

/// A chain whose bandwidth and epoch have room for this many seats. It takes any proof of possession.
#[derive(Debug)]
pub(crate) struct Room(pub u32);

impl ConsensusRules for Room {
    fn proves_possession(&self, _: &[u8; 48], _: Address, _: &[u8; 96]) -> bool {
        true
    }

    fn is_peer_id(&self, _: &str) -> bool {
        true
    }

    fn check_size(&self, _: u32, faulty: u32) -> Result<(), String> {
        if faulty < self.0 { Ok(()) } else { Err("no room".into()) }
    }

    fn first_epoch_after(&self, _: u64) -> u64 {
        2
    }
}

pub(crate) struct Fixture {
    pub genesis: ConsensusGenesis,
    pub chain: ChainConfig,
    pub epoch_slots: u64,
    pub open: Option<OpenSpec>,
    pub log: MemoryFile,
}

impl Fixture {
    /// One of the validators may fail.
    pub(crate) fn new(validators: u8, require_online: u32) -> Self {
        let keys: Vec<_> = (0..validators.into()).map(|index| key(index).public_key()).collect();
        let entry = |(index, key): (u8, &bls::PublicKey)| ValidatorEntry {
            name: format!("node-{index}"),
            owner: Address::repeat_byte(index + 1),
            bls_key: key.to_bytes(),
            endpoint: Some(Endpoint {
                peer_id: PeerId::from_secret_key([index; 32]).to_string(),
                address: "127.0.0.1:1".parse().unwrap(),
            }),
        };
        let registry = RegistryConfig {
            membership: Membership::Fixed { faulty: 1 },
            validators: (0..).zip(&keys).map(entry).collect(),
            rules: Arc::new(Room(u32::MAX)),
        };
        Self {
            genesis: ConsensusGenesis {
                genesis_hash: GENESIS_HASH,
                params: Params::new(Protocol::Express, 1, 2, 2, 1000).unwrap(),
                schedule: Schedule::new(Time(0), 100, 100).unwrap(),
                faulty: 1,
                require_online,
                connect_bound_rounds: 1,
                keys,
            },
            chain: ChainConfig {
                chain_id: 1,
                gas_limit: 30_000_000,
                base_fee: 0,
                min_gas_charge_percent: 0,
                allow_unprotected: false,
                timestamp: 0,
                network: Default::default(),
                max_payload_bytes: 1000,
                alloc: Default::default(),
                registry: Some(registry),
            },
            epoch_slots: 1000,
            open: None,
            log: MemoryFile::new(SigningLog::empty(GENESIS_HASH)),
        }
    }

    pub(crate) fn registry(&mut self) -> &mut RegistryConfig {
        self.chain.registry.as_mut().unwrap()
    }

    pub(crate) fn ledger(&self) -> Arc<Ledger> {
        Ledger::in_memory(self.chain.clone()).unwrap().into()
    }

    pub(crate) fn signing_log(&self) -> SigningLog {
        SigningLog::open("log".as_ref(), GENESIS_HASH, &self.log.contents(), Box::new(self.log.clone()))
            .unwrap()
    }

    /// Validator `own`, with an empty ledger and journal.
    pub(crate) fn start_on(&self, own: usize, host: Arc<dyn Host>) -> (Replica, Arc<ManualTransport>) {
        let spec = ChainSpec::new(&self.genesis, self.epoch_slots, self.open);
        let chain =
            ExecutedChain::open(Config::new(spec.into(), Arc::new(move || vec![key(own)])), self.ledger());
        let storage = Storage::new(
            chain.unwrap(),
            journal(),
            self.signing_log(),
            crate::Archive::in_memory(Default::default()).unwrap(),
        );
        let transport = ManualTransport::new(Inbox::new(4 << 20, 4 << 20));
        (Replica::new(storage, host, transport.clone()).unwrap(), transport)
    }

    pub(crate) fn start(&self) -> Replica {
        self.start_on(0, ManualHost::new(Time(0), Hash::default())).0
    }
}

pub(crate) fn journal() -> Journal {
    Journal::create("journal".as_ref(), GENESIS_HASH, |it| it.create_with_backend(InMemoryBackend::new()))
        .unwrap()
}
