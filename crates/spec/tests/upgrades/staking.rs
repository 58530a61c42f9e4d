//! Bonded stake, block by block. Account `i` owns validator `i`, and each founder has bonded 900 ether.

use alloy_consensus::TxEip1559;
use alloy_sol_types::{Revert, SolCall, SolError};
use bcube_consensus::ValidatorId;
use bcube_consensus::chain::epochs::Progress;
use bcube_consensus::crypto::bls;
use bcube_ledger::IStaking::*;
use bcube_ledger::IValidators::{registerCall, resignCall, rotateKeyCall};
use bcube_ledger::*;
use bcube_spec::Genesis;
use bcube_spec::genesis::BLOCK_RECORD_BYTES;
use bcube_spec::input::Document;
use bcube_spec::input::quantity::Millis;
use proptest::prelude::*;
use serde_json::json;

use crate::chain::*;
use crate::evidence::{ROOTS, STRANGER};

/// With a trust period of a minute.
const UNBONDING_SLOTS: u64 = 90;

fn ether(count: u64) -> U256 {
    U256::from(count) * U256::from(10u64.pow(18))
}

fn bonded_genesis() -> Genesis {
    let mut genesis = open_genesis(4);
    genesis.open.as_mut().unwrap().trust_period = Millis(60_000);
    genesis.added[Setting::Stake] = Settings::BONDED_STAKE;
    genesis.bond_founders();
    genesis
}

fn registration(number: u8) -> registerCall {
    let it = validator(number);
    registerCall { name: it.name, blsKey: it.bls_key.to_bytes().into(), proof: it.bls_proof.0.into() }
}

impl Chain {
    fn bond(&self, from: u8, value: U256) -> Result<(), String> {
        let input = bondCall.abi_encode();
        let request = CallRequest {
            from: account(from),
            to: Some(REGISTRY_ADDRESS),
            value,
            input: input.clone().into(),
            ..Default::default()
        };
        self.read().call(&request, self.head()).map_err(|error| match error {
            CallError::Reverted(output) => Revert::abi_decode(&output).unwrap().reason,
            error => error.to_string(),
        })?;
        let message = TxEip1559 { value, ..self.message(from, REGISTRY_ADDRESS, &input) };
        let hash = self.ledger.submit(&sign(from, message)).map_err(|refusal| refusal.to_string())?;
        self.block(0);
        assert!(self.read().transaction(hash).unwrap().unwrap().receipt.status());
        Ok(())
    }

    fn bond_of(&self, owner: u8) -> Bond {
        self.view(bondOfCall { owner: account(owner) })
    }

    fn balance(&self, address: Address) -> U256 {
        self.read().account(address, self.head()).unwrap().balance
    }

    /// What a snapshot would give each validator, in whole ether.
    fn weights(&self) -> Vec<u64> {
        let set = self.read().validators(self.ledger.next_slot()).unwrap().unwrap();
        set.validators.iter().map(|it| (it.stake / ether(1)).to()).collect()
    }

    fn epoch_slots(&self) -> u64 {
        self.spec.first_era().config.epoch_slots
    }

    fn next_epoch(&self) {
        self.skip_to((self.ledger.next_slot() + 1).next_multiple_of(self.epoch_slots()));
        self.block(0);
    }

    /// An empty block, with the record that a node would store.
    fn block_under(&self, proposer: u8, snapshot_end: u64, skipped: Option<u32>) {
        let mut bytes = Progress::start(&self.spec.first_era().config).encode();
        // After the version, the next slot, the last block, the beacon and its epoch.
        bytes[50..58].copy_from_slice(&snapshot_end.to_le_bytes());
        let progress = Progress::decode(&bytes).unwrap();
        assert_eq!(progress.lot().snapshot_end.0, snapshot_end);
        let bytes = skipped.map_or(bytes, |id| progress.encode_after_skip(ValidatorId(id)));
        let record = [&[0; BLOCK_RECORD_BYTES][..], &bytes].concat();
        let slot = confirmed(self.ledger.next_slot(), account(proposer), Vec::new());
        self.ledger.apply(ConfirmedSlot { record, ..slot }).unwrap();
    }

    /// Committees are drawn from all that has happened so far.
    fn take_snapshot(&self) {
        self.block_under(0, self.ledger.next_slot(), None);
    }

    fn wait(&self, slots: u64) {
        self.skip_to(self.ledger.next_slot() + slots - 1);
        self.block(0);
    }

    fn set_aside(&self, id: u32) {
        (0..=self.epoch_slots()).for_each(|_| self.block_under(0, 0, Some(id)));
    }

