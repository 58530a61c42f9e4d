//! Lets a starting node wait for a command that has its data or its peer port for a moment, as `bcube doctor` does.

use std::thread;
use std::time::{Duration, Instant};

use bcube_replica::NodeError;
use tracing::info;

/// The longest that [`probe_peers`](crate::probe_peers) waits for answers.
pub(crate) const LONGEST_PROBE: Duration = Duration::from_secs(8);
const PATIENCE: Duration = LONGEST_PROBE.saturating_add(Duration::from_secs(2));
const RETRY_DELAY: Duration = Duration::from_millis(50);

pub(crate) fn once_free<T>(mut take: impl FnMut() -> Result<T, NodeError>) -> Result<T, NodeError> {
    let (started, mut has_said) = (Instant::now(), false);
    loop {
        match take() {
            Err(NodeError::HomeInUse { .. } | NodeError::AddressInUse { .. })
                if started.elapsed() < PATIENCE =>
            {
                if !std::mem::replace(&mut has_said, true) {
                    info!(
                        "another process has this node's data or peer port; waiting up to {PATIENCE:?} for it"
                    );
                }
                thread::sleep(RETRY_DELAY);
            }
            taken => return taken,
        }
    }
}
