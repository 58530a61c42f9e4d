//! A malicious node of a devnet: a replica whose steps an attacker takes.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_attacks::{Attacker, ByzantineEngine, genesis_committees};
use bcube_consensus::chain::{EngineConfig, Stepper, Trust};
use bcube_consensus::crypto::{Signer, bls};
use bcube_consensus::{Slot, Time, ValidatorId};
use bcube_ledger::Ledger;
use bcube_replica::{ExecutedChain, Task, TrustSource};

use crate::settings::{Attack, Settings};

/// It follows the chain only where it must, to know who is drawn. It mines in its own way, or not at all.
pub(crate) fn runs(task: Task, settings: &Settings) -> bool {
    match task {
        Task::Sync | Task::Executor => settings.open.is_some(),
        task => task != Task::Miner && task != Task::Prover,
    }
}

pub(crate) fn stepper(
    settings: &Settings,
    attack: &Attack,
    chain: &ExecutedChain,
    ledger: Arc<Ledger>,
    now: Time,
) -> Box<dyn Stepper> {
    let (genesis, committees) = (&settings.network, chain.committees());
    let config = match genesis_committees(&committees).filter(|_| settings.open.is_none()) {
        Some(roster) => EngineConfig { roster, ..genesis.setup() },
        None => chain.engine_config(),
    };
    let (validators, own) = (genesis.keys.len() as u32, chain.own_id().unwrap_or_default());
    let attacker =
        Attacker::with_keys(&config, validators, own, keys(settings, attack), attack.kind, attack.seed, now)
            .with_pool(Arc::new(move |slot| ledger.build_payload(slot.0)));
    let attacker = if settings.open.is_some() { attacker.with_epochs(committees) } else { attacker };
    Box::new(ByzantineEngine::new(attacker, genesis.schedule.round_ms(), now))
}

/// An attacker witnesses nothing, so it takes the honest validators' word for every result.
pub(crate) fn trust_in_victims(settings: &Settings, attack: &Attack) -> TrustSource {
    let (coalition, own) = (keys(settings, attack), settings.trust.clone());
    let validators = (0..settings.network.keys.len() as u32).map(ValidatorId);
    let peers: BTreeMap<_, _> =
        validators.filter(|id| !coalition.contains_key(id)).map(|id| (id, Slot::NEVER)).collect();
    Arc::new(move || Ok(Trust { peers: peers.clone(), ..own()? }))
}

fn keys(settings: &Settings, attack: &Attack) -> BTreeMap<ValidatorId, Arc<dyn Signer>> {
    let listed = |key: &bls::SecretKey| {
        Some((settings.network.validator_with(&key.public_key())?, Arc::new(key.clone()) as _))
    };
    attack.coalition.iter().filter_map(listed).collect()
}
