use super::*;

/// Block 1 has payments 0 to 2, block 2 has only a call that changes nothing in its contract, and block 3 has payment 4.
fn busy_chain() -> (TestChain, Vec<Value>) {
    let (chain, mut hashes) = (TestChain::start(), Vec::new());
    for block in
        [vec![payment(0), payment(1), payment(2)], vec![message(3, REVERTER, word(1))], vec![payment(4)]]
    {
        hashes.extend(block.into_iter().map(|transaction| chain.send(signed(transaction))));
        chain.make_block();
    }
    (chain, hashes)
}

fn hashes_of(transactions: &Value) -> Vec<Value> {
    transactions.as_array().unwrap().iter().map(|it| it["hash"].clone()).collect()
}

#[test]
fn pages_list_each_transaction_of_an_account_or_a_block_once() {
    let (chain, hashes) = busy_chain();
    let all = |method: &str, subject: Value| {
        let (mut found, mut from) = (Vec::new(), Value::Null);
        loop {
            let mut page = chain.result(method, json!([subject, from, 2]));
            found.extend(hashes_of(&page["transactions"]));
            from = page["next"].take();
            if from.is_null() {
                break found;
            }
        }
    };
    let pick = |places: &[usize]| Vec::from_iter(places.iter().map(|place| hashes[*place].clone()));
    for (account, places) in
        [(ALICE, &[4, 3, 2, 1, 0][..]), (BOB, &[4, 2, 1, 0]), (REVERTER, &[3]), (PROPOSER, &[])]
    {
        assert_eq!(all("bcube_getAccountTransactions", json!(account)), pick(places), "{account}");
    }
    assert_eq!(all("bcube_getBlockTransactions", json!("0x1")), pick(&[0, 1, 2]));
    chain.refuses("bcube_getAccountTransactions", json!([BOB, null, 101]), -32602, "1 to 100");
}

#[test]
fn otterscans_pages_end_with_a_whole_block_and_say_where_they_are() {
    let (chain, hashes) = busy_chain();
    for (method, block, size, places, is_first, is_last) in [
        ("ots_searchTransactionsBefore", 0, 1, &[4][..], true, false),
        ("ots_searchTransactionsBefore", 3, 1, &[2, 1, 0], false, true),
        ("ots_searchTransactionsAfter", 0, 1, &[2, 1, 0], false, true),
        ("ots_searchTransactionsAfter", 1, 9, &[4], true, false),
    ] {
        let page = chain.result(method, json!([BOB, block, size]));
        assert_eq!(
            hashes_of(&page["txs"]),
            Vec::from_iter(places.iter().map(|place| hashes[*place].clone()))
        );
        assert_fields(&page, json!({"firstPage": is_first, "lastPage": is_last}));
    }
    let page = chain.result("ots_getBlockTransactions", json!([1, 0, 2]));
    assert_eq!(hashes_of(&page["fullblock"]["transactions"]), hashes[1..3]);
    assert_eq!(page["fullblock"]["transactionCount"], 3);
    assert_eq!(chain.result("ots_getBlockDetails", "[1]")["totalFees"], json!(U256::from(3 * 21_000 * 9)));
    assert_eq!(chain.result("ots_getTransactionBySenderAndNonce", json!([ALICE, 3])), hashes[3]);
    assert_eq!(chain.result("ots_getTransactionBySenderAndNonce", json!([ALICE, 5])), Value::Null);
    assert_eq!(chain.result("ots_getTransactionError", json!([hashes[3]])), json!(word(1)));
}

#[test]
fn creator_of_a_contract_is_found_even_if_it_is_a_contract() {
    let chain = TestChain::start();
    // It deploys a contract with one byte of code.
    let hash = chain.deploy(bytes!("6360015ff3 5f52 6004 601c 5f f0"));
    chain.make_block();
    let (factory, creator) =
        (ALICE.create(0), |address| chain.result("ots_getContractCreator", json!([address])));
    assert_eq!(creator(factory.create(1)), json!({"hash": hash, "creator": factory}));
    assert_eq!([ALICE, ECHO].map(creator), [Value::Null, Value::Null]);
    let operations = json!([{"type": 2, "from": factory, "to": factory.create(1), "value": "0x0"}]);
    assert_eq!(chain.result("ots_getInternalOperations", json!([hash])), operations);
}
