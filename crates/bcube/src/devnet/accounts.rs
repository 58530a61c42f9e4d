//! The funded accounts of every devnet.

use alloy_primitives::{Address, B256, Bytes, address, bytes, uint};
use bcube_ledger::GenesisAccount;
use bcube_spec::genesis::{Alloc, Genesis, alloc};
use bcube_spec::input::quantity::Wei;
use serde::Serialize;

use crate::home::{TEST_KEYS, address_of};

pub(super) const MNEMONIC: &str = "test test test test test test test test test test test junk";
pub(super) const ETHER_EACH: u64 = 10_000;
/// With open validators, this is each one's stake.
const ETHER_PER_OWNER: u64 = 1000;
/// Or nine tenths of it, if they are bonded.
pub(super) const LEAST_OWNER_STAKE: Wei = Wei(uint!(900_000_000_000_000_000_000_U256));

/// The CREATE2 deployer (github.com/Arachnid/deterministic-deployment-proxy), as it is on Ethereum.
pub(super) const DEPLOYER: Address = address!("4e59b44847b379578588920cA78FbF26c0B4956C");
const DEPLOYER_CODE: Bytes = bytes!(
    "7fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffe0"
    "3601600081602082378035828234f58015156039578182fd5b8082525050506014600cf3"
);

#[derive(Serialize)]
pub(super) struct TestAccount {
    /// With its checksum, which some clients insist on.
    #[serde(serialize_with = "checksummed")]
    pub address: Address,
    pub private_key: B256,
}

pub(super) fn test_accounts() -> anyhow::Result<Vec<TestAccount>> {
    let account = |private_key| Ok(TestAccount { address: address_of(private_key)?, private_key });
    TEST_KEYS.into_iter().map(account).collect()
}

pub(super) fn fund_owners(genesis: &mut Genesis) {
    alloc::fund(
        &mut genesis.alloc,
        genesis.validators.iter().map(|validator| validator.owner),
        ETHER_PER_OWNER,
    );
    genesis.bond_founders();
}

pub(super) fn add_deployer(alloc: &mut Alloc) {
    alloc.entry(DEPLOYER).or_insert(GenesisAccount {
        nonce: 1,
        code: DEPLOYER_CODE,
        ..GenesisAccount::default()
    });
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
