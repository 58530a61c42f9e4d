//! An owner whose key no BCube home has.

use alloy_consensus::{SignableTransaction, TxEip1559};
use alloy_primitives::{Bytes, U64, U128, keccak256};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::harness::{CALM, Site, assert_refused};
use crate::operator::Operator;
use crate::validators::json_of;
use crate::wallet::Wallet;

fn field<T: DeserializeOwned>(printed: &Value, name: &str) -> T {
    T::deserialize(&printed[name]).unwrap()
}

#[test]
fn a_wallet_elsewhere_signs_what_the_command_prints() {
    let wallet: Wallet = serde_json::from_value(json!({
        "address": "0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266",
        "private_key": "0xac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80",
    }))
    .unwrap();
    let (site, address) = (Site::new(), wallet.address.to_string());
    let [own] =
        Operator::found(site.path(), [("own", &["--owner", &address])], &format!("{CALM} --start-in 1s"));
    assert!(!own.node.home.join("keys/owner.key").exists());
    let _node = own.start();

    let change = ["validators", "set-address", "new.example:30303", "--rpc", &own.node.rpc];
    let printed = json_of(&[&change[..], &["--unsigned", "--from", &address]].concat());
    assert_eq!(own.node.get("txpool_status", json!([]))["pending"], "0x0");
    let transaction = TxEip1559 {
        chain_id: field::<U64>(&printed, "chainId").to(),
        nonce: field::<U64>(&printed, "nonce").to(),
        gas_limit: field::<U64>(&printed, "gas").to(),
        max_fee_per_gas: field::<U128>(&printed, "maxFeePerGas").to(),
        max_priority_fee_per_gas: field::<U128>(&printed, "maxPriorityFeePerGas").to(),
        to: field(&printed, "to"),
        value: field(&printed, "value"),
        input: field(&printed, "data"),
        ..TxEip1559::default()
    };
    assert_eq!(
        [keccak256(field::<Bytes>(&printed, "unsigned")), field(&printed, "signingHash")],
        [transaction.signature_hash(); 2]
    );
    assert_eq!(
        own.node.wait_for_receipt(&own.node.send(&wallet.sign(transaction)).unwrap())["status"],
        "0x1"
    );
    assert!(
        json_of(&["validators", "list", "--home", own.home(), "--json"])
            .to_string()
            .contains("new.example:30303")
    );

    let stranger = "0x70997970C51812dc3A010C7d01b50e0d17dc79C8";
    assert_refused(
        &[&change[..], &["--unsigned", "--from", stranger]].concat(),
        &["the validator contract refuses"],
    );
    assert_refused(&[&change[..], &["--from", &address]].concat(), &["--unsigned"]);
    let rotate = ["validators", "rotate", "--unsigned", "--from", &address];
    assert_refused(&[&rotate[..], &["--rpc", &own.node.rpc]].concat(), &["--home", "the consensus key"]);
    assert_eq!(json_of(&[&rotate[..], &["--home", own.home()]].concat())["nonce"], "0x1");
    assert!(own.node.home.join("keys/bls-2.key").exists());
}
