//! What the node says of itself.

use alloy_primitives::{Address, B256, Bytes, U64, keccak256};
use bcube_ledger::{PoolStatus, slot_of};
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::{Context, Params, Result};
use crate::error::RpcError;
use crate::limits::MAX_RESULT_RUNS;
use crate::overview::{PeerReport, PoolReport, Report};
use crate::params::{Count, positional};
use bcube_replica::{EpochReport, FinalityReport, NodeState, ResultRun, SlotReport, Status, UpgradeReport};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The result of `bcube_status`.
#[derive(Serialize)]
pub(super) struct FullStatus {
    #[serde(flatten)]
    status: Status,
    /// Those that are not in force yet.
    upgrades: Vec<UpgradeReport>,
    #[serde(flatten)]
    finality: FinalityReport,
}

pub(super) fn full_status(context: &Context, params: Params<'_>) -> Result<FullStatus> {
    let upgrades = context.node.upgrades().into_iter().filter(|upgrade| !upgrade.in_force).collect();
    Ok(FullStatus { status: status(context, params)?, upgrades, finality: context.node.finality() })
}

pub(super) fn settings(context: &Context, params: Params<'_>) -> Result<Option<Map<String, Value>>> {
    let [epoch] = positional(params, ["epoch"])?;
    let settings = context.node.settings(epoch.optional()?.map(|Count(number)| number));
    Ok(settings.as_ref().map(bcube_spec::settings::all_to_json))
}

pub(super) fn upgrades(context: &Context, params: Params<'_>) -> Result<Vec<UpgradeReport>> {
    let [] = positional(params, [])?;
    Ok(context.node.upgrades())
}

fn status(context: &Context, params: Params<'_>) -> Result<Status> {
    let [] = positional(params, [])?;
    Ok(context.node.status())
}

pub(super) fn peers(context: &Context, params: Params<'_>) -> Result<Vec<PeerReport>> {
    let [] = positional(params, [])?;
    Ok(context.node.peers())
}

pub(super) fn overview(context: &Context, params: Params<'_>) -> Result<Report> {
    let [] = positional(params, [])?;
    context.overview()
}

impl Context {
    pub(crate) fn overview(&self) -> Result<Report> {
        let PoolStatus { pending, queued, bytes } = self.ledger.pool_status();
        let status = self.node.status();
        Ok(Report {
            block_slot: self.ledger.snapshot()?.header(status.block)?.and_then(|header| slot_of(&header)),
            status,
            validator: self.node.own_validator().map(|(id, _)| id),
            remedies: self.node.remedies(),
            pace: self.node.pace(),
            peers: self.node.peers(),
            version: VERSION,
            chain_id: self.ledger.config().chain_id,
            pool: PoolReport { pending, queued, bytes },
            finality: self.node.finality(),
            overview: self.node.overview().map_err(|error| RpcError::Internal(error.to_string()))?,
        })
    }
}

pub(super) fn slot(context: &Context, params: Params<'_>) -> Result<Option<SlotReport>> {
    let [slot] = positional(params, ["slot"])?;
    let Count(slot) = slot.required()?;
    Ok(context.node.slot(slot))
}

pub(super) fn epoch(context: &Context, params: Params<'_>) -> Result<Option<EpochReport>> {
    let [epoch] = positional(params, ["epoch"])?;
    let number = epoch.optional()?.map_or_else(|| context.node.status().epoch, |Count(number)| number);
    Ok(context.node.epoch(number)?)
}

pub(super) fn results(context: &Context, params: Params<'_>) -> Result<Vec<ResultRun>> {
    let [from, to] = positional(params, ["from", "to"])?;
    let (Count(from), Count(to)) = (from.required()?, to.required()?);
    context.node.results(from..to, MAX_RESULT_RUNS).map_err(|error| RpcError::Internal(error.to_string()))
}

/// Health checks read `false` as up to date, so a frozen node must not say it.
pub(super) fn syncing(context: &Context, params: Params<'_>) -> Result<Value> {
    let status = status(context, params)?;
    if status.state == NodeState::Live {
        return Ok(false.into());
    }
    // Slots that it lacks may have been skipped, so it knows of no higher block than its own.
    let head = U64::from(status.block);
    Ok(
        json!({"startingBlock": U64::from(context.starting_block), "currentBlock": head, "highestBlock": head}),
    )
}

pub(super) fn peer_count(context: &Context, params: Params<'_>) -> Result<U64> {
    Ok(U64::from(status(context, params)?.peers))
}

/// A node that can't listen for peers doesn't start.
pub(super) fn listening(_: &Context, params: Params<'_>) -> Result<bool> {
    let [] = positional(params, [])?;
    Ok(true)
}

pub(super) fn chain_id(context: &Context, params: Params<'_>) -> Result<U64> {
    let [] = positional(params, [])?;
    Ok(U64::from(context.ledger.config().chain_id))
}

pub(super) fn coinbase(context: &Context, params: Params<'_>) -> Result<Address> {
    let [] = positional(params, [])?;
    context
        .node
        .own_validator()
        .map(|(_, owner)| owner)
        .ok_or_else(|| RpcError::Rejected("this node is no validator, so it has no coinbase".into()))
}

pub(super) fn network_id(context: &Context, params: Params<'_>) -> Result<String> {
    Ok(chain_id(context, params)?.to_string())
}

pub(super) fn client_version(_: &Context, params: Params<'_>) -> Result<String> {
    let [] = positional(params, [])?;
    Ok(format!("bcube/v{}/{}-{}", VERSION, std::env::consts::OS, std::env::consts::ARCH))
}

pub(super) fn sha3(_: &Context, params: Params<'_>) -> Result<B256> {
    let [data] = positional(params, ["data"])?;
    Ok(keccak256(data.required::<Bytes>()?))
}
