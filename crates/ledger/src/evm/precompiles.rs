//! Runs the validator contract inside the EVM, through its journal, so that all of it reverts with the frame.

use alloy_primitives::map::{AddressMap, AddressSet};
use alloy_primitives::{Address, B256, Log, LogData, U256};
use alloy_sol_types::{Revert, SolCall, SolError, SolInterface};
use revm::context_interface::context::ContextError;
use revm::context_interface::{ContextTr, JournalTr};
use revm::handler::{EthPrecompiles, MainnetContext, PrecompileProvider};
use revm::interpreter::{CallInputs, Gas, InstructionResult, InterpreterResult};
use revm::primitives::hardfork::SpecId;

use super::overlay::Overlay;
use crate::db::State;
use crate::fork::FORK;
use crate::registry::IGovernance::{IGovernanceCalls, reportCall};
use crate::registry::IStaking::IStakingCalls;
use crate::registry::IValidators::IValidatorsCalls;
use crate::registry::{Contract, Host, REGISTRY_ADDRESS, RegistryConfig, Stop, StoredState};
use crate::{ChainConfig, Settings, Upgrade};

type Context = MainnetContext<Overlay>;

/// Pays for decoding, which this length bounds. The longest valid call is half of it.
const CALL_GAS: u64 = 2_000;
const LONGEST_INPUT_BYTES: usize = 2_048;
/// An approval of every setting takes nearly all of this.
const LONGEST_GOVERNANCE_INPUT_BYTES: usize = 4_096;
/// Evidence with the keys of two committees of 512 seats. Only a report may be so long, and it is copied just once.
const LONGEST_REPORT_BYTES: usize = 52 << 10;
const LOG_GAS: u64 = 375;
/// As a `CALL` with value to a new account.
const PAYMENT_GAS: u64 = 36_600;

/// Ethereum's precompiles, and the contract.
pub(crate) struct Precompiles {
    ethereum: EthPrecompiles,
    /// Without the genesis validators, which are many and of no use here.
    config: Option<RegistryConfig>,
    slot: u64,
    settings: Settings,
    first: Upgrade,
    owner_admins: u32,
    epoch_start: Option<State>,
    /// Only in a sandbox: which of Ethereum's precompiles answers at an address, if any.
    pub moved: AddressMap<Option<Address>>,
}

enum Call {
    Validators(IValidatorsCalls),
    Governance(IGovernanceCalls),
    Staking(IStakingCalls),
}

impl Precompiles {
    /// See [`Contract`] for the arguments.
    pub(crate) fn new(
        chain: &ChainConfig,
        slot: u64,
        settings: Settings,
        epoch_start: Option<State>,
    ) -> Self {
        let config = chain.registry.as_ref().map(|config| RegistryConfig {
            membership: config.membership,
            validators: Vec::new(),
            rules: config.rules.clone(),
        });
        let (first, owner_admins) =
            (chain.first_upgrade(), chain.registry.as_ref().map_or(0, RegistryConfig::owner_admins));
        let (ethereum, moved) = (EthPrecompiles::new(FORK), AddressMap::default());
        Self { ethereum, config, slot, settings, first, owner_admins, epoch_start, moved }
    }
}

impl PrecompileProvider<Context> for Precompiles {
    type Output = InterpreterResult;

    fn set_spec(&mut self, spec: SpecId) -> bool {
        PrecompileProvider::<Context>::set_spec(&mut self.ethereum, spec)
    }

    fn run(
        &mut self,
        context: &mut Context,
        inputs: &CallInputs,
    ) -> Result<Option<InterpreterResult>, String> {
        let Some(config) = self.config.as_ref().filter(|_| inputs.bytecode_address == REGISTRY_ADDRESS)
        else {
            return match self.moved.get(&inputs.bytecode_address) {
                None => self.ethereum.run(context, inputs),
                Some(None) => Ok(None),
                Some(&Some(bytecode_address)) => {
                    self.ethereum.run(context, &CallInputs { bytecode_address, ..inputs.clone() })
                }
            };
        };
        let gas = Gas::new_with_regular_gas_and_reservoir(inputs.gas_limit, inputs.reservoir);
        let (time, has_bonds) =
            (context.block.timestamp.saturating_to(), config.is_open() && self.settings.has_revision_2());
        let mut frame = Frame { context, gas, is_static: inputs.is_static };
        let outcome = frame.admit(inputs, has_bonds).and_then(|call| {
            let mut contract = Contract {
                host: &mut frame,
                config,
                caller: inputs.caller,
                slot: self.slot,
                time,
                settings: self.settings,
                first: self.first,
                owner_admins: self.owner_admins,
                epoch_start: self.epoch_start.as_ref().map(|state| state as &dyn StoredState),
                payments: Vec::new(),
            };
            let output = match (call, config.rules.upgrades()) {
                (Call::Validators(call), _) => contract.run(call),
                (Call::Governance(call), Some(rules)) => contract.govern(rules, call),
                (Call::Governance(_), None) => Err(unknown_call()),
                (Call::Staking(call), _) => contract.stake(call, inputs.transfer_value().unwrap_or_default()),
            }?;
            let payments = contract.payments;
            payments.into_iter().try_for_each(|(to, wei)| frame.pay(to, wei)).map(|()| output)
        });
        let (result, output) = match outcome {
            Ok(output) => (InstructionResult::Return, output),
            Err(Stop::Refused(reason)) => (InstructionResult::Revert, Revert::from(reason).abi_encode()),
            Err(Stop::OutOfGas) => {
                frame.gas.spend_all();
                (InstructionResult::OutOfGas, Vec::new())
            }
            Err(Stop::Ledger(error)) => {
                // As for an opcode: the EVM finds this when the frame returns, and abandons the transaction.
                *frame.context.error() = Err(ContextError::Db(error));
                (InstructionResult::FatalExternalError, Vec::new())
            }
        };
        Ok(Some(InterpreterResult::new(result, output.into(), frame.gas)))
    }