    #[track_caller]
    fn assert_solvent(&self) {
        let bonds = Vec::from_iter((0..6).map(|owner| self.bond_of(owner)));
        let owed: U256 =
            bonds.iter().map(|it| it.entering + it.active + it.idle + it.unbonding + it.withdrawable).sum();
        assert_eq!(self.balance(REGISTRY_ADDRESS), owed);
        assert_eq!(self.view(totalsCall).active, bonds.iter().map(|it| it.active).sum::<U256>());
        assert!(bonds.iter().all(|it| it.leaving <= it.active + it.idle));
    }
}

#[test]
fn a_tenth_of_the_stake_enters_or_leaves_in_an_epoch_in_the_order_in_which_it_asked() {
    let chain = Chain::new(bonded_genesis());
    for newcomer in [4, 5] {
        chain.send(newcomer, registration(newcomer)).unwrap();
        chain.bond(newcomer, ether(500)).unwrap();
    }
    chain.send(1, unbondCall { amount: ether(900) }).unwrap();
    assert_eq!(chain.weights(), [900, 540, 900, 900, 360]);
    chain.next_epoch();
    assert_eq!(chain.weights(), [900, 180, 900, 900, 500, 220]);
    chain.assert_solvent();
    chain.verify();
}

#[test]
fn bad_bonds_unbonds_and_withdrawals_are_refused_with_the_reason() {
    let chain = Chain::new(bonded_genesis());
    assert_has(chain.bond(0, ether(101)).unwrap_err().to_lowercase(), "funds");
    assert_has(chain.bond(0, U256::ZERO).unwrap_err(), "too little to bond");
    assert_has(chain.bond(7, ether(5)).unwrap_err(), "owns no validator");
    assert_has(chain.send(0, unbondCall { amount: ether(901) }).unwrap_err(), "its bond has 900");
    assert_has(
        chain.send(0, unbondCall { amount: ether(900) - U256::ONE }).unwrap_err(),
        "under the minimum",
    );
    assert_has(chain.send(0, withdrawCall).unwrap_err(), "has unbonded nothing");
    assert_has(chain.send(0, rejoinCall).unwrap_err(), "no stake that is set aside");
    assert_has(chain.send(0, resignCall).unwrap_err(), "still has 900");
    let paid =
        TxEip1559 { value: U256::ONE, ..chain.message(0, REGISTRY_ADDRESS, &withdrawCall.abi_encode()) };
    assert!(!chain.execute(&sign(0, paid)).receipt.status());
    assert_has(Chain::new(open_genesis(4)).bond(0, ether(5)).unwrap_err(), "once stake=bonded is scheduled");
    assert_has(Chain::new(genesis(4, 3, "")).bond(0, ether(5)).unwrap_err(), "takes no value");
    chain.assert_solvent();
}

#[test]
fn the_unbonding_period_begins_only_once_no_committee_is_drawn_from_the_stake() {
    let chain = Chain::new(bonded_genesis());
    chain.wait(5);
    chain.send(1, unbondCall { amount: ether(100) }).unwrap();
    // This snapshot was taken just before, and then no beacon is found for long.
    chain.block_under(0, chain.ledger.next_slot() - 1, None);
    chain.wait(10 * UNBONDING_SLOTS);
    assert_has(chain.send(1, withdrawCall).unwrap_err(), "committees are still drawn");
    chain.take_snapshot();
    chain.wait(UNBONDING_SLOTS - 2);
    assert_has(chain.send(1, withdrawCall).unwrap_err(), "are unbonding for");
    chain.block(0);
    // A later request does not lock again what is free.
    chain.send(1, unbondCall { amount: ether(50) }).unwrap();
    let before = chain.balance(account(1));
    chain.send(1, withdrawCall).unwrap();
    assert!((ether(99)..ether(100)).contains(&(chain.balance(account(1)) - before)));
    assert_eq!(chain.bond_of(1).unbonding, ether(50));
    chain.assert_solvent();
    chain.verify();
}

#[test]
fn a_proposer_earns_the_yearly_rate_on_all_bonds_for_one_slots_time() {
    let chain = Chain::new(bonded_genesis());
    chain.block(2);
    let reward = ether(3600) * U256::from(3) / U256::from(100 * 31_557_600u64);
    assert_eq!((chain.balance(account(2)), chain.view(totalsCall).minted), (ether(100) + reward, reward));
}

