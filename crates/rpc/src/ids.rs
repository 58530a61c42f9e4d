//! Serves requests whose `id` is a number that jsonrpsee can't hold, by numbering their calls anew.

use std::collections::BTreeMap;

use serde_json::value::{RawValue, to_raw_value};

/// The ids that the client gave, by their new numbers.
#[derive(Default)]
pub(super) struct Ids(Vec<Box<RawValue>>);

impl Ids {
    pub(crate) fn take_from(&mut self, request: &[u8]) -> serde_json::Result<Vec<u8>> {
        replace_each(request, |id| {
            self.0.push(id.to_owned());
            to_raw_value(&(self.0.len() - 1)).ok()
        })
    }

    pub(crate) fn put_into(&self, reply: &[u8]) -> serde_json::Result<Vec<u8>> {
        replace_each(reply, |id| self.0.get(id.get().parse::<usize>().ok()?).cloned())
    }
}

/// `json` is one call or reply, or a batch of them.
fn replace_each(
    json: &[u8],
    mut replace: impl FnMut(&RawValue) -> Option<Box<RawValue>>,
) -> serde_json::Result<Vec<u8>> {
    let mut rewrite = |item: &RawValue| {
        let Ok(mut fields) = serde_json::from_str::<BTreeMap<String, &RawValue>>(item.get()) else {
            return Ok(item.to_owned());
        };
        let new_id = fields.get("id").and_then(|id| replace(id));
        fields.extend(new_id.as_deref().map(|id| ("id".into(), id)));
        to_raw_value(&fields)
    };
    match serde_json::from_slice::<Vec<&RawValue>>(json) {
        Ok(batch) => serde_json::to_vec(&batch.into_iter().map(rewrite).collect::<Result<Vec<_>, _>>()?),
        Err(_) => serde_json::to_vec(&rewrite(serde_json::from_slice(json)?)?),
    }
}
