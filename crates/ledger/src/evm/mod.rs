//! Sets `revm` up, over a block's state and the changes made since.

mod overlay;
mod precompiles;

use alloy_consensus::Header;
use alloy_primitives::U256;
use revm::bytecode::opcode::{CREATE, CREATE2};
use revm::context::{BlockEnv, CfgEnv};
use revm::handler::instructions::EthInstructions;
use revm::handler::{EthFrame, MainnetContext};
use revm::interpreter::Instruction;
use revm::interpreter::instructions::{contract, control};
use revm::interpreter::interpreter::EthInterpreter;
use revm::{MainBuilder, MainContext};

pub(crate) use overlay::Overlay;
use precompiles::Precompiles;

use crate::db::State;
use crate::fork::FORK;
use crate::rules::Rules;
use crate::{ChainConfig, slot_of};

pub(crate) type Context = MainnetContext<Overlay>;

pub(crate) type Evm<Inspector = ()> =
    revm::context::Evm<Context, Inspector, EthInstructions<EthInterpreter, Context>, Precompiles, EthFrame>;

/// `epoch_start` is the state as the block's epoch began, which only `open` validators need.
pub(crate) fn new(
    config: &ChainConfig,
    rules: &Rules,
    header: &Header,
    state: Overlay,
    epoch_start: Option<State>,
) -> Evm {
    let precompiles = Precompiles::new(config, slot_of(header).unwrap_or(0), rules.settings, epoch_start);
    revm::Context::mainnet()
        .with_db(state)
        .with_cfg(limits(rules))
        .with_block(block_environment(header))
        .build_mainnet()
        .with_precompiles(precompiles)
}

/// Moves on to another block, with the state as it is.
pub(crate) fn enter<I>(
    evm: &mut Evm<I>,
    config: &ChainConfig,
    rules: &Rules,
    header: &Header,
    epoch_start: Option<State>,
) {
    evm.precompiles = Precompiles::new(config, slot_of(header).unwrap_or(0), rules.settings, epoch_start);
    (evm.ctx.cfg, evm.ctx.block) = (limits(rules), block_environment(header));
}

pub(crate) fn limits(rules: &Rules) -> CfgEnv {
    let mut limits = CfgEnv::new_with_spec(FORK).with_chain_id(rules.chain_id);
    limits.limit_contract_code_size = Some(rules.max_code_bytes());
    limits
}

pub(crate) fn block_environment(header: &Header) -> BlockEnv {
    BlockEnv {
        number: U256::from(header.number),
        beneficiary: header.beneficiary,
        timestamp: U256::from(header.timestamp),
        gas_limit: header.gas_limit,
        basefee: header.base_fee_per_gas.unwrap_or_default(),
        difficulty: header.difficulty,
        prevrandao: Some(header.mix_hash),
        ..BlockEnv::default()
    }
}

/// For the transactions that follow. Without it, `CREATE` and `CREATE2` are invalid opcodes, so that no factory
/// deploys for a sender that may not.
pub(crate) fn allow_creation<I>(evm: &mut Evm<I>, is_allowed: bool) {
    let table = evm.instruction.instruction_table_mut();
    (table[usize::from(CREATE)], table[usize::from(CREATE2)]) = match is_allowed {
        true => (
            Instruction::new(contract::create::<false, _, _>),
            Instruction::new(contract::create::<true, _, _>),
        ),
        false => (Instruction::new(control::invalid), Instruction::new(control::invalid)),
    };
}