#[test]
fn evidence_slashes_once_pays_the_reporter_and_ejects_for_good() {
    let chain = Chain::new(bonded_genesis());
    chain.send(1, unbondCall { amount: ether(900) }).unwrap();
    assert_has(chain.send(STRANGER, chain.accusation(1, &[2, 1], ROOTS)).unwrap_err(), "is false");
    let before = chain.balance(account(STRANGER));
    chain.send(STRANGER, chain.accusation(1, &[1], ROOTS)).unwrap();
    assert!((ether(8)..ether(9)).contains(&(chain.balance(account(STRANGER)) - before)));
    assert_eq!((chain.balance(Address::ZERO), chain.bond_of(1).unbonding), (ether(81), ether(810)));
    assert_has(chain.send(STRANGER, chain.accusation(1, &[1], ROOTS)).unwrap_err(), "slashed already");
    assert_has(chain.send(1, registration(1)).unwrap_err(), "slashed already");
    let unpaid = chain.balance(account(1));
    chain.block(1);
    assert_eq!(chain.balance(account(1)), unpaid);

    // Its request in the queue takes no room from the next.
    chain.send(2, unbondCall { amount: ether(200) }).unwrap();
    chain.next_epoch();
    assert_eq!(chain.weights(), [900, 700, 900]);
    chain.take_snapshot();
    chain.wait(UNBONDING_SLOTS);
    chain.send(1, withdrawCall).unwrap();
    chain.assert_solvent();
    chain.verify();
}

#[test]
fn neither_leaving_nor_a_new_key_escapes_a_fine_within_the_unbonding_period() {
    for (leaves, slots) in [
        (true, UNBONDING_SLOTS - 2),
        (false, UNBONDING_SLOTS - 2),
        (true, UNBONDING_SLOTS),
        (false, UNBONDING_SLOTS),
    ] {
        let mut genesis = bonded_genesis();
        genesis.added[Setting::ChurnPercent] = 100;
        let (chain, new) = (Chain::new(genesis), bls::SecretKey::from_seed(&[50; 32]).unwrap());
        if leaves {
            chain.send(1, unbondCall { amount: ether(900) }).unwrap();
            chain.send(1, resignCall).unwrap();
        } else {
            let proof = new.prove_possession(CHAIN_ID, &account(1).into_array()).0.into();
            chain.send(1, rotateKeyCall { blsKey: new.public_key().to_bytes().into(), proof }).unwrap();
        }
        chain.wait(10 * chain.epoch_slots());
        chain.take_snapshot();
        chain.wait(slots);
        let verdict = chain.send(STRANGER, chain.accusation(1, &[1], ROOTS));
        assert_eq!(
            [verdict.is_ok(), chain.bond_of(1).isSlashed],
            [slots < UNBONDING_SLOTS; 2],
            "{verdict:?}"
        );
    }
}

#[test]
fn skipped_turns_set_a_validator_aside_only_in_a_row_and_over_an_epoch_of_blocks_and_it_can_ask_back() {
    let chain = Chain::new(bonded_genesis());
    (0..chain.epoch_slots()).for_each(|_| chain.block_under(0, 0, Some(1)));
    chain.block(1);
    (0..3).for_each(|_| {
        chain.skip_to(chain.ledger.next_slot() + 100 * chain.epoch_slots());
        chain.block_under(0, 0, Some(1));
    });
    assert_eq!((chain.weights(), chain.bond_of(1).skippedTurns), (vec![900; 4], 3));
    chain.set_aside(1);
    assert!(chain.bond_of(1).isSetAside && chain.weights() == [900; 3]);
    chain.next_epoch();
    chain.send(1, rejoinCall).unwrap();
    assert_eq!((chain.weights(), chain.bond_of(1).entering), (vec![900, 270, 900, 900], ether(630)));
    chain.assert_solvent();
    chain.verify();
}

#[test]
fn a_chain_moves_to_bonds_with_time_to_bond_and_only_once_enough_have_and_never_back() {
    let chain = Chain::new(open_genesis(4));
    assert_has(chain.send(0, approval("stake=bonded empty_blocks=never", 0)).unwrap_err(), "give always");
    assert_has(chain.send(0, approval("stake=bonded", 5)).unwrap_err(), "give 6 to");
    chain.all_send(0..3, approval("stake=bonded", 0));
    [0, 1].into_iter().for_each(|owner| chain.bond(owner, ether(900)).unwrap());
    assert_eq!(chain.weights(), [999, 999, 999, 1000]);
    chain.reach_upgrade();
    assert!(!chain.view(totalsCall).isBonded);
    chain.bond(2, ether(300)).unwrap();
    chain.next_epoch();
    // Over half is bonded, but more would lose its weight than may leave in an epoch.
    assert!(!chain.view(totalsCall).isBonded);
    chain.all_send(0..3, approval("churn_percent=50", 0));
    chain.reach_upgrade();
    assert_eq!(chain.weights(), [900, 900, 300]);
    assert_has(chain.send(0, approval("stake=balance", 0)).unwrap_err(), "can't go back");

    // Approvals now weigh bonds, of which these two hold more than half, and of the balances far less.
    chain.next_epoch();
    chain.all_send(0..2, approval("reward_rate=4.25%", 0));
    assert_eq!(chain.schedule_of(Setting::RewardRate).last().unwrap().2, 425);
    chain.verify();
}

