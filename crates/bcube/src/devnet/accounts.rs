//! The funded accounts of every devnet.

use alloy_primitives::{Address, B256, U256, b256};
use bcube_ledger::GenesisAccount;
use serde::Serialize;

use crate::genesis::{Alloc, Validator};
use crate::home::address_of;

pub const MNEMONIC: &str = "test test test test test test test test test test test junk";
pub const ETHER_EACH: u128 = 10_000;
pub const WEI_PER_ETHER: u128 = 1_000_000_000_000_000_000;
/// With open validators, this is each one's stake.
const ETHER_PER_OWNER: u128 = 1000;

/// The keys at `m/44'/60'/0'/0/0` to `9` of `MNEMONIC`, which anvil and Hardhat fund too.
const PRIVATE_KEYS: [B256; 10] = [
    b256!("ac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80"),
    b256!("59c6995e998f97a5a0044966f0945389dc9e86dae88c7a8412f4603b6b78690d"),
    b256!("5de4111afa1a4b94908f83103eb1f1706367c2e68ca870fc3fb9a804cdab365a"),
    b256!("7c852118294e51e653712a81e05800f419141751be58f605c371e15141b007a6"),
    b256!("47e179ec197488593b187f80a00eb0da91f1b9d0b13f8733639f19c30a34926a"),
    b256!("8b3a350cf5c34c9194ca85829a2df0ec3153be0318b5e2d3348e872092edffba"),
    b256!("92db14e403b83dfe3df233f83dfa3a0d7096f21ca9b0d6d6b8d88b2b4ec1564e"),
    b256!("4bbbf85ce3377467afe5d46f804f221813b2bb87f24d81f60f1fcdbf7cbf4356"),
    b256!("dbda1821b80551c9d65939329250298aa3472ba22feea921c0cf5d620ea67b97"),
    b256!("2a871d0798f97d79848a013d4936a73bf4cc922c825d33c1cf7073dff6d409c6"),
];

#[derive(Serialize)]
pub struct TestAccount {
    /// With its checksum, which some clients insist on.
    #[serde(serialize_with = "checksummed")]
    pub address: Address,
    pub private_key: B256,
}

pub fn test_accounts() -> anyhow::Result<Vec<TestAccount>> {
    let account = |private_key| Ok(TestAccount { address: address_of(private_key)?, private_key });
    PRIVATE_KEYS.into_iter().map(account).collect()
}

pub fn fund_owners(validators: &[Validator], alloc: &mut Alloc) {
    let balance = U256::from(ETHER_PER_OWNER * WEI_PER_ETHER);
    for validator in validators {
        alloc.entry(validator.owner).or_insert(GenesisAccount { balance, ..Default::default() });
    }
}

fn checksummed<S: serde::Serializer>(address: &Address, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(address)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_accounts_are_those_that_other_tools_derive_from_the_mnemonic() {
        let starts: Vec<String> = test_accounts()
            .unwrap()
            .iter()
            .map(|account| account.address.to_string()[2..10].into())
            .collect();
        let expected =
            "f39Fd6e5 70997970 3C44CdDd 90F79bf6 15d34AAf 9965507D 976EA740 14dC7996 23618e81 a0Ee7A14";
        assert_eq!(starts.join(" "), expected);
    }
}
