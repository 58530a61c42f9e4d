//! Sets `revm` up, over a block's state and the changes made since.

mod overlay;
mod precompiles;

use alloy_consensus::Header;
use alloy_primitives::U256;
use revm::context::{BlockEnv, CfgEnv};
use revm::handler::instructions::EthInstructions;
use revm::handler::{EthFrame, MainnetContext};
use revm::interpreter::interpreter::EthInterpreter;
use revm::{Context, MainBuilder, MainContext};

pub(crate) use overlay::Overlay;
use precompiles::Precompiles;

use crate::fork::FORK;
use crate::{ChainConfig, slot_of};

pub(crate) type Evm = revm::context::Evm<
    MainnetContext<Overlay>,
    (),
    EthInstructions<EthInterpreter, MainnetContext<Overlay>>,
    Precompiles,
    EthFrame,
>;

pub(crate) fn new(config: &ChainConfig, header: &Header, state: Overlay) -> Evm {
    let block = BlockEnv {
        number: U256::from(header.number),
        beneficiary: header.beneficiary,
        timestamp: U256::from(header.timestamp),
        gas_limit: header.gas_limit,
        basefee: config.base_fee,
        prevrandao: Some(header.mix_hash),
        ..BlockEnv::default()
    };
    let rules = CfgEnv::new_with_spec(FORK).with_chain_id(config.chain_id);
    let precompiles = Precompiles::new(config.registry.as_ref(), slot_of(header).unwrap_or(0));
    Context::mainnet()
        .with_db(state)
        .with_cfg(rules)
        .with_block(block)
        .build_mainnet()
        .with_precompiles(precompiles)
}