    fn warm_addresses(&self) -> &AddressSet {
        self.ethereum.warm_addresses()
    }
}

/// One call. Storage, balances and logs cost what their opcodes do, but nothing is refunded.
struct Frame<'a> {
    context: &'a mut Context,
    gas: Gas,
    is_static: bool,
}

impl Frame<'_> {
    fn admit(&mut self, inputs: &CallInputs, has_bonds: bool) -> Result<Call, Stop> {
        self.charge(CALL_GAS)?;
        if inputs.target_address != REGISTRY_ADDRESS
            || !(inputs.scheme.is_call() || inputs.scheme.is_static_call())
        {
            return Err(Stop::refused("the validator contract refuses DELEGATECALL and CALLCODE; use CALL"));
        }
        let input = inputs.input.as_bytes(&*self.context);
        let within = |bytes: usize| Some(&input[..]).filter(|input| input.len() <= bytes);
        let of_staking = within(LONGEST_INPUT_BYTES).filter(|_| has_bonds);
        match of_staking.and_then(|input| IStakingCalls::abi_decode_validate(input).ok()) {
            Some(call) if !inputs.transfers_value() || matches!(call, IStakingCalls::bond(_)) => {
                return Ok(Call::Staking(call));
            }
            _ if !inputs.transfers_value() => {}
            _ if has_bonds => {
                return Err(Stop::refused("the validator contract takes value only with bond()"));
            }
            _ => {
                return Err(Stop::refused(
                    "the validator contract takes no value; a stake stays in its owner's account",
                ));
            }
        }
        let of_validators =
            within(LONGEST_INPUT_BYTES).and_then(|it| IValidatorsCalls::abi_decode_validate(it).ok());
        let is_report = input.starts_with(&reportCall::SELECTOR);
        let longest = if is_report { LONGEST_REPORT_BYTES } else { LONGEST_GOVERNANCE_INPUT_BYTES };
        let of_governance = || IGovernanceCalls::abi_decode_validate(within(longest)?).ok();
        (of_validators.map(Call::Validators).or_else(|| of_governance().map(Call::Governance)))
            .ok_or_else(unknown_call)
    }

    fn pay(&mut self, to: Address, wei: U256) -> Result<(), Stop> {
        self.check_writable()?;
        self.charge(PAYMENT_GAS)?;
        match self.context.journaled_state.transfer(REGISTRY_ADDRESS, to, wei)? {
            None => Ok(()),
            Some(_) => Err(Stop::refused(format!("{to} can't be paid {wei} wei"))),
        }
    }

    fn check_writable(&self) -> Result<(), Stop> {
        if self.is_static {
            return Err(Stop::refused("a STATICCALL cannot change the validators"));
        }
        Ok(())
    }
}

/// Contracts can read this text, so it stays as it was released.
fn unknown_call() -> Stop {
    Stop::refused("the input is no call of IValidators.sol, or is too long")
}

impl Host for Frame<'_> {
    fn peek_word(&mut self, key: B256) -> Result<U256, Stop> {
        Ok(self.context.journaled_state.sload(REGISTRY_ADDRESS, key.into())?.data)
    }

    fn read_word(&mut self, key: B256) -> Result<U256, Stop> {
        let word = self.context.journaled_state.sload(REGISTRY_ADDRESS, key.into())?;
        let prices = &self.context.cfg.gas_params;
        self.charge(if word.is_cold { prices.cold_storage_cost() } else { prices.warm_storage_read_cost() })?;
        Ok(word.data)
    }

    fn write_word(&mut self, key: B256, value: U256) -> Result<(), Stop> {
        self.check_writable()?;
        let write = self.context.journaled_state.sstore(REGISTRY_ADDRESS, key.into(), value)?;
        let prices = &self.context.cfg.gas_params;
        self.charge(prices.sstore_static_gas() + prices.sstore_dynamic_gas(true, &write.data, write.is_cold))
    }

    fn balance(&mut self, account: Address) -> Result<U256, Stop> {
        let loaded = self.context.journaled_state.load_account(account)?.map(|account| account.info.balance);
        let prices = &self.context.cfg.gas_params;
        let cold_gas = if loaded.is_cold { prices.cold_account_additional_cost() } else { 0 };
        self.charge(prices.warm_storage_read_cost() + cold_gas)?;
        Ok(loaded.data)
    }

    fn log(&mut self, data: LogData) -> Result<(), Stop> {
        self.check_writable()?;
        self.charge(
            LOG_GAS + self.context.cfg.gas_params.log_cost(data.topics().len() as u8, data.data.len() as u64),
        )?;
        self.context.journaled_state.log(Log { address: REGISTRY_ADDRESS, data });
        Ok(())
    }

    fn charge(&mut self, gas: u64) -> Result<(), Stop> {
        self.gas.record_regular_cost(gas).then_some(()).ok_or(Stop::OutOfGas)
    }
}
