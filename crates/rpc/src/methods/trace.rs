//! A transaction's calls, in the shape of geth's `callTracer`.

use alloy_primitives::{Address, B256, Bytes, U64, U256};
use bcube_ledger::{CallFrame, TraceOptions};
use serde::Serialize;

use super::{Context, Params, Result};
use crate::error::{RpcError, revert_reason};
use crate::params::{Param, positional};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Frame {
    r#type: &'static str,
    from: Address,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<Address>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<U256>,
    gas: U64,
    gas_used: U64,
    input: Bytes,
    #[serde(skip_serializing_if = "Option::is_none")]
    output: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    revert_reason: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    calls: Vec<Frame>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    logs: Vec<FrameLog>,
}

#[derive(Serialize)]
struct FrameLog {
    address: Address,
    topics: Vec<B256>,
    data: Bytes,
    position: U64,
}

pub(super) fn transaction(context: &Context, params: Params<'_>) -> Result<Frame> {
    let [hash, options] = positional(params, ["transactionHash", "options"])?;
    let (hash, options) = (hash.required()?, read_options(&options)?);
    let trace = context.ledger.snapshot()?.trace(hash, options)?;
    trace
        .map(Frame::from)
        .ok_or_else(|| RpcError::Rejected(format!("transaction not found: {hash} has not executed")))
}

fn read_options(options: &Param<'_>) -> Result<TraceOptions> {
    let fields = options.fields_or_none()?;
    let tracer = fields.get("tracer");
    if tracer.parse::<String>().as_deref() != Some("callTracer") {
        return Err(tracer.expected("\"callTracer\", which is the only tracer"));
    }
    let config = fields.get("tracerConfig").fields_or_none()?;
    Ok(TraceOptions {
        only_top_call: config.get("onlyTopCall").or_default()?,
        with_logs: config.get("withLog").or_default()?,
    })
}

impl From<CallFrame> for Frame {
    fn from(frame: CallFrame) -> Self {
        let logs = frame.logs.into_iter().map(|(log, position)| {
            let (topics, data) = log.data.split();
            FrameLog { address: log.address, topics, data, position: U64::from(position) }
        });
        Self {
            r#type: frame.kind,
            from: frame.from,
            to: frame.to,
            value: frame.value,
            gas: U64::from(frame.gas),
            gas_used: U64::from(frame.gas_used),
            input: frame.input,
            revert_reason: frame.error.as_ref().and_then(|_| revert_reason(&frame.output)),
            output: Some(frame.output).filter(|output| !output.is_empty()),
            error: frame.error,
            calls: frame.calls.into_iter().map(Self::from).collect(),
            logs: logs.collect(),
        }
    }
}
