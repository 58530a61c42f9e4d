//! Runs an executed transaction again, and records its calls as geth's `callTracer` does.

use alloy_consensus::Transaction as _;
use alloy_primitives::{Address, B256, Bytes, Log, U256};
use revm::context::CreateScheme;
use revm::handler::MainnetContext;
use revm::interpreter::{
    CallInputs, CallOutcome, CallScheme, CreateInputs, CreateOutcome, InstructionResult, InterpreterResult,
};
use revm::{InspectEvm, Inspector};

use crate::evm::Overlay;
use crate::rules::Rules;
use crate::{LedgerError, Snapshot, execute, slot_of};

/// Gas doesn't bound a trace: a contract can pass the same megabyte to call after call.
pub const MAX_TRACE_BYTES: usize = 8 << 20;
/// What a call or a log counts for, beside its data.
const ITEM_BYTES: usize = 256;

/// The settings of geth's `callTracer`.
#[derive(Clone, Copy, Debug, Default)]
pub struct TraceOptions {
    /// Leaves out the calls that the transaction's own call makes.
    pub only_top_call: bool,
    /// Fills [`CallFrame::logs`].
    pub with_logs: bool,
}

/// One call or deployment, and all that it called.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CallFrame {
    /// The opcode's name.
    pub kind: &'static str,
    /// The account that made the call.
    pub from: Address,
    /// `None` for a deployment that failed.
    pub to: Option<Address>,
    /// `None` for a static call.
    pub value: Option<U256>,
    /// The gas that it was given. At the top, the transaction's gas limit.
    pub gas: u64,
    /// Nested calls included. At the top, the gas that was paid for.
    pub gas_used: u64,
    /// The calldata, or the init code of a deployment.
    pub input: Bytes,
    /// What it returned or reverted with.
    pub output: Bytes,
    /// `None` if it succeeded.
    pub error: Option<String>,
    /// The calls that it made itself, in order.
    pub calls: Vec<CallFrame>,
    /// Those that were not reverted, each with the number of `calls` that came before it.
    pub logs: Vec<(Log, usize)>,
}

/// Why an executed transaction has no trace.
#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    /// The calls and logs come to more than [`MAX_TRACE_BYTES`].
    #[error("the trace is larger than the limit of {MAX_TRACE_BYTES} bytes; ask for `onlyTopCall`")]
    TooLarge,
    /// The state could not be read, or the block does not execute as it did.
    #[error(transparent)]
    Ledger(#[from] LedgerError),
}

impl Snapshot {
    /// `None` if the transaction has not executed.
    pub fn trace(&self, hash: B256, options: TraceOptions) -> Result<Option<CallFrame>, TraceError> {
        let Some((number, _)) = self.locate(hash)? else { return Ok(None) };
        let differs = || LedgerError::Damaged(format!("block {number} does not execute as it did"));
        let block = self.block(number)?.ok_or_else(differs)?;
        let (config, slot) = (self.config(), slot_of(&block.header).ok_or_else(differs)?);
        let state = self.state(number.saturating_sub(1))?;
        let rules = Rules::at(config, &state, slot)?;
        let ground = execute::Ground { rules, state, epoch_start: self.epoch_start(&rules)? };
        let mut evm = execute::begin(config, ground, &block.header, &self.struck(slot)?)?;
        for executed in &block.transactions {
            let (transaction, sender) = (executed.transaction.inner(), executed.transaction.signer());
            if *transaction.tx_hash() != hash {
                execute::run(&mut evm, config, &rules, transaction, sender)?.ok_or_else(differs)?;
                continue;
            }
            execute::permit(&mut evm, config, &rules, sender, transaction.kind())?.map_err(|_| differs())?;
            let message = execute::environment(transaction, sender);
            let gas = message.gas_limit;
            let mut evm = evm.with_inspector(Tracer { options, ..Tracer::default() });
            evm.inspect_tx(message).map_err(|error| LedgerError::Evm(error.to_string()))?;
            if evm.inspector.bytes > MAX_TRACE_BYTES {
                return Err(TraceError::TooLarge);
            }
            let top = evm.inspector.top.ok_or_else(differs)?;
            return Ok(Some(CallFrame { gas, gas_used: executed.gas_used, ..top }));
        }
        Err(differs().into())
    }
}

#[derive(Default)]
struct Tracer {
    options: TraceOptions,
    open: Vec<CallFrame>,
    /// Calls in progress that are not recorded.
    hidden_depth: usize,
    top: Option<CallFrame>,
    bytes: usize,
}

impl Tracer {
    fn has_room(&mut self, bytes: usize) -> bool {
        self.bytes = self.bytes.saturating_add(bytes);
        self.bytes <= MAX_TRACE_BYTES
    }

    fn enter(&mut self, input_bytes: usize, frame: impl FnOnce() -> CallFrame) {
        let is_wanted = self.open.is_empty() || !self.options.only_top_call;
        if is_wanted && self.has_room(ITEM_BYTES + input_bytes) {
            self.open.push(frame());
        } else {
            self.hidden_depth += 1;
        }
    }

