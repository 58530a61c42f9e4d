//! The tracers of geth and of Parity, from `revm-inspectors`. A sandbox keeps what a traced message does.

use alloy_primitives::map::HashSet;
use alloy_primitives::{KECCAK256_EMPTY, U256};
use alloy_rpc_types_trace::geth::{CallConfig, CallFrame, GethDebugTracingOptions, GethTrace};
use alloy_rpc_types_trace::parity::{TraceResults, TraceType};
use revm::DatabaseRef;
use revm::state::EvmState;
use revm_inspectors::tracing::{
    DebugInspector, DebugInspectorError, TraceLimitBehavior, TraceLimits, TracingInspector,
    TracingInspectorConfig, TransactionContext,
};

use super::probe::{Appetite, ITEM_BYTES, STORAGE_WORD_BYTES};
use super::run::Message;
use super::{Sandbox, SandboxError};
use crate::LedgerError;

impl Sandbox<'_> {
    /// With any of geth's built-in tracers, or its opcode logger.
    pub fn trace_as_geth(
        &mut self,
        message: Message<'_>,
        options: &GethDebugTracingOptions,
    ) -> Result<GethTrace, SandboxError> {
        let tracer = DebugInspector::new(options.clone())
            .map_err(|error| SandboxError::BadOption(error.to_string()))?;
        let appetite = appetite_of(&tracer);
        let (run, mut tracer) = self.attempt(message, |this, message| match tracer {
            // It reads only the outcome.
            DebugInspector::PreStateTracer(..) => Ok((this.transact(message)?, tracer)),
            _ => this.inspect(message, tracer, appetite),
        })?;
        if matches!(tracer, DebugInspector::PreStateTracer(..) | DebugInspector::Mux(..)) {
            self.spend_on_state(&run.outcome.state)?;
        }
        let context = match message {
            Message::Executed(executed) => Some(TransactionContext {
                block_hash: Some(executed.block_hash),
                tx_index: Some(executed.index as usize),
                tx_hash: Some(*executed.transaction.tx_hash()),
            }),
            _ => None,
        };
        let (block, state) = (&self.evm.ctx.block, &mut self.evm.ctx.journaled_state.database);
        let mut trace = tracer.get_result(context, &run.message, block, &run.outcome, state).map_err(
            |error| match error {
                DebugInspectorError::Database(error) => error,
                error => LedgerError::Evm(error.to_string()),
            },
        )?;
        self.budget.spend(ITEM_BYTES);
        match &mut trace {
            GethTrace::CallTracer(top) => {
                top.gas_used = U256::from(run.gas_used);
                use_geths_words(top);
                // The library drops the logs that were undone in every call but this one.
                if top.error.is_some() {
                    top.logs.clear();
                }
            }
            GethTrace::Default(steps) => steps.gas = run.gas_used,
            _ => {}
        }
        self.keep(run)?;
        Ok(trace)
    }

    /// With geth's `callTracer`.
    pub fn trace_calls(
        &mut self,
        message: Message<'_>,
        config: CallConfig,
    ) -> Result<CallFrame, SandboxError> {
        let trace = self.trace_as_geth(message, &GethDebugTracingOptions::call_tracer(config))?;
        Ok(trace.try_into_call_frame().map_err(|error| LedgerError::Evm(error.to_string()))?)
    }

    /// With those of Parity's `trace`, `stateDiff` and `vmTrace` that `kinds` has.
    pub fn trace_as_parity(
        &mut self,
        message: Message<'_>,
        kinds: &HashSet<TraceType>,
    ) -> Result<TraceResults, SandboxError> {
        let config = TracingInspectorConfig::from_parity_config(kinds);
        // Only the tracer knows how much memory each step of a `vmTrace` writes.
        let limits = TraceLimits::default().set_max_recorded_bytes(Some(self.budget.limit_bytes() / 2));
        let tracer = TracingInspector::new(config).with_limits(limits.set_behavior(TraceLimitBehavior::Skip));
        let appetite = Appetite { config: Some(config), ..Appetite::default() };
        let (run, tracer) = self.attempt(message, |this, message| this.inspect(message, tracer, appetite))?;
        if config.record_step_deltas {
            self.budget.spend(if tracer.limit_exceeded() { usize::MAX } else { 2 * tracer.recorded_bytes() });
        }
        if kinds.contains(&TraceType::StateDiff) {
            self.spend_on_state(&run.outcome.state)?;
        }
        self.budget.check()?;
        let results = tracer.into_parity_builder().into_trace_results_with_state(
            &run.outcome,
            kinds,
            &*self.state(),
        )?;
        self.keep(run)?;
        Ok(results)
    }

    /// For a tracer that prints the accounts which a message has touched, with their code.
    fn spend_on_state(&mut self, touched: &EvmState) -> Result<(), SandboxError> {
        for account in touched.values() {
            let code_bytes = match &account.info.code {
                Some(code) => code.len(),
                None if account.info.code_hash == KECCAK256_EMPTY => 0,
                None => self.state().code_by_hash_ref(account.info.code_hash)?.len(),
            };
            self.budget.spend(ITEM_BYTES + 2 * code_bytes + 2 * STORAGE_WORD_BYTES * account.storage.len());
            self.budget.check()?;
        }
        Ok(())
    }
}

fn appetite_of(tracer: &DebugInspector) -> Appetite {
    let keeps =
        |tracer: &TracingInspector| Appetite { config: Some(*tracer.config()), ..Appetite::default() };
    match tracer {
        DebugInspector::Default(tracer, _) => Appetite { prints_steps: true, ..keeps(tracer) },
        DebugInspector::CallTracer(tracer, config) => {
            Appetite { only_top_call: config.only_top_call.unwrap_or_default(), ..keeps(tracer) }
        }
        DebugInspector::FlatCallTracer(tracer) | DebugInspector::Erc7562Tracer(tracer, _) => keeps(tracer),
        DebugInspector::Mux(..) => {
            let config = TracingInspectorConfig::none().set_record_inputs(true).set_record_logs(true);
            Appetite { config: Some(config), ..Appetite::default() }
        }
        _ => Appetite::default(),
    }
}

/// Where the library's differ. Clients match on them.
fn use_geths_words(frame: &mut CallFrame) {
    match frame.error.as_deref() {
        Some(error) if error.starts_with("out of gas") => frame.error = Some("out of gas".into()),
        Some("Out of stack") => frame.error = Some("stack limit reached".into()),
        _ => {}
    }
    frame.calls.iter_mut().for_each(use_geths_words);
}
