use alloy_consensus::TrieAccount;
use alloy_primitives::keccak256;
use alloy_rpc_types_eth::EIP1186AccountProofResponse;
use alloy_trie::Nibbles;
use alloy_trie::proof::verify_proof;

use super::*;

#[test]
fn proofs_of_values_and_of_absence_lead_to_the_state_root_of_any_recent_block() {
    let chain = TestChain::start();
    for (nonce, value) in (0..).zip([1, 0, 3]) {
        chain.send(signed(message(nonce, STORE, word(value))));
        chain.make_block();
    }
    for (block, value) in (0..).zip([0, 1, 0, 3]) {
        let root = chain.ledger.snapshot().unwrap().header(block).unwrap().unwrap().state_root;
        for (address, stored) in [(STORE, value), (ALICE, 0), (BOB, 0)] {
            let reply = chain.result("eth_getProof", json!([address, ["0x0", word(5)], block]));
            let proof: EIP1186AccountProofResponse = serde_json::from_value(reply).unwrap();
            let (nonce, balance, storage_root, code_hash) =
                (proof.nonce, proof.balance, proof.storage_hash, proof.code_hash);
            let account = (address != BOB)
                .then(|| alloy_rlp::encode(TrieAccount { nonce, balance, storage_root, code_hash }));
            verify_proof(root, Nibbles::unpack(keccak256(address)), account, &proof.account_proof).unwrap();
            for (slot, value) in proof.storage_proof.iter().zip([stored, 0]) {
                assert_eq!(slot.value, U256::from(value));
                let key = Nibbles::unpack(keccak256(slot.key.as_b256()));
                verify_proof(storage_root, key, (value > 0).then(|| vec![value]), &slot.proof).unwrap();
            }
        }
    }
}

#[test]
fn raw_forms_are_the_bytes_that_were_sent_and_hashed() {
    let (chain, raw) = (TestChain::start(), signed(payment(0)));
    let hash = chain.send(raw.clone());
    assert_eq!(chain.result("eth_getRawTransactionByHash", json!([hash])), json!(raw));
    chain.make_block();
    assert_eq!(chain.result("eth_getRawTransactionByBlockNumberAndIndex", "[1, 0]"), json!(raw));
    assert_eq!(chain.result("debug_getRawTransaction", json!([word(1)])), Value::Null);
    let block = chain.result("eth_getBlockByNumber", "[1]");
    let bytes = |json| serde_json::from_value::<Bytes>(json).unwrap();
    assert_eq!(json!(keccak256(bytes(chain.result("debug_getRawHeader", "[1]")))), block["hash"]);
    assert_eq!(json!(U256::from(bytes(chain.result("debug_getRawBlock", "[1]")).len())), block["size"]);
    let receipts = [bytes(chain.result("debug_getRawReceipts", "[1]")[0].take())];
    let root =
        alloy_trie::root::ordered_trie_root_with_encoder(&receipts, |raw, out| out.extend_from_slice(raw));
    assert_eq!(json!(root), block["receiptsRoot"]);
}
