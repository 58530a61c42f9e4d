//! The chain's own rules for its contract, but for modelled proofs of possession and evidence.

use std::fmt;
use std::sync::Arc;

use alloy_primitives::{Address, B256, U256};
use bcube_ledger::{ConsensusRules, Settings, UpgradeRules, Upgrades};
use bcube_proof::Equivocation;

use super::keys::{Secrets, modelled_proof};

pub(super) struct ModelledRules {
    pub real: Arc<dyn ConsensusRules>,
    pub secrets: Arc<Secrets>,
    pub genesis_hash: B256,
}

impl ModelledRules {
    #[expect(
        clippy::expect_used,
        reason = "`upgrades` gives these rules out only if the real ones are there"
    )]
    fn real_upgrades(&self) -> &dyn UpgradeRules {
        self.real.upgrades().expect("rules for upgrades")
    }
}

impl fmt::Debug for ModelledRules {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.real.fmt(formatter)
    }
}

impl ConsensusRules for ModelledRules {
    fn proves_possession(&self, key: &[u8; 48], owner: Address, proof: &[u8; 96]) -> bool {
        *proof == modelled_proof(key, owner)
    }

    fn is_peer_id(&self, text: &str) -> bool {
        self.real.is_peer_id(text)
    }

    fn check_size(&self, members: u32, faulty: u32) -> Result<(), String> {
        self.real.check_size(members, faulty)
    }

    fn first_epoch_after(&self, slot: u64) -> u64 {
        self.real.first_epoch_after(slot)
    }

    fn upgrades(&self) -> Option<&dyn UpgradeRules> {
        self.real.upgrades().and(Some(self))
    }
}

impl UpgradeRules for ModelledRules {
    fn is_true_evidence(&self, evidence: &[u8]) -> bool {
        alloy_rlp::decode_exact(evidence)
            .is_ok_and(|it: Equivocation| it.check(self.genesis_hash, &*self.secrets).is_ok())
    }

    fn first_settings(&self) -> Settings {
        self.real_upgrades().first_settings()
    }

    fn is_all_but_one(&self) -> bool {
        self.real_upgrades().is_all_but_one()
    }

    fn faulty_millionths(&self) -> u32 {
        self.real_upgrades().faulty_millionths()
    }

    fn check_change(&self, old: &Settings, new: &Settings, members: u32, faulty: u32) -> Result<(), String> {
        self.real_upgrades().check_change(old, new, members, faulty)
    }

    fn check_size(&self, settings: &Settings, members: u32, faulty: u32) -> Result<(), String> {
        self.real_upgrades().check_size(settings, members, faulty)
    }

    fn first_epoch_after(&self, upgrades: &Upgrades, slot: u64) -> u64 {
        self.real_upgrades().first_epoch_after(upgrades, slot)
    }

    fn read_evidence(&self, evidence: &[u8]) -> Option<(u64, Vec<[u8; 48]>)> {
        self.real_upgrades().read_evidence(evidence)
    }

    fn epoch_digest(&self, record: &[u8]) -> Option<B256> {
        self.real_upgrades().epoch_digest(record)
    }

    fn snapshot_end(&self, record: &[u8]) -> Option<u64> {
        self.real_upgrades().snapshot_end(record)
    }

    fn skipped_proposer(&self, record: &[u8]) -> Option<u32> {
        self.real_upgrades().skipped_proposer(record)
    }

    fn trust_period_ms(&self) -> u64 {
        self.real_upgrades().trust_period_ms()
    }

    fn first_bonds(&self) -> &[(Address, U256)] {
        self.real_upgrades().first_bonds()
    }
}
