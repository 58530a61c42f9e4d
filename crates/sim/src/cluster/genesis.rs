//! A case's chain at block 0: its settings, and the files that a node starts from.

use std::net::SocketAddr;
use std::sync::Arc;

use alloy_primitives::U256;
use bcube_consensus::crypto::Signature;
use bcube_ledger::{ChainConfig, GenesisAccount, Ledger, Setting, Settings};
use bcube_proof::TrustedPoint;
use bcube_replica::{Archive, Journal, NodeError, SigningLog};
use bcube_spec::genesis::ranges;
use bcube_spec::{ChainSpec, Genesis, Validator};

use super::disk::{File, Folder, Fuse};
use super::keys::{Secrets, modelled_proof, public_keys};
use super::layout::{Layout, MemberChange};
use super::modelled_rules::ModelledRules;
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

impl Chain {
    pub(super) fn new(plan: &Plan, layout: &Layout) -> Result<Self, NodeError> {
        let genesis = genesis(plan, layout);
        let (trusted_point, (spec, mut config)) = (genesis.trusted_point(), genesis.into_spec());
        let secrets = Arc::new(Secrets::new(plan.validators, plan.seed));
        if let Some(registry) = &mut config.registry {
            let (real, genesis_hash) = (registry.rules.clone(), trusted_point.genesis_hash);
            registry.rules = Arc::new(ModelledRules { real, secrets: secrets.clone(), genesis_hash });
        }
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
    if layout.staking.is_none() && plan.upgrade.as_ref().is_none_or(|upgrade| upgrade.is_from_revision_1) {
        genesis.added[Setting::Revision] = 1;
    }
    if let Some(template) = &layout.template {
        genesis = Genesis { validators: genesis.validators, open: genesis.open, ..Genesis::clone(template) };
    }
    (genesis.schedule, genesis.params) = (plan.schedule, plan.params);
    (genesis.require_online, genesis.connect_bound_rounds) = (plan.require_online, plan.connect_bound_rounds);
    if let Some(staking) = layout.staking.as_ref().filter(|staking| !staking.bonds.is_empty()) {
        genesis.added[Setting::Stake] = Settings::BONDED_STAKE;
        genesis.bonds = staking.bonds.iter().map(|(&node, &wei)| (public_keys(node).account, wei)).collect();
        if layout.template.is_none() {
            // Attackers that were set aside are back at once.
            genesis.added[Setting::ChurnPercent] = 100;
        }
    }
    genesis.epoch_slots = layout.epoch_slots.unwrap_or(ENDLESS_EPOCH_SLOTS);
    for node in 0..plan.validators + CLIENTS {
        let balance = layout.stakes.get(&node).copied().unwrap_or(U256::from(USUAL_STAKE_WEI));
        genesis.alloc.insert(public_keys(node).account, GenesisAccount { balance, ..Default::default() });
    }
    genesis
}
