//! An executed transaction's calls, as a tree. A [`Sandbox`](crate::Sandbox) has the other tracers.

use alloy_primitives::{Address, B256, Bytes, Log, U256};
use alloy_rpc_types_trace::geth::{self, CallConfig};

use crate::{Budget, LedgerError, Message, SandboxError, Snapshot};

/// Gas doesn't bound a trace: a contract can pass the same megabyte to call after call.
pub const MAX_TRACE_BYTES: usize = 8 << 20;
const KINDS: [&str; 7] =
    ["CALL", "STATICCALL", "CALLCODE", "DELEGATECALL", "CREATE", "CREATE2", "SELFDESTRUCT"];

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
        let Some(executed) = self.transaction(hash)? else { return Ok(None) };
        let config =
            CallConfig { only_top_call: Some(options.only_top_call), with_log: Some(options.with_logs) };
        // A budget counts two hex digits for each byte.
        let budget = Budget::new(2 * MAX_TRACE_BYTES, || false);
        let traced = (self.sandbox_before(executed.block_number, executed.index, &budget))
            .and_then(|mut sandbox| sandbox.trace_calls(Message::Executed(&executed), config));
        match traced {
            Ok(top) => Ok(Some(CallFrame::of(top))),
            Err(SandboxError::TooLarge(_)) => Err(TraceError::TooLarge),
            Err(SandboxError::Ledger(error)) => Err(error.into()),
            Err(error) => Err(LedgerError::Evm(error.to_string()).into()),
        }
    }
}

impl CallFrame {
    fn of(frame: geth::CallFrame) -> Self {
        let logs = frame.logs.into_iter().map(|log| {
            let position = log.position.unwrap_or_default() as usize;
            (Log::from(log), position)
        });
        Self {
            kind: KINDS.into_iter().find(|kind| *kind == frame.typ).unwrap_or_default(),
            from: frame.from,
            to: frame.to,
            value: frame.value,
            gas: frame.gas.saturating_to(),
            gas_used: frame.gas_used.saturating_to(),
            input: frame.input,
            output: frame.output.unwrap_or_default(),
            error: frame.error,
            calls: frame.calls.into_iter().map(Self::of).collect(),
            logs: logs.collect(),
        }
    }
}
