//! The wallets: payments, a contract, and the owners' changes of keys, members and settings.

use std::collections::{BTreeMap, VecDeque};

use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_consensus::{SignableTransaction, TxEip1559, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Address, B256, Bytes, TxKind, U256, bytes, keccak256};
use alloy_sol_types::SolCall;
use bcube_consensus::{Slot, Time};
use bcube_ledger::{ChainConfig, IGovernance, IStaking, IValidators, REGISTRY_ADDRESS};
use bcube_proof::Equivocation;
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::genesis::{CLIENTS, validator};
use super::keys::{modelled_proof, public_keys};
use super::layout::{Layout, MemberChange};
use super::plan::{Plan, Upgrade};
use super::staking::Act;
use crate::world::seeded_rng;

/// Deploys a contract that adds one to its storage, and logs the sum.
const COUNTER: Bytes = bytes!("600e 80 6009 5f 39 5f f3  5f 54 6001 01 80 5f 55 5f 52 6020 5f a0");
const PAYMENT_GAS: u64 = 21_000;
const CALL_GAS: u64 = 100_000;
/// Too little to write the contract's storage, so the call fails and still has a receipt.
const STINGY_GAS: u64 = 24_000;
const REGISTRY_GAS: u64 = 2_000_000;

/// A transaction without a receipt, which its wallet sends again and again.
pub(super) struct Pending {
    pub raw: Vec<u8>,
    pub since: Time,
}

pub(super) struct Clients<'a> {
    plan: &'a Plan,
    layout: &'a Layout,
    rng: ChaCha8Rng,
    chain_id: u64,
    base_fee: u128,
    nonces: BTreeMap<u16, u64>,
    pub pending: BTreeMap<B256, Pending>,
    /// When the users' transactions are due, the latest first.
    timetable: Vec<Time>,
    /// The owners' changes that are still to be sent.
    rotations: BTreeMap<u16, Slot>,
    change: Option<(MemberChange, Slot)>,
    upgrades: VecDeque<&'a Upgrade>,
    acts: VecDeque<(Slot, Act)>,
    counter: Option<Address>,
}

impl<'a> Clients<'a> {
    pub(super) fn new(plan: &'a Plan, layout: &'a Layout, config: &ChainConfig) -> Self {
        let mut rng = seeded_rng(plan.seed, "clients", 0);
        let last_ms = plan.faults.iter().map(|(at_ms, _)| *at_ms).max().unwrap_or(0);
        let mut timetable: Vec<Time> = (0..plan.transactions)
            .map(|_| plan.schedule.genesis().plus_ms(rng.random_range(0..=last_ms)))
            .collect();
        timetable.sort_by(|earlier, later| later.cmp(earlier));
        Self {
            plan,
            layout,
            rng,
            chain_id: config.chain_id,
            base_fee: config.base_fee.into(),
            nonces: BTreeMap::new(),
            pending: BTreeMap::new(),
            timetable,
            rotations: layout.rotations.clone(),
            change: layout.change,
            upgrades: plan.earlier_upgrades.iter().chain(&plan.upgrade).collect(),
            acts: layout.staking.iter().flat_map(|staking| staking.acts.clone()).collect(),
            counter: None,
        }
    }

    /// Signs what is due at `now`, which is true time.
    pub(super) fn sign_due(&mut self, now: Time) {
        while self.timetable.pop_if(|at| *at <= now).is_some() {
            self.use_the_chain(now);
        }
        let slot = self.plan.schedule.latest_slot(now).unwrap_or_default();
        let rotating: Vec<_> = self.rotations.extract_if(.., |_, from| *from <= slot).collect();
        for (node, _) in rotating {
            let keys = public_keys(node);
            let key = keys.bls[1].to_bytes();
            let proof = modelled_proof(&key, keys.account).into();
            self.call_registry(node, IValidators::rotateKeyCall { blsKey: key.into(), proof }, now);
        }
        if let Some((change, _)) = self.change.take_if(|(_, from)| *from <= slot) {
            self.change_members(change, now);
        }
        while let Some((_, act)) = self.acts.pop_front_if(|(from, _)| *from <= slot) {
            self.act(act, now);
        }
        while let Some(upgrade) = self.upgrades.pop_front_if(|upgrade| upgrade.slot <= slot) {
            let changes = upgrade
                .changes
                .iter()
                .map(|&(it, value)| IGovernance::Setting { name: it.name().into(), value });
            let call = IGovernance::approveSettingsCall { changes: changes.collect(), epoch: upgrade.epoch };
            (0..self.plan.validators).for_each(|owner| self.call_registry(owner, call.clone(), now));
        }
    }

    /// From an account that has sent nothing else, so that it waits for no earlier nonce.
    pub(super) fn pay_last(&mut self, now: Time) -> B256 {
        self.sign(self.plan.validators + CLIENTS - 1, Address::ZERO.into(), Bytes::new(), PAYMENT_GAS, now)
    }

