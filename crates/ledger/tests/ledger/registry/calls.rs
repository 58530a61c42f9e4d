//! The contract as the EVM and the genesis file see it.

use alloy_primitives::hex;

use super::*;

const PROXY: Address = Address::repeat_byte(0xcc);
const CALL: &[u8] = &hex!("5f 613333 5a f1");
const CALLCODE: &[u8] = &hex!("5f 613333 5a f2");
const DELEGATECALL: &[u8] = &hex!("613333 5a f4");
const STATICCALL: &[u8] = &hex!("613333 5a fa");
const RETURN: u8 = 0xf3;
const REVERT: u8 = 0xfd;

/// The proxy passes its input on by `call`, and gives the output back by `end`, whatever the call came to.
fn chain_with_proxy(call: &[u8], end: u8) -> Chain {
    let code = [&hex!("365f5f37 5f5f365f")[..], call, &hex!("3d5f5f3e 3d5f"), &[end]].concat().into();
    let mut config = open_config(1);
    config
        .alloc
        .insert(PROXY, GenesisAccount { code, balance: U256::from(FUNDS), ..GenesisAccount::default() });
    Chain::new(config)
}

fn registration() -> Vec<u8> {
    let proof = [&key(2)[..], &PROXY[..], &[0; 28]].concat().into();
    registerCall { name: "proxy".into(), blsKey: key(2), proof }.abi_encode()
}

#[test]
fn a_contract_can_own_a_validator() {
    let chain = chain_with_proxy(CALL, RETURN);
    let executed = chain.execute(&sign(2, chain.transaction(2, PROXY, &registration())));
    assert_eq!(events::<ValidatorAdded>(&executed)[0].owner, PROXY);
    assert_eq!(chain.set().validators[1].entry.owner, PROXY);
}

#[test]
fn a_change_is_undone_when_its_caller_reverts() {
    let chain = chain_with_proxy(CALL, REVERT);
    let Err(CallError::Reverted(output)) = chain.ask(2, PROXY, registration()) else { panic!() };
    assert_eq!(registerCall::abi_decode_returns(&output), Ok(1));
    chain.assert_fails(2, chain.transaction(2, PROXY, &registration()));
}

#[test]
fn delegated_calls_and_static_writes_are_refused_and_static_reads_work() {
    for (call, expected) in
        [(DELEGATECALL, "DELEGATECALL"), (CALLCODE, "CALLCODE"), (STATICCALL, "STATICCALL")]
    {
        let chain = chain_with_proxy(call, RETURN);
        assert_has(reason(&chain.ask(2, PROXY, registration()).unwrap()), expected);
        assert!(
            chain.execute(&sign(2, chain.transaction(2, PROXY, &registration()))).receipt.logs().is_empty()
        );
        assert_eq!(chain.members().0, [0]);
    }
    let output = chain_with_proxy(STATICCALL, RETURN).ask(2, PROXY, summaryCall.abi_encode()).unwrap();
    assert_eq!(summaryCall::abi_decode_returns(&output).unwrap().validatorCount, 1);
}

#[test]
fn value_garbage_and_too_little_gas_change_nothing() {
    let chain = Chain::new(open_config(2));
    let resign = || chain.transaction(1, REGISTRY_ADDRESS, &resignCall.abi_encode());
    let request = CallRequest {
        from: user(1),
        to: Some(REGISTRY_ADDRESS),
        input: resign().input,
        ..CallRequest::default()
    };
    let paying = chain.read().call(&CallRequest { value: U256::ONE, ..request.clone() }, 0);
    assert!(matches!(paying, Err(CallError::Reverted(output)) if reason(&output).contains("takes no value")));
    chain.assert_fails(1, TxEip1559 { value: U256::ONE, ..resign() });

    let padded = [resignCall.abi_encode(), vec![0; 4096]].concat();
    for input in [vec![], vec![1, 2, 3, 4], registration()[..100].into(), padded] {
        let Err(CallError::Reverted(output)) = chain.ask(1, REGISTRY_ADDRESS, input) else { panic!() };
        assert_has(reason(&output), "no call of IValidators.sol");
    }

    let gas_limit = chain.read().estimate_gas(&request, 0).unwrap();
    chain.assert_fails(1, TxEip1559 { gas_limit: gas_limit - 2_000, ..resign() });
    assert!(chain.execute(&sign(1, TxEip1559 { gas_limit, ..resign() })).receipt.status());
}

#[test]
fn the_interface_names_the_address_and_solidity_finds_code_there() {
    assert_has(
        include_str!("../../../../../contracts/IValidators.sol"),
        &format!("IValidators({REGISTRY_ADDRESS})"),
    );
    assert!(!Chain::new(open_config(1)).read().code(REGISTRY_ADDRESS, 0).unwrap().is_empty());
}

#[test]
fn a_genesis_that_the_contract_could_not_have_reached_is_refused() {
    let mut occupied = open_config(1);
    occupied.alloc.insert(REGISTRY_ADDRESS, GenesisAccount::default());
    let fixed = Membership::Fixed { faulty: 0 };
    for (config, expected) in [
        (occupied, "is the validator contract"),
        (fixed_config(2, 2), "faulty must be less"),
        (config_with(fixed, vec![entry(1), entry(1)], 9), "has this owner already"),
        (config_with(fixed, vec![numbered(1)], 9), "need a peer id"),
        (config_with(Membership::Open { minimum_stake: U256::ZERO }, vec![], 9), "at least 1 wei"),
    ] {
        assert_has(config.validate().unwrap_err().to_string(), expected);
    }
}
