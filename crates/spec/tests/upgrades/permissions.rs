//! Permissions, and free gas.

use alloy_consensus::TxEip1559;
use alloy_primitives::{Bytes, TxKind, bytes};
use bcube_ledger::IGovernance::*;
use bcube_ledger::{CallRequest, REGISTRY_ADDRESS, Refusal};

use crate::chain::*;

/// Deploys a contract that creates an empty one whenever it is called.
const FACTORY: Bytes = bytes!("63 5f5f5ff0 5f52 6004 601c f3");

fn payment(chain: &Chain, from: u8) -> Vec<u8> {
    sign(from, chain.message(from, account(0), &[]))
}

#[test]
fn under_send_a_stranger_is_refused_by_name_and_left_out_of_blocks_until_it_is_listed() {
    let chain = Chain::new(genesis(2, 1, "permissions=send base_fee=0"));
    let (raw, stranger) = (payment(&chain, PAUPER), account(PAUPER));
    assert_has(
        chain.ledger.submit(&raw).unwrap_err(),
        &format!("sender not permitted: {stranger} may not send"),
    );
    assert_eq!(chain.force(&raw).left_out, 1);
    let request = CallRequest { from: stranger, to: Some(account(0)), ..Default::default() };
    assert!(chain.read().call(&request, chain.head()).is_ok());
    assert_has(chain.read().estimate_gas(&request, chain.head()).unwrap_err(), "not permitted");

    chain.send(1, allowCall { account: stranger, role: Role::Sender }).unwrap();
    assert!(chain.execute(&raw).receipt.status());
    assert_has(
        chain.send(PAUPER, allowCall { account: stranger, role: Role::Deployer }).unwrap_err(),
        "is no admin",
    );
    let deployment = sign(PAUPER, chain.message(PAUPER, TxKind::Create, &FACTORY));
    assert_has(chain.ledger.submit(&deployment).unwrap_err(), "--role deployer");

    // It waits behind a gap, so it is still pooled when its sender is taken off the list.
    let waiting = chain
        .ledger
        .submit(&sign(PAUPER, TxEip1559 { nonce: 9, ..chain.message(PAUPER, account(0), &[]) }))
        .unwrap();
    chain.send(1, revokeCall { account: stranger, role: Role::Sender }).unwrap();
    assert_has(chain.ledger.drop_reason(waiting).unwrap(), "no longer allows it: sender not permitted");
    assert_eq!((chain.ledger.pooled_transactions().len(), chain.view(grantCountCall)), (0, 0));
    chain.verify();
}

#[test]
fn under_deploy_no_factory_deploys_for_a_stranger() {
    let chain = Chain::new(genesis(1, 0, "permissions=deploy"));
    let factory =
        chain.execute(&sign(0, chain.message(0, TxKind::Create, &FACTORY))).contract_address.unwrap();
    let uses_factory = |from| chain.execute(&sign(from, chain.message(from, factory, &[])));
    assert!(chain.execute(&payment(&chain, 9)).receipt.status());
    assert_eq!(chain.force(&sign(9, chain.message(9, TxKind::Create, &FACTORY))).left_out, 1);
    let refused = uses_factory(9);
    assert!(!refused.receipt.status() && uses_factory(0).receipt.status());
    chain.send(0, allowCall { account: account(9), role: Role::Deployer }).unwrap();
    assert!(uses_factory(9).receipt.status());
    let trace = chain.read().trace(*refused.transaction.tx_hash(), Default::default()).unwrap().unwrap();
    assert!(trace.error.is_some() && trace.calls.is_empty());
}

#[test]
fn members_appoint_and_dismiss_admins_and_a_dismissed_owner_still_reaches_the_contract() {
    let chain = Chain::new(genesis(2, 1, "permissions=send"));
    let is_admin = |number| chain.view(grantOfCall { account: account(number) }).isAdmin;
    chain.send(0, approveAdminCall { account: account(9), isAdmin: true }).unwrap();
    assert!(!is_admin(9));
    chain.send(1, approveAdminCall { account: account(9), isAdmin: true }).unwrap();
    chain.send(9, allowCall { account: account(8), role: Role::Sender }).unwrap();

    chain.all_send(0..2, approveAdminCall { account: account(1), isAdmin: false });
    assert_eq!([0, 1, 8, 9].map(is_admin), [true, false, false, true]);
    assert!(matches!(chain.ledger.submit(&payment(&chain, 1)), Err(Refusal::Forbidden(_))));
    chain.all_send(0..2, approveAdminCall { account: account(9), isAdmin: false });
    let listed = chain.view(grantsCall { start: 0, most: 9 }).into_iter().map(|grant| grant.account);
    assert_eq!(Vec::from_iter(listed), [account(1), account(8)]);
    assert!(chain.ledger.submit(&sign(9, chain.message(9, REGISTRY_ADDRESS, &[]))).is_err());
}

#[test]
fn registering_as_an_open_validator_makes_nobody_an_admin() {
    let (chain, newcomer) = (Chain::new(open_genesis(1)), validator(5));
    let (key, proof) = (newcomer.bls_key.to_bytes().into(), newcomer.bls_proof.0.into());
    chain
        .send(5, bcube_ledger::IValidators::registerCall { name: newcomer.name, blsKey: key, proof })
        .unwrap();
    assert_eq!(
        [0, 5].map(|number| chain.view(grantOfCall { account: account(number) }).isAdmin),
        [true, false]
    );
}

#[test]
fn a_sender_without_ether_replaces_a_free_transaction_once_in_a_slot() {
    let chain = Chain::new(genesis(1, 0, "base_fee=0"));
    let [first, second, third] =
        [1, 2, 3].map(|byte| sign(PAUPER, chain.message(PAUPER, account(0), &[byte])));
    chain.ledger.submit(&first).unwrap();
    chain.ledger.submit(&second).unwrap();
    assert_has(chain.ledger.submit(&third).unwrap_err(), "try again in the next");
    chain.skip_to(1);
    assert_eq!(chain.ledger.submit(&first), Err(Refusal::AlreadyKnown), "gossip may bring it back");
    assert!(chain.execute(&third).receipt.status());
}
