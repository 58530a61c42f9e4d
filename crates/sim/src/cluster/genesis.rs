//! A case's chain at block 0: its settings, and the files that a node starts from.

use std::net::SocketAddr;
use std::sync::Arc;

use alloy_primitives::{Address, U256};
use bcube_consensus::crypto::Signature;
use bcube_ledger::{ChainConfig, ConsensusRules, GenesisAccount, Ledger, Setting, UpgradeRules};
use bcube_proof::TrustedPoint;
use bcube_replica::{Archive, Journal, NodeError, SigningLog};
use bcube_spec::genesis::ranges;
use bcube_spec::{ChainSpec, Genesis, Validator};

use super::disk::{File, Folder, Fuse};
use super::keys::{Secrets, modelled_proof, public_keys};
use super::layout::{Layout, MemberChange};
use super::plan::Plan;

const CHAIN_ID: u64 = 1337;
/// Longer than any run, however long its outages.
const ENDLESS_EPOCH_SLOTS: u64 = 1 << 50;
const WEI_PER_ETHER: u128 = 1_000_000_000_000_000_000;
/// Fees move a stake of this size too little to matter.
pub(super) const USUAL_STAKE_WEI: u128 = 1_000_000 * WEI_PER_ETHER;
/// The clients' accounts follow the nodes'.
pub(super) const CLIENTS: u16 = 3;

pub(super) struct Chain {
    pub spec: Arc<ChainSpec>,
    pub config: ChainConfig,
    pub secrets: Arc<Secrets>,
    pub trusted_point: TrustedPoint,
    new_files: Files,
}

/// A node's data directory.
pub(super) struct Files {
    pub ledger: File,
    pub blocks: Folder,
    pub journal: File,
    pub journal_log: File,
    pub signing_log: File,
    pub archive: File,
}

/// The chain's own rules, but for modelled proofs of possession.
#[derive(Debug)]
struct ModelledRules(Arc<dyn ConsensusRules>);

impl Chain {
    pub(super) fn new(plan: &Plan, layout: &Layout) -> Result<Self, NodeError> {
        let genesis = genesis(plan, layout);
        let (trusted_point, (spec, mut config)) = (genesis.trusted_point(), genesis.into_spec());
        config.registry.iter_mut().for_each(|it| it.rules = Arc::new(ModelledRules(it.rules.clone())));
        let (hash, fuse) = (spec.genesis_hash(), Fuse::default());
        let files = Files {
            ledger: File::default(),
            blocks: Folder::default(),
            journal: File::default(),
            journal_log: File::default(),
            archive: File::default(),
            signing_log: File::with_bytes(&SigningLog::empty(hash)),
        };
        Ledger::open_on(
            Arc::new(files.ledger.open(&fuse)),
            files.blocks.open(&fuse),
            "ledger".as_ref(),
            config.clone(),
        )?;
        Journal::create("journal".as_ref(), hash, |it| it.create_with_backend(files.journal.open(&fuse)))?;
        Archive::open("archive".as_ref(), hash, |it| it.create_with_backend(files.archive.open(&fuse)))?;
        let secrets = Secrets::new(plan.validators, plan.seed).into();
        Ok(Self { spec: spec.into(), config, secrets, trusted_point, new_files: files })
    }

    pub(super) fn new_files(&self) -> Files {
        let Files { ledger, blocks, journal, journal_log, signing_log, archive } = &self.new_files;
        Files {
            ledger: ledger.copy(),
            blocks: blocks.copy(),
            journal: journal.copy(),
            journal_log: journal_log.copy(),
            signing_log: signing_log.copy(),
            archive: archive.copy(),
        }
    }
}

/// The genesis entry of a simulated node. Its proof of possession holds only in the simulator.
pub fn validator(node: u16) -> Validator {
    let keys = public_keys(node);
    Validator {
        name: format!("node-{node}"),
        owner: keys.account,
        bls_key: keys.bls[0],
        bls_proof: Signature(modelled_proof(&keys.bls[0].to_bytes(), keys.account)),
        peer_id: keys.peer_id,
        address: SocketAddr::from(([127, 0, 0, 1], node.saturating_add(1024))).into(),
    }
}

fn genesis(plan: &Plan, layout: &Layout) -> Genesis {
    let founders = plan.validators - u16::from(matches!(layout.change, Some((MemberChange::Join, _))));
    let mut genesis = Genesis::new(
        CHAIN_ID,
        plan.schedule,
        plan.params,
        (0..founders).map(validator).collect(),
        layout.open,
    );
    genesis.bandwidth = *ranges::BANDWIDTH.end();
    if plan.upgrade.as_ref().is_none_or(|upgrade| upgrade.is_from_revision_1) {
        genesis.added[Setting::Revision] = 1;
    }
    if let Some(template) = &layout.template {
        genesis = Genesis { validators: genesis.validators, open: genesis.open, ..Genesis::clone(template) };
    }
    (genesis.schedule, genesis.params) = (plan.schedule, plan.params);
    (genesis.require_online, genesis.connect_bound_rounds) = (plan.require_online, plan.connect_bound_rounds);
    genesis.epoch_slots = layout.epoch_slots.unwrap_or(ENDLESS_EPOCH_SLOTS);
    for node in 0..plan.validators + CLIENTS {
        let balance = layout.stakes.get(&node).copied().unwrap_or(U256::from(USUAL_STAKE_WEI));
        genesis.alloc.insert(public_keys(node).account, GenesisAccount { balance, ..Default::default() });
    }
    genesis
}

impl ConsensusRules for ModelledRules {
    fn proves_possession(&self, key: &[u8; 48], owner: Address, proof: &[u8; 96]) -> bool {
        *proof == modelled_proof(key, owner)
    }

    fn is_peer_id(&self, text: &str) -> bool {
        self.0.is_peer_id(text)
    }

    fn check_size(&self, members: u32, faulty: u32) -> Result<(), String> {
        self.0.check_size(members, faulty)
    }

    fn first_epoch_after(&self, slot: u64) -> u64 {
        self.0.first_epoch_after(slot)
    }

    fn upgrades(&self) -> Option<&dyn UpgradeRules> {
        self.0.upgrades()
    }
}
