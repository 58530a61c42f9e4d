//! What one node lets its clients use. `docs/rpc.md` lists the same figures.

use std::time::Duration;

pub(super) const MAX_REQUEST_BYTES: u32 = 5 * 1024 * 1024;
pub(super) const MAX_RESPONSE_BYTES: u32 = 25 * 1024 * 1024;
pub(super) const MAX_BATCH_CALLS: u32 = 1000;

/// Well under the usual 1,024 open files, so that clients can't take the sockets that peers need.
pub(super) const MAX_CONNECTIONS: usize = 256;

/// Connections past the limit that are kept long enough to be told so. Any more are just closed.
pub(super) const MAX_REFUSED_CONNECTIONS: usize = 64;
pub(super) const REFUSAL_TIMEOUT: Duration = Duration::from_secs(5);

/// How long a connection may go without sending a request's headers. Clients keep idle connections
/// for up to 90 s, and a request that crosses our closing one is lost.
pub(super) const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
pub(super) const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// Methods that run at once. The rest wait their turn, one for each connection at most.
pub(super) const QUICK_WORKERS: usize = 4;
pub(super) const SLOW_WORKERS: usize = 2;

/// geth's figures.
pub(super) const MAX_FEE_HISTORY_BLOCKS: u64 = 1024;
pub(super) const MAX_FEE_HISTORY_PERCENTILES: usize = 100;
