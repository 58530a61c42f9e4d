//! The filters that clients have installed.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use alloy_primitives::U128;
use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;

use super::logs::Query;
use super::result::{Params, Result};
use crate::error::RpcError;
use crate::limits::FILTER_LIFETIME;
use crate::params::positional;
use crate::watch::Watch;

#[derive(Default)]
pub(super) struct Filters(pub(super) Mutex<HashMap<U128, Installed>>);

pub(super) struct Installed {
    pub(super) watch: Arc<Mutex<Watch>>,
    pub(super) query: Option<Query>,
    pub(super) last_used: Instant,
    pub(super) _place: OwnedSemaphorePermit,
}

impl Filters {
    pub(super) fn expire(&self, now: Instant) {
        self.0.lock().retain(|_, filter| now.duration_since(filter.last_used) < FILTER_LIFETIME);
    }

    pub(super) fn find<T>(
        &self,
        params: Params<'_>,
        read: impl FnOnce(&Installed) -> Option<T>,
    ) -> Result<T> {
        let (id, mut filters) = (read_id(params)?, self.0.lock());
        let found = filters.get_mut(&id).and_then(|filter| {
            filter.last_used = Instant::now();
            read(filter)
        });
        // Clients install the filter again when they read these words.
        found.ok_or_else(|| RpcError::Rejected("filter not found".into()))
    }
}

pub(super) fn read_id(params: Params<'_>) -> Result<U128> {
    let [id] = positional(params, ["id"])?;
    Ok(U128::from(id.required::<u128>()?))
}

#[cfg(test)]
mod tests {
    use tokio::sync::Semaphore;

    use super::*;

    #[test]
    fn a_filter_that_nobody_polls_gives_its_room_back() {
        let (filters, room, last_used) = (Filters::default(), Arc::new(Semaphore::new(1)), Instant::now());
        let watch = Arc::new(Mutex::new(Watch::Heads { next: 0 }));
        let _place = room.clone().try_acquire_owned().unwrap();
        filters.0.lock().insert(U128::ZERO, Installed { watch, query: None, last_used, _place });
        filters.expire(last_used + FILTER_LIFETIME / 2);
        assert_eq!(room.available_permits(), 0);
        filters.expire(last_used + FILTER_LIFETIME);
        assert_eq!(room.available_permits(), 1);
    }
}
