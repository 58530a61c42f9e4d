use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_consensus::{SignableTransaction, TxEip1559, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{B256, U256};
use alloy_sol_types::SolCall;
use bcube_consensus::ValidatorId;
use bcube_ledger::{Confirmed, ConfirmedSlot, GenesisAccount, IValidators, Membership, REGISTRY_ADDRESS};

use super::*;
use crate::tests::Fixture;

/// An open chain of node-0 and node-1, and one account that registers and resigns.
struct Chain {
    ledger: Arc<Ledger>,
    wanted: Arc<Mutex<BTreeMap<String, Slot>>>,
    names: Arc<TrustedNames>,
}

impl Chain {
    fn trusting(wanted: &[(&str, Slot)]) -> Chain {
        let mut fixture = Fixture::new(2, 0);
        let registry = fixture.registry();
        registry.validators.iter_mut().for_each(|entry| entry.endpoint = None);
        registry.membership = Membership::Open { minimum_stake: U256::ONE };
        let owner = "0x7e5f4552091a69125d5dfcb7b8c2659029395bdf".parse().unwrap();
        fixture.chain.alloc.insert(owner, GenesisAccount { balance: U256::ONE, ..Default::default() });
        let ledger = fixture.ledger();
        let wanted: BTreeMap<_, _> = wanted.iter().map(|(name, end)| (name.to_string(), *end)).collect();
        let wanted = Arc::new(Mutex::new(wanted));
        let source = wanted.clone();
        let names = TrustedNames::new(Arc::new(move || source.lock().clone()), &ledger);
        Chain { ledger, wanted, names }
    }

    /// Executes one slot.
    fn call(&self, call: impl SolCall) {
        let (slot, input) = (self.ledger.next_slot(), call.abi_encode().into());
        let to = REGISTRY_ADDRESS.into();
        let unsigned =
            TxEip1559 { chain_id: 1, nonce: slot, to, input, gas_limit: 5_000_000, ..Default::default() };
        let signature = sign_message(B256::with_last_byte(1), unsigned.signature_hash()).unwrap();
        let raw = TxEnvelope::from(unsigned.into_signed(signature)).encoded_2718();
        let payload = Some([&[1][..], &(raw.len() as u32).to_be_bytes(), &raw].concat().into());
        let (proposer, root, struck, record) = Default::default();
        let confirmed = ConfirmedSlot { slot, timestamp: slot + 1, proposer, root, payload, struck, record };
        self.ledger.apply_all(&[Confirmed::Slot(confirmed)]).unwrap();
    }

    fn register(&self, name: &str) {
        self.call(IValidators::registerCall {
            name: name.into(),
            blsKey: [1; 48].into(),
            proof: [1; 96].into(),
        });
    }

    fn resign(&self) {
        self.call(IValidators::resignCall {});
    }

    fn trusted(&self) -> Vec<(u32, Slot)> {
        let trust = self.names.clone().add_to(Arc::new(|| Ok(Trust::default())))().unwrap();
        trust.peers.into_iter().map(|(id, end)| (id.0, end)).collect()
    }
}

#[test]
fn a_name_is_an_alarm_until_the_node_has_executed_its_admission_and_counts_after_it_has_left() {
    let chain = Chain::trusting(&[("node-1", Slot(9)), ("Carol", Slot::NEVER)]);
    assert_eq!(chain.trusted(), [(1, Slot(9))]);
    assert!(chain.names.alarm().unwrap().starts_with("trusted_peers in config.toml names \"Carol\", and no"));
    chain.register("carol");
    assert_eq!((chain.trusted(), chain.names.alarm()), (vec![(1, Slot(9)), (2, Slot::NEVER)], None));

    chain.wanted.lock().clear();
    chain.resign();
    assert_eq!(chain.trusted(), []);
    chain.wanted.lock().extend([("carol".into(), Slot(7)), ("#2".into(), Slot(5))]);
    assert_eq!((chain.trusted(), chain.names.alarm()), (vec![(2, Slot(7))], None));
}

#[test]
fn whoever_takes_a_trusted_name_or_poses_as_an_id_gains_no_trust() {
    let chain = Chain::trusting(&[("carol", Slot::NEVER), ("#5", Slot::NEVER)]);
    for name in ["carol", "CAROL", "#5"] {
        chain.register(name);
        chain.resign();
        assert_eq!(chain.trusted(), [(2, Slot::NEVER)]);
    }
    let alarm = chain.names.alarm().unwrap();
    assert!(alarm.contains("names \"#5\", and no") && alarm.ends_with("they are \"#2\", \"#3\""), "{alarm}");
    *chain.wanted.lock() = [("#3".into(), Slot::NEVER)].into();
    assert_eq!((chain.trusted(), chain.names.alarm()), (vec![(3, Slot::NEVER)], None));
}

#[test]
fn a_record_whose_slots_have_been_executed_raises_no_alarm() {
    let chain = Chain::trusting(&[("nobody", Slot(1))]);
    assert!(
        chain.names.alarm().unwrap().starts_with("a trust-peer record in recovery.json names \"nobody\"")
    );
    chain.register("carol");
    assert_eq!(chain.names.alarm(), None);
}

#[test]
fn a_founder_keeps_a_name_that_looks_like_an_id_and_many_holders_take_bounded_room() {
    let mut holders = NameHolders::new("#1", ["#1", "#2"].into_iter());
    holders.note(0, "#1");
    holders.note(1, "#2");
    assert_eq!(holders.ids(), [ValidatorId(0)]);
    (2..1000).for_each(|id| holders.note(id, "#1"));
    assert!(matches!(holders.ids(), [ValidatorId(0), middle @ .., ValidatorId(999)] if middle.len() < 16));
}