    pub(super) fn report(&mut self, offence: &Equivocation, now: Time) {
        let call = IGovernance::reportCall { equivocation: alloy_rlp::encode(offence).into() };
        self.call_registry(self.plan.validators, call, now);
    }

    fn act(&mut self, act: Act, now: Time) {
        match act {
            Act::Pay { from, to, wei } => {
                self.sign_paying(from, public_keys(to).account.into(), (Bytes::new(), wei), PAYMENT_GAS, now);
            }
            Act::Bond(owner, wei) => {
                let input = IStaking::bondCall.abi_encode().into();
                self.sign_paying(owner, REGISTRY_ADDRESS.into(), (input, wei), REGISTRY_GAS, now);
            }
            Act::Unbond(owner, amount) => self.call_registry(owner, IStaking::unbondCall { amount }, now),
            Act::Withdraw(owner) => self.call_registry(owner, IStaking::withdrawCall, now),
            Act::Rejoin(owner) => self.call_registry(owner, IStaking::rejoinCall, now),
        }
    }

    fn use_the_chain(&mut self, now: Time) {
        let sender = self.plan.validators + self.rng.random_range(0..CLIENTS - 1);
        match (self.rng.random_range(0..5), self.counter) {
            (0 | 1, _) => {
                let to = Address::repeat_byte(self.rng.random_range(0xf0..=0xff));
                self.sign(sender, to.into(), Bytes::new(), PAYMENT_GAS, now)
            }
            (_, None) => {
                let nonce = self.nonces.get(&sender).copied().unwrap_or(0);
                self.counter = Some(public_keys(sender).account.create(nonce));
                self.sign(sender, TxKind::Create, COUNTER, CALL_GAS, now)
            }
            (2, Some(counter)) => self.sign(sender, counter.into(), Bytes::new(), STINGY_GAS, now),
            (_, Some(counter)) => self.sign(sender, counter.into(), Bytes::new(), CALL_GAS, now),
        };
    }

    fn change_members(&mut self, change: MemberChange, now: Time) {
        let (last, is_open) = (self.plan.validators - 1, self.layout.open.is_some());
        // One more than may fail.
        let approvers = 0..self.plan.params.seats();
        let joiner = validator(last);
        let (key, proof) = (Bytes::from(joiner.bls_key.to_bytes()), Bytes::from(joiner.bls_proof.0));
        match change {
            MemberChange::Join if is_open => self.call_registry(
                last,
                IValidators::registerCall { name: joiner.name, blsKey: key, proof },
                now,
            ),
            MemberChange::Join => {
                let entry = IValidators::Entry {
                    name: joiner.name,
                    owner: joiner.owner,
                    blsKey: key,
                    peerId: joiner.peer_id.to_string(),
                    socketAddress: joiner.address.to_string(),
                };
                let call = IValidators::approveAddCall { entry, proof };
                approvers.for_each(|owner| self.call_registry(owner, call.clone(), now));
            }
            MemberChange::Leave(node) if is_open || self.rng.random() => {
                self.call_registry(node, IValidators::resignCall {}, now)
            }
            MemberChange::Leave(node) => approvers.for_each(|owner| {
                self.call_registry(owner, IValidators::approveRemoveCall { id: node.into() }, now)
            }),
            MemberChange::RaiseFaulty => {
                let faulty = approvers.end.into();
                approvers.for_each(|owner| {
                    self.call_registry(owner, IValidators::approveFaultyCall { faulty }, now)
                });
            }
        }
    }

    fn call_registry(&mut self, owner: u16, call: impl SolCall, now: Time) {
        self.sign(owner, REGISTRY_ADDRESS.into(), call.abi_encode().into(), REGISTRY_GAS, now);
    }

    fn sign(&mut self, sender: u16, to: TxKind, input: Bytes, gas_limit: u64, now: Time) -> B256 {
        self.sign_paying(sender, to, (input, U256::from(u8::from(gas_limit == PAYMENT_GAS))), gas_limit, now)
    }

    #[expect(clippy::expect_used, reason = "the secret has signed before")]
    fn sign_paying(
        &mut self,
        sender: u16,
        to: TxKind,
        (input, value): (Bytes, U256),
        gas_limit: u64,
        now: Time,
    ) -> B256 {
        let nonce = self.nonces.entry(sender).or_default();
        let tip = self.rng.random_range(0..1000);
        let unsigned = TxEip1559 {
            chain_id: self.chain_id,
            nonce: std::mem::replace(nonce, *nonce + 1),
            gas_limit,
            max_fee_per_gas: self.base_fee + tip,
            max_priority_fee_per_gas: tip,
            to,
            value,
            input,
            ..TxEip1559::default()
        };
        let signature = sign_message(public_keys(sender).account_secret, unsigned.signature_hash());
        let raw = TxEnvelope::from(unsigned.into_signed(signature.expect("a secret"))).encoded_2718();
        let hash = keccak256(&raw);
        self.pending.insert(hash, Pending { raw, since: now });
        hash
    }
}