#[test]
fn a_genesis_file_with_bonds_reads_back_and_a_wrong_one_names_the_field() {
    let (genesis, owner) = (bonded_genesis(), account(0).to_string());
    let read = |change: &dyn Fn(&mut serde_json::Value)| {
        let mut file = genesis.to_json();
        change(&mut file);
        Genesis::from_document(&Document::from_json("genesis", &file.to_string()).unwrap())
            .map_err(|it| it.to_string())
    };
    assert_eq!(read(&|_| {}), Ok(genesis.clone()));
    assert_ne!(
        read(&|file| file["bonds"][&owner] = json!(ether(5).to_string())).unwrap().hash(),
        genesis.hash()
    );
    for (key, value, words) in [
        ("bonds", json!({}), "no validator has a bond"),
        ("bonds", json!({&owner: "5"}), "is no stake"),
        ("bonds", json!({account(9).to_string(): "5"}), "owns none"),
        ("stake", json!("balance"), "bonds: only a chain that starts with bonded stake"),
        ("empty_blocks", json!("never"), "give always"),
        ("reward_rate", json!("0.03"), "write it like 3%"),
    ] {
        assert_has(read(&|file| file[key] = value.clone()).unwrap_err(), words);
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(12))]

    #[test]
    fn the_contract_always_holds_what_it_owes(acts in prop::collection::vec((0..16u8, 0..4u8, 1..500u64), 40)) {
        let chain = Chain::new(bonded_genesis());
        for (act, owner, amount) in acts {
            match act {
                0..3 => _ = chain.bond(owner, ether(amount / 50)),
                3..7 => _ = chain.send(owner, unbondCall { amount: ether(amount) }),
                7 | 8 => _ = chain.send(owner, rejoinCall),
                9 => chain.set_aside(owner.into()),
                10 => _ = chain.send(STRANGER, chain.accusation(owner, &[owner], ROOTS)),
                11 => chain.take_snapshot(),
                12 | 13 => chain.wait(amount + 1),
                // It may come free between the trial and the block, which `send` would take for a fault.
                _ => _ = chain.execute(&sign(owner, chain.message(owner, REGISTRY_ADDRESS, &withdrawCall.abi_encode()))),
            }
            chain.assert_solvent();
        }
    }
}

#[test]
fn the_move_to_bonds_does_not_lift_a_tolerated_half_above_faulty() {
    let chain = Chain::new(open_genesis(4));
    chain.all_send(0..3, approval("stake=bonded", 0));
    // The attackers 0 and 1 hold half of the stake. One honest owner tries a small bond first.
    [(0, 998), (1, 998), (2, 10)].into_iter().for_each(|(owner, it)| chain.bond(owner, ether(it)).unwrap());
    let before = chain.weights();
    chain.reach_upgrade();
    let after = chain.weights();
    assert!(2 * (after[0] + after[1]) <= after.iter().sum(), "{before:?} have become {after:?}");
}

#[test]
fn a_chain_on_revision_1_cannot_schedule_the_move_since_nobody_could_bond() {
    let mut genesis = open_genesis(4);
    genesis.added[Setting::Revision] = 1;
    let chain = Chain::new(genesis);
    assert_has(
        chain.send(0, approval("revision=2 stake=bonded", 0)).unwrap_err(),
        "approve revision=2 alone",
    );
}

#[test]
fn requests_of_one_wei_do_not_hold_up_the_queue() {
    let chain = Chain::new(bonded_genesis());
    let (mut requests, mut gas) = (0, 0);
    for _ in 0..3 {
        let (first, mut payload) = (chain.message(3, REGISTRY_ADDRESS, &bondCall.abi_encode()), vec![1]);
        for nonce in first.nonce..first.nonce + 120 {
            let raw = sign(3, TxEip1559 { nonce, value: U256::ONE, gas_limit: 250_000, ..first.clone() });
            payload.extend([&(raw.len() as u32).to_be_bytes()[..], &raw].concat());
        }
        let block = chain.confirm(3, payload).unwrap();
        (requests, gas) = (requests + block.transactions, gas + block.gas_used);
    }
    chain.bond(1, ether(50)).unwrap();
    let waited =
        (0..100).take_while(|_| !chain.bond_of(1).entering.is_zero()).inspect(|_| _ = chain.block(0)).count();
    assert!(
        requests == 360 && waited <= 3,
        "{requests} requests for {gas} gas held a bond up for {waited} blocks"
    );
}
