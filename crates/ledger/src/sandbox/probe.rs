//! Stands between the EVM and a tracer, and stops both once they are past the budget.
//!
//! The tracers' own limit counts only the buffers that they copy, and not their steps, stacks, outputs or logs.

use std::any::Any;

use alloy_primitives::map::{AddressMap, HashSet};
use alloy_primitives::{Address, Log, U256};
use revm::Inspector;
use revm::bytecode::opcode::{self, OpCode};
use revm::context_interface::ContextTr;
use revm::context_interface::context::ContextError;
use revm::inspector::NoOpInspector;
use revm::interpreter::interpreter_types::{Jumps, LoopControl, ReturnData};
use revm::interpreter::{CallInputs, CallOutcome, CreateInputs, CreateOutcome, Interpreter};
use revm_inspectors::tracing::TracingInspectorConfig;

use super::budget::Budget;
use crate::evm::Context;

/// What each of these counts for in JSON, beside its data.
pub(super) const ITEM_BYTES: usize = 400;
const STEP_BYTES: usize = 160;
const STACK_WORD_BYTES: usize = 40;
pub(super) const STORAGE_WORD_BYTES: usize = 140;
const STEPS_BETWEEN_CHECKS: u64 = 1024;

pub(super) trait Tracer: Inspector<Context> + Any {}

impl<T: Inspector<Context> + Any> Tracer for T {}

/// What a tracer keeps.
#[derive(Clone, Copy, Default)]
pub(super) struct Appetite {
    /// `None` if it keeps nothing for each call or step.
    pub config: Option<TracingInspectorConfig>,
    /// Each step is printed with all the memory, and with all the storage that was used so far.
    pub prints_steps: bool,
    /// It need not hear of inner calls.
    pub only_top_call: bool,
}

pub(super) struct Probe {
    pub tracer: Box<dyn Tracer>,
    appetite: Appetite,
    budget: Budget,
    depth: usize,
    steps: u64,
    must_check: bool,
    has_new_memory: bool,
    used_storage: AddressMap<HashSet<U256>>,
}

impl Default for Probe {
    fn default() -> Self {
        Self::new(Box::new(NoOpInspector), Appetite::default(), Budget::default())
    }
}

impl Probe {
    pub(super) fn new(tracer: Box<dyn Tracer>, appetite: Appetite, budget: Budget) -> Self {
        let (depth, steps, must_check, has_new_memory, used_storage) = Default::default();
        Self { tracer, appetite, budget, depth, steps, must_check, has_new_memory, used_storage }
    }

    /// The tracer, unless the current call is hidden from it. It is charged the bytes that `cost` gives.
    fn hand_on(&mut self, cost: impl FnOnce(&TracingInspectorConfig) -> usize) -> Option<&mut dyn Tracer> {
        // One call of a precompile can take long.
        self.must_check = true;
        if self.appetite.only_top_call && self.depth > 1 {
            return None;
        }
        self.budget.spend(self.appetite.config.as_ref().map_or(0, cost));
        Some(&mut *self.tracer)
    }

    fn cost_of_step(&mut self, interpreter: &Interpreter, config: &TracingInspectorConfig) -> usize {
        let (code, stack) = (interpreter.bytecode.opcode(), interpreter.stack.data());
        let (memory_bytes, mut bytes) = (interpreter.memory.len(), STEP_BYTES);
        if config.record_stack_snapshots.is_full() {
            bytes += STACK_WORD_BYTES * stack.len();
        } else if config.record_stack_snapshots.is_pushes() {
            bytes += STACK_WORD_BYTES * OpCode::new(code).map_or(0, |it| usize::from(it.outputs()));
        }
        if config.record_returndata_snapshots {
            bytes += 2 * interpreter.return_data.buffer().len();
        }
        if config.record_memory_snapshots && self.appetite.prints_steps {
            bytes += 3 * memory_bytes;
        } else if config.record_memory_snapshots {
            let modifies_memory = OpCode::new(code).is_some_and(|it| it.modifies_memory());
            let copies = usize::from(std::mem::replace(&mut self.has_new_memory, modifies_memory));
            // What is hashed is printed too.
            let hashed = stack.iter().nth_back(1).filter(|_| code == opcode::KECCAK256);
            bytes +=
                copies * memory_bytes + 2 * hashed.map_or(0, |length| length.saturating_to::<u32>() as usize);
        }
        if let (opcode::SLOAD | opcode::SSTORE, Some(key)) = (code, stack.last())
            && config.record_state_diff
            && self.appetite.prints_steps
        {
            let used = self.used_storage.entry(interpreter.input.target_address).or_default();
            used.insert(*key);
            bytes += STORAGE_WORD_BYTES * used.len();
        }
        bytes
    }

