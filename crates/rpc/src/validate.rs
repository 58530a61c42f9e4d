//! Checks a request's JSON before any of its calls runs.

use jsonrpsee::types::Id;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::error::RpcError;
use super::limits::{MAX_BATCH_CALLS, MAX_NESTING};

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Content {
    /// Several calls of `eth_sendRawTransaction`, and nothing else.
    Submissions,
    /// Some `id` is a number that jsonrpsee can't hold, such as -1.
    OddIds,
    Other,
}

pub(super) fn check(json: &[u8]) -> Result<Content, RpcError> {
    check_nesting(json)?;
    check_calls(json)
}

fn check_nesting(json: &[u8]) -> Result<(), RpcError> {
    let (mut bytes, mut depth, mut in_string) = (json.iter(), 0usize, false);
    while let Some(byte) = bytes.next() {
        match (byte, in_string) {
            (b'"', _) => in_string = !in_string,
            (b'\\', true) => _ = bytes.next(),
            (b'[' | b'{', false) if depth == MAX_NESTING => {
                let limit = format!("the request nests deeper than the limit of {MAX_NESTING} levels");
                return Err(RpcError::Limit(limit));
            }
            (b'[' | b'{', false) => depth += 1,
            (b']' | b'}', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}

/// What jsonrpsee would report badly: it names the batch limit only in `data`, which most clients don't show,
/// and it takes a call with an `id` that it can't hold for a notification, and drops it in silence.
fn check_calls(json: &[u8]) -> Result<Content, RpcError> {
    #[derive(Deserialize)]
    struct Call<'a> {
        #[serde(borrow)]
        id: &'a RawValue,
        #[serde(borrow)]
        method: Option<&'a RawValue>,
    }

    let calls: Vec<_> = match serde_json::from_slice::<Vec<&RawValue>>(json) {
        Ok(batch) if batch.len() > MAX_BATCH_CALLS as usize => {
            let limit =
                format!("a batch of {} calls is over the limit of {MAX_BATCH_CALLS}; split it", batch.len());
            return Err(RpcError::Limit(limit));
        }
        Ok(batch) => batch.into_iter().map(|call| call.get().as_bytes()).collect(),
        Err(_) => vec![json],
    };
    let calls: Vec<_> = calls.into_iter().map(|call| serde_json::from_slice::<Call<'_>>(call).ok()).collect();
    let ids = calls.iter().flatten().map(|call| call.id.get());
    let odd_ids: Vec<_> = ids.filter(|id| serde_json::from_str::<Id<'_>>(id).is_err()).collect();
    if odd_ids.iter().any(|id| !id.starts_with(|first: char| first == '-' || first.is_ascii_digit())) {
        return Err(RpcError::InvalidRequest("`id` must be a string or a number".into()));
    }
    if !odd_ids.is_empty() {
        return Ok(Content::OddIds);
    }
    let mut methods = calls.iter().map(|call| Some(call.as_ref()?.method?.get()));
    let are_submissions =
        calls.len() > 1 && methods.all(|method| method == Some("\"eth_sendRawTransaction\""));
    Ok(if are_submissions { Content::Submissions } else { Content::Other })
}
