//! The Ethereum fork that the ledger runs, and its limits on a transaction's gas.

use alloy_primitives::Address;
use revm::handler::EthPrecompiles;
use revm::primitives::eip7825;
use revm::primitives::hardfork::SpecId;

pub(crate) const FORK: SpecId = SpecId::OSAKA;
/// The gas of a plain payment, which is the least that any transaction needs.
pub(crate) const PAYMENT_GAS: u64 = 21_000;
pub(crate) const MAX_TRANSACTION_GAS: u64 = eip7825::TX_GAS_LIMIT_CAP;

/// Ethereum's precompiles, by their names in EIP-7910.
pub fn precompiles() -> impl Iterator<Item = (&'static str, Address)> {
    let all = EthPrecompiles::new(FORK).precompiles;
    all.addresses().filter_map(|address| Some((all.get(address)?.id().name(), *address)))
}