    fn enter(&mut self, input_bytes: usize) -> Option<&mut dyn Tracer> {
        (self.depth, self.has_new_memory) = (self.depth + 1, true);
        // Flat traces give each call's whole path.
        let path_bytes = 2 * self.depth;
        self.hand_on(|config| {
            ITEM_BYTES + path_bytes + if config.record_inputs { 2 * input_bytes } else { 0 }
        })
    }
}

impl Inspector<Context> for Probe {
    fn initialize_interp(&mut self, interpreter: &mut Interpreter, context: &mut Context) {
        let code_bytes = interpreter.bytecode.len();
        if let Some(tracer) = self.hand_on(|config| if config.record_bytecode { 2 * code_bytes } else { 0 }) {
            tracer.initialize_interp(interpreter, context);
        }
    }

    fn step(&mut self, interpreter: &mut Interpreter, context: &mut Context) {
        self.steps += 1;
        let is_recorded = |config: &&TracingInspectorConfig| {
            config.record_steps && config.step_limit.is_none_or(|limit| self.steps <= limit.get())
        };
        if let Some(config) = self.appetite.config.as_ref().filter(is_recorded).copied() {
            let bytes = self.cost_of_step(interpreter, &config);
            self.must_check |= !self.budget.spend(bytes);
        }
        if (std::mem::take(&mut self.must_check) || self.steps.is_multiple_of(STEPS_BETWEEN_CHECKS))
            && let Err(error) = self.budget.check()
        {
            // The EVM finds this when the frame returns, and abandons the message.
            *context.error() = Err(ContextError::Custom(error.to_string()));
            interpreter.bytecode.action().take();
            interpreter.bytecode.reset_action();
            return interpreter.halt_fatal();
        }
        self.tracer.step(interpreter, context);
    }

    fn step_end(&mut self, interpreter: &mut Interpreter, context: &mut Context) {
        self.tracer.step_end(interpreter, context);
    }

    fn log(&mut self, context: &mut Context, log: Log) {
        let bytes = ITEM_BYTES + 2 * log.data.data.len();
        if let Some(tracer) = self.hand_on(|config| if config.record_logs { bytes } else { 0 }) {
            tracer.log(context, log);
        }
    }

    fn call(&mut self, context: &mut Context, inputs: &mut CallInputs) -> Option<CallOutcome> {
        self.enter(inputs.input.len())?.call(context, inputs)
    }

    fn call_end(&mut self, context: &mut Context, inputs: &CallInputs, outcome: &mut CallOutcome) {
        if let Some(tracer) = self.hand_on(|_| 2 * outcome.result.output.len()) {
            tracer.call_end(context, inputs, outcome);
        }
        (self.depth, self.has_new_memory) = (self.depth.saturating_sub(1), true);
    }

    fn create(&mut self, context: &mut Context, inputs: &mut CreateInputs) -> Option<CreateOutcome> {
        self.enter(inputs.init_code().len())?.create(context, inputs)
    }

    fn create_end(&mut self, context: &mut Context, inputs: &CreateInputs, outcome: &mut CreateOutcome) {
        if let Some(tracer) = self.hand_on(|_| 2 * outcome.result.output.len()) {
            tracer.create_end(context, inputs, outcome);
        }
        (self.depth, self.has_new_memory) = (self.depth.saturating_sub(1), true);
    }

    fn selfdestruct(&mut self, contract: Address, heir: Address, value: U256) {
        if let Some(tracer) = self.hand_on(|_| ITEM_BYTES) {
            tracer.selfdestruct(contract, heir, value);
        }
    }
}
