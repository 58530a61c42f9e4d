//! `eth_subscribe` and `eth_unsubscribe`.

use super::installed::read_id;
use super::logs::Query;
use super::subscriber::Subscriptions;
use super::{Call, Context, Reply, Result};
use crate::error::RpcError;
use crate::limits::MAX_SUBSCRIPTIONS;
use crate::params::positional;
use crate::watch::Watch;

pub(super) fn subscribe(context: &Context, call: &Call<'_>) -> Result<Reply> {
    let subscriptions = of(call)?;
    let [kind, options] = positional(call.params, ["kind", "options"])?;
    let watch = match kind.parse::<String>().as_deref() {
        Some("newHeads") => Watch::heads(&context.ledger)?,
        Some("logs") => options.or_default::<Query>()?.watch(&context.ledger, context.node())?,
        Some("newPendingTransactions") => Watch::pending(&context.ledger, options.or_default()?),
        _ => return Err(kind.expected("newHeads, logs or newPendingTransactions")),
    };
    let mut watches = subscriptions.watches.lock();
    if watches.len() == MAX_SUBSCRIPTIONS {
        return Err(RpcError::Limit(format!(
            "the connection is at its limit of {MAX_SUBSCRIPTIONS} subscriptions"
        )));
    }
    let (id, place) = context.admit_watch()?;
    let reply = call.reply(id)?;
    watches.insert(id, (watch, place));
    Ok(reply)
}

pub(super) fn unsubscribe(_: &Context, call: &Call<'_>) -> Result<Reply> {
    let removed = of(call)?.watches.lock().remove(&read_id(call.params)?);
    call.reply(removed.is_some())
}

fn of<'a>(call: &Call<'a>) -> Result<&'a Subscriptions> {
    let problem = "notifications not supported over HTTP; connect to the same port with ws://";
    call.subscriptions.ok_or_else(|| RpcError::Unavailable(problem.into()))
}