    fn leave(&mut self, finish: impl FnOnce(&mut CallFrame)) {
        if self.hidden_depth > 0 {
            self.hidden_depth -= 1;
            return;
        }
        let Some(mut frame) = self.open.pop() else { return };
        finish(&mut frame);
        if !self.has_room(frame.output.len()) {
            return;
        }
        match self.open.last_mut() {
            Some(parent) => parent.calls.push(frame),
            None => self.top = Some(frame),
        }
    }
}

impl CallFrame {
    fn end(&mut self, outcome: &InterpreterResult) {
        let keeps_gas = outcome.is_ok() || outcome.is_revert();
        self.gas_used = self.gas.saturating_sub(if keeps_gas { outcome.gas.remaining() } else { 0 });
        if keeps_gas {
            self.output = outcome.output.clone();
        }
        if !outcome.is_ok() {
            self.error = Some(geths_words(outcome.result));
            self.discard_logs();
        }
    }

    fn discard_logs(&mut self) {
        self.logs.clear();
        self.calls.iter_mut().filter(|call| call.error.is_none()).for_each(Self::discard_logs);
    }
}

impl Inspector<MainnetContext<Overlay>> for Tracer {
    fn call(&mut self, context: &mut MainnetContext<Overlay>, call: &mut CallInputs) -> Option<CallOutcome> {
        let (kind, from) = match call.scheme {
            CallScheme::Call => ("CALL", call.caller),
            CallScheme::StaticCall => ("STATICCALL", call.caller),
            CallScheme::CallCode => ("CALLCODE", call.target_address),
            CallScheme::DelegateCall => ("DELEGATECALL", call.target_address),
        };
        self.enter(call.input.len(), || CallFrame {
            kind,
            from,
            to: Some(call.bytecode_address),
            value: (!call.scheme.is_static_call()).then(|| call.call_value()),
            gas: call.gas_limit,
            input: call.input.bytes(context),
            ..CallFrame::default()
        });
        None
    }

    fn call_end(&mut self, _: &mut MainnetContext<Overlay>, _: &CallInputs, outcome: &mut CallOutcome) {
        self.leave(|frame| frame.end(&outcome.result));
    }

    fn create(
        &mut self,
        _: &mut MainnetContext<Overlay>,
        create: &mut CreateInputs,
    ) -> Option<CreateOutcome> {
        self.enter(create.init_code().len(), || CallFrame {
            kind: if matches!(create.scheme(), CreateScheme::Create) { "CREATE" } else { "CREATE2" },
            from: create.caller(),
            value: Some(create.value()),
            gas: create.gas_limit(),
            input: create.init_code().clone(),
            ..CallFrame::default()
        });
        None
    }

    fn create_end(&mut self, _: &mut MainnetContext<Overlay>, _: &CreateInputs, outcome: &mut CreateOutcome) {
        self.leave(|frame| {
            frame.to = outcome.address.filter(|_| outcome.result.is_ok());
            frame.end(&outcome.result);
        });
    }

    fn selfdestruct(&mut self, from: Address, to: Address, value: U256) {
        let (kind, to, value) = ("SELFDESTRUCT", Some(to), Some(value));
        self.enter(0, || CallFrame { kind, from, to, value, ..CallFrame::default() });
        self.leave(|_| {});
    }

    fn log(&mut self, _: &mut MainnetContext<Overlay>, log: Log) {
        if self.options.with_logs
            && self.hidden_depth == 0
            && self.has_room(ITEM_BYTES + log.data.data.len())
            && let Some(frame) = self.open.last_mut()
        {
            frame.logs.push((log, frame.calls.len()));
        }
    }
}

fn geths_words(result: InstructionResult) -> String {
    use InstructionResult as Halt;
    let words = match result {
        Halt::Revert => "execution reverted",
        Halt::OutOfGas
        | Halt::MemoryOOG
        | Halt::MemoryLimitOOG
        | Halt::PrecompileOOG
        | Halt::InvalidOperandOOG
        | Halt::ReentrancySentryOOG => "out of gas",
        Halt::OutOfFunds => "insufficient balance for transfer",
        Halt::CallTooDeep => "max call depth exceeded",
        Halt::OpcodeNotFound | Halt::NotActivated => "invalid opcode",
        Halt::InvalidFEOpcode => "invalid opcode: INVALID",
        Halt::InvalidJump => "invalid jump destination",
        Halt::StackUnderflow => "stack underflow",
        Halt::StackOverflow => "stack limit reached",
        Halt::CallNotAllowedInsideStatic | Halt::StateChangeDuringStaticCall => "write protection",
        Halt::OutOfOffset => "return data out of bounds",
        Halt::CreateCollision => "contract address collision",
        Halt::CreateContractSizeLimit => "max code size exceeded",
        Halt::CreateContractStartingWithEF => "invalid code: must not begin with 0xef",
        other => return format!("{other:?}"),
    };
    words.into()
}
