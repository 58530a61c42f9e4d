use super::*;

fn register(number: u8) -> registerCall {
    registerCall { name: format!("v{number}"), blsKey: key(number), proof: proof(number, number) }
}

fn pay(chain: &Chain, from: u8, to: u8, wei: u64) {
    let transaction = TxEip1559 { value: U256::from(wei), ..chain.transaction(from, user(to), &[]) };
    assert!(chain.execute(&sign(from, transaction)).receipt.status());
}

#[test]
fn a_validator_registers_rotates_and_resigns_and_its_stake_is_its_balance() {
    let chain = Chain::new(open_config(1));
    assert!(chain.send(2, register(2)).gas_used > 800_000);
    chain.send(2, rotateKeyCall { blsKey: key(20), proof: proof(20, 2) });
    pay(&chain, 3, 2, 5);
    let entry = ValidatorEntry { bls_key: [20; 48], endpoint: None, ..entry(2) };
    let stake = U256::from(chain.balance(user(2)));
    assert_eq!(chain.set().validators[1], bcube_ledger::Validator { id: 1, entry, stake });
    let summary = chain.view(summaryCall);
    assert_eq!((summary.isOpen, summary.validatorCount, summary.minimumStake.to()), (true, 2, MINIMUM_STAKE));
    let page = chain.view(validatorsCall { start: 1, most: u32::MAX });
    assert_eq!(page.iter().map(|it| (it.id, it.stake)).collect::<Vec<_>>(), [(1, stake)]);
    assert_eq!(chain.view(validatorsCall { start: u32::MAX, most: u32::MAX }), []);

    chain.send(1, resignCall);
    chain.send(2, resignCall);
    assert_eq!(chain.set().validators, []);
}

#[test]
fn a_false_or_replayed_proof_a_taken_key_and_too_little_stake_are_refused() {
    let chain = Chain::new(open_config(1));
    let unproven = |owner| format!("the proof does not show that {} holds this key", user(owner));
    assert_has(chain.refusal(2, registerCall { proof: [7; 96].into(), ..register(2) }), &unproven(2));
    assert_has(chain.refusal(3, register(2)), &unproven(3));
    assert_has(chain.refusal(1, rotateKeyCall { blsKey: key(2), proof: proof(2, 2) }), &unproven(1));
    assert_has(chain.refusal(1, register(2)), "v1 has this owner already");
    assert_has(
        chain.refusal(1, rotateKeyCall { blsKey: key(1), proof: proof(1, 1) }),
        "has this key already",
    );

    // The key stays taken after its owner has replaced it.
    chain.send(1, rotateKeyCall { blsKey: key(10), proof: proof(10, 1) });
    chain.send(3, register(3));
    for stolen in [1, 10] {
        let taken = format!("this key is taken by {}", user(1));
        assert_has(
            chain.refusal(2, registerCall { blsKey: key(stolen), proof: proof(stolen, 2), ..register(2) }),
            &taken,
        );
        assert_has(chain.refusal(3, rotateKeyCall { blsKey: key(stolen), proof: proof(stolen, 3) }), &taken);
    }

    pay(&chain, 2, 9, MINIMUM_STAKE);
    assert_has(chain.refusal(2, register(2)), &format!("too little stake: {} holds", user(2)));
    assert_has(chain.refusal(2, resignCall), "owns no validator");
    assert_has(chain.refusal(1, approveRemoveCall { id: 1 }), "membership is open");
}

#[test]
fn a_validator_under_the_minimum_is_left_out_and_anyone_may_evict_it() {
    let chain = Chain::new(open_config(3));
    assert_has(chain.refusal(9, evictCall { id: 0 }), "v1 holds the minimum stake");
    pay(&chain, 1, 8, MINIMUM_STAKE);
    assert_eq!(chain.members().0, [1, 2]);
    pay(&chain, 8, 1, MINIMUM_STAKE - chain.balance(user(1)));
    assert_eq!(chain.members().0, [0, 1, 2]);
    pay(&chain, 1, 8, 1);
    chain.send(9, evictCall { id: 0 });
    assert_eq!(chain.view(summaryCall).validatorCount, 2);

    pay(&chain, 8, 1, MINIMUM_STAKE);
    chain.send(1, register(1));
    assert_eq!(chain.members().0, [1, 2, 3]);
    assert_eq!(chain.read().validators(0).unwrap().unwrap().validators[0].stake, U256::from(FUNDS));
}
